"""Bins over the curve, and the test of its shape, against fits with those terms written out."""

import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import mrtbinary as mrt
from mrtbinary.results.bins import equal_bins
from tests.helpers import ARMS, build, fit
from tests.literal.shape import bends, bin_of
from tests.studies import shape as study

LIMITS = ["estimate", "ci_lower", "ci_upper"]


def drawn(figure):
    """Each bin's place, estimate and limits, series by series."""
    rows = []
    for points, _, (bars,) in figure.axes[0].containers:
        ends = np.array(bars.get_segments())[:, :, 1]
        rows.append(np.column_stack([points.get_xydata(), ends]))
    return pd.DataFrame(np.vstack(rows), columns=["x", *LIMITS])


def binned(data, column, n_bins):
    return data.assign(bin=bin_of(data[column][data.avail == 1], n_bins))


def with_bends(data, column, df=4):
    return data.assign(**bends(data[column], data[column][data.avail == 1], df))


@pytest.mark.parametrize("terms", ["mood", "bs(mood, df=4)", "np.exp(mood)", "0 + I(mood**2)"])
def test_each_bin_has_its_own_effect_whatever_the_curve(data, terms):
    data = binned(data.sample(frac=1, random_state=0), "mood", 6)
    points = drawn(fit(data, moderator_formula=terms).plot_effect("mood", observed=True))
    expected = fit(data, moderator_formula="0 + C(bin)").effects(scale="ratio")
    np.testing.assert_allclose(points[LIMITS], expected[LIMITS], rtol=1e-6)
    np.testing.assert_allclose(points.x, data.groupby("bin").mood.mean())


def test_bins_follow_the_curves_options(data):
    options = {"alpha": 0.2, "versus": "tip", "simultaneous": True}
    figure = fit(data, moderator_formula="day", **ARMS).plot_effect("day", observed=3, **options)
    by_bin = fit(binned(data, "day", 3), moderator_formula="0 + C(bin)", **ARMS)
    expected = by_bin.effects(scale="ratio", **options)
    np.testing.assert_allclose(drawn(figure)[LIMITS], expected[LIMITS], rtol=1e-5)
    assert "arm=none, observed in 3 bins" in figure.axes[0].get_legend_handles_labels()[1]


@pytest.mark.parametrize("terms", ["day + mood + place", "0 + place + mood + day"])
def test_other_moderators_are_held_where_the_curve_holds_them(data, terms):
    held = {"place": "work", "mood": 0.7}
    figure = fit(data, moderator_formula=terms).plot_effect("day", at=held, observed=3)
    by_bin = fit(binned(data, "day", 3), moderator_formula="C(bin) + mood + place")
    expected = by_bin.effects({"bin": [0, 1, 2], **held}, scale="ratio")
    np.testing.assert_allclose(drawn(figure)[LIMITS], expected[LIMITS], rtol=1e-6)


def test_bins_are_ordered_keep_ties_and_are_as_equal_as_the_ties_allow():
    rng = np.random.default_rng(0)
    for _ in range(200):
        values = rng.geometric(rng.uniform(0.01, 0.7), rng.integers(50, 500))
        most = int(rng.integers(2, 12))
        bins = equal_bins(values, most)
        ranges = pd.Series(values).groupby(bins).agg(["min", "max", "size"])
        assert list(ranges.index) == list(range(len(ranges))) and 2 <= len(ranges) <= most
        assert (ranges["min"].to_numpy()[1:] > ranges["max"].to_numpy()[:-1]).all()
        assert ranges["size"].max() <= len(values) / most + np.bincount(values).max()


def test_a_bin_without_events_is_named_and_the_default_takes_fewer(data):
    data = binned(data, "mood", 6)
    data.loc[(data.bin == 5) & (data.A == 1), "Y"] = 0
    result = fit(data, moderator_formula="mood")
    with pytest.raises(mrt.DataError, match=r"6 bins of 'mood'.*A=1 has no events.*'mood .* fewer"):
        result.plot_effect("mood", observed=6)
    assert len(drawn(result.plot_effect("mood", observed=True))) == 5


@pytest.mark.parametrize(
    ("terms", "df", "tested"),
    [
        ("mood", 4, ["bend0", "bend1"]),
        ("mood", 5, ["bend0", "bend1", "bend2"]),
        ("mood * place", 3, ["bend0"]),
        ("np.exp(mood)", 3, ["mood", "bend0"]),
        ("mood + bend0", 4, ["bend1"]),
    ],
)
def test_only_what_the_spline_adds_is_tested(data, terms, df, tested):
    data = with_bends(data, "mood", df)
    actual = fit(data, moderator_formula=terms).test_shape("mood", df)
    curved = fit(data, moderator_formula=" + ".join([terms, *tested]))
    expected = curved.wald_test([f"A:{name}" for name in tested])
    assert (actual.df_num, actual.df_denom) == (len(tested), expected.df_denom)
    assert actual.pvalue == pytest.approx(expected.pvalue, rel=1e-6)


def test_the_moderators_units_do_not_matter(data):
    expected = fit(data, moderator_formula="day").test_shape("day").pvalue
    for x in 2024 + data.day / 365, 1.7e9 + 86400 * data.day, -1e-9 * data.day:
        result = fit(data.assign(x=x), moderator_formula="x")
        assert result.test_shape("x").pvalue == pytest.approx(expected, rel=1e-5)


def test_imputations_share_their_bins_and_knots(data):
    rng = np.random.default_rng(0)
    sets = [data.assign(mood=data.mood + rng.normal(0, 0.3, len(data))) for _ in range(3)]
    pooled = mrt.pool([fit(each, moderator_formula="mood") for each in sets])
    stacked = with_bends(binned(pd.concat(sets, keys=range(3)), "mood", 3), "mood")

    def pool(terms):
        return mrt.pool([fit(stacked.loc[i], moderator_formula=terms) for i in range(3)])

    expected = pool("0 + C(bin)").effects(scale="ratio")[LIMITS]
    np.testing.assert_allclose(drawn(pooled.plot_effect("mood", observed=3))[LIMITS], expected)
    expected = pool("mood + bend0 + bend1").wald_test(["A:bend0", "A:bend1"])
    assert pooled.test_shape("mood").pvalue == pytest.approx(expected.pvalue)


def test_a_thin_control_cell_stays_set_aside(data):
    data["cell"] = np.where((data.Y == 0) & (data.day == 7), "empty", "rest")
    with pytest.warns(mrt.DesignWarning, match="no events"):
        result = fit(data, "Y ~ cell", moderator_formula="day")
    with pytest.warns(mrt.DesignWarning, match="no events"):
        curved = fit(with_bends(data, "day", 3), "Y ~ cell", moderator_formula="day + bend0")
    assert result.test_shape("day", 3).pvalue == pytest.approx(curved.pvalues["A:bend0"])


def test_saved_results_work_until_their_rows_are_removed(data):
    result = fit(data, moderator_formula="np.exp(mood)")
    before, expected = result.summary().as_text(), result.test_shape("mood").pvalue
    assert result.summary().as_text() == before
    loaded = pickle.loads(pickle.dumps(result))
    assert loaded.test_shape("mood").pvalue == expected
    loaded.remove_data()
    with pytest.raises(mrt.DataError, match="test_shape needs the rows"):
        loaded.test_shape("mood")
    with pytest.raises(mrt.DataError, match=r"observed=\) needs the rows"):
        loaded.plot_effect("mood", at={"mood": [0, 1]}, observed=True)


def test_a_file_that_kept_no_moderator_columns_reads_them_from_the_terms(data):
    """As in formats 1 to 4. Whole numbers can be read back, and others are refused."""
    result = fit(data, moderator_formula="np.log(day + 1) + np.exp(mood)")
    expected = result.test_shape("day").pvalue
    known = result.analysis.trial.moderator_values
    known.update(
        {name: replace(x, saved_quartiles=x.quartiles, rows=None) for name, x in known.items()}
    )
    assert result.test_shape("day").pvalue == pytest.approx(expected)
    with pytest.raises(mrt.DataError, match="needs the value of 'mood'.*fit the model again"):
        result.test_shape("mood")


@pytest.mark.parametrize(
    ("terms", "ask", "message"),
    [
        ("day", lambda r: r.test_shape("mood"), "'mood' is not a moderator"),
        ("day", lambda r: r.test_shape("day", 2), "df must be a whole number of at least 3"),
        ("day", lambda r: r.test_shape("day", 10**9), "cannot support a spline.*Lower df"),
        ("mood", lambda r: r.test_shape("mood", 38), "too few participants.*Lower df"),
        ("cr(day, df=4)", lambda r: r.test_shape("day"), "nothing to test.*Raise df"),
        ("place", lambda r: r.test_shape("place"), "for a numeric moderator"),
        ("Y_lag", lambda r: r.plot_effect("Y_lag", observed=True), "for a numeric moderator"),
        ("day * place", lambda r: r.plot_effect("day", observed=True), "'day' from 'place'"),
        ("day", lambda r: r.plot_effect("day", observed=1), "observed must be a whole number"),
        ("day", lambda r: r.plot_effect("day", observed="yes"), "observed must be a whole"),
        ("day", lambda r: r.plot_effect("day", observed=10**30), "Ask for fewer bins"),
    ],
)
def test_bad_requests(data, terms, ask, message):
    with pytest.raises(mrt.DataError, match=message):
        ask(build(data, moderator_formula=terms).fit())


@pytest.mark.slow
def test_a_true_line_is_seldom_rejected_and_a_steep_decay_often():
    table = study.shape(reps=150, names=["Line, 100 x 60", "Decay, 100 x 60"])
    line, decay = table.rejected
    assert line < 0.05 + 3 * np.sqrt(0.05 * 0.95 / 150) and decay > 0.5
