"""One simulated trial that is sound, and for each code a mistake that raises it."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

import mrtbinary as mrt

PEOPLE, DAYS = 40, 40


def trial():
    rng, n = np.random.default_rng(0), PEOPLE * DAYS
    who, day = np.divmod(np.arange(n), DAYS)
    data = pd.DataFrame({"id": who, "day": day, "site": who % 8, "mood": rng.normal(size=n)})
    data["sent"] = pd.Timestamp("2024-05-01 09:00") + pd.to_timedelta(day, "D")
    data["free"] = rng.random(n) < 0.8
    data["A"] = (data.free & (rng.random(n) < 0.5)) * 1
    data["Y"] = (rng.random(n) < 0.25 + 0.1 * data.A) * 1
    data["use"] = 0.5 * data.A + rng.normal(size=n)
    data["noise"] = rng.random(n)
    data["score"] = data.groupby("id").use.transform("sum") + rng.normal(size=PEOPLE)[who]
    return data


@dataclass
class Case:
    """The columns and the keywords that differ from the sound analysis."""

    formula: str = "Y ~ mood"
    model: type = mrt.EMEE
    columns: dict = field(default_factory=dict)
    options: dict = field(default_factory=dict)

    def data(self):
        return trial().assign(**self.columns)

    def keywords(self):
        sound = {"treatment": "A", "groups": "id", "rand_prob": 0.5, "availability": "free"}
        return {**sound, "time": "sent", **self.options}

    def build(self):
        return self.model.from_formula(self.formula, self.data(), **self.keywords())


def distal(formula="score ~ mood", columns=None, **options):
    model = mrt.MCEE if "mediator_formula" in options else mrt.DCEE
    return Case(formula, model, columns or {}, options)


def in_slots(*slots):
    columns = {"date": lambda d: d.day // 4, "slot": lambda d: np.array(slots)[d.day % 4]}
    return Case(columns=columns, options={"time": ["date", "slot"]})


def through_a_curve(data):
    return np.log1p(data.use).groupby(data.id).transform("sum")


SOUND = Case()
CASES = {
    "after-treatment": Case("Y ~ use"),
    "always-yes": Case(model=mrt.WCLS, columns={"Y": lambda d: d.Y | d.A}),
    "available-share": distal(
        columns={"mood": lambda d: d.mood.mask(d.free & (d.noise < 0.4))}, missing="drop"
    ),
    "bare-dates": Case(columns={"sent": lambda d: d.sent.dt.normalize()}, options={"delta": "2h"}),
    "cluster-key": Case(options={"clusters": ["site", "id"]}),
    "controls-identify": distal("score ~ C(site)", clusters="site"),
    "few-participants": Case(
        model=mrt.WCLS, columns={"Y": lambda d: d.noise * np.where(d.id < 2, 100, 1)}
    ),
    "formula-power": Case("Y ~ mood + day", options={"moderator_formula": "day**2"}),
    "ids-as-rows": Case(options={"exclude": {"Staff": [3, 7]}}),
    "impossible-shift": Case(
        model=mrt.DRWCLS,
        columns={"Y": lambda d: d.Y.mask(d.noise < 0.2)},
        options={"missing": "model", "missing_shift": {1: -0.5}},
    ),
    "incomplete-days": Case(
        columns={"date": lambda d: d.day // 4, "Y": lambda d: d.Y.mask(d.day % 4 == 3)},
        options={"time": ["date", "day"], "delta": 2, "missing": "drop"},
    ),
    "low-response": Case(
        model=mrt.DREMEE,
        columns={"Y": lambda d: d.Y.mask(d.mood + 2 * d.noise > 2)},
        options={"missing": "model"},
    ),
    "mediator-overlap": distal(
        columns={"use": lambda d: d.use + 2.5 * d.A}, mediator_formula="use"
    ),
    "mediator-shape": distal(
        columns={
            "id": lambda d: d.index // 4,
            "use": lambda d: (d.noise < 0.2 + 0.4 * d.A) * np.exp(1.5 + d.use - 0.5 * d.A),
            "score": through_a_curve,
        },
        mediator_formula="use",
    ),
    "night-slots": in_slots("18:00", "20:00", "22:00", "00:30"),
    "numerator-prob": Case(
        columns={"q": lambda d: 0.3 + 0.4 * d.noise}, options={"numerator_prob": "q"}
    ),
    "per-participant": Case(options={"exclude": {"Staff": pd.Series(np.arange(PEOPLE) > 35)}}),
    "rand-prob": Case(options={"rand_prob": 0.3}),
    "response-moderator": Case(
        model=mrt.DREMEE,
        columns={"Y": lambda d: d.Y.mask(d.noise < 0.1 + 0.4 * (d.day >= 20))},
        options={"missing": "model", "moderator_formula": "day"},
    ),
    "response-rand-prob": Case(
        model=mrt.DREMEE,
        columns={
            "p": lambda d: 0.49 + 0.02 * (d.day % 2),
            "Y": lambda d: d.Y.mask(d.noise < 0.1 + 0.4 * (d.day % 2)),
        },
        options={"missing": "model", "rand_prob": "p"},
    ),
    "spelling": Case("Y ~ place", columns={"place": lambda d: np.where(d.noise < 0.5, "x", "X")}),
    "thin-cell": Case("Y ~ rare", columns={"rare": lambda d: np.where(d.id == 3, "yes", "no")}),
    "time-text": Case(
        columns={"text": lambda d: d.sent.astype(str) + " EST"}, options={"time": "text"}
    ),
    "time-unit": Case(
        columns={"sent": lambda d: d.sent.mask(d.id == 3, d.sent - pd.Timedelta(days=19844))},
        options={"delta": "2h"},
    ),
    "treated-unavailable": Case(columns={"A": lambda d: d.A.mask(d.noise < 0.05, 1)}),
    "twelve-hour": in_slots("9:00", "11:00", "1:00", "6:00"),
    "unequal-loss": Case(
        columns={"Y": lambda d: d.Y.mask(d.noise < 0.1 + 0.3 * d.A)}, options={"missing": "drop"}
    ),
    "unused-policy": Case(options={"excursion_policy": 0.2}),
    "weight-scale": Case(
        model=mrt.DREMEE,
        columns={"W": lambda d: 1.11 * (d.noise < 0.5) / (d.noise < 0.5)[d.free].mean()},
        options={"excursion_weights": "W"},
    ),
    "window-weights": Case(options={"delta": 7}),
}
# Raised by a GEE, a pooling or a report, and so by no model. Each has a test of its own.
OF_NO_MODEL = {"gee-moderator", "pooled-data", "short-follow-up"}
