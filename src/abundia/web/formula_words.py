"""A model formula, said in words."""

from abundia.config.formula import RandomTerm, Term, parse
from abundia.errors import listing

_FACTORS = {"age": "age", "sex": "sex", "area": "unit", "year": "year", "stage": "stage", "class": "class"}
_GROUPS = _FACTORS | {"tied_age": "age (the oldest alike)", "youngest": "young or older"}
_SPECIAL = {"trend": "has a trend", "youngest": "differs for the youngest class"}
_PROCESSES = {
    "independent": "varies at random",
    "drift": "may drift slowly",
    "rw": "changes by random steps",
    "smooth": "may change for years on end",
    "ar1": "varies in runs",
}


def formula_in_words(text: str) -> str:
    """Raises ValueError if it is no formula."""
    formula = parse(text)
    by_process: dict[str, list[str]] = {}
    for term in formula.random:
        by_process.setdefault(_PROCESSES[term.process], []).append(_groups_in_words(term))
    random = (f"{process} {', '.join(groups)}" for process, groups in by_process.items())
    return "; ".join([*map(_fixed_in_words, formula.fixed), *random]) or "the same throughout"


def _fixed_in_words(term: Term) -> str:
    names = [variable.name for variable in term]
    if len(names) == 1 and names[0] in _SPECIAL:
        return _SPECIAL[names[0]]
    words = [
        f"the logarithm of {variable.name}" if variable.logged else _FACTORS.get(variable.name, variable.name)
        for variable in term
    ]
    verb = "differs by" if set(names) <= set(_FACTORS) else "depends on"
    return f"{verb} {listing(words)}{' together' * (len(words) > 1)}"


def _groups_in_words(term: RandomTerm) -> str:
    groups = listing(_GROUPS.get(name, name) for name in term.groups)
    apart = f", apart for each {listing(_FACTORS.get(name, name) for name in term.by)}" if term.by else ""
    return f"by {groups}{apart}{' (at times abruptly)' * term.abrupt}"
