import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

from tests.helpers import DATA

matplotlib.use("Agg")


@pytest.fixture
def data():
    """Simulated: 40 participants, unequal follow-up, availability and varying probabilities."""
    return pd.read_csv(DATA / "unbalanced.csv")


@pytest.fixture
def steep():
    """Risks that level off at 1, which a log-linear model carries beyond it."""
    rng = np.random.default_rng(0)
    x, a = rng.uniform(0, 3, 3000), rng.integers(2, size=3000)
    y = rng.random(3000) < np.exp(-2 + x + 0.2 * a)
    return pd.DataFrame(
        {"id": np.arange(3000) // 50, "x": x, "A": a, "Y": y, "prob": 0.5, "avail": 1}
    )


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.fixture
def outcomes():
    """Simulated: the same design, with minutes, taps, sites, a small subgroup and weights."""
    return pd.read_csv(DATA / "outcomes.csv")
