"""What ``__init__`` and ``from_formula`` do, for every model. A model only lists its keywords."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from functools import wraps
from typing import Any, TypeVar, cast

import pandas as pd
from numpy.typing import ArrayLike

from mrtbinary.doubts import recording
from mrtbinary.errors import DataError, warn
from mrtbinary.partitions import Partitions
from mrtbinary.preparation.columns.column import as_frame
from mrtbinary.preparation.formulas.caller_namespace import Environment, capture_environment
from mrtbinary.type_hints import Data, Names

Method = TypeVar("Method", bound=Callable[..., Any])


@dataclass(frozen=True)
class Formulas:
    """Formulas and their data, passed as ``endog`` so that they and arrays share one __init__."""

    formula: str
    moderator_formula: str
    frame: pd.DataFrame  # with ``partitions``, only its columns matter
    environment: Environment
    # From the names of columns to the partitions of those columns.
    partitions: Callable[[list[str]], Partitions[pd.DataFrame]] | None = None


def array_constructor(declaration: Method) -> Method:
    """Give a body to an ``__init__`` that only declares its keywords, for help and editors.

    The model's ``_build`` gets every one by name, and each doubt that it raises is kept.
    """
    defaults = declaration.__kwdefaults__ or {}

    @wraps(declaration)
    def construct(self: Any, endog: ArrayLike, exog: ArrayLike, **keywords: Any) -> None:
        declaration(self, endog, exog, **keywords)  # Python refuses unknown and missing ones
        with recording() as doubts:
            self._build(endog=endog, exog=exog, **defaults | keywords)
        self.analysis = self.analysis.with_doubts(doubts)

    return cast(Method, construct)


def formula_constructor(declaration: Method) -> Method:
    """Give a body to a ``from_formula`` that only declares its keywords, for help and editors.

    The class gets the keywords that the caller typed, so a subclass may add some, fix some or
    change their defaults. One that it cannot take is left out, if typed at the parent's default.
    """
    defaults = declaration.__kwdefaults__ or {}

    @wraps(declaration)
    def from_formula(
        cls: type,
        formula: str,
        data: Data,
        *,
        moderator_formula: str = "~ 1",
        eval_env: Names = None,
        **keywords: Any,
    ) -> Any:
        taken = inspect.signature(cls).parameters
        takes_any = any(parameter.kind is parameter.VAR_KEYWORD for parameter in taken.values())
        for name in [name for name in keywords if name not in taken]:
            if name in ("offset", "exposure"):
                raise DataError(
                    f"There is no {name}=. An exposure that is known before the treatment goes "
                    "among the controls as its logarithm, as in 'steps ~ np.log(minutes)'. For a "
                    "rate, divide the outcome by it."
                )
            if not takes_any and name in defaults and keywords[name] is defaults[name]:
                warn(
                    f"{cls.__name__} does not take {name}={keywords.pop(name)!r}, so its own "
                    "setting was used. Leave the keyword out, or add it to the class's __init__."
                )
        source = Formulas(formula, moderator_formula, as_frame(data), capture_environment(eval_env))
        return cls(source, None, **keywords)

    return cast(Method, from_formula)
