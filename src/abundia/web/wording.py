"""The library's messages name keys of the analysis file, flags and formulas. Say them as the page does."""

import html
import re
import shlex
import tomllib
from collections.abc import Iterator, Mapping
from functools import cache
from typing import Any

from abundia.config import schema
from abundia.config.base import listed
from abundia.errors import listing
from abundia.web import entries, harvest_forms, life_cycle_forms, model_forms, plan_forms, table_options
from abundia.web.closed_forms import CLOSED_FIELDS
from abundia.web.fields import Choice, Field
from abundia.web.formula_words import formula_in_words
from abundia.web.kinds import POPULATION

_COLUMNS, _READING = 'under "Correct the columns"', 'under "More ways to read it"'
_FIT, _LIFE_CYCLE, _OPTIONS, _PLAN, _DATA = (
    f"on the {tab} tab" for tab in ("Fit", "Life cycle", "Harvest options", "Season plan", "Data")
)
_IN_A_FILE = "in an analysis file"
_SECTIONS = {
    "data": ("the tables", _DATA),
    "model": ("the model", "in the model"),
    "fit": ("the method", "in the method"),
    "priors": ("what you know", _FIT),
    "groups": ("the groups", f'under "Groups of classes" {_LIFE_CYCLE}'),
    "areas": ('"Units that lack some years"', f'under "Units that lack some years" {_LIFE_CYCLE}'),
    "projection": ("the projection", _OPTIONS),
    "scenarios": ("the options", _OPTIONS),
    "objectives": ("the objectives", "in the objectives"),
    **{
        section: (f"the {section} of the analysis file", f"in the {section} of an analysis file")
        for section in ("bounds", "smoothing", "population", "candidates", "surveys")
    },
}
_QUOTED = r'"(?:[^"\\]|\\.)*"'
_TABLE = rf'\{{(?:{_QUOTED}|[^{{}}"]|\{{[^{{}}]*\}})*\}}'
_VALUE = rf'{_QUOTED}|{_TABLE}|\[(?:{_QUOTED}|[^\]"])*\]|-?\w+(?:\.\d+)?'
_TERM = r"(?:\w*\([^()]*\)|`[^`]+`|\w+)"
_FORMULA = rf"~ ?{_TERM}(?: ?[+:*] ?{_TERM})*"
_HEADINGS = {"areas": "Units", "counts": "Errors of the harvest"}
_RECRUITMENT = {
    "free": "estimated for each year by itself",
    "mean": "around a mean",
    "per-capita": "young per breeder",
    "beverton-holt": "levels off with more breeders",
    "ricker": "falls when breeders are crowded",
}
_SECTION = rf"\[(?:{'|'.join(_SECTIONS)})(?:\.[^\]]+)?\]"

# Remedies that the page offers in another shape than a key and its value. They are tried first.
_PHRASES = {
    r"(?:Choose one|Choose one in the analysis file), as in \{ file = .*? \}": 'Choose one for "Sheet" below',
    r"Say which it was under \[areas\] in the analysis file: .*? if they did not": (
        "Say which it was in [areas]"
    ),
    r"In the analysis file, list the headers of the classes as columns\.ages, or .*? columns\.age": (
        f"Mark the columns of the classes, or the one column of ages, {_COLUMNS}"
    ),
    r"give its header as columns\.\w+ in the analysis file": f"say which it is {_COLUMNS}",
    r"Or add blanks = .* to harvest_survey in .*": f'Or answer "A blank count is" {_READING}.',
    r"In the analysis file say": "Say",
    r"Add a table, as in harvest = \S+\"": "Add a table",
    r"Add drift\(1 \| year\) to the formula(?: for vulnerability)?": (
        f"Let vulnerability drift, by the questions about years {_FIT}"
    ),
    r"Add \(1 \| year\) to the vulnerability": f"Let vulnerability vary by year, {_FIT}",
    r"Simplify the formulas": f'Answer "No" to more of the questions {_FIT}',
    r"simplify (?:the|its) formulas": f'answer "No" to more of the questions {_FIT}',
    r", or \{ (\"[^\"]*\") = (\"[^\"]*\") \} if it is an age": r", or give \2 for \1 if it is an age",
    r"In \[projection\.covariates\], give values.*? to accept this": "An analysis file can state others",
    r"\bsd = (\S+) is too wide": r"an SE of \1 is too wide",
    r"(?:, | or )--(?:pass|catch)\b(?=[.,]| or --)": "",
    r"Raise (draws|target_accept) in \[fit\]": lambda match: f"Raise {' '.join(_name_and_place(match[1]))}",
    r"add survival = \{ mean = (\S+), sd = (\S+) \} to \[priors\]": (
        rf"say {_FIT} that survival is \1 with an SE of \2"
    ),
    r"Compare with recruitment = \"per-capita\"": (
        f'Compare by setting "Future young depend on" to "The number of breeders" {_OPTIONS}'
    ),
    r", as in (?:\S+ = )?\{[^{}]*(?:lower|\"~ 1\"|South)[^{}]*\}(?:, or a table of those by area)?": "",
    r", or a formula such as \"~ 1\"(?: to have it estimated)?": ", or leave it blank to have it estimated",
    r", as in quota = \{ male = 100 \} and effort = \{ female = 0\.5 \}": "",
    r"Write (\S+|\"[^\"]+\") = (\"[^\"]+\")\.$": r"Give it one row, in which all move to \2.",
    r"stages takes the place of ages and plus_age\. Remove one of them": (
        'Stages take the place of ages. Empty "Age classes" and "Pool the ages from", or remove the stages'
    ),
    r"need one with kind = \"survival\"": "need one of natural deaths",
    r"ive it in \[data\] as (\w+) = \S+\"": r"ive it as \1 in [data]",
    r"Add --day-first or --no-day-first": f'Answer "Dates start with" {_READING}',
    r"add --unit m or --unit ft": 'choose the "Unit of the reach"',
    r"give --passes or --visits": 'give "Passes made at every site", or add a table of the passes made',
    r"give --passes": 'give "Passes made at every site"',
    r"with --size-classes": 'under "Size classes start at"',
    rf"with --where((?: (?:{_QUOTED}|'[^']*'))+)": lambda match: (
        f'by writing "{entries.conditions_text(shlex.split(match[1]))}" under "Which rows?"'
    ),
    r"; --by changes this": f"; change this {_COLUMNS}",
    r"Check --by": f"Check the groups {_COLUMNS}",
    r"to --by\b": _COLUMNS,
    r"use abundia removal": "add it as removal passes",
    r"\b([Ss]et) (season_start|header_row|plus_age|sex_ratio|steps|mating_limit|after(?= to change))\b"
    r"(?! =)(?: in \[\w+\])?": (lambda match: f"{match[1]} {' '.join(_name_and_place(match[2]))}"),
    r"\bwith (plus_age|add_rows|values\.age)\b(?! =)": lambda match: (
        f"with {' '.join(_name_and_place(match[1]))}"
    ),
    r"Choose rows with where, as in": "Choose rows with",
    r"(?<=[Aa]dd )a ceiling to \[projection\]": f"a ceiling {_OPTIONS}",
}
_QUOTES = "\"'"
_SYNTAX = re.compile(
    "|".join(
        [
            rf"(?P<assignment>(?P<lead>\b(?i:set|add|say|use|give|choose|try|write|with|as in|or else|or) )?"
            rf"(?P<key>\b[a-z][a-z_.]*) = (?P<value>{_VALUE})"
            rf"(?: or (?P<other_value>{_QUOTED}|false))?(?: (?:in|to) {_SECTION})?)",
            rf"(?P<flag>(?P<flag_lead>\b(?i:add|give|with|as in) )?(?<![\w-])--(?P<flag_name>[a-z][a-z-]*)"
            rf"(?P<headers>(?: (?:{_QUOTED}|'[^']*'|(?!(?:if|or|and)\b)[^\s,.;()\"]+))*))",
            rf"(?P<located>(?:\"(?P<located_key>[a-z_]+)\" )?"
            rf"(?P<preposition>in|to|under|from|In) (?P<place>{_SECTION}))",
            rf"(?P<section>{_SECTION})",
            rf"(?P<formula>\"~[^\"]*\"|{_FORMULA}|\b\w*\(\w+ \| [\w:]+\)|\(\w+ \| [\w:]+\))",
            rf"(?P<quoted>{_QUOTED})",
            r"(?P<name>(?<![\w.-])[a-z]+(?:_[a-z]+)+\b(?!\.\w|[-\[]))",
        ]
    )
)
# These answer someone who typed a formula, and so has asked for its syntax.
_ABOUT_A_FORMULA = re.compile(r"Join names with|\(\) runs along|a rate needs a baseline")
_LOCATION_PREFIX = re.compile(r'^(("[^"]*" in )?\[[^\]]*\]):? ')
_PROSE = re.compile(r'(<(p|li|span)(?: class="note")?>)((?:[^<]|<a class="term"[^>]*>|</a>)*)(</\2>)')


def for_page(message: str) -> str:
    """Text in quotes is the user's own, and is left as it is."""
    if _ABOUT_A_FORMULA.search(message):
        return message
    for pattern, replacement in _PHRASES.items():
        message = re.sub(pattern, replacement, message)  # type: ignore[call-overload]
    return _SYNTAX.sub(_in_words, message)


def beside_field(message: str) -> str:
    """A message that is shown by its control, and so need not say where it belongs."""
    text = for_page(_LOCATION_PREFIX.sub("", message.removeprefix(": ")))
    return text[:1].upper() + text[1:]


def report_for_page(report: str) -> str:
    """A report whose findings and notes say what to do on the page. The downloaded one is not changed."""

    def reworded(match: re.Match[str]) -> str:
        text = html.unescape(re.sub(r"<[^>]*>", "", match[3]))
        words = for_page(text)
        return match[0] if words == text else f"{match[1]}{html.escape(words)}{match[4]}"

    return _PROSE.sub(reworded, report)


def model_for_page(model: Mapping[str, str]) -> dict[str, str]:
    """The lines that describe a model, with headings for keys and words for formulas."""
    lines = {}
    for key, value in model.items():
        if key == "recruitment":
            kind, _, formula = value.partition(" ")
            value = f"{_RECRUITMENT[kind]} {formula}".strip()
        words = formula_in_words(value) if value.startswith("~") else re.sub(_FORMULA, _bracketed, value)
        lines[_HEADINGS.get(key, key[:1].upper() + key[1:])] = words
    return lines


def _bracketed(formula: re.Match[str]) -> str:
    try:
        return f"({formula_in_words(formula[0].strip(_QUOTES))})"
    except ValueError:
        return formula[0]


@cache
def _controls() -> dict[str, tuple[Field, str]]:
    """Each key's control and where it is. Of two keys with one name, messages more often mean the first."""
    kinds = ("harvest", "counts", "ratio", "recoveries", "telemetry")
    lists = (harvest_forms.RULES, harvest_forms.CATASTROPHES, *life_cycle_forms.LIFE_CYCLE_LISTS)
    places = [
        ((*life_cycle_forms.LIFE_CYCLE, *life_cycle_forms.MORE_LIFE_CYCLE), _LIFE_CYCLE),
        ((*model_forms.MODEL, *model_forms.MORE_MODEL), _FIT),
        ([field for kind in kinds for field in table_options.reading_fields(kind)], _READING),
        ([field for kind in kinds for field in table_options.coverage_fields(kind)], "below the table"),
        ((*harvest_forms.PROJECTION, *harvest_forms.MORE_PROJECTION), _OPTIONS),
        (plan_forms.PLAN, _PLAN),
        ([field for field in CLOSED_FIELDS["removal"] if "_" in field.path[0]], ""),
        *(((*spec.fields, *spec.folded), f'under "{spec.title}"') for spec in lists),
    ]
    controls: dict[str, tuple[Field, str]] = {}
    for fields, place in places:
        for field in fields:
            controls.setdefault(".".join(field.path), (field, place))
    for path, control in list(controls.items()):
        if not path.startswith("answers"):
            controls.setdefault(path.rpartition(".")[2], control)
    aliases = {"recruitment": "model.recruitment.model", "immigration": "model.immigration.formula"}
    return controls | {key: controls[path] for key, path in aliases.items()}


def _name_and_place(key: str) -> tuple[str, str]:
    if key == "steps":
        return '"Seasons of the year"', _LIFE_CYCLE
    if key not in _controls():
        return key.replace("_", " "), _IN_A_FILE
    field, place = _controls()[key]
    return f'"{field.label}"', place


def _in_words(match: re.Match[str]) -> str:
    if match["assignment"]:
        return _assignment_in_words(match)
    if match["flag"]:
        return _flag_in_words(match)
    if section := match["place"] or match["section"]:
        name, _, inner = section[1:-1].partition(".")
        noun, place = _SECTIONS[name]
        if inner and name == "scenarios":
            option = inner.strip('"')
            noun, place = f'the option "{option}"', f'in the option "{option}"'
        if match["section"] or match["preposition"] == "from":
            words = f"from {noun}" if match["place"] else noun
        else:
            words = f"{_key_in_words(match['located_key'])} {place}" if match["located_key"] else place
        starts = not match.start() or match.string[: match.start()].endswith(". ")
        return words[:1].upper() + words[1:] if starts else words
    if match["formula"]:
        return _bracketed(match)
    return _key_in_words(match["name"]) if match["name"] else match[0]


def _key_in_words(key: str) -> str:
    if key in POPULATION and "_" in key:
        return f'"{POPULATION[key][0]}"'
    if "_" in key and key in _controls() and key != "harvest_rate":
        return _name_and_place(key)[0]
    return key.replace("_", " ") if key in _PLAIN_KEYS or "_" not in key else key


# Keys that read well as words. Any other name with an underscore may be a column or a file of the user's.
_PLAIN_KEYS = {
    "harvest_rate",
    "max_harvest_rate",
    "males_per_female",
    "hunter_success",
    "breeding_share",
    "catch_effort",
    "steady_state",
    "target_accept",
    "same_as",
    "linear_density",
    "ageing_error",
}


def _assignment_in_words(match: re.Match[str]) -> str:
    key = match["key"]
    if key not in _controls() and not _is_key(key):
        return match[0]
    settings, place = zip(*_settings(key, _parsed(match["value"])), strict=True)
    if match["other_value"]:
        (_, other), _ = next(_settings(key, _parsed(match["other_value"])))
        settings = ((settings[0][0], f"{settings[0][1]} or {other}"),)
    lead = (match["lead"] or "").strip()
    if not lead:
        return listing(f"{name} set to {choice}" for name, choice in settings)
    verb = {"with": "by setting", "as in": "by setting", "or": "or set", "or else": "or else set"}.get(
        lead, "set"
    )
    verb = verb.capitalize() if lead[0].isupper() else verb
    return f"{verb} {listing(f'{name} to {choice}' for name, choice in settings)} {place[0]}".rstrip()


def _parsed(value: str) -> Any:
    try:
        return tomllib.loads(f"value = {value}")["value"]
    except ValueError:
        return value.strip("{}[] ")


def _is_key(key: str) -> bool:
    sections = (
        schema.DataSource,
        schema.ModelOptions,
        schema.FitOptions,
        schema.StatedPrior,
        schema.StepSpec,
    )
    return key in _PLAIN_KEYS or any(key.partition(".")[0] in section.model_fields for section in sections)


def _settings(key: str, value: Any) -> Iterator[tuple[tuple[str, str], str]]:
    """What to set, what to set it to, and where."""
    if key == "ignore":
        yield (listing(f'"{header}"' for header in listed(value)), '"Leave it out"'), _COLUMNS
    elif key == "columns" and isinstance(value, dict) and value:
        for role, headers in value.items():
            columns = listing(f'"{header}"' for header in listed(headers))
            yield (columns, f'"{table_options.role_label(role)}"'), _COLUMNS
    elif key == "set" and isinstance(value, dict) and value:
        for column, constant in value.items():
            yield from _settings(f"set.{column}", str(constant))
    else:
        name, place = _name_and_place(key)
        field = _controls().get(key, (None,))[0]
        if isinstance(field, Choice):
            # A choice that is off leaves its key out.
            wanted = (value, None) if value is False else (value,)
            labels = (
                label for choice in wanted for label, option in field.options.items() if option == choice
            )
            value = next(labels, value)
        yield (name, _value_in_words(value)), place


def _value_in_words(value: Any) -> str:
    if isinstance(value, dict):
        return listing(f'"{key} = {entries.list_text(inner)}"' for key, inner in value.items())
    if isinstance(value, str) and value.startswith("~"):
        return for_page(value)
    return str(value).lower() if isinstance(value, int | float) else f'"{entries.list_text(value)}"'


def _flag_in_words(match: re.Match[str]) -> str:
    role, lead = match["flag_name"].replace("-", "_"), (match["flag_lead"] or "").strip()
    headers = [header.strip(_QUOTES) for header in re.findall(rf"{_QUOTED}|'[^']*'|\S+", match["headers"])]
    if not headers:
        return _COLUMNS if lead in ("with", "as in") else f"{lead} it {_COLUMNS}".strip()
    choice = "Leave it out" if role == "ignore" else table_options.role_label(role)
    verb = "by setting" if lead in ("with", "as in") else "Set" if lead[:1].isupper() else "set"
    return f"""{verb} {listing(f'"{header}"' for header in headers)} to "{choice}" {_COLUMNS}"""
