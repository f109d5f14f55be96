"""Reports as text, HTML, LaTeX and CSV. Every cell is escaped here, and nowhere else.

Pickled reports name this module's classes, so they must not move.
"""

from __future__ import annotations

import csv
import html
import io
import math
import re
import textwrap
import unicodedata
from dataclasses import dataclass
from typing import Any

_LATEX = {
    **{mark: "\\" + mark for mark in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    "`": r"\textasciigrave{}",
    # After a line break, these would read as its arguments.
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
    "\n": " ",
    "≤": r"$\leq$",
    "≥": r"$\geq$",
}
# pdfLaTeX has no Greek in text mode.
_GREEK = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau "
)
_GREEK += "phi chi psi omega Gamma Delta Theta Lambda Pi Sigma Phi Psi Omega"
for _name in _GREEK.split():
    _case = "SMALL" if _name.islower() else "CAPITAL"
    _letter = unicodedata.lookup(f"GREEK {_case} LETTER {_name.upper().replace('LAMBDA', 'LAMDA')}")
    _LATEX[_letter] = f"$\\{_name}$"


class Number(str):
    """A formatted number, whose hyphens are minus signs."""


def number(value: float, std_err: float, least: int, ratio: bool = False) -> Number:
    """With at least ``least`` decimals, and enough to show two digits of the standard error."""
    decimals = max(least, 1 - math.floor(math.log10(std_err))) if 0 < std_err < math.inf else least
    if abs(value) >= 1e6 or (decimals > 7 and not (ratio and value > 0.5)):
        return Number(f"{value:.2e}")
    return Number(f"{value:.{min(decimals, 15)}f}")


def p_value(value: float) -> Number:
    return Number("<0.001" if value < 0.001 else f"{value:.3f}")


def with_interval(row: Any, ratio: bool) -> Number:
    """An effect and its interval, as in 1.15 (1.08, 1.23)."""
    estimate, low, high = (
        number(x, row.std_err, 2, ratio) for x in (row.estimate, row.ci_lower, row.ci_upper)
    )
    return Number(f"{estimate} ({low}, {high})")


def level(alpha: float) -> str:
    return f"{100 * (1 - alpha):g}%"


def _latex(cell: str) -> str:
    escaped = "".join(_LATEX.get(mark, mark) for mark in unicodedata.normalize("NFC", cell))
    if isinstance(cell, Number):
        return escaped.replace("-", "$-$")
    return re.sub("-(?=-)", "-{}", escaped)


def _spreadsheet_text(cell: str) -> str:
    """An apostrophe keeps a spreadsheet from running text as a formula."""
    runs = cell.lstrip(" ").startswith(("=", "+", "-", "@", "\t", "\r", "\n"))
    return f"'{cell}" if runs and not isinstance(cell, Number) else cell


@dataclass(frozen=True)
class Table:
    title: str
    header: list[str]  # empty for a list of facts
    groups: list[list[list[str]]]  # rows, in groups that are set apart
    labels: int = 1  # columns that are text, and so set flush left

    @property
    def rows(self) -> list[list[str]]:
        body = [row for group in self.groups for row in group]
        return [self.header, *body] if self.header else body

    def widths(self) -> list[int]:
        return [max(map(len, column)) for column in zip(*self.rows, strict=True)]

    def text(self, width: int) -> list[str]:
        widths = self.widths()
        if not self.header:
            indent = " " * (widths[0] + 2)
            return [
                textwrap.fill(f"{key:<{widths[0]}}  {value}", width, subsequent_indent=indent)
                for key, value in self.rows
            ]
        spare, odd = divmod(width - sum(widths) - 2 * (len(widths) - 1), len(widths) - self.labels)
        widths[0] += odd

        def line(row: list[str]) -> str:
            cells = enumerate(zip(row, widths, strict=True))
            return "  ".join(
                cell.ljust(w) if j < self.labels else cell.rjust(w + spare)
                for j, (cell, w) in cells
            ).rstrip()

        lines = [self.title, line(self.header)] if self.title else [line(self.header)]
        for group in self.groups:
            lines += ["-" * width, *map(line, group)]
        return lines

    def html(self) -> str:
        def line(row: list[str], tag: str, style: str = "") -> str:
            cells = (
                f'<{tag} style="text-align:{"left" if j < self.labels else "right"};'
                f'padding:0.15em 0.7em;{style}">{html.escape(cell)}</{tag}>'
                for j, cell in enumerate(row)
            )
            return f"<tr>{''.join(cells)}</tr>"

        parts = ['<table style="border-collapse:collapse;margin:0.8em 0">']
        if self.title:
            style = (
                "caption-side:top;text-align:left;font-weight:bold;color:inherit;white-space:nowrap"
            )
            parts.append(f'<caption style="{style}">{html.escape(self.title)}</caption>')
        if self.header:
            parts.append(f"<thead>{line(self.header, 'th')}</thead>")
        for first, *rest in self.groups:
            rows = [line(first, "td", "border-top:1px solid"), *(line(row, "td") for row in rest)]
            parts.append("<tbody>" + "\n".join(rows) + "</tbody>")
        return "\n".join([*parts, "</table>"])

    def latex(self) -> str:
        def line(row: list[str]) -> str:
            return " & ".join(map(_latex, row)) + r" \\"

        count = len(self.rows[0])
        columns = (
            "l" * self.labels + "r" * (count - self.labels) if self.header else r"lp{0.7\linewidth}"
        )
        lines = [rf"\begin{{tabular}}{{{columns}}}"]
        if self.title:
            lines.append(rf"\multicolumn{{{count}}}{{l}}{{{_latex(self.title)}}} \\")
        lines.append(r"\toprule")
        if self.header:
            lines += [line(self.header), r"\midrule"]
        lines.append("\n\\midrule\n".join("\n".join(map(line, group)) for group in self.groups))
        return "\n".join([*lines, r"\bottomrule", r"\end{tabular}"])


class Report:
    """A title, tables and notes, shown as text in a terminal and as HTML in a notebook."""

    def __init__(self, title: str, tables: list[Table], notes: list[str]) -> None:
        self._title, self._tables, self._notes = title, tables, notes

    def as_text(self) -> str:
        widths = [sum(t.widths()) + 2 * (len(t.header) - 1) for t in self._tables if t.header]
        width = max(*widths, 78 if self._title else 0)
        lines = textwrap.wrap(self._title, width)
        for table in self._tables:
            lines += ["=" * width, *table.text(width)]
        return "\n".join([*lines, "=" * width, *(textwrap.fill(n, width) for n in self._notes)])

    def as_html(self) -> str:
        # The classes keep a notebook from reading a name with dollar signs as mathematics.
        parts = ['<div class="tex2jax_ignore mathjax_ignore">']
        if self._title:
            parts.append(f"<p><strong>{html.escape(self._title)}</strong></p>")
        parts += [table.html() for table in self._tables]
        parts += [f'<p style="max-width:48em">{html.escape(note)}</p>' for note in self._notes]
        return "\n".join([*parts, "</div>"])

    def as_latex(self) -> str:
        """LaTeX that needs the booktabs package."""
        parts = [rf"\textbf{{{_latex(self._title)}}}"] if self._title else []
        parts += [table.latex() for table in self._tables] + [_latex(note) for note in self._notes]
        return (
            parts[0] if len(parts) == 1 else "\n\n\\medskip".join(r"\noindent " + p for p in parts)
        )

    def as_csv(self) -> str:
        out = io.StringIO()
        for table in self._tables:
            rows = [[table.title], *table.rows] if table.title else table.rows
            cells = [list(map(_spreadsheet_text, row)) for row in rows]
            csv.writer(out, lineterminator="\n").writerows([*cells, []])
        return out.getvalue()

    def to_docx(self, path: Any) -> None:
        """Write a Word document with the title, tables and notes. It needs the ``word`` extra."""
        from mrtbinary.reporting.word import write_docx  # which imports this module

        write_docx(self._title, self._tables, self._notes, path)

    @property
    def tables(self) -> list[Any]:
        """The tables as statsmodels' SimpleTable, whose own HTML and LaTeX are not escaped."""
        from statsmodels.iolib.table import SimpleTable

        return [
            SimpleTable([list(map(str, row)) for row in t.rows], title=t.title)
            for t in self._tables
        ]

    def __str__(self) -> str:
        return self.as_text()

    __repr__ = __str__

    def _repr_html_(self) -> str:
        return self.as_html()

    def _repr_latex_(self) -> str:
        return self.as_latex()
