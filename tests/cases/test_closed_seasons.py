"""Years of zeros, and other seasons that are not yearly chance."""

import re

import numpy as np
import pandas as pd
import pytest
from models import SAMPLES, build, check, table

import abundia
from abundia.inference.checks.harvest_records import odd_seasons

CASE = SAMPLES / "cases" / "closed-year-false-risk"
CLOSED, STATED, WITH_EFFORT, COLLARS, TRUTH = (
    pd.read_csv(CASE / f"{name}.csv")
    for name in ("harvest", "only-zero", "with-effort", "telemetry", "truth")
)
AGES = ["0", "1", "2+"]


def with_counts(harvest, years, counts, ages=AGES):
    changed = harvest.copy()
    changed.loc[changed["year"].isin(years), ages] = counts
    return changed


OPEN = with_counts(CLOSED, [2012], [170, 130, 290])


def model_of(harvest, model=None, **data):
    return build({"data": {"harvest": harvest, **data}, "model": model or {}})


def unhunted(model, step="harvest"):
    """The years and classes whose harvest rate is zero."""
    theta = model.parameters.column("start").astype(float)[:, None]
    rates, grid = model.trajectory(theta).rates.harvest[step].reshape(-1, model.grid.size), model.grid
    return {grid.describe(cell, grid.years[year]) for year, cell in np.argwhere(rates == 0)}


def all_ages(*seasons):
    return {f"{season}, {age}" for season in seasons for age in AGES}


def chance_of_decline(fit):
    return abundia.project(fit, scenarios={"as now": {"effort": 1}}).scenarios["p_decline"].iloc[0]


def test_a_year_of_zeros_is_the_same_as_an_effort_of_zero():
    fit, control = (abundia.fit(harvest, telemetry=COLLARS) for harvest in (CLOSED, STATED))
    pd.testing.assert_frame_equal(fit.abundance, control.abundance, rtol=1e-3)
    assert fit.verdict == control.verdict and check(fit, "odd-season") is None
    assert any("2012" in note and "closed" in note for note in fit.notes)
    assert fit.abundance["lower"].iloc[-1] < TRUTH["abundance"].iloc[-1] < fit.abundance["upper"].iloc[-1]
    assert chance_of_decline(fit) == pytest.approx(chance_of_decline(control), abs=0.01)


@pytest.mark.parametrize("years", [[2004], [2019], [2008, 2009, 2010, 2015], [2017, 2018, 2019]])
def test_any_years_may_be_closed(years):
    assert unhunted(model_of(with_counts(OPEN, years, 0))) == all_ages(*years)


@pytest.mark.parametrize(("column", "labels"), [("area", ["North", "South"]), ("sex", ["female", "male"])])
def test_one_area_or_sex_may_be_closed(column, labels):
    harvest = pd.concat([CLOSED.assign(**{column: labels[0]}), OPEN.assign(**{column: labels[1]})])
    model = model_of(harvest)
    assert unhunted(model) == all_ages(f"2012, {labels[0]}") and not list(odd_seasons(model))
    assert any(labels[0] in note and "closed" in note for note in model.notes)


def test_one_sex_may_be_closed_under_an_effort_for_both():
    harvest = pd.concat([CLOSED.assign(sex="female"), OPEN.assign(sex="male")]).assign(effort=900)
    assert unhunted(model_of(harvest)) == all_ages("2012, female")


def test_one_step_may_be_closed():
    steps = [{"name": name, "kind": "harvest"} for name in ("spring", "autumn")]
    model = model_of(
        [{"file": OPEN, "step": "spring"}, {"file": CLOSED, "step": "autumn"}],
        {"steps": [*steps, {"name": "winter", "kind": "survival"}]},
    )
    assert (unhunted(model, "spring"), unhunted(model, "autumn")) == (set(), all_ages(2012))


def test_a_closed_class_keeps_its_animals():
    rng, numbers, rows, truth = np.random.default_rng(4), np.array([1500, 1000, 2000]), [], []
    for year in range(2004, 2020):
        kill = rng.binomial(numbers, [0.2 * (year not in (2010, 2018)), 0.2, 0.2])
        left = rng.binomial(numbers - kill, 0.85)
        rows.append([year, *kill])
        truth.append(numbers.sum())
        numbers = np.array([rng.poisson(0.7 * left[1:].sum()), left[0], left[1:].sum()])
    collars = table(year=range(2004, 2020), age="2+", at_risk=200, harvested=40, died=24)
    fit = abundia.fit(pd.DataFrame(rows, columns=["year", *AGES]), telemetry=collars)
    assert unhunted(fit._run.optima[""].model) == {"2010, 0", "2018, 0"}
    assert ((fit.abundance["lower"] < truth) & (truth < fit.abundance["upper"])).all()
    assert np.isfinite(chance_of_decline(fit))


def test_a_group_of_a_table_of_totals_may_be_closed():
    antlerless = np.where(OPEN["year"] == 2012, 0, 900)
    aged = pd.concat([CLOSED.assign(sex="female"), with_counts(OPEN, [2012], 0, ["0"]).assign(sex="male")])
    totals = {"file": table(year=OPEN["year"], antlered=800, antlerless=antlerless * 2), "totals": True}
    groups = {"antlerless": ["female", "male 0"], "antlered": "male 1+"}
    totals["columns"] = {"ages": list(groups)}
    model = build({"data": {"harvest": [aged, totals]}, "groups": groups})
    assert unhunted(model) == all_ages("2012, female") | {"2012, male, 0"}


def test_a_missing_cohort_is_not_a_closed_class():
    harvest = with_counts(with_counts(OPEN, [2010], 0, ["0"]), [2011], 0, ["1"])
    assert not unhunted(model_of(harvest))


def test_a_year_with_a_total_but_no_aged_animals_is_not_closed():
    assert not unhunted(model_of(CLOSED.assign(total_harvest=2000)))


@pytest.mark.parametrize("mean", [0.5, 2, 5])
def test_the_zeros_of_a_tiny_harvest_are_chance(mean):
    rng = np.random.default_rng(1)
    for _ in range(15):
        harvest = CLOSED.assign(**{age: rng.poisson(mean, len(CLOSED)) for age in AGES})
        model = model_of(harvest)
        assert not unhunted(model) and not list(odd_seasons(model))


@pytest.mark.parametrize(("usual", "closed"), [(3, False), (5, True)])
def test_a_zero_needs_about_a_dozen_animals_expected(usual, closed):
    harvest = with_counts(CLOSED.assign(**dict.fromkeys(AGES, usual)), [2012], 0)
    assert bool(unhunted(model_of(harvest))) == closed


@pytest.mark.parametrize(("usual", "closed"), [(24, False), (26, True)])
def test_a_zero_in_one_class_needs_more(usual, closed):
    harvest = with_counts(OPEN.assign(**{"2+": usual}), [2012], 0, ["2+"])
    assert bool(unhunted(model_of(harvest))) == closed


def test_a_blank_effort_in_a_year_of_zeros_is_zero():
    blank = model_of(WITH_EFFORT.assign(effort=WITH_EFFORT["effort"].replace(0, np.nan)))
    assert blank.harvests[0].data["effort"] == pytest.approx(model_of(WITH_EFFORT).harvests[0].data["effort"])


@pytest.mark.parametrize(
    "data",
    [
        {"harvest": WITH_EFFORT.assign(effort=1000)},
        {"harvest": CLOSED, "telemetry": table(year=[2012], at_risk=80, harvested=12)},
    ],
    ids=["effort", "collars"],
)
def test_zeros_beside_signs_of_a_hunt_are_missing_and_questioned(data):
    model = model_of(**data)
    (objection,) = odd_seasons(model)
    assert objection.level == "caution" and "2012" in objection.message and not unhunted(model)
    assert set(model.harvests[0].rows.year[model.harvests[0].weights["count"] == 0]) == {2012}


def test_a_published_estimator_keeps_the_zeros_and_is_questioned():
    model = model_of(CLOSED, {"estimator": "horvitz-thompson"})
    assert "2012" in next(odd_seasons(model)).message


def test_an_odd_season_is_named_and_its_remedy_works():
    harvest = with_counts(CLOSED, [2012], [8, 6, 15])
    fit = abundia.fit(harvest, telemetry=COLLARS)
    effort, year = re.search(r"such as ([\d.]+) in (\d+)", check(fit, "odd-season")["message"]).groups()
    assert fit.verdict != "ok" and year == "2012"
    effort = np.where(harvest["year"] == 2012, float(effort), 1)
    mended, control = (
        abundia.fit(rows, telemetry=COLLARS) for rows in (harvest.assign(effort=effort), STATED)
    )
    assert check(mended, "odd-season") is None
    assert chance_of_decline(mended) == pytest.approx(chance_of_decline(control), abs=0.05)


@pytest.mark.parametrize("year", [2004, 2012, 2019])
@pytest.mark.parametrize(
    ("factor", "odd"), [(0.05, True), (0.27, True), (0.42, False), (2.5, False), (4, True)]
)
def test_a_season_is_odd_beyond_a_factor_of_three(year, factor, odd):
    counts = (OPEN.set_index("year").loc[year] * factor).round().astype(int).tolist()
    messages = [objection.message for objection in odd_seasons(model_of(with_counts(OPEN, [year], counts)))]
    assert [str(year) in message for message in messages] == [True] * odd


def test_an_odd_season_of_one_area_names_it():
    short = with_counts(CLOSED, [2012], [8, 6, 15])
    (objection,) = odd_seasons(model_of(pd.concat([short.assign(area="North"), OPEN.assign(area="South")])))
    assert objection.area == "North"
    assert "2012 in North" in objection.message


def test_a_covariate_may_account_for_an_odd_season():
    covariates = table(year=CLOSED["year"], short=(CLOSED["year"] == 2012) * 1)
    harvest = with_counts(CLOSED, [2012], [8, 6, 15])
    assert not list(odd_seasons(model_of(harvest, {"vulnerability": "~ short"}, covariates=covariates)))


def test_the_check_command_shows_both(run):
    with_counts(CLOSED, [2016], [8, 6, 15]).to_csv("harvest.csv", index=False)
    shown = " ".join(run("check", "harvest.csv").out.split())
    assert "read as closed" in shown and "29 in 2016 against" in shown
