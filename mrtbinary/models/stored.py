"""What a model holds, and how that is copied, saved and restored."""

from __future__ import annotations

import copy
from typing import Any, TypeVar

from mrtbinary.estimation.estimator import Estimator
from mrtbinary.results import saving
from mrtbinary.results.analysis import Analysis
from mrtbinary.trial.record import Design, Trial

M = TypeVar("M", bound="StoredModel")
_MODELS: dict[str, type[StoredModel]] = {}  # the package's own, by the name that files hold


class StoredModel:
    """A file holds the record and the settings, from which the class makes its estimator anew."""

    analysis: Analysis

    def __init_subclass__(cls) -> None:
        if cls.__module__.startswith("mrtbinary."):
            _MODELS[cls.__name__] = cls

    @staticmethod
    def _estimator(design: Design, settings: dict[str, Any]) -> Estimator:
        """The one hook of a model class."""
        raise NotImplementedError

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
    model.analysis = Analysis(model._estimator(design, settings), design, trial)
    return model
