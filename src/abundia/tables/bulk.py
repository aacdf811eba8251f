"""A fast way through the stretches of a large file in which nothing needs a second look."""

import io
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

_QUOTE, _LF, _CR = b'"\n\r'


@dataclass(frozen=True)
class Block:
    """Rows by column: each wanted column's distinct texts, and which of them each row has."""

    size: int
    columns: list[tuple[list[str], NDArray[Any]]]

    def __len__(self) -> int:
        return self.size


def parse_block(text: str, delimiter: str, width: int, wanted: Sequence[int]) -> Block | None:
    """None unless every line is a row of `width` cells with something in them, quoted by the book.

    pandas is five times as fast as the csv module, but passes over the faults that must be reported.
    """
    content = text.encode()
    if not _is_regular(content, ord(delimiter), width):
        return None
    frame = pd.read_csv(
        io.BytesIO(content),
        sep=delimiter,
        header=None,
        names=range(width),
        usecols=list(wanted),
        dtype="category",
        na_filter=False,
        skip_blank_lines=False,
        low_memory=False,
    )
    columns = [(frame[i].cat.categories.tolist(), frame[i].cat.codes.to_numpy()) for i in wanted]
    filled = np.zeros(len(frame), bool)
    for labels, codes in sorted(columns, key=lambda column: len(column[0])):
        filled |= np.array([bool(label.strip()) for label in labels])[codes]
        if filled.all():
            return Block(len(frame), columns)
    return None


def _is_regular(content: bytes, delimiter: int, width: int) -> bool:
    if not content.endswith(b"\n"):
        return False
    data = np.frombuffer(content, np.uint8)
    if (data[np.flatnonzero(data == _CR) + 1] != _LF).any():
        return False
    ends = np.flatnonzero(data == _LF)
    splits = data == delimiter
    if b'"' in content:
        is_quote = data == _QUOTE
        quotes, inside = np.flatnonzero(is_quote), np.logical_xor.accumulate(is_quote)
        beside = np.concatenate([data[quotes[::2] - 1], data[quotes[1::2] + 1]])
        if inside[ends].any() or not np.isin(beside, [delimiter, _QUOTE, _LF, _CR]).all():
            return False
        splits &= ~inside
    before = np.searchsorted(np.flatnonzero(splits), ends)
    return np.array_equal(before, np.arange(1, len(ends) + 1) * (width - 1))
