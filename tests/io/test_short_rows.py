"""Rows that end early are read as pandas reads them, and damaged rows are refused."""

import io

import numpy as np
import pandas as pd
import pytest

import mrtbinary as mrt

HEADER = ["id", "sent", "A", "status", "mood", "steps", "place"]


def survey(seed, endings=(4,)):
    """Rows of cells, of which some stop after one of these numbers of cells."""
    rng, rows = np.random.default_rng(seed), []
    for i in range(60):
        row = [f"P{i // 10}", f"2024-05-{i % 10 + 13} 09:30", i % 2, "answered"]
        row += [rng.integers(2, 70) / 8, rng.integers(2, 900), rng.choice(["home", "work"])]
        if i % 7 == seed % 7 or rng.random() < seed / 20:
            row = [*row[:3], "missed", *row[4:]][: endings[i % len(endings)]]
        rows.append(list(map(str, row)))
    return rows


def as_text(rows, sep=",", end="\n"):
    return "".join(sep.join(row) + end for row in [HEADER, *rows])


@pytest.mark.parametrize("seed", range(12))
def test_absent_cells_are_missing_and_their_rows_are_counted(read, seed):
    rows = survey(seed, [(4,), (3, 4, 5), (6,)][seed % 3])
    sep, decimal = [(",", "."), (";", ","), ("\t", "."), (";", ".")][seed % 4]
    text = as_text(rows, sep, "\r\n" if seed % 5 else "\n").replace(".", decimal)
    with pytest.warns(mrt.DesignWarning, match=f"has {sum(len(x) < 7 for x in rows)} rows with"):
        frame = read(text)
    expected = pd.read_csv(io.StringIO(text), sep=sep, decimal=decimal, parse_dates=["sent"])
    pd.testing.assert_frame_equal(frame, expected, check_dtype=False)


@pytest.mark.parametrize("overrides", [{}, {"skipfooter": 0}])
def test_the_last_rows_may_end_early(read, overrides):
    rows = [row[:3] if i > 56 else row for i, row in enumerate(survey(0, (7,)))]
    with pytest.warns(mrt.DesignWarning, match="3 rows .* row 59, which ends after 'A'"):
        assert read(as_text(rows), **overrides).id.tolist() == [row[0] for row in rows]


def test_a_last_row_that_ends_in_a_status_needs_no_line_break(read):
    rows = survey(3)
    assert rows[-1][3:] == ["missed"]
    with pytest.warns(mrt.DesignWarning, match="fewer fields"):
        assert read(as_text(rows).rstrip()).status.tolist() == [row[3] for row in rows]


@pytest.mark.parametrize("answered", ["1", "12"])
def test_a_last_row_that_a_cut_could_leave_needs_a_line_break(read, answered):
    with pytest.raises(mrt.DataError, match="Row 5.*cut off"):
        read(f"id,day,x,y,z\n1,2,1\n1,3,{answered},4,5\n2,2,7,4,5\n2,3,1")


@pytest.mark.parametrize("overrides", [{}, {"skipfooter": 0}])
def test_a_last_row_of_words_is_no_note(read, overrides):
    text = "name,A,status,y\n" + "Ann,yes,answered,3\nAnn,no,answered,4\n" * 2
    with pytest.warns(mrt.DesignWarning, match="2 rows"):
        frame = read(text + "Ann,yes,missed\nBen,no,missed\n", **overrides)
    assert frame.name.tolist() == ["Ann"] * 5 + ["Ben"]


def test_the_warning_names_the_row_with_the_rarest_ending(read):
    rows = survey(0)
    rows[30] = rows[30][:5]
    with pytest.warns(mrt.DesignWarning, match="row 32, which ends after 'mood'"):
        read(as_text(rows))


@pytest.mark.filterwarnings("error")
def test_rows_that_keep_their_separators_are_quiet(read):
    assert read(as_text([row + [""] * (7 - len(row)) for row in survey(0)])).mood.hasnans


@pytest.mark.filterwarnings("ignore:The file has 9 rows")
@pytest.mark.parametrize("endings", [(7,), (4,)])
def test_a_file_that_was_cut_off_is_refused(read, endings):
    text = as_text(survey(0, endings))
    for length in range(text.rindex("\n", 0, -1) + 2, text.rindex(",") + 1, 2):
        with pytest.raises(mrt.DataError, match="Row 61"):
            read(text[:length])


@pytest.mark.parametrize("lost", range(6))
@pytest.mark.parametrize("damaged", [[5], [5, 9, 30]])
def test_shifted_cells_are_refused(read, lost, damaged):
    rows = survey(0)
    for i in damaged:
        del rows[i][lost]
    with pytest.raises(mrt.DataError, match="Row 7 has 6 fields.*may have shifted.*skiprows"):
        read(as_text(rows))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("id,x,y\n1,2,3\n1,3\n2,2,3\n", "may have lost a separator"),
        ("id,x,y\n1,2,so\ntired, today\n2,2,fine\n2,2\n3,2,ok\n", "'tired' is unlike"),
        ("id,x,y\n1,2,so\ntired\n2,2,fine\n", "holds no separator"),
        ("id,A,x,y\n1,0,9,9\n1,37\n1,1,8,8\n2,41\n2,1,7,7\n", "'37' is unlike"),
        ("id,x,y\n1,2\n1,3\n", "2 fields where the header has 3"),
        ("id x y z\n1 2 3 4\n1 3\n2 3\n2 2 3 4\n", "2 fields where the header has 4"),
    ],
)
def test_other_damage_is_refused(read, text, message):
    with pytest.raises(mrt.DataError, match=message):
        read(text)


def test_a_code_for_no_answer_is_taken_once_it_is_named(read):
    text = "id,x,y,z\n1,2,3,4\n1,3,3,4\n1,skipped\n2,skipped\n2,2,3,4\n"
    with pytest.raises(mrt.DataError, match="na_values"):
        read(text)
    with pytest.warns(mrt.DesignWarning, match="fewer fields"):
        assert read(text, na_values="skipped").x.sum() == 7


def test_a_note_at_the_foot_is_still_no_row(read):
    text = as_text(survey(0)) + "Exported by,Ann\n"
    with pytest.warns(mrt.DesignWarning, match="9 rows"):
        assert len(read(text, skipfooter=1)) == 60
    with pytest.warns(mrt.DesignWarning), pytest.raises(mrt.DataError, match="skipfooter=1"):
        read(text)


def test_the_absent_cells_count_towards_the_limit(read):
    text = ",".join(f"x{j}" for j in range(500)) + "\n" + "1," * 499 + "1\n" + "1,1\n" * 1000
    with pytest.raises(mrt.DataError, match="more than the limit"):
        read(text, max_bytes=10**6)
