"""Checks, the verdict that follows from them, and wording that their messages share."""

from collections.abc import Iterable
from typing import Literal, NamedTuple

import pandas as pd

Level = Literal["ok", "caution", "unreliable"]
LEVELS: tuple[Level, ...] = ("ok", "caution", "unreliable")
AREA_PRECISION, MINOR_AREA = "area-precision", "minor-area"


class Check(NamedTuple):
    """The message says what was found, why it matters and what to do."""

    id: str
    level: Level
    message: str
    area: str = ""
    """Empty for a check about the whole result."""


def worst(levels: Iterable[str]) -> Level:
    """The most serious of `levels`, or "ok" if there are none."""
    present = set(levels)
    return next((level for level in reversed(LEVELS) if level in present), "ok")


def overall(checks: Iterable[Check]) -> Level:
    """The verdict of the whole: its gravest check, leaving out the areas that are a negligible part of it."""
    checks = list(checks)
    minor = {check.area for check in checks if check.id == MINOR_AREA}
    # The total has a check of its own precision, so that of one area counts a level less.
    return worst(
        LEVELS[check.level == "unreliable"] if check.id == AREA_PRECISION and check.area else check.level
        for check in checks
        if check.area not in minor
    )


def graded(value: float, *, caution: float, unreliable: float) -> Level:
    """The level of a value, given the thresholds above which each level starts. NaN is unreliable."""
    return "ok" if value <= caution else "caution" if value <= unreliable else "unreliable"


def check_table(checks: Iterable[Check]) -> pd.DataFrame:
    """The checks as a table, the most serious first."""
    ranked = sorted(checks, key=lambda check: -LEVELS.index(check.level))
    return pd.DataFrame(ranked, columns=list(Check._fields), dtype="str")


def checks_in(table: pd.DataFrame) -> list[Check]:
    """The reverse of `check_table`."""
    return [Check(*row) for row in table.reindex(columns=list(Check._fields), fill_value="").to_numpy()]


def change(factor: float) -> str:
    """A factor as a signed percentage, or as a multiple once that is clearer."""
    if factor >= 3:
        return f"×{factor:.2g}" if factor < 100 else "over ×100"
    percent = round(100 * (factor - 1), 1) + 0.0  # adding zero turns -0.0 into 0.0
    decimals = 0 if abs(percent) >= 9.95 else 1
    return f"{percent:+.{decimals}f}%"
