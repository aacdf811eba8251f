"""Estimates of abundance from a survey, with their errors."""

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
class Abundance(Evidence):
    key = "abundance"
    absolute = True
    columns = (Column("estimate", "positive", aliases=("abundance", "n")), *ERROR_COLUMNS)
    options = ("after", "classes", "errors", "sigma")
    sets_level = True

    after: str | None
    errors: Any

    @classmethod
    def bind(cls, given: Input, setting: Setting) -> Self:
        rows, frame = setting.locate(given, needs=["estimate"], amounts=True)
        return cls(
            name=given.name,
            rows=rows,
            data=estimates_with_errors(given, frame, setting),
            weights={"estimate": np.full(len(rows), given.source.weight)},
            after=setting.after(given),
            errors=given.source.errors,
        )

    def parts(self, history: History, data: Data) -> dict[str, Distribution]:
        expected = self.rows.sum(history.after(self.after))
        return {"estimate": LogNormal(data["estimate"], expected, data["sigma"], self.errors)}

    def level(self) -> float:
        return float(self.data["estimate"].sum() / self.rows.cover.nnz)
