"""The sensitivity analysis for missing outcomes, against the literal fit under each shift."""

import matplotlib.pyplot as plt
import numpy as np

import mrtbinary as mrt
from tests.combinations.cell import check, close

PLAIN = {"DREMEE": mrt.EMEE, "DRWCLS": mrt.WCLS}
COLUMNS = ["estimate", "ci_lower", "ci_upper"]


@check("missing_sensitivity plots.tipping_point", reach="each option")
def missing_sensitivity(cell):
    """Every cell of a twin gets gaps, and loses its moderators and any gaps in its controls."""
    call, arm = cell.call, cell.last_arm
    data = call.data.assign(Y=call.data.Y.mask(call.data.unreported), mood=call.data.mood.fillna(0))
    keywords = call.keywords | {"moderator_formula": "1", "missing": "model"}
    if "numerator" in cell.options:  # with no moderator, p~ may not follow the day
        keywords["numerator_prob"] = {"prompt": 0.3, "tip": 0.2} if arm == "tip" else 0.3
    options = keywords | call.fit_keywords | {"cov_type": cell.cov_type}
    model = PLAIN.get(cell.name, cell.name)
    report = mrt.missing_sensitivity(call.formula, data, model=model, arm=arm, **options)

    def literal(shifts):
        shifted = cell.changed(data=data, keywords=keywords | {"missing_shift": shifts})
        shifted.folds = cell.folds
        found = shifted.expected(shifted.every_effect[-1:])
        return np.ravel([found[column] for column in COLUMNS])

    table = report.to_frame()[COLUMNS]
    table = np.log(table) if cell.name == "DREMEE" else table
    close(table.loc["missing_at_random"], literal(0))
    if "continuous" not in cell.options:
        close(table.loc["lowest"], literal({arm: -np.inf, "none" if arm == "tip" else 0: np.inf}))
    if not np.isnan(shift := report.tipping_points.loc["arm", "shift"]):
        estimate, *limits = literal({arm: shift})
        assert np.abs(limits).min() < 1e-4 * abs(estimate)
    if cell.options & {"arms", "continuous"}:
        plt.close(mrt.plots.tipping_point(report))
