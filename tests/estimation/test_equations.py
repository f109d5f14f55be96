"""The code against the equations, written out here a second time in the plainest way."""

import numpy as np
import patsy
import pytest
from statsmodels.tools.numdiff import approx_fprime

import mrtbinary as mrt
from mrtbinary import partitions
from mrtbinary.estimation import cross_products, sample
from mrtbinary.estimation import fit as fitting
from mrtbinary.estimation.basis import Basis
from tests.benchmarks import workload
from tests.helpers import ARMS, assert_same, build, fit

VARIANTS = {
    "EMEE": {"numerator_prob": "numerator"},
    "centred": {"center_treatment": True},
    "arms": ARMS,
    "centred arms": {**ARMS, "center_treatment": True},
    "window": {"formula": "Y3 ~ mood", "delta": 3, "time": "day", "excursion_policy": 0.25},
    "ECE": {"model": mrt.ECE},
    "ECE, truncation binds": {"model": mrt.ECE, "truncation": 0.35},
    "ECE, untruncated": {"model": mrt.ECE, "truncation": None},
    "ECE, two-step": {"model": mrt.ECE, "two_step": True},
    "DREMEE": {"model": mrt.DREMEE},
    "DREMEE arms": {"model": mrt.DREMEE, **ARMS, "delta": 2, "time": "day", "weights": "day"},
    "WCLS": {"model": mrt.WCLS, **ARMS, "weights": "day"},
}
each_variant = pytest.mark.parametrize("options", VARIANTS.values(), ids=VARIANTS)


@each_variant
def test_derivative_matches_a_numerical_one(data, options):
    model = build(data, moderator_formula="day", **options)
    system, rows, root = (
        model.analysis.system,
        model.analysis.samples(""),
        model.fit()._estimate.theta,
    )
    theta = root + np.random.default_rng(0).normal(scale=0.02, size=len(root))
    numerical = approx_fprime(theta, lambda x: system.evaluate(rows, x)[0], 1e-7, centered=True)
    np.testing.assert_allclose(system.evaluate(rows, theta)[1], numerical, rtol=1e-6, atol=1e-5)


def literal(data, kind, theta):
    """D (N, k) and r (N,), for 'Y ~ mood + place' with the moderator day."""
    g, s = (np.asarray(patsy.dmatrix(f, data)) for f in ("mood + place", "day"))
    y, a, p = data.Y.to_numpy(), data.A.to_numpy(), data.prob.to_numpy()
    m0, e = np.exp(g @ theta[:-2]), np.exp(s @ theta[-2:])
    if kind is mrt.EMEE:
        centre, weight = 0.5, np.where(a, 0.5 / p, 0.5 / (1 - p))
    else:
        centre = p
        weight = e / (e * (1 - np.minimum(m0, 0.95)) * p + (1 - np.minimum(m0 * e, 0.95)) * (1 - p))
    return (weight / e**a)[:, None] * np.hstack([g, (a - centre)[:, None] * s]), y - m0 * e**a


@pytest.mark.parametrize("kind", [mrt.EMEE, mrt.ECE])
def test_covariances_match_the_papers_t_by_t_formula(data, kind):
    model = build(data, "Y ~ mood + place", kind, moderator_formula="day")
    rows, theta = data[data.avail == 1], model.fit().params.to_numpy()

    def total(x):
        d, r = literal(rows, kind, x)
        return d.T @ r

    bread = np.linalg.inv(approx_fprime(theta, total, 1e-6, centered=True))
    slopes = approx_fprime(theta, lambda x: literal(rows, kind, x)[1], 1e-6, centered=True)
    d, r = literal(rows, kind, theta)
    np.testing.assert_allclose(total(theta), 0, atol=1e-9)
    np.testing.assert_allclose(model.score(theta + 0.01), total(theta + 0.01), rtol=1e-10)
    np.testing.assert_allclose(model.hessian(theta) @ bread, np.eye(len(theta)), atol=1e-5)
    for cov_type in ("robust", "bias_reduced"):
        meat = 0
        for own in rows.groupby("id").indices.values():
            leverage = slopes[own] @ bread @ d[own].T * (cov_type == "bias_reduced")  # T x T
            score = d[own].T @ np.linalg.inv(np.eye(len(own)) - leverage) @ r[own]
            meat = meat + np.outer(score, score)
        ours = model.fit(cov_type=cov_type).cov_params()
        np.testing.assert_allclose(ours, bread @ meat @ bread.T, rtol=1e-5)


def test_without_controls_the_estimate_is_the_log_ratio_of_weighted_risks(data):
    rows = data[data.avail == 1]
    risks = [
        np.average(rows.Y, weights=w) for w in (rows.A / rows.prob, (1 - rows.A) / (1 - rows.prob))
    ]
    assert fit(data, "Y ~ 1").params["A"] == pytest.approx(np.log(risks[0] / risks[1]), rel=1e-12)


def test_copies_of_every_participant_halve_the_robust_variance(data):
    twice = data.iloc[np.tile(np.arange(len(data)), 2)]
    twice = twice.assign(id=twice.id + np.repeat(["a", "b"], len(data)))
    one, two = (build(d, subset=d.day < 15).fit(cov_type="robust") for d in (data, twice))
    np.testing.assert_allclose(two.params, one.params, rtol=1e-9)
    np.testing.assert_allclose(2 * two.cov_params(), one.cov_params(), rtol=1e-7)


@each_variant
@pytest.mark.parametrize("block_rows", [1, 100])
def test_blocks_do_not_change_the_answer(data, options, block_rows, monkeypatch):
    expected = fit(data, moderator_formula="day", **options)
    monkeypatch.setattr(sample, "BLOCK_ROWS", block_rows)
    monkeypatch.setattr(cross_products, "SLAB_ROWS", 16)
    assert_same(fit(data, moderator_formula="day", **options), expected, 1e-10)


@each_variant
def test_changing_coordinates_by_row_or_by_sum_is_the_same(data, options, monkeypatch):
    expected = fit(data, moderator_formula="day", **options)
    assert not expected.analysis.design.basis.applies_to_rows
    monkeypatch.setattr(Basis, "applies_to_rows", True)
    assert_same(fit(data, moderator_formula="day", **options), expected, 1e-10)


@pytest.mark.parametrize("options", [{}, {"model": mrt.ECE}, {"model": mrt.ECE, "two_step": True}])
@pytest.mark.parametrize("rare", [False, True])
def test_the_start_from_a_subsample_changes_nothing(options, rare, monkeypatch):
    data = workload.trial(600, 100)
    if rare:  # a control that the subsample all but surely misses
        data["x5"] = data.index.isin(data.index[data.y == 1][::5000].union([7, 20_007, 40_007])) * 1
    started = workload.build(data, **options).fit()
    monkeypatch.setattr(fitting, "FEWEST_SUBSAMPLE_ROWS", 10**9)
    assert_same(started, workload.build(data, **options).fit(), 1e-8)


def test_very_unequal_follow_up_matches_equal_blocks_of_one(monkeypatch):
    data = workload.trial(60, np.r_[1, 1, 2, 3, 20_000, np.arange(55) * 7 + 1])
    padded = workload.build(data).fit()
    monkeypatch.setattr(sample, "BLOCK_ROWS", 1)
    assert_same(padded, workload.build(data).fit(), 1e-8)


def test_threads_do_not_change_a_digit(monkeypatch):
    monkeypatch.setattr(sample, "BLOCK_ROWS", 100)
    data, fits = workload.trial(200, 50), []
    for threads in (1, 3):
        monkeypatch.setattr(partitions, "threads", lambda count=threads: count)
        fits.append(workload.build(data).fit())
    assert fits[0].bse.equals(fits[1].bse) and fits[0].params.equals(fits[1].params)
