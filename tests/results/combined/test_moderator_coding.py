"""compare shares a row only between fits that code their moderators alike."""

import pickle

import pytest

import mrtbinary as mrt
from tests.preparation.checks.simulated import TRIAL, trial

DATA = trial(people=30, days=20).assign(sex=lambda d: d.id % 2)


def fit(moderators, rows=DATA, formula="Y ~ 1", **names):
    options = {"moderator_formula": moderators, "eval_env": names, **TRIAL}
    return mrt.EMEE.from_formula(formula, rows, **options).fit()


def shared(report):
    """The terms whose row has a number from both fits."""
    (table,) = report._content()[1]
    return [str(group[0][0]) for group in table.groups if len(group) == 4 and all(group[0][2:])]


@pytest.mark.parametrize(
    ("moderators", "expected"),
    [
        ("day", ["A", "A:day"]),
        ("center(day)", ["A:center(day)"]),
        ("center(day) + sex", ["A:center(day)", "A:sex"]),
        ("center(day) * sex", ["A:center(day)", "A:center(day):sex"]),
        ("standardize(day) + sex", ["A:sex"]),
        ("I(day - day.mean())", []),
        ("bs(day, df=4)", []),
    ],
)
def test_fits_to_other_rows_share_only_what_means_the_same(moderators, expected):
    whole = fit(moderators)
    report = mrt.compare({"All": whole, "Late": fit(moderators, DATA[DATA.day >= 6])})
    assert shared(report) == expected == shared(pickle.loads(pickle.dumps(report)))
    adjusted = mrt.compare({"All": whole, "Adjusted": fit(moderators, formula="Y ~ x")})
    assert shared(adjusted) == list(whole.params.index[1:]) and "(as in" not in str(adjusted)


def test_each_row_gives_its_centre():
    fits = {"All": fit("center(day)"), "Late": fit("center(day)", DATA[DATA.day >= 6])}
    assert all(f"= 0 (centre {x})" in str(mrt.compare(fits)) for x in (9.5, 12.5))
    fits["Late"] = fit("center(day)", DATA[DATA.id < 20])  # fewer people, with the same days
    assert shared(mrt.compare(fits)) == ["A", "A:center(day)"]


def test_a_centre_from_a_variable():
    report = mrt.compare({f"Day {c}": fit("I(day - c)", c=c) for c in (5, 15)})
    assert "A" not in shared(report) and all(f"= 0 (c = {c})" in str(report) for c in (5, 15))


def test_a_subgroup_from_a_list():
    fits = {str(days): fit("I(day.isin(days))", days=days) for days in ([0, 1, 2], [17, 18, 19])}
    assert shared(mrt.compare(fits)) == []
    fits["[17, 18, 19]"] = fit("I(day.isin(days))", formula="Y ~ x", days=[0, 1, 2])
    assert len(shared(mrt.compare(fits))) == 2


@pytest.mark.parametrize(
    ("moderator", "one", "other"), [("I(day > c)", 5, 15), ("I(day.isin(c))", [0, 1, 2], [7, 8, 9])]
)
def test_pool_doubts_a_moderator_whose_variable_changed(moderator, one, other):
    imputed = DATA.assign(Y=DATA.Y.mask(DATA.index % 50 == 0, 1))
    first = fit(moderator, c=one)
    assert mrt.pool([first, fit(moderator, imputed, c=one)]).doubts == ()
    with pytest.warns(mrt.DesignWarning, match="may mix two analyses"):
        pooled = mrt.pool([first, fit(moderator, imputed, c=other)])
    assert [doubt.code for doubt in pooled.doubts] == ["pooled-data"]
