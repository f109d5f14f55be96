"""Coverage of DRWCLS, DCEE and MCEE, with the truth taken from potential outcomes.

Follow-up is 10 to 20 decision points. A treatment lowers the next availability, and changes later
covariates through the mediator. Its probability follows a history H that is not a control.
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from scipy.special import expit
from sklearn.ensemble import RandomForestRegressor

import mrtbinary as mrt

LONGEST = 20
TRIAL = {"treatment": "A", "groups": "id", "rand_prob": "p", "availability": "avail", "time": "t"}


def noise(n, rng):
    """All that is random in n participants, which their potential outcomes share."""
    return {
        "length": rng.integers(10, LONGEST + 1, n),
        "person": rng.normal(size=(3, n)),
        "normal": rng.normal(size=(LONGEST, 4, n)),
        "uniform": rng.random((LONGEST, 3, n)),
    }


def follow(draws, at=None, treat=False, treat_mediator=False):
    """Each decision point's columns, and the final score. At ``at``, the treatment is set."""
    baseline, final_noise, _ = draws["person"]
    x = a = m = np.zeros(len(baseline))
    score, points = baseline + final_noise, []
    for t, (normal, uniform) in enumerate(zip(draws["normal"], draws["uniform"], strict=True)):
        x, hidden = 0.4 * x + 0.2 * m + normal[0], normal[1]
        avail = uniform[0] < expit(1.6 - 0.8 * a)
        p = 0.2 + 0.6 * expit(hidden + 0.5 * x)
        a = avail * (treat if t == at else uniform[1] < p)
        m = 0.4 * x + 0.6 * (avail * treat_mediator if t == at else a) + normal[2]
        added = 0.1 * x + 0.15 * hidden + 0.15 * m + (0.1 + 0.05 * x) * a
        score = score + (t < draws["length"]) * added
        gain = 0.4 + 0.2 * x
        steps = 0.5 * baseline + x + 0.5 * hidden + gain * a + normal[3]
        seen = uniform[2] < expit(1.5 - 0.5 * x + 0.5 * a)
        columns = {"avail": avail, "p": p, "A": a * 1, "B": baseline, "X": x, "M": m, "gain": gain}
        points.append({"t": t, **columns, "steps": np.where(seen, steps, np.nan)})
    return points, score


def quit(draws, score):
    return (score + draws["person"][2] > 1.5) * 1


def trial(n, rng):
    draws = noise(n, rng)
    points, score = follow(draws)
    person = {"id": np.arange(n), "score": score, "quit": quit(draws, score)}
    shape, names = (LONGEST, n), [*points[0], *person]
    columns = {k: np.array([np.broadcast_to((x | person)[k], n) for x in points]) for k in names}
    followed = np.broadcast_to(np.arange(LONGEST)[:, None] < draws["length"], shape)
    return pd.DataFrame({name: values[followed] for name, values in columns.items()})


def truth(n):
    """Means over every followed decision point of the three potential outcomes."""
    draws, totals = noise(n, np.random.default_rng(1)), np.zeros((3, 2))
    for t in range(LONGEST):
        for total, world in zip(totals, [(0, 0), (1, 0), (1, 1)], strict=True):
            score, followed = follow(draws, t, *world)[1], t < draws["length"]
            total += score[followed].sum(), quit(draws, score)[followed].sum()
    (y0, risk0), (y10, _), (y1, risk1) = totals / draws["length"].sum()
    near_term = trial(n, np.random.default_rng(2)).query("avail").gain.mean()
    return {
        "DRWCLS": [near_term],
        "DCEE": [y1 - y0],
        "DCEE, ratio": [np.log(risk1 / risk0)],
        "MCEE": [y10 - y0, y1 - y10],
    }


MODELS = {
    "DRWCLS": (mrt.DRWCLS, "steps", {"missing": "model"}),
    "DCEE": (mrt.DCEE, "score", {}),
    "DCEE, ratio": (mrt.DCEE, "quit", {"scale": "ratio"}),
    "MCEE": (mrt.MCEE, "score", {"mediator_formula": "M"}),
}


def coverage(n, reps, true, models=MODELS, **options):
    """Per effect: its truth, the bias, and how often the 95% Satterthwaite interval covers."""
    rows = []
    for rng in np.random.default_rng(n).spawn(reps):
        data = trial(n, rng)
        for name in models:
            model, outcome, own = MODELS[name]
            built = model.from_formula(f"{outcome} ~ B + X + t", data, **TRIAL, **own, **options)
            effects = built.fit(cov_type="satterthwaite").effects()
            for effect, value in zip(effects.itertuples(), true[name], strict=True):
                covered = effect.ci_lower < value < effect.ci_upper
                rows.append([name, effect.Index, value, effect.estimate - value, covered])
    table = pd.DataFrame(rows, columns=["model", "effect", "truth", "bias", "coverage"])
    groups = table.groupby(["model", "effect"], sort=False)
    return groups.mean().assign(bias_mcse=groups.bias.sem(), trials=reps)


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.studies.learned")
    parser.add_argument("--share", type=float, default=1, help="of the manual's trials")
    share, true = parser.parse_args().share, truth(100_000)
    forest = {"learner": RandomForestRegressor(10, min_samples_leaf=5)}
    both = ["DRWCLS", "DCEE"]
    warnings.simplefilter("ignore", mrt.DesignWarning)
    for name, n, reps, options in [
        ("least squares", 40, 1000, {}),
        ("least squares", 200, 1000, {}),
        ("forest", 40, 400, {**forest, "models": both}),
        ("forest, n_folds=1", 40, 200, {**forest, "models": ["DCEE"], "n_folds": 1}),
        ("forest", 200, 300, {**forest, "models": both}),
    ]:
        table = coverage(n, max(2, int(share * reps)), true, **options)
        print(f"{name}, {n} participants", table.round(4).to_string(), sep="\n", flush=True)


if __name__ == "__main__":
    main()
