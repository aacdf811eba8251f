"""The error of an estimate, however a table states it, as an SD on the log scale."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import special

from abundia.io import Column
from abundia.numerics.backend import Array
from abundia.observation.base import Input
from abundia.observation.indexing import ModelContext, numbers

ERROR_COLUMNS = (
    Column("se", "positive", False, aliases=("sd", "standard_error", "std_error")),
    Column("cv", "positive", False),
    Column("lower", "count", False, aliases=("lcl", "lci", "low")),
    Column("upper", "positive", False, aliases=("ucl", "uci", "high")),
    Column("level", "positive", False, aliases=("confidence",)),
)
# For a survey that may find nothing, and then states an error of zero.
ERRORS_FROM_ZERO = tuple(
    replace(column, kind="number") if column.name in ("se", "cv", "upper") else column
    for column in ERROR_COLUMNS
)


def log_sd(dataset: Input, frame: pd.DataFrame, column: str, context: ModelContext) -> Array | None:
    """None if neither the table nor the analysis states any error."""
    value, se, cv, lower, upper, level = (
        numbers(frame, name) for name in (column, "se", "cv", "lower", "upper", "level")
    )

    def refuse(is_wrong: np.ndarray, name: str, problem: str) -> None:
        if is_wrong.any():
            raise dataset.table.error(frame.index[is_wrong][0], name, problem)

    for name, error in (("se", se), ("cv", cv), ("upper", upper)):
        refuse(error <= 0, name, "it must be above zero. Correct it.")
    if dataset.source.sigma is not None:
        return np.full(len(frame), dataset.source.sigma)
    refuse(cv > 5, "cv", "a CV is a fraction here. Write 0.15 for 15%.")
    cv = np.where(np.isnan(se), cv, se / np.where(value > 0, value, np.nan))
    has_limits = np.isnan(cv) & ~np.isnan(lower + upper)
    level = np.where(level > 1, level / 100, level)
    refuse(
        has_limits & ((level < 0.5) | (level >= 1)), "level", "it is no confidence level. Write 0.9 or 90."
    )
    refuse(
        has_limits & ~((lower <= value) & (value <= upper) & (lower < upper)),
        "lower",
        "the estimate must lie between lower and upper. Correct one.",
    )
    refuse(
        has_limits & (lower <= 0),
        "lower",
        "an interval that reaches zero has no width on the log scale. Give se instead.",
    )
    if (has_limits & np.isnan(level)).any():
        context.note(
            dataset, "The intervals were taken as 95% intervals; add a level column if they are not."
        )
    z = special.ndtri((1 + np.nan_to_num(level, nan=0.95)) / 2)
    with np.errstate(all="ignore"):
        sigma = np.where(has_limits, np.log(upper / lower) / (2 * z), np.sqrt(np.log1p(cv**2)))
    if np.isnan(sigma).all():
        return None
    refuse(np.isnan(sigma), "se", "this row has no error, though others do. Give it one.")
    return sigma


def estimates_with_errors(dataset: Input, frame: pd.DataFrame, context: ModelContext) -> dict[str, Array]:
    """The column "estimate", and its "sigma", which must be stated."""
    if (sigma := log_sd(dataset, frame, "estimate", context)) is None:
        raise dataset.table.error(
            None,
            None,
            "an estimate needs its error. Add a column se, or lower and upper, or set sigma in the analysis. "
            "A count of unknown accuracy can be given as an index.",
        )
    return {"estimate": numbers(frame, "estimate"), "sigma": sigma}
