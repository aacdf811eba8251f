"""Find a problem's optimum, falling back on other starts and methods until one converges."""

import time
from collections.abc import Iterator
from contextlib import AbstractContextManager
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from abundia.errors import FitError
from abundia.numerics.autodiff.evaluate import Call
from abundia.numerics.autodiff.graph import Graph
from abundia.numerics.backend import Array
from abundia.numerics.laplace import Marginal, Problem
from abundia.numerics.optimize.classical import CLASSICAL_OPTIMIZERS, spg
from abundia.numerics.optimize.newton import FEASIBLE, newton
from abundia.numerics.optimize.particle_swarm import swarm
from abundia.numerics.optimize.penalized import Optimizer, PenalizedObjective
from abundia.numerics.optimize.solution import Solution, SolverStats

OPTIMIZERS: dict[str, Optimizer] = {"pso": swarm, **CLASSICAL_OPTIMIZERS}
_FALLBACK_STARTS = 4
_BUDGET = 150
_RIDGES = (0.1, 0.4)
# A point from which a Newton step would gain more log-likelihood than this is not accepted as an estimate.
_MAX_EXPECTED_GAIN = 1.0


def one_thread() -> AbstractContextManager[Any]:
    """Limit BLAS to one thread, since more are slower for matrices this small."""
    return _threads().limit(limits=1, user_api="blas")


@cache
def _threads() -> Any:
    return ThreadpoolController()


def solve(
    problem: Problem,
    *,
    optimizer: str = "auto",
    seed: int = 1,
    starts: int = 1,
    polish: bool = True,
    most_hessians: float = np.inf,
) -> Solution:
    """Minimise a problem. `auto` tries at least `starts` starts, and more if none converges.

    A latent value that ends outside a constraint is maximised over instead, so that the constraint holds.
    """
    start_time, evaluations = time.perf_counter(), 0
    rng = np.random.default_rng(seed)
    with one_thread(), np.errstate(all="ignore"):
        while True:
            marginal = Marginal(problem, most_hessians)
            objective = PenalizedObjective(marginal, rng, polish=polish)
            solution = _auto(objective, starts) if optimizer == "auto" else _named(objective, optimizer)
            evaluations += marginal.evaluations
            most_hessians -= marginal.joint.hessians
            larger_ridges = [ridge for ridge in _RIDGES if ridge > problem.ridge]
            may_add_ridge = optimizer == "auto" and len(problem.graph.inner) and larger_ridges
            if may_add_ridge and not (solution and solution.converged):
                problem = replace(problem, ridge=larger_ridges[0])
                continue
            solution = solution if solution and optimizer != "auto" else _usable(solution)
            revised = _with_violators_as_outer(solution)
            if revised is None:
                solution.stats = SolverStats(optimizer, evaluations, time.perf_counter() - start_time)
                return solution
            problem = revised


def reoptimize(solution: Solution, data: Array) -> Array | None:
    """The unknowns at the optimum for slightly different data, or None if it cannot be found."""
    marginal = Marginal(replace(solution.problem, data=data, start=solution.unknowns))
    marginal.budget = _BUDGET
    with one_thread(), np.errstate(all="ignore"):
        point = newton(marginal, solution.point.outer, correction=solution.hessian_correction)
    return point.unknowns if point and not marginal.exhausted else None


def _auto(objective: PenalizedObjective, starts: int) -> Solution | None:
    marginal = objective.marginal
    marginal.budget = _BUDGET + 15 * len(objective.start)
    best: Solution | None = None
    for tried, start in enumerate(_starts(objective, starts), 1):
        point = newton(marginal, start)
        if marginal.near_singular:
            break
        # A `Solution` costs a Hessian, so skip a point that is no lower than a converged one.
        if point and not (best and best.converged and point.value > best.point.value - 1e-6):
            solution = Solution(marginal, point)
            if not solution.converged and (
                point := newton(marginal, point.outer, correction=solution.hessian_correction)
            ):
                solution = Solution(marginal, point)
            best = min(filter(None, (best, solution)), key=_rank)
        if best and best.converged and tried >= starts:
            return best
        if marginal.exhausted:
            break
    return best


def _usable(best: Solution | None) -> Solution:
    if best and not best.feasible:
        raise FitError("No estimate satisfies all the bounds together with the harvest. Widen [bounds].")
    if best is None or best.expected_gain > _MAX_EXPECTED_GAIN:
        raise FitError(
            "The fit did not converge from any start. Look for a mistyped count or tables that contradict "
            "each other. Or the model may ask more than the data can tell: simplify its formulas, pool old "
            "ages with plus_age, or add priors."
        )
    return best


def _starts(objective: PenalizedObjective, count: int) -> Iterator[Array]:
    yield objective.start
    for _ in range(count - 1 + _FALLBACK_STARTS):
        yield objective.start + objective.rng.normal(size=len(objective.start)) * objective.search_radius / 4
    if len(objective.start) and not len(objective.marginal.graph.inner):
        yield spg(objective)


def _rank(solution: Solution) -> tuple[bool, float]:
    # A converged point is preferred to an unconverged one that is less than 0.01 lower.
    return not solution.feasible, solution.point.value - 0.01 * solution.converged


def _named(objective: PenalizedObjective, name: str) -> Solution:
    end = OPTIMIZERS[name](objective) if len(objective.start) else objective.start
    point = objective.marginal.at(end)
    evaluations = objective.marginal.evaluations
    solution = Solution(objective.marginal, point) if point else None
    objective.marginal.evaluations = evaluations
    if solution is None or not solution.feasible:
        raise FitError(f'The optimiser "{name}" ended outside the bounds. Use optimizer = "auto".')
    if np.array_equal(end, objective.start) and not solution.converged:
        raise FitError(f'The optimiser "{name}" never left its starting values. Use optimizer = "auto".')
    return solution


def _with_violators_as_outer(solution: Solution) -> Problem | None:
    """The problem with latent values that violate a bound made outer unknowns, or None if there are none."""
    graph, problem, unknowns = solution.graph, solution.problem, solution.unknowns
    if not len(graph.inner):
        return None
    outside = (unknowns < problem.lower) | (unknowns > problem.upper)
    if graph.n_constraints:
        violated = np.flatnonzero(Call(graph.constraints)(unknowns, problem.data)[0] < -FEASIBLE)
        jacobian = Call(graph.constraint_jacobian).matrix(unknowns, problem.data)
        outside[jacobian.tocsr()[violated].indices] = True
    if not (outside & graph.latent).any():
        return None
    revised_graph = Graph.of(graph.expressions, graph.latent & ~outside, graph.shared)
    return replace(problem, graph=revised_graph, start=unknowns)
