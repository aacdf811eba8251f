"""How many animals there are, how sure that is, and what each harvest option risks.

Only the names in ``__all__`` are public. They load on first use, so that ``abundia --help`` is quick.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from abundia._version import __version__
from abundia.errors import FitError, InputError

if TYPE_CHECKING:
    from abundia.closed.calls import depletion, removal
    from abundia.reconstruct.comparison import compare
    from abundia.reconstruct.fitting import fit
    from abundia.report.saving import load, save
    from abundia.viability.projecting import project

_HOMES = {
    "compare": "abundia.reconstruct.comparison",
    "depletion": "abundia.closed.calls",
    "fit": "abundia.reconstruct.fitting",
    "load": "abundia.report.saving",
    "project": "abundia.viability.projecting",
    "removal": "abundia.closed.calls",
    "save": "abundia.report.saving",
}

__all__ = [
    "FitError",
    "InputError",
    "__version__",
    "compare",
    "depletion",
    "fit",
    "load",
    "project",
    "removal",
    "save",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'abundia' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return list(__all__)
