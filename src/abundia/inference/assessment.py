"""Fits one model, tabulates its estimates and runs the verdict's checks."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import pandas as pd

from abundia.config.files import LoadedAnalysis
from abundia.errors import FitError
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
from abundia.numerics.optimize.solve import one_thread
from abundia.observation.base import Input
from abundia.results.verdict import Check


class FitSummary(NamedTuple):
    """What a fit needs of an optimum, as plain values that a worker process can return."""

    notes: tuple[str, ...]
    loglik: float | None
    n_parameters: int
    evaluations: int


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
    if model.analysis.fit.intervals == "profile":
        use_profile_intervals(optimum, tables)
    profiler = Profiler(optimum)
    profiles = [profiler.table(name) for name in model.analysis.fit.profiles]
    tables["profiles"] = (
        pd.concat(profiles, ignore_index=True)
        if profiles
        else pd.DataFrame(columns=list(PROFILE_COLUMNS)).astype(PROFILE_COLUMNS)
    )
    checks = [
        *convergence.convergence(optimum, gap),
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
        *unobserved.unmatched_counts(optimum),
        *marked_animals.overlong_histories(optimum),
        *goodness_of_fit.goodness_of_fit(optimum, tables),
        *goodness_of_fit.plausibility(optimum, tables),
        *goodness_of_fit.removal_floor(optimum),
        *goodness_of_fit.unfitted_data(tables),
        *harvest_records.odd_seasons(model),
    ]
    if len(model.grid.areas) == 1:
        checks = [check._replace(area="") for check in checks]
    summary = FitSummary(
        model.notes, optimum.loglik, optimum.n_parameters, optimum.solution.stats.evaluations
    )
    return Assessment(optimum, summary, tables, checks, gap)


def _optimizer_gap(optimum: Optimum) -> float:
    if optimum.solution.stats.optimizer == "auto":
        return 0.0
    try:
        best = Optimum.of(optimum.model, seed=1, objective=optimum.objective, optimizer="auto")
    except FitError:
        return 0.0
    return max(optimum.solution.value - best.solution.value, 0.0)
