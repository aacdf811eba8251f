"""Where the search for a model's optimum starts, and how far it may go."""

from collections.abc import Sequence

import numpy as np

from abundia.model.bounds import limit
from abundia.model.model import Model
from abundia.numerics.backend import Array
from abundia.observation.base import Observation
from abundia.observation.rough_numbers import ROUGH_HARVEST_RATE, rough_numbers
from abundia.process.parameters.rates import Rate
from abundia.process.steps.offtake import floor_penalty

# A cohort's size stays between a thousandth of an animal and this many times its rough guess.
_FEWEST_ANIMALS, _MOST_TIMES_GUESS = 1e-3, 1e7
_COUNTS = ("counts", "abundance")
# On the log scale.
_SIZE_SHIFTS, _FECUNDITY_SHIFTS = np.linspace(-2, 4, 13), np.linspace(-3, 2, 41)


def initial_values(model: Model, optimizer: str) -> Array:
    population, preferred = model.population, model.estimator.initial_rates(optimizer)
    start = model.parameters.column("start").astype(float)
    _start_rate(start, population.survival, preferred.get("survival"), model.bounds.survival)
    hazard = 0.0
    for rate in population.vulnerability.values():
        _start_rate(start, rate, preferred.get("vulnerability"), model.bounds.vulnerability)
        hazard += float(rate.usual(start[:, None]).mean())
    harvest_rate = float(np.clip(-np.expm1(-hazard), 1e-3, 0.9)) if hazard else ROUGH_HARVEST_RATE
    guess = rough_numbers(model.observations, model.grid, harvest_rate)
    guess = model.estimator.initial_numbers(guess, model.harvests, optimizer)
    if len(population.cohorts):
        recruits = population.recruits
        later_years = [] if recruits.free is None else (guess[1:] @ recruits.entry).ravel()
        start[population.cohorts] = np.log(np.concatenate([guess[0, model.grid.at_census], later_years]))
    keys = (
        _COUNTS if model.describes_life_cycle else ("harvest", *_COUNTS) * model.analysis.has_latest_defaults
    )
    return _matched_to_counts(model, start, [table for table in model.observations if table.key in keys])


def _matched_to_counts(model: Model, start: Array, counts: Sequence[Observation]) -> Array:
    """The first year's size and the fecundity, from a grid, that bring the trajectory nearest the counts.

    From a start that dies out or explodes, the search can lose its way among the latent values.
    """
    population = model.population
    if not counts or population.recruits.rate is None:
        return start
    sizes, fecundities = (grid.ravel() for grid in np.meshgrid(_SIZE_SHIFTS, _FECUNDITY_SHIFTS))
    candidates = np.repeat(start[:, None], len(sizes), axis=1)
    candidates[population.first_year] += sizes
    candidates[population.recruits.rate.coefficients[0].indices] += fecundities
    with np.errstate(all="ignore"):
        trajectory = model.trajectory(candidates)
        distributions = [
            part for table in counts for part in table.parts(trajectory, table.columns_of_data).values()
        ]
        misfit = sum(
            (np.log((part.observed + 1) / (part.expected() + 1)) ** 2).sum(axis=0) for part in distributions
        )
        misfit += sum(
            floor_penalty(trajectory.kept[step]).sum(axis=0)
            for step in model.population.cycle.named("removal")
        )
    return candidates[:, np.nan_to_num(misfit, nan=np.inf).argmin()]


def search_limits(model: Model) -> tuple[Array, Array, dict[tuple[int, str], str]]:
    """Lower and upper limits, and the key in [bounds] that set each, if one did."""
    lower, upper = (model.parameters.column(end).astype(float) for end in ("lower", "upper"))
    if model.parameters.defaults:
        # Priors hold whatever is integrated out, so it needs no limit but the user's.
        integrated = model.parameters.column("role") == "nuisance"
        lower[integrated], upper[integrated] = -np.inf, np.inf
    else:
        cohorts = model.population.cohorts
        lower[cohorts], upper[cohorts] = (
            np.log(_FEWEST_ANIMALS),
            np.log(_MOST_TIMES_GUESS * model.guess.max()),
        )
    return lower, upper, limit(model.population, model.bounds, lower, upper)


def _start_rate(start: Array, rate: Rate, value: float | None, bounds: tuple[float, float] | None) -> None:
    """Start a rate's baseline at `value` if there is one, and a little inside its bounds."""
    for member in rate.coefficients[0].members:
        if member.index is None or member.working != member.link:
            continue
        natural = member.link.natural(start[member.index]) if value is None else value
        if bounds and not bounds[0] < natural < bounds[1]:
            margin = 0.1 * min(bounds[1] - bounds[0], bounds[1])
            natural = np.clip(natural, bounds[0] + margin, bounds[1] - margin)
        start[member.index] = member.link.linked(natural)
