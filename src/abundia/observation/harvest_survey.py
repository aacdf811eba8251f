"""The whole kill, reported or not, as a survey of hunters estimates it."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np

from abundia.config.schema import DataSource
from abundia.io import Column, Table
from abundia.numerics.backend import Mask
from abundia.observation.base import Data, Input, Observation
from abundia.observation.distributions import Distribution, LogNormal
from abundia.observation.indexing import ModelContext, Rows
from abundia.observation.standard_errors import ERRORS_FROM_ZERO, estimates_with_errors
from abundia.process.trajectory import Trajectory


@dataclass(frozen=True, kw_only=True, eq=False)
class HarvestSurvey(Observation):
    key = "harvest_survey"
    absolute = True
    columns = (Column("estimate", "count"), *ERRORS_FROM_ZERO)
    options = ("step", "classes", "errors", "sigma")

    steps: list[str]
    errors: Any
    file: str
    zeros: Rows
    """The rows that found no kill. They close a season, and are not among `rows`."""
    unlisted: Mask
    """Years by cells: those with no row, though they have one in other years and their area has others."""
    doubtful: Mask | None = None
    """Zeros that were left out, because other data show a kill."""

    @classmethod
    def read(cls, source: DataSource, base: Path) -> Table:
        """A blank may be a closed season or a kill that was not surveyed, and the data cannot show which."""
        table = super().read(source.model_copy(update={"blanks": source.blanks or "missing"}), base)
        if source.blanks is None and source.weight and (blank := table.frame["estimate"].isna()).any():
            raise table.error(
                table.frame.index[blank][0],
                "estimate",
                "it is blank, which could mean a closed season or a kill that is not known. Write 0 if none "
                'were taken. Or add blanks = "zero" or blanks = "missing" to harvest_survey in [data], as in '
                f'harvest_survey = {{ file = "{table.filename}", blanks = "missing" }}, and fit again.',
            )
        return table

    @classmethod
    def bind(cls, dataset: Input, context: ModelContext) -> Self:
        listed, frame = context.locate(dataset, needs=["estimate"], amounts=True)
        steps, grid, positive = context.cycle.named("harvest"), context.grid, frame["estimate"].to_numpy() > 0
        if not positive.any():
            raise dataset.table.error(None, "estimate", "it is zero in every row. Remove the table.")
        rows = listed.take(np.flatnonzero(positive))
        has_row = (listed.cover.sum(axis=0) > 0).reshape(-1, grid.size)
        area_has_row = has_row @ (grid.area[:, None] == grid.area)
        return cls(
            name=dataset.name,
            rows=rows,
            file=dataset.table.name,
            zeros=listed.take(np.flatnonzero(~positive)),
            unlisted=~has_row & has_row.any(axis=0) & area_has_row & (dataset.source.blanks != "missing"),
            data=estimates_with_errors(dataset, frame[positive], context),
            weights={"estimate": np.full(len(rows), dataset.source.weight)},
            steps=[context.step(dataset, "harvest")] if dataset.source.step or not steps else steps,
            errors=dataset.source.errors or "normal",
        )

    def parts(self, trajectory: Trajectory, data: Data) -> dict[str, Distribution]:
        kill = sum(self.rows.sum(trajectory.kill(step)) for step in self.steps)
        return {"estimate": LogNormal(data["estimate"], kill, data["sigma"], self.errors)}

    def level(self) -> float:
        return float(5 * self.data["estimate"].sum() / self.rows.cover.nnz)
