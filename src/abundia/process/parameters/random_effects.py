"""Random effects: independent, a random walk, drift, smooth or AR(1), made from standard normal innovations.

Drift is a random walk plus a straight line of unknown slope. Harvest counts can show sudden changes in a
rate, but hardly a slow one, so the slope's SD is set rather than estimated.

A smooth effect is a walk whose steps persist, so a change under way is expected to go on, and to fade.

An abrupt effect stretches each innovation z to z √(1 + z²/4). Small changes stay as they are, and large ones
have exponential tails: one in 370 is beyond 5.4 SDs where a normal one is beyond 3. With tails any heavier,
an odd year could be put down to one effect or another but not shared, and the fit would have several modes.
"""

from dataclasses import dataclass

import numpy as np

from abundia.config.formula import RandomTerm
from abundia.numerics.autodiff.expressions import once, recursion
from abundia.numerics.backend import Indices, Value, constant, stack, take
from abundia.numerics.links import CORRELATION, LOG
from abundia.process.parameters.design import TIED_AGE, Places
from abundia.process.parameters.priors import Prior, half_normal, normal_on
from abundia.process.parameters.vector import Group, Parameters, Unknown

# A steady change of up to 6% a year is possible, but in a long series it adds up to no more than in 30 years.
_TREND_SD, _TREND_YEARS = 0.03, 30
# The scale of the half-normal prior on the SD of an effect that is meant to change slowly.
_SLOW, _SLOW_SD_SCALE = ("drift", "smooth"), 0.1
_STEP_PERSISTENCE = 0.9
_TAIL_WEIGHT = 0.25


def stretched(innovations: Value) -> Value:
    """Standard normal values, as those of an abrupt effect."""
    return innovations * (1 + _TAIL_WEIGHT * innovations**2) ** 0.5


@dataclass(frozen=True)
class EffectPriors:
    """The default priors of a rate's random effects."""

    sd_scale: float = 0.5
    correlation: Prior = normal_on(CORRELATION, 0.0, 1.5)  # noqa: RUF009 - it is frozen
    smooth_sd: Prior | None = None

    def of_sd(self, term: RandomTerm) -> Prior:
        if term.process == "smooth" and self.smooth_sd:
            return self.smooth_sd
        return half_normal(_SLOW_SD_SCALE if term.process in _SLOW else self.sd_scale)


USUAL_PRIORS = EffectPriors()


@dataclass(frozen=True)
class Slopes:
    """The straight part of drift: a standard normal for each series, and the SD of the yearly change."""

    innovations: Indices
    sd: Group

    def values(self, theta: Value) -> Value:
        return take(theta, self.innovations) * self.sd.natural(theta)


@dataclass(frozen=True)
class RandomEffect:
    """Effects laid out as positions (the years or ages that a series runs along) by series."""

    term: RandomTerm
    along: str
    """The factor that gives the position, or "" if there is only one."""
    innovations: Indices
    """Positions by series. A random walk has none for its first position."""
    position: Indices
    series: Indices
    """Of each place."""
    sd: Group
    sd_of_series: Indices
    correlation: Group | None
    slopes: Slopes | None

    @property
    def yearly(self) -> bool:
        return self.along == "year"

    @property
    def of_place(self) -> Indices:
        """Each place's row in `values`."""
        return self.position * self.innovations.shape[1] + self.series

    @property
    def step_persistence(self) -> float:
        """The share of each step of a walk that is repeated in the next."""
        return _STEP_PERSISTENCE if self.term.process == "smooth" else 0.0

    def sds(self, theta: Value) -> Value:
        """The SD of each series."""
        return take(self.sd.natural(theta), self.sd_of_series)

    def values(self, theta: Value) -> Value:
        return once(id(self), theta, self._values)

    def _values(self, theta: Value) -> Value:
        count, width = self.innovations.shape
        sd, series = self.sds(theta), np.tile(np.arange(width), count)
        innovations = take(theta, self.innovations.ravel())
        if self.term.abrupt:
            innovations = stretched(innovations)
        steps = innovations * take(sd, series)
        if self.correlation:
            if count == 1:
                return steps
            rho = take(self.correlation.natural(theta), np.zeros(len(series) - width, dtype=np.intp))
            return recursion(stack([steps[:width, :], (1 - rho**2) ** 0.5 * steps[width:, :]]), rho, width)
        if not self.term.walks:
            return steps
        # The walk starts at minus its mean, so that the baseline stays the typical value. For an abrupt walk
        # that is the mean before stretching, which keeps the sum linear.
        mean = sd * self._mean_of_standard_walk(theta)
        if self.step_persistence:
            steps = recursion(
                steps, constant(np.full(len(series) - width, self.step_persistence), theta), width
            )
        if self.slopes:
            slopes = self.slopes.values(theta)
            steps, mean = steps + take(slopes, series), mean + slopes * (count / 2)
        return recursion(stack([-mean, steps]), constant(np.ones(len(series)), theta), width)

    def _mean_of_standard_walk(self, theta: Value) -> Value:
        """Each innovation counts in every position after it. The sum runs back from the last."""
        count, width = self.innovations.shape
        backwards = self.innovations[::-1].ravel()
        weights = (self.step_persistence ** np.arange(count)).cumsum().cumsum()
        ratios = constant(np.repeat(weights[:-1] / weights[1:], width), theta)
        sums = recursion(take(theta, backwards), ratios, width, unknowns=backwards)
        return sums[(count - 1) * width :, :] * (weights[-1] / (count + 1))


def declare_random(
    term: RandomTerm, places: Places, parameters: Parameters, *, rate: str, alias: str, priors: EffectPriors
) -> RandomEffect:
    along = "year" if "year" in term.groups else "age" if term.process != "independent" else ""
    if along and along not in term.groups:
        raise ValueError(f"{term.process}() runs along year or age. Write {term.process}(1 | year).")
    if term.process in _SLOW and along != "year":
        raise ValueError(f"{term.process}() runs along year. Write {term.process}(1 | year).")
    others = [name for name in (*term.groups, *term.by) if name != along]
    position, positions = places.levels([along] if along else [])
    series, labels = places.levels(others)
    if len(positions) * len(labels) < 2:
        raise ValueError(f"({':'.join(term.groups)}) has only one level, so it cannot be random. Remove it.")
    by, by_labels = places.levels(term.by)
    firsts = np.unique(series, return_index=True)[1]
    # A prior on the SD among ages applies whether or not the oldest are tied.
    groups = ":".join("age" if name == TIED_AGE else name for name in term.groups)
    label = groups if term.process == "independent" else f"{term.process} {groups}"
    sd = parameters.declare(
        f"{rate}_sd",
        LOG,
        priors.of_sd(term),
        "top",
        levels=[(label, *levels) for levels in by_labels],
        alias=f"{alias}_sd",
        kind="random_effect_sd",
    )
    correlation = None
    if term.process == "ar1":
        correlation = parameters.declare(
            f"{rate}_correlation", CORRELATION, priors.correlation, "top", levels=[(label,)]
        )
    count = len(positions) - term.walks
    unknown = f"{rate}'s effects of {label}"
    indices = parameters.add(
        [Unknown(unknown, "random", shared="area" not in others) for _ in range(count * len(labels))]
    )
    slopes = None
    if term.process == "drift":
        trend_sd = parameters.declare(
            f"{rate}_trend_sd",
            LOG,
            None,
            "top",
            levels=[(label,)],
            alias=f"{alias}_trend_sd",
            kind="random_effect_sd",
            default_value=_TREND_SD * min(_TREND_YEARS / len(positions), 1),
        )
        unknowns = [Unknown(unknown, "random", shared="area" not in others) for _ in labels]
        slopes = Slopes(parameters.add(unknowns), trend_sd)
    innovations = indices.reshape(count, len(labels))
    return RandomEffect(term, along, innovations, position, series, sd, by[firsts], correlation, slopes)
