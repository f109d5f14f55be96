"""``fit_nonlinear``: another fit to a model's rows, with a curve in place of S'beta."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Literal

import numpy as np
import pandas as pd

from mrtbinary.arrays import Array
from mrtbinary.errors import ConvergenceError, DataError, Unsupported, check_choice
from mrtbinary.estimation.curve import Curve
from mrtbinary.estimation.effective_size import effective_participants
from mrtbinary.estimation.fit import Estimate, with_covariances
from mrtbinary.estimation.nonlinear import CurveSystem, SingularGradient, solve_curve
from mrtbinary.estimation.sample import Sample
from mrtbinary.estimation.solver import NoRoot, Root
from mrtbinary.models.base import ExcursionModel
from mrtbinary.partitions import Partitions
from mrtbinary.preparation.checks.sample_size import check_more_participants
from mrtbinary.preparation.columns.messages import listing
from mrtbinary.preparation.formulas.caller_namespace import capture_environment
from mrtbinary.preparation.formulas.effect_expression import (
    EffectExpression,
    parse_effect,
    read_start,
)
from mrtbinary.preparation.record.design import Design, Trial
from mrtbinary.results.nonlinear import NonlinearResults, with_fitted_types
from mrtbinary.results.subgroups import moderator_on_rows

CLEAR_EFFECT = 0.05  # the p-value of the plain fit's test for any effect


def _distinct_moderators(design: Design, trial: Trial) -> tuple[pd.DataFrame, Array]:
    """The distinct combinations of the moderators' values, and which one each row has."""
    columns, places = {}, np.zeros(trial.sample.n_rows, dtype=np.intp)
    for name in design.moderators.columns:
        if (values := moderator_on_rows(name, design, trial)) is None:
            raise DataError(
                f"fit_nonlinear needs the values of {name!r}, which a model saved by an earlier "
                "release lacks. Build the model again from the data."
            )
        codes, labels = pd.factorize(values, use_na_sentinel=False)
        columns[name], places = values, pd.factorize(places * len(labels) + codes)[0]
    examples = np.empty(places.max() + 1, dtype=np.intp)
    examples[places] = np.arange(len(places))
    frame = pd.DataFrame(
        {name: values.array.take(examples) for name, values in columns.items()},
        pd.RangeIndex(len(examples)),
    )
    return with_fitted_types(frame, design), places


def _solve(
    model: ExcursionModel, sample: Sample, curve: Curve, start: Array
) -> tuple[CurveSystem, Root]:
    """The root that Newton's method reaches, pressing on after a stall if there is an effect.

    With a clear effect, a stall means a poor start. Without one, pressing on ends at curves that
    follow the noise in a few rows, and whose intervals are far too narrow on the others.
    """
    try:
        return solve_curve(model.analysis.system, sample, curve, start, press_on=False)
    except SingularGradient:
        raise
    except NoRoot:
        if not model.fit().test_effect().pvalue < CLEAR_EFFECT:
            raise
    return solve_curve(model.analysis.system, sample, curve, start, press_on=True)


def _estimate(
    model: ExcursionModel, trial: Trial, effect: EffectExpression, start: Array, corrected: bool
) -> tuple[Estimate, tuple[float, float]]:
    """The root with its covariances, and the effective participants: seen, and by design."""
    analysis, design = model.analysis, model.analysis.design
    moderators, places = _distinct_moderators(design, trial)
    effect.check_start(moderators, start)
    sample = replace(trial.sample, moderators=places[None])
    curve = partial(effect.values, moderators)
    try:
        system, root = _solve(model, sample, curve, start)
    except SingularGradient as failure:
        raise DataError(
            "The gradient of the effect is singular at start, in "
            f"{listing(effect.parameters[j] for j in failure.places)}. Each parameter must move "
            "the curve smoothly, and in its own way. Start elsewhere, or fix a parameter at a "
            "number. A factor that starts at 0 hides what it multiplies, and a rate must suit the "
            "moderator's units: one per minute is 1,440 times smaller than one per day."
        ) from None
    except NoRoot as failure:
        raise ConvergenceError(
            f"No valid solution was found for the curve: {failure}. The trial may be too small "
            "for this curve, or have no effect for it to follow. Fit the line with model.fit(), or "
            "try a start nearer to what its plot_effect shows."
        ) from None
    data, names = Partitions(sample), [*analysis.control_names, *effect.parameters]
    found = with_covariances(
        system, data, root, n_groups=design.counts.clusters, names=names, corrected=corrected
    )
    return found, effective_participants(system, data, root.theta)


class NonlinearModel(ExcursionModel):
    """A model whose equations hold for any known curve in the moderators: EMEE and WCLS."""

    def fit_nonlinear(
        self,
        effect: str,
        start: Mapping[str, float],
        *,
        cov_type: Literal["bias_reduced", "robust"] = "bias_reduced",
    ) -> NonlinearResults:
        """Fit an effect that is nonlinear in its parameters, such as a decay.

        The rows, controls, weights and windows are the model's. To test for any effect, use
        ``fit``: where there is none, a parameter such as a rate of decay has no meaning.

        Parameters
        ----------
        effect : str
            A Python expression for the log ratio (EMEE) or the difference (WCLS). It uses every
            column of ``moderator_formula`` and every key of ``start``, each as a whole column, so
            write it with NumPy's functions. Other names are the caller's, as in a formula.
        start : dict
            A first guess at each parameter.
        cov_type : {"bias_reduced", "robust"}
            As for ``fit``.

        Returns
        -------
        NonlinearResults

        Raises
        ------
        ConvergenceError
            If no valid solution is found, as is common when a trial is small for the curve.

        Examples
        --------
        >>> import numpy as np
        >>> import mrtbinary as mrt
        >>> data = mrt.datasets.load_food_log()  # simulated
        >>> trial = {"treatment": "reminder", "groups": "id", "rand_prob": 0.5}
        >>> model = mrt.EMEE.from_formula("logged ~ day", data, moderator_formula="day", **trial)
        >>> decay = model.fit_nonlinear("initial * np.exp(-rate * day)", {"initial": 1, "rate": 0})
        >>> decay.params[["initial", "rate"]].round(3).to_dict()
        {'initial': 0.197, 'rate': 0.004}
        """
        analysis, design = self.analysis, self.analysis.design
        check_choice("cov_type", cov_type, ["bias_reduced", "robust"])
        if design.n_arms > 1:
            raise Unsupported(
                "fit_nonlinear is not available for several arms. Use fit(), with a line or a "
                "spline in moderator_formula."
            )
        trial, moderators = analysis.rows("fit_nonlinear"), design.moderators.columns
        first = read_start(start, taken=[*analysis.control_names, *moderators])
        environment = capture_environment(None)
        parsed = parse_effect(effect, list(first), moderators, environment, design.caller_objects)
        check_more_participants(design, len(analysis.control_names) + len(first))
        beta, corrected = np.array(list(first.values())), cov_type == "bias_reduced"
        found, effective = _estimate(self, trial, parsed, beta, corrected)
        return NonlinearResults(
            self, vars(parsed), found.params, found.cov_factors[cov_type], cov_type, effective
        )
