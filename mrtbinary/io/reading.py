"""From a path to a DataFrame."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mrtbinary.columns.column import column_named
from mrtbinary.columns.dtypes import parse_number
from mrtbinary.errors import DataError, check_count
from mrtbinary.io.content import read_content
from mrtbinary.io.delimited import read_delimited
from mrtbinary.io.formats import read_excel, read_labelled, read_parquet, read_r
from mrtbinary.io.overrides import Overrides

MAX_BYTES = 2**30
_LABELLED_STARTS = {
    b"<stata_dta>": "dta",
    b"$FL2": "sav",
    b"$FL3": "sav",
    b"HEADER RECORD*": "xport",
}
_LABELLED_SUFFIXES = {".dta": "dta", ".por": "por", ".sas7bdat": "sas7bdat"}


def _read(path: Path, overrides: Overrides, max_bytes: int) -> pd.DataFrame:
    """The first bytes tell the format, and the name does only where they cannot."""
    content, suffixes = read_content(path, max_bytes), [x.lower() for x in path.suffixes[-2:]]
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return read_excel(content, overrides)
    if content.startswith(b"PAR1"):
        return read_parquet(content, overrides, max_bytes)
    if re.match(rb"RD[ABX][23]\r?\n|X\n\0", content) or suffixes[-1:] == [".rds"]:
        return read_r(content, overrides)
    readers = [reader for start, reader in _LABELLED_STARTS.items() if content.startswith(start)]
    if suffixes and suffixes[-1] in (".gz", ".bz2", ".xz", ".zip"):
        suffixes.pop()
    readers += [_LABELLED_SUFFIXES[x] for x in suffixes[-1:] if x in _LABELLED_SUFFIXES]
    if readers:
        return read_labelled(content, overrides, readers[0])
    if re.match(rb"\x80[\x02-\x05]", content):
        raise DataError("The file is a pickle, which can run code. Save it as Parquet or CSV.")
    return read_delimited(content, overrides)


def _apply_declarations(frame: pd.DataFrame, overrides: Overrides) -> pd.DataFrame:
    by_column = overrides.na_values if isinstance(overrides.na_values, Mapping) else {}
    for name in by_column:
        column_named(frame, name, "na_values")
    for j, (name, values) in enumerate(frame.items()):
        if codes := overrides.missing_codes(name):
            numbers = [x for x in map(parse_number, codes) if np.isfinite(x)]
            frame.isetitem(j, values.mask(values.isin(codes + numbers)))
    for name, dtype in (overrides.dtype or {}).items():
        values = column_named(frame, name, "dtype")
        try:
            frame[name] = values.astype(dtype).where(values.notna())
        except (TypeError, ValueError) as error:
            raise DataError(f"dtype: column {name!r} cannot be converted: {error}.") from None
    return frame


def read_trial(
    path: str | os.PathLike[str],
    *,
    encoding: str | None = None,
    sep: str | None = None,
    decimal: str | None = None,
    thousands: str | None = None,
    dayfirst: bool | None = None,
    skiprows: int | Sequence[int] | None = None,
    skipfooter: int | None = None,
    sheet_name: str | int | None = None,
    object_name: str | None = None,
    na_values: Any = None,
    dtype: Mapping[str, Any] | None = None,
    max_bytes: int = MAX_BYTES,
) -> pd.DataFrame:
    """Read a trial as its team saved it. It needs the ``io`` extra.

    It takes delimited text, Excel, Stata, SPSS, SAS, R data and Parquet, compressed or not. What
    could be read two ways raises a DataError that names the keyword to pass.

    Parameters
    ----------
    path : str or path
    encoding, sep : str, optional
        The text's encoding, and the character between fields.
    decimal, thousands : str, optional
        The decimal mark, and the mark that groups digits.
    dayfirst : bool, optional
        Whether 03/04/2021 is in April.
    skiprows : int or list of int, optional
        The number of rows above the header; or the rows to leave out, counting from 0.
    skipfooter : int, optional
        The number of rows to leave out at the end. 0 keeps a row that looks like totals.
    sheet_name : str or int, optional
        The sheet, in a workbook of several.
    object_name : str, optional
        The data frame, in an R file of several.
    na_values : scalar, list or dict, optional
        Further codes for a missing value, in all columns or by column.
    dtype : dict, optional
        A type by column. ``str`` keeps the text as it was saved.
    max_bytes : int
        The largest file to read, once unpacked.

    Returns
    -------
    DataFrame
    """
    overrides = Overrides(
        encoding=encoding,
        sep=sep,
        decimal=decimal,
        thousands=thousands,
        dayfirst=dayfirst,
        skiprows=list(skiprows) if isinstance(skiprows, range | set | tuple) else skiprows,
        skipfooter=skipfooter,
        sheet_name=sheet_name,
        object_name=object_name,
        na_values=na_values,
        dtype=dtype,
    )
    if not isinstance(path, str | os.PathLike):
        raise DataError(f"read_trial takes a file's path, not a {type(path).__name__}.")
    file = Path(path).expanduser()
    file.open("rb").close()  # a missing or forbidden file raises as it does anywhere
    try:
        frame = _read(file, overrides, check_count("max_bytes", max_bytes))
    except (DataError, ImportError, MemoryError):
        raise
    except Exception as error:  # each format's reader has errors of its own
        raise DataError(
            f"{file.name} is damaged, protected or of an unknown format ({type(error).__name__}: "
            f"{error}). Export it again, as CSV if need be."
        ) from error
    return _apply_declarations(frame, overrides)
