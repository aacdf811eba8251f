"""Save any result as a folder."""

import os
from pathlib import Path
from typing import Any

import pandas as pd

from abundia.report.folder import write_folder


def save(result: Any, folder: str | os.PathLike[str]) -> Path:
    """Write a result's report, JSON and CSV tables to `folder`, and return the report's path.

    The folder is written whole or not at all. Files in it that Abundia did not write are left alone.
    """
    files, inputs = _contents(result)
    write_folder(Path(folder), files, inputs=inputs)
    return Path(folder) / "report.html"


def _contents(result: Any) -> tuple[dict[str, bytes], list[Path]]:
    """The files of a result's folder, and the files that its run read."""
    if isinstance(result, pd.DataFrame):
        from abundia.report import closed

        return closed.contents(result)
    raise TypeError(f"abundia.save takes a result that Abundia made, not a {type(result).__name__}.")
