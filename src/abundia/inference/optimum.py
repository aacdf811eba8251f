"""A model at its optimum, and the quantities that follow from it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from abundia.config.files import LoadedAnalysis
from abundia.config.schema import FIRST_DEFAULTS
from abundia.errors import FitError
from abundia.model.build import assemble
from abundia.model.model import Model
from abundia.model.objective import Objective
from abundia.numerics.backend import Array
from abundia.numerics.optimize.solution import Solution
from abundia.numerics.optimize.solve import solve
from abundia.observation.base import Input
from abundia.process.trajectory import Trajectory

# About twice what the hardest real data have needed. A search that goes beyond it can take many minutes.
_MOST_HESSIANS = 2000


@dataclass(frozen=True, eq=False)
class Optimum:
    model: Model
    objective: Objective
    solution: Solution

    @classmethod
    def of(
        cls,
        model: Model,
        *,
        seed: int,
        objective: Objective | None = None,
        start: Array | None = None,
        optimizer: str | None = None,
    ) -> "Optimum":
        """`objective` is that of a model that differs only in its inputs, to save building another."""
        objective, options = objective or Objective.of(model), model.analysis.fit
        optimizer = optimizer or options.optimizer
        may_give_up = model.analysis.has_latest_defaults and optimizer == "auto"
        solution = solve(
            objective.problem(model, start, optimizer),
            optimizer=optimizer,
            seed=seed,
            starts=model.estimator.n_starts if start is None else 1,
            polish=options.polish,
            most_hessians=_MOST_HESSIANS if may_give_up else np.inf,
        )
        return cls(model, objective, solution)

    def refit(self, model: Model, *, seed: int = 1) -> "Optimum":
        """The optimum of a slightly different copy of the model, found from this one."""
        return Optimum.of(
            model, seed=seed, objective=self.objective, start=self.solution.unknowns, optimizer="auto"
        )

    @cached_property
    def trajectory(self) -> Trajectory:
        with np.errstate(all="ignore"):
            return self.model.trajectory(self.solution.unknowns[:, None])

    def output(self, name: str) -> tuple[Array, sparse.csr_array]:
        """One of the reported columns, and its rows of `Solution.jacobian`."""
        rows = self.objective.outputs[name]
        return self.solution.outputs[rows], self.solution.jacobian[rows]

    @property
    def totals(self) -> Array:
        """Abundance in each year."""
        return self.totals_in(self.solution.outputs)

    def totals_in(self, outputs: Array) -> Array:
        return outputs[self.objective.outputs["numbers"]].reshape(-1, self.model.grid.size).sum(axis=1)

    @cached_property
    def level_gradient(self) -> Array:
        """Derivatives of the level of abundance: the mean over years of its log."""
        weights = np.repeat(1 / np.maximum(self.totals, 1e-9), self.model.grid.size) / len(self.totals)
        return self.solution.by_unknowns(weights @ self.output("numbers")[1])

    @property
    def n_parameters(self) -> int:
        return len(self.objective.graph.outer) - len(self.solution.unused)

    @cached_property
    def loglik(self) -> float | None:
        """With the random effects integrated out, and without any prior. Only ml fits have one."""
        model, trajectory = self.model, self.trajectory
        if model.parameters.defaults or not model.estimator.has_likelihood:
            return None
        priors = sum(float(np.sum(term)) for term in model.log_priors(trajectory, model.columns))
        constants = sum(
            observation.constant(trajectory) for observation in model.observations if observation.fitted
        )
        return -self.solution.value - priors + constants

    @cached_property
    def chi_square(self) -> tuple[float, int] | None:
        """For the published estimators: Pearson's statistic and its degrees of freedom."""
        if (pearson := self.model.estimator.chi_square(self.trajectory, self.model.harvests)) is None:
            return None
        statistic, n_counts = pearson
        return statistic, n_counts - self.n_parameters

    @property
    def inflation(self) -> float:
        """The variance inflation factor: chi-square over its degrees of freedom, and at least 1."""
        statistic, freedom = self.chi_square or (0.0, 0)
        return max(statistic / freedom, 1.0) if freedom > 0 else 1.0


def first_optimum(loaded: LoadedAnalysis, inputs: Sequence[Input], *, spare_priors: bool = False) -> Optimum:
    """Where the latest default model cannot be fitted, that of the first edition, which is simpler."""
    model, seed = assemble(loaded, inputs, spare_priors=spare_priors), loaded.analysis.fit.seed
    try:
        return Optimum.of(model, seed=seed)
    except FitError:
        if not model.analysis.has_latest_defaults:
            raise
    simpler = loaded.changed(model=loaded.analysis.model.model_copy(update={"defaults": FIRST_DEFAULTS}))
    return Optimum.of(assemble(simpler, inputs, spare_priors=spare_priors), seed=seed)
