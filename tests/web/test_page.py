"""From a spreadsheet to a report, in a real browser."""

import io
import json
import tomllib
from pathlib import Path

import pandas as pd
import pytest
from playwright.sync_api import expect
from web.visitor import HARVEST, PLAIN, TELEMETRY, eventually, has_ended

import abundia


def saved(folder):
    return json.loads((folder / "result.json").read_bytes())


def test_paste_fit_project_and_repeat_from_the_command_line(user, visit, run, tmp_path):
    user.paste(HARVEST)
    harvest = user.card("Harvest by age")
    expect(harvest).to_contain_text('Not used: "Trap nights"')
    expect(harvest).to_contain_text('set "Trap nights" to "effort" under "Correct the columns"')
    user.unfold("Correct the columns", harvest)
    user.choose("Trap nights", "effort", harvest)
    expect(harvest.get_by_role("row").nth(1).get_by_role("cell")).to_have_text(
        ["2016", "212", "118", "160", "1000"]
    )
    user.choose("What is it?", "Telemetry")
    user.paste(TELEMETRY.replace(",", "\t"))
    expect(user.card("Telemetry")).to_contain_text("Understood as 3 rows")

    user.tab("Fit")
    user.choose("Does vulnerability differ by age?", "No")
    user.choose("What do you know about survival?", "95% sure it is between")
    user.write("What do you know about survival? first number", "0.7")
    user.write("What do you know about survival? second number", "0.95")
    user.run("Fit")
    folder = user.download("Analysis folder", tmp_path)
    fit, stated = saved(folder), tomllib.loads((folder / "analysis.toml").read_text("utf-8"))
    assert stated["model"]["vulnerability"] == "~ 1 + abrupt(1 | year) + abrupt(drift(1 | year))"
    assert stated["priors"] == {"survival": {"lower": 0.7, "upper": 0.95}}
    assert stated["data"]["harvest"]["columns"] == {"effort": ["Trap nights"]}
    assert set(stated["data"]) == {"harvest", "telemetry"}
    expect(user.verdict).to_contain_text(fit["summary"])
    assert user.verdict.bounding_box()["y"] < user.report.locator("figure").first.bounding_box()["y"]
    again = json.loads(run("fit", folder / "analysis.toml", "--json").out)
    assert again["abundance"] == [pytest.approx(row, rel=1e-6) for row in fit["abundance"]]
    assert user.download("Full report", tmp_path).read_bytes() == (folder / "report.html").read_bytes()
    tables = user.download("CSV tables", tmp_path)
    assert (tables / "abundance.csv").read_bytes() == (folder / "abundance.csv").read_bytes()

    user.tab("Harvest options")
    user.write("Years ahead", "5")
    user.run("Project")
    second = user.active_tab.get_by_role("group", name="Option 2")
    user.choose("Harvest", "Quota a year", second)
    user.write("Harvest number", "900", second)
    expect(user.stale).to_be_visible()
    user.run("Project")
    expect(user.report.get_by_role("table").first).to_contain_text("quota of 900")
    folder = user.download("Analysis folder", tmp_path)
    rows = saved(folder)["scenarios"]
    assert [row["name"] for row in rows] == ["current effort", "quota of 900", "1.5 times effort", "closed"]
    assert rows[1]["p_decline"] > rows[0]["p_decline"] > rows[3]["p_decline"]
    again = json.loads(run("project", folder / "analysis.toml", "--json").out)["scenarios"]
    for key in ("harvest", "p_decline", "p_quasi_extinction", "final_estimate"):
        assert [row[key] for row in again] == pytest.approx([row[key] for row in rows], rel=1e-6)

    # A scenario does not bear on the fit, but an answer about the model does.
    user.tab("Fit")
    expect(user.stale).to_be_hidden()
    user.choose("Does natural survival differ by age?", "Yes: each age has its own")
    expect(user.stale).to_be_visible()
    user.choose("Does natural survival differ by age?", "Not sure: keep the model as it is")
    expect(user.stale).to_be_hidden()

    colleague = visit()
    colleague.upload("sent.zip", folder.with_suffix(".zip").read_bytes(), "A project, or")
    colleague.sees("What will be estimated")
    colleague.tab("Harvest options")
    expect(colleague.control("Years ahead")).to_have_value("5")
    colleague.run("Project")
    (tmp_path / "again").mkdir()
    reopened = saved(colleague.download("Analysis folder", tmp_path / "again"))["scenarios"]
    assert [row["final_estimate"] for row in reopened] == pytest.approx(
        [row["final_estimate"] for row in rows]
    )


def test_a_bad_file_then_recovery_with_nothing_lost(user):
    user.tab("Fit")
    user.press("Fit")
    user.sees("There is no table yet")
    user.choose("What do you know about survival?", "An estimate and its SE")
    user.write("What do you know about survival? first number", "0,8,")
    user.write("What do you know about survival? second number", "0.05")
    expect(user.error_beside("about survival?")).to_contain_text('"0,8," is not a number')

    user.tab("Data")
    user.upload("kill.pdf", b"%PDF-1.7 no table")
    error_text = user.card("Harvest by age").get_by_role("alert").first
    expect(error_text).to_contain_text("kill.pdf: it is a web page or a document")
    user.press("Remove Harvest by age")
    user.upload("kill.txt", PLAIN.replace("240", "-240"))
    expect(error_text).to_contain_text('kill.txt, row 4, column "Kits"')
    user.unfold("Edit the cells")
    user.write("Cells of kill.txt", PLAIN)
    user.sees("What will be estimated")
    user.press("Remove Harvest by age")
    user.press("Undo")
    expect(user.card("Harvest by age").get_by_role("cell", name="240", exact=True)).to_be_visible()
    expect(user.control("Cells of kill.txt")).to_have_value(PLAIN)

    user.tab("Fit")
    user.press("Fit")
    user.sees("Correct this first. What do you know about survival")
    user.write("What do you know about survival? first number", "80")
    expect(user.error_beside("about survival?")).to_contain_text("above 0 and below 1")
    user.write("What do you know about survival? first number", "0,8")
    expect(user.error_beside("about survival?")).to_have_count(0)
    expect(user.control("What do you know about survival? second number")).to_have_value("0.05")
    user.run("Fit")


def test_a_season_with_size_classes(user, tmp_path):
    folder = Path(abundia.__file__).parent / "examples" / "electrofishing"
    user.tab("Removal and depletion")
    user.upload("fish.csv", (folder / "fish.csv").read_bytes())
    user.sees('"spot check" is not a pass')
    user.write("Which rows?", "Pass is not spot check")
    user.write("Young of the year are shorter than", "75")
    user.sees("size_class")
    user.run("Estimate")
    record = saved(user.download("Analysis folder", tmp_path))
    direct = abundia.removal(folder / "fish.csv", where="Pass!=spot check", young_of_year=75)
    assert [row["catches"] for row in record["estimates"]] == list(direct["catches"])


def test_a_removal_workbook(user, run, tmp_path):
    book = io.BytesIO()
    with pd.ExcelWriter(book, engine="openpyxl") as writer:
        for sheet, first in (("Spring", 90), ("Autumn", 38)):
            catches = {"Stretch": ["upper"], "pass1": [first], "pass2": [26], "pass3": [12]}
            pd.DataFrame(catches).to_excel(writer, sheet_name=sheet, index=False)
    user.tab("Removal and depletion")
    user.upload("trout.xlsx", book.getvalue())
    user.sees('it has the sheets "Spring" and "Autumn"')
    user.choose("Sheet", "Autumn")
    user.unfold("Correct the columns")
    user.choose("Stretch", "tells groups apart")
    user.choose("Method", "Zippin")
    user.run("Estimate")
    folder = user.download("Analysis folder", tmp_path)
    (row,) = saved(folder)["estimates"]
    (direct,) = abundia.removal([38, 26, 12], method="zippin").to_dict("records")
    assert (row["Stretch"], row["method"], row["estimate"]) == ("upper", "zippin", direct["estimate"])
    expect(user.verdict).to_contain_text(f"{row['estimate']:.0f} at the start")
    assert json.loads(run("removal", folder / "analysis.toml", "--json").out)["estimates"] == [row]

    user.choose("An example", "Depletion")
    user.press("Open the example")
    expect(user.stale).to_be_visible()
    user.run("Estimate")
    expect(user.verdict).to_contain_text("Leslie")

    user.tab("Data")
    user.upload("sent.zip", folder.with_suffix(".zip").read_bytes(), "A project, or")
    expect(user.control("Sheet")).to_have_value("Autumn")
    expect(user.control("Method")).to_have_value("Zippin")
    expect(user.control("Stretch")).to_have_value("tells groups apart")


def test_markup_in_a_label_stays_text(user):
    markup = "<img src=x onerror=alert(1)><b>N</b>"
    rows = [f"{line}\t{markup}" for line in PLAIN.splitlines()]
    user.upload("<b>kill.txt", "\n".join(rows))
    user.unfold("Correct the columns")
    user.choose(markup, "area")
    expect(user.active_tab.get_by_role("cell", name=markup)).to_have_count(6)
    user.tab("Fit")
    user.unfold("More choices")
    user.unfold("Formulas")
    user.write("Title of the report", markup)
    user.write("Formula for survival", markup)
    expect(user.error_beside("Formula for survival")).to_contain_text("<img src=x")
    user.write("Formula for survival", "~ 1")
    user.tab("Harvest options")
    user.write("Name", markup, user.active_tab.get_by_role("group", name="Option 1"))
    user.run("Project")
    expect(user.report.get_by_role("heading", level=1)).to_have_text(markup)
    expect(user.report.get_by_role("cell", name=markup).first).to_be_visible()
    expect(user.report.locator("svg text", has_text="<img src=x").first).to_be_attached()
    expect(user.page.locator("img, b:text-is('N')")).to_have_count(0)


def test_a_run_outlasts_a_reload_and_cancel_ends_its_processes(user, server):
    user.start_with(PLAIN)
    user.tab("Diagnose")
    user.press("Run diagnostics")
    expect(user.active_tab.locator("progress[max]")).to_be_visible()
    user.reload()
    expect(user.active_tab.locator("progress[max]")).to_be_visible()
    working = [
        child for child in server.process.children(True) if "resource_tracker" not in str(child.cmdline())
    ]
    assert working
    user.press("Cancel")
    user.sees("Cancelled.")
    eventually(lambda: all(map(has_ended, working)))
    expect(user.report).to_have_count(0)
    user.tab("Compare")
    user.run("Compare")
    expect(user.verdict).to_contain_text("fits best")


def test_it_works_by_keyboard_and_fits_a_laptop(user):
    keyboard = user.page.keyboard

    def tab_to(control):
        for _ in range(60):
            keyboard.press("Tab")
            if control.evaluate("control => control === document.activeElement"):
                return
        pytest.fail(f"Tab never reaches {control}")

    assert user.page.title() == "Abundia"
    expect(user.page.locator("html")).to_have_attribute("lang", "en")
    tab_to(user.active_tab.get_by_label("Choose a spreadsheet"))
    tab_to(user.control("An example"))
    keyboard.type("Otter")
    keyboard.press("Tab")
    keyboard.press("Enter")
    user.sees("2015 to 2020")
    tab_to(user.page.get_by_role("tab", name="Data"))
    keyboard.press("ArrowRight")
    add_stage = user.active_tab.get_by_role("button", name="Add a stage")
    tab_to(add_stage)
    keyboard.press("Enter")
    expect(user.control("Stage")).to_be_focused()
    tab_to(user.active_tab.get_by_role("button", name="Remove stage 1"))
    keyboard.press("Enter")
    expect(user.control("Stage")).to_have_count(0)
    expect(add_stage).to_be_focused()
    tab_to(user.page.get_by_role("tab", name="Life cycle"))
    keyboard.press("ArrowRight")
    tab_to(user.control("What do you know about survival? second number"))
    keyboard.type("0.9")
    keyboard.press("Enter")
    expect(user.report.get_by_role("heading", level=1)).to_have_text("River otters, Indiana")
    expect(user.stale).to_be_hidden()
    tab_to(user.active_tab.get_by_role("button", name="Word brief"))
    with user.page.expect_download() as started:
        keyboard.press("ControlOrMeta+s")
    assert started.value.suggested_filename == "River otters, Indiana.abundia"
    user.page.set_viewport_size({"width": 1024, "height": 640})
    for tab in user.page.get_by_role("tab").all_inner_texts():
        user.tab(tab)
        assert user.page.evaluate("document.documentElement.scrollWidth <= innerWidth"), tab
