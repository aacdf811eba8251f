"""The library's messages, as the page says them."""

import re

import pytest
from web.drafts import HARVEST
from web.visitor import PLAIN

from abundia.web import uploads
from abundia.web.draft import Draft, UploadedTable
from abundia.web.preview import read
from abundia.web.wording import beside_field, for_page, model_for_page, report_for_page

SYNTAX = re.compile(r"\[[a-z.]+\]|[{}~|]|--[a-z]|\b[a-z_.]+ = |\b[a-z]+_[a-z]+\b(?!\.)")


def without_quotes(text):
    return re.sub(r'"[^"~]*"', "", text)


def said(draft):
    preview = read(draft)
    messages = [preview.error, *preview.notes]
    for table in preview.previews:
        messages += [table.error, *table.notes]
    return [message for message in messages if message], preview.model


@pytest.mark.parametrize("name", [*uploads.examples(closed=False), *uploads.examples(closed=True)])
def test_no_example_shows_syntax(name):
    messages, model = said(uploads.open_example(name))
    assert not any("fault of its own" in message for message in messages)
    for text in (*map(for_page, messages), *model_for_page(model).values()):
        assert not SYNTAX.search(without_quotes(text)), text


def harvest(text):
    return Draft((UploadedTable("harvest", "kill.txt", text.encode()),))


@pytest.mark.parametrize(
    ("draft", "remedy"),
    [
        (harvest(PLAIN.replace("\t240", "\t")), 'set "A blank count is" to "'),
        (harvest(PLAIN.replace("2017", "2016")), 'set "Repeated rows are" to "Added up"'),
        (harvest(PLAIN.replace("effort", "Trap nights")), 'set "Trap nights" to "effort"'),
        (
            Draft((HARVEST,), {"model": {"census": "pre-breeding", "recruitment": "mean"}}),
            'Set "What sets the number of young?" to "The number of breeders" on the Life cycle tab',
        ),
        (
            Draft(
                (HARVEST, UploadedTable("harvest_survey", "s.csv", b"year,estimate,se\n2016,9,1\n2017,,\n"))
            ),
            'Or answer "A blank count is"',
        ),
        (Draft((HARVEST,), {"model": {"stages": {"a": {}, "b": {}}}}), None),
        (Draft((UploadedTable("depletion", "a.csv", b"catch\n9\n5\n3\n"),)), 'under "Correct the columns"'),
    ],
)
def test_a_remedy_says_what_to_do_on_the_page(draft, remedy):
    messages = " ".join(said(draft)[0])
    assert (remedy or "") in for_page(messages)
    assert messages and not SYNTAX.search(without_quotes(for_page(messages)))


@pytest.mark.parametrize(
    ("message", "expected"),
    [
        (
            'Confirm them with method = "mcmc".',
            'Confirm them by setting "Method" to "MCMC (slow)" on the Fit tab.',
        ),
        ('Use optimizer = "auto".', 'Set optimizer to "auto" in an analysis file.'),
        (
            'Choose trend = "stops" or "continues" in [projection].',
            'Set "A fitted trend" to "Stops" or "Goes on" on the Harvest options tab.',
        ),
    ],
)
def test_a_setting_is_named_as_its_control_shows_it(message, expected):
    assert for_page(message) == expected


def test_the_users_own_text_is_left_alone():
    message = 'plus_age.csv, row 2, column "first_year": "lag = 1 --by ~ x [model]" is odd in my_unit.'
    assert for_page(message) == message
    assert beside_field('"years" in [projection]: it is too large.') == "It is too large."


def test_a_report_is_reworded_and_stays_escaped():
    report = '<li>&lt;b&gt;: state a <a class="term" href="#x">prior</a> in [priors].</li><p>As <b>is</b></p>'
    assert report_for_page(report) == "<li>&lt;b&gt;: state a prior on the Fit tab.</li><p>As <b>is</b></p>"
