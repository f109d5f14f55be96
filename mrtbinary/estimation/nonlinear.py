"""An estimator's equations with a curve f(S; beta) for S'beta, and its gradient for S in D.

The estimators, the solver and the sandwich read an effect's value and its gradient, and so need no
change. Here a sample's one row of ``moderators`` holds each row's place among the curve's V values.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from mrtbinary.arrays import Array, block_diagonal
from mrtbinary.estimation.basis import gram_factor
from mrtbinary.estimation.curve import Curve, Derivatives, derivatives, rough_slopes
from mrtbinary.estimation.sample import Sample, over_blocks
from mrtbinary.estimation.solver import NoRoot, Root, newton, solve_linear
from mrtbinary.estimation.system import System
from mrtbinary.partitions import Partitions

CHANGE = 1e-5  # in f over a derivative's step: the cube root of rounding error, which is best
COLLINEAR = 1e-7  # a singular value of the unit gradients; their own error is about 1e-10
NO_BEND = 1e-3  # a second derivative over its two first ones; its own error is about 1e-6
MOST_ITERATIONS = 100
TOLERANCE = 1e-8


class SingularGradient(NoRoot):
    """At some beta, the curve does not tell its parameters apart. ``places`` are theirs in beta."""

    def __init__(self, involved: Array) -> None:
        super().__init__("the curve's gradient became singular")
        self.places: list[int] = np.flatnonzero(involved).tolist()


@dataclass(frozen=True)
class CurveSystem(System):
    """Equations in coordinates that are orthonormal for the gradient at one value of beta."""

    curve: Callable[[tuple[float, ...]], Derivatives]

    def beta(self, theta: Array) -> Array:
        """The curve's parameters, from the solver's coordinates theta."""
        return self.basis.moderators @ theta[self.pieces[1]]

    def curve_at(self, theta: Array) -> Derivatives:
        """The curve's values and derivatives, at the solver's coordinates theta."""
        return self.curve(tuple(self.beta(theta)))

    def predictors(self, block: Sample, theta: Array) -> tuple[Sample, list[Array]]:
        """The block with the gradient for its moderators, and each row's baseline and effect."""
        curve, places = self.curve_at(theta), block.moderators[0]
        block = replace(block, moderators=curve.gradient.take(places, axis=1))
        summed, (baseline, _) = super().predictors(block, theta)
        return summed, [baseline, curve.value.take(places)]

    def curvature(self, data: Partitions[Sample], theta: Array) -> Array:
        """What the curve's second derivative adds to the Jacobian. ``evaluate`` leaves it out."""
        hessian = self.curve_at(theta).hessian

        def sums(block: Sample) -> Array:
            """At each of the curve's values, the sum of what multiplies the gradient in U."""
            summed, eta = self.predictors(block, theta)
            unit_gradient = replace(summed, moderators=np.ones((1, block.n_rows)))
            (term,) = self.equations.terms(unit_gradient, eta)
            weight = term.weight if block.user_weight is None else term.weight * block.user_weight
            by_row = term.direction[-1] * weight * term.residual
            return np.bincount(block.moderators[0], by_row, minlength=hessian.shape[-1])

        out, effect = np.zeros((len(theta), len(theta))), self.pieces[1]
        to_beta = self.basis.moderators
        out[effect, effect] = to_beta.T @ (hessian @ over_blocks(data, sums)) @ to_beta
        return out


def _gradient_basis(gradient: Array, sample: Sample) -> Array:
    """The matrix that gives the parameters from coordinates with an orthonormal gradient."""
    rows = np.bincount(sample.moderators[0], sample.window_weight > 0, gradient.shape[1])
    factor = gram_factor((gradient * np.sqrt(rows / rows.sum())).T)
    sizes = np.linalg.norm(factor, axis=0)
    _, spread, directions = np.linalg.svd(factor / np.where(sizes > 0, sizes, 1))
    if spread[-1] < COLLINEAR:
        raise SingularGradient(np.abs(directions[-1]) > 1e-3)
    return np.linalg.inv(factor)


def _system_near(
    plain: System, sample: Sample, curve: Curve, beta: Array, slopes: Array, unit: float
) -> CurveSystem:
    """The equations, with steps and coordinates that suit f's (d,) ``slopes`` near ``beta``."""
    if not (moving := (slopes > 0) & np.isfinite(slopes)).all():
        raise SingularGradient(~moving)
    steps = CHANGE * unit / slopes
    remembered = lru_cache(2)(lambda at: derivatives(curve, np.array(at), steps))
    found = remembered(tuple(beta))
    # Where f jumps, or has levelled off, its slope depends on the step.
    if not (smooth := np.abs(np.log10(found.slopes / slopes)) < 1).all():
        raise SingularGradient(~smooth)
    basis = replace(plain.basis, moderators=_gradient_basis(found.gradient, sample))
    return CurveSystem(plain.equations, basis, plain.n_arms, remembered)


def _solve_linear_part(
    system: CurveSystem, data: Partitions[Sample], theta: Array, unit: float
) -> Array:
    """A better start, roughly solved for the controls and the curve's linear parameters.

    Such a parameter often multiplies the rest, whose steps are wild while it is far from its root.
    """
    curve, controls = system.curve_at(theta), system.pieces[0]
    second = np.abs(curve.hessian).max(axis=2)
    bends = unit * second / np.outer(curve.slopes, curve.slopes) > NO_BEND
    linear: list[int] = []
    for j in range(len(bends)):
        if not bends[j, [*linear, j]].any():
            linear.append(j)
    along = np.linalg.qr(np.linalg.inv(system.basis.moderators)[:, linear])[0]
    free = block_diagonal([np.eye(controls.stop), along])

    def evaluate(shift: Array) -> tuple[Array, Array]:
        u, m = system.evaluate(data, theta + free @ shift)
        return free.T @ u, free.T @ m @ free

    if system.equations.linear:
        return theta + free @ solve_linear(evaluate, free.shape[1]).theta
    return theta + free @ newton(evaluate, np.zeros(free.shape[1]), MOST_ITERATIONS, 0.1).theta


def _newton(
    system: CurveSystem, data: Partitions[Sample], theta: Array, unit: float, press_on: bool
) -> Root:
    """The root, by Newton's method from ``theta``, with steps measured in ``unit``.

    U is also zero where the curve fits worst, or is flat. Steps that leave out f's second
    derivative lead away from such roots, but converge slowly. So it is put in only where that
    leaves every eigenvalue of dU/dtheta negative, as near a best fit.
    """

    def evaluate(scaled: Array) -> tuple[Array, Array]:
        u, m = system.evaluate(data, unit * scaled)
        exact = m + system.curvature(data, unit * scaled)
        is_stable = np.isfinite(exact).all() and np.linalg.eigvals(exact).real.max() < 0
        return u, unit * (exact if is_stable else m)

    def is_safe(before: Array, after: Array) -> bool:
        """Whether f moved much as its gradient foretold, as it does not if a half-life passes 0."""
        old, new = (system.curve_at(unit * x) for x in (before, after))
        foretold = system.beta(unit * (after - before)) @ old.gradient
        surprise = np.linalg.norm(new.value - old.value - foretold)
        return bool(surprise < np.linalg.norm(foretold))

    root = newton(
        evaluate, theta / unit, MOST_ITERATIONS, TOLERANCE, press_on=is_safe if press_on else None
    )
    return root._replace(theta=unit * root.theta)


def solve_curve(
    plain: System, sample: Sample, curve: Curve, start: Array, press_on: bool
) -> tuple[CurveSystem, Root]:
    """The equations and their root, from the (d,) ``start``. ``newton`` explains ``press_on``.

    It raises SingularGradient for the start, and otherwise NoRoot. The root's M leaves out f's
    second derivative, whose term has mean zero.
    """
    data, controls = Partitions(sample), plain.pieces[0]
    unit = (float(sample.outcome.std()) or 1.0) if plain.equations.linear else 1.0

    def located(alpha: Array, beta: Array, slopes: Array) -> tuple[CurveSystem, Array]:
        """Equations that suit the curve near beta, and theta in their coordinates."""
        system = _system_near(plain, sample, curve, beta, slopes, unit)
        return system, np.concatenate([alpha, np.linalg.solve(system.basis.moderators, beta)])

    with np.errstate(all="ignore"):
        system, theta = located(plain.basis.start, start, rough_slopes(curve, start, CHANGE * unit))
        theta = _solve_linear_part(system, data, theta, unit)
        for _ in range(2):  # the second time, with derivatives that suit the root itself
            slopes = system.curve_at(theta).slopes
            try:
                system, theta = located(theta[controls], system.beta(theta), slopes)
            except SingularGradient as failure:
                raise NoRoot(str(failure)) from None
            root = _newton(system, data, theta, unit, press_on)
            theta = root.theta
        return system, root._replace(derivative=system.evaluate(data, theta)[1])
