"""A rate that varies by a formula: its parameters, and its value in each year and cell."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from abundia.config.formula import Term, parse
from abundia.errors import InputError
from abundia.numerics.autodiff.expressions import cut
from abundia.numerics.backend import Array, Indices, Value, constant, product, stack, take
from abundia.numerics.links import Link
from abundia.process.density import DensityEffect
from abundia.process.parameters.design import DENSITY, Design, Places, effect_of
from abundia.process.parameters.priors import Prior, normal_on
from abundia.process.parameters.random_effects import USUAL_PRIORS, EffectPriors, RandomEffect, declare_random
from abundia.process.parameters.vector import Group, Parameters, Role

# For a rise from the reference number of animals to twice that.
_DENSITY_SLOPE_SD = 1.5
# Steep slopes make the numbers swing from year to year, so the search moves them in short steps.
_DENSITY_SCALE = 10.0


@dataclass(frozen=True)
class DensityTerm:
    """A rate's slope on the relative number of animals in the area, or on its log."""

    columns: Array
    """Places by coefficients."""
    coefficients: Group
    logged: bool


@dataclass(frozen=True)
class Rate:
    name: str
    formula: str
    link: Link
    design: Design
    coefficients: tuple[Group, ...]
    """One group for each of the design's effects. The first is the baseline."""
    random: tuple[RandomEffect, ...]
    density: DensityTerm | None = None
    """Without it, the methods below give the rate at the reference number of animals."""
    offset: Array | None = None
    """A known part of the linear predictor at each place, with a mean of zero."""

    def fixed(self, theta: Value) -> Value:
        """The design's coefficients, on the link scale."""
        return stack([group.linked(theta) for group in self.coefficients])

    def distinct(self, theta: Value) -> Value:
        """The linear predictor, once for each set of places that share it; `of_place` spreads it."""
        firsts = self._sharing[0]
        eta = product(self.design.matrix[firsts], self.fixed(theta))
        if self.offset is not None:
            eta = eta + constant(self.offset[firsts], theta)
        for effect in self.random:
            eta = eta + take(effect.values(theta), effect.of_place[firsts])
        return cut(eta) if self.random else eta

    @property
    def of_place(self) -> Indices:
        return self._sharing[1]

    def values(self, theta: Value) -> Value:
        """The rate at each place, on its natural scale."""
        return take(self.link.natural(self.distinct(theta)), self.of_place)

    def density_effect(self, theta: Value, year: int | None = None) -> DensityEffect | None:
        """For the places of the year at this position, with a density for each area.

        Without a year it is for all places, with a density for each year and area.
        """
        if self.density is None:
            return None
        places, grid = self.design.places, self.design.places.grid
        rows = slice(None) if year is None else places.years == year
        area = grid.area_index[places.cells[rows]] + (places.years * len(grid.areas) if year is None else 0)
        slope = product(self.density.columns[rows], self.density.coefficients.natural(theta))
        return DensityEffect(self.link, slope, area, self.density.logged)

    def usual(self, theta: Value) -> Value:
        """For a rate that covers every year and cell: each cell's value without the yearly variation."""
        grid = self.design.places.grid
        mean = self.design.matrix.reshape(len(grid.years), grid.size, -1).mean(axis=0)
        eta = product(mean, self.fixed(theta))
        for effect in self.random:
            if not effect.yearly:
                eta = eta + take(effect.values(theta), effect.of_place[: grid.size])
        return self.link.natural(eta)

    def typical(self, theta: Value, rows: Array | None = None) -> Value:
        """The rate without any random effect, at each place or at the given rows of the design."""
        return self.link.natural(product(self.design.matrix if rows is None else rows, self.fixed(theta)))

    @cached_property
    def _sharing(self) -> tuple[Indices, Indices]:
        offsets = [] if self.offset is None else [self.offset]
        return distinct_rows(
            np.column_stack([self.design.matrix, *offsets, *(effect.of_place for effect in self.random)])
        )


def distinct_rows(matrix: Array) -> tuple[Indices, Indices]:
    """Where each distinct row first occurs, and which of those each row is."""
    seen: dict[bytes, int] = {}
    which = np.array([seen.setdefault(row.tobytes(), len(seen)) for row in matrix + 0.0], dtype=np.intp)
    return np.unique(which, return_index=True)[1], which


def declare_rate(
    name: str,
    formula: str,
    places: Places,
    parameters: Parameters,
    *,
    link: Link,
    default: Prior | None,
    role: Role,
    origin: str,
    alias: str = "",
    effect_priors: EffectPriors = USUAL_PRIORS,
    default_value: float | None = None,
) -> Rate:
    """Add a rate's parameters. `default` is the prior of its baseline, unless the user states another."""
    parsed = parse(formula)
    try:
        on_density = [term for term in parsed.fixed if any(places.is_density(v.name) for v in term)]
        design = Design.of([term for term in parsed.fixed if term not in on_density], places)
        baseline, *others = design.effects
        groups = [
            parameters.declare(
                name,
                link,
                default,
                role,
                levels=baseline.levels,
                alias=alias,
                alike=True,
                default_value=default_value,
            )
        ]
        for effect in others:
            suffix = "_".join(f"log_{v.name}" if v.logged else v.name for v in effect.term)
            scale = Link(effect.scale)
            prior = normal_on(scale, 0.0, 1.0)
            groups.append(
                parameters.declare(
                    f"{name}_{suffix}", scale, prior, role, levels=effect.levels, alias=f"{alias}_{suffix}"
                )
            )
        random = tuple(
            declare_random(term, places, parameters, rate=name, alias=alias, priors=effect_priors)
            for term in parsed.random
        )
        density = _declare_density(name, on_density, places, parameters, role, alias) if on_density else None
    except InputError:
        raise
    except ValueError as error:
        raise InputError(f'{origin}: the formula for {name}, "{formula}": {error}') from None
    return Rate(name, formula, link, design, tuple(groups), random, density)


def _declare_density(
    name: str, terms: Sequence[Term], places: Places, parameters: Parameters, role: Role, alias: str
) -> DensityTerm:
    """One slope, or one for each level of the factors that density is crossed with."""
    forms = {variable for term in terms for variable in term if variable.name == DENSITY}
    if len(forms) > 1:
        raise ValueError("it has both density and log(density). Keep one.")
    widest = max(terms, key=len)
    effect = effect_of(tuple(variable for variable in widest if variable.name != DENSITY), places)
    if effect.centres or any(not set(term) <= set(widest) for term in terms):
        raise ValueError(
            "density can have one term, crossed only with factors, as in density:age. Simplify it."
        )
    logged = forms.pop().logged
    suffix = f"log_{DENSITY}" if logged else DENSITY
    link = Link(_DENSITY_SCALE)
    prior = normal_on(link, 0.0, _DENSITY_SLOPE_SD * _DENSITY_SCALE)
    slopes = parameters.declare(
        f"{name}_{suffix}", link, prior, role, levels=effect.levels, alias=f"{alias}_{suffix}"
    )
    return DensityTerm(effect.columns(places), slopes, logged)
