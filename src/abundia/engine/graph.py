"""A model's expressions, differentiated once and then evaluated for any data."""

import hashlib
from collections import OrderedDict
from dataclasses import dataclass
from functools import cached_property

import casadi as ca
import numpy as np
from scipy import sparse

from abundia.engine.blocks import Layout
from abundia.engine.special import Array, Indices, Mask, Value

# Graphs are kept so that a model of the same shape need not be differentiated again.
_KEPT_INSTRUCTIONS = 300_000
_KEPT_GRAPHS = 8
_kept: "OrderedDict[bytes, Graph]" = OrderedDict()


@dataclass(frozen=True)
class Expressions:
    """A model as columns of CasADi symbols and expressions."""

    unknowns: Value
    data: Value
    terms: Value
    """These add up to the joint negative log density."""
    constraints: Value
    """Each must be at least zero."""
    outputs: Value
    """The quantities whose standard errors are wanted."""


class Graph:
    """The functions that the Laplace approximation needs, each built when first used.

    `latent` marks the unknowns to integrate out; the others, the outer ones, are maximised over. `shared`
    marks the latent values without which the rest fall into independent groups.
    """

    def __init__(self, expressions: Expressions, latent: Mask, shared: Mask) -> None:
        self.expressions = expressions
        self.latent, self.shared = latent, shared
        self.inner: Indices = np.flatnonzero(latent)
        self.outer: Indices = np.flatnonzero(~latent)
        self._inputs = [expressions.unknowns, expressions.data]
        self._total = ca.sum1(expressions.terms)
        self.value = self._function(self._total, expressions.constraints)
        self.outputs = self._function(expressions.outputs)

    @classmethod
    def of(cls, expressions: Expressions, latent: Mask, shared: Mask) -> "Graph":
        """The graph of these expressions: an earlier one, if it is the same instruction for instruction."""
        new = cls(expressions, latent, shared)
        text = new.value.serialize() + new.outputs.serialize()
        key = hashlib.sha256(text.encode() + latent.tobytes() + shared.tobytes()).digest()
        graph = _kept[key] = _kept.pop(key, new)
        while _kept and (
            len(_kept) > _KEPT_GRAPHS
            or sum(kept.value.n_instructions() for kept in _kept.values()) > _KEPT_INSTRUCTIONS
        ):
            _kept.popitem(last=False)
        return graph

    @cached_property
    def gradient(self) -> ca.Function:
        """(unknowns, data) -> the objective and its gradient."""
        return self._function(self._total, ca.gradient(self._total, self.expressions.unknowns))

    @cached_property
    def hessian(self) -> ca.Function:
        """(unknowns, data) -> the lower triangle of the latent values' Hessian, in `layout`'s order."""
        return self._function(self._second[0].nz[:])

    @cached_property
    def layout(self) -> Layout:
        rows, columns = self._second[0].sparsity().get_triplet()
        return Layout(
            np.array(rows, dtype=np.intp), np.array(columns, dtype=np.intp), self.shared[self.inner]
        )

    @cached_property
    def sweep(self) -> ca.Function:
        """(unknowns, data, weights) -> the gradient of Σ weights × `hessian`; the outer Hessian columns."""
        latent, outer = self._second
        weights = ca.SX.sym("w", latent.nnz())
        weighted = ca.dot(weights, ca.vec(latent.nz[:])) if latent.nnz() else ca.SX(0)
        results = [ca.gradient(weighted, self.expressions.unknowns), outer]
        return ca.Function("f", [*self._inputs, weights], [ca.densify(result) for result in results])

    @cached_property
    def constraint_jacobian(self) -> ca.Function:
        return self._jacobian(self.expressions.constraints)

    @cached_property
    def output_jacobian(self) -> ca.Function:
        return self._jacobian(self.expressions.outputs)

    @cached_property
    def _second(self) -> tuple[Value, Value]:
        unknowns, terms = self.expressions.unknowns, self.expressions.terms
        inner, outer = self.inner.tolist(), self.outer.tolist()
        # Terms with no latent value in them are long (log-gammas) but have few directions to sweep.
        touched = np.zeros(terms.numel(), dtype=bool)
        if inner:
            touched[:] = ca.which_depends(terms, unknowns[inner, 0], 1, True)
        whole = ca.SX(len(self.latent), len(self.latent))
        for part in (touched, ~touched):
            if part.any():
                whole += ca.hessian(ca.sum1(terms[np.flatnonzero(part).tolist(), 0]), unknowns)[0]
        return ca.tril(whole[inner, inner]), whole[:, outer]

    def _function(self, *results: Value) -> ca.Function:
        return ca.Function("f", self._inputs, [ca.densify(result) for result in results])

    def _jacobian(self, column: Value) -> ca.Function:
        return ca.Function("f", self._inputs, [ca.jacobian(column, self.expressions.unknowns)])


class Call:
    """A function bound to its own arrays, which skips CasADi's costly argument conversion."""

    def __init__(self, function: ca.Function) -> None:
        self._function = function
        self._buffer, self._evaluate = function.buffer()
        self._arguments = [np.zeros(function.nnz_in(i)) for i in range(function.n_in())]
        self._results = [np.zeros(function.nnz_out(i)) for i in range(function.n_out())]
        for i, argument in enumerate(self._arguments):
            self._buffer.set_arg(i, argument.data)
        for i, result in enumerate(self._results):
            self._buffer.set_res(i, result.data)

    def __call__(self, *arguments: Array) -> list[Array]:
        """The nonzeros of each result, column by column."""
        for target, argument in zip(self._arguments, arguments, strict=True):
            target[:] = argument
        self._evaluate()
        return [result.copy() for result in self._results]

    def matrix(self, *arguments: Array) -> sparse.csc_array:
        """The only result, as a sparse matrix."""
        shape, rows, starts = self._pattern
        return sparse.csc_array((self(*arguments)[0], rows, starts), shape=shape)

    @cached_property
    def _pattern(self) -> tuple[tuple[int, int], Indices, Indices]:
        pattern = self._function.sparsity_out(0)
        return (
            pattern.shape,
            np.array(pattern.row(), dtype=np.intp),
            np.array(pattern.colind(), dtype=np.intp),
        )
