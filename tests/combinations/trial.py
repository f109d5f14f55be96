"""A small simulated trial, and the call that a model and some options make of it."""

from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd

from tests.combinations.table import DISTAL, MODELS, OPTIONS, WINDOWS

PARTICIPANTS, SITES = 28, 14
WINDOW_ROWS, WINDOW_HOURS = 3, 50


@cache
def simulate(with_availability):
    """Unequal follow-up, probabilities that follow mood, shuffled rows and an index of labels."""
    rng = np.random.default_rng(0)
    days = rng.integers(12, 36, PARTICIPANTS)
    person, rows = np.repeat(np.arange(PARTICIPANTS), days), days.sum()
    day = np.concatenate([np.arange(1, last + 1) for last in days])
    mood, avail = rng.uniform(-1, 1, rows), rng.random(rows) < 0.85
    prob = 0.3 + 0.1 * mood
    A = (rng.random(rows) < prob) & (avail | (not with_availability))
    is_tip, craving = rng.random(rows) < 0.45, rng.normal(0.5 * A + 0.3 * mood)
    personal = rng.uniform(-1.2, 1, PARTICIPANTS)[person]
    mean = np.exp(-1.6 + 0.2 * mood + A * (0.2 + personal))
    sent = pd.Timestamp("2024-03-01", tz="UTC") + hours(24 * day + rng.integers(12, size=rows))
    data = pd.DataFrame(
        {
            "id": [f"P{number:02}" for number in person],
            "site": [f"S{number % SITES:02}" for number in person],
            "day": day,
            "phase": np.where(day > 12, "late", "early"),
            "sent": sent,
            "ends": sent + hours(rng.integers(20, 70, rows)),
            "avail": avail.astype(int),
            "A": A.astype(int),
            "arm": np.where(A, np.where(is_tip, "tip", "prompt"), "none"),
            "prob": prob,
            "prob_tip": 0.45 * prob,
            "prob_prompt": 0.55 * prob,
            "numerator": 0.25 + day / 200,
            "mood": mood,
            "place": rng.choice(["home", "work"], rows),
            "craving": craving,
            "opened": (rng.random(rows) < mean).astype(int),
            "taps": rng.poisson(6 * mean),
            "minutes": rng.normal(10 + 2 * mood + A, 2),
            "w": rng.uniform(0.5, 2, PARTICIPANTS)[person] * rng.uniform(0.8, 1.2, rows),
            "own_weights": rng.uniform(0.3, 1.7, rows),
            "chosen": (rng.random(rows) < 0.85) & (person != 3),
            "withdrew": (person == 5) | ((person == 6) & (day > 8)),
            "faulty": rng.random(rows) < 0.05,
            "unreported": rng.random(rows) < 0.2 + 0.05 * mood + 0.05 * A,
            "lost": person % 13 == 7,
            "no_mood": rng.random(rows) < 0.03,
        }
    )
    data["opened_at"] = (data.sent + hours(rng.integers(12, size=rows))).where(data.opened == 1)
    total = data.groupby("id").craving.transform("sum")
    data["score"] = 10 + total / 2 + rng.normal(size=PARTICIPANTS)[person]
    data["quit"] = data.score > data.score.quantile(0.35)
    if with_availability:
        data.loc[~avail, ["mood", "prob", "prob_tip", "prob_prompt", "craving"]] = np.nan
    add_window_outcomes(data)
    return data.set_axis([f"row {i}" for i in range(rows)]).iloc[rng.permutation(rows)]


def hours(numbers):
    return pd.to_timedelta(numbers, unit="h")


def add_window_outcomes(data):
    later = [data.groupby("id").opened.shift(-step) for step in range(WINDOW_ROWS)]
    data["any_in_window"] = pd.concat(later, axis=1).max(axis=1)
    next_opened = data.groupby("id").opened_at.bfill()
    for name, end in ("clock", data.sent + hours(WINDOW_HOURS)), ("ends", data.ends):
        data[f"first_in_{name}"] = next_opened.where(next_opened < end)
        data[f"any_in_{name}"] = (next_opened < end).astype(int)


@dataclass
class Call:
    formula: str
    data: pd.DataFrame
    keywords: dict  # of from_formula
    fit_keywords: dict


def outcome_column(model, options):
    if model in DISTAL:
        return "score" if "continuous" in options else "quit"
    for option, column in {"count": "taps", "continuous": "minutes"}.items():
        if option in options:
            return column
    windows = [name for name in WINDOWS if name in options]
    return f"any_in_{windows[0]}" if windows else "opened"


def classifies(model, options):
    """Whether the outcome's learner is a classifier."""
    return model == "DREMEE" or (model != "MCEE" and "continuous" not in options)


def call_for(model, options):
    data = simulate("availability" in options).copy()
    keywords = {"treatment": "A", "groups": "id", "rand_prob": "prob", "time": "day"}
    keywords |= {"moderator_formula": "day", **MODELS[model].needs}
    for name in OPTIONS:
        keywords |= OPTIONS[name] if name in options else {}

    # The options whose value depends on the other one.
    if {"arms", "numerator"} <= options:
        keywords["numerator_prob"] = {"prompt": "numerator", "tip": 0.2}
    if {"arms", "shift"} <= options:
        keywords["missing_shift"] = {"none": -0.08, "tip": 0.3}
    if "event" in options and keywords["time"] == "sent":
        keywords["event"] = "first_in_clock" if "clock" in options else "first_in_ends"
    if {"robust", "other_quantiles"} <= options:
        keywords["use_t"] = True
    for name in {"learner", "response_learner"} & options:
        keywords[name] = keywords[name](name == "response_learner" or classifies(model, options))

    data["Y"] = data[outcome_column(model, options)].astype(float)
    if "missing" in keywords:
        data["Y"] = data.Y.mask(data.lost if model in DISTAL else data.unreported)
    if "drop" in options:
        data["mood"] = data.mood.mask(data.no_mood)
    fit_keywords = {name: keywords.pop(name) for name in ("cov_type", "use_t") if name in keywords}
    return Call("Y ~ mood + place", data, keywords, fit_keywords)
