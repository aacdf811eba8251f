"""Checks that the harvest records cover the same areas, and comparable seasons, in every year."""

import json
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from abundia.config.files import LoadedAnalysis
from abundia.errors import listing
from abundia.io.parse.labels import match_label
from abundia.model.area_changes import combinations, in_spans, kill_by_area, stated_histories
from abundia.model.dimensions import BY_AGE
from abundia.model.model import Model
from abundia.model.seasons import seasons_in_words
from abundia.numerics.backend import Array, Mask
from abundia.observation.base import Input
from abundia.observation.harvest import Harvest
from abundia.observation.harvest_survey import HarvestSurvey
from abundia.process.states import StateGrid
from abundia.results.verdict import Check, Level

# The kill on each side of a change of boundaries is the mean of so many years.
_WINDOW = 3
# An area seems to hold another's animals if its kill rises by this share of the other's, and by this factor.
_ABSORBED, _RISE = 0.5, 1.3
# An area with under so many animals a year, and this share of the kill, may lack a year by chance.
_FEW, _FEW_SHARE = 5, 0.05
# Zeros may stand for an area that did not exist if it has at least so many animals in the years beside them.
_MANY = 20
_MAX_NAMED = 20
# A season is odd if its kill is this many times above or below that of the nearest years, and so many SDs.
_ODD_FACTOR, _ODD_SDS = 3.0, 4.0
_NEAREST = 6


def changing_areas(loaded: LoadedAnalysis, inputs: Sequence[Input]) -> Iterator[Check]:
    """Areas that start late or end early, unless [areas] says why. It takes the tables as they were read."""
    kill = kill_by_area(inputs)
    if kill.shape[1] < 2:
        return
    histories = stated_histories(loaded, list(kill.columns))
    combined = combinations(loaded, inputs) if histories else []
    elsewhere = {area: years for areas in combined for area, years in areas.parts.items()}
    first, last = loaded.analysis.model.years or (kill.index[0], kill.index[-1])
    kill = kill.loc[first:last]
    # A year that every area lacks, or has closed, says nothing about boundaries.
    kill = kill[(kill > 0).any(axis=1)]
    with_effort = _seasons_with_effort(inputs, list(kill.columns))
    checks = {}
    for area in kill.columns:
        if area in histories and histories[area].unrecorded:
            continue
        explained = kill.index.isin([*elsewhere.get(area, ()), *with_effort.get(area, ())])
        if its_checks := _changing_area(kill, area, explained):
            checks[area] = its_checks
    named, others = list(checks)[:_MAX_NAMED], list(checks)[_MAX_NAMED:]
    yield from (check for area in named for check in checks[area])
    message = f"Counts are lacking likewise for {listing(others, most=100)}. Give each an entry in [areas]."
    yield from (Check("area-years", "caution", message, area) for area in others)


def _seasons_with_effort(inputs: Sequence[Input], areas: Sequence[str]) -> dict[str | None, set[int]]:
    """The years in which an area's effort shows that it existed, or was closed."""
    seasons: dict[str | None, set[int]] = {}
    for frame in (data_set.table.frame for data_set in inputs if data_set.key in BY_AGE):
        for label, years in frame[frame["effort"].notna()].groupby("area")["year"]:
            seasons.setdefault(match_label(str(label), areas), set()).update(years)
    return seasons


def _changing_area(kill: pd.DataFrame, area: str, explained: Mask) -> list[Check]:
    """One check for the area, and the same for each area that seems to hold its animals."""
    counts = kill[area].to_numpy(float)
    if not len(with_kill := np.flatnonzero(counts > 0)):
        return []
    if counts[with_kill].mean() < min(_FEW, _FEW_SHARE * kill.sum(axis=1).mean()):
        return []
    position = np.arange(len(counts))
    absent, has_kill = np.isnan(counts) & ~explained, counts > 0
    gaps = {
        "split_from": (position < with_kill[0], with_kill[:_WINDOW]),
        "merged_into": (position > with_kill[-1], with_kill[-_WINDOW:]),
    }
    lacking, entry, matched = np.zeros(len(counts), dtype=bool), {}, []
    for key, (outside, adjacent) in gaps.items():
        if not (outside := outside & ~explained).any():
            continue
        nearest = position[outside][-_WINDOW:] if key == "split_from" else position[outside][:_WINDOW]
        other, absorbs = _absorbing_area(kill, area, nearest, adjacent)
        # Zeros are a closed season, unless they last and another area's kill makes up for them.
        if (outside & absent).any() or (absorbs and outside.sum() > 1 and counts[adjacent].min() >= _MANY):
            lacking, entry[key] = lacking | outside, other
            if absorbs:
                matched.append(other)
    if (between := absent & (position > with_kill[0]) & (position < with_kill[-1])).any():
        distance = np.abs(position[:, None] - position[between]).min(axis=1)
        other, absorbs = _absorbing_area(kill, area, position[between], position[has_kill & (distance <= 2)])
        if absorbs and between.sum() > 1:
            lacking, matched = lacking | between, [*matched, other]
            entry = {"split_from": other, "merged_into": other} | entry
    if not entry:
        return []
    name = _quoted(area)
    keys = ", ".join(f"{key} = {_quoted(other)}" for key, other in entry.items())
    evidence = f", when the kill of {_quoted(matched[0])} is higher by about as much" if matched else ""
    closed = " If it was closed, give those years an effort of 0." if (counts[lacking] == 0).any() else ""
    guess = "" if matched else ", with the right area,"
    message = (
        f"{name} has a kill in {in_spans(kill.index[has_kill].tolist())} but none recorded in "
        f"{in_spans(kill.index[lacking].tolist())}{evidence}. If its animals were then part of another area, "
        "they count twice, and the total and the trend are wrong. Say which it was under [areas] in the "
        f"analysis file: {name} = {{ {keys} }}{guess} if the boundaries changed, or "
        f"{name} = {{ unrecorded = true }} if they did not.{closed}"
    )
    level: Level = "unreliable" if matched else "caution"
    return [Check("area-years", level, message, concerned) for concerned in dict.fromkeys([area, *matched])]


def _absorbing_area(
    kill: pd.DataFrame, area: str, absent: np.ndarray, present: np.ndarray
) -> tuple[str, bool]:
    """The area whose kill best makes up for this one's in the `absent` years, and whether it does so."""
    missing = max(float(np.nanmean(kill[area].to_numpy(float)[present])), 1.0) if len(present) else np.inf
    others = kill.drop(columns=area)
    when_absent, when_present = (
        others.iloc[rows].mean().fillna(0).to_numpy(float) for rows in (absent, present)
    )
    rise = when_absent - when_present
    best = int((np.clip(rise / missing, 0, 1) * rise / (when_absent + 1)).argmax())
    absorbs = rise[best] >= _ABSORBED * missing and when_absent[best] >= _RISE * when_present[best]
    return str(others.columns[best]), bool(absorbs)


def _quoted(label: str) -> str:
    """As TOML needs it, so that a remedy can be copied."""
    return json.dumps(label, ensure_ascii=False)


def odd_seasons(model: Model) -> Iterator[Check]:
    """Seasons so unlike the others that random yearly variation cannot account for them."""
    for harvest in model.harvests:
        for area, seasons in _by_area(harvest.doubtful, model.grid):
            reading = (
                "This estimator takes them for chance."
                if model.estimator.by_cohort
                else "The effort or other data show a hunt, so the counts were read as missing."
            )
            yield Check(
                "odd-season",
                "caution",
                f"{harvest.files}: the {harvest.name} is zero in {seasons}, among large counts. {reading} "
                "If the season was closed, give it an effort of 0. If the kill was not recorded, leave its "
                "counts blank.",
                area,
            )
        if harvest.fitted:
            by_area: dict[str, list[tuple[str, float, float]]] = {}
            for area, season in _odd_totals(harvest, model):
                by_area.setdefault(area, []).append(season)
            yield from (_odd_kills(harvest, model, *item) for item in by_area.items())
    for survey in model.observations:
        if isinstance(survey, HarvestSurvey) and survey.fitted:
            yield from _survey_gaps(survey, model)


def _survey_gaps(survey: HarvestSurvey, model: Model) -> Iterator[Check]:
    for area, seasons in _by_area(survey.doubtful, model.grid):
        message = (
            f"{survey.file}: the kill is zero in {seasons}, but other data show animals taken, so those rows "
            "were left out. Correct one of the tables."
        )
        yield Check("odd-season", "caution", message, area)
    tables = [table for table in model.observations if isinstance(table, Harvest | HarvestSurvey)]
    covered = np.sum([table.rows.cover.sum(axis=0) for table in tables], axis=0) > 0
    for area, seasons in _by_area(survey.unlisted & ~covered.reshape(survey.unlisted.shape), model.grid):
        message = (
            f"{survey.file}: there is no row for {seasons}, so that kill was taken to be as in other years. "
            'If the season was closed, add rows of 0. If the kill is not known, set blanks = "missing".'
        )
        yield Check("odd-season", "caution", message, area)


def _by_area(seasons: Mask | None, grid: StateGrid) -> Iterator[tuple[str, str]]:
    """Each area and its seasons in words. The years in which every area has one come under ""."""
    if seasons is None:
        return
    in_areas = {area: seasons & (grid.area == area) for area in grid.areas}
    everywhere = np.all([chosen.any(axis=1) for chosen in in_areas.values()], axis=0)[:, None]
    parts = [("", seasons & everywhere), *((area, chosen & ~everywhere) for area, chosen in in_areas.items())]
    yield from ((area, seasons_in_words(chosen, grid)) for area, chosen in parts if chosen.any())


def _odd_kills(harvest: Harvest, model: Model, area: str, seasons: list[tuple[str, float, float]]) -> Check:
    kills = listing(f"{count:,.0f} in {when} against about {usual:,.0f}" for when, count, usual in seasons)
    efforts = listing(f"{count / usual:.2g} in {when}" for when, count, usual in seasons)
    remedy = (
        "correct its effort"
        if harvest.effort_is_stated.all()
        else f"give every row an effort, such as {efforts}, with 1 in ordinary seasons"
    )
    boundaries = " If an area's boundaries changed, say so in [areas]." if len(model.grid.areas) > 1 else ""
    return Check(
        "odd-season",
        "caution",
        f"{harvest.files}: the {harvest.name} is far from that of the years around it: {kills}. The model "
        "takes this for yearly chance, and a projection would repeat it. If a season was shorter or longer, "
        f"{remedy}. If its records are incomplete, leave those counts blank.{boundaries}",
        area,
    )


def _odd_totals(harvest: Harvest, model: Model) -> Iterator[tuple[str, tuple[str, float, float]]]:
    """Each odd season of all areas, of one, or of a sex in one: its area, name, kill and usual kill."""
    grid, effort, kill = model.grid, harvest.effort_by_cell, harvest.spread()
    design = model.population.vulnerability[harvest.step].design.matrix.reshape(*kill.shape, -1)
    is_fitted = (harvest.rows.cover.T @ harvest.weights["count"] > 0).reshape(kill.shape)
    recorded, named = ~np.isnan(kill).all(axis=0), np.zeros(kill.shape, dtype=bool)
    for labels in (np.zeros(grid.size), grid.area_index, grid.area_sex):
        for label in np.unique(labels):
            if not (cells := (labels == label) & recorded).any():
                continue
            total = np.where(is_fitted[:, cells].all(axis=1), kill[:, cells].sum(axis=1), np.nan)
            # Effort is relative to its mean in each area and sex, so weight cells by their share of the kill.
            share = np.nansum(kill[:, cells], axis=0) + 1e-9
            share /= share.sum()
            for year_index, usual in _outlying_years(
                total, effort[:, cells] @ share, design[:, cells].mean(axis=1)
            ):
                # A total is named only if no large part of it (an area and sex) had an ordinary season.
                taken = np.bincount(grid.area_sex[cells], kill[year_index, cells])
                expected = np.bincount(grid.area_sex[cells], usual * share)
                ordinary = (taken < 2 * expected) & (expected < 2 * taken)
                if not named[year_index, cells].any() and expected[ordinary].sum() < 0.1 * usual:
                    season = np.outer(grid.years == grid.years[year_index], labels == label)
                    named |= season
                    area, *others = set(grid.area[cells])
                    words = seasons_in_words(season, grid)
                    yield "" if others else area, (words, float(total[year_index]), usual)


def _outlying_years(kill: Array, exposure: Array, design: Array) -> Iterator[tuple[int, float]]:
    """The position of each odd year, and the kill that the nearest years and its effort would give."""
    years = np.flatnonzero(~np.isnan(kill) & (exposure > 0))
    if len(years) < 4:
        return
    rate = np.log((kill[years] + 0.5) / exposure[years])
    growth = np.median(np.diff(rate) / np.diff(years))
    level = rate - growth * years
    # A covariate or a fixed effect of year in the formula may already account for the season.
    terms = np.column_stack([np.ones(len(years)), years - years.mean(), design[years]])
    adjusted = level - terms @ np.linalg.lstsq(terms, level, rcond=None)[0]
    nearest = np.argsort(np.abs(years[:, None] - years), axis=1, kind="stable")[:, 1 : _NEAREST + 1]
    excess, unexplained = (values - np.median(values[nearest], axis=1) for values in (level, adjusted))
    usual = (kill[years] + 0.5) / np.exp(excess)
    # A robust SD (from the median absolute deviation), but at least that of a Poisson count.
    sd = np.maximum(1.48 * np.median(np.abs(excess)), np.sqrt(1 / np.maximum(usual, kill[years])))
    odd = (np.abs(excess) > np.maximum(np.log(_ODD_FACTOR), _ODD_SDS * sd)) & (
        np.abs(unexplained) > np.log(_ODD_FACTOR) / 2
    )
    # On the square-root scale a Poisson count has an SD of one half.
    odd &= 2 * np.abs(np.sqrt(kill[years]) - np.sqrt(usual)) > _ODD_SDS + 2
    yield from zip(years[odd].tolist(), usual[odd].tolist(), strict=True)
