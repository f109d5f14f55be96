"""A file's bytes, unpacked within a limit; and their text."""

from __future__ import annotations

import bz2
import codecs
import gzip
import io
import lzma
import re
import zipfile
from itertools import islice
from pathlib import Path
from typing import Any

from mrtbinary.columns.messages import show
from mrtbinary.errors import DataError, require, warn

_COMPRESSIONS: dict[bytes, Any] = {b"\x1f\x8b": gzip, b"BZh": bz2, b"\xfd7zXZ": lzma}
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = "cp1250 cp1251 cp1253 cp1255 cp1256 cp932 cp949 big5 euc_jp gb18030 koi8_r mac_roman"


def check_bytes(size: int, max_bytes: int) -> None:
    if size > max_bytes:
        raise DataError(
            f"The file holds more than the limit of {max_bytes:,} bytes, once unpacked. Raise "
            "max_bytes= if memory allows, or fit it from Dask with mrtbinary.distributed.fit."
        )


def _read_within(file: Any, max_bytes: int, expected: int = 0) -> bytes:
    pieces, size = [], 0
    while piece := file.read(max(expected - size, 2**24)):
        check_bytes(size := size + len(piece), max_bytes)
        pieces.append(piece)
    return b"".join(pieces)


def read_content(path: Path, max_bytes: int) -> bytes:
    """The bytes, out of a compressed file or an archive of one file."""
    check_bytes(size := path.stat().st_size, max_bytes)
    with open(path, "rb") as file:
        content = _read_within(file, max_bytes, size)
    for start, compression in _COMPRESSIONS.items():
        if content.startswith(start):
            return _read_within(compression.open(io.BytesIO(content)), max_bytes)
    if content.startswith(b"PK\x03\x04"):
        archive = zipfile.ZipFile(io.BytesIO(content))
        check_bytes(sum(member.file_size for member in archive.infolist()), max_bytes)
        names = [n for n in archive.namelist() if not (n.endswith("/") or "__MACOSX" in n)]
        if len(names) == 1:
            return _read_within(archive.open(names[0]), max_bytes)
    return content


def _legacy_encoding(content: bytes) -> str:
    """The code page of text that is not UTF-8. A wrong one would garble labels, never numbers."""
    sample = b"\n".join(islice((x for x in content.splitlines() if not x.isascii()), 2000))
    as_utf8 = sample.decode("utf-8", "replace")
    if 2 * as_utf8.count("\ufffd") <= len(re.findall(r"[^\x00-\x7f]", as_utf8)) // 2:
        return "utf-8"  # with stray bytes, which decoding will point at
    # Western words have the odd accented letter; other scripts fill whole words.
    runs = re.findall(rb"[\x80-\xff]+", sample)
    if 2 * sum(len(run) == 1 for run in runs) > len(runs) and not re.search(
        rb"[\x81\x8d\x8f\x90\x9d]", sample
    ):
        return "cp1252"
    words = b" ".join(re.findall(rb"[^,;\t\n]*[\x80-\xff][^,;\t\n]*", sample[:20_000]))
    detect = require("charset_normalizer", "io").from_bytes
    best = detect(words, cp_isolation=["cp1252", *_CODE_PAGES.split()]).best()
    if best is None:
        return "utf-8"
    warn(
        f"The file does not record its encoding, and was read as {best.encoding}, which gives "
        f"{show(str(best)[:30])}. If that is garbled, pass encoding=. Numbers are not affected."
    )
    return best.encoding


def _encoding(content: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if content.startswith(mark):
            return encoding
    start = content[:2000]
    for encoding, high_bytes in (("utf-16-le", start[1::2]), ("utf-16-be", start[::2])):
        if 2 * high_bytes.count(0) > len(high_bytes):
            return encoding
    try:
        content.decode("utf-8")
    except UnicodeDecodeError:
        return _legacy_encoding(content)
    return "utf-8"


def as_utf8(content: bytes, encoding: str | None) -> bytes:
    """The text, without a byte-order mark or NUL padding."""
    if encoding is not None or not content.isascii() or b"\0" in content[:2000]:
        encoding = encoding or _encoding(content)
        try:
            content = content.decode(encoding).lstrip("\ufeff").encode()
        except LookupError:
            raise DataError(f"encoding={encoding!r} is not an option. Try 'cp1252'.") from None
        except UnicodeError as error:
            line = content.count(b"\n", 0, getattr(error, "start", 0)) + 1
            raise DataError(
                f"Line {line:,} is not valid {encoding}: the file mixes encodings, has an unusual "
                "one, or is not text. Save it as UTF-8, or pass encoding=."
            ) from None
    content = content.replace(b"\0", b"") if b"\0" in content else content
    if len(re.findall(rb"[\x01-\x08\x0e-\x19]", content[:2000])) > 3:
        raise DataError(
            "The file is neither text nor a known format. Save it as CSV, Excel, Stata, SPSS, "
            "SAS, R data or Parquet."
        )
    return content
