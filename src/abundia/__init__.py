"""How many animals there are, how sure that is, and what each harvest option risks.

Only the names in ``__all__`` are public. They load on first use, so that ``abundia --help`` is quick.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from abundia._version import __version__
from abundia.errors import FitError, InputError

if TYPE_CHECKING:
    from abundia.closed_population.api import depletion, removal
    from abundia.diagnostics.diagnose import (
        diagnose,
        hindcast,
        jitter,
        leave_out,
        prior_sensitivity,
        residual_tests,
        retrospective,
        self_test,
    )
    from abundia.diagnostics.result import Diagnosis
    from abundia.inference.fit import fit
    from abundia.inference.result import Fit
    from abundia.model_selection.compare import Comparison, compare
    from abundia.projection.project import project
    from abundia.projection.result import Projection
    from abundia.report.exports import export, plot
    from abundia.report.saving import load, save
    from abundia.simulation.study import Study, study
    from abundia.simulation.survey_design import SurveyDesign, survey_design

_MODULE_OF = {
    "Comparison": "abundia.model_selection.compare",
    "Diagnosis": "abundia.diagnostics.result",
    "Fit": "abundia.inference.result",
    "Projection": "abundia.projection.result",
    "Study": "abundia.simulation.study",
    "SurveyDesign": "abundia.simulation.survey_design",
    "compare": "abundia.model_selection.compare",
    "depletion": "abundia.closed_population.api",
    "diagnose": "abundia.diagnostics.diagnose",
    "export": "abundia.report.exports",
    "fit": "abundia.inference.fit",
    "hindcast": "abundia.diagnostics.diagnose",
    "jitter": "abundia.diagnostics.diagnose",
    "leave_out": "abundia.diagnostics.diagnose",
    "load": "abundia.report.saving",
    "plot": "abundia.report.exports",
    "prior_sensitivity": "abundia.diagnostics.diagnose",
    "project": "abundia.projection.project",
    "removal": "abundia.closed_population.api",
    "residual_tests": "abundia.diagnostics.diagnose",
    "retrospective": "abundia.diagnostics.diagnose",
    "save": "abundia.report.saving",
    "self_test": "abundia.diagnostics.diagnose",
    "study": "abundia.simulation.study",
    "survey_design": "abundia.simulation.survey_design",
}

__all__ = [
    "Comparison",
    "Diagnosis",
    "Fit",
    "FitError",
    "InputError",
    "Projection",
    "Study",
    "SurveyDesign",
    "__version__",
    "compare",
    "depletion",
    "diagnose",
    "export",
    "fit",
    "hindcast",
    "jitter",
    "leave_out",
    "load",
    "plot",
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
    if name not in _MODULE_OF:
        raise AttributeError(f"module 'abundia' has no attribute {name!r}")
    from abundia.numerics.interrupts import interruptible

    value = getattr(import_module(_MODULE_OF[name]), name)
    if not isinstance(value, type):
        value = interruptible()(value)
        # Pickle finds a function by its module and name.
        value.__module__ = __name__
    globals()[name] = value
    return value


def __dir__() -> list[str]:
    return list(__all__)
