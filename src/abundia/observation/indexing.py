"""Placing the rows of a table among a model's years and cells."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import sparse

from abundia.errors import InputError, listing, suggest
from abundia.io import match_label
from abundia.numerics.autodiff.expressions import cut
from abundia.numerics.backend import TINY, Array, Indices, Mask, Value, product
from abundia.numerics.links import Link
from abundia.process.cycle import Cycle
from abundia.process.parameters.design import Places
from abundia.process.parameters.priors import Prior
from abundia.process.parameters.random_effects import USUAL_PRIORS, EffectPriors
from abundia.process.parameters.rates import Rate, declare_rate
from abundia.process.parameters.vector import Parameters, Role
from abundia.process.states import StateGrid, Texts
from abundia.process.steps.recruitment import BREEDING

if TYPE_CHECKING:
    from abundia.observation.base import Input


@dataclass(frozen=True)
class Rows:
    """Where each observation belongs. The labels are for showing; "" is all."""

    year: Indices
    area: Texts
    sex: Texts
    age: Texts
    cover: sparse.csr_array
    """Rows by the model's years and cells: 1 for each that the row is about."""

    def __len__(self) -> int:
        return len(self.year)

    def sum(self, column: Value) -> Value:
        return product(self.cover, column)

    def mean(self, column: Value, weights: Value) -> Value:
        if self.cover.nnz == len(self):
            return self.sum(column)
        # Without the cuts, every pair of a row's cells would have a second derivative.
        return cut(self.sum(column * weights)) / (cut(self.sum(weights)) + TINY)

    def places(self, grid: StateGrid) -> Places:
        """Each row's year and first cell."""
        return Places(grid, *np.divmod(self.cover.indices[self.cover.indptr[:-1]].astype(np.intp), grid.size))

    def take(self, rows: Indices) -> "Rows":
        return Rows(self.year[rows], self.area[rows], self.sex[rows], self.age[rows], self.cover[rows])

    def shared_out(self, counts: Array, grid: StateGrid) -> Array:
        """Counts split evenly over their cells, as years by cells. NaN where there is no row."""
        split = self.cover.T @ (counts / np.diff(self.cover.indptr))
        return np.where(self.cover.sum(axis=0) > 0, split, np.nan).reshape(-1, grid.size)


def covering(years: Indices, cells: Sequence[Indices], grid: StateGrid) -> sparse.csr_array:
    """A row for each pair of a year's position and some cells."""
    starts = np.cumsum([0, *map(len, cells)])
    columns = np.concatenate([in_row + year * grid.size for year, in_row in zip(years, cells, strict=True)])
    return sparse.csr_array(
        (np.ones(len(columns)), columns, starts), (len(years), len(grid.years) * grid.size)
    )


@dataclass(frozen=True)
class ModelContext:
    """The model as far as it stands when the data are bound to it."""

    cycle: Cycle
    parameters: Parameters
    breeding: Mask
    overdispersed: bool
    origin: str
    notes: list[str] = field(default_factory=list)
    extra_survey_error: bool = False
    """Whether a survey may err in a year by more than its sampling explains."""
    table_rates: dict[tuple[str, str], Rate] = field(default_factory=dict)
    """The data sets' own rates so far, by kind of data and name of table."""

    @property
    def grid(self) -> StateGrid:
        return self.cycle.grid

    def error(self, dataset: "Input", problem: str) -> InputError:
        return InputError(f'{self.origin}: "{dataset.key}" in [data]: {problem}')

    def note(self, dataset: "Input", sentence: str) -> None:
        if (note := f"{dataset.table.name}: {sentence}") not in self.notes:
            self.notes.append(note)

    def step(self, dataset: "Input", *kinds: str) -> str:
        """The step that a table belongs to, which it must name if there are several."""
        names, named = [name for kind in kinds for name in self.cycle.named(kind)], dataset.source.step
        if named in names or (named is None and len(names) == 1):
            return named or names[0]
        kind = " or ".join(kinds)
        if not names:
            raise self.error(dataset, f"the year has no {kind} step. Add one to steps in [model].")
        raise self.error(dataset, f"say which {kind} step it is with step. {suggest(named or '', names)}")

    def after(self, dataset: "Input") -> str | None:
        """The step after which a survey was made, or None for the start of the year."""
        stated = [step.name for step in self.cycle.stated]
        names, named = [BREEDING, *stated] if self.grid.pre_breeding else stated, dataset.source.after
        if named is None:
            self.note(
                dataset,
                f'Taken as made at the start of the year, before "{names[0]}"; set after to change this.',
            )
        elif named not in names:
            raise self.error(dataset, f'the year has no step "{named}". {suggest(named, names)}')
        return named

    def classes(self, dataset: "Input", labels: Sequence[str] | None) -> Mask:
        chosen = np.full(self.grid.size, not labels)
        for label in labels or ():
            if (cells := self.grid.select(label)) is None:
                raise self.error(dataset, self._no_class(label))
            chosen |= cells
        return chosen

    def rate(
        self,
        dataset: "Input",
        name: str,
        formula: str,
        places: Places,
        link: Link,
        default: Prior | None,
        role: Role,
        effect_priors: EffectPriors = USUAL_PRIORS,
    ) -> Rate:
        """Declare a data set's own rate, by its formula if it has one, or take that of an earlier table.

        `effect_priors` are for the default `formula` alone.
        """
        if dataset.source.same_as:
            return self._shared_rate(dataset, name, places)
        full_name = name if dataset.name == dataset.key else f"{dataset.name}_{name}"
        rate = self.table_rates[dataset.key, dataset.name] = declare_rate(
            full_name,
            dataset.source.formula or formula,
            places,
            self.parameters,
            link=link,
            default=default,
            role=role,
            origin=self.origin,
            alias=name,
            effect_priors=USUAL_PRIORS if dataset.source.formula else effect_priors,
        )
        return rate

    def _shared_rate(self, dataset: "Input", name: str, places: Places) -> Rate:
        other, earlier = (
            dataset.source.same_as or "",
            [table for key, table in self.table_rates if key == dataset.key],
        )
        if dataset.source.formula:
            raise self.error(dataset, f'"same_as" takes the formula of "{other}". Remove one of them.')
        if other not in earlier:
            problem = f'"same_as" must name an earlier {dataset.key} table that has a {name}.'
            raise self.error(
                dataset, f"{problem} {suggest(other, earlier) if earlier else 'Put that one first.'}"
            )
        rate = self.table_rates[dataset.key, other]
        if not np.array_equal(rate.design.places.years, places.years):
            raise self.error(
                dataset, f'it covers other years than "{other}". Give both the same, or remove same_as.'
            )
        return rate

    def locate(
        self,
        dataset: "Input",
        *,
        needs: Sequence[str] = (),
        amounts: bool = False,
        repeats: bool = False,
        lag: int = 0,
        classes: Sequence[str] | None = None,
    ) -> tuple[Rows, pd.DataFrame]:
        """Place each row that has a value in all of `needs`, and return those rows of the table too.

        `amounts` are numbers of animals, which unlike rates cannot stand for a wider class or area.
        """
        grid, frame = self.grid, dataset.table.frame
        years = frame["year"].to_numpy()
        area, sex, age = (
            frame[key].to_numpy(object) if key in frame else np.full(len(frame), "", object)
            for key in ("area", "sex", "age")
        )
        keep = np.ones(len(frame), dtype=bool)
        blank = np.any([np.isnan(frame[name].to_numpy(float)) for name in needs], axis=0) & keep
        for dropped, reason in (
            (blank, f"with no {listing(needs, last='or')}"),
            (
                ~np.isin(years + lag, grid.years),
                f"outside the fitted years, {grid.years[0]} to {grid.years[-1]}",
            ),
            ((sex != "") & ~np.isin(sex, [*grid.classes]) & ("" not in grid.classes), "of the other sex"),
        ):
            if count := int((dropped & keep).sum()):
                hint = _lag_hint(dataset, grid) if reason.startswith("outside") else ""
                self.note(dataset, f"Left out {count} row{'s' * (count > 1)} {reason}.{hint}")
                if not (keep := keep & ~dropped).any():
                    raise dataset.table.error(
                        None, None, f"it has only rows {reason}. Correct or remove it.{hint}"
                    )
        rows = np.flatnonzero(keep)
        rows = rows[np.lexsort((*(labels[rows].astype(str) for labels in (age, sex, area)), years[rows]))]
        for name, labels, model in (("area", area, grid.areas), ("sex", sex, tuple(grid.classes))):
            if model == ("",) and (named_labels := sorted(set(labels[rows]) - {""})):
                if amounts and len(named_labels) > 1:
                    problem = f"the model does not go by {name}. Add up the rows, or pick some with where."
                    raise dataset.table.error(None, name, problem)
                self.note(
                    dataset,
                    f"The model does not go by {name}, so {listing(named_labels)} stands for all animals.",
                )
        within = self.classes(dataset, classes or dataset.source.classes)
        known: dict[tuple[str, str, str], Indices] = {}
        seen: set[tuple[Any, ...]] = set()
        for row in rows.tolist():
            key = area[row], sex[row], age[row]
            if key not in known:
                known[key] = np.flatnonzero(
                    self._cells(dataset, frame.index[row], *key, not amounts) & within
                )
                if not len(known[key]):
                    raise dataset.table.error(
                        frame.index[row], "age", "it is not among classes. Correct one."
                    )
            if not repeats and (years[row], *key) in seen:
                problem = (
                    f"{years[row]} is repeated. Add up the two rows, or give each survey a file of its own."
                )
                raise dataset.table.error(frame.index[row], "year", problem)
            seen.add((years[row], *key))
        cells = [known[area[row], sex[row], age[row]] for row in rows]
        cover = covering(years[rows] + lag - grid.years[0], cells, grid)
        named = np.where(area[rows] == "", "", grid.area[[in_row[0] for in_row in cells]])
        return Rows(years[rows], named, sex[rows], age[rows], cover), frame.iloc[rows]

    def _cells(self, dataset: "Input", row: Any, area: str, sex: str, age: str, loosely: bool) -> Mask:
        grid = self.grid
        chosen = (grid.sex == sex) | (grid.sex == "") | (not sex)
        if area and grid.areas != ("",):
            if (match := match_label(area, grid.areas)) is None:
                problem = f'"{area}" is not an area of the model. {suggest(area, grid.areas)}'
                raise dataset.table.error(row, "area", f"{problem} Or leave it out with where.")
            chosen = chosen & (grid.area == match)
        if age:
            cells = grid.select(age, loosely=loosely)
            if cells is None or not (chosen & cells).any():
                raise dataset.table.error(row, "age", self._no_class(age))
            chosen = chosen & cells
        return chosen

    def _no_class(self, label: str) -> str:
        known = listing(f'"{label}"' for label in dict.fromkeys(self.grid.label))
        return (
            f'"{label}" does not match the model\'s classes, which are {known}. Map it with values.age, '
            "or say which classes it covers in [groups]."
        )


def _lag_hint(dataset: "Input", grid: StateGrid) -> str:
    """A count in late winter carries the year after that of its season."""
    frame = dataset.table.frame
    is_in_doubt = dataset.source.lag is None and not dataset.table.ices_content and "seen" not in frame
    if is_in_doubt and frame["year"].max() == grid.years[-1] + 1:
        return " If each row follows the hunt of the year before, as a winter count does, set lag = -1."
    return ""


def at_most(dataset: "Input", frame: pd.DataFrame, column: str, limit: Array, words: str) -> None:
    """Refuse a count that is larger than what it was counted out of."""
    values = frame[column].to_numpy(float)
    if (over := np.flatnonzero(values > limit + 1e-9)).size:
        row = over[0]
        problem = f"{values[row]:g} is more than the {limit[row]:g} {words}. Correct one of them."
        raise dataset.table.error(frame.index[row], column, problem)


def numbers(frame: pd.DataFrame, column: str) -> Array:
    """A column as floats, all NaN if the table lacks it."""
    return frame[column].to_numpy(float, copy=True) if column in frame else np.full(len(frame), np.nan)
