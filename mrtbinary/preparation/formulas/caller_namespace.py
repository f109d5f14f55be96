"""The caller's own objects that a formula names, such as ``np`` or a function."""

from __future__ import annotations

import importlib
import pickle
import sys
from collections.abc import Iterable, Iterator, Mapping, Sized
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, field
from numbers import Real
from types import ModuleType
from typing import Any, Literal, TypeAlias

import patsy

from mrtbinary.errors import DataError


@dataclass(frozen=True, eq=False)
class CallerObjects(Mapping[str, object]):
    """The caller's objects that a formula uses, by name.

    Saved ones load on use, so a lost function blocks nothing else.
    """

    live: dict[str, object] = field(default_factory=dict)
    # How each name was saved, with the module's name, the pickle, or why it was lost.
    saved: dict[str, tuple[Literal["module", "pickle", "lost"], Any]] = field(default_factory=dict)

    def __getitem__(self, name: str) -> object:
        if name in self.live:
            return self.live[name]
        how, what = self.saved[name]
        if how != "lost":
            try:
                return importlib.import_module(what) if how == "module" else pickle.loads(what)
            except Exception as error:  # unpickling runs the user's own code
                what = f"it cannot be loaded ({error})"
        raise DataError(
            f"The formula needs {name!r} to read new data, but {what}. Define it at the top level "
            "of an importable module, or compute the term as a column, and refit."
        )

    def __iter__(self) -> Iterator[str]:
        return iter({**self.live, **self.saved})

    def __len__(self) -> int:
        return len(self.live) + len(self.saved)

    def __deepcopy__(self, memo: dict[int, object]) -> CallerObjects:
        return self

    def numbers_among(self, names: Iterable[str]) -> dict[str, Real]:
        """The named objects that are numbers, such as a cut-off, unless saving lost them."""
        found = {}
        for name in names:
            with suppress(DataError):
                if isinstance(value := self[name], Real):
                    found[name] = value
        return found

    def packed(self) -> CallerObjects:
        """A copy that can always be pickled, with the objects that cannot marked as lost."""
        saved = dict(self.saved)
        for name, value in self.live.items():
            if isinstance(value, ModuleType):
                saved[name] = ("module", value.__name__)
                continue
            try:
                saved[name] = ("pickle", pickle.dumps(value, protocol=4))
            except Exception:  # lambdas and local functions, among others
                saved[name] = ("lost", "it could not be saved with the results")
        return CallerObjects({}, saved)

    def without_tables(self, size: int) -> CallerObjects:
        """A copy without the containers of ``size`` entries or more, which may describe people."""
        live, saved = dict(self.live), dict(self.saved)
        for name in self:
            try:
                value = self[name]
            except DataError:
                continue
            scalar = getattr(value, "ndim", None) == 0
            if isinstance(value, Sized) and not (scalar or callable(value)) and len(value) >= size:
                live.pop(name, None)
                saved[name] = ("lost", "it was removed with the data")
        return CallerObjects(live, saved)


Environment: TypeAlias = patsy.EvalEnvironment
GlobalsByModule: TypeAlias = dict[str, dict[str, object]]

_REMEMBERED: ContextVar[GlobalsByModule | None] = ContextVar("remembered", default=None)


@dataclass(frozen=True)
class _RememberingGlobals:
    """A module's globals, which notes each name that is read and recalls it if it is missing."""

    present: dict[str, object]
    remembered: dict[str, object]

    def __getitem__(self, name: str) -> object:
        if name in self.present:
            self.remembered[name] = self.present[name]
        return self.remembered[name]


@contextmanager
def remembering_globals(remembered: GlobalsByModule) -> Iterator[None]:
    """Note in ``remembered`` the globals that formulas read, and lend those that they lack.

    A function from a script or a notebook reaches a worker process with only the globals that its
    code names. Those named in a formula's text, such as ``np``, have to travel separately.
    """
    token = _REMEMBERED.set(remembered)
    try:
        yield
    finally:
        _REMEMBERED.reset(token)


def capture_environment(eval_env: int | Mapping[str, object] | Environment | None) -> Environment:
    """The names visible to whoever called the function that calls this."""
    if isinstance(eval_env, Mapping):
        return patsy.EvalEnvironment([eval_env])
    if eval_env == -1:
        return patsy.EvalEnvironment([{}])
    environment = patsy.EvalEnvironment.capture(eval_env or 0, reference=2)
    if (remembered := _REMEMBERED.get()) is None or isinstance(eval_env, patsy.EvalEnvironment):
        return environment
    frame = sys._getframe((eval_env or 0) + 2)
    of_module = remembered.setdefault(frame.f_globals.get("__name__", ""), {})
    namespaces = [frame.f_locals, _RememberingGlobals(frame.f_globals, of_module)]
    return patsy.EvalEnvironment(namespaces, environment.flags)
