"""The values that a data set holds for each year and series, and a fit's predictions of them."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from abundia.diagnostics.withhold import design_columns, years_observed
from abundia.errors import FitError
from abundia.inference.optimum import Optimum
from abundia.numerics.backend import TINY, Array, group_sums
from abundia.observation.base import Observation
from abundia.observation.distributions import Binomial, CensoredPoisson, LogitNormal, LowerBound, Multinomial
from abundia.process.trajectory import Trajectory
from abundia.projection.parameter_draws import Features, draw_features

SERIES = ["data", "field", "area", "sex", "age"]
_DRAWS = 2000


def observed_rows(tables: list[Observation], trajectory: Trajectory) -> pd.DataFrame:
    """Each fitted row's labels, its position `row`, and what was `observed` in a sample of `size`."""
    grid, frames = trajectory.cycle.grid, []
    for table in tables:
        years, design = years_observed(table, grid), design_columns(table)
        for field, part in table.parts(trajectory, table.columns_of_data).items():
            # A lower bound says what a value is not, so there is nothing to predict.
            if isinstance(part, LowerBound | CensoredPoisson):
                continue
            size = getattr(part, "trials", table.data[design[0]][:, None] if design else np.ones((1, 1)))
            frame = pd.DataFrame(
                {"data": table.name, "field": field, "year": years, "row": np.arange(len(years))}
                | {name: getattr(table.rows, name) for name in ("area", "sex", "age")}
                | {"observed": part.observed[:, 0], "size": np.broadcast_to(size[:, 0], len(years))}
                | {"begun": table.rows.year, "sample": getattr(part, "group", np.arange(len(years)))}
            )
            frame = frame[(table.weights[field] > 0) & (years >= grid.years[0]) & (frame["size"] > 0)]
            # Of marked animals only the latest release is comparable from one year to the next.
            frame = frame[frame["begun"] == frame.groupby([*SERIES, "year"])["begun"].transform("max")]
            frames.append(frame.assign(size=frame["size"] * ~frame.duplicated([*SERIES, "year", "sample"])))
    return pd.concat(frames) if frames else pd.DataFrame(columns=[*SERIES, "year"])


def predictions(
    optimum: Optimum, tables: list[Observation], origin: int, rng: np.random.Generator
) -> pd.DataFrame:
    """A row for each later year of each series that had begun by `origin`. Rows of one year are pooled."""
    rows = observed_rows(tables, optimum.trajectory)
    pooled = rows.groupby([*SERIES, "year"], sort=False)
    values = pooled[["observed", "size"]].sum().reset_index()
    sums = group_sums(np.asarray(pooled.ngroup(), np.intp))
    drawn = _draw(optimum, tables, rng)
    size = values["size"].to_numpy()
    draws = sums @ np.array(
        [drawn[data, field][row] for data, field, row in rows[["data", "field", "row"]].to_numpy()]
    )
    observed = values["observed"].to_numpy()[:, None]
    # Counts can tie with the observation, which then takes the middle of their step.
    rank = (draws < observed).sum(axis=1) + (draws == observed).sum(axis=1) / 2
    lower, estimate, upper = np.quantile(draws, [0.025, 0.5, 0.975], axis=1, method="inverted_cdf") / size
    values = values.assign(observed=observed[:, 0] / size, estimate=estimate, lower=lower, upper=upper)
    values["z"] = special.ndtri((rank + 0.5) / (_DRAWS + 1))
    last_seen = values[values["year"] <= origin].sort_values("year").drop_duplicates(SERIES, keep="last")
    naive = last_seen[[*SERIES, "observed"]].rename(columns={"observed": "naive"})
    return values[values["year"] > origin].merge(naive, on=SERIES).drop(columns="size")


def _draw(
    optimum: Optimum, tables: list[Observation], rng: np.random.Generator
) -> dict[tuple[str, str], Array]:
    """By data set and field, rows by draws: new observations, each from another draw of the unknowns."""

    def parts(theta: Array) -> dict[tuple[str, str], Any]:
        trajectory = optimum.model.trajectory(theta)
        return {
            (table.name, field): part
            for table in tables
            for field, part in table.parts(trajectory, table.columns_of_data).items()
        }

    # Given two sets of unknowns, whatever depends on them has two columns.
    templates = parts(np.tile(optimum.solution.unknowns[:, None], 2))
    uncertain = {
        key: [name for name, value in vars(part).items() if np.shape(value)[1:] == (2,)]
        for key, part in templates.items()
    }

    def features(theta: Array) -> Features:
        return {
            repr((key, name)): _linked(part, name)
            for key, part in parts(theta).items()
            for name in uncertain[key]
        }

    linked = draw_features(features, optimum, None, _DRAWS, rng)
    if not all(np.isfinite(values).all() for values in linked.values()):
        raise FitError("The predictions were not finite.")
    drawn = {}
    for key, part in templates.items():
        natural = {name: _natural(part, name, linked[repr((key, name))]) for name in uncertain[key]}
        part = replace(part, **natural)
        # Each fate has an interval of its own, and by itself is binomial.
        drawn[key] = Binomial.draw(part, rng) if isinstance(part, Multinomial) else part.draw(rng)
    return drawn


def _is_chance(part: Any, name: str) -> bool:
    return name == "chance" or (name == "median" and isinstance(part, LogitNormal))


def _linked(part: Any, name: str) -> Array:
    value = getattr(part, name)
    return special.logit(value.clip(1e-12, 1 - 1e-12)) if _is_chance(part, name) else np.log(value + TINY)


def _natural(part: Any, name: str, linked: Array) -> Array:
    return special.expit(linked) if _is_chance(part, name) else np.exp(linked.clip(-100, 100))
