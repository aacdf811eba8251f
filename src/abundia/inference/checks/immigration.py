"""Checks on whether a population is closed: do its own births and deaths explain its counts?"""

from collections.abc import Iterator

import numpy as np

from abundia.errors import FitError
from abundia.inference.delta_method import Normal
from abundia.inference.omission import keeping
from abundia.inference.optimum import Optimum
from abundia.inference.summaries import Tables
from abundia.numerics.backend import TINY, Array
from abundia.process.stochasticity import DETERMINISTIC, Deterministic
from abundia.results.verdict import Check, change

# The z of a two-sided test with a false-alarm rate of 1%.
CRITICAL_Z = 2.58
# A gap in yearly growth above this factor makes the vital rates, and so any projection, useless.
GRAVE_GAP = 1.1
_DRAWS = 400
_COUNTS = ("counts", "abundance", "index")


def closure(optimum: Optimum, tables: Tables) -> Iterator[Check]:
    """A model without immigration can only meet the counts by overruling the data on survival and young."""
    model = optimum.model
    if model.analysis.model.immigration:
        yield _immigration_note(tables)
        return
    fitted = {table.key for table in model.observations if table.fitted}
    has_vital_data = fitted - {*_COUNTS, "ratio"}
    # With a table of ages at harvest, the check for conflicts makes the same comparison.
    if model.harvests or "catch" in fitted or not (fitted & set(_COUNTS) and has_vital_data):
        return
    uncounted = keeping(model, lambda table: table.key not in _COUNTS)
    try:
        own_growth, own_se = _log_growth(optimum.refit(uncounted), by_chance_too=False)
    except FitError:
        yield Check(
            "closure",
            "caution",
            "The refit without the counts failed, so it is not known whether they agree with the "
            "population's own births and deaths. Add data or priors on survival and young.",
        )
        return
    growth, se = _log_growth(optimum, by_chance_too=True)
    gap = growth - own_growth
    if not abs(gap) > CRITICAL_Z * np.hypot(own_se, se):
        yield Check(
            "closure", "ok", "The counts agree with what the population's own births and deaths predict."
        )
        return
    cause = (
        'Animals are probably coming in from outside: add immigration = "~ 1 + (1 | year)" to [model].'
        if gap > 0
        else "Animals may be leaving, or some deaths go unrecorded: check the classes that each table covers."
    )
    yield Check(
        "closure",
        "unreliable" if abs(gap) > np.log(GRAVE_GAP) else "caution",
        "By its data on survival and young alone, the population would change by "
        f"{change(np.exp(own_growth))} a "
        f"year, but by the counts it changes by {change(np.exp(growth))}. This model has no immigration, "
        "so it "
        f"has distorted survival and fecundity to close the gap. {cause}",
    )


def _log_growth(optimum: Optimum, *, by_chance_too: bool) -> tuple[float, float]:
    """The mean yearly change in log abundance, and its standard error."""
    model = optimum.model

    def log_growth(theta: Array) -> Array:
        years = model.population.run(theta, model.exploitation(model.columns), demography).years
        first, last = (np.log(years[end].numbers[0].sum(axis=0, keepdims=True) + TINY) for end in (0, -1))
        return (last - first) / (len(years) - 1)

    # Any demography but the default one leaves the latent births and deaths out.
    demography = DETERMINISTIC if by_chance_too else Deterministic()
    draws = Normal(optimum).draws_of(log_growth, _DRAWS)
    return float(draws.mean()), float(draws.std())


def _immigration_note(tables: Tables) -> Check:
    with_immigrants, without = tables["growth"].to_dict("records")
    return Check(
        "immigration",
        "ok",
        f"With immigrants the population changed by {change(with_immigrants['estimate'])} a year, and "
        "without them "
        f"it would have changed by {change(without['estimate'])} ({change(without['lower'])} to "
        f"{change(without['upper'])}). Immigration is measured only as the gap between the counts and the "
        "other "
        "data, so it also includes their errors.",
    )
