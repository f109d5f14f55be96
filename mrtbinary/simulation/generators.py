"""The generative models of Qian et al. (2021)."""

from __future__ import annotations

import math
import numbers
from typing import Literal

import numpy as np
import pandas as pd
from scipy import special

from mrtbinary.arrays import Array
from mrtbinary.errors import DataError, check_choice, check_count, check_rng
from mrtbinary.type_hints import Seed


def long_format(**columns: Array) -> pd.DataFrame:
    """A long table from (participants, decision points) arrays; id and time count from 1."""
    shape = np.broadcast_shapes(*(np.shape(values) for values in columns.values()))
    ids, times = np.arange(1, shape[0] + 1)[:, None], np.arange(1, shape[1] + 1)
    columns = {"id": ids, "time": times, **columns}
    return pd.DataFrame({k: np.broadcast_to(v, shape).ravel() * 1 for k, v in columns.items()})


def moderated_trial(n_groups: int, n_times: int = 30, *, rng: Seed) -> pd.DataFrame:
    """The paper's main simulation, in which the column ``Z`` moderates the effect.

    Z is 0, 1 or 2 with equal chances, the probability of treatment is 0.2, and the risk is
    0.2, 0.5 or 0.4 by Z, times exp(0.1 + 0.3 Z) under treatment. So the true log relative risk
    is 0.1 + 0.3 Z given Z, and 0.477 marginally.

    Parameters
    ----------
    n_groups, n_times : int
        The participants, and the decision points of each.
    rng : int or numpy.random.Generator
        The seed, or the source of random numbers.

    Returns
    -------
    DataFrame
        ``id, time, Z, rand_prob, treatment, outcome``. ``attrs["marginal_effect"]`` and
        ``attrs["conditional_effect"]`` hold the true effects by coefficient name.

    Examples
    --------
    >>> import mrtbinary as mrt
    >>> trial = mrt.simulation.moderated_trial(50, rng=0)
    >>> len(trial), round(trial.attrs["marginal_effect"]["treatment"], 3)
    (1500, 0.477)
    """
    shape = check_count("n_groups", n_groups), check_count("n_times", n_times)
    generator = check_rng(rng)
    baseline, effect = np.array([0.2, 0.5, 0.4]), 0.1 + 0.3 * np.arange(3)
    z = generator.integers(3, size=shape)
    a = generator.random(shape) < 0.2
    y = generator.random(shape) < baseline[z] * np.exp(a * effect[z])
    data = long_format(Z=z, rand_prob=np.array(0.2), treatment=a, outcome=y)
    data.attrs = {
        "marginal_effect": {"treatment": math.log(baseline @ np.exp(effect) / baseline.sum())},
        "conditional_effect": {"treatment": 0.1, "treatment:Z": 0.3},
    }
    return data


def autoregressive_trial(
    n_groups: int,
    n_times: int = 20,
    *,
    eta: float = 0.0,
    gamma: float = 0.3,
    baseline: Literal["exp", "expit"] = "exp",
    rng: Seed,
) -> pd.DataFrame:
    """The paper's additional simulation, whose true log relative risk is 0.1 in every history.

    The column ``Z`` is 0.5 times its last value plus standard normal noise, and the probability of
    treatment is ``expit(eta * Z)``, held within 0.2 to 0.8. The risk without treatment is
    ``exp(-0.4 + gamma * (Z - 3) + past)`` or ``expit(-0.5 + gamma * Z + past)``, held within 0.1 to
    0.8, where ``past`` is 0.2 times the sum of the last outcome and the last treatment. Everything
    is 0 before the first decision point.

    Parameters
    ----------
    n_groups, n_times : int
        The participants, and the decision points of each.
    eta, gamma : float
        The influence of Z on the randomization, and on the outcome.
    baseline : {"exp", "expit"}
        Which of the two risks without treatment to use.
    rng : int or numpy.random.Generator
        The seed, or the source of random numbers.

    Returns
    -------
    DataFrame
        As for :func:`moderated_trial`.

    Examples
    --------
    >>> import mrtbinary as mrt
    >>> list(mrt.simulation.autoregressive_trial(50, eta=0.5, rng=0))
    ['id', 'time', 'Z', 'rand_prob', 'treatment', 'outcome']
    """
    shape = check_count("n_groups", n_groups), check_count("n_times", n_times) + 1
    check_choice("baseline", baseline, ["exp", "expit"])
    if not all(isinstance(x, numbers.Real) and math.isfinite(x) for x in (eta, gamma)):
        raise DataError(f"eta and gamma must be finite numbers, not {eta!r} and {gamma!r}.")
    generator = check_rng(rng)
    z, p, a, y = np.zeros((4, *shape))
    for t in range(1, shape[1]):
        z[:, t] = 0.5 * z[:, t - 1] + generator.normal(size=shape[0])
        p[:, t] = np.clip(special.expit(eta * z[:, t]), 0.2, 0.8)
        a[:, t] = generator.random(shape[0]) < p[:, t]
        linear = gamma * z[:, t] + 0.2 * (y[:, t - 1] + a[:, t - 1])
        if baseline == "exp":
            risk = np.exp(np.minimum(linear - 0.4 - 3 * gamma, 0))
        else:
            risk = special.expit(linear - 0.5)
        y[:, t] = generator.random(shape[0]) < np.clip(risk, 0.1, 0.8) * np.exp(0.1 * a[:, t])
    data = long_format(
        Z=z[:, 1:], rand_prob=p[:, 1:], treatment=a[:, 1:] == 1, outcome=y[:, 1:] == 1
    )
    data.attrs = {"marginal_effect": {"treatment": 0.1}, "conditional_effect": {"treatment": 0.1}}
    return data
