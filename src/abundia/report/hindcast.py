"""The figure and the table of a hindcast."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from abundia.diagnostics.predict import SERIES
from abundia.io.formatting import fixed
from abundia.report.figures import BLUE, INK, ORANGE, Chart, balanced_panels, format_year_axes, svg

_MOST_PANELS = 12


def chart(rows: pd.DataFrame) -> Chart:
    caption = (
        "Open circles are values that were left out. Each bar is the 95% interval of a prediction from one "
        "origin, the earliest on the left, with a dot at the median. An orange bar missed. Counts out of a "
        "sample are shown as shares."
    )
    series = [of_series for _, of_series in rows.groupby(SERIES, sort=False)]
    if len(series) > _MOST_PANELS:
        caption += f" Of {len(series):,} series, these are the worst predicted of each data set."
        errors = pd.Series([of_series["z"].abs().mean() for of_series in series])
        ranks = errors.groupby([of_series["data"].iloc[0] for of_series in series]).rank(ascending=False)
        series = [series[i] for i in sorted(ranks.nsmallest(_MOST_PANELS).index)]
    fields = rows.groupby("data")["field"].nunique()
    return Chart("Hindcast", _plot(series, set(fields.index[fields > 1])), caption)


def scores(statistics: pd.DataFrame) -> pd.DataFrame:
    """A row for each area and data set."""
    named = statistics["name"].str.extract(r"(?s)^hindcast_(?P<measure>\w+)\[(?P<data>.*)\]$")
    long = statistics.join(named).dropna(subset="measure")
    table = long[["area", "data"]].drop_duplicates()
    for measure, header in (
        ("coverage", "intervals that held"),
        ("mase", "mase"),
        ("rmse", "rmse"),
        ("naive_rmse", "that of the last value"),
    ):
        table[header] = [
            "–" if np.isnan(value) else f"{value:.0%}" if measure == "coverage" else fixed(value, 2)
            for value in long["value"][long["measure"] == measure]
        ]
    return table


@svg
def _plot(series: list[pd.DataFrame], with_fields: set[str]) -> Figure:
    figure, all_axes = balanced_panels(len(series), height=2.2 if len(series) > 1 else 3)
    for axes, rows in zip(all_axes, series, strict=True):
        data, field, area, sex, age = rows[SERIES].iloc[0]
        by_year = rows.groupby("year")["origin"]
        x = rows["year"] + (by_year.rank() - (by_year.transform("size") + 1) / 2) * 0.6 / by_year.size().max()
        colours = np.where(rows["observed"].between(rows["lower"], rows["upper"]), BLUE, ORANGE).tolist()
        axes.vlines(x, rows["lower"], rows["upper"], colors=colours, alpha=0.6)
        axes.scatter(x, rows["estimate"], c=colours, s=9)
        axes.plot(rows["year"], rows["observed"], "o", color=INK, mfc="white", markersize=5, clip_on=False)
        format_year_axes(axes, ticks=4)
        axes.set_xlim(rows["year"].min() - 0.6, rows["year"].max() + 0.6)
        # A very wide interval is cut off, or it would flatten everything else.
        highest = rows[["observed", "estimate"]].to_numpy().max()
        axes.set_ylim(0, 1.08 * np.clip(rows["upper"].max(), highest, 3 * highest or None) or 1)
        labels = [field * (data in with_fields), area, sex, f"age {age}" if age[:1].isdigit() else age]
        details = ", ".join(filter(None, labels))
        axes.set_title("\n".join(filter(None, [data[:34], details[:34]])), fontsize=9, pad=3, linespacing=1)
    return figure
