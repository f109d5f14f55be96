"""Each shortcut that is taken for speed gives what the long way gives."""

import numpy as np
import pandas as pd
import patsy
import pytest

import mrtbinary as mrt
from mrtbinary.preparation.checks.post_treatment import MIDDLE_ROWS

TRIAL = {"treatment": "a", "groups": "id", "rand_prob": 0.5}


@pytest.fixture(scope="module")
def data():
    rng, n = np.random.default_rng(0), 600
    labels = {"place": rng.choice(["home", "shop", "work"], n), "id": np.arange(n) // 20}
    numbers = {"x": rng.normal(size=n), "z": rng.normal(size=n), "y": rng.normal(size=n)}
    return pd.DataFrame({**labels, **numbers, "a": rng.integers(2, size=n)})


@pytest.mark.parametrize(
    ("controls", "moderators"),
    [
        ("x + z", "x"),
        ("z + x", "x"),
        ("x", "x + z"),
        ("place + x", "place"),
        ("place + x", "0 + place"),
        ("0 + place", "place"),
        ("C(place, Sum)", "place"),
        ("x + x:z", "x + z"),
    ],
)
def test_moderators_are_their_own_whatever_the_controls_begin_with(data, controls, moderators):
    model = mrt.WCLS.from_formula(f"y ~ {controls}", data, moderator_formula=moderators, **TRIAL)
    expected = np.asarray(patsy.dmatrix(moderators, data))
    np.testing.assert_array_equal(model.analysis.trial.sample.moderators.T, expected)


def test_a_repeated_formula_follows_the_data_and_warns_again(data):
    for frame, name in [(data, "x"), (data.assign(x=data.place), "x[T.shop]"), (data, "x")]:
        with pytest.warns(mrt.DesignWarning, match="as the variable itself"):
            model = mrt.WCLS.from_formula("y ~ x + z**2", frame, **TRIAL)
        assert name in model.exog_names


def test_middles_from_a_share_of_the_rows_still_see_past_a_wild_value():
    rng, n = np.random.default_rng(0), 4 * MIDDLE_ROWS
    a, before = rng.integers(2, size=n), rng.exponential(size=n)
    before[0] = 9999  # hides any imbalance in the column as it stands
    large = pd.DataFrame({"id": np.arange(n) // 500, "a": a, "y": rng.normal(size=n), "x": before})
    assert not mrt.WCLS.from_formula("y ~ x", large, **TRIAL).doubts
    with pytest.warns(mrt.DesignWarning, match="differ by more than randomization allows in 'x'"):
        mrt.WCLS.from_formula("y ~ x", large.assign(x=before * (1 + 0.2 * a)), **TRIAL)
