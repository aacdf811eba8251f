"""The default model: the formulas that suit a population's classes and the kinds of data that it has."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from abundia.config.schema import Analysis, ModelOptions
from abundia.model.dimensions import BY_AGE
from abundia.observation.base import Input
from abundia.observation.registry import KINDS
from abundia.process.states import NATURAL_MORTALITY, StateGrid

# In a shorter series, a lasting change cannot be told from a run of odd years.
_YEARS_FOR_CHANGE = 8
# With less of the kill aged than this, the kill of each class is an estimate.
_LEAST_CLASSED = 0.8
# Nobody counts more animals than this, one by one, in one class and year.
_MOST_COUNTED = 100_000


@dataclass(frozen=True)
class DefaultFormulas:
    analysis: Analysis
    inputs: Sequence[Input]
    grid: StateGrid

    @property
    def counts(self) -> Literal["negative-binomial", "poisson"]:
        """A kill that is counted by class has no error of its own. What is odd in it was in the rate."""
        options = self.analysis.model
        if options.counts:
            return options.counts
        has_formula = options.vulnerability or any(step.vulnerability for step in options.steps or ())
        named = [name.casefold() for name in (*self.analysis.priors, *self.analysis.fit.profiles)]
        is_rough = self._catch_is_estimated or self._kill_is_partly_classed or "extra_cv" in named
        return "poisson" if self._is_latest and not (has_formula or is_rough) else "negative-binomial"

    @property
    def vulnerability(self) -> str:
        drifts, by_area = not self.analysis.model.steady_vulnerability, self._area_terms(yearly=True)
        if not self._is_latest:
            by_age = [f"(1 | {self._crossed('age')})"] * self._has_ages
            return _formula(self._baseline, *by_age, "(1 | year)", *["drift(1 | year)"] * drifts, *by_area)
        is_counted = self.counts == "poisson"
        if self._catch_is_estimated and not is_counted:
            # A single year's surprise is already in the error of the catch.
            by_year = ["abrupt(rw(1 | year))" if drifts else "abrupt(1 | year)"]
            by_class = f"ar1(1 | {self._crossed('tied_age', area=True)}:year)"
        else:
            by_year = ["abrupt(1 | year)", *["abrupt(drift(1 | year))"] * drifts]
            # Each class of a counted kill needs an effect of its own, or it could not leave as counted.
            by_class = f"abrupt(ar1(1 | {self._crossed('age', area=is_counted)}:year))"
            if self._has_sexes and self._has_areas and not is_counted:
                by_area.append("abrupt(1 | sex:area:year)")
        has_classes = self._has_ages or self._has_sexes
        return _formula(self._baseline, *self._age_terms, *by_year, *by_area, *[by_class] * has_classes)

    @property
    def _age_terms(self) -> list[str]:
        """Unless the young stand apart and the oldest are tied, the plus group can hide unseen animals."""
        has_more_ages = any(len(classes) > 3 for classes in self.grid.classes.values())
        factors = ["youngest"] * (self._has_young and has_more_ages) + ["tied_age"] * self._has_ages
        return [f"(1 | {self._crossed(factor)})" for factor in factors]

    @property
    def survival(self) -> str:
        if NATURAL_MORTALITY in self._keys:
            return "~ 1"
        # Only a prior tells the survival of the young from their vulnerability, and ml has none.
        young = self._has_young and self.analysis.fit.method != "ml"
        terms = [self._baseline, *["youngest"] * young, "(1 | year)"]
        terms += [f"smooth(1 | {'youngest:' * young}year)"] * (self._may_change and self._is_anchored)
        return _formula(*terms, *self._area_terms(yearly=False))

    @property
    def recruitment_model(self) -> Literal["free", "mean", "per-capita"]:
        """Recruits follow their mothers only if they are that year's young, and the mothers are known."""
        is_smoothed = any(penalty.rate == "recruits" for penalty in self.analysis.smoothing)
        # Whoever writes out both formulas has chosen a model, and gets no more of one.
        is_written = self.analysis.model.vulnerability and self.analysis.model.survival
        if is_smoothed or is_written or not (self._may_change and self._keys & set(BY_AGE)):
            return "free"
        return "per-capita" if self._has_young and list(self.grid.classes) != ["male"] else "mean"

    def recruitment(self, model: str) -> str:
        by_area = self._has_areas and model == "mean"
        terms = ["area"] if by_area else ["1", *self._area_terms(yearly=False)]
        # Two years hold only one year of recruits.
        if len(self.grid.years) > 2:
            terms += ["(1 | year)", *["(1 | area:year)"] * self._has_areas]
        if self._may_change:
            terms.append("rw(1 | year)" if model == "mean" else "smooth(1 | year)")
        return _formula(*terms)

    def notes(self, chosen: ModelOptions) -> list[str]:
        """What was chosen from the data, where the analysis left it open."""
        stated, notes = self.analysis.model, []
        if not self._is_latest:
            return []
        if "harvest" in self._keys and not stated.counts:
            if chosen.counts == "poisson":
                notes.append(
                    "The kill was taken as counted, and sudden changes in it as changes in the harvest "
                    'rates. If it is a rough estimate, set counts = "negative-binomial" in [model].'
                )
            elif self._catch_is_estimated or self._kill_is_partly_classed:
                notes.append(
                    "The harvest by age was taken as an estimate, with an error of its own. If it was "
                    'counted in full, set counts = "poisson" in [model].'
                )
        if not stated.recruitment.is_stated and self.recruitment_model != "free":
            follows = "the number of mothers" if chosen.recruitment.model == "per-capita" else "recent years"
            notes.append(
                f"Recruits were taken to follow {follows}, with good years, bad years and lasting change; "
                "set recruitment in [model] to change this."
            )
        return notes

    @property
    def _is_latest(self) -> bool:
        return self.analysis.has_latest_defaults

    @property
    def _may_change(self) -> bool:
        return self._is_latest and len(self.grid.years) >= _YEARS_FOR_CHANGE

    @property
    def _is_anchored(self) -> bool:
        """Harvest data alone cannot show a lasting change in survival, and allowing one biases them low."""
        return any(
            KINDS[data.key].sets_level for data in self.inputs if data.key in KINDS and data.source.weight
        )

    @property
    def _keys(self) -> set[str]:
        return {dataset.key for dataset in self.inputs}

    @property
    def _catch_is_estimated(self) -> bool:
        """A fishery's catch at age is raised from samples of the landings, and is often in thousands."""
        tables = [dataset.table for dataset in self.inputs if dataset.key == "harvest"]
        has_fractions = any((table.frame["count"].dropna() % 1).any() for table in tables)
        is_vast = any((table.frame["count"] > _MOST_COUNTED).any() for table in tables)
        is_stock = NATURAL_MORTALITY in self._keys and (has_fractions or "index" in self._keys)
        return is_vast or is_stock or any(table.ices_content for table in tables)

    @property
    def _kill_is_partly_classed(self) -> bool:
        tables = [dataset for dataset in self.inputs if dataset.key == "harvest"]
        aged, unaged, rest, totals = (
            sum(table.table.frame.loc[table.table.frame["kind"] == kind, "count"].sum() for table in tables)
            for kind in ("aged", "unaged", "rest", "total")
        )
        is_few = aged < _LEAST_CLASSED * max(aged + unaged + rest, totals)
        return is_few or any(table.source.sample or table.source.totals for table in tables)

    @property
    def _has_sexes(self) -> bool:
        return len(self.grid.classes) > 1

    @property
    def _has_areas(self) -> bool:
        return len(self.grid.areas) > 1

    @property
    def _has_ages(self) -> bool:
        return len(set(self.grid.label)) > 1

    @property
    def _has_young(self) -> bool:
        """Whether animals in their first year are a class of their own."""
        return all(len(classes) > 1 and classes[0].last == 0 for classes in self.grid.classes.values())

    @property
    def _baseline(self) -> str:
        return "sex" if self._has_sexes else "1"

    def _crossed(self, age: str, *, area: bool = False) -> str:
        """These factors, without any that has only one level."""
        used = {age: self._has_ages, "sex": self._has_sexes, "area": area and self._has_areas}
        return ":".join(name for name, is_used in used.items() if is_used)

    def _area_terms(self, *, yearly: bool) -> list[str]:
        return ["(1 | area)", *["(1 | area:year)"] * yearly] if self._has_areas else []


def _formula(*terms: str) -> str:
    return f"~ {' + '.join(terms)}"
