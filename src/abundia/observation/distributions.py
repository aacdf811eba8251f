"""How observations scatter about what the model expects.

Each field is a column with a row per observation: symbols while fitting, arrays of one column otherwise.
"""

from dataclasses import dataclass
from typing import Any, Literal, Protocol

import numpy as np
from scipy import special

from abundia.numerics.backend import (
    HALF_LOG_2PI,
    TINY,
    Array,
    Value,
    exp,
    log,
    log1p,
    log_rising_ratio,
    maximum,
)

STUDENT_DF = 4
_ROBUST_FLOOR = 0.01
# A lower bound is broken by a unit of penalty at this many animals plus this share of the count.
_BOUND_SLACK = 0.25, 0.005


class Distribution(Protocol):
    @property
    def observed(self) -> Value: ...

    def terms(self) -> list[Value]:
        """Columns that add up to the log density, but for `constant`."""

    def constant(self) -> Array:
        """The part of the log density that only the data enter."""

    def expected(self) -> Array: ...

    def draw(self, rng: np.random.Generator) -> Array: ...

    def tails(self) -> tuple[Array, Array]:
        """The chance of a value below the observed one, and of one above it."""


@dataclass(frozen=True)
class Binomial:
    observed: Value
    trials: Value
    chance: Value

    def terms(self) -> list[Value]:
        misses = self.trials - self.observed
        return [self.observed * log(self.chance + TINY) + misses * log(1 - self.chance + TINY)]

    def constant(self) -> Array:
        return log_choose(self.trials, self.observed)

    def expected(self) -> Array:
        return self.trials * self.chance

    def draw(self, rng: np.random.Generator) -> Array:
        return rng.binomial(np.round(self.trials).astype(np.int64), np.clip(self.chance, 0, 1)) * 1.0

    def tails(self) -> tuple[Array, Array]:
        hits, misses, chance = self.observed, self.trials - self.observed, np.clip(self.chance, 0, 1)
        below = special.betainc(misses + 1, np.maximum(hits, TINY), 1 - chance) * (hits > 0)
        above = special.betainc(hits + 1, np.maximum(misses, TINY), chance) * (misses > 0)
        return below, above


@dataclass(frozen=True)
class OverdispersedBinomial(Binomial):
    """The odds of a hit vary from one sample to the next, with about this CV.

    The density is Efron's double binomial, in which the sample counts as a smaller one. It is close to
    the beta-binomial, whose log-gammas would make a fit several times slower.
    """

    cv: Value

    def terms(self) -> list[Value]:
        (binomial,), share = super().terms(), self._effective_share()
        (best,) = Binomial(self.observed, self.trials, self.observed / (self.trials + TINY)).terms()
        return [share * (binomial - best), best + log(share) / 2]

    def draw(self, rng: np.random.Generator) -> Array:
        chance = np.clip(self.chance, TINY, 1 - TINY)
        varied = rng.beta(1 / (self.cv**2 * (1 - chance)), 1 / (self.cv**2 * chance))
        return Binomial(self.observed, self.trials, varied).draw(rng)

    def tails(self) -> tuple[Array, Array]:
        share, chance = self._effective_share(), np.clip(self.chance, 0, 1)
        hits, misses = self.observed, self.trials - self.observed
        below = special.betainc(share * (misses + 0.5) + 0.5, share * (hits - 0.5) + 0.5 + TINY, 1 - chance)
        above = special.betainc(share * (hits + 0.5) + 0.5, share * (misses - 0.5) + 0.5 + TINY, chance)
        return below * (hits > 0), above * (misses > 0)

    def _effective_share(self) -> Value:
        """The binomial variance over the whole variance."""
        seen = (self.observed + 0.5) / (self.trials + 1)
        return 1 / (1 + self.trials * seen * (1 - seen) * self.cv**2)


@dataclass(frozen=True)
class Multinomial(Binomial):
    """Rows with the same `group` are all the fates of its `trials` animals."""

    group: Any

    def terms(self) -> list[Value]:
        return [self.observed * log(self.chance + TINY)]

    def constant(self) -> Array:
        fates = np.bincount(self.group)[self.group, None]
        return special.gammaln(self.trials + 1) / fates - special.gammaln(self.observed + 1)

    def draw(self, rng: np.random.Generator) -> Array:
        drawn = np.zeros_like(self.chance)
        for group in np.unique(self.group):
            rows = np.flatnonzero(self.group == group)
            chance = self.chance[rows, 0].clip(0)
            drawn[rows, 0] = rng.multinomial(round(self.trials[rows[0], 0]), chance / chance.sum())
        return drawn


@dataclass(frozen=True)
class Counts:
    """Poisson, or with a `size` negative binomial, whose variance is mean + mean² / size."""

    observed: Value
    mean: Value
    size: Value | None = None

    def terms(self) -> list[Value]:
        # Measured from the observed count, or counts in the millions would lose it to rounding error.
        count = self.observed
        fit = count * log((self.mean + TINY) * (1 / (count + 1)))
        if self.size is None:
            return [fit - (self.mean - count)]
        spread = (count + self.size) * log1p(self.mean / self.size)
        return [fit - spread + count, log_rising_ratio(count, self.size)]

    def constant(self) -> Array:
        count = self.observed
        return count * np.log1p(count) - count - special.gammaln(count + 1)

    def expected(self) -> Array:
        return self.mean

    def draw(self, rng: np.random.Generator) -> Array:
        size = None if self.size is None else np.broadcast_to(self.size, self.mean.shape)
        mean = self.mean if size is None else self.mean * rng.gamma(size, 1 / size)
        return np.asarray(rng.poisson(np.minimum(mean, 1e15)), dtype=float)

    def tails(self) -> tuple[Array, Array]:
        count, some = self.observed, np.maximum(self.observed, TINY)
        if self.size is None:
            return special.gammaincc(some, self.mean) * (count > 0), special.gammainc(count + 1, self.mean)
        share = self.mean / (self.mean + self.size)
        return special.betaincc(some, self.size, share) * (count > 0), special.betainc(
            count + 1, self.size, share
        )


@dataclass(frozen=True)
class LogNormal:
    """The density is that of the observation's log, which scatters about the log of `median`."""

    observed: Value
    median: Value
    sigma: Value
    errors: Literal["normal", "robust", "student"] = "normal"
    offset: float = 0.0
    """Added to the observation and to the median, so that a zero has a log."""

    def terms(self) -> list[Value]:
        squared = self._z() ** 2
        if self.errors == "student":
            return [-(STUDENT_DF + 1) / 2 * log1p(squared / STUDENT_DF) - log(self.sigma)]
        fit = log(exp(-squared / 2) + _ROBUST_FLOOR) if self.errors == "robust" else -squared / 2
        return [fit - log(self.sigma)]

    def constant(self) -> Array:
        student = -special.betaln(STUDENT_DF / 2, 0.5) - np.log(STUDENT_DF) / 2
        return np.full_like(self.observed, student if self.errors == "student" else -HALF_LOG_2PI)

    def expected(self) -> Array:
        return self.median

    def draw(self, rng: np.random.Generator) -> Array:
        shape = self.median.shape
        z = rng.standard_t(STUDENT_DF, shape) if self.errors == "student" else rng.standard_normal(shape)
        return np.maximum((self.median + TINY + self.offset) * np.exp(self.sigma * z) - self.offset, 0)

    def tails(self) -> tuple[Array, Array]:
        z = self._z()
        if self.errors == "student":
            return special.stdtr(STUDENT_DF, z), special.stdtr(STUDENT_DF, -z)
        return special.ndtr(z), special.ndtr(-z)

    def _z(self) -> Value:
        offset = self.offset or TINY
        return (log(self.observed + offset) - log(self.median + offset)) / self.sigma


class LogitNormal(LogNormal):
    """The same on the logit scale, for an estimate of a probability."""

    def draw(self, rng: np.random.Generator) -> Array:
        odds = LogNormal(self.observed, self.median / (1 - self.median + TINY), self.sigma, self.errors).draw(
            rng
        )
        return np.clip(odds / (1 + odds), 1e-12, 1 - 1e-12)

    def _z(self) -> Value:
        observed, median = (log(p + TINY) - log(1 - p + TINY) for p in (self.observed, self.median))
        return (observed - median) / self.sigma


@dataclass(frozen=True)
class Normal:
    observed: Value
    mean: Value
    sigma: Value

    def terms(self) -> list[Value]:
        return [-(((self.observed - self.mean) / self.sigma) ** 2) / 2 - log(self.sigma)]

    def constant(self) -> Array:
        return np.full_like(self.observed, -HALF_LOG_2PI)

    def expected(self) -> Array:
        return self.mean

    def draw(self, rng: np.random.Generator) -> Array:
        return self.mean + self.sigma * rng.standard_normal(self.mean.shape)

    def tails(self) -> tuple[Array, Array]:
        z = (self.observed - self.mean) / self.sigma
        return special.ndtr(z), special.ndtr(-z)


@dataclass(frozen=True)
class LowerBound:
    """The observation is at most `number`. Beyond that it is penalised, smoothly enough to be optimised."""

    observed: Value
    number: Value

    def terms(self) -> list[Value]:
        return [-(maximum(self._excess(), 0) ** 4)]

    def constant(self) -> Array:
        return np.zeros_like(self.observed)

    def expected(self) -> Array:
        return self.number

    def draw(self, rng: np.random.Generator) -> Array:
        return np.minimum(self.observed, np.floor(self.number))

    def tails(self) -> tuple[Array, Array]:
        """A bound that holds has a residual of zero."""
        z = np.sqrt(2) * np.maximum(self._excess(), 0) ** 2
        return special.ndtr(z), special.ndtr(-z)

    def _excess(self) -> Value:
        return (self.observed - self.number) / (_BOUND_SLACK[0] + _BOUND_SLACK[1] * self.observed)


@dataclass(frozen=True)
class CensoredPoisson:
    """A Poisson count that is known only to be at least the observed one, which is at most `most`."""

    observed: Value
    mean: Value
    most: int

    def terms(self) -> list[Value]:
        return [log(maximum(self._at_least(), 1e-12))]

    def constant(self) -> Array:
        return np.zeros_like(self.observed)

    def expected(self) -> Array:
        return np.maximum(self.mean, self.observed)

    def draw(self, rng: np.random.Generator) -> Array:
        return np.minimum(self.observed, rng.poisson(self.mean))

    def tails(self) -> tuple[Array, Array]:
        """Only a limit that is too high counts as a misfit."""
        above = np.minimum(self._at_least(), 0.5)
        return 1 - above, above

    def _at_least(self) -> Value:
        chance, mass = 1 + 0 * self.mean, exp(-self.mean)
        for count in range(self.most):
            is_below = maximum(self.observed - count, 0) - maximum(self.observed - count - 1, 0)
            chance, mass = chance - is_below * mass, mass * self.mean / (count + 1)
        return chance


def log_choose(trials: Array, hits: Array) -> Array:
    return special.gammaln(trials + 1) - special.gammaln(hits + 1) - special.gammaln(trials - hits + 1)


def quantile_residuals(distribution: Distribution, rng: np.random.Generator | None = None) -> Array:
    """Standard normal if the model is right. Counts take the middle of their step, or with `rng` a draw."""
    below, above = distribution.tails()
    tied = np.clip(1 - below - above, 0, 1)
    part = 0.5 if rng is None else rng.random(tied.shape)
    low, high = below + part * tied, above + (1 - part) * tied
    return np.where(low < high, 1, -1) * special.ndtri(np.clip(np.minimum(low, high), 1e-300, 0.5))
