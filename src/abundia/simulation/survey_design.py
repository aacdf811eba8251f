"""Survey design: which further data would narrow the interval most."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from abundia.config.files import to_toml, validate
from abundia.config.schema import Survey
from abundia.diagnostics.base import require_converged, yearly_abundance
from abundia.diagnostics.source import AreaFits, FitSource, as_fit, derived_provenance, whole_number
from abundia.errors import FitError, InputError, listing
from abundia.inference.checks.drift import allows_drift
from abundia.inference.optimum import Optimum
from abundia.model.build import assemble
from abundia.model.model import Model
from abundia.model.objective import Objective
from abundia.numerics.mcse import mean
from abundia.numerics.optimize.solve import one_thread
from abundia.numerics.parallel.jobs import run_all, using
from abundia.results.base import Result
from abundia.results.provenance import ANALYSIS
from abundia.results.verdict import MINOR_AREA, Check, check_table, checks_in
from abundia.simulation.new_data import can_age_more, with_empty_survey, with_simulated_survey
from abundia.simulation.study import with_error

DEFAULT_SURVEYS = {
    "30 collars for 3 years": Survey(collars=30, years=3),
    "one survey with a CV of 20%": Survey(survey_cv=0.2),
    "twice as many aged": Survey(aged=2),
}
# More data are the remedy for these, so they are no reason to doubt the design.
_CHECKS_FOR_TOO_LITTLE_DATA = {"precision", "area-precision", "priors", "auxiliary-data", "anchor"}
_NO_DRIFT = (
    "The model lets vulnerability vary but not drift, so old collars and surveys count as much as new ones. "
    "If it may have changed, new data are worth more than these figures say."
)
_TOLERATED_FAILURE_SHARE = 0.1
_COLUMNS = {"area": "str", "name": "str"} | dict.fromkeys(
    ["narrowing", "narrowing_se", "unlucky", "lucky", "cv_now", "cv", "cost", "per_cost"], "float"
)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class SurveyDesign(Result):
    """What further data would do for the last year's abundance, had they been collected in the last years."""

    kind = "survey-design"

    options: pd.DataFrame
    """By area, the best first. `narrowing` is the mean share by which the CV, and with it the relative width
    of the interval, would fall; one time in ten it is below `unlucky`, and one in ten above `lucky`. If
    every option has a cost, they are ranked by `per_cost`, the narrowing over the cost."""

    def _headline(self) -> pd.DataFrame:
        options = self.options
        keys = ["area", "rank", "name"] if options["area"].ne("").any() else ["rank", "name"]
        if options["cost"].notna().any():
            keys.append("cost")
        figures: dict[str, Any] = {
            "narrower by %": with_error(options, "narrowing", 100, 1),
            "CV now %": 100 * options["cv_now"],
            "CV then %": 100 * options["cv"],
        }
        return options[keys].assign(**figures)


@dataclass
class _SurveyTrial:
    """Simulates one survey in one area and refits. It keeps the latest objective, which is slow to build."""

    area_fits: AreaFits
    surveys: dict[str, Survey]
    seed: int
    _objectives: dict[tuple[str, str], Objective] = field(default_factory=dict)

    def __reduce__(self) -> tuple[Any, ...]:
        return _SurveyTrial, (self.area_fits, self.surveys, self.seed)

    def __call__(self, task: tuple[str, str, int]) -> tuple[float, float]:
        """The CV without and with the new data. The second is NaN if the refit fails."""
        area, name, replicate = task
        with one_thread(), np.errstate(all="ignore"):
            current, survey = self.area_fits[area].optimum, self.surveys[name]
            if (area, name) not in self._objectives:
                self._objectives = {(area, name): Objective.of(with_empty_survey(current.model, survey))}
            model = with_simulated_survey(current, survey, np.random.default_rng([self.seed, replicate]))
            try:
                refit = replace(current, objective=self._objectives[area, name]).refit(model)
                return _cv(current), _cv(require_converged(refit))
            except FitError:
                return _cv(current), np.nan


def _cv(optimum: Optimum) -> float:
    abundance = yearly_abundance(optimum)
    return float(abundance["se"][-1] / abundance["estimate"][-1])


def survey_design(
    fit: FitSource,
    *,
    surveys: Mapping[str, Mapping[str, float]] | None = None,
    replicates: int = 40,
    seed: int | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
) -> SurveyDesign:
    """Rank further surveys by how much each would narrow the interval of the last year's abundance.

    Args:
        fit: A fit, a saved folder, or anything that `abundia.fit` takes.
        surveys: The options by name, shaped like [surveys] of an analysis file, which is the default. With
            neither: 30 collars for three years, one survey of abundance, and twice as many animals aged.
        replicates: How many times each option's data are simulated and fitted.
        seed: By default that of the fit. The workers make no difference to the results.
        jobs: How many processes to use. By default every core, unless the job is small.
        scheduler: The address of a Dask scheduler to use instead.

    Examples:
        >>> import abundia
        >>> fit = abundia.fit("otter/analysis.toml")  # copied by: abundia example otter
        >>> surveys = {"collars": {"collars": 30, "years": 3}, "aerial survey": {"survey_cv": 0.05}}
        >>> design = abundia.survey_design(fit, surveys=surveys, replicates=3, jobs=1)
        >>> print(design.options[["rank", "name"]])
           rank           name
        0     1  aerial survey
        1     2        collars
    """
    replicates = whole_number("replicates", replicates, 2)
    with using(jobs, scheduler):
        fit = as_fit(fit)
        provenance, area_fits = derived_provenance(fit, seed), AreaFits.of(fit)
        models = {area: assemble(*inputs, spare_priors=True) for area, inputs in area_fits.inputs.items()}
        options = _survey_options(next(iter(models.values())), surveys)
        adds_no_data = [
            (area, name)
            for area, model in models.items()
            for name, survey in options.items()
            if not (survey.collars or survey.survey_cv or can_age_more(model, survey))
        ]
        n_trials = {
            (area, name): 1 if (area, name) in adds_no_data else replicates
            for area in models
            for name in options
        }
        tasks = [(*area_and_name, i) for area_and_name, count in n_trials.items() for i in range(count)]
        cv_pairs = iter(run_all(_SurveyTrial(area_fits, options, provenance.record["seed"]), tasks, "Refits"))
    table = _ranked(
        {
            area_and_name: np.array([next(cv_pairs) for _ in range(count)])
            for area_and_name, count in n_trials.items()
        },
        options,
    )
    provenance.settings = provenance.settings | {
        "surveys": {name: survey.model_dump(exclude_none=True) for name, survey in options.items()}
    }
    provenance.files = provenance.files | {ANALYSIS: to_toml(provenance.settings)}
    notes = [
        "Each option is judged as if it had been carried out in the last years of the series, without bias."
    ]
    if any(model.harvests and not allows_drift(model) for model in models.values()):
        notes.append(_NO_DRIFT)
    for name in dict.fromkeys(name for _, name in adds_no_data):
        notes.append(f'"{name}" changes nothing: no unaged animals are on record.')
    return SurveyDesign(
        title=fit.title,
        summary=_summary(table, int(fit.abundance["year"].iloc[-1])),
        checks=check_table(_checks(table, fit.checks)),
        notes=notes,
        options=table,
        _run=provenance,
    )


def _survey_options(model: Model, surveys: Mapping[str, Any] | None) -> dict[str, Survey]:
    if model.estimator.by_cohort:
        raise model.loaded.error(
            'survey design needs intervals that can be trusted. Use estimator = "integrated" in [model].'
        )
    if not model.counts_animals:
        raise model.loaded.error("these data hold no count of animals, so there is no interval to narrow.")
    origin, years = model.loaded.origin if surveys is None else "surveys", len(model.grid.years)
    options = (
        model.analysis.surveys
        if surveys is None
        else validate({"data": {}, "surveys": surveys}, origin).surveys
    )
    hunted = bool(model.population.vulnerability)
    for name, survey in options.items():
        if (survey.years or 1) > years:
            raise InputError(
                f'{origin}: "{name}" runs for {survey.years} years, but the fit has {years}. Shorten it.'
            )
        if survey.collars and not hunted:
            raise InputError(
                f'{origin}: "{name}" has collars, but the model has no harvest step. Remove them.'
            )
    return options or {
        name: survey
        for name, survey in DEFAULT_SURVEYS.items()
        if (hunted or not survey.collars) and (survey.years or 1) <= years
    }


def _ranked(cv_pairs: Mapping[tuple[str, str], np.ndarray], options: Mapping[str, Survey]) -> pd.DataFrame:
    rows, failures = [], []
    for (area, name), pairs in cv_pairs.items():
        cv_now, cvs_then = pairs[0, 0], pairs[:, 1][np.isfinite(pairs[:, 1])]
        # One trial stands for an option that adds no data.
        gains = 1 - cvs_then / cv_now if len(pairs) > 1 else np.zeros(2)
        quantiles = np.quantile(gains, [0.1, 0.9]) if len(gains) else (np.nan, np.nan)
        (gain, se), cost = mean(gains), options[name].cost or np.nan
        rows.append((area, name, gain, se, *quantiles, cv_now, cv_now * (1 - gain), cost, gain / cost))
        failures.append((len(pairs), len(pairs) - len(cvs_then)))
    table = pd.DataFrame(rows, columns=list(_COLUMNS)).astype(_COLUMNS)
    table[["replicates", "failures"]] = failures
    merit = table["per_cost" if table["cost"].notna().all() else "narrowing"]
    rank = merit.groupby(table["area"]).rank(method="first", ascending=False, na_option="bottom")
    table.insert(1, "rank", rank.astype("int64"))
    return table.iloc[np.lexsort((rank, table["area"].factorize()[0]))].reset_index(drop=True)


def _summary(table: pd.DataFrame, year: int) -> str:
    best = table[(table["rank"] == 1) & table["narrowing"].notna()]
    if best.empty:
        raise FitError("Every fit with the new data failed. Run abundia diagnose on the fit itself.")
    measure = "gives the most for its cost" if table["cost"].notna().all() else "helps most"
    name = best["name"].mode().iloc[0]
    best_in = best[best["name"] == name]
    where = f" in {len(best_in)} of {len(best)} areas" if len(best) > 1 else ""
    gain, cv_now, cv_then = best_in[["narrowing", "cv_now", "cv"]].mean()
    when = f"year {year}" if year < 1000 else year
    if gain < 0.005:
        return f"None of these options would narrow the interval for {when}."
    return (
        f'"{name}" {measure}{where}: it would narrow the interval for {when} by about {gain:.0%}, taking the '
        f"CV from {cv_now:.0%} to {cv_then:.0%}."
    )


def _checks(table: pd.DataFrame, fit_checks: pd.DataFrame) -> Iterator[Check]:
    for check in checks_in(fit_checks):
        if check.id == MINOR_AREA:
            yield check
        elif check.level != "ok" and check.id not in _CHECKS_FOR_TOO_LITTLE_DATA:
            yield check._replace(message=f"The ranking depends on a fit with this fault. {check.message}")
    if failures := table["failures"].sum():
        often_failed = table["name"][
            table["failures"] > _TOLERATED_FAILURE_SHARE * table["replicates"]
        ].unique()
        finding = f"{failures} of {table['replicates'].sum()} refits failed, and the figures leave them out."
        warning = f" Distrust those for {listing(often_failed)}." if len(often_failed) else ""
        yield Check("refits", "caution" if warning else "ok", finding + warning)
