"""What ``from_formula`` does, for every model."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from functools import wraps
from typing import Any, TypeVar

import pandas as pd

from mrtbinary.columns.column import as_frame
from mrtbinary.formulas.caller import Environment, capture_environment
from mrtbinary.parts import Parts


@dataclass(frozen=True)
class Formulas:
    """Takes the place of ``endog``, so that formulas and arrays share each model's __init__."""

    formula: str
    moderator_formula: str
    frame: pd.DataFrame  # with ``partitions``, only its columns matter
    environment: Environment
    partitions: Callable[[list[str]], Parts[pd.DataFrame]] | None = None  # of the given columns


Method = TypeVar("Method", bound=Callable[..., Any])

_DOCSTRING = """Build the model from patsy formulas and a DataFrame.

Parameters
----------
formula : str
    ``outcome ~ controls``. Leave the treatment out.
data : DataFrame
    One row per participant and decision point, in any order. It is never changed. Each
    per-row argument below takes a column name, an array or a Series.
moderator_formula : str
    The moderators S of the effect. The default gives the marginal effect.
eval_env : int, dict or patsy.EvalEnvironment, optional
    Where the formulas find other names: by default in the caller; n frames above it;
    -1 for nowhere.
"""


def formula_constructor(declaration: Method) -> Method:
    """Make ``from_formula`` from a declaration of its keywords, which help and editors read.

    Only the keywords that the caller gave reach ``__init__``, so a subclass may add or fix some.
    """

    @wraps(declaration)
    def from_formula(
        cls: Any,
        formula: str,
        data: Any,
        *,
        moderator_formula: str = "~ 1",
        eval_env: Any = None,
        **options: Any,
    ) -> Any:
        source = Formulas(formula, moderator_formula, as_frame(data), capture_environment(eval_env))
        return cls(source, None, **options)

    return from_formula  # type: ignore[return-value]


def document_from_formula(model: Any) -> None:
    """Give ``from_formula`` the class's own account of its keywords."""
    described = inspect.getdoc(model) or ""
    model.from_formula.__func__.__doc__ = (
        _DOCSTRING + described[described.find("\ntreatment") + 1 :]
    )
