"""The harvest options that the user lists."""

from collections.abc import Mapping
from itertools import count

from htmltools import Tag
from shiny import Session, reactive, render, ui

from abundia.analysis.futures import MOST_SCENARIOS
from abundia.analysis.opening import validate
from abundia.errors import InputError
from abundia.tables.table import quote
from abundia.web.draft import Settings
from abundia.web.forms import Form, error_slot, new_id, on_click, output
from abundia.web.questions import SCENARIO


class Scenarios:
    def __init__(self, session: Session, stated: Mapping[str, Settings]) -> None:
        self._session, self._id = session, new_id()
        self._rows = reactive.Value(dict(self._row(name, own) for name, own in stated.items()))
        on_click(session, f"{self._id}_add", self._add)
        output(session, f"{self._id}_rows", render.ui(self._listed))
        output(session, f"{self._id}_error", render.text(self._clash))

    def settings(self) -> Settings:
        rows = [dict(form.settings()) for form in self._rows().values()]
        return {row.pop("name"): row for row in rows}

    def faults(self) -> list[str]:
        return list(
            filter(None, [self._clash(), *(f for form in self._rows().values() for f in form.faults())])
        )

    def ui(self) -> Tag:
        return ui.div(
            ui.output_ui(f"{self._id}_rows"),
            error_slot(f"{self._id}_error"),
            ui.input_action_button(f"{self._id}_add", "Add an option"),
            class_="scenarios",
        )

    def _row(self, name: str, own: Settings) -> tuple[str, Form]:
        key = new_id()
        on_click(
            self._session, key, lambda: self._rows.set({k: f for k, f in self._rows().items() if k != key})
        )
        return key, Form(self._session, SCENARIO, {**own, "name": name}, _check)

    def _add(self) -> None:
        name = next(
            name for n in count(len(self._rows()) + 1) if (name := f"option {n}") not in self.settings()
        )
        self._rows.set(dict([*self._rows().items(), self._row(name, {"effort": 1})]))

    def _clash(self) -> str:
        names = [form.settings()["name"] for form in self._rows().values()]
        if len(names) > MOST_SCENARIOS:
            return f"At most {MOST_SCENARIOS} options can be projected at once. Remove some."
        twice = [name for name in names if names.count(name) > 1]
        return f"Two options are named {quote(twice[0])}. Rename one." if twice else ""

    def _listed(self) -> list[Tag]:
        return [
            ui.div(
                form.ui(),
                ui.input_action_button(key, "×", class_="quiet", aria_label=f"Remove option {number}"),
                form.rest(),
                class_="scenario",
                role="group",
                aria_label=f"Option {number}",
            )
            for number, (key, form) in enumerate(self._rows().items(), 1)
        ]


def _check(row: Settings) -> None:
    if "name" not in row:
        raise InputError("Give it a name.")
    validate({"data": {}, "scenarios": {"this": {key: own for key, own in row.items() if key != "name"}}}, "")
