import json
import re
import shutil
from pathlib import Path

import pandas as pd
import pytest
from models import EXAMPLES, OTTER, SAMPLES, SIMULATED

import abundia

GOOD = "year,young,adult,effort\n2001,30,40,1\n2002,35,38,2\n2003,28,44,1\n"


def contents(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def parse_strict_json(text):
    return json.loads(text, parse_constant=lambda word: pytest.fail(f"{word} is not JSON"))


def test_json_is_all_that_is_printed_and_no_file_is_written(run):
    outcome = run("fit", SIMULATED["harvest"], "--telemetry", SIMULATED["telemetry"], "--json", "--seed", 4)
    record = parse_strict_json(outcome.out)
    assert (outcome.status, outcome.err, list(Path().iterdir())) == (0, "", [])
    assert (record["format"], record["aic"], record["provenance"]["seed"]) == (1, None, 4)
    assert list(record["abundance"][0]) == ["year", "estimate", "se", "lower", "upper"]
    assert list(record["parameters"][0]) == ["name", "estimate", "se", "lower", "upper"]
    assert list(record["checks"][0]) == ["id", "level", "message", "area"]
    assert list(record["trend"]) == ["estimate", "lower", "upper"]
    assert list(record["provenance"]["inputs"]) == ["data/harvest.csv", "data/telemetry.csv"]


def test_strict_turns_a_verdict_into_a_status(run):
    assert [run("fit", OTTER, "--json", *more).status for more in ([], ["--strict"])] == [0, 3]
    assert run("fit", EXAMPLES / "herd", "--json", "--strict").status == 0


def test_the_folder_alone_repeats_the_run_and_reopens_whole(run):
    shutil.copytree(EXAMPLES / "turkey", "original")
    first = abundia.fit("original/analysis.toml")
    outcome = run("fit", "original/analysis.toml", "-o", "out")
    assert "UNRELIABLE" in outcome.out and f"{first.abundance['estimate'][0]:,.0f}" in outcome.out
    shutil.rmtree("original")
    Path("out").rename("moved")
    for other in (abundia.load("moved"), abundia.fit("moved/analysis.toml")):
        for name, value in first._values().items():
            if isinstance(value, pd.DataFrame):
                pd.testing.assert_frame_equal(getattr(other, name), value, obj=name)
        assert (other.trend, other.summary, other.settings) == (first.trend, first.summary, first.settings)
    abundia.save(abundia.load("moved"), "copy")
    assert list(contents("copy").values()) == list(contents("moved").values())
    assert run("fit", "moved/analysis.toml", "-o", "moved", "--quiet") == type(outcome)(0, "", "")


@pytest.mark.parametrize(
    ("files", "words"),
    [
        ({"h.csv": GOOD.replace("35", "-35")}, r'h.csv, row 3, column "young"'),
        ({"h.csv": GOOD.replace("38", "lots")}, r'h.csv, row 3, column "adult".*"lots"'),
        ({"h.csv": GOOD.replace("2003", "2002")}, r"h.csv, row 4.*2002"),
        ({"h.csv": GOOD.replace("38,2", "38,0")}, r'h.csv, row 3, column "effort".*zero'),
        ({"t.csv": "year,at_risk,harvested\n2001,9,12\n"}, r't.csv, row 2, column "harvested".*9 at risk'),
        ({"a.toml": '[model]\nsurvial = "~ 1"'}, r'a.toml: unknown key "survial" in \[model\]. Did you mean'),
        ({"a.toml": "[model]\nsurvival = \"~ open('ran', 'w')\""}, r'a.toml: "survival" in \[model\]'),
        ({"a.toml": "[model"}, "a.toml: this is not valid TOML"),
    ],
)
def test_bad_input_is_placed_and_leaves_an_earlier_result_alone(run, files, words):
    abundia.save(abundia.load(SAMPLES / "fit-format-1"), "out")
    before = contents("out")
    files = {"h.csv": GOOD, "t.csv": "year,at_risk,harvested\n2001,9,2\n", "a.toml": ""} | files
    files["a.toml"] = '[data]\nharvest = "h.csv"\ntelemetry = "t.csv"\n' + files["a.toml"]
    for name, text in files.items():
        Path(name).write_text(text)
    outcome = run("fit", "a.toml", "-o", "out")
    assert (outcome.status, outcome.out) == (2, "") and re.search(words, outcome.err)
    assert contents("out") == before and not Path("ran").exists()


def test_a_fit_that_cannot_be_made_exits_3(run):
    Path("a.toml").write_text(
        f"data.harvest = {json.dumps(str(OTTER))}\nmodel.estimator = 'cohort'\nbounds.abundance = [0, 9]"
    )
    outcome = run("fit", "a.toml")
    assert outcome.status == 3 and "Widen [bounds]" in outcome.err and not Path("a-fit").exists()


def test_a_file_that_abundia_did_not_write_is_never_replaced(run):
    Path("out").mkdir()
    Path("out/abundance.csv").write_text("original")
    assert run("fit", OTTER, "-o", "out").status == 2
    assert contents("out") == {Path("out/abundance.csv"): b"original"}


def test_users_text_stays_text(run):
    label = "=1+<b>$x$</b>[red]"
    harvest = pd.read_csv(OTTER)
    pd.concat([harvest.assign(area=label), harvest.assign(area="B")]).to_csv("h.csv", index=False)
    Path("a.toml").write_text('title = "<script>[bold]x\\u001b[2J"\ndata.harvest = "h.csv"')
    outcome = run("fit", "a.toml", "-o", "out")
    page = Path("out/report.html").read_text(encoding="utf-8")
    assert "<script>[bold]x" in outcome.out and "\x1b" not in outcome.out
    assert "<script" not in page and "<b>$" not in page
    assert re.search(r"<text[^>]*>=1\+&lt;b&gt;\$x\$", page)
    assert f",'{label}," in Path("out/areas.csv").read_text()
    assert "<script>" not in abundia.load("out")._repr_html_()
    assert not re.search(r'(src|href)="http', page)


@pytest.mark.parametrize("name", ["fit-format-1", "comparison-format-1"])
def test_a_stored_result_opens_whole(name, tmp_path):
    result, record = abundia.load(SAMPLES / name), json.loads((SAMPLES / name / "result.json").read_bytes())
    abundia.save(result, tmp_path)
    again = json.loads((tmp_path / "result.json").read_bytes())
    assert {check.pop("area") for check in again["checks"]} == {""}
    assert {key: again[key] for key in record if key != "columns"} == {
        k: v for k, v in record.items() if k != "columns"
    }
    repeat = abundia.fit if result.kind == "fit" else abundia.compare
    pd.testing.assert_frame_equal(
        repeat(SAMPLES / name).abundance[["year", "estimate"]],
        result.abundance[["year", "estimate"]],
        rtol=1e-3,
    )
    assert result.summary in " ".join(repr(result).split())


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda text: text[:99], "damaged"),
        (lambda text: text.replace('"format": 1', '"format": 9', 1), "newer version"),
    ],
)
def test_a_folder_that_cannot_be_opened_says_why(tmp_path, change, words):
    (tmp_path / "result.json").write_text(change((SAMPLES / "fit-format-1" / "result.json").read_text()))
    with pytest.raises(abundia.InputError, match=words):
        abundia.load(tmp_path)


def test_a_loaded_fit_refuses_data_that_have_changed_since(tmp_path):
    shutil.copytree(SAMPLES / "fit-format-1", tmp_path / "out")
    (tmp_path / "out" / "data" / "harvest.csv").write_text(GOOD)
    with pytest.raises(abundia.InputError, match=r"harvest\.csv is missing or has changed"):
        _ = abundia.load(tmp_path / "out")._run.optima


def test_check_shows_the_tables_and_every_assumption(run):
    Path("h.csv").write_text("Harvest\n\nYear;Adult;Fawn;Not aged;Total\n2001;40;30;5;75\n2003;44;28;1;73\n")
    outcome = run("check", "h.csv")
    assert outcome.status == 0 and "148 animals" in outcome.out and "no counts for 2002" in outcome.out
    assert re.search(r"2001\s+30\s+40\s+5", outcome.out)
    assert parse_strict_json(run("check", "h.csv", "--json").out)["model"]["classes"] == "fawn, adult"


def test_compare_lists_the_best_model_first(run):
    models = parse_strict_json(run("compare", EXAMPLES / "otter-published" / "analysis.toml", "--json").out)[
        "models"
    ]
    assert {"name", "aic", "delta_aic", "weight", "n_parameters", "verdict"} <= models[0].keys()
    assert (models[0]["name"], models[0]["delta_aic"]) == ("vulnerability-by-age", 0)
