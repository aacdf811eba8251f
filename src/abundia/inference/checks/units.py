"""Checks of each area of a fit, the verdict of each, and the areas too small to bear on that of the total."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from abundia.inference.checks.precision import USELESS_CV, WIDE_CV, cv_in_words
from abundia.results.verdict import AREA_PRECISION, MINOR_AREA, Check, graded, worst

# Areas with faults of their own are left out of the total's verdict while together they hold under this.
MINOR_SHARE = 0.05


def area_precision(areas: pd.DataFrame) -> Iterator[Check]:
    """`areas` is abundance by year and area."""
    latest = areas[areas["year"] == areas["year"].max()]
    for row in latest.to_dict("records") if len(latest) > 1 else ():
        cv = row["se"] / max(row["estimate"], 1e-9)
        if (level := graded(cv, caution=WIDE_CV, unreliable=USELESS_CV)) != "ok":
            advice = "Leave a wide margin" if level == "caution" else "Do not base a decision on its estimate"
            size = "unknown" if np.isnan(cv) else cv_in_words(cv)
            message = f"In {row['area']} the CV is {size}. {advice}."
            yield Check(AREA_PRECISION, level, message, row["area"])


def minor_areas(checks: Sequence[Check], areas: pd.DataFrame, kill: pd.DataFrame) -> Iterator[Check]:
    """An area's share is the larger of its upper limit over the total, and its share of the kill.

    `kill` is years by areas.
    """
    latest = areas[areas["year"] == areas["year"].max()].set_index("area")
    by_number = latest["upper"].fillna(np.inf) / latest["estimate"].sum()
    # An area where nothing was ever taken may be a refuge of any size.
    by_kill = (kill.sum() / kill.sum().sum()).replace(0, np.inf)
    shares = pd.concat([by_number, by_kill], axis=1).max(axis=1)
    faulty = shares[shares.index.isin([check.area for check in checks if check.level != "ok"])].sort_values()
    for area, share in faulty[faulty.cumsum() < MINOR_SHARE].items():
        message = (
            f"{area} seems to hold at most {max(share, 0.001):.1%} of the animals, so its own faults do not "
            "count toward the verdict of the total."
        )
        yield Check(MINOR_AREA, "ok", message, str(area))


def area_verdicts(checks: Sequence[Check], areas: Sequence[str]) -> pd.DataFrame:
    """The gravest of each area's own checks and those of the whole fit. One area alone has no row."""
    # A total may be imprecise because of other areas, and each has a check of its own precision.
    shared = [check for check in checks if not check.area and check.id not in ("precision", AREA_PRECISION)]
    rows = [
        (area, worst(check.level for check in [*shared, *(own for own in checks if own.area == area)]))
        for area in (areas if len(areas) > 1 else ())
    ]
    return pd.DataFrame(rows, columns=["area", "verdict"], dtype="str")
