"""The summary's note on a few participants who carry the outcome."""

import pickle

import dask.dataframe as dd
import numpy as np
import pytest

import mrtbinary as mrt
from tests.helpers import ARMS, fit
from tests.studies.trust import binary, build, counts

COUNT = {"outcome_type": "count"}


def words(result):
    return " ".join(result.summary().as_text().split())


def effective(values, units):
    totals = values.groupby(units).sum()
    return totals.sum() ** 2 / (totals**2).sum()


@pytest.fixture
def skewed():
    """Simulated counts, whose rate differs greatly between 30 participants."""
    return counts(np.random.default_rng(0), ratio=1.3)


@pytest.mark.parametrize(
    "options",
    [
        {"formula": "taps ~ mood", "weights": "w", **COUNT},
        {"formula": "minutes ~ mood", "model": mrt.WCLS, "clusters": "site"},
        {"model": mrt.ECE},
        ARMS,
    ],
)
def test_the_effective_numbers_follow_their_equation(outcomes, options):
    result, rows = fit(outcomes, **options), outcomes[outcomes.avail == 1]
    p = rows.prob
    if options is ARMS:
        p = p.mask(rows.arm == "tip", rows.prob_tip).mask(rows.arm == "prompt", rows.prob_prompt)
    by_design = (rows.w if "weights" in options else 1) ** 2 / (p * (1 - p))
    units = rows[options.get("clusters", "id")]
    expected = effective(by_design * result.resid**2, units), effective(by_design, units)
    assert result._effective_participants()[0] == pytest.approx(expected, rel=1e-4)


def test_the_note_gives_the_number_and_what_to_do(skewed):
    result = build(skewed, **COUNT).fit()
    residual = skewed.Y - skewed.groupby("A").Y.transform("mean")
    text = words(result)
    assert f"equivalent of {effective(residual**2, skewed.id):.1f} of the 30" in text
    assert all(advice in text for advice in ("plots.influence", "randomization_test()", "A cap"))


@pytest.mark.parametrize("model", [mrt.WCLS, mrt.DRWCLS])
def test_differences_get_it_too(skewed, model):
    assert "A few participants carry" in words(build(skewed, model=model).fit())


@pytest.mark.parametrize("model", [mrt.EMEE, mrt.DREMEE])
def test_a_binary_outcome_is_not_told_to_cap(model):
    data = binary(np.random.default_rng(0), risk=0.4)
    assert "carry" not in words(build(data, model=model).fit())
    text = words(build(data.assign(Y=data.Y * (data.id < 4)), model=model).fit())
    assert "A few participants carry" in text and "A cap" not in text


def test_it_does_not_suggest_a_test_that_is_refused(skewed):
    text = words(build(skewed, delta=2, time="time", **COUNT).fit())
    assert "plots.influence" in text and "randomization_test" not in text


def test_a_small_trial_alone_does_not_set_it_off():
    assert "carry" not in words(build(binary(np.random.default_rng(0), (8, 40))).fit())


def test_it_outlasts_the_rows_and_reaches_pools_and_dask(skewed):
    expected = words(build(skewed, **COUNT).fit())
    result = build(skewed, **COUNT).fit()
    assert words(pickle.loads(pickle.dumps(result))) == expected
    other = build(skewed.assign(Y=skewed.Y + (skewed.time == 0)), **COUNT).fit()
    assert "On each fit, see who they are" in words(mrt.pool([result, other]))
    result.remove_data()
    assert words(pickle.loads(pickle.dumps(result))) == expected
    trial = {"treatment": "A", "groups": "id", "rand_prob": "p", **COUNT}
    on_dask = mrt.distributed.fit(mrt.EMEE, "Y ~ 1", dd.from_pandas(skewed, npartitions=3), **trial)
    assert words(on_dask) == expected
    with pytest.raises(mrt.DataError, match="randomization_test needs the rows.*distributed"):
        on_dask.randomization_test()
