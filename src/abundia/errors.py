"""The two ways a run fails on purpose, and help with wording them."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """A file, table or option cannot be used. The message gives the place and the remedy."""


class FitError(RuntimeError):
    """The input was understood, but no estimate could be made. The message says why."""


def listing(items: Iterable[object], *, last: str = "and", most: int = 8) -> str:
    """Join items as a sentence would: "a, b and c"."""
    words = [str(item) for item in items]
    if len(words) > most:
        words = [*words[: most - 1], f"{len(words) - most + 1} more"]
    return f"{', '.join(words[:-1])} {last} {words[-1]}" if len(words) > 1 else "".join(words)


def suggest(word: str, choices: Iterable[str]) -> str:
    """A sentence that offers the nearest choice, or else lists them."""
    known = list(dict.fromkeys(choices))
    if close := get_close_matches(word, known, n=1):
        return f'Did you mean "{close[0]}"?'
    quoted = (f'"{choice}"' for choice in known)
    return f"Use {listing(quoted, last='or', most=20)}." if known else "Remove it."
