import matplotlib
import matplotlib.pyplot as plt
import pandas as pd
import pytest

from tests.helpers import DATA

matplotlib.use("Agg")


@pytest.fixture
def data():
    """Simulated: 40 participants, unequal follow-up, availability and varying probabilities."""
    return pd.read_csv(DATA / "unbalanced.csv")


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")
