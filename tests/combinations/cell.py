"""One cell of the table: the package's fit, the literal one, and the register of checks."""

from dataclasses import dataclass, replace
from functools import cached_property

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
from dask.callbacks import Callback
from scipy import special
from sklearn.base import BaseEstimator

import mrtbinary as mrt
from tests.combinations.table import DISTAL
from tests.combinations.trial import call_for
from tests.literal import estimators, reports

TOLERANCE = 1e-5
DAYS = pd.DataFrame({"day": [3, 20]})


@dataclass
class Check:
    run: object
    covers: set  # the public names that it calls
    reach: str  # see plan.py


CHECKS = {}


def check(covers, reach="each option of each model"):
    def register(function):
        CHECKS[function.__name__] = Check(function, set(covers.split()), reach)
        return function

    return register


def close(actual, expected):
    actual, expected = np.asarray(actual, float), np.asarray(expected, float)
    assert actual.size == expected.size, (actual, expected)
    agree = np.isclose(actual.ravel(), expected.ravel(), rtol=TOLERANCE, atol=1e-8, equal_nan=True)
    assert agree.all(), f"{actual} is not the expected {expected}"


def shows(text, number):
    """Whether the number is in the text, to two decimals or more."""
    return any(f"{number:.{decimals}f}" in text for decimals in range(2, 7))


class Recorder(BaseEstimator):
    """A learner that passes on the rows that it is asked about."""

    def __init__(self, note):
        self.note = note

    def fit(self, X, y, sample_weight=None):
        self.classes_ = np.array([0, 1])
        return self

    def predict(self, X):
        self.note(np.ravel(X))
        return np.full(len(X), 0.5)


class RecordingClassifier(Recorder):
    def predict_proba(self, X):
        return np.column_stack([self.predict(X)] * 2)


class KeepStages(Callback):
    """Dask keeps each stage, as a cluster does, and so does not read the rows at every pass."""

    def __init__(self):
        self.kept = {}

    def _start(self, graph):
        graph.update({key: self.kept[key] for key in self.kept.keys() & graph.keys()})

    def _posttask(self, key, value, *_):
        if str(key).startswith("_step"):
            self.kept[key] = value


class Cell:
    def __init__(self, name, options, call=None):
        self.name, self.options = name, options
        self.call = call or call_for(name, options)
        self.model_class = getattr(mrt, name)
        self.cov_type = self.call.fit_keywords.get("cov_type", "bias_reduced")
        self.use_t = self.call.fit_keywords.get("use_t", self.cov_type != "robust")

    def build(self, **changes):
        call = self.call
        return self.model_class.from_formula(call.formula, call.data, **call.keywords | changes)

    def changed(self, **changes):
        return Cell(self.name, self.options, replace(self.call, **changes))

    @cached_property
    def result(self):
        call = self.call
        if "dask" not in self.options:
            return self.build().fit(**call.fit_keywords)
        # Scattered participants cost a shuffle at every pass, so most cells keep each one whole.
        is_scattered = self.options <= {"dask", "clusters", "window"}
        second = call.data.day % 2 == 0 if is_scattered else call.data.site > "S06"
        settings = {"scheduler": "synchronous", "dataframe.convert-string": False}
        with dask.config.set(settings), KeepStages():
            parts = dd.from_map(lambda half: call.data[second == half], [False, True])
            keywords = call.keywords | call.fit_keywords
            return mrt.distributed.fit(self.model_class, call.formula, parts, **keywords)

    @property
    def model(self):
        return self.result.model

    @cached_property
    def folds(self):
        """The folds are random, so they are read from the rows that a learner must predict."""
        if "folds" not in self.options:
            return None
        data, asked = self.call.data, set()
        units = data[self.call.keywords.get("clusters", "id")]
        kind = RecordingClassifier if self.name == "DREMEE" else Recorder
        # No two rows have the same mood.
        recorder = kind(lambda X: asked.add(frozenset(units[data.mood.isin(X)])))
        self.build(learner=recorder).fit()
        folds = sorted(asked, key=len)[: self.call.keywords["n_folds"]]
        assert sum(map(len, folds)) == len(frozenset.union(*folds)), "A unit is in two folds."
        return [list(fold) for fold in folds]

    @cached_property
    def literal(self):
        call = self.call
        return estimators.fit(self.name, call.formula, call.data, call.keywords, self.folds)

    @property
    def trial(self):
        return self.literal.trial

    @property
    def solution(self):
        return self.literal.solution

    @cached_property
    def every_coefficient(self):
        return np.eye(len(self.literal.names))

    @cached_property
    def every_effect(self):
        is_effect = [name not in self.trial.control_names for name in self.literal.names]
        return self.every_coefficient[is_effect]

    @property
    def at(self):
        """Moderator values, and the contrasts that they stand for, arm by arm."""
        if "marginal" in self.options:
            return None, self.every_effect
        S = np.column_stack([np.ones(len(DAYS)), DAYS.day])
        return DAYS, np.kron(np.eye(len(self.every_effect) // 2), S) @ self.every_effect

    @property
    def last_arm(self):
        return "tip" if "arms" in self.options else 1

    def against_last_arm(self, L):
        """From contrasts against the reference, arm by arm, those against the last arm."""
        *others, last = np.split(L, self.trial.A.shape[1] - 1)
        return np.vstack([-last, *(other - last for other in others)])

    @property
    def has_pseudo_outcomes(self):
        return "model_missing" in self.options or self.name in DISTAL

    def risks(self, rows=slice(None)):
        return reports.risks(self.literal, self.has_pseudo_outcomes, rows)

    @property
    def outcome_sd(self):
        return reports.outcome_sd(self.literal, self.has_pseudo_outcomes)

    def expected(self, L, solution=None, alpha=0.05):
        """The columns of an effects table for the contrasts L, and their df."""
        solution = solution or self.solution
        std_err, df = solution.contrasts(L, self.cov_type)
        if self.cov_type != "satterthwaite":
            df = np.full(len(L), solution.df_resid if self.use_t else np.inf)
        return inference(L @ solution.params, std_err, df, alpha)


def inference(estimate, std_err, df, alpha=0.05):
    finite_df = np.minimum(df, 1e12)
    margin = special.stdtrit(finite_df, 1 - alpha / 2) * std_err
    return {
        "estimate": estimate,
        "std_err": std_err,
        "statistic": estimate / std_err,
        "p_value": 2 * special.stdtr(finite_df, -np.abs(estimate / std_err)),
        "ci_lower": estimate - margin,
        "ci_upper": estimate + margin,
        "df": df,
    }


def same_table(table, expected):
    assert {"estimate", "std_err", "ci_lower", "ci_upper"} <= set(table)
    for column in table:
        close(table[column], expected[column])
