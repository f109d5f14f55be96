"""One table as text, HTML, LaTeX and CSV, with every cell escaped for its format.

Pickled reports name ``Table``, so it must not move.
"""

from __future__ import annotations

import csv
import html
import io
import textwrap
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import compress

from mrtbinary.reporting.cells import Number
from mrtbinary.reporting.latex_text import as_latex_text

LONGEST_LABEL = 45  # characters on one line
INDENT = "  "  # opens the label of a row that stands under another

# Small type, and smaller if the line is too short and the document loads graphicx.
_FITTED = r"""{\footnotesize\setlength{\tabcolsep}{4pt}\providecommand{\resizebox}[3]{#3}%
\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%
"""


def _spreadsheet_text(cell: str) -> str:
    """The cell, behind an apostrophe if a spreadsheet would otherwise run it as a formula."""
    runs = cell.lstrip(" ").startswith(("=", "+", "-", "@", "\t", "\r", "\n"))
    return f"'{cell}" if runs and not isinstance(cell, Number) else cell


@dataclass(frozen=True)
class Table:
    title: str
    header: list[str]  # empty for a list of facts
    groups: list[list[list[str]]]  # rows, in groups that are set apart
    labels: int = 1  # columns that are text, and so set flush left
    subheader: Sequence[str] = ()  # the header's second line, in a table that must fit a page

    @property
    def header_lines(self) -> list[list[str]]:
        return [list(line) for line in (self.header, self.subheader) if line]

    @property
    def body(self) -> list[list[str]]:
        return [row for group in self.groups for row in group]

    @property
    def rows(self) -> list[list[str]]:
        """All the rows, with the header's lines joined as the first."""
        header = [" ".join(filter(None, lines)) for lines in zip(*self.header_lines, strict=True)]
        return [header, *self.body] if header else self.body

    def spans(self, row: list[str]) -> bool:
        """Whether the row is a heading over the next ones, which may run across the columns."""
        return bool(self.subheader) and row not in self.header_lines and not any(row[1:])

    def _with_rows(self, change: Callable[[Sequence[str]], Iterable[str]]) -> Table:
        groups = [[list(change(row)) for row in group] for group in self.groups]
        header, subheader = list(change(self.header)), list(change(self.subheader))
        return Table(self.title, header, groups, self.labels, subheader)

    def with_cells(self, change: Callable[[str], str]) -> Table:
        return replace(self._with_rows(lambda row: map(change, row)), title=change(self.title))

    def without_empty_columns(self) -> Table:
        kept = [j < self.labels or any(x) for j, x in enumerate(zip(*self.body, strict=True))]
        return self._with_rows(lambda row: compress(row, kept))

    def widths(self) -> list[int]:
        return [
            max(map(len, column)) for column in zip(*self.header_lines, *self.body, strict=True)
        ]

    def with_long_labels_wrapped(self) -> Table:
        """A copy for plain text, in which a long label runs on in rows of its own."""

        def lines(label: str, *cells: str) -> list[list[str]]:
            if len(label) <= LONGEST_LABEL:
                return [[label, *cells]]
            first, *rest = textwrap.wrap(
                label, LONGEST_LABEL, subsequent_indent="  ", break_long_words=False
            ) or [""]
            return [[first, *cells], *([more] + [""] * len(cells) for more in rest)]

        groups = [[line for row in group for line in lines(*row)] for group in self.groups]
        return replace(self, groups=groups)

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

        lines = [*filter(None, [self.title]), *map(line, self.header_lines)]
        for group in self.groups:
            lines += ["-" * width, *map(line, group)]
        return lines

    def html(self) -> str:
        def line(row: list[str], tag: str, style: str = "") -> str:
            indent = "padding-left:2em;" * row[0].startswith(INDENT)
            cells = (
                f'<{tag} style="text-align:{"left" if j < self.labels else "right"};'
                f'padding:0.15em 0.7em;{"" if j else indent}{style}">{html.escape(cell)}</{tag}>'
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
            parts.append(f"<thead>{line(self.rows[0], 'th')}</thead>")
        for first, *rest in self.groups:
            rows = [line(first, "td", "border-top:1px solid"), *(line(row, "td") for row in rest)]
            parts.append("<tbody>" + "\n".join(rows) + "</tbody>")
        return "\n".join([*parts, "</table>"])

    def latex(self) -> str:
        def line(row: list[str]) -> str:
            if self.spans(row):
                return rf"\multicolumn{{{count}}}{{l}}{{{as_latex_text(row[0])}}} \\"
            indent = r"\raggedright\hangindent=2em " * (long and bool(self.subheader))
            indent += r"\hspace*{1em}" * row[0].startswith(INDENT)
            cells = [row[0].removeprefix(INDENT), *row[1:]]
            return indent + " & ".join(map(as_latex_text, cells)) + r" \\"

        count = len(self.rows[0])
        longest, share = (28, 0.25) if self.subheader else (LONGEST_LABEL, 0.3)
        labels = [row[0] for row in self.rows if not self.spans(row)]
        long = any(len(label) > longest and " " in label for label in labels)
        first = rf"p{{{share}\linewidth}}" if long else "l"
        others = "l" * (self.labels - 1) + "r" * (count - self.labels)
        columns = first + (others if self.header else r"p{0.7\linewidth}")
        lines = [rf"\begin{{tabular}}{{{columns}}}"]
        if self.title:
            lines.append(rf"\multicolumn{{{count}}}{{l}}{{{as_latex_text(self.title)}}} \\")
        lines.append(r"\toprule")
        if self.header:
            lines += [*map(line, self.header_lines), r"\midrule"]
        lines.append("\n\\midrule\n".join("\n".join(map(line, group)) for group in self.groups))
        tabular = "\n".join([*lines, r"\bottomrule", r"\end{tabular}"])
        return _FITTED + tabular + "}}" if self.subheader else tabular

    def csv(self) -> str:
        lines = []
        for row in [[self.title], *self.rows] if self.title else self.rows:
            # The writer quotes a cell that holds \r or \n only if its own line ending has them.
            out = io.StringIO()
            csv.writer(out, lineterminator="\r\n").writerow(map(_spreadsheet_text, row))
            lines.append(out.getvalue().removesuffix("\r\n"))
        return "\n".join(lines) + "\n\n"
