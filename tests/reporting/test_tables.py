import csv
import io
import shutil
import subprocess
from xml.etree import ElementTree

import numpy as np
import pytest
from statsmodels.iolib.summary2 import summary_col

import mrtbinary as mrt
from tests.helpers import ARMS, build, fit

NAMES = ["50%", "<b>", "a_b & $c$ #1", "{x}^~\\", "é β"]


@pytest.fixture
def reports(data):
    data = data.rename(columns={"day": "day_in_study", "A": "<i>A_1"})
    data["kind"] = np.array(NAMES)[data.index % 5]
    model = build(data, "Y ~ day_in_study + kind", treatment="<i>A_1", moderator_formula="0 + kind")
    table = mrt.compare({"EMEE_<u>": model.fit(), "[GEE] 100%": model.fit_gee()}, scale="ratio")
    return model.fit().summary(), table


def test_the_summary_leads_with_effects_and_states_the_facts(data):
    result = fit(data, moderator_formula="day")
    text = " ".join(str(result.summary()).split())
    order = [
        "Effects, as log relative risks",
        f"A {result.params['A']:.4f} {result.bse['A']:.4f}",
        "Effects, as relative risks",
        f"A {np.exp(result.params['A']):.2f}",
        f"{np.exp(result.conf_int().loc['A', 0]):.2f} {np.exp(result.conf_int().loc['A', 1]):.2f}",
        "Participants 40",
        f"Rows used {data.avail.sum()}",
        f"Rows left out {(data.avail == 0).sum()}",
        "Covariance bias_reduced",
        "t with 32 df",
        "Converged yes",
        "working model, not to be interpreted",
        "Intercept",
        "A main effect applies at day = 0. An interaction is a ratio of relative risks",
    ]
    places = [text.index(words) for words in order]
    assert places == sorted(places)
    robust = str(build(data).fit(cov_type="robust").summary(alpha=0.1))
    assert "normal" in robust and "90% lower" in robust
    assert result.summary().tables[0].data[1][0] == "A" and "A:day," in result.summary().as_csv()


def test_tiny_coefficients_keep_their_digits(data):
    result = fit(data.assign(day=data.day * 1e9), moderator_formula="day")
    assert f"{result.params['A:day']:.2e}" in str(result.summary())


def test_compare_lines_effects_up_by_name(data):
    model = build(data, moderator_formula="day")
    results = {
        "EMEE": model.fit(),
        "ECE": fit(data[data.id != "P01"], model=mrt.ECE),
        "GEE": model.fit_gee(),
    }
    log, ratio = (mrt.compare(results, scale=scale).to_frame() for scale in ("log", "ratio"))
    assert list(log.index.unique("term")) == ["A", "A:day", "Participants", "Rows"]
    for name, result in results.items():
        expected = [
            result.params["A"],
            result.bse["A"],
            *result.conf_int().loc["A"],
            result.pvalues["A"],
        ]
        np.testing.assert_allclose(log[name]["A"], expected)
        assert ratio[name]["A", "ci_upper"] == pytest.approx(np.exp(expected[3]))
        assert log[name]["Rows", "n"] == result.nobs
    assert log.loc["Participants", "n"].tolist() == [40, 39, 40]
    assert log["ECE"]["A:day"].isna().all() and "nan" not in str(mrt.compare(results))
    arms = build(data, **ARMS)
    assert "arm[T.tip]" in mrt.compare({"EMEE": arms.fit(), "GEE": arms.fit_gee()}).as_text()


def test_compare_refuses_what_is_no_result(data):
    for wrong in ([fit(data)], {}, {"model": build(data)}):
        with pytest.raises(mrt.DataError, match="Pass .*results"):
            mrt.compare(wrong)


def test_names_stay_text_in_html(reports):
    for report in reports:
        page = ElementTree.fromstring(report._repr_html_())
        assert not {"b", "i", "u"} & {element.tag for element in page.iter()}
        assert all(f"<i>A_1:kind[{name}]" in set(page.itertext()) for name in NAMES)


def test_names_stay_text_in_latex(reports):
    for report in reports:
        latex = report.as_latex()
        assert r"50\%" in latex and r"\textless{}b\textgreater{}" in latex and r"\toprule" in latex
        assert r"a\_b \& \$c\$ \#1" in latex


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex and the booktabs package")
def test_the_latex_compiles(reports, tmp_path):
    body = "\n\n".join(report.as_latex() for report in reports)
    document = (
        rf"\documentclass{{article}}\usepackage{{booktabs}}\begin{{document}}{body}\end{{document}}"
    )
    (tmp_path / "tables.tex").write_text(document, encoding="utf-8")
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "tables.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True)
    assert done.returncode == 0, done.stdout[-2000:]


@pytest.mark.parametrize("name", ["=2+2", "+A1", "-2+3", "@SUM(A1)", "\t=1"])
def test_csv_holds_no_live_formula(data, name):
    result = fit(data.rename(columns={"A": name}), treatment=name)
    for report in (result.summary(), mrt.compare({name: result})):
        cells = [cell for row in csv.reader(io.StringIO(report.as_csv())) for cell in row]
        assert f"'{name}" in cells and name not in cells
    assert f"Intercept,{result.params['Intercept']:.4f}" in result.summary().as_csv()


def test_a_level_with_control_characters_stays_in_its_cell(data):
    data["kind"] = np.resize(["!", "a\r=1+1", "a\x0bb"], len(data))
    report = fit(data, "Y ~ kind").summary()
    cells = [cell for row in csv.reader(io.StringIO(report.as_csv(), newline="")) for cell in row]
    assert "kind[T.a\r=1+1]" in cells and not any(cell.startswith("=") for cell in cells)
    assert "kind[T.a\ufffdb]" in set(ElementTree.fromstring(report.as_html()).itertext())


def test_compare_keeps_reference_arms_apart_and_shows_clusters(outcomes):
    outcomes = outcomes.query("avail == 1").eval("prob_none = 1 - prob_tip - prob_prompt")
    against_tip = {**ARMS, "rand_prob": {"none": "prob_none", "prompt": "prob_prompt"}}
    results = {"a": fit(outcomes, **ARMS), "b": fit(outcomes, **against_tip, clusters="site")}
    report = mrt.compare(results)
    estimates = report.to_frame().xs("estimate", level="statistic")
    assert estimates.count(axis=1).tolist() == [1, 1, 1, 1]
    assert estimates.b["arm[T.prompt] vs arm=tip"] == results["b"].params["arm[T.prompt]"]
    assert report.to_frame().loc["Clusters", "n"].tolist() == [40, outcomes.site.nunique()]
    assert "Clustered by,,participant,site" in report.as_csv()


@pytest.mark.parametrize("kind", [mrt.EMEE, mrt.DREMEE])
def test_other_packages_tables_take_fits_and_pools(data, kind):
    stargazer = pytest.importorskip("stargazer.stargazer")
    fits = [fit(data.assign(Y=data.Y_gaps.fillna(y)), "Y ~ mood", kind) for y in (0, 1)]
    estimates, variances = np.transpose([(one.params["A"], one.bse["A"] ** 2) for one in fits])
    pooled_se = np.sqrt(variances.mean() + 1.5 * estimates.var(ddof=1))
    numbers = [estimates[0], estimates.mean(), variances[0] ** 0.5, pooled_se]
    results = [fits[0], mrt.pool(fits)]
    table, columns = stargazer.Stargazer(results), summary_col(results, float_format="%.3f")
    for text in (table.render_latex(), table.render_html(), columns.as_text()):
        assert all(f"{number:.3f}" in text for number in numbers)
    assert "N. of groups & 40 & 40" in table.render_latex()
