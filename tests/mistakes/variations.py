"""A variation is a small function from some participants' rows of a raw table to other rows."""

from collections.abc import Callable
from dataclasses import dataclass

import pandas as pd

from tests.mistakes.timeline import WHO

DATA, LOG, BOTH = ("data",), ("log",), ("data", "log")
EITHER = (DATA, LOG, BOTH)


@dataclass(frozen=True)
class Variation:
    name: str
    change: Callable
    routes: tuple
    tables: tuple  # the sets of tables that it is applied to
    who: tuple
    cause: str  # a pattern for the message that may excuse a wrong answer
    keywords: Callable  # from the table that was read, and a mask of those participants' rows
    new_truth: bool  # whether it makes another trial, and not another record of the same one


def register(listed):
    def variation(routes, tables, cause="", *, who=tuple(WHO), keywords=None, new_truth=False):
        def add(change):
            options = keywords if callable(keywords) else lambda data, chosen: keywords or {}
            sets = tables if isinstance(tables[0], tuple) else (tables,)
            routes_ = tuple(routes.split(", "))
            listed.append(
                Variation(change.__name__, change, routes_, sets, who, cause, options, new_truth)
            )
            return change

        return add

    return variation


def written(rows, layout):
    return rows.assign(at=rows["at"].dt.strftime(layout))


def unix(rows, unit):
    return (rows["at"] - pd.Timestamp(0)) // pd.Timedelta(1, unit)


def first_week(rows):
    return rows["at"] < pd.Timestamp("2024-05-08")


def relabelled(rows, *slots):
    return rows.assign(
        slot=rows.slot.map(dict(zip(["09:00", "15:00", "21:00"], slots, strict=True)))
    )
