"""Retrospective analysis: what the estimates would have been one, two, ... years ago."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from abundia.diagnostics.base import FEWEST_YEARS, BaseFit, Diagnostic, Row, nested_z, yearly_abundance
from abundia.inference.omission import keeping
from abundia.inference.optimum import Optimum
from abundia.model.model import Model
from abundia.observation.marray import MArray
from abundia.results.verdict import Check, change, graded

# Factors on abundance, up or down. A pattern is flagged only if it also exceeds the critical z score.
_CAUTION_FACTOR, _UNRELIABLE_FACTOR, _CRITICAL_Z = 1.1, 1.5, 2.5


def _trials(model: Model, peels: int) -> list[Row]:
    n_peels = min(peels, len(model.grid.years) - FEWEST_YEARS)
    return [{"peel": peel} for peel in range(1, n_peels + 1)]


def _run(base_fit: BaseFit, trial: Row, rng: np.random.Generator) -> list[Row]:
    years = base_fit.optimum.model.grid.years[: -trial["peel"]]
    peeled, full = (
        {name: values[: len(years)] for name, values in yearly_abundance(optimum).items()}
        for optimum in (_fit_until(base_fit, int(years[-1])), base_fit.optimum)
    )
    relative_change = peeled["estimate"] / full["estimate"] - 1
    z = nested_z(relative_change, *((table["se"] / table["estimate"]) ** 2 for table in (peeled, full)))
    columns = {"year": years, **peeled, "change": relative_change, "z": z}
    return [dict(zip(columns, values, strict=True)) for values in zip(*columns.values(), strict=True)]


def _fit_until(base_fit: BaseFit, last: int) -> Optimum:
    model = base_fit.optimum.model
    # Giving the later years no weight is faster, because the graph is reused. But it cannot hide later
    # removals or recoveries, nor split the likelihood of a cohort.
    if not (
        model.estimator.by_cohort
        or any(table.removes or isinstance(table, MArray) for table in model.observations)
    ):
        return base_fit.refit(keeping(model, lambda table: table.rows.year <= last))
    return _rebuild_until(base_fit, last)


def _rebuild_until(base_fit: BaseFit, last: int) -> Optimum:
    model = base_fit.optimum.model
    too_late = {observation.name for observation in model.observations if observation.rows.year.min() > last}
    options = model.analysis.model.model_copy(update={"years": (int(model.grid.years[0]), last)})
    return base_fit.rebuild_and_fit(
        [data_set for data_set in base_fit.inputs() if data_set.name not in too_late], model=options
    )


def _terminal_years(rows: pd.DataFrame) -> pd.DataFrame:
    return rows.groupby("peel").tail(1)


def _statistics(rows: pd.DataFrame) -> list[tuple[str, float, float]]:
    return [("mohn_rho", float(_terminal_years(rows)["change"].mean()), np.nan)]


def _checks(rows: pd.DataFrame) -> Iterator[Check]:
    terminal = _terminal_years(rows)
    rho = float(terminal["change"].mean())
    finding = (
        f"With up to {terminal['peel'].max()} of the last years left off, the final estimate was on average "
        f"{change(1 + rho)} from what all the data now say (Mohn's rho)"
    )
    level = graded(
        max(1 + rho, 1 / max(1 + rho, 1e-9)), caution=_CAUTION_FACTOR, unreliable=_UNRELIABLE_FACTOR
    )
    if level == "ok":
        yield Check("retrospective", "ok", f"{finding}.")
    elif abs(terminal["z"].mean()) < _CRITICAL_Z:
        yield Check(
            "retrospective", "ok", f"{finding}. That is large, but so was its uncertainty at the time."
        )
    else:
        yield Check(
            "retrospective",
            level,
            f"{finding}, which is more than chance explains. This year's may be too "
            f"{'high' if rho > 0 else 'low'} in the same way. Look for a change that the model lacks: in "
            "survival, or in how animals are taken, counted or reported.",
        )


RETROSPECTIVE = Diagnostic(
    name="retrospective",
    title="Retrospective",
    columns={"peel": "int64"}
    | dict.fromkeys(["year", "estimate", "se", "lower", "upper", "change", "z"], "float"),
    trials=_trials,
    run=_run,
    checks=_checks,
    statistics=_statistics,
    why_not=lambda model: "the series is too short",
)
