"""The check that ids, arms and levels are each spelt one way."""

from __future__ import annotations

from collections.abc import Hashable
from itertools import chain

from mrtbinary.preparation.columns.keys import doubt_spelling, key_names
from mrtbinary.preparation.record.design import Design
from mrtbinary.preparation.trial.options import Options
from mrtbinary.preparation.trial.selection import Selection


def text_ids(selection: Selection) -> list[list[Hashable]]:
    both = selection.ids, selection.cluster_ids
    return [[] if ids is None or ids.dtype.kind in "biuf" else ids.tolist() for ids in both]


def lookalike_ids(partitions: list[list[list[Hashable]]], options: Options) -> None:
    for role, lists in zip(["groups", "clusters"], zip(*partitions, strict=True), strict=True):
        subject = f"{role}: column {options.name(role) or role!r}"
        doubt_spelling(chain(*lists), subject, key_names(getattr(options, role)))


def check_label_spelling(design: Design) -> None:
    doubt_spelling(design.arms, "treatment")
    for name, factor in (design.controls.factors | design.moderators.factors).items():
        doubt_spelling(factor.levels or (), f"The term {name!r}", [name])
