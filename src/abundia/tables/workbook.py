"""Sheets of xlsx, xls and ods workbooks."""

import datetime
import io
from typing import Any

from abundia.errors import InputError, listing
from abundia.tables.labels import fold
from abundia.tables.table import Origin, quote


def is_workbook(content: bytes) -> bool:
    return content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))


def workbook_rows(origin: Origin, sheet: str | int | None) -> list[list[str]]:
    from python_calamine import CalamineWorkbook

    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(origin.content))
        name = _choose(book, origin, sheet)
        page = book.get_sheet_by_name(name)
        cells = page.to_python(skip_empty_area=False)
    except (InputError, KeyboardInterrupt):
        raise
    except BaseException:  # a panic in the Rust library is not an Exception
        raise origin.error(
            "it is not a workbook that can be opened. Remove any password, or save it again as xlsx or CSV."
        ) from None
    if len(book.sheet_names) > 1:
        origin.name += f", sheet {quote(name)}"
    return [[_text(cell) for cell in row] for row in cells]


def _choose(book: Any, origin: Origin, sheet: str | int | None) -> str:
    names: list[str] = book.sheet_names
    if sheet is None:
        used = [name for name in names if book.get_sheet_by_name(name).height] if len(names) > 1 else names
        if len(used) < 2:
            return (used or names)[0]
        raise origin.error(
            f"it has the sheets {listing(map(quote, used), most=20)}. Choose one in the analysis file, as in "
            f"{{ file = {quote(origin.filename)}, sheet = {quote(used[0])} }}."
        )
    if same := [n for n in names if n == str(sheet)] or [n for n in names if fold(n) == fold(str(sheet))]:
        return same[0]
    if isinstance(sheet, int) and 1 <= sheet <= len(names):
        return names[sheet - 1]
    raise origin.error(
        f"it has no sheet {quote(sheet)}. Use {listing(map(quote, names), last='or', most=20)}."
    )


def _text(cell: Any) -> str:
    if isinstance(cell, str):
        return cell
    if isinstance(cell, float):
        text = repr(cell).removesuffix(".0")
        # A stored number is exact, and must not look like one with a thousands separator.
        return text + "0" if text[-4:-3] == "." and "e" not in text else text
    if isinstance(cell, datetime.datetime) and cell.time() == datetime.time():
        return cell.date().isoformat()
    return str(cell).upper() if isinstance(cell, bool) else str(cell)
