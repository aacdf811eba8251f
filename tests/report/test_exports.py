"""Briefs, workbooks and figures, read back with other libraries."""

import io
import json
import re
import shutil
import zipfile
from dataclasses import replace
from pathlib import Path

import docx
import openpyxl
import pandas as pd
import pytest
from matplotlib.image import imread
from models import SAMPLES

import abundia
from abundia.report import workbook
from abundia.report.kinds import as_result, brief_of, charts_of

STORED = sorted(path.name for path in SAMPLES.glob("*-format-1"))
FIT = SAMPLES / "fit-format-1"
AWKWARD = ["=1+1", "@SUM(A1)", "<r><t>x</t></r>", "$\\oops$", "<b>&amp;", "http://example.org", "007", "2-3"]


def words_of(path):
    document = docx.Document(path)
    cells = [cell.text for table in document.tables for row in table.rows for cell in row.cells]
    texts = [paragraph.text for paragraph in [*document.paragraphs, *document.sections[0].footer.paragraphs]]
    return " ".join([*texts, *cells]).split()


@pytest.mark.parametrize("name", STORED)
def test_a_stored_folder_gives_a_short_brief_and_every_table(name, tmp_path):
    result = as_result(abundia.load(SAMPLES / name), "export")
    words = words_of(abundia.export(SAMPLES / name, tmp_path / "brief.docx"))
    assert len(words) < 1200 and f"verdict: {result.verdict}" in " ".join(words).lower()
    sheets = pd.read_excel(abundia.export(SAMPLES / name, tmp_path / "t.xlsx"), None, engine="calamine")
    for csv in (SAMPLES / name).glob("*.csv"):
        stored = pd.read_csv(csv)
        assert list(sheets[csv.stem]) == [*stored, *["area"] * (csv.stem == "checks")]
        numbers = [column for column in stored.select_dtypes("float") if stored[column].abs().max() < 1e300]
        pd.testing.assert_frame_equal(sheets[csv.stem][numbers], stored[numbers], check_dtype=False)


@pytest.mark.parametrize("name", ["comparison", "projection", "study", "survey-design", "depletion"])
def test_every_figure_can_be_drawn_on_its_own(name):
    result = abundia.load(SAMPLES / f"{name}-format-1")
    for figure_name, chart in charts_of(as_result(result, "plot")).items():
        assert abundia.plot(result, figure_name).get_suptitle() == chart.title


def test_the_brief_of_a_fit_has_its_last_estimate(tmp_path):
    text = " ".join(words_of(abundia.export(FIT, tmp_path / "brief.docx")))
    assert "2020 3,670 1,170 to 13,600" in text and "Vulnerability. How easily" in text


def test_a_plot_shows_the_results_numbers_and_its_verdict():
    fit = abundia.load(FIT)
    assert list(fit.plot().axes[0].lines[0].get_ydata()) == list(fit.abundance["estimate"])
    young = fit.residuals.query("age == 'young'")["observed"]
    assert list(fit.plot("harvest").axes[0].lines[1].get_ydata()) == list(young)
    assert any("unreliable" in text.get_text() for text in fit.plot("Harvest rate").texts)


def test_a_figure_is_chosen_by_the_name_of_its_file(run):
    for name in ("abundance.png", "recruits.svg", "survival.PDF"):
        assert run("export", FIT, "-o", name).status == 0
    assert imread("abundance.png").shape[1] > 1500 and Path("survival.PDF").read_bytes()[:4] == b"%PDF"
    assert ">Recruits</text>" in Path("recruits.svg").read_text(encoding="utf-8")
    assert run("export", FIT, "-o", "recruits.svg", "--figure", "abundance").status == 0
    assert ">Abundance</text>" in Path("recruits.svg").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["abundnce.png"], 'Did you mean "abundance".*recruits'),
        (["brief.doc"], r"\.docx for a brief"),
        (["brief.docx", "--figure", "abundance"], "a figure is written as"),
    ],
)
def test_a_wrong_name_is_explained(run, arguments, words):
    outcome = run("export", FIT, "-o", *arguments)
    assert outcome.status == 2 and re.search(words, outcome.err) and not list(Path().iterdir())


def test_an_export_repeats_exactly_and_replaces_only_itself(tmp_path, monkeypatch):
    monkeypatch.setenv("SOURCE_DATE_EPOCH", "1700000000")
    result = abundia.removal([38, 26, 12])
    for name in ("b.docx", "t.xlsx", "catches.png", "catches.svg", "catches.pdf"):
        first = abundia.export(result, tmp_path / name).read_bytes()
        assert abundia.export(result, tmp_path / name).read_bytes() == first
    assert "14 November 2023" in " ".join(words_of(tmp_path / "b.docx"))
    openpyxl.load_workbook(tmp_path / "t.xlsx").save(tmp_path / "t.xlsx")
    edited = (tmp_path / "t.xlsx").read_bytes()
    with pytest.raises(abundia.InputError, match="will not be replaced"):
        abundia.export(result, tmp_path / "t.xlsx")
    assert (tmp_path / "t.xlsx").read_bytes() == edited


def test_users_text_stays_text(tmp_path):
    fit = abundia.load(FIT)
    areas = pd.concat([fit.areas.assign(area=name) for name in AWKWARD], ignore_index=True)
    fit = replace(fit, verdicts=pd.DataFrame({"area": AWKWARD, "verdict": "ok"}))
    fit = replace(fit, title="=A1 {x} \x1b\x00\ufffe $\\oops$", areas=areas, data={"a/b:[c]*" * 9: areas})
    book = openpyxl.load_workbook(abundia.export(fit, tmp_path / "t.xlsx"))
    assert list(dict.fromkeys(cell.value for cell in book["areas"]["B"][1:])) == AWKWARD
    assert not [cell for sheet in book for row in sheet for cell in row if cell.data_type == "f"]
    assert not any(cell.hyperlink for cell in book["areas"]["B"])
    assert set(AWKWARD) <= set(words_of(abundia.export(fit, tmp_path / "b.docx")))
    assert b"<b>" not in zipfile.ZipFile(tmp_path / "b.docx").read("word/document.xml")
    picture = io.StringIO()
    fit.plot("areas").savefig(picture, format="svg")
    assert ">$\\oops$</text>" in picture.getvalue()


def test_a_brief_stays_short_whatever_the_result_holds(tmp_path):
    fit, long = abundia.load(FIT), "vulnerability and other words " * 200
    areas = pd.concat([fit.areas.assign(area=f"Big Unit {i}") for i in range(120)], ignore_index=True)
    checks = pd.DataFrame({"id": "x", "level": "caution", "message": [long] * 30})
    fit = replace(fit, verdicts=pd.DataFrame({"area": areas["area"].unique(), "verdict": "caution"}))
    fit = replace(fit, title=long, areas=areas, checks=checks, notes=[long] * 30)
    words = words_of(abundia.export(fit, tmp_path / "b.docx"))
    assert len(words) < 1200 and "more are in the full report" in " ".join(words)


def test_a_table_too_long_for_a_sheet_goes_on_in_another(tmp_path, monkeypatch):
    monkeypatch.setattr(workbook, "MOST_ROWS", 4)
    sheets = pd.read_excel(abundia.export(FIT, tmp_path / "t.xlsx"), None, engine="calamine")
    assert [*sheets["abundance"]["year"], *sheets["abundance 2"]["year"]] == list(range(2015, 2021))


def test_a_projection_tells_the_fits_verdict_from_its_own():
    stated = abundia.load(SAMPLES / "projection-format-1")
    fit = abundia.load(FIT)
    fitted = replace(stated, past=fit.abundance, _run=fit._run)
    fit._run.settings |= {"scenarios": {}, "projection": stated.settings["projection"]}
    assert "stated, not estimated" in brief_of(stated).sections["The population now"][0].text
    text = brief_of(fitted).sections["The population now"][0].text
    assert fitted.verdict == "caution" and "verdict is “ok”" in text and "3,670, for 2020" in text


@pytest.mark.parametrize(
    "damage",
    [
        lambda record: [],
        lambda record: {"name": "another program's result"},
        lambda record: record | {"title": None},
        lambda record: record | {"abundance": []},
        lambda record: record | {"abundance": [{"year": 2015}]},
        lambda record: record | {"checks": [{"id": "x", "level": "fine", "message": ""}]},
        lambda record: record | {"columns": {}},
        lambda record: record | {"settings": {}},
    ],
)
def test_a_damaged_result_is_refused(run, damage):
    shutil.copytree(FIT, "copy")
    path = Path("copy/result.json")
    path.write_text(json.dumps(damage(json.loads(path.read_bytes()))))
    outcome = run("export", "copy", "-o", "brief.docx")
    assert outcome.status == 2 and "result.json is damaged" in outcome.err


@pytest.mark.parametrize(
    ("path", "words"),
    [("nowhere", "no such folder"), (".", "Did you mean copy"), ("copy/report.html", "is a file")],
)
def test_what_is_not_a_result_folder_is_refused(run, path, words):
    shutil.copytree(FIT, "copy")
    outcome = run("export", path, "-o", "brief.docx")
    assert outcome.status == 2 and words in outcome.err
