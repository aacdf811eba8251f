"""Projections from fits to simulated tables whose rates are known."""

import numpy as np
import pandas as pd
import pytest
from simple_populations import PLAIN, YEARS, tables

import abundia
from abundia import InputError

CALM = {"draws": 100, "uncertainty": [], "years": 4}
SNOW = np.tile([0.0, 1.0, -1.0], 4)


def onward(numbers, years, survival=0.8, kept=0.8):
    totals = [numbers.sum()]
    for _ in range(years):
        left = kept * survival * numbers
        numbers = np.array([0.9 * left[1], left.sum()])
        totals.append(numbers.sum())
    return totals


def means(projection, name):
    return projection.abundance["mean"][projection.abundance["scenario"] == name].to_numpy()


@pytest.fixture(scope="module")
def plain():
    return abundia.fit({"data": tables()[0], "model": PLAIN})


def test_the_usual_scenarios_follow_the_true_cycle(plain):
    projection = abundia.project(plain, **CALM)
    efforts = {"current effort": 1, "half effort": 0.5, "1.5 times effort": 1.5, "closed": 0}
    assert projection.scenarios["name"].tolist() == list(efforts)
    for name, effort in efforts.items():
        assert means(projection, name)[1:] == pytest.approx(
            onward(tables()[1], 3, kept=0.8**effort), rel=0.005
        )
    assert projection.harvest["year"].unique().tolist() == [2013, 2014, 2015, 2016]
    assert any("its own history" in note for note in projection.notes)


def test_the_start_is_the_fit_and_each_source_adds_spread(plain):
    projection, last = abundia.project(plain, draws=4000), plain.abundance.iloc[-1]
    start = projection.abundance.iloc[0]
    assert start["estimate"] == pytest.approx(last["estimate"], abs=3.5 * 1.26 * last["se"] / np.sqrt(4000))
    assert start["se"] == pytest.approx(last["se"], rel=3.5 / np.sqrt(2 * 4000))
    for source in ("parameters", "demography"):
        alone = abundia.project(plain, draws=1000, uncertainty=source, scenarios={"same": {}})
        assert 0 < alone.abundance["se"].iloc[-1] < projection.abundance["se"][10]
        assert "uncertainty" in alone.checks["id"].tolist()
        assert alone.uncertainty["lower"][1] == alone.uncertainty["upper"][1]


def test_the_last_harvest_is_the_observed_one():
    data, _ = tables()
    data["harvest"].loc[11, "1+"] += 1000
    fit = abundia.fit({"data": data, "model": PLAIN})
    projection = abundia.project(fit, scenarios={"same": {}}, recruitment="mean", **CALM)
    left = fit.abundance["estimate"].iloc[-1] - data["harvest"].iloc[-1, 1:].sum()
    expected = left * fit.survival["estimate"].iloc[-1] + fit.recruits["estimate"][1:].mean()
    assert means(projection, "same")[1] == pytest.approx(expected, rel=1e-6)
    assert "refilled" in projection.checks["id"].tolist()
    assert projection.iucn.empty


@pytest.mark.parametrize("model", ["mean", "per-capita", "beverton-holt", "ricker"])
def test_every_recruitment_model_continues_the_population(model):
    data, numbers = tables(survival=0.795)
    fit = abundia.fit(
        {"data": data, "model": PLAIN | {"recruitment": {"model": model, "formula": "~ 1 + (1 | year)"}}}
    )
    projection = abundia.project(
        fit, years=4, draws=200, scenarios={"same": {}, "hard": {"harvest_rate": 0.9}}
    )
    row = projection.abundance.iloc[4]
    assert row["lower"] < onward(numbers, 3, 0.795)[-1] < row["upper"] < 1.5 * row["lower"]
    # Only mean recruitment goes on at its old level when the breeders are gone.
    assert (means(projection, "hard")[-1] > 0.9 * numbers[0]) == (model == "mean")
    if model in ("mean", "per-capita"):
        refilled = abundia.project(
            fit, recruitment="mean", draws=200, scenarios={"hard": {"harvest_rate": 0.9}}
        )
        assert means(refilled, "hard")[-1] > 0.9 * numbers[0]
    else:
        with pytest.raises(InputError, match="has a model of its own"):
            abundia.project(fit, recruitment="mean")


def test_future_covariates_are_a_choice():
    def survival(snow):
        return 1 / (1 + np.exp(-1.4 + 0.4 * snow))

    data, numbers = tables(survival=survival(SNOW))
    data["covariates"] = pd.DataFrame({"year": YEARS, "snow": SNOW})
    fit = abundia.fit({"data": data, "model": PLAIN | {"survival": "~ snow"}})

    def project(**options):
        return abundia.project(fit, scenarios={"same": {}}, **CALM | options)

    for given, snow in ((1, 1), ("last", -1)):
        projection = project(covariates={"snow": given})
        assert means(projection, "same")[1:] == pytest.approx(onward(numbers, 3, survival(snow)), rel=0.005)
        assert "covariates" not in projection.checks["id"].tolist()
    assert means(project(covariates={"snow": [1, -1]}), "same")[2] == pytest.approx(
        onward(numbers, 1, survival(1))[1], rel=0.005
    )
    drawn = project(uncertainty="environment", draws=1000)
    assert "covariates" in drawn.checks["id"].tolist()
    ends = [onward(numbers, 1, survival(snow))[1] for snow in (1, -1)]
    assert drawn.abundance[["q05", "q95"]].iloc[2].tolist() == pytest.approx(ends, rel=0.005)
    with pytest.raises(InputError, match='Did you mean "snow"'):
        project(covariates={"snw": 1})


def test_a_trend_stops_unless_it_is_asked_to_continue():
    survival = 1 / (1 + np.exp(-2 + 0.1 * np.arange(14)))
    data, numbers = tables(survival=survival[:12])
    fit = abundia.fit({"data": data, "model": PLAIN | {"survival": "~ trend"}})
    for choice, lives, flagged in ((None, 11, True), ("stops", 11, False), ("continues", 12, True)):
        projection = abundia.project(fit, scenarios={"same": {}}, trend=choice, **CALM)
        assert means(projection, "same")[2] == pytest.approx(
            onward(numbers, 1, survival[lives])[1], rel=0.005
        )
        assert ("future-trend" in projection.checks["id"].tolist()) == flagged


@pytest.mark.parametrize("process", ["rw", "ar1"])
def test_a_lasting_yearly_effect_goes_on_from_its_last_value(process):
    data, numbers = tables(survival=np.repeat([0.85, 0.7], 6))
    fit = abundia.fit({"data": data, "model": PLAIN | {"survival": f"~ {process}(1 | year)"}})
    projection = means(abundia.project(fit, scenarios={"same": {}}, **CALM), "same")[2]
    low, middle = (onward(numbers, 1, lives)[1] for lives in (0.7, 0.74))
    assert projection == pytest.approx(low, rel=0.005) if process == "rw" else low < projection < middle


@pytest.mark.parametrize("areas", ["joint", "separate"])
def test_areas_are_projected_apart_and_added_up(areas):
    parts = [tables(20_000, area="North"), tables(10_000, area="South")]
    data = {key: pd.concat([part[key] for part, _ in parts], ignore_index=True) for key in parts[0][0]}
    scenarios = {"north shut": {"effort": {"North": 0}}, "shared": {"quota": 3000}}
    projection = abundia.project(
        {"data": data, "model": PLAIN | {"areas": areas}}, scenarios=scenarios, **CALM
    )
    ends = projection.areas["estimate"].to_numpy()
    expected = [onward(parts[0][1], 3, kept=1)[-1], onward(parts[1][1], 3)[-1]]
    assert ends[:2] == pytest.approx(expected, rel=0.01)
    assert means(projection, "north shut")[-1] == pytest.approx(ends[:2].sum())
    assert projection.scenarios["harvest"][1] == pytest.approx(3000)
    assert ends[2] / ends[3] == pytest.approx(2, rel=0.01)


def test_a_cull_goes_on_unless_its_step_is_named():
    data, _ = tables()
    data["removals"] = pd.DataFrame({"year": [2012], "count": [500]})
    scenarios = {"closed": {"harvest_rate": 0}, "no cull": {"effort": {"harvest": 0, "removals": 0}}}
    scenarios["cull"] = {"effort": 0, "quota": {"removals": 40}}
    projection = abundia.project({"data": data, "model": PLAIN}, scenarios=scenarios, **CALM)
    share = 500 / (0.8 * projection.abundance["mean"][0])
    assert means(projection, "closed")[2] / means(projection, "no cull")[2] == pytest.approx(
        1 - share, rel=0.001
    )
    assert projection.scenarios["harvest"].tolist() == pytest.approx([0, 0, 40])


def test_rates_alone_cannot_be_projected():
    with pytest.raises(InputError, match="do not say how many"):
        abundia.project({"data": {"telemetry": tables()[0]["telemetry"]}, "model": {"survival": "~ 1"}})
