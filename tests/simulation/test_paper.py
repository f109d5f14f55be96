"""Short runs of the paper's studies."""

import pytest

from mrtbinary.simulation import paper
from mrtbinary.simulation.__main__ import main
from tests.helpers import assert_biased, assert_valid


@pytest.mark.slow
def test_the_papers_pattern():
    options = {"reps": 100, "progress": False}
    studies = {(name, 50): paper.moderated_study(name, 50, **options) for name in paper.ANALYSES}
    marginal, wrong, right = studies.values()
    assert_valid(marginal, "EMEE")
    assert_biased(marginal, "ECE", "ECE.2step", "GEE.ind", "GEE.exch")
    assert_valid(wrong, "EMEE", "ECE", "ECE.2step")
    assert_biased(wrong, "GEE.ind", "GEE.exch")
    assert_valid(right, *paper.ESTIMATORS)
    assert (right.table.sd["ECE"] < right.table.sd["EMEE"]).all()
    table = paper.beside_published(studies)
    assert len(table) == 30 and (table.filter(like="_distance") < 3).all(axis=None)


def test_the_command_prints_every_table_and_draws_the_figure(tmp_path, capsys):
    main(["--reps", "3", "--jobs", "1", "--figure", str(tmp_path / "efficiency.png")])
    text = capsys.readouterr().out
    assert text.count("###") == 6 and " of 450 cells " in text
    assert "[0.048]" in text and "[published: 1.00 to 1.11]" in text
    assert (tmp_path / "efficiency.png").stat().st_size > 10_000
