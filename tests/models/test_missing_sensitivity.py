"""The sensitivity analysis agrees with the ordinary fits that it stands for, and says so."""

import pickle
import re
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
from scipy.interpolate import RegularGridInterpolator
from scipy.special import expit, logit
from sklearn.dummy import DummyClassifier

import mrtbinary as mrt
from tests.helpers import ARMS, DATA, OPTIONS, build

FORMULA = "Y_gaps ~ mood + day"
COLUMNS = ["estimate", "ci_lower", "ci_upper", "p_value"]


def analyse(data, formula=FORMULA, **options):
    return mrt.missing_sensitivity(formula, data, **{**OPTIONS, **options})


def ordinary(data, shift, model=mrt.DREMEE, formula=FORMULA, alpha=0.05, **options):
    built = build(data, formula, model, missing="model", missing_shift=shift, **options)
    scale = "ratio" if model is mrt.DREMEE else None
    return built.fit(cov_type="satterthwaite").effects(scale=scale, alpha=alpha).iloc[-1]


def words(report):
    return " ".join(str(report).split())


@pytest.fixture(scope="module")
def report():
    return analyse(pd.read_csv(DATA / "unbalanced.csv"))


@pytest.mark.filterwarnings("ignore::mrtbinary.DesignWarning")  # the complete cases' own
def test_each_row_is_an_ordinary_fit(data, report):
    table, inf = report.to_frame(), np.inf
    shifts = {"missing_at_random": 0, "all_no": -inf, "all_yes": inf}
    shifts |= {"lowest": {0: inf, 1: -inf}, "highest": {0: -inf, 1: inf}}
    assert list(table.index) == ["complete_cases", *shifts]
    assert list(table) == [*COLUMNS, "reference_missing_mean", "arm_missing_mean"]
    for name, shift in shifts.items():
        np.testing.assert_allclose(table.loc[name, COLUMNS], ordinary(data, shift)[COLUMNS], 1e-6)
    dropped = build(data, FORMULA, missing="drop").fit(cov_type="satterthwaite")
    np.testing.assert_allclose(table[COLUMNS][:1], dropped.effects(scale="ratio")[COLUMNS])
    assert table.iloc[2:, -2:].to_numpy().tolist() == [[0, 0], [1, 1], [1, 0], [0, 1]]


def test_a_tipping_point_puts_the_limit_on_the_null_at_its_missing_mean(data, report):
    shift, mean = report.tipping_points.loc["reference"]
    assert ordinary(data, {0: shift}).ci_lower == pytest.approx(1, abs=1e-6)
    assert ordinary(data, {0: 0.9 * shift}).ci_lower > 1
    predicted = build(data, FORMULA, mrt.DREMEE, missing="model").fit().fittedvalues
    gaps = data.query("avail == 1 and A == 0 and Y_gaps != Y_gaps")
    risks = expit(logit(predicted[gaps.index]) + shift)
    assert mean == pytest.approx(np.average(risks, weights=1 / (1 - gaps.prob)))
    assert words(report).endswith(f'only if more than {mean:.0%} of those with A=0 were "yes".')
    assert ordinary(data, {1: -np.inf}).ci_lower > 1
    assert report.tipping_points.loc["arm"].isna().all()


def test_an_interval_far_narrower_than_a_step_tips_at_its_nearer_limit():
    rng, options = np.random.default_rng(0), {"rand_prob": 0.5, "availability": None}
    data = pd.DataFrame({"id": np.arange(20_000) // 100, "A": rng.integers(2, size=20_000)})
    data["Y_gaps"] = np.where(rng.random(20_000) < 0.7, np.nan, rng.normal(-0.2 * data.A))
    shift = analyse(data, "Y_gaps ~ 1", model=mrt.WCLS, **options).tipping_points["shift"]["arm"]
    found = ordinary(data, {1: shift}, mrt.DRWCLS, "Y_gaps ~ 1", **options)
    assert found.ci_upper == pytest.approx(0, abs=1e-7)


def test_a_measured_outcome_tips_to_the_nearer_side_when_it_shows_no_effect(data):
    data["Y"] = np.random.default_rng(0).normal(500, 100, len(data)) + 0 * data.Y_gaps
    options = {"formula": "Y ~ mood", "alpha": 0.1}
    report = analyse(data, model=mrt.WCLS, **options)
    assert list(report.to_frame().index) == ["complete_cases", "missing_at_random"]
    assert "90% CI" in words(report) and "would exclude 0 if those with A=1 aver" in words(report)
    shift = report.tipping_points.loc["arm", "shift"]
    assert ordinary(data, {1: shift}, mrt.DRWCLS, **options).p_value == pytest.approx(0.1)
    assert ordinary(data, {1: -shift}, mrt.DRWCLS, **options).p_value > 0.1
    # The sentence gives both sides: the same arm can tip towards benefit and towards harm.
    sides = re.search(r"A=1 averaged less than (\S+) or more than (\S+),", words(report)).groups()
    at_random = report.to_frame().arm_missing_mean["missing_at_random"]
    for mean, limit in zip(sides, ["ci_upper", "ci_lower"], strict=True):
        found = ordinary(data, {1: float(mean) - at_random}, mrt.DRWCLS, **options)
        assert found[limit] == pytest.approx(0, abs=0.01 * found.std_err)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::mrtbinary.DesignWarning")  # p~ follows no moderator
def test_rows_are_collapsed_exactly_under_weights_arms_and_a_numerator_that_varies(data):
    data = data.assign(w=1 + data.day % 3, q=0.2 + 0.1 * (data.day % 2))
    options = {"weights": "w", "numerator_prob": {"prompt": "q", "tip": 0.3}, **ARMS}
    found = analyse(data, arm="tip", **options).to_frame().loc["highest", COLUMNS]
    expected = ordinary(data, {"none": -np.inf, "tip": np.inf}, **options)[COLUMNS]
    np.testing.assert_allclose(found, expected, 1e-6)


def test_the_learners_are_fitted_once_and_an_arm_may_have_no_gaps(data):
    class Counting(DummyClassifier):
        def fit(self, x, y):
            fits.append(1)
            return super().fit(x, y)

    fits, data["Y"] = [], data.Y.mask((data.A == 1) & (data.day == 3))
    report = analyse(data, "Y ~ mood", learner=Counting(), n_folds=2)
    assert len(fits) == 2 * 2
    assert report.tipping_points.isna().all(axis=None)
    assert words(report).endswith("The interval excludes 1 even at the extremes.")
    assert mrt.plots.tipping_point(report).axes[0].get_xlabel().startswith("No outcomes are")


def test_it_states_its_covariance(data, report):
    assert "Covariance: satterthwaite" in words(pickle.loads(pickle.dumps(report)))
    assert "Covariance: robust" in words(analyse(data, cov_type="robust"))


def test_with_nothing_missing_it_says_so(data):
    report = analyse(data, "Y ~ mood")
    assert "No outcomes are missing" in words(report)
    assert words(report).count(f"{report.to_frame().estimate.iloc[0]:.2f}") == 1
    assert "All no" not in words(report) and "DREMEE" not in words(report)
    assert report.tipping_points.isna().all(axis=None)
    assert report.to_frame().estimate[1:].nunique() == 1
    with pytest.raises(mrt.DataError, match="nothing to draw"):
        mrt.plots.tipping_point(report)


def test_the_figure_shades_where_an_ordinary_fit_holds_the_null(data, report):
    """Between the points of its grid, it is right to a twentieth of the interval's half-width."""
    grid, gaps = report._grid, data.query("avail == 1 and Y_gaps != Y_gaps")
    drawn = RegularGridInterpolator(
        [grid["arm_means"], grid["reference_means"]], grid["clearances"]
    )
    predicted = build(data, FORMULA, mrt.DREMEE, missing="model").fit().fittedvalues[gaps.index]
    weights = 1 / gaps.prob.where(gaps.A == 1, 1 - gaps.prob)
    for shifts in {0: 1.0, 1: 1.3}, {0: -0.7, 1: -2.0}, {0: 2.0, 1: -0.4}:
        risks = expit(logit(predicted) + gaps.A.map(shifts))
        means = (risks * weights).groupby(gaps.A).sum() / weights.groupby(gaps.A).sum()
        effect = np.log(ordinary(data, shifts)[["estimate", "ci_upper"]])
        clearance = effect.estimate / (effect.ci_upper - effect.estimate)
        assert drawn([means[1], means[0]]).item() == pytest.approx(clearance, abs=0.05)


def test_it_is_renamed_and_saved_like_other_reports(report):
    names = {"A": "prompts", "A=1": "a $5 prompt", "A=0": "none", "Y_gaps": "walking"}
    opened = pickle.loads(pickle.dumps(report.rename(names)))
    assert "effect of prompts on walking" in words(opened) and "A=" not in words(opened)
    assert "11% of decision points with a $5 prompt, and 24% with none." in words(opened)
    assert opened.to_frame().equals(report.to_frame())
    assert opened.tipping_points.equals(report.tipping_points)
    ax = mrt.plots.tipping_point(opened).axes[0]
    marks = {line.get_label(): line.get_xydata().tolist() for line in ax.lines}
    assert marks["Missing at random"] == [report.to_frame().iloc[1, -2:].tolist()]
    assert ax.get_ylabel().endswith(r"with a \$5 prompt")


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex and the booktabs package")
def test_the_latex_fits_an_article(report, tmp_path):
    latex = report.rename({"A=1": "a reminder", "A=0": "no reminder"}).as_latex()
    start = r"\documentclass{article}\usepackage{booktabs}\begin{document}"
    (tmp_path / "report.tex").write_text(start + latex + r"\end{document}", "utf-8")
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "report.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True)
    assert done.returncode == 0 and b"Overfull" not in done.stdout, done.stdout[-2000:]


def test_a_formula_reads_the_callers_names(data):
    def doubled(x):
        return 2 * x

    found = mrt.missing_sensitivity("Y ~ doubled(mood)", data, center_treatment=True, **OPTIONS)
    expected = build(data, "Y ~ mood", center_treatment=True).fit().params["A"]
    assert np.log(found.to_frame().estimate["complete_cases"]) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"moderator_formula": "day"}, "several values of missing_shift"),
        ({"model": mrt.ECE}, "model=ECE is not an option"),
        ({"outcome_type": "count"}, "model=WCLS"),
        ({"missing": "drop"}, "cannot follow missing='drop'"),
        ({"missing": "raise"}, "cannot follow missing='raise'"),
        ({"missing_shift": 1}, "chooses its own shifts"),
        (ARMS, "Pass arm=, with one of 'prompt', 'tip'"),
        ({**ARMS, "arm": "none"}, "arm='none' is not an option"),
        ({"alpha": 5}, "alpha"),
        ({"cov_type": "naive"}, "cov_type"),
    ],
)
def test_refusals(data, options, message):
    with pytest.raises(mrt.DataError, match=message):
        analyse(data, **options)
    with pytest.raises(mrt.DataError, match="takes the report"):
        mrt.plots.tipping_point(data)
