"""Rerun the simulations of Qian et al. (2021), and print them as Markdown beside the paper's."""

from __future__ import annotations

import argparse
import io
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from mrtbinary.errors import DataError, require
from mrtbinary.files import write_file
from mrtbinary.reporting import figures
from mrtbinary.simulation import paper
from mrtbinary.simulation.study import MEASURES, Study

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_TITLES = {
    "1": "Table 1: the marginal effect",
    "2": "Table 2: moderation, with wrong controls",
    "3": "Table 3: moderation, with right controls",
    "ECE": "The two implementations of ECE",
}
_HEADINGS = ["Bias", "SD", "RMSE", "Coverage, unadjusted", "Coverage, adjusted"]
_TOO_FAR = 3  # Monte Carlo errors from the published figure


def _print_table(title: str, header: list[str], rows: Iterable[list[object]]) -> None:
    cells = [header, *([str(cell) for cell in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    cells.insert(1, ["-" * width for width in widths])
    print(f"\n### {title}\n")
    for row in cells:
        print("|", " | ".join(map(str.ljust, row, widths)), "|", flush=True)


def _cell(row: pd.Series, name: str) -> str:
    """One measure, as "ours (its Monte Carlo error) [published]", marked if they are far apart."""
    mark = " !" * bool(row[f"{name}_distance"] > _TOO_FAR)
    ours = round(row[name], 3) + 0  # never -0.000
    return f"{ours:.3f} ({row[f'{name}_mcse']:.3f}) [{row[f'{name}_published']}]{mark}"


def _print_comparison(table: pd.DataFrame) -> None:
    print("Each cell: ours (its Monte Carlo error) [published].")
    for key, title in _TITLES.items():
        keys = ["analysis"] * (key == "ECE") + ["coefficient", "estimator", "n"]
        rows = (
            [*row[keys], *(_cell(row, name) for name in MEASURES), row.failed]
            for _, row in table[table.table == key].iterrows()
        )
        _print_table(title, [*keys, *_HEADINGS, "Failed"], rows)
    distances = pd.concat(table[f"{name}_distance"] for name in MEASURES)
    print(
        f"\n{(distances <= _TOO_FAR).sum()} of {distances.size} cells lie within {_TOO_FAR} Monte "
        "Carlo errors of the published figure, allowing for its own error and rounding. Any that "
        f"lies further is marked !. The largest distance is {distances.max():.1f}."
    )


def _print_efficiency(table: pd.DataFrame) -> None:
    cells = table.assign(cell=[f"{r.efficiency:.3f} ({r.mcse:.3f})" for r in table.itertuples()])
    wide = cells.pivot(index=["baseline", "eta"], columns="gamma", values="cell")
    header = ["baseline", "eta", *(f"gamma = {gamma}" for gamma in wide.columns)]
    title = "Relative efficiency: var(EMEE) / var(ECE)"
    _print_table(title, header, wide.reset_index().to_numpy().tolist())
    low, high = table.efficiency.min(), table.efficiency.max()
    print(f"\nRange: {low:.2f} to {high:.2f} [published: 1.00 to 1.11].")


def _print_problems(studies: list[Study]) -> None:
    tried = pd.concat(s.table.groupby("estimator", sort=False).first() for s in studies)
    totals = tried.groupby(level=0, sort=False)[["fits", "failed"]].sum()
    problems = pd.concat(study.problems for study in studies)
    warned = problems.kind == "DesignWarning"
    rows = (
        [name, f"{fits + failed:,}", failed, (warned & (problems.estimator == name)).sum()]
        for name, fits, failed in totals.itertuples()
    )
    _print_table("Failed fits", ["estimator", "Tried", "Failed", "Design warnings"], rows)
    for problem in problems[~warned].drop_duplicates(["estimator", "kind"]).itertuples():
        print(f"\n{problem.estimator}, for example: {problem.message}")


def _save_figure(figure: Figure, path: Path) -> None:
    path, content = path if path.suffix else path.with_suffix(".png"), io.BytesIO()
    figure.savefig(content, format=path.suffix[1:], dpi=150)
    write_file(path, content.getvalue())


def main(arguments: list[str] | None = None) -> None:
    """Run every study and print its tables."""
    parser = argparse.ArgumentParser(prog="python -m mrtbinary.simulation", description=__doc__)
    parser.add_argument("--reps", type=int, default=paper.PAPER_REPS, help="default: %(default)s")
    parser.add_argument("--jobs", type=int, default=-1, help="processes; default: one per core")
    parser.add_argument("--figure", type=Path, help="save the relative-efficiency figure here")
    given = parser.parse_args(arguments)
    if given.jobs == 0:
        parser.error("--jobs must not be 0.")
    if given.figure and not given.figure.parent.is_dir():
        parser.error(f"--figure: there is no folder {given.figure.parent}.")
    options = {"reps": given.reps, "n_jobs": given.jobs}
    try:
        if given.figure:
            require("matplotlib", "plot")
        studies = {
            (analysis, n): paper.moderated_study(analysis, n, **options)
            for analysis in paper.ANALYSES
            for n in paper.SIZES
        }
    except (DataError, ImportError) as error:
        parser.error(str(error))
    _print_comparison(paper.beside_published(studies))
    settings, others = zip(*paper.efficiency_studies(**options), strict=True)
    _print_efficiency(pd.DataFrame(settings))
    _print_problems([*studies.values(), *others])
    if given.figure:
        _save_figure(figures.efficiency(pd.DataFrame(settings), None), Path(given.figure))


if __name__ == "__main__":
    main()
