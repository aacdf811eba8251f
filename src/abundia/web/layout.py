"""The page as it first appears: a tab for each step, with its controls on the left."""

from collections.abc import Sequence

from htmltools import HTMLDependency, Tag, TagChild
from shiny import ui

from abundia import __version__
from abundia.report.glossary import terms_in
from abundia.web import data_panel, project_bar, runs
from abundia.web.fields import Field
from abundia.web.forms import error_slot
from abundia.web.harvest_forms import MORE_PROJECTION, PROJECTION
from abundia.web.life_cycle_forms import LIFE_CYCLE, MORE_LIFE_CYCLE
from abundia.web.limits import MAX_PASTED_CHARACTERS, MAX_UPLOAD_BYTES, TOO_LARGE, TOO_LONG
from abundia.web.model_forms import MODEL, MORE_MODEL

# Parts of Shiny that the page does not use. Two have inline scripts, which its content policy forbids.
_UNUSED = ("bootstrap-datepicker", "ionrangeslider", "selectize", "shiny-busy-indicators", "strftime")


def _placeholder(title: str, *paragraphs: TagChild) -> Tag:
    return ui.div(ui.h2(title), *paragraphs, class_="empty")


# What each tab shows until it has tables or a result.
PLACEHOLDERS: dict[str, TagChild] = {
    "data": _placeholder(
        "From a spreadsheet to a report",
        ui.tags.ol(
            ui.tags.li(
                ui.strong("Add your harvest table,"), " and any telemetry or surveys. Or try an example."
            ),
            ui.tags.li(ui.strong("Fit"), " to see how many animals there are, and how far to trust that."),
            ui.tags.li(ui.strong("Weigh harvest options:"), " what each one yields, and what it risks."),
            ui.tags.li(
                ui.strong("Plan the season:"), " the tags for each unit, in a Word brief for the board."
            ),
        ),
        ui.p("A harvest table can be as plain as this:"),
        ui.pre(
            "year  juvenile  yearling  adult  effort\n"
            "2021       412       198    305    1.00\n"
            "2022       389       214    331    1.08"
        ),
        ui.p("Your data stay on this computer. Press Save project to keep your work for another day."),
    ),
    "fit": _placeholder(
        "How many are there?",
        ui.p("Answer what you can and press Fit. Every question may be left as it is."),
        ui.p("The verdict comes first. Ages alone often say little about numbers, and then it says so."),
    ),
    "compare": _placeholder(
        "Which model do the data favour?", ui.p("Press Compare to rank and average them.")
    ),
    "diagnose": _placeholder(
        "Does the fit hold up?", ui.p("Press Run diagnostics. You can use the other tabs meanwhile.")
    ),
    "project": _placeholder(
        "What does each option yield, and risk?",
        ui.p("List the options and press Project. The model is the one on the Fit tab."),
    ),
    "catches": _placeholder(
        "How many were there before the first pass?",
        ui.p("For a closed stretch of stream or a pond. The catches can be as plain as this:"),
        ui.pre("site    pass1  pass2  pass3\nupper      38     26     12\nlower      61     22      9"),
    ),
    "plan": None,
    "closed": None,
}


def _terms(fields: Sequence[Field], *names: str) -> Tag:
    """The meaning of each technical term in these fields' labels, and of those in `names`."""
    terms = terms_in(" ".join([*(field.label for field in fields), *names]))
    return ui.tags.details(
        ui.tags.summary("What the terms mean"),
        ui.tags.dl(*([ui.tags.dt(term.name), ui.tags.dd(term.meaning)] for term in terms), class_="terms"),
    )


def _tab(title: str, name: str, side: list[TagChild], main: list[TagChild]) -> ui._navs.NavPanel:
    columns = ui.div(ui.div(*side, class_="side"), ui.div(*main, class_="main"), class_="columns")
    return ui.nav_panel(title, columns, value=name)


def _calculation(title: str, task: str, button: str, *side: TagChild) -> ui._navs.NavPanel:
    return _tab(title, task, [*side, runs.buttons(task, button)], [runs.result(task)])


def _tabs() -> list[ui._navs.NavPanel]:
    return [
        _tab(
            "Data",
            "data",
            [data_panel.controls("data", False)],
            [data_panel.tables("data"), error_slot("data_error"), ui.output_ui("dimensions")],
        ),
        _tab(
            "Life cycle",
            "life_cycle",
            [
                ui.h2("The life cycle"),
                ui.p("For a hunted population with a table of ages, all of this may be left.", class_="hint"),
                ui.output_ui("life_cycle"),
                _terms((*LIFE_CYCLE, *MORE_LIFE_CYCLE), "density dependence"),
            ],
            [
                error_slot("life_cycle_error"),
                ui.output_ui("life_cycle_lists"),
                ui.output_ui("life_cycle_summary"),
            ],
        ),
        _calculation(
            "Fit",
            "fit",
            "Fit",
            ui.h2("The model"),
            ui.output_ui("model"),
            _terms((*MODEL, *MORE_MODEL), "SE", "prior", "MCMC", "likelihood"),
            ui.output_ui("model_summary"),
        ),
        _calculation(
            "Compare",
            "compare",
            "Compare",
            ui.h2("Compare models"),
            ui.output_ui("candidates"),
            ui.p("They are ranked by AIC, which weighs how well a model fits against how much it estimates."),
            _terms((), "vulnerability", "natural survival", "AIC"),
        ),
        _calculation(
            "Diagnose",
            "diagnose",
            "Run diagnostics",
            ui.h2("Test the fit"),
            ui.p("The model on the Fit tab is fitted again:"),
            ui.tags.ul(
                ui.tags.li("without the latest years;"),
                ui.tags.li("without each year and each table;"),
                ui.tags.li("without the latest surveys, to see how well it predicts them;"),
                ui.tags.li("from other starting values;"),
                ui.tags.li("with other priors, which say what was known beforehand;"),
                ui.tags.li("to simulated data whose truth is known."),
            ),
            ui.p("That is over a hundred fits, so it can take minutes."),
        ),
        _calculation(
            "Harvest options",
            "project",
            "Project",
            ui.output_ui("options"),
            _terms((*PROJECTION, *MORE_PROJECTION), "effort", "CV"),
        ),
        _tab(
            "Season plan",
            "plan",
            [ui.h2("The plan"), ui.output_ui("plan_form"), runs.buttons("plan", "Find the tags")],
            [ui.output_ui("plan_lists"), runs.result("plan")],
        ),
        _tab(
            "Removal and depletion",
            "closed",
            [
                ui.output_ui("method"),
                data_panel.controls("catches", True),
                runs.buttons("closed", "Estimate"),
            ],
            [data_panel.tables("catches"), runs.result("closed")],
        ),
    ]


def page() -> Tag:
    limits = {
        "bytes": MAX_UPLOAD_BYTES,
        "too-large": TOO_LARGE,
        "characters": MAX_PASTED_CHARACTERS,
        "too-long": TOO_LONG,
    }
    return ui.page_bootstrap(
        *(HTMLDependency(name, "9999") for name in _UNUSED),
        ui.head_content(
            ui.tags.title("Abundia"),
            ui.tags.link(rel="icon", href="data:,"),
            ui.tags.link(rel="stylesheet", href=f"static/page.css?{__version__}"),
            ui.tags.script(src=f"static/page.js?{__version__}", defer=True),
        ),
        ui.p(
            "The page has lost touch with Abundia. Reload it to go on where you were. If Abundia was "
            "stopped, start it again and open your saved project.",
            id="lost",
            role="alert",
            hidden=True,
        ),
        ui.tags.main(
            {f"data-{name}": str(value) for name, value in limits.items()},
            ui.h1("Abundia"),
            project_bar.controls(),
            ui.navset_underline(*_tabs(), id="tab", header=ui.output_ui("left_out")),
        ),
        lang="en",
    )
