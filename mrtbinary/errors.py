"""The package's exceptions, and the checks on plain options that every layer shares."""

from __future__ import annotations

import importlib
import numbers
import os
import sys
import warnings
from collections.abc import Collection, Hashable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType
from typing import Any

import numpy as np

_COLLECTED: ContextVar[list[str] | None] = ContextVar("collected", default=None)
_SILENT: ContextVar[bool] = ContextVar("silent", default=False)


class DataError(ValueError):
    """The data, a formula or an option cannot give a right answer.

    Examples
    --------
    >>> import mrtbinary as mrt
    >>> data = mrt.datasets.load_food_log()  # simulated
    >>> trial = {"treatment": "reminder", "groups": "id", "rand_prob": 0.5}
    >>> try:
    ...     mrt.EMEE.from_formula("loged ~ day", data, **trial)
    ... except mrt.DataError as error:
    ...     print(error)
    formula: there is no column 'loged'. Did you mean 'logged'?
    """


class ConvergenceError(RuntimeError):
    """The estimating equations have no usable solution that the solver could find.

    Examples
    --------
    >>> import mrtbinary as mrt
    >>> data = mrt.datasets.load_food_log()  # simulated
    >>> trial = {"treatment": "reminder", "groups": "id", "rand_prob": 0.5}
    >>> model = mrt.EMEE.from_formula("logged ~ day", data, **trial)
    >>> try:
    ...     model.fit(maxiter=1)
    ... except mrt.ConvergenceError as error:
    ...     print(error)
    No valid solution was found: the estimates were still moving after 1 iterations...
    """


class DesignWarning(UserWarning):
    """The data cast doubt on the declared design of the trial. The fit goes on.

    Examples
    --------
    >>> import mrtbinary as mrt
    >>> data = mrt.datasets.load_food_log()  # simulated
    >>> trial = {"treatment": "reminder", "groups": "id", "rand_prob": 0.5}
    >>> import warnings
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", mrt.DesignWarning)  # to stop at any doubt
    ...     mrt.EMEE.from_formula("logged ~ day", data, **{**trial, "rand_prob": 0.3})
    Traceback (most recent call last):
    mrtbinary.errors.DesignWarning: rand_prob contradicts the treatment: ...
    """


class Unsupported(NotImplementedError, AttributeError):
    """An inherited statsmodels member that would be wrong here.

    Being an AttributeError keeps ``hasattr`` and ``summary_col`` working.
    """


def warn(message: str) -> None:
    """Issue a DesignWarning that points at the first caller outside the package."""
    if (collected := _COLLECTED.get()) is not None:
        collected.append(message)
        return
    package = os.path.dirname(__file__) + os.sep
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, DesignWarning, stacklevel=level)


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """Gather this thread's DesignWarnings in a list, in place of issuing them."""
    messages: list[str] = []
    token = _COLLECTED.set(messages)
    try:
        yield messages
    finally:
        _COLLECTED.reset(token)


class _MatchesWhileSilent(type):
    def __subclasscheck__(cls, category: type) -> bool:
        return _SILENT.get()


class _SilencedWarning(Warning, metaclass=_MatchesWhileSilent):
    """A category that matches every warning of a thread inside ``silenced``, and no other."""


@contextmanager
def silenced() -> Iterator[None]:
    """Hide a library's warnings, in this thread alone.

    All threads share Python's filters, so ``catch_warnings`` would hide the warnings of them all.
    This filter matches nothing elsewhere. It stays, since another thread may be relying on it.
    """
    if not warnings.filters or warnings.filters[0][2] is not _SilencedWarning:
        warnings.simplefilter("ignore", _SilencedWarning)
    token = _SILENT.set(True)
    try:
        with np.errstate(all="ignore"):
            yield
    finally:
        _SILENT.reset(token)


def check_choice(name: str, value: object, choices: Collection[object]) -> None:
    if not isinstance(value, Hashable) or value not in choices:
        listed = ", ".join(map(repr, choices))
        raise DataError(f"{name}={value!r} is not an option. Use one of {listed}.")


def check_count(name: str, value: Any, minimum: int = 1) -> int:
    is_number = isinstance(value, numbers.Real) and not isinstance(value, np.timedelta64)
    whole = is_number and float(value).is_integer()
    if not whole or isinstance(value, bool) or value < minimum:
        raise DataError(f"{name} must be a whole number of at least {minimum}, not {value!r}.")
    return int(value)


def check_fraction(name: str, value: object) -> float:
    if not isinstance(value, numbers.Real) or not 0 < float(value) < 1:
        raise DataError(f"{name} must be a number strictly between 0 and 1, not {value!r}.")
    return float(value)


def check_rng(rng: Any) -> np.random.Generator:
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError):
        raise DataError(f"rng must be a seed of 0 or more, or a Generator, not {rng!r}.") from None


def require(module: str, extra: str) -> Any:
    """Import an optional dependency, or name the extra that provides it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"This needs {module.partition('.')[0]}, from mrtbinary's '{extra}' extra. "
            f'In a clone of mrtbinary, run: pip install ".[{extra}]"'
        ) from error
