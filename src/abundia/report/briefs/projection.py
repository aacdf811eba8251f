"""The brief of a projection or a season plan."""

from collections.abc import Iterator

from abundia.projection.result import Projection, whole
from abundia.projection.wording import sustainable_yield_in_words
from abundia.report.briefs.base import (
    Block,
    Brief,
    Paragraph,
    Picture,
    bullets,
    how_sure,
    last_estimate,
    table,
)
from abundia.report.briefs.fit import assumptions
from abundia.report.figures import Charts
from abundia.results.verdict import checks_in, overall

# How a projection marks the warnings that it took over from its fit.
_OF_THE_FIT = "The fit: "
_MOST_UNITS_DRAWN, _MOST_UNITS_IN_FULL, _MOST_SCENARIOS_DRAWN = 12, 25, 6


def brief(result: Projection, charts: Charts) -> Brief:
    return Brief(
        "Season plan" if len(result.plan) else "Projection and risk",
        result.title,
        result.verdict,
        result.summary,
        {
            "The population now": [Paragraph(_starting_point(result))],
            "The plan": list(_plan(result, charts)),
            "The options": list(_options(result, charts)),
            "How sure it is": how_sure(result),
            "What was assumed": [bullets(_assumptions(result))],
        },
    )


def _starting_point(result: Projection) -> str:
    if result.past.empty:
        start = whole(result._starting_number)
        return f"The numbers and rates were stated, not estimated from data. They start from {start} animals."
    checks = checks_in(result.checks)
    verdict = overall(
        check for check in checks if check.level == "ok" or check.message.startswith(_OF_THE_FIT)
    )
    return f"{last_estimate(result.past)} The fit's own verdict is “{verdict}”."


def _plan(result: Projection, charts: Charts) -> Iterator[Block]:
    plan = result.plan
    if plan.empty:
        return
    shown = result._plan_table()
    # With many units, the tags matter more than the columns that lead to them.
    if len(plan) > _MOST_UNITS_IN_FULL:
        shown = shown.filter(regex=f"^(Area|Chance|{'Tags' if 'tags' in plan else 'Quota'})")
    yield table(shown.rename(columns={"Area": "Unit"}), rank=4, most=len(plan), rest="in the tables")
    years = " or ".join(map(str, sorted(plan["year"].unique())))
    tags = " Tags are the quotas divided by hunter success." if "tags" in plan else ""
    yield Paragraph(
        f"Quotas are animals killed in each year before {years}. They give the best chance of meeting all of "
        f"a unit's objectives at the start of that year.{tags}"
    )
    if "objectives" in charts and len(plan) <= _MOST_UNITS_DRAWN:
        yield Picture(charts["objectives"])


def _options(result: Projection, charts: Charts) -> Iterator[Block]:
    first, last = result.abundance["year"].agg(["min", "max"])
    yield table(result._risk_table(), rank=3, most=12)
    harvest = "Harvest is in animals a year. " if result._hunted else ""
    yield Paragraph(
        f"{harvest}Percentages are chances. A decline is fewer animals in {last} than in {first}."
    )
    yield table(result._outcome_table(), rank=2, most=12)
    if sustainable := sustainable_yield_in_words(result):
        yield Paragraph(f"{sustainable} That is a limit, not a target.")
    if result.plan.empty and len(result.scenarios) <= _MOST_SCENARIOS_DRAWN:
        yield Picture(charts["abundance"])
    elif result.plan.empty:
        yield Picture(charts["decline"])


def _assumptions(result: Projection) -> Iterator[str]:
    yield "The rates stay like those of the model, unless a scenario changes them."
    yield from result.notes[:3]
    if len(result.past):
        yield from assumptions(result.settings, result.past["year"])
    yield from result.notes[3:]
