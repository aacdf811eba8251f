"""Likelihood profiles: the loss of fit, in total and by data set, as one quantity is held at other values."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from abundia.errors import FitError, suggest
from abundia.inference.optimum import Optimum
from abundia.model.objective import Objective
from abundia.numerics.backend import Z95, Array, Indices, Value, log, product, stack, take
from abundia.numerics.links import LOG, Link
from abundia.observation.base import Data, Observation
from abundia.observation.distributions import Distribution
from abundia.process.trajectory import Trajectory

PROFILE_COLUMNS = {"name": "str", "value": "float", "data": "str", "change": "float"}
TOTAL, REST = "total", "priors and random effects"
# A quantity is held by a pseudo-observation whose SD is this many times smaller than the quantity's SE.
_CONSTRAINT_PRECISION = 30.0
# On the working scale. An interval that reaches further is reported as having no limit.
_MAX_DISTANCE = 10.0


@dataclass(frozen=True, kw_only=True, eq=False)
class _Constraint(Observation):
    """Pseudo-observations of each named parameter and each year's log abundance. One at a time has weight."""

    key = "pin"
    indices: Indices

    def targets(self, trajectory: Trajectory) -> Value:
        grid = trajectory.cycle.grid
        years = sparse.kron(sparse.eye_array(len(grid.years)), np.ones((1, grid.size)), format="csr")
        return stack([take(trajectory.theta, self.indices), log(product(years, trajectory.numbers[0]))])

    def parts(self, trajectory: Trajectory, data: Data) -> dict[str, Distribution]:
        return {}

    def terms(self, trajectory: Trajectory, data: Data, weights: Data) -> list[Value]:
        return [-weights["value"] * (self.targets(trajectory) - data["value"]) ** 2 / 2]


@dataclass(frozen=True)
class _ProfilePoint:
    value: float
    """Where the quantity ended, on its working scale."""
    objective: float
    optimum: Optimum


class Profiler:
    """Quantities are named as in the table of parameters, or as "abundance[2020]"."""

    def __init__(self, optimum: Optimum) -> None:
        self._optimum, model = optimum, optimum.model
        named = [parameter for parameter in model.parameters.named if parameter.index is not None]
        self.failed: list[str] = []
        """The quantity of each refit that failed."""
        self._links: dict[str, Link] = {parameter.name: parameter.working for parameter in named}
        self._links |= {f"abundance[{year}]": LOG for year in model.grid.years}
        ones, indices = (
            np.ones(len(self._links)),
            np.array([parameter.index for parameter in named], dtype=np.intp),
        )
        self._constraint = _Constraint(
            name="pin",
            rows=model.observations[0].rows,
            data={"value": ones},
            weights={"value": ones},
            indices=indices,
        )

    def table(self, name: str) -> pd.DataFrame:
        """The rise in each data set's negative log-likelihood. "abundance" is that of the last year."""
        model = self._optimum.model
        name = f"abundance[{model.grid.years[-1]}]" if name == "abundance" else name
        if name not in self._links:
            raise model.loaded.error(
                f'profiles in [fit]: "{name}" is not estimated. {suggest(name, ["abundance", *self._links])}'
            )
        index = list(self._links).index(name)
        centre = self._fit_at(index, self._estimates[index], self._optimum)
        if centre is None:
            return pd.DataFrame(columns=list(PROFILE_COLUMNS)).astype(PROFILE_COLUMNS)
        points = [centre]
        for side in (-1, 1):
            previous = centre
            for distance in np.linspace(0.5, 3, 6) * self._standard_errors[index] * side:
                point = self._fit_at(index, self._estimates[index] + distance, previous.optimum)
                if point is None or abs(point.value - previous.value) < 0.01 * self._standard_errors[index]:
                    break
                points.append(point)
                previous = point
        rows, at_centre = [], self._nll_by_data_set(centre)
        for point in sorted(points, key=lambda point: point.value):
            changes = {key: value - at_centre[key] for key, value in self._nll_by_data_set(point).items()}
            total = point.objective - centre.objective
            if model.parameters.priors or len(self._optimum.solution.graph.inner):
                changes[REST] = total - sum(changes.values())
            natural = float(self._links[name].natural(point.value))
            rows += [(name, natural, key, value) for key, value in ({TOTAL: total} | changes).items()]
        return pd.DataFrame(rows, columns=list(PROFILE_COLUMNS)).astype(PROFILE_COLUMNS)

    def interval(self, name: str) -> tuple[float, float]:
        """The 95% interval. An end stops at a bound, and is NaN where there is none within reach."""
        index = list(self._links).index(name)
        centre = self._fit_at(index, self._estimates[index], self._optimum)
        if centre is None:
            return np.nan, np.nan
        lower, upper = (
            self._links[name].natural(self._interval_end(index, centre, side)) for side in (-1, 1)
        )
        return float(lower), float(upper)

    def _interval_end(self, index: int, centre: _ProfilePoint, side: int) -> float:
        """Secant steps on the square root of the deviance, which is nearly linear in the quantity."""
        se, previous = self._standard_errors[index], centre
        inside, outside = (0.0, 0.0), None
        distance = Z95 * se
        for _ in range(20):
            point = self._fit_at(index, centre.value + side * distance, previous.optimum)
            if point is None:
                outside, distance = (distance, np.inf), (inside[0] + distance) / 2
                continue
            reached = side * (point.value - centre.value)
            root = np.sqrt(max(2 * (point.objective - centre.objective), 0) / self._optimum.inflation)
            if abs(root - Z95) < 2e-3 or (root < Z95 and distance - reached > 0.05 * se):
                return point.value
            # The constraint is soft, so interpolate the distances that were asked for, not those reached.
            if root < Z95:
                inside, previous = (distance, root), point
            else:
                outside = distance, root
            if outside is None:
                if distance > _MAX_DISTANCE:
                    return np.nan
                distance *= min(1.02 * Z95 / max(root, 1e-9), 3.0)
            else:
                fraction = (Z95 - inside[1]) / (outside[1] - inside[1])
                distance = inside[0] + np.clip(fraction, 0.05, 0.95) * (outside[0] - inside[0])
        return point.value if point and outside and np.isfinite(outside[1]) else np.nan

    def _fit_at(self, index: int, value: float, start_from: Optimum) -> _ProfilePoint | None:
        weights = np.zeros(len(self._links))
        weights[index] = (_CONSTRAINT_PRECISION / self._standard_errors[index]) ** 2 * self._optimum.inflation
        constraint = replace(
            self._constraint, data={"value": np.full(len(weights), value)}, weights={"value": weights}
        )
        model = self._optimum.model.observing([*self._optimum.model.observations, constraint])
        try:
            constrained = Optimum.of(
                model, seed=1, objective=self._objective, start=start_from.solution.unknowns, optimizer="auto"
            )
        except FitError:
            self.failed.append(list(self._links)[index])
            return None
        reached = float(constraint.targets(constrained.trajectory)[index, 0])
        return _ProfilePoint(
            reached, constrained.solution.value - weights[index] * (reached - value) ** 2 / 2, constrained
        )

    def _nll_by_data_set(self, point: _ProfilePoint) -> dict[str, float]:
        fitted = [observation for observation in self._optimum.model.observations if observation.fitted]
        return {observation.name: -observation.loglik(point.optimum.trajectory) for observation in fitted}

    @cached_property
    def _objective(self) -> Objective:
        return Objective.of(
            self._optimum.model.observing([*self._optimum.model.observations, self._constraint])
        )

    @cached_property
    def _estimates(self) -> Array:
        return self._constraint.targets(self._optimum.trajectory)[:, 0]

    @cached_property
    def _standard_errors(self) -> Array:
        """Standard errors on the working scale, or 0.1 for a quantity on a bound."""
        optimum = self._optimum
        size, totals = optimum.model.grid.size, optimum.totals
        of_years = (
            sparse.kron(sparse.diags_array(1 / totals), np.ones((1, size))) @ optimum.output("numbers")[1]
        )
        of_parameters = sparse.eye_array(of_years.shape[1], format="csr")[self._constraint.indices]
        variances = optimum.solution.variances(sparse.vstack([of_parameters, of_years], format="csr"))
        sds = np.sqrt(variances * optimum.inflation)
        return np.where(sds > 1e-5, np.minimum(sds, 1.0), 0.1)


def use_profile_intervals(profiler: Profiler, optimum: Optimum, tables: dict[str, pd.DataFrame]) -> None:
    """Replace the intervals of abundance and of the parameters."""
    model, unused = optimum.model, optimum.solution.unused
    if model.counts_animals:
        intervals = [profiler.interval(f"abundance[{year}]") for year in model.grid.years]
        tables["abundance"][["lower", "upper"]] = intervals
        if len(model.grid.areas) == 1:
            tables["areas"][["lower", "upper"]] = intervals
    for row, parameter in enumerate(model.parameters.named):
        if parameter.index is not None and parameter.index not in unused:
            tables["parameters"].loc[row, ["lower", "upper"]] = profiler.interval(parameter.name)
