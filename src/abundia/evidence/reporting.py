"""Surveys of successful hunters: how many of their kills were reported."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from abundia.evidence.base import Data, Evidence, Input
from abundia.evidence.distributions import Binomial, Distribution
from abundia.evidence.rows import Setting, at_most, numbers
from abundia.population.dynamics import History
from abundia.tables import Column


@dataclass(frozen=True, kw_only=True, eq=False)
class Reporting(Evidence):
    key = "reporting"
    columns = (Column("surveyed", "count"), Column("reported", "count"))
    options = ("classes",)

    @classmethod
    def bind(cls, given: Input, setting: Setting) -> Self:
        rows, frame = setting.locate(given, needs=["surveyed", "reported"])
        data = {name: numbers(frame, name) for name in ("surveyed", "reported")}
        at_most(given, frame, "reported", data["surveyed"], "surveyed")
        weights = {"reported": np.full(len(rows), given.source.weight)}
        return cls(name=given.name, rows=rows, data=data, weights=weights)

    def parts(self, history: History, data: Data) -> dict[str, Distribution]:
        chance = self.rows.mean(history.rates.reporting, history.after(None))
        return {"reported": Binomial(data["reported"], data["surveyed"], chance)}
