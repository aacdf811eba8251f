"""Put a model together from an analysis and its tables."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from abundia.config.files import LoadedAnalysis
from abundia.errors import listing
from abundia.estimators.registry import ESTIMATORS
from abundia.model.covariates import with_covariates
from abundia.model.defaults import shows_unrecorded_kill, with_defaults
from abundia.model.dimensions import lay_out
from abundia.model.formula_notes import formula_notes
from abundia.model.inputs import COVARIATES
from abundia.model.life_cycle import LifeCycleBuilder
from abundia.model.misread_ages import with_ageing_error
from abundia.model.model import Model, rates_of
from abundia.model.natural_mortality import survival_from_mortality
from abundia.model.penalties import roughness
from abundia.model.recruitment import breeding_cells, declare_recruitment
from abundia.model.schedules import with_schedules
from abundia.model.seasons import with_closed_seasons
from abundia.model.unseen_recruits import unseen_recruits
from abundia.numerics.backend import Array, Indices, group_sums
from abundia.numerics.links import LOG, LOGIT, LOGLOG
from abundia.observation.base import Input, Observation
from abundia.observation.harvest import Harvest
from abundia.observation.indexing import ModelContext
from abundia.observation.registry import KINDS
from abundia.observation.rough_numbers import ROUGH_HARVEST_RATE, rough_numbers
from abundia.process.cycle import Cycle
from abundia.process.exploitation import Exploitation
from abundia.process.parameters.design import Places
from abundia.process.parameters.priors import normal_on
from abundia.process.parameters.random_effects import EffectPriors
from abundia.process.parameters.rates import Rate, declare_rate
from abundia.process.parameters.vector import Parameters, Unknown
from abundia.process.population import Population
from abundia.process.states import NATURAL_MORTALITY, StateGrid
from abundia.process.stochasticity import LatentNormal

# Below this many animals in an area, chance in births and deaths is fitted by default.
_FEW_ANIMALS = 500
# Where no table measures reporting, its median is 97%, and it is below 72% once in twenty times.
_NEARLY_ALL_RECORDED = normal_on(LOGIT, 3.5, 1.55)
# Data are slow to show a lasting change in survival, so its SD may not shrink to nothing: 0.03 to 0.09.
_SURVIVAL_EFFECTS = EffectPriors(smooth_sd=normal_on(LOG, -3.0, 0.3))


def assemble(loaded: LoadedAnalysis, inputs: Sequence[Input], *, spare_priors: bool = False) -> Model:
    """With `spare_priors`, a prior for a parameter that this model lacks is no error."""
    notes: list[str] = []
    grid = lay_out(loaded, inputs, notes)
    loaded = with_defaults(loaded, inputs, grid, notes)
    analysis, options = loaded.analysis, loaded.analysis.model
    parameters = Parameters(analysis.priors, defaults=analysis.fit.method != "ml", origin=loaded.origin)
    estimator, steps = ESTIMATORS[options.estimator], tuple(options.steps or ())
    breeding = breeding_cells(loaded, grid, LifeCycleBuilder(loaded, grid, parameters))
    context = ModelContext(
        Cycle(grid, steps, ()),
        parameters,
        breeding,
        overdispersed=options.counts == "negative-binomial",
        origin=loaded.origin,
        notes=notes,
        extra_survey_error=analysis.has_latest_defaults,
    )
    grid = with_covariates([dataset for dataset in inputs if dataset.key == COVARIATES], context)
    grid = with_schedules(loaded, inputs, replace(context, cycle=Cycle(grid, steps, ())))

    vulnerability, survival = _rates(loaded, grid, parameters, notes)
    reporting = _reporting(loaded, inputs, grid, parameters, notes)
    builder = LifeCycleBuilder(loaded, grid, parameters)
    growth = builder.growth()
    cycle = Cycle(grid, steps, (*builder.movement(), growth), relative_hazards=builder.relative_hazards())
    context = replace(context, cycle=cycle)
    observations: list[Observation] = []
    for key, kind in KINDS.items():
        if of_kind := [dataset for dataset in inputs if dataset.key == key]:
            observations += kind.bind_all(of_kind, context)
    observations = with_ageing_error(observations, grid, loaded)
    if not any(table.fitted for table in observations):
        raise loaded.error(
            "no table in [data] has any weight, so there is nothing to fit. Give one a weight."
        )
    observations = [
        estimator.likelihood(table, loaded, notes) if isinstance(table, Harvest) else table
        for table in observations
    ]

    guess = rough_numbers(observations, grid, ROUGH_HARVEST_RATE)
    estimated_cells = np.flatnonzero(grid.at_census & estimator.estimates_cohorts)
    names = [f"abundance[{grid.describe(cell, grid.years[0])}]" for cell in estimated_cells.tolist()]
    first_year = parameters.add([Unknown(name, "nuisance", shared=False) for name in names])
    with_births = None if grid.pre_breeding else growth
    cycle = cycle.with_recruitment(
        declare_recruitment(loaded, context, builder, with_births, observations, guess)
    )
    cycle = replace(cycle, closing=(*cycle.closing, *builder.immigration(guess)))
    usual_numbers = np.array([float(f"{number:.2g}") for number in _by_area(grid, guess)])
    population = Population(
        cycle, vulnerability, survival, reporting, first_year, reference_numbers=usual_numbers
    )
    population, observations = with_closed_seasons(population, observations, loaded, notes)
    scale = None
    if parameters.defaults and not any(isinstance(table, Harvest) for table in observations):
        scale = parameters.declare("abundance_scale", LOG, normal_on(LOG, 0.0, 3.0), "top")
    for table in observations:
        for parameter, value in table.starts(guess):
            parameters.start(parameter, value)
    if not spare_priors:
        parameters.refuse_unused()

    if _has_latent_noise(loaded, observations, usual_numbers, notes):
        population = replace(population, noise=_declare_noise(population, parameters))

    unseen = (
        unseen_recruits(population, observations, len(parameters.unknowns)) if parameters.defaults else None
    )
    if unseen:
        notes.append(
            f"No table has counted the recruits of {listing(unseen.years)} yet, so they were taken to be "
            "about as many as those of the years just before."
        )

    by_name = rates_of(population, observations)
    estimator.check_rates(by_name.values(), loaded)
    notes += formula_notes(by_name.values(), loaded, usual_numbers)
    smoothing = tuple(roughness(spec, by_name, population, parameters, loaded) for spec in analysis.smoothing)
    return Model(
        loaded=loaded,
        parameters=parameters,
        population=population,
        observations=tuple(observations),
        smoothing=smoothing,
        scale=scale,
        unseen_recruits=unseen,
        guess=guess,
        notes=(
            *(f"{dataset.table.name}: {note}" for dataset in inputs for note in dataset.table.notes),
            *notes,
        ),
        bounds=analysis.bounds,
        weights=np.array([1.0 if spec.weight is None else spec.weight for spec in analysis.smoothing]),
        shifts=np.zeros(len(parameters.priors)),
    )


def _by_area(grid: StateGrid, guess: Array) -> Array:
    """The mean rough number at the census."""
    return group_sums(grid.area_index) @ (guess.mean(axis=0) * grid.at_census)


def _has_latent_noise(
    loaded: LoadedAnalysis, observations: Sequence[Observation], usual_numbers: Array, notes: list[str]
) -> bool:
    """Harvest counts already allow for chance in births and deaths, and large populations have little."""
    options = loaded.analysis.model
    if options.demographic_stochasticity not in (None, "auto"):
        return bool(options.demographic_stochasticity)
    keys = {table.key for table in observations}
    counted = options.describes_life_cycle(keys)
    has_level = any(table.level() for table in observations)
    if not (counted and has_level) or keys & {"harvest", "catch"} or usual_numbers.min() >= _FEW_ANIMALS:
        return False
    notes.append(
        f"With fewer than {_FEW_ANIMALS} animals, chance in births and deaths is part of the fit; set "
        "demographic_stochasticity = false to leave it out."
    )
    return True


def _declare_noise(population: Population, parameters: Parameters) -> Indices:
    counter = LatentNormal()
    with np.errstate(all="ignore"):
        population.run(parameters.column("start")[:, None], Exploitation(), counter)
    unknowns = [Unknown("births and deaths by chance", "random", shared=False) for _ in range(counter.n_used)]
    return parameters.add(unknowns)


def _rates(
    loaded: LoadedAnalysis, grid: StateGrid, parameters: Parameters, notes: list[str]
) -> tuple[dict[str, Rate], Rate]:
    options, steps = loaded.analysis.model, loaded.analysis.model.steps or []
    common = Places.everywhere(grid), parameters
    hunts = [step for step in steps if step.kind == "harvest"]
    vulnerability = {
        step.name: declare_rate(
            "vulnerability" if len(hunts) == 1 else f"{step.name}_vulnerability",
            step.vulnerability or options.vulnerability or "",
            *common,
            link=LOG,
            default=normal_on(LOG, -1.5, 1.2),
            role="top",
            origin=loaded.origin,
            alias="vulnerability",
        )
        for step in hunts
    }
    # The two priors put nearly the same range on survival itself.
    prior = normal_on(LOGLOG, 1.0, 1.0) if any(step.weeks for step in steps) else normal_on(LOGIT, 0.8, 1.2)
    if NATURAL_MORTALITY in grid.schedules:
        survival = survival_from_mortality(loaded, grid, parameters, notes)
    else:
        survival = declare_rate(
            "survival",
            options.survival or "",
            *common,
            link=prior.working,
            default=prior,
            role="nuisance",
            origin=loaded.origin,
            effect_priors=_SURVIVAL_EFFECTS,
        )
    return vulnerability, survival


def _reporting(
    loaded: LoadedAnalysis, inputs: Sequence[Input], grid: StateGrid, parameters: Parameters, notes: list[str]
) -> Rate | None:
    declare = partial(
        declare_rate, "reporting", link=LOGIT, origin=loaded.origin, effect_priors=EffectPriors(sd_scale=2.0)
    )
    common = Places.everywhere(grid), parameters
    if formula := loaded.analysis.model.reporting:
        return declare(formula, *common, default=normal_on(LOGIT, 1.0, 2.0), role="nuisance")
    if not shows_unrecorded_kill(loaded.analysis, inputs):
        return None
    notes.append(
        "The collars and the survey together show how many were killed, so the share of the kill that was "
        "recorded is estimated. If all of it was, fix the reporting rate at 1 in [priors]."
    )
    # Its posterior is far from normal, so it is maximised over and not integrated out.
    return declare("~ 1", *common, default=_NEARLY_ALL_RECORDED, role="top")
