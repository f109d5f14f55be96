"""A nonlinear fit keeps its model's doubts, finds its own, and shows them in every output."""

import io
import pickle

import pytest

import mrtbinary as mrt
from mrtbinary.errors import collected_warnings
from tests.doubts.cases import CASES, SOUND
from tests.doubts.outputs import cautions_in, letters


def curve_of(case):
    keywords = case.keywords() | {"moderator_formula": "day"}
    with collected_warnings():
        model = case.model.from_formula(case.formula, case.data(), **keywords)
    return model.fit_nonlinear("a + b * day ** 3", {"a": 0, "b": 0})


def outputs(fit):
    return [fit.summary().as_text(), fit._repr_html_(), mrt.effect_table({"x": fit}).as_text()]


@pytest.mark.parametrize("code", ["rand-prob", "few-participants"])
def test_a_doubt_reaches_every_output_until_it_is_accepted(code):
    fit = curve_of(CASES[code])
    (doubt,) = fit.doubts
    assert doubt.code == code
    assert all(letters(doubt.finding) in letters(text) for text in outputs(fit))
    assert len(cautions_in(fit.plot_effect("day"))) == (doubt.threat == "bias")
    fit.save(file := io.BytesIO(), remove_data=True)
    assert pickle.loads(file.getvalue()).doubts == fit.doubts

    accepted = fit.accept(code)
    assert accepted.doubts == () and accepted.params.equals(fit.params)
    assert code in accepted.summary().as_text()
    assert not any("Caution" in text for text in outputs(accepted))


def test_sound_data_stays_quiet():
    fit = curve_of(SOUND)
    assert fit.doubts == () and not cautions_in(fit.plot_effect("day"))
    assert not any("Caution" in text for text in outputs(fit))
