"""CSV, TSV and their relatives."""

import csv
import io
import re
from collections import Counter
from collections.abc import Callable, Iterator

from abundia.tables.numbers import parse_number
from abundia.tables.table import Origin

# In order of preference: a file with semicolons in every row may have decimal commas in every row too.
_DELIMITERS = "\t;|,"
_QUOTES = 'Close the quotation mark ("), or remove it.'


def delimited_rows(
    origin: Origin, encoding: str, start: str
) -> tuple[Callable[[], Iterator[list[str]]], str]:
    """A way to go through the rows without holding them all, and the delimiter."""
    stated = re.match(r'"?sep=([^\w\r\n"])"?[\r\n]', start)
    delimiter = stated[1] if stated else _sniff(start)

    def rows() -> Iterator[list[str]]:
        lines: Iterator[str] = io.TextIOWrapper(io.BytesIO(origin.content), encoding, newline="")
        if delimiter == " ":
            lines = (line.strip() + "\n" for line in lines)
        elif b'" ' in origin.content:
            # The csv module refuses spaces between a closing quotation mark and the delimiter.
            padding = re.compile(rf'(?<=[^"]") +(?=[{re.escape(delimiter)}\r\n]|$)')
            lines = (padding.sub("", line) if '" ' in line else line for line in lines)
        reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
        number = line = 0
        try:
            for number, row in enumerate(reader, 1):
                line += 1
                if reader.line_num != line:
                    line = reader.line_num
                    if _swallows_a_row(row, delimiter):
                        raise origin.error(f"a quotation runs on into the rows below. {_QUOTES}", number)
                yield row
        except csv.Error:
            raise origin.error(
                f"a quotation does not end where its cell does. {_QUOTES}", number + 1
            ) from None

    return rows, delimiter


def _swallows_a_row(row: list[str], delimiter: str) -> bool:
    """Whether a cell of several lines holds a row's worth of delimiters, as two ditto marks make it."""
    return len(row) > 2 and any(
        ("\n" in cell or "\r" in cell)
        and cell.count(delimiter) >= len(row) - 1
        and _has_number(cell, delimiter)
        for cell in row
    )


def _has_number(cell: str, delimiter: str) -> bool:
    return any(
        parse_number(part.strip()) is not None for part in re.split(f"[{re.escape(delimiter)}\r\n]", cell)
    )


def _sniff(start: str) -> str:
    """The delimiter that splits the most lines. csv.Sniffer is misled by titles and decimal commas."""
    lines = [line for line in re.split(r"[\r\n]+", re.sub(r'"[^"]*"', "q", start))[:200] if line.strip()]
    split = Counter(mark for line in lines for mark in _DELIMITERS if mark in line.strip(" "))
    if not split or max(split.values()) * 3 < len(lines):
        # Columns lined up with spaces, as R writes them, unless there is only one column.
        numeric = [line for line in lines if sum(parse_number(word) is not None for word in line.split()) > 1]
        if len(numeric) * 2 >= len(lines) > 0:
            return " "
    # Titles and footnotes have commas whatever the delimiter is.
    tabular = [line for line in lines if not re.search(r"[^\W\d]{2},? [^\W\d]+,? [^\W\d]", line)] or lines
    scores = {mark: sum(mark in line.strip() for line in tabular) for mark in _DELIMITERS}
    best = max(_DELIMITERS, key=lambda mark: (scores[mark], split[mark]))
    return best if split[best] else ","
