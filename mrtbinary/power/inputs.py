"""Reading a planned trial's numbers, and refusing those that no trial could have."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from mrtbinary.arrays import Array
from mrtbinary.errors import DataError
from mrtbinary.preparation.columns.messages import listing, show

Bounds: TypeAlias = Literal["(0, 1)", "[0, 1]", "(0, inf)", "(-inf, inf)"]
PerArm: TypeAlias = ArrayLike | Mapping[Any, ArrayLike]  # an arm's label may be of any type


def per_time(name: str, given: object, n_times: int, bounds: Bounds) -> Array:
    """A value for each decision point, (T,), from one number or from one for each."""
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
        "(-inf, inf)": np.isfinite(values),
    }[bounds]
    if not inside.all():
        t = inside.argmin()
        raise DataError(
            f"{name} is {values[t]:g} at decision point {t + 1}. It must lie in {bounds}."
        )
    return values


class Arms:
    """The active arms and their (K, T) probabilities. Without names, the one arm is 1."""

    def __init__(self, rand_prob: PerArm, n_times: int) -> None:
        self.n_times, self.named = n_times, isinstance(rand_prob, Mapping)
        self.active: list[Hashable] = list(rand_prob) if isinstance(rand_prob, Mapping) else [1]
        if not self.active:
            raise DataError("rand_prob names no arm. Give each active arm its probability.")
        text = any(isinstance(arm, str) for arm in self.active)
        self.reference: Hashable = "none" if text else 0
        self.probabilities = self.read("rand_prob", rand_prob, "(0, 1)")
        total = self.probabilities.sum(axis=0)
        remedy = "List only the active arms: the reference arm takes the rest."
        if len(self.active) > 1 and total.max() > 1 - 1e-9:
            raise DataError(
                f"rand_prob: the arms' probabilities sum to 1 or more ({total.max():g}) at "
                f"decision point {total.argmax() + 1}. {remedy}"
            )
        if self.reference in self.active:
            raise DataError(f"rand_prob: {show(self.reference)} names the reference arm. {remedy}")

    def read(self, name: str, given: PerArm, bounds: Bounds) -> Array:
        """A value per arm and decision point, (K, T), from ``{arm: value}`` or one for all arms."""
        if not isinstance(given, Mapping):
            return np.tile(per_time(name, given, self.n_times, bounds), (len(self.active), 1))
        if not self.named or set(given) != set(self.active):
            raise DataError(
                f"{name} must name the same arms as rand_prob. It names {listing(given)}, and "
                f"rand_prob {listing(self.active) if self.named else 'is not a dict of arms'}."
            )
        return np.array(
            [per_time(f"{name}[{show(a)}]", given[a], self.n_times, bounds) for a in self.active]
        )

    def comparisons(self, contrast: Sequence[Hashable] | None) -> Array:
        """A row of K weights for each comparison that is tested: every arm, or one difference."""
        if contrast is None:
            return np.eye(len(self.active))
        labels = [self.reference, *self.active]
        pair = list(contrast) if isinstance(contrast, list | tuple) else []
        if len(pair) != 2 or pair[0] == pair[1] or not all(arm in labels for arm in pair):
            raise DataError(
                f"contrast={contrast!r} is not a pair of different arms. Choose two of "
                f"{listing(labels)}; {show(self.reference)} is the reference arm."
            )
        first, second = (np.eye(len(labels))[labels.index(arm), 1:] for arm in pair)
        return (first - second)[None, :]


def compared_arms(comparison: Array) -> list[int]:
    """The first arm and the second in a row of ``comparisons``; 0 is the reference."""
    weights = np.append(-comparison.sum(), comparison)
    return [int(weights.argmax()), int(weights.argmin())]


def moderator_basis(moderators: ArrayLike | None, used: Array) -> Array:
    """An orthonormal basis for the moderators' span, (T, d), on which alone the power depends.

    They are zero at the decision points that are not ``used``, where nobody is available.
    """
    n_times = len(used)
    try:
        given = np.asarray(np.ones(n_times) if moderators is None else moderators, dtype=float)
    except (TypeError, ValueError):
        raise DataError(
            "moderators must hold finite numbers, not a formula or names. For a trend, give "
            f"np.column_stack([np.ones({n_times}), np.arange({n_times})])."
        ) from None
    given = given[:, None] if given.ndim == 1 else given
    if given.ndim != 2 or len(given) != n_times or not given.size or not np.isfinite(given).all():
        raise DataError(
            f"moderators must hold finite numbers, in {n_times} rows, not {given.shape}."
        )
    unit = given[used] / np.maximum(np.linalg.norm(given[used], axis=0), 1e-300)
    if np.linalg.matrix_rank(unit) < given.shape[1]:
        raise DataError("The moderators are collinear where anyone is available. Remove a column.")
    basis = np.zeros_like(given)
    basis[used] = np.linalg.qr(unit)[0]
    return basis


def check_expressible(curve: Array, name: str, moderators: Array, used: Array) -> None:
    """Refuse a (T,) curve that is no linear combination of a ``moderator_basis``."""
    nearest = moderators @ (moderators.T @ curve)
    gap = np.abs(nearest - curve)[used].max()
    if gap > 1e-6 * np.abs(curve).max():
        raise DataError(
            f"The moderators cannot express this effect curve: {name} is up to {gap:.2g} from "
            "the nearest one that they can. Pass moderators= with a constant and functions "
            f"of time, so that {name} is linear in them."
        )


def check_changing(compared: Array) -> None:
    """Refuse a test of moderation where no (tested, T) compared effect changes."""
    if np.ptp(compared, axis=1).max() <= 1e-12 * np.abs(compared).max():
        raise DataError(
            'test="moderation" has no change to detect: the effect to be tested is the same at '
            "every decision point. Give an effect for each, with moderators= that express it."
        )
