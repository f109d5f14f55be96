"""Continuous outcomes and counts: the numbers, and the words for them."""

import pickle
import warnings

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

import mrtbinary as mrt
from tests.helpers import ARMS, OPTIONS, assert_same, build, fit

KINDS = {
    "difference in means": {"formula": "minutes ~ mood", "model": mrt.WCLS},
    "risk difference": {"formula": "Y ~ mood", "model": mrt.WCLS},
    "ratio of means": {"formula": "taps ~ mood", "outcome_type": "count"},
}
each_kind = pytest.mark.parametrize("measure", KINDS)


def test_wcls_is_weighted_least_squares(outcomes):
    rows = outcomes[outcomes.avail == 1].assign(c=outcomes.A - 0.5)
    weights = 0.5 / np.where(rows.A, rows.prob, 1 - rows.prob)
    theirs = smf.wls("minutes ~ mood + c + c:day", rows, weights=weights).fit()
    ours = fit(outcomes, "minutes ~ mood", mrt.WCLS, moderator_formula="day")
    np.testing.assert_allclose(ours.params, theirs.params)
    np.testing.assert_allclose(ours.predict(rows), theirs.fittedvalues)
    np.testing.assert_allclose(ours.resid, theirs.resid)
    means = [np.average(rows.minutes, weights=weights * (a == rows.A)) for a in (0, 1)]
    np.testing.assert_allclose(ours.risks().estimate[:2], means)


@pytest.mark.parametrize(("factor", "shift"), [(1e-12, 0), (1e12, 0), (-1, 1e8)])
def test_the_outcomes_units_do_not_matter(outcomes, factor, shift):
    moved = outcomes.assign(
        minutes=outcomes.minutes * factor + shift, taps=outcomes.taps * abs(factor)
    )
    for measure in ("difference in means", "ratio of means"):
        one, other = (build(rows, **KINDS[measure]) for rows in (outcomes, moved))
        calls = [lambda m: m.fit(cov_type="satterthwaite"), lambda m: m.fit_gee()]
        for call in calls:
            assert call(other).pvalues["A"] == pytest.approx(call(one).pvalues["A"], rel=1e-4)


@each_kind
@pytest.mark.filterwarnings("ignore:The GEE's controls lack")
def test_words_follow_the_scale(outcomes, measure):
    result = fit(outcomes, **KINDS[measure], moderator_formula="day", time="day")
    result = pickle.loads(pickle.dumps(result))
    pooled, gee = mrt.pool([result, result]), result.model.fit_gee()
    texts = [
        *(str(x.summary()) for x in (result, pooled)),
        result._repr_html_(),
        str(mrt.compare({"fit": result, "pooled": pooled, "GEE": gee})),
        result.plot_effect("day").axes[0].get_ylabel(),
        mrt.plots.forest({"fit": result, "GEE": gee}).axes[0].get_xlabel(),
    ]
    for text in texts:
        assert measure.split()[0] in text.lower() and "relative risk" not in text.lower()
    label = mrt.plots.outcome_by_time(result.model).axes[0].get_ylabel()
    assert label.startswith("Share" if "risk" in measure else "Mean")


def test_scales_are_never_mixed(outcomes):
    results = {"EMEE": fit(outcomes), "WCLS": fit(outcomes, model=mrt.WCLS)}
    table = mrt.compare(results).to_frame().xs("estimate", level=1)
    assert list(table.index) == ["A (log relative risk)", "A (risk difference)"]
    assert table.notna().to_numpy().tolist() == [[True, False], [False, True]]
    for call in (
        lambda: results["WCLS"].effects(scale="ratio"),
        lambda: mrt.compare(results, scale="ratio"),
    ):
        with pytest.raises(mrt.DataError, match="is for ratios.*risk difference"):
            call()
    with pytest.raises(mrt.DataError, match="One axis cannot show"):
        mrt.plots.forest(results)


@each_kind
def test_gee_has_the_matching_family(outcomes, measure):
    ours = build(outcomes, **KINDS[measure]).fit_gee("exchangeable")
    family = sm.families.Poisson() if "ratio" in measure else sm.families.Gaussian()
    rows, formula = outcomes[outcomes.avail == 1], KINDS[measure]["formula"] + " + A"
    model = smf.gee(formula, "id", rows, family=family, cov_struct=sm.cov_struct.Exchangeable())
    theirs = model.fit(cov_type="bias_reduced")
    for name in ("params", "bse", "fittedvalues", "scale", "cov_naive"):
        np.testing.assert_allclose(getattr(ours, name), getattr(theirs, name), rtol=1e-4)
    with pytest.raises(mrt.DataError, match="family='binomial' is not an option"):
        build(outcomes, **KINDS[measure]).fit_gee(family="binomial")


@each_kind
def test_on_dask(outcomes, measure):
    options = {"model": mrt.EMEE, **OPTIONS, **KINDS[measure], **ARMS}
    remote = mrt.distributed.fit(data=dd.from_pandas(outcomes, 3), **options)
    assert str(remote.summary()) == str(fit(outcomes, **options).summary())


def test_checks_for_binary_outcomes_stay_quiet(outcomes):
    none_at_work = outcomes.assign(
        Y=outcomes.Y.mask((outcomes.place == "work") & (outcomes.A == 1), 0)
    )
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        result = fit(none_at_work, "Y ~ place", mrt.WCLS, moderator_formula="place")
        assert result.effects({"place": "work"}).estimate.item() < 0
        assert fit(outcomes, "I(taps + 1) ~ mood", outcome_type="count").converged
    assert_same(fit(outcomes, outcome_type="count"), fit(outcomes))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"formula": "taps ~ 1"}, 'non-binary.*outcome_type="count".*WCLS'),
        ({"formula": "I(taps - 1) ~ 1", "outcome_type": "count"}, "negative counts"),
        ({"formula": "place ~ 1", "model": mrt.WCLS}, "non-numeric outcomes"),
        ({"formula": "I(0 * taps + 3) ~ 1", "model": mrt.WCLS}, "standard error .* is zero"),
        ({"outcome_type": "count", "event": "Y", "delta": 2, "time": "day"}, "event is for"),
        (
            {"formula": "minutes ~ 1", "model": mrt.WCLS, "event": "Y", "delta": 2, "time": "day"},
            "maximum",
        ),
    ],
)
def test_refusals(outcomes, options, message):
    with pytest.raises(mrt.DataError, match=message):
        fit(outcomes, **options)


def test_other_labels_get_their_comparison(outcomes):
    outcomes["Y"] = pd.Series(np.where(outcomes.Y, "Checked", "Unchecked"))
    with pytest.raises(mrt.DataError, match=r"write: data\['Y'\] == 'Checked'\."):
        fit(outcomes)
    with pytest.raises(mrt.DataError, match=r"write: data\['A'\] == 2\."):
        fit(outcomes.assign(A=outcomes.A + 1))
