"""Checks that each data set agrees with what the others predict for it.

A fit is pulled toward its data, so its residuals understate a conflict. Each data set is therefore pooled
into a level and a change over time, and these are compared with a fit that has not seen it.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse, special

from abundia.errors import FitError
from abundia.inference.anchors import information
from abundia.inference.omission import free_scales, keeping, refit_with_sds_held
from abundia.inference.optimum import Optimum
from abundia.numerics.backend import TINY, Array
from abundia.observation.base import Observation
from abundia.observation.distributions import Binomial, Distribution, LogNormal, Multinomial
from abundia.observation.harvest import Harvest
from abundia.process.trajectory import Trajectory
from abundia.results.verdict import Check, change

# The chance of a false alarm among all of a fit's comparisons.
ALPHA = 0.02
# A data set is refitted only if a linear approximation puts it above this share of the critical z.
_SCREEN = 0.7
# As a share of the sampling variance.
_MIN_RESIDUAL_VARIANCE = 0.005
_STEP = 1e-5
_VALUES_AT_ONCE = 600_000


@dataclass(frozen=True)
class Contrast:
    """Observed less expected on the log scale, for some rows of a data set, less the same for others."""

    observation: Observation
    field: str
    rows: Array
    """Each row's weight."""
    earlier: Array | None = None
    """The weights of the rows to subtract, for a change over time."""

    def of(self, distribution: Distribution) -> tuple[Array, Array]:
        """Its value and its sampling variance, for each column of the distribution."""
        value, variance = _pooled(distribution, self.rows)
        if self.earlier is None:
            return value, variance
        before, its_variance = _pooled(distribution, self.earlier)
        return value - before, variance + its_variance


def conflicts(optimum: Optimum) -> Iterator[Check]:
    model = optimum.model
    contrasts = list(_contrasts(optimum))
    if not contrasts or model.estimator.by_cohort:
        return
    critical_z = -special.ndtri(ALPHA / (2 * len(contrasts)))
    values, sampling, fitted = _evaluate(optimum, contrasts)
    # A residual's variance is the sampling variance less the variance of the fitted value.
    approximate = np.abs(values) / np.sqrt(np.maximum(sampling - fitted, _MIN_RESIDUAL_VARIANCE * sampling))
    suspects = [
        contrast for contrast, z in zip(contrasts, approximate, strict=True) if z > _SCREEN * critical_z
    ]
    findings, changing = [], "vulnerability" if optimum.model.harvests else "a rate"
    for observation in dict.fromkeys(contrast.observation for contrast in suspects):
        if (without := _fit_without(optimum, observation)) is None:
            message = (
                f"The {observation.name} data may conflict with the others, but the refit without them "
                "failed, so that could not be tested. Fit again without them, and compare the estimates."
            )
            findings.append(Check("conflict", "caution", message))
            continue
        its_contrasts = [contrast for contrast in contrasts if contrast.observation is observation]
        values, sampling, predicted = _evaluate(without, its_contrasts)
        z = np.nan_to_num(np.abs(values) / np.sqrt(sampling + predicted))
        if z.max() > critical_z:
            findings.append(_conflict_check(its_contrasts[z.argmax()], values[z.argmax()], changing))
    yield from findings or [Check("conflict", "ok", "Each data set agrees with what the others predict.")]


def _contrasts(optimum: Optimum) -> Iterator[Contrast]:
    fitted = [observation for observation in optimum.model.observations if observation.fitted]
    for observation in fitted:
        # Without any count of animals the others would predict nothing.
        others_count = any(other.absolute for other in fitted if other is not observation)
        if isinstance(observation, Harvest) or observation.removes or not others_count:
            continue
        with np.errstate(all="ignore"):
            distributions = observation.parts(optimum.trajectory, observation.columns_of_data)
        for field, distribution in distributions.items():
            positions = observation.observed_in(optimum.model.grid)
            weights = observation.weights[field] * (positions >= 0)
            # The fates of a multinomial add up to its trials, so all of them together say nothing.
            if not weights.any() or (isinstance(distribution, Multinomial) and (positions >= 0).all()):
                continue
            # An index fits any level, by its scale.
            if not free_scales(optimum.model, observation):
                yield Contrast(observation, field, weights)
            years = np.unique(positions[weights > 0])
            if len(years) > 1:
                late = positions >= years[len(years) // 2]
                yield Contrast(observation, field, weights * late, weights * ~late)


def _pooled(distribution: Distribution, weights: Array) -> tuple[Array, Array]:
    """Observed less expected over the weighted rows, on the log or logit scale, and its variance."""
    observed, expected, precision = distribution.observed, distribution.expected(), information(distribution)
    if isinstance(distribution, LogNormal):
        total, offset = weights @ precision, distribution.offset or TINY
        return weights @ (precision * np.log((observed + offset) / (expected + offset))) / total, 1 / total
    count, mean = weights @ observed + 0.5, weights @ expected + 0.5
    # A count's variance is taken half-way between what was seen and what was expected.
    variance = mean / (weights @ precision + 0.5) / np.sqrt(count * mean)
    if not isinstance(distribution, Binomial):
        return np.log(count / mean), variance
    trials = weights @ distribution.trials + 1
    return special.logit(count / trials) - special.logit(mean / trials), variance


def _evaluate(optimum: Optimum, contrasts: Sequence[Contrast]) -> tuple[Array, Array, Array]:
    """Each contrast's value, its sampling variance, and the variance of what the fit expects."""
    model, mode = optimum.model, optimum.solution.unknowns[:, None]

    def evaluate_at(trajectory: Trajectory) -> Array:
        observations = dict.fromkeys(contrast.observation for contrast in contrasts)
        distributions = {
            observation: observation.parts(trajectory, observation.columns_of_data)
            for observation in observations
        }
        return np.array(
            [contrast.of(distributions[contrast.observation][contrast.field]) for contrast in contrasts]
        )

    batch_size = max(_VALUES_AT_ONCE // (model.grid.size * len(model.grid.years)), 1)
    with np.errstate(all="ignore"):
        values, sampling = evaluate_at(optimum.trajectory).transpose(1, 0, 2)
        perturbed = [
            evaluate_at(
                model.trajectory(mode + _STEP * np.eye(len(mode), min(batch_size, len(mode) - first), -first))
            )[:, 0]
            for first in range(0, len(mode), batch_size)
        ]
        jacobian = sparse.csr_array(np.nan_to_num((np.hstack(perturbed) - values) / _STEP))
    return values[:, 0], sampling[:, 0], optimum.solution.variances(jacobian)


def _fit_without(optimum: Optimum, omitted: Observation) -> Optimum | None:
    model = keeping(optimum.model, lambda observation: observation is not omitted)
    try:
        # Only its own rows measure the scatter of an index, and a stock has several to refit.
        return refit_with_sds_held(optimum, model) if free_scales(model, omitted) else optimum.refit(model)
    except FitError:
        return None


def _conflict_check(contrast: Contrast, value: float, changing: str) -> Check:
    """`changing` is what may have changed more than the model allows."""
    observation = contrast.observation
    name = f'{observation.name} ("{contrast.field}")' if len(observation.weights) > 1 else observation.name
    size = change(float(np.exp(np.clip(value, -10, 10))))
    if contrast.earlier is None:
        finding = f"lie {'above' if value > 0 else 'below'} what the other data predict for them ({size})"
    else:
        since = int(observation.rows.year[contrast.rows > 0].min())
        direction = "rise" if value > 0 else "fall"
        finding = f"{direction} from {since} on, compared with what the other data predict ({size})"
    return Check(
        "conflict",
        "caution",
        f"The {name} data {finding}, by more than chance explains. One data set or prior is biased, or "
        f"{changing} has changed more than the model allows. Fit without each in turn to see how much it "
        "matters, and correct or drop the one that you trust least.",
        areas.pop() if len(areas := set(observation.rows.area)) == 1 else "",
    )
