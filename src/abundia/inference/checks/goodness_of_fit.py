"""Checks that the model fits the data, and that its rates and numbers are plausible."""

from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from abundia.errors import listing
from abundia.inference.optimum import Optimum
from abundia.inference.summaries import Tables
from abundia.io.formatting import number
from abundia.model.model import Model
from abundia.process.steps.offtake import FLOOR
from abundia.results.verdict import Check, graded

# The chance of a false alarm in each test of each data set.
_ALPHA = 0.005
_NOISY_CV = 0.5
_PLAUSIBLE_RANGES = {"survival": (0.1, 0.99), "harvest_rates": (0.0, 0.85)}
_LEAST_HARVEST_RATE = 0.005
_MAX_YEARLY_FACTOR = 4.0
_MAX_SEX_RATIO_SKEW = 0.15


def goodness_of_fit(optimum: Optimum, tables: Tables) -> Iterator[Check]:
    model, fitted = optimum.model, tables["residuals"].dropna(subset="residual")
    checks = list(_chi_square_test(optimum))
    for (name, kind, field), rows in fitted.groupby(["data", "kind", "field"], sort=False):
        if not (model.estimator.by_cohort and kind == "harvest"):
            has_several_fields = fitted["field"][fitted["data"] == name].nunique() > 1
            label = f'{name} ("{field}")' if has_several_fields else str(name)
            checks += [*_outliers(label, rows), *_scatter(label, rows, kind == "harvest")]
    parameters = tables["parameters"]
    for extra_cv in parameters["estimate"][parameters["name"] == "extra_cv"]:
        if extra_cv > _NOISY_CV:
            message = (
                f"The harvest counts scatter by {extra_cv:.0%} beyond chance, so the model explains little "
                "of them. Look for ageing errors, changed rules or missing effort."
            )
            checks.insert(0, Check("fit", "caution", message))
    yield from checks or [Check("fit", "ok", "The model describes the data as closely as chance allows.")]


def _chi_square_test(optimum: Optimum) -> Iterator[Check]:
    if optimum.chi_square is None:
        return
    statistic, freedom = optimum.chi_square
    if freedom <= 0:
        message = "The model has as many parameters as counts, so its fit cannot be tested. Simplify it."
        yield Check("fit", "caution", message)
    elif special.chdtrc(freedom, statistic) < _ALPHA:
        yield Check(
            "fit",
            "caution",
            f"The counts differ from the model more than chance allows (chi-square {statistic:,.1f} on "
            f"{freedom} degrees of freedom), so every variance was multiplied by {optimum.inflation:,.1f}. "
            "That does not remove a bias: let the rates vary by age or year.",
        )


def _outliers(name: str, rows: pd.DataFrame) -> Iterator[Check]:
    """The furthest value in each area."""
    for area, in_area in rows.groupby("area", sort=False):
        row = in_area.iloc[int(in_area["residual"].abs().argmax())]
        if 2 * len(rows) * special.ndtr(-abs(row["residual"])) < _ALPHA / 5:
            yield Check(
                "outlier",
                "caution",
                f"In {name}, {_row_label(row)} has {number(row['observed'])} where the model expects "
                f"{number(row['expected'])}. One such value can move the whole estimate: check the records.",
                str(area),
            )


def _scatter(name: str, rows: pd.DataFrame, is_harvest: bool) -> Iterator[Check]:
    """Each area is tested alone. Those that pass are then tested together, which shows a smaller excess."""
    remedy = (
        'Use counts = "negative-binomial", or let the rates vary by age or year.'
        if is_harvest
        else "Check its stated errors, and the classes and the time of year that it refers to."
    )
    # Residuals are capped at 5, so that one outlier does not fail the whole table. It has its own check.
    squares, areas = (rows["residual"] ** 2).clip(upper=25), [area for area in rows["area"].unique() if area]
    passed = np.ones(len(rows), dtype=bool)
    for area in [*areas, ""]:
        chosen = (rows["area"] == area).to_numpy() if area else passed
        count, total = int(chosen.sum()), float(squares[chosen].sum())
        if total > 1.5 * count and special.chdtrc(count, total) < _ALPHA / (len(areas) if area else 1):
            passed = passed & ~chosen
            yield Check(
                "fit",
                graded(total / count, caution=0, unreliable=4 if count >= 5 else np.inf),
                f"The {name} data{f' of {area}' * bool(area)} scatter {np.sqrt(total / count):.1f} times as "
                f"widely as the model allows, so the intervals are too narrow. {remedy}",
                area,
            )


def plausibility(optimum: Optimum, tables: Tables) -> Iterator[Check]:
    model, parameters = optimum.model, tables["parameters"]
    by_area = {
        area: list(_implausible(model, tables, area))
        for area in model.grid.areas
        if len(model.grid.areas) > 1
    }
    of_whole = list(_implausible(model, tables, ""))
    # What is implausible everywhere is a fault of the whole fit.
    by_area = {"": of_whole} if of_whole and all(by_area.values()) else {"": []} | by_area
    if len(rates := tables["harvest_rates"]["estimate"]) and rates.max() < _LEAST_HARVEST_RATE:
        by_area[""].append(f"the harvest never takes even {_LEAST_HARVEST_RATE:.1%} of a class")
    negligible_harvest = len(rates) and rates.max() < _LEAST_HARVEST_RATE / 10
    for female in parameters["estimate"][(parameters["name"] == "sex_ratio") & (parameters["se"] > 0)]:
        if abs(female - 0.5) > _MAX_SEX_RATIO_SKEW:
            by_area[""].append(f"{female:.0%} of recruits are female")
    # If no data measure the level of abundance, it depends wholly on the implausible rates.
    level_unmeasured = bool(model.harvests) and not model.measures_level
    for area, findings in by_area.items():
        if findings:
            yield Check(
                "plausibility",
                "unreliable" if negligible_harvest or level_unmeasured else "caution",
                f"In {area or 'this fit'} {listing(findings)}, which is hard to believe. Check the data"
                f"{' and the effort' if model.harvests else ''}, and state what you know in [priors].",
                area,
            )


def _implausible(model: Model, tables: Tables, area: str) -> Iterator[str]:
    """The rates and changes that are out of range in one area, or for "" in the whole fit."""
    if area:
        own = {name: tables[name][tables[name]["area"] == area] for name in ("areas", *_PLAUSIBLE_RANGES)}
        tables = {name: rows.assign(area="") for name, rows in own.items()} | {"abundance": own["areas"]}
    for name, (low, high) in _PLAUSIBLE_RANGES.items():
        means = tables[name].groupby(["area", "sex", "age"], sort=False)["estimate"].mean()
        too_low = means < low
        if name == "survival" and model.describes_life_cycle:
            # Few young survive and stay in many species.
            too_low &= (means.index.get_level_values("age") != model.grid.label[0]) | (means < low / 100)
        if len(implausible := means[too_low | (means > high)]):
            what = "natural survival" if name == "survival" else "the harvest rate"
            who = (
                f" for {' '.join(filter(None, implausible.index[0]))}"
                if len(implausible) < len(means)
                else ""
            )
            yield f"{what} is {implausible.iloc[0]:.3f}{who}"
    totals = tables["abundance"]["estimate"].to_numpy()
    if (log_changes := np.abs(np.diff(np.log(totals + 1)))).max() > np.log(_MAX_YEARLY_FACTOR):
        year = model.grid.years[log_changes.argmax() + 1]
        yield f"abundance changes {np.exp(log_changes.max()):,.0f}-fold in {year}"


def removal_floor(optimum: Optimum) -> Iterator[Check]:
    trajectory, grid = optimum.trajectory, optimum.model.grid
    for step, area in product(trajectory.cycle.named("removal"), grid.areas):
        in_area = np.tile(grid.area == area, len(grid.years))
        if (floored := np.flatnonzero(in_area & (trajectory.kept[step][:, 0] < FLOOR))).size:
            year, cell = divmod(int(floored[0]), grid.size)
            more = f", and in {floored.size - 1} more places" if floored.size > 1 else ""
            yield Check(
                "removal-floor",
                "caution",
                f'Step "{step}" takes over {1 - FLOOR:.0%} of the animals there were '
                f"({grid.describe(cell, grid.years[year])}{more}), so the model removed fewer than were "
                "recorded. Check those counts, or pool old ages with plus_age.",
                area,
            )


def unfitted_data(tables: Tables) -> Iterator[Check]:
    """Data of weight 0 were not fitted, so they are an independent check on the trajectory."""
    rows = tables["residuals"]
    for name, data_set in rows[rows["weight"] == 0].groupby("data", sort=False):
        pairs = data_set[["observed", "expected"]]
        # Each series is centred, or differences between areas would count as correlation.
        observed, expected = (
            (pairs - pairs.groupby([data_set["area"], data_set["sex"], data_set["age"]]).transform("mean"))
            .to_numpy()
            .T
        )
        if len(data_set) > 2 and observed.any() and expected.any():
            correlation = np.corrcoef(observed, expected)[0, 1]
            yield Check(
                "unfitted",
                "ok",
                f'"{name}" was not fitted. It correlates with the model at {correlation:.2f}.',
            )


def _row_label(row: Any) -> str:
    return " ".join(filter(None, [f"{row['year']:.0f}", row["area"], row["sex"], row["age"]]))
