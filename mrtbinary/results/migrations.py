"""The steps from each saved format to the next. They work on the encoded state.

A record is encoded as ``(tag, {field: value})``. A field that a later format adds with a default
needs no step here.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any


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


def _from_format_1(kind: str, state: Any) -> Any:
    if kind == "gee":
        attributes = state[1]["attributes"][1]
        attributes["design"] = attributes.pop("_design")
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
