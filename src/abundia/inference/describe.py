"""What `abundia check` shows: how an analysis's files were read, without fitting anything."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from abundia.config.files import LoadedAnalysis
from abundia.config.formula import parse
from abundia.errors import listing
from abundia.inference.areas import join_checks, split_by_area
from abundia.inference.checks.harvest_records import changing_areas, odd_seasons
from abundia.model.build import assemble
from abundia.model.inputs import read_inputs
from abundia.results.findings import findings

_BY_AREA = "chosen for each area from its own data"


@dataclass(frozen=True)
class Description:
    files: dict[str, str]
    data: dict[str, pd.DataFrame]
    """`files` and `data` are both keyed by the name of each table."""
    model: dict[str, str]
    notes: list[str]


def describe_analysis(loaded: LoadedAnalysis) -> Description:
    inputs = read_inputs(loaded)
    by_area = {area: assemble(*area_inputs) for area, area_inputs in split_by_area(loaded, inputs).items()}
    models = list(by_area.values())
    seasons = {area: list(odd_seasons(model)) for area, model in by_area.items()}
    checks = findings(
        [*changing_areas(loaded, inputs), *(seasons[""] if "" in seasons else join_checks(seasons))]
    )
    notes = [note for model in models for note in model.notes]
    grid = models[0].grid
    dimensions = {
        "years": f"{grid.years[0]} to {grid.years[-1]}",
        "areas": listing((area for model in models for area in model.grid.areas), most=20),
        **{
            f"{sex} classes".strip(): ", ".join(age_class.label for age_class in classes)
            for sex, classes in grid.classes.items()
        },
    }
    options = models[0].analysis.model.model_dump(exclude_none=True)
    return Description(
        {data_set.name: data_set.table.name for data_set in inputs},
        {data_set.name: data_set.table.frame.reset_index(drop=True) for data_set in inputs},
        {key: value for key, value in (dimensions | model_in_words(options)).items() if value},
        list(dict.fromkeys([*notes, *(f"{check.level.capitalize()}: {check.message}" for check in checks)])),
    )


def model_in_words(options: dict[str, Any]) -> dict[str, str]:
    """The [model] section, with its defaults filled in, as one line a key."""
    steps, recruitment = options["steps"], options["recruitment"]
    words = {
        "estimator": options["estimator"],
        "census": "before breeding" if options.get("census") == "pre-breeding" else None,
        "sexes": "females only" if options.get("sexes") == "female" else None,
        "the year": ", then ".join(
            step["name"] + (f" ({step['weeks']:g} weeks)" if "weeks" in step else "") for step in steps
        ),
        "vulnerability": options.get("vulnerability"),
        **{f"vulnerability in {step['name']}": step.get("vulnerability") for step in steps},
        "drift in vulnerability": _drift_in_words(options),
        "survival": options.get("survival", _BY_AREA),
        **{f"relative hazard in {step['name']}": step.get("hazard") for step in steps},
        "reporting": options.get("reporting"),
        "recruitment": f"{recruitment.get('model', _BY_AREA)} {recruitment.get('formula', '')}".strip(),
        "breeders": listing(recruitment.get("breeders", ())),
        "share that breeds": _chances_in_words(options.get("breeding_share", {})),
        **{
            f"from stage {stage}": _chances_in_words(ends)
            for stage, ends in options.get("stages", {}).items()
        },
        **dict(_movement_in_words(options.get("movement", {}))),
        "immigration": options.get("immigration", {}).get("formula"),
        "counts": options.get("counts") if "vulnerability" in options else None,
        "catch-effort term": options.get("catch_effort"),
        "last class": "accumulates" if options["last_class"] == "accumulates" else "dies out",
    }
    return {key: value for key, value in words.items() if value}


def _chances_in_words(chances: Mapping[str, float | str]) -> str:
    return "; ".join(
        f"{name} {chance}" if isinstance(chance, str) else f"{name} {chance:.4g}"
        for name, chance in chances.items()
    )


def _movement_in_words(movement: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    for label, stated in movement.items():
        if isinstance(stated, dict):
            for origin, destinations in stated.items():
                yield f"movement of {label} from {origin}", _chances_in_words(destinations)
        else:
            yield f"movement of {label}", _chances_in_words({"chance of staying": stated})


def _drift_in_words(options: dict[str, Any]) -> str:
    harvest_steps = [step for step in options["steps"] if step["kind"] == "harvest"]
    if not harvest_steps:
        return ""
    if options.get("steady_vulnerability"):
        return "assumed to be none: you stated that vulnerability is steady"
    # Separate areas that chose different defaults have no one formula, but each of theirs drifts.
    formulas = [step.get("vulnerability") or options.get("vulnerability") for step in harvest_steps]
    drifts = all(parse(formula).drifts for formula in formulas if formula)
    return "allowed for" if drifts else "assumed to be none"


def as_read(frame: pd.DataFrame) -> pd.DataFrame:
    """A table for people to check: a harvest with its classes across, and no column that is wholly empty."""
    frame = frame.loc[:, (frame.notna() & frame.ne("")).any()]
    if not {"kind", "count", "year"} <= set(frame):
        return frame
    keys = [name for name in ("year", "area", "sex") if name in frame]
    label = frame["kind"].where(frame["kind"] != "aged", frame.get("age", ""))
    wide = frame.groupby([*keys, label.rename("class")])["count"].sum().unstack()[list(label.unique())]
    if "effort" in frame:
        wide = wide.drop(columns="effort", errors="ignore")
        wide["effort"] = frame.groupby(keys)["effort"].first()
    return wide.rename_axis(columns=None).reset_index()
