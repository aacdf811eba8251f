"""First, second and third derivatives by the chain rule across a model's cuts.

Written out in full, the Hessian of a recursion over years is many times longer than the recursion. But with
each year's values as variables of their own, a year depends on few others. With w the values at these cuts,
w = φ(θ, w) their definitions and λ the total derivatives of the objective F by w, the Hessian is Zᵀ K Z. Here
K, the Hessian of F + λᵀφ over the variables x = (θ, w), is short and sparse, and Z = dx/dθ follows from J,
the Jacobian of φ. `numerics.riccati` factorises Zᵀ K Z without forming it.
"""

from dataclasses import dataclass
from functools import cached_property

import casadi as ca
import numpy as np
from scipy import sparse

from abundia.numerics.autodiff.evaluate import Call, function, nonzeros, pattern
from abundia.numerics.autodiff.expressions import Expressions
from abundia.numerics.autodiff.sparse_hessian import lower_hessian
from abundia.numerics.backend import Array, Mask, Value
from abundia.numerics.riccati.factor import Factor, Hessian
from abundia.numerics.riccati.partition import partition
from abundia.numerics.riccati.structure import Structure
from abundia.numerics.riccati.tree import Tree


@dataclass(frozen=True)
class JointPoint:
    """The objective, less its outer terms, at some values of all the unknowns."""

    unknowns: Array
    value: float
    gradient: Array
    cuts: Array
    adjoints: Array

    @property
    def variables(self) -> Array:
        return np.concatenate([self.unknowns, self.cuts])


class ChainRule:
    """The CasADi functions of a model's derivatives, and the order in which its Hessian is factorised.

    Outer terms are those that no latent value and no cut enters. They are long (log-gammas), and are kept
    apart because they do not change while the latent values' mode is sought.
    """

    def __init__(self, expressions: Expressions, latent: Mask, shared: Mask) -> None:
        self._expressions = expressions
        unknowns, data, (symbols, definitions) = expressions.unknowns, expressions.data, expressions.states
        variables, outer = expressions.variables, _rows(unknowns, ~latent)
        is_inner = _depends(expressions.terms, ca.vertcat(_rows(unknowns, latent), symbols))
        objective, outer_terms = (_sum(expressions.terms, part) for part in (is_inner, ~is_inner))
        outer_hessian, outer_gradient = ca.hessian(outer_terms, outer)
        self.outer_terms = function([outer, data], outer_terms, outer_gradient, outer_hessian)

        # The adjoints λ are the objective's derivatives by a perturbation added at each cut.
        perturbations, adjoints = ca.SX.sym("e", symbols.numel()), ca.SX.sym("l", symbols.numel())
        cut_values, perturbed = expressions.uncut(symbols, objective, perturbations=perturbations)
        gradient = ca.gradient(perturbed, ca.vertcat(unknowns, perturbations))
        self.first = function([unknowns, data, perturbations], ca.vertcat(perturbed, gradient, cut_values))

        k, k_pattern = lower_hessian(
            ca.gradient(objective + ca.dot(adjoints, definitions), variables), variables
        )
        j = ca.jacobian(definitions, variables)
        entries, inputs = ca.vertcat(k, nonzeros(j)), [variables, adjoints, data]
        self.second = function(inputs, entries)

        structure = Structure.of(k_pattern, pattern(j), latent, expressions.stand_ins)
        # An entry adds to the log determinant's gradient only if it varies and a latent value reaches it.
        weighted = structure.latent_entries & _depends(entries, ca.vertcat(variables, adjoints))
        self.tree = Tree(structure, partition(structure, expressions.cut_groups, shared), weighted)
        weights = ca.SX.sym("s", int(weighted.sum()))
        weighted_sum = ca.densify(ca.dot(weights, _rows(entries, weighted)))
        third = ca.gradient(weighted_sum, ca.vertcat(variables, adjoints))
        self.third = function([*inputs, weights], third)

    @cached_property
    def outputs(self) -> ca.Function:
        expressions = self._expressions
        return function([expressions.variables, expressions.data], expressions.outputs)

    @cached_property
    def output_jacobian(self) -> ca.Function:
        variables, data = self._expressions.variables, self._expressions.data
        return ca.Function("f", [variables, data], [ca.jacobian(self._expressions.outputs, variables)])


class Joint:
    """A model's joint objective for given data, with working arrays of its own."""

    def __init__(self, chain_rule: ChainRule, data: Array) -> None:
        self._rule, self._tree, self._data = chain_rule, chain_rule.tree, data
        self._latent = chain_rule.tree.structure.latent
        self._first = Call(chain_rule.first)
        self._second, self._third = Call(chain_rule.second), Call(chain_rule.third)
        self._outer_terms = Call(chain_rule.outer_terms)
        self.hessians = 0
        """How many it has computed. They are most of the work of a fit."""

    def at(self, unknowns: Array) -> JointPoint | None:
        """None where the objective or its gradient is not finite."""
        (result,), size = self._first(unknowns, self._data, 0.0), len(unknowns)
        if not np.isfinite(result[: size + 1]).all():
            return None
        end = 1 + self._tree.structure.size
        return JointPoint(unknowns, result[0], result[1 : size + 1], result[end:], result[size + 1 : end])

    def outer_terms(self, outer: Array) -> tuple[float, Array, Array]:
        """Their sum, gradient and Hessian."""
        (value,), gradient, hessian = self._outer_terms(outer, self._data)
        return value, gradient, hessian.reshape(len(outer), len(outer))

    def gradient(self, unknowns: Array) -> Array:
        """That of the whole objective."""
        gradient = self._first(unknowns, self._data, 0.0)[0][1 : len(unknowns) + 1]
        gradient[~self._latent] += self.outer_terms(unknowns[~self._latent])[1]
        return gradient

    def hessian(self, point: JointPoint) -> Hessian:
        self.hessians += 1
        return Hessian(self._tree, self._second(point.variables, point.adjoints, self._data)[0])

    def weighted_gradient(self, point: JointPoint, factor: Factor, weights: Array) -> Array:
        """The gradient of Σ weights × the entries of K and J by the outer unknowns, as the mode follows."""
        (partials,) = self._third(point.variables, point.adjoints, self._data, weights)
        size = self._tree.structure.size
        return factor.along_mode(partials[:size], partials[size:])

    def outputs(self, point: JointPoint) -> Array:
        return Call(self._rule.outputs)(point.variables, self._data)[0]

    def output_jacobian(self, point: JointPoint) -> sparse.csr_array:
        """Partial derivatives by the variables."""
        return Call(self._rule.output_jacobian).matrix(point.variables, self._data).tocsr()


def _rows(column: Value, chosen: Mask) -> Value:
    return column[np.flatnonzero(chosen).tolist(), 0] if chosen.any() else ca.SX(0, 1)


def _sum(column: Value, chosen: Mask) -> Value:
    return ca.densify(ca.sum1(_rows(column, chosen))) if chosen.any() else ca.SX(0)


def _depends(column: Value, symbols: Value) -> Mask:
    if not (column.numel() and symbols.numel()):
        return np.zeros(column.numel(), dtype=bool)
    return np.array(ca.which_depends(column, symbols, 1, True), dtype=bool)
