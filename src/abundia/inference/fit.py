"""`fit`: fits each area, or all jointly, and assembles the result."""

from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from abundia.config.files import AnalysisSource, LoadedAnalysis, open_analysis
from abundia.errors import FitError, InputError
from abundia.inference.areas import AreaInputs, join_checks, join_tables, split_by_area
from abundia.inference.assessment import Assessment, assess
from abundia.inference.baselines import beside_fit
from abundia.inference.checks.harvest_records import changing_areas
from abundia.inference.checks.units import area_verdicts, minor_areas
from abundia.inference.refit import FitProvenance
from abundia.inference.result import Fit, summarise
from abundia.io.export import plain
from abundia.io.formatting import number
from abundia.model.area_changes import kill_by_area
from abundia.model.build import assemble
from abundia.model.inputs import read_inputs
from abundia.model.model import Model
from abundia.numerics.parallel.jobs import run_all, using
from abundia.observation.base import Input
from abundia.results.verdict import Check, check_table

_CHOSEN_FROM_DATA = ("defaults", "vulnerability", "survival", "reporting", "recruitment", "counts")


def fit(
    source: AnalysisSource,
    *,
    seed: int | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    **data: Any,
) -> Fit:
    """Reconstruct a population.

    Args:
        source: A harvest table (a path or a DataFrame), an analysis file, or a dict shaped like one.
        seed: For anything random. By default that of the analysis, or else 1.
        jobs: How many processes fit separate areas. By default every core, unless the job is small.
        scheduler: The address of a Dask scheduler to use instead.
        data: Further tables by their key in [data], as in ``telemetry="collars.csv"``.

    Raises:
        InputError: A file or an option cannot be used.
        FitError: No estimate could be made.

    Examples:
        Five years of harvest by age class, and two years of collared animals:

        >>> import pandas as pd
        >>> import abundia
        >>> harvest = pd.DataFrame(
        ...     {
        ...         "year": [2019, 2020, 2021, 2022, 2023],
        ...         "young": [210, 260, 190, 240, 220],
        ...         "adult": [340, 365, 330, 310, 345],
        ...     }
        ... )
        >>> collars = pd.DataFrame({"year": [2021, 2022], "at_risk": [60, 55], "harvested": [13, 10]})
        >>> fit = abundia.fit(harvest, telemetry=collars)
        >>> print(fit.verdict, int(round(fit.abundance["estimate"].iloc[-1], -2)))
        ok 2700
    """
    loaded = open_analysis(source, data, seed=seed)
    with using(jobs, scheduler):
        return fit_tables(loaded, read_inputs(loaded))


def fit_tables(loaded: LoadedAnalysis, inputs: Sequence[Input], *, spare_priors: bool = False) -> Fit:
    """Fit tables that have been read. With `spare_priors`, a prior that no parameter uses is no error."""
    inputs_by_area = split_by_area(loaded, inputs)
    assessments, failures = _assess_areas(inputs_by_area, spare_priors)
    first_area, first = next(iter(assessments.items()))
    if "" in assessments:
        tables, checks = first.tables, first.checks
    else:
        tables = join_tables({area: assessment.tables for area, assessment in assessments.items()})
        checks = [
            *failures,
            *join_checks({area: assessment.checks for area, assessment in assessments.items()}),
        ]
    checks = [*changing_areas(loaded, inputs), *checks]
    checks += minor_areas(checks, tables["areas"], kill_by_area(inputs))
    tables["verdicts"] = area_verdicts(
        checks, [*tables["areas"]["area"].unique(), *(check.area for check in failures)]
    )
    summaries = [assessment.summary for assessment in assessments.values()]
    model = first.optimum.model if first.optimum else assemble(*inputs_by_area[first_area], spare_priors=True)
    saved = _with_chosen_settings(model, is_joint="" in assessments)
    if loaded.analysis.has_latest_defaults and any(
        each.options != model.analysis.model for each in summaries
    ):
        # The areas' data gave them different defaults, so each must choose its own again.
        stated = {key: getattr(loaded.analysis.model, key) for key in _CHOSEN_FROM_DATA}
        saved = saved.changed(model=model.analysis.model.model_copy(update=stated))
    provenance = FitProvenance.of(saved, inputs, comments=_default_prior_comments(model))
    # Optima from worker processes are missing here, and are fitted again if they are ever needed.
    fitted = {area: assessment.optimum for area, assessment in assessments.items() if assessment.optimum}
    if len(fitted) == len(assessments):
        provenance.optima = fitted
    provenance.keep_draws(
        {area: assessment.draws for area, assessment in assessments.items() if assessment.draws}
    )
    logliks = [summary.loglik for summary in summaries if summary.loglik is not None]
    n_parameters = sum(summary.n_parameters for summary in summaries)
    trend = plain(tables["trends"].iloc[0][["estimate", "lower", "upper"]].to_dict())
    return Fit(
        title=title_of(loaded, inputs),
        summary=summarise(tables, checks, model.analysis.model, _unrecorded_error(assessments)),
        checks=check_table(checks),
        notes=list(dict.fromkeys(note for summary in summaries for note in summary.notes)),
        trend=trend,
        loglik=sum(logliks) if logliks else None,
        aic=2 * n_parameters - 2 * sum(logliks) if logliks else None,
        n_parameters=None if model.parameters.defaults else n_parameters,
        optimizer={
            "name": model.analysis.fit.optimizer,
            "evaluations": sum(summary.evaluations for summary in summaries),
            "gap": sum(assessment.gap for assessment in assessments.values()),
        },
        data={data_set.name: data_set.table.frame.reset_index(drop=True) for data_set in inputs},
        **tables | beside_fit(tables, pre_breeding=model.grid.pre_breeding),
        _run=provenance,
    )


def title_of(loaded: LoadedAnalysis, inputs: Sequence[Input]) -> str:
    path = loaded.path or inputs[0].table.path
    return loaded.analysis.title or (f"Population from {Path(path).name}" if path else "Population")


def _assess_area(
    inputs_by_area: Mapping[str, AreaInputs], spare_priors: bool, area: str
) -> Assessment | Exception:
    try:
        return assess(*inputs_by_area[area], spare_priors=spare_priors)
    except (FitError, InputError) as error:
        return error


def _assess_areas(
    inputs_by_area: Mapping[str, AreaInputs], spare_priors: bool
) -> tuple[Mapping[str, Assessment], list[Check]]:
    """The areas that could be fitted, and a check for each that could not."""
    areas = list(inputs_by_area)
    outcomes = run_all(partial(_assess_area, inputs_by_area, spare_priors), areas, "Areas")
    assessments, errors = {}, {}
    for area, outcome in zip(areas, outcomes, strict=True):
        if isinstance(outcome, Assessment):
            assessments[area] = outcome
        else:
            errors[area] = outcome
    if not assessments:
        raise next(iter(errors.values()))
    return assessments, [
        Check(
            "area-failed",
            "unreliable",
            f"{area} could not be fitted, and the totals leave it out. {error}",
            area,
        )
        for area, error in errors.items()
    ]


def _unrecorded_error(assessments: Mapping[str, Assessment]) -> float:
    """The relative error of the last total if some kill is unrecorded, or NaN if the model allows for it."""
    fitted = np.array([each.summary.last_total for each in assessments.values()])
    true = np.array([each.summary.with_unrecorded_kill for each in assessments.values()])
    return np.nan if np.isnan(true).all() else fitted.sum() / np.where(np.isnan(true), fitted, true).sum() - 1


def _with_chosen_settings(model: Model, *, is_joint: bool) -> LoadedAnalysis:
    """The analysis with the choices that were made from the data, unless they differ from area to area."""
    analysis, grid = model.analysis, model.grid
    if not is_joint:
        return model.loaded
    plus_ages = [
        classes[-1].first for sex, classes in grid.classes.items() if classes[-1] != grid.listed[sex][-1]
    ]
    plus_age = analysis.model.plus_age or (str(plus_ages[0]) if plus_ages else None)
    weights = zip(analysis.smoothing, model.weights.tolist(), strict=True)
    return model.loaded.changed(
        model=analysis.model.model_copy(update={"plus_age": plus_age}),
        smoothing=[penalty.model_copy(update={"weight": weight}) for penalty, weight in weights],
    )


def _default_prior_comments(model: Model) -> list[str]:
    lines = [
        f"  {use.name}: {use.prior.family}, {number(use.prior.range[0])} to {number(use.prior.range[1])}"
        for use in model.parameters.priors
        if not use.stated
    ]
    if not lines:
        return []
    return ["Default priors in force, with their 95% ranges. State your own in [priors].", *lines]
