import numpy as np
import pytest

import mrtbinary as mrt
from tests.helpers import ARMS, assert_same, build, fit, spoil


def test_one_named_arm_is_the_binary_fit(data):
    named = fit(data.assign(A=data.A.map({0: "off", 1: "on"})), rand_prob={"on": "prob"})
    assert named.params.index[-1] == "A[T.on]"
    np.testing.assert_allclose([named.params, named.bse], [fit(data).params, fit(data).bse])


def test_contrasts_effects_and_reports_know_the_arms(data):
    result = fit(data, moderator_formula="day", **ARMS)
    b = result.params
    contrast = result.t_test("arm[T.tip] = arm[T.prompt]")
    assert contrast.effect.item() == pytest.approx(b["arm[T.tip]"] - b["arm[T.prompt]"])
    table = result.effects({"day": [0, 10]})
    assert table.estimate["tip", 10] == pytest.approx(b["arm[T.tip]"] + 10 * b["arm[T.tip]:day"])
    assert result.test_effect().df_num == 4
    assert result.wald_test_terms().table.df_constraint["arm:day"] == 2
    assert "Reference arm  arm=none" in str(result.summary())
    np.testing.assert_allclose(result.predict(data[data.avail == 1]), result.fittedvalues)


def test_in_a_window_the_excursion_gives_the_reference_arm(data):
    weights = []
    for _, rows in data.groupby("id"):
        factor = np.where(
            rows.avail, (rows.arm == "none") / (1 - rows.prob_tip - rows.prob_prompt), 1
        )
        weights += [factor[t + 1 : t + 3].prod() for t in range(len(rows))]
    computed = fit(data, "Y3 ~ mood", delta=3, time="day", **ARMS)
    assert_same(computed, fit(data, "Y3 ~ mood", excursion_weights=weights, **ARMS))


def test_arms_as_numbers_or_categories(data):
    expected = fit(data, **ARMS)
    assert_same(fit(data.astype({"arm": "category"}), **ARMS), expected)
    coded = data.assign(arm=data.arm.map({"none": 0.0, "prompt": 1.0, "tip": 2.0}))
    result = fit(coded, treatment="arm", rand_prob={1: "prob_prompt", 2: "prob_tip"})
    assert result.params["arm[T.2]"] == pytest.approx(expected.params["arm[T.tip]"])


@pytest.mark.parametrize(
    ("rand_prob", "message"),
    [
        ({"prompt": 0.5, "tip": 0.5}, "sum to 1 or more"),
        ({"prompt": 0.2, "tips": 0.2}, "no available rows in the arm 'tips'"),
        ({"prompt": "prob_prompt"}, "2 levels left over.*'tip'"),
        ({"prompt": 0.2, "tip": 0.2, "none": 0.5}, "no level left over"),
        ({"prompt": 30, "tip": 0.2}, "divide by 100"),
        ({}, "between 1 and 127"),
        (0.4, "rand_prob={arm: probability}"),
    ],
)
def test_bad_arms(data, rand_prob, message):
    with pytest.raises(mrt.DataError, match=message):
        build(data, treatment="arm", rand_prob=rand_prob)


def test_the_data_checks_name_the_arm(data):
    with pytest.raises(mrt.DataError, match="arm=tip has no events.*place = 'work'"):
        quiet = data.assign(Y=data.Y.mask((data.arm == "tip") & (data.place == "work"), 0))
        build(quiet, moderator_formula="place", **ARMS)
    with pytest.raises(mrt.DataError, match="'Tip' \\(3 rows\\)"):
        build(spoil(data, "arm", "Tip"), **ARMS)
    with pytest.warns(mrt.DesignWarning, match="received 'tip'"):
        build(data, "Y ~ 1", treatment="arm", rand_prob={"prompt": "prob_prompt", "tip": 0.02})
    with pytest.raises(mrt.DataError, match="excursion_policy is for two arms"):
        build(data, delta=2, time="day", excursion_policy=0.2, **ARMS)
    with pytest.raises(mrt.DataError, match="same arms"):
        build(data, numerator_prob={"tip": 0.2}, **ARMS)
