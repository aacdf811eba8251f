"""Areas fitted one by one: splitting the data among them, and joining their results."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from abundia.config.files import LoadedAnalysis
from abundia.errors import suggest
from abundia.inference.delta_method import COLUMNS
from abundia.inference.summaries import Tables
from abundia.inference.trends import trends_of_total
from abundia.io.parse.labels import match_label
from abundia.model.area_changes import with_constant_areas
from abundia.model.dimensions import years_and_areas
from abundia.observation.base import Input
from abundia.observation.registry import KINDS
from abundia.results.verdict import Check

AreaInputs = tuple[LoadedAnalysis, list[Input]]


def split_by_area(loaded: LoadedAnalysis, inputs: Sequence[Input]) -> dict[str, AreaInputs]:
    """The analysis and tables of each separate fit, by area. A joint fit has one entry, under ""."""
    options, inputs = loaded.analysis.model, with_constant_areas(loaded, inputs)
    if options.areas == "joint":
        return {"": (loaded, list(inputs))}
    years, areas = years_and_areas(loaded, inputs)
    if len(areas) == 1:
        return {"": (loaded, list(inputs))}
    # Every area gets the same years, so that their abundances can be added up.
    loaded = loaded.changed(model=options.model_copy(update={"years": (int(years[0]), int(years[-1]))}))
    by_area: dict[str, AreaInputs] = {area: (loaded, []) for area in areas}
    for data_set in inputs:
        area_of_row = _area_of_rows(data_set, areas)
        for area, (_, area_inputs) in by_area.items():
            table = copy.copy(data_set.table)
            table.frame = table.frame[area_of_row.isin([area, ""])]
            if "area" in table.frame:
                table.frame = table.frame.assign(area=area)
            if len(table.frame):
                area_inputs.append(replace(data_set, table=table))
    return by_area


def _area_of_rows(data_set: Input, areas: Sequence[str]) -> "pd.Series[str]":
    """Each row's area as the model spells it, or "" for a row that applies to all."""
    frame = data_set.table.frame
    labels = frame["area"] if "area" in frame else pd.Series("", index=frame.index)
    matches = {label: label and match_label(label, areas) for label in labels.unique()}
    for label, match in matches.items():
        row = frame.index[labels == label][0]
        if match is None:
            problem = f'"{label}" is not an area of the model. {suggest(label, areas)}'
            raise data_set.table.error(row, "area", f"{problem} Or leave it out with where.")
        if not match and data_set.key in KINDS and KINDS[data_set.key].absolute:
            problem = 'animals of no one area cannot be shared among separate fits. Use areas = "joint".'
            raise data_set.table.error(row, None, problem)
    return labels.map(matches)


def join_tables(by_area: Mapping[str, Tables]) -> Tables:
    """Areas share priors and assumptions, so totals treat their errors as perfectly correlated."""
    labelled = [
        {name: _with_area(table, area) for name, table in area_tables.items()}
        for area, area_tables in by_area.items()
    ]
    tables = {
        name: pd.concat([area_tables[name] for area_tables in labelled], ignore_index=True)
        for name in labelled[0]
    }

    def summed(name: str, keys: list[str]) -> pd.DataFrame:
        return tables[name].groupby(keys, sort=False)[list(COLUMNS)].sum(skipna=False).reset_index()

    tables["abundance"] = totals = summed("abundance", ["year"])
    all_areas = summed("after_steps", ["step", "year"]).assign(area="")[list(tables["after_steps"])]
    tables["after_steps"] = pd.concat([all_areas, tables["after_steps"]], ignore_index=True)
    if len(tables["biomass"]):
        all_areas = summed("biomass", ["kind", "year"]).assign(area="")[list(tables["biomass"])]
        tables["biomass"] = pd.concat([all_areas, tables["biomass"]], ignore_index=True)
    trends = tables["trends"]
    mean_abundances = [area_tables["abundance"]["estimate"].mean() for area_tables in labelled]
    growth = (totals["estimate"].iloc[-1] / totals["estimate"].iloc[0]) ** (1 / (len(totals) - 1))
    overall_trend = {
        name: growth * np.average(trends[name] / trends["estimate"], weights=mean_abundances)
        for name in COLUMNS
    }
    tables["trends"] = pd.concat([pd.DataFrame([{"area": "", **overall_trend}]), trends], ignore_index=True)
    abundances = {area: area_tables["abundance"] for area, area_tables in by_area.items()}
    tables["period_trends"] = pd.concat(
        [trends_of_total(abundances, tables["period_trends"]), tables["period_trends"]], ignore_index=True
    )
    return tables


def _with_area(table: pd.DataFrame, area: str) -> pd.DataFrame:
    """The area goes in its own column if there is one, and otherwise joins the levels of each name."""
    if "area" in table:
        return table.assign(area=area)
    for column in {"name", "rate"} & set(table):
        names = [
            f"{name[:-1]}, {area}]" if name.endswith("]") else f"{name}[{area}]" for name in table[column]
        ]
        table = table.assign(**{column: pd.array(names, dtype="str")})
    return table


def join_checks(checks_by_area: Mapping[str, Sequence[Check]]) -> list[Check]:
    """The checks of separate fits, each marked with its area."""
    return [
        check._replace(message=f"{area}: {check.message}", area=area)
        for area, checks in checks_by_area.items()
        for check in checks
    ]
