"""The result of a fit."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd

from abundia.config.schema import ModelOptions
from abundia.errors import listing
from abundia.inference.checks.drift import TREND_RESTS_ON_DRIFT
from abundia.inference.checks.units import area_precision, area_verdicts
from abundia.inference.refit import FitProvenance
from abundia.inference.trends import ALL_YEARS
from abundia.inference.unrecorded import UNRECORDED_SHARE
from abundia.io.formatting import rounded
from abundia.results.base import Result
from abundia.results.reading import RESULT_FILE, finish_saving, read_result
from abundia.results.verdict import LEVELS, Check, change, checks_in, overall

_MOST_NAMED = 8
_LEAST_ERROR = 0.02


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Fit(Result):
    """A reconstructed population. Tables of estimates end with estimate, se, and a 95% lower and upper.

    An area or a sex of "" means all of them. Numbers of animals are those at the start of the year, before
    the harvest, unless a step is named.
    """

    kind = "fit"
    _provenance_class = FitProvenance
    _run: FitProvenance = field(repr=False)

    abundance: pd.DataFrame
    """By year: all areas and classes together."""
    trend: dict[str, Any]
    """The mean yearly growth factor from the first year to the last: estimate, lower and upper."""
    parameters: pd.DataFrame
    """By name, on the natural scale. One on a bound has no se."""
    loglik: float | None
    aic: float | None
    n_parameters: int | None
    """These three are for ml fits only."""
    areas: pd.DataFrame
    """Abundance by year and area."""
    trends: pd.DataFrame
    """The trend, by area."""
    classes: pd.DataFrame
    """Abundance by year, area, sex and age."""
    recruits: pd.DataFrame
    """Animals of the youngest age, by year and area."""
    after_steps: pd.DataFrame
    """Abundance after each step of the year, by step, year and area."""
    harvest_rates: pd.DataFrame
    """The share of the animals present that each harvest takes, by step, year, area, sex and age."""
    survival: pd.DataFrame
    """Yearly survival from causes other than harvest and removal, by year, area, sex and age."""
    residuals: pd.DataFrame
    """Each observation, what the model expects, and a residual that is standard normal if it is right."""
    priors: pd.DataFrame
    """Each prior's 95% range, the relative change in abundance when it rises by one SD, and its share of
    what is known about the level of abundance."""
    profiles: pd.DataFrame
    """For each of profiles in [fit]: the change in each data set's negative log-likelihood, by value."""
    smoothing: pd.DataFrame
    """The held-out log-likelihood of each smoothing weight that was tried."""
    optimizer: dict[str, Any]
    """Its name, its evaluations, and its gap in log-likelihood to the best optimum known."""
    data: dict[str, pd.DataFrame]
    """Each table as it was understood."""
    period_trends: pd.DataFrame = field(default_factory=pd.DataFrame)
    """The yearly growth factor of a line through every year's log abundance, by area and period: "all years"
    and, in a longer series, the "last five years". Empty in a folder that was saved without it."""
    vulnerability: pd.DataFrame = field(default_factory=pd.DataFrame)
    """The hazard of harvest at mean effort, averaged over the classes, by step and year. A year is `anchored`
    if it has collars, marks, recoveries or a survey of abundance."""
    biomass: pd.DataFrame = field(default_factory=pd.DataFrame)
    """Numbers times weights at the start of the year, by kind ("total" or "spawning"), year and area. Empty
    unless [data] has weights."""
    baselines: pd.DataFrame = field(default_factory=pd.DataFrame)
    """Downing's reconstruction and sex-age-kill, by method, area, sex and year: the estimate, the
    fit_estimate of the same animals, and their ratio. Empty if the harvest allows neither."""
    baseline_cautions: pd.DataFrame = field(default_factory=pd.DataFrame)
    """What each of those methods assumes."""
    vital_rates: pd.DataFrame = field(default_factory=pd.DataFrame)
    """This table and the next three are empty but for a model with counts or a life cycle. By name, year,
    area, sex and age: fecundity, immigration, and the chances of breeding, growing and moving."""
    growth: pd.DataFrame = field(default_factory=pd.DataFrame)
    """The mean yearly growth factor, and the same without immigration."""
    contributions: pd.DataFrame = field(default_factory=pd.DataFrame)
    """Each rate's share of the variance in yearly growth."""
    life_cycle: pd.DataFrame = field(default_factory=pd.DataFrame)
    """The arrows of an average year, from a source class to a target: survival, young or immigrants."""
    chains: pd.DataFrame = field(default_factory=pd.DataFrame)
    """This table and the next three are empty but for MCMC. By area: the run, and its worst diagnostics."""
    convergence: pd.DataFrame = field(default_factory=pd.DataFrame)
    """R-hat and the effective number of draws, for each parameter and each year's abundance."""
    densities: pd.DataFrame = field(default_factory=pd.DataFrame)
    """The prior and the posterior density of each parameter, by value."""
    predictive: pd.DataFrame = field(default_factory=pd.DataFrame)
    """Each data set's yearly totals beside those simulated from the posterior."""
    verdicts: pd.DataFrame = field(default_factory=pd.DataFrame)
    """The verdict of each area, including any that could not be fitted. Empty for a fit of one area."""

    @classmethod
    def _restore(cls, folder: Path, record: Mapping[str, Any]) -> Self:
        fit = super()._restore(folder, record)
        if "verdicts" in record:
            return fit
        # The checks of an older folder have no area, so each bears on them all.
        checks = [*checks_in(fit.checks), *area_precision(fit.areas)]
        return replace(fit, verdicts=area_verdicts(checks, list(fit.areas["area"].unique())))

    def _headline(self) -> pd.DataFrame:
        return self.abundance


def summarise(
    tables: Mapping[str, pd.DataFrame],
    checks: Sequence[Check],
    options: ModelOptions,
    unrecorded: float = np.nan,
) -> str:
    """The last year's abundance, any units with another verdict, and the trends.

    `unrecorded` is the relative error of that abundance if some of the kill is not on record.
    """
    verdict = overall(checks)
    last = tables["abundance"].iloc[-1]
    if np.isnan(last["estimate"]):
        return "These data do not say how many animals there are. They estimate only rates."
    hunted = any(step.kind == "harvest" for step in options.steps or ())
    moment = (
        "before breeding in"
        if options.census == "pre-breeding"
        else "before the harvest of"
        if hunted
        else "at the start of"
    )
    when = f"{moment} {year_in_words(last['year'])}"
    animals = "females" if options.sexes == "female" else "animals"
    low, high = (rounded(end) if np.isfinite(end) else "no limit" for end in last[["lower", "upper"]])
    size = f"about {rounded(last['estimate'])} {animals} {when} (95% interval {low} to {high})"
    use = "to set a quota" if hunted else "for a decision"
    size_sentence = (
        f"The model gives {size}, but that figure should not be used {use}."
        if verdict == "unreliable"
        else f"There were {size}."
    )
    trends = tables["period_trends"].query("area == ''").dropna(subset="estimate")
    return " ".join(
        [
            size_sentence,
            *(_other_verdicts(tables["verdicts"], verdict) if "verdicts" in tables else ()),
            *_trend_sentences(trends, checks),
            *_unrecorded_sentence(unrecorded),
        ]
    )


def _unrecorded_sentence(error: float) -> Iterator[str]:
    if np.isfinite(error):
        effect = (
            f"the estimate is about {abs(error):.0%} too {'low' if error < 0 else 'high'}"
            if abs(error) >= _LEAST_ERROR
            else f"that moves the estimate by under {_LEAST_ERROR:.0%}"
        )
        yield f"Every kill is taken to be on record; if {UNRECORDED_SHARE:.0%} are not, {effect}."


def _other_verdicts(verdicts: pd.DataFrame, of_total: str) -> Iterator[str]:
    """The units whose verdict differs from the total's, the worst first."""
    for level in reversed(LEVELS):
        # A bare number would read as a count.
        names = [
            f"unit {name}" if name[:1].isdecimal() else name
            for name in verdicts["area"][verdicts["verdict"] == level]
        ]
        if names and level != of_total:
            yield f"The verdict is “{level}” for {listing(names, most=_MOST_NAMED)}."


def _trend_sentences(trends: pd.DataFrame, checks: Sequence[Check]) -> list[str]:
    rests_on_drift = any(check.id == TREND_RESTS_ON_DRIFT for check in checks)
    # Old collars or surveys may span most of the series, and still say nothing of drift in its last years.
    recently_unmeasured = any(check.id == "anchor" and check.level != "ok" for check in checks)
    sentences, is_doubtful = [], False
    for trend in trends.to_dict("records"):
        grew, shrank, is_whole = trend["lower"] > 1, trend["upper"] < 1, trend["period"] == ALL_YEARS
        direction = "grew" if grew else "shrank" if shrank else "showed no clear trend"
        if (grew or shrank) and (rests_on_drift or (recently_unmeasured and not is_whole)):
            direction, is_doubtful = f"seems to have {'grown' if grew else 'shrunk'}", True
        period = f"Since {year_in_words(trend['first'])}" if is_whole else "Over the last five years"
        rate = "{} a year ({} to {})".format(*(change(trend[key]) for key in ("estimate", "lower", "upper")))
        sentences.append(f"{period} the population {direction}: {rate}.")
    if is_doubtful:
        sentences.append(
            "A drift in vulnerability (how easily animals are taken) could explain some or all of the change."
        )
    return sentences


def year_in_words(year: float) -> str:
    """Years that are merely numbered would not read as years."""
    return f"{'year ' if year < 1000 else ''}{year:.0f}"


def saved_fit(folder: Path) -> Fit | None:
    """None unless `folder` holds a fit. Any other result is repeated from its analysis.toml."""
    finish_saving(folder)
    return read_result(folder, {Fit.kind: Fit}.get) if (folder / RESULT_FILE).is_file() else None
