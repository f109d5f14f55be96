"""Satterthwaite inference against its definition, with every n x n matrix written out."""

import pickle

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from scipy import linalg, stats
from statsmodels.tools.numdiff import approx_fprime

import mrtbinary as mrt
from mrtbinary.estimation import sample, satterthwaite
from tests.estimation.test_equations import each_variant, literal
from tests.helpers import DATA, OPTIONS, build


class ByDefinition:
    """From ``equations(theta) = D (N, k), r (N,)``, psi (N, k), m (N,) and the participants."""

    def __init__(self, equations, theta, psi, m, ids):
        d, r = equations(theta)
        slopes = approx_fprime(theta, lambda x: equations(x)[1], 1e-6, centered=True)
        total = approx_fprime(theta, lambda x: np.dot(*equations(x)[::-1]), 1e-6, centered=True)
        rows = pd.Series(ids).groupby(np.asarray(ids)).indices.values()
        self.theta, self.m = theta, np.atleast_2d(total)
        self.u = [d[own].T @ r[own] for own in rows]
        self.b = [d[own].T @ slopes.reshape(len(r), -1)[own] for own in rows]
        self.o = [(psi[own].T * m[own]) @ psi[own] for own in rows]
        self.model = np.linalg.inv(self.m) @ sum(self.o) @ np.linalg.inv(self.m).T
        moves = np.array(
            [np.linalg.solve(self.m - b, u) for b, u in zip(self.b, self.u, strict=True)]
        )
        self.v = moves.T @ moves

    def c(self, s, t):
        def vectors(c):
            g = np.array([np.linalg.solve((self.m - b).T, c) for b in self.b])
            h = np.linalg.solve(self.m.T, np.einsum("ijk,ij->ki", self.b, g)).T
            return g, np.einsum("ijk,ik->ij", self.o, g), h

        (g_s, og_s, h_s), (_, og_t, h_t) = vectors(s), vectors(t)
        own = np.diag((g_s * og_t).sum(axis=1))
        return own - og_s @ h_t.T - h_s @ og_t.T + h_s @ sum(self.o) @ h_t.T

    def single(self, c):
        matrix = self.c(c, c)
        variance = (c @ self.v @ c) * (c @ self.model @ c) / np.trace(matrix)
        return np.sqrt(variance), np.trace(matrix) ** 2 / np.trace(matrix @ matrix)

    def joint(self, c):
        c, q = np.linalg.solve(np.linalg.cholesky(c @ self.model @ c.T), c), len(c)
        half = np.linalg.inv(
            linalg.sqrtm(np.array([[np.trace(self.c(s, t)) for t in c] for s in c]))
        )
        x = c @ self.theta
        wald = x @ np.linalg.solve(half @ c @ self.v @ c.T @ half, x)
        c = half @ c
        pairs = [(s, t) for s in c for t in c]
        total = sum(
            np.trace(self.c(s, t) @ self.c(s, t) + self.c(s, s) @ self.c(t, t)) for s, t in pairs
        )
        eta = q * (q + 1) / total
        return wald * (eta - q + 1) / (eta * q), eta - q + 1


def fit(data, *formula, **options):
    return build(data, *formula, **options).fit(cov_type="satterthwaite")


@pytest.mark.parametrize("kind", [mrt.EMEE, mrt.ECE])
def test_contrasts_and_joint_tests(data, kind):
    result, rows = (
        fit(data, "Y ~ mood + place", kind, moderator_formula="day"),
        data[data.avail == 1],
    )
    theta = result.params.to_numpy()
    d, r = literal(rows, kind, theta)
    truth = ByDefinition(lambda x: literal(rows, kind, x), theta, d, rows.Y.to_numpy() - r, rows.id)
    contrast = np.array([0, 0, 0, 0, 1, 30.0])
    test, table = result.t_test("A + 30*A:day = 0"), result.effects({"day": [3, 30]})
    np.testing.assert_allclose([test.sd.item(), test.df_denom], truth.single(contrast), rtol=1e-6)
    np.testing.assert_allclose(table.loc[30, ["std_err", "df"]], truth.single(contrast), rtol=1e-6)
    assert test.pvalue == pytest.approx(table.p_value[30])
    assert result.f_test(contrast).pvalue == pytest.approx(table.p_value[30])
    for places in ([4, 5], [1, 2, 3]):
        joint = result.wald_test(np.eye(6)[places])
        expected = truth.joint(np.eye(6)[places])
        np.testing.assert_allclose([joint.statistic, joint.df_denom], expected, rtol=1e-6)
    redundant = result.wald_test("A = 0, A:day = 0, A + A:day = 0")
    assert redundant.pvalue == pytest.approx(result.test_effect().pvalue)


def test_risks(data):
    rows = data[data.avail == 1]
    a, p, y = rows.A.to_numpy(), rows.prob.to_numpy(), rows.Y.to_numpy()
    d, table = np.column_stack([(1 - a) / (1 - p), a / p]), fit(data).risks()
    risks = table.estimate.to_numpy()[:2]
    truth = ByDefinition(lambda x: (d, y - x[a]), risks, d, risks[a], rows.id)
    expected = [truth.single(np.array(c)) for c in ([1, 0], [0, 1], [-1, 1])]
    np.testing.assert_allclose(table[["std_err", "df"]], expected, rtol=1e-6)


def test_dremee_with_missing_outcomes(data):
    """With constant learners and one fold, mu and e are each arm's means."""
    with pytest.warns(mrt.DesignWarning, match="probability of treatment predicts"):  # both by mood
        result = fit(
            data, "Y_gaps ~ 1", mrt.DREMEE, missing="model", n_folds=1, moderator_formula="day"
        )
    rows = data[data.avail == 1]
    a, p, y = rows.A.to_numpy(), rows.prob.to_numpy(), rows.Y_gaps
    mu, e = y.groupby(a).mean().to_numpy(), y.notna().groupby(a).mean().to_numpy()
    weight = y.notna().to_numpy() / (np.where(a, p, 1 - p) * e[a])
    added, s = weight * (y.fillna(0).to_numpy() - mu[a]), np.column_stack([a * 0 + 1, rows.day])
    theta = result.params.to_numpy()

    def equations(beta):
        return s / 4, np.exp(-s @ beta) * (mu[1] + a * added) - (mu[0] + (1 - a) * added)

    psi = s / 4 * (weight * np.where(a, np.exp(-s @ theta), -1))[:, None]
    truth = ByDefinition(equations, theta, psi, mu[a], rows.id)
    np.testing.assert_allclose(np.c_[result.bse, result.df], [*map(truth.single, np.eye(2))], 1e-5)


@each_variant
def test_blocks_passes_and_units_change_nothing(data, options, monkeypatch):
    expected = fit(data, moderator_formula="mood", **options)
    df, test = expected.df, expected.test_effect()
    monkeypatch.setattr(sample, "BLOCK_ROWS", 100)
    monkeypatch.setattr(satterthwaite, "MOST_CELLS", 1)
    result = fit(data.assign(mood=data.mood * 1e9), moderator_formula="mood", **options)
    np.testing.assert_allclose(result.df, df, rtol=1e-7)
    assert result.test_effect().pvalue == pytest.approx(test.pvalue, rel=1e-6)
    assert df.between(1, 40).all()


def test_every_report_agrees(outcomes):
    result = fit(outcomes, "Y ~ mood + smoker", moderator_formula="smoker")
    upper = result.params + stats.t.ppf(0.975, result.df) * result.bse
    np.testing.assert_allclose(result.conf_int()[1], upper)
    np.testing.assert_allclose(result.pvalues, 2 * stats.t.sf(abs(result.tvalues), result.df))
    np.testing.assert_allclose(result.t_test(np.eye(5)).conf_int()[:, 1], upper)
    np.testing.assert_allclose(result.wald_test_terms().table.pvalue, result.pvalues)
    default = result.model.fit()
    rescale = result.bse / default.bse
    np.testing.assert_allclose(
        result.cov_params(), default.cov_params() * np.outer(rescale, rescale)
    )
    assert default.standard_errors("satterthwaite").equals(result.bse)
    assert (default.df == 35).all() and np.isinf(result.model.fit(cov_type="robust").df).all()
    assert "df" not in default.effects() and result.effects().df.equals(result.df[-2:].rename("df"))
    assert f"{upper['A:smoker']:.4f}" in str(result.summary()) and " 3.1 " in str(result.summary())
    compared = mrt.compare({"S": result}).to_frame().S
    assert compared["A:smoker", "ci_upper"] == pytest.approx(upper["A:smoker"])
    pooled = mrt.pool([result, result])  # no variance between, so only Barnard-Rubin's factor
    np.testing.assert_allclose(pooled.df, result.df * (result.df + 1) / (result.df + 3))
    np.testing.assert_allclose(pooled.bse, result.bse)
    assert "df" in pooled.effects({"smoker": 1})


def test_without_rows_named_coefficients_stay_and_new_contrasts_are_refused(data):
    options = {"moderator_formula": "place", "cov_type": "satterthwaite"}
    whole = fit(data, "Y ~ mood + place", moderator_formula="place")
    bare = pickle.loads(pickle.dumps(whole))
    assert bare.effects({"place": "work"}).equals(whole.effects({"place": "work"}))
    bare.remove_data()
    frame = dd.from_pandas(data, 3)
    remote = mrt.distributed.fit(mrt.EMEE, "Y ~ mood + place", frame, **options, **OPTIONS)
    for result in (pickle.loads(pickle.dumps(bare)), remote):
        assert str(result.summary()) == str(whole.summary())
        pd.testing.assert_frame_equal(result.risks(), whole.risks())
        pd.testing.assert_frame_equal(result.wald_test_terms().table, whole.wald_test_terms().table)
        assert result.test_effect().pvalue == pytest.approx(whole.test_effect().pvalue)
        with pytest.raises(mrt.DataError, match="a new contrast needs the rows"):
            result.effects({"place": "work"})


def test_a_result_without_rows_does_not_grow_with_the_trial(data):
    def size(rows):
        result = fit(rows)
        result.remove_data()
        return len(pickle.dumps(result))

    many = pd.concat([data.assign(id=data.id + str(copy)) for copy in range(4)])
    assert size(many) < size(data) + 20


def test_more_coefficients_than_participants(data):
    log = mrt.datasets.load_food_log().query("id <= 25 and day < 30")
    options = {"treatment": "reminder", "rand_prob": 0.5, "availability": None}
    result = fit(log, "logged ~ C(day)", **options)
    assert np.isnan(result.df_resid) and 15 < result.df["reminder"] < 25
    assert "reminder" in str(result.summary())
    with pytest.warns(mrt.DesignWarning, match=r"'C\(day\)' has no test.*Too few participants"):
        assert result.wald_test_terms().table.pvalue.isna().tolist() == [False, True, False]


@pytest.mark.parametrize(
    "call",
    [
        lambda r: r.model.fit(cov_type="satterthwaite", use_t=False),
        lambda r: r.t_test("A = 0", use_t=False),
        lambda r: r.t_test("A = 0", cov_p=r.cov_params()),
        lambda r: r.wald_test("A = 0", use_f=False),
        lambda r: r.model.fit_gee(cov_type="satterthwaite"),
    ],
)
def test_options_that_contradict_it(data, call):
    with pytest.raises(mrt.DataError, match="satterthwaite"):
        call(fit(data))


def test_the_default_summary_says_when_it_matters(outcomes):
    def summary(rows, formula, **options):
        return " ".join(str(build(rows, formula, **options).fit().summary()).split())

    # From the reference: 0.3435 t(3.14) against 0.4002 t(35).
    wider = summary(outcomes, "Y ~ mood + smoker", moderator_formula="smoker")
    assert 'use fit(cov_type="satterthwaite"), whose interval for A:smoker is 31% wider' in wider
    assert "narrower" in summary(outcomes.query("id <= 'P08'"), "Y ~ mood + place + day")
    assert "satterthwaite" not in summary(outcomes, "Y ~ mood")


def test_a_saved_dremee_of_format_1_can_be_refitted_with_it():
    old = pickle.loads((DATA / "plain_pickles_format_1.pickle").read_bytes())["things"]["dremee"]
    rows = old.model.analysis.trial.sample
    weight, received = (
        np.choose(rows.arm, rows.pseudo_slopes),
        np.choose(rows.arm, rows.pseudo_outcomes),
    )
    np.testing.assert_allclose(
        received, rows.fitted + weight * np.nan_to_num(rows.outcome - rows.fitted)
    )
    assert old.model.fit(cov_type="satterthwaite").df.between(5, old.n_groups).all()
