"""Scenarios that break an assumption of the model, or that reach only part of the kill."""

import pandas as pd
import pytest
from models import EXAMPLES, SAMPLES

import abundia
from abundia import InputError

CASES = SAMPLES / "cases"
SEXES = {"numbers": {"female": 1000, "male": 100}, "survival": 0.8, "fecundity": 0.5}


def levels(projection):
    return dict(zip(projection.checks["id"], projection.checks["level"], strict=True))


def test_no_males_no_young():
    fit = abundia.fit(CASES / "all-males-killed" / "analysis.toml")
    projection = abundia.project(fit, draws=200)
    assert projection.scenarios["p_decline_50"][0] > 0.95
    assert levels(projection)["few-males"] == "caution"
    unlimited = abundia.project(fit, draws=200, mating_limit=0, scenarios={"a": {"quota": {"male": 10**6}}})
    assert unlimited.scenarios["p_decline_50"][0] < 0.05
    assert levels(unlimited)["few-males"] == "caution"
    assert abundia.project(fit, draws=200, years=3).verdict == "caution"
    assert abundia.project(fit, draws=200, years=3, scenarios={"a": {"effort": 1}}).verdict == "ok"


@pytest.mark.parametrize(("rate", "limit", "mated"), [(0.4, None, 1), (0.8, None, 0.4), (0.4, 0.24, 0.25)])
def test_recruits_fall_in_proportion_to_the_males_below_the_limit(rate, limit, mated):
    options = {"years": 1, "draws": 100, "uncertainty": [], "mating_limit": limit}
    scenarios = {"a": {"harvest_rate": {"male": rate}}}
    projection = abundia.project({"population": SEXES}, scenarios=scenarios, **options)
    assert projection.abundance["mean"][1] == pytest.approx(800 + 80 * (1 - rate) + 400 * mated)


def test_a_mating_limit_needs_males():
    with pytest.raises(InputError, match="needs both sexes"):
        abundia.project({"population": SEXES | {"numbers": 100}}, mating_limit=0.1)


def test_removals_that_go_on_are_shown_and_flagged():
    case = CASES / "closed-season-scenario-no-effect"
    fit = abundia.fit(case / "analysis.toml")
    projection = abundia.project(fit, draws=200)
    assert levels(projection)["other-removals"] == "caution"
    real = pd.read_csv(case / "truth.csv")["harvest"].tail(5).mean()
    assert projection.scenarios[["harvest", "other_removals"]].iloc[0].sum() == pytest.approx(real, rel=0.15)
    assert "Other removals" in repr(projection)
    closed = abundia.project(fit, draws=200, scenarios={"a": {"effort": {"harvest": 0, "removals": 0}}})
    row = closed.scenarios.iloc[0]
    assert row["p_decline"] < 0.02 and row["other_removals"] == 0 and 3 < row["ratio"] < 7
    assert "other-removals" not in levels(closed)


def test_a_sound_short_projection_is_ok_but_one_beyond_the_data_is_not():
    fit = abundia.fit(EXAMPLES / "herd" / "analysis.toml")
    usual = abundia.project(fit, draws=300)
    assert usual.verdict == "ok" and any("Nothing limits growth" in note for note in usual.notes)
    assert "by a quarter (to 5," in usual.summary
    curve = usual.decline.pivot(index="scenario", columns="ratio", values="p").loc[usual.scenarios["name"]]
    assert (
        usual.scenarios[["p_decline_25", "p_decline_50"]].to_numpy().tolist()
        == curve[[0.75, 0.5]].to_numpy().tolist()
    )
    for scenario, name in (
        ({"effort": 8}, "beyond-data"),
        ({"survival": 1.5}, "beyond-data"),
        ({"effort": 0.2}, "unlimited-growth"),
    ):
        assert levels(abundia.project(fit, draws=100, scenarios={"a": scenario}))[name] == "caution"


def test_a_closed_year_is_no_risk_of_decline():
    case = CASES / "closed-year-false-risk"
    # With steady survival and recruitment, any risk could come only from the closed year.
    data = {key: case / f"{key}.csv" for key in ("harvest", "telemetry")}
    fit = abundia.fit({"data": data, "model": {"survival": "~ 1 + (1 | year)", "recruitment": "free"}})
    assert abundia.project(fit, scenarios={"as now": {}}, draws=4000).scenarios["p_decline"][0] < 0.05
