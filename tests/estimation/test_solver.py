import numpy as np
import pytest

import mrtbinary as mrt
from mrtbinary.estimation.solver import NoRoot, newton
from tests.helpers import assert_same, build


def test_damping_solves_what_plain_newton_overshoots():
    def steep(x):  # plain Newton diverges from beyond 0.14
        return np.arctan(10 * x), np.diag(10 / (1 + 100 * x**2))

    assert abs(newton(steep, np.array([0.7]), 50, 1e-10).theta[0]) < 1e-12


@pytest.mark.parametrize(
    "evaluate",
    [
        lambda x: (np.exp(x), np.diag(np.exp(x))),
        lambda x: (x**2 + 1, np.diag(2 * x)),
        lambda x: (x * np.nan, np.eye(1)),
    ],
)
def test_equations_without_a_root_fail(evaluate):
    with pytest.raises(NoRoot):
        newton(evaluate, np.array([0.3]), 50, 1e-8)


def test_a_failed_solve_raises_and_names_a_coefficient(data):
    with pytest.raises(
        mrt.ConvergenceError, match="still moving after 1 iterations. Least settled"
    ):
        build(data).fit(maxiter=1)


@pytest.mark.parametrize("value", [-30, 0, 3, 800])
def test_any_start_ends_at_the_same_root(data, value):
    model = build(data)
    assert_same(model.fit(start_params=np.full(model.nparams, value)), model.fit())


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_the_stopping_rule_ignores_units(data, unit):
    plain, scaled = (
        build(d, moderator_formula="mood").fit().mle_retvals
        for d in (data, data.assign(mood=data.mood * unit))
    )
    assert scaled["iterations"] == plain["iterations"]
    assert scaled["converged"] and scaled["step"] < 1e-8


def test_a_covariate_that_separates_the_events_never_gives_numbers(data):
    data["x"] = np.where(data.Y == 1, 0, -np.abs(data.mood) - 0.1)
    with pytest.raises((mrt.ConvergenceError, mrt.DataError), match="'x'"):
        build(data, "Y ~ x").fit()


@pytest.mark.parametrize(
    "options",
    [{"cov_type": "HC0"}, {"maxiter": 0}, {"tol": 0}, {"start_params": [0, 0]}, {"use_t": "yes"}],
)
def test_bad_fit_options_are_named(data, options):
    with pytest.raises(mrt.DataError, match=next(iter(options))):
        build(data).fit(**options)
