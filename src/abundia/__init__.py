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
    from abundia.reconstruct.diagnostics.calls import (
        diagnose,
        jitter,
        leave_out,
        prior_sensitivity,
        residual_tests,
        retrospective,
        self_test,
    )
    from abundia.reconstruct.fitting import fit
    from abundia.report.saving import load, save
    from abundia.simulation.designing import survey_design
    from abundia.simulation.studying import study
    from abundia.viability.projecting import project

_HOMES = {
    "compare": "abundia.reconstruct.comparison",
    "depletion": "abundia.closed.calls",
    "diagnose": "abundia.reconstruct.diagnostics.calls",
    "fit": "abundia.reconstruct.fitting",
    "jitter": "abundia.reconstruct.diagnostics.calls",
    "leave_out": "abundia.reconstruct.diagnostics.calls",
    "load": "abundia.report.saving",
    "prior_sensitivity": "abundia.reconstruct.diagnostics.calls",
    "project": "abundia.viability.projecting",
    "removal": "abundia.closed.calls",
    "residual_tests": "abundia.reconstruct.diagnostics.calls",
    "retrospective": "abundia.reconstruct.diagnostics.calls",
    "save": "abundia.report.saving",
    "self_test": "abundia.reconstruct.diagnostics.calls",
    "study": "abundia.simulation.studying",
    "survey_design": "abundia.simulation.designing",
}

__all__ = [
    "FitError",
    "InputError",
    "__version__",
    "compare",
    "depletion",
    "diagnose",
    "fit",
    "jitter",
    "leave_out",
    "load",
    "prior_sensitivity",
    "project",
    "removal",
    "residual_tests",
    "retrospective",
    "save",
    "self_test",
    "study",
    "survey_design",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'abundia' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return list(__all__)
