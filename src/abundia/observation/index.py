"""An index: something that rises and falls with abundance, at an unknown scale."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from abundia.io import Column
from abundia.numerics.backend import TINY, Array
from abundia.numerics.links import CORRELATION, LOG
from abundia.observation.base import Data, Input, Observation
from abundia.observation.distributions import Counts, Distribution, LogNormal
from abundia.observation.indexing import ModelContext, Rows, numbers
from abundia.observation.standard_errors import ERRORS_FROM_ZERO, log_sd
from abundia.observation.stock_survey import YEAR_FRACTION, Sighting, with_model_ages
from abundia.process.parameters.priors import half_normal, normal_on
from abundia.process.parameters.random_effects import EffectPriors
from abundia.process.parameters.rates import Rate
from abundia.process.parameters.vector import Group, Parameter
from abundia.process.trajectory import Trajectory

_COUNT_MODELS = ("poisson", "negative-binomial")
# A survey's error carries over to the next year, with a correlation of about 0.6 (0.4 to 0.75). Near 1, the
# survey could no longer show a trend.
_SHARED_ERRORS = EffectPriors(correlation=normal_on(CORRELATION, 1.4, 0.3))


@dataclass(frozen=True, kw_only=True, eq=False)
class Index(Observation):
    key = "index"
    columns = (Column("value", "count", aliases=("index", "count")), *ERRORS_FROM_ZERO, YEAR_FRACTION)
    options = ("after", "classes", "errors", "sigma", "lag", "formula")
    error_models = (*Observation.error_models, *_COUNT_MODELS)

    sighting: Sighting
    errors: Any
    detection: Rate | None
    """The index per animal. None for an index of weight 0, which is only scaled to be compared."""
    sigma: Group | None
    """The SD on the log scale, or the extra CV of counts."""
    offset: float

    @classmethod
    def bind(cls, dataset: Input, context: ModelContext) -> Self:
        source, dataset = dataset.source, with_model_ages(dataset, context)
        rows, frame = context.locate(dataset, needs=["value"], amounts=True, lag=source.lag or 0)
        data = {"value": numbers(frame, "value")}
        detection = sigma = None
        errors: str = source.errors or "normal"
        offset = 0.0
        if source.weight:
            formula = _detection_formula(rows, shares_errors=context.extra_survey_error)
            detection = context.rate(
                dataset,
                "detection",
                formula,
                rows.places(context.grid),
                LOG,
                None,
                "nuisance",
                _SHARED_ERRORS,
            )
            stated = _stated_errors(dataset, frame, context)
            errors, offset = _error_model(dataset, context, data["value"], has_errors=stated is not None)
            if errors in _COUNT_MODELS:
                if errors == "negative-binomial":
                    sigma = context.parameters.declare(
                        f"{dataset.name}_extra_cv", LOG, half_normal(0.5), "top", kind="observation_sd"
                    )
            elif stated is not None:
                data["sigma"] = stated
            elif source.errors == "robust":
                raise context.error(
                    dataset, 'robust errors need a stated sigma. Give one, or use errors = "student".'
                )
            else:
                sigma = context.parameters.declare(
                    f"{dataset.name}_sigma", LOG, half_normal(0.5), "top", kind="observation_sd"
                )
        return cls(
            name=dataset.name,
            rows=rows,
            data=data,
            weights={"value": np.full(len(rows), source.weight)},
            sighting=Sighting.of(dataset, frame, context),
            errors=errors,
            offset=offset,
            detection=detection,
            sigma=sigma,
        )

    def parts(self, trajectory: Trajectory, data: Data) -> dict[str, Distribution]:
        seen, value = self.sighting.amounts(self.rows, trajectory), data["value"]
        if self.detection is None:
            scaled = np.zeros_like(seen)
            series = self.rows.area + "|" + self.rows.sex + "|" + self.rows.age
            for rows in (series == label for label in set(series)):
                scaled[rows] = seen[rows] * value[rows].sum() / (seen[rows].sum() + TINY)
            return {"value": LogNormal(value, scaled, np.ones_like(value))}
        expected = trajectory.values_of(self.detection) * seen
        sigma: Any = self.sigma.natural(trajectory.theta) if self.sigma else data.get("sigma")
        if self.errors in _COUNT_MODELS:
            return {"value": Counts(value, expected, 1 / sigma**2 if self.sigma else None)}
        return {"value": LogNormal(value, expected, sigma, self.errors, self.offset)}

    def starts(self, guess: Array) -> list[tuple[Parameter, float]]:
        if self.detection is None:
            return []
        value = self.data["value"]
        ratios = np.log(np.maximum(value, value[value > 0].min() / 2) / self.rows.sum(guess.ravel()))
        baseline = self.detection.coefficients[0].members
        columns = self.detection.design.matrix.T[: len(baseline)]
        return [
            (member, np.exp(ratios[column > 0].mean()))
            for member, column in zip(baseline, columns, strict=True)
        ]


def _detection_formula(rows: Rows, *, shares_errors: bool) -> str:
    """A scale for each series. Classes that are counted on the same trips share a good or a bad year."""
    varying = [name for name in ("area", "sex", "age") if len(set(getattr(rows, name))) > 1]
    formula = f"~ {':'.join(varying) or 1}"
    if shares_errors and set(varying) - {"area"} and len(set(rows.year)) > 1:
        formula += f" + ar1(1 | {'area:' * ('area' in varying)}year)"
    return formula


def _stated_errors(dataset: Input, frame: pd.DataFrame, context: ModelContext) -> Array | None:
    """A zero has no relative error of its own, so it takes the largest of the other rows."""
    positive = numbers(frame, "value") > 0
    if not positive.any():
        raise dataset.table.error(None, "value", "it is zero in every year, which shows no trend. Remove it.")
    for name in ("se", "cv", "upper"):
        if (wrong := positive & (numbers(frame, name) <= 0)).any():
            raise dataset.table.error(frame.index[wrong][0], name, "it must be above zero. Correct it.")
    if (stated := log_sd(dataset, frame[positive], "value", context)) is None:
        return None
    sigma = np.full(len(frame), stated.max())
    sigma[positive] = stated
    return sigma


def _error_model(
    dataset: Input, context: ModelContext, value: Array, *, has_errors: bool
) -> tuple[str, float]:
    """The errors, and what is added before a log is taken."""
    errors, whole = dataset.source.errors, bool((value % 1 == 0).all())
    if errors in _COUNT_MODELS and (has_errors or not whole):
        raise context.error(
            dataset, f'errors = "{errors}" is for whole counts with no stated error. Remove it.'
        )
    if errors in _COUNT_MODELS or value.all():
        return errors or "normal", 0.0
    if whole and not has_errors and not errors:
        context.note(dataset, "It has zeros, so it was fitted as counts, with negative binomial errors.")
        return "negative-binomial", 0.0
    offset = float(value[value > 0].min()) / 2
    context.note(
        dataset, f"It has zeros, so {offset:.3g}, half its least other value, was added before taking logs."
    )
    return errors or "normal", offset
