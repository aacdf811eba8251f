"""Live recaptures, by the Cormack-Jolly-Seber model on total survival."""

from dataclasses import dataclass
from typing import Self

from abundia.analysis.links import LOGIT
from abundia.analysis.priors import normal_on
from abundia.engine.special import Value
from abundia.evidence.base import Input
from abundia.evidence.marray import MArray, place_releases
from abundia.evidence.rows import Setting
from abundia.population.dynamics import History


@dataclass(frozen=True, kw_only=True, eq=False)
class Recaptures(MArray):
    key = "recaptures"
    options = ("formula", "classes")

    @classmethod
    def bind(cls, given: Input, setting: Setting) -> Self:
        fields, places = place_releases(given, setting, lag=0, soonest=1)
        prior = normal_on(LOGIT, 0.0, 1.7)
        return cls(**fields, rate=setting.rate(given, "recapture", "~ 1", places, LOGIT, prior, "top"))

    def chances(self, history: History, rate: Value) -> tuple[Value, Value]:
        return rate, (1 - rate) * self.through_year(history)
