"""What every diagnostic shares."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from abundia.config.files import LoadedAnalysis
from abundia.errors import FitError, InputError
from abundia.inference.crossvalidation import fit_and_tune
from abundia.inference.delta_method import Normal
from abundia.inference.optimum import Optimum
from abundia.model.build import assemble
from abundia.model.model import Model
from abundia.numerics.backend import TINY, Array, Mask, group_sums
from abundia.numerics.intervals import Estimates
from abundia.observation.base import Input
from abundia.results.verdict import Check

Row = dict[str, Any]

# A refit has converged if a further Newton step would gain less log-likelihood than this.
_TOLERANCE = 0.01
# The shortest series that is fitted when the last years are left off.
FEWEST_YEARS = 4


@dataclass(frozen=True)
class BaseFit:
    """The fit under test."""

    optimum: Optimum
    inputs: Callable[[], Sequence[Input]]
    """Reads its tables, for a refit whose model has to be built again."""

    @classmethod
    def of(cls, loaded: LoadedAnalysis, inputs: Sequence[Input]) -> "BaseFit":
        """Fitted again from the tables, so that every worker starts from identical numbers."""
        optimum, _ = fit_and_tune(_with_default_optimizer(loaded), inputs, spare_priors=True)
        return cls(optimum, lambda: inputs)

    def refit(self, model: Model) -> Optimum:
        """Fit a model that differs only in its data or weights, starting from this optimum."""
        return require_converged(self.optimum.refit(model))

    def rebuild(self, inputs: Sequence[Input], **sections: Any) -> Model:
        """The model with other tables, or with other sections of its analysis."""
        loaded = _with_default_optimizer(self.optimum.model.loaded.changed(**sections))
        try:
            return assemble(loaded, inputs, spare_priors=True)
        except InputError as error:
            raise FitError(str(error)) from None

    def rebuild_and_fit(self, inputs: Sequence[Input], **sections: Any) -> Optimum:
        """Fit a model with other dimensions or parameters. It keeps the smoothing weights."""
        model = self.optimum.model
        weights = zip(model.analysis.smoothing, model.weights.tolist(), strict=True)
        smoothing = [penalty.model_copy(update={"weight": weight}) for penalty, weight in weights]
        model = self.rebuild(inputs, smoothing=smoothing, **sections)
        return require_converged(Optimum.of(model, seed=model.analysis.fit.seed))


@dataclass(frozen=True)
class Diagnostic:
    """One diagnostic, as independent trials that can run in any process and any order."""

    name: str
    title: str
    columns: dict[str, str]
    trials: Callable[[Model, Any], list[Row]]
    """Given the model and the numbers that were asked for, a row that identifies each trial."""
    run: Callable[[BaseFit, Row, np.random.Generator], list[Row]]
    checks: Callable[[pd.DataFrame], Iterable[Check]]
    """Given the rows of the trials that succeeded."""
    statistics: Callable[[pd.DataFrame], list[tuple[str, float, float]]] = lambda rows: []
    why_not: Callable[[Model], str] = lambda model: ""
    """Why the model has no trials."""
    notes: Callable[[Model, list[Row]], Iterable[str]] = lambda model, trials: ()
    """What its trials leave untested."""
    needs_abundance: bool = True

    def attempt(self, base_fit: BaseFit, trial: Row, seed: int) -> list[Row]:
        # Seeded by the trial itself, so the result does not depend on the order or the number of workers.
        rng = np.random.default_rng([seed, *repr((self.name, *trial.values())).encode()])
        try:
            with np.errstate(all="ignore"):
                return [trial | row | {"failure": ""} for row in self.run(base_fit, trial, rng)]
        except FitError as error:
            return [trial | {"failure": str(error)}]

    def table(self, rows: list[Row]) -> pd.DataFrame:
        types = ({} if "area" in self.columns else {"area": "str"}) | self.columns | {"failure": "str"}
        return pd.DataFrame(rows, columns=list(types)).astype(types)


def _with_default_optimizer(loaded: LoadedAnalysis) -> LoadedAnalysis:
    """Another optimiser may stop short of the optimum, which a diagnostic would mistake for a finding."""
    return loaded.changed(fit=loaded.analysis.fit.model_copy(update={"optimizer": "auto"}))


def most_notable(sizes: Array, is_flagged: Mask) -> int:
    """The position of the largest size that is flagged, or of the largest of all if none is."""
    return int((np.where(is_flagged, sizes, -1) if is_flagged.any() else sizes).argmax())


def require_converged(optimum: Optimum) -> Optimum:
    solution = optimum.solution
    if not solution.feasible or solution.saddle or solution.expected_gain > _TOLERANCE:
        raise FitError("The fit did not converge.")
    return optimum


def yearly_abundance(optimum: Optimum) -> Estimates:
    """The columns of a fit's abundance table, without the cost of its other tables."""
    model = optimum.model
    years, size = len(model.grid.years), model.grid.size
    sums = group_sums(np.arange(years * size) // size)
    with np.errstate(all="ignore"):
        estimates = Normal(optimum).amounts("numbers", sums)
    killed = sum(np.nansum(harvest.spread(), axis=1) for harvest in model.harvests)
    return estimates | {"lower": np.maximum(estimates["lower"], np.minimum(killed, estimates["estimate"]))}


def level_change(before: Optimum, after: Optimum, years: Mask | slice = slice(None)) -> float:
    """The relative change in the level of abundance: its geometric mean over these years."""
    return float(np.expm1(min(np.log((after.totals + TINY) / (before.totals + TINY))[years].mean(), 50)))


def nested_z(change: Array, reduced_variance: Array, full_variance: Array) -> Array:
    """The z score of the relative change in an estimate when some data are left out.

    The data sets are nested, so on the log scale the variance of the change is the difference of the two
    estimates' variances. Those are themselves estimated, so the difference is given a floor.
    """
    return np.log1p(change) / np.sqrt(
        np.maximum(reduced_variance - full_variance, 0.1 * full_variance) + TINY
    )
