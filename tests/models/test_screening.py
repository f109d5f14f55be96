"""A screening is the fits that one would make by hand."""

import pickle
import re

import numpy as np
import pytest
from statsmodels.stats.multitest import multipletests

import mrtbinary as mrt
from tests.helpers import ARMS, DATA, OPTIONS, assert_same, build


def screen(data, moderators, formula="Y ~ day", **options):
    return mrt.screen_moderators(formula, data, moderators, eval_env=1, **{**OPTIONS, **options})


@pytest.mark.parametrize("cov_type", ["bias_reduced", "robust", "satterthwaite"])
@pytest.mark.parametrize("model", [mrt.EMEE, mrt.ECE, mrt.WCLS, mrt.DREMEE])
def test_each_row_is_a_fit_and_its_joint_test(data, model, cov_type):
    names = ["place", "mood"]
    found = screen(data, names, model=model, cov_type=cov_type, adjust="fdr_bh")
    table, tests = found.to_frame(), []
    for name in names:
        result = build(data, f"Y ~ day + {name}", model, moderator_formula=name).fit(
            cov_type=cov_type
        )
        assert_same(found.results[name], result)
        tests.append(result.wald_test_terms().table.pvalue[f"A:{name}"])
    np.testing.assert_allclose(table.p_value, tests)
    np.testing.assert_allclose(table.p_adjusted, multipletests(tests, method="fdr_bh")[1])
    assert table.df.tolist() == [2, 1]
    quartiles = data.mood[data.avail == 1].quantile([0.25, 0.5, 0.75])
    expected = result.effects({"mood": quartiles}, scale=None if model is mrt.WCLS else "ratio")
    np.testing.assert_allclose(found.effects.loc["mood"].ci_lower, expected.ci_lower)


def test_a_candidate_that_fails_is_reported_and_the_rest_go_on(data):
    def halved(x):
        return x / 2

    data["the site"], data["constant"] = data.place, 1
    found = screen(data, ["constant", "the site", "nonesuch", "halved(mood)", "bs(day, df=3)"])
    table = found.to_frame()
    assert table.p_value.isna().tolist() == [True, False, True, False, False]
    assert "no column 'nonesuch'" in table.error["nonesuch"] and "collinear" in str(found)
    assert table.p_adjusted.min() == min(1, 3 * table.p_value.min())
    labels = [x.get_text() for x in mrt.plots.forest(found).axes[0].get_yticklabels()]
    assert (
        labels[:3] == ["the site: home", "the site: other", "the site: work"] and len(labels) == 9
    )
    assert str(pickle.loads(pickle.dumps(found))) == str(found)
    assert "see the note" in str(screen(data, "constant"))


def test_arms_and_a_moderator_in_every_fit(data):
    found = screen(data, ["place"], "Y ~ day", **ARMS, moderator_formula="day")
    assert found.to_frame().df["place"] == 4 and len(found.effects) == 6
    assert found.effects.index[-1] == (
        "place",
        f"tip: work (day = {data.day[data.avail == 1].mean():.4g})",
    )


def test_what_is_wrong_for_every_candidate_is_raised(data):
    for options in ({"treatment": "nonesuch"}, {"adjust": "nonesuch"}, {"model": "EMEE"}):
        with pytest.raises(mrt.DataError):
            screen(data, ["place"], **options)
    with pytest.raises(mrt.DataError, match="must list distinct"):
        screen(data, [])


def test_each_effect_is_labelled_with_its_whole_subgroup(data):
    """The first model is saturated, so its effects are ratios of weighted means."""
    data["sex"] = np.where(data.id > "P25", "m", "f")
    rows = data[data.avail == 1]
    weight = 1 / np.where(rows.A, rows.prob, 1 - rows.prob)
    totals = rows.assign(Y=rows.Y * weight, n=weight).groupby(["place", "sex", "A"])[["Y", "n"]]
    risks = (totals.sum().Y / totals.sum().n).unstack()
    expected = {f"place = {p}, sex = {s}": x for (p, s), x in (risks[1] / risks[0]).items()}
    found = screen(data, ["sex:place"], "Y ~ 1", numerator_prob=0.5).effects.estimate["sex:place"]
    assert found.to_dict() == pytest.approx(expected)
    held = screen(data, ["place"], "Y ~ sex", moderator_formula="sex")
    b = held.results["place"].params
    assert held.effects.estimate["place", "home (sex = f)"] == pytest.approx(np.exp(b["A"]))
    assert "home (Sex = f)" in str(held.rename({"sex": "Sex"}))


@pytest.mark.parametrize(
    ("candidate", "shared"),
    [("place", "1"), ("sex:place", "1"), ("place*sex", "1"), ("place", "sex")],
)
def test_each_level_has_its_count_and_its_risks(data, candidate, shared):
    data["sex"] = np.where(data.id > "P25", "m", "f")
    data["weight"] = 1 / np.where(data.A, data.prob, 1 - data.prob)
    found = screen(data, ["nonesuch", candidate, "mood"], moderator_formula=shared)
    header, *body = pickle.loads(pickle.dumps(found)).tables[0].data
    assert header[:6] == ["Moderator", "At", "Relative risk (95% CI)", "df", "p", "Adjusted p"]
    assert header[6:] == ["Decision points", "Risk, no A", "Risk, A"]
    assert list(found.effects) == ["estimate", "std_err", "ci_lower", "ci_upper"]
    assert len(body) >= 7 and not any(any(row[6:]) for row in [body[0], *body[-3:]])
    for row in body[1:-3]:
        words = re.findall(r"\w+", row[1])
        own = data[(data.avail == 1) & data.place.isin(words)]
        own = own[own.sex.isin(words)] if "sex" in words else own
        risks = [np.average(arm.Y, weights=arm.weight) for _, arm in own.groupby("A")]
        assert row[6:] == [f"{len(own):,}", *(f"{risk:.1%}" for risk in risks)]


def test_a_screening_saved_without_risks_prints_and_draws():
    stored = pickle.loads((DATA / "every_kind_format_3.pickle").read_bytes())
    found = pickle.loads(stored["pickles"]["screening"])
    assert found.tables[0].data[0][-1] == "Adjusted p" and "Risks" not in str(found)
    assert len(mrt.plots.forest(found).axes[0].get_yticklabels()) == len(found.effects)
