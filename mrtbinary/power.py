"""Power and sample size for a new trial (Cohn, Qian and Murphy, 2023)."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize, stats

from mrtbinary.errors import DataError, check_count, check_fraction, check_rng, warn
from mrtbinary.parts import Array
from mrtbinary.reporting import figures
from mrtbinary.simulation.generators import long_format

_MOST_PARTICIPANTS = 10**9


def _per_time(name: str, given: Any, n_times: int, bounds: str) -> Array:
    try:
        values = np.array(np.broadcast_to(np.asarray(given, dtype=float), n_times))
    except (TypeError, ValueError):
        raise DataError(
            f"{name} must be a number, or one for each of {n_times} decision points."
        ) from None
    inside = {
        "(0, 1)": (values > 0) & (values < 1),
        "[0, 1]": (values >= 0) & (values <= 1),
        "(0, inf)": (values > 0) & (values < np.inf),
    }[bounds]
    if not inside.all():
        t = inside.argmin()
        raise DataError(
            f"{name} is {values[t]:g} at decision point {t + 1}. It must lie in {bounds}."
        )
    return values


class TrialDesign:
    """A planned trial, analysed by ``EMEE(center_treatment=True, numerator_prob=rand_prob)``.

    Power is that of the joint test that every effect coefficient is zero. The formula assumes no
    serial correlation and no delayed effects, and is unreliable with 10 participants or fewer.

    Parameters
    ----------
    n_times : int
        Decision points per participant. The next four take a number, or one per decision point.
    rand_prob : float or array_like
        The probability of treatment.
    baseline_risk : float or array_like
        The risk of the outcome without treatment.
    relative_risk : float or array_like
        The effect to detect. Its logarithm must be a linear combination of the moderators.
    availability : float or array_like
        The share of participants who are available.
    moderators : array_like, optional
        f, of shape (n_times, d), with any constant included. The default is a constant alone.
    n_controls : int
        The number of control coefficients in the analysis, the intercept included.
    """

    def __init__(
        self,
        n_times: int,
        *,
        rand_prob: Any,
        baseline_risk: Any,
        relative_risk: Any,
        availability: Any = 1,
        moderators: Any = None,
        n_controls: int = 1,
    ) -> None:
        n_times = check_count("n_times", n_times)
        self._p = _per_time("rand_prob", rand_prob, n_times, "(0, 1)")
        self._risk = _per_time("baseline_risk", baseline_risk, n_times, "(0, 1)")
        self._available = _per_time("availability", availability, n_times, "[0, 1]")
        self._effect = np.log(_per_time("relative_risk", relative_risk, n_times, "(0, inf)"))
        treated = self._risk * np.exp(self._effect)
        if treated.max() > 1 + 1e-12:
            raise DataError(
                f"The risk under treatment would be {treated.max():.3g}, above 1, at decision "
                f"point {treated.argmax() + 1}. Lower baseline_risk or relative_risk."
            )
        used = self._available > 0
        if not used.any():
            raise DataError("availability is 0 throughout, so nobody is randomized. Raise it.")
        if not self._effect[used].any():
            raise DataError(
                "relative_risk is 1 throughout, so there is no effect to detect. Change it."
            )
        f = np.asarray(np.ones(n_times) if moderators is None else moderators, dtype=float)
        f = f[:, None] if f.ndim == 1 else f
        if f.ndim != 2 or len(f) != n_times or not f.size or not np.isfinite(f).all():
            raise DataError(
                f"moderators must hold finite numbers, in {n_times} rows, not {f.shape}."
            )
        unit = f[used] / np.maximum(np.linalg.norm(f[used], axis=0), 1e-300)
        if np.linalg.matrix_rank(unit) < f.shape[1]:
            raise DataError(
                "The moderators are collinear where anyone is available. Remove a column."
            )
        self._f = np.zeros_like(f)
        self._f[used] = np.linalg.qr(unit)[0]  # power depends on their span alone
        gap = np.abs(self._f @ (self._f.T @ self._effect) - self._effect)[used].max()
        if gap > 1e-6 * np.abs(self._effect).max():
            raise DataError(
                f"The moderators cannot express this effect curve: log(relative_risk) is up to "
                f"{gap:.2g} from the nearest one that they can. Pass moderators= with a constant "
                "and functions of time, and make log(relative_risk) linear in them."
            )
        self._n_params = f.shape[1] + check_count("n_controls", n_controls)

    def _noncentrality(self, multiple: float = 1.0) -> float:
        """beta' M Sigma^-1 M beta per participant, with the log relative risk multiplied."""
        p, m, f = self._p, self._risk, self._f
        rr, w = np.exp(multiple * self._effect), self._available * m * p * (1 - p)
        pull = f.T @ (w * rr**p * multiple * self._effect)  # M beta
        sigma = (f.T * (w * rr ** (2 * p) * ((1 - p) / rr + p - m))) @ f
        return float(pull @ np.linalg.solve(sigma, pull))

    def _power(self, n_groups: Any, alpha: float, multiple: float = 1.0) -> Any:
        df = self._f.shape[1], n_groups - self._n_params
        critical = stats.f.isf(check_fraction("alpha", alpha), *df)
        noncentrality = np.clip(n_groups * self._noncentrality(multiple), 1e-12, 1e9)
        with np.errstate(divide="ignore"):  # SciPy 1.11 sets the flag beside a right answer
            return stats.ncf.sf(critical, *df, noncentrality)

    def _size(self, n_groups: Any) -> int:
        n_groups = check_count("n_groups", n_groups, minimum=self._n_params + 1)
        if n_groups <= 10:
            warn(f"The power formula is unreliable at {n_groups} participants. Try simulate().")
        return n_groups

    def _target(self, power: float, alpha: float) -> None:
        if check_fraction("power", power) <= check_fraction("alpha", alpha):
            raise DataError(
                f"power={power} is no more than alpha={alpha}, which chance gives. Raise it."
            )

    def power(self, n_groups: int, alpha: float = 0.05) -> float:
        """The power with ``n_groups`` participants, at two-sided level ``alpha``."""
        return float(self._power(self._size(n_groups), alpha))

    def sample_size(self, power: float = 0.8, alpha: float = 0.05) -> int:
        """The fewest participants that give at least ``power``."""
        self._target(power, alpha)
        too_few, enough = self._n_params, self._n_params + 1
        while self._power(enough, alpha) < power:
            too_few, enough = enough, 2 * enough
            if too_few > _MOST_PARTICIPANTS:
                raise DataError("The effect is too small for a billion participants. Raise it.")
        while enough - too_few > 1:
            middle = (too_few + enough) // 2
            too_few, enough = (
                (middle, enough) if self._power(middle, alpha) < power else (too_few, middle)
            )
        return self._size(enough)

    def detectable_effect(self, n_groups: int, power: float = 0.8, alpha: float = 0.05) -> Any:
        """The relative risk nearest to 1 that ``n_groups`` participants detect with ``power``.

        The design's log relative risk is scaled, so its direction and shape are kept. The answer
        is a float for a constant effect, and otherwise has one value per decision point.
        """
        self._target(power, alpha)
        n_groups = self._size(n_groups)
        rising = self._effect > 0
        most = 10 / np.abs(self._effect).max()
        most = np.min(-np.log(self._risk[rising]) / self._effect[rising], initial=most)

        def shortfall(multiple: float) -> float:
            return self._power(n_groups, alpha, multiple) - power

        # Power falls again for very protective effects, so find the first crossing.
        steps = np.linspace(0, most, 201)
        crossing = next((i for i in range(1, len(steps)) if shortfall(steps[i]) >= 0), None)
        if crossing is None:
            raise DataError(
                f"No effect with risks between 0 and 1 gives {n_groups} participants a power of "
                f"{power}. Add participants or decision points."
            )
        curve = np.exp(
            optimize.brentq(shortfall, *steps[crossing - 1 : crossing + 1]) * self._effect
        )
        return float(curve[0]) if np.ptp(curve) == 0 else curve

    def simulate(self, n_groups: int, rng: Any = None) -> pd.DataFrame:
        """Draw a trial, with columns ``id, time, available, rand_prob, treatment, outcome``.

        ``id`` and ``time`` count from 1. ``rng`` is a seed or a numpy.random.Generator.
        """
        shape = check_count("n_groups", n_groups), len(self._p)
        draws = check_rng(rng).random((3, *shape))
        available = draws[0] < self._available
        treatment = available & (draws[1] < self._p)
        outcome = draws[2] < self._risk * np.exp(treatment * self._effect)
        return long_format(
            available=available, rand_prob=self._p, treatment=treatment, outcome=outcome
        )

    def plot_power(
        self, n_groups: Any = None, ax: Any = None, *, power: float = 0.8, alpha: float = 0.05
    ) -> Any:
        """Plot power against participants, with the sample size for ``power`` marked.

        ``n_groups`` lists the sizes to draw; by default they run to twice that sample size.
        Returns the matplotlib figure.
        """
        needed, fewest = self.sample_size(power, alpha), self._n_params + 1
        if n_groups is None:
            start = min(max(fewest, 11), needed)
            n_groups = np.unique(np.linspace(start, 2 * needed, 200).round())
        sizes = np.array([check_count("n_groups", n, fewest) for n in np.atleast_1d(n_groups)])
        return figures.power(sizes, self._power(sizes, alpha), power, needed, ax)
