"""Satterthwaite degrees of freedom, and the scale that goes with them.

With psi = d(D r)/dY and m the working variance of Y, and for a contrast c:

    O_i = sum over participant i of m psi psi'          O = sum_i O_i
    a = M^-T c          g_i = (M - B_i)^-T c            h_i = M^-T B_i' g_i = g_i - a

    C_ij = 1(i = j) d_i + z_i' Omega z_j
    d_i = g_i'O_i g_i       z_i = [O_i g_i ; h_i]       Omega = [[0, -I], [-I, O]]

    df = tr(C)^2 / tr(C C)          variance = bias-reduced variance * a'O a / tr(C)

C is a diagonal plus a matrix of rank 2k, so its traces are sums over participants. For a joint
test there is a C^st for each pair of contrasts; a single contrast is the case of one pair.
"""

from __future__ import annotations

from functools import cached_property, partial

import numpy as np

from mrtbinary.arrays import Array
from mrtbinary.errors import DataError
from mrtbinary.estimation.cross_products import cross, cross_by_participant
from mrtbinary.estimation.equations import Term
from mrtbinary.estimation.sample import Sample, over_blocks
from mrtbinary.estimation.sandwich import Sandwich
from mrtbinary.estimation.solver import Root
from mrtbinary.estimation.system import System
from mrtbinary.estimation.wald import covariance_factor, whitener
from mrtbinary.partitions import Partitions

MOST_CELLS = 2**23  # of the sums z z' taken in one pass
LARGEST_JOINT_TEST = 2_500  # contrasts times unknowns; the sums hold four times its square


def _weighted_psi(terms: list[Term]) -> Array:
    """Each row's score per working SD of Y: (k, N) sqrt(m) psi, with the last stacked step's m."""
    spread = np.sqrt(terms[-1].variance)
    return np.concatenate([t.direction * (t.weight * t.d_outcome * spread) for t in terms])


def _total_meat(sandwich: Sandwich, block: Sample) -> Array:
    """A block's share of the scores' working covariance: (k, k) O = sum m psi psi'."""
    psi = _weighted_psi(sandwich.system.terms(block, sandwich.theta)[1])
    return cross(psi, psi)


def _participant_sums(
    sandwich: Sandwich, meat: Array, contrasts: Array, block: Sample
) -> tuple[Array, Array, Array]:
    """A block's share of the sums behind the df, from (k, k) O and m tests of (q, k) contrasts.

    (m, q, q):        E_st = tr(C^st) = sum_i d_i + z_i' Omega z_i
    (m,):             the terms of the squared traces that hold a d_i
    (m, 2qk, 2qk):    sum_i z_i z_i'
    """
    block, terms = sandwich.system.terms(block, sandwich.theta)
    (m, q, k), n, psi = contrasts.shape, len(block.sizes), _weighted_psi(terms)
    psi *= sandwich.scales[:, None]
    c = contrasts.reshape(m * q, k)
    g = c @ np.linalg.inv(sandwich.without_each(block, terms)[1])  # (n, m q, k)
    o_g, h = g @ cross_by_participant(psi, psi, block), g - c @ sandwich.bread
    o_h = (h.reshape(-1, k) @ meat).reshape(h.shape)
    g, o_g, h, o_h = (x.reshape(n, m, q, k) for x in (g, o_g, h, o_h))

    def pairs(left: Array, right: Array) -> Array:
        """(n, m, q, q): the inner product of each pair of a test's (k,) vectors."""
        return np.einsum("imsk,imtk->imst", left, right)

    d, mixed = pairs(g, o_g), pairs(o_g, h)
    low_rank = pairs(h, o_h) - mixed - mixed.swapaxes(2, 3)  # z_i' Omega z_i
    beside = d + 2 * low_rank
    diagonal = np.einsum("imst,imst->m", d, beside) + np.einsum("imss,imtt->m", d, beside)
    z = np.concatenate([o_g, h], axis=3).reshape(n, m, 2 * q * k).transpose(1, 0, 2)
    return (d + low_rank).sum(axis=0), diagonal, z.transpose(0, 2, 1) @ z


def _inverse_root(matrix: Array) -> Array:
    """The symmetric inverse square root of a (q, q) matrix: E^-1/2."""
    shares, axes = np.linalg.eigh(matrix)
    return (axes / np.sqrt(shares)) @ axes.T


class Satterthwaite:
    """Inference for contrasts of the reported coefficients. Each call passes over the rows."""

    def __init__(self, system: System, data: Partitions[Sample], root: Root, n_groups: int) -> None:
        self.sandwich, self.data, self.n_groups = Sandwich(system, root), data, n_groups
        self.to_user = system.to_user @ self.sandwich.to_theta

    @cached_property
    def meat(self) -> Array:
        """The covariance of the score U under the working variance: (k, k) O = sum m psi psi'."""
        total = over_blocks(self.data, partial(_total_meat, self.sandwich))
        return total * np.outer(self.sandwich.scales, self.sandwich.scales)

    def _model_factor(self, contrasts: Array) -> Array:
        """A root of the contrasts' working covariance: (q, k) L with L L' = c' M^-1 O M^-T c."""
        return contrasts @ self.sandwich.bread @ covariance_factor(self.meat)

    def _traces(self, contrasts: Array) -> tuple[Array, Array]:
        """The traces that give each test's scale and df, for (m, q, k) contrasts.

        (m, q, q):  E_st = tr(C^st)
        (m,):       the sum over s, t of tr(C^st C^st) + tr(C^ss C^tt)
        """
        m, q, k = contrasts.shape
        sums = partial(_participant_sums, self.sandwich, self.meat, contrasts)
        expected, diagonal, squares = over_blocks(self.data, sums)
        omega = np.block([[np.zeros((k, k)), -np.eye(k)], [-np.eye(k), self.meat]])
        x = (squares.reshape(-1, 2 * k) @ omega).reshape(m, q, 2 * k, q, 2 * k)
        crossed, straight = np.einsum("msatb,msbta->m", x, x), np.einsum("msatb,mtbsa->m", x, x)
        return expected, diagonal + crossed + straight

    def each(self, contrasts: Array) -> tuple[Array, Array]:
        """The factor on each bias-reduced standard error, and its df: (m,) for (m, k) contrasts.

        factor = sqrt(a'O a / tr(C))          df = tr(C)^2 / tr(C C)
        """
        contrasts = contrasts @ self.to_user
        # Scaled so that a'O a = 1.
        contrasts /= np.linalg.norm(self._model_factor(contrasts), axis=1, keepdims=True)
        k = contrasts.shape[1]
        at_once = max(1, min(MOST_CELLS // (2 * k) ** 2, max(k, 32)))
        scale, df = np.empty((2, len(contrasts)))
        for first in range(0, len(contrasts), at_once):
            rows = slice(first, first + at_once)
            expected, squares = self._traces(contrasts[rows, None, :])
            scale[rows], df[rows] = expected[:, 0, 0] ** -0.5, 2 * expected[:, 0, 0] ** 2 / squares
        return scale, np.clip(df, 1, self.n_groups)  # its exact bounds, which rounding may pass

    def joint(self, contrasts: Array) -> tuple[Array, Array, float]:
        """What a joint test of (m, k) contrasts needs, of which q are independent.

        (q, m) T, which standardizes them and drops redundant ones; (q, q) E^-1/2; and the degrees
        of freedom eta = q (q + 1) / the sum of squared traces; 0 with too few participants.
        """
        contrasts = contrasts @ self.to_user
        standardize = whitener(self._model_factor(contrasts))
        contrasts, q = standardize @ contrasts, len(standardize)
        if q >= self.n_groups:
            return standardize, np.eye(q), 0.0
        if contrasts.size > LARGEST_JOINT_TEST:
            raise DataError(
                f"A joint test of {q:,} constraints among {contrasts.shape[1]:,} coefficients is "
                'too large for cov_type="satterthwaite". Test fewer, or use "bias_reduced".'
            )
        rescale = _inverse_root(self._traces(contrasts[None])[0][0])
        squares = self._traces((rescale @ contrasts)[None])[1][0]
        return standardize, rescale, float(q * (q + 1) / squares)
