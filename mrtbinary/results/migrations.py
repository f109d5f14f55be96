"""The steps from each saved format to the next. They work on the encoded state.

A record is encoded as ``(tag, {field: value})``. A field that a later format adds with a default
needs no step here.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np


def _renamed(state: Any, tags: dict[str, str], names: dict[str, dict[str, str]]) -> Any:
    """The state with its records' tags and, by old tag, their fields renamed."""
    match state:
        case ("tuple" | "list" as tag, list(items)):
            return tag, [_renamed(item, tags, names) for item in items]
        case (str(tag), dict(items)) if tag != "object":
            new = names.get(tag, {})
            renamed = {new.get(key, key): _renamed(x, tags, names) for key, x in items.items()}
            return tags.get(tag, tag), renamed
    return state


def _add_residual_weights(sample: dict[str, Any]) -> None:
    """DREMEE's R / (p e), from Y_a = mu + weight (Y - mu). Where Y = mu it takes e as 1."""
    outcome, arm, rand_prob, imputed, fitted = (
        np.frombuffer(sample[name][3], sample[name][1]).reshape(sample[name][2])
        for name in ("outcome", "arm", "rand_prob", "imputed", "fitted")
    )
    weight = np.where(np.isnan(outcome), 0, 1 / np.where(arm, rand_prob[0], 1 - rand_prob[0]))
    added, residual = np.where(arm, imputed[1], imputed[0]) - fitted, outcome - fitted
    np.divide(added, residual, out=weight, where=np.abs(residual) > 1e-8)
    sample["residual_weight"] = "array", weight.dtype.str, weight.shape, weight.tobytes()


def _from_format_1(kind: str, state: Any) -> Any:
    if kind == "gee":
        attributes = state[1]["attributes"][1]
        attributes["design"] = attributes.pop("_design")
    if kind == "results" and state[1]["risks"] is not None:
        risks, cov_root = state[1]["risks"][1]
        state[1]["risks"] = "arm_risks", {"risks": risks, "cov_root": cov_root}
    if kind in ("model", "gee"):
        design = (attributes if kind == "gee" else state[1])["design"][1]
        design["counts"][1]["clusters"] = design["counts"][1]["participants"]
    if kind == "model" and state[1]["trial"] is not None:
        sample = state[1]["trial"][1]["sample"][1]
        if sample["imputed"] is not None:
            _add_residual_weights(sample)
    return _renamed(
        state,
        tags={"outside": "caller_objects", "span": "moderator_values"},
        names={
            "design": {"outside": "caller_objects"},
            "expression": {"outside": "caller_names"},
            "trial": {"spans": "moderator_values"},
        },
    )


MIGRATIONS: dict[int, Callable[[str, Any], Any]] = {1: _from_format_1}
