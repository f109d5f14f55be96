"""The simulation studies of Qian et al. (2021), beside the figures that they published.

published.csv holds those figures, as printed: the digits tell how each was rounded.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from functools import partial
from importlib import resources
from typing import Any

import numpy as np
import pandas as pd

from mrtbinary.models.ece import ECE
from mrtbinary.models.emee import EMEE
from mrtbinary.simulation.generators import autoregressive_trial, moderated_trial
from mrtbinary.simulation.study import MEASURES, Study, run_study

PAPER_REPS = 1000
SIZES = (30, 50, 100)
ESTIMATORS = ("EMEE", "ECE", "GEE.ind", "GEE.exch", "ECE.2step")
# The controls, the moderators, and which true effect they aim at.
ANALYSES = {
    "marginal": ("Z", "1", "marginal_effect"),
    "wrong controls": ("Z", "Z", "conditional_effect"),
    "right controls": ("C(Z)", "Z", "conditional_effect"),  # spans 1, Z and 1(Z = 2)
}
_KEYS = ["analysis", "n", "estimator", "coefficient"]


def _fit(estimator: str, controls: str, moderators: str, data: pd.DataFrame) -> object:
    """Fit one of ESTIMATORS as the paper does."""
    formula = f"outcome ~ {controls}"
    options: dict[str, Any] = {"treatment": "treatment", "groups": "id", "rand_prob": "rand_prob"}
    options["moderator_formula"] = moderators
    if estimator.startswith("ECE"):
        return ECE.from_formula(formula, data, two_step=estimator != "ECE", **options).fit()
    model = EMEE.from_formula(formula, data, numerator_prob=0.2, **options)
    if estimator == "EMEE":
        return model.fit()
    return model.fit_gee("independence" if estimator == "GEE.ind" else "exchangeable")


def moderated_study(
    analysis: str, n_groups: int, estimators: tuple[str, ...] = ESTIMATORS, **options: Any
) -> Study:
    """The study of one analysis at one sample size. The analyses at a size share their trials."""
    controls, moderators, target = ANALYSES[analysis]
    return run_study(
        partial(moderated_trial, n_groups),
        {name: partial(_fit, name, controls, moderators) for name in estimators},
        moderated_trial(1, rng=0).attrs[target],
        rng=n_groups,
        **options,
    )


def published() -> pd.DataFrame:
    """The paper's figures, as text, so that their last digit shows how they were rounded."""
    with resources.files("mrtbinary.simulation").joinpath("published.csv").open("rb") as file:
        return pd.read_csv(file, dtype=dict.fromkeys(MEASURES, str))


def beside_published(studies: dict[tuple[str, int], Study]) -> pd.DataFrame:
    """Each published row that the studies cover, beside our figures and the distance to them.

    A distance is in Monte Carlo errors of the difference, after allowing for the rounding.
    """
    ours = pd.concat({key: study.table for key, study in studies.items()}, names=_KEYS)
    table = published().merge(ours.reset_index(), on=_KEYS, suffixes=("_published", ""))
    for name in MEASURES:
        printed = table[f"{name}_published"]
        theirs = printed.astype(float)
        rounding = 0.5 * 0.1 ** printed.str.split(".").str[1].str.len()
        variance = table[f"{name}_mcse"] ** 2 * table.fits  # of one replicate
        if name.startswith("coverage"):  # ours is zero if every interval of a short run covers
            variance = theirs * (1 - theirs)
        error = np.sqrt(variance * (1 / table.fits + 1 / PAPER_REPS))
        table[f"{name}_distance"] = ((table[name] - theirs).abs() - rounding).clip(lower=0) / error
    return table


def efficiency_studies(**options: Any) -> Iterator[tuple[dict[str, Any], Study]]:
    """Each setting of the relative-efficiency figure, with var(EMEE) / var(ECE) added to it."""
    estimators = {name: partial(_fit, name, "Z", "1") for name in ("EMEE", "ECE")}
    grid = itertools.product(("exp", "expit"), (-0.5, 0.0, 0.5), (0.1, 0.3, 0.5))
    for seed, values in enumerate(grid):
        setting: dict[str, Any] = dict(zip(("baseline", "eta", "gamma"), values, strict=True))
        generate = partial(autoregressive_trial, 50, **setting)
        truth = generate(rng=0).attrs["marginal_effect"]
        study = run_study(generate, estimators, truth, rng=seed, **options)
        ratio, mcse = variance_ratio(study.estimates["EMEE"], study.estimates["ECE"])
        yield setting | {"efficiency": ratio, "mcse": mcse}, study


def variance_ratio(first: pd.DataFrame, second: pd.DataFrame) -> tuple[float, float]:
    """var(first) / var(second) for one coefficient on shared trials, and its Monte Carlo error."""
    pairs = pd.concat([first, second], axis=1, ignore_index=True).dropna()
    squares = (pairs - pairs.mean()) ** 2
    ratio, shares = squares[0].mean() / squares[1].mean(), squares / squares.mean()
    return ratio, ratio * (shares[0] - shares[1]).sem()
