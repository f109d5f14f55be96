"""R's data files. rdata parses them and evaluates nothing; only a data frame is converted."""

from __future__ import annotations

import codecs
import re
import zoneinfo
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from mrtbinary.errors import DataError, require, silenced, warn
from mrtbinary.io.content import check_bytes, find_encoding
from mrtbinary.io.labelled import tidy_column, with_labels
from mrtbinary.io.overrides import Overrides, choose

if TYPE_CHECKING:
    from rdata.parser import RData, RObject, RObjectInfo

_MARKED_ENCODINGS = {4: "cp1252", 8: "utf-8"}  # by a string's flags; R's Latin-1 is Windows'
_NULLABLE_TYPES = {"LGL": "boolean", "INT": "Int32"}
# Type codes that rdata lacks, each with one that is laid out alike: an attached package as a
# namespace; the base namespace and the mark of an unbound value as the global environment.
_STAND_INS = {248: 249, 250: 253, 252: 253}
_PARTS_OF_BYTE_CODE = {2, 6, 21, 239, 240, 243, 244}


def _parse_with_models(body: bytes, recipes: object) -> RData:
    """Parse an R file with fitted models, whose functions' environments stop rdata alone.

    This patches a private class of rdata, so only the files that need it come here.
    """
    xdr = require("rdata.parser._xdr", "io")
    parser = xdr.ParserXDR(body, expand_altrep=True, altrep_constructor_dict=recipes)
    parse, stream = parser.parse_R_object, parser.file.getbuffer()

    def parse_known(
        seen: object = None, repeats: object = None, info_int: int | None = None
    ) -> RObject:
        if info_int in _PARTS_OF_BYTE_CODE:
            return parse(seen, repeats, info_int)
        type_at = parser.file.tell() + 3
        stream[type_at] = _STAND_INS.get(stream[type_at], stream[type_at])
        return parse(seen)  # R starts afresh here, even inside byte code

    parser.parse_R_object = parse_known
    with stream:  # the file cannot close while this view of it is open
        parsed = parser.parse_all()
    parser.check_complete()
    return parsed


def _parse(content: bytes, max_bytes: int) -> RData:
    """Parse an R file, expanding the recipes that R saves for ``1:n`` and ``as.character(x)``."""
    parser, size = require("rdata.parser", "io"), len(content)

    def sequence(recipe: RObject, kind: bytes) -> tuple[RObjectInfo, object]:
        nonlocal size
        check_bytes(size := size + 8 * int(recipe.value[0]), max_bytes)
        return parser.DEFAULT_ALTREP_MAP[kind](recipe)

    def texts(recipe: RObject) -> tuple[RObjectInfo, object]:
        numbers = recipe.value[0]
        known = np.ma.filled(numbers.value * 1.0, np.nan)
        numbers.value = [float(f"{x:.15g}") for x in known]  # R writes 15 digits
        info, strings = parser.DEFAULT_ALTREP_MAP[b"deferred_string"](recipe)
        for i in np.flatnonzero(np.isnan(known)):
            strings[i].value = None
        return info, strings

    recipes = {**parser.DEFAULT_ALTREP_MAP, b"deferred_string": texts}
    recipes |= {x: partial(sequence, kind=x) for x in (b"compact_intseq", b"compact_realseq")}
    try:
        with silenced():
            try:
                return parser.parse_data(content, altrep_constructor_dict=recipes)
            except ValueError as error:
                header = re.match(rb"(RDX.\n)?X\n", content)
                if not header or "RObjectType" not in str(error):
                    raise
            size = len(content)
            try:
                return _parse_with_models(content[header.end() :], recipes)
            except (ImportError, AttributeError, TypeError) as error:  # its private parts moved
                raise NotImplementedError(
                    "this version of rdata cannot get past fitted models and functions; 1.1.0 can"
                ) from error
    except DataError:  # the limit's, which is also a ValueError
        raise
    except (NotImplementedError, RecursionError, KeyError, ValueError, AssertionError) as error:
        raise DataError(
            f"The file holds an R object that cannot be parsed ({error}). In R, save the data "
            'frame alone and with plain columns: saveRDS(trial, "trial.rds").'
        ) from None


def _by_name(pair: RObject | None) -> dict[str, RObject]:
    """The items of a pairlist by name. R saves a workspace, and attributes, as pairlists."""
    items = {}
    while pair is not None and pair.info.type.name == "LIST" and pair.tag:
        name = (pair.tag.referenced_object or pair.tag).value.value
        items[name.decode(find_encoding(name), "replace")], pair = pair.value
    return items


def _as_marked(string: RObject) -> str | bytes | None:
    """An R string as text if its flags give an encoding that fits, or else as bytes; NA is None."""
    with suppress(KeyError, UnicodeError, AttributeError):
        return string.value.decode(_MARKED_ENCODINGS[string.info.gp & 0b1100])
    return string.value


def _known_zone(tzone: list[str | float]) -> str:
    """The zone that a column records, if the time zone database has it; otherwise empty."""
    with suppress(LookupError, ValueError, TypeError, OSError):
        return zoneinfo.ZoneInfo(str(tzone[0])).key
    return ""


def _instants(seconds: pd.Series, zone: str, name: str) -> pd.Series:
    """Timestamps from R's POSIXct, which counts the seconds since 1970 in UTC."""
    if not zone:
        warn(
            f"Column {name!r} has times with no known time zone. R shows them in the computer's "
            "own zone; here they are in UTC. For local days and hours, use "
            f"data[{name!r}].dt.tz_convert with the trial's zone, such as 'America/Detroit'."
        )
    times = pd.to_datetime(seconds, unit="s", utc=True).dt.round("us")
    return times.dt.tz_convert(zone or "UTC")


@dataclass(frozen=True)
class _Converter:
    """Converts R's parsed objects to pandas. ``encoding`` is that of strings that mark none."""

    encoding: str | None
    overrides: Overrides

    def vector(self, node: RObject) -> pd.Series:
        """An R vector's values as they are stored, whatever their class."""
        kind = node.info.type.name
        if kind == "STR":
            texts = [_as_marked(string) for string in node.value]
            unmarked = [x for x in texts if isinstance(x, bytes)]
            native = self.encoding or find_encoding(b"\n".join(unmarked))
            decoded = [x.decode(native) if isinstance(x, bytes) else x for x in texts]
            return pd.Series(decoded, dtype=object)
        if kind == "VEC":
            return pd.Series([self.vector(x).to_numpy() for x in node.value], dtype=object)
        values = node.value if isinstance(node.value, np.ndarray) else np.array([])
        plain = pd.Series(np.ma.getdata(values), dtype=_NULLABLE_TYPES.get(kind))
        return plain.mask(np.ma.getmaskarray(values))

    def attribute(self, node: RObject, name: str) -> list[str | float]:
        found = _by_name(node.attributes).get(name)
        return [] if found is None else self.vector(found).tolist()

    def is_frame(self, node: RObject) -> bool:
        return "data.frame" in self.attribute(node, "class")

    def members(self, node: RObject) -> list[tuple[str, RObject]]:
        """The named items of a list, such as a data frame's columns."""
        names = self.attribute(node, "names") if node.info.type.name == "VEC" else []
        return list(zip(map(str, names), node.value, strict=True)) if names else []

    @np.errstate(invalid="ignore")
    def clock_times(self, node: RObject, zone: str) -> pd.Series:
        """Timestamps from R's POSIXlt, which holds the local clock's reading, field by field."""
        year, month, day, hour, minute, second, summer = (
            self.vector(dict(self.members(node))[field]).to_numpy(float, na_value=np.nan)
            for field in ("year", "mon", "mday", "hour", "min", "sec", "isdst")
        )
        seconds = 86_400 * (day - 1) + 3600 * hour + 60 * minute + second
        months = (12 * (year - 70) + month).astype("M8[M]").astype("M8[us]")
        times = pd.Series(months + np.round(1e6 * seconds).astype("m8[us]"))
        return times.dt.tz_localize(zone, summer > 0, "shift_forward") if zone else times

    def column(self, name: str, node: RObject) -> pd.Series:
        classes = self.attribute(node, "class")
        zone = _known_zone(self.attribute(node, "tzone"))
        if "POSIXlt" in classes:
            return self.clock_times(node, zone)
        values = self.vector(node)
        if "integer64" in classes:  # kept in the bits of a double
            whole = pd.Series(node.value.view(np.int64))
            missing = whole == np.iinfo(np.int64).min
            return whole.astype("Int64").mask(missing) if missing.any() else whole
        if "factor" in classes:
            levels = pd.Series(self.attribute(node, "levels"), dtype=object)
            labels = levels.reindex(values.fillna(0).to_numpy(int) - 1).tolist()
            categories = levels.dropna().unique().tolist()
            return pd.Series(pd.Categorical(labels, categories, ordered="ordered" in classes))
        if "Date" in classes or "POSIXct" in classes:
            counts = values.astype(float).replace([np.inf, -np.inf], np.nan)
            if "Date" in classes:
                return pd.to_datetime(counts * 86_400, unit="s")
            return _instants(counts, zone, name)
        # haven keeps the labels and missing codes of Stata and SPSS as attributes.
        values = values.mask(values.isin(self.attribute(node, "na_values")))
        if bounds := self.attribute(node, "na_range"):
            values = values.mask(values.between(*bounds))
        codes = _by_name(node.attributes).get("labels")
        names = map(str, self.attribute(codes, "names") if codes else [])
        labels = dict(zip(self.attribute(node, "labels"), names, strict=False))
        return with_labels(tidy_column(values), labels, name, self.overrides)


def read_r(content: bytes, overrides: Overrides, max_bytes: int) -> pd.DataFrame:
    """The data frame in an .rds file, in a workspace, or in a named list."""
    overrides.allow("an R file", "object_name", "encoding")
    parsed = _parse(content, max_bytes)
    recorded = None  # UTF-8 and ASCII are left out, as R does not check that its strings are so
    with suppress(LookupError):
        if codecs.lookup(parsed.extra.encoding or "ascii").name not in ("utf-8", "ascii"):
            recorded = parsed.extra.encoding
    convert, top = _Converter(overrides.encoding or recorded, overrides), parsed.object
    objects = _by_name(top) or dict(convert.members(top))
    if convert.is_frame(top):
        objects = {overrides.object_name or "": top}
    frames = [name for name, x in objects.items() if convert.is_frame(x)]
    chosen, columns = choose("data frame", "object_name", frames, overrides.object_name), []
    for name, node in convert.members(objects[chosen]):
        is_matrix = any(size != 1 for size in convert.attribute(node, "dim")[1:])
        if is_matrix or convert.is_frame(node):
            warn(f"Column {name!r} is a table of its own, and was left out. In R, split it up.")
        else:
            columns.append(convert.column(name, node).rename(name))
    return pd.concat(columns, axis=1) if columns else pd.DataFrame()
