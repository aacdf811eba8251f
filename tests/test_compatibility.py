"""All that the released version offered still exists. Additions are allowed.

`samples/public-interface.txt` lists the release, and `public_interface.py` says how to make that list.
"""

import json

import pandas as pd
import public_interface
import pytest
from public_interface import REPEAT, SAMPLES

import abundia

RELEASED = (SAMPLES / "public-interface.txt").read_text(encoding="utf-8").splitlines()
STORED = sorted(path.name for path in SAMPLES.glob("*-format-1"))


def released(section):
    lines = [line for line in RELEASED if line.startswith(f"{section} ")]
    assert lines
    return lines


def missing(section, current_lines):
    current = set(current_lines)
    return [line for line in released(section) if line not in current]


@pytest.fixture(scope="module")
def results():
    return public_interface.new_results()


@pytest.mark.parametrize(
    ("section", "current_lines"),
    [
        ("name", public_interface.names),
        ("parameter", public_interface.parameters),
        ("command", public_interface.commands),
        ("key", public_interface.file_keys),
        ("route", public_interface.web_routes),
        ("example", public_interface.examples),
    ],
)
def test_nothing_released_is_missing(section, current_lines):
    assert missing(section, current_lines()) == []


def test_results_keep_their_attributes_and_columns(results):
    assert missing("result", public_interface.attributes(results)) == []


def test_parameters_keep_their_order():
    def function_of(line):
        return line.split()[1]

    before = released("parameter")
    now = [line for line in public_interface.parameters() if line in before]
    assert sorted(now, key=function_of) == sorted(before, key=function_of)


@pytest.mark.parametrize(
    ("section", "current_lines"),
    [("parameter", public_interface.parameters), ("command", public_interface.commands)],
)
def test_no_released_call_needs_a_new_argument(section, current_lines):
    calls = {line.split()[1] for line in released(section)}
    added = [line for line in current_lines() if line not in RELEASED and line.split()[1] in calls]
    assert [line for line in added if line.endswith("required")] == []


def test_every_stored_folder_is_repeated():
    # The closed-population tests repeat the folder whose inputs share a name.
    assert sorted([*REPEAT, "removal-clashing-names-format-1"]) == STORED


@pytest.mark.parametrize("name", STORED)
def test_a_stored_folder_opens_and_can_be_saved_again(name, tmp_path):
    result, record = abundia.load(SAMPLES / name), json.loads((SAMPLES / name / "result.json").read_bytes())
    if isinstance(result, pd.DataFrame):
        assert list(result["estimate"]) == pytest.approx([row["estimate"] for row in record["estimates"]])
    else:
        assert all(getattr(result, key) == record[key] for key in ("kind", "verdict", "summary"))
        assert set(result.checks["area"]) <= {""}
    assert abundia.save(result, tmp_path).is_file()


# The chains in the MCMC sample are too short to repeat closely on another machine.
@pytest.mark.parametrize(
    ("kind", "table", "tolerance"),
    [
        ("fit", "abundance", 1e-3),
        ("mcmc", "abundance", 0.25),
        ("comparison", "abundance", 1e-3),
        ("diagnosis", "abundance", 1e-3),
        ("projection", "abundance", 0.1),
        ("removal", None, 1e-6),
        ("depletion", None, 1e-6),
    ],
)
def test_a_stored_run_repeats_its_estimates(kind, table, tolerance, results):
    stored, repeated = abundia.load(SAMPLES / f"{kind}-format-1"), results[kind]
    if table:
        stored, repeated = getattr(stored, table), getattr(repeated, table)
    assert list(repeated["estimate"]) == pytest.approx(list(stored["estimate"]), rel=tolerance)


@pytest.mark.parametrize("name", ["fit-format-1", "mcmc-format-1"])
def test_a_stored_fit_can_be_projected(name):
    folder = SAMPLES / name
    from_folder = abundia.project(folder, years=2, draws=100)
    from_loaded = abundia.project(abundia.load(folder), years=2, draws=100)
    assert (from_folder.abundance["estimate"] > 0).all()
    pd.testing.assert_frame_equal(from_folder.abundance, from_loaded.abundance)
