"""A report: a title, tables and notes, in every format.

Pickled reports name this module's ``Report``, ``Table`` and ``Number``, so they must stay here.
"""

from __future__ import annotations

import html
import re
import textwrap
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, SupportsIndex, TypeVar

from mrtbinary.doubts import Doubt, without_examples
from mrtbinary.files import Destination
from mrtbinary.reporting.cells import Number, level, named, number, p_value, with_interval
from mrtbinary.reporting.doubt_wording import FitDoubts, caution_notes
from mrtbinary.reporting.latex_text import as_latex_text
from mrtbinary.reporting.layout import Table
from mrtbinary.reporting.renaming import checked_names, renamed
from mrtbinary.reporting.word import write_docx

if TYPE_CHECKING:
    from statsmodels.iolib.table import SimpleTable

__all__ = ["Number", "Report", "Table", "level", "named", "number", "p_value", "with_interval"]

R = TypeVar("R", bound="Report")
_UNPRINTABLE = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")


class Report:
    """A title, tables and notes, shown as text in a terminal and as HTML in a notebook.

    Examples
    --------
    >>> import mrtbinary as mrt
    >>> data = mrt.datasets.load_food_log()  # simulated
    >>> trial = {"treatment": "reminder", "groups": "id", "rand_prob": 0.5}
    >>> result = mrt.EMEE.from_formula("logged ~ day", data, **trial).fit()
    >>> report = mrt.compare({"EMEE": result}, scale="ratio")
    >>> print(report)
    ===========================================
                                           EMEE
    -------------------------------------------
    reminder      Relative risk           1.178
                  SE                      0.032
                  95% CI         (1.116, 1.244)
                  p                      <0.001
    -------------------------------------------
    Participants                             45
    Rows                                  5,040
    ===========================================
    """

    _new_names: Mapping[str, str] = {}
    _doubts: Mapping[str, Sequence[Doubt]] = {}  # reports that earlier releases pickled have none

    def __init__(
        self, title: str, tables: list[Table], notes: list[str], *, doubts: FitDoubts
    ) -> None:
        """``doubts`` are those of the fits that it shows, and become its first notes."""
        self._title, self._tables = title, tables
        # An example names a participant, whom a saved report must not.
        self._doubts = {fit: without_examples(found) for fit, found in doubts.items()}
        self._notes = [*caution_notes(doubts), *notes]

    def _shown(self, text: str) -> str:
        text = renamed(text, self._new_names)
        return _UNPRINTABLE.sub("\ufffd", text) if _UNPRINTABLE.search(text) else text

    def _content(self) -> tuple[str, list[Table], list[str]]:
        """The title, tables and notes that every format shows."""
        tables = [table.with_cells(self._shown) for table in self._tables]
        return self._shown(self._title), tables, list(map(self._shown, self._notes))

    def rename(self: R, names: Mapping[str, str]) -> R:
        """A copy of the report in your paper's words, which stay plain text in every format.

        Parameters
        ----------
        names : dict
            From a column, a coefficient or an arm, as the report prints it, to the new words.
            A column's new name also reaches its interactions and levels. Names that the report
            does not hold are ignored, so one dict can serve all of a paper's tables.

        Returns
        -------
        Report
            Of the same kind. Its DataFrames keep the data's names, so that code can look them up.

        Examples
        --------
        >>> import mrtbinary as mrt
        >>> data = mrt.datasets.load_food_log()  # simulated
        >>> trial = {"treatment": "reminder", "groups": "id", "rand_prob": 0.5}
        >>> result = mrt.EMEE.from_formula("logged ~ day", data, **trial).fit()
        >>> report = mrt.compare({"EMEE": result}, scale="ratio")
        >>> print(report.rename({"reminder": "Evening reminder"}).as_csv().splitlines()[1])
        Evening reminder,Relative risk,1.178
        """
        checked_names(names)
        twin = object.__new__(type(self))
        vars(twin).update(vars(self))
        earlier = {old: names.get(new, new) for old, new in self._new_names.items()}
        twin._new_names = {**earlier, **names}
        return twin

    def as_text(self) -> str:
        """The report as it prints, for a fixed-width font.

        Examples
        --------
        >>> import mrtbinary as mrt
        >>> data = mrt.datasets.load_food_log()  # simulated
        >>> trial = {"treatment": "reminder", "groups": "id", "rand_prob": 0.5}
        >>> result = mrt.EMEE.from_formula("logged ~ day", data, **trial).fit()
        >>> report = mrt.compare({"EMEE": result}, scale="ratio")
        >>> report.as_text() == str(report)
        True
        """
        title, tables, notes = self._content()
        tables = [table.with_long_labels_wrapped() for table in tables]
        widths = [sum(t.widths()) + 2 * (len(t.header) - 1) for t in tables if t.header]
        width = max(*widths, 78 if title else 0)
        lines = textwrap.wrap(title, width)
        for table in tables:
            lines += ["=" * width, *table.text(width)]
        return "\n".join([*lines, "=" * width, *(textwrap.fill(note, width) for note in notes)])

    def as_html(self) -> str:
        """A fragment of HTML, which needs no style sheet.

        Examples
        --------
        >>> import mrtbinary as mrt
        >>> data = mrt.datasets.load_food_log()  # simulated
        >>> trial = {"treatment": "reminder", "groups": "id", "rand_prob": 0.5}
        >>> result = mrt.EMEE.from_formula("logged ~ day", data, **trial).fit()
        >>> report = mrt.compare({"EMEE": result}, scale="ratio")
        >>> report.as_html().count("<table")
        1
        """
        title, tables, notes = self._content()
        # The classes keep a notebook from reading a name with dollar signs as mathematics.
        parts = ['<div class="tex2jax_ignore mathjax_ignore">']
        if title:
            parts.append(f"<p><strong>{html.escape(title)}</strong></p>")
        parts += [table.html() for table in tables]
        parts += [f'<p style="max-width:48em">{html.escape(note)}</p>' for note in notes]
        return "\n".join([*parts, "</div>"])

    def as_latex(self) -> str:
        """LaTeX that needs the booktabs package.

        Examples
        --------
        >>> import mrtbinary as mrt
        >>> data = mrt.datasets.load_food_log()  # simulated
        >>> trial = {"treatment": "reminder", "groups": "id", "rand_prob": 0.5}
        >>> result = mrt.EMEE.from_formula("logged ~ day", data, **trial).fit()
        >>> report = mrt.compare({"EMEE": result}, scale="ratio")
        >>> "toprule" in report.as_latex()
        True
        """
        title, tables, notes = self._content()
        parts = [rf"\textbf{{{as_latex_text(title)}}}"] if title else []
        notes = list(map(as_latex_text, notes))
        if any(table.subheader for table in tables):  # in the table's own small type
            notes = [rf"{{\footnotesize\raggedright {note}\par}}" for note in notes]
        parts += [table.latex() for table in tables] + notes
        return (
            parts[0] if len(parts) == 1 else "\n\n\\medskip".join(r"\noindent " + p for p in parts)
        )

    def as_csv(self, notes: bool = False) -> str:
        """The tables, one after another. Text that a spreadsheet would run gets an apostrophe.

        With ``notes=True`` the notes follow, one to a row. They hold the doubts about the fit.

        Examples
        --------
        >>> import mrtbinary as mrt
        >>> data = mrt.datasets.load_food_log()  # simulated
        >>> trial = {"treatment": "reminder", "groups": "id", "rand_prob": 0.5}
        >>> result = mrt.EMEE.from_formula("logged ~ day", data, **trial).fit()
        >>> report = mrt.compare({"EMEE": result}, scale="ratio")
        >>> print(report.as_csv().splitlines()[1])
        reminder,Relative risk,1.178
        """
        _, tables, shown = self._content()
        if notes and shown:
            tables.append(Table("", [], [[[note] for note in shown]]))
        return "".join(table.csv() for table in tables)

    def to_docx(self, path: Destination) -> None:
        """Write a Word document to a path or an open file. It needs the ``word`` extra.

        Examples
        --------
        >>> import mrtbinary as mrt
        >>> data = mrt.datasets.load_food_log()  # simulated
        >>> trial = {"treatment": "reminder", "groups": "id", "rand_prob": 0.5}
        >>> result = mrt.EMEE.from_formula("logged ~ day", data, **trial).fit()
        >>> report = mrt.compare({"EMEE": result}, scale="ratio")
        >>> report.to_docx("table.docx")
        """
        write_docx(*self._content(), path)

    @property
    def tables(self) -> list[SimpleTable]:
        """The tables as statsmodels' SimpleTable, whose own HTML and LaTeX are not escaped."""
        from statsmodels.iolib.table import SimpleTable

        return [
            SimpleTable([list(map(str, row)) for row in table.rows], title=table.title)
            for table in self._content()[1]
        ]

    def __str__(self) -> str:
        return self.as_text()

    __repr__ = __str__

    def _repr_html_(self) -> str:
        return self.as_html()

    def _repr_latex_(self) -> str:
        return self.as_latex()

    def __reduce_ex__(self, protocol: SupportsIndex) -> str | tuple[Any, ...]:
        """A subclass is rebuilt from its numbers, and must then be given its new names again."""
        saved = super().__reduce_ex__(protocol)
        if len(saved) == 2 and self._new_names:
            return *saved, {"_new_names": self._new_names}
        return saved
