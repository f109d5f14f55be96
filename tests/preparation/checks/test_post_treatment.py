"""The warning about a control or a moderator that follows the treatment."""

import pickle
from itertools import product

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

import mrtbinary as mrt
from mrtbinary.errors import collected_warnings
from mrtbinary.preparation.checks import post_treatment
from tests import helpers
from tests.helpers import DATA, PUBLIC, cases, needs_public, public
from tests.studies.trust import ARMS, build, minutes_after, opened_after, sound, thompson

SIGN = "differ by more than randomization allows in"


@pytest.fixture
def opened():
    """Simulated: the treatment acts through ``opened``, which is recorded after it."""
    return opened_after(np.random.default_rng(0))


def warnings_of(data, *formula, builder=build, **options):
    with collected_warnings() as messages:
        builder(data, *formula, **options)
    return [message for message in messages if SIGN in message]


@pytest.mark.parametrize(
    "options",
    [
        *({"model": m} for m in (mrt.EMEE, mrt.ECE, mrt.WCLS, mrt.DREMEE, mrt.DRWCLS)),
        ARMS,
        {"weights": "weight", "clusters": "site"},
        {"delta": 2, "time": "time"},
        {"formula": "Y ~ normal", "moderator_formula": "opened"},
    ],
)
def test_it_names_the_column_and_the_summary_repeats_it(opened, options):
    with pytest.warns(mrt.DesignWarning, match=f"{SIGN} 'opened'\\. ") as caught:
        model = build(opened, **{"formula": "Y ~ normal + opened", **options})
    (message,) = (str(warning.message) for warning in caught)
    assert "rand_prob is wrong, or rows were left out" in message
    assert caught[0].filename.endswith("trust.py")  # the caller's
    result = model.fit()
    result.remove_data()
    assert message in " ".join(str(pickle.loads(pickle.dumps(result)).summary()).split())


@pytest.mark.parametrize("wild", [0, 9999], ids=["column decides", "0/1 form decides"])
@pytest.mark.parametrize("several_arms", [False, True])
def test_the_bound_is_freedmans(data, monkeypatch, several_arms, wild):
    """The warning starts just where the level passes the bound, worked out here by hand."""
    data = data.assign(later=data.mood + 0.45 * data.A)
    data.loc[data.avail.idxmax(), "later"] += wild
    rows, bounds = data[data.avail == 1], []
    arms = [(rows.arm == arm, rows[f"prob_{arm}"]) for arm in ("tip", "prompt")]
    roots = np.sign(rows.later) * rows.later.abs() ** 0.25
    forms = rows.later, roots > roots.mean()
    for (received, p), x in product(arms if several_arms else [(rows.A, rows.prob)], forms):
        z = x - x.mean()
        s, v = abs(((received - p) * z).sum()), (p * (1 - p) * z**2).sum()
        bounds.append(2 * np.exp(-(s**2) / (2 * (v + z.abs().max() * s / 3))))
    bound = min(bounds) * 2 * len(bounds)  # two columns: a moderator among the controls is one
    options = {"moderator_formula": "later", **(helpers.ARMS if several_arms else {})}
    for factor, expected in [(1.001, 1), (0.999, 0)]:
        monkeypatch.setattr(post_treatment, "FALSE_ALARMS", bound * factor)
        found = warnings_of(data, "Y ~ later + day", builder=helpers.build, **options)
        assert len(found) == expected


@pytest.mark.parametrize("unit", [1, -1, 1e-9, 1e9])
def test_a_long_tail_does_not_hide_it_in_any_unit(unit):
    data = minutes_after(np.random.default_rng(0))
    (message,) = warnings_of(data.assign(minutes=data.minutes * unit), "Y ~ skewed + minutes")
    assert f"{SIGN} 'minutes'." in message


@pytest.mark.parametrize("wild", [9999, -9999, 1e7])
@pytest.mark.parametrize("origin", [0, 50])
def test_a_wild_value_does_not_hide_it_in_memory_or_on_dask(opened, origin, wild):
    data = opened.assign(later=(origin + opened.normal + opened.A).mask(opened.index == 0, wild))
    (message,) = warnings_of(data, "Y ~ later", model=mrt.WCLS)
    trial = {"treatment": "A", "groups": "id", "rand_prob": "p"}
    with collected_warnings() as messages:
        mrt.distributed.fit(mrt.WCLS, "Y ~ later", dd.from_pandas(data, npartitions=3), **trial)
    assert message in messages


def test_a_term_of_several_columns_is_named_once(opened):
    (message,) = warnings_of(opened, "Y ~ normal + C(opened * (1 + time % 2))")
    assert message.count("C(opened") == 1 and "normal" not in message


def test_arrays_are_checked_too(opened):
    exog = pd.DataFrame({"const": 1.0, "x": opened.normal})
    moderators = exog.assign(x=opened.opened * 1.0)  # another column under the same name
    trial = {"treatment": opened.A, "groups": opened.id, "rand_prob": 0.5}
    with pytest.warns(mrt.DesignWarning, match=rf"{SIGN} 'x \(exog_moderator\)'"):
        mrt.EMEE(opened.Y, exog, exog_moderator=moderators, **trial)


def test_sound_covariates_are_left_alone():
    """Unavailable rows, and probabilities that follow the past, part the arms without fault."""
    data = sound(thompson, shape=(100, 60), ratio=2)(np.random.default_rng(0))
    formula = "Y ~ Y_lag + A_lag + dose + events + skewed + rare + p"
    assert not warnings_of(data, formula)
    assert warnings_of(data, formula, rand_prob=data.p.mean())
    away = data.normal > 0.5
    data = data.assign(on=~away, A=data.A * ~away)
    assert not warnings_of(data, "Y ~ normal", availability="on")


def test_rows_left_out_after_the_treatment_set_it_off(opened):
    kept = (opened.A == 0) | (opened.normal < 0.5)
    assert warnings_of(opened, "Y ~ normal", subset=kept)


def test_distal_models_check_their_controls_and_leave_the_mediator_alone():
    data = pd.read_csv(DATA / "distal.csv")
    data = data.assign(M=data.M + data.A / 2, later=data.Z + data.A / 2)
    distal = {"builder": helpers.build, "time": "day"}
    mediated = {"model": mrt.MCEE, "mediator_formula": "M", **distal}
    assert not warnings_of(data, "score ~ X + Z", **mediated)
    assert "'later'" in warnings_of(data, "score ~ X + later", **mediated)[0]
    assert "'M'" in warnings_of(data, "score ~ X + M", model=mrt.DCEE, **distal)[0]


def test_on_dask_and_in_a_pool(opened):
    trial = {"treatment": "A", "groups": "id", "rand_prob": "p"}
    frame = dd.from_pandas(opened, npartitions=3)
    with pytest.warns(mrt.DesignWarning, match=f"{SIGN} 'opened'"):
        on_dask = mrt.distributed.fit(mrt.EMEE, "Y ~ normal + opened", frame, **trial)
    with collected_warnings():
        fits = [
            build(opened.assign(normal=opened.normal**k), "Y ~ normal + opened") for k in (1, 3)
        ]
    assert str(on_dask.summary()) == str(fits[0].fit().summary())
    pooled = mrt.pool([model.fit() for model in fits])
    assert " ".join(str(pooled.summary()).split()).count(SIGN) == 1


@needs_public
@pytest.mark.parametrize("case", cases(PUBLIC), ids=lambda case: case["name"])
def test_published_analyses_are_left_alone(case):
    data, model = public(case["data"]), getattr(mrt, case["estimator"])
    with collected_warnings() as messages:
        model.from_formula(case["formula"], data, **case["options"])
    assert not [message for message in messages if SIGN in message]


@needs_public
def test_oralytics_with_its_learned_probabilities_is_left_alone():
    formula = "quality ~ state_tod + state_b_bar + state_a_bar + state_app_engage"
    trial = {"treatment": "action", "groups": "user_id", "rand_prob": "prob"}
    assert not warnings_of(public("oralytics_pilot.csv"), formula, model=mrt.WCLS, **trial)


@needs_public
def test_drink_less_with_a_control_from_the_hour_after_the_notification():
    data = public("drink_less.csv")
    trial = {"treatment": "treatment", "groups": "ID", "rand_prob": 0.6}
    assert not warnings_of(data, "outcome_24hour ~ before_8pm", **trial)
    (message,) = warnings_of(data, "outcome_24hour ~ before_8pm + primary_outcome", **trial)
    assert f"{SIGN} 'primary_outcome'." in message
