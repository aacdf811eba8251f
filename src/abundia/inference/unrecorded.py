"""How much the estimate of abundance rests on every kill having been recorded."""

from dataclasses import replace

import numpy as np

from abundia.inference.optimum import Optimum
from abundia.model.model import Model
from abundia.model.objective import flat
from abundia.numerics.autodiff.chain_rule import Joint
from abundia.numerics.backend import TINY, Array
from abundia.observation.base import Observation
from abundia.observation.catch import Catch
from abundia.observation.harvest import Harvest

UNRECORDED_SHARE = 0.2
_STEP = 1e-4


def with_unrecorded_kill(optimum: Optimum) -> float:
    """The last year's abundance if UNRECORDED_SHARE of every year's kill is missing from the tables.

    NaN unless the model takes a table to hold the whole kill. A Newton step gives the slope of log abundance
    on the log of the counts, so nothing is refitted.
    """
    model, solution = optimum.model, optimum.solution
    kills = [
        table
        for table in model.observations
        if isinstance(table, Catch)
        or (isinstance(table, Harvest) and table.fitted and (table.tallies.sample < 0).any())
    ]
    if model.population.reporting or not kills:
        return np.nan
    larger = model.observing([_scaled(table) if table in kills else table for table in model.observations])
    before, after = (
        Joint(solution.graph.chain_rule, flat(each.inputs)).gradient(solution.unknowns)
        for each in (model, larger)
    )
    moved = solution.unknowns + solution.covariance_with(before - after)
    slope = np.log(_last_total(larger, moved) / _last_total(model, solution.unknowns)) / _STEP
    return float(optimum.totals[-1] * (1 - UNRECORDED_SHARE) ** -slope)


def _scaled(table: Observation) -> Observation:
    count = table.data["count"] * (1 + _STEP)
    if isinstance(table, Harvest):
        return table.counting(count)
    return replace(table, data=table.data | {"count": count})


def _last_total(model: Model, unknowns: Array) -> float:
    with np.errstate(all="ignore"):
        numbers = model.reported(model.trajectory(unknowns[:, None])).numbers[0]
    return float(numbers[-model.grid.size :].sum()) + TINY
