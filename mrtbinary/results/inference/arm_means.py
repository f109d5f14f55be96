"""Each arm's mean of any column, weighted by 1 / p, with a clustered test of their equality."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy import stats

from mrtbinary.arrays import Array
from mrtbinary.errors import DataError
from mrtbinary.estimation.estimators.risks import arm_risks
from mrtbinary.estimation.sample import Sample
from mrtbinary.estimation.sandwich import Sandwich
from mrtbinary.estimation.satterthwaite import Satterthwaite
from mrtbinary.partitions import Partitions
from mrtbinary.results.inference.uncertainty import SatterthwaiteUncertainty


def compare_arms(sample: Sample, values: Array) -> tuple[Array, float]:
    """Each arm's mean, the reference first, and the p-value of equality; NaN if untestable."""
    everywhere = np.broadcast_to(1.0, sample.n_rows)
    if not np.ptp(values):
        return np.full(sample.n_arms + 1, values[0]), np.nan
    centre, spread = values.mean(), values.std()
    rows = Partitions(replace(sample, outcome=(values - centre) / spread, window_weight=everywhere))
    system, rows, root = arm_risks(rows, sample.n_arms, pseudo_outcomes=False, continuous=True)
    cov_factor = Sandwich(system, root).covariance_factors(rows, corrected=True)["bias_reduced"]
    uncertainty = SatterthwaiteUncertainty(
        params=root.theta,
        cov_factor=cov_factor,
        df=len(sample.sizes) - 1,
        source=Satterthwaite(system, rows, root, len(sample.sizes)),
        coefficients={},
        joint_tests={},
    )
    unit, p_value = np.eye(sample.n_arms + 1), np.nan
    differences = unit[1:] - unit[0]
    with suppress(DataError), np.errstate(all="ignore"):  # too few participants for a joint test
        statistic, q, df = uncertainty.joint(differences, differences @ root.theta)
        p_value = float(stats.f.sf(statistic / q, q, df))
    return centre + spread * root.theta, p_value
