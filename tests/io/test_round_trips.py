"""Random frames, saved by the usual writers: every value returns, or is refused by name."""

import shutil
import subprocess

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pyreadstat
import pytest

import mrtbinary as mrt

SEEDS = range(8)
LABELS = {1: "No", 2: "Yes", 3: "Café", -99: "Refused"}
ZONES = ["UTC", "America/Detroit", "Asia/Kolkata", "Australia/Lord_Howe"]


def random_frame(seed):
    """In ``score`` and ``answer``, -99 stands for a missing value."""
    rng, n = np.random.default_rng(seed), 12

    def column(values, dtype=object, sure=()):
        few = rng.choice(len(values), rng.integers(1, len(values) + 1), replace=False)
        drawn = [*sure, *(values[i] for i in rng.choice(few, n - len(sure)))]
        return pd.Series([drawn[i] for i in rng.permutation(n)], dtype=dtype)

    seconds = rng.integers(1.6e9, 1.7e9, n)
    return pd.DataFrame(
        {
            "padded": column(["7", "070", "12", None], sure=["007"]),
            "dotted": column(["1.2", "2.10", "2.1", None], sure=["1.1", "1.10"]),
            "huge": column([2**62 + 1, 2**53 + 1, -5, None], "Int64", sure=[2**62]),
            "score": column([*rng.normal(size=6).round(9), -99, np.nan], float, sure=[0.25]),
            "answer": column(list(LABELS), float),
            "boxes": column(["1", "2,3", "1,10", None], sure=["1,2"]),
            "note": column(["None", 'a "b", c', "x;y", "naïve", "1e5", None], sure=["two words"]),
            "sent": pd.to_datetime(seconds, unit="s", utc=True).tz_convert(rng.choice(ZONES)),
        }
    )


def plain(frame):
    """For formats that have neither zones nor 64-bit integers."""
    huge = frame.huge.astype("string").astype(object).where(frame.huge.notna(), None)
    return frame.assign(huge=huge, sent=frame.sent.dt.tz_localize(None))


def with_labels(frame):
    return frame.assign(answer=frame.answer.map(LABELS))


def save_csv(frame, path):
    frame.to_csv(path, index=False)
    return frame


def save_european_csv(frame, path):
    frame.to_csv(path, index=False, sep=";", decimal=",", encoding="cp1252")
    return frame


def save_excel(frame, path):
    plain(frame).to_excel(path, index=False, engine="openpyxl")
    return plain(frame)


def save_stata(frame, path):
    plain(frame).to_stata(path, write_index=False, version=118, value_labels={"answer": LABELS})
    return with_labels(plain(frame))


def save_spss(frame, path):
    pyreadstat.write_sav(plain(frame), str(path), variable_value_labels={"answer": LABELS})
    return with_labels(plain(frame))


def save_sas(frame, path):
    pyreadstat.write_xport(plain(frame), str(path))
    return plain(frame)


def save_parquet(frame, path):
    with_labels(frame).astype({"answer": "category"}).to_parquet(path)
    return with_labels(frame)


def save_parquet_as_other_programs_do(frame, path):
    pq.write_table(pa.table(frame).replace_schema_metadata(), path)
    return frame


def assert_returns(path, saved):
    """A column that is refused or warned of by name must return once it is asked for as text."""
    as_text = {}
    while True:
        try:
            found = mrt.read_trial(path, na_values=[-99, "Refused"], dtype=as_text)
            break
        except (mrt.DataError, mrt.DesignWarning) as error:
            [name] = [x for x in saved if f"dtype={{{x!r}: str}}" in str(error)]
            assert name in {"dotted", "boxes"} - set(as_text)
            as_text[name] = str
    assert list(found) == list(saved)
    for name in saved:
        for got, put in zip(found[name].astype(object), saved[name].astype(object), strict=True):
            if pd.isna(put) or put in (-99, "Refused"):
                assert pd.isna(got), name
            elif name == "sent":  # text, where a column has several offsets
                assert (pd.Timestamp(got), pd.Timestamp(got).hour) == (put, put.hour)
            elif name == "huge":  # a number or text, with every digit
                assert str(got) == str(put)
            else:
                assert got == put, name


@pytest.mark.parametrize(
    "save", [x for name, x in list(globals().items()) if name.startswith("save_")]
)
def test_every_value_returns(save, tmp_path):
    path = tmp_path / ("trial.xlsx" if save is save_excel else "trial")
    for seed in SEEDS:
        assert_returns(path, save(random_frame(seed), path))


R_SCRIPT = """
for (path in Sys.glob("*.csv")) {
  x <- read.csv(path, colClasses = "character", na.strings = "", encoding = "UTF-8")
  x$huge <- bit64::as.integer64(x$huge)
  x$score <- as.numeric(x$score)
  x$answer <- addNA(factor(x$answer))
  x$sent <- .POSIXct(as.numeric(x$sent), x$zone[1])
  x$zone <- NULL
  saveRDS(x, sub("csv", "rds", path))
  x$sent <- as.POSIXlt(x$sent)
  save(x, file = sub("csv", "RData", path))
}
"""


@pytest.mark.skipif(not shutil.which("Rscript"), reason="needs R")
def test_every_value_returns_from_r(tmp_path):
    frames = [with_labels(random_frame(seed)) for seed in SEEDS]
    for i, frame in enumerate(frames):
        frame["score"] = (frame.score * 1024).round().where(frame.score != -99, -99 * 1024) / 1024
        sent = {"sent": frame.sent.map(pd.Timestamp.timestamp), "zone": str(frame.sent.dt.tz)}
        frame.assign(**sent).to_csv(tmp_path / f"{i}.csv", index=False)
    run = subprocess.run(["Rscript", "-e", R_SCRIPT], cwd=tmp_path, capture_output=True, text=True)
    if run.returncode and "no package called" in run.stderr:
        pytest.skip("needs R's bit64")
    assert not run.returncode, run.stderr
    for i, frame in enumerate(frames):
        assert_returns(tmp_path / f"{i}.rds", frame)
        assert_returns(tmp_path / f"{i}.RData", frame)
