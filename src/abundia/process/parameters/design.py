"""The fixed part of a formula as a matrix, with a row for each year and cell that it applies to."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from abundia.config.formula import Term, Variable
from abundia.errors import suggest
from abundia.numerics.backend import Array, Indices
from abundia.process.states import StateGrid

_MOST_COLUMNS = 1000
RESERVED_NAMES = ("age", "year", "trend", "sex", "area")
# The user's own covariate or group of such a name takes the place of the built-in variable.
YOUNGEST, DENSITY, TIED_AGE = "youngest", "density", "tied_age"


@dataclass(frozen=True)
class Places:
    """Positions in a grid's years and cells, pair by pair."""

    grid: StateGrid
    years: Indices
    cells: Indices

    @classmethod
    def everywhere(cls, grid: StateGrid) -> "Places":
        return cls.of_cells(grid, np.arange(grid.size))

    @classmethod
    def of_cells(cls, grid: StateGrid, cells: Indices, *, first_year: int = 0) -> "Places":
        """These cells in every year from the one at position `first_year`."""
        years = np.arange(first_year, len(grid.years))
        return cls(grid, np.repeat(years, len(cells)), np.tile(cells, len(years)))

    def factor(self, name: str) -> tuple[Indices, list[str]] | None:
        """Each place's level and the levels' labels, or None if the variable is a number."""
        grid = self.grid
        if name == "year":
            return self.years, [str(year) for year in grid.years]
        if name in ("age", "sex", "area"):
            return self._in_order_of_age({"age": grid.label, "sex": grid.sex, "area": grid.area}[name])
        if name == TIED_AGE and self._is_built_in(name):
            return self._tied_ages()
        if name == "trend" or (name in grid.covariates and grid.covariates[name].dtype != object):
            return None
        if name in grid.covariates:
            levels, codes = np.unique(self._covariate(name).astype(str), return_inverse=True)
            return codes, levels.tolist()
        if self.is_youngest(name):
            return None
        chosen = grid.select(name)
        if chosen is None:
            known = [*RESERVED_NAMES, YOUNGEST, DENSITY, TIED_AGE, *grid.covariates, *grid.groups]
            raise ValueError(f'"{name}" is not a covariate, a group or a class. {suggest(name, known)}')
        return chosen[self.cells].astype(np.intp), [f"not {name}", name]

    def _tied_ages(self) -> tuple[Indices, list[str]]:
        """Age, with the oldest third of each sex's classes as one level, and at least two of three."""
        grid, labels = self.grid, self.grid.label.astype(object)
        for sex, classes in grid.classes.items():
            if len(tied := classes[max(min(len(classes) * 2 // 3, len(classes) - 2), 1) :]) > 1:
                is_tied = (grid.sex == sex) & np.isin(labels, [member.label for member in tied])
                labels[is_tied] = f"{tied[0].label} and older"
        return self._in_order_of_age(labels)

    def _in_order_of_age(self, labels: NDArray[Any]) -> tuple[Indices, list[str]]:
        order = list(dict.fromkeys(labels[np.argsort(self.grid.age, kind="stable")].tolist()))
        return np.array([order.index(label) for label in labels])[self.cells], order

    def is_youngest(self, name: str) -> bool:
        """Whether a name is the built-in indicator of the youngest class."""
        return name == YOUNGEST and self._is_built_in(name)

    def is_density(self, name: str) -> bool:
        """Whether a name is the built-in number of animals in the area."""
        return name == DENSITY and self._is_built_in(name)

    def _is_built_in(self, name: str) -> bool:
        return name not in self.grid.covariates and self.grid.select(name) is None

    def number(self, variable: Variable) -> Array:
        grid = self.grid
        values: NDArray[Any]
        if self.is_youngest(variable.name):
            values = np.isin(grid.class_index, grid.class_index[grid.youngest])[self.cells] * 1.0
        else:
            values = grid.years[self.years] if variable.name == "trend" else self._covariate(variable.name)
        if variable.logged and (values <= 0).any():
            raise ValueError(f"{variable} needs values above zero. Remove the log.")
        return np.log(values) if variable.logged else values.astype(float)

    def levels(self, names: Sequence[str]) -> tuple[Indices, list[tuple[str, ...]]]:
        """Each place's combination of several factors, among those that occur."""
        codes, labels = np.zeros(len(self.years), dtype=np.intp), []
        for name in names:
            factor: tuple[Indices, list[str]] | None
            if self.is_youngest(name):
                factor = self.number(Variable(name)).astype(np.intp), [f"not {name}", name]
            elif self.is_density(name) or (factor := self.factor(name)) is None:
                raise ValueError(
                    f'"{name}" is a number, so it cannot group a random effect. Use a fixed term.'
                )
            codes = np.unique(codes * len(factor[1]) + factor[0], return_inverse=True)[1]
            labels.append(factor)
        firsts = np.unique(codes, return_index=True)[1]
        return codes, [tuple(levels[code[first]] for code, levels in labels) for first in firsts]

    def _covariate(self, name: str) -> Array:
        values = self.grid.covariates[name][self.years, self.cells]
        missing = values == "" if values.dtype == object else np.isnan(values)
        if missing.any():
            year, area = self.grid.years[self.years[missing][0]], self.grid.area[self.cells[missing][0]]
            raise ValueError(
                f'the covariate "{name}" has no value for {f"{area} {year}".strip()}. Give it one.'
            )
        return values


@dataclass(frozen=True)
class Effect:
    """One term's columns: for each of its levels, an indicator times the product of its centred numbers."""

    term: Term
    factors: tuple[str, ...]
    levels: list[tuple[str, ...]]
    centres: dict[Variable, float]
    scale: float
    """The product of the numbers' SDs, by which the columns are divided."""

    def columns(self, places: Places) -> Array:
        codes, labels = places.levels(self.factors)
        position = {label: i for i, label in enumerate(labels)}
        matrix = (codes[:, None] == [position.get(level, -1) for level in self.levels]) / self.scale
        for variable, centre in self.centres.items():
            matrix = matrix * (places.number(variable) - centre)[:, None]
        return matrix


@dataclass(frozen=True)
class Design:
    """The first effect is the baseline: a value for each level of the largest term made only of factors."""

    places: Places
    effects: tuple[Effect, ...]

    @classmethod
    def of(cls, terms: Sequence[Term], places: Places) -> "Design":
        effects = [effect_of(term, places) for term in terms]
        if sum(len(effect.levels) for effect in effects) > _MOST_COLUMNS:
            raise ValueError(f"it has more than {_MOST_COLUMNS} coefficients. Use random effects instead.")
        pure = [effect for effect in effects if not effect.centres]
        baseline = max(pure, key=lambda effect: len(effect.term), default=effect_of((), places))
        kept, basis = [baseline], baseline.columns(places)
        basis = basis / np.linalg.norm(basis, axis=0)
        for effect in effects:
            if effect is baseline:
                continue
            # Trying the first level last makes it the reference when one must go.
            columns, fresh = effect.columns(places), []
            for j in np.roll(np.arange(len(effect.levels)), -1):
                rest = columns[:, j] - basis @ (basis.T @ columns[:, j])
                if np.linalg.norm(rest) > 1e-7 * max(float(np.linalg.norm(columns[:, j])), 1.0):
                    basis = np.column_stack([basis, rest / np.linalg.norm(rest)])
                    fresh.append(j)
            if fresh:
                levels = [effect.levels[j] for j in sorted(fresh)]
                kept.append(Effect(effect.term, effect.factors, levels, effect.centres, effect.scale))
            elif effect.centres:
                name = ":".join(map(str, effect.term))
                raise ValueError(f'"{name}" does not vary, or only as the other terms do. Remove it.')
        return cls(places, tuple(kept))

    @cached_property
    def matrix(self) -> Array:
        return np.hstack([effect.columns(self.places) for effect in self.effects])


def effect_of(term: Term, places: Places) -> Effect:
    factors, centres, scale = [], {}, 1.0
    for variable in term:
        if places.is_youngest(variable.name):
            # Not centred, so that the baseline is the rate of the older animals.
            centres[variable] = 0.0
        elif (factor := places.factor(variable.name)) is None:
            values = places.number(variable)
            centres[variable], scale = float(values.mean()), scale * (float(values.std()) or 1.0)
        elif variable.logged:
            raise ValueError(f'"{variable.name}" is a set of labels, so it has no log. Remove the log.')
        elif factor[1] != [""]:
            factors.append(variable.name)
        else:
            raise ValueError(f'the data have no "{variable.name}" column. Remove that term.')
    return Effect(term, tuple(factors), places.levels(factors)[1], centres, scale)
