"""Move each prior, fixed value and bound in turn, and refit."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from abundia.config.schema import StatedPrior
from abundia.diagnostics.base import BaseFit, Diagnostic, Row, level_change, most_notable
from abundia.errors import FitError
from abundia.inference.optimum import Optimum
from abundia.inference.prior_influence import LOOSENING
from abundia.io.formatting import number
from abundia.model.bounds import Bound, loosened
from abundia.model.model import Model
from abundia.results.verdict import Check, change

# Factors on abundance. A prior's is larger because the intervals already allow for its uncertainty.
_NOTABLE_FACTORS = {"prior": 1.2, "fixed": 1.1, "bound": 1.1}
_SIGNS = {"down": -1, "up": 1}
_WORDS = {"prior": "the prior for", "fixed": "the fixed value of", "bound": "the bound on"}


def _trials(model: Model, _: int) -> list[Row]:
    stated = model.analysis.priors
    fixed = [key for key, prior in stated.items() if prior.fixed and key not in model.parameters.unused]
    moves = [("prior", use.name, direction) for use in model.parameters.priors for direction in _SIGNS]
    moves += [("fixed", key, direction) for key in fixed for direction in _SIGNS]
    for key, value in model.bounds:
        ends = {"up": value} if key == "mortality" else dict(zip(_SIGNS, value or (), strict=False))
        moves += [("bound", key, direction) for direction, end in ends.items() if end]
    return [dict(zip(("kind", "name", "direction"), move, strict=True)) for move in moves]


def _run(base_fit: BaseFit, trial: Row, rng: np.random.Generator) -> list[Row]:
    move = {"prior": _move_prior, "fixed": _move_fixed_value, "bound": _move_bound}[trial["kind"]]
    before, after, refit = move(base_fit, trial["name"], _SIGNS[trial["direction"]])
    return [{"before": before, "after": after, "change": level_change(base_fit.optimum, refit)}]


def _move_prior(base_fit: BaseFit, name: str, sign: int) -> tuple[float, float, Optimum]:
    """Move a prior by one SD. Returns its centre before and after, and the refit."""
    model = base_fit.optimum.model
    is_moved = np.array([use.name == name for use in model.parameters.priors])
    if not is_moved.any():
        raise FitError(f"The fit could not use {name}.")
    prior = model.parameters.priors[is_moved.argmax()].prior
    before, after = prior.working.natural(prior.centre + np.array([0, sign * prior.spread]))
    return before, after, base_fit.refit(replace(model, shifts=model.shifts + is_moved * sign * prior.spread))


def _move_fixed_value(base_fit: BaseFit, key: str, sign: int) -> tuple[float, float, Optimum]:
    """Move a fixed value by a fifth, or a probability by a fifth of its odds."""
    model = base_fit.optimum.model
    before, factor = model.analysis.priors[key].fixed or 0.0, (1 + LOOSENING) ** sign
    is_probability = any(
        parameter.fixed == before and parameter.link.upper == 1 for parameter in model.parameters.named
    )
    after = before + sign * LOOSENING * abs(before) if before < 0 else before * factor
    after = after / (1 - before + after) if is_probability and before > 0 else after
    priors = model.analysis.priors | {key: StatedPrior(fixed=after)}
    return before, after, base_fit.rebuild_and_fit(base_fit.inputs(), priors=priors)


def _move_bound(base_fit: BaseFit, key: str, sign: int) -> tuple[float, float, Optimum]:
    """Move a bound outward by a fifth."""
    model = base_fit.optimum.model
    bounds, before, after = loosened(
        model.bounds, Bound("", key, "upper" if sign > 0 else "lower"), LOOSENING
    )
    return before, after, base_fit.refit(replace(model, bounds=bounds))


def _checks(rows: pd.DataFrame) -> Iterator[Check]:
    sizes = np.abs(np.log1p(rows["change"].to_numpy()))
    notable = sizes >= np.log(rows["kind"].map(_NOTABLE_FACTORS).to_numpy(float))
    row = rows.iloc[most_notable(sizes, notable)]
    finding = (
        f"Moving {_WORDS[row['kind']]} {row['name']} from {number(row['before'])} to {number(row['after'])} "
        f"changes abundance by {change(1 + row['change'])}"
    )
    if not notable.any():
        yield Check("sensitivity", "ok", f"{finding}, and no other prior or bound matters more.")
    else:
        yield Check("sensitivity", "caution", f"{finding}. Justify it, or collect data on it.")


PRIOR_SENSITIVITY = Diagnostic(
    name="sensitivity",
    title="Priors and bounds",
    columns=dict.fromkeys(["kind", "name", "direction"], "str")
    | dict.fromkeys(["before", "after", "change"], "float"),
    trials=_trials,
    run=_run,
    checks=_checks,
    why_not=lambda model: "the model has no priors or bounds",
)
