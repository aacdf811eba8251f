"""A refit that has the harvest of the later years, and nothing else of them."""

import copy
from dataclasses import replace

import numpy as np
import pandas as pd

from abundia.diagnostics.base import BaseFit, require_converged
from abundia.inference.crossvalidation import cross_validate
from abundia.inference.optimum import Optimum
from abundia.model.model import Model
from abundia.model.unseen_recruits import unseen_recruits
from abundia.numerics.backend import Indices
from abundia.observation.base import Input, Observation
from abundia.observation.harvest import Harvest
from abundia.observation.marray import MArray
from abundia.observation.registry import KINDS
from abundia.observation.standard_errors import ERROR_COLUMNS
from abundia.process.states import StateGrid


def surveys(model: Model) -> list[Observation]:
    """Every data set but those of the animals taken."""
    return [table for table in model.observations if not (isinstance(table, Harvest) or table.removes)]


def years_observed(table: Observation, grid: StateGrid) -> Indices:
    """For animals that were never seen again, this is the year before the first."""
    return grid.years[0] + table.observed_in(grid)


def has_past(table: Observation, grid: StateGrid, origin: int) -> bool:
    years = years_observed(table, grid)
    return table.only((grid.years[0] <= years) & (years <= origin)).fitted


def design_columns(table: Observation) -> list[str]:
    """The columns of its data that are neither observed nor an error, such as the size of a sample."""
    return [name for name in table.data if name not in table.weights and name != "sigma"]


def refit_until(base_fit: BaseFit, origin: int, last: int) -> tuple[Optimum, list[Observation]]:
    """The fit of the surveys up to `origin` and the harvest up to `last`, and its surveys with every row.

    The later rows stay in the model with no weight, so that they keep their own random effects.
    """
    whole = base_fit.optimum.model
    by_name = {table.name: table for table in surveys(whole)}
    real, blind = [], []
    for data_set in base_fit.inputs():
        table, frame = by_name.get(data_set.name), data_set.table.frame
        too_late = data_set.key in KINDS and "year" in frame and frame["year"].min() > last
        if not too_late and (table is None or has_past(table, whole.grid, origin)):
            with_real, with_blind = _blinded(data_set, table, origin)
            real.append(with_real)
            blind.append(with_blind)
    options = whole.analysis.model.model_copy(update={"years": (int(whole.grid.years[0]), last)})
    model = base_fit.rebuild(blind, model=options)
    data = {table.name: table.data for table in surveys(base_fit.rebuild(real, model=options))}
    complete = [replace(table, data=data[table.name]) for table in surveys(model)]

    past = [
        _until(table, model.grid, origin) if table.name in data else table for table in model.observations
    ]
    model = model.observing(past)
    if model.parameters.defaults:
        unseen = unseen_recruits(model.population, past, len(model.parameters.unknowns))
        model = replace(model, unseen_recruits=unseen)
    # The full fit's optimum and smoothing weights were found with the later rows, so neither is reused.
    optimum, _ = cross_validate(Optimum.of(model, seed=model.analysis.fit.seed))
    return require_converged(optimum), complete


def _blinded(data_set: Input, table: Observation | None, origin: int) -> tuple[Input, Input]:
    """A table as it is, and with stand-ins for its later values.

    A weight of zero is not enough, since the values also set priors, closed seasons and the treatment of
    zeros. A count out of a sample becomes zero. An amount becomes the last one seen of its series, and a
    series of amounts that starts after `origin` is dropped.
    """
    frame = data_set.table.frame
    if table is None or isinstance(table, MArray) or "year" not in frame:
        return data_set, data_set
    field = next(iter(table.weights))
    if field not in frame:
        return data_set, data_set
    if design_columns(table):
        blind = frame.assign(**{field: frame[field] * (frame["year"] <= origin)})
        return data_set, _with_frame(data_set, blind)
    frame = frame.dropna(subset=field).sort_values("year", kind="stable")
    labels = [frame[key] for key in ("area", "sex", "age") if key in frame] or [0 * frame["year"]]
    positions = frame.assign(row=np.where(frame["year"] <= origin, np.arange(len(frame)), np.nan))
    seen = positions.groupby(labels)["row"].ffill().to_numpy()
    real, sources = frame[~np.isnan(seen)], frame.iloc[seen[~np.isnan(seen)].astype(np.intp)]
    hidden = [name for name in (field, *(column.name for column in ERROR_COLUMNS)) if name in frame]
    blind = real.assign(**{name: sources[name].to_numpy() for name in hidden})
    return _with_frame(data_set, real), _with_frame(data_set, blind)


def _with_frame(data_set: Input, frame: pd.DataFrame) -> Input:
    table = copy.copy(data_set.table)
    table.frame = frame
    return replace(data_set, table=table)


def _until(table: Observation, grid: StateGrid, origin: int) -> Observation:
    is_past = years_observed(table, grid) <= origin
    if isinstance(table, MArray):
        # At the origin, a marked animal that was met only later was one that had never been met.
        count = table.data["count"]
        met_later = np.bincount(table.release, count * ~is_past)[table.release]
        table = replace(
            table,
            data=table.data | {"count": count * is_past + met_later * (table.met < 0)},
            searched=table.searched & (grid.years <= origin)[:, None],
        )
    return table.only(is_past)
