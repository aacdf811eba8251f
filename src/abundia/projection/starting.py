"""Whatever `project` is given, as the populations to start from."""

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from abundia.config.files import AnalysisSource, LoadedAnalysis, open_analysis, validate
from abundia.errors import InputError
from abundia.inference.fit import fit_tables
from abundia.inference.refit import FitProvenance
from abundia.inference.result import Fit, saved_fit
from abundia.model.inputs import read_inputs
from abundia.observation.base import Input
from abundia.projection.from_fit import Fitted
from abundia.projection.from_rates import Stated
from abundia.projection.stock import StockSource
from abundia.results.verdict import Check, checks_in

_PAST = {"year": "int64", "estimate": "float", "se": "float", "lower": "float", "upper": "float"}


@dataclass(frozen=True)
class Start:
    loaded: LoadedAnalysis
    stock_sources: Sequence[StockSource]
    title: str
    past: pd.DataFrame
    checks: Sequence[Check] = ()
    notes: Sequence[str] = ()
    inputs: Sequence[Input] = ()
    paths: Sequence[Path] = ()
    effective: float = math.inf
    """The fewest effective draws of an MCMC fit."""

    def run(self, loaded: LoadedAnalysis, seed: int) -> FitProvenance:
        """What repeats the projection."""
        run = FitProvenance.of(loaded, self.inputs)
        run.paths, run.record["seed"] = [*run.paths, *self.paths], seed
        return run


def start_from(
    source: Fit | AnalysisSource, sections: Mapping[str, Any], seed: int | None, options: Mapping[str, Any]
) -> Start:
    if isinstance(source, str | os.PathLike):
        source = saved_fit(Path(source)) or source
    if isinstance(source, Fit):
        return _fitted(source, _with_options(source._run.source[0], sections, seed, options))
    loaded = _with_options(open_analysis(source, seed=seed), sections, seed, options)
    if (given := loaded.analysis.population) is None:
        fit = fit_tables(loaded, read_inputs(loaded))
        return _fitted(fit, fit._run.source[0])
    idle = [key for key in ("recruitment", "trend", "covariates") if getattr(loaded.analysis.projection, key)]
    if idle:
        raise loaded.error(f'"{idle[0]}" in [projection] is for a fitted population. Remove it.')
    _refuse_both(loaded)
    past = pd.DataFrame(columns=list(_PAST)).astype(_PAST)
    return Start(loaded, [Stated(loaded, given)], loaded.analysis.title or "Stated population", past)


def _with_options(
    loaded: LoadedAnalysis, sections: Mapping[str, Any], seed: int | None, options: Mapping[str, Any]
) -> LoadedAnalysis:
    """The analysis with the caller's choices in place of its own."""
    changes = {key: _plain(value) for key, value in {**options, "seed": seed}.items() if value is not None}
    projection = loaded.analysis.projection.model_dump(exclude_unset=True, exclude_none=True) | changes
    given = {key: _plain(section) for key, section in sections.items() if section is not None}
    # An empty table of objectives removes those of the analysis.
    content = {key: section for key, section in given.items() if section != {}}
    checked = validate({"data": {}, "projection": projection, **content}, "the call to project")
    return loaded.changed(projection=checked.projection, **{key: getattr(checked, key) for key in given})


def _plain(value: Any) -> Any:
    """NumPy's and pandas's numbers and arrays as Python's."""
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [_plain(item) for item in value]
    return value.tolist() if hasattr(value, "tolist") else value


def _refuse_both(loaded: LoadedAnalysis) -> None:
    if loaded.analysis.population and loaded.analysis.data:
        raise loaded.error("[population] states what [data] would be used to estimate. Remove one of them.")


def _fitted(fit: Fit, loaded: LoadedAnalysis) -> Start:
    _refuse_both(loaded)
    if fit.abundance["estimate"].isna().any():
        raise InputError(
            f"{loaded.origin}: these data do not say how many animals there are, so there is nothing to "
            "project. Add a count of animals, or state the numbers and rates under [population]."
        )
    run = fit._run
    stock_sources = [
        Fitted(area, optimum, run.posterior(area), loaded)
        for area, optimum in run.optima.items()
        if not area or area in set(fit.areas["area"])
    ]
    checks = [
        check if check.level == "ok" else check._replace(message=f"The fit: {check.message}")
        for check in checks_in(fit.checks)
    ]
    effective = max(fit.chains["ess"].min(), 1) if len(fit.chains) else math.inf
    return Start(
        loaded,
        stock_sources,
        fit.title,
        fit.abundance,
        checks,
        fit.notes,
        run.source[1],
        run.paths,
        effective,
    )
