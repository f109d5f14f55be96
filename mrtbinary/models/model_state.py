"""What a model holds, and how that is copied, saved and restored."""

from __future__ import annotations

import copy
from collections.abc import Iterable
from typing import Any, ClassVar, TypeVar

from mrtbinary.doubts import Doubt
from mrtbinary.estimation.estimator import Estimator
from mrtbinary.estimation.sample import Sample
from mrtbinary.partitions import Partitions
from mrtbinary.preparation.record.analysis import Analysis
from mrtbinary.preparation.record.design import Design, Trial
from mrtbinary.results.accepted_doubts import HasDoubts
from mrtbinary.results.storage import saving

M = TypeVar("M", bound="StoredModel")
_MODELS: dict[str, type[StoredModel]] = {}  # the package's own, by the name that files hold


class StoredModel(HasDoubts):
    """A model that can be copied and saved.

    A file holds the record and the settings, from which the class makes its estimator anew.
    """

    analysis: Analysis
    _learned_controls: ClassVar[bool] = False

    def __init_subclass__(cls) -> None:
        if cls.__module__.startswith("mrtbinary."):
            _MODELS[cls.__name__] = cls

    @staticmethod
    def _estimator(design: Design, settings: dict[str, Any]) -> Estimator:
        """The estimator that these settings choose. It is the one method a model must write."""
        raise NotImplementedError("A model's class must write _estimator(design, settings).")

    def _keep(
        self,
        design: Design,
        settings: dict[str, Any],
        trial: Trial | None,
        partitions: Partitions[Sample] | None = None,
    ) -> None:
        estimator = self._estimator(design, settings)
        self.analysis = Analysis(estimator, design, trial, self._learned_controls, partitions)

    def _doubts_found(self) -> tuple[Doubt, ...]:
        return self.analysis.design.doubts

    def _codes_accepted(self) -> tuple[str, ...]:
        return self.analysis.design.accepted

    def _accepting(self: M, codes: tuple[str, ...]) -> M:
        return self._with_doubts(accepted=codes)

    def _with_doubts(self: M, doubts: Iterable[Doubt] = (), accepted: Iterable[str] = ()) -> M:
        twin = copy.copy(self)
        twin.analysis = self.analysis.with_doubts(doubts, accepted)
        return twin

    def __copy__(self: M) -> M:
        twin = object.__new__(type(self))
        twin.__dict__.update(vars(self))
        return twin

    def __deepcopy__(self: M, memo: dict[int, object]) -> M:
        twin = object.__new__(type(self))
        twin.__dict__.update(copy.deepcopy(vars(self), memo))
        return twin

    def __reduce__(self) -> tuple[object, ...]:
        kind = type(self)
        restore, state = saving.reduce(
            "model",
            estimator=kind.__name__ if _MODELS.get(kind.__name__) is kind else kind,
            settings=self.analysis.estimator.settings,
            design=self.analysis.design,
            trial=self.analysis.trial,
        )
        own = {name: value for name, value in vars(self).items() if name != "analysis"}
        return restore, state, own or None  # the attributes that a user's subclass added


@saving.builds("model")
def _restore(
    estimator: str | type[StoredModel],
    settings: dict[str, Any],
    design: Design,
    trial: Trial | None,
) -> StoredModel:
    model = object.__new__(_MODELS[estimator] if isinstance(estimator, str) else estimator)
    model._keep(design, settings, trial)
    return model
