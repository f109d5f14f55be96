"""The types of the arguments that many public functions share."""

from __future__ import annotations

import datetime
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, Literal, Protocol, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike


class ConvertsToPandas(Protocol):
    """A polars DataFrame, or an Arrow table."""

    def to_pandas(self) -> pd.DataFrame: ...


class Learner(Protocol):
    """A scikit-learn estimator, or an object with the same methods."""

    def fit(self, features: Any, target: Any, /) -> object: ...


Data: TypeAlias = pd.DataFrame | ConvertsToPandas | Mapping[str, ArrayLike]
PerRow: TypeAlias = str | pd.Series | ArrayLike  # a column's name, or a value for each row
Key: TypeAlias = PerRow | Sequence[str]  # one column, or several that identify together
Probability: TypeAlias = float | PerRow | Mapping[Hashable, float | PerRow]  # the last is by arm
Duration: TypeAlias = str | datetime.timedelta | np.timedelta64
Seed: TypeAlias = int | np.random.Generator | None
Names: TypeAlias = int | Mapping[str, object] | None  # where formulas look up the caller's names

Missing: TypeAlias = Literal["raise", "drop"]
CovType: TypeAlias = Literal["bias_reduced", "satterthwaite", "robust"]
Alternative: TypeAlias = Literal["two-sided", "larger", "smaller", "greater", "less"]
