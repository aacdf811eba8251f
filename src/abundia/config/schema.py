"""The analysis file, key by key."""

from collections.abc import Collection
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, PlainValidator, model_validator

from abundia.config.base import Amount, FormulaText, Label, Labels, Positive, Probability, Section, listed
from abundia.config.life_cycle import Chance, Movement, Stages, StatedImmigration
from abundia.config.projection import (
    MOST_SCENARIOS,
    Objectives,
    ProjectionOptions,
    Scenario,
    StatedPopulation,
)
from abundia.io import Source

FORMAT = 1
# The edition of the default model. A saved analysis records it, so that its fit can always be repeated.
FIRST_DEFAULTS, DEFAULTS = 1, 2


def _rising(pair: tuple[float, float]) -> tuple[float, float]:
    if not pair[0] < pair[1]:
        raise ValueError("the first value must be below the second. Write [lower, upper]")
    return pair


Range = Annotated[tuple[Amount, Amount], AfterValidator(_rising)]


class DataSource(Source, Section):
    """A table, how to read it, and how it bears on the model. Each kind of data takes some of these keys."""

    name: str | None = None
    weight: Amount = 1.0
    step: str | None = None
    after: str | None = None
    classes: Labels | None = None
    per: Labels | None = None
    formula: FormulaText | None = None
    errors: Literal["normal", "robust", "student", "poisson", "negative-binomial", "lognormal"] | None = None
    sigma: Positive | None = None
    lag: Annotated[int, Field(ge=-100, le=100)] | None = None
    totals: bool = False
    sample: bool = False
    cause: Literal["harvest", "any", "natural"] | None = None
    breeders: bool | None = None
    minimum: bool = False
    same_as: str | None = None
    effort: str | None = None
    resighted: Labels | None = None
    coding: Literal["yearly", "live-dead"] | None = None
    states: dict[Label, Label | dict[Literal["area", "age", "stage"], Label]] | None = None
    groups: Labels | None = None


def _sources(stated: Any) -> Any:
    return [entry if isinstance(entry, dict | DataSource) else {"file": entry} for entry in listed(stated)]


class StepSpec(Section):
    name: Annotated[str, Field(min_length=1)]
    kind: Literal["harvest", "removal", "survival"]
    vulnerability: FormulaText | None = None
    weeks: Annotated[float, Field(gt=0, le=53)] | None = None
    hazard: FormulaText | None = None

    @model_validator(mode="after")
    def _keys_suit_kind(self) -> Self:
        for key, kind in (("vulnerability", "harvest"), ("weeks", "survival"), ("hazard", "survival")):
            if getattr(self, key) is not None and self.kind != kind:
                raise ValueError(f'only a {kind} step takes "{key}". Remove it')
        return self


class Recruitment(Section):
    model: Literal["free", "mean", "per-capita", "beverton-holt", "ricker"] = "free"
    formula: FormulaText | None = None
    breeders: Labels | None = None

    @property
    def is_stated(self) -> bool:
        """If not, `model` is only a placeholder for a default that depends on the data."""
        return "model" in self.model_fields_set

    @model_validator(mode="after")
    def _free_has_no_formula(self) -> Self:
        if self.model == "free" and self.formula:
            raise ValueError('free recruitment takes no formula. Add model = "mean" or "per-capita"')
        return self


def _on_off_or_auto(stated: Any) -> Any:
    if not isinstance(stated, bool) and stated != "auto":
        raise ValueError('write true, false or "auto"')
    return stated


def _sexes(stated: Any) -> Any:
    if not isinstance(stated, bool) and stated != "female":
        raise ValueError('write true for two sexes, false to join them, or "female" for females alone')
    return stated


class ModelOptions(Section):
    """A value of None is a default that depends on the data or on the estimator."""

    defaults: Annotated[int, Field(ge=FIRST_DEFAULTS, le=DEFAULTS)] = DEFAULTS
    estimator: Literal["integrated", "cohort", "horvitz-thompson", "chi-square"] = "integrated"
    vulnerability: FormulaText | None = None
    steady_vulnerability: bool | None = None
    survival: FormulaText | None = None
    reporting: FormulaText | None = None
    recruitment: Annotated[
        Recruitment, BeforeValidator(lambda stated: {"model": stated} if isinstance(stated, str) else stated)
    ] = Field(default_factory=Recruitment)
    counts: Literal["negative-binomial", "poisson"] | None = None
    catch_effort: Literal["total", "cell", "none"] | None = None
    plus_age: Label | None = None
    last_class: Literal["accumulates", "dies"] = "accumulates"
    ages: Labels | None = None
    sexes: Annotated[bool | Literal["female"], PlainValidator(_sexes)] | None = None
    areas: Literal["joint", "separate"] = "joint"
    years: Annotated[tuple[int, int], AfterValidator(_rising)] | None = None
    steady_state: Amount = 0.0
    steps: Annotated[list[StepSpec], Field(min_length=1, max_length=24)] | None = None
    census: Literal["post-breeding", "pre-breeding"] | None = None
    stages: Stages | None = None
    breeding_share: Annotated[dict[str, Chance], Field(min_length=1)] | None = None
    movement: Movement | None = None
    immigration: StatedImmigration = None
    ageing_error: Annotated[list[list[Probability]], Field(min_length=1)] | None = None
    demographic_stochasticity: Annotated[bool | Literal["auto"], PlainValidator(_on_off_or_auto)] | None = (
        None
    )

    @model_validator(mode="after")
    def _stages_replace_ages(self) -> Self:
        if self.stages and (self.ages or self.plus_age):
            raise ValueError("stages takes the place of ages and plus_age. Remove one of them")
        return self

    def describes_life_cycle(self, data_keys: Collection[str]) -> bool:
        """Whether a model with these kinds of data has counts, or more of a life cycle than ageing."""
        return "counts" in data_keys or bool(self.life_cycle_keys)

    @property
    def life_cycle_keys(self) -> list[str]:
        """The keys that make this more than a closed population in which all animals simply age."""
        in_use = {
            "census": self.census == "pre-breeding",
            "stages": self.stages,
            "breeding_share": self.breeding_share,
            "movement": self.movement,
            "immigration": self.immigration,
            "demographic_stochasticity": self.demographic_stochasticity is True,
            "hazard": any(step.hazard for step in self.steps or ()),
        }
        return [key for key, used in in_use.items() if used]


class AreaHistory(Section):
    """Why an area lacks counts for some years."""

    split_from: Labels | None = None
    merged_into: Labels | None = None
    unrecorded: bool | None = None

    @model_validator(mode="after")
    def _says_something(self) -> Self:
        if not (self.split_from or self.merged_into or self.unrecorded):
            raise ValueError("it says nothing. Give split_from, merged_into or unrecorded = true")
        return self


class StatedPrior(Section):
    family: (
        Literal[
            "normal",
            "truncated-normal",
            "half-normal",
            "lognormal",
            "logit-normal",
            "beta",
            "uniform",
            "log-uniform",
        ]
        | None
    ) = None
    mean: Annotated[float, Field(ge=-1e15, le=1e15)] | None = None
    sd: Positive | None = None
    lower: Annotated[float, Field(ge=-1e15, le=1e15)] | None = None
    upper: Annotated[float, Field(ge=-1e15, le=1e15)] | None = None
    fixed: Annotated[float, Field(ge=-1e15, le=1e15)] | None = None

    @model_validator(mode="after")
    def _complete(self) -> Self:
        stated = set(self.model_dump(exclude_none=True, exclude={"family"}))
        moments, ends = {"mean", "sd"}, {"lower", "upper"}
        forms, advice = [moments, ends], "mean and sd, or lower and upper"
        if self.family is None:
            forms, advice = [*forms, {"fixed"}], f"{advice}, or fixed"
        elif self.family == "truncated-normal":
            forms, advice = [moments | (stated & ends)], "mean and sd, with lower or upper for its ends"
        elif self.family == "half-normal":
            forms, advice = [{"sd"}], "sd alone"
        elif self.family.endswith("uniform"):
            forms, advice = [ends], "lower and upper"
        if stated not in forms:
            raise ValueError(f"these keys do not make a prior. Give {advice}")
        if self.lower is not None and self.upper is not None and self.lower >= self.upper:
            raise ValueError("lower must be below upper. Swap them")
        return self


class Bounds(Section):
    vulnerability: Range | None = None
    survival: Annotated[tuple[Probability, Probability], AfterValidator(_rising)] | None = None
    abundance: Range | None = None
    mortality: Annotated[float, Field(gt=0, le=2)] | None = None


class Smoothing(Section):
    rate: str
    over: Literal["age", "year"]
    penalty: Literal["first", "second", "third", "rising", "falling"] = "second"
    weight: Amount | None = None
    """None has it chosen by cross-validation."""


class FitOptions(Section):
    method: Literal["laplace", "ml", "mcmc"] | None = None
    optimizer: Literal["auto", "pso", "spg", "nelder-mead", "bfgs", "cg", "annealing"] = "auto"
    polish: bool = True
    intervals: Literal["normal", "profile"] = "normal"
    profiles: Annotated[list[str], BeforeValidator(listed), Field(max_length=50)] = Field(
        default_factory=list
    )
    seed: Annotated[int, Field(ge=0, lt=2**63)] = 1
    chains: Annotated[int, Field(ge=2, le=32)] | None = None
    draws: Annotated[int, Field(ge=50, le=20_000)] | None = None
    target_accept: Annotated[float, Field(ge=0.5, le=0.999)] | None = None

    @model_validator(mode="after")
    def _keys_suit_method(self) -> Self:
        if self.method == "mcmc" and self.intervals == "profile":
            raise ValueError("an MCMC fit takes its intervals from the draws. Remove intervals")
        for key in ("chains", "draws", "target_accept"):
            if getattr(self, key) is not None and self.method != "mcmc":
                raise ValueError(f'"{key}" is for MCMC. Add method = "mcmc", or remove it')
        return self


class Survey(Section):
    """Data that could be collected. Any of the three kinds may be combined."""

    collars: Annotated[int, Field(ge=1, le=10**6)] | None = None
    survey_cv: Annotated[float, Field(ge=0.001, le=5)] | None = None
    aged: Annotated[float, Field(gt=1, le=1e6)] | None = None
    years: Annotated[int, Field(ge=1)] | None = None
    cost: Positive | None = None

    @model_validator(mode="after")
    def _collects_something(self) -> Self:
        if not (self.collars or self.survey_cv or self.aged):
            raise ValueError("it collects nothing. Give collars, survey_cv or aged")
        return self


class Analysis(Section):
    format: int = FORMAT
    title: str | None = None
    data: dict[str, Annotated[list[DataSource], BeforeValidator(_sources), Field(min_length=1)]]
    groups: dict[str, Labels] = Field(default_factory=dict)
    areas: dict[str, AreaHistory] = Field(default_factory=dict)
    model: ModelOptions = Field(default_factory=ModelOptions)
    priors: dict[str, StatedPrior] = Field(default_factory=dict)
    bounds: Bounds = Field(default_factory=Bounds)
    smoothing: Annotated[list[Smoothing], BeforeValidator(listed)] = Field(default_factory=list)
    fit: FitOptions = Field(default_factory=FitOptions)
    candidates: dict[str, ModelOptions] = Field(default_factory=dict)
    population: StatedPopulation | None = None
    projection: ProjectionOptions = Field(default_factory=ProjectionOptions)
    scenarios: Annotated[dict[str, Scenario], Field(max_length=MOST_SCENARIOS)] = Field(default_factory=dict)
    objectives: Objectives | None = None
    surveys: Annotated[dict[str, Survey], Field(max_length=100)] = Field(default_factory=dict)

    @property
    def has_latest_defaults(self) -> bool:
        """They need priors, so maximum likelihood and the published estimators keep the first edition."""
        has_priors = self.model.estimator == "integrated" and self.fit.method != "ml"
        return has_priors and self.model.defaults == DEFAULTS

    @model_validator(mode="before")
    @classmethod
    def _stated_needs_no_data(cls, stated: Any) -> Any:
        return {"data": {}, **stated} if isinstance(stated, dict) and "population" in stated else stated
