"""One simulated trial as two raw tables, the routes from them to an answer, and the true answers.

Sixteen participants have three decision points a day for two weeks. A prompt brings an event within
minutes. ``due`` is a decision point's schedule, and ``at`` when it came, to the second.
"""

import io
from dataclasses import dataclass

import numpy as np
import pandas as pd

import mrtbinary as mrt

PEOPLE, DAYS, HOURS = 16, 14, np.array([9, 15, 21])
START, HOUR = pd.Timestamp("2024-05-01"), pd.Timedelta("1h")
WHO = {"everyone": range(1, PEOPLE + 1), "half": range(1, PEOPLE + 1, 2), "one": [5]}


def seconds(values):
    return pd.to_timedelta(np.asarray(values), "s")


def _simulate():
    rng, n = np.random.default_rng(0), PEOPLE * DAYS * 3
    data = pd.DataFrame({"id": np.arange(n) // (DAYS * 3) + 1, "step": np.arange(n) % (DAYS * 3)})
    data["day"], hours = data.step // 3 + 1, HOURS[data.step % 3]
    data["slot"] = [f"{hour:02}:00" for hour in hours]
    data["due"] = START + seconds(86400 * (data.day - 1) + 3600 * hours)
    data["at"] = data.due + seconds(rng.integers(1, 600, n))
    data["free"] = (rng.random(n) < 0.85) * 1
    data["sent"] = data.free * rng.integers(2, size=n)
    data["walked"] = (rng.random(n) < 0.2 + 0.25 * data.sent) * 1
    data["walked_before"] = data.groupby("id").walked.shift(fill_value=0)
    data["paused"] = 1 - data.free
    prompted = data[(data.sent == 1) & (rng.random(n) < 0.4)]
    prompted = prompted.assign(at=prompted["at"] + seconds(rng.geometric(1 / 60, len(prompted))))
    usual = data.sample(n, replace=True, random_state=rng)
    usual = usual.assign(at=usual.due + seconds(rng.integers(-9000, 9000, n)))
    log = pd.concat([prompted, usual])[["id", "at"]].sort_values(["id", "at"], ignore_index=True)
    return {"data": data, "log": log.assign(row=log.index, steps=rng.integers(20, 900, len(log)))}


RAW = _simulate()


def as_csv(parts):
    """The parts one under another, each in its own notation, as when exports are joined."""
    columns = list(dict.fromkeys(name for part in parts for name in part))
    text = io.StringIO()
    for number, part in enumerate(parts):
        part.reindex(columns=columns).to_csv(text, index=False, header=not number)
    return text.getvalue()


@dataclass(frozen=True)
class Route:
    """The helper that makes the outcome, and the model's keywords."""

    helper: str
    keywords: dict
    model: dict


ROUTES = {
    "any": Route("from_log", {"time": "at", "window": "1h"}, {"time": "at"}),
    "count": Route("from_log", {"time": "at", "window": "1h", "how": "count"}, {"time": "at"}),
    "sum": Route(
        "from_log", {"time": "at", "window": "1h", "how": "sum", "value": "steps"}, {"time": "at"}
    ),
    "7 hours": Route("from_log", {"time": "at", "window": "7h"}, {"time": "at", "delta": "7h"}),
    "lag": Route("lag", {"time": ["day", "slot"], "periods": -1}, {"time": ["day", "slot"]}),
    "next row": Route(
        "lag",
        {"time": ["day", "slot"], "periods": -1, "across_gaps": True},
        {"time": ["day", "slot"]},
    ),
    "window": Route(
        "window_outcome",
        {"time": ["day", "slot"], "delta": 2, "partial": "blank"},
        {"time": ["day", "slot"], "delta": 2},
    ),
}


def answer(name, data, log, changes):
    """The effect, participants and rows that the library reports. ``changes`` are to keywords."""
    route = ROUTES[name]
    own = {k: v for k, v in changes.items() if k in route.keywords or k == "until"}
    keywords = {"groups": "id", **route.keywords, **own}
    source = {"from_log": log, "lag": "walked_before", "window_outcome": "walked"}[route.helper]
    data = data.assign(y=getattr(mrt, route.helper)(data, source, **keywords))
    options = {"treatment": "sent", "groups": "id", "rand_prob": 0.5, "availability": "free"}
    options |= route.model | {k: v for k, v in changes.items() if k not in own or k in route.model}
    model = mrt.WCLS if "how" in keywords else mrt.EMEE
    model = model.from_formula("y ~ 1", data, missing="drop", **options)
    people, rows = model.describe().flow.loc["Analysed"].iloc[:2]
    return model.fit().params.iloc[-1], people, rows


def _outcome_and_weight(name, row, later, events):
    """By the definitions, from one participant's later rows and their events."""
    following = later[0] if later else None
    skipped = following is not None and following.step > row.step + 1
    if name in ("lag", "next row"):
        lost = following is None or (skipped and name == "lag")
        return np.nan if lost else following.walked_before, 1
    if name == "window":
        inside = later[:1]
        outcome = np.nan if skipped else max(x.walked for x in [row, *inside])
    else:
        end = row.at + (7 if name == "7 hours" else 1) * HOUR
        inside = [x for x in later if x.at < end]
        steps = [x.steps for x in events if row.at <= x.at < end]
        outcome = {"sum": sum(steps), "count": len(steps)}.get(name, len(steps) > 0)
    return outcome, np.prod([2 * (1 - x.sent) for x in inside if x.free])


def truth(name, data, log):
    """With no covariates, the effect is the log ratio or the difference of two weighted means."""
    found = []
    for person, own in data.sort_values("step").groupby("id"):
        rows, events = list(own.itertuples()), list(log[log.id == person].itertuples())
        for place, row in enumerate(rows):
            if row.free and not getattr(row, "left_out", False):
                found += [
                    (person, row.sent, *_outcome_and_weight(name, row, rows[place + 1 :], events))
                ]
    found = pd.DataFrame(found, columns=["id", "sent", "y", "weight"], dtype=float).dropna()
    control, treated = (np.average(x.y, weights=x.weight) for _, x in found.groupby("sent"))
    effect = treated - control if name in ("sum", "count") else np.log(treated / control)
    return effect, found.id.nunique(), len(found)
