import re

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.text import Text

import mrtbinary as mrt
from mrtbinary import plots
from mrtbinary.reporting import figures
from tests.helpers import ARMS, OPTIONS, build, fit
from tests.literal.shape import bin_of

DRAW = {
    "numeric effect": lambda r, ax: r.plot_effect("day", ax=ax),
    "observed effect": lambda r, ax: r.plot_effect("day", ax=ax, observed=2),
    "categorical effect": lambda r, ax: r.plot_effect("place", ax=ax),
    "by time": lambda r, ax: plots.outcome_by_time(r.model, ax=ax),
    "by participant": lambda r, ax: plots.outcome_by_participant(r.model, ax=ax),
    "randomization": lambda r, ax: plots.randomization(r.model, ax=ax),
    "forest": lambda r, ax: plots.forest({"$a_": r, "$\\b$": r.model.fit_gee()}, ax=ax),
    "influence": lambda r, ax: plots.influence(r, ax=ax),
}


@pytest.mark.parametrize(
    "options", [{}, ARMS, {"model": mrt.DREMEE}], ids=["EMEE", "arms", "DREMEE"]
)
@pytest.mark.parametrize("draw", DRAW.values(), ids=DRAW)
def test_each_plot_takes_axes_and_returns_the_figure(data, draw, options, monkeypatch):
    monkeypatch.setattr(plt, "show", lambda: pytest.fail("The figure was shown."))
    result = fit(data, moderator_formula="day + place", time="day", **options)
    figure, (other, ax) = plt.subplots(2)
    assert draw(result, ax) is figure and ax.has_data() and not other.has_data()
    own = draw(result, None)
    own.canvas.draw()
    assert own is not figure and own.axes[0].get_xlabel()


def test_the_effect_curve_is_the_relative_risk_on_a_log_axis(data):
    result = fit(data, moderator_formula="day + place")
    ax = result.plot_effect("day", at={"place": "home"}).axes[0]
    (days, curve), b = ax.lines[0].get_data(), result.params
    np.testing.assert_allclose(curve, np.exp(b["A"] + b["A:day"] * np.array(days)))
    assert ax.get_yscale() == "log" and list(ax.lines[-1].get_ydata()) == [1, 1]
    assert ax.get_xlabel() == "day (at place = 'home')" and len(ax.collections) == 1
    assert "1" in [label.get_text() for label in ax.get_yticklabels()]
    points = result.plot_effect("place").axes[0]
    assert [label.get_text() for label in points.get_xticklabels()] == ["home", "other", "work"]


def test_exploratory_plots_show_the_datas_rates(data):
    model, rows = build(data.sample(frac=1, random_state=0), time="day"), data[data.avail == 1]
    untreated = plots.outcome_by_participant(model).axes[0].lines[1].get_ydata()
    np.testing.assert_allclose(
        np.sort(untreated), np.sort(rows[rows.A == 0].groupby("id").Y.mean())
    )
    lines = plots.randomization(model).axes[0].lines
    rates = [
        data.groupby("day").avail.mean(),
        *rows.groupby("day")[["A", "prob"]].mean().T.to_numpy(),
    ]
    for line, rate in zip(lines, rates, strict=True):
        np.testing.assert_allclose(pd.Series(line.get_ydata()).dropna(), rate)


def test_the_outcome_by_time_is_each_arms_risk_in_periods_of_equal_size(data):
    model, rows = build(data.sample(frac=1, random_state=0), time="day"), data[data.avail == 1]
    period, ax = bin_of(rows.day, 6), plots.outcome_by_time(model).axes[0]
    risks = model.fit().risks(by=period)
    for arm, line, bars in zip((1, 0), ax.lines, ax.collections, strict=True):
        weight = rows.A.eq(arm) / (rows.prob if arm else 1 - rows.prob)
        expected = (weight * rows.Y).groupby(period).sum() / weight.groupby(period).sum()
        np.testing.assert_allclose(line.get_ydata(), expected)
        np.testing.assert_allclose(line.get_xdata(), rows.day.groupby(period).mean(), atol=0.2)
        limits = risks.xs(f"A={arm}", level=1)[["ci_lower", "ci_upper"]]
        np.testing.assert_allclose(np.array(bars.get_segments())[:, :, 1], limits)
    assert ax.get_xlabel() == "day (pooled into 6 periods)"


@pytest.mark.parametrize(
    ("kind", "outcome", "options", "method"),
    [
        (mrt.ECE, "outcome", {}, "weighted"),
        (mrt.DREMEE, "outcome", {}, "weighted"),
        (mrt.DREMEE, "gaps", {"missing": "model"}, "model-adjusted"),
        (mrt.DCEE, "total", {}, "model-adjusted"),
        (mrt.MCEE, "total", {"mediator_formula": "outcome"}, "model-adjusted"),
    ],
)
def test_the_outcome_by_time_says_weighted_only_of_weighted_means(kind, outcome, options, method):
    design = mrt.TrialDesign(6, rand_prob=0.5, baseline_risk=0.3, relative_risk=1.3)
    data = design.simulate(60, rng=0).assign(x=lambda d: d.id % 7)
    data["gaps"] = data.outcome.where(np.random.default_rng(0).random(len(data)) < 0.8)
    data["total"] = data.groupby("id").outcome.transform("sum")
    trial = {"treatment": "treatment", "groups": "id", "rand_prob": 0.5, "time": "time"}
    (ax,) = plots.outcome_by_time(
        kind.from_formula(f"{outcome} ~ x", data, **trial, **options)
    ).axes
    means = data[data.treatment == 1].groupby("time")[outcome].mean()  # as the weights are equal
    assert np.allclose(ax.lines[0].get_ydata(), means) == (method == "weighted")
    assert ax.get_ylabel().endswith(f"({method}, 95% CI)")


@pytest.mark.parametrize(
    ("n_times", "n_groups", "periods"), [(1, 50, 1), (4, 50, 4), (210, 25, 10), (40, 600, 20)]
)
def test_a_larger_trial_has_more_periods(n_times, n_groups, periods):
    data = mrt.TrialDesign(n_times, rand_prob=0.5, effect_size=0.2).simulate(n_groups, rng=0)
    trial = {"treatment": "treatment", "groups": "id", "rand_prob": 0.5, "time": "time"}
    ax = plots.outcome_by_time(mrt.WCLS.from_formula("outcome ~ 1", data, **trial)).axes[0]
    assert len(ax.lines[0].get_xdata()) == periods
    assert ("pooled" in ax.get_xlabel()) == (periods < n_times)


def test_dates_as_time(data):
    data["date"] = pd.Timestamp("2024-03-01", tz="UTC") + pd.to_timedelta(data.day, "D")
    figure = plots.randomization(build(data, time="date"))
    figure.canvas.draw()
    assert len(figure.axes[0].lines[0].get_xdata()) == data.day.nunique()
    figure = plots.outcome_by_time(build(data, time="date"))
    figure.canvas.draw()
    assert pd.DatetimeIndex(figure.axes[0].lines[0].get_xdata()).month.tolist()[0] == 3


def test_bad_requests(data):
    with pytest.raises(mrt.DataError, match="'mood' is not a moderator"):
        fit(data, moderator_formula="day").plot_effect("mood")
    with pytest.raises(mrt.DataError, match="time="):
        plots.outcome_by_time(build(data))
    with pytest.raises(mrt.DataError, match="not a DataFrame"):
        plots.randomization(data)


def test_participants_with_no_event_are_not_drawn(data):
    data.loc[data.id < "P04", "Y"] = 0
    with_event = (data[data.avail == 1].groupby("id").Y.sum() > 0).sum()
    assert len(plots.participant_effects(fit(data)).axes[0].lines[0].get_xdata()) == with_event < 40


def test_a_name_that_starts_with_an_underscore_is_in_the_legend(data):
    figure = plots.influence(fit(data.rename(columns={"A": "_a"}), treatment="_a"))
    assert [text.get_text() for text in figure.axes[0].get_legend().get_texts()] == ["_a"]


EVERY_PLOT = {
    "effect": lambda r, **k: r.plot_effect("day", versus="tip", **k),
    "bins": lambda r, **k: r.plot_effect("day", observed=2, **k),
    "levels": lambda r, **k: r.plot_effect("place", **k),
    "forest": lambda r, **k: plots.forest({"fit": r}, **k),
    "table": lambda r, **k: plots.forest(mrt.effect_table({"fit": r}, at={"day": 3}), **k),
    "influence": lambda r, **k: plots.influence(r, **k),
} | {
    name: lambda r, name=name, **k: getattr(plots, name)(r.model, **k)
    for name in ("flow", "balance", "randomization", "outcome_by_time", "outcome_by_participant")
}


@pytest.mark.parametrize("draw", EVERY_PLOT.values(), ids=EVERY_PLOT)
def test_each_plot_is_renamed_on_the_axes_of_a_subfigure(data, draw):
    result = fit(data, moderator_formula="day + place", time="day", **ARMS)
    names = {"arm": "Message", "day": "Date", "place": "Site", "Y": "Use", "Y_lag": "Past use"}
    part = plt.figure().subfigures(1, 2)[1]
    assert draw(result, ax=part.subplots(), rename=names) is part
    text = " ".join(found.get_text() for found in part.findobj(Text))
    assert re.search("Message|Date", text)
    assert not re.search(r"\b(day|place|Y|Y_lag)\b|\barm[=\[]", text)


def test_a_renamed_screening_is_drawn_under_its_new_names(data):
    screening = mrt.screen_moderators("Y ~ day", data, ["Y_lag"], **OPTIONS)
    ax = plots.forest(screening.rename({"Y_lag": "Used"}), rename={"Y_lag=1": "yes"}).axes[0]
    assert [label.get_text() for label in ax.get_yticklabels()] == ["Used: 0", "Used: yes"]
    with pytest.raises(mrt.DataError, match="rename takes a dict"):
        plots.flow(build(data), rename=["A"])


@pytest.mark.parametrize("layout", ["its own", None, "constrained", "tight"])
def test_a_doubt_is_at_the_foot_whole_and_clear_of_the_rest(data, layout):
    with pytest.warns(mrt.DesignWarning, match="rand_prob contradicts"):
        result = fit(data, "Y ~ day", rand_prob=0.8)
    if layout == "its own":
        figures = [plots.forest({"fit": result}), plots.flow(result.model)]
    else:
        figure, (left, right) = plt.subplots(1, 2, figsize=(9, 4), layout=layout)
        figures = [figure]
        plots.balance(result.model, left)
        plots.forest({"fit": result}, right)
    for figure in figures:
        figure.draw_without_rendering()
        feet = [text for text in figure.findobj(Text) if text.get_text().startswith("Caution")]
        assert len(feet) == len(figure.axes)
        for foot in feet:
            box = foot.get_window_extent()
            assert figure.bbox.contains(*box.min) and figure.bbox.contains(*box.max)
            others = [*feet, *figure.axes, *(ax.xaxis.label for ax in figure.axes if ax.axison)]
            assert box.count_overlaps([other.get_window_extent() for other in others]) == 1
    assert not plots.balance(result.model.accept("rand-prob")).axes[0].texts


def test_the_power_curve_can_be_drawn_in_other_words():
    sizes, words = np.array([20, 40]), {"Participants": "Pupils", "Power": "Chance of success"}
    ax = figures.power(sizes, sizes / 50, 0.8, 40, None, words).axes[0]
    assert [ax.get_xlabel(), ax.get_ylabel()] == list(words.values())
