"""Read the seasons that a harvest table or a survey of hunters shows to have been closed."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from abundia.config.files import LoadedAnalysis
from abundia.errors import listing
from abundia.estimators.registry import ESTIMATORS
from abundia.model.area_changes import in_spans
from abundia.numerics.backend import Array, Mask
from abundia.observation.base import Observation
from abundia.observation.closures import unexplained_zeros
from abundia.observation.harvest import Harvest
from abundia.observation.harvest_survey import HarvestSurvey
from abundia.process.population import Population
from abundia.process.states import StateGrid

# For each kind of data that can show a kill, the field that does.
_KILL_FIELDS = {
    "telemetry": "harvested",
    "harvest_survey": "estimate",
    "marks": "examined",
    "harvest": "count",
}
_REOPENING = " A multiple of the last year's effort leaves it closed; a rate or a quota opens it."


def with_closed_seasons(
    population: Population, observations: Sequence[Observation], loaded: LoadedAnalysis, notes: list[str]
) -> tuple[Population, list[Observation]]:
    """Zeros that chance does not explain are closed seasons, or missing counts if other data show a hunt."""
    revised = list(observations)
    hunted: dict[str, Array] = {}
    for i, harvest in enumerate(observations):
        if not isinstance(harvest, Harvest):
            continue
        grid, counts = harvest.grid, harvest.data["count"]
        effort = harvest.effort_by_cell[:, grid.class_cells]
        zeros = unexplained_zeros(harvest.tallies, counts, effort, grid)[:, grid.class_index]
        if not zeros.any():
            continue
        if ESTIMATORS[loaded.analysis.model.estimator].by_cohort:
            # The published estimators take the table as it stands. A check names the zeros.
            revised[i] = replace(harvest, doubtful=zeros)
            continue
        doubtful = _contradicted(zeros, harvest, observations, len(population.vulnerability))
        closed = zeros & ~doubtful
        whole_sexes = _filled(closed | (harvest.effort_by_cell == 0), grid.area_sex) & closed
        data = dict(harvest.data)
        if whole_sexes.any():
            data["effort"] = _without_effort(harvest, whole_sexes)
        if (closed & ~whole_sexes).any():
            hunted[harvest.step] = 1.0 - (closed & ~whole_sexes).ravel()
        weights = {"count": harvest.weights["count"] * (harvest.rows.sum(1.0 - zeros.ravel()) > 0)}
        revised[i] = replace(harvest, data=data, weights=weights, closed=closed, doubtful=doubtful)
        if closed.any():
            notes.append(_note(harvest, closed))
    for i, survey in enumerate(observations):
        if isinstance(survey, HarvestSurvey) and survey.fitted and len(survey.zeros):
            closed, doubtful = _zeros_of_survey(survey, observations, population)
            revised[i] = replace(survey, doubtful=doubtful)
            if closed.any():
                hunted |= {step: hunted.get(step, 1.0) * (1.0 - closed.ravel()) for step in survey.steps}
                notes.append(
                    f"{survey.file}: The kill is zero in {seasons_in_words(closed, population.grid)}, so the "
                    f"season was read as closed there.{_REOPENING * bool(closed[-1].any())}"
                )
    return replace(population, hunted=hunted), revised


def _zeros_of_survey(
    survey: HarvestSurvey, observations: Sequence[Observation], population: Population
) -> tuple[Mask, Mask]:
    """Years by cells: the zeros that are closed seasons, and those where other data show a kill."""
    rows = survey.zeros
    zeros = (rows.cover.sum(axis=0) > 0).reshape(-1, population.grid.size)
    shown = _shown_killed(zeros, survey.steps, observations, len(population.vulnerability))
    doubtful = (rows.cover.T @ rows.sum(1.0 * shown.ravel()) > 0).reshape(zeros.shape)
    return zeros & ~doubtful, doubtful


def seasons_in_words(chosen: Mask, grid: StateGrid) -> str:
    """Years by cells, as in "2012, and 2015 for female in North"."""
    years: dict[str, list[int]] = {}
    for year, cells in zip(grid.years.tolist(), chosen, strict=True):
        by_classes: dict[str, list[str]] = {}
        for area in dict.fromkeys(grid.area[cells]):
            here, names = grid.area == area, []
            for sex in dict.fromkeys(grid.sex[cells & here]) if not cells[here].all() else ():
                of_sex = here & (grid.sex == sex)
                ages = listing(dict.fromkeys(grid.label[cells & of_sex]))
                names.append(sex if cells[of_sex].all() else f"{sex} age {ages}".strip())
            by_classes.setdefault(listing(names), []).append(area)
        for classes, areas in by_classes.items():
            where = "" if len(areas) == len(grid.areas) else f" in {listing(areas)}"
            years.setdefault(f" for {classes}" * bool(classes) + where, []).append(year)
    return listing(f"{in_spans(seasons)}{who}" for who, seasons in years.items())


def _filled(chosen: Mask, labels: np.ndarray) -> Mask:
    """Years by cells: whether all the cells with this one's label are chosen."""
    firsts = np.unique(labels, return_index=True)[1]
    return np.logical_and.reduceat(chosen, firsts, axis=1)[:, labels]


def _contradicted(zeros: Mask, harvest: Harvest, observations: Sequence[Observation], n_hunts: int) -> Mask:
    """The zeros of an area that has effort but no kill at all, and those where other data show a kill."""
    grid = harvest.grid
    no_kill = (harvest.rows.cover.T @ harvest.data["count"] == 0).reshape(zeros.shape)
    with_effort = zeros & harvest.effort_is_stated & _filled(no_kill, grid.area_index)
    others = [other for other in observations if other is not harvest]
    return with_effort | _shown_killed(zeros, [harvest.step], others, n_hunts)


def _shown_killed(zeros: Mask, steps: list[str], others: Sequence[Observation], n_hunts: int) -> Mask:
    """The zeros of these steps in which another table has animals killed."""
    shown = np.zeros_like(zeros)
    for other in others:
        its_steps = set(getattr(other, "steps", [getattr(other, "step", None)]))
        is_within = its_steps <= set(steps) or (its_steps == {None} and len(steps) == n_hunts)
        if _KILL_FIELDS.get(other.key) in other.data and is_within:
            killed = (other.data[_KILL_FIELDS[other.key]] > 0) & (other.rows.sum(1.0 - zeros.ravel()) == 0)
            shown |= (other.rows.cover.T @ (killed * other.fitted * 1.0) > 0).reshape(zeros.shape)
    return shown


def _without_effort(harvest: Harvest, closed: Mask) -> Array:
    """For each year, area and sex, with a mean of 1 over the seasons that remain open."""
    effort = np.where(closed, 0.0, harvest.effort_by_cell)[:, harvest.grid.youngest]
    mean = effort.sum(axis=0) / np.maximum((effort > 0).sum(axis=0), 1)
    return (effort / np.where(mean > 0, mean, 1)).ravel()


def _note(harvest: Harvest, closed: Mask) -> str:
    note = (
        f"{harvest.files}: The {harvest.name} is zero in {seasons_in_words(closed, harvest.grid)}, among "
        "large counts, so the season was read as closed there. If the kill was only not recorded, leave "
        'those counts blank and set blanks = "missing".'
    )
    return note + _REOPENING * bool(closed[-1].any())
