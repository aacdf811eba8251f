"""One replicate: a population, a sample of it, and each estimator's errors."""

import time
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from abundia.config.files import LoadedAnalysis, open_analysis
from abundia.diagnostics.base import BaseFit, yearly_abundance
from abundia.diagnostics.diagnose import quick_checks
from abundia.errors import FitError, InputError
from abundia.inference.assessment import examine
from abundia.inference.optimum import Optimum
from abundia.model.build import assemble
from abundia.model.inputs import read_inputs
from abundia.model.model import Model
from abundia.model.objective import Objective
from abundia.numerics.optimize.solve import one_thread
from abundia.results.verdict import Check, overall
from abundia.simulation.observation_model import SimulatedData, observe
from abundia.simulation.operating_model import realise
from abundia.simulation.scenarios import StudyPlan, StudyScenario
from abundia.simulation.schema import EstimatorSpec, World

_MAX_TEMPLATE_SAMPLES = 20


class Task(NamedTuple):
    scenario: int
    replicate: int
    estimators: tuple[str, ...]


class ReplicateResult(NamedTuple):
    """One estimator on one replicate. Plain values, so that a journal can hold them exactly."""

    seconds: float
    failure: str = ""
    errors: tuple[float, ...] = ()
    """For each year, estimate / truth - 1."""
    covered: tuple[bool, ...] = ()
    width: float | None = None
    """The mean of (upper - lower) / truth."""
    aic: float | None = None
    verdict: str = ""
    flags: tuple[str, ...] = ()
    """The checks that were not ok."""
    last_cv: float | None = None


def draw(world: World, seed: int, replicate: int) -> tuple[np.ndarray, SimulatedData]:
    """The true totals and the data. Scenarios use common random numbers, for precise contrasts."""
    population_rng, sampling_rng = np.random.default_rng([seed, replicate]).spawn(2)
    population = realise(world.population, population_rng)
    return population.numbers.sum(axis=1), observe(population, world.sampling, sampling_rng)


@dataclass
class Replicator:
    """Keeps each estimator's model and graph for the current scenario."""

    plan: StudyPlan
    _scenario: int = -1
    _built: dict[str, tuple[Model, Objective]] = field(default_factory=dict)

    def __reduce__(self) -> tuple[Any, ...]:
        return Replicator, (self.plan,)

    def __call__(self, task: Task) -> list[ReplicateResult]:
        scenario = self.plan.scenarios[task.scenario]
        if task.scenario != self._scenario:
            self._scenario, self._built = task.scenario, {}
        truth, sample = self._draw(scenario, task.replicate)
        with one_thread():
            return [self._fit(scenario, name, truth, sample, task.replicate) for name in task.estimators]

    def model(self, scenario: StudyScenario, name: str) -> Model:
        """The model into which each replicate's data go, built from the scenario's first usable sample."""
        errors = []
        for replicate in range(_MAX_TEMPLATE_SAMPLES):
            loaded = self._analysis(scenario, name, self._draw(scenario, replicate)[1])
            try:
                return assemble(loaded, read_inputs(loaded))
            except InputError as error:
                errors.append(str(error).replace("the DataFrame", f"{loaded.origin}, simulated data"))
        raise InputError(errors[0])

    def _draw(self, scenario: StudyScenario, replicate: int) -> tuple[np.ndarray, SimulatedData]:
        try:
            return draw(scenario.world, self.plan.file.seed, replicate)
        except InputError as error:
            raise InputError(f'{self.plan.origin}, scenario "{scenario.name}": {error}') from None

    def _analysis(self, scenario: StudyScenario, name: str, sample: SimulatedData) -> LoadedAnalysis:
        estimator, data_only = scenario.estimators[name], open_analysis({"data": sample.tables()})
        sections = {key: getattr(estimator, key) for key in ("model", "priors", "bounds", "fit")}
        return LoadedAnalysis(
            data_only.changed(**sections).analysis, data_only.base, f'{self.plan.origin}, estimator "{name}"'
        )

    def _fit(
        self, scenario: StudyScenario, name: str, truth: np.ndarray, sample: SimulatedData, replicate: int
    ) -> ReplicateResult:
        estimator = scenario.estimators[name]
        if hazard := estimator.assume_vulnerability:
            effort = np.ones(len(truth)) if sample.effort is None else sample.effort
            estimate = sample.harvest / -np.expm1(-hazard * effort / effort.mean())
            return ReplicateResult(0.0, errors=tuple((estimate / truth - 1).tolist()))
        if name not in self._built:
            model = self.model(scenario, name)
            self._built[name] = model, Objective.of(model)
        model, objective = self._built[name]
        seed, started = self.plan.file.seed + replicate, time.thread_time()
        try:
            if not sample.harvest.any():
                raise FitError("No animal was harvested.")
            analysis = partial(self._analysis, scenario, name, sample)
            optimum = Optimum.of(sample.into(model), seed=seed, objective=objective)
            base_fit = BaseFit(optimum, lambda: read_inputs(analysis()))
            return _score(base_fit, estimator, truth, time.thread_time() - started, seed)
        except FitError as error:
            return ReplicateResult(time.thread_time() - started, str(error))


def _score(
    base_fit: BaseFit, estimator: EstimatorSpec, truth: np.ndarray, seconds: float, seed: int
) -> ReplicateResult:
    optimum = base_fit.optimum
    checks: list[Check] = []
    if estimator.checks == "none" and estimator.fit.intervals == "normal":
        abundance: Any = yearly_abundance(optimum)
    else:
        assessment = examine(optimum)
        checks += assessment.checks
        abundance = assessment.tables["abundance"]
    estimate, se, lower, upper = (
        np.asarray(abundance[name]) for name in ("estimate", "se", "lower", "upper")
    )
    if not np.isfinite(estimate).all():
        raise FitError("The fit gave no finite estimate.")
    if estimator.checks == "diagnose":
        checks += quick_checks(base_fit, seed)
    has_verdict = estimator.checks != "none"
    flags = sorted({check.id for check in checks if check.level != "ok" and has_verdict})
    # A CV that cannot be computed counts as huge, as a width does, so that it cannot lower the mean.
    with np.errstate(all="ignore"):
        last_cv = float(np.nan_to_num(se[-1] / estimate[-1], nan=1e30, posinf=1e30))
    return ReplicateResult(
        seconds,
        errors=tuple((estimate / truth - 1).tolist()),
        covered=tuple(((lower <= truth) & (truth <= upper)).tolist()),
        width=float(np.nan_to_num((upper - lower) / truth, nan=1e30, posinf=1e30).mean()),
        aic=None if optimum.loglik is None else 2 * optimum.n_parameters - 2 * float(optimum.loglik),
        verdict=overall(checks) if has_verdict else "",
        flags=tuple(flags),
        last_cv=last_cv,
    )
