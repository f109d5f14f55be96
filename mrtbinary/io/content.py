"""A file's bytes, unpacked within a limit; and their text."""

from __future__ import annotations

import bz2
import codecs
import gzip
import io
import lzma
import re
import zipfile
from collections.abc import Callable
from itertools import islice
from pathlib import Path, PurePath
from typing import IO, NoReturn

from mrtbinary.errors import DataError, require, warn
from mrtbinary.preparation.columns.messages import listing, show

_COMPRESSIONS: dict[bytes, Callable[..., IO[bytes] | io.BufferedIOBase]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_BYTE_ORDER_MARKS = {
    "utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),
    "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
}
_CODE_PAGES = "cp1250 cp1251 cp1253 cp1255 cp1256 cp932 cp949 big5 euc_jp gb18030 koi8_r mac_roman"
_WESTERN_RUN = re.compile(
    ".|[äöü][äöüß]|ÄÄ|ç[ãõ]|Ç[ÃÕ]|é[éç]|ñ[áíó]|[¿¡][ÁÉÚ]|«\xa0|\xa0[»€]".encode("cp1252")
)


def check_bytes(size: int, max_bytes: int) -> None:
    """Refuse a file, or the table that it would become, if it is over the limit."""
    if size > max_bytes:
        raise DataError(
            f"The file holds more than the limit of {max_bytes:,} bytes, once unpacked. Raise "
            "max_bytes= if memory allows, or fit it from Dask with mrtbinary.distributed.fit."
        )


def refuse_format(what: str) -> NoReturn:
    """Refuse a kind of file by its name."""
    raise DataError(
        f"The file is {what}, which read_trial does not open. Save the trial alone as CSV, "
        "Excel, Stata, SPSS, SAS, R data or Parquet."
    )


def _read_within(file: IO[bytes] | io.BufferedIOBase, max_bytes: int, expected: int = 0) -> bytes:
    pieces, size = [], 0
    with file:
        while piece := file.read(max(expected - size, 2**20)):
            check_bytes(size := size + len(piece), max_bytes)
            pieces.append(piece)
    return b"".join(pieces)


def _only_member(archive: zipfile.ZipFile) -> str | None:
    """The name of the one file in a zip archive; None for a workbook, which is also a zip."""
    names = [n for n in archive.namelist() if not re.search(r"/$|__MACOSX|\.DS_Store", n)]
    if any(member.flag_bits & 1 for member in archive.infolist()):
        refuse_format("protected by a password")
    if "xl/workbook.bin" in names or "mimetype" in names:
        refuse_format("an OpenDocument (.ods) or binary Excel (.xlsb) file")
    if "[Content_Types].xml" in names and any(name.startswith("xl/") for name in names):
        return None
    if len(names) != 1:
        refuse_format(f"an archive of {len(names)} files ({listing(names, 4)})")
    return names[0]


def read_content(path: Path, max_bytes: int) -> tuple[bytes, str]:
    """The bytes inside any compression or zip archive, and the suffix of their own file name."""
    check_bytes(size := path.stat().st_size, max_bytes)
    content, name = _read_within(path.open("rb"), max_bytes, size), PurePath(path.name)
    for _ in range(4):  # a zip may hold a file that is itself compressed, as R's are
        name = PurePath(re.sub(r"(?i)\.(gz|bz2|xz|zip)$", "", name.name))
        if openers := [x for start, x in _COMPRESSIONS.items() if content.startswith(start)]:
            content = _read_within(openers[0](io.BytesIO(content)), max_bytes)
            continue
        if content.startswith(b"PK\x03\x04"):
            archive = zipfile.ZipFile(io.BytesIO(content))
            check_bytes(sum(member.file_size for member in archive.infolist()), max_bytes)
            if member := _only_member(archive):
                content = _read_within(archive.open(member), max_bytes)
                name = PurePath(member) if PurePath(member).suffix else name
                continue
        return content, name.suffix.lower()
    raise DataError("The file is compressed over and over. Unpack it first.")


def _legacy_encoding(content: bytes) -> str:
    """The code page of text that is not UTF-8. A wrong one would garble labels, never numbers."""
    sample = b"\n".join(islice((x for x in content.splitlines() if not x.isascii()), 2000))
    as_utf8 = sample.decode("utf-8", "replace")
    if 2 * as_utf8.count("\ufffd") <= len(re.findall(r"[^\x00-\x7f]", as_utf8)) // 2:
        return "utf-8"  # with stray bytes, which decoding will point at
    # Western words have the odd accented letter, or a known pair; other scripts fill whole words.
    runs = re.findall(rb"[\x80-\xff]+", sample)
    western = 2 * sum(bool(_WESTERN_RUN.fullmatch(run)) for run in runs) > len(runs)
    if western and not re.search(rb"[\x81\x8d\x8f\x90\x9d]", sample):
        return "cp1252"
    words = b" ".join(x for x in re.split(rb"[,;\t\n]", sample[:20_000]) if not x.isascii())
    detect = require("charset_normalizer", "io").from_bytes
    best = detect(words, cp_isolation=["cp1252", *_CODE_PAGES.split()]).best()
    if best is None:
        return "utf-8"
    warn(
        f"The file does not record its encoding, and was read as {best.encoding}, which gives "
        f"{show(str(best)[:30])}. If that is garbled, pass encoding=. Numbers are not affected."
    )
    return best.encoding


def _is_utf8(content: bytes) -> bool:
    try:
        return content.isascii() or bool(content.decode("utf-8"))
    except UnicodeDecodeError:
        return False


def find_encoding(content: bytes) -> str:
    """The encoding of text that does not record one."""
    for encoding, marks in _BYTE_ORDER_MARKS.items():
        if content.startswith(marks):
            return encoding
    start = content[:2000]
    for encoding, high_bytes in (("utf-16-le", start[1::2]), ("utf-16-be", start[::2])):
        if 2 * high_bytes.count(0) > len(high_bytes):
            return encoding
    return "utf-8" if _is_utf8(content) else _legacy_encoding(content)


def as_utf8(content: bytes, encoding: str | None) -> bytes:
    """The file's text as UTF-8, without a byte-order mark or NUL padding."""
    if encoding is not None or b"\0" in content[:2000] or not _is_utf8(content):
        encoding = encoding or find_encoding(content)
        try:
            content = content.decode(encoding).encode()
        except LookupError:
            raise DataError(f"encoding={encoding!r} is not an option. Try 'cp1252'.") from None
        except UnicodeError as error:
            line = content.count(b"\n", 0, getattr(error, "start", 0)) + 1
            raise DataError(
                f"Line {line:,} is not valid {encoding}: the file mixes encodings, has an unusual "
                "one, or is not text. Save it as UTF-8; or, if it has one encoding throughout, "
                "pass that as encoding=."
            ) from None
    content = content.removeprefix(codecs.BOM_UTF8).removeprefix(codecs.BOM_UTF8)  # it may repeat
    content = content.replace(b"\0", b"") if b"\0" in content else content
    if len(re.findall(rb"[\x01-\x08\x0e-\x19]", content[:2000])) > 3:
        refuse_format("neither text nor a known format")
    if re.match(rb'\s*(\[\s*)?\{\s*"[^"]*"\s*:', content[:2000]):
        refuse_format("JSON or JSON Lines")
    if re.match(rb"(?i)\s*<(\?xml|!doctype|html|table)", content[:2000]):
        refuse_format("HTML or XML")
    return content
