"""Checks that the estimate is an optimum, is identifiable, and is not set by a bound."""

from collections.abc import Iterator

import numpy as np

from abundia.errors import listing
from abundia.inference.boundary import (
    active_bounds,
    at_range_ends,
    at_search_limits,
    indices_without_se,
    zero_dispersions,
)
from abundia.inference.checks.precision import data_on_level
from abundia.inference.optimum import Optimum
from abundia.inference.prior_influence import bound_influence
from abundia.model.bounds import Bound
from abundia.results.verdict import Check, change, graded

# A named optimiser may end this far above the best value known, in log-likelihood.
_TOLERANCE = 0.01
# An unknown takes part in a flat direction of the likelihood if its loading is above this.
_MIN_LOADING = 0.3
# A random effect's prior variance is 1. Data can widen it only by pulling it two ways.
_AMBIGUOUS_VARIANCE = 2.0


def convergence(optimum: Optimum, gap: float) -> Iterator[Check]:
    """`gap` is how much better than this optimum the default optimiser's is."""
    solution = optimum.solution
    if gap > _TOLERANCE:
        yield Check(
            "convergence",
            graded(gap, caution=0, unreliable=0.5),
            f'The optimiser "{solution.stats.optimizer}" stopped {2 * gap:,.2f} AIC units short of the best '
            'fit, so these are not the best estimates. Use optimizer = "auto".',
        )
    elif solution.converged or (solution.expected_gain < _TOLERANCE and not solution.saddle):
        yield Check("convergence", "ok", "The fit converged.")
    else:
        yield Check(
            "convergence",
            "unreliable",
            "The fit did not converge, so neither the estimates nor their intervals can be "
            "trusted. Simplify the formulas, pool old ages with plus_age, or add priors.",
        )


def approximation(optimum: Optimum) -> Iterator[Check]:
    """A ridge shows that the search passed near a second mode. What matters is whether it ended near one."""
    solution, model = optimum.solution, optimum.model
    if not solution.problem.ridge or model.analysis.fit.method == "mcmc":
        return
    is_effect = model.parameters.column("role")[solution.graph.inner] == "random"
    if (solution.point.factor.log_det_weights()[1][is_effect] > _AMBIGUOUS_VARIANCE).any():
        yield Check(
            "approximation",
            "caution",
            "The data can be explained in more than one way, such as by a poor year for survival or for "
            "reporting, and the fit follows only one. The intervals are rough. Confirm them with "
            'method = "mcmc", or take a random effect out of those formulas.',
        )


def identifiability(optimum: Optimum) -> Iterator[Check]:
    model, solution, on_boundary = optimum.model, optimum.solution, indices_without_se(optimum)
    unknowns, cohorts = model.parameters.unknowns, set(model.population.cohorts.tolist())
    directions = solution.flat_directions
    directions[list(on_boundary)] = 0
    directions[model.parameters.column("role") == "random"] = 0
    directions = directions[:, np.linalg.norm(directions, axis=0) > _MIN_LOADING]
    loadings = np.linalg.norm(directions, axis=1)
    involved = np.flatnonzero(loadings > _MIN_LOADING * loadings.max(initial=0)).tolist()
    if involved:
        names = [unknowns[i].name for i in involved if i not in cohorts]
        if cohorts.intersection(involved):
            names.append("abundance")
        affects_level = float(np.linalg.norm(optimum.level_gradient @ directions)) > 0.01
        yield Check(
            "identifiability",
            "unreliable" if affects_level and model.counts_animals else "caution",
            f"The data cannot {'tell apart' if len(names) > 1 else 'determine'} "
            f"{model.parameters.in_words(names)}: very different values fit equally well. Simplify the "
            "formulas, give one of them a prior or a fixed value, or add data that measure it.",
        )
    if unused := [
        parameter.name for parameter in model.parameters.named if parameter.index in solution.unused
    ]:
        yield Check("unused", "ok", f"No data measure {listing(unused)}, so it has no estimate.")


def bounds(optimum: Optimum) -> Iterator[Check]:
    quantities: dict[tuple[str, str], list[str]] = {}
    for bound in active_bounds(optimum):
        quantities.setdefault((bound.key, bound.end), []).append(bound.quantity)
    for (key, side), names in quantities.items():
        if not key:
            yield Check(
                "bound",
                "caution",
                "A cohort is estimated to be no larger than its own harvest, so it has no standard error and "
                'the intervals are too narrow. Use estimator = "integrated".',
            )
            continue
        before, after, factor = bound_influence(optimum, Bound("", key, side))
        effect = "the fit fails" if factor is None else f"abundance changes by {change(factor)}"
        advice = (
            "The draws stay within it, so justify the bound."
            if optimum.model.analysis.fit.method == "mcmc"
            else "It has no standard error, and other intervals take it as known. Justify the bound, and try "
            'intervals = "profile" in [fit].'
        )
        yield Check(
            "bound",
            "caution" if factor and abs(np.log(factor)) < 0.1 else "unreliable",
            f"The estimate of {listing(names)} is on its {side} bound of {before:,g}, so the bound chose it "
            f"and the data did not. With the bound at {after:,.6g}, {effect}. {advice}",
        )


def boundaries(optimum: Optimum) -> Iterator[Check]:
    model = optimum.model
    unused = optimum.solution.unused
    for end in sorted({end for _, end in at_range_ends(optimum)}):
        names = [
            parameter.name
            for parameter, its_end in at_range_ends(optimum)
            if its_end == end and parameter.index not in unused
        ]
        is_serious = model.population.survival.name in names
        if names:
            yield Check(
                "boundary",
                "unreliable" if is_serious else "caution",
                f"The estimate of {listing(names)} is {end:g}, the end of its range. That usually means "
                "the data cannot determine it, and the intervals take it as known. Give it a prior, or "
                "simplify its formula.",
            )
    if names := at_search_limits(optimum):
        yield Check(
            "boundary",
            "unreliable",
            f"The estimate of {model.parameters.in_words(names)} reached the limit of the search, so the "
            f"data do not determine it and the intervals mean nothing. Add {data_on_level(optimum)}, or "
            "priors.",
        )
    if zero_sds := zero_dispersions(optimum):
        yield Check(
            "no-variation",
            "ok" if not model.estimator.by_cohort else "caution",
            f"The estimate of {listing(parameter.name for parameter in zero_sds)} is zero: these data "
            "show no such variation, and the intervals allow for none.",
        )
