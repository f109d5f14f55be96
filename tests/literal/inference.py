"""Solving sum D r = 0, and the three covariances. Every derivative is numerical.

An estimator is a function ``terms(theta, Y)``. It returns a list of pairs (D, r), since a row may
have several residuals. D is rows x coefficients, before the user's weight.
"""

from functools import cached_property

import numpy as np
import pandas as pd
from scipy import stats


def derivative(function, theta, step=1e-6):
    """Central differences. The last axis runs over theta."""
    shifts = step * np.eye(len(theta))
    slopes = [(function(theta + shift) - function(theta - shift)) / (2 * step) for shift in shifts]
    return np.stack(slopes, axis=-1)


def find_root(function, start):
    """Newton's method, halving each step until it brings the function closer to zero."""
    theta = np.array(start, float)
    for _ in range(200):
        value = function(theta)
        step = np.linalg.solve(derivative(function, theta), -value)
        if np.abs(step).max() < 1e-9:
            return theta + step
        with np.errstate(all="ignore"):
            for _ in range(50):
                if np.linalg.norm(function(theta + step)) < np.linalg.norm(value):
                    break
                step /= 2
        theta = theta + step
    raise ArithmeticError("The literal solver found no root.")


def inverse_root(matrix):
    values, vectors = np.linalg.eigh(matrix)
    return vectors @ np.diag(values**-0.5) @ vectors.T


class Solution:
    """The root of an estimator's equations, and inference about it.

    ``mean(theta)`` is Satterthwaite's m. ``shown`` lists the positions in theta of the coefficients
    that are reported, to which contrasts refer.
    """

    def __init__(self, terms, start, Y, w, unit, mean=lambda theta: 1.0, shown=None):
        self.terms, self.Y, self.w, self.mean = terms, Y, w, mean
        number, self.units = pd.factorize(unit, sort=True)
        self.rows_of = [np.flatnonzero(number == i) for i in range(len(self.units))]
        self.theta = find_root(self.U, start)
        self.select = np.eye(len(start))[slice(None) if shown is None else shown]
        self.params = self.select @ self.theta
        self.df_resid = len(self.units) - len(self.params)

    def Dr(self, theta, Y):
        return sum(D * (self.w * r)[:, None] for D, r in self.terms(theta, Y))

    def U(self, theta):
        return sum(D.T @ (self.w * r) for D, r in self.terms(theta, self.Y))

    @cached_property
    def M(self):
        return derivative(self.U, self.theta)

    @cached_property
    def M_inverse(self):
        return np.linalg.inv(self.M)

    @cached_property
    def u(self):
        Dr = self.Dr(self.theta, self.Y)
        return [Dr[rows].sum(axis=0) for rows in self.rows_of]

    @cached_property
    def B(self):
        def residuals(theta):
            return np.array([r for _, r in self.terms(theta, self.Y)])

        Ds = [D * self.w[:, None] for D, _ in self.terms(self.theta, self.Y)]
        slopes = derivative(residuals, self.theta)
        return [
            sum(D[rows].T @ slope[rows] for D, slope in zip(Ds, slopes, strict=True))
            for rows in self.rows_of
        ]

    @cached_property
    def a(self):
        return np.array([self.select @ self.M_inverse @ u_i for u_i in self.u])

    @cached_property
    def corrected_inverses(self):
        """(M - B_i)^-1 for each participant."""
        return np.linalg.inv([self.M - B_i for B_i in self.B])

    @cached_property
    def b(self):
        pairs = zip(self.corrected_inverses, self.u, strict=True)
        return np.array([self.select @ inverse @ u_i for inverse, u_i in pairs])

    @cached_property
    def O_i(self):
        psi = self.Dr(self.theta, self.Y + 1) - self.Dr(self.theta, self.Y)  # D r is linear in Y
        m = self.mean(self.theta) * np.ones(len(psi))
        return np.array([(m[rows, None] * psi[rows]).T @ psi[rows] for rows in self.rows_of])

    @cached_property
    def working_cov(self):
        """M^-1 O M^-T."""
        bread = self.select @ self.M_inverse
        return bread @ self.O_i.sum(axis=0) @ bread.T

    def C(self, s, t):
        """The participants x participants matrix of two contrasts."""
        s, t = s @ self.select, t @ self.select
        g_s, g_t = s @ self.corrected_inverses, t @ self.corrected_inverses
        h_s, h_t = g_s - s @ self.M_inverse, g_t - t @ self.M_inverse
        return (
            np.diag(np.einsum("ik,ikl,il->i", g_s, self.O_i, g_t))
            - np.einsum("ik,ikl->il", g_s, self.O_i) @ h_t.T
            - h_s @ np.einsum("jkl,jl->kj", self.O_i, g_t)
            + h_s @ self.O_i.sum(axis=0) @ h_t.T
        )

    def sandwich(self, cov_type):
        shares = self.a if cov_type == "robust" else self.b
        return shares.T @ shares

    def contrast(self, c, cov_type):
        """The standard error of c'theta, and its degrees of freedom."""
        variance = c @ self.sandwich(cov_type) @ c
        if cov_type != "satterthwaite":
            return np.sqrt(variance), np.inf if cov_type == "robust" else self.df_resid
        C = self.C(c, c)
        variance *= c @ self.working_cov @ c / np.trace(C)
        return np.sqrt(variance), np.trace(C) ** 2 / np.trace(C @ C)

    def contrasts(self, L, cov_type):
        """The standard errors and degrees of freedom of the rows of L."""
        return np.array([self.contrast(c, cov_type) for c in L]).T

    def bse(self, cov_type):
        return self.contrasts(np.eye(len(self.params)), cov_type)[0]

    def cov(self, cov_type):
        V = self.sandwich(cov_type)
        factor = self.bse(cov_type) / np.sqrt(np.diag(V))
        return V * np.outer(factor, factor)

    def joint_p_value(self, L, cov_type, use_t):
        """The test of L theta = 0."""
        q, (V, df) = len(L), self.joint_cov(L, cov_type, use_t)
        Q = L @ self.params @ np.linalg.solve(V, L @ self.params)
        return stats.f.sf(Q / q, q, df) if use_t else stats.chi2.sf(Q, q)

    def joint_cov(self, L, cov_type, use_t):
        """The covariance of L theta under which Q / q follows F, and that F's second df."""
        q, V = len(L), self.sandwich(cov_type)
        if cov_type != "satterthwaite":
            return L @ V @ L.T, self.df_resid if use_t else np.inf
        standardize = inverse_root(L @ self.working_cov @ L.T)
        L, back = standardize @ L, np.linalg.inv(standardize)
        scaling = inverse_root(np.array([[np.trace(self.C(s, t)) for t in L] for s in L]))
        C = [[self.C(s, t) for t in scaling @ L] for s in scaling @ L]
        spread = sum(
            np.trace(C[s][t] @ C[s][t]) + np.trace(C[s][s] @ C[t][t])
            for s in range(q)
            for t in range(q)
        )
        eta = q * (q + 1) / spread
        scaled = back @ scaling @ L
        return scaled @ V @ scaled.T * eta / (eta - q + 1), eta - q + 1
