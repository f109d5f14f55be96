"""Count the cells of the table: ``python -m tests.combinations``."""

import pandas as pd

from tests.combinations.plan import CELLS, FITTED, VISITS
from tests.combinations.table import MODELS, OPTIONS, foreign_keywords, report_refusals


def outcome(model, options):
    if (model, options) in FITTED:
        return "fitted"
    return "refused: not its keyword" if foreign_keywords(model, options) else "refused: other"


if __name__ == "__main__":
    models = pd.Series([model for model, _ in CELLS], name="model")
    outcomes = pd.Series([outcome(*cell) for cell in CELLS], name="")
    print(f"{len(MODELS)} models and {len(OPTIONS)} options make {len(CELLS):,} cells.")
    print(f"{len(CELLS) - len(FITTED):,} are refused.\n")
    print(pd.crosstab(models, outcomes, margins=True).to_string())
    visits = [(name, *cell) for name, cells in VISITS.items() for cell in cells]
    refused = sum(bool(report_refusals(*visit)) for visit in visits)
    print(f"\n{len(VISITS)} checks run {len(visits):,} times; {refused:,} of those are refusals.")
