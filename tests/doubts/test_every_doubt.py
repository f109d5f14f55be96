"""Raise every code, and look for it in every output. One that is absent from here fails."""

import ast
import re

import matplotlib.pyplot as plt
import pytest

import mrtbinary as mrt
from mrtbinary.doubts import CODES
from mrtbinary.errors import collected_warnings
from mrtbinary.reporting.tables import Report
from tests.doubts.cases import CASES, OF_NO_MODEL, SOUND, Case
from tests.doubts.outputs import (
    FIGURES,
    FORMATS,
    LABEL,
    NOTEBOOK_VIEWS,
    OF_NAMED_FITS,
    REPORTS,
    SUMMARIES,
    Fitted,
    cautions_in,
    in_every_format,
    letters,
)
from tests.helpers import ROOT

# An output may refuse a model by name. No other error lets it off.
REFUSALS = (
    "has no GEE|GEE cannot|heterogeneity is for|no covariate to draw|too few clusters"
    "|is not for a distal outcome|needs each decision point's timestamp"
)
# It is worked out from a fit's own residuals, so a model and its GEE do not have it.
ONLY_OF_A_FIT = {"few-participants"}
OF_THE_MODEL = re.compile("describe|gee", re.IGNORECASE)
# What warns outside the building and fitting of a model, and so has no fit to stay with.
ONLY_WARNS = re.compile(
    r"io/|power|lags|logs|log_|results/sample_size|hypotheses|column_types|screening|extrapolation"
    r"|effect_table|results/risks|record/analysis|from_formula|doubts\.py"
)


def made(outputs, fitted):
    for name, make in outputs.items():
        try:
            yield name, make(fitted)
        except mrt.DataError as error:
            assert re.search(REFUSALS, str(error)), name
        plt.close("all")


def expected(fitted, name, code):
    if code in ONLY_OF_A_FIT and OF_THE_MODEL.search(name):
        return []
    fits = fitted.screening.results.values() if "screening" in name else [fitted.result]
    found = [doubt for fit in fits for doubt in fit.doubts if doubt.code == code]
    assert found, name
    return found


@pytest.mark.parametrize("code", CASES)
def test_a_doubt_is_warned_of_once_and_kept(code):
    fitted = Fitted(CASES[code])
    assert {doubt.code for doubt in fitted.result.doubts} == {code}
    assert fitted.warnings == list(map(str, fitted.model.doubts))
    assert bool(fitted.warnings) != (code in ONLY_OF_A_FIT)
    assert fitted.shared.doubts == fitted.result.doubts
    assert [x.finding for x in fitted.pooled.doubts] == [x.finding for x in fitted.result.doubts]


def slow_but(*quick):
    return [x if x in quick else pytest.param(x, marks=pytest.mark.slow) for x in CASES]


@pytest.mark.parametrize("code", slow_but("rand-prob", "few-participants", "thin-cell"))
def test_a_doubt_reaches_every_report(code):
    fitted = Fitted(CASES[code])
    for name, report in made(SUMMARIES | REPORTS, fitted):
        shown = {form: letters(text) for form, text in in_every_format(report).items()}
        for doubt in expected(fitted, name, code):
            for form, text in shown.items():
                wanted = name in SUMMARIES or doubt.threat != "none"
                assert (letters(doubt.finding) in text) == wanted, (name, form)
                if "pooled" not in name or code not in ONLY_OF_A_FIT:  # which words its own
                    assert (letters(doubt.remedy) in text) == (name in SUMMARIES), (name, form)
                if wanted and name in OF_NAMED_FITS:
                    assert letters(f"Caution for {LABEL}") in text
    for name, view in made(NOTEBOOK_VIEWS, fitted):
        for doubt in expected(fitted, name, code):
            assert (letters(doubt.finding) in letters(view)) == (doubt.threat != "none"), name


@pytest.mark.parametrize("code", slow_but("rand-prob"))
def test_a_doubt_of_bias_reaches_every_figure(code):
    fitted = Fitted(CASES[code])
    biased = any(doubt.threat == "bias" for doubt in fitted.result.doubts)
    for name, figure in made(FIGURES, fitted):
        lines = [letters(line) for line in cautions_in(figure)]
        assert [letters(CODES[code]) in line for line in lines] == [True] * biased, name


@pytest.mark.parametrize("accepted", [(), ("rand-prob",)])
def test_no_output_doubts_a_sound_fit_or_an_accepted_one(accepted):
    fitted = Fitted(CASES["rand-prob"] if accepted else SOUND, accepted)
    assert fitted.model.doubts == fitted.result.doubts == fitted.gee.doubts == ()
    for name, make in (SUMMARIES | REPORTS | NOTEBOOK_VIEWS | FIGURES).items():
        if accepted and name.endswith(("screening", "plot_effect")):
            continue  # a screening builds models of its own
        output = make(fitted)
        text = " ".join(cautions_in(output)) if name in FIGURES else str(output)
        assert "Caution" not in text and "contradicts" not in text, name
        assert ("rand-prob" in text) == (bool(accepted) and name in SUMMARIES), name
        plt.close("all")


def sensitivity(case):
    """It builds its own models, of data with gaps, and so is not among the outputs of a fit."""
    data = case.data().assign(Y=lambda d: d.Y.mask(d.day % 7 == 0))
    return mrt.missing_sensitivity(case.formula, data, **case.keywords())


@pytest.mark.parametrize("code", ["rand-prob", "unequal-loss"])
def test_a_doubt_reaches_the_sensitivity_analysis(code):
    """Unequal losses of outcomes are held against its complete cases alone, and not warned of."""
    uneven = Case(columns={"Y": lambda d: d.Y.mask(d.noise < 0.3 * d.A)})
    with collected_warnings() as warned:
        report = sensitivity(CASES[code] if code == "rand-prob" else uneven)
    caution = "Caution" if code == "rand-prob" else "Caution for Complete cases"
    for text in in_every_format(report).values():
        assert letters(text).count(letters(f"{caution}: the effect may be biased")) == 1
    assert len(warned) == len(cautions_in(mrt.plots.tipping_point(report))) == (code == "rand-prob")


def calls(*names):
    for path in (ROOT / "mrtbinary").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Call) and ast.unparse(node.func) in names:
                yield path.relative_to(ROOT).as_posix(), node


def test_every_code_is_listed_and_raised_here():
    first = (call.args[0] for _, call in calls("doubt", "Doubt") if call.args)
    raised = {code.value for code in first if isinstance(code, ast.Constant)}
    page = (ROOT / "docs" / "messages.md").read_text(encoding="utf-8")
    listed = set(re.findall(r"^\| \*\*([a-z-]+)\*\*", page, re.MULTILINE))
    assert raised == set(CODES) == listed == set(CASES) | OF_NO_MODEL


def test_nothing_that_builds_a_model_only_warns():
    assert [path for path, _ in calls("warn") if not ONLY_WARNS.search(path)] == []


def test_every_output_is_looked_at_here():
    fitted = Fitted(SOUND)
    reports = [sensitivity(SOUND), *(make(fitted) for make in REPORTS.values())]
    assert set(Report.__subclasses__()) <= set(map(type, reports))
    drawn = {name for name in dir(fitted.result) if name.startswith("plot")}
    shown = {*FIGURES, "tipping_point"}
    assert {*mrt.plots.__all__, *drawn} - {"log_coverage"} <= shown  # it shows no fit
    assert {name for name in dir(Report) if name.startswith(("as_", "to_"))} == FORMATS
