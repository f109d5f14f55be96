import csv
import io
import pickle
import re
import shutil
import subprocess

import docx
import matplotlib
import numpy as np
import pandas as pd
import pytest
from PIL import ImageFont
from scipy import stats

import mrtbinary as mrt
from tests.helpers import ARMS, build, fit

EFFECT = ["estimate", "ci_lower", "ci_upper", "p_value"]
RISKS = ["reference_mean", "arm_mean", "difference", "difference_lower", "difference_upper"]
TESTS = ["p_moderation", "p_moderation_difference", "p_adjusted"]


def cells(report):
    return [row for row in csv.reader(io.StringIO(report.as_csv())) if row]


def words(report):
    return " ".join(report.as_text().split())


def weighted_risks(rows):
    weights = rows.A / rows.prob + (1 - rows.A) / (1 - rows.prob)
    return ((rows.Y * weights).groupby(rows.A).sum() / weights.groupby(rows.A).sum()).to_numpy()


def test_the_table_reads_as_a_journal_prints_it(data):
    result, rows = fit(data), data[data.avail == 1]
    table = mrt.effect_table({"Opened": result}, alpha=0.1, title="Table 2")
    header, row = cells(table.rename({"A": "reminder"}))
    assert words(table).startswith("Table 2") and header == [
        "",
        "Decision points",
        "Risk, no reminder",
        "Risk, reminder",
        "Difference, points (90% CI)",
        "Relative risk (90% CI)",
        "p",
    ]
    risks = weighted_risks(rows)
    assert row[:4] == ["Opened", f"{len(rows):,}", f"{risks[0]:.1%}", f"{risks[1]:.1%}"]
    low, high = 100 * result.risks(alpha=0.1)[["ci_lower", "ci_upper"]].iloc[-1]
    assert row[4] == f"{100 * (risks[1] - risks[0]):.1f} ({low:.1f} to {high:.1f})"
    low, high = np.exp(result.conf_int(0.1).loc["A"])
    assert row[5] == f"{np.exp(result.params.A):.2f} ({low:.2f} to {high:.2f})"
    assert "adjusted for these controls: mood, Y_lag, place, day." in words(table)
    assert "not adjusted for the controls" in words(table)
    assert words(table).endswith("interval. EMEE: estimator of the marginal excursion effect.")
    assert cells(mrt.effect_table({"": result}, digits=3))[1][2] == f"{risks[0]:.2%}"


def test_levels_have_their_own_rows_and_risks(data):
    result, rows = fit(data, moderator_formula="place"), data[data.avail == 1]
    table = mrt.effect_table({"By place": result})
    frame, places = table.to_frame(), ["home", "other", "work"]
    assert list(frame) == ["rows", *RISKS, *EFFECT, *TESTS]
    assert list(frame.index) == [("By place", "", f"place={place}") for place in places]
    np.testing.assert_allclose(frame.rows, rows.groupby("place").size())
    np.testing.assert_allclose(
        frame[RISKS[:2]], [weighted_risks(part) for _, part in rows.groupby("place")]
    )
    np.testing.assert_allclose(
        frame[EFFECT], result.effects({"place": places}, scale="ratio")[EFFECT]
    )
    p = result.wald_test_terms().table.pvalue["A:place"]
    np.testing.assert_allclose(frame.p_moderation, p)
    labels = [row[0] for row in cells(table.rename({"place=home": "At home", "work": "At work"}))]
    assert labels[1:] == ["By place", "  At home", "  other", "  At work", "  p for interaction"]
    assert cells(table)[-1][4:6] == [f"{frame.p_moderation_difference.iloc[0]:.3f}", f"{p:.3f}"]


@pytest.mark.parametrize(
    "codings",
    [["place", "0 + place", "C(place, Sum)"], ["place * Y_lag", "0 + place:C(Y_lag)"]],
    ids=["one", "two"],
)
def test_the_coding_of_a_moderator_changes_nothing(data, codings):
    first, *others = (
        mrt.effect_table({"": fit(data, "Y ~ place * Y_lag", moderator_formula=coding)}).to_frame()
        for coding in codings
    )
    assert first.p_moderation.notna().all()
    for other in others:
        pd.testing.assert_frame_equal(first, other, rtol=1e-6)


def test_a_number_is_shown_at_its_quartiles_or_where_asked(data):
    curved = fit(data, moderator_formula="bs(mood, df=3)")
    quartiles = data.mood[data.avail == 1].quantile([0.25, 0.5, 0.75])
    table = mrt.effect_table({"Mood": curved})
    expected = curved.effects({"mood": quartiles}, scale="ratio")
    np.testing.assert_allclose(table.to_frame()[EFFECT], expected[EFFECT])
    assert table.to_frame()[["rows", *RISKS]].isna().all(axis=None)
    assert cells(table)[0] == ["", "Relative risk (95% CI)", "p"] and "quartiles" in words(table)
    fits = {"All": fit(data), "Both": fit(data, moderator_formula="day + Y_lag"), "Mood": curved}
    for at in {"day": [2, 20], "mood": 0}, pd.DataFrame({"day": [2, 20], "mood": 0}):
        table = mrt.effect_table(fits, at=at)
        crossed = [f"day={day}, Y_lag={lag}" for day in (2, 20) for lag in (0, 1)]
        assert list(table.to_frame().index.get_level_values("at")) == ["", *crossed, "mood=0"]
        assert "quartiles" not in words(table)


def test_each_arm_is_set_beside_the_reference(data):
    result = fit(data, **ARMS)
    table, risks = mrt.effect_table({"Opened": result}), result.risks()
    frame = table.to_frame().loc["Opened"]
    for arm in "prompt", "tip":
        means = risks.estimate[["arm=none", f"arm={arm}"]]
        difference = risks.loc[f"arm={arm} minus arm=none", ["estimate", "ci_lower", "ci_upper"]]
        np.testing.assert_allclose(frame.loc[(arm, ""), RISKS], [*means, *difference])
    rows = cells(table.rename({"arm=none": "nothing", "arm[T.tip]": "Tip"}))
    assert rows[0][2] == "Risk, nothing"
    assert [row[0] for row in rows[1:]] == ["Opened", "  prompt vs nothing", "  Tip"]


def test_a_gee_and_a_pool_give_what_they_can(data):
    model = build(data, moderator_formula="Y_lag")
    gee, other = model.fit_gee(), data.assign(Y_lag=data.Y_lag.mask(data.day == 5, 1))
    pooled = mrt.pool([model.fit(), fit(other, moderator_formula="Y_lag")])
    frame = mrt.effect_table({"GEE": gee, "Pooled": pooled}).to_frame()
    np.testing.assert_allclose(frame.estimate["GEE"], np.exp(gee.params.iloc[-2:].cumsum()))
    np.testing.assert_allclose(frame.p_moderation["GEE"], gee.pvalues["A:Y_lag"])
    assert frame.loc["GEE", RISKS].isna().all(axis=None)
    sizes = [each[each.avail == 1].groupby("Y_lag").size() for each in (data, other)]
    np.testing.assert_allclose(frame.rows["Pooled"], np.mean(sizes, axis=0))
    risks = pooled.risks(by="Y_lag").estimate.unstack()
    np.testing.assert_allclose(frame.loc["Pooled", RISKS[:2]], risks[["A=0", "A=1"]])


def test_each_measure_has_a_column_and_means_are_not_percentages(outcomes):
    small = outcomes.assign(minutes=outcomes.minutes / 1e4)
    fits = {"Opened": fit(outcomes, "Y ~ day"), "Time": fit(small, "minutes ~ day", mrt.WCLS)}
    table = mrt.effect_table(fits)
    header, opened, time = cells(table)
    assert header[2] == "Risk or mean, no A" and header[6] == "Adjusted difference (95% CI)"
    assert opened[6] == time[5] == "" and "%" in opened[2] and "%" not in time[2]
    assert float(time[6].split()[0]) == pytest.approx(fits["Time"].params.A, rel=0.2)
    assert "Outcome: Y (Opened); minutes (Time)." in words(table)
    with pytest.raises(mrt.DataError, match="One axis cannot show"):
        mrt.plots.forest(table)


def test_without_the_rows_levels_are_known_and_numbers_are_asked_for(data):
    by_place, by_day = (fit(data, moderator_formula=name) for name in ("place", "day"))
    before = mrt.effect_table({"": by_place}).to_frame()
    by_place.remove_data()
    by_day.remove_data()
    pd.testing.assert_frame_equal(
        mrt.effect_table({"": by_place}).to_frame()[EFFECT], before[EFFECT]
    )
    with pytest.raises(mrt.DataError, match=re.escape("at={'day': [...]}")):
        mrt.effect_table({"": by_day})
    assert len(mrt.effect_table({"": by_day}, at={"day": [1, 9]}).to_frame()) == 2


def test_a_saved_table_keeps_its_words_and_cautions(data):
    with pytest.warns(mrt.DesignWarning, match="extrapolated"):
        table = mrt.effect_table({"": fit(data, moderator_formula="day")}, at={"day": 365})
    table = table.rename({"day": "Day"})
    saved = pickle.dumps(table)
    assert str(pickle.loads(saved)) == str(table) and b"mrtbinary.results" not in saved
    assert "The effect at Day = 365 is extrapolated" in words(table)
    pd.testing.assert_frame_equal(pickle.loads(saved).to_frame(), table.to_frame())


@pytest.mark.parametrize(
    ("keywords", "says"),
    [
        ({"at": {"dya": 1}}, "no fit has the moderator 'dya'. Use one of 'day'"),
        ({"at": {"day": [1, None]}}, "missing values"),
        ({"at": {"day": []}}, "no rows"),
        ({"at": [1, 30]}, "at takes values by moderator"),
        ({"digits": -1}, "digits must be"),
        ({"alpha": 95}, "alpha must be"),
    ],
)
def test_bad_requests(data, keywords, says):
    result = fit(data, moderator_formula="day")
    with pytest.raises(mrt.DataError, match=says):
        mrt.effect_table({"": result}, **keywords)
    with pytest.raises(mrt.DataError, match="Pass a dict of named results"):
        mrt.effect_table(result)


@pytest.fixture
def table(data):
    fits = {"=Opened <b> & 50%": fit(data), "By place": fit(data, moderator_formula="place")}
    return mrt.effect_table(fits).rename(
        {"A": "reminder", "home": "$At home, or close to it, on a_day$"}
    )


def test_word_has_one_header_row_and_indents_the_levels(table):
    file = io.BytesIO()
    table.to_docx(file)
    header, first, heading, level, *_ = docx.Document(file).tables[0].rows
    assert header.cells[2].text == "Risk,\nno reminder"
    assert first.cells[0].text == "=Opened <b> & 50%" and cells(table)[1][0].startswith("'=")
    assert {cell.text for cell in heading.cells} == {cells(table)[2][0]}
    assert level.cells[0].paragraphs[0].paragraph_format.left_indent > 0
    assert "<b>" not in table.as_html()


@pytest.mark.parametrize(("arms", "adjust"), [({}, None), ({}, "holm"), (ARMS, None)])
def test_the_usual_table_fits_an_upright_page_of_word(data, arms, adjust):
    fits = {
        "Opened the app within an hour": fit(data, **arms),
        "By place": fit(data, moderator_formula="place", **arms),
    }
    file = io.BytesIO()
    names = {"A": "notification", "none": "no notification"}
    mrt.effect_table(fits, adjust=adjust).rename(names).to_docx(file)
    document = docx.Document(file)
    page, grid = document.sections[0], document.tables[0]
    points = grid.cell(0, 1).paragraphs[0].runs[0].font.size.pt
    assert (page.page_width < page.page_height or adjust) and points >= 8
    assert sum(column.width.inches for column in grid.columns) <= page.page_width.inches - 1.999
    assert document.styles["Normal"].font.name == "Times New Roman"
    font = f"{matplotlib.get_data_path()}/fonts/ttf/DejaVuSerif"  # which may stand in for Times
    plain, bold = (ImageFont.truetype(f"{font}{x}.ttf", 1000) for x in ("", "-Bold"))
    margins = sum(map(int, grid._tbl.xpath(".//w:tblCellMar/*/@w:w"))) / 20
    assert margins > 0
    for column in list(grid.columns)[1:]:  # no word of a heading breaks, and no number
        heading, *numbers = (cell.text for cell in column.cells if cell.grid_span == 1)
        widths = [*map(bold.getlength, heading.split()), *map(plain.getlength, numbers)]
        assert max(widths) / 1000 * points + margins < column.width.pt


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex and the booktabs package")
@pytest.mark.parametrize("page", [r"\textwidth=6.5in", r"\usepackage{graphicx}"])
def test_the_latex_fits_a_wide_page_and_shrinks_to_a_narrow_one(table, tmp_path, page):
    start = r"\documentclass{article}\usepackage{booktabs}" + page + r"\begin{document}"
    (tmp_path / "table.tex").write_text(start + table.as_latex() + r"\end{document}", "utf-8")
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "table.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True)
    assert done.returncode == 0 and b"Overfull" not in done.stdout, done.stdout[-2000:]


def test_the_differences_have_their_own_p_for_interaction(data):
    """By hand: each participant's share in each subgroup's difference, from its weighted means."""
    rows = data[data.avail == 1].copy()
    rows["w"] = 1 / np.where(rows.A, rows.prob, 1 - rows.prob)
    cell = [rows.place, rows.A]
    total = rows.w.groupby(cell).transform("sum")
    risk = (rows.w * rows.Y).groupby(cell).transform("sum") / total
    differences = np.diff([np.diff(weighted_risks(x))[0] for _, x in rows.groupby("place")])
    own = rows.w.groupby([*cell, rows.id]).transform("sum")
    for cov_type, divisor in ("robust", total), ("bias_reduced", total - own):
        shares = (2 * rows.A - 1) * rows.w * (rows.Y - risk) / divisor
        shares = np.diff(shares.groupby([rows.id, rows.place]).sum().unstack(fill_value=0))
        statistic = differences @ np.linalg.solve(shares.T @ shares, differences)
        result = build(data, moderator_formula="place").fit(cov_type=cov_type)
        p = stats.f.sf(statistic / 2, 2, 40 - 6) if result.use_t else stats.chi2.sf(statistic, 2)
        for at in None, {"place": "home"}:
            frame = mrt.effect_table({"": result}, at=at).to_frame()
            np.testing.assert_allclose(frame.p_moderation_difference, p, rtol=1e-6)


@pytest.mark.parametrize("cov_type", ["bias_reduced", "satterthwaite"])
@pytest.mark.parametrize("moderators", ["1", "Y_lag"])
def test_versus_is_a_fit_with_that_reference(data, cov_type, moderators):
    data["prob_none"] = 1 - data.prob_prompt - data.prob_tip
    other = {"treatment": "arm", "rand_prob": {"none": "prob_none", "prompt": "prob_prompt"}}
    one, two = (
        build(data, f"Y ~ {moderators}", mrt.WCLS, moderator_formula=moderators, **arms).fit(
            cov_type=cov_type
        )
        for arms in (ARMS, other)
    )
    table, expected = mrt.effect_table({"": one}, versus="tip"), mrt.effect_table({"": two})
    pd.testing.assert_frame_equal(table.to_frame(), expected.to_frame(), rtol=1e-5)
    assert cells(table)[0][2] == "Risk, tip" and cells(table)[2][0].startswith("  none vs tip")
    assert "vs tip" in mrt.plots.forest(pickle.loads(pickle.dumps(table))).axes[0].get_xlabel()


def test_versus_turns_a_binary_treatment_round_and_needs_an_arm(data):
    fits = {"": fit(data)}
    usual, turned = (mrt.effect_table(fits, versus=x) for x in (None, 1))
    assert cells(turned)[0][2:4] == ["Risk, A", "Risk, no A"]
    assert cells(turned)[1][2:4] == cells(usual)[1][3:1:-1]
    np.testing.assert_allclose(turned.to_frame().ci_lower, 1 / usual.to_frame().ci_upper)
    with pytest.raises(mrt.DataError, match="versus='tip' is not an option"):
        mrt.effect_table(fits, versus="tip")


def test_p_values_are_adjusted_over_all_the_rows(data):
    fits = {"All": fit(data), "Place": fit(data, moderator_formula="place")}
    table = pickle.loads(pickle.dumps(mrt.effect_table(fits, adjust="bonferroni")))
    frame = table.to_frame()
    np.testing.assert_allclose(frame.p_adjusted, np.minimum(4 * frame.p_value, 1))
    assert cells(table)[0][-1] == "Adjusted p" and "4 tests by Bonferroni's" in words(table)
    assert mrt.effect_table(fits).to_frame().p_adjusted.isna().all()
    with pytest.raises(mrt.DataError, match="adjust='best' is not an option"):
        mrt.effect_table(fits, adjust="best")


def test_the_notes_say_what_the_table_rests_on(data):
    available = data.avail == 1
    gaps = data.assign(Y=data.Y.mask(available & (data.day == 3)), w=np.where(data.day < 5, 30, 1))
    n_gaps, n = (available & (data.day == 3)).sum(), available.sum()
    said = words(mrt.effect_table({"": fit(gaps, "Y ~ day", missing="drop")}))
    assert f"left out: {(~available).sum()} unavailable, {n_gaps} with missing values." in said
    assert "Intervals: t, with Mancl-DeRouen" in said and "Effective" not in said
    modelled = fit(
        gaps.assign(Y=data.Y.mask(data.index % 5 == 0)), "Y ~ day", mrt.DREMEE, missing="model"
    )
    missing = (available & (data.index % 5 == 0)).sum()
    assert f"modelled: {missing} of {n:,}." in words(mrt.effect_table({"": modelled}))
    weighted, w = build(data.assign(w=gaps.w), "Y ~ day", weights="w"), gaps.w[available]
    for result in weighted.fit(cov_type="robust"), weighted.fit_gee(cov_type="robust"):
        said = words(mrt.effect_table({"": result}))
        assert f"after weighting: {w.sum() ** 2 / (w**2).sum():.0f} of {n:,}." in said
        assert "with sandwich standard errors" in said


@pytest.mark.parametrize("risk", [0.0008, 0.9992])
def test_rare_outcomes_do_not_round_to_nothing(risk):
    rng, n = np.random.default_rng(0), 100_000
    rare = pd.DataFrame({"id": np.arange(n) // 1000, "A": rng.integers(0, 2, n)})
    rare["Y"] = rng.random(n) < risk
    result = mrt.EMEE.from_formula("Y ~ 1", rare, treatment="A", groups="id", rand_prob=0.5).fit()
    row, means = cells(mrt.effect_table({"": result}))[1], rare.groupby("A").Y.mean()
    assert row[2:4] == [f"{mean:.3%}" for mean in means]
    for cell in row[4:6]:
        assert len(set(re.findall(r"-?[\d.]+", cell))) == 3
