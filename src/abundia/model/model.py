"""A population joined with its observations, priors and penalties."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from abundia.config.files import LoadedAnalysis
from abundia.config.schema import Analysis, Bounds
from abundia.estimators.base import Estimator, HarvestData
from abundia.estimators.registry import ESTIMATORS
from abundia.model.bounds import bound_values
from abundia.model.dimensions import BY_AGE
from abundia.model.penalties import Roughness, steady_state_misfit
from abundia.model.unseen_recruits import UnseenRecruits
from abundia.numerics.backend import Array, Value, constant, exp, expm1, log, product, take
from abundia.observation.base import Observation
from abundia.observation.harvest import Harvest
from abundia.observation.rough_numbers import taken_by_year
from abundia.process.exploitation import Exploitation
from abundia.process.parameters.rates import Rate
from abundia.process.parameters.vector import Group, Parameters
from abundia.process.population import Population
from abundia.process.states import StateGrid
from abundia.process.steps.offtake import floor_penalty
from abundia.process.stochasticity import DETERMINISTIC, Demography
from abundia.process.trajectory import Trajectory

# The SD of the prior on each cohort's log size: wide, but enough to hold a cohort that was never seen.
COHORT_SD = 3.0
# Where only totals are counted, so wide a prior would put nearly all of the first year in one class.
UNAGED_COHORT_SD = 1.0

Inputs = dict[Any, dict[str, Value]]
"""The numbers that a model's graph takes as data, in named sets."""


def rates_of(population: Population, observations: Sequence[Observation]) -> dict[str, Rate]:
    """Every rate that has a formula, by name: the population's, then the data sets' own."""
    rates = [*population.vulnerability.values(), population.survival, population.reporting]
    rates += population.vital_rates.values()
    rates += [value for table in observations for value in vars(table).values()]
    return {rate.name: rate for rate in rates if isinstance(rate, Rate)}


@dataclass(frozen=True, eq=False)
class Model:
    """A copy with other `bounds`, `shifts`, `weights` or `observations` of the same shape keeps the graph."""

    loaded: LoadedAnalysis
    """With its defaults filled in."""
    parameters: Parameters
    population: Population
    observations: tuple[Observation, ...]
    smoothing: tuple[Roughness, ...]
    scale: Group | None
    """Without a harvest table: the factor by which cohorts differ from `guess`."""
    unseen_recruits: UnseenRecruits | None
    guess: Array
    notes: tuple[str, ...]
    bounds: Bounds
    weights: Array
    """Of each smoothing penalty."""
    shifts: Array
    """How far each prior is moved, on its working scale."""

    @property
    def analysis(self) -> Analysis:
        return self.loaded.analysis

    @property
    def grid(self) -> StateGrid:
        return self.population.grid

    @property
    def harvests(self) -> list[Harvest]:
        return [table for table in self.observations if isinstance(table, Harvest)]

    @property
    def estimator(self) -> Estimator:
        return ESTIMATORS[self.analysis.model.estimator]

    @property
    def counts_animals(self) -> bool:
        """Whether any of the fitted data could say how many animals there are."""
        return any(table.absolute and (table.fitted or not table.weights) for table in self.observations)

    @property
    def measures_level(self) -> bool:
        """Whether any of them speak to the harvest rate or to the number itself."""
        return any(table.sets_level and table.fitted for table in self.observations)

    def observing(self, observations: Sequence[Observation]) -> "Model":
        return replace(self, observations=tuple(observations))

    @cached_property
    def inputs(self) -> Inputs:
        inputs: Inputs = {"bounds": bound_values(self.bounds)}
        inputs["model"] = {"shifts": self.shifts, "weights": self.weights}
        if self.parameters.defaults and (taken := taken_by_year(self.harvests, self.grid)) is not None:
            inputs["model"]["usual"] = taken.mean(axis=0) + 0.5
        for i, table in enumerate(self.observations):
            inputs["data", i], inputs["weights", i] = dict(table.data), dict(table.weights)
        return inputs

    @cached_property
    def columns(self) -> Inputs:
        """`inputs` in the shape that goes with arrays of unknowns by draws."""
        return {
            key: {name: values[:, None] for name, values in group.items()}
            for key, group in self.inputs.items()
        }

    def exploitation(self, inputs: Inputs) -> Exploitation:
        exploitation = Exploitation()
        for i, table in enumerate(self.observations):
            exploitation = table.press(exploitation, inputs["data", i])
        return exploitation

    def harvest_data(self, inputs: Inputs) -> HarvestData:
        tables = self.harvests
        return HarvestData(tables, [inputs["data", self.observations.index(table)] for table in tables])

    def trajectory(
        self, theta: Value, inputs: Inputs | None = None, demography: Demography = DETERMINISTIC
    ) -> Trajectory:
        """The population that the data are compared with. `theta` is symbols, or unknowns by draws."""
        inputs = inputs or self.columns
        exploitation, harvest = self.exploitation(inputs), self.harvest_data(inputs)
        return self.estimator.trajectory(self.population, theta, exploitation, harvest, demography)

    def reported(self, trajectory: Trajectory, inputs: Inputs | None = None) -> Trajectory:
        """The population that results describe."""
        inputs = inputs or self.columns
        exploitation, harvest = self.exploitation(inputs), self.harvest_data(inputs)
        return self.estimator.reported(trajectory, self.population, exploitation, harvest)

    def log_priors(self, trajectory: Trajectory, inputs: Inputs) -> list[Value]:
        """Columns that add up to everything in the objective that is not the likelihood."""
        theta, settings = trajectory.theta, inputs["model"]
        terms = [
            use.log_density(theta, settings["shifts"][i]) for i, use in enumerate(self.parameters.priors)
        ]
        terms += [-penalty.terms(theta) * settings["weights"][i] for i, penalty in enumerate(self.smoothing)]
        terms += [-floor_penalty(trajectory.kept[step]) for step in trajectory.cycle.named("removal")]
        for i, table in enumerate(self.observations):
            # A class may be counted above its number if some of the count is of other ages, misread.
            if isinstance(table, Harvest) and self.analysis.has_latest_defaults and not table.ageing_error:
                penalty = table.shortfall_penalty(trajectory, inputs["data", i])
                terms.append(
                    -penalty * take(inputs["weights", i]["count"], np.flatnonzero(table.tallies.exact))
                )
        if weight := self.analysis.model.steady_state:
            terms.append(-weight * steady_state_misfit(trajectory))
        if self.parameters.defaults:
            deviations = take(theta, self.population.cohorts) - self._cohort_centres(theta, settings)
            terms.append(-(deviations**2) / (2 * self._cohort_sd**2))
        if self.unseen_recruits:
            terms.append(self.unseen_recruits.log_density(theta))
        return terms

    @property
    def describes_life_cycle(self) -> bool:
        return self.analysis.model.describes_life_cycle(self.analysis.data)

    @property
    def _cohort_sd(self) -> float:
        counts_ages = any(table.key in BY_AGE for table in self.observations)
        only_first_year = self.population.recruits.free is None
        return (
            UNAGED_COHORT_SD
            if self.describes_life_cycle and only_first_year and not counts_ages
            else COHORT_SD
        )

    def _cohort_centres(self, theta: Value, settings: dict[str, Value]) -> Value:
        """They move with the harvest rate, since fixed centres would add up to a prior on the level."""
        population = self.population
        if self.scale:
            numbers = constant(self.guess.mean(axis=0), theta) * exp(self.scale.linked(theta))
        else:
            hazard = sum(population.vulnerability[table.step].usual(theta) for table in self.harvests)
            numbers = settings["usual"] / -expm1(-hazard)
            if population.reporting:
                numbers = numbers / population.reporting.usual(theta)
        recruits, size = population.recruits, self.grid.size
        by_cell_then_stream = log(product(np.vstack([np.eye(size), recruits.entry.T.toarray()]), numbers))
        n_free = 0 if recruits.free is None else recruits.free.size
        return take(
            by_cell_then_stream,
            np.concatenate(
                [np.flatnonzero(self.grid.at_census), size + np.arange(n_free) % recruits.streams]
            ),
        )
