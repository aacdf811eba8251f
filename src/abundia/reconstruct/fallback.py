"""The first fit of an analysis, with one simplification to fall back on."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

from abundia.analysis.opening import Opened
from abundia.analysis.schema import StatedPrior
from abundia.errors import FitError
from abundia.evidence.base import Input
from abundia.reconstruct.assembly import assemble
from abundia.reconstruct.model import Model
from abundia.reconstruct.optimum import Optimum
from abundia.reconstruct.verdict import Check

# On very sparse tables these effects have several modes, and the Laplace approximation breaks down.
_FRAGILE = "survival_sd[year]"


def first_optimum(opened: Opened, inputs: Sequence[Input], *, spare_priors: bool = False) -> Optimum:
    model = assemble(opened, inputs, spare_priors=spare_priors)
    seed, found = model.analysis.fit.seed, None
    fragile = any(use.name == _FRAGILE and not use.stated for use in model.parameters.priors)
    if not fragile or model.analysis.fit.optimizer != "auto":
        return Optimum.of(model, seed=seed)
    with suppress(FitError):
        found = Optimum.of(model, seed=seed)
    if found and found.solution.converged:
        return found
    steady = opened.changed(priors={**opened.analysis.priors, _FRAGILE: StatedPrior(fixed=0)})
    try:
        # It keeps the analysis as it was stated, so that a saved copy takes this same path.
        return Optimum.of(
            replace(assemble(steady, inputs, spare_priors=True), opened=model.opened), seed=seed
        )
    except FitError:
        if found is None:
            raise
        return found


def simplification(model: Model) -> Iterator[Check]:
    fixed = any(each.name == _FRAGILE and each.index is None for each in model.parameters.named)
    if fixed and not any(key.casefold().startswith("survival_sd") for key in model.analysis.priors):
        yield Check(
            "simplified",
            "caution",
            "The fit failed while survival could vary from year to year, so it was held steady, and the "
            "intervals allow for no such variation. Pool sparse old ages with plus_age, or add data.",
        )
