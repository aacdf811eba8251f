"""A simulated herd whose survey of hunters finds no does or fawns taken in its last four years."""

import tomllib

import pandas as pd
import pytest
from models import SAMPLES, check, table

import abundia

CASE = SAMPLES / "cases" / "closed-doe-season"
ZEROS = pd.read_csv(CASE / "survey_zeros.csv")
TRUTH = pd.read_csv(CASE / "truth.csv")["abundance"].iloc[-1]


def fitted(survey, **data):
    analysis = tomllib.loads((CASE / "zeros.toml").read_text())
    for key in ("abundance", "age_sample"):
        analysis["data"][key]["file"] = CASE / analysis["data"][key]["file"]
    analysis["data"] |= {"harvest_survey": survey, **data}
    return abundia.fit(analysis)


@pytest.mark.parametrize("survey", [ZEROS, {"file": CASE / "survey_blank.csv", "blanks": "zero"}])
def test_a_zero_closes_the_season(survey):
    fit = fitted(survey)
    last = fit.abundance.iloc[-1]
    assert last["lower"] < TRUTH < last["upper"] and last["estimate"] == pytest.approx(TRUTH, rel=0.12)
    rates = fit.harvest_rates.query("sex == 'female'")
    assert ((rates["estimate"] == 0) == (rates["year"] >= 2022)).all()
    assert any("2022 to 2025" in note and "closed" in note for note in fit.notes)


def test_a_blank_is_asked_about():
    place = r'survey_blank.csv, row 33, column "estimate": .*Write 0.*blanks = "zero".*blanks = "missing"'
    with pytest.raises(abundia.InputError, match=place):
        abundia.fit(CASE / "blank.toml")


def test_a_saved_fit_with_blanks_opens_and_says_what_a_refit_needs(tmp_path, monkeypatch):
    from abundia.observation.base import Observation
    from abundia.observation.harvest_survey import HarvestSurvey

    with monkeypatch.context() as unasked:
        unasked.setattr(HarvestSurvey, "read", vars(Observation)["read"])
        abundia.save(abundia.fit(CASE / "blank.toml"), tmp_path)
    with pytest.raises(abundia.InputError, match=r'blanks = "missing" to harvest_survey in \[data\]'):
        abundia.project(abundia.load(tmp_path))


def test_rows_that_are_left_out_get_a_caution_unless_they_are_said_to_be_missing():
    survey = ZEROS.query("estimate > 0")
    assert "no row for 2022 to 2025" in check(fitted(survey), "odd-season")["message"]
    assert check(fitted({"file": survey, "blanks": "missing"}), "odd-season") is None


def test_a_zero_that_collars_contradict_is_not_a_closure():
    collars = table(year=[2023], age="doe", at_risk=50, harvested=5)
    fit = fitted(ZEROS, telemetry=collars)
    assert "zero in 2023" in check(fit, "odd-season")["message"]
    does = fit.harvest_rates.query("sex == 'female' and age == 'adult'").set_index("year")["estimate"]
    assert does[2023] > 0 and does[2024] == 0


def test_an_estimate_above_zero_still_needs_an_error():
    with pytest.raises(abundia.InputError, match='column "se": it must be above zero'):
        fitted(ZEROS.assign(se=0))
