"""The make-up of a population: young per adult, or males per female."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from abundia.io import Column
from abundia.numerics.backend import TINY
from abundia.numerics.links import LOG
from abundia.observation.base import Data, Input, Observation
from abundia.observation.distributions import Binomial, Distribution, LogNormal, OverdispersedBinomial
from abundia.observation.indexing import ModelContext, Rows, at_most, numbers
from abundia.observation.standard_errors import ERROR_COLUMNS, estimates_with_errors
from abundia.process.parameters.priors import half_normal
from abundia.process.parameters.vector import Group
from abundia.process.trajectory import Trajectory

_EXTRA_CV_SCALE = 0.15


@dataclass(frozen=True, kw_only=True, eq=False)
class Ratio(Observation):
    key = "ratio"
    columns = (
        Column("numerator", "count", False),
        Column("denominator", "count", False),
        Column("classified", "count", False, aliases=("sexed", "aged")),
        Column("estimate", "positive", False, aliases=("ratio",)),
        *ERROR_COLUMNS,
    )
    options = ("after", "classes", "per", "errors", "sigma")

    per: Rows
    after: str | None
    errors: Any
    extra_cv: Group | None
    """Animals are seen in groups, and the groups that are found are not a random sample."""

    @classmethod
    def bind(cls, dataset: Input, context: ModelContext) -> Self:
        source = dataset.source
        if not source.classes or not source.per:
            raise context.error(
                dataset, 'say what the ratio is of, as in classes = "fawn", per = "female adult".'
            )
        other = "denominator" if "denominator" in dataset.table.frame else "classified"
        counted = {"numerator", other} <= set(dataset.table.frame)
        if not counted and "estimate" not in dataset.table.frame:
            raise dataset.table.error(
                None, None, "add columns numerator and denominator (or classified), or estimate and se."
            )
        needs = ["numerator", other] if counted else ["estimate"]
        rows, frame = context.locate(dataset, needs=needs, amounts=True)
        per = context.locate(dataset, needs=needs, amounts=True, classes=source.per)[0]
        extra_cv = None
        if not counted:
            data = estimates_with_errors(dataset, frame, context)
        elif (rows.cover * per.cover).sum():
            raise context.error(
                dataset, "no animal can be counted in both classes and per. Take it out of one."
            )
        else:
            numerator = numbers(frame, "numerator")
            classified = numbers(frame, other) + numerator * (other == "denominator")
            at_most(dataset, frame, "numerator", classified, "classified")
            data = {"numerator": numerator, "classified": classified}
            if context.extra_survey_error and source.weight:
                extra_cv = context.parameters.declare(
                    f"{dataset.name}_extra_cv",
                    LOG,
                    half_normal(_EXTRA_CV_SCALE),
                    "top",
                    kind="observation_sd",
                )
            if other == "denominator" and "classified" in frame:
                context.note(dataset, f'Not used: "{dataset.table.header("classified")}".')
        weights = {needs[0]: np.full(len(rows), source.weight)}
        after = context.after(dataset)
        return cls(
            name=dataset.name,
            rows=rows,
            data=data,
            weights=weights,
            per=per,
            after=after,
            errors=source.errors or "normal",
            extra_cv=extra_cv,
        )

    def parts(self, trajectory: Trajectory, data: Data) -> dict[str, Distribution]:
        top, bottom = (rows.sum(trajectory.after(self.after)) for rows in (self.rows, self.per))
        if "estimate" in data:
            return {
                "estimate": LogNormal(data["estimate"], top / (bottom + TINY), data["sigma"], self.errors)
            }
        counts = data["numerator"], data["classified"], top / (top + bottom + TINY)
        if self.extra_cv is None:
            return {"numerator": Binomial(*counts)}
        return {"numerator": OverdispersedBinomial(*counts, self.extra_cv.natural(trajectory.theta))}
