"""Fits one model, tabulates its estimates and runs the verdict's checks."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import pandas as pd

from abundia.config.files import LoadedAnalysis
from abundia.config.schema import ModelOptions
from abundia.errors import FitError, listing
from abundia.inference.anchors import anchor_information
from abundia.inference.baselines import baseline_table
from abundia.inference.checks import (
    convergence,
    data_conflict,
    drift,
    goodness_of_fit,
    harvest_records,
    immigration,
    marked_animals,
    precision,
    units,
    unobserved,
)
from abundia.inference.crossvalidation import fit_and_tune
from abundia.inference.delta_method import Normal, Uncertainty
from abundia.inference.life_cycle import life_cycle_tables
from abundia.inference.mcmc import sample_posterior
from abundia.inference.netcdf import to_netcdf
from abundia.inference.optimum import Optimum
from abundia.inference.posterior import Posterior
from abundia.inference.posterior_predictive import predictive_checks, predictive_table
from abundia.inference.prior_influence import prior_influence, prior_table
from abundia.inference.profiles import PROFILE_COLUMNS, Profiler, use_profile_intervals
from abundia.inference.summaries import Tables, residuals, tabulate
from abundia.inference.unrecorded import with_unrecorded_kill
from abundia.numerics.optimize.solve import one_thread
from abundia.observation.base import Input
from abundia.results.verdict import Check, worst


class FitSummary(NamedTuple):
    """What a fit needs of an optimum, as plain values that a worker process can return."""

    notes: tuple[str, ...]
    loglik: float | None
    n_parameters: int
    evaluations: int
    last_total: float
    with_unrecorded_kill: float
    options: ModelOptions
    """With the defaults filled in."""


@dataclass(frozen=True)
class Assessment:
    optimum: Optimum | None
    """None if it was made in another process, because a CasADi graph is not pickled."""
    summary: FitSummary
    tables: Tables
    checks: list[Check]
    gap: float
    """How much higher a log-likelihood the default optimiser reaches."""
    draws: bytes | None = None
    """Those of an MCMC fit, as a netCDF file."""

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"optimum": None}


def assess(loaded: LoadedAnalysis, inputs: Sequence[Input], *, spare_priors: bool = False) -> Assessment:
    with one_thread():
        optimum, scores = fit_and_tune(loaded, inputs, spare_priors=spare_priors)
        assessment = _examine_posterior(optimum) if loaded.analysis.fit.method == "mcmc" else examine(optimum)
    assessment.tables.update(smoothing=scores, baselines=baseline_table(optimum.model))
    if optimum.model.analysis.model.defaults != loaded.analysis.model.defaults:
        message = (
            "The usual model did not converge, so a simpler one was fitted. It allows for no abrupt change "
            "in one class's harvest rate, and no lasting change in survival or recruitment. Look for a "
            "mistyped count, or a year class that is missing."
        )
        assessment.checks.append(Check("simpler-model", "caution", message))
    if len(untried := scores["rate"][scores["score"].isna()].unique()):
        message = (
            f"Refits failed for some weights of smoothing of {listing(untried)}, so the weight was chosen "
            "among the rest. Check it in the table of smoothing, or state one."
        )
        assessment.checks.append(Check("refits", "caution", message))
    return assessment


def _examine_posterior(optimum: Optimum) -> Assessment:
    posterior = Posterior(optimum, sample_posterior(optimum))
    assessment = examine(optimum, posterior)
    predictive = predictive_table(optimum.model, posterior.draws)
    assessment.tables.update(
        chains=posterior.chains(),
        convergence=posterior.convergence(),
        densities=posterior.densities(),
        predictive=predictive,
    )
    checks = [*assessment.checks, *posterior.checks(), *predictive_checks(predictive)]
    return replace(assessment, checks=checks, draws=to_netcdf(posterior))


def examine(optimum: Optimum, uncertainty: Uncertainty | None = None) -> Assessment:
    """The tables and checks of a model that is already fitted."""
    model, influence, gap = optimum.model, prior_influence(optimum), _optimizer_gap(optimum)
    uncertainty = uncertainty or Normal(optimum)
    tables = tabulate(model, uncertainty) | life_cycle_tables(optimum, uncertainty)
    tables["residuals"] = residuals(model, optimum.trajectory)
    anchored = model.grid.years[anchor_information(model, optimum.trajectory) > 0]
    tables["vulnerability"]["anchored"] = tables["vulnerability"]["year"].isin(anchored)
    tables["priors"] = prior_table(optimum, influence)
    profiler = Profiler(optimum)
    if model.analysis.fit.intervals == "profile":
        use_profile_intervals(profiler, optimum, tables)
    profiles = [profiler.table(name) for name in model.analysis.fit.profiles]
    tables["profiles"] = (
        pd.concat(profiles, ignore_index=True)
        if profiles
        else pd.DataFrame(columns=list(PROFILE_COLUMNS)).astype(PROFILE_COLUMNS)
    )
    checks = [
        *_convergence(optimum, gap),
        *convergence.approximation(optimum),
        *convergence.identifiability(optimum),
        *convergence.bounds(optimum),
        *convergence.boundaries(optimum),
        *precision.prior_dependence(optimum, influence),
        *precision.precision(optimum, tables),
        *units.area_precision(tables["areas"]),
        *precision.auxiliary_data(optimum),
        *precision.estimator(optimum),
        *drift.anchor_age(optimum, tables),
        *drift.trend(optimum, tables),
        *data_conflict.conflicts(optimum),
        *immigration.closure(optimum, tables),
        *unobserved.unseen_classes(optimum, tables),
        *unobserved.unrecorded_kill(optimum),
        *unobserved.missing_kill(optimum),
        *unobserved.unmatched_counts(optimum),
        *marked_animals.overlong_histories(optimum),
        *goodness_of_fit.goodness_of_fit(optimum, tables),
        *goodness_of_fit.plausibility(optimum, tables),
        *goodness_of_fit.removal_floor(optimum),
        *goodness_of_fit.unfitted_data(tables),
        *harvest_records.odd_seasons(model),
    ]
    if profiler.failed:
        message = (
            f"Some refits failed in the profile of {listing(dict.fromkeys(profiler.failed))}, so it may stop "
            'short, and an interval from it may be too narrow. Compare with intervals = "normal".'
        )
        checks.append(Check("refits", "caution", message))
    if len(model.grid.areas) == 1:
        checks = [check._replace(area="") for check in checks]
    summary = FitSummary(
        model.notes,
        optimum.loglik,
        optimum.n_parameters,
        optimum.solution.stats.evaluations,
        float(optimum.totals[-1]),
        with_unrecorded_kill(optimum),
        model.analysis.model,
    )
    return Assessment(optimum, summary, tables, checks, gap or 0.0)


def _convergence(optimum: Optimum, gap: float | None) -> Iterator[Check]:
    for check in convergence.convergence(optimum, gap or 0.0):
        if gap is None:
            failure = "The refit by the default optimiser failed, so there may be a better optimum."
            check = Check(check.id, worst([check.level, "caution"]), f"{check.message} {failure}")
        yield check


def _optimizer_gap(optimum: Optimum) -> float | None:
    """None if the default optimiser fails."""
    if optimum.solution.stats.optimizer == "auto":
        return 0.0
    try:
        best = Optimum.of(optimum.model, seed=1, objective=optimum.objective, optimizer="auto")
    except FitError:
        return None
    return max(optimum.solution.value - best.solution.value, 0.0)
