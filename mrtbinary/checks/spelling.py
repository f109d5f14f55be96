"""Are ids, arms and levels each spelt one way?"""

from __future__ import annotations

import unicodedata
from collections.abc import Hashable, Iterable, Iterator
from itertools import chain

from mrtbinary.columns.messages import counted, show
from mrtbinary.errors import warn
from mrtbinary.trial.options import Options
from mrtbinary.trial.record import Design
from mrtbinary.trial.selection import Selection


def _lookalikes(labels: Iterable[Hashable], subject: str) -> str | None:
    """Labels that differ only by letter case or spaces."""
    first: dict[str, Hashable] = {}
    pairs = []
    for label in labels:
        other = first.setdefault(
            "".join(unicodedata.normalize("NFKC", str(label)).split()).casefold(), label
        )
        if other is not label:
            pairs.append((other, label))
    if not pairs:
        return None
    return (
        f"{subject} has {counted(len(pairs), 'pair(s)')} of values that differ only by letter case "
        f"or spaces, such as {show(pairs[0][0])} and {show(pairs[0][1])}. They count as different. "
        "If they are the same, tidy the column: .str.strip().str.lower()."
    )


def text_ids(selection: Selection) -> list[list[Hashable]]:
    both = selection.ids, selection.cluster_ids
    return [[] if ids is None or ids.dtype.kind in "biuf" else ids.tolist() for ids in both]


def lookalike_ids(partitions: list[list[list[Hashable]]], options: Options) -> Iterator[str | None]:
    for role, lists in zip(["groups", "clusters"], zip(*partitions, strict=True), strict=True):
        yield _lookalikes(chain(*lists), f"{role}: column {options.name(role) or role!r}")


def check_label_spelling(design: Design) -> None:
    factors = design.controls.factors | design.moderators.factors
    levels = {f"The term {name!r}": factor.levels or () for name, factor in factors.items()}
    for subject, labels in {"treatment": design.arms, **levels}.items():
        if message := _lookalikes(labels, subject):
            warn(message)
