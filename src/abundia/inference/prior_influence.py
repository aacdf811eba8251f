"""How far the level of abundance moves with the priors and the bounds, and what it is confounded with.

The level is the mean over years of log abundance.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import sparse

from abundia.errors import FitError
from abundia.inference.boundary import indices_without_se
from abundia.inference.optimum import Optimum
from abundia.model.bounds import Bound, loosened
from abundia.model.model import Model
from abundia.model.objective import flat
from abundia.numerics.autodiff.chain_rule import Joint
from abundia.numerics.autodiff.evaluate import Call
from abundia.numerics.backend import TINY, Array
from abundia.numerics.optimize.solve import reoptimize

# The share by which a bound or a fixed value is moved.
LOOSENING = 0.2
# Priors dominate if they supply more than this share of the information on the level.
DOMINANT_SHARE = 0.5
# Factors on abundance. Below the first, priors do no harm. Above the second they matter, whatever their
# share of the information, and above the third they decide the answer.
NEGLIGIBLE_FACTOR, NOTABLE_FACTOR, DECISIVE_FACTOR = 1.05, 1.2, 1.5
_STEP = 1e-4
_CONFOUNDING_CORRELATION = 0.7


@dataclass(frozen=True)
class PriorInfluence:
    effects: Array
    """The change in the level when each prior is moved up by one of its SDs."""
    shares: Array
    """The part of what is known about the level that comes from each prior."""
    down: float
    up: float
    """The factors on abundance when the priors together are moved by one SD, in the worst direction."""
    refit_failed: bool = False
    """If so, those factors are only a linear approximation."""


def prior_influence(optimum: Optimum) -> PriorInfluence:
    model, solution = optimum.model, optimum.solution
    prior_sds = np.array([use.prior.spread for use in model.parameters.priors])
    covariance = solution.covariance_with(optimum.level_gradient)

    def shifted_data(moves: Array) -> Array:
        return flat(
            model.inputs | {"model": model.inputs["model"] | {"shifts": model.shifts + moves * prior_sds}}
        )

    def gradient(data: Array) -> Array:
        return Joint(solution.graph.chain_rule, data).gradient(solution.unknowns)

    at_optimum = gradient(solution.problem.data)
    shifted_gradients = [gradient(shifted_data(step)) for step in np.eye(len(prior_sds)) * _STEP]
    effects = np.array([covariance @ (at_optimum - shifted) / _STEP for shifted in shifted_gradients])
    shares = effects**2 / max(float(covariance @ optimum.level_gradient), float(effects @ effects), TINY)
    norm = float(np.linalg.norm(effects))
    # The linear approximation serves for a small effect. One near a threshold is measured by refitting.
    linear = norm < np.log(NEGLIGIBLE_FACTOR if shares.sum() > DOMINANT_SHARE else NOTABLE_FACTOR) / 2
    factors, failed = [], False
    for sign in (-1, 1):
        change = sign * norm
        if not linear:
            try:
                moved = replace(model, shifts=model.shifts + sign * effects / norm * prior_sds)
                change = _change_in_level(optimum, _totals_of(moved, optimum))
            except FitError:
                failed = True
        factors.append(float(np.exp(min(change, 50))))
    return PriorInfluence(effects, shares, factors[0], factors[1], failed)


def _totals_of(moved: Model, optimum: Optimum) -> Array:
    """By a quick search from the optimum, or else by a full refit."""
    solution = optimum.solution
    if (unknowns := reoptimize(solution, flat(moved.inputs))) is None:
        return optimum.refit(moved).totals
    return optimum.totals_in(Call(solution.graph.outputs)(unknowns, solution.problem.data)[0])


def prior_table(optimum: Optimum, influence: PriorInfluence) -> pd.DataFrame:
    uses = optimum.model.parameters.priors
    ranges = np.array([use.prior.range for use in uses], dtype=float).reshape(-1, 2)
    return pd.DataFrame(
        {
            "name": pd.array([use.name for use in uses], dtype="str"),
            "source": pd.array(["stated" if use.stated else "default" for use in uses], dtype="str"),
            "family": pd.array([use.prior.family for use in uses], dtype="str"),
            "lower": ranges[:, 0],
            "upper": ranges[:, 1],
            "effect": np.expm1(np.minimum(influence.effects, 50)),
            "share": influence.shares,
        }
    )


def bound_influence(optimum: Optimum, bound: Bound) -> tuple[float, float, float | None]:
    """A bound, the same loosened, and the factor on abundance that follows, if the refit succeeds."""
    bounds, before, after = loosened(optimum.model.bounds, bound, LOOSENING)
    try:
        totals = optimum.refit(replace(optimum.model, bounds=bounds)).totals
    except FitError:
        return before, after, None
    return before, after, float(np.exp(_change_in_level(optimum, totals)))


def confounded_with_level(optimum: Optimum) -> list[str]:
    """The parameters that are highly correlated with the level, in order of that correlation."""
    solution, on_boundary = optimum.solution, indices_without_se(optimum)
    named = {
        parameter.index: parameter.name
        for parameter in optimum.model.parameters.named
        if parameter.index is not None and parameter.index not in on_boundary and not parameter.is_dispersion
    }
    if not named:
        return []
    covariance = solution.covariance_with(optimum.level_gradient)
    variances = solution.variances(sparse.eye_array(len(covariance), format="csr")[list(named)])
    r_squared = covariance[list(named)] ** 2 / (variances * (covariance @ optimum.level_gradient) + TINY)
    names = list(named.values())
    return [
        names[i]
        for i in np.argsort(-r_squared)
        if r_squared[i] > _CONFOUNDING_CORRELATION**2 and names[i] != "abundance_scale"
    ]


def _change_in_level(optimum: Optimum, totals: Array) -> float:
    return float(np.log((totals + TINY) / (optimum.totals + TINY)).mean())
