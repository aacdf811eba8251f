"""Refits that leave data out, where an index's scale would then rest on nothing."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from abundia.errors import FitError
from abundia.inference.optimum import Optimum
from abundia.model.model import Model
from abundia.numerics.backend import Array, Mask
from abundia.numerics.laplace import Marginal, MarginalPoint
from abundia.numerics.optimize.newton import newton
from abundia.numerics.optimize.solution import Solution
from abundia.observation.base import Observation
from abundia.observation.index import Index

# A refit has converged if a further Newton step would gain less log-likelihood than this.
_TOLERANCE = 0.01
_MOST_EVALUATIONS = 40


def free_scales(model: Model, table: Observation) -> list[Mask]:
    """For each scale of an index that is integrated out with no prior, the rows that measure it."""
    if not (isinstance(table, Index) and table.detection and model.parameters.defaults):
        return []
    with_prior = {index for use in model.parameters.priors for index in use.indices.tolist()}
    scales = zip(table.detection.coefficients[0].members, table.detection.design.matrix.T, strict=False)
    return [column > 0 for scale, column in scales if scale.index not in {None, *with_prior}]


def keeping(model: Model, rows_of: Callable[[Observation], Mask | bool]) -> Model:
    """The model with only some rows of each table in its likelihood.

    A scale with neither data nor a prior has no integral, so it keeps one row. The scale meets that row
    exactly whatever the population does, so the row says nothing about the population.
    """
    tables = []
    for table in model.observations:
        kept = np.full(len(table.rows), rows_of(table))
        for of_scale in free_scales(model, table):
            seen = np.flatnonzero(of_scale & (table.data["value"] > 0))
            if len(seen) and not kept[seen].any():
                kept[seen[len(seen) // 2]] = True
        tables.append(table.only(kept))
    return model.observing(tables)


def refit_with_sds_held(optimum: Optimum, model: Model) -> Optimum:
    """A refit that keeps every SD and CV at its estimate. Most of the cost of a refit is in finding those."""
    solution = optimum.solution
    problem = optimum.objective.problem(model, solution.unknowns)
    held = [each.index for each in model.parameters.named if each.is_dispersion and each.index is not None]
    lower, upper = problem.lower.copy(), problem.upper.copy()
    lower[held] = upper[held] = problem.start[held]

    class KnownCurvature(Marginal):
        def log_det_hessian(self, point: MarginalPoint) -> Array:
            return solution.hessian_correction

    marginal = KnownCurvature(
        replace(solution.problem, data=problem.data, start=problem.start, lower=lower, upper=upper)
    )
    marginal.budget = _MOST_EVALUATIONS
    with np.errstate(all="ignore"):
        point = newton(marginal, solution.point.outer, correction=solution.hessian_correction)
        refit = Solution(marginal, point) if point else None
    if refit is None or not refit.feasible or refit.expected_gain > _TOLERANCE:
        raise FitError("The fit did not converge.")
    return Optimum(model, optimum.objective, refit)
