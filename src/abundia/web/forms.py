"""Fields on one user's page, over the part of an analysis that they started from."""

import re
from collections.abc import Callable, Sequence
from copy import deepcopy
from functools import partial
from itertools import count
from typing import Any

import tomli_w
from htmltools import Tag, TagChild, TagList
from shiny import Session, reactive, render, ui
from shiny.session import session_context

from abundia.errors import InputError
from abundia.web.draft import Settings
from abundia.web.fields import KEPT, Field, Texts

_numbers = count()
_PLACE = re.compile(r'^(("[^"]*" in )?\[[^\]]*\]):? ')


def new_id() -> str:
    """No id is used twice, so what was typed for one analysis cannot seep into the next."""
    return f"c{next(_numbers)}"


def output(session: Session, name: str, renderer: Any, value: Callable[[], Any]) -> None:
    """Register an output that is kept up to date on a hidden tab too."""
    # Within a session, a renderer would register itself under its function's name.
    with session_context(None):
        unregistered = renderer(lambda: value())
    with session_context(session):
        session.output(id=name, suspend_when_hidden=False)(unregistered)


def error_slot(name: str) -> Tag:
    return ui.output_text(name, container=partial(ui.div, {"class": "error", "role": "alert"}))


def on_click(session: Session, name: str, action: Callable[[], None]) -> None:
    reactive.effect(reactive.event(session.input[name])(lambda: action()))


def concerns(message: str, field: Field) -> bool:
    """Whether a message about the analysis file names this field's key."""
    *section, key = field.path or [""]
    places = f'"{key}" in [{".".join(section)}]', f"[{'.'.join(field.path)}]", f"[{'.'.join(section)}]"
    return message.startswith(places[: 3 if field.path[:1] == ("answers",) else 2])


def without_place(message: str) -> str:
    bare = _PLACE.sub("", message)
    return bare[:1].upper() + bare[1:]


class Form:
    """A field that is left alone changes nothing, so an analysis keeps whatever the page cannot show."""

    def __init__(
        self,
        session: Session,
        fields: Sequence[Field],
        base: Settings,
        check: Callable[[Settings], object] = lambda _: None,
        later: Callable[[], str] = str,
    ) -> None:
        """`check` raises InputError for wrong settings, and `later` gives a fault found after that."""
        self.fields, self.base = fields, base
        self._session, self._check, self._later, self._id = session, check, later, new_id()
        self._filled = reactive.calc(self._fill)
        for i in range(len(fields)):
            self._report(i)

    def settings(self) -> Settings:
        """With every entry that is not at fault."""
        return self._filled()[0]

    def apply_to(self, settings: Settings) -> None:
        """Add its changes to those of other forms. Only for fields that cannot be at fault."""
        for i, field in enumerate(self.fields):
            if (texts := self._texts(i)) != field.shown(self.base):
                field.write(settings, texts)

    def faults(self) -> list[str]:
        return [f"{self.fields[i].label.rstrip('?')}: {message}" for i, message in self._filled()[1].items()]

    def ui(self, fields: Sequence[Field] | None = None) -> TagList:
        """The controls, holding whatever has been entered so far."""
        with reactive.isolate():
            return TagList(
                *(self._controls(i) for i, own in enumerate(self.fields) if own in (fields or [own]))
            )

    def rest(self) -> TagChild:
        """What the analysis also sets, which no field shows."""
        rest = deepcopy(self.base)
        for field in self.fields:
            if field.shown(self.base)[0] != KEPT:
                field.clear(rest)
        rest = {key: own for key, own in rest.items() if own not in ({}, []) and key != "format"}
        if not rest:
            return None
        return ui.div(ui.p("Also set by the opened analysis:", class_="hint"), ui.pre(tomli_w.dumps(rest)))

    def _ids(self, i: int) -> Texts:
        return tuple(f"{self._id}_{i}_{part}" for part in range(len(self.fields[i].shown(self.base))))

    def _texts(self, i: int) -> Texts:
        inputs = [self._session.input[name] for name in self._ids(i)]
        shown = self.fields[i].shown(self.base)
        return tuple(str(own()) if own.is_set() else text for own, text in zip(inputs, shown, strict=True))

    def _controls(self, i: int) -> Tag:
        controls = self.fields[i].controls(self._ids(i), self._texts(i), self.base)
        return ui.div(*controls, error_slot(f"{self._id}_{i}_error"), class_="field")

    def _fill(self) -> tuple[Settings, dict[int, str]]:
        settings, faults = self.base, {}
        for i, field in enumerate(self.fields):
            if (texts := self._texts(i)) == field.shown(self.base):
                continue
            changed = deepcopy(settings)
            try:
                field.write(changed, texts)
                self._check(changed)
                settings = changed
            except InputError as error:
                faults[i] = without_place(str(error).removeprefix(": "))
        return settings, faults

    def _report(self, i: int) -> None:
        def fault() -> str:
            later = self._later()
            return self._filled()[1].get(i) or (
                without_place(later) if concerns(later, self.fields[i]) else ""
            )

        output(self._session, f"{self._id}_{i}_error", render.text, fault)
