"""The overview of many units: each one's estimate and trends, with the falling and the doubtful marked."""

import re
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from abundia.errors import listing
from abundia.inference.checks.drift import TREND_RESTS_ON_DRIFT
from abundia.inference.checks.precision import WIDE_CV
from abundia.inference.result import Fit, year_in_words
from abundia.inference.trends import ALL_YEARS, LAST_FIVE
from abundia.io.formatting import MISSING, rounded
from abundia.results.verdict import LEVELS, change, worst

SMALL_PLOT = (150, 56)
_HEADROOM, _MOST_NAMED = 3, 8


@dataclass(frozen=True)
class Unit:
    name: str
    abundance: pd.DataFrame
    """By year. Empty if the unit could not be fitted."""
    trends: dict[str, tuple[float, float, float]]
    """By period: the yearly growth factor and its limits."""
    verdict: str

    @cached_property
    def last(self) -> dict[str, float]:
        columns = ["estimate", "se", "lower", "upper"]
        values = self.abundance[columns].to_numpy()[-1] if len(self.abundance) else [np.nan] * len(columns)
        return dict(zip(columns, values, strict=True))

    @property
    def is_falling(self) -> bool:
        return any(upper < 1 for _, _, upper in self.trends.values())

    @property
    def marks(self) -> list[str]:
        verdict = {"ok": "✓ ok", "caution": "△ caution", "unreliable": "✕ unreliable"}[self.verdict]
        return [verdict, *["▼ falling"] * self.is_falling] if len(self.abundance) else ["✕ not fitted"]

    def growth(self, period: str) -> float:
        return self.trends.get(period, (np.nan,))[0]

    def trend_in_words(self, period: str) -> str:
        return "{} ({} to {})".format(*map(change, self.trends[period])) if period in self.trends else MISSING

    def interval_in_words(self) -> str:
        lower, upper = self.last["lower"], self.last["upper"]
        if np.isnan(lower):
            return MISSING
        return f"{rounded(lower)} to {rounded(upper) if np.isfinite(upper) else 'no limit'}"

    def small_plot(self) -> dict[str, str]:
        """SVG points of the estimate and its interval, from zero up. Matplotlib is too slow for 80 units."""
        rows, (width, height) = self.abundance.dropna(subset="estimate"), SMALL_PLOT
        if rows.empty:
            return {"line": "", "band": ""}
        upper = rows["upper"].fillna(np.inf)
        top = min(upper.max(), _HEADROOM * rows["estimate"].max()) or 1
        x = np.linspace(0, width, len(rows))

        def points(values: "pd.Series[float]") -> list[str]:
            y = height - (height - 2) * values.clip(0, top) / top
            return [f"{column:.0f},{row:.1f}" for column, row in zip(x, y, strict=True)]

        band = [*points(upper), *points(rows["lower"].fillna(0))[::-1]]
        return {"line": " ".join(points(rows["estimate"])), "band": " ".join(band)}


@dataclass(frozen=True)
class Overview:
    rows: list[Unit]
    """Falling units first, then doubtful ones."""
    years: tuple[int, int]
    periods: dict[str, str]
    """The header of each period's trend."""
    may_be_drift: bool

    @property
    def summary(self) -> str:
        falling = [unit.name for unit in self.rows if unit.is_falling]
        doubtful = [unit.name for unit in self.rows if unit.verdict != "ok"]

        def counted(names: list[str], state: str) -> str:
            if len(names) in (0, len(self.rows)):
                return f"{'all are' if names else 'none is'} {state}"
            # A bare number would read as another count.
            named = listing(f"unit {name}" if name[:1].isdecimal() else name for name in names)
            listed = f" ({named})" if len(names) <= _MOST_NAMED else ""
            return f"{len(names)} {'are' if len(names) > 1 else 'is'} {state}{listed}"

        return (
            f"Of the {len(self.rows)} units, {counted(falling, 'falling')}, and "
            f"{counted(doubtful, 'doubtful or unreliable')}."
        )

    @property
    def key(self) -> str:
        drift = " A drift in vulnerability could look like a trend." * self.may_be_drift
        return (
            "Trends are the change a year. Falling means that a trend's whole 95% interval is below zero. "
            f"A unit's verdict follows from its own checks, such as a CV over {WIDE_CV:.0%}, and from those "
            f"of the whole fit.{drift}"
        )

    def table(self, *, with_intervals: bool) -> pd.DataFrame:
        """For a brief or a terminal. `with_intervals` is about the trends."""

        def trend(unit: Unit, period: str) -> str:
            is_short = not with_intervals and period in unit.trends
            return change(unit.growth(period)) if is_short else unit.trend_in_words(period)

        return pd.DataFrame(
            {
                "Unit": unit.name,
                f"In {year_in_words(self.years[1])}": rounded(unit.last["estimate"]),
                "95% interval": unit.interval_in_words(),
                **{header: trend(unit, period) for period, header in self.periods.items()},
                "Verdict": ", ".join(mark[2:] for mark in unit.marks),
            }
            for unit in self.rows
        )

    def orders(self) -> dict[str, list[Unit]]:
        """The rows, as sorted by each column of the report's table."""

        def by(key: Any) -> list[Unit]:
            return sorted(self.rows, key=lambda unit: np.nan_to_num(key(unit), nan=np.inf))

        return {
            "name": sorted(self.rows, key=lambda unit: _natural(unit.name)),
            "size": by(lambda unit: -unit.last["estimate"]),
            "width": by(lambda unit: -_cv(unit.last)),
            **{
                f"trend{number}": by(lambda unit, period=period: unit.growth(period))
                for number, period in enumerate(self.periods)
            },
            "marks": self.rows,
        }


def overview(fit: Fit) -> Overview | None:
    """None unless the fit estimates abundance in several areas."""
    verdicts = dict(fit.verdicts.to_numpy())
    tables = {area: fit.areas[fit.areas["area"] == area] for area in verdicts}
    if len(tables) < 2 or fit.areas["estimate"].isna().all():
        return None
    periods = {ALL_YEARS: "Trend, all years", LAST_FIVE: "Trend, last five"}
    trends = fit.period_trends
    if trends.empty:
        trends, periods = fit.trends.assign(period=ALL_YEARS), {ALL_YEARS: "Trend, first to last year"}
    by_area: dict[str, dict[str, tuple[float, float, float]]] = {area: {} for area in ["", *tables]}
    for row in trends.dropna(subset="estimate").to_dict("records"):
        by_area[row["area"]][row["period"]] = (row["estimate"], row["lower"], row["upper"])
    units = [Unit(area, rows, by_area[area], verdicts[area]) for area, rows in tables.items()]
    units.sort(
        key=lambda unit: (not unit.is_falling, -LEVELS.index(worst([unit.verdict])), _natural(unit.name))
    )
    shown = {period: header for period, header in periods.items() if (trends["period"] == period).any()}
    years = fit.areas["year"].min(), fit.areas["year"].max()
    return Overview(units, years, shown, bool((fit.checks["id"] == TREND_RESTS_ON_DRIFT).any()))


def _cv(estimate: Any) -> float:
    return float(estimate["se"] / max(estimate["estimate"], 1e-9))


def _natural(name: str) -> list[tuple[int, str]]:
    """Sorts "Unit 9" before "Unit 10"."""
    return [
        (len(part), part) if part.isdecimal() else (0, part.casefold()) for part in re.split(r"(\d+)", name)
    ]
