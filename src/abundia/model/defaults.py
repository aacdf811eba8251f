"""Fill in the defaults that depend on the data or the estimator, and refuse what makes no sense."""

from collections.abc import Sequence
from typing import Any

from abundia.config.files import LoadedAnalysis
from abundia.config.formula import parse
from abundia.config.schema import Analysis, Recruitment, StepSpec
from abundia.estimators.base import Estimator
from abundia.estimators.registry import ESTIMATORS
from abundia.model.default_formulas import DefaultFormulas
from abundia.model.dimensions import BY_AGE
from abundia.observation.base import Input
from abundia.process.states import NATURAL_MORTALITY, StateGrid

_HUNTING = {"harvest", "telemetry", "harvest_survey"}


def with_defaults(
    loaded: LoadedAnalysis, inputs: Sequence[Input], grid: StateGrid, notes: list[str]
) -> LoadedAnalysis:
    analysis = loaded.analysis
    options, keys = analysis.model, _kinds(inputs)
    estimator = ESTIMATORS[options.estimator]
    integrated = not estimator.by_cohort
    method = analysis.fit.method or ("laplace" if integrated else "ml")
    loaded = loaded.changed(fit=analysis.fit.model_copy(update={"method": method}))
    formulas = DefaultFormulas(loaded.analysis, inputs, grid)
    if not options.steps:
        _require_kill(loaded, inputs)
    steps = options.steps or _steps(keys, hunted=bool(options.vulnerability))
    if not options.steps and NATURAL_MORTALITY in keys and any(data.table.ices_content for data in inputs):
        steps = _in_mid_year(steps, notes)
    kinds = {step.kind for step in steps}
    filled: dict[str, Any] = {
        "steps": steps,
        "survival": formulas.survival if integrated else "~ 1",
        "counts": formulas.counts if integrated else None,
        "catch_effort": estimator.catch_effort,
    }
    if "harvest" in kinds:
        filled["vulnerability"] = formulas.vulnerability if integrated else "~ 1"
    stated = any(key.casefold().startswith("reporting") for key in analysis.priors)
    if "reporting" in keys or stated or {"harvest", "harvest_survey"} <= keys:
        is_whole = "reporting" in analysis.priors and analysis.priors["reporting"].fixed == 1
        filled["reporting"] = (
            "~ 1" if is_whole and loaded.analysis.has_latest_defaults else "~ 1 + (1 | year)"
        )
    elif options.reporting:
        notes.append(
            "The reporting formula was not used: with no data or prior on it, every kill is reported."
        )
        options = options.model_copy(update={"reporting": None})
    elif "harvest" in keys and not shows_unrecorded_kill(loaded.analysis, inputs):
        notes.append("Every kill was taken to be reported; add reporting data or a prior to change this.")
    options = options.model_copy(
        update={key: value for key, value in filled.items() if not getattr(options, key)}
    )
    recruitment = _recruitment(loaded, keys, formulas)
    if recruitment.model != "free" and not recruitment.formula:
        recruitment = recruitment.model_copy(update={"formula": formulas.recruitment(recruitment.model)})
    loaded = loaded.changed(model=options.model_copy(update={"recruitment": recruitment}))
    if recruitment.model == "mean" and not options.recruitment.is_stated:
        loaded = _with_future_parents(loaded, grid)
    notes += formulas.notes(loaded.analysis.model) if integrated else []
    _check_steps(loaded, steps)
    _check_estimator(loaded, estimator, keys)
    _check_steady(loaded)
    return loaded


def _kinds(inputs: Sequence[Input]) -> set[str]:
    """Collars count as telemetry only if they record a harvest. Otherwise they measure survival."""
    return {
        "survival" if dataset.key == "telemetry" and "harvested" not in dataset.table.frame else dataset.key
        for dataset in inputs
    }


def shows_unrecorded_kill(analysis: Analysis, inputs: Sequence[Input]) -> bool:
    """Whether one table measures the harvest rate and another the number, whose product is the whole kill."""
    keys = _kinds([dataset for dataset in inputs if dataset.source.weight])
    has_both = {"harvest", "telemetry"} <= keys and bool(keys & {"abundance", "marks"})
    return has_both and analysis.has_latest_defaults


def _recruitment(loaded: LoadedAnalysis, keys: set[str], formulas: DefaultFormulas) -> Recruitment:
    """Free recruits need a table of ages, so a counted population gets a fecundity by default."""
    options, grid = loaded.analysis.model, formulas.grid
    recruitment = options.recruitment
    needs_mothers = "census" if grid.pre_breeding else "breeding_share" if options.breeding_share else None
    unaged = options.describes_life_cycle(keys) and not keys & set(BY_AGE)
    if not recruitment.is_stated:
        model = "per-capita" if needs_mothers or unaged else formulas.recruitment_model
        return recruitment.model_copy(update={"model": model})
    if (
        needs_mothers
        and recruitment.model in ("free", "mean")
        and not ESTIMATORS[options.estimator].by_cohort
    ):
        raise loaded.error(
            f'"{needs_mothers}" in [model] needs young that are born to mothers, which "{recruitment.model}" '
            'recruits are not. Use recruitment = "per-capita".'
        )
    return recruitment


def _with_future_parents(loaded: LoadedAnalysis, grid: StateGrid) -> LoadedAnalysis:
    """In a projection, recruits that took no heed of their parents would make any harvest look safe."""
    projection = loaded.analysis.projection
    if projection.recruitment or list(grid.classes) == ["male"]:
        return loaded
    return loaded.changed(projection=projection.model_copy(update={"recruitment": "per-capita"}))


def records_kill(keys: set[str]) -> bool:
    """Whether data of these kinds say how many animals, or what share of them, were killed."""
    return bool(keys & {*_HUNTING, "recoveries"})


def _require_kill(loaded: LoadedAnalysis, inputs: Sequence[Input]) -> None:
    """A sample of ages alone would leave the size of the kill to the default prior."""
    samples = [
        dataset
        for dataset in inputs
        if dataset.key == "harvest"
        and dataset.source.sample
        and not (dataset.table.frame["kind"] == "total").any()
    ]
    keys = _kinds([dataset for dataset in inputs if not any(dataset is sample for sample in samples)])
    stated = any(key.casefold().startswith("vulnerability") for key in loaded.analysis.priors)
    if samples and not records_kill(keys) and not stated:
        raise loaded.error(
            f"{samples[0].table.name} is only a sample, and no table says how many animals were killed. "
            "If it is a sample of the harvest, add the totals as a second harvest table, or add collars. If "
            f'it is of living animals, give it in [data] as age_sample = "{samples[0].table.filename}".'
        )


def _steps(keys: set[str], *, hunted: bool) -> list[StepSpec]:
    steps = [StepSpec(name="harvest", kind="harvest")] if hunted or keys & _HUNTING else []
    steps += [StepSpec(name="removals", kind="removal")] if "removals" in keys and "catch" not in keys else []
    steps += [StepSpec(name="survival", kind="survival")]
    return steps + ([StepSpec(name="catch", kind="removal")] if "catch" in keys else [])


def _in_mid_year(steps: Sequence[StepSpec], notes: list[str]) -> list[StepSpec]:
    """A fishery runs all year, which is very nearly the same as taking its catch halfway (Pope's method)."""
    notes.append("The catch was taken in the middle of the year; set steps in [model] to change this.")
    first, second = (
        StepSpec(name=name, kind="survival", weeks=26) for name in ("early survival", "survival")
    )
    return [first, *(step for step in steps if step.kind != "survival"), second]


def _check_steady(loaded: LoadedAnalysis) -> None:
    options = loaded.analysis.model
    if not options.steady_vulnerability:
        return
    hunts = [step for step in options.steps or [] if step.kind == "harvest"]
    if not hunts:
        raise loaded.error("steady_vulnerability needs a harvest, and this model has none. Remove it.")
    for formula in (step.vulnerability or options.vulnerability or "" for step in hunts):
        if parse(formula).drifts:
            raise loaded.error(
                f'steady_vulnerability = true contradicts the formula "{formula}", which changes over the '
                "years. Remove the setting, or that term."
            )


def _check_steps(loaded: LoadedAnalysis, steps: Sequence[StepSpec]) -> None:
    names, survivals = [step.name for step in steps], [step for step in steps if step.kind == "survival"]
    if len(set(names)) < len(names):
        raise loaded.error("two steps in [model] have the same name. Rename one.")
    if not survivals:
        raise loaded.error('the steps in [model] need one with kind = "survival". Add it.')
    if len(survivals) > 1 and not all(step.weeks for step in survivals):
        raise loaded.error("with several survival steps in [model], each needs its weeks. Add them.")
    if sum(step.weeks or 0 for step in survivals) > 53:
        raise loaded.error("the survival steps in [model] add up to more than a year. Correct their weeks.")
    if loaded.analysis.model.reporting and not any(step.kind == "harvest" for step in steps):
        raise loaded.error(
            "reporting needs a harvest. Add a harvest table, or remove the reporting data and prior."
        )


def _check_estimator(loaded: LoadedAnalysis, estimator: Estimator, keys: set[str]) -> None:
    for reason, applies in estimator.refusals(loaded, keys).items():
        if applies:
            raise loaded.error(
                f'the {estimator.name} estimator {reason}. Change that, or use estimator = "integrated".'
            )
