"""Telling labels from numbers and dates that are held as text."""

from __future__ import annotations

import datetime
import re

import numpy as np
import pandas as pd

from mrtbinary.preparation.columns.dtypes import factorize, is_number, parse_number
from mrtbinary.preparation.columns.messages import Locator

_NUMBER = re.compile(
    r"[<>~$€£]?\s*[-+\u2212(]?[$€£]?[\d\s.,'\u2019]*\d[.,]?(e[-+]?\d+)?\)?\s*[%$€£]?"
)
_DATE = re.compile(
    r"(\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}|\d{1,2}[- ]?[a-z]{3,9}[- ,]*\d{2,4}"
    r"|[a-z]{3,9} \d{1,2}, \d{4})([ t].*)?|\d{1,2}:\d\d(:\d\d)?( ?[ap]m)?"
)
_PLACEHOLDERS = {".", "-", "--", "?", "na", "n/a", "n.a.", "nan", "null", "none", "missing"}
_DATE_TYPES = (datetime.date, datetime.time, datetime.timedelta, pd.Period, np.datetime64)


def refuse_dates_and_numerals(name: str, values: pd.Series, role: str, locator: Locator) -> None:
    """Refuse dates, and numbers held as text, which patsy would turn into dummies."""
    if is_number(values) or isinstance(values.dtype, pd.CategoricalDtype):
        return
    codes, labels = factorize(values)
    subject = f"{role}: column {name!r}"
    tried = [x for x in labels[:5000] if str(x).strip().casefold() not in _PLACEHOLDERS]
    texts = [str(x).strip().casefold() for x in tried]
    dates = sum(isinstance(x, _DATE_TYPES) for x in tried) or sum(
        bool(_DATE.fullmatch(text)) for text in texts
    )
    if 2 * dates > len(tried):
        remedy = "Use a number, such as days since the start; for a level per date, write C(...)."
        locator.refuse(codes >= 0, subject, "date(s) or time(s)", remedy, values)
    numbers = sum(bool(_NUMBER.fullmatch(text)) for text in texts)
    if numbers and 2 * numbers >= len(tried):
        unreadable = np.append(np.isinf([parse_number(x) for x in labels]), False)[codes]
        remedy = (
            "Convert the column to numbers (pd.to_numeric, or read_csv's decimal=, thousands= "
            "and na_values=). If these are labels, write C(...)."
        )
        locator.refuse(unreadable, subject, "text value(s) among numbers", remedy, values)
        locator.refuse(codes >= 0, subject, "number(s) held as text", remedy, values)
