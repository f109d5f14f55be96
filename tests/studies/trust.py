"""The two signs of a doubtful answer, and the randomization test: figures of docs/studies.md.

Run ``python -m tests.studies.trust``, with the names of some studies to run only those.
"""

import argparse
from functools import partial

import numpy as np
import pandas as pd
from scipy import special, stats

import mrtbinary as mrt
from mrtbinary.errors import collected_warnings
from mrtbinary.simulation.generators import long_format

ARMS = {"treatment": "arm", "rand_prob": {1: 0.25, 2: 0.25}}
COUNT, CONTINUOUS = {"outcome_type": "count"}, {"model": mrt.WCLS}
DRAWS = 199  # the level of 5% is attained exactly, as it is with 9,999


def build(data, formula="Y ~ 1", model=mrt.EMEE, **options):
    shared = {"treatment": "A", "groups": "id", "rand_prob": "p"}
    return model.from_formula(formula, data, **{**shared, **options})


def _or_refused(replicate, *arguments):
    try:
        return {**replicate(*arguments), "not_fitted": False}
    except mrt.DataError:  # as for an arm with no events
        return {"not_fitted": True}


def percentages(replicate, designs, reps):
    """For each design in turn, the percent of trials in which each finding holds, and its error."""
    for seed, (name, (generate, options)) in enumerate(designs.items()):
        streams = np.random.default_rng(seed).spawn(reps)
        with collected_warnings():
            found = [_or_refused(replicate, generate(rng), options, rng) for rng in streams]
        yield name, 100 * pd.DataFrame(found, dtype=float).agg(["mean", "sem"]).T


def print_row(name, findings):
    cells = (
        f"{finding} refused" if np.isnan(share) else f"{finding} {share:.2f} ({error:.2f})"
        for finding, share, error in findings.itertuples()
    )
    print(f"{name:34}", *cells, sep="  ", flush=True)


def binary(rng, shape=(30, 40), p=0.5, risk=0.3, ratio=1.0, effect_sd=0.0, concentration=20):
    """Risks are beta distributed between people. Their relative risks average ``ratio``."""
    a, n = rng.random(shape) < p, shape[0]
    level = 0.6 * rng.beta(concentration * risk / 0.6, concentration * (1 - risk / 0.6), (n, 1))
    own = ratio + effect_sd * np.sqrt(3) * rng.uniform(-1, 1, (n, 1))
    return long_format(p=p, A=a, Y=rng.random(shape) < level * own**a)


def counts(rng, shape=(30, 40), p=0.5, ratio=1.0, person_sd=1.5, gamma_shape=0.5):
    a = rng.random(shape) < p
    level = rng.lognormal(0, person_sd, (shape[0], 1))
    rate = level * rng.gamma(gamma_shape, 1 / gamma_shape, shape) * ratio**a
    return long_format(p=p, A=a, Y=rng.poisson(rate))


def minutes(rng, shape=(30, 40), p=0.5, person_sd=1.0, row_sd=1.0):
    y = rng.lognormal(0, person_sd, (shape[0], 1)) * rng.lognormal(0, row_sd, shape)
    return long_format(p=p, A=rng.random(shape) < p, Y=y)


def thompson(rng, shape=(30, 40), ratio=1.0):
    """Each person's probability is the chance, from their own past, that treatment helps them."""
    n, times = shape
    p, a, y = np.zeros((3, n, times))
    level, tallies = rng.uniform(0.15, 0.45, n), np.ones((2, 2, n))  # by arm and outcome
    for t in range(times):
        total = tallies.sum(axis=1)
        mean = tallies[:, 1] / total
        spread = np.sqrt((mean * (1 - mean) / (total + 1)).sum(axis=0))
        p[:, t] = special.ndtr((mean[1] - mean[0]) / spread).clip(0.1, 0.9)
        a[:, t] = rng.random(n) < p[:, t]
        y[:, t] = rng.random(n) < level * ratio ** a[:, t]
        tallies[a[:, t].astype(int), y[:, t].astype(int), np.arange(n)] += 1
    earlier = {"Y_lag": y, "A_lag": a, "dose": a.cumsum(axis=1), "events": y.cumsum(axis=1)}
    lags = {name: np.pad(x[:, :-1], [(0, 0), (1, 0)]) for name, x in earlier.items()}
    return long_format(p=p, A=a, Y=y, **lags)


def with_design_columns(data, rng):
    """Two active arms, sites, weights, and covariates of several shapes that precede the draw."""
    n = len(data)
    return data.assign(
        arm=data.A * rng.integers(1, 3, n),
        site=data.id // 2,
        weight=rng.lognormal(0, 0.5, n),
        normal=rng.normal(size=n),
        skewed=rng.lognormal(0, 2.5, n),
        rare=rng.permutation(n) < 5,
        level=rng.integers(12, size=n),
    )


def opened_after(rng, generate=binary, shape=(100, 60), available=1.0):
    """A reminder raises the chance of opening the app from 0.2 to 0.445, which triples the risk."""
    data = generate(rng, shape)
    on = rng.random(len(data)) < available
    data = with_design_columns(data.assign(on=on, A=data.A * on), rng)
    opened = rng.random(len(data)) < 0.2 + 0.245 * data.A
    return data.assign(opened=opened, Y=rng.random(len(data)) < 0.1 + 0.2 * opened)


def minutes_after(rng, shape=(100, 60), sd=2.5, wild=0):
    """Lognormal minutes that are 0 unless the app is opened. ``wild`` is added to one row."""
    data = opened_after(rng, shape=shape)
    spent = data.opened * rng.lognormal(0, sd, len(data))
    return data.assign(minutes=spent + wild * (data.index == 0))


def sound(generate=binary, **settings):
    return lambda rng: with_design_columns(generate(rng, **settings), rng)


def _warns(data, options, rng):
    return {"warns": "after-treatment" in [x.code for x in build(data, **options).doubts]}


def after_treatment(reps=200):
    fault = {"formula": "Y ~ normal + opened"}
    spent = {"formula": "Y ~ normal + minutes"} | CONTINUOUS
    designs = {
        "100 x 60": (opened_after, fault),
        "30 x 40": (partial(opened_after, shape=(30, 40)), fault),
        "Arms": (opened_after, fault | ARMS),
        "Availability": (partial(opened_after, available=0.6), fault | {"availability": "on"}),
        "Thompson": (partial(opened_after, generate=thompson), fault),
        "Weights": (opened_after, fault | {"weights": "weight"}),
        "Skewed minutes": (minutes_after, spent),
        "Skewed minutes, 30 x 40": (partial(minutes_after, shape=(30, 40)), spent),
        "Minutes, one wild value": (partial(minutes_after, sd=1, wild=9999), spent),
    }
    return percentages(_warns, designs, reps)


def sound_covariates(reps=1000):
    odd = {"formula": "Y ~ normal + skewed + rare"}
    designs = {
        "One normal covariate": (sound(), {"formula": "Y ~ normal"}),
        "Skewed and rare, p = 0.1": (sound(p=0.1), odd),
        "Skewed, rare, 12 levels, arms": (
            sound(),
            {"formula": "Y ~ skewed + rare + C(level)"} | ARMS,
        ),
        "Thompson, history": (
            sound(thompson, ratio=1.5),
            {"formula": "Y ~ Y_lag + A_lag + dose + events"},
        ),
    }
    return percentages(_warns, designs, reps)


def _notes(data, options, rng):
    """Every design here has a ratio of 1.3."""
    result = build(data, **options).fit(cov_type="satterthwaite")
    (effect,) = result.effects().itertuples()
    error = abs(effect.estimate - np.log(1.3)) / effect.std_err
    fewer_df = min(effect.df, result._effective_participants()[0][0])
    return {
        "notes": "carry most" in " ".join(result.summary().as_text().split()),
        "covers": error < stats.t.isf(0.025, effect.df),
        "covers_on_effective_df": error < stats.t.isf(0.025, fewer_df),
    }


def few_participants(reps=400):
    designs = {
        "Counts, SD 1.5": (partial(counts, ratio=1.3), COUNT),
        "Counts, SD 2.5": (partial(counts, ratio=1.3, person_sd=2.5), COUNT),
        "Binary, few people": (partial(binary, ratio=1.3, risk=0.06, concentration=0.5), {}),
        "Counts, SD 0.3": (partial(counts, ratio=1.3, person_sd=0.3, gamma_shape=5), COUNT),
        "Binary": (partial(binary, ratio=1.3), {}),
        "Binary, rare": (partial(binary, ratio=1.3, risk=0.03), {}),
    }
    return percentages(_notes, designs, reps)


def _rejects(data, options, rng):
    result = build(data, **options).fit()
    return {
        "randomization": result.randomization_test(draws=DRAWS, rng=rng).pvalue <= 0.05,
        "t": result.test_effect().pvalue <= 0.05,
    }


def level(reps=2000):
    designs = {
        "Skewed counts, p = 0.1": (partial(counts, p=0.1), COUNT),
        "Skewed minutes, p = 0.1": (partial(minutes, p=0.1), CONTINUOUS),
        "8 participants": (partial(binary, shape=(8, 40)), {}),
        "Thompson sampling": (thompson, {}),
        "Personal effects, mean zero": (partial(binary, effect_sd=0.3), {}),
    }
    return percentages(_rejects, designs, reps)


def level_with_options(reps=500):
    options = {"formula": "Y ~ normal", "moderator_formula": "normal", "weights": "weight"}
    designs = {
        "Arms, moderator, weights, clusters": (sound(), options | ARMS | {"clusters": "site"})
    }
    return percentages(_rejects, designs, reps)


def power(reps=2000):
    return percentages(_rejects, {"Relative risk 1.27": (partial(binary, ratio=1.27), {})}, reps)


STUDIES = {
    study.__name__: study
    for study in (
        level,
        power,
        after_treatment,
        sound_covariates,
        few_participants,
        level_with_options,
    )
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m tests.studies.trust")
    parser.add_argument("names", nargs="*", help=f"any of {', '.join(STUDIES)}; by default all")
    parser.add_argument("--reps", type=int, help="simulated trials; the default is the manual's")
    given = parser.parse_args()
    if unknown := set(given.names) - set(STUDIES):
        parser.error(f"there is no study named {', '.join(unknown)}")
    for name in given.names or STUDIES:
        print(f"\n{name}: percent of trials (Monte Carlo error)")
        for row in STUDIES[name](given.reps) if given.reps else STUDIES[name]():
            print_row(*row)
