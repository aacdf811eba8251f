"""The report of a diagnosis."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter
from scipy import special

from abundia.diagnostics.diagnose import DIAGNOSTICS
from abundia.diagnostics.result import Diagnosis
from abundia.io.formatting import fixed
from abundia.report import hindcast, population_plots
from abundia.report.briefs.diagnosis import QUESTIONS, brief
from abundia.report.figures import (
    BLUE,
    GREY,
    INK,
    ORANGE,
    Chart,
    Charts,
    add_chart,
    format_year_axes,
    panels,
    svg,
)
from abundia.report.observation_plots import RESIDUALS_CAPTION, residual_grid
from abundia.report.page import MAX_PANELS, MAX_ROWS, render, with_headers, without_blank_area
from abundia.report.population_plots import draw_band
from abundia.results.verdict import change


def charts(diagnosis: Diagnosis) -> Charts:
    succeeded, named = _succeeded(diagnosis), Charts()
    if "retrospective" in succeeded:
        named["retrospective"] = Chart(
            "Retrospective analysis",
            _retrospective_plot(succeeded["retrospective"], diagnosis.abundance),
            "The solid line is the full fit. Each dashed line is the fit without the last one, two, ... "
            "years, and ends in a diamond. Diamonds that all fall on one side mean that the latest estimate "
            "tends to be revised one way.",
        )
    if "hindcast" in succeeded:
        named["hindcast"] = hindcast.chart(succeeded["hindcast"])
    if "leave_out" in succeeded and len(years := succeeded["leave_out"].query("kind == 'year'")):
        named["leave-out"] = Chart(
            "Leaving out each year",
            _leave_out_plot(years),
            "The change in the other years' abundance when each year's data are left out.",
        )
    if "self_test" in succeeded:
        named["self-test"] = Chart(
            "Self-test",
            _bias_histogram(succeeded["self_test"]),
            "The error in abundance when data are simulated from this fit and fitted again. This is the best "
            "case, since the model is right for those data.",
        )
    if "residual_tests" in succeeded:
        fitted = diagnosis.residuals.dropna(subset="residual")
        for name, rows in fitted[fitted["kind"].isin(["harvest", "catch"])].groupby("data", sort=False):
            add_chart(
                named, "residuals", Chart(f"Residuals of {name!s}", residual_grid(rows), RESIDUALS_CAPTION)
            )
        named["quantiles"] = Chart(
            "Residuals against a normal distribution",
            _qq_plots(fitted),
            "Residuals, in order, against those of a normal distribution. Fitting makes the slope somewhat "
            "flatter than the line. A steeper one means more noise than the model allows.",
        )
    if diagnosis.abundance["estimate"].notna().any():
        caption = "Abundance in the fit that was tested. The band is the 95% interval."
        named["abundance"] = Chart("Abundance", population_plots.abundance(diagnosis.abundance), caption)
    return named


def _succeeded(diagnosis: Diagnosis) -> dict[str, pd.DataFrame]:
    """For each part that has any, the trials that did not fail."""
    tables = {name: getattr(diagnosis, name).query("failure == ''") for name in DIAGNOSTICS}
    return {name: table for name, table in tables.items() if len(table)}


def page(diagnosis: Diagnosis) -> bytes:
    tables, named = {name: getattr(diagnosis, name) for name in DIAGNOSTICS}, charts(diagnosis)
    failed = [
        table[table["failure"] != ""].assign(part=DIAGNOSTICS[name].title) for name, table in tables.items()
    ]
    failures = pd.concat([table[["part", "area", "failure"]] for table in failed]).value_counts(sort=False)
    return render(
        "diagnosis.html",
        title=diagnosis.title,
        diagnosis=diagnosis,
        brief=brief(diagnosis, named),
        charts=named,
        questions=QUESTIONS,
        shown={name: _SECTIONS[name](rows, diagnosis) for name, rows in _succeeded(diagnosis).items()},
        failures=_for_display(failures.reset_index()),
    )


def _for_display(table: pd.DataFrame) -> pd.DataFrame:
    return with_headers(without_blank_area(table)).head(MAX_ROWS)


def _changes(rows: pd.DataFrame) -> list[str]:
    return [change(1 + value) for value in rows["change"]]


def _retrospective(rows: pd.DataFrame, diagnosis: Diagnosis) -> pd.DataFrame:
    rho = diagnosis.statistics[diagnosis.statistics["name"] == "mohn_rho"]
    table = rho[["area"]].assign(**{"Mohn's rho": [fixed(value, 3) for value in rho["value"]]})
    return _for_display(table)


def _leave_out(rows: pd.DataFrame, diagnosis: Diagnosis) -> pd.DataFrame:
    data = rows[rows["kind"] == "data"]
    table = data[["area", "name"]].rename(columns={"name": "without"})
    table = table.assign(abundance=_changes(data), uncertainty=[change(ratio) for ratio in data["se_ratio"]])
    return _for_display(table)


def _jitter(rows: pd.DataFrame, diagnosis: Diagnosis) -> pd.DataFrame:
    groups = rows.assign(gain=rows["gain"].round(2) + 0.0).groupby(["area", "method", "gain"], sort=False)
    optima = groups["change"].agg(searches="size", change="median").reset_index()
    table = optima[["area", "method", "searches"]].assign(
        gain_in_log_likelihood=[fixed(gain, 2) for gain in optima["gain"]],
        abundance=["–" if np.isnan(value) else change(1 + round(value, 3)) for value in optima["change"]],
    )
    return _for_display(table.rename(columns={"gain_in_log_likelihood": "gain in log-likelihood"}))


def _sensitivity(rows: pd.DataFrame, diagnosis: Diagnosis) -> pd.DataFrame:
    rows = rows.iloc[np.argsort(-np.abs(np.log1p(rows["change"].to_numpy())), kind="stable")]
    return _for_display(rows[["area", "kind", "name", "before", "after"]].assign(abundance=_changes(rows)))


def _self_test(rows: pd.DataFrame, diagnosis: Diagnosis) -> pd.DataFrame:
    statistics = diagnosis.statistics[diagnosis.statistics["name"].str.startswith("self_test")]
    names = {"self_test_bias": "Median bias", "self_test_rad": "Mean error", "self_test_coverage": "Coverage"}
    values = [
        f"{fixed(100 * value, 1)} ± {fixed(100 * se, 1)}%"
        for value, se in statistics[["value", "se"]].to_numpy()
    ]
    table = statistics[["area"]].assign(measure=statistics["name"].map(names), value=values)
    return _for_display(table)


def _residual_tests(rows: pd.DataFrame, diagnosis: Diagnosis) -> pd.DataFrame:
    table = rows[["area", "data", "pattern"]].assign(
        **{name: [fixed(value, 1) for value in rows[name]] for name in ("statistic", "df")},
        p=["< 0.001" if p < 0.001 else f"{p:.3f}" for p in rows["p_value"]],
    )
    return _for_display(table)


def _hindcast(rows: pd.DataFrame, diagnosis: Diagnosis) -> pd.DataFrame:
    return _for_display(hindcast.scores(diagnosis.statistics))


_SECTIONS = {
    "retrospective": _retrospective,
    "leave_out": _leave_out,
    "jitter": _jitter,
    "sensitivity": _sensitivity,
    "self_test": _self_test,
    "residual_tests": _residual_tests,
    "hindcast": _hindcast,
}


@svg
def _retrospective_plot(rows: pd.DataFrame, abundance: pd.DataFrame) -> Figure:
    areas = list(rows.groupby("area", sort=False))[:MAX_PANELS]
    joint = areas[0][0] == ""
    figure, all_axes = panels(len(areas), height=3.2 if joint else 2.1)
    for axes, (area, area_rows) in zip(all_axes, areas, strict=True):
        if joint:
            draw_band(axes, abundance)
            axes.set_ylim(
                0, min(max(axes.get_ylim()[1], 1.05 * area_rows["estimate"].max()), 3 * axes.get_ylim()[1])
            )
            axes.set_ylabel("Animals")
        else:
            axes.axhline(0, color=BLUE)
            format_year_axes(axes, ticks=4)
            axes.yaxis.set_major_formatter(PercentFormatter(1))
            axes.set_title(f"{area!s:.20}, against the full fit")
        for _, peel in area_rows.groupby("peel"):
            values = peel["estimate" if joint else "change"]
            axes.plot(peel["year"], values, "--D", color=ORANGE, linewidth=1, markevery=[len(peel) - 1])
    return figure


@svg
def _leave_out_plot(rows: pd.DataFrame) -> Figure:
    figure, (axes,) = panels(height=2.3)
    years = rows["name"].astype(int)
    axes.axhline(0, color=GREY, linewidth=0.8)
    axes.vlines(years, 0, rows["change"], color=BLUE, alpha=0.4)
    axes.plot(years, rows["change"], "o", color=BLUE)
    format_year_axes(axes)
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    return figure


@svg
def _bias_histogram(rows: pd.DataFrame) -> Figure:
    figure, (axes,) = panels(height=2.3)
    axes.hist(
        rows["bias"].clip(upper=3), bins=min(25, len(rows) // 4 + 2), color=BLUE, alpha=0.6, rwidth=0.92
    )
    axes.axvline(0, color=INK)
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    axes.locator_params(axis="y", integer=True)
    axes.set_ylabel("Data sets")
    return figure


@svg
def _qq_plots(residuals: pd.DataFrame) -> Figure:
    groups = list(residuals.groupby("data", sort=False))[:MAX_PANELS]
    figure, all_axes = panels(max(len(groups), 2), columns=2 if len(groups) in (1, 2, 4) else 3, height=2.4)
    all_axes[-1].set_visible(len(groups) > 1)
    for axes, (name, rows) in zip(all_axes, groups, strict=False):
        # Thinned, or a large table would make a page of megabytes.
        ranks = np.unique(np.linspace(0, len(rows) - 1, 300).round().astype(int))
        axes.axline((0, 0), slope=1, color=GREY)
        normal = special.ndtri((ranks + 0.5) / len(rows))
        axes.plot(normal, np.sort(rows["residual"])[ranks], "o", color=BLUE, markersize=3)
        axes.set_title(str(name)[:40])
    return figure
