"""The age-at-harvest table, with its unaged animals and its totals."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Self

import numpy as np
from scipy import sparse, special

from abundia.config.schema import DataSource
from abundia.errors import listing
from abundia.io.harvest.read import read_harvest
from abundia.io.table import Table
from abundia.numerics.autodiff.expressions import cut
from abundia.numerics.backend import (
    TINY,
    Array,
    Mask,
    Value,
    constant,
    log,
    maximum,
    product,
    softplus,
    stack,
    take,
)
from abundia.numerics.links import LOG
from abundia.observation.age_composition import Tallies, tally
from abundia.observation.ageing_error import AgeingError
from abundia.observation.base import Data, Input, Observation
from abundia.observation.distributions import Counts, Distribution, log_choose
from abundia.observation.effort import relative_effort, stated_effort
from abundia.observation.indexing import ModelContext
from abundia.process.exploitation import Exploitation
from abundia.process.parameters.priors import half_normal
from abundia.process.parameters.vector import Group
from abundia.process.states import StateGrid
from abundia.process.trajectory import Trajectory

_STEEPNESS = 40


@dataclass(frozen=True, kw_only=True, eq=False)
class Harvest(Observation):
    """All the tables of one harvest step. `data["effort"]` has a value for each year, area and sex.

    Each tally is a count about its share of the expected kill. With Poisson counts that is exactly a total
    and the composition of a sample from it. Extra noise is shared by all the tallies of a class, so the
    animals of unknown class are modelled conditionally on those of known class.
    """

    key = "harvest"
    absolute = True
    options = ("step", "totals", "sample")

    step: str
    grid: StateGrid
    tallies: Tallies
    extra_cv: Group | None
    files: str
    """How messages name its tables."""
    effort_is_stated: Mask
    """Years by cells, as are the next two."""
    closed: Mask | None = None
    """Zeros that were read as closed seasons."""
    doubtful: Mask | None = None
    """Zeros that chance does not explain, but that were not read as closed."""
    ageing_error: AgeingError | None = None

    @classmethod
    def read(cls, source: DataSource, base: Path) -> Table:
        return read_harvest(source, base=base, for_fitting=True)

    @classmethod
    def bind_all(cls, inputs: Sequence[Input], context: ModelContext) -> list[Self]:
        steps: dict[str, list[Input]] = {}
        for dataset in inputs:
            steps.setdefault(context.step(dataset, "harvest"), []).append(dataset)
        extra_cv = None
        if context.overdispersed:
            extra_cv = context.parameters.declare(
                "extra_cv", LOG, half_normal(0.5), "top", kind="observation_sd"
            )
        harvests = []
        for step, datasets in steps.items():
            if len({dataset.source.weight for dataset in datasets}) > 1:
                raise context.error(
                    datasets[0], "the tables of one harvest need the same weight. Give them one."
                )
            tables = [(dataset, *context.locate(dataset, repeats=True)) for dataset in datasets]
            tallies, counts = tally(tables, context)
            data = {"count": counts, "share": tallies.spread(counts)[0]}
            hunted = np.ones(len(counts), dtype=bool)
            if (effort := relative_effort(tables, context)) is not None:
                data["effort"] = effort
                hunted = tallies.rows.sum(effort[context.grid.area_sex_of_place]) > 0
                if counts[~hunted].any():
                    year = tallies.rows.year[~hunted][counts[~hunted].argmax()]
                    raise context.error(
                        datasets[0], f"{year} has a harvest but zero effort. Correct one of them."
                    )
            if not counts.any():
                raise datasets[0].table.error(
                    None, None, "every count is zero, so there is nothing to estimate from."
                )
            harvests.append(
                cls(
                    name="harvest" if len(steps) == 1 else f"{step} harvest",
                    rows=tallies.rows,
                    data=data,
                    weights={"count": hunted * datasets[0].source.weight},
                    step=step,
                    grid=context.grid,
                    tallies=tallies,
                    extra_cv=extra_cv,
                    files=listing(dict.fromkeys(dataset.table.name for dataset in datasets)),
                    effort_is_stated=stated_effort(tables, context.grid),
                )
            )
        return harvests

    @property
    def effort_by_cell(self) -> Array:
        """Years by cells, and 1 throughout if no effort is known."""
        grid = self.grid
        effort = self.data.get("effort", np.ones(grid.area_sex_of_place[-1] + 1))
        return effort[grid.area_sex_of_place].reshape(len(grid.years), grid.size)

    def reported(self, trajectory: Trajectory) -> Value:
        """The expected reported kill in each year and cell, by the age that it is read as."""
        kill, reporting = trajectory.kill(self.step), trajectory.rates.reporting
        reported = kill if reporting is None else kill * reporting
        return self.ageing_error.expected(reported, trajectory.theta) if self.ageing_error else reported

    def parts(self, trajectory: Trajectory, data: Data) -> dict[str, Distribution]:
        tallies, count, share = self.tallies, data["count"], data["share"]
        size = self.extra_cv.natural(trajectory.theta) ** -2 if self.extra_cv else None
        by_class = product(self._by_class, self.reported(trajectory))
        mean = product(tallies.classes, by_class)
        if not tallies.exact.all():
            mean = mean * share
        if self._samples.shape[0]:
            scale = product(self._samples, count) / (product(self._samples, mean) + TINY)
            mean = mean * (constant(tallies.sample < 0, mean) + product(self._samples.T, scale))
        if size is None or tallies.exact.all():
            return {"count": Counts(count, mean, size)}

        exact, pooled = np.flatnonzero(tallies.exact), np.flatnonzero(~tallies.exact)
        classified, pooled_classes = tallies.classes[exact].T, tallies.classes[pooled]
        # The gamma noise of each class, updated by the animals known to be in it.
        rate = size + product(classified, take(mean, exact))
        updated = by_class * (size + product(classified, take(count, exact))) / rate
        total = cut(product(pooled_classes, updated)) + TINY
        pooled_mean = take(mean, pooled) * total / (cut(product(pooled_classes, by_class)) + TINY)
        pooled_size = total**2 / (cut(product(pooled_classes, updated * by_class / rate)) + TINY**2)
        order = np.argsort(np.concatenate([exact, pooled]))
        sizes = stack([size * constant(np.ones(len(exact)), mean), pooled_size])
        return {
            "count": Counts(count, take(stack([take(mean, exact), pooled_mean]), order), take(sizes, order))
        }

    def shortfall_penalty(self, trajectory: Trajectory, data: Data) -> Value:
        """For each count of one class: nil up to nine tenths of its animals, and steep at all of them."""
        numbers = self.rows.sum(trajectory.before(self.step))
        taken = take((data["count"] + TINY) / (numbers + TINY**0.5), np.flatnonzero(self.tallies.exact))
        excess = _STEEPNESS * log(taken)
        # This is softplus(excess), in a form that cannot overflow.
        return 2 * (maximum(excess, 0) + softplus(excess - 2 * maximum(excess, 0))) ** 2

    def constant(self, trajectory: Trajectory) -> float:
        """How many animals were classified, and how large a bare sample was, are taken as fixed."""
        count, weight = self.data["count"], self.weights["count"]
        nested = self.tallies.contained @ count
        with_nested = np.maximum(count + nested, TINY)
        split = (
            log_choose(count + nested, count)
            + special.xlogy(count, count / with_nested)
            + special.xlogy(nested, nested / with_nested)
        )
        sizes, weights = self._samples @ count, self._samples @ weight / np.diff(self._samples.indptr)
        sampled = special.xlogy(sizes, sizes) - sizes - special.gammaln(sizes + 1)
        return super().constant(trajectory) - float(weight @ split + weights @ sampled)

    def press(self, exploitation: Exploitation, data: Data) -> Exploitation:
        return exploitation.hunting(self.step, data["effort"]) if "effort" in data else exploitation

    def spread(self) -> Array:
        """Years by cells: the counts with every animal given a class, NaN where there is no total."""
        grid, tallies = self.grid, self.tallies
        counted = tallies.classes.T @ ((tallies.sample < 0) * 1.0) > 0
        filled = np.where(counted, tallies.spread(self.data["count"])[1], np.nan).reshape(len(grid.years), -1)
        return np.round(filled[:, grid.class_index] / np.bincount(grid.class_index)[grid.class_index], 7)

    def taken(self) -> Array:
        """At mean effort. A year with few or no ages has its total split as in the other years."""
        grid, tallies, count = self.grid, self.tallies, self.data["count"]
        spread = self.spread()
        if not tallies.exact.all() or np.isnan(spread).all():
            classified = np.nan_to_num(self.rows.shared_out(count * tallies.exact, grid))
            composition = np.tile(classified.sum(axis=0) + 0.5, len(grid.years))
            split = composition * (self.rows.cover.T @ (count / self.rows.sum(composition)))
            spread = np.where(np.isnan(spread) & ~np.isnan(spread).all(), np.nan, split.reshape(spread.shape))
        if self.closed is not None and self.doubtful is not None:
            spread = np.where(self.closed | self.doubtful, np.nan, spread)
        effort = self.effort_by_cell
        return np.where(effort > 0, spread / np.maximum(effort, 0.2), np.nan)

    def simulate(self, trajectory: Trajectory, rng: np.random.Generator) -> Self:
        tallies, kill = self.tallies, trajectory.kill(self.step)
        reporting = 1.0 if trajectory.rates.reporting is None else trajectory.rates.reporting
        if trajectory.whole:
            reported = self._by_class @ rng.binomial(kill.astype(np.int64), reporting)
            if self.ageing_error:
                reported = self.ageing_error.drawn(reported, trajectory.theta, rng)
        else:
            size = self.extra_cv.natural(trajectory.theta) ** -2 if self.extra_cv else None
            reported = Counts(None, self._by_class @ self.reported(trajectory), size).draw(rng)
        unclassified, share_left = reported[:, 0].astype(np.int64), np.ones(len(reported))
        count = np.zeros(len(self.rows))
        for row in np.flatnonzero(~tallies.exact)[::-1]:
            classes = tallies.classes.indices[tallies.classes.indptr[row] : tallies.classes.indptr[row + 1]]
            share = self.data["share"][row]
            drawn = rng.binomial(
                unclassified[classes], np.clip(share / np.maximum(share_left[classes], TINY), 0, 1)
            )
            count[row], unclassified[classes], share_left[classes] = (
                drawn.sum(),
                unclassified[classes] - drawn,
                share_left[classes] - share,
            )
        count[tallies.exact] = tallies.classes[tallies.exact] @ unclassified
        for sample in range(self._samples.shape[0]):
            in_sample = tallies.sample == sample
            chances = (count[in_sample] + TINY) / (count[in_sample] + TINY).sum()
            count[in_sample] = rng.multinomial(round(self.data["count"][in_sample].sum()), chances)
        return self.counting(count)

    def counting(self, count: Array) -> Self:
        """The same table with other counts."""
        return replace(self, data={**self.data, "count": count, "share": self.tallies.spread(count)[0]})

    @cached_property
    def _by_class(self) -> sparse.csr_array:
        grid = self.grid
        class_year = (np.arange(len(grid.years))[:, None] * len(grid.class_cells) + grid.class_index).ravel()
        return sparse.csr_array((np.ones(len(class_year)), (class_year, np.arange(len(class_year)))))

    @cached_property
    def _samples(self) -> sparse.csr_array:
        sample = self.tallies.sample
        rows = np.flatnonzero(sample >= 0)
        return sparse.csr_array((np.ones(len(rows)), (sample[rows], rows)), (sample.max() + 1, len(sample)))
