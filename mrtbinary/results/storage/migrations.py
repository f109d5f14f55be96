"""The steps from each saved format to the next. They work on the encoded state.

A record is encoded as ``(tag, {field: value})``. A field that a later format adds with a default
needs no step here.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from mrtbinary.arrays import Array
from mrtbinary.doubts import Doubt
from mrtbinary.preparation.record.window import Window
from mrtbinary.scales import DIFFERENCE, RATIO_OF_MEANS, RELATIVE_RISK, Scale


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


def _records(state: Any, tag: str) -> Iterator[dict[str, Any]]:
    """The fields of each record with this tag, to change in place."""
    match state:
        case ("tuple" | "list", list(items)):
            for item in items:
                yield from _records(item, tag)
        case (str(found), dict(items)) if found != "object":
            if found == tag:
                yield items
            for item in list(items.values()):
                yield from _records(item, tag)


def _array(encoded: tuple[Any, ...]) -> Array:
    return np.frombuffer(encoded[3], encoded[1]).reshape(encoded[2])


def _encoded(values: Array) -> tuple[Any, ...]:
    return "array", values.dtype.str, values.shape, values.tobytes()


def _add_residual_weights(sample: dict[str, Any]) -> None:
    """Add to a DREMEE's sample the weight R / (p e) of each residual, which format 1 lacks.

    It is solved from Y_a = mu + weight (Y - mu). Where Y = mu it takes e as 1.
    """
    outcome, arm, rand_prob, imputed, fitted = (
        _array(sample[name]) for name in ("outcome", "arm", "rand_prob", "imputed", "fitted")
    )
    weight = np.where(np.isnan(outcome), 0, 1 / np.where(arm, rand_prob[0], 1 - rand_prob[0]))
    added, residual = np.where(arm, imputed[1], imputed[0]) - fitted, outcome - fitted
    np.divide(added, residual, out=weight, where=np.abs(residual) > 1e-8)
    sample["residual_weight"] = _encoded(weight)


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


def _scale(outcome_type: str, additive: bool) -> Scale:
    if additive:
        return DIFFERENCE.for_binary_outcome() if outcome_type == "binary" else DIFFERENCE
    return RELATIVE_RISK if outcome_type == "binary" else RATIO_OF_MEANS


def _from_format_2(kind: str, state: Any) -> Any:
    """Bring a state from format 2 to 3, which has scales and renames some fields.

    A scale is put in decoded, since anything that is not a tuple stands for itself.
    """
    for design in _records(state, "design"):
        design["scale"] = _scale(
            design.pop("outcome_type", "binary"), design.pop("additive", False)
        )
        window = design["window"] or ""
        design["per_decision"] = window.endswith("per-decision weights")
        if window and design["named_arms"]:
            reference = f"{design['treatment']}={design['arms'][1][0]}"
            design["window"] = window.replace("no treatment", reference)
    for sample in _records(state, "sample"):
        if (weight := sample.pop("residual_weight", None)) is not None:
            arms = np.arange(len(_array(sample["imputed"])))[:, None]
            sample["imputed_slopes"] = _encoded(_array(weight) * (_array(sample["arm"]) == arms))
    if kind == "screening":
        measure = state[1].pop("measure")
        state[1]["scale"] = _scale("binary" if "risk" in measure else "", "difference" in measure)
    weights = {"window": "window_weight", "weight": "treatment_weight", "row_weight": "user_weight"}
    return _renamed(
        state,
        tags={},
        names={
            "sample": weights,
            "estimate": {"cov_roots": "cov_factors"},
            "arm_risks": {"cov_root": "cov_factor"},
        },
    )


def _window(words: str, per_decision: bool) -> Window:
    """A window's record, from its description in an old file.

    Up to format 3 a window was a sentence, such as "2 hours, no treatment after the first".
    """
    supplied = words.startswith("weights supplied")
    policy: float | str = 0.0
    if supplied:
        length = words.removeprefix("weights supplied").removeprefix(" for ")
    else:
        length, after = words.split(", ", 1)
        if found := re.match("treatment (?:with probability (.*?)|by (.*)) after the first", after):
            policy = float(found[1]) if found[1] else found[2].replace("the given policy", "")
    window = Window(policy=policy, per_decision=per_decision, supplied=supplied)
    if length.startswith("the time until "):
        until = length.removeprefix("the time until ").replace("the given end", "")
        return replace(window, until=until)
    count, _, unit = length.replace(",", "").partition(" ")
    if unit == "decision points":
        return replace(window, decision_points=int(count))
    seconds = {"d": 86400, "h": 3600, "m": 60, "s": 1}
    return (
        replace(window, microseconds=round(float(count) * seconds[unit[0]] * 1e6))
        if unit
        else window
    )


def _doubt(sentences: str, names: Iterable[str]) -> Doubt:
    """A doubt's record, from the text of a warning in an old file.

    Format 3 kept two kinds of warning, in words, and a comparison kept their first sentence.
    """
    code = "after-treatment" if sentences.startswith("The arms of") else "available-share"
    finding, *remedy = re.split(r" (?=A control or moderator|Fill in the missing)", sentences)
    quoted = tuple(name for name in names if repr(name) in finding)
    return Doubt(code, finding, " ".join(remedy), "bias", quoted)


def _comparison_doubts(state: dict[str, Any]) -> dict[str, tuple[Doubt, ...]]:
    doubts: dict[str, tuple[Doubt, ...]] = {}
    for _, (text, label, *names) in (state.get("doubts") or ("list", []))[1]:
        finding = text.removeprefix(f"Column {label!r}: ").replace(
            ", so the effect may be biased", ""
        )
        doubts[label] = (*doubts.get(label, ()), _doubt(finding, names))
    return doubts


def _from_format_3(kind: str, state: Any) -> Any:
    """Bring a state from format 3 to 4, which holds windows and doubts as records.

    Windows and doubts are put in decoded. Every release up to format 3 called itself 0.1.0.
    """
    for design in _records(state, "design"):
        per_decision = design.pop("per_decision")
        design["window"] = design["window"] and _window(design["window"], per_decision)
        terms = [x for role in ("controls", "moderators") for x in design[role][1]["terms"][1]]
        sentences = design.get("doubts", ("tuple", []))[1]
        doubts = [_doubt(x, [design["treatment"], *dict.fromkeys(terms)]) for x in sentences]
        for thin in _records(design["basis"], "thin_cells"):
            remedy = "For a full working model, merge that level with another."
            doubts += [Doubt("thin-cell", x, remedy, "none") for x in thin["descriptions"][1]]
        design["doubts"] = "tuple", doubts
    state[1]["version"] = "0.1.0"
    if kind == "results":
        state[1]["fitted_by"] = "0.1.0"
    if kind == "comparison":
        doubts_of = _comparison_doubts(state[1]).items()
        state[1]["doubts"] = "dict", {label: ("tuple", list(found)) for label, found in doubts_of}
    if kind in ("description", "heterogeneity"):
        state[1]["doubts"] = "tuple", []
    return state


def _from_format_4(kind: str, state: Any) -> Any:
    if kind == "effect_table":  # it gains two columns, which are empty
        for _, block in state[1]["blocks"][1]:
            _, columns, _, (_, (_, names), _) = block["numbers"]
            columns += [[np.nan] * len(columns[0])] * 2
            names += ["p_moderation_difference", "p_adjusted"]
    return state


MIGRATIONS: dict[int, Callable[[str, Any], Any]] = {
    1: _from_format_1,
    2: _from_format_2,
    3: _from_format_3,
    4: _from_format_4,
}
