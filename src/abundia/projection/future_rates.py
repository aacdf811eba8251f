"""Fitted rates in the years to come: from their formulas, or for free recruitment from its history."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np

from abundia.config.base import listed
from abundia.config.files import LoadedAnalysis
from abundia.config.formula import Variable, parse
from abundia.config.projection import ProjectionOptions
from abundia.errors import listing, suggest
from abundia.numerics.backend import Array
from abundia.numerics.links import CORRELATION, LOG
from abundia.process.parameters.design import Places
from abundia.process.parameters.rates import Rate
from abundia.process.states import StateGrid
from abundia.projection.stock import ProjectedRate, YearEffect
from abundia.results.verdict import Check

# How the name of a feature begins if it is the log of an SD.
SD = "log of SD: "
# The half-normal prior that a fit puts on any yearly SD, at steps of equal ratio.
_SDS = np.geomspace(0.005, 3.0, 80)
_PRIOR_SCALE = 0.5


@dataclass(frozen=True)
class _FuturePlaces(Places):
    """Past places, with the trend as it stands in a later year."""

    trend: int

    def number(self, variable: Variable) -> Array:
        if variable.name != "trend":
            return super().number(variable)
        return np.full(len(self.years), np.log(self.trend) if variable.logged else float(self.trend))


def features_of(rate: Rate, theta: Array) -> dict[str, Array]:
    """What `future_of` needs of each draw."""
    values = [effect.values(theta) for effect in rate.random]
    lasting = [value for value, effect in zip(values, rate.random, strict=True) if not effect.yearly]
    features = {f"{rate.name} coefficients": np.concatenate([rate.fixed(theta), *lasting])}
    for i, effect in enumerate(rate.random):
        if effect.yearly:
            width = effect.innovations.shape[1]
            features[f"{rate.name} last {i}"] = last = values[i][-width:]
            if effect.step_persistence:
                features[f"{rate.name} last step {i}"] = last - values[i][-2 * width : -width]
            features[f"{SD}{rate.name} {i}"] = effect.sd.linked(theta)[effect.sd_of_series]
            if effect.correlation:
                features[f"{rate.name} correlation {i}"] = effect.correlation.linked(theta)
    return features


def future_of(
    rate: Rate, features: Mapping[str, Array], options: ProjectionOptions, past: int
) -> ProjectedRate:
    """A future year may be like any of the last `past` years."""
    places = rate.design.places
    rows = int((places.years == places.years[-1]).sum())
    year_effects = []
    for i, effect in enumerate(rate.random):
        if effect.yearly:
            sd, walks = np.exp(features[f"{SD}{rate.name} {i}"]), effect.term.walks
            persistence: Any = float(walks)
            if effect.correlation:
                persistence = CORRELATION.natural(features[f"{rate.name} correlation {i}"])
                sd = sd * np.sqrt(1 - persistence**2)
            year_effects.append(
                YearEffect(
                    effect.series[-rows:],
                    sd,
                    persistence,
                    features[f"{rate.name} last {i}"],
                    stationary=not walks,
                    step_persistence=effect.step_persistence,
                    last_step=features.get(f"{rate.name} last step {i}", 0.0),
                    abrupt=effect.term.abrupt,
                )
            )
    lasting = [
        np.eye(effect.innovations.size + effect.innovations.shape[1] * effect.term.walks)[
            effect.of_place[-past * rows :]
        ]
        for effect in rate.random
        if not effect.yearly
    ]
    used = variables(rate)
    stated = {name: listed(future) for name, future in (options.covariates or {}).items() if name in used}
    stated = {name: future for name, future in stated.items() if future != ["resample"]}
    moving = options.trend == "continues" and "trend" in used
    # Only what differs from year to year need be looked at in every past year.
    kept = slice(-(past if used & {"year", *places.grid.covariates} else 1) * rows, None)

    @lru_cache(maxsize=1)
    def matrices(ahead: int, values: tuple[Any, ...]) -> Array:
        grid = _with_values(places.grid, dict(zip(stated, values, strict=True)))
        later = _FuturePlaces(grid, places.years[kept], places.cells[kept], int(grid.years[-1]) + ahead)
        columns = [effect.columns(later) for effect in rate.design.effects]
        design = np.hstack([*columns, *(indicators[kept] for indicators in lasting)])
        design = design.reshape(-1, rows, design.shape[1])
        return design[:1] if (design == design[0]).all() else design

    def design(ahead: int) -> Array:
        return matrices(
            ahead * moving, tuple(future[min(ahead, len(future)) - 1] for future in stated.values())
        )

    level = np.zeros((rows, 1)) if rate.offset is None else rate.offset[-rows:, None]
    return ProjectedRate(rate.link, level, tuple(year_effects), design, features[f"{rate.name} coefficients"])


def from_history(logs: Array, rng: np.random.Generator | None) -> ProjectedRate:
    """`logs` is years by streams by draws: recruits, or recruits per breeder.

    The mean and the yearly spread are those of each draw's own history. With `rng` they are also as
    uncertain as so few years leave them.
    """
    years, values = len(logs), np.exp(logs)
    mean = values.mean(axis=0)
    # From the CV rather than the logs, which one cohort that was never seen would inflate.
    squares = (years - 1) * np.log1p(values.var(axis=0, ddof=min(years - 1, 1)) / mean**2)
    sd = np.sqrt(squares / max(years - 1, 1))
    level = np.log(mean) - sd**2 / 2
    if rng is not None:
        # Its variation holds the error of estimation twice: in the estimate, and in the draw about it.
        errors = np.median((logs - logs.mean(axis=0)).var(axis=2), axis=0) * 2 * years / max(years - 1, 1)
        sd = np.array(
            [_plausible_sd(row, error, years - 1, rng) for row, error in zip(squares, errors, strict=True)]
        )
        level = level + sd / np.sqrt(years) * rng.standard_normal(sd.shape)
    return ProjectedRate(LOG, level, (YearEffect(np.arange(len(sd)), sd),))


def _plausible_sd(squares: Array, error: float, freedom: int, rng: np.random.Generator) -> Array:
    """A draw from the posterior of an SD, for each sum of squares that also holds the variance `error`."""
    whole = _SDS**2 + error
    prior = np.log(_SDS) - (_SDS / _PRIOR_SCALE) ** 2 / 2
    heights = prior - freedom * np.log(whole) / 2 - squares[:, None] / (2 * whole)
    mass = np.exp(heights - heights.max(axis=1, keepdims=True)).cumsum(axis=1)
    return _SDS[(mass < rng.random((len(squares), 1)) * mass[:, -1:]).sum(axis=1)]


def variables(rate: Rate) -> set[str]:
    """The names in the fixed terms, and the covariates that group a random one."""
    formula, covariates = parse(rate.formula), rate.design.places.grid.covariates
    grouping = {name for term in formula.random for name in (*term.groups, *term.by) if name in covariates}
    return grouping | {variable.name for term in formula.fixed for variable in term}


def check_future_choices(rates: list[Rate], grid: StateGrid, loaded: LoadedAnalysis) -> Iterator[Check]:
    """Refuse future covariates that cannot be used, and flag each choice that the user left open."""
    options = loaded.analysis.projection
    used = {name for rate in rates for name in variables(rate)}
    covariates = [name for name in grid.covariates if name in used]
    for name, future in (options.covariates or {}).items():
        place = f'"{name}" in [projection.covariates]'
        if name not in covariates:
            raise loaded.error(
                f"{place}: no rate of the population depends on it. {suggest(name, covariates)}"
            )
        if future != "resample" and (problem := _problem(name, listed(future), rates, grid)):
            raise loaded.error(f"{place}: {problem}")
        past = grid.covariates[name]
        if past.dtype != object and not isinstance(listed(future)[0], str):
            low, high = np.nanmin(past), np.nanmax(past)
            if not all(low <= value <= high for value in listed(future)):
                message = (
                    f"Future values of {name} lie outside the {low:g} to {high:g} of the data, where its "
                    "effect is a guess. Compare with values inside that range."
                )
                yield Check("covariates", "caution", message)
    if unstated := [name for name in covariates if name not in (options.covariates or {})]:
        message = (
            f"No future is stated for {listing(unstated)}, so each year takes that of a past year at random. "
            'In [projection.covariates], give values, "last", or "resample" to accept this.'
        )
        yield Check("covariates", "caution", message)
    trending = listing(rate.name for rate in rates if "trend" in variables(rate))
    if trending and options.trend is None:
        message = (
            f"The fitted trend in {trending} was stopped at its last value. Choose trend = "
            '"stops" or "continues" in [projection].'
        )
        yield Check("future-trend", "caution", message)
    elif trending and options.trend == "continues":
        message = (
            f"The fitted trend in {trending} goes on for ever, which often gives false alarms and false "
            'hopes. Compare with trend = "stops".'
        )
        yield Check("future-trend", "caution", message)


def _problem(name: str, values: list[Any], rates: list[Rate], grid: StateGrid) -> str:
    formulas, past = [parse(rate.formula) for rate in rates], grid.covariates[name]
    if any(name in (*term.groups, *term.by) for formula in formulas for term in formula.random):
        return 'it groups a random effect, so its future cannot be stated. Use "resample".'
    if values == ["last"]:
        return ""
    if past.dtype == object:
        unknown = [str(value) for value in values if value not in past]
        return (
            f'"{unknown[0]}" never occurs. {suggest(unknown[0], filter(None, past.flat))}' if unknown else ""
        )
    if isinstance(values[0], str):
        return 'it is a number. Give a number, a list of them, "resample" or "last".'
    logged = any(Variable(name, logged=True) in term for formula in formulas for term in formula.fixed)
    return "a formula takes its log. Give values above zero." if logged and min(values) <= 0 else ""


def _with_values(grid: StateGrid, values: Mapping[str, Any]) -> StateGrid:
    changed = {
        name: np.full_like(grid.covariates[name], grid.covariates[name][-1] if value == "last" else value)
        for name, value in values.items()
    }
    return replace(grid, covariates={**grid.covariates, **changed}) if changed else grid
