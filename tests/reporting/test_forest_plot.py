"""The forest plot is its table drawn, on any axes."""

import csv
import io
import itertools
import pickle

import matplotlib.pyplot as plt
import numpy as np
import pytest

import mrtbinary as mrt
from tests.helpers import OPTIONS, fit
from tests.results.combined.subgroup_trials import grouped, model_of, saturated_formulas, simulated


@pytest.fixture
def table(data):
    return mrt.effect_table({"All": fit(data), "$By$ place": fit(data, moderator_formula="place")})


def labels(ax):
    return [label.get_text().strip().replace("\\", "") for label in ax.get_yticklabels()]


def columns(ax):
    """From each heading to its cells by row, as their places on the figure show them."""
    ax.figure.draw_without_rendering()
    found = {}
    for heading in (text for text in ax.texts if text.get_weight() == "bold"):
        edge, cells = heading.get_window_extent().x1, [""] * len(ax.get_yticks())
        for text in ax.texts:
            if text is not heading and abs(text.get_window_extent().x1 - edge) < 1:
                cells[list(ax.get_yticks()).index(text.xy[1])] = text.get_text()
        found[heading.get_text().replace("\n", " ")] = cells
    return found


def assert_legible(figure):
    figure.draw_without_rendering()
    texts = [text for ax in figure.axes for text in [*ax.texts, *ax.get_yticklabels()]]
    boxes = [text.get_window_extent() for text in texts]
    assert all(figure.bbox.contains(*x.min) and figure.bbox.contains(*x.max) for x in boxes)
    boxes += [ax.bbox for ax in figure.axes]
    assert not any(one.overlaps(other) for one, other in itertools.combinations(boxes, 2))


def test_it_has_the_tables_rows_risks_and_p_for_interaction(table):
    ax = mrt.plots.forest(table, rename={"work": "At work", "A": "alert"}).axes[0]
    header, *rows, test = filter(None, csv.reader(io.StringIO(table.as_csv())))
    drawn = np.array(ax.lines[0].get_xdata(), dtype=float)
    np.testing.assert_allclose(drawn[~np.isnan(drawn)], table.to_frame().estimate)
    assert labels(ax) == ["All", "$By$ place", "home", "other", "At work"]
    headings = {1: header[1], 2: "Risk, no alert", 3: "Risk, alert", 5: header[5]}
    expected = {heading: [row[j] for row in rows] for j, heading in headings.items()}
    assert columns(ax) == expected | {"p for interaction": ["", test[5], "", "", ""]}
    assert_legible(ax.figure)
    with pytest.raises(mrt.DataError, match="Pass alpha to effect_table"):
        mrt.plots.forest(table, alpha=0.1)


def test_a_screenings_has_its_p_values_counts_and_risks(data):
    screening = mrt.screen_moderators("Y ~ day", data, ["place", "Y_lag"], **OPTIONS)
    found, tests = columns(mrt.plots.forest(screening).axes[0]), screening.to_frame()
    for heading, (first, second) in (
        ("p for interaction", tests.p_value),
        ("Adjusted p", tests.p_adjusted),
    ):
        assert found[heading] == [f"{first:.3f}", "", "", f"{second:.3f}", ""]
    header, *body = screening.tables[0].data
    for heading in "Decision points", "Risk, no A", "Risk, A":
        assert found[heading] == [row[header.index(heading)] for row in body]


@pytest.mark.slow
@pytest.mark.parametrize(("formula", "by"), saturated_formulas(seed=1, n_pairs=4)[-4:])
def test_a_saturated_formulas_rows_are_a_group_by(formula, by):
    trial = simulated(1)
    expected = grouped(trial, by).sort_values("estimate")
    ax = mrt.plots.forest(mrt.effect_table({"Fit": model_of(trial, formula).fit()})).axes[0]
    drawn = np.array(ax.lines[0].get_xdata(), dtype=float)[1:]
    np.testing.assert_allclose(np.sort(drawn), expected.estimate, rtol=1e-6)
    risks = np.array(columns(ax)["Risk, A"][1:])[np.argsort(drawn)]
    assert risks.tolist() == [f"{risk:.1%}" for risk in expected.arm_mean]


@pytest.mark.slow
@pytest.mark.parametrize("layout", [None, "constrained", "tight"])
def test_panels_that_share_their_rows_are_legible(table, layout):
    figure, axes = plt.subplots(1, 2, sharey=True, figsize=(12, 3), layout=layout)
    for ax in axes:
        mrt.plots.forest(table, ax=ax)
    assert_legible(figure)
    assert len(labels(axes[0])) == 5 and not labels(axes[1])
    assert columns(axes[0]) == columns(axes[1]) and "Risk, A" in columns(axes[0])


def test_panels_with_other_rows_keep_their_own_labels(data):
    result, (figure, (left, right)) = fit(data), plt.subplots(1, 2, sharey=True)
    mrt.plots.forest({"a": result, "b": result, "c": result}, ax=left)
    mrt.plots.forest({"d": result}, ax=right)
    assert_legible(figure)
    assert labels(left) == ["a", "b", "c"] and labels(right) == ["d"] and left.get_ylim()[0] > 2


def test_ticks_and_arrows_follow_new_limits_and_the_figure_pickles(table):
    figure, ax = plt.subplots()
    mrt.plots.forest(table, ax=ax)
    assert_legible(figure)
    for limits in (0.25, 4), (0.25, 8), (0.9, 1.2), (0.01, 300), (1e-9, 1e9), (0.7, 2.5):
        ax.set_xlim(limits)
        ticks = [x for x in ax.get_xticks() if limits[0] <= x <= limits[1]]
        assert np.isclose(ticks, 1).any() and 2 <= len(ticks) <= 8, limits
    frame = table.to_frame()
    ax.set_xlim(0.1, cut := frame.ci_upper.median())
    assert [len(x.get_xdata()) for x in ax.lines[-2:]] == [0, (frame.ci_upper > cut).sum()]
    assert_legible(pickle.loads(pickle.dumps(figure)))


def test_a_coefficient_at_a_value_that_the_data_lack_says_so():
    trial = simulated(0).assign(text=lambda data: data.female.astype(str))
    formulas = ["sex", "sign", "age", "female", "day", "center(age)", "place", "C(text)"]
    fits = {formula: model_of(trial, formula).fit() for formula in formulas}
    fits["bare"] = model_of(trial, "sex").fit()
    fits["bare"].remove_data()
    marked = [x for x in labels(mrt.plots.forest(fits).axes[0]) if "never" in x]
    expected = {"sex": "sex", "sign": "sign", "age": "age", "bare": "sex"}
    assert marked == [f"A: {fit}, at {x} = 0 ({x} is never 0)" for fit, x in expected.items()]
