"""Small files that would unpack to huge tables, read under a cap on memory and time."""

import bz2
import gzip
import io
import json
import os
import subprocess
import sys
import zipfile

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pyreadstat
import pytest

from tests.helpers import DATA, ROOT
from tests.io.test_workbooks import workbook

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the caps are Linux's")
LIMIT = "more than the limit"
ROWS = [["id", "x", "y"], *([f"p{i}", i, 1] for i in range(100))]
LONG = "x" * 30_000

# Once the libraries are loaded, the process may grow by 150 MB and run for 30 seconds.
CAPPED = """
import json, resource, sys, time
import openpyxl, pyreadstat, rdata, pyarrow.parquet, pyarrow.compute, pyarrow.dataset
import mrtbinary as mrt

mrt.read_trial(sys.argv[1] + "/ordinary")
size = int(open("/proc/self/statm").read().split()[5]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_DATA, (size + 150 * 2**20,) * 2)
resource.setrlimit(resource.RLIMIT_CPU, (int(time.process_time()) + 30,) * 2)
for name, keywords in json.load(sys.stdin).items():
    try:
        outcome = f"read {mrt.read_trial(f'{sys.argv[1]}/{name}', **keywords).shape}"
    except (mrt.DataError, MemoryError) as error:
        outcome = repr(error)
    print(json.dumps([name, outcome]), flush=True)
"""


def parquet(column, **options):
    table, buffer = pa.table({"x": column}), io.BytesIO()
    pq.write_table(table, buffer, compression="zstd", store_schema=False, **options)
    return buffer.getvalue()


def repeated(text, times):
    return pa.DictionaryArray.from_arrays(np.zeros(times, np.int32), [text])


def in_zip(content):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("trial", content)
    return buffer.getvalue()


def stata_with_one_long_text():
    frame, buffer = pd.DataFrame({"x": [LONG] * 10_000}, dtype=object), io.BytesIO()
    frame.to_stata(buffer, version=118, write_index=False)
    return buffer.getvalue()


def compressed_spss(folder):
    pyreadstat.write_sav(
        pd.DataFrame(np.ones((3000, 50))).add_prefix("x"), folder / "z", compress=True
    )
    return (folder / "z").read_bytes()


def cases(folder):
    """Each file, with what must come of it under a limit of 1 MB."""
    zeros = gzip.compress(b"0" * 10**6) * 400
    wide = ",".join(f"x{j}" for j in range(1000)) + "\n" + ",".join("1" * 1000) + "\n"
    delta = {"use_dictionary": False, "column_encoding": "DELTA_BYTE_ARRAY"}
    return {
        "ordinary": ("id,x\na,1", "read (1, 2)"),
        "gzip": (zeros, LIMIT),
        "bzip2": (bz2.compress(b"0" * 10**5) * 4000, LIMIT),
        "gzip twice.rds": (gzip.compress(zeros), LIMIT),
        "gzip in a zip": (in_zip(zeros), LIMIT),
        "zip in a zip": (in_zip(in_zip(b"0" * 10**7)), LIMIT),
        "zips without end": (in_zip(in_zip(in_zip(in_zip(in_zip(b"0"))))), "over and over"),
        "blank lines": (wide + "\n" * 300_000, "read (1, 1000)"),
        "endless columns": ("x," * 200_000 + "x\n" + "1," * 200_000 + "1", LIMIT),
        "stray cell": (
            workbook(*ROWS, XFD1048576="x"),
            "Row 1,048,576 looks like totals or a note",
        ),
        "stray cells": (workbook(*ROWS, **{f"XFD{i}": 1 for i in range(1, 3000)}), LIMIT),
        "shared text": (workbook(*ROWS, *[[LONG]] * 50), LIMIT),
        "dictionary": (parquet(repeated(LONG, 10_000)), LIMIT),
        "dictionary in lists": (
            parquet(pa.ListArray.from_arrays([0, 10_000], repeated(LONG, 10_000))),
            LIMIT,
        ),
        "shared prefixes": (parquet(pa.chunked_array([[LONG] * 10] * 50), **delta), LIMIT),
        "constant numbers": (parquet(np.zeros(900_000)), LIMIT),
        "few labels": (parquet(repeated("home", 10_000)), "read (10000, 1)"),
        "Stata": (stata_with_one_long_text(), LIMIT),
        "SPSS": (compressed_spss(folder), LIMIT),
        "R": ((DATA / "formats" / "endless.rds").read_bytes(), LIMIT),
    }


def test_each_file_is_read_cheaply_or_refused(tmp_path):
    files = cases(tmp_path)
    for name, (content, _) in files.items():
        assert len(content) < 10**6
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
    # Allocators and threads reserve memory that they never use, which would count too.
    frugal = {
        "ARROW_DEFAULT_MEMORY_POOL": "system",
        "MALLOC_ARENA_MAX": "1",
        "OMP_NUM_THREADS": "1",
    }
    run = subprocess.run(
        [sys.executable, "-c", CAPPED, tmp_path],
        input=json.dumps({name: {"max_bytes": 10**6} for name in files}),
        env={**os.environ, **frugal},
        cwd=ROOT,
        capture_output=True,
        text=True,
    )
    outcomes = dict(map(json.loads, run.stdout.splitlines()))
    assert run.returncode == 0, (outcomes, run.stderr)
    assert {name: x for name, x in outcomes.items() if files[name][1] not in x} == {}


def test_a_stray_cell_can_be_left_out(read):
    assert read(workbook(*ROWS, XFD1048576="x"), skipfooter=1, max_bytes=10**6).shape == (100, 3)
