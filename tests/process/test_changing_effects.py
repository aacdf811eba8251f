"""Abrupt and smooth effects, in a fit and in a projection, and the tied ages."""

import numpy as np
import pytest
from models import CONSTANT, build, table
from scipy import stats

from abundia.numerics.links import Link
from abundia.observation.distributions import OverdispersedBinomial
from abundia.projection.stock import ProjectedRate, YearEffect

YEARS = 12


def vulnerability(formula, ages=("0", "1", "2+")):
    harvest = table(year=range(2000, 2000 + YEARS), **dict.fromkeys(ages, 50))
    model = build({"data": {"harvest": harvest}, "model": CONSTANT | {"vulnerability": formula}})
    return model, model.population.vulnerability["harvest"].random[0]


def values(formula, innovations):
    model, effect = vulnerability(formula)
    theta = np.zeros((len(model.parameters.unknowns), 1))
    theta[effect.innovations.ravel(), 0] = innovations
    return effect.values(theta)[:, 0]


def test_an_abrupt_effect_keeps_small_changes_and_stretches_large_ones():
    stretched = values("~ abrupt(1 | year)", [0.1, -3, *[0] * (YEARS - 2)])
    assert stretched[:3] == pytest.approx([0.1, -5.41, 0], abs=0.005)


def test_a_smooth_effect_is_a_centred_walk_whose_steps_persist():
    innovations, step, walk = np.random.default_rng(1).normal(size=YEARS - 1), 0.0, [0.0]
    for innovation in innovations:
        step = 0.9 * step + innovation
        walk.append(walk[-1] + step)
    assert values("~ smooth(1 | year)", innovations) == pytest.approx(walk - np.mean(walk))


def test_a_change_under_way_goes_on_for_three_years_and_then_stays():
    effect = YearEffect(np.array([0]), np.zeros((1, 1)), 1.0, 1.0, False, step_persistence=0.9, last_step=0.1)
    years = ProjectedRate(Link(), np.zeros((1, 1)), (effect,)).years(1, None, np.zeros((5, 1), dtype=int))
    assert [year.item() for year in years] == pytest.approx([1.09, 1.171, 1.2439, 1.2439, 1.2439])


@pytest.mark.parametrize(("classes", "levels"), [(2, 2), (3, 2), (5, 4), (9, 7)])
def test_the_oldest_third_of_the_ages_are_tied(classes, levels):
    _, effect = vulnerability("~ (1 | tied_age)", [*map(str, range(classes - 1)), f"{classes - 1}+"])
    assert effect.innovations.size == levels


def test_an_overdispersed_binomial_is_close_to_the_beta_binomial():
    hits, chance, cv = np.arange(401.0), 0.3, 0.2
    ours = OverdispersedBinomial(hits, np.full(401, 400.0), np.full(401, chance), cv)
    exact = stats.betabinom(400, 1 / (cv**2 * (1 - chance)), 1 / (cv**2 * chance))
    density = np.exp(sum(ours.terms()) + ours.constant())
    assert np.abs(density.cumsum() - exact.cdf(hits)).max() < 0.03
    assert np.abs(ours.tails()[0] - exact.cdf(hits - 1)).max() < 0.03
    draws = ours.draw(np.random.default_rng(1))
    assert draws.std() == pytest.approx(exact.std(), rel=3 / np.sqrt(2 * len(draws)))
