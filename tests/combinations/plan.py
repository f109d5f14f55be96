"""Which checks run in which cell.

Every cell is fitted. To call every report in each takes about ten times as long, so by default a
check runs only in enough cells to have its reach:

    each cell
    each pair                   each pair of options in some model, and the next line too
    each option of each model
    each option                 each option in some model, and each model with some option

With MRTBINARY_EVERY_REPORT set, every check runs in every cell.
"""

import os
import random
import re
from itertools import combinations

import mrtbinary as mrt
from tests.combinations import (  # noqa: F401 (they add checks)
    nonlinear,
    numbers,
    outputs,
    paper,
    pooled,
    sensitivity,
    shape,
)
from tests.combinations.cell import CHECKS
from tests.combinations.table import MODELS, fit_refusals, option_sets, report_refusals

CELLS = [(model, options) for model in MODELS for options in option_sets()]
FITTED = [cell for cell in CELLS if not fit_refusals(*cell)]
REFUSED = [cell for cell in CELLS if fit_refusals(*cell)]


def meetings(reach, model, options):
    """What a check has met once it has run in this cell."""
    with_model = {(model, option) for option in options}
    return {
        "each cell": {(model, options)},
        "each pair": with_model | set(combinations(sorted(options), 2)),
        "each option of each model": with_model,
        "each option": {model, *options},
    }[reach]


def cells_to_visit(name):
    """A refusal meets nothing, so that it hides no option. Each is visited too, once a model."""
    if os.environ.get("MRTBINARY_EVERY_REPORT"):
        return set(FITTED)
    news = {}
    for cell in random.Random(name).sample(FITTED, len(FITTED)):
        refusals = {(cell[0], id(refusal)) for refusal in report_refusals(name, *cell)}
        if len(refusals) <= 1:
            news[cell] = refusals or meetings(CHECKS[name].reach, *cell)
    met, chosen = set(), set()
    for fewest in 3, 2, 1:
        for cell, new in news.items():
            if len(new - met) >= fewest:
                met |= new
                chosen.add(cell)
    return chosen


VISITS = {name: cells_to_visit(name) for name in CHECKS}


def label(model, options):
    return "-".join([model, *sorted(options)])


def assert_refused(action, refusals):
    try:
        action()
    except (mrt.DataError, NotImplementedError, TypeError) as error:
        if not any(re.search(refusal.says, str(error)) for refusal in refusals):
            raise
    else:
        raise AssertionError(f"The table expects a refusal: {refusals[0].says}")


def run_check(cell, name):
    if refusals := report_refusals(name, cell.name, cell.options):
        assert_refused(lambda: CHECKS[name].run(cell), refusals)
    else:
        CHECKS[name].run(cell)
