"""An estimator's equations on a data set: the sums that the solver and the sandwich read."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass

import numpy as np

from mrtbinary.estimation.basis import Basis
from mrtbinary.estimation.equations import Equations, Term
from mrtbinary.estimation.sample import Array, Parts, Sample, over_blocks


@dataclass(frozen=True)
class System:
    """Equations in orthonormal coordinates. It holds no rows, so it is cheap to send to workers."""

    equations: Equations
    basis: Basis
    n_arms: int

    @property
    def layout(self) -> list[str]:
        return self.equations.layout(self.n_arms)

    @property
    def pieces(self) -> list[slice]:
        """Where each linear predictor's coefficients lie in theta."""
        pieces, stop = [], 0
        for kind in self.layout:
            start, stop = stop, stop + len(getattr(self.basis, kind))
            pieces.append(slice(start, stop))
        return pieces

    @property
    def to_user(self) -> Array:
        """The matrix that takes theta to the reported coefficients, in the user's units."""
        matrix, pieces = self.basis.matrix(self.layout), self.pieces
        return np.concatenate([matrix[pieces[j]] for j in self.equations.reported(self.n_arms)])

    def predictors(self, block: Sample, theta: Array) -> tuple[Sample, list[Array]]:
        block = self.basis.apply(block)
        pairs = zip(self.layout, self.pieces, strict=True)
        return block, [theta[piece] @ getattr(block, kind) for kind, piece in pairs]

    def chain(self, block: Sample, slopes: list[Array]) -> Array:
        """(k, N) derivatives with respect to theta, from those with respect to each predictor."""
        pieces = self.pieces
        out = np.empty((pieces[-1].stop, block.n_rows))
        for kind, piece, slope in zip(self.layout, pieces, slopes, strict=True):
            np.multiply(slope, getattr(block, kind), out=out[piece])
        return out

    def terms(self, block: Sample, theta: Array) -> tuple[Sample, list[Term]]:
        block, eta = self.predictors(block, theta)
        return block, self.equations.terms(block, eta)

    def evaluate(self, data: Parts[Sample], theta: Array) -> tuple[Array, Array]:
        """U = sum D r, and its exact derivative M, which includes the derivative of D."""

        def sums(block: Sample) -> tuple[Array, Array]:
            block, terms = self.terms(block, theta)
            u, m = [], []
            for direction, weight, residual, d_weight, d_residual in terms:
                slopes = [
                    weight * dr + dw * residual for dw, dr in zip(d_weight, d_residual, strict=True)
                ]
                u.append(direction @ (weight * residual))
                m.append(direction @ self.chain(block, slopes).T)
            return np.concatenate(u), np.concatenate(m)

        return over_blocks(data, sums)

    def faults(self, data: Parts[Sample], theta: Array) -> Counter[str]:
        """The number of rows on which each invalidating condition holds."""
        if type(self.equations).faults is Equations.faults:
            return Counter()

        def count(block: Sample) -> Counter[str]:
            found = self.equations.faults(*self.predictors(block, theta))
            return +Counter({reason: int(rows.sum()) for reason, rows in found.items()})

        return over_blocks(data, count)
