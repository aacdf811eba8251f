"""`abundia project`, its folder and its report."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest
from models import EXAMPLES, SAMPLES

import abundia


def test_a_projection_carries_the_warning_of_its_fit(run):
    done = run("project", EXAMPLES / "otter", "-o", "out")
    assert done.out.rstrip().endswith(str(Path("out/report.html")))
    projection = abundia.load("out")
    assert projection.verdict == "unreliable"
    assert "should not be used" in projection.summary
    page = Path("out/report.html").read_text(encoding="utf-8")
    order = ["Yield against risk", "Future abundance", "How far it may fall", "Risk over time"]
    assert sorted(order, key=page.index) == order
    # Under MCMC, which takes no normal approximation, the range is 0.73 to 1.47.
    assert 0.73 < projection.growth["lower"][0] < 0.93


def test_scenarios_added_to_a_saved_fit_are_used_and_stay_text(run):
    shutil.copytree(SAMPLES / "fit-format-1", "saved")
    with Path("saved/analysis.toml").open("a", encoding="utf-8") as file:
        file.write('\n[scenarios."=1+<b>$x^$"]\nquota = 50\n')
    done = run("project", "saved", "--json", "--years", 3, "--draws", 200, "--seed", 7, "-o", "out")
    record = json.loads(done.out)
    (row,) = record["scenarios"]
    assert (row["name"], row["harvest_median"], record["provenance"]["seed"]) == ("=1+<b>$x^$", 50, 7)
    assert 0 <= row["p_quasi_extinction"] <= row["p_decline"] <= 1
    assert [set(part) >= {"year", "estimate", "se", "lower", "upper"} for part in row["abundance"]] == [
        True
    ] * 4
    assert "<b>$x" not in Path("out/report.html").read_text(encoding="utf-8")
    assert pd.read_csv("out/scenarios.csv")["name"][0].startswith("'=")
    again = abundia.project("out")
    pd.testing.assert_frame_equal(again.abundance, abundia.load("out").abundance, rtol=0.01)


def test_a_saved_fit_whose_model_was_edited_is_refused(run):
    shutil.copytree(SAMPLES / "fit-format-1", "saved")
    path = Path("saved/analysis.toml")
    path.write_text(path.read_text(encoding="utf-8").replace('"accumulates"', '"dies"'), encoding="utf-8")
    done = run("project", "saved")
    assert (done.status, "[model]" in done.err) == (2, True)


def test_a_projection_saved_in_format_1_opens_and_repeats(tmp_path):
    projection = abundia.load(SAMPLES / "projection-format-1")
    assert projection.scenarios["name"].tolist()[:2] == ["as now", "releases"]
    assert projection.largest["status"] == "found"
    assert "as now" in repr(projection)
    assert abundia.save(projection, tmp_path).is_file()
    again, errors = (
        abundia.project(SAMPLES / "projection-format-1").scenarios,
        projection.scenarios["p_decline_mcse"],
    )
    assert again["p_decline"][:2].tolist() == pytest.approx(
        projection.scenarios["p_decline"][:2].tolist(), abs=5 * errors.max()
    )
