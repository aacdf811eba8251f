"""What a brief is made of, and how it is kept short. The report and the Word file both show it."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from abundia.io.formatting import MISSING, rounded
from abundia.report.figures import Chart
from abundia.report.glossary import Term, terms_in
from abundia.report.page import columns
from abundia.results.verdict import Level, worst

# The limit is 1,200. The rest is room for the date, the page numbers and other ways of counting.
MOST_WORDS = 1120
VERDICT_MEANINGS = {
    "ok": "No check found a fault. That does not prove the model right, so allow for the uncertainty.",
    "caution": "The result can be used, but has a weakness. State it with the numbers, and leave a margin.",
    "unreliable": "The data do not support this result. Do not base a decision on it.",
}
_MOST_BULLETS = 9
_ABOUT_A_FILE = re.compile(r"[^:]+\.\w+: ")
_LONGEST_TEXT, _LONGEST_SUMMARY, _LONGEST_CELL, _LONGEST_TITLE = 90, 220, 30, 30


@dataclass
class Paragraph:
    kind: ClassVar[str] = "paragraph"
    text: str

    def texts(self) -> list[str]:
        return [self.text]


@dataclass
class Picture:
    kind: ClassVar[str] = "picture"
    chart: Chart

    def texts(self) -> list[str]:
        return [self.chart.caption]


@dataclass(kw_only=True)
class Rows:
    """A list or table, whose last rows give way if the brief is too long."""

    rows: list[list[str]]
    rank: int
    """The lowest rank is shortened first."""
    least: int = 3
    rest: str = "in the full report"
    left_out: int = 0

    @property
    def note(self) -> str:
        return f"{self.left_out:,} more {'is' if self.left_out == 1 else 'are'} {self.rest}." * bool(
            self.left_out
        )

    def texts(self) -> list[str]:
        return [*(cell for row in self.rows for cell in row), self.note]

    def keep(self, count: int) -> None:
        self.left_out += len(self.rows[count:])
        self.rows = self.rows[:count]


@dataclass(kw_only=True)
class Bullets(Rows):
    kind: ClassVar[str] = "bullets"


@dataclass(kw_only=True)
class Findings(Rows):
    """Each row is a level and a message."""

    kind: ClassVar[str] = "findings"


@dataclass(kw_only=True)
class Table(Rows):
    kind: ClassVar[str] = "table"
    headers: list[str]
    amount: list[bool]
    """Whether each column holds numbers, which are set to the right."""

    def texts(self) -> list[str]:
        return [*self.headers, *super().texts()]


Block = Paragraph | Picture | Bullets | Findings | Table


@dataclass
class Brief:
    kind: str
    title: str
    verdict: Level
    summary: str
    sections: dict[str, list[Block]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.title = shortened(self.title, _LONGEST_TITLE)
        self.summary = shortened(self.summary, _LONGEST_SUMMARY)
        kept = {
            heading: [block for block in blocks if not isinstance(block, Rows) or block.rows]
            for heading, blocks in self.sections.items()
        }
        self.sections = {heading: blocks for heading, blocks in kept.items() if blocks}
        lists = [block for blocks in self.sections.values() for block in blocks if isinstance(block, Rows)]
        lists.sort(key=lambda block: block.rank)
        for block, least in [*((block, block.least) for block in lists), *((block, 1) for block in lists)]:
            block.keep(MOST_WORDS // 2)
            while len(block.rows) > least and (excess := self.word_count() - MOST_WORDS) > 0:
                longest = max(len(" ".join(row).split()) for row in block.rows)
                block.keep(max(len(block.rows) - max(excess // (2 * longest), 1), least))

    @property
    def terms(self) -> list[Term]:
        """The technical terms that it uses, in the order of their first use."""
        return terms_in(" ".join(self._texts()))

    def shows(self, chart: Chart) -> bool:
        blocks = (block for blocks in self.sections.values() for block in blocks)
        return any(isinstance(block, Picture) and block.chart is chart for block in blocks)

    def word_count(self) -> int:
        definitions = (f"{term.name} {term.meaning}" for term in self.terms)
        return len(" ".join([self.kind, self.title, *self._texts(), *definitions]).split())

    def _texts(self) -> Iterator[str]:
        yield self.summary
        for heading, blocks in self.sections.items():
            yield heading
            for block in blocks:
                yield from block.texts()


def shortened(text: object, most_words: int = _LONGEST_TEXT) -> str:
    words = str(text).split()
    return str(text) if len(words) <= most_words else f"{' '.join(words[:most_words])} …"


def bullets(texts: Iterable[str], *, rank: int = 0, least: int = 3) -> Bullets:
    """Notes on how a file was read come last, since a board needs them least."""
    ordered = sorted(filter(None, texts), key=lambda text: bool(_ABOUT_A_FILE.match(text)))
    block = Bullets(rows=[[shortened(text)] for text in ordered], rank=rank, least=least)
    block.keep(_MOST_BULLETS)
    return block


def table(frame: pd.DataFrame, *, rank: int = 2, most: int = 24, rest: str = "in the full report") -> Table:
    shown = columns(frame)
    block = Table(
        headers=[shortened(header, _LONGEST_CELL) for header in shown["headers"]],
        amount=shown["amount"],
        rows=[[shortened(cell, _LONGEST_CELL) for cell in row] for row in shown["rows"]],
        rank=rank,
        least=5,
        rest=rest,
    )
    block.keep(most)
    return block


def findings(checks: Sequence[tuple[str, str]]) -> Findings:
    """Checks that did not pass, the most serious first."""
    block = Findings(rows=[[level, shortened(message)] for level, message in checks], rank=1)
    block.keep(6)
    return block


def how_sure(result: Any, *opening: Block) -> list[Block]:
    """The meaning of the verdict, and the checks that led to it."""
    meaning, warnings = VERDICT_MEANINGS[result.verdict], result._warnings()
    if worst(level for level, _ in warnings) != result.verdict:
        meaning = f"For the total: {meaning[0].lower()}{meaning[1:]} Some units have a worse verdict."
    return [*opening, Paragraph(meaning), findings(warnings)]


def interval(lower: float, upper: float) -> str:
    if np.isnan(lower) and np.isnan(upper):
        return MISSING
    return f"{rounded(lower)} to {rounded(upper) if np.isfinite(upper) else 'no limit'}"


def last_estimate(abundance: pd.DataFrame) -> str:
    """A sentence, or nothing if the fit has no estimate of abundance."""
    if abundance["estimate"].isna().all():
        return ""
    last = abundance.iloc[-1]
    year = f"{'year ' if last['year'] < 1000 else ''}{last['year']:.0f}"
    limits = interval(last["lower"], last["upper"])
    return f"The fit's last estimate is {rounded(last['estimate'])}, for {year} (95% interval {limits})."


def recent_years(abundance: pd.DataFrame, animals: str = "Animals") -> Table:
    rows = abundance.tail(5)
    limits = [interval(*pair) for pair in rows[["lower", "upper"]].to_numpy()]
    return table(
        pd.DataFrame({"Year": rows["year"], animals: rows["estimate"].map(rounded), "95% interval": limits})
    )
