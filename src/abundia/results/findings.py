"""Checks as a person reads them: one finding for each cause, however many checks and areas show it."""

from collections import Counter
from collections.abc import Collection, Iterable, Iterator
from typing import NamedTuple

from abundia.errors import listing
from abundia.results.verdict import AREA_PRECISION, LEVELS, Check, Level, worst

_VAGUE = {
    "identifiability": "some parameters cannot be told apart",
    "priors": "the priors matter",
    "sensitivity": "the priors matter",
    "precision": "the interval is wide",
    AREA_PRECISION: "the estimate of a unit is imprecise",
}
_MISFIT = {
    "outlier": "a value lies far from the model",
    "conflict": "data sets seem to disagree",
    "leave-out-data": "data sets seem to disagree",
    "fit": "some data scatter more than the model allows",
    "predictive": "simulated data differ from the real ones",
    "plausibility": "an estimate is hard to believe",
}
_SYMPTOMS = _VAGUE | _MISFIT
# Each cause, the likeliest first, with the checks that it can set off.
RELATED: dict[str, Collection[str]] = {
    "auxiliary-data": (*_VAGUE, "plausibility"),
    "unseen-class": _VAGUE,
    "anchor": _VAGUE,
    **dict.fromkeys(_VAGUE, _VAGUE),
    "odd-season": _MISFIT,
    "closure": _MISFIT,
    "missing-kill": _SYMPTOMS,
    # One wrong record needs its own remedy, and rarely explains a conflict between whole data sets.
    **dict.fromkeys(("steady-vulnerability", "conflict", "leave-out-data"), _MISFIT.keys() - {"outlier"}),
    **dict.fromkeys(("outlier", "fit"), _MISFIT),
    **dict.fromkeys(("predictive", "plausibility"), ()),
}
# Each of these has a remedy of its own to copy or act on, so another area's message cannot stand for it.
_OWN_REMEDY = ("area-years", "area-failed")
_MOST_LISTED = 100


class Finding(NamedTuple):
    level: Level
    message: str
    checks: list[Check]
    """All that it stands for, the likeliest cause first."""


def findings(checks: Iterable[Check]) -> list[Finding]:
    """The most serious first, and those of the whole fit before those of an area."""
    alike: dict[object, list[list[Check]]] = {}
    seen: Counter[tuple[str, str, str]] = Counter()
    for group in _by_cause(list(checks)):
        cause, level = group[0], worst(check.level for check in group)
        # An area's second finding of one kind goes with the second of the other areas.
        seen[cause.id, level, cause.area] += 1
        kind = cause.id, level, bool(cause.area), seen[cause.id, level, cause.area]
        alike.setdefault(cause.message if cause.id in _OWN_REMEDY else kind, []).append(group)
    joined = []
    for first, *others in alike.values():
        areas = [group[0].area for group in others if group[0].message != first[0].message]
        likewise = f" Likewise in {listing(areas, most=_MOST_LISTED)}." if areas else ""
        members = [check for group in (first, *others) for check in group]
        joined.append(Finding(worst(check.level for check in first), _in_words(first) + likewise, members))
    return sorted(joined, key=lambda finding: (-LEVELS.index(finding.level), bool(finding.checks[0].area)))


def _by_cause(checks: list[Check]) -> Iterator[list[Check]]:
    order = {name: position for position, name in enumerate(RELATED)}
    # A warning about the whole fit may explain one about an area, but not the reverse.
    left = sorted(
        checks, key=lambda check: (bool(check.area), order.get(check.id, -1), -LEVELS.index(check.level))
    )
    while left:
        group = [left.pop(0)]
        cause = group[0]
        for check in list(left) if cause.level != "ok" else ():
            level = worst(member.level for member in group)
            is_within = check.area == cause.area or (not cause.area and worst([level, check.level]) == level)
            if check.level != "ok" and is_within and check.id in RELATED.get(cause.id, ()):
                group.append(check)
                left.remove(check)
        yield group


def _in_words(group: list[Check]) -> str:
    """The cause and the gravest check in full, and the rest in a few words each."""
    gravest = max(group, key=lambda check: LEVELS.index(check.level))
    in_full = dict.fromkeys([group[0], gravest])
    rest = dict.fromkeys(
        _SYMPTOMS[check.id] + " elsewhere" * any(check.id == shown.id for shown in in_full)
        for check in group
        if check not in in_full
    )
    also = f" The same cause may be why {listing(rest, most=len(rest))}." if rest else ""
    return " ".join(check.message for check in in_full) + also
