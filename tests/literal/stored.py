"""The stored cases: the literal answer to each, and which of its numbers come from R."""

import json

import numpy as np
import pandas as pd

from tests.literal.estimators import fit
from tests.literal.power import power

FITS = ("cases.json", "outcomes.json", "distal.json", "decisions.json")
PLANS = ("power.json", "sizes.json")


def read_cases(path):
    return json.loads(path.read_text())


def rows_of(case, folder):
    data = pd.read_csv(folder / case["data"])
    if "more_columns" in case:
        data = data.merge(pd.read_csv(folder / case["more_columns"]))
    for name in case.get("timestamps", []):
        data[name] = pd.to_datetime(data[name], utc=True)
    return data.query(case["query"]) if "query" in case else data


def rounded(number, digits):
    """To the digits that numerical derivatives leave the same from one machine to the next."""
    return float(f"{number:.{digits}g}")


def fitted(case, folder):
    literal = fit(case["estimator"], case["formula"], rows_of(case, folder), case["options"])
    solution = literal.solution
    fields = {"params": solution.params}
    for cov_type in ("robust", "bias_reduced"):
        fields[f"bse_{cov_type}"] = solution.bse(cov_type)
    if "bse_satterthwaite" in case:
        each = solution.contrasts(np.eye(len(literal.names)), "satterthwaite")
        fields["bse_satterthwaite"], fields["df_satterthwaite"] = each
    answers = {"df_resid": solution.df_resid if solution.df_resid > 0 else None}
    for field, values in fields.items():
        values = [rounded(value, 11 if field == "params" else 8) for value in values]
        answers[field] = dict(zip(literal.names, values, strict=True))
    return answers


def planned(case):
    sizes = np.arange(10, 1000)
    reached = power(case["design"], sizes, case["alpha"]) >= case["power"]
    return {
        "sample_size": int(sizes[reached][0]),
        "power_at_n_groups": rounded(power(case["design"], case["n_groups"], case["alpha"]), 11),
    }


def answer(case, folder):
    """Every field that a case may store, from the equations."""
    return planned(case) if "design" in case else fitted(case, folder)


def regenerated(path):
    """The text of a file of cases, with every number that is not R's computed afresh."""
    cases = read_cases(path)
    for case in cases:
        fresh = answer(case, path.parent)
        case.update({key: fresh[key] for key in fresh if key not in case.get("from_r", [])})
    if path.name in PLANS:  # a line for each number would run to thousands
        return "[\n" + ",\n".join(map(json.dumps, cases)) + "\n]\n"
    return json.dumps(cases, indent=1) + "\n"
