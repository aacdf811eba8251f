"""Checks that abundance is precise enough to manage by, and rests on data rather than on priors."""

from collections.abc import Iterator

import numpy as np

from abundia.inference.optimum import Optimum
from abundia.inference.prior_influence import (
    DECISIVE_FACTOR,
    DOMINANT_SHARE,
    NEGLIGIBLE_FACTOR,
    NOTABLE_FACTOR,
    PriorInfluence,
    confounded_with_level,
)
from abundia.inference.summaries import Tables
from abundia.results.verdict import Check, Level, change, graded

WIDE_CV, USELESS_CV = 0.25, 0.5
# Berg (2023) advises auxiliary data below this yearly harvest.
FEW_ANIMALS = 600


def precision(optimum: Optimum, tables: Tables) -> Iterator[Check]:
    if not optimum.model.counts_animals:
        yield Check(
            "precision",
            "unreliable",
            "These data hold no count of animals, so they estimate rates but not abundance. Add a harvest "
            "table, marks, counts or an estimate of abundance.",
        )
        return
    last = tables["abundance"].iloc[-1]
    cv = last["se"] / max(last["estimate"], 1e-9)
    level = graded(cv, caution=WIDE_CV, unreliable=USELESS_CV)
    finding = f"Abundance in {last['year']:.0f} has a CV of {cv_in_words(cv)}"
    if level == "ok":
        yield Check("precision", level, f"{finding}, which is precise enough for management.")
    else:
        decision = "quota" if optimum.model.population.vulnerability else "decision"
        consequence = f"so a {decision} needs a wide margin"
        if level == "unreliable":
            consequence = (
                f"which is too uncertain {'for setting a quota' if decision == 'quota' else 'for a decision'}"
            )
        yield Check(
            "precision", level, f"{finding}, {consequence}. {_confounding(optimum)}{_remedy(optimum)}"
        )


def cv_in_words(cv: float) -> str:
    return f"{cv:.0%}" if cv < 10 else "over 1,000%"


def prior_dependence(optimum: Optimum, influence: PriorInfluence) -> Iterator[Check]:
    uses = optimum.model.parameters.priors
    if not uses or not optimum.model.counts_animals:
        return
    stated = np.array([use.stated for use in uses])
    effect = (
        f"moving the priors by one standard deviation changes abundance by {change(influence.down)} to "
        f"{change(influence.up)}"
    )
    if influence.refit_failed:
        effect += " (a rough figure, since a refit with the priors moved failed)"
    share = float(influence.shares.sum())
    largest_factor = max(influence.up, 1 / max(influence.down, 1e-9))
    if largest_factor < (NEGLIGIBLE_FACTOR if share > DOMINANT_SHARE else NOTABLE_FACTOR):
        message = f"The estimate of abundance depends mainly on the data: {effect}."
        yield Check("priors", "caution" if influence.refit_failed else "ok", message)
        return
    main_priors = optimum.model.parameters.in_words(
        uses[i].name
        for i in np.argsort(-influence.shares)
        if influence.shares[i] >= 0.2 * influence.shares.max()
    )
    mostly_defaults = influence.shares[~stated].sum() > influence.shares[stated].sum()
    level: Level = (
        "unreliable"
        if mostly_defaults and (share > DOMINANT_SHARE or largest_factor > DECISIVE_FACTOR)
        else "caution"
    )
    dependence = (
        f"on the priors for {main_priors} more than on the data"
        if share > DOMINANT_SHARE
        else f"partly on the priors for {main_priors}"
    )
    advice = (
        "Those are general-purpose defaults, not knowledge of this population. "
        f"Add {data_on_level(optimum)}, or state what you know in [priors]."
        if mostly_defaults
        else "The estimate is only as good as the priors you stated."
    )
    yield Check(
        "priors",
        level,
        f"The estimate of abundance depends {dependence}: {effect}. {advice}",
    )


def auxiliary_data(optimum: Optimum) -> Iterator[Check]:
    model = optimum.model
    if not model.harvests or model.measures_level:
        return
    yearly_kill = sum(float(harvest.data["count"].sum()) for harvest in model.harvests) / len(
        model.grid.years
    )
    opening = (
        f"With a harvest of about {yearly_kill:,.0f} animals a year, below the {FEW_ANIMALS} that harvest "
        "data need on their own, and no"
        if yearly_kill < FEW_ANIMALS
        else "With no"
    )
    has_index = any(table.key == "index" and table.fitted for table in model.observations)
    index = " An index shows the trend, but not the number." * has_index
    yield Check(
        "auxiliary-data",
        "caution",
        f"{opening} telemetry, marks or survey of abundance, a small population hunted hard looks much like "
        f"a large one hunted lightly. Add one of those.{index}",
    )


def estimator(optimum: Optimum) -> Iterator[Check]:
    model = optimum.model
    rates = [*model.population.vulnerability.values(), model.population.survival]
    varies = any(effect.yearly for rate in rates for effect in rate.random)
    if weakness := model.estimator.weakness(rates_vary=varies):
        yield Check("estimator", "caution", weakness)


def data_on_level(optimum: Optimum) -> str:
    """The data that would measure abundance, for a remedy."""
    return "data on the harvest rate" if optimum.model.harvests else "counts or a survey of abundance"


def _remedy(optimum: Optimum) -> str:
    if not optimum.model.harvests:
        return "More counts or marked animals, or a recent survey of abundance, would narrow it most."
    if optimum.model.measures_level:
        return "More collared or marked animals, or a recent survey of abundance, would narrow it most."
    return "Telemetry on the harvest rate, marked animals, or even one estimate of abundance would help most."


def _confounding(optimum: Optimum) -> str:
    names = confounded_with_level(optimum)
    return (
        f"The data can hardly tell abundance apart from {optimum.model.parameters.in_words(names)}. "
        if names
        else ""
    )
