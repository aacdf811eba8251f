"""Turn answers such as "it differs by age" into formulas, keeping the terms that were not asked about."""

import re
from pathlib import Path

from abundia.config.files import LoadedAnalysis, validate
from abundia.errors import InputError
from abundia.inference.describe import describe_analysis
from abundia.web.draft import ANALYSIS, Draft, Settings

_TIME = {"year", "trend"}
_AGE = {"age", "tied_age", "youngest"}
_COVERED = {"sex", "area", "density", "rw", "drift", "smooth", "ar1", "abrupt", *_AGE, *_TIME}
ANSWERS = {
    "age": ("no", "youngest", "random", "own"),
    "year": ("no", "random", "trend"),
    "density": ("no", "yes"),
}
RATES = ("vulnerability", "survival", "recruitment")


def write_analysis_inputs(draft: Draft, folder: Path) -> Settings:
    """Write the tables into `folder`, and return the analysis with its answers as formulas."""
    settings = draft.write_tables(folder)
    if not (answers := settings.pop("answers", None)):
        return settings
    # The default formulas depend on the sexes and areas in the data. A prior may name what an answer adds.
    without_priors = {key: section for key, section in settings.items() if key not in ("priors", "smoothing")}
    model = dict(settings.get("model", {}))
    formulas = describe_analysis(load_settings(without_priors, folder)).model
    for rate, rate_answers in answers.items():
        if rate == "recruitment":
            model[rate] = _recruitment(model.get(rate, {}), formulas[rate], rate_answers)
            continue
        if rate not in formulas or any(step.get(rate) for step in model.get("steps", [])):
            raise InputError(f"[answers.{rate}]: this model has no single {rate}. Leave these unanswered.")
        model[rate] = _answered(rate, formulas[rate], rate_answers)
    return settings | {"model": model}


def _recruitment(stated: Settings | str, described: str, answers: Settings) -> Settings:
    kind, _, formula = described.partition(" ")
    if kind == "free" or (kind != "per-capita" and answers.get("age") not in (None, "no")):
        raise InputError(
            '[answers.recruitment]: first choose "The number of breeders" for "What sets the number of '
            'young?". Or leave these unanswered.'
        )
    others = stated if isinstance(stated, dict) else {}
    return others | {"model": kind, "formula": _answered("recruitment", formula, answers)}


def _answered(rate: str, formula: str, answers: Settings) -> str:
    try:
        return apply_answers(formula, **answers)
    except ValueError as error:
        raise InputError(f"[answers.{rate}]: {error}") from None


def load_settings(settings: Settings, folder: Path) -> LoadedAnalysis:
    return LoadedAnalysis(validate(settings, ANALYSIS), folder, ANALYSIS)


def apply_answers(
    formula: str, age: str | None = None, year: str | None = None, density: str | None = None
) -> str:
    """Each answer is one of those in `ANSWERS`."""
    terms = [term.strip() for term in re.split(r"\+(?![^(]*\))", formula.replace("~", ""))]
    variables = {term: set(re.findall(r"[^\W\d]\w*", term)) for term in terms if term not in ("0", "1")}
    # In (1 | age:year) each age has good years and bad, but none differs for good.
    yearly = {term for term, used in variables.items() if used & _TIME and re.search(r"\(1\s*\|", term)}
    uncovered = any(
        used - _COVERED or ("age" in used and used & _TIME and term not in yearly)
        for term, used in variables.items()
    )
    if uncovered and (age or year):
        raise ValueError(
            "this rate has terms that these questions do not cover. Leave them unanswered, or edit it "
            "under Formulas on the Fit tab."
        )
    kept = list(variables)
    if age:
        # A term such as age * sex also carries the effect of sex or area, which must stay when it is removed.
        fixed_age_terms = [term for term in kept if "age" in variables[term] and "(" not in term]
        crossed = [name for term in fixed_age_terms for name in sorted(variables[term] - {"age"})]
        staying = yearly if age != "no" else set()
        kept = [*(term for term in kept if not variables[term] & _AGE or term in staying), *crossed]
        by_sex = "sex" in kept
        if age == "random":
            kept.append("(1 | age:sex)" if by_sex else "(1 | age)")
        elif age == "youngest":
            kept.append("youngest")
        elif age == "own":
            kept.append("age * sex" if by_sex else "age")
    if year:
        time_terms = [term for term in kept if variables.get(term, set()) & _TIME]
        kept = [term for term in kept if term not in time_terms]
        if year == "trend":
            kept.append("trend")
        if year != "no":
            kept += [term for term in time_terms if "|" in term] or ["(1 | year)"]
    with_density = [term for term in kept if "density" in variables.get(term, {term})]
    if density == "no":
        kept = [term for term in kept if term not in with_density]
    elif density == "yes" and not with_density:
        kept.append("density")
    return f"~ {' + '.join(dict.fromkeys(['1', *kept]))}"
