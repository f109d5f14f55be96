"""The stored cases: the literal answer to each, and which of its numbers come from R."""

import json

import numpy as np
import pandas as pd

from tests.literal.estimators import fit

FILES = ("cases.json", "outcomes.json")


def read_cases(path):
    return json.loads(path.read_text())


def answer(case, data):
    """Every field that a case may store, from the equations."""
    data = data.query(case["query"]) if "query" in case else data
    literal = fit(case["estimator"], case["formula"], data, case["options"])
    solution = literal.solution
    fields = {"params": solution.params}
    for cov_type in ("robust", "bias_reduced"):
        fields[f"bse_{cov_type}"] = solution.bse(cov_type)
    if "bse_satterthwaite" in case:
        each = solution.contrasts(np.eye(len(literal.names)), "satterthwaite")
        fields["bse_satterthwaite"], fields["df_satterthwaite"] = each
    named = {
        field: {name: float(f"{x:.8g}") for name, x in zip(literal.names, values, strict=True)}
        for field, values in fields.items()
    }
    return {"df_resid": solution.df_resid if solution.df_resid > 0 else None, **named}


def regenerated(path):
    """The text of a file of cases, with every number that is not R's computed afresh."""
    cases = read_cases(path)
    for case in cases:
        fresh = answer(case, pd.read_csv(path.parent / case["data"]))
        case.update({key: fresh[key] for key in fresh if key not in case.get("from_r", [])})
    return json.dumps(cases, indent=1) + "\n"
