"""The layout of a report: its brief, contents, terms and units."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from markupsafe import escape
from models import SAMPLES

import abundia
from abundia.inference.areas import join_checks
from abundia.inference.checks.units import area_precision, area_verdicts
from abundia.report.glossary import TERMS
from abundia.report.kinds import page_of
from abundia.report.sections import layout
from abundia.report.units import overview
from abundia.results.verdict import Check, check_table

# By unit: its size, its CV, and its trend over the last five years with limits.
UNITS = {
    "Unit 10": (900, 0.1, (1.0, 0.95, 1.05)),
    "Unit 9": (500, 0.3, (0.9, 0.8, 1.01)),
    "Unit 2": (700, 0.1, (0.95, 0.92, 0.99)),
    "Unit 1": (100, 0.1, (1.1, 1.05, 1.15)),
}


@pytest.fixture(scope="module")
def fit():
    stored = abundia.load(SAMPLES / "fit-format-1")
    areas = [
        stored.areas.assign(area=name, estimate=size, se=cv * size, lower=size / 2, upper=2.0 * size)
        for name, (size, cv, _) in UNITS.items()
    ]
    trends = pd.DataFrame([trend for *_, trend in UNITS.values()], columns=["estimate", "lower", "upper"])
    areas = pd.concat(areas, ignore_index=True)
    checks = [
        *join_checks({"Unit 1": [Check("priors", "unreliable", "Too few data.")]}),
        *area_precision(areas),
    ]
    return replace(
        stored,
        areas=areas,
        period_trends=trends.assign(area=list(UNITS), period="last five years", first=2016, last=2020),
        checks=check_table(checks),
        verdicts=area_verdicts(checks, list(UNITS)),
    )


@pytest.fixture(scope="module")
def page(fit):
    return page_of(fit).decode()


def test_falling_and_doubtful_units_come_first(fit):
    assert [(unit.name, unit.marks) for unit in overview(fit).rows] == [
        ("Unit 2", ["✓ ok", "▼ falling"]),
        ("Unit 1", ["✕ unreliable"]),
        ("Unit 9", ["△ caution"]),
        ("Unit 10", ["✓ ok"]),
    ]


def test_a_fault_of_the_whole_fit_marks_every_unit(fit):
    verdicts = area_verdicts([Check("priors", "unreliable", "Too few data.")], list(UNITS))
    assert {unit.verdict for unit in overview(replace(fit, verdicts=verdicts)).rows} == {"unreliable"}


def test_the_table_of_units_has_an_order_for_each_header(page):
    bodies = dict(re.findall(r'<tbody class="by-(\w+)">(.*?)</tbody>', page, re.DOTALL))
    orders = {name: [int(n) for n in re.findall(r"<td>Unit (\d+)", body)] for name, body in bodies.items()}
    assert list(orders) == re.findall(r'<label for="by-(\w+)"', page)
    assert (orders["name"], orders["size"], orders["trend0"]) == ([1, 2, 9, 10], [10, 2, 9, 1], [9, 2, 10, 1])


def test_the_brief_comes_before_the_contents_and_the_rest_is_folded(page):
    landmarks = ['class="verdict', "Unit by unit", "The answer", "What was assumed", "<nav", "<details"]
    assert np.all(np.diff([page.index(landmark) for landmark in landmarks]) > 0)
    assert not re.search("<details[^>]* open", page)
    targets = re.findall(r'<a [^>]*href="#([^"]+)"', page)
    assert len(targets) > 15 and set(targets) <= set(re.findall(r' id="([^"]+)"', page))


def test_only_the_report_changes_with_the_date(tmp_path, monkeypatch):
    folders = []
    for seconds in ("0", "86400"):
        monkeypatch.setenv("SOURCE_DATE_EPOCH", seconds)
        folder = abundia.save(abundia.removal([38, 26, 12]), tmp_path / seconds).parent
        folders.append({path.name: path.read_bytes() for path in folder.glob("[a-z]*.*")})
    assert [name for name in folders[0] if folders[0][name] != folders[1][name]] == ["report.html"]
    assert b"2 January 1970" in folders[1]["report.html"]


def test_a_term_is_defined_once_where_a_sentence_first_uses_it():
    page = layout("<p>The CV is low.</p><td>priors</td>", "<h2>More</h2><p>The CV and the prior.</p>")
    assert [[term.name for term in part.terms] for part in page["opening"] + page["sections"]] == [
        ["CV"],
        ["Prior"],
    ]


@given(st.lists(st.sampled_from(["CV", "prior", "<h2>", "</p>", "&", '"', " ", "Mohn's rho", "x"])))
def test_linking_terms_changes_no_text(pieces):
    html = f"<p>{escape(''.join(pieces))}</p>"
    (section,) = layout(html, "")["opening"]
    assert re.sub(r"<a [^>]*>|</a>", "", str(section.body)) == html


def test_the_manual_lists_the_same_terms():
    text = (Path(__file__).parents[2] / "docs" / "glossary.md").read_text(encoding="utf-8")
    assert [term.name for term in TERMS if f"| {term.name} | {term.meaning} |" not in text] == []
