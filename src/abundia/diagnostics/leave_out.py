"""Leave out each data set and each year in turn."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import sparse

from abundia.diagnostics.base import BaseFit, Diagnostic, Row, level_change, most_notable, nested_z
from abundia.inference.omission import keeping
from abundia.inference.optimum import Optimum
from abundia.model.model import Model
from abundia.numerics.backend import TINY, Array, Mask
from abundia.observation.harvest import Harvest
from abundia.results.verdict import Check, change

# A change is flagged if it exceeds both this factor and this z score.
_NOTABLE_FACTOR, _CRITICAL_Z = 1.1, 3.0


def _trials(model: Model, _: int) -> list[Row]:
    fitted = [observation for observation in model.observations if observation.fitted]
    # Without the counts of the animals taken there would be no abundance to compare.
    optional = [
        observation for observation in fitted if not (isinstance(observation, Harvest) or observation.removes)
    ]
    optional = [
        observation
        for observation in optional
        if any(other.absolute for other in fitted if other is not observation)
    ]
    seen = {int(year) for observation in fitted for year in observation.rows.year} & set(
        model.grid.years.tolist()
    )
    years = [] if model.estimator.by_cohort else sorted(seen)
    return [{"kind": "data", "name": observation.name} for observation in optional] + [
        {"kind": "year", "name": str(year)} for year in years
    ]


def _notes(model: Model, trials: list[Row]) -> Iterator[str]:
    if model.estimator.by_cohort:
        yield "Single years were not left out: the published estimators need every one."


def _run(base_fit: BaseFit, trial: Row, rng: np.random.Generator) -> list[Row]:
    full, name = base_fit.optimum, trial["name"]
    year = int(name) if trial["kind"] == "year" else None
    reduced = base_fit.refit(
        keeping(full.model, lambda table: table.name != name if year is None else table.rows.year != year)
    )
    # Without its counts, the omitted year's recruits are undetermined, so compare only the other years.
    other_years = full.model.grid.years != year
    relative_change = level_change(full, reduced, other_years)
    variances = _level_variance(reduced, other_years), _level_variance(full, other_years)
    z = nested_z(np.array([relative_change]), *variances)[0]
    return [{"change": relative_change, "z": z, "se_ratio": np.sqrt(variances[0] / (variances[1] + TINY))[0]}]


def _level_variance(optimum: Optimum, years: Mask) -> Array:
    """Of the mean log abundance over these years."""
    weights = np.repeat(years / (optimum.totals + TINY), optimum.model.grid.size) / years.sum()
    gradient = sparse.csr_array(weights[None]) @ optimum.output("numbers")[1]
    return optimum.solution.variances(gradient) * optimum.inflation


def _checks(rows: pd.DataFrame) -> Iterator[Check]:
    for kind, of_kind in rows.groupby("kind", sort=False):
        sizes = np.abs(np.log1p(of_kind["change"].to_numpy()))
        is_flagged = (sizes > np.log(_NOTABLE_FACTOR)) & (of_kind["z"].abs().to_numpy() > _CRITICAL_Z)
        row = of_kind.iloc[most_notable(sizes, is_flagged)]
        what, noun = (f'"{row["name"]}"', "data set") if kind == "data" else (row["name"], "year")
        finding = f"Leaving out {what} changes abundance by {change(1 + row['change'])}"
        if not is_flagged.any():
            yield Check(
                f"leave-out-{kind}",
                "ok",
                f"No one {noun} conflicts with the rest. {finding}, the most of any.",
            )
            continue
        advice = (
            "It conflicts with the other data or the priors, so one of them is biased. Find out which."
            if kind == "data"
            else "Check the records of that year and of the year before, with any effort."
        )
        yield Check(
            f"leave-out-{kind}", "caution", f"{finding}, which is more than chance explains. {advice}"
        )


LEAVE_OUT = Diagnostic(
    name="leave_out",
    title="Leaving out",
    columns={"kind": "str", "name": "str", "change": "float", "z": "float", "se_ratio": "float"},
    trials=_trials,
    run=_run,
    checks=_checks,
    why_not=lambda model: "the published estimators need every year, and there is no other data set",
    notes=_notes,
)
