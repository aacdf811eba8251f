"""Animals, recruits and kills that no data record."""

import re
import shutil
import tomllib

import numpy as np
import pandas as pd
import pytest
from models import EXAMPLES, SAMPLES, check, table

import abundia

BULLS, PHANTOM, CLOSED = (
    SAMPLES / "cases" / name for name in ("bulls-only-no-cows", "sample-phantom-harvest", "closed-last-year")
)
HERD = {key: pd.read_csv(EXAMPLES / "herd" / f"{key}.csv") for key in ("harvest", "telemetry")}


def bulls(**changes):
    data = {
        "harvest": BULLS / "harvest.csv",
        "telemetry": BULLS / "telemetry.csv",
        "abundance": {"file": BULLS / "survey.csv", "classes": "male"},
    }
    return abundia.fit({"data": data | changes})


def last_males(fit):
    return fit.classes.query("year == 2023 and sex == 'male'")["estimate"].sum()


def test_cows_that_nothing_counts_make_the_total_unreliable_and_leave_the_bulls():
    fit = bulls()
    assert fit.verdict == "unreliable"
    assert "No data count the females" in check(fit, "unseen-class")["message"]
    # The survey's CV is 12%, so a twentieth is well within what the data can tell.
    assert last_males(fit) == pytest.approx(867, rel=0.05)


def test_leaving_the_cows_out_answers_the_check():
    fit = bulls(harvest={"file": BULLS / "harvest.csv", "where": {"sex": "bull"}})
    assert check(fit, "unseen-class") is None
    assert fit.abundance["lower"].iloc[-1] < 867 < fit.abundance["upper"].iloc[-1]


def test_a_survey_of_both_sexes_answers_the_check():
    truth = pd.read_csv(BULLS / "truth.csv")[3::4]
    fit = bulls(abundance=table(year=truth["year"], estimate=truth["abundance"], cv=0.1))
    assert check(fit, "unseen-class") is None
    assert fit.abundance["lower"].iloc[-1] < 2713 < fit.abundance["upper"].iloc[-1]


@pytest.mark.parametrize(("share", "doubted"), [(0.04, True), (0.06, False)])
def test_a_sex_is_hardly_seen_below_a_twentieth_of_the_other(share, doubted):
    harvest, ages = pd.read_csv(BULLS / "harvest.csv"), ["0", "1", "2", "3+"]
    cows = harvest["sex"] == "cow"
    harvest.loc[cows, ages] = np.round(share * harvest.loc[~cows, ages].to_numpy()).astype(int)
    assert (check(bulls(harvest=harvest), "unseen-class") is not None) == doubted


def test_protected_young_are_named():
    fit = abundia.fit({"data": HERD | {"harvest": HERD["harvest"].assign(**{"0": 0})}})
    assert 'age "0"' in check(fit, "unseen-class")["message"] and fit.verdict != "ok"


@pytest.mark.parametrize(("animals", "doubted"), [(19, True), (21, False)])
def test_an_area_is_hardly_seen_below_one_animal_a_year(animals, doubted):
    sparse = HERD["harvest"].assign(area="South", **dict.fromkeys(["0", "1", "2", "3", "4+"], 0))
    for animal in range(animals):
        sparse.iloc[animal % 20, 1 + (animal + animal // 20) % 5] += 1
    harvest = pd.concat([HERD["harvest"].assign(area="North"), sparse])
    fit = abundia.fit(harvest, telemetry=HERD["telemetry"].assign(area="North"))
    found = check(fit, "unseen-class")
    assert found is None or f"animals of {found['area']} (" in found["message"]
    assert (found is not None and "South" in found["message"]) == doubted


def test_a_bare_sample_is_refused_and_the_remedy_gives_no_yield(tmp_path):
    folder = shutil.copytree(PHANTOM, tmp_path / "case")
    with pytest.raises(abundia.InputError, match="no table says how many animals were killed") as refusal:
        abundia.fit(folder / "analysis.toml")
    remedy = re.search(r'age_sample = ".*?"', str(refusal.value))[0]
    (folder / "analysis.toml").write_text(f'[data]\n{remedy}\nabundance = "survey.csv"\n')
    fit = abundia.fit(folder / "analysis.toml")
    assert fit.harvest_rates.empty
    assert fit.abundance["lower"].iloc[-1] < 3138 < fit.abundance["upper"].iloc[-1]
    assert (abundia.project(fit, draws=200).scenarios["harvest"] == 0).all()


def test_a_bare_sample_in_a_stated_harvest_step_is_unreliable():
    data = {"harvest": {"file": PHANTOM / "ages.csv", "sample": True}, "abundance": PHANTOM / "survey.csv"}
    steps = [{"name": kind, "kind": kind} for kind in ("harvest", "survival")]
    assert (
        check(abundia.fit({"data": data, "model": {"steps": steps}}), "unrecorded-kill")["level"]
        == "unreliable"
    )


def test_a_sample_with_collars_is_a_harvest():
    harvest = {"file": EXAMPLES / "herd" / "harvest.csv", "sample": True}
    survey = table(year=[2024], estimate=[7000], cv=0.1)
    fit = abundia.fit({"data": HERD | {"harvest": harvest, "abundance": survey}})
    assert check(fit, "unrecorded-kill") is None
    assert fit.harvest_rates["estimate"].mean() == pytest.approx(0.2, abs=0.05)


def cv(fit):
    return (fit.abundance["se"] / fit.abundance["estimate"]).iloc[-1]


def test_a_closed_last_year_widens_the_interval_only_a_little():
    fit = abundia.fit(CLOSED / "analysis.toml")
    before = abundia.fit(pd.read_csv(CLOSED / "harvest.csv")[:-1], telemetry=CLOSED / "telemetry.csv")
    assert fit.abundance["lower"].iloc[-1] < 5561 < fit.abundance["upper"].iloc[-1]
    assert cv(before) < cv(fit) < 1.5 * cv(before)
    data = {key: CLOSED / f"{key}.csv" for key in ("harvest", "telemetry")}
    free = abundia.fit({"data": data, "model": {"recruitment": "free"}})
    assert any("recruits of 2024" in note for note in free.notes) and cv(free) < 1.5 * cv(before)
    scenarios = tomllib.loads((CLOSED / "analysis.toml").read_text())["scenarios"]
    row = abundia.project(fit, scenarios=scenarios, draws=2000).scenarios.iloc[0]
    assert row["harvest"] < 2 * row["harvest_median"]
    assert row["final_lower"] < 7200 < row["final_upper"] < 4 * 7200


@pytest.mark.parametrize("kind", ["two closed years", "no ages", "no harvest yet"])
def test_recruits_that_are_unseen_for_other_reasons_stay_near_the_recent_ones(kind):
    harvest, ages, model = HERD["harvest"].astype(float), ["0", "1", "2", "3", "4+"], {}
    if kind == "two closed years":
        harvest.loc[18:, [*ages, "effort"]] = 0
    elif kind == "no ages":
        harvest.loc[19, "total_harvest"] = harvest.loc[19, ages].sum()
        harvest.loc[19, ages] = np.nan
    else:
        harvest, model = harvest[:-1], {"years": [2006, 2025]}
    fit = abundia.fit({"data": {"harvest": harvest, "telemetry": HERD["telemetry"][:-2]}, "model": model})
    last, usual = fit.recruits.iloc[-1], fit.recruits["estimate"].median()
    assert usual / 3 < last["lower"] < last["upper"] < 3 * usual


@pytest.mark.parametrize(
    ("row", "age", "count", "doubted"),
    [
        (19, "0", 3438, True),
        (19, "0", 43, True),
        (0, "4+", 3760, True),
        (19, "0", 650, False),
        (19, "0", 780, True),
    ],
)
def test_a_count_that_nothing_else_can_confirm_is_compared_with_other_years(row, age, count, doubted):
    harvest = HERD["harvest"].copy()
    harvest.loc[row, age] = count
    fit = abundia.fit(harvest, telemetry=HERD["telemetry"])
    named = f'{2006 + row} has {count:,} of age "{age}"' in " ".join(fit.checks["message"])
    assert named == doubted == (fit.verdict != "ok")


@pytest.mark.parametrize(("column", "factor"), [("1", 10), ("4+", 10), ("effort", 10), ("effort", 0.1)])
def test_other_typing_errors_in_the_last_year_are_not_ok(column, factor):
    harvest = HERD["harvest"].copy()
    harvest.loc[19, column] = round(harvest.loc[19, column] * factor)
    fit = abundia.fit(harvest, telemetry=HERD["telemetry"])
    assert "2025" in " ".join(fit.checks.query("level != 'ok' and id != 'precision'")["message"])
