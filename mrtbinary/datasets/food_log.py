"""A simulated trial of food-logging reminders, and the code that made it."""

from __future__ import annotations

from importlib import resources

import numpy as np
import pandas as pd
from scipy import special

TRUE_RELATIVE_RISK = 1.15


def simulate_food_log(rng: int = 2021) -> pd.DataFrame:
    """The generator of food_log.csv, which is shipped because NumPy's streams may change."""
    generator = np.random.default_rng(rng)
    n, days = 45, 112
    gender = (generator.random(n) < 0.5) * 1
    habit = generator.normal(size=n)
    logged, rows = np.zeros(n, dtype=int), []
    for day in range(days):
        reminder = (generator.random(n) < 0.5) * 1
        # At most 0.85 without a reminder, so that the risk stays below 1 with one.
        risk = 0.85 * special.expit(0.3 + 0.8 * habit + 0.3 * gender - 0.012 * day + 1.2 * logged)
        today = {"id": np.arange(1, n + 1), "day": day, "gender": gender, "logged_lag": logged}
        logged = (generator.random(n) < risk * TRUE_RELATIVE_RISK**reminder) * 1
        rows.append(pd.DataFrame({**today, "reminder": reminder, "logged": logged}))
    return pd.concat(rows).sort_values(["id", "day"], ignore_index=True)


def load_food_log() -> pd.DataFrame:
    """A simulated trial shaped like BariFit: 45 participants by 112 days, no real person's data.

    Each day a reminder is sent with probability 0.5. It multiplies the chance of logging food
    that day by 1.15 (a log relative risk of 0.140), whatever the history.

    Returns
    -------
    DataFrame
        ``id``; ``day`` from 0; ``gender`` as 0/1; ``logged_lag``, the day before's outcome (0 on
        day 0); the treatment ``reminder``; and the outcome ``logged``.

    Examples
    --------
    >>> import mrtbinary as mrt
    >>> mrt.datasets.load_food_log().shape
    (5040, 6)
    """
    with resources.files("mrtbinary.datasets").joinpath("food_log.csv").open("rb") as file:
        return pd.read_csv(file)
