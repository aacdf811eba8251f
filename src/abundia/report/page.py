"""Fills a template to make one offline HTML page, and prepares tables for it."""

import re
from functools import cache
from typing import Any

import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined

from abundia._version import __version__
from abundia.io.formatting import MISSING, number, rounded
from abundia.report.dates import today_in_words
from abundia.report.sections import layout

MAX_PANELS = 24
MAX_ROWS = 150
# Numbers that are already text, such as "+4.5% (−1.0% to +9.1%)".
_FIGURES = re.compile(r"(?:[-+−–±×<>△✕%(),.\d ]|to|over|no limit)+")
_HEADERS = {"se": "SE", "lower": "95% from", "upper": "to", "mase": "MASE", "rmse": "RMSE of logs"}


def with_headers(table: pd.DataFrame) -> pd.DataFrame:
    """A table with its column names turned into headers for display."""
    return table.rename(columns=lambda name: _HEADERS.get(name, name.replace("_", " ").capitalize()))


def without_blank_area(table: pd.DataFrame) -> pd.DataFrame:
    """The area column is shown only if areas were fitted separately."""
    return table if table["area"].ne("").any() else table.drop(columns="area")


def render(template: str, **context: Any) -> bytes:
    return (
        _environment()
        .get_template(template)
        .render(date=today_in_words(), **context)
        .encode(errors="replace")
    )


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader("abundia.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(number=number, rounded=rounded, columns=columns)
    environment.globals.update(version=__version__, layout=layout)
    return environment


def columns(frame: pd.DataFrame) -> dict[str, Any]:
    """A table as the `table` macro needs it: headers, alignment and rows of text."""
    numeric = [pd.api.types.is_numeric_dtype(dtype) and dtype != "bool" for dtype in frame.dtypes]
    amount = [
        is_number and str(name).lower() != "year" for name, is_number in zip(frame, numeric, strict=True)
    ]
    rows = [
        [
            MISSING if pd.isna(cell) else number(cell) if is_amount else str(cell)
            for cell, is_amount in zip(row, amount, strict=True)
        ]
        for row in frame.itertuples(index=False)
    ]
    aligned = [
        is_amount or (position > 0 and all(_FIGURES.fullmatch(row[position]) for row in rows))
        for position, is_amount in enumerate(amount)
    ]
    return {"headers": [str(name) for name in frame.columns], "amount": aligned, "rows": rows}
