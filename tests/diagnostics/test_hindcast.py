"""The hindcast against calculations by hand, fits to shorter tables, and faults that were planted."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from worlds import CONSTANT, simulated

import abundia
from abundia.cli.examples import EXAMPLES
from abundia.diagnostics import hindcast, withhold
from abundia.diagnostics.source import AreaFits

YEARS = np.arange(1, 11)
PREDICTED = ["estimate", "lower", "upper", "naive"]


def predicted(data, model=CONSTANT, **options):
    return abundia.hindcast({"data": data, "model": model}, **{"origins": 1, "jobs": 1} | options)


def finding(diagnosis):
    return diagnosis.checks.query("id == 'hindcast'").iloc[0]


def later(frame, column, factor, origin=7):
    return frame.assign(**{column: frame[column] * np.where(frame["year"] > origin, factor, 1)})


@pytest.fixture(scope="module")
def data():
    truth, tables = simulated(0, {"telemetry": {"years": YEARS.tolist(), "animals": 60}})
    noise = np.exp(0.1 * np.random.default_rng(1).standard_normal(10))
    return tables | {"index": pd.DataFrame({"year": YEARS, "value": truth * noise / 7})}


@pytest.fixture(scope="module")
def tested(data):
    return predicted(data, origins=3)


def test_each_origin_predicts_its_next_years_beside_the_last_value_seen(data, tested):
    index, value = tested.hindcast.query("data == 'index'"), data["index"].set_index("year")["value"]
    assert index[["origin", "year"]].to_numpy().tolist() == [[o, o + i] for o in (5, 6, 7) for i in (1, 2, 3)]
    assert index["observed"].tolist() == pytest.approx(value[index["year"]].tolist())
    assert index["naive"].tolist() == pytest.approx(value[index["origin"]].tolist())
    collars, table = tested.hindcast.query("field == 'harvested'"), data["telemetry"].set_index("year")
    shares = table["harvested"] / table["at_risk"]
    assert collars["observed"].tolist() == pytest.approx(shares[collars["year"]].tolist())
    assert finding(tested)["level"] == "ok"


def test_the_scores_by_hand():
    rows = pd.DataFrame(
        {"observed": [4, 0], "estimate": [8, 1], "naive": [16, 8], "lower": [5, 0], "upper": 9}
    )
    # Half of 4 stands for the zero and for the estimate of 1.
    expected = {"mase": 1 / 4, "coverage": 0.5, "rmse": np.log(2) / np.sqrt(2), "naive_rmse": np.log(4)}
    statistics = {name: value for name, value, _ in hindcast.HINDCAST.statistics(rows.assign(data="fish"))}
    assert statistics == pytest.approx({f"hindcast_{name}[fish]": value for name, value in expected.items()})


def test_the_interval_joins_the_fits_error_with_the_surveys(data):
    flights = data["index"].assign(estimate=7 * data["index"]["value"], cv=0.1).drop(columns="value")
    row = predicted({"harvest": data["harvest"], "abundance": flights}, years=2, origins=4).hindcast.iloc[1]
    short = {"harvest": data["harvest"].query("year <= 7"), "abundance": flights.query("year <= 5")}
    last = abundia.fit({"data": short, "model": CONSTANT}).abundance.iloc[-1]
    sd = np.hypot(last["se"] / last["estimate"], 0.1)
    # Three Monte Carlo errors of a 2.5% point, from 2,000 draws.
    limits = last["estimate"] * np.exp(sd * np.array([0, -1.96, 1.96]))
    assert (row["origin"], row["year"]) == (5, 7)
    assert row[["estimate", "lower", "upper"]].tolist() == pytest.approx(limits, rel=0.18 * sd)


def test_no_value_that_was_left_out_changes_a_prediction(data):
    # A zero would change the index's errors, and the mean count sets the prior of the counts' error.
    counts = pd.DataFrame({"year": YEARS, "count": (7 * data["index"]["value"]).round()})
    before = data | {"counts": {"file": counts, "errors": "normal"}}
    after = {
        "harvest": data["harvest"],
        "index": later(data["index"], "value", 0),
        "telemetry": later(data["telemetry"], "harvested", 0),
        "counts": {"file": later(counts, "count", 50), "errors": "normal"},
    }
    first, second = (predicted(tables).hindcast for tables in (before, after))
    assert len(first) == 9 and (first["observed"] != second["observed"]).all()
    pd.testing.assert_frame_equal(first[PREDICTED], second[PREDICTED], check_exact=True)


def test_marks_that_were_found_later_do_not_change_the_refit(tmp_path):
    folder = shutil.copytree(EXAMPLES / "marked", tmp_path / "marked")
    marks, totals = pd.read_csv(folder / "marks.csv"), []
    for table in (marks, later(marks, "marked", 0, origin=2022)):
        table.to_csv(folder / "marks.csv", index=False)
        base_fit = AreaFits.of(abundia.fit(folder / "analysis.toml"))[""]
        totals.append(withhold.refit_until(base_fit, 2022, 2025)[0].totals.tolist())
    assert totals[0] == totals[1]


def test_animals_met_after_the_origin_count_as_never_met():
    folder = EXAMPLES / "shrike"
    data = {
        "counts": {"file": folder / "counts.csv", "errors": "normal"},
        "recaptures": {"file": folder / "rings.csv", "first_year": 2011},
    }
    model = {"ages": ["juvenile", "yearling", "adult"], "census": "pre-breeding", "sexes": "female"}
    model |= {"survival": "~ juvenile", "demographic_stochasticity": False}
    whole, short = (
        AreaFits.of(abundia.fit({"data": data, "model": model | {"years": [2011, last]}}))[""]
        for last in (2025, 2018)
    )
    optimum = withhold.refit_until(whole, 2018, 2021)[0]
    assert optimum.totals[:8] == pytest.approx(short.optimum.totals, rel=0.01)
    survival = [fitted.output("survival")[0][:3] for fitted in (optimum, short.optimum)]
    assert survival[0] == pytest.approx(survival[1], rel=0.005)


@pytest.mark.parametrize(("factor", "direction"), [(2, "too low"), (0.5, "too high")])
def test_a_break_in_a_survey_is_flagged(data, factor, direction):
    broken = predicted(data | {"index": later(data["index"], "value", factor)})
    assert finding(broken)["level"] == broken.parts["verdict"][0] == "caution"
    assert f'"index" were clearly {direction}' in finding(broken)["message"]


@pytest.mark.parametrize(("years_missed", "level"), [(1, "ok"), (3, "caution")])
def test_misses_that_share_a_year_count_for_less(years_missed, level):
    rows = pd.DataFrame([{"year": year, "age": str(age)} for year in range(7) for age in range(9)])
    rows = rows.assign(data="fish", field="", area="", sex="", observed=3, estimate=2, naive=1, lower=1, z=0)
    rows["upper"] = np.where(rows["year"] < years_missed, 2, 4)
    assert [check.level for check in hindcast.HINDCAST.checks(rows)] == [level]


def test_origins_follow_surveys_that_end_early_and_a_late_table_is_left_out(data):
    tables = data | {"index": data["index"].query("year <= 8"), "telemetry": data["telemetry"].iloc[5:7]}
    diagnosis = predicted(tables)
    assert diagnosis.hindcast[["origin", "data", "year"]].to_numpy().tolist() == [
        [5, "index", year] for year in (6, 7, 8)
    ]
    assert any('"telemetry" has no rows up to 5' in note for note in diagnosis.notes)


@pytest.mark.parametrize(("areas", "fits"), [("joint", [""]), ("separate", ["A", "B"])])
def test_each_value_has_its_area_and_each_fit_its_scores(data, areas, fits):
    tables = {key: pd.concat([data[key].assign(area=area) for area in "AB"]) for key in ("harvest", "index")}
    diagnosis = predicted(tables, CONSTANT | {"areas": areas})
    assert sorted(diagnosis.hindcast["area"]) == list("AAABBB")
    assert diagnosis.statistics["area"].unique().tolist() == fits


@pytest.mark.parametrize(
    ("keys", "years", "reason"), [(["harvest"], 3, "no table"), (["harvest", "index"], 7, "too few years")]
)
def test_a_hindcast_that_cannot_be_made_is_not_ok(data, keys, years, reason):
    diagnosis = predicted({key: data[key] for key in keys}, years=years)
    assert diagnosis.parts["verdict"][0] == "not run" and diagnosis.hindcast.empty
    assert finding(diagnosis)["level"] == "caution" and reason in finding(diagnosis)["message"]


def test_nor_is_one_whose_refits_fail(data, monkeypatch, tmp_path):
    def failing(optimum):
        raise abundia.FitError("No luck.")

    monkeypatch.setattr(withhold, "require_converged", failing)
    diagnosis = predicted(data)
    assert diagnosis.parts.iloc[0].tolist() == ["hindcast", 1, 1, "caution"]
    assert "No luck." in abundia.save(diagnosis, tmp_path).read_text(encoding="utf-8")


@pytest.mark.parametrize("options", [{"years": 0}, {"origins": 1.5}, {"seed": -1}])
def test_bad_options(data, options):
    with pytest.raises(abundia.InputError, match=next(iter(options))):
        predicted(data, **options)


def test_it_is_saved_with_its_figure_and_older_folders_have_an_empty_table(tested, tmp_path):
    page = abundia.save(tested, tmp_path).read_text(encoding="utf-8")
    assert page.count("<svg") == 1 and "MASE" in page
    pd.testing.assert_frame_equal(abundia.load(tmp_path).hindcast, tested.hindcast)
    older = abundia.load(Path(__file__).parents[1] / "samples" / "diagnosis-format-1").hindcast
    assert older.empty and list(older) == list(tested.hindcast)


def test_the_command_gives_what_the_function_does(run, data, tested):
    abundia.save(abundia.fit({"data": data, "model": CONSTANT}), "saved")
    rows = json.loads(run("hindcast", "saved", "--years", 3, "--origins", 1, "--json").out)["hindcast"]
    assert [row["upper"] for row in rows] == pytest.approx(
        tested.hindcast.query("origin == 7")["upper"].tolist()
    )
