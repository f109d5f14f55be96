"""Cross-fitting: predictions for each fold of participants, learned from the other folds."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from mrtbinary.arrays import Array
from mrtbinary.doubts import doubt
from mrtbinary.errors import DataError, check_rng
from mrtbinary.estimation.basis import gram_factor, is_well_conditioned
from mrtbinary.estimation.regressions import TrainingRows, fit_least_squares, gram_at, in_blocks
from mrtbinary.estimation.sample import Sample
from mrtbinary.models.learning.learners import (
    Default,
    learner_predictions,
    logistic_coefficients,
    seen_directions,
)
from mrtbinary.preparation.record.design import Design
from mrtbinary.type_hints import Learner, Seed


@dataclass(frozen=True)
class Features:
    """The columns that a learner sees."""

    values: Array  # (q, N)
    names: tuple[str, ...]
    counted: Array  # (N,) the rows that may be learned from

    @cached_property
    def factored(self) -> tuple[Array, Array]:
        """Two matrices whose product is ``orthonormal``. Well-conditioned values are not copied."""
        n_rows = self.counted.sum()
        if is_well_conditioned(gram := gram_at(self.values, np.flatnonzero(self.counted))):
            return np.linalg.inv(np.linalg.cholesky(gram / n_rows)), self.values
        factor = gram_factor(self.values[:, self.counted].T)
        sizes = np.linalg.norm(factor, axis=0) + 1e-300
        _, spread, axes = np.linalg.svd(factor / sizes, full_matrices=False)
        kept = spread > 1e-11
        change = axes[kept] / sizes / spread[kept, None] * np.sqrt(n_rows)
        return np.eye(len(change)), change @ self.values

    @cached_property
    def orthonormal(self) -> Array:
        """Orthonormal features with the same span, (rank, N), for the default learners."""
        change, x = self.factored
        return change @ x if x is self.values else x

    def joined(self, values: Array, *names: str) -> Features:
        return Features(np.vstack([self.values, values]), (*self.names, *names), self.counted)

    def with_intercept(self) -> Features:
        """These features, with a column of ones added unless they span it."""
        spanned = self.constant @ self.constant > 1 - 1e-9  # the mean square of the fit to 1
        return self if spanned else self.joined(np.ones(len(self.counted)), "Intercept")

    @cached_property
    def constant(self) -> Array:
        """The coefficients on ``orthonormal`` that come closest to 1 on every row."""
        change, x = self.factored
        return change @ (x @ self.counted) / self.counted.sum()

    @cached_property
    def varying(self) -> Array:
        """The places of the columns for the user's learner, which has its own intercept."""
        found = np.flatnonzero(np.ptp(self.values, axis=1) > 0)
        return found if len(found) else np.arange(len(self.values))


class Folds:
    """The folds of a sample. Learners are fitted with the weights W w."""

    def __init__(self, design: Design, sample: Sample, n_folds: int, rng: Seed) -> None:
        generator, n = check_rng(rng), len(sample.sizes)
        if n_folds > n:
            raise DataError(
                f"n_folds={n_folds} is more than the {n} {design.unit}s. Use fewer folds."
            )
        drawn = generator.permutation(n) % n_folds
        self.fold = np.repeat(drawn.astype(np.min_scalar_type(n_folds)), sample.sizes)
        self.design, self.sample, self.n_folds = design, sample, n_folds
        self.seed = int(generator.integers(2**31))
        self.weight = sample.window_weight * (
            1 if sample.user_weight is None else sample.user_weight
        )
        self.controls = Features(sample.controls, design.controls.names, self.weight > 0)
        if design.mediator or design.counts.arm_missing.any():  # elsewhere a poor fit is no bias
            self.controls = self.controls.with_intercept()
        if n_folds > 1 and self._each_fold_has_a_level_of_its_own():
            doubt(
                "controls-identify",
                f"The controls tell single {design.unit}s apart, as C(id) would. Each is predicted "
                "from the others, so such a term cannot be learned: it adds noise, and corrects "
                "for no missing outcome.",
                "Remove it.",
                threat="none",
            )

    def by_arm(self, weight: Array) -> Array:
        """A copy of the weights for each arm, (K + 1, N), with 0 on the other arms' rows."""
        return weight * (self.sample.arm == np.arange(self.sample.n_arms + 1)[:, None])

    def _each_fold_has_a_level_of_its_own(self) -> bool:
        counted, (change, x) = self.controls.counted, self.controls.factored
        outside = (np.flatnonzero(counted & (self.fold != fold)) for fold in range(self.n_folds))
        grams = (change @ gram_at(x, places) @ change.T for places in outside)
        return all(len(seen_directions(gram)) < len(gram) for gram in grams)

    @cached_property
    def rank(self) -> Array:
        """Each row's place in an order that ignores the data's own, which may sway a learner."""
        sample = self.sample
        outcome = [~np.isnan(sample.outcome), np.nan_to_num(sample.outcome)]
        keys = [*outcome, *self.controls.values, sample.unit_of_row]
        mediators = [] if sample.mediators is None else [sample.arm, *sample.mediators]
        return np.argsort(np.lexsort([*mediators, self.weight, *keys]))

    def splits(self, wanted: Array) -> Iterator[tuple[Array, Array]]:
        """Per fold, a mask of the rows to learn from, and the places of its own ``wanted`` rows."""
        for fold in range(self.n_folds):
            own = self.fold == fold
            if (own & wanted).any():
                yield ~own if self.n_folds > 1 else own, np.flatnonzero(own & wanted)

    def training(self, features: Array, target: Array, places: Array) -> TrainingRows:
        return TrainingRows(features.take(places, axis=1), target[places], self.weight[places])

    def learn(
        self,
        learner: Learner | Default,
        features: Features,
        target: Array,
        train: Array,
        new: Array,
    ) -> Array:
        """The target's mean at the places ``new``, learned from the rows that ``train`` marks."""
        places = np.flatnonzero(train)
        if not len(places):
            raise DataError(
                f"Outside one of the {self.n_folds} folds, an arm has no observed outcome to learn "
                "from. Use more folds, or EMEE or WCLS."
            )
        if not np.ptp(known := target[places]):  # classifiers refuse a single class
            return np.full(len(new), known[0])
        if not isinstance(learner, Default):
            values, names = features.values[features.varying], features.names
            rows = self.training(values, target, places[np.argsort(self.rank[places])])
            named = [names[j] for j in features.varying]
            return learner_predictions(learner, rows, values[:, new], named, self.seed)
        change, x = features.factored
        if learner is Default.LEAST_SQUARES:
            # Starting from the mean makes that the prediction for a level that the rows lack.
            start = np.average(known, weights=self.weight[places]) * features.constant
            gamma = fit_least_squares(TrainingRows(x, target, self.weight), places, start, change)
        else:
            rows = self.training(features.orthonormal, target, places)
            gamma = logistic_coefficients(rows, np.zeros(len(places)))
        linear = np.concatenate([gamma @ change @ x.take(part, axis=1) for part in in_blocks(new)])
        return linear if learner is Default.LEAST_SQUARES else special.expit(linear)

    def predict(
        self, learner: Learner | Default, target: Array, usable: Array, wanted: Array
    ) -> Array:
        """The target's cross-fitted mean given the controls, on the ``wanted`` rows; else 1."""
        out = np.ones(len(target))
        for train, own in self.splits(wanted):
            out[own] = self.learn(learner, self.controls, target, train & usable, own)
        return out
