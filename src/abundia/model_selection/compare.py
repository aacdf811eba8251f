"""Rank candidate models by AIC, and average their estimates."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from abundia.config.files import AnalysisSource, LoadedAnalysis, open_analysis
from abundia.errors import FitError, listing
from abundia.inference.fit import fit_tables, title_of
from abundia.inference.refit import FitProvenance
from abundia.inference.result import Fit
from abundia.io.formatting import fixed, rounded
from abundia.model.inputs import read_inputs
from abundia.model_selection.candidates import candidates
from abundia.model_selection.refits import optimizer_table, random_effect_tests, second_opinion
from abundia.numerics.intervals import lognormal
from abundia.numerics.parallel.jobs import run_all, using
from abundia.observation.base import Input
from abundia.results.base import Result
from abundia.results.verdict import Check, check_table, checks_in, graded

# A candidate with less weight than this does not affect the verdict.
_CONTENDER_WEIGHT = 0.1
_NEGLIGIBLE_WEIGHT = 1e-6


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Comparison(Result):
    """Candidate models, each fitted by maximum likelihood."""

    kind = "comparison"

    models: pd.DataFrame
    """Best first. The weights are from AIC. A model that failed comes last, with no figures."""
    abundance: pd.DataFrame
    """The weighted mean by year, with an se that includes the disagreement between models."""
    trajectories: pd.DataFrame
    """Each model's own abundance, by name and year."""
    random_effects: pd.DataFrame
    """For each model's SDs, the likelihood-ratio test against zero."""
    optimizers: pd.DataFrame
    """If asked for: where each optimiser ends on each model, and at what cost."""

    def _headline(self) -> pd.DataFrame:
        table = self.models[["name", "n_parameters", "aic", "delta_aic", "weight", "verdict"]]
        digits = {"aic": 2, "delta_aic": 2, "weight": 3}
        table = table.rename(columns={"n_parameters": "K"})
        return table.assign(
            **{name: [fixed(value, n) for value in table[name]] for name, n in digits.items()}
        )


class _CandidateFit(NamedTuple):
    fit: Fit
    random_effects: pd.DataFrame
    optimizers: pd.DataFrame


def compare(
    source: AnalysisSource,
    *,
    optimizers: bool = False,
    seed: int | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    **data: Any,
) -> Comparison:
    """Fit the analysis's candidates, or else models with constant and with age-specific rates.

    Args:
        source: As for `fit`.
        optimizers: Also fit each candidate with every optimiser.
        seed: For anything random.
        jobs: How many processes to use. By default every core, unless the job is small.
        scheduler: The address of a Dask scheduler to use instead.
        data: Further tables by their key in [data].

    Examples:
        Do young and adults differ in their vulnerability to harvest?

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
        >>> candidates = {"constant": {"vulnerability": "~ 1"}, "by age": {"vulnerability": "~ age"}}
        >>> analysis = {"data": {"harvest": harvest, "telemetry": collars}, "candidates": candidates}
        >>> comparison = abundia.compare(analysis, jobs=1)
        >>> print(comparison.models[["name", "weight"]].round(1))
               name  weight
        0  constant     0.7
        1    by age     0.3
    """
    loaded = open_analysis(source, data, seed=seed)
    inputs = read_inputs(loaded)
    loaded, models = candidates(loaded, inputs)
    with using(jobs, scheduler):
        outcomes = run_all(partial(_fit_candidate, models, inputs, optimizers), list(models), "Candidates")
    by_name = dict(zip(models, outcomes, strict=True))
    failures = {name: outcome for name, outcome in by_name.items() if isinstance(outcome, str)}
    fitted = {name: outcome for name, outcome in by_name.items() if isinstance(outcome, _CandidateFit)}
    fits = {name: candidate.fit for name, candidate in fitted.items()}
    if not fits:
        raise FitError(f"No candidate could be fitted. {next(iter(failures.values()))}")
    table = _aic_table(fits, failures)
    weights = table.set_index("name")["weight"].dropna()
    fits = {name: fits[name] for name in weights.index}
    abundance = _averaged_abundance(fits, weights)
    last = abundance.iloc[-1]
    interval = last[["lower", "upper"]]
    summary = f'"{weights.index[0]}" fits best, with {weights.iloc[0]:.0%} of the weight.'
    if np.isfinite(last["estimate"]):
        summary += (
            f" Averaged over the models, abundance in {last['year']:.0f} is about "
            f"{rounded(last['estimate'])} (95% interval {' to '.join(map(rounded, interval))})."
        )
    return Comparison(
        title=title_of(loaded, inputs),
        summary=summary,
        checks=check_table(
            [*second_opinion(models[weights.index[0]], inputs), *_checks(fits, weights, failures)]
        ),
        notes=list(dict.fromkeys(note for fit in fits.values() for note in fit.notes)),
        models=table,
        abundance=abundance,
        trajectories=pd.concat(
            [fit.abundance.assign(name=name)[["name", *fit.abundance]] for name, fit in fits.items()],
            ignore_index=True,
        ),
        random_effects=pd.concat([fitted[name].random_effects for name in fits], ignore_index=True),
        optimizers=pd.concat([fitted[name].optimizers for name in fits], ignore_index=True),
        _run=FitProvenance.of(loaded, inputs),
    )


def _fit_candidate(
    models: Mapping[str, LoadedAnalysis], inputs: Sequence[Input], optimizers: bool, name: str
) -> _CandidateFit | str:
    """Or why it failed. The refits are made here because a worker cannot return the fitted model."""
    try:
        fit = fit_tables(models[name], inputs, spare_priors=True)
    except FitError as error:
        return str(error)
    # A fit that lacks an area has a likelihood of fewer data, so its AIC is not comparable.
    if len(area_failures := fit.checks["message"][fit.checks["id"] == "area-failed"]):
        return area_failures.iloc[0]
    return _CandidateFit(
        fit, random_effect_tests({name: fit}), optimizer_table({name: fit} if optimizers else {})
    )


def _aic_table(fits: dict[str, Fit], failures: dict[str, str]) -> pd.DataFrame:
    rows = []
    for name, fit in fits.items():
        assert fit.aic is not None and fit.n_parameters is not None
        n_parameters, observations = fit.n_parameters, int((fit.residuals["weight"] > 0).sum())
        residual_df = observations - n_parameters - 1
        rows.append(
            {
                "name": name,
                "aic": fit.aic,
                "aicc": fit.aic + 2 * n_parameters * (n_parameters + 1) / residual_df
                if residual_df > 0
                else np.nan,
                "n_parameters": n_parameters,
                "loglik": fit.loglik,
                "verdict": fit.verdict,
                "message": "" if fit.verdict == "ok" else fit._warnings()[0][1],
            }
        )
    rows += [{"name": name, "verdict": "unreliable", "message": reason} for name, reason in failures.items()]
    table = pd.DataFrame(rows).sort_values("aic", kind="stable", ignore_index=True)
    table.insert(2, "delta_aic", table["aic"] - table["aic"].min())
    relative_likelihood = np.exp(-table["delta_aic"] / 2)
    table.insert(3, "weight", relative_likelihood / relative_likelihood.sum())
    return table


def _averaged_abundance(fits: dict[str, Fit], weights: "pd.Series[float]") -> pd.DataFrame:
    """Burnham and Anderson's unconditional variance."""
    weights = weights[weights > _NEGLIGIBLE_WEIGHT]
    estimates, errors = (
        np.array([fits[name].abundance[key] for name in weights.index]) for key in ("estimate", "se")
    )
    mean = np.average(estimates, axis=0, weights=weights)
    variance = np.average(errors**2 + (estimates - mean) ** 2, axis=0, weights=weights)
    return pd.DataFrame(
        {"year": fits[weights.index[0]].abundance["year"], **lognormal(mean, np.sqrt(variance))}
    )


def _checks(fits: dict[str, Fit], weights: "pd.Series[float]", failures: dict[str, str]) -> list[Check]:
    contenders = [
        name for i, name in enumerate(weights.index) if i == 0 or weights[name] >= _CONTENDER_WEIGHT
    ]
    by_kind: dict[tuple[str, str, str], Check] = {}
    for name in contenders:
        for check in checks_in(fits[name].checks):
            if check.level != "ok" or name == contenders[0]:
                named = check._replace(message=f'"{name}": {check.message}')
                by_kind.setdefault((check.id, check.level, check.area), named)
    checks = list(by_kind.values())
    latest = np.array([fits[name].abundance["estimate"].iloc[-1] for name in contenders])
    if (ratio := latest.max() / max(latest.min(), 1e-9)) > 1.25:
        checks.append(
            Check(
                "disagreement",
                graded(ratio, caution=1.25, unreliable=2),
                f"Models that fit about equally well give from {rounded(latest.min())} to "
                f"{rounded(latest.max())} animals in the last year, so the data do not settle it. Use the "
                "averaged interval, not the best model's.",
            )
        )
    if failures:
        message = f"{listing(failures)} could not be fitted, so the weights leave it out. Simplify it."
        checks.append(Check("candidate-failed", "caution", message))
    if len(fits[contenders[0]].priors):
        message = (
            "The stated priors shaped each fit, but AIC counts every parameter as free. Treat small "
            "differences in it as ties."
        )
        checks.append(Check("aic", "caution", message))
    return checks
