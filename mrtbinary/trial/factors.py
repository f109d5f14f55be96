"""Evaluating one expression of a formula, as numbers or as labels, and refusing what is neither."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
import patsy

from mrtbinary.errors import DataError
from mrtbinary.estimation.sample import Array
from mrtbinary.trial.columns import distinct, is_number, plain, sort_order, tidy
from mrtbinary.trial.expressions import Expression
from mrtbinary.trial.findings import Finding, Locator, show
from mrtbinary.trial.text import refuse_text

MAX_COEFFICIENTS = 1000

_Box = type(patsy.builtins.C([]))  # what C(...) returns


@dataclass(frozen=True)
class Factor:
    """What an expression learned from the analysed rows: enough to evaluate it on new ones."""

    expression: Expression
    width: int = 0  # columns, if numeric
    levels: tuple[Any, ...] | None = None  # if categorical
    transforms: dict[str, dict[str, Any]] = field(default_factory=dict)  # knots, means, ...
    integers: bool = False  # whether integer columns must stay integers
    rowwise: bool = True  # whether a row's value is independent of the other rows


@dataclass(frozen=True)
class Seen:
    """A factor on one partition, before its levels are agreed and ordered."""

    factor: Factor
    contrast: Any = None
    declared: tuple[Any, ...] = ()  # the order of a categorical column
    fixed: bool = False  # whether every declared level stays, seen or not

    def __reduce__(self) -> tuple[Any, ...]:
        # patsy's contrasts refuse to be pickled, yet must travel between workers.
        contrast = self.contrast
        if type(contrast).__module__.startswith("patsy"):
            return _thaw, (replace(self, contrast=None), type(contrast), vars(contrast))
        return Seen, (self.factor, contrast, self.declared, self.fixed)


def _thaw(seen: Seen, kind: type, attributes: dict[str, Any]) -> Seen:
    contrast: Any = object.__new__(kind)
    vars(contrast).update(attributes)
    return replace(seen, contrast=contrast)


def too_many(cause: str) -> DataError:
    return DataError(
        f"The model would have more than {MAX_COEFFICIENTS:,} coefficients: {cause}. An id or free "
        "text does not belong in a formula; remove it, or group its values."
    )


def _run(
    factor: Factor, data: Mapping[str, pd.Series], outside: Mapping[str, Any], learn: bool
) -> tuple[Any, dict[str, dict[str, Any]]]:
    """Evaluate through patsy's factor protocol. Floats, unlike integers, cannot wrap around."""
    expression = factor.expression
    if expression.bare:
        return data[expression.columns[0]], {}
    inputs = {}
    for j, name in enumerate(expression.columns):
        widen = not factor.integers and data[name].dtype == np.int64
        inputs[f"_{j}"] = data[name].astype(float) if widen else data[name].copy()
    evaluator = patsy.EvalFactor(expression.code)
    state: dict[str, Any] = {}
    scope = patsy.EvalEnvironment([{name: outside[name] for name in expression.outside}])
    passes = evaluator.memorize_passes_needed(state, scope)
    with np.errstate(all="ignore"):
        for step in range(passes if learn else 0):
            evaluator.memorize_chunk(state, step, inputs)
            evaluator.memorize_finish(state, step)
        for transform, learned in zip(
            state["transforms"].values(), factor.transforms.values(), strict=False
        ):
            vars(transform).update(learned)
        value = evaluator.eval(state, inputs)
    return value, {name: _learned(item) for name, item in state["transforms"].items()}


def _learned(transform: Any) -> dict[str, Any]:
    """A transform's state, without the long doubles that would tie a saved file to a platform."""
    return {
        name: value.astype(float) if getattr(value, "dtype", None) == np.longdouble else value
        for name, value in vars(transform).items()
    }


def _shaped(value: Any, index: pd.Index) -> Array | pd.Series:
    """Numbers as a (width, N) array; labels as a Series."""
    boxed = isinstance(value, _Box)
    value = value.data if boxed else value
    if np.ndim(value) not in (1, 2) or len(value) != len(index):
        raise ValueError(f"it does not give one value for each of the {len(index):,} rows in use")
    if isinstance(value, pd.Series | pd.DataFrame) and not value.index.equals(index):
        fresh = value.index.equals(pd.RangeIndex(len(index)))  # as from pd.Series(array)
        if not fresh or (index.is_unique and index.isin(value.index).all()):
            value = value.loc[index]
    if np.ndim(value) == 2:
        if not boxed:
            return np.asarray(value, dtype=float).T
        (value,) = np.asarray(value).T
    series = plain(pd.Series(value, copy=False))
    if is_number(series) and series.dtype != bool and not boxed:
        return series.to_numpy()[None, :]
    return series


def _refuse_infinite(subject: str, values: Array, locator: Locator) -> None:
    if values.dtype.kind == "f" and not np.isfinite(values).all():
        bad = ~np.isfinite(values)
        locator.refuse(
            np.asarray(bad.any(axis=0)),
            subject,
            "infinite or undefined value(s)",
            "Change the expression (for a logarithm, add a constant: np.log(x + 0.5)), correct "
            "the data, or leave these rows out with subset=.",
            np.where(bad, values, 0).sum(axis=0, where=bad.cumsum(axis=0) == 1),
        )


def _on_rows(
    factor: Factor, data: Mapping[str, pd.Series], outside: Mapping[str, Any], rows: Array
) -> Array | pd.Series:
    """The factor's value if the data held only these rows, in this order."""
    chosen = {name: column.iloc[rows].reset_index(drop=True) for name, column in data.items()}
    return _shaped(_run(factor, chosen, outside, learn=False)[0], pd.RangeIndex(len(rows)))


def _is_rowwise(
    factor: Factor, value: Any, data: Mapping[str, pd.Series], outside: Mapping[str, Any]
) -> bool:
    """Whether the most unlike rows keep their values when alone; x - x.mean() does not."""
    labelled = isinstance(value, pd.Series)
    guide = pd.factorize(value)[0] if labelled else value[0]
    for row in {int(guide.argmin()), int(guide.argmax())}:
        try:
            again = _on_rows(factor, data, outside, np.array([row, row]))
            if labelled and not (again == value.iloc[row]).all():
                return False
            if not labelled and not np.allclose(again.T, value[:, row], rtol=1e-9, atol=0):
                return False
        except Exception:  # the user's own code, on rows that it was not written for
            return False
    return True


def _follows_row_order(
    factor: Factor, value: Any, data: Mapping[str, pd.Series], outside: Mapping[str, Any]
) -> bool:
    """Whether rows get other values when they come in reverse, as under shift or cumsum."""
    try:
        again = _on_rows(factor, data, outside, np.arange(np.shape(value)[-1])[::-1])
    except Exception:  # the user's own code, on rows that it was not written for
        return False
    if isinstance(value, pd.Series):
        return not np.array_equal(distinct(value)[0], pd.factorize(np.asarray(again)[::-1])[0])
    return not np.allclose(np.asarray(again)[:, ::-1], value, atol=1e-9 * np.abs(value).max())


def _evaluate(
    factor: Factor,
    data: Mapping[str, pd.Series],
    outside: Mapping[str, Any],
    role: str,
    locator: Locator,
    learn: bool,
) -> tuple[Factor, Any, Any]:
    """The factor as learned, the expression's own value, and that value shaped."""
    expression = factor.expression
    data = {name: data[name] for name in expression.columns}
    # Labels and bitwise operators need integers as they are; arithmetic is safer in floats.
    retry = learn and not expression.bare and any(x.dtype == np.int64 for x in data.values())
    try:
        raw, transforms = _run(factor, data, outside, learn)
        value = _shaped(raw, locator.index)
        retry = retry and isinstance(value, pd.Series) and value.dtype != bool
    except DataError:
        raise
    except Exception as error:  # the user's own code
        if not retry or factor.integers:
            for name, column in data.items():
                refuse_text(name, column, role, locator)
                _refuse_infinite(f"{role}: column {name!r}", np.asarray(column)[None, :], locator)
            cause = error.__cause__ or error
            raise DataError(
                f"{role}: {expression.name!r} cannot be evaluated: {type(cause).__name__}: "
                f"{cause}. Correct the expression, or compute it as a column first."
            ) from error
    if retry and not factor.integers:
        return _evaluate(replace(factor, integers=True), data, outside, role, locator, learn)
    subject = f"{role}: {'column ' * expression.bare}{expression.name!r}"
    if not isinstance(value, pd.Series):
        _refuse_infinite(subject, value, locator)
    if learn:
        factor = replace(factor, transforms=transforms)
        factor = replace(
            factor, rowwise=expression.bare or _is_rowwise(factor, value, data, outside)
        )
        if not factor.rowwise and _follows_row_order(factor, value, data, outside):
            raise DataError(
                f"{subject} depends on the order of the rows, and a formula sees only the analysed "
                "ones, of all participants together. Compute it as a column, with mrtbinary.lag."
            )
    return factor, raw, value


def compute(
    expression: Expression,
    data: Mapping[str, pd.Series],
    outside: Mapping[str, Any],
    locator: Locator,
) -> pd.Series:
    """The value of the outcome's expression."""
    value = _evaluate(Factor(expression), data, outside, "outcome", locator, learn=True)[2]
    if not isinstance(value, pd.Series) and len(value) != 1:
        raise DataError(f"outcome: {expression.name!r} gives {len(value)} columns. Use one.")
    return value if isinstance(value, pd.Series) else pd.Series(value[0])


def _labels(value: pd.Series, name: str, role: str, locator: Locator) -> tuple[Array, list[Any]]:
    codes, labels = distinct(value)
    remedy = "Give every row a level, or leave these rows out with subset=."
    locator.refuse(codes < 0, f"{role}: {name!r}", "missing value(s)", remedy)
    if len(labels) > MAX_COEFFICIENTS:
        raise too_many(f"{name!r} has {len(labels):,} levels, such as {show(labels[0])}")
    return codes, [tidy(label) for label in labels]


def learn(
    expression: Expression,
    data: Mapping[str, pd.Series],
    outside: Mapping[str, Any],
    role: str,
    locator: Locator,
) -> tuple[Seen, Array]:
    """Evaluate on the analysed rows: (width, N) numbers, or codes into the levels seen."""
    factor, raw, value = _evaluate(Factor(expression), data, outside, role, locator, learn=True)
    if not isinstance(value, pd.Series):
        return Seen(replace(factor, width=len(value))), value
    boxed = isinstance(raw, _Box)
    if not boxed:
        refuse_text(
            expression.columns[0] if expression.bare else expression.name, value, role, locator
        )
    codes, labels = _labels(value, expression.name, role, locator)
    seen = Seen(replace(factor, levels=tuple(labels)), raw.contrast if boxed else None)
    if boxed and raw.levels is not None:
        seen = replace(seen, declared=tuple(map(tidy, raw.levels)), fixed=True)
        recode(codes, labels, seen.declared, f"{role}: {expression.name!r}", locator)
    elif value.dtype == bool:
        seen = replace(seen, declared=(False, True), fixed=True)
    elif isinstance(value.dtype, pd.CategoricalDtype):
        seen = replace(seen, declared=tuple(map(tidy, value.cat.categories)))
    return seen, codes.astype(np.int16)


def agree(partitions: list[Seen]) -> Seen:
    """One factor for all partitions, with the levels that occur, in declared or sorted order."""
    first = partitions[0]
    name = first.factor.expression.name
    if any(seen.factor.width != first.factor.width for seen in partitions):
        raise DataError(f"{name!r} is not of one type in all partitions. Give it one dtype.")
    factor = replace(first.factor, rowwise=all(seen.factor.rowwise for seen in partitions))
    if factor.levels is None:
        return replace(first, factor=factor)
    occur = list(dict.fromkeys(x for seen in partitions for x in seen.factor.levels or ()))
    if first.declared and all(seen.declared == first.declared for seen in partitions):
        present = set(occur)
        levels = [level for level in first.declared if first.fixed or level in present]
    else:
        levels = [occur[i] for i in sort_order(np.fromiter(occur, dtype=object))]
    return replace(first, factor=replace(factor, levels=tuple(levels)))


def recode(
    codes: Array, labels: Any, levels: tuple[Any, ...], subject: str, locator: Locator
) -> Array:
    """Codes into ``labels`` as codes into ``levels``."""
    places = {level: i for i, level in enumerate(levels)}
    out = np.array([places.get(label, -1) for label in labels], dtype=np.int16)[codes]
    if (out < 0).any():
        row = int(out.argmin())
        example = f"{show(labels[codes[row]])} {locator.who(row)}"
        remedy = f"The levels are {', '.join(map(show, levels[:12]))}. Use one of them."
        raise Finding(subject, int((out < 0).sum()), "unknown level(s)", example, remedy).error()
    return out


def apply(
    factor: Factor,
    data: Mapping[str, pd.Series],
    outside: Mapping[str, Any],
    role: str,
    locator: Locator,
) -> Array:
    """Evaluate on new rows with what was learned: numbers, or codes into the factor's levels."""
    name = factor.expression.name
    if not factor.rowwise:
        raise DataError(
            f"{role}: {name!r} depends on the other rows, so it would mean something else on new "
            "data. Compute it as a column and refit, or use center() or standardize()."
        )
    value = _evaluate(factor, data, outside, role, locator, learn=False)[2]
    if factor.levels is not None:
        labels = value if isinstance(value, pd.Series) else pd.Series(value[0])
        codes, seen = _labels(labels, name, role, locator)
        return recode(codes, seen, factor.levels, f"{role}: {name!r}", locator)
    if isinstance(value, pd.Series):
        remedy = "It was numeric in the fit; give numbers."
        text = np.full(len(value), value.dtype != bool)
        locator.refuse(text, f"{role}: {name!r}", "non-numeric value(s)", remedy, value)
        return value.to_numpy(dtype=float)[None, :]
    return value
