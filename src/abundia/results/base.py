"""The base class of results: verdict, provenance, display, and conversion to and from result.json."""

import html
import textwrap
from collections.abc import Mapping
from dataclasses import MISSING, dataclass, field, fields
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Self, get_origin

import numpy as np
import pandas as pd

from abundia.io.formatting import encodable, number, printable
from abundia.results.findings import Finding, findings
from abundia.results.provenance import Provenance
from abundia.results.verdict import LEVELS, Level, checks_in, overall

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_TYPES = {"f": "float", "i": "int64", "u": "int64", "b": "bool"}


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Result:
    """Each field is a plain value, a DataFrame, or a dict of DataFrames.

    A field that is added later needs a default, so that folders saved without it still open.
    """

    format: ClassVar[int] = 1
    kind: ClassVar[str]
    _provenance_class: ClassVar[type[Provenance]] = Provenance

    title: str
    summary: str
    checks: pd.DataFrame
    """Rows of id, level, message and area, the most serious first. An area of "" means the whole result."""
    notes: list[str]
    """Every assumption that was made about the files and the model."""
    _run: Provenance = field(repr=False)

    @property
    def verdict(self) -> Level:
        """The gravest check that bears on the whole result: "ok", "caution" or "unreliable"."""
        return overall(checks_in(self.checks))

    @property
    def provenance(self) -> dict[str, Any]:
        """The versions of Abundia and of the software under it, the seed, and each input's SHA-256 hash."""
        return self._run.record

    @property
    def settings(self) -> dict[str, Any]:
        """The analysis, with its defaults filled in."""
        return self._run.settings

    def plot(self, name: str | None = None) -> "Figure":
        """The figure of that name, or else the main one. An unknown name raises an error that lists them."""
        # Found by name, because reports are a layer above results.
        return import_module("abundia.report.exports").plot(self, name)

    def _headline(self) -> pd.DataFrame:
        """The one table to show in a terminal or a notebook."""
        raise NotImplementedError

    def _values(self) -> dict[str, Any]:
        """The public fields, by name."""
        return {spec.name: getattr(self, spec.name) for spec in fields(self) if not spec.name.startswith("_")}

    def _tables(self) -> dict[str, pd.DataFrame]:
        """The fields that are tables, by name."""
        return {name: value for name, value in self._values().items() if isinstance(value, pd.DataFrame)}

    def _record(self) -> dict[str, Any]:
        """The content of result.json. "columns" gives the type of each column of each table."""
        values, tables = self._values(), self._tables()
        for name, value in values.items():
            if isinstance(value, dict):
                tables |= {
                    f"{name}/{key}": item for key, item in value.items() if isinstance(item, pd.DataFrame)
                }
        columns = {
            name: {column: _TYPES.get(dtype.kind, "str") for column, dtype in table.dtypes.items()}
            for name, table in tables.items()
        }
        header = {"format": self.format, "kind": self.kind, "verdict": self.verdict}
        return (
            header | values | {"provenance": self.provenance, "settings": self.settings, "columns": columns}
        )

    @classmethod
    def _restore(cls, folder: Path, record: Mapping[str, Any]) -> Self:
        """Raises KeyError, TypeError or ValueError if the record is damaged."""
        values = {}
        for spec in fields(cls):
            is_required = spec.default is MISSING and spec.default_factory is MISSING
            if not spec.name.startswith("_") and (is_required or spec.name in record):
                values[spec.name] = record[spec.name]
        for path, columns in record["columns"].items():
            name, _, key = path.partition("/")
            if name in values:
                container, key = (values[name], key) if key else (values, name)
                types = {
                    column: dtype if dtype in _TYPES.values() else "str" for column, dtype in columns.items()
                }
                if any(not columns.keys() <= row.keys() for row in container[key]):
                    raise ValueError(f"a row of {path} lacks a column")
                container[key] = pd.DataFrame(container[key], columns=list(columns) or None).astype(types)
        for spec in fields(cls):
            declared = get_origin(spec.type) or spec.type
            for kind in (str, list, dict, pd.DataFrame):
                if declared is kind and spec.name in values and not isinstance(values[spec.name], kind):
                    raise TypeError(f"{spec.name} is not a {kind.__name__}")
        if not values["checks"]["level"].isin(LEVELS).all():
            raise ValueError("a check has an unknown level")
        if "area" not in values["checks"]:
            values["checks"] = values["checks"].assign(area="").astype("str")
        provenance = cls._provenance_class.saved_in(folder, record["settings"], record["provenance"])
        return cls(**values, _run=provenance)

    def _findings(self) -> list[Finding]:
        return findings(checks_in(self.checks))

    def _warnings(self) -> list[tuple[str, str]]:
        return [(level, message) for level, message, _ in self._findings() if level != "ok"]

    def __repr__(self) -> str:
        paragraphs = [f"{self.verdict.upper()}. {self.summary}"]
        paragraphs += [f"{level.capitalize()}: {message}" for level, message in self._warnings()]
        table = shown(self._headline()).to_string(index=False, max_rows=60, line_width=80)
        wrapped = [textwrap.fill(paragraph, 80) for paragraph in paragraphs]
        return encodable(printable("\n\n".join([textwrap.fill(self.title, 80), *wrapped, table])))

    def _repr_html_(self) -> str:
        items = "".join(
            f"<li><b>{html.escape(level.capitalize())}:</b> {html.escape(message)}</li>"
            for level, message in self._warnings()
        )
        return (
            f"<h3>{html.escape(self.title)}</h3>"
            f"<p><b>{self.verdict.upper()}.</b> {html.escape(self.summary)}</p>"
            f"<ul>{items}</ul>{shown(self._headline()).to_html(index=False, border=0, max_rows=60)}"
        )


def shown(table: pd.DataFrame) -> pd.DataFrame:
    """A table with its numbers formatted for display."""
    floats = [name for name in table if np.issubdtype(table[name].to_numpy().dtype, np.floating)]
    return table.assign(**{str(name): table[name].map(number) for name in floats})
