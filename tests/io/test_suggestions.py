"""Every keyword that an error offers leads to a table."""

import gzip
import io
import re

import pandas as pd
import pytest

import mrtbinary as mrt
from tests.helpers import DATA, INPUTS

OFFER = re.compile(r"\b([a-z_]+)=(\[.*?\]|\{.*?\}|'.*?'|\w+|)")
BODY = "id,x,y\na,1,5\nb,2,7\nc,4,6\n"


def two_sheets():
    with pd.ExcelWriter(buffer := io.BytesIO()) as book:
        for name in ("pilot", "main"):
            pd.read_csv(io.StringIO(BODY)).to_excel(book, sheet_name=name, index=False)
    return buffer.getvalue()


def stata_from_windows():
    pd.DataFrame({"id": ["a", "b", "cafe"]}).to_stata(buffer := io.BytesIO(), version=118)
    return buffer.getvalue().replace(b"cafe", b"c\xe9fe")


# The file, the keywords that it is first read with, and the rows that the first offer must give.
CASES = {
    "grouped or decimal": ('id,x,p\na,"1,234",0.5\nb,5,0.5', {}, 2),
    "point or grouped": ("id;x\na;1.234\nb;5", {}, 2),
    "millions beside points": ("id;x;p\na;1.234.567;0.5\nb;5;0.5", {}, 2),
    "answers out of order": ('id,x,p\na,"2,1",0.5\nb,3,0.5', {}, 2),
    "dotted ids": ("id,x\n1.1,1\n1.10,2", {}, 2),
    "padded dotted ids": ("id,x\n01.1,1\n01.10,2", {}, 2),
    "a bad first cell": ("id,x\nP1,#DIV/0!\nP2,5\nP3,7", {}, 3),
    "bad first cells": ("id,x,y\nP1,err,?\nP1,err,?\nP2,5,1\nP3,7,2\nP3,7,2", {}, 5),
    "a bad first cell, or a header": ("id,x\nann,lost\nbo,5\ncy,7", {}, 3),
    "day or month": ("id,d\na,03/04/2021\nb,04/04/2021", {}, 2),
    "short years": ("id,d\na,03/04/21\nb,24/04/21", {}, 2),
    "two orders": ("d,e\n03/04/2021,24/04/2021\n04/04/2021,25/04/2021", {}, 2),
    "wrong order": ("id,d\na,24/04/2021", {"dayfirst": False}, 1),
    "units": (BODY.replace("y\n", "y\n,kg,cm\n"), {}, 3),
    "units under a title": ("Title,a,b\n" + BODY.replace("y\n", "y\n,kg,cm\n"), {"skiprows": 1}, 3),
    "survey": ((INPUTS / "survey_export.csv").read_bytes(), {}, 181),
    "survey with codes": ((INPUTS / "survey_export.csv").read_bytes(), {"na_values": -99}, 181),
    "survey, half skipped": ((INPUTS / "survey_export.csv").read_bytes(), {"skiprows": [1]}, 181),
    "numbers above the header": ("2021,5,3\n" + BODY, {}, 3),
    "numbers as names": ("id,1,2\na,1,0\nb,0,1", {}, 2),
    "many joined files": (BODY * 30, {}, 90),
    "joined files with marks": (("\ufeff" + BODY) * 2, {}, 6),
    "totals": (BODY + "Total,7,18\n", {}, 3),
    "notes": (BODY + "\nSource: app\nBy day, not by slot\n\nVersion 2\n", {}, 3),
    "padded notes": (BODY + ",,\nSource: app,,\nVersion 2,,\n", {}, 3),
    "totals and notes": (BODY + "Total,7,18\nSource: app\nVersion 2\n", {}, 3),
    "notes, some skipped": (BODY + "Source: app\nVersion 2\n", {"skipfooter": 1}, 3),
    "uneven rows": (BODY + "d,0,5,1\ne,1,1\nf,2\ng,3,3\n", {}, 5),
    "cut short": (BODY + "d,1", {}, 3),
    "units, a repeat and a note": ("id,x,y\n,kg,cm\na,1,1\nb,2,1\n" + BODY + "Note\n", {}, 5),
    "sheets": (two_sheets(), {}, 3),
    "data frames": ((DATA / "formats" / "list.rds").read_bytes(), {}, 2),
    "encoding": (stata_from_windows(), {}, 3),
    "limit": (gzip.compress(BODY.encode() + b"d,1,1\n" * 999), {"max_bytes": 999}, 1002),
}


def offers(message, keywords):
    """The keywords to try next, once for each offer in the message."""
    for keyword, typed in OFFER.findall(message):
        if keyword == "max_bytes":
            values = [2**30]
        else:  # an offer without a value comes with a list to choose from
            values = [eval(typed)] if typed else re.findall("'(.*?)'", message)
        assert values, message
        for value in values:
            merged = {**keywords.get("dtype", {}), **value} if keyword == "dtype" else value
            yield {**keywords, keyword: merged}


def tables(read, content, keywords, steps=4):
    """Where all the offers lead. A file with several faults takes one step for each."""
    try:
        return [read(content, **keywords)]
    except mrt.DataError as error:
        message = str(error)
    following = list(offers(message, keywords))
    assert following and steps and "damaged" not in message, (keywords, message)
    return [table for x in following for table in tables(read, content, x, steps - 1)]


@pytest.mark.parametrize("case", CASES)
def test_each_offer_leads_to_a_table(read, case):
    content, keywords, n_rows = CASES[case]
    with pytest.raises(mrt.DataError):
        read(content, **keywords)
    assert len(tables(read, content, keywords)[0]) == n_rows


def test_a_survey_export_takes_one_step():
    with pytest.raises(mrt.DataError, match=r"skiprows=\[1, 2\]"):
        mrt.read_trial(INPUTS / "survey_export.csv")
    frame = mrt.read_trial(INPUTS / "survey_export.csv", skiprows=[1, 2])
    pd.testing.assert_frame_equal(frame, pd.read_csv(INPUTS / "clean.csv"))
