"""From equations and data to a verified root with its covariance."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from mrtbinary.arrays import Array
from mrtbinary.errors import ConvergenceError, DataError
from mrtbinary.estimation.sample import Sample
from mrtbinary.estimation.sandwich import Sandwich
from mrtbinary.estimation.solver import NoRoot, Root, newton, solve_linear
from mrtbinary.estimation.system import System
from mrtbinary.partitions import Partitions

FEWEST_SUBSAMPLE_ROWS = 5_000  # a tenth of the rows gives a start, if it is at least this many
USUAL_SUBSAMPLE_ROWS = 20_000  # or a fiftieth of the rows, if that is more
NO_VARIANCE = 1e-9  # in log risk; rounding error, where a real standard error is over 1e-6


@dataclass(frozen=True)
class Estimate:
    """A fit's coefficients and covariances, with the solver's record of how it found them."""

    params: Array  # (k,) in the user's units
    cov_factors: dict[str, Array]  # per covariance type, L with V = L L'
    theta: Array  # the root in orthonormal coordinates, unreported coefficients included
    derivative: Array  # M there
    iterations: int
    step: float

    @property
    def root(self) -> Root:
        """The solution as the solver gave it."""
        return Root(self.theta, self.derivative, self.iterations, self.step)


def _solve(
    system: System, data: Partitions[Sample], start: Array | None, maxiter: int, tol: float
) -> Root:
    """Solve the estimating equations U(theta) = 0, or raise NoRoot.

    Newton runs from the (k,) ``start``, or else the preliminary equations' root or a constant risk.
    """
    if system.equations.linear:
        return solve_linear(partial(system.evaluate, data), system.n_unknowns)
    if start is None:
        start = np.zeros(system.n_unknowns)
        easier = system.equations.preliminary()
        if easier is not None:
            found = _solve(replace(system, equations=easier), data, None, maxiter, tol).theta
            # A stacked second step starts at the first step's effects.
            start = np.concatenate([found, found[2 * len(found) - len(start) :]])
        elif system.layout[0] == "controls":
            start[system.pieces[0]] = system.basis.start
    with np.errstate(all="ignore"):
        root = newton(partial(system.evaluate, data), start, maxiter, tol)
    for reason, count in system.faults(data, root.theta).items():
        raise NoRoot(f"{reason} on {count:,} of the rows")
    return root


def _random_rows(sample: Sample, share: float) -> Sample:
    """A fixed random share of the rows. Only the solver reads it, so participants need not hold."""
    count = int(share * sample.n_rows) + 1
    rows = np.sort(np.random.default_rng(0).integers(sample.n_rows, size=count))
    return sample.take(rows, np.diff([*range(0, count, 1024), count]))


def _subsample_start(system: System, data: Partitions[Sample], share: float) -> Array:
    """Starting values, (k,), that leave Newton about two passes over the rows, and cost one.

    It solves u(theta) = 0 on a share s of the rows, giving t. Then it solves

        u(theta) + [s U(t) - u(t)] + [s M(t) - m(t)] (theta - t) = 0,

    where capitals are sums over all the rows, so that the share supplies only the curvature.
    """
    subsample = data.map(partial(_random_rows, share=share))
    rough = _solve(system, subsample, None, maxiter=15, tol=1e-1).theta
    (u_all, m_all), (u_few, m_few) = system.evaluate(data, rough), system.evaluate(subsample, rough)
    offset, slope = share * u_all - u_few, share * m_all - m_few

    def corrected(theta: Array) -> tuple[Array, Array]:
        """The corrected subsample equation's (k,) value and (k, k) derivative."""
        u, m = system.evaluate(subsample, theta)
        return u + offset + slope @ (theta - rough), m + slope

    return newton(corrected, rough - np.linalg.solve(m_all, u_all), maxiter=5, tol=1e-2).theta


def _early_starts(
    system: System, data: Partitions[Sample], n_rows: int, start_params: Array | None
) -> Iterator[Array]:
    """Starting values, each (k,), to try before the default: the user's, then a subsample's."""
    if start_params is not None and system.basis.thin is None:
        full = np.concatenate([start_params, start_params[system.pieces[0].stop :]])
        matrix = system.basis.matrix(system.layout)
        yield np.linalg.solve(matrix, full[: len(matrix)])
    if n_rows // 10 >= FEWEST_SUBSAMPLE_ROWS and not system.equations.linear:
        share = min(0.1, max(USUAL_SUBSAMPLE_ROWS / n_rows, 0.02))
        try:
            with np.errstate(all="ignore"):
                start = _subsample_start(system, data, share)
        except (NoRoot, np.linalg.LinAlgError):
            return  # as when the subsample misses a rare level
        yield start


def _explain(failure: NoRoot, system: System, names: Sequence[str]) -> str:
    """The message for a failure, naming the coefficients that its last step moved most."""
    drifting = ""
    to_user = system.to_user
    if failure.drift is not None and len(failure.drift) == to_user.shape[1]:
        moves = np.abs(to_user @ failure.drift) / (np.linalg.norm(to_user, axis=1) + 1e-300)
        worst = [repr(names[j]) for j in np.flatnonzero(moves > 0.5 * moves.max())[:5]]
        drifting = f" Least settled: {', '.join(worst)}." if worst else ""
    return f"No valid solution was found: {failure}.{drifting} {system.equations.advice}"


def _require_finite(shifted: Array) -> Array:
    """Participants' influences or a covariance factor, unchanged, if they are finite.

    Otherwise it raises: some M - B_i, the derivative without participant i, was singular.
    """
    if not np.isfinite(shifted).all():
        raise ConvergenceError(
            "The covariance is not finite: without one of the participants the equations are "
            "singular. Simplify the formulas, or merge rare levels."
        )
    return shifted


def _check_variances(
    system: System, cov_factor: Array, names: Sequence[str], n_groups: int
) -> None:
    """Refuse a zero variance c'L L'c of a coefficient or a contrast of effects; L is (k, k)."""
    to_user = system.to_user
    if system.basis.thin is not None:
        kept = np.flatnonzero(~system.basis.thin.undetermined(np.eye(len(names))))
        to_user, names = to_user[kept], [names[j] for j in kept.tolist()]
    flat = np.linalg.norm(to_user @ cov_factor, axis=1) / np.linalg.norm(to_user, axis=1)
    effects = cov_factor[-system.n_arms * len(system.basis.moderators) :]
    # With few participants the covariance is singular whatever the outcomes are.
    least = np.linalg.svd(effects, compute_uv=False).min() if n_groups > len(effects) else np.inf
    floor = NO_VARIANCE * (1e-3 * system.basis.outcome_size if system.equations.linear else 1)
    if min(flat.min(), least) <= floor:
        culprit = repr(names[flat.argmin()]) if flat.min() <= floor else "an effect"
        raise DataError(
            f"The standard error of {culprit} is zero: the outcome does not vary between the "
            "participants who determine it, as when it has one value in a cell. Merge that cell "
            "with another, or simplify the formulas."
        )


def with_covariances(
    system: System,
    data: Partitions[Sample],
    root: Root,
    *,
    n_groups: int,
    names: Sequence[str],
    corrected: bool,
) -> Estimate:
    """The root in the user's units, with its sandwich; or an error if that is not sound."""
    factors = Sandwich(system, root).covariance_factors(data, corrected)
    for cov_factor in factors.values():
        _check_variances(system, _require_finite(cov_factor), names, n_groups)
    to_user = system.to_user
    factors = {name: to_user @ factor for name, factor in factors.items()}
    return Estimate(to_user @ root.theta, factors, *root)


def estimate(
    system: System,
    data: Partitions[Sample],
    *,
    n_rows: int,
    n_groups: int,
    names: Sequence[str],
    start_params: Array | None,
    maxiter: int,
    tol: float,
    corrected: bool,
) -> Estimate:
    """Solve the equations and build the sandwich, or raise. It never returns a doubtful number.

    ``start_params`` is (k,), in the user's units. ``corrected`` adds the bias-reduced covariance.
    """
    for start in _early_starts(system, data, n_rows, start_params):
        with suppress(NoRoot):
            root = _solve(system, data, start, maxiter, tol)
            break
    else:
        try:
            root = _solve(system, data, None, maxiter, tol)
        except NoRoot as failure:
            raise ConvergenceError(_explain(failure, system, names)) from None
    return with_covariances(system, data, root, n_groups=n_groups, names=names, corrected=corrected)


def leave_one_out(system: System, sample: Sample, found: Estimate) -> Array:
    """The estimate minus that without each participant, to first order.

    It is (n, k): -(M - B_i)^-1 u_i.
    """
    sandwich = Sandwich(system, found.root)
    moves = [sandwich.shifts(block, corrected=True)["bias_reduced"] for block in sample.blocks()]
    dfbeta = -_require_finite(np.concatenate(moves)) @ system.to_user.T
    if system.basis.thin is not None:
        dfbeta[:, system.basis.thin.undetermined(np.eye(dfbeta.shape[1]))] = np.nan
    return dfbeta
