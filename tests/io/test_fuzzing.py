"""Whatever is saved comes back; whatever is damaged gives a table or a DataError."""

import csv
import io

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mrtbinary as mrt
from mrtbinary.errors import collected_warnings
from tests.helpers import INPUTS

QUICK = settings(max_examples=150, derandomize=True, deadline=None, database=None)
ROWS = st.tuples(
    st.integers(-(10**12), 10**12),
    st.floats(allow_nan=False, allow_infinity=False) | st.integers(0, 9999).map(lambda x: x / 1000),
    st.text("ab é,;\t|\"'\n", max_size=6).map(lambda text: f"k{text}z"),
)


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("fuzz") / "trial.csv"


@QUICK
@given(
    rows=st.lists(ROWS, min_size=1, max_size=8),
    sep=st.sampled_from(",;\t|"),
    decimal=st.sampled_from(".,"),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    end=st.sampled_from(["\n", "\r\n"]),
    title=st.sampled_from([[], [["Export"], []]]),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
)
def test_a_saved_table_comes_back(path, rows, sep, decimal, encoding, end, title, quoting):
    out = io.StringIO()
    cells = [[n, repr(x).replace(".", decimal), text] for n, x, text in rows]
    writer = csv.writer(out, delimiter=sep, lineterminator=end, quoting=quoting)
    writer.writerows([*title, ["n", "x", "text"], *cells])
    path.write_bytes(out.getvalue().encode(encoding))
    try:
        frame = mrt.read_trial(path, skipfooter=0)
    except (mrt.DataError, mrt.DesignWarning) as error:
        assert "Pass decimal=" in str(error)
        frame = mrt.read_trial(path, skipfooter=0, decimal=decimal)
    assert list(frame.itertuples(index=False, name=None)) == rows


@pytest.mark.parametrize("name", ["clean.csv", "dates.csv", "spreadsheet.csv", "unicode.txt"])
def test_damage_never_raises_a_raw_error(path, name):
    rng, whole = np.random.default_rng(0), (INPUTS / name).read_bytes()[:600]
    read = 0
    for _ in range(60):
        content = bytearray(whole[: whole.rfind(b"\n") + 1 + (name == "unicode.txt")])
        for place in rng.integers(len(content), size=rng.integers(1, 4)):
            content[place] = rng.choice(list(b'",;.\t\r\n\0 -e9/\xff'))
        path.write_bytes(content)
        try:
            with collected_warnings():
                read += len(mrt.read_trial(path)) > 0
        except mrt.DataError as error:
            assert error.__cause__ is None, bytes(content)  # a named cause, not the last resort
    assert read
