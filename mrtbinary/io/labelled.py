"""Stata, SPSS and SAS files, whose codes may have labels."""

from __future__ import annotations

import io
import re
import unicodedata
from collections.abc import Mapping
from functools import partial
from typing import Literal

import numpy as np
import pandas as pd

from mrtbinary.errors import require, silenced
from mrtbinary.io.content import check_bytes
from mrtbinary.io.overrides import Overrides
from mrtbinary.preparation.columns.dtypes import parse_flag, parse_number
from mrtbinary.preparation.columns.messages import show

LabelledFormat = Literal["dta", "sav", "por", "sas7bdat", "xport"]


def tidy_text(text: str) -> str:
    """The text without stray spaces, and with one spelling for each accented letter."""
    return unicodedata.normalize("NFC", text).strip()


def tidy_column(values: pd.Series) -> pd.Series:
    """The column with whole numbers as integers, and blank text as missing."""
    values = values.infer_objects() if values.dtype == object else values
    if values.dtype.kind == "f" and ((values % 1 == 0) & (values.abs() < 2**53)).all(skipna=False):
        return values.astype(np.int64)
    if pd.api.types.infer_dtype(values) == "string":
        texts = {text: tidy_text(text) or np.nan for text in values.dropna().unique()}
        return values.astype(object).map(texts)
    return values


def with_labels(
    values: pd.Series, labels: Mapping[str | float, str], name: str, overrides: Overrides
) -> pd.Series:
    """Categories in place of codes, if each code has a label.

    Codes of 0 and 1 stay, since they say which label is the event. A ``dtype`` of numbers asks
    for the codes, unless the labels are numbers; ``bool`` follows labels that say yes or no.
    """
    if not labels:
        return values
    labels = {code: tidy_text(str(label)) for code, label in labels.items()}
    missing, wanted = overrides.missing_codes(name), (overrides.dtype or {}).get(name)
    values = values.mask(values.isin(missing + [c for c in labels if labels[c] in missing]))
    codes = sorted(values.dropna().unique().tolist())
    spelled = [parse_number(labels[code]) for code in codes if code in labels]
    if pd.api.types.is_bool_dtype(wanted):
        if any(parse_flag(re.split("[ ,]", labels.get(c, ""))[0]) == 1 - c for c in (0, 1)):
            return values.map({code: labels.get(code, f"code {code}") for code in codes})
    elif pd.api.types.is_numeric_dtype(wanted) and not np.isfinite(spelled).all():
        return values
    one_of_others = codes == [1] and 0 not in labels and len(labels) > 1  # as in 1 = No, 2 = Yes
    if (set(codes) <= {0, 1} and not one_of_others) or not set(codes) <= set(labels):
        return values
    names = [labels[code] for code in codes]
    if len(set(names)) < len(names):
        names = [f"{label} ({show(code)})" for label, code in zip(names, codes, strict=True)]
    return pd.Series(pd.Categorical(values, codes).rename_categories(names), values.index)


def read_labelled(
    content: bytes, overrides: Overrides, max_bytes: int, kind: LabelledFormat
) -> pd.DataFrame:
    """Read with pyreadstat's reader for this ``kind``, which makes declared missing codes NaN."""
    overrides.allow("a Stata, SPSS or SAS file", "encoding")
    options = {"encoding": overrides.encoding} if overrides.encoding else {}
    read = partial(getattr(require("pyreadstat", "io"), f"read_{kind}"), **options)
    with silenced():
        _, described = read(io.BytesIO(content), metadataonly=True)
        widths = described.variable_storage_width.values()
        # Stata stores a long text once, however many cells hold it.
        long_texts = content.partition(b"<strls>")[2].partition(b"</strls>")[0].split(b"\0")
        longest = max(map(len, long_texts))
        # A width is only the most that a cell may hold, and is seldom used in full.
        row_bytes = sum(max(8, (width or longest) // 8) for width in widths) or 8
        check_bytes((described.number_rows or 0) * row_bytes, max_bytes)
        # For a file that does not record its number of rows. pyreadstat counts in 32 bits.
        most = min(max_bytes // row_bytes + 1, 2**31 - 1)
        frame, described = read(io.BytesIO(content), dates_as_pandas_datetime=True, row_limit=most)
    check_bytes(len(frame) * row_bytes, max_bytes)
    labels = described.variable_value_labels
    tidy = {name: tidy_column(values) for name, values in frame.items()}
    return pd.DataFrame({x: with_labels(tidy[x], labels.get(x, {}), x, overrides) for x in tidy})
