"""Reading an analysis from a path, a DataFrame or a dict, and writing it as TOML."""

import os
import re
import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd
import tomli_w
from pydantic import ValidationError

from abundia.config.base import UnknownKeyError
from abundia.config.schema import FORMAT, Analysis
from abundia.config.upgrade import upgraded
from abundia.errors import InputError, suggest
from abundia.io import decode
from abundia.io.export import plain
from abundia.io.formatting import printable

AnalysisSource: TypeAlias = str | os.PathLike[str] | pd.DataFrame | Mapping[str, Any]

_MAX_FILE_BYTES = 1_000_000
_REMEDIES = {
    "missing": "it is missing. Add it",
    "dict_type": "it must be a table of keys, as in { key = value }",
    "model_type": "it must be a table of keys, as in { key = value }",
}


@dataclass(frozen=True)
class LoadedAnalysis:
    """An analysis, and where it came from."""

    analysis: Analysis
    base: Path
    """The folder that its paths are relative to."""
    origin: str
    """How messages name it."""
    path: Path | None = None

    def changed(self, **sections: Any) -> "LoadedAnalysis":
        return replace(self, analysis=self.analysis.model_copy(update=sections))

    def error(self, problem: str) -> InputError:
        return InputError(f"{self.origin}: {problem}")


def open_analysis(
    source: AnalysisSource, further: Mapping[str, Any] | None = None, *, seed: int | None = None
) -> LoadedAnalysis:
    """`further` holds data given beside the source, by key. Its paths are relative to the working folder."""
    base, origin, path = Path(), "the analysis", None
    if isinstance(source, str | os.PathLike):
        source_path = Path(source)
        if (source_path / "analysis.toml").is_file():
            source_path = source_path / "analysis.toml"
        if source_path.suffix.lower() == ".toml" or source_path.name.lower().endswith(".toml.txt"):
            content, base, origin, path = (
                read_toml(source_path),
                source_path.parent,
                str(source_path),
                source_path,
            )
        else:
            content = {"data": {"harvest": str(source_path)}}
    elif isinstance(source, pd.DataFrame):
        content = {"data": {"harvest": source}}
    elif isinstance(source, Mapping):
        content = dict(source)
    else:
        raise InputError(f"A {type(source).__name__} is not an analysis. Give a path, a DataFrame or a dict.")
    if further and isinstance(data := content.get("data", {}), Mapping):
        further_entries = {
            key: Path(entry).absolute() if path and isinstance(entry, str | os.PathLike) else entry
            for key, entry in further.items()
            if entry is not None
        }
        content["data"] = {**data, **further_entries}
    if seed is not None and isinstance(options := content.get("fit", {}), Mapping):
        content["fit"] = {**options, "seed": seed}
    return LoadedAnalysis(validate(content, origin), base, origin, path)


def validate(content: Mapping[str, Any], origin: str) -> Analysis:
    if content.get("format", FORMAT) != FORMAT:
        raise InputError(
            f"{origin}: this version of Abundia reads format = {FORMAT}, not {content['format']!r}. "
            "Install a newer one."
        )
    try:
        return Analysis.model_validate(upgraded(content))
    except ValidationError as error:
        raise InputError(f"{origin}: {explain(error)}") from None


def explain(error: ValidationError) -> str:
    """The first problem that pydantic found, with its place as a user would look for it."""
    problem = error.errors()[0]
    # Pydantic also lists the branch of a union or validator that failed, which is no key of the file.
    location = [
        str(part)
        for part in problem["loc"]
        if not re.search(r"^(str|int|float|function-.*|.*\[.*-.*)$", str(part))
    ]
    keys = [part for part, raw in zip(location, problem["loc"], strict=False) if not isinstance(raw, int)]
    cause = problem.get("ctx", {}).get("error")
    if isinstance(cause, UnknownKeyError):
        section = f" in [{'.'.join(keys)}]" if keys else ""
        return f'unknown key "{cause.key}"{section}. {cause.advice}'
    place = f'"{keys[-1]}" in [{".".join(keys[:-1])}]' if len(keys) > 1 else f"[{''.join(keys)}]"
    if problem["type"] == "literal_error":
        choices = re.findall(r"'([^']*)'", problem["ctx"]["expected"])
        value = str(problem["input"])[:40]
        return f'{place} cannot be "{value}". {suggest(value, choices)}'
    if cause:
        return f"{place}: {cause}."
    message = problem["msg"].replace("Input should", "it should")
    return f"{place}: {_REMEDIES.get(problem['type'], f'{message[0].lower()}{message[1:]}. Correct it')}."


def read_toml(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            content = file.read(_MAX_FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: it could not be opened ({error.strerror}). Check the path.") from None
    if len(content) > _MAX_FILE_BYTES:
        raise InputError(f"{path}: an analysis file may hold 1 MB. Keep the data in tables of their own.")
    text = decode(content, str(path)).replace("\r\n", "\n").replace("\r", "\n")
    try:
        return tomllib.loads(_forward_slashes(text))
    except (tomllib.TOMLDecodeError, RecursionError, ValueError) as error:
        raise InputError(
            f'{path}: this is not valid TOML: {error}. Write each line as key = value, with text in "quotes".'
        ) from None


def _forward_slashes(text: str) -> str:
    r"""Windows users write "data\new.csv", in which TOML would see a line break."""
    quoted_path = r"""(["'])([^"'\n]*\\[^"'\n]*\.(?:csv|tsv|txt|dat|xlsx|xlsm|xlsb|xls|ods))\1"""

    def convert(match: re.Match[str]) -> str:
        # A network path starts with two slashes, whether or not its backslashes were doubled.
        share_prefix = "/" if re.match(r"\\\\\\\\|\\\\[^\\]+\\(?!\\)", match[2]) else ""
        return match[1] + share_prefix + re.sub(r"\\+", "/", match[2]) + match[1]

    return re.sub(quoted_path, convert, text, flags=re.IGNORECASE)


def settings_of(analysis: Analysis, files: Mapping[str, Sequence[str]] | None = None) -> dict[str, Any]:
    """Every key that has a value. `files` replaces the paths or DataFrames under each key of [data]."""
    data: dict[str, Any] = {}
    for key, sources in analysis.data.items():
        entries = []
        for i, source in enumerate(sources):
            options = source.model_dump(exclude={"file"}, exclude_defaults=True)
            file = files[key][i] if files else source.file
            entries.append({"file": file, **options} if options else file)
        data[key] = entries[0] if len(entries) == 1 else entries
    settings = analysis.model_dump(exclude={"data", "candidates"}, exclude_none=True)
    if not analysis.model.recruitment.is_stated:
        # Written out, the placeholder would no longer be left to the default.
        del settings["model"]["recruitment"]["model"]
    # A candidate overrides only the keys that it states.
    settings["candidates"] = {
        name: candidate.model_dump(exclude_unset=True, exclude_none=True)
        for name, candidate in analysis.candidates.items()
    }
    settings["data"] = data
    return plain({key: settings[key] for key in Analysis.model_fields if settings.get(key)})


def to_toml(settings: Mapping[str, Any], comments: Sequence[str] = ()) -> bytes:
    text = tomli_w.dumps(settings)
    if comments:
        text += "\n" + "".join(f"# {printable(' '.join(comment.splitlines()))}\n" for comment in comments)
    return text.encode()
