"""The expected values are those typed in data/formats/make_r_files.R."""
# ruff: noqa: RUF001

import gzip
import importlib
import shutil
import subprocess
from types import SimpleNamespace

import pandas as pd
import pytest

import mrtbinary as mrt
from tests.helpers import DATA, INPUTS

FORMATS = DATA / "formats"
CLOCK = [pd.Timestamp("2021-11-07 00:30"), None, pd.Timestamp("2021-07-01 20:00:05")]
IN_UTC = [pd.Timestamp("2021-11-07 04:30Z"), None, pd.Timestamp("2021-07-02 00:00:05Z")]


def listed(values):
    return [None if pd.isna(x) else x for x in values.astype(object)]


@pytest.fixture(scope="module")
def columns():
    return mrt.read_trial(FORMATS / "columns.rds", na_values=-99)


@pytest.mark.parametrize(
    ("name", "expected"),
    {
        "long": [2**62, 2**62 + 1, None],
        "zoned": IN_UTC,
        "clock": IN_UTC,
        "bare_clock": CLOCK,
        "with_na": ["b", None, "a"],
        "ranked": ["high", "low", None],
        "recipe": ["7", None, "12"],
        "never": [pd.Timestamp("2021-05-03"), None, None],
        "scaled": [-1, 0, 1],
        "stress": ["low", None, "high"],
    }.items(),
)
def test_each_kind_of_column(columns, name, expected):
    assert listed(columns[name]) == expected


def test_order_zone_lists_and_repeated_names_are_kept(columns):
    assert columns.ranked.min() == "low" and columns.zoned[2].hour == columns.clock[2].hour == 20
    assert [list(x) for x in columns.answers] == [[1, 2], ["x"], []]
    assert [listed(x) for _, x in columns["twice"].items()] == [[1, 2, 3], [0.5, None, 1.5]]


def test_long_ids():
    frame = mrt.read_trial(INPUTS / "long_ids.rds")
    assert frame.id[0] == 15550000001 and listed(frame.opens[:4]) == [0, 2, None, -1]


def test_times_without_a_zone_are_announced():
    with pytest.warns(mrt.DesignWarning, match="'sent' has times with no known time zone"):
        frame = mrt.read_trial(INPUTS / "times.rds")
    assert frame.sent.dt.tz_convert("America/Detroit")[0].hour == 20
    assert frame.seen.dt.hour.eq(20).all()


def test_a_matrix_is_left_out_by_name():
    with pytest.warns(mrt.DesignWarning, match="'basis' is a table of its own"):
        assert list(mrt.read_trial(FORMATS / "matrix_column.rds")) == ["id", "x"]


def test_text_from_windows(read):
    expected = ["café", "don’t know", None]
    for name in ("windows_marked.rds", "windows_unmarked.rds"):
        assert listed(mrt.read_trial(FORMATS / name).place) == expected
    # R on Windows names its code page in the file's header.
    content = gzip.decompress((FORMATS / "windows_unmarked.rds").read_bytes())
    content = b"X\n\0\0\0\3" + content[6:14] + b"\0\0\0\6CP1251" + content[14:]
    assert read(content, "trial.rds").place[0] == b"caf\xe9".decode("cp1251")


@pytest.mark.parametrize(
    ("name", "chosen"),
    [("with_lm.RData", None), ("with_glm.RData", None), ("list.rds", "main"), ("ascii.rds", None)],
)
def test_the_frame_among_other_objects(name, chosen):
    frame = mrt.read_trial(FORMATS / name, object_name=chosen)
    assert frame.to_dict("list") == {"id": ["a", "b", "c"], "x": [1, 2, 4]}


@pytest.mark.parametrize("moved", [None, SimpleNamespace(), SimpleNamespace(ParserXDR=lambda: 0)])
def test_only_files_with_models_need_the_private_parser(monkeypatch, moved):
    """Its module is gone, its class is gone, or it takes other arguments."""
    ordinary = importlib.import_module

    def import_module(name, package=None):
        if name.startswith("rdata.parser._"):
            return moved or ordinary("rdata.nonesuch")
        return ordinary(name, package)

    monkeypatch.setattr(importlib, "import_module", import_module)
    assert mrt.read_trial(FORMATS / "list.rds", object_name="main").x.tolist() == [1, 2, 4]
    with pytest.raises(mrt.DataError, match="this version of rdata cannot.* saveRDS"):
        mrt.read_trial(FORMATS / "with_glm.RData")


@pytest.mark.skipif(not shutil.which("Rscript"), reason="needs R")
def test_byte_code_that_holds_a_compiled_function(tmp_path):
    """As lme4's models do, which are too slow to parse here."""
    script = """inner <- compiler::cmpfun(function(x) x + 1)
    outer <- compiler::cmpfun(eval(bquote(function(y) .(inner)(y))))
    family <- binomial(); trial <- data.frame(x = c(1, 2, 4))
    save(family, outer, trial, file = "a.RData")"""
    subprocess.run(["Rscript", "-e", script], cwd=tmp_path, check=True)
    assert mrt.read_trial(tmp_path / "a.RData").x.tolist() == [1, 2, 4]
