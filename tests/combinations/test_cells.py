"""Each cell agrees with the literal implementation, or is refused as the table says."""

import pytest

from tests.combinations.cell import Cell
from tests.combinations.plan import FITTED, REFUSED, VISITS, assert_refused, label, run_check
from tests.combinations.table import MODELS, fit_refusals


def as_case(model, options):
    slow = "dask" in options and len(options) > 1
    return pytest.param(model, options, id=label(model, options), marks=[pytest.mark.slow] * slow)


@pytest.mark.parametrize(("model", "options"), [as_case(*cell) for cell in FITTED])
def test_cell(model, options):
    cell = Cell(model, options)
    for name, cells in VISITS.items():
        if (model, options) in cells:
            run_check(cell, name)


@pytest.mark.parametrize("model", MODELS)
def test_every_other_cell_is_refused_by_name(model):
    for options in (options for name, options in REFUSED if name == model):
        print(label(model, options))  # The last line of a failure's output names its cell.
        cell = Cell(model, options)
        assert_refused(lambda cell=cell: cell.result, fit_refusals(model, options))
