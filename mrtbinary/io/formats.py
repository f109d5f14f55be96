"""Excel, Stata, SPSS, SAS, R and Parquet, through their own readers."""

from __future__ import annotations

import io
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from mrtbinary.columns.messages import show
from mrtbinary.errors import require, silenced
from mrtbinary.io.content import check_bytes
from mrtbinary.io.overrides import Overrides, choose
from mrtbinary.io.table import (
    SAMPLE_ROWS,
    TABLE_KEYWORDS,
    as_columns,
    find_header,
    to_frame,
)
from mrtbinary.io.values import tidy_text
from mrtbinary.parts import Array


def _cell_text(value: Any, decimal: str) -> str:
    if isinstance(value, float):
        return "" if np.isnan(value) else str(value).replace(".", decimal)
    return str(value)


def read_excel(content: bytes, overrides: Overrides) -> pd.DataFrame:
    overrides.allow("a workbook", "sheet_name", *TABLE_KEYWORDS)
    engine = "openpyxl" if content.startswith(b"PK") else "xlrd"
    require(engine, "io")
    with silenced(), pd.ExcelFile(io.BytesIO(content), engine=engine) as book:
        names, wanted = book.sheet_names, overrides.sheet_name
        if wanted is None:
            names = [n for n in names if book.parse(n, header=None, nrows=SAMPLE_ROWS).size]
        name = choose("sheet", "sheet_name", names, wanted)
        sheet = book.parse(name, header=None, dtype=object, na_filter=False)
    decimal = overrides.decimal_mark or "."
    rows = [[_cell_text(x, decimal) for x in row] for row in sheet.to_numpy().tolist()]
    header = find_header(rows[: SAMPLE_ROWS + len(overrides.skipped_rows)], overrides)
    columns = as_columns(rows[header + 1 :], sheet.shape[1])
    return to_frame(rows[header], columns, header, overrides, points=True)


def with_labels(values: pd.Series, labels: Mapping[Any, str]) -> pd.Series:
    """0/1 codes say which label is the event, so they stay. Others go if each has a label."""
    codes = values.dropna().unique().tolist()
    if not labels or set(codes) <= {0, 1} or not set(codes) <= set(labels):
        return values
    codes = sorted(codes)
    names = [tidy_text(str(labels[code])) for code in codes]
    if len(set(names)) < len(names):
        names = [f"{name} ({show(code)})" for name, code in zip(names, codes, strict=True)]
    return pd.Series(pd.Categorical(values, codes).rename_categories(names), values.index)


def _tidy(values: pd.Series) -> pd.Series:
    """Whole numbers as integers, and blank text as missing."""
    values = values.infer_objects() if values.dtype == object else values
    if values.dtype.kind == "f" and ((values % 1 == 0) & (values.abs() < 2**53)).all(skipna=False):
        return values.astype(np.int64)
    if pd.api.types.infer_dtype(values) == "string":
        texts = {text: tidy_text(text) or np.nan for text in values.dropna().unique()}
        return values.astype(object).map(texts)
    return values


def read_labelled(content: bytes, overrides: Overrides, reader: str) -> pd.DataFrame:
    """Stata, SPSS and SAS. The reader makes declared missing codes NaN."""
    overrides.allow("a Stata, SPSS or SAS file", "encoding")
    read = getattr(require("pyreadstat", "io"), f"read_{reader}")
    options = {"encoding": overrides.encoding} if overrides.encoding else {}
    with silenced():
        frame, described = read(io.BytesIO(content), dates_as_pandas_datetime=True, **options)
    labels = described.variable_value_labels
    return pd.DataFrame(
        {name: with_labels(_tidy(x), labels.get(name, {})) for name, x in frame.items()}
    )


def _r_timestamps(seconds: Array, attributes: Mapping[str, Any]) -> Any:
    zone = str(np.ravel(attributes.get("tzone", ""))[0]) or "UTC"
    return (
        pd.to_datetime(np.ma.filled(seconds * 1.0, np.nan), unit="s", utc=True)
        .tz_convert(zone)
        .array
    )


def _r_labelled(values: Any, attributes: Mapping[str, Any]) -> Any:
    """A column that haven read from Stata or SPSS."""
    series, codes = pd.Series(values), attributes.get("labels")
    series = series.mask(series.isin(np.ravel(attributes.get("na_values", []))))
    if "na_range" in attributes:
        series = series.mask(series.between(*attributes["na_range"]))
    if codes is None or not hasattr(codes, "dims"):
        return series.array
    names = codes.coords[codes.dims[0]].values.tolist()
    return with_labels(series, dict(zip(codes.values.tolist(), names, strict=True))).array


def _drop_all_but_lists(pair: Any) -> None:
    """In a workspace, a chain of (object, rest) pairs, blank out functions and the like."""
    while pair.info.type.name == "LIST":
        item, rest = pair.value
        if item.info.type.name != "VEC":
            nothing = replace(item.info, type=type(item.info.type).NILVALUE, object=False)
            pair.value = replace(item, info=nothing, value=None, attributes=None, tag=None), rest
        pair = rest


def read_r(content: bytes, overrides: Overrides) -> pd.DataFrame:
    """The reader parses R's format itself, and evaluates nothing."""
    overrides.allow("an R file", "object_name", "encoding")
    rdata = require("rdata", "io")
    classes = {
        **rdata.conversion.DEFAULT_CLASS_MAP,
        "Date": lambda days, _: _r_timestamps(days * 86_400.0, {}).tz_localize(None),
        "POSIXct": _r_timestamps,
        "haven_labelled": _r_labelled,
    }
    with silenced():
        parsed = rdata.parser.parse_data(
            content, extension=".rda" if content[:2] == b"RD" else ".rds"
        )
        _drop_all_but_lists(parsed.object)
        found = rdata.conversion.convert(
            parsed, classes, default_encoding=overrides.encoding or "utf-8"
        )
    objects = found if isinstance(found, dict) else {overrides.object_name or "": found}
    frames = {str(name): x for name, x in objects.items() if isinstance(x, pd.DataFrame)}
    frame = frames[choose("data frame", "object_name", list(frames), overrides.object_name)]
    return pd.DataFrame({str(name): _tidy(x) for name, x in frame.reset_index(drop=True).items()})


def read_parquet(content: bytes, overrides: Overrides, max_bytes: int) -> pd.DataFrame:
    overrides.allow("a Parquet file")
    file = require("pyarrow.parquet", "io").ParquetFile(io.BytesIO(content))
    described = file.metadata
    stored = sum(described.row_group(i).total_byte_size for i in range(described.num_row_groups))
    check_bytes(max(stored, described.num_rows * described.num_columns), max_bytes)
    frame = file.read().to_pandas()
    return frame.reset_index(drop=not any(frame.index.names))
