"""The default's drift in vulnerability, and the checks that go with it."""

import numpy as np
import pandas as pd
import pytest
from models import EXAMPLES, build, check, estimate, table
from worlds import simulated

import abundia

HERD = {key: pd.read_csv(EXAMPLES / "herd" / f"{key}.csv") for key in ("harvest", "telemetry")}
TRUTH = pd.read_csv(EXAMPLES / "herd" / "truth.csv").set_index("year")["abundance"]
WITHOUT_DRIFT = {"vulnerability": "~ 1 + (1 | age) + (1 | year)", "survival": "~ 1 + (1 | year)"}
STEADY_RATES = {"survival": "~ 1 + youngest + (1 | year)", "recruitment": "free"}


def herd(model=None, **data):
    data = {key: value for key, value in (HERD | data).items() if value is not None}
    return abundia.fit({"data": data, "model": model or {}})


def survey(years, factor=1.0, cv=0.1):
    return table(year=years, estimate=TRUTH[years].to_numpy() * factor, cv=cv)


def cv(fit):
    return (fit.abundance["se"] / fit.abundance["estimate"]).iloc[-1]


@pytest.fixture(scope="module")
def default():
    return herd()


@pytest.fixture(scope="module")
def old_anchor():
    return herd(STEADY_RATES, telemetry=None, abundance=survey([2010]))


def test_the_tutorial_is_ok_and_holds_the_truth(default):
    assert default.verdict == "ok"
    assert default.abundance["lower"].iloc[-1] < 7380 < default.abundance["upper"].iloc[-1]
    assert {"survival", "vulnerability", "survival_youngest"} <= set(default.parameters["name"])


def test_formulas_that_are_written_out_give_the_numbers_of_the_first_release():
    last = herd(WITHOUT_DRIFT).abundance.iloc[-1]
    assert last[["estimate", "lower", "upper"]].tolist() == pytest.approx([6160, 5200, 7320], abs=5)


def test_drift_has_the_covariance_of_a_centred_walk_plus_a_line():
    model = build({"data": HERD, "model": {"vulnerability": "~ 1 + drift(1 | year)"}})
    (effect,) = model.population.vulnerability["harvest"].random
    random = [*effect.innovations.ravel(), *effect.slopes.innovations]
    theta = np.eye(len(model.parameters.unknowns))[:, random]
    theta[effect.sd.indices] = np.log(0.05)
    loadings, years = effect.values(theta), np.arange(20)
    centring = np.eye(20) - 1 / 20
    expected = 0.05**2 * np.minimum.outer(years, years) + 0.03**2 * np.outer(years, years)
    assert loadings @ loadings.T == pytest.approx(centring @ expected @ centring)


def test_the_young_get_their_own_survival_only_where_they_are_a_class():
    _, data = simulated(survival={"value": 0.85, "by_age": [0.2, 1, 1]}, abundance=60_000)
    fit = abundia.fit({"data": data, "priors": {"vulnerability_sd[age]": {"fixed": 0.01}}})
    young = estimate(fit, "survival_youngest")
    assert young["lower"] < np.log(0.2) < young["upper"] < 0
    older = build({"data": {"harvest": HERD["harvest"].drop(columns="0")}})
    assert "youngest" not in older.analysis.model.survival


@pytest.mark.parametrize(("year", "level"), [(2020, "ok"), (2019, "caution")])
def test_an_anchor_is_too_old_after_five_years(year, level):
    finding = check(herd(telemetry=None, abundance=survey([year])), "anchor")
    assert finding["level"] == level and f"from {year}, {2025 - year} years before" in finding["message"]


@pytest.mark.parametrize(("error", "level"), [(0.52, "ok"), (0.55, "caution")])
def test_a_token_survey_is_no_anchor(error, level):
    # A CV of 0.533 is an SD of 0.5 on the log scale.
    surveys = pd.concat([survey([2010]), survey([2025], cv=error)])
    assert check(herd(telemetry=None, abundance=surveys), "anchor")["level"] == level


def test_what_a_new_survey_would_buy_is_what_it_does_buy(old_anchor):
    new = table(year=[2025], estimate=old_anchor.abundance["estimate"].iloc[-1], cv=0.15)
    then = herd(STEADY_RATES, telemetry=None, abundance=pd.concat([survey([2010]), new]))
    stated = float(check(old_anchor, "anchor")["message"].split("to about ")[1].split("%")[0]) / 100
    assert stated == pytest.approx(cv(then), abs=0.01)


def test_steady_vulnerability_narrows_the_interval_and_is_listed(old_anchor, tmp_path):
    fit = herd({"steady_vulnerability": True}, telemetry=None, abundance=survey([2010]))
    assert check(old_anchor, "anchor")["level"] == "caution" and cv(fit) < 0.7 * cv(old_anchor)
    assert set(fit.checks.query("id in ['anchor', 'steady-vulnerability']")["level"]) <= {"ok"}
    report = abundia.save(fit, tmp_path / "fit").read_text(encoding="utf-8")
    assert "you stated that vulnerability is steady" in report and "Vulnerability through time" in report
    assert abundia.fit(tmp_path / "fit").abundance.equals(fit.abundance)


def test_steady_vulnerability_is_refused_beside_a_formula_that_drifts():
    with pytest.raises(abundia.InputError, match="contradicts"):
        herd({"steady_vulnerability": True, "vulnerability": "~ trend"})


@pytest.mark.parametrize(("years", "level"), [([2015, 2025], "ok"), ([2014, 2025], "caution")])
def test_without_drift_the_mean_age_of_the_anchors_counts(years, level):
    fit = herd(WITHOUT_DRIFT, telemetry=None, abundance=survey(years))
    assert check(fit, "steady-vulnerability")["level"] == level


@pytest.mark.parametrize(("first", "doubted"), [(2016, True), (2015, False)])
def test_a_trend_rests_on_drift_unless_anchors_span_half_the_years(first, doubted):
    fit = herd(telemetry=None, abundance=survey([first, 2025]))
    assert (check(fit, "trend-drift") is not None) == doubted


def test_the_summary_does_not_assert_a_trend_that_drift_could_explain():
    assert "seems to have shrunk" in (summary := herd(WITHOUT_DRIFT).summary) and "could explain" in summary
    assert "population shrank" in herd(WITHOUT_DRIFT | {"steady_vulnerability": True}).summary


def test_the_table_of_vulnerability_marks_the_anchored_years(default):
    rows = default.vulnerability
    assert rows["year"][rows["anchored"]].tolist() == HERD["telemetry"]["year"].tolist()
    effort = HERD["harvest"]["effort"] / HERD["harvest"]["effort"].mean()
    hazards = (-np.log1p(-default.harvest_rates.set_index("year")["estimate"])).groupby("year").mean()
    assert rows["estimate"].to_numpy() == pytest.approx(hazards.to_numpy() / effort.to_numpy())


@pytest.mark.parametrize(("share", "level"), [(0.85, "ok"), (1.15, "caution")])
def test_a_survey_is_compared_with_a_fit_that_has_not_seen_it(default, share, level):
    # Five comparisons share a 2% chance of a false alarm, which puts the limit at z = 2.88.
    sd = np.hypot(cv(default), 0.02)
    count = default.abundance["estimate"].iloc[-1] * np.exp(share * 2.88 * sd)
    data = HERD | {"abundance": table(year=[2025], estimate=[count], cv=0.02)}
    fit = abundia.fit({"data": data, "priors": {"reporting": {"fixed": 1}}})
    named = fit.checks.query("id == 'conflict' and message.str.contains('abundance data lie above')")
    assert len(named) == (level == "caution")
    # So precise a survey pulls the fit onto itself, and its own residual shows nothing.
    assert abs(fit.residuals.query("data == 'abundance'")["residual"].item()) < 1


def test_an_index_that_goes_another_way_is_a_conflict():
    index = table(year=TRUTH.index, value=TRUTH.to_numpy() * np.exp(0.06 * np.arange(20)), cv=0.1)
    assert check(herd(abundance=survey([2007, 2015, 2024]), index=index), "conflict")["level"] == "caution"


def test_diagnostics_are_not_ok_over_a_fit_that_is_doubted(old_anchor):
    diagnosis = abundia.residual_tests(old_anchor)
    assert diagnosis.parts["verdict"].tolist() == ["ok"] and diagnosis.verdict == old_anchor.verdict != "ok"


def test_a_new_anchor_is_worth_more_when_vulnerability_may_drift(old_anchor):
    options = {"surveys": {"survey": {"survey_cv": 0.15}}, "replicates": 6}
    steady = herd(STEADY_RATES | {"steady_vulnerability": True}, telemetry=None, abundance=survey([2010]))
    drifting, fixed = (abundia.survey_design(fit, **options) for fit in (old_anchor, steady))
    assert drifting.verdict == "ok"
    assert drifting.options["narrowing"].item() > fixed.options["narrowing"].item() + 0.15
    assert drifting.options["cv"].item() == pytest.approx((cv(old_anchor) ** -2 + 0.15**-2) ** -0.5, rel=0.15)
