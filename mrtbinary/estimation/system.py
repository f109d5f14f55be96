"""An estimator's equations on a data set: the sums that the solver and the sandwich read."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mrtbinary.arrays import Array
from mrtbinary.estimation.basis import Basis
from mrtbinary.estimation.cross_products import cross, empty_rows_above
from mrtbinary.estimation.equations import Equations, Term
from mrtbinary.estimation.sample import Sample, over_blocks
from mrtbinary.partitions import Partitions


@dataclass(frozen=True)
class System:
    """Equations in orthonormal coordinates. It holds no rows, so it is cheap to send to workers."""

    equations: Equations
    basis: Basis
    n_arms: int

    @property
    def layout(self) -> list[str]:
        """The matrix behind each linear predictor."""
        return self.equations.layout(self.n_arms)

    @cached_property
    def pieces(self) -> list[slice]:
        """Where each linear predictor's coefficients lie in theta."""
        pieces, stop = [], 0
        for kind in self.layout:
            start, stop = stop, stop + getattr(self.basis, kind).shape[1]
            pieces.append(slice(start, stop))
        return pieces

    @property
    def n_unknowns(self) -> int:
        """The number of unknowns k, which is the length of theta."""
        return self.pieces[-1].stop

    @cached_property
    def to_user(self) -> Array:
        """The map from theta to the reported coefficients in the user's units: (reported, k)."""
        heights = [len(getattr(self.basis, kind)) for kind in self.layout]
        rows = np.split(self.basis.matrix(self.layout), np.cumsum(heights))
        return np.concatenate([rows[j] for j in self.equations.reported(self.n_arms)])

    @cached_property
    def to_rows(self) -> Array:
        """The map from theta to the coefficients of the columns that are summed: (k, k).

        Changing the coordinates of the sums is cheaper than changing those of every row, and as
        accurate unless columns are nearly collinear.
        """
        matrix = self.basis.matrix(self.layout)
        return np.eye(self.n_unknowns) if self.basis.applies_to_rows else matrix

    def predictors(self, block: Sample, theta: Array) -> tuple[Sample, list[Array]]:
        """The block in the columns that are summed, and its (N,) linear predictors eta."""
        summed = self.basis.apply(block) if self.basis.applies_to_rows else block
        theta = self.to_rows @ theta
        pairs = zip(self.layout, self.pieces, strict=True)
        eta = [theta[piece] @ getattr(summed, kind) for kind, piece in pairs]
        if self.basis.thin is not None:
            eta[0][self.basis.thin.without_events(block.controls)] = -np.inf
        return summed, eta

    def chain(self, block: Sample, slopes: list[Array], last: Array) -> Array:
        """The chain rule, from derivatives by each linear predictor to derivatives by theta.

        It is (k + 1, N): df/dtheta = [df/deta_1 g ; df/deta_2 S ; ...], above the (N,) ``last``.
        With a value beside its derivatives, one product with D sums them all.
        """
        out = empty_rows_above(self.n_unknowns, last)
        for kind, piece, slope in zip(self.layout, self.pieces, slopes, strict=True):
            np.multiply(slope, getattr(block, kind), out=out[piece])
        return out

    def terms(self, block: Sample, theta: Array) -> tuple[Sample, list[Term]]:
        """The block as it is summed, and its rows' contributions w D r at a (k,) theta."""
        block, eta = self.predictors(block, theta)
        terms = self.equations.terms(block, eta)
        if block.user_weight is not None:
            terms = [term._replace(direction=term.direction * block.user_weight) for term in terms]
        return block, terms

    def derivative_columns(self, block: Sample, term: Term) -> Array:
        """The weighted residual's derivatives by theta, above its own value: (k + 1, N)."""
        slopes = [term.weight * slope for slope in term.d_residual]
        for total, slope in zip(slopes, term.d_weight, strict=True):
            if np.ndim(slope) or slope:
                total += slope * term.residual
        return self.chain(block, slopes, last=term.weight * term.residual)

    def evaluate(self, data: Partitions[Sample], theta: Array) -> tuple[Array, Array]:
        """The estimating function and its derivative at theta.

        They are (k,) U = sum D r, and (k, k) M = dU/dtheta, which includes the derivative of D.
        """

        def sums(block: Sample) -> Array:
            """A block's share of the derivative and the function: (k, k + 1) [M, U]."""
            block, terms = self.terms(block, theta)
            parts = [cross(term.direction, self.derivative_columns(block, term)) for term in terms]
            return np.concatenate(parts)

        both = self.to_rows.T @ over_blocks(data, sums)
        return both[:, -1], both[:, :-1] @ self.to_rows

    def faults(self, data: Partitions[Sample], theta: Array) -> Counter[str]:
        """The number of rows on which each invalidating condition holds."""
        if type(self.equations).faults is Equations.faults:
            return Counter()  # there are none to look for, which spares a pass over the rows

        def count(block: Sample) -> Counter[str]:
            """The number of rows in one block on which each condition holds."""
            found = self.equations.faults(*self.predictors(block, theta))
            return +Counter({reason: int(rows.sum()) for reason, rows in found.items()})

        return over_blocks(data, count)
