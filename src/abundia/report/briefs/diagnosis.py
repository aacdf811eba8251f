"""The brief of a diagnosis."""

import pandas as pd

from abundia.diagnostics.result import Diagnosis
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
from abundia.report.figures import Charts

QUESTIONS = {
    "retrospective": "Do later years revise the estimates?",
    "leave_out": "Does it depend on one year or one data set?",
    "jitter": "Is there a better fit elsewhere?",
    "sensitivity": "How much do the priors and bounds decide?",
    "self_test": "Does the method work on data like these?",
    "residual_tests": "Is there a pattern that the model misses?",
    "hindcast": "Does it predict surveys that it has not seen?",
}
_FINDINGS = {"ok": "no fault found", "caution": "caution", "unreliable": "unreliable"}


def brief(diagnosis: Diagnosis, charts: Charts) -> Brief:
    parts = diagnosis.parts
    findings = pd.DataFrame(
        {
            "Question": parts["part"].map(QUESTIONS),
            "Trials": parts["trials"],
            "Failed to run": parts["failures"],
            "Finding": parts["verdict"].replace(_FINDINGS),
        }
    )
    answer: list[Block] = [table(findings)]
    answer += [
        Picture(charts[name]) for name in ("retrospective", "hindcast", "abundance") if name in charts
    ][:1]
    limit = Paragraph(
        "Passing these tests does not prove the model right. A slow change in how animals are taken, counted "
        "or reported can leave no trace in the data."
    )
    return Brief(
        "Diagnostics",
        diagnosis.title,
        diagnosis.verdict,
        f"{diagnosis.summary} {last_estimate(diagnosis.abundance)}".strip(),
        {
            "The answer": answer,
            "How sure it is": [*how_sure(diagnosis), limit],
            "What was assumed": [bullets(diagnosis.notes)],
        },
    )
