import pytest

import mrtbinary as mrt
from tests.helpers import ARMS, build, fit


def test_the_summary_states_the_estimand_and_its_condition(data):
    text = " ".join(str(fit(data, model=mrt.ECE).summary()).split())
    assert "conditional on the full history" in text and "moderator model is complete" in text
    assert "risks truncated at 0.95" in text


@pytest.mark.parametrize("options", [{"truncation": None}, {"two_step": True}])
def test_no_valid_solution_points_to_the_truncated_form(steep, options):
    with pytest.raises(mrt.ConvergenceError, match="risk.*Use the truncated ECE"):
        fit(steep, "Y ~ x", mrt.ECE, **options)
    assert fit(steep, "Y ~ x", mrt.ECE).fittedvalues.max() > 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"truncation": 1.5}, "between 0 and 1"),
        ({"truncation": 0.8, "two_step": True}, "never truncates"),
        (ARMS, "use EMEE"),
    ],
)
def test_bad_options(data, options, message):
    with pytest.raises(mrt.DataError, match=message):
        build(data, model=mrt.ECE, **options)
