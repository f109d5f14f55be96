"""What one expression of a formula learns from the analysed rows."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

from mrtbinary.preparation.formulas.column_types import ColumnType
from mrtbinary.preparation.formulas.parsing import Expression

TransformState: TypeAlias = dict[str, Any]  # the attributes of one of patsy's transforms


@dataclass(frozen=True)
class Factor:
    """What an expression learned from the analysed rows: enough to evaluate it on new ones."""

    expression: Expression
    width: int = 0  # columns, if numeric
    levels: tuple[Hashable, ...] | None = None  # if categorical
    transforms: dict[str, TransformState] = field(default_factory=dict)  # knots, means, ...
    integers: bool = False  # whether integer columns must stay integers
    rowwise: bool = True  # whether a row's value is independent of the other rows
    column_types: dict[str, ColumnType] = field(default_factory=dict)
    learned_from: int | None = None  # if not rowwise, the fingerprint of its columns


@dataclass(frozen=True)
class PartitionFactor:
    """A factor on one partition, before its levels are agreed and ordered."""

    factor: Factor
    contrast: object = None  # the second argument of C()
    declared: tuple[Hashable, ...] = ()  # the order of a categorical column
    keeps_unseen: bool = False  # whether a declared level stays even if no row has it

    def __reduce__(self) -> tuple[object, ...]:
        # patsy's contrasts refuse to be pickled, yet must travel between workers.
        contrast = self.contrast
        if type(contrast).__module__.startswith("patsy"):
            return _with_contrast, (replace(self, contrast=None), type(contrast), vars(contrast))
        return PartitionFactor, (self.factor, contrast, self.declared, self.keeps_unseen)


def _with_contrast(
    factor: PartitionFactor, kind: type, attributes: dict[str, object]
) -> PartitionFactor:
    """The factor with its contrast rebuilt, after pickling."""
    contrast: object = object.__new__(kind)
    vars(contrast).update(attributes)
    return replace(factor, contrast=contrast)
