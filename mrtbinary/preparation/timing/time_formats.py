"""Parsers of text as a duration, a timestamp or a time of day. Other text gives None.

pandas' own parsers guess: they take "0-30min" for minus 30 minutes, and "09-45-00" for 09:00.
"""

from __future__ import annotations

import datetime
import re
from fractions import Fraction

import numpy as np
import pandas as pd

_SECONDS_IN = {
    name: Fraction(seconds)
    for seconds, names in {
        "604800": "w wk wks week weeks",
        "86400": "d day days",
        "3600": "h hr hrs hour hours",
        "60": "m t min mins minute minutes",
        "1": "s sec secs second seconds",
        "1e-3": "ms l milli millis millisecond milliseconds",
        "1e-6": "us \u00b5s u micro micros microsecond microseconds",
        "1e-9": "ns n nano nanos nanosecond nanoseconds",
    }.items()
    for name in names.split()
}
_TERM = r"(\d{1,3}(?: \d{3})+|\d+(?:\.\d*)?|\.\d+) *([^\W\d_]+)(?:\.(?!\d))?"  # 1.5 h
_ELAPSED = re.compile(
    rf"(?P<sign>[+-]?)(?P<terms>(?:{_TERM}[ +]*)*?)"
    r"(?:(?:, )?(?P<clock>\d+:\d\d?:\d\d?(?:\.\d+)?))?"
)
# In ISO 8601 an M means months, until a T or an H has begun the time.
_ISO_ELAPSED = re.compile(r"([+-]?)P((?:[\d.]+[WD])*(?:T|[\d.]+H|(?=[\d.]+S)|$)(?:[\d.]+[DHMS])*)")

_MONTHS = "january february march april may june july august september october november december"
_MONTH_NUMBERS = {
    name[:letters]: number
    for number, name in enumerate(_MONTHS.split(), start=1)
    for letters in (3, 4, 9)
}
_WEEKDAY = re.compile(r"\b(mon|tues?|wed(nes)?|thu(rs?)?|fri|sat(ur)?|sun)(day)?\b,?")
_DATES = (
    r"(?P<year>\d{4})(?P<mark>[-/.])(?P<month>\d\d?)(?P=mark)(?P<day>\d\d?)",  # 2024/05/01
    r"(?P<year>\d{4})-(?P<month>\d\d)(?P<day>)$",  # 2024-05
    r"(?P<day>\d\d?)[- ]?(?P<month>[a-z]+)\.?,?[- ]?(?P<year>\d{4})",  # 1 May 2024
    r"(?P<month>[a-z]+)\.? (?P<day>\d\d?),? (?P<year>\d{4})",  # May 1, 2024
)
_CLOCK = r"""(?P<clock>
      \d\d?:\d\d?(?::\d\d?(?:[.,]\d*)?)?        # 9:45, 09:45:10.5
    | \d\d?(?:-\d\d-|\.\d\d\.)\d\d(?:\.\d+)?    # 09-45-10, 09.45.10
    | \d\d?\ ?h(?:\ ?\d\d?(?:m(?:\d\d?s)?)?)?   # 9h45
    | \d{4}(?:\d\d(?:[.,]\d+)?)?                # 0945, 094510
    | \d\d(?!-\d\d?$)                           # 09; but 09-10 could be a time or an offset
    | \d(?=\ ?[ap])                             # 9 pm
    )(?:\ ?(?P<half>[ap])\.?(?:m\.?)?)?"""
_ZONE = r"""\ ?(?:(?P<utc>z|utc|gmt)
    | (?:[a-z]{3,4}\ ?)?(?P<sign>[-+])(?P<hours>\d\d|\d(?!\d))(?::?(?P<minutes>[0-5]\d))?
      (?:\ \([a-z ]+\)|\ [a-z]{3,5})?)          # +02:00, GMT-0500 (CDT), -0400 EDT
"""
_AFTER_DATE = re.compile(rf"(?:[-\ ,;:/_t]|at)+{_CLOCK}(?:{_ZONE})?|t?", re.VERBOSE)
_TIME_OF_DAY = re.compile(_CLOCK, re.VERBOSE)
_CLOCK_PARTS = re.compile(r"(\d\d?)\D*(\d\d?)?\D?(\d\d?)?\D?(\d*)")


def parse_duration(text: str) -> pd.Timedelta | None:
    """Read text such as "1h 30 mins", "1 days 01:30:00" or "PT1.5H" as a duration."""
    text = text.strip()
    if iso := _ISO_ELAPSED.fullmatch(text):
        text = iso[1] + iso[2].replace("T", "").lower()
    found = _ELAPSED.fullmatch(text)
    if found is None or not (found["terms"] or found["clock"]):
        return None
    terms = re.findall(_TERM, found["terms"])
    if any(unit == "M" or unit.lower() not in _SECONDS_IN for _, unit in terms):  # M may be months
        return None
    whole = sum(Fraction(n.replace(" ", "")) * _SECONDS_IN[unit.lower()] for n, unit in terms)
    parts = (found["clock"] or "0:0:0").split(":")
    clock = sum(Fraction(n) * size for n, size in zip(parts, (3600, 60, 1), strict=True))
    if found["sign"] == "-":  # Python prints minus one hour as "-1 day, 23:00:00"
        whole, clock = -whole, clock if terms else -clock
    microseconds = round((whole + clock) * 10**6)
    return pd.Timedelta(np.timedelta64(microseconds, "us")) if abs(microseconds) < 2**62 else None


def _clock_parts(found: re.Match[str]) -> tuple[int, int, int, int]:
    """The hour out of 24, minute, second and microsecond of a matched time of day."""
    parts = _CLOCK_PARTS.fullmatch(found["clock"] or "0")
    assert parts is not None
    hour, minute, second = (int(x or 0) for x in parts.groups()[:3])
    if found["half"]:
        if hour > 12:
            raise ValueError
        hour = hour % 12 + 12 * (found["half"] == "p")
    return hour, minute, second, int(parts[4].ljust(6, "0")[:6])


def parse_time_of_day(text: str) -> float | None:
    """Hours since midnight, from "21:30", "21h30" or "9:30 pm". A night may run on to "25:30"."""
    found = _TIME_OF_DAY.fullmatch(text.strip().lower())
    if found is None or found[0].replace(".", "", 1).isdecimal():  # that is a number
        return None
    try:
        hour, minute, second, _ = _clock_parts(found)
    except ValueError:
        return None
    return (3600 * hour + 60 * minute + second) / 3600


def _zone(found: re.Match[str]) -> datetime.timezone | None:
    if not found["sign"]:
        return datetime.timezone.utc if found["utc"] else None
    minutes = int(found["sign"] + "1") * (60 * int(found["hours"]) + int(found["minutes"] or 0))
    if not -12 * 60 <= minutes <= 14 * 60:  # no place has it, so "14:00-15:00" is a range
        raise ValueError
    return datetime.timezone(datetime.timedelta(minutes=minutes))


def parse_timestamp(text: str) -> datetime.datetime | None:
    """Read text as a timestamp: an unambiguous date, then perhaps a time of day and a zone."""
    text = " ".join(_WEEKDAY.sub("", text.lower()).split()).removesuffix(".")
    date = next(filter(None, (re.match(pattern, text) for pattern in _DATES)), None)
    if date is None or (time := _AFTER_DATE.fullmatch(text[date.end() :])) is None:
        return None
    try:
        month = _MONTH_NUMBERS.get(date["month"]) or int(date["month"])
        day = int(date["year"]), month, int(date["day"] or 1)
        return datetime.datetime(*day, *_clock_parts(time), tzinfo=_zone(time))
    except ValueError:
        return None


def guess_timestamp(text: str) -> datetime.datetime | None:
    """Read a timestamp that has two possible meanings, in the way that earlier releases did."""
    text = re.sub(r"(?<=\d[ T]\d\d)(?=-\d\d$)", ":00", text.strip())  # 09-05 has an offset
    text = re.sub(r"(?<![A-Z])(?![AP]M)[A-Z]{2,5}$", "", text)  # CST is in Chicago, and in China
    share = r"(?<=\d[ T])(\d\d?:\d\d)(\.\d+)"  # 09:45.5 has half a minute
    return parse_timestamp(re.sub(share, lambda x: f"{x[1]}:{60 * float(x[2]):09.6f}", text))
