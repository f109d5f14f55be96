"""Sizing a trial for a change in the effect, and the calls that seem to change a design."""

import copy
import inspect
import pickle

import numpy as np
import pytest

import mrtbinary as mrt
from tests.literal import power as literal
from tests.studies import power as study

DAY = study.DAY
FADING = study.CHANGE_BINARY
CHANGES = {name: plan for name, plan in study.DESIGNS.items() if "test" in plan}
CHANGES["Quadratic"] = study.CHANGE | {
    "moderators": np.vander(DAY, 3, increasing=True),
    "effect_size": 0.4 - 0.03 * DAY + 0.0007 * DAY**2,
}


@pytest.mark.filterwarnings("ignore:The power formula takes")
@pytest.mark.parametrize("plan", CHANGES.values(), ids=CHANGES)
def test_the_power_is_that_of_the_coefficients_after_the_constant(plan):
    assert mrt.TrialDesign(**plan).power(70) == pytest.approx(literal.power(plan, 70, 0.05))


def test_a_change_needs_more_participants_than_any_effect():
    assert mrt.TrialDesign(**FADING).sample_size() == 83
    assert mrt.TrialDesign(**FADING | {"test": "effect"}).sample_size() == 26
    halved = FADING | {"relative_risk": np.exp(0.3 - 0.01 * DAY)}
    assert mrt.TrialDesign(**halved).sample_size() == 347


def test_neither_the_coding_nor_a_personal_shift_matters():
    expected = mrt.TrialDesign(**FADING).power(60)
    for change in {"moderators": np.column_stack([DAY, 29 - DAY])}, {"effect_sd": 0.15}:
        assert mrt.TrialDesign(**FADING | change).power(60) == pytest.approx(expected)


def test_the_detectable_curve_and_the_plot_are_for_the_change():
    design = mrt.TrialDesign(**FADING)
    found = mrt.TrialDesign(**FADING | {"relative_risk": design.detectable_effect(150)})
    assert found.power(150) == pytest.approx(0.8)
    assert "83 participants" in design.plot_power().axes[0].get_legend().texts[0].get_text()


def test_the_repr_names_the_test():
    assert repr(mrt.TrialDesign(**FADING)).endswith("moderation (a change in the effect)>")
    assert "test of any effect" in repr(mrt.TrialDesign(**FADING | {"test": "effect"}))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"test": "slope"}, "Use one of 'effect', 'moderation'"),
        ({"relative_risk": 1.2}, "no change to detect"),
        ({"relative_risk": 1.2, "moderators": None}, "no change to detect"),
        ({"availability": DAY == 3, "moderators": None}, "no change to detect"),
        ({"moderators": None}, "cannot express this effect curve"),
        ({"moderators": 30 - DAY}, "a constant effect is up to"),
        (
            {
                "rand_prob": study.ARMS,
                "relative_risk": {"tip": np.exp(0.5 - DAY / 70), "prompt": np.exp(-DAY / 70)},
                "contrast": ("tip", "prompt"),
            },
            "no change to detect",
        ),
    ],
)
def test_impossible_designs(change, message):
    with pytest.raises(mrt.DataError, match=message):
        mrt.TrialDesign(**FADING | change)


def test_an_intercept_alone_is_warned_of_when_the_risk_changes():
    plan = FADING | {"baseline_risk": np.linspace(0.05, 0.8, 30)}
    with pytest.warns(mrt.DesignWarning, match="counts on controls that follow it"):
        mrt.TrialDesign(**plan | {"n_controls": 1}).sample_size()
    mrt.TrialDesign(**plan).sample_size()


@pytest.mark.parametrize("contrast", [[0, 1], (1, 0)])
def test_a_contrast_that_looks_like_coefficients_points_to_the_test_of_moderation(contrast):
    with pytest.warns(mrt.DesignWarning, match='names two arms.*test="moderation"'):
        design = mrt.TrialDesign(**FADING | {"test": "effect"}, contrast=contrast)
    assert design.sample_size() == 26


def test_a_contrast_of_real_arms_is_quiet():
    for arms, contrast in ({"tip": 0.5}, ("tip", "none")), ({1: 0.3, 2: 0.3}, (0, 1)):
        assert mrt.TrialDesign(30, rand_prob=arms, effect_size=0.2, contrast=contrast).power(50)


@pytest.mark.parametrize("name", [*inspect.signature(mrt.TrialDesign).parameters, "alpha"])
def test_assigning_warns_and_changes_no_answer(name):
    design = mrt.TrialDesign(**FADING)
    with pytest.warns(mrt.DesignWarning, match=f"Assigning to {name} does not.*{name}=") as caught:
        setattr(design, name, 1.1)
    assert caught[0].filename == __file__ and getattr(design, name) == 1.1
    assert pickle.loads(pickle.dumps(design)).sample_size() == 83


def test_a_note_of_ones_own_and_a_copy_are_quiet():
    design = mrt.TrialDesign(**FADING)
    design.label = "Plan B"
    assert copy.deepcopy(design).label == "Plan B"


def test_a_design_pickled_before_there_was_a_choice_tests_any_effect():
    old = mrt.TrialDesign(**FADING | {"test": "effect"})
    kept = ["_arms", "_outcome", "_comparisons", "_availability", "_moderators", "_n_params"]
    old.__dict__ = {name: vars(old)[name] for name in kept}
    loaded = pickle.loads(pickle.dumps(old))
    assert loaded.sample_size() == 26 and "test of any effect" in repr(loaded)


@pytest.mark.slow
def test_simulated_power_is_near_the_target():
    table = study.power(reps=150, names=["Change, continuous", "Change, three arms"])
    assert ((table.power - study.TARGET).abs() < 3 * table.mcse).all()
