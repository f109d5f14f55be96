"""Checks of a curve that is fitted to a cell's rows."""

import pickle

import numpy as np

import mrtbinary as mrt
from tests.combinations.cell import check, close
from tests.literal import nonlinear


@check("fit_nonlinear")
def nonlinear_fit(cell):
    """sinh(S'beta) is nonlinear, and has a solution however weak the effect is."""
    at, _ = cell.at
    effect, start = ("a", {"a": 0}) if at is None else ("a + b * day", {"a": 0, "b": 0})
    found = cell.model.fit_nonlinear(f"np.sinh({effect})", start, cov_type=cell.cov_type)
    found, S = pickle.loads(pickle.dumps(found)), cell.trial.S
    line = cell.solution.params[-len(start) :]
    expected = nonlinear.fit(
        cell.name,
        cell.trial,
        cell.call.keywords,
        f=lambda beta: np.sinh(S @ beta),
        gradient=lambda beta: np.cosh(S @ beta)[:, None] * S,
        start=np.linalg.lstsq(S, np.arcsinh(S @ line), rcond=None)[0],
    )
    close(found.params, expected.params)
    close(found.cov_params(), expected.cov(cell.cov_type))

    index = expected.params[-1:] if at is None else np.polyval(expected.params[:-3:-1], at.day)
    close(found.effects(at).estimate, np.sinh(index))
    assert "nan" not in found.summary().as_text().lower().split()
    shown = found.effects(at, scale="ratio" if cell.literal.is_ratio else None)
    close(mrt.effect_table({"fit": found}, at=at).to_frame()[shown.columns], shown)
