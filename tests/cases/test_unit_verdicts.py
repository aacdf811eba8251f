"""Five simulated units of thousands of deer, and an island where six were taken in twelve years."""

import json
import tomllib

import numpy as np
import pandas as pd
import pytest
from models import SAMPLES, check, table

import abundia
from abundia.inference.checks.units import minor_areas
from abundia.results.verdict import Check

CASE = SAMPLES / "cases" / "one-tiny-unit"
HARVEST, SURVEYS = pd.read_csv(CASE / "harvest6.csv"), pd.read_csv(CASE / "surveys.csv")
LARGE = ["Forest", "Lakes", "Plains", "Ridge", "Valley"]
AGES = ["fawn", "yearling", "adult"]


def fitted(harvest=HARVEST, surveys=SURVEYS, areas="joint"):
    analysis = tomllib.loads((CASE / "six.toml").read_text())
    analysis["data"] = {"harvest": harvest, "abundance": surveys, "telemetry": CASE / "telemetry.csv"}
    if areas == "separate":
        formula = analysis["model"]["vulnerability"].replace(" + (1 | area)", "")
        analysis["model"] |= {"areas": areas, "vulnerability": formula}
    return abundia.fit(analysis, jobs=1)


def verdicts(fit):
    return dict(fit.verdicts[["area", "verdict"]].to_numpy())


@pytest.fixture(scope="module")
def fit():
    return fitted()


@pytest.mark.parametrize("areas", ["joint", "separate"])
def test_a_tiny_unit_condemns_only_itself(fit, areas):
    fit = fit if areas == "joint" else fitted(areas=areas)
    assert verdicts(fit) == dict.fromkeys(LARGE, "ok") | {"Island": "unreliable"}
    assert fit.verdict == "ok" and "“unreliable” for Island" in fit.summary
    assert set(fit.checks.query("level != 'ok'")["area"]) == {"Island"}
    truth = pd.read_csv(CASE / "truth.csv").query("year == 2025")["abundance"].sum()
    assert fit.abundance["lower"].iloc[-1] < truth < fit.abundance["upper"].iloc[-1]


def test_a_fault_in_a_large_unit_reaches_the_total_but_no_other_unit():
    harvest = HARVEST.query("area != 'Island'").copy()
    harvest.loc[(harvest["area"] == "Valley") & (harvest["year"] == 2019), AGES] //= 10
    fit = fitted(harvest)
    assert check(fit, "odd-season")["area"] == "Valley"
    assert fit.verdict == verdicts(fit)["Valley"] != "ok"
    assert [verdicts(fit)[area] for area in LARGE[:-1]] == ["ok"] * 4


@pytest.mark.parametrize(
    ("upper", "kill", "minor"),
    [
        ([49, 900], [1, 1], ["A"]),
        ([51, 900], [1, 1], []),
        ([10, 10], [51, 1], ["B"]),
        ([30, 25], [1, 1], ["B"]),
        ([10, np.nan], [0, 1], []),
    ],
)
def test_minor_units_hold_under_a_twentieth_between_them(upper, kill, minor):
    areas = table(year=2020, area=["A", "B", "C"], estimate=[5, 5, 990], upper=[*upper, 1100])
    kills = pd.DataFrame([[*kill, 1000 - sum(kill)]], columns=["A", "B", "C"])
    faults = [Check("fit", "unreliable", "", area) for area in "AB"]
    assert [found.area for found in minor_areas(faults, areas, kills)] == minor


def test_the_verdicts_are_saved_and_pass_to_a_projection(fit, tmp_path):
    report = abundia.save(fit, tmp_path).read_text(encoding="utf-8")
    assert "✕ unreliable" in report and (tmp_path / "verdicts.csv").is_file()
    loaded = abundia.load(tmp_path)
    assert verdicts(loaded) == verdicts(fit) and loaded.verdict == "ok"
    projection = abundia.project(fit, years=1, draws=100)
    assert projection.verdict != "unreliable" and check(projection, "unseen-class")["area"] == "Island"

    record = json.loads((tmp_path / "result.json").read_bytes())
    del record["verdicts"], record["columns"]["verdicts"], record["columns"]["checks"]["area"]
    (tmp_path / "result.json").write_text(json.dumps(record))
    older = abundia.load(tmp_path)
    assert set(older.checks["area"]) == {""} and set(verdicts(older).values()) == {"unreliable"}
