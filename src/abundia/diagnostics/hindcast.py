"""The hindcast: leave out the last years of the surveys, and see how well the model predicts them."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import special

from abundia.diagnostics.base import FEWEST_YEARS, BaseFit, Diagnostic, Row
from abundia.diagnostics.predict import SERIES, observed_rows, predictions
from abundia.diagnostics.withhold import has_past, refit_until, surveys
from abundia.errors import listing
from abundia.model.model import Model
from abundia.numerics.backend import TINY
from abundia.results.verdict import Check

# The chance of a false alarm that each of the two tests is allowed, over all the data sets.
_ALPHA = 0.01
# The correlation allowed for among the errors of one data set in one year.
_WITHIN_YEAR = 0.4
# A refit that is too high stays so, and a run of this many years says no more of that than one year.
_RUN = 2
_FEW_VALUES = 5


def _predictable(model: Model) -> pd.DataFrame:
    with np.errstate(all="ignore"):
        return observed_rows(surveys(model), model.trajectory(model.parameters.column("start")[:, None]))


def _trials(model: Model, counts: tuple[int, int]) -> list[Row]:
    """`year` is the last to be predicted."""
    (years, origins), grid = counts, model.grid
    rows = _predictable(model)
    starts = rows.groupby(SERIES)["year"].transform("min")
    possible = [
        origin
        for origin in grid.years[FEWEST_YEARS - 1 : -years].tolist()
        if ((starts <= origin) & rows["year"].between(origin + 1, origin + years)).any()
    ]
    # If the surveys end before the harvest does, origins with all their years to predict come first.
    latest = rows["year"].max() - years
    chosen = sorted(possible, key=lambda origin: (origin > latest, abs(origin - latest)))[:origins]
    return [{"origin": origin, "year": origin + years} for origin in sorted(chosen)]


def _why_not(model: Model) -> str:
    if _predictable(model).empty:
        return "beside the harvest, there is no table whose values could be predicted"
    return (
        f"there are too few years. An origin needs {FEWEST_YEARS} fitted years up to it, the years to "
        "predict after it, and a survey with values on both sides"
    )


def _notes(model: Model, trials: list[Row]) -> Iterator[str]:
    for table in surveys(model):
        lacking = [trial["origin"] for trial in trials if not has_past(table, model.grid, trial["origin"])]
        if lacking and table.fitted:
            yield (
                f'"{table.name}" has no rows up to {max(lacking)}, so the hindcast from '
                f"{listing(lacking)} neither fitted nor predicted it."
            )


def _run(base_fit: BaseFit, trial: Row, rng: np.random.Generator) -> list[Row]:
    optimum, tables = refit_until(base_fit, trial["origin"], trial["year"])
    rows = predictions(optimum, tables, trial["origin"], rng)
    # A table with a lag can have a row of the year after.
    return [dict(row) for _, row in rows[rows["year"] <= trial["year"]].iterrows()]


def _log_errors(rows: pd.DataFrame) -> pd.DataFrame:
    """For one data set, the log of `estimate` and of `naive` over what was observed.

    If there are zeros, values under half the least one seen above zero count as that half.
    """
    values, seen = rows[["observed", "naive", "estimate"]], rows[["observed", "naive"]].to_numpy()
    floor = 0.0 if (values > 0).all(axis=None) else seen[seen > 0].min() / 2 if (seen > 0).any() else np.inf
    logs = pd.DataFrame(np.log(values.clip(lower=floor)))
    return logs[["estimate", "naive"]].sub(logs["observed"], axis=0)


def _is_held(rows: pd.DataFrame) -> "pd.Series[bool]":
    return rows["observed"].between(rows["lower"], rows["upper"])


def _independent(rows: pd.DataFrame) -> float:
    """How many independent values the rows are worth. One predicted from several origins counts once."""
    by_year = rows.drop_duplicates([*SERIES, "year"]).groupby("year").size()
    return float((by_year / (1 + (by_year - 1) * _WITHIN_YEAR)).sum())


def _scores(rows: pd.DataFrame) -> dict[str, float]:
    errors = _log_errors(rows)
    absolute, squared = errors.abs().mean(), (errors**2).mean()
    return {
        "mase": absolute["estimate"] / absolute["naive"] if absolute["naive"] > TINY else np.nan,
        "coverage": _is_held(rows).mean(),
        "rmse": np.sqrt(squared["estimate"]),
        "naive_rmse": np.sqrt(squared["naive"]),
    }


def _statistics(rows: pd.DataFrame) -> list[tuple[str, float, float]]:
    return [
        (f"hindcast_{measure}[{name!s}]", float(value), np.nan)
        for name, of_data in rows.groupby("data", sort=False)
        for measure, value in _scores(of_data).items()
    ]


def _faults(name: str, rows: pd.DataFrame, alpha: float) -> Iterator[str]:
    count, coverage = _independent(rows), _is_held(rows).mean()
    misses = count * (1 - coverage)
    # The binomial chance of so many misses, for a count that need not be whole.
    if misses and special.betainc(misses, count - misses + 1, 0.05) < alpha:
        yield f'the 95% intervals held only {coverage:.0%} of the values of "{name}"'
    z = rows["z"].mean() * np.sqrt(count / min(_RUN, rows["year"].nunique()))
    if 2 * special.ndtr(-abs(z)) < alpha:
        yield f'the predictions of "{name}" were clearly too {"low" if z > 0 else "high"}'


def _skill(mase: dict[str, float]) -> str:
    def named(is_better: bool) -> str:
        chosen = {name: value for name, value in mase.items() if value >= 0 and (value < 1) == is_better}
        return listing(f'"{name}" (MASE {value:.2f})' for name, value in chosen.items()) if chosen else ""

    findings = [
        f"{words} for {names}"
        for words, names in (("better", named(True)), ("no better", named(False)))
        if names
    ]
    return f" Against repeating the last value seen, the model did {', and '.join(findings)}." * bool(
        findings
    )


def _checks(rows: pd.DataFrame) -> Iterator[Check]:
    by_data = {str(name): of_data for name, of_data in rows.groupby("data", sort=False)}
    skill = _skill({name: _scores(of_data)["mase"] for name, of_data in by_data.items()})
    faults = [fault for name in by_data for fault in _faults(name, by_data[name], _ALPHA / len(by_data))]
    if faults:
        yield Check(
            "hindcast",
            "caution",
            f"When the later surveys were left out and predicted, {listing(faults)}.{skill} Forecasts may "
            "miss in the same way. Look for a change in how a survey was made, or in a rate that the model "
            "holds steady.",
        )
        return
    few = " So few values could show only a gross fault." * (_independent(rows) < _FEW_VALUES)
    held = f"the 95% intervals held {_is_held(rows).sum()} of {len(rows)} values"
    message = f"When the later surveys were left out and predicted, {held}."
    yield Check("hindcast", "ok", f"{message}{few}{skill}")


HINDCAST = Diagnostic(
    name="hindcast",
    title="Hindcast",
    columns={"origin": "int64", "data": "str", "year": "int64"}
    | dict.fromkeys(["area", "sex", "age"], "str")
    | dict.fromkeys(["observed", "estimate", "lower", "upper", "naive"], "float")
    | {"field": "str", "z": "float"},
    trials=_trials,
    run=_run,
    checks=_checks,
    statistics=_statistics,
    why_not=_why_not,
    notes=_notes,
    needs_abundance=False,
)
