"""From a path to a DataFrame."""

from __future__ import annotations

import gzip
import lzma
import os
import re
import zipfile
import zlib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Literal

import pandas as pd

from mrtbinary.errors import DataError, DesignWarning, check_count, require
from mrtbinary.io.content import read_content, refuse_format
from mrtbinary.io.labelled import LabelledFormat, read_labelled
from mrtbinary.io.overrides import ColumnType, MissingCodes, Overrides
from mrtbinary.io.r_data import read_r

MAX_BYTES = 2**30
_EXCEL = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_LABELLED: dict[bytes, LabelledFormat] = {b"<stata": "dta", b"$FL": "sav", b"HEADER REC": "xport"}
_SUFFIXES: dict[str, LabelledFormat] = {".dta": "dta", ".por": "por", ".sas7bdat": "sas7bdat"}
_REFUSED_STARTS = {
    rb"\x80[\x02-\x05]": "a pickle (a format that can run code)",
    rb"ARROW1\0|FEA1": "Feather (Arrow)",
    rb"SQLite format 3": "an SQLite database",
    rb"%PDF-": "a PDF",
    rb"(?s)7z\xbc\xaf|Rar!\x1a|\x28\xb5\x2f\xfd|.{257}ustar[\0 ]": "a 7z, rar, zstd or tar archive",
}
_SIGNS_OF_DAMAGE = (EOFError, gzip.BadGzipFile, lzma.LZMAError, zipfile.BadZipFile, zlib.error)


def _read(path: Path, overrides: Overrides, max_bytes: int) -> pd.DataFrame:
    """Read a file in the format that its first bytes tell, or failing that, its name."""
    content, suffix = read_content(path, max_bytes)
    for start, what in _REFUSED_STARTS.items():
        if re.match(start, content):
            refuse_format(what)
    if re.match(rb"RD[ABX][23]\r?\n|[XB]\n[\0\2\3]|A\r?\n[23]\r?\n\d{6}", content):
        return read_r(content, overrides, max_bytes)
    kind = next((_LABELLED[x] for x in _LABELLED if content.startswith(x)), _SUFFIXES.get(suffix))
    if kind and not content.startswith((*_EXCEL, b"PAR1")):
        return read_labelled(content, overrides, max_bytes, kind)
    require("pyarrow", "io")  # which the other readers import at once
    from mrtbinary.io import delimited, parquet, workbook

    if content.startswith(_EXCEL):
        return workbook.read_workbook(content, overrides, max_bytes)
    if content.startswith(b"PAR1"):
        return parquet.read_parquet(content, overrides, max_bytes)
    return delimited.read_delimited(content, overrides, max_bytes)


def read_trial(
    path: str | os.PathLike[str],
    *,
    encoding: str | None = None,
    sep: str | None = None,
    decimal: Literal[".", ","] | None = None,
    thousands: Literal[",", ".", " ", "'"] | None = None,
    dayfirst: bool | None = None,
    skiprows: int | Sequence[int] | None = None,
    skipfooter: int | None = None,
    sheet_name: str | int | None = None,
    object_name: str | None = None,
    na_values: MissingCodes | Mapping[str, MissingCodes] | None = None,
    dtype: Mapping[str, ColumnType] | None = None,
    max_bytes: int = MAX_BYTES,
) -> pd.DataFrame:
    """Read a trial as its team saved it. It needs the ``io`` extra.

    It takes delimited text, Excel, Stata, SPSS, SAS, R data and Parquet, compressed or not. What
    could be read two ways gives an error or a warning that names the keyword to pass.

    Parameters
    ----------
    path : str or path
        The file. Its first bytes tell its format.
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
        Further codes for a missing value, in all columns or by column. In a labelled column,
        give the code or its label.
    dtype : dict, optional
        A type by column. ``str`` keeps the text as it was saved.
    max_bytes : int
        The most that the file may hold, once unpacked. The default is 1 GiB.

    Returns
    -------
    DataFrame
        One column for each of the file's, as numbers, flags, dates, categories or text.

    Examples
    --------
    >>> import mrtbinary as mrt
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "trial.csv")
    ...     _ = path.write_text("Export of 3 May\\nid;mood\\n007;0,5\\n008;-99\\n")
    ...     mrt.read_trial(path, na_values=-99)
        id  mood
    0  007   0.5
    1  008   NaN
    """
    overrides = Overrides(
        encoding=encoding,
        sep=sep,
        decimal=decimal,
        thousands=thousands,
        dayfirst=dayfirst,
        skiprows=list(skiprows) if isinstance(skiprows, set) else skiprows,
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
    except (DataError, DesignWarning, ImportError, MemoryError):
        raise
    except Exception as error:  # each format's reader has errors of its own
        if isinstance(error, _SIGNS_OF_DAMAGE):
            raise DataError(
                f"{file.name} is damaged ({error}). Copy or export it again."
            ) from error
        if isinstance(error, UnicodeError) or "requested encoding" in str(error):
            raise DataError(
                f"{file.name} has text in another encoding than expected ({error}). Pass the right "
                "one, such as encoding='cp1252' for a file from Windows in a Western language."
            ) from error
        raise DataError(
            f"{file.name} could not be parsed ({type(error).__name__}: {error}). If the program "
            "that made it can open it, export it from there as CSV."
        ) from error
    return overrides.apply(frame)
