"""The Laplace approximation to a marginal likelihood, with its exact gradient."""

import math
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from abundia.errors import FitError
from abundia.numerics.autodiff.chain_rule import Joint, JointPoint
from abundia.numerics.autodiff.evaluate import Call
from abundia.numerics.autodiff.graph import Graph
from abundia.numerics.backend import HALF_LOG_2PI, Array
from abundia.numerics.latent_mode import EXACT, MAX_STEP, Effort, GaveUp, find_mode
from abundia.numerics.riccati.factor import Factor

_FULL_EFFORT = Effort()
# From far away, precise counts allow only short steps.
_FIRST_EFFORT = Effort(iterations=600)
_DIFFERENCE_STEP = 1e-4
# A latent value's variance above this suggests a nearly singular Hessian: its prior variance is 1 to 9.
_SINGULAR_VARIANCE = 25.0


@dataclass(frozen=True)
class Problem:
    """A graph with its data. Each array has a value for every unknown, on a scale where 1 is a big step."""

    graph: Graph
    data: Array
    start: Array
    lower: Array
    upper: Array
    """Hard limits, which hold for the outer unknowns."""
    search_radius: Array
    """How far from the start a global search should look where there is no hard limit."""
    ridge: float = 0.0
    """Where the latent values' mode is about to vanish, their Hessian H nears singular and log det H tends
    to minus infinity, which makes a spurious minimum. With a ridge r, 2 log det(H + rI) - log det H is used
    instead. That is nearly the same for eigenvalues well above r, but increases again below r."""


@dataclass(frozen=True)
class MarginalPoint:
    """The marginal objective at some outer values, with the latent ones at their mode."""

    joint: JointPoint
    outer: Array
    value: float
    outer_gradient: Array
    outer_hessian: Array
    """Both are those of the outer terms alone."""
    factor: Factor
    ridge_factor: Factor | None = None
    """The factor of H + ridge × I."""
    tolerance: float = EXACT
    """To which the mode was found."""

    @property
    def unknowns(self) -> Array:
        return self.joint.unknowns

    @property
    def ridge_penalty(self) -> float:
        """What the ridge adds to the value."""
        return self.ridge_factor.log_determinant - self.factor.log_determinant if self.ridge_factor else 0.0


@dataclass(frozen=True)
class MarginalDerivatives:
    gradient: Array
    partial_hessian: Array
    """The Hessian without the part that comes from the log determinant."""
    log_det_gradient: Array
    """The gradient of that part."""
    mode_shift: Array
    """The latent mode moves by -mode_shift times a step in the outer values."""


class Marginal:
    """A problem's negative log marginal likelihood, as a function of its outer unknowns."""

    def __init__(self, problem: Problem, most_hessians: float = math.inf) -> None:
        self.problem, self._most_hessians = problem, most_hessians
        self.graph = graph = problem.graph
        self.lower, self.upper = problem.lower[graph.outer], problem.upper[graph.outer]
        self.evaluations, self.budget = 0, math.inf
        self.near_singular, self._first_variance = False, 0.0
        self.joint = Joint(graph.chain_rule, problem.data)
        self._last: tuple[MarginalPoint, MarginalDerivatives] | None = None

    @property
    def exhausted(self) -> bool:
        """Whether a gradient method should stop: it needs a ridge, or has used its budget of evaluations."""
        return self.near_singular or (bool(len(self.graph.inner)) and self.evaluations > self.budget)

    def at(self, outer: Array, effort: Effort = _FULL_EFFORT) -> MarginalPoint | None:
        """The objective at `outer`, or None where it is undefined or not worth more `effort`."""
        if self.joint.hessians > self._most_hessians:
            raise FitError("The fit did not converge in the time allowed. Simplify its formulas.")
        self.evaluations += 1
        value, gradient, hessian = self.joint.outer_terms(outer)
        if not (np.isfinite(value) and np.isfinite(gradient).all()):
            return None
        offset = value - len(self.graph.inner) * HALF_LOG_2PI
        if (mode := self._mode(outer, effort if self.evaluations > 1 else _FIRST_EFFORT)) is None:
            return None
        joint, factor = mode
        ridge_factor = self._ridge_factor(factor)
        value = offset + joint.value + (ridge_factor or factor).log_determinant - factor.log_determinant / 2
        return MarginalPoint(
            joint, outer.copy(), float(value), gradient, hessian, factor, ridge_factor, effort.tolerance
        )

    def refined(self, point: MarginalPoint) -> MarginalPoint:
        """The same point with its mode found exactly, as finite differences need."""
        if point.tolerance <= EXACT or not len(self.graph.inner):
            return point
        self.derivatives(point)
        return self.at(point.outer) or point

    def derivatives(self, point: MarginalPoint) -> MarginalDerivatives:
        """Derivatives at a point, from which later points are then warm-started."""
        if self._last and self._last[0] is point:
            return self._last[1]
        inner, outer = self.graph.inner, self.graph.outer
        log_det_gradient = self._log_det_gradient(point.joint, point.factor, point.ridge_factor)
        mode_shift, joint_gradient = point.factor.mode_shift, point.joint.gradient
        gradient = joint_gradient[outer] - mode_shift.T @ joint_gradient[inner]
        gradient += point.outer_gradient + log_det_gradient
        partial_hessian = point.factor.outer_hessian + point.outer_hessian
        derivatives = MarginalDerivatives(gradient, partial_hessian, log_det_gradient, mode_shift)
        if np.isfinite(gradient).all():
            self._last = point, derivatives
        return derivatives

    def log_det_hessian(self, point: MarginalPoint) -> Array:
        """The Hessian of the log determinant's part, by differences of its exact gradient."""
        size = len(point.outer)
        rows = np.zeros((size, size))
        if len(self.graph.inner):
            derivatives = self.derivatives(point)
            for i, step in enumerate(np.eye(size) * _DIFFERENCE_STEP):
                self.evaluations += 1
                rows[i] = np.nan
                if mode := self._mode(point.outer + step, _FULL_EFFORT):
                    gradient = self._log_det_gradient(*mode, self._ridge_factor(mode[1]))
                    rows[i] = (gradient - derivatives.log_det_gradient) / _DIFFERENCE_STEP
        return (rows + rows.T) / 2

    def slack(self, outer: Array) -> Array:
        """The constraints that involve no latent value. Each must be at least zero."""
        if not len(self.enforced):
            return np.zeros(0)
        return self._constraints(self.with_latent_start(outer), self.problem.data)[0][self.enforced]

    def slack_jacobian(self, outer: Array) -> Array:
        if not len(self.enforced):
            return np.zeros((0, len(outer)))
        jacobian = self._constraint_jacobian.matrix(
            self.with_latent_start(outer), self.problem.data
        ).toarray()
        return jacobian[self.enforced][:, self.graph.outer]

    def with_latent_start(self, outer: Array) -> Array:
        """Outer values set among the latent ones' starting values."""
        unknowns = self.problem.start.copy()
        unknowns[self.graph.outer] = outer
        return unknowns

    @cached_property
    def enforced(self) -> list[int]:
        """Which of the graph's constraints `slack` gives."""
        count = self.graph.n_constraints
        if not count:
            return []
        rows, columns = self.graph.constraint_jacobian.sparsity_out(0).get_triplet()
        latent = {row for row, column in zip(rows, columns, strict=True) if self.graph.latent[column]}
        return [row for row in range(count) if row not in latent]

    @cached_property
    def _constraints(self) -> Call:
        return Call(self.graph.constraints)

    @cached_property
    def _constraint_jacobian(self) -> Call:
        return Call(self.graph.constraint_jacobian)

    def _mode(self, outer: Array, effort: Effort) -> tuple[JointPoint, Factor] | None:
        """Searched for from where the last point predicts it, and failing that from the start."""
        guesses: list[tuple[Array, Factor | None]] = [(self.problem.start.copy(), None)]
        if self._last and len(self.graph.inner):
            point, derivatives = self._last
            guess = point.unknowns.copy()
            move = derivatives.mode_shift @ (outer - point.outer)
            guess[self.graph.inner] -= move / max(1.0, np.abs(move).max() / MAX_STEP)
            guesses.insert(0, (guess, point.factor))
        with suppress(GaveUp):
            for guess, factor in guesses:
                guess[self.graph.outer] = outer
                if mode := find_mode(self.joint, self.graph.inner, guess, factor, effort):
                    return mode
        return None

    def _ridge_factor(self, factor: Factor) -> Factor | None:
        return factor.hessian.factor(self.problem.ridge) if self.problem.ridge else None

    def _log_det_gradient(self, joint: JointPoint, factor: Factor, ridge_factor: Factor | None) -> Array:
        if not len(self.graph.inner):
            return np.zeros(len(self.graph.outer))
        weights, variances = factor.log_det_weights()
        self._check_singularity(float(variances.max()))
        if ridge_factor:
            weights = 2 * ridge_factor.log_det_weights()[0] - weights
        return self.joint.weighted_gradient(joint, factor, weights)

    def _check_singularity(self, variance: float) -> None:
        self._first_variance = self._first_variance or variance
        threshold = max(_SINGULAR_VARIANCE, 3 * self._first_variance)
        self.near_singular = not self.problem.ridge and variance > threshold
