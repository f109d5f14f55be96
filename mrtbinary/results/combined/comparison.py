"""Several results side by side."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import zip_longest
from typing import TYPE_CHECKING, Any, Literal, TypeAlias

import numpy as np
import pandas as pd

from mrtbinary.errors import DataError
from mrtbinary.preparation.record.design import Design
from mrtbinary.reporting.doubt_wording import FitDoubts
from mrtbinary.reporting.tables import Number, Report, Table, level, named, number, p_value
from mrtbinary.reporting.word import Destination, write_docx
from mrtbinary.results.coefficients import inference_table
from mrtbinary.results.combined.moderator_coding import meanings_among
from mrtbinary.results.effects import EffectReports
from mrtbinary.results.nonlinear import NonlinearResults
from mrtbinary.results.storage import saving
from mrtbinary.results.summaries.interpretation import (
    Meaning,
    at_values,
    reference_levels,
)

if TYPE_CHECKING:
    from statsmodels.genmod.generalized_estimating_equations import GEEResults

AnyResults: TypeAlias = "EffectReports | GEEResults"
Fact: TypeAlias = list[list[str]]  # per line: its text, and then the data's names within it

_STATISTICS = ["estimate", "std_err", "ci_lower", "ci_upper", "p_value"]


def _cells(row: pd.Series, ratio: bool) -> list[str]:
    estimate, std_err, low, high = (
        number(row[name], row["std_err"], 2 if ratio else 3, ratio) for name in _STATISTICS[:4]
    )
    return [estimate, std_err, Number(f"({low}, {high})"), p_value(row["p_value"])]


def _fact_rows(heading: str, facts: list[Fact]) -> list[list[str]]:
    columns = ([named(*line) if line[1:] else line[0] for line in fact] for fact in facts)
    return [list(row) for row in zip_longest([heading], [""], *columns, fillvalue="")]


@saving.builds("comparison")
class Comparison(Report):
    """Effects of several results, one column each. ``as_latex`` gives a booktabs tabular.

    A note under the table names each column whose fit is in doubt.

    Examples
    --------
    >>> import mrtbinary as mrt
    >>> data = mrt.datasets.load_food_log()  # simulated
    >>> trial = {"treatment": "reminder", "groups": "id", "rand_prob": 0.5}
    >>> result = mrt.EMEE.from_formula("logged ~ day", data, **trial).fit()
    >>> report = mrt.compare({"EMEE": result}, scale="ratio")
    >>> report.to_frame().shape
    (7, 1)
    """

    def __init__(
        self,
        tables: dict[str, pd.DataFrame],
        sizes: dict[str, tuple[int, int]],
        scale: str | None,
        alpha: float,
        measures: dict[str, str] | None = None,  # format 1 has relative risks only
        facts: dict[str, list[Fact]] | None = None,  # by heading, one for each result
        clusters: list[int] | None = None,  # if any result has them
        meanings: dict[str, list[Meaning]] | None = None,  # formats 1 to 3 have none
        *,
        doubts: FitDoubts,
    ) -> None:
        self._effects, self._sizes, self._scale, self._alpha = tables, sizes, scale, alpha
        self._facts, self._clusters, ratio = facts or {}, clusters, scale == "ratio"
        self._measures = measures or dict.fromkeys(
            tables, "relative risk" if ratio else "log relative risk"
        )
        self._meanings = meanings or {
            label: [(self._measures[label], ())] * len(table) for label, table in tables.items()
        }
        groups = self._effect_groups(ratio)
        counts = self._counts().items()
        groups.append([[name, "", *(Number(f"{n:,}") for n in row)] for name, row in counts])
        if self._facts:
            groups.append([row for fact in self._facts.items() for row in _fact_rows(*fact)])
        header = ["", "", *(named(str(label)) for label in tables)]
        super().__init__("", [Table("", header, groups, labels=2)], [], doubts=doubts)

    def _effect_groups(self, ratio: bool) -> list[list[list[str]]]:
        """The table's groups of rows. Fits share one only if their coefficients mean the same."""
        cells: dict[tuple[str, Meaning], dict[str, list[str]]] = {}
        for label, table in self._effects.items():
            for (term, row), meaning in zip(table.iterrows(), self._meanings[label], strict=True):
                cells.setdefault((term, meaning), {})[label] = _cells(row, ratio)
        groups = []
        for (term, (measure, where)), found in cells.items():
            labels = [named(term, *term.split(" vs ")), at_values(where), "", ""]
            kinds = [measure.capitalize(), "SE", f"{level(self._alpha)} CI", "p"]
            columns = [found.get(label, [""] * 4) for label in self._effects]
            groups.append([list(row) for row in zip(labels, kinds, *columns, strict=True)])
        return groups

    def _counts(self) -> dict[str, list[int]]:
        participants, rows = map(list, zip(*self._sizes.values(), strict=True))
        counts = {"Participants": participants, "Rows": rows}
        return counts | {"Clusters": self._clusters} if self._clusters else counts

    def _row(self, label: str, term: str, measure: str) -> pd.Series | None:
        table = self._effects[label]
        return table.loc[term] if term in table.index and self._measures[label] == measure else None

    def to_frame(self) -> pd.DataFrame:
        """The unrounded numbers: a row per (term, statistic), then the sizes of the samples.

        Among effects of different kinds, each term's name says which it is.

        Examples
        --------
        >>> import mrtbinary as mrt
        >>> data = mrt.datasets.load_food_log()  # simulated
        >>> trial = {"treatment": "reminder", "groups": "id", "rand_prob": 0.5}
        >>> result = mrt.EMEE.from_formula("logged ~ day", data, **trial).fit()
        >>> report = mrt.compare({"EMEE": result}, scale="ratio")
        >>> report.to_frame().loc["reminder"].round(2)
                   EMEE
        statistic
        estimate   1.18
        std_err    0.03
        ci_lower   1.12
        ci_upper   1.24
        p_value    0.00
        """
        mixed = len(set(self._measures.values())) > 1
        rows: dict[tuple[str, str], Sequence[float]] = {}
        terms = ((x, self._measures[label]) for label, t in self._effects.items() for x in t.index)
        for term, measure in dict.fromkeys(terms):
            found = [self._row(label, term, measure) for label in self._effects]
            for statistic in _STATISTICS:
                name = f"{term} ({measure})" if mixed else term
                rows[name, statistic] = [np.nan if row is None else row[statistic] for row in found]
        rows |= {(name, "n"): counts for name, counts in self._counts().items()}
        index = pd.MultiIndex.from_tuples(list(rows), names=["term", "statistic"])
        return pd.DataFrame(list(rows.values()), index, list(self._effects), dtype=float)

    def to_docx(self, path: Destination) -> None:
        """Write a Word document with the table, a title and a note. It needs the ``word`` extra.

        Examples
        --------
        >>> import mrtbinary as mrt
        >>> data = mrt.datasets.load_food_log()  # simulated
        >>> trial = {"treatment": "reminder", "groups": "id", "rand_prob": 0.5}
        >>> result = mrt.EMEE.from_formula("logged ~ day", data, **trial).fit()
        >>> report = mrt.compare({"EMEE": result}, scale="ratio")
        >>> report.to_docx("table.docx")
        """
        note = "SE: standard error. CI: confidence interval. Rows: decision points analysed."
        _, tables, notes = self._content()
        write_docx("Effects of the treatment, by analysis", tables, [*notes, note], path)

    def __reduce__(self) -> tuple[Any, ...]:
        options = {"scale": self._scale, "alpha": self._alpha, "measures": self._measures}
        samples = {"sizes": self._sizes, "facts": self._facts, "clusters": self._clusters}
        shown = {"tables": self._effects, "meanings": self._meanings, "doubts": self._doubts}
        return saving.reduce("comparison", **shown, **samples, **options)


def _design_of(result: AnyResults) -> Design:
    if isinstance(result, EffectReports):
        return result.analysis.design
    if not isinstance(getattr(result, "design", None), Design):
        raise DataError(
            f"A {type(result).__name__} does not say which coefficients are effects. Pass results "
            "from fit(), fit_gee() or pool()."
        )
    return result.design  # a GEE


def designs_of(results: Mapping[str, AnyResults]) -> dict[str, Design]:
    if not isinstance(results, Mapping) or not results:
        raise DataError('Pass a dict of named results, such as {"EMEE": a, "GEE": b}.')
    return {label: _design_of(result) for label, result in results.items()}


def doubts_of(results: Mapping[str, AnyResults]) -> FitDoubts:
    return {
        str(label): fit._caveats() if isinstance(fit, EffectReports) else fit.doubts  # noqa: SLF001
        for label, fit in results.items()
    }


def window_of(result: AnyResults) -> list[str]:
    """The outcome's window, in phrases. A GEE ignores its model's window."""
    design = _design_of(result)
    weighted = isinstance(result, EffectReports) or design.window is None
    return design.window_phrases() if weighted else ["no window weights"]


def _moderators(design: Design) -> Fact:
    """Each factor, and any level of it from which the coefficients are measured."""
    lines = []
    for name in design.moderators.factors:
        levels = reference_levels(design.moderators, name)
        lines.append([name + "".join(f" (reference {x})" for x in levels), name])
    return lines or [["none"]]


def _facts(result: AnyResults) -> dict[str, Fact]:
    """What can make two effects of one name different quantities, or differently precise."""
    design = _design_of(result)
    outcome = f"{design.outcome} (end of study)" if design.distal else design.outcome
    return {
        "Outcome": [[outcome, design.outcome]],
        "Window": [[part, design.arm_name(0)] for part in window_of(result) or ["none"]],
        "Moderators": _moderators(design),
        "Mediator": [[design.mediator] * 2 if design.mediator else ["none"]],
        "Weights": [[design.weights] * 2 if design.weights else ["none"]],
        "Clustered by": [[design.clusters] * 2 if design.clusters else ["participant"]],
    }


def _facts_to_show(results: list[AnyResults]) -> dict[str, list[Fact]]:
    """The facts that differ between the results; and the clusters, if there are any."""
    each, clustered = list(map(_facts, results)), any(_design_of(x).clusters for x in results)
    shown = {}
    for heading in each[0]:
        facts = [found[heading] for found in each]
        texts = {tuple(line[0] for line in fact) for fact in facts}
        if len(texts) > 1 or (heading == "Clustered by" and clustered):
            shown[heading] = facts
    return shown


def effect_tables(
    results: Mapping[str, AnyResults], scale: str | None, alpha: float
) -> dict[str, pd.DataFrame]:
    """The effect rows of each result. Where reference arms differ, each row names its own."""
    designs, tables = designs_of(results), {}
    for label, design in designs.items():
        result, names = results[label], design.effect_names
        if isinstance(result, NonlinearResults):
            raise DataError(
                f"{label!r} is a nonlinear fit, whose parameters are not effects. Pass it to "
                "effect_table, which plots.forest can draw."
            )
        alike = (d for d in designs.values() if d.named_arms and d.treatment == design.treatment)
        if design.named_arms and any(other.arms[0] != design.arms[0] for other in alike):
            names = [f"{name} vs {design.arm_name(0)}" for name in names]
        tables[label] = inference_table(
            result.uncertainty,
            np.eye(len(result.params))[-len(names) :],
            names,
            ratio=design.scale.exponentiates(scale),
            alpha=alpha,
        )
    return tables


def compare(
    results: Mapping[str, AnyResults],
    *,
    scale: Literal["log", "ratio", "difference"] | None = None,
    alpha: float = 0.05,
) -> Comparison:
    """Set the effects of several results side by side, lined up by name.

    Effects against different reference arms, or at different moderator values, get rows of their
    own. Rows at the foot show how the results differ in outcome, window, moderators or weights,
    and which are clustered.

    Parameters
    ----------
    results : dict
        Column heading to a result of ``fit``, ``fit_gee`` or ``pool``.
    scale : {"log", "ratio", "difference"}, optional
        The default is each result's own. Effects of different kinds get rows of their own.
    alpha : float
        One minus the intervals' level.

    Returns
    -------
    Comparison
        A report, with ``to_frame()`` for the unrounded numbers.

    Examples
    --------
    >>> import mrtbinary as mrt
    >>> data = mrt.datasets.load_food_log()  # simulated
    >>> trial = {"treatment": "reminder", "groups": "id", "rand_prob": 0.5}
    >>> model = mrt.EMEE.from_formula("logged ~ day", data, **trial)
    >>> print(mrt.compare({"EMEE": model.fit(), "GEE": model.fit_gee()}, scale="ratio"))
    ===========================================================
                                           EMEE             GEE
    -----------------------------------------------------------
    reminder      Relative risk           1.178           1.183
                  SE                      0.032           0.031
                  95% CI         (1.116, 1.244)  (1.123, 1.247)
                  p                      <0.001          <0.001
    -----------------------------------------------------------
    Participants                             45              45
    Rows                                  5,040           5,040
    ===========================================================
    """
    tables, designs = effect_tables(results, scale, alpha), designs_of(results)
    sizes = {label: (d.counts.participants, d.counts.rows) for label, d in designs.items()}
    measures = {
        label: design.scale.measure if scale == "ratio" else design.scale.coefficient_name
        for label, design in designs.items()
    }
    facts = _facts_to_show(list(results.values()))
    clusters = [d.counts.clusters for d in designs.values()] if "Clustered by" in facts else None
    meant = {}
    for label, design in designs.items():
        log = "log " if design.scale.is_ratio and scale != "ratio" else ""
        meant[label] = [(log + measure, where) for measure, where in meanings_among(label, designs)]
    return Comparison(
        tables, sizes, scale, alpha, measures, facts, clusters, meant, doubts=doubts_of(results)
    )
