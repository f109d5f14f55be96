"""The saved form of models and results.

Every pickle calls ``mrtbinary.saved.restore(format, kind, state)``, so that name must never move.
The state is built of Python's own types: it names no other module of this package, and no class
of NumPy or pandas, unless the user's own labels are such objects. GEE results are the exception:
they hold statsmodels' own model.

Changing the names in saved_names.py, or a state's keys, makes a new format: raise FORMAT, add the
step from the old one to migrations.py, and add files of the new format beside the old ones in the
tests.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from mrtbinary.errors import DataError
from mrtbinary.preparation.formulas.caller_namespace import CallerObjects
from mrtbinary.results.storage.migrations import MIGRATIONS
from mrtbinary.results.storage.saved_names import ATTRIBUTES, CLASSES, TAGS
from mrtbinary.version import __version__

Builder = TypeVar("Builder", bound=Callable[..., Any])

FORMAT = 5
_BUILDERS: dict[str, Callable[..., Any]] = {}


def builds(kind: str) -> Callable[[Builder], Builder]:
    """Register the function or class that takes a saved state of this kind as keywords."""

    def register(builder: Builder) -> Builder:
        _BUILDERS[kind] = builder
        return builder

    return register


def _encode(value: Any) -> Any:
    """A value in saved form: containers become (tag, ...) tuples, and all else stays as it is."""
    if tag := TAGS.get(type(value)):
        value = value.packed() if isinstance(value, CallerObjects) else value
        return tag, {name: _encode(getattr(value, x)) for name, x in ATTRIBUTES[tag].items()}
    if type(value) in (tuple, list):
        return type(value).__name__, [_encode(item) for item in value]
    if isinstance(value, dict):
        return "dict", {key: _encode(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.number | np.bool_) and value.dtype != object:
        return "array", value.dtype.str, value.shape, value.tobytes()
    if isinstance(value, pd.DataFrame):
        columns = [column.tolist() for _, column in value.items()]
        return "frame", columns, _encode(value.index), _encode(value.columns)
    if isinstance(value, pd.RangeIndex):
        return "range", value.start, value.stop, value.step, value.name
    if isinstance(value, pd.MultiIndex):
        return "levels", [_encode(value.get_level_values(i)) for i in range(value.nlevels)]
    if isinstance(value, pd.Index):
        native = isinstance(value.dtype, np.dtype) and value.dtype != object
        return "index", _encode(value.to_numpy() if native else value.tolist()), value.name
    return ("object", value) if isinstance(value, tuple) else value


def _decode(value: Any) -> Any:
    match value:
        case list():
            return value
        case ("tuple" | "list" as tag, items):
            return (tuple if tag == "tuple" else list)(map(_decode, items))
        case ("dict", items):
            return {key: _decode(item) for key, item in items.items()}
        case ("array", dtype, shape, content):
            return np.frombuffer(content, dtype).reshape(shape).copy()[()]
        case ("frame", columns, index, names):
            frame = pd.DataFrame(dict(enumerate(columns)), _decode(index))
            return frame.set_axis(_decode(names), axis=1)
        case ("range", start, stop, step, name):
            return pd.RangeIndex(start, stop, step, name=name)
        case ("levels", levels):
            return pd.MultiIndex.from_arrays([_decode(level) for level in levels])
        case ("index", labels, name):
            return pd.Index(_decode(labels), name=name, tupleize_cols=False)
        case ("object", item):
            return item
        case (tag, items):
            return CLASSES[tag](
                **{ATTRIBUTES[tag][key]: _decode(item) for key, item in items.items()}
            )
    return value


def reduce(kind: str, **state: Any) -> tuple[Any, ...]:
    """What an object's ``__reduce__`` returns, so that pickle saves its state in this format."""
    return restore, (FORMAT, kind, _encode(state | {"version": __version__}))


def restore(version: int, kind: str, state: Any) -> Any:
    if version > FORMAT:
        raise DataError(
            f"This file has format {version}, and this mrtbinary reads formats up to {FORMAT}. "
            "Upgrade mrtbinary to open it."
        )
    for step in range(version, FORMAT):
        state = MIGRATIONS[step](kind, state)
    keywords = _decode(state)
    del keywords["version"]  # of the release that wrote the file
    return _BUILDERS[kind](**keywords)


restore.__module__ = "mrtbinary.saved"  # the name that files hold
