"""The mode of the latent values at given outer ones, by damped Newton steps."""

import math
from dataclasses import dataclass, field

import numpy as np

from abundia.numerics.autodiff.chain_rule import Joint, JointPoint
from abundia.numerics.backend import Array, Indices
from abundia.numerics.riccati.factor import Factor, Hessian

MAX_STEP = 3.0
EXACT = 1e-17
_ITERATIONS = 200
_DAMPINGS = np.logspace(0, 9, 10)


@dataclass(frozen=True)
class Effort:
    """How hard to search. A trial step of an optimiser needs less than its final point."""

    tolerance: float = EXACT
    """For the Newton decrement, which is twice the gain that another step would make."""
    hessians: float = math.inf
    """Give up rather than compute more than these."""
    iterations: int = _ITERATIONS


class GaveUp(Exception):
    """The search reached the limit of its `Effort`."""


@dataclass
class _UpdatedFactor:
    """A factor from an earlier point, corrected by the BFGS update for each step since."""

    factor: Factor
    updates: list[tuple[Array, Array, float]] = field(default_factory=list)

    def update(self, step: Array, change: Array) -> None:
        if (curvature := float(step @ change)) > 0:
            self.updates.append((step, change, curvature))

    def solve(self, right: Array) -> Array:
        shares = []
        for step, change, curvature in reversed(self.updates):
            shares.append(step @ right / curvature)
            right = right - shares[-1] * change
        solution = self.factor.solve(right)
        for (step, change, curvature), share in zip(self.updates, reversed(shares), strict=True):
            solution += step * (share - change @ solution / curvature)
        return solution


def find_mode(
    joint: Joint, inner: Indices, start: Array, nearby: Factor | None, effort: Effort
) -> tuple[JointPoint, Factor] | None:
    """The mode and the Hessian's factor there, or None if there is no mode to be found from `start`.

    A factor, at first the `nearby` one, is reused for as long as it converges fast.
    """
    if (point := joint.at(start)) is None:
        return None
    model = _UpdatedFactor(nearby) if nearby else None
    last_decrement, stale, exact, hessians = math.inf, True, None, 0
    for _ in range(effort.iterations if len(inner) else 0):
        if model is None:
            if (hessians := hessians + 1) > effort.hessians:
                raise GaveUp
            hessian, stale = joint.hessian(point), False
            exact = hessian.factor()
            if (factor := exact or _damped_factor(hessian)) is None:
                return None
            model = _UpdatedFactor(factor)
        gradient = point.gradient[inner]
        step = -model.solve(gradient)
        decrement = -float(gradient @ step)
        # With counts in the millions, rounding error keeps the decrement from reaching the tolerance.
        stalled = not stale and 1e-9 > decrement > last_decrement / 2
        if decrement < effort.tolerance or stalled:
            break
        accepted = None
        if not stale or decrement < last_decrement / 3:
            accepted = _line_search(joint, inner, point, step, decrement, max_trials=1 if stale else 40)
        if accepted:
            model.update((accepted.unknowns - point.unknowns)[inner], accepted.gradient[inner] - gradient)
            point, last_decrement, stale, exact = accepted, decrement, True, None
        elif stale:
            model = None
        else:
            return None
    else:
        if len(inner):
            return None
    factor = exact or joint.hessian(point).factor()
    return (point, factor) if factor else None


def _line_search(
    joint: Joint, inner: Indices, point: JointPoint, step: Array, decrement: float, *, max_trials: int
) -> JointPoint | None:
    length = min(1.0, MAX_STEP / np.abs(step).max())
    for _ in range(max_trials):
        unknowns = point.unknowns.copy()
        unknowns[inner] += length * step
        trial = joint.at(unknowns)
        # A decrease below 1e-5 is lost in the objective's rounding, so such a step is accepted untested.
        if trial and (trial.value <= point.value - 1e-4 * length * decrement or decrement < 1e-5):
            return trial
        length /= 2
    return None


def _damped_factor(hessian: Hessian) -> Factor | None:
    if not np.isfinite(hessian.entries).all():
        return None
    return next(filter(None, (hessian.factor(damping, 1e-3 * damping) for damping in _DAMPINGS)), None)
