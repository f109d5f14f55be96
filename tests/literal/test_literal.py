"""The literal implementation owes nothing to the package, and gives R's stored results."""

import ast
import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tests.helpers import DATA, PUBLIC, cases
from tests.literal.stored import FITS, PLANS, answer, read_cases, regenerated

OWN = [case for name in FITS + PLANS for case in read_cases(DATA / name)]
STORED = [(DATA, case) for case in OWN] + [(Path(PUBLIC), case) for case in cases(PUBLIC)]
LIBRARIES = {"numpy", "pandas", "patsy", "scipy"}
STANDARD = {"collections", "copy", "dataclasses", "functools", "itertools", "json", "pathlib"}


def test_it_imports_nothing_from_the_package():
    for path in set(Path(__file__).parent.glob("*.py")) - {Path(__file__)}:
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import | ast.ImportFrom):
                is_from = isinstance(node, ast.ImportFrom)
                for module in [node.module] if is_from else [alias.name for alias in node.names]:
                    is_own = module.startswith("tests.literal")
                    assert is_own or module.split(".")[0] in LIBRARIES | STANDARD, path.name


@pytest.mark.parametrize(("folder", "case"), STORED, ids=[case["name"] for _, case in STORED])
def test_it_gives_the_stored_numbers(folder, case):
    """R's MCEE leaves out logit p, which changes nothing here but for the rounding of prob."""
    fresh = answer(case, folder)
    if "design" in case:
        assert fresh == pytest.approx({field: case[field] for field in fresh}, rel=1e-7)
        return
    tolerance = 1e-4 if "mcee(" in case["source"] else 1e-5
    assert fresh.pop("df_resid") == case["df_resid"]
    shift = pd.Series(fresh.pop("params")) - pd.Series(case["params"])
    np.testing.assert_allclose(shift / pd.Series(case["bse_robust"]), 0, atol=tolerance)
    for field, values in fresh.items():
        assert values == pytest.approx(case[field], rel=tolerance), field


def test_each_case_from_r_says_which_numbers_are_rs_and_how_they_were_called():
    for case in OWN:
        if case["source"] != "tests/literal":
            assert case["from_r"] and set(case["from_r"]) < set(case) and case["r_call_note"]
            assert bool(case["r_call"]) == ("MRTAnalysis" in case["source"])


def test_regenerating_restores_our_numbers_and_never_touches_rs(tmp_path):
    (case,) = (case for case in OWN if case["name"] == "ece-two-step-paper")
    shutil.copy(DATA / case["data"], tmp_path)
    path = tmp_path / "cases.json"
    path.write_text(json.dumps([{**case, "params": "R's", "bse_robust": None}]))
    (fresh,) = json.loads(regenerated(path))
    assert fresh["params"] == "R's"
    assert fresh["bse_robust"] == pytest.approx(case["bse_robust"], rel=1e-6)
