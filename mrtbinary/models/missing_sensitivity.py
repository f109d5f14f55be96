"""The sensitivity analysis for missing outcomes: its scenarios and its tipping points."""

from __future__ import annotations

import inspect
import math
from collections.abc import Hashable
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize, special

from mrtbinary.arrays import Array
from mrtbinary.errors import DataError, check_choice, check_fraction, collected_warnings
from mrtbinary.estimation.wald import inference
from mrtbinary.models.dremee import DREMEE
from mrtbinary.models.drwcls import DRWCLS
from mrtbinary.models.emee import EMEE
from mrtbinary.models.learned import LearnedModel
from mrtbinary.models.learning.pseudo_outcomes import Predictions
from mrtbinary.models.learning.shifted_fits import ShiftedFits
from mrtbinary.models.wcls import WCLS
from mrtbinary.preparation.columns.column import as_frame
from mrtbinary.preparation.columns.messages import listing
from mrtbinary.preparation.formulas.caller_namespace import capture_environment
from mrtbinary.preparation.record.design import Design
from mrtbinary.preparation.trial.options import ModelSpec
from mrtbinary.results.results import ExcursionResults
from mrtbinary.results.summaries.missing_sensitivity import MissingSensitivity
from mrtbinary.type_hints import CovType, Data

# The steps of the search and the figure. They are closer at the ends, where a ratio bends most.
SHARES = np.array([0, 0.08, 0.25, 0.5, 0.75, 0.92, 1])
SEARCHED_SDS = 2.0 ** np.arange(-1, 11)  # the shifts tried each way, in SDs of a measured outcome
EXTREMES = {  # the shifts in the reference, in the arm and in any other arm
    "all_no": (-math.inf, -math.inf, -math.inf),
    "all_yes": (math.inf, math.inf, math.inf),
    "lowest": (math.inf, -math.inf, 0.0),
    "highest": (-math.inf, math.inf, 0.0),
}
_OF_FIT = ["use_t", "maxiter", "tol"]
_OF_LEARNERS = ["learner", "response_learner", "n_folds", "rng"]


class _KeepsPredictions(LearnedModel):
    """A model that holds on to its learners' predictions, so that it is cross-fitted only once."""

    def _build(self, **keywords: Any) -> None:
        self.predictions = self._learn(ModelSpec(self._scale, self._learned_controls), **keywords)


class _RatioTwin(_KeepsPredictions, DREMEE):
    pass


class _DifferenceTwin(_KeepsPredictions, DRWCLS):
    pass


class _Scenarios:
    """The effect of one arm, as its missing outcomes and the reference's are shifted.

    The search and the figure move along a *target*: about the mean that a shift gives the missing
    outcomes. For a yes/no outcome it runs from 0 to 1, although shifts in log odds are unbounded.
    """

    def __init__(
        self, fits: ShiftedFits, predictions: Predictions, design: Design, arm: int, alpha: float
    ) -> None:
        self.fits, self.predictions, self.design = fits, predictions, design
        self.arm, self.alpha = arm, alpha
        self.at_random = {a: predictions.missing_mean(a, 0.0) for a in (0, arm)}
        self.sd = float(np.nanstd(predictions.sample.outcome))

    def effect(self, shifts: dict[int, float], others: float = 0.0) -> Array:
        """The coefficient, its standard error and its df, given the shifts of some arms."""
        return self.fits.effect([shifts.get(a, others) for a in range(len(self.design.arms))])

    def clearance(self, shifts: dict[int, float]) -> float:
        """The effect in half-widths of its interval. From -1 to 1, the interval holds the null."""
        coefficient, std_err, df = self.effect(shifts)
        return coefficient / (std_err * special.stdtrit(min(df, 1e15), 1 - self.alpha / 2))

    def shift_for(self, arm: int, target: float) -> float:
        if target == (start := self.at_random[arm]):
            return 0.0
        if not self.design.scale.is_ratio:
            return target - start
        return special.logit(target) - special.logit(np.clip(start, 1e-9, 1 - 1e-9))

    def _first_crossing(self, arm: int, targets: Array) -> float:
        """The first shift, on the way through these targets, that puts a limit on the null."""

        def beyond(target: float, limit: int) -> float:
            return self.clearance({arm: self.shift_for(arm, target)}) - limit

        for near, far in pairwise([self.at_random[arm], *targets]):
            # One step may pass over the whole stretch in which the interval holds the null.
            crossed = [x for x in (-1, 1) if beyond(near, x) * beyond(far, x) <= 0]
            if crossed:
                limit = min(crossed, key=lambda x: abs(beyond(near, x)))
                root = optimize.brentq(beyond, near, far, args=(limit,), xtol=1e-9 * self.sd)
                return self.shift_for(arm, root)
        return math.nan

    def tipping_shifts(self, arm: int) -> list[float]:
        """The first shift down, and the first up, that changes the conclusion in this arm alone.

        A direction that has none is left out.
        """
        if math.isnan(start := self.at_random[arm]):
            return []
        if self.design.scale.binary:
            ways = SHARES[start > SHARES][::-1], SHARES[start < SHARES]
        else:
            ways = start - self.sd * SEARCHED_SDS, start + self.sd * SEARCHED_SDS
        found = [self._first_crossing(arm, targets) for targets in ways]
        return [shift for shift in found if not math.isnan(shift)]

    def axis(self, arm: int, tipping: float) -> tuple[list[float], Array]:
        """The shifts along the arm's axis of the figure, and their missing means."""
        if math.isnan(self.at_random[arm]):  # the arm has no missing outcome to shift
            return [0.0] * len(SHARES), SHARES
        if self.design.scale.binary:
            shifts = [self.shift_for(arm, x) for x in SHARES]
        else:
            shifts = list(np.fmax(self.sd, 1.5 * abs(tipping)) * (2 * SHARES - 1))
        shifts += [0.0, np.nan_to_num(tipping)]
        means = [self.predictions.missing_mean(arm, shift) for shift in shifts]
        distinct, places = np.unique(means, return_index=True)
        return [shifts[i] for i in places], distinct

    def table(self, complete_cases: Array) -> pd.DataFrame:
        """A row for each scenario. That of the complete cases is given, as ``effect`` would."""
        scenarios = {"missing_at_random": (0.0, 0.0, 0.0)}
        scenarios |= EXTREMES if self.design.scale.binary else {}
        effects, means = [complete_cases], [[math.nan, math.nan]]
        for in_reference, in_arm, in_others in scenarios.values():
            shifts = {0: in_reference, self.arm: in_arm}
            effects.append(self.effect(shifts, in_others))
            means.append([self.predictions.missing_mean(*pair) for pair in shifts.items()])
        columns = inference(
            *np.transpose(effects), ratio=self.design.scale.is_ratio, alpha=self.alpha
        )
        table = pd.DataFrame(columns, ["complete_cases", *scenarios])
        table[["reference_missing_mean", "arm_missing_mean"]] = means
        return table

    def grid(self, tipping: dict[int, float]) -> dict[str, Array]:
        """What the figure draws. Rows follow the arm's shifts, and columns the reference's."""
        (across, x), (up, y) = (self.axis(arm, tipping[arm]) for arm in (0, self.arm))
        points = [[{0: first, self.arm: second} for first in across] for second in up]
        return {
            "reference_means": x,
            "arm_means": y,
            "coefficients": np.array([[self.effect(at)[0] for at in row] for row in points]),
            "clearances": np.array([[self.clearance(at) for at in row] for row in points]),
        }


def _twin_of(model: object, options: dict[str, Any]) -> type[_KeepsPredictions]:
    """The doubly robust model that goes with EMEE or WCLS, unless the options rule it out."""
    if model is not EMEE and model is not WCLS:
        raise DataError(
            f"model={getattr(model, '__name__', model)} is not an option. Use EMEE for a relative "
            "risk, or WCLS for a difference: DREMEE or DRWCLS then models the missing outcomes."
        )
    if options.get("outcome_type") == "count":
        raise DataError("missing_sensitivity takes a count as a difference. Pass model=WCLS.")
    if (missing := options.get("missing", "model")) != "model":
        raise DataError(
            f"missing_sensitivity both drops and models the missing outcomes, so it cannot follow "
            f"missing={missing!r}. Leave that out. For rows that lack another value, use subset=."
        )
    if "missing_shift" in options:
        raise DataError(
            "missing_sensitivity chooses its own shifts. Leave missing_shift out, or give it to "
            "DREMEE or DRWCLS."
        )
    return _RatioTwin if model is EMEE else _DifferenceTwin


def _place_of_arm(design: Design, arm: Hashable | None) -> int:
    """The place among the arms of the one whose single, overall effect is analysed."""
    if design.moderators.names != ("Intercept",):
        raise DataError(
            "missing_sensitivity is for the overall effect. Leave moderator_formula out; or fit "
            'DREMEE or DRWCLS with missing="model" and several values of missing_shift.'
        )
    if arm is None and design.n_arms > 1:
        raise DataError(
            "missing_sensitivity sets one arm against the reference. Pass arm=, with one of "
            f"{listing(design.arms[1:])}."
        )
    if arm is None:
        return 1
    check_choice("arm", arm, design.arms[1:])
    return design.arms.index(arm)


def _report(
    complete: ExcursionResults, modelled: ExcursionResults, scenarios: _Scenarios
) -> MissingSensitivity:
    design, arm, counts = scenarios.design, scenarios.arm, scenarios.design.counts
    contrast = np.eye(len(complete.params))[[arm - 1 - design.n_arms]]
    shifts = {a: scenarios.tipping_shifts(a) for a in (arm, 0)}
    tipping = {a: min(shifts[a], key=abs, default=math.nan) for a in shifts}
    missing_mean = scenarios.predictions.missing_mean
    means = [missing_mean(*pair) for pair in tipping.items()]
    shared = {found.code for found in modelled.doubts}
    return MissingSensitivity(
        table=scenarios.table(np.ravel(complete.uncertainty.contrast(contrast))),
        tipping_points=pd.DataFrame(
            {"shift": list(tipping.values()), "missing_mean": means}, ["arm", "reference"]
        ),
        crossings=[[(x, missing_mean(a, x)) for x in shifts[a]] for a in shifts],
        grid=scenarios.grid(tipping),
        shares={design.arm_name(a): counts.arm_missing[a] / counts.arm_rows[a] for a in tipping},
        names=(design.treatment, design.outcome),
        scale=design.scale,
        alpha=scenarios.alpha,
        estimators=(complete.analysis.estimator.name, modelled.analysis.estimator.name),
        cov_type=modelled.cov_type,
        window=design.window_phrases(),
        doubts=modelled.doubts,
        complete_case_doubts=tuple(x for x in complete.doubts if x.code not in shared),
    )


def missing_sensitivity(
    formula: str,
    data: Data,
    *,
    model: type[EMEE] | type[WCLS] = EMEE,
    arm: Hashable | None = None,
    alpha: float = 0.05,
    cov_type: CovType = "satterthwaite",
    **options: Any,
) -> MissingSensitivity:
    """How far the missing outcomes could move the overall effect.

    It gives the complete-case analysis, the analysis under missing at random, the extremes of a
    yes/no outcome, and the tipping points at which the conclusion changes.

    Parameters
    ----------
    formula, data
        As for ``from_formula``. The controls should predict the outcome, and whether it is missing.
    model : {EMEE, WCLS}
        It analyses the complete cases. DREMEE or DRWCLS, its doubly robust twin, does the rest.
    arm : optional
        With several active arms, the one to set against the reference.
    alpha : float
        One minus the intervals' level.
    cov_type : {"satterthwaite", "bias_reduced", "robust"}
        As for ``fit``, whose own default is "bias_reduced".
    **options
        The keywords of the two models, such as ``treatment`` or ``learner``. There can be no
        moderators: for those, fit DREMEE or DRWCLS with ``missing_shift``.

    Returns
    -------
    MissingSensitivity
        A report with ``to_frame()`` and ``tipping_points``. ``plots.tipping_point`` draws it.

    Examples
    --------
    >>> import mrtbinary as mrt
    >>> data = mrt.datasets.load_food_log()  # simulated
    >>> data["reported"] = data.logged.mask(data.day % 5 == 0)
    >>> trial = {"treatment": "reminder", "groups": "id", "rand_prob": 0.5}
    >>> report = mrt.missing_sensitivity("reported ~ day", data, **trial)
    >>> report.to_frame().estimate.round(2).to_dict()
    {'complete_cases': 1.17, 'missing_at_random': 1.17, 'all_no': 1.19, 'all_yes': 1.1,
     'lowest': 0.78, 'highest': 1.67}
    """
    twin, frame = _twin_of(model, options), as_frame(data)
    check_fraction("alpha", alpha)
    options.pop("missing", None)
    options["eval_env"] = capture_environment(options.get("eval_env"))
    fitting = {name: options.pop(name) for name in _OF_FIT if name in options}
    fitting["cov_type"] = cov_type
    learning = {name: options.pop(name) for name in _OF_LEARNERS if name in options}
    own = inspect.signature(model).parameters.keys() - inspect.signature(DREMEE).parameters.keys()
    shared = {name: value for name, value in options.items() if name not in own}

    built: Any = twin.from_formula(formula, frame, missing="model", **shared, **learning)
    design = built.analysis.design
    place, modelled = _place_of_arm(design, arm), built.fit(**fitting)
    with collected_warnings():  # its doubts go in the report, as this analysis is their remedy
        complete = model.from_formula(formula, frame, missing="drop", **options).fit(**fitting)
    fits = ShiftedFits(modelled, built.predictions, place, fitting)
    return _report(complete, modelled, _Scenarios(fits, built.predictions, design, place, alpha))
