import casadi as ca
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

from abundia.engine.special import log_gamma
from abundia.evidence.distributions import Counts

X = ca.SX.sym("x")
SLOPE = ca.gradient(log_gamma(X), X)
LOG_GAMMA = ca.Function("f", [X], [log_gamma(X), SLOPE, ca.gradient(SLOPE, X)])


@given(st.floats(-6, 9))
def test_log_gamma_and_its_derivatives_match_scipy(power):
    x = 10**power
    expected = [special.gammaln(x), special.digamma(x), float(special.polygamma(1, x))]
    assert [float(each) for each in LOG_GAMMA(x)] == pytest.approx(expected, rel=1e-11, abs=1e-12)


def density(count, mean, size):
    counts = Counts(np.array([[count]], float), np.array([[mean]], float), size)
    return float((sum(counts.terms()) + counts.constant())[0, 0])


@given(st.integers(0, 5000), st.floats(0.01, 5000), st.floats(0.05, 1e4))
def test_negative_binomial_matches_scipy(count, mean, size):
    expected = stats.nbinom.logpmf(count, size, size / (size + mean))
    assert density(count, mean, size) == pytest.approx(expected, rel=1e-8, abs=1e-8)


@pytest.mark.parametrize("count", [0, 3, 800])
def test_negative_binomial_stays_accurate_next_to_the_poisson(count):
    assert density(count, 700, 1e15) == pytest.approx(stats.poisson.logpmf(count, 700), abs=1e-8)
