"""The whole kill, reported or not, as a survey of hunters estimates it."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from abundia.evidence.base import Data, Evidence, Input
from abundia.evidence.distributions import Distribution, LogNormal
from abundia.evidence.rows import Setting
from abundia.evidence.stated_error import ERROR_COLUMNS, estimates_with_errors
from abundia.population.dynamics import History
from abundia.tables import Column


@dataclass(frozen=True, kw_only=True, eq=False)
class HarvestSurvey(Evidence):
    key = "harvest_survey"
    absolute = True
    columns = (Column("estimate", "positive"), *ERROR_COLUMNS)
    options = ("step", "classes", "errors", "sigma")

    steps: list[str]
    errors: Any

    @classmethod
    def bind(cls, given: Input, setting: Setting) -> Self:
        rows, frame = setting.locate(given, needs=["estimate"], amounts=True)
        steps = setting.cycle.named("harvest")
        return cls(
            name=given.name,
            rows=rows,
            data=estimates_with_errors(given, frame, setting),
            weights={"estimate": np.full(len(rows), given.source.weight)},
            steps=[setting.step(given, "harvest")] if given.source.step or not steps else steps,
            errors=given.source.errors,
        )

    def parts(self, history: History, data: Data) -> dict[str, Distribution]:
        kill = sum(self.rows.sum(history.kill(step)) for step in self.steps)
        return {"estimate": LogNormal(data["estimate"], kill, data["sigma"], self.errors)}

    def level(self) -> float:
        return float(5 * self.data["estimate"].sum() / self.rows.cover.nnz)
