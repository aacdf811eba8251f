"""Units that start, end, split or merge."""

import re
import tomllib

import numpy as np
import pandas as pd
import pytest
from models import SAMPLES, check, table

import abundia
from abundia.config.files import open_analysis
from abundia.inference.areas import split_by_area
from abundia.inference.describe import describe_analysis
from abundia.model.inputs import read_inputs

CASE = SAMPLES / "cases" / "new-unit-false-decline"
SPLIT, MERGED, COLLARS, TRUTH = (
    pd.read_csv(CASE / f"{name}.csv") for name in ("harvest", "merged", "telemetry", "truth")
)
AGES = ["0", "1", "2", "3+"]
BOTH = "Birch Hollow + Cedar Gap"
WAS_SPLIT = {"Cedar Gap": {"split_from": "Birch Hollow"}}
# Three units with fixed boundaries and every year recorded.
WHOLE = pd.concat([MERGED.query("year < 2017"), SPLIT.query("year >= 2017")], ignore_index=True)
CONTROL = (
    SPLIT.replace({"Birch Hollow": BOTH, "Cedar Gap": BOTH}).groupby(["year", "unit"], as_index=False).sum()
)


def analysis(harvest, areas=None, fitted="joint", **data):
    return {"data": {"harvest": harvest, **data}, "areas": areas or {}, "model": {"areas": fitted}}


def objections(source):
    return [note for note in describe_analysis(open_analysis(source)).notes if "under [areas]" in note]


def copied(messages, choice=0):
    """The first remedy of each message is for changed boundaries, and the second for missing records."""
    lines = [re.findall(r'"[^"]+" = \{.*?\}', message)[choice] for message in messages]
    return tomllib.loads("\n".join(["[areas]", *lines]))["areas"]


def frames(source):
    opened = open_analysis(source)
    return {given.name: given.table.frame for given in split_by_area(opened, read_inputs(opened))[""][1]}


def counts(source):
    return frames(source)["harvest"].groupby(["year", "area", "age"])["count"].sum()


def lacking(harvest, unit, years):
    return harvest[(harvest["unit"] != unit) | ~harvest["year"].isin(years)]


def assert_near_truth(fit):
    ends, truth = fit.abundance.iloc[[0, -1]], TRUTH["abundance"].to_numpy()[[0, -1]]
    assert (ends["lower"] < truth).all() and (truth < ends["upper"]).all()
    assert fit.trend["lower"] < (truth[1] / truth[0]) ** (1 / 13) < fit.trend["upper"]


@pytest.mark.parametrize("fitted", ["joint", "separate"])
@pytest.mark.parametrize(
    ("harvest", "years"), [(SPLIT, "2010 to 2016"), (MERGED, "2021 to 2023")], ids=["split", "merged"]
)
def test_the_unit_is_named_and_the_copied_remedy_gives_the_truth(harvest, years, fitted):
    before = abundia.fit(analysis(harvest, fitted=fitted, telemetry=COLLARS))
    objection = check(before, "area-years")
    assert before.verdict != "ok" and objection["message"].startswith('"Cedar Gap"')
    assert years in objection["message"] and objection["area"] == "Cedar Gap"
    after = abundia.fit(analysis(harvest, copied([objection["message"]]), fitted, telemetry=COLLARS))
    control = abundia.fit(analysis(CONTROL, fitted=fitted, telemetry=COLLARS.replace("Birch Hollow", BOTH)))
    assert check(after, "area-years") is None
    assert not any("no counts" in note for note in after.notes)
    pd.testing.assert_frame_equal(after.abundance, control.abundance, rtol=1e-4)
    assert_near_truth(after)


def test_an_unrecorded_unit_keeps_its_animals():
    harvest = lacking(WHOLE, "Cedar Gap", range(2010, 2013))
    areas = copied(objections(analysis(harvest)), choice=1)
    fit = abundia.fit(analysis(harvest, areas, telemetry=COLLARS))
    assert check(fit, "area-years") is None and fit.areas["area"].nunique() == 3
    assert_near_truth(fit)


def changed_tables():
    early, late = WHOLE.query("year < 2017"), WHOLE.query("year >= 2017")
    old, new = (CONTROL.replace(BOTH, "Old").query(years) for years in ("year < 2017", "year >= 2017"))
    zeros = early.query("unit == 'Cedar Gap'").assign(**dict.fromkeys(AGES, 0))
    together = WHOLE["year"].between(2014, 2017)
    meanwhile = CONTROL.replace(BOTH, "Birch Hollow").query("2014 <= year <= 2017")
    return {
        "one becomes two new ones": [old, late],
        "two become a new one": [early, new],
        "renamed": [old, new.replace("Old", "New")],
        "zeros before the split": [SPLIT, zeros],
        "merged for a while": [WHOLE[~together], meanwhile],
    }


@pytest.mark.parametrize("change", changed_tables())
def test_other_changes_of_boundaries_are_mended_by_their_remedies(change):
    harvest = pd.concat(changed_tables()[change], ignore_index=True)
    mended = analysis(harvest, copied(objections(analysis(harvest))))
    assert not objections(mended)
    assert counts(mended).tolist() == counts(analysis(CONTROL)).tolist()


def test_fixed_boundaries_raise_no_objection():
    closed_first = WHOLE.copy()
    closed_first.loc[(WHOLE["unit"] == "Cedar Gap") & (WHOLE["year"] == 2010), AGES] = 0
    for harvest in (WHOLE, lacking(WHOLE, "Cedar Gap", [2015]), closed_first):
        assert not objections(analysis(harvest))
    assert not objections(analysis(SPLIT) | {"model": {"years": [2017, 2023]}})


@pytest.mark.parametrize(("kill", "named"), [(1, False), (2, True)])
def test_a_unit_of_a_few_animals_may_lack_a_year_by_chance(kill, named):
    tiny = table(year=range(2011, 2024), unit="Town", **dict.fromkeys(AGES, kill))
    assert bool(objections(analysis(pd.concat([WHOLE, tiny])))) == named


def test_a_year_that_one_part_lacks_does_not_pass_for_the_whole():
    added = counts(analysis(lacking(SPLIT, "Birch Hollow", [2019]), WAS_SPLIT))
    assert added[2019].index.get_level_values("area").unique().tolist() == ["Alder Flats"]
    assert objections(analysis(lacking(SPLIT, "Cedar Gap", [2023]), WAS_SPLIT))


def test_a_file_for_each_unit_is_added_up_with_its_effort():
    files = [{"file": rows.assign(effort=10)} for _, rows in SPLIT.groupby("unit")]
    rows = pd.concat(frames(analysis(files, WAS_SPLIT)).values()).query("area == @BOTH").groupby("year")
    assert rows["count"].sum().tolist() == CONTROL.query("unit == @BOTH")[AGES].sum(axis=1).tolist()
    assert rows["effort"].first().tolist() == [10] * 7 + [20] * 7


def test_the_other_tables_follow_the_new_area():
    where = {"year": [2012, 2018, 2018, 2020], "unit": ["Birch Hollow", "Birch Hollow", *["Cedar Gap"] * 2]}
    source = analysis(
        SPLIT,
        WAS_SPLIT,
        abundance=table(**where, estimate=[6900, 2200, 5000, 5600], se=[700, 300, 400, 500]),
        telemetry=table(**where, at_risk=[40, 30, 20, 10], harvested=[8, 6, 4, 2]),
        index=table(**where, value=[69, 22, 50, 56], cv=0.2),
        covariates=table(**where, snow=[1, 2, 4, 5]),
    )
    tables = frames(source)
    assert tables["abundance"][["estimate", "se"]].to_numpy().tolist() == [[6900, 700], [7200, 500]]
    assert tables["telemetry"]["at_risk"].tolist() == [40, 50, 10]
    assert tables["covariates"]["snow"].tolist() == [1, 3, 5]
    assert tables["index Cedar Gap 2018"]["value"].tolist() == [50, 56]
    fit = abundia.fit(source)
    assert any("2020 that cover only a part" in note for note in fit.notes)


@pytest.mark.parametrize(
    ("areas", "words"),
    [
        ({"Cedar Gap": {"split_from": "Birch Holow"}}, 'Did you mean "Birch Hollow"'),
        ({"Cedar Gap": {"split_from": "Cedar Gap"}}, "itself"),
        ({"Cedar Gap": {"merged_into": "Birch Hollow"}}, "start in 2017. Use split_from"),
        ({"Cedar Gap": {"unrecorded": False}}, "says nothing"),
    ],
)
def test_a_mistaken_entry_is_refused(areas, words):
    with pytest.raises(abundia.InputError, match=words):
        abundia.fit(analysis(SPLIT, areas))


def test_a_saved_fit_keeps_its_areas_and_projects(tmp_path):
    fit = abundia.fit(analysis(SPLIT, WAS_SPLIT, telemetry=COLLARS))
    abundia.save(fit, tmp_path)
    np.testing.assert_allclose(abundia.load(tmp_path)._run.optima[""].totals, fit.abundance["estimate"])
    assert check(abundia.project(tmp_path, years=2), "area-years") is None


def test_the_check_command_shows_it(run):
    assert '"Cedar Gap" = { split_from = "Birch Hollow" }' in run("check", CASE / "harvest.csv").out
