"""The randomization test, against every assignment of a tiny trial and the equations by hand."""

import itertools
import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import mrtbinary as mrt
from mrtbinary.estimation import randomization_test, sample
from mrtbinary.results import randomization_test as reported
from tests.helpers import ARMS, DATA, build, fit

TINY = pd.DataFrame(
    {
        "id": [1, 1, 2, 2, 3, 3, 4, 5, 6],
        "site": [1, 1, 1, 1, 2, 2, 3, 4, 4],
        "x": [0.3, -1.2, 0.8, 0.1, -0.5, 1.4, -0.9, 0.6, -0.2],
        "w": [1, 2, 0.5, 1, 3, 1, 2, 1, 1.5],
        "prob": [0.3, 0.6, 0.5, 0.2, 0.7, 0.4, 0.5, 0.6, 0.35],
        "A": [1, 0, 1, 0, 1, 0, 1, 0, 1],
        "arm": [1, 0, 2, 0, 1, 0, 2, 0, 1],
        "Y": [1, 0, 1, 1, 1, 0, 0, 0, 1],
        "taps": [5, 1, 9, 2, 3, 0, 4, 1, 2],
        "avail": 1,
    }
).assign(first=lambda d: 0.6 * d.prob, second=lambda d: 0.4 * d.prob)


def scores(assignments, residual, chances, moderators, weights, units, numerator=0.5):
    """Q for each row of ``assignments``, comparing each active arm with the reference.

    ``chances`` is (rows, arms), the reference first.
    """
    inverse = (assignments[:, :, None] == np.arange(chances.shape[1])) / chances
    contrasts = inverse[:, :, 1:] - inverse[:, :, :1]
    factor = np.asarray(weights * numerator * (1 - numerator) * residual)
    members = pd.get_dummies(units).to_numpy(float)
    u = np.einsum("zta,t,td,ti->ziad", contrasts, factor, moderators, members, optimize=True)
    u = u.reshape(*u.shape[:2], -1)
    total = u.sum(axis=1)
    return np.einsum("zi,zij,zj->z", total, np.linalg.pinv(u.swapaxes(1, 2) @ u), total)


def residuals(outcome, controls, weights, log_linear):
    family = sm.families.Poisson() if log_linear else sm.families.Gaussian()
    return outcome - sm.GLM(outcome, controls, family, var_weights=weights).fit(tol=1e-12).mu


@pytest.mark.parametrize(
    "options",
    [
        {"formula": "Y ~ 1"},
        {"outcome_type": "count", "weights": "w"},
        {"model": mrt.WCLS, "moderator_formula": "x"},
        {"model": mrt.WCLS, "clusters": "site", "weights": "w"},
        {"model": mrt.WCLS, "treatment": "arm", "rand_prob": {1: "first", 2: "second"}},
    ],
    ids=["binary", "weighted counts", "moderator", "clusters", "arms"],
)
def test_it_matches_every_assignment_of_a_tiny_trial(options):
    options = {"formula": "taps ~ x", **options}
    found = build(TINY, **options).fit(cov_type="satterthwaite").randomization_test(draws=200_000)

    treatment, ones = options.get("treatment", "A"), np.ones(len(TINY))
    with_x = np.column_stack([ones, TINY.x])
    outcome, controls = (TINY.Y, ones) if "Y" in options["formula"] else (TINY.taps, with_x)
    weights = TINY.w if "weights" in options else ones
    active = TINY[["first", "second"] if treatment == "arm" else ["prob"]]
    chances = np.column_stack([1 - TINY.prob, active])
    every = np.array(list(itertools.product(range(chances.shape[1]), repeat=len(TINY))))
    q = scores(
        every,
        residuals(outcome, controls, weights, log_linear="model" not in options),
        chances,
        with_x if "moderator_formula" in options else ones[:, None],
        weights,
        TINY[options.get("clusters", "id")],
    )
    (observed,) = q[(every == TINY[treatment].to_numpy()).all(axis=1)]
    exact = chances[np.arange(len(TINY)), every].prod(axis=1) @ (q > observed - 1e-9)
    assert found.statistic == pytest.approx(observed)
    assert 0.005 < exact < 0.9
    assert abs(found.pvalue - exact) < 4 * np.sqrt(exact * (1 - exact) / found.draws)


def test_the_statistic_with_availability_a_subset_and_a_numerator(outcomes):
    options = {"moderator_formula": "day", "numerator_prob": "numerator", "time": "day"}
    result = fit(outcomes, "Y ~ day + mood", subset=outcomes.mood > -1, weights="w", **options)
    rows = outcomes.query("avail == 1 and mood > -1")
    controls = sm.add_constant(rows[["day", "mood"]]).to_numpy()
    (expected,) = scores(
        rows.A.to_numpy()[None],
        residuals(rows.Y, controls, rows.w, log_linear=True),
        np.column_stack([1 - rows.prob, rows.prob]),
        controls[:, :2],
        rows.w,
        rows.id,
        rows.numerator,
    )
    assert result.randomization_test(draws=1).statistic == pytest.approx(expected)


@pytest.mark.parametrize(
    ("plain", "other"),
    [
        (mrt.EMEE, {"model": mrt.ECE}),
        (mrt.EMEE, {"center_treatment": True}),
        (mrt.EMEE, {"model": mrt.DREMEE}),
        (mrt.WCLS, {"model": mrt.DRWCLS}),
    ],
)
def test_estimators_on_one_scale_share_the_test(data, plain, other):
    expected = fit(data, model=plain).randomization_test(draws=499)
    found = fit(data, **other).randomization_test(draws=499)
    assert (found.statistic, found.pvalue) == pytest.approx((expected.statistic, expected.pvalue))


@pytest.mark.parametrize(
    "options",
    [
        {"formula": "Y ~ 1"},
        {"formula": "Y ~ place + center(mood)", "moderator_formula": "place", "time": "day"},
        {"formula": "Y ~ 1", "clusters": "site", "weights": "w", **ARMS},
    ],
)
def test_the_order_of_the_rows_leaves_no_trace(outcomes, options):
    outcomes = outcomes.assign(Y=np.random.default_rng(0).permutation(outcomes.Y))
    result = fit(outcomes, **options)
    expected = result.randomization_test(draws=2999, rng=3)
    for seed in (1, 2):
        shuffled = fit(outcomes.sample(frac=1, random_state=seed), **options)
        assert shuffled.randomization_test(draws=2999, rng=3).pvalue == expected.pvalue
    assert result.randomization_test(draws=2999, rng=np.random.default_rng(3)) == expected
    assert result.randomization_test(draws=2999, rng=4).pvalue != expected.pvalue


def test_the_size_of_blocks_and_slabs_leaves_no_trace(data, monkeypatch):
    result = fit(data.assign(Y=data.Y.to_numpy()[::-1]), **ARMS)
    expected = result.randomization_test(draws=499)
    monkeypatch.setattr(sample, "BLOCK_ROWS", 100)
    monkeypatch.setattr(randomization_test, "SLAB_CELLS", 2000)
    assert result.randomization_test(draws=499).pvalue == expected.pvalue > 0.01


@pytest.mark.parametrize("factor", [1e-8, 1e8])
def test_units_do_not_matter(outcomes, factor):
    options = {"formula": "minutes ~ mood", "model": mrt.WCLS, "moderator_formula": "mood"}
    scaled = outcomes.assign(minutes=outcomes.minutes * factor, mood=outcomes.mood / factor)
    expected, found = (fit(d, **options).randomization_test(draws=99) for d in (outcomes, scaled))
    assert (found.statistic, found.pvalue) == pytest.approx((expected.statistic, expected.pvalue))


def test_a_control_cell_with_no_events_adds_nothing(data):
    data = data.assign(Y=data.Y * (data.place != "work"))
    with pytest.warns(mrt.DesignWarning, match="no events"):
        found = fit(data, "Y ~ place").randomization_test(draws=1)
    expected = fit(data[data.place != "work"], "Y ~ place").randomization_test(draws=1)
    assert found.statistic == pytest.approx(expected.statistic)


def test_memory_does_not_grow_with_the_draws(data):
    result, peaks = fit(data), []
    for draws in (2_500, 25_000):
        tracemalloc.start()
        result.randomization_test(draws=draws)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.2 * peaks[0]


def test_only_a_long_test_shows_a_bar(data, monkeypatch, capsys):
    result = fit(data)
    quiet = result.randomization_test(draws=99)
    assert capsys.readouterr().err == ""
    monkeypatch.setattr(reported, "LONG_TEST", 1000)
    assert result.randomization_test(draws=99) == quiet
    assert "Drawing treatments" in capsys.readouterr().err
    monkeypatch.setattr(reported, "find_spec", lambda name: None)
    assert result.randomization_test(draws=99) == quiet
    assert capsys.readouterr().err == ""


def test_it_prints_and_is_saved(data):
    result = fit(data.assign(Y=data.Y | data.A * (data.day % 2)))
    test = result.randomization_test(draws=999)
    assert "pvalue=0.001 from 999 draws, the least that they can give" in repr(test)
    assert pickle.loads(pickle.dumps(test)) == test
    assert pickle.loads(pickle.dumps(result)).randomization_test(draws=999) == test
    result.remove_data()
    with pytest.raises(mrt.DataError, match="randomization_test needs the rows"):
        pickle.loads(pickle.dumps(result)).randomization_test()


WINDOW = {"formula": "Y3 ~ mood", "delta": 3, "time": "day"}
MODELLED = {"formula": "Y_gaps ~ mood", "missing": "model"}


@pytest.mark.parametrize(
    ("options", "name"),
    [
        *(
            ({"model": model, **WINDOW}, "an outcome window")
            for model in (mrt.EMEE, mrt.WCLS, mrt.DREMEE, mrt.DRWCLS)
        ),
        ({**WINDOW, "event": "Y"}, "an outcome window"),
        ({"excursion_weights": "prob"}, "an outcome window"),
        ({"model": mrt.DREMEE, **MODELLED}, 'missing="model"'),
        ({"model": mrt.DRWCLS, **MODELLED}, 'missing="model"'),
    ],
)
def test_windows_and_modelled_outcomes_are_refused_by_name(data, options, name):
    result = fit(data, **options)
    for kept in (result, pickle.loads(pickle.dumps(result))):
        with pytest.raises(mrt.DataError, match=f"randomization_test is not for {name}"):
            kept.randomization_test()


@pytest.mark.parametrize(
    "options", [{"model": mrt.DCEE}, {"model": mrt.MCEE, "mediator_formula": "M"}]
)
def test_distal_outcomes_are_refused_by_name(options):
    result = fit(pd.read_csv(DATA / "distal.csv"), "score ~ X", time="day", **options)
    with pytest.raises(mrt.DataError, match=f"not for a distal.*{options['model'].__name__}"):
        result.randomization_test()


def test_as_many_effects_as_clusters_are_refused(data):
    model = build(
        data, "Y ~ 1", moderator_formula="mood + day", clusters=data.id.factorize()[0] % 3
    )
    with pytest.raises(mrt.DataError, match="3 effect coefficients with 3 clusters"):
        model.fit(cov_type="satterthwaite").randomization_test()


@pytest.mark.parametrize("given", [{"draws": 0}, {"draws": 9.5}, {"rng": -1}, {"rng": "seed"}])
def test_bad_keywords(data, given):
    with pytest.raises(mrt.DataError, match=f"{next(iter(given))} must be"):
        fit(data).randomization_test(**given)
