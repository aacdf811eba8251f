"""A population ready to be projected. Every array of numbers or rates is cells by draws."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Protocol, TypeAlias

import numpy as np
from scipy import sparse

from abundia.numerics.backend import Array, Indices, group_sums
from abundia.numerics.links import LOG, Link
from abundia.process.cycle import Cycle
from abundia.process.density import DensityEffect, relative_density
from abundia.process.parameters.random_effects import stretched
from abundia.process.states import StateGrid
from abundia.process.steps.recruitment import RECRUITMENT_FACTOR
from abundia.process.year import SURVIVAL
from abundia.results.verdict import Check

# On any link, this is as good as infinite, and its exponential is still far from overflow.
EXTREME = 40.0

Correlate: TypeAlias = Callable[[str, int, int, Array], Array]
"""Given a rate's key, the year and the position of a yearly effect, it correlates that effect's normals."""

# A smooth change goes on for this many years, and the rate then stays. Over decades it would pass all bounds.
YEARS_OF_CHANGE = 3


@dataclass(frozen=True)
class YearEffect:
    """A yearly effect: next = persistence × last + step. Arrays are series by draws.

    The step is sd × a standard normal, plus step_persistence × the step before.
    """

    series: Indices
    """Of each row of the rate."""
    sd: Array
    persistence: Array | float = 0.0
    last: Array | float = 0.0
    stationary: bool = True
    """False for a random walk, which has no mean to return to."""
    step_persistence: float = 0.0
    last_step: Array | float = 0.0
    abrupt: bool = False


@dataclass(frozen=True)
class ProjectedRate:
    """A rate in the years to come, on its link's scale: level + design × coefficients + yearly effects."""

    link: Link
    level: Array
    year_effects: tuple[YearEffect, ...] = ()
    design: Callable[[int], Array] | None = None
    """So many years ahead: a matrix for each past year that it may be like, or one if they are all alike."""
    coefficients: Array | None = None

    def years(
        self,
        first: int,
        rng: np.random.Generator | None,
        analogues: Indices,
        correlate: Callable[[int, int, Array], Array] | None = None,
    ) -> Iterator[Array]:
        """The rate in each year from `first` years ahead. Without `rng`, every year is an average one.

        `analogues` is years by draws: the past year whose covariates each one takes.
        """
        values = [np.zeros_like(effect.sd) + effect.last for effect in self.year_effects]
        variances = [np.zeros_like(effect.sd) for effect in self.year_effects]
        steps = [effect.last_step for effect in self.year_effects]
        for ahead, analogue in enumerate(analogues, first):
            eta = self.level
            for i, effect in enumerate(self.year_effects):
                steps[i] = effect.step_persistence * steps[i]
                if rng is not None:
                    normals: Array = rng.standard_normal(effect.sd.shape)
                    if correlate:
                        normals = correlate(ahead - first, i, normals)
                    steps[i] = steps[i] + effect.sd * (stretched(normals) if effect.abrupt else normals)
                elif self.link == LOG and effect.stationary:
                    # The median of a lognormal is below its mean, and would bias growth down.
                    variances[i] = effect.persistence**2 * variances[i] + effect.sd**2
                if not (effect.step_persistence and ahead > YEARS_OF_CHANGE):
                    values[i] = effect.persistence * values[i] + steps[i]
                eta = eta + (values[i] + variances[i] / 2)[effect.series]
            yield self._rate(eta, ahead, None if rng is None else analogue)

    def _rate(self, eta: Array, ahead: int, analogue: Indices | None) -> Array:
        def natural(value: Array) -> Array:
            return self.link.natural(np.clip(value, -EXTREME, EXTREME))

        if self.design is None or self.coefficients is None:
            return natural(eta)
        designs = self.design(ahead)
        if analogue is None or len(designs) == 1:
            rates = (natural(eta + design @ self.coefficients) for design in designs)
            return sum(rates, next(rates)) / len(designs)
        fixed = np.empty((designs.shape[1], len(analogue)))
        for year, design in enumerate(designs):
            fixed[:, analogue == year] = design @ self.coefficients[:, analogue == year]
        return natural(eta + fixed)


@dataclass(frozen=True)
class TerminalYear:
    """The last year of the data, which no scenario can change."""

    taken: Mapping[str, Array]
    """By harvest or removal step."""
    rates: Mapping[str, Array]
    """Those of the steps within the year, by their keys in `Year.rates`."""


@dataclass(frozen=True)
class YearRates:
    """One future year's rates, before any scenario changes them."""

    hazards: Mapping[str, Array]
    """By harvest or removal step, at an effort of 1."""
    rates: Mapping[str, Array]
    """By their keys in `Year.rates`."""


@dataclass(frozen=True)
class DensityDependence:
    reference_numbers: Array
    """For each area."""
    on_hazards: Mapping[str, DensityEffect]
    on_rates: Mapping[str, DensityEffect]


@dataclass(frozen=True)
class Capacity:
    """A stated carrying capacity. Arrays are areas by draws."""

    onset: Array
    """The number of animals above which recruitment falls."""
    slope: Array
    """The share of recruitment that each further animal costs."""

    def recruitment_factor(self, totals: Array) -> Array:
        return np.clip(1 - self.slope * (totals - self.onset), 0, 1)


@dataclass(frozen=True)
class Stock:
    cycle: Cycle
    numbers: Array
    """At the start of the last year."""
    terminal: TerminalYear | None
    hazards: Mapping[str, ProjectedRate]
    """By harvest or removal step, at an effort of 1."""
    effort: Mapping[str, Array]
    """By the same steps: each cell's effort in the last year, as one column."""
    rates: Mapping[str, ProjectedRate]
    """By their keys in `Year.rates`."""
    constants: Mapping[str, Array]
    """The same, for parameters that do not vary by year."""
    past_years: int = 1
    density: DensityDependence | None = None
    expected_numbers: bool = False
    """Whether `numbers` are expected values, about which the real ones scatter."""
    capacity: Capacity | None = None

    @cached_property
    def area_sums(self) -> sparse.csr_array:
        """Areas by cells."""
        return group_sums(self.grid.area_index)

    @property
    def grid(self) -> StateGrid:
        return self.cycle.grid

    @property
    def count(self) -> int:
        return self.numbers.shape[1]

    def at_density(self, baseline: YearRates, numbers: Array) -> YearRates:
        """A year's rates, given the numbers at its start."""
        if self.capacity:
            factor = self.capacity.recruitment_factor(self.area_sums @ numbers)[self.grid.area_index]
            baseline = YearRates(baseline.hazards, {**baseline.rates, RECRUITMENT_FACTOR: factor})
        if self.density is None:
            return baseline
        density = relative_density(self.grid, numbers, self.density.reference_numbers)

        def adjusted(rates: Mapping[str, Array], effects: Mapping[str, DensityEffect]) -> dict[str, Array]:
            return {
                key: effects[key].on_rate(rate, density) if key in effects else rate
                for key, rate in rates.items()
            }

        return YearRates(
            adjusted(baseline.hazards, self.density.on_hazards),
            adjusted(baseline.rates, self.density.on_rates),
        )

    def future(
        self, years: int, rng: np.random.Generator | None, correlate: Correlate | None = None
    ) -> Iterator[YearRates]:
        """The rates of the last year, and then of so many more."""
        known = self.terminal.rates if self.terminal else {}
        elapsed = int(self.terminal is not None)
        # Each rate has a stream of its own, so that a longer projection begins as a shorter one does.
        n_streams = 1 + len(self.rates) + len(self.hazards)
        analogue_stream, *streams = rng.spawn(n_streams) if rng else [None] * n_streams
        analogues = np.zeros((years + 2, self.count), dtype=np.intp)
        if analogue_stream and self.past_years > 1:
            analogues = analogue_stream.integers(self.past_years, size=analogues.shape)

        def correlated(key: str, first_row: int, year: int, effect: int, normals: Array) -> Array:
            """Years are counted as this method yields them, so that a year's rates share their number."""
            return correlate(key, first_row + year, effect, normals) if correlate else normals

        rates = {}
        for (key, rate), stream in zip(self.rates.items(), streams, strict=False):
            first = elapsed if key == SURVIVAL or key in known else 1
            rates[key] = rate.years(
                first, stream, analogues[first:], partial(correlated, key, int(key in known))
            )
        hazards = {
            step: rate.years(elapsed, stream, analogues[elapsed:], partial(correlated, step, elapsed))
            for (step, rate), stream in zip(self.hazards.items(), streams[len(rates) :], strict=True)
        }
        if self.terminal:
            closing = {key: next(series) for key, series in rates.items() if key not in known}
            yield YearRates({}, {**self.constants, **known, **closing})
        for _ in range(years + 1 - elapsed):
            yield YearRates(
                {step: next(series) for step, series in hazards.items()},
                {**self.constants, **{key: next(series) for key, series in rates.items()}},
            )


@dataclass(frozen=True)
class History:
    """What the fitted years held, at the best estimates."""

    abundance: Array
    """Years by areas."""
    fewest_males: float
    """The lowest males per breeding female that was followed by recruits. Infinite without two sexes."""
    most_effort: Mapping[str, float]
    """By step, on the scale of `Stock.effort`."""


class StockSource(Protocol):
    """Where stocks come from: a fitted model, or stated rates."""

    @property
    def area(self) -> str:
        """The name of a separately fitted area, or ""."""

    @property
    def year(self) -> int: ...

    @property
    def managed(self) -> list[str]:
        """The steps that a scenario sets unless it names others."""

    @property
    def notes(self) -> list[str]: ...

    @property
    def checks(self) -> list[Check]: ...

    @property
    def history(self) -> "History | None":
        """None unless the population was fitted."""

    def stock(self, count: int, rng: np.random.Generator | None) -> Stock:
        """Without `rng`, every draw has the best estimates."""
