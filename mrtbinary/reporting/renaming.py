"""New words for the data's names, within patsy's terms and within sentences."""

from __future__ import annotations

import re
from collections.abc import Mapping

from mrtbinary.errors import DataError
from mrtbinary.reporting.cells import Named

# Within a call: a column in Q("..."), any other string, or a name that is no function or keyword.
_ARGUMENT = re.compile(
    r"""Q\((['"])(?P<quoted>.*?)\1\)|'.*?'|".*?"|(?<![\w.])(?P<bare>\w+)(?![\w(.]|=[^=])"""
)


def _first_outside_brackets(text: str, marks: str) -> int:
    depth = 0
    for place, mark in enumerate(text):
        if depth == 0 and mark in marks:
            return place
        depth += (mark in "([") - (mark in ")]")
    return len(text)


def _renamed_factor(factor: str, new: Mapping[str, str]) -> str:
    """A call such as np.log(day), with its columns renamed. C(job) becomes job's new name."""
    if not re.fullmatch(r"[\w.]+\(.*\)", factor):
        return factor
    if (coded := re.fullmatch(r"C\((\w+)(,.*)?\)", factor)) and coded[1] in new:
        return new[coded[1]]
    return _ARGUMENT.sub(lambda found: new.get(found["quoted"] or found["bare"], found[0]), factor)


def _renamed_term(term: str, new: Mapping[str, str]) -> str:
    """A term such as A:C(job)[T.1] or A=1, renamed factor by factor. The longest old name wins."""
    leading = [old for old in new if re.match(re.escape(old) + r"($|[:\[=])", term)]
    end = max(map(len, leading)) if leading else _first_outside_brackets(term, ":[=")
    factor, rest = term[:end], term[end:]
    factor = new[factor] if leading else _renamed_factor(factor, new)
    end = len(rest) if rest.startswith("=") else _first_outside_brackets(rest, ":") + 1
    return factor + rest[:end] + (rest[end:] and _renamed_term(rest[end:], new))


def checked_names(names: Mapping[str, str]) -> Mapping[str, str]:
    pairs = names.items() if isinstance(names, Mapping) else [(None, None)]
    if not all(isinstance(old, str) and old and isinstance(new, str) for old, new in pairs):
        raise DataError('rename takes a dict from text to text, such as {"A": "Reminder"}.')
    return names


def renamed(text: str, new: Mapping[str, str]) -> str:
    """The text with its marked names changed, wherever quoted, or else at each one's last use."""
    if not (new and isinstance(text, Named)):
        return text
    if text.alias in new:
        return new[text.alias]
    if text.parts:
        return "".join(renamed(part, new) for part in text.parts)
    names = "|".join(map(re.escape, sorted(text.names, key=len, reverse=True)))
    pattern = re.compile(rf"(?<!\w)(?:{names})(?!\w)")
    uses = list(pattern.finditer(text))
    quoted = [use for use in uses if text.endswith(repr(use[0]), 0, use.end() + 1)]
    last = {use[0]: use for use in [*uses, *quoted]}
    places = {use.start() for use in [*last.values(), *quoted]}
    return pattern.sub(
        lambda use: _renamed_term(use[0], new) if use.start() in places else use[0], text
    )
