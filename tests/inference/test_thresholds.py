"""A case on each side of each threshold in the manual's table of checks.

The limits are written out here, not imported, so that moving one fails a test. Those of anchors, conflicts
and unseen classes are tested with their checks.
"""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from models import SIMULATED, table
from scipy import stats

import abundia
from abundia.diagnostics import retrospective, self_test
from abundia.inference.checks import convergence, goodness_of_fit, precision, units
from abundia.inference.posterior import Posterior
from abundia.inference.posterior_predictive import predictive_checks
from abundia.inference.prior_influence import PriorInfluence
from abundia.model.bounds import Bound
from abundia.model_selection import compare
from abundia.results.verdict import overall, worst


@pytest.fixture(scope="module")
def fit():
    return abundia.fit({"data": SIMULATED})


@pytest.fixture(scope="module")
def optimum(fit):
    return fit._run.optima[""]


def tables_of(fit, **changes):
    names = ("abundance", "areas", "survival", "harvest_rates", "parameters", "residuals")
    return {name: getattr(fit, name) for name in names} | changes


def level(checks, name):
    return worst(check.level for check in checks if check.id == name)


@pytest.mark.parametrize(
    ("cv", "expected"), [(0.249, "ok"), (0.251, "caution"), (0.499, "caution"), (0.501, "unreliable")]
)
def test_precision(fit, optimum, cv, expected):
    tables = tables_of(fit, abundance=fit.abundance.assign(se=cv * fit.abundance["estimate"]))
    assert level(precision.precision(optimum, tables), "precision") == expected


@pytest.mark.parametrize(
    ("cv", "of_area", "of_total"),
    [
        (0.249, "ok", "ok"),
        (0.251, "caution", "ok"),
        (0.499, "caution", "ok"),
        (0.501, "unreliable", "caution"),
    ],
)
def test_precision_of_an_area(cv, of_area, of_total):
    checks = list(units.area_precision(table(year=2020, area=["A", "B"], estimate=100.0, se=[1, 100 * cv])))
    assert units.area_verdicts(checks, ["A", "B"])["verdict"].tolist() == ["ok", of_area]
    assert overall(checks) == of_total


@pytest.mark.parametrize(
    ("factor", "share", "expected"),
    [
        (1.049, 0.51, "ok"),
        (1.051, 0.51, "unreliable"),
        (1.199, 0.49, "ok"),
        (1.201, 0.49, "caution"),
        (1.499, 0.49, "caution"),
        (1.501, 0.49, "unreliable"),
    ],
)
def test_priors(optimum, factor, share, expected):
    shares = share * np.eye(len(optimum.model.parameters.priors))[0]
    for down, up in ((1.0, factor), (1 / factor, 1.0)):
        checks = precision.prior_dependence(optimum, PriorInfluence(shares, shares, down, up))
        assert level(checks, "priors") == expected


@pytest.mark.parametrize("yearly", [599, 601])
def test_few_animals(yearly):
    fit = abundia.fit(table(year=range(2000, 2006), **{"0": yearly - 300, "1+": 300}))
    assert ("below the 600" in " ".join(fit.checks["message"])) == (yearly < 600)


@pytest.mark.parametrize(
    ("gap", "expected"), [(0.009, "ok"), (0.011, "caution"), (0.49, "caution"), (0.51, "unreliable")]
)
def test_convergence(optimum, gap, expected):
    assert level(convergence.convergence(optimum, gap), "convergence") == expected


@pytest.mark.parametrize(("change", "expected"), [(0.099, "caution"), (0.101, "unreliable")])
def test_bound(optimum, monkeypatch, change, expected):
    monkeypatch.setattr(convergence, "active_bounds", lambda _: [Bound("survival", "survival", "upper")])
    monkeypatch.setattr(convergence, "bound_influence", lambda *_: (0.9, 0.92, np.exp(change)))
    assert level(convergence.bounds(optimum), "bound") == expected


def with_residuals(fit, values):
    rows = fit.residuals.query("kind == 'harvest'").iloc[np.zeros(len(values), dtype=int)]
    return tables_of(fit, residuals=rows.assign(residual=values))


@pytest.mark.parametrize(
    ("count", "variance", "expected"),
    [
        (400, 1.49, "ok"),
        (400, 1.51, "caution"),
        (400, 3.99, "caution"),
        (400, 4.01, "unreliable"),
        (10, stats.chi2.isf(0.0051, 10) / 10, "ok"),
        (10, stats.chi2.isf(0.0049, 10) / 10, "caution"),
    ],
)
def test_scatter(fit, optimum, count, variance, expected):
    tables = with_residuals(fit, np.full(count, np.sqrt(variance)))
    assert level(goodness_of_fit.goodness_of_fit(optimum, tables), "fit") == expected


@pytest.mark.parametrize(("chance", "expected"), [(0.00105, "ok"), (0.00095, "caution")])
def test_outlier(fit, optimum, chance, expected):
    tables = with_residuals(fit, [stats.norm.isf(chance / 2 / 50), *np.zeros(49)])
    assert level(goodness_of_fit.goodness_of_fit(optimum, tables), "outlier") == expected


@pytest.mark.parametrize(("extra_cv", "expected"), [(0.49, "ok"), (0.51, "caution")])
def test_extra_noise(fit, optimum, extra_cv, expected):
    tables = tables_of(fit, parameters=table(name=["extra_cv"], estimate=extra_cv))
    assert level(goodness_of_fit.goodness_of_fit(optimum, tables), "fit") == expected


@pytest.mark.parametrize(
    ("name", "value", "expected"),
    [
        *[("survival", value, "ok") for value in (0.101, 0.989)],
        *[("survival", value, "caution") for value in (0.099, 0.991)],
        *[("harvest_rates", value, "ok") for value in (0.0051, 0.849)],
        *[("harvest_rates", value, "caution") for value in (0.00051, 0.0049, 0.851)],
        ("harvest_rates", 0.00049, "unreliable"),
    ],
)
def test_plausible_rates(fit, optimum, name, value, expected):
    tables = tables_of(fit, **{name: getattr(fit, name).assign(estimate=value)})
    assert level(goodness_of_fit.plausibility(optimum, tables), "plausibility") == expected


@pytest.mark.parametrize(
    ("female", "expected"), [(0.349, "caution"), (0.351, "ok"), (0.649, "ok"), (0.651, "caution")]
)
def test_plausible_sex_ratio(fit, optimum, female, expected):
    tables = tables_of(fit, parameters=table(name=["sex_ratio"], estimate=female, se=0.01))
    assert level(goodness_of_fit.plausibility(optimum, tables), "plausibility") == expected


@pytest.mark.parametrize(("factor", "expected"), [(3.99, "ok"), (4.01, "caution"), (1 / 4.01, "caution")])
def test_plausible_change(fit, optimum, factor, expected):
    tables = tables_of(fit, abundance=table(estimate=[1e6, 1e6 * factor]))
    assert level(goodness_of_fit.plausibility(optimum, tables), "plausibility") == expected


@pytest.mark.parametrize(("kept", "expected"), [(0.051, "ok"), (0.049, "caution")])
def test_removal_floor(optimum, kept, expected):
    history = SimpleNamespace(
        cycle=SimpleNamespace(named=lambda _: ["cull"]), kept={"cull": np.array([[kept]])}
    )
    checks = goodness_of_fit.removal_floor(SimpleNamespace(trajectory=history, model=optimum.model))
    assert level(checks, "removal-floor") == expected


@pytest.mark.parametrize(
    ("name", "values", "expected"),
    [
        ("r-hat", {"rhat": 1.009}, "ok"),
        *[("r-hat", {"rhat": value}, "caution") for value in (1.011, 1.049)],
        ("r-hat", {"rhat": 1.051}, "unreliable"),
        ("effective-draws", {"effective": 401}, "ok"),
        *[("effective-draws", {"effective": value}, "caution") for value in (399, 101)],
        ("effective-draws", {"effective": 99}, "unreliable"),
        ("divergences", {"diverging": np.arange(1000) < 4}, "ok"),
        *[("divergences", {"diverging": np.arange(1000) < count}, "caution") for count in (6, 49)],
        ("divergences", {"diverging": np.arange(1000) < 51}, "unreliable"),
    ],
)
def test_chains(name, values, expected):
    sample = SimpleNamespace(
        **{"rhat": 1.0, "effective": 1000, "diverging": np.zeros(10, dtype=bool)} | values
    )
    posterior = SimpleNamespace(sample=sample, convergence=lambda: pd.DataFrame({"name": ["a"], "rhat": 1.0}))
    assert level(Posterior.checks(posterior), name) == expected


@pytest.mark.parametrize(("p", "expected"), [(0.011, "ok"), (0.009, "caution")])
def test_posterior_predictive(p, expected):
    assert level(predictive_checks(table(data=["harvest"], p=p)), "predictive") == expected


@pytest.mark.parametrize(
    ("ratio", "expected"), [(1.249, "ok"), (1.251, "caution"), (1.99, "caution"), (2.01, "unreliable")]
)
def test_disagreement_between_models(fit, ratio, expected):
    fits = {
        name: SimpleNamespace(checks=fit.checks[:0], abundance=table(estimate=[last]), priors=[])
        for name, last in (("a", 1000), ("b", 1000 * ratio))
    }
    assert level(compare._checks(fits, pd.Series({"a": 0.5, "b": 0.5}), {}), "disagreement") == expected


@pytest.mark.parametrize(
    ("rho", "z", "expected"),
    [
        (0.099, 3, "ok"),
        (0.101, 2.51, "caution"),
        (0.49, 3, "caution"),
        (0.51, 3, "unreliable"),
        (0.51, 2.49, "ok"),
    ],
)
def test_mohns_rho(rho, z, expected):
    assert level(retrospective._checks(table(peel=[1], change=rho, z=z)), "retrospective") == expected


@pytest.mark.parametrize(
    ("coverage", "bias", "expected"),
    [
        (0.901, 0.099, "ok"),
        (0.899, 0, "caution"),
        (0.701, 0, "caution"),
        (0.699, 0, "unreliable"),
        (1, 0.101, "caution"),
    ],
)
def test_self_test(coverage, bias, expected):
    rows = table(replicate=range(10), coverage=coverage, bias=bias)
    assert level(self_test._checks(rows), "self-test") == expected
