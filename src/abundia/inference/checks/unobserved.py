"""Checks for parts of the estimate that no data support: unseen classes, unrecorded kills, lone counts."""

from collections.abc import Iterator

import numpy as np
from scipy import special

from abundia.errors import listing
from abundia.inference.optimum import Optimum
from abundia.inference.summaries import Tables
from abundia.io.formatting import number, rounded
from abundia.model.defaults import records_kill
from abundia.model.model import Model
from abundia.numerics.backend import Array, Mask
from abundia.observation.catch import Catch
from abundia.observation.harvest import Harvest
from abundia.observation.ratio import Ratio
from abundia.process.states import StateGrid
from abundia.results.verdict import Check

# A sex or an age is hardly seen if its kill is under this share of that of the sex or age beside it.
HARDLY_SEEN = 0.05
# An area is hardly seen if it has fewer animals on record than this in a year.
FEWEST_IN_AREA = 1.0
# A count that only its own parameter explains is flagged if it is this many times off, and beyond chance.
ODD_FACTOR, ODD_ALPHA = 2.0, 0.005
_FEWEST_YEARS = 4
_MARKED_ANIMAL_DATA = ("telemetry", "recaptures", "recoveries")
_LEAST_RECORDED = 0.75


def unseen_classes(optimum: Optimum, tables: Tables) -> Iterator[Check]:
    model, grid = optimum.model, optimum.model.grid
    if not model.harvests:
        return
    taken, surveyed = _recorded_kill(model), _surveyed_cells(model)
    unseen: dict[str, dict[str, Mask]] = {}
    for area, name, cells, least_kill in _candidate_groups(grid, taken):
        already_named = any(others[cells].all() for groups in unseen.values() for others in groups.values())
        if taken[cells].sum() < least_kill and not surveyed[cells].any() and not already_named:
            unseen.setdefault(area, {})[name] = cells
    numbers = optimum.trajectory.numbers[0][-grid.size :, 0]
    for area, groups in unseen.items():
        cells = np.any(list(groups.values()), axis=0)
        kill = taken[cells].sum()
        recorded = f"only {number(kill)} in the harvest" if kill else "none harvested"
        # An unseen young class is linked to the next by survival. An unseen sex or area has no such link.
        is_whole = any(grid.oldest[group].sum() >= grid.youngest[group].sum() for group in groups.values())
        yield Check(
            "unseen-class",
            "unreliable" if is_whole else "caution",
            f"No data count the {listing(groups)} ({recorded}), so their part of the total is a guess that "
            f"its interval does not cover. The rest number about {rounded(numbers[~cells].sum())} in "
            f"{grid.years[-1]}; the table of classes gives them. Add a survey, a ratio or collars that "
            "include the missing animals, or leave their rows out with where.",
            area,
        )


def _candidate_groups(grid: StateGrid, taken: Array) -> Iterator[tuple[str, str, Mask, float]]:
    """Each area, sex and young class: its area if any, name, cells, and the least kill that shows it."""
    for area in grid.areas if len(grid.areas) > 1 else ():
        yield area, f"animals of {area}", grid.area == area, FEWEST_IN_AREA * len(grid.years)
    for sex in grid.classes if len(grid.classes) > 1 else ():
        yield "", f"{sex}s", grid.sex == sex, HARDLY_SEEN * taken[grid.sex != sex].sum()
    labels = list(dict.fromkeys(grid.label[np.argsort(grid.age, kind="stable")]))
    for label in labels:
        cells = grid.label == label
        older = [taken[grid.label == other].sum() for other in labels[labels.index(label) + 1 :]]
        # Old classes are rare by nature, so only a class that is rarer than an older one is flagged.
        yield "", f'animals of age "{label}"', cells, HARDLY_SEEN * older[0] if older else 0.0


def _recorded_kill(model: Model) -> Array:
    """The animals on record in each cell, over all years."""
    taken = np.zeros(model.grid.size)
    for observation in model.observations:
        if isinstance(observation, Harvest) and observation.fitted:
            known = (
                observation.tallies.spread(observation.data["count"])[1]
                .reshape(len(model.grid.years), -1)
                .sum(axis=0)
            )
            taken += np.round(
                known[model.grid.class_index] / np.bincount(model.grid.class_index)[model.grid.class_index], 3
            )
        elif isinstance(observation, Catch) and observation.fitted:
            taken += np.nansum(observation.taken(), axis=0)
    return taken


def _surveyed_cells(model: Model) -> Mask:
    """The cells that data on living animals count, or follow apart from the other sex."""
    grid, surveyed = model.grid, np.zeros(model.grid.size, dtype=bool)
    for observation in model.observations:
        if not observation.fitted:
            continue
        covers = [
            observation.rows.cover,
            *([observation.per.cover] if isinstance(observation, Ratio) else []),
        ]
        for cover in covers:
            for places in np.split(cover.indices, cover.indptr[1:-1]):
                cells = places % grid.size
                one_sex = len(grid.classes) > 1 and len(set(grid.sex[cells])) == 1
                counts = observation.key in ("abundance", "ratio", "age_sample", "productivity", "fecundity")
                if counts or (
                    observation.key in _MARKED_ANIMAL_DATA and (one_sex or len(set(grid.label[cells])) == 1)
                ):
                    surveyed[cells] = True
    return surveyed


def unrecorded_kill(optimum: Optimum) -> Iterator[Check]:
    model = optimum.model
    keys = {
        observation.key
        for observation in model.observations
        if observation.fitted and (observation.sets_level or observation.key != "telemetry")
    }
    for observation in model.harvests:
        name = model.population.vulnerability[observation.step].name
        stated = model.parameters.states(name) or model.parameters.states("vulnerability")
        if (observation.tallies.sample >= 0).all() and not records_kill(keys - {"harvest"}) and not stated:
            yield Check(
                "unrecorded-kill",
                "unreliable",
                f"The {observation.name} table is only a sample, and no data say how many animals were "
                "killed. The harvest rate and the yield are therefore guesses. Add the total harvest or "
                "collars. If the sample is of living animals, give it as age_sample in [data].",
            )


def missing_kill(optimum: Optimum) -> Iterator[Check]:
    """Where no table or prior measures reporting, a low estimate of it may be hiding a faulty survey."""
    model, rate = optimum.model, optimum.model.population.reporting
    if rate is None or model.analysis.model.reporting:
        return
    recorded = float(rate.usual(optimum.solution.unknowns[:, None]).mean())
    if recorded < _LEAST_RECORDED:
        yield Check(
            "missing-kill",
            "caution",
            f"The telemetry and the survey agree only if just {recorded:.0%} of the kill is on record, and "
            "the estimate allows for that. If nearly all of it is, then the survey is too high, or collared "
            "animals are taken more often than others. Measure the reporting rate, or fit without each in "
            "turn.",
        )


def unmatched_counts(optimum: Optimum) -> Iterator[Check]:
    """The last year's youngest class and the first year's oldest are seen once, so leave no residual."""
    model, grid = optimum.model, optimum.model.grid
    series = []
    for observation in model.observations:
        if isinstance(observation, Harvest | Catch) and observation.fitted:
            used = (observation.weights["count"] > 0) & (
                observation.tallies.exact if isinstance(observation, Harvest) else True
            )
            counts = (
                observation.rows.cover.T
                @ (observation.data["count"] * used / np.diff(observation.rows.cover.indptr))
            ).reshape(-1, grid.size)
            for area_sex in range(grid.area_sex[-1] + 1):
                cells = np.flatnonzero(grid.area_sex == area_sex)
                for cell, position in ((cells[0], -1), (cells[-1], 0)):
                    in_class = counts[:, grid.class_index == grid.class_index[cell]].sum(axis=1)
                    series.append(
                        (observation.name, cell, position, in_class, counts[:, cells].sum(axis=1) - in_class)
                    )
    for name, cell, position, in_class, others in series:
        years = np.flatnonzero(others > 0)
        if len(years) <= _FEWEST_YEARS:
            continue
        year, other_years = years[position], np.delete(years, position)
        log_odds = np.log((in_class + 0.5) / (others + 0.5))
        difference = log_odds[year] - log_odds[other_years].mean()
        expected = np.exp(log_odds[other_years].mean()) * (others[year] + 0.5)
        sampling_variance = 1 / (np.sqrt(expected * (in_class[year] + 0.5))) + 1 / others[year]
        sd = np.sqrt(max(log_odds[other_years].var(ddof=1), sampling_variance) * (1 + 1 / len(other_years)))
        p_value = 2 * special.stdtr(len(other_years) - 1, -abs(difference) / sd)
        if abs(difference) > np.log(ODD_FACTOR) and p_value < ODD_ALPHA / len(series):
            group = grid.describe(cell, age=False)
            who = f" ({group})" if group else ""
            yield Check(
                "outlier",
                "caution",
                f'In {name}, {grid.years[year]} has {number(in_class[year])} of age "{grid.label[cell]}"'
                f"{who}, where the other years suggest about {rounded(expected)}. "
                "No other count can confirm it, so it goes straight into the estimate: check the records.",
                grid.area[cell],
            )
