"""Refits that leave an index out, and what a check says when its refit fails."""

import numpy as np
import pandas as pd
import pytest
from models import EXAMPLES, SAMPLES, check, table

import abundia
from abundia.diagnostics.diagnose import LEAVE_OUT, _failure_checks
from abundia.errors import FitError
from abundia.inference import assessment, prior_influence
from abundia.inference.checks import data_conflict, immigration, precision
from abundia.inference.omission import keeping
from abundia.inference.optimum import Optimum

HERD = {key: EXAMPLES / "herd" / f"{key}.csv" for key in ("harvest", "telemetry")}
TRUTH = pd.read_csv(EXAMPLES / "herd" / "truth.csv")
SURVEYS = table(year=TRUTH["year"], estimate=TRUTH["abundance"], cv=0.05)


def with_index(late_factor):
    noise = np.exp(np.random.default_rng(1).normal(0, 0.1, len(TRUTH)))
    late = TRUTH["year"] > TRUTH["year"].median()
    index = table(year=TRUTH["year"], value=TRUTH["abundance"] / 70 * noise * late_factor**late)
    return abundia.fit({"data": HERD | {"abundance": SURVEYS, "index": index}})


@pytest.fixture(scope="module")
def doubled():
    return with_index(2.0)


def fail(*_, **__):
    raise FitError("The fit did not converge.")


def test_an_index_that_doubles_its_scale_is_a_conflict_and_a_true_one_is_not(doubled):
    assert doubled.checks.query("id == 'conflict'")["message"].str.contains("index data rise").any()
    assert check(with_index(1.0), "conflict")["level"] == "ok"


def test_the_row_that_keeps_a_scale_says_nothing_about_the_population(doubled):
    optimum = doubled._run.optima[""]
    without = optimum.refit(keeping(optimum.model, lambda table: table.key != "index"))
    never_had_it = abundia.fit({"data": HERD | {"abundance": SURVEYS}})
    np.testing.assert_allclose(without.totals, never_had_it.abundance["estimate"], rtol=1e-3)


def test_a_conflict_that_cannot_be_tested_is_not_ok(doubled, monkeypatch):
    monkeypatch.setattr(data_conflict, "refit_with_sds_held", fail)
    (found,) = (c for c in data_conflict.conflicts(doubled._run.optima[""]) if "index" in c.message)
    assert found.level == "caution" and "failed" in found.message


def test_closure_that_cannot_be_tested_is_not_ok(monkeypatch):
    optimum = abundia.fit(SAMPLES / "cases" / "closed-doe-season" / "zeros.toml")._run.optima[""]
    monkeypatch.setattr(Optimum, "refit", fail)
    (found,) = immigration.closure(optimum, {})
    assert found.level == "caution" and "failed" in found.message


def test_priors_that_cannot_be_moved_are_not_ok(doubled, monkeypatch):
    optimum = doubled._run.optima[""]
    assert check(doubled, "priors")["level"] == "ok"
    for name in ("NEGLIGIBLE_FACTOR", "NOTABLE_FACTOR"):
        monkeypatch.setattr(prior_influence, name, 1.0)
    monkeypatch.setattr(prior_influence, "reoptimize", lambda *_: None)
    monkeypatch.setattr(Optimum, "refit", fail)
    (found,) = precision.prior_dependence(optimum, prior_influence.prior_influence(optimum))
    assert found.level == "caution" and "failed" in found.message


def test_a_profile_or_a_second_optimiser_that_fails_is_not_ok(monkeypatch):
    options = {"profiles": ["abundance"]}
    optimum = abundia.fit({"data": HERD, "fit": options})._run.optima[""]
    monkeypatch.setattr(Optimum, "of", fail)
    monkeypatch.setattr(assessment, "_optimizer_gap", lambda _: None)
    failed = {c.id: c.level for c in assessment.examine(optimum).checks if "failed" in c.message}
    assert failed["refits"] == failed["convergence"] == "caution"


def test_one_data_set_that_cannot_be_left_out_is_not_ok():
    assert _failure_checks(LEAVE_OUT, ["The fit did not converge."], 40)[0].level == "caution"
