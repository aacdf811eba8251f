"""A fitted model as a stock to project."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import pairwise

import numpy as np

from abundia.config.files import LoadedAnalysis
from abundia.config.schema import StepSpec
from abundia.errors import listing
from abundia.inference.optimum import Optimum
from abundia.numerics.backend import TINY, Array, group_sums
from abundia.numerics.links import LOGIT, Link
from abundia.observation.catch import Catch
from abundia.process.cycle import Cycle
from abundia.process.density import DensityEffect
from abundia.process.parameters.rates import Rate
from abundia.process.parameters.vector import Group
from abundia.process.population import Population
from abundia.process.states import StateGrid
from abundia.process.steps.mating import Mating
from abundia.process.trajectory import Trajectory
from abundia.process.year import RECRUITMENT, SURVIVAL
from abundia.projection.draw_corrections import (
    above_kill,
    recruitment_shift,
    skewed,
    with_fitted_trend,
    with_recruitment_shift,
)
from abundia.projection.future_rates import SD, check_future_choices, features_of, from_history, future_of
from abundia.projection.parameter_draws import Features, draw_features
from abundia.projection.stock import EXTREME, YEARS_OF_CHANGE, DensityDependence, History, Stock
from abundia.projection.terminal_year import scaled, terminal_year
from abundia.results.verdict import Check

# The step that scenarios get in a model that has neither a harvest nor a removal.
_ADDED = StepSpec(name="future harvest", kind="harvest")
_NEARNESS = 1e-4
_RECENT_YEARS = 10


@dataclass(frozen=True)
class Fitted:
    area: str
    optimum: Optimum
    posterior: Array | None
    loaded: LoadedAnalysis
    """With the projection's own options."""

    @property
    def population(self) -> Population:
        return self.optimum.model.population

    @property
    def year(self) -> int:
        return int(self.population.grid.years[-1])

    @cached_property
    def cycle(self) -> Cycle:
        """The fitted cycle, with a model of future recruitment and a step at which animals can be taken."""
        cycle, recruits = self.population.cycle, self.population.recruits
        rate = None if self._recruits_from_history else recruits.rate
        cycle = cycle.replacing(recruits, replace(recruits, model=self.recruitment_model, rate=rate))
        takes_animals = any(step.kind != "survival" for step in cycle.stated)
        return cycle if takes_animals else replace(cycle, stated=(_ADDED, *cycle.stated))

    @property
    def managed(self) -> list[str]:
        catches = [table.step for table in self.optimum.model.observations if isinstance(table, Catch)]
        return [*self.cycle.named("harvest"), *dict.fromkeys(catches)] or self.cycle.named("removal")

    @property
    def recruitment_model(self) -> str:
        """The model of future recruitment."""
        grid, recruits = self.population.grid, self.population.recruits
        model = recruits.model
        is_simple = not (
            recruits.crowding or recruits.mothers or recruits.breeding_shares or grid.pre_breeding
        )
        if is_simple and (chosen := self.loaded.analysis.projection.recruitment):
            return chosen
        if model != "free":
            return model
        return "mean" if list(grid.classes) == ["male"] else "per-capita"

    @property
    def _recruits_from_history(self) -> bool:
        """Whether future recruitment follows the fitted recruits, and not a fitted model of them."""
        return self.recruitment_model != self.population.recruits.model

    @property
    def _years_of_history(self) -> int:
        years = len(self.population.grid.years) - 1
        return years if self.population.recruits.model == "free" else min(years, _RECENT_YEARS)

    @property
    def notes(self) -> list[str]:
        notes = [f"Scenarios begin in {self.year + 1}."]
        if _ADDED not in self.cycle.stated:
            notes = [f"The harvest of {self.year} is the observed one. {notes[0]}"]
        if self._recruits_from_history:
            what = "recruits per breeder" if self.recruitment_model == "per-capita" else "number of recruits"
            notes.append(
                f"Recruitment was fitted year by year, so each draw's future takes the mean {what}, and the "
                f"yearly spread, from its own history of the last {self._years_of_history} years."
            )
        if any(effect.step_persistence for rate in self._rates for effect in rate.random):
            notes.append(
                f"A change in a rate that is under way goes on for {YEARS_OF_CHANGE} more years, and the "
                "rate then stays at that level."
            )
        if others := [step for step in self.cycle.named("removal") if step not in self.managed]:
            notes.append(
                f"{listing(others)} will take the same share of the animals as in {self.year}, unless a "
                "scenario names that step."
            )
        if any(effect.slopes for rate in self.population.vulnerability.values() for effect in rate.random):
            notes.append(
                "Vulnerability goes on drifting at random from its last value, so a given effort becomes a "
                "less certain harvest rate with each year."
            )
        if self.population.reporting:
            notes.append("Quotas and yields count every animal killed, whether it is reported or not.")
        return notes

    @property
    def checks(self) -> list[Check]:
        analysis = self.loaded.analysis
        if analysis.projection.recruitment not in (None, self.recruitment_model):
            raise self.loaded.error(
                '"recruitment" in [projection] cannot be followed, since the fit has a model of its own, '
                "with crowding or classes of mothers. Remove it."
            )
        return list(check_future_choices(self._rates, self.population.grid, self.loaded))

    @cached_property
    def history(self) -> History:
        model, years = self.optimum.model, self.optimum.trajectory.years
        by_area, recruits = group_sums(model.grid.area_index), self.population.recruits
        fewest_males = np.inf
        if Mating.applies_to(recruits):
            position = self.population.cycle.recruitment_position
            breeding = np.hstack([year.numbers[position] for year in years[:-1]])
            fewest_males = float(Mating(recruits, 0.0).males_per_female(breeding).min())
        return History(
            np.hstack([by_area @ year.numbers[0] for year in years]).T,
            fewest_males,
            {step: float(effort.max()) for step, effort in model.exploitation(model.columns).effort.items()},
        )

    def stock(self, count: int, rng: np.random.Generator | None) -> Stock:
        model, grid = self.optimum.model, self.population.grid
        features = self._drawn(count, rng)
        if self.area:
            # Separate fits share assumptions, so their errors are taken to go the same way.
            order = np.argsort(features["totals"][0], kind="stable")
            features = {name: draws[:, order] for name, draws in features.items()}
        if rng is None or self.posterior is not None:
            return self._built(features, rng)
        best = self._drawn(1, None)
        best_stock = self._built(best, None)
        shift: Array = np.zeros((1, 1))
        if self.recruitment_model != "mean" and not self.cycle.joins_areas:
            near: Features = {name: mode + _NEARNESS * (features[name] - mode) for name, mode in best.items()}
            shift = recruitment_shift(
                best_stock, self._built(near, None), self._built(features, None), _NEARNESS
            )
        features |= {name: skewed(features[name], mode) for name, mode in best.items() if name.startswith(SD)}
        by_area = group_sums(grid.area_index)
        if (factors := model.estimator.count_error(model.harvests, count, rng)) is not None:
            numbers = _numbers(grid, features) * factors
            features |= {"numbers": np.log(numbers + TINY), "totals": np.log(by_area @ numbers + TINY)}
        elif model.harvests and best_stock.terminal:
            kill = np.sum([best_stock.terminal.taken[table.step] for table in model.harvests], axis=0)
            for name, taken in (("numbers", kill), ("totals", by_area @ kill)):
                features[name] = above_kill(features[name], best[name], taken)
        stock = with_recruitment_shift(self._built(features, rng), shift)
        if not self._recruits_from_history:
            return stock
        return with_fitted_trend(stock, self._fitted_variances(best_stock))

    def _fitted_variances(self, best: Stock) -> dict[str, list[Array]]:
        """By rate and yearly effect: each series' variance over the fitted years, as one column."""
        theta, population = self.optimum.solution.unknowns[:, None], self.population
        variances = {
            key: [
                effect.values(theta).reshape(-1, effect.innovations.shape[1]).var(axis=0)[:, None]
                for effect in rate.random
                if effect.yearly
            ]
            for key, rate in {**population.vulnerability, **population.vital_rates}.items()
        }
        return variances | {RECRUITMENT: [effect.sd**2 for effect in best.rates[RECRUITMENT].year_effects]}

    def _drawn(self, count: int, rng: np.random.Generator | None) -> Features:
        with np.errstate(all="ignore"):
            features = draw_features(self._features, self.optimum, self.posterior, count, rng)
        return {name: np.clip(draws, -EXTREME, EXTREME) for name, draws in features.items()}

    def _built(self, features: Features, rng: np.random.Generator | None) -> Stock:
        model, population = self.optimum.model, self.population
        grid, recruits = population.grid, population.recruits
        numbers = _numbers(grid, features)
        past = len(grid.years) - any(step.rates for step in self.cycle.closing)
        future = partial(future_of, features=features, options=self.loaded.analysis.projection, past=past)
        rates = {key: future(rate) for key, rate in population.vital_rates.items()}
        if not self._recruits_from_history:
            rates[RECRUITMENT] = replace(rates[RECRUITMENT], level=features["correction"])
        else:
            history = features["past recruitment"].reshape(-1, recruits.streams, numbers.shape[1])
            rates[RECRUITMENT] = from_history(history, rng)
        constants = {
            key: group.members[0].link.natural(features[f"constant {key}"])
            for key, group in self._constants.items()
        }
        last_rates = {
            key: link.natural(features[f"last {key}"]) for key, link in self._terminal_links.items()
        }
        terminal, removed = terminal_year(self.optimum, self.cycle, numbers, constants | last_rates, features)
        hazards = {step: future(rate) for step, rate in population.vulnerability.items()} | removed
        effort = {step: np.full((grid.size, 1), float(step != _ADDED.name)) for step in hazards}
        for step, by_year in model.exploitation(model.columns).effort.items():
            effort[step] = by_year[grid.area_sex_of_place[-grid.size :]]
        for step, hunted in population.hunted.items():
            effort[step] = effort[step] * hunted[-grid.size :, None]
        density, expected = self._density_dependence(features), population.noise is None
        return Stock(
            self.cycle, numbers, terminal, hazards, effort, rates, constants, past, density, expected
        )

    def _density_dependence(self, features: Features) -> DensityDependence | None:
        population = self.population
        if not population.density_dependent or population.reference_numbers is None:
            return None

        def effects(rates: Mapping[str, Rate]) -> dict[str, DensityEffect]:
            theta, last = self.optimum.solution.unknowns[:, None], len(population.grid.years) - 1
            return {
                key: replace(effect, slope=features[f"density {rate.name}"])
                for key, rate in rates.items()
                if (effect := rate.density_effect(theta, last))
            }

        return DensityDependence(
            population.reference_numbers, effects(population.vulnerability), effects(population.vital_rates)
        )

    @property
    def _rates(self) -> list[Rate]:
        return [*self.population.vulnerability.values(), *self.population.vital_rates.values()]

    @property
    def _constants(self) -> dict[str, Group]:
        return {key: group for step in self.cycle.steps for key, group in step.constants.items()}

    @property
    def _terminal_links(self) -> dict[str, Link]:
        """The rates that were fitted for the last year, and the scale on which each is drawn."""
        return {SURVIVAL: LOGIT} | {
            key: rate.link for step in self.cycle.within_year for key, rate in step.rates.items()
        }

    def _features(self, theta: Array) -> Features:
        model, recruits, grid = self.optimum.model, self.population.recruits, self.population.grid
        trajectory = model.reported(model.trajectory(theta))
        last_year, last = trajectory.years[-1], partial(trajectory.in_year, year=len(grid.years) - 1)
        features = {
            "numbers": np.log(last_year.numbers[0] + TINY),
            "totals": np.log(group_sums(grid.area_index) @ last_year.numbers[0] + TINY),
        }
        features |= {
            f"last {key}": _linked(link, last_year.rates[key]) for key, link in self._terminal_links.items()
        }
        features |= {f"constant {key}": group.linked(theta) for key, group in self._constants.items()}
        features |= {
            f"harvest {step}": _linked(LOGIT, last(rate)) for step, rate in trajectory.rates.harvest.items()
        }
        if trajectory.rates.reporting is not None:
            features["reporting"] = _linked(LOGIT, last(trajectory.rates.reporting))
        for rate in self._rates:
            features |= features_of(rate, theta)
            if effect := rate.density_effect(theta, len(grid.years) - 1):
                features[f"density {rate.name}"] = effect.slope
        if not self._recruits_from_history:
            return features | {"correction": recruits.correction(theta)}
        return features | {"past recruitment": self._past_recruitment(trajectory)}

    def _past_recruitment(self, trajectory: Trajectory) -> Array:
        """For each year after the first and each stream: the log of recruits, or of recruits per breeder."""
        recruits, rows = self.population.recruits, []
        position = trajectory.cycle.recruitment_position
        for year, next_year in pairwise(trajectory.years[-self._years_of_history - 1 :]):
            young = recruits.entry.T @ next_year.numbers[0]
            if self.recruitment_model == "per-capita":
                young = young / (recruits.breeders @ year.numbers[position] + 0.5)
            rows.append(np.log(young + 1e-9))
        return np.concatenate(rows)


def _numbers(grid: StateGrid, features: Features) -> Array:
    """A sum of lognormal cells would be larger than the total that the fit reports."""
    return scaled(np.exp(features["numbers"]), grid.area_index, np.exp(features["totals"]))


def _linked(link: Link, rate: Array) -> Array:
    return link.linked(np.clip(rate, 1e-15, link.upper * (1 - 1e-15)))
