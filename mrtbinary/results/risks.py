"""The table of each arm's risk and their differences."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from mrtbinary.arrays import Array
from mrtbinary.estimation.risks import arm_risks
from mrtbinary.estimation.sandwich import Sandwich
from mrtbinary.estimation.satterthwaite import Satterthwaite
from mrtbinary.estimation.wald import inference
from mrtbinary.results.analysis import Analysis
from mrtbinary.trial.record import Design


@dataclass(frozen=True)
class ArmRisks:
    """All that ``risks()`` needs, so that it outlasts the data."""

    risks: Array  # the reference first
    cov_factor: Array
    satterthwaite: tuple[Array, Array] | None = None  # per row of the table: the scale and the df


def _contrasts(n_arms: int) -> Array:
    unit = np.eye(n_arms + 1)
    return np.concatenate([unit, unit[1:] - unit[0]])


def estimate_risks(analysis: Analysis, cov_type: str) -> ArmRisks:
    design, corrected = analysis.design, cov_type != "robust"
    modelled = design.distal or bool(design.counts.arm_missing.any())
    system, data, root = arm_risks(
        analysis.samples("risks"), design.n_arms, modelled, design.scale.outcome == "continuous"
    )
    roots = Sandwich(system, root).covariance_factors(data, corrected)
    found = ArmRisks(root.theta, roots["bias_reduced" if corrected else "robust"])
    if cov_type != "satterthwaite":
        return found
    source = Satterthwaite(system, data, root, design.counts.clusters)
    return replace(found, satterthwaite=source.each(_contrasts(design.n_arms)))


def risk_table(found: ArmRisks, design: Design, use_t: bool, alpha: float) -> pd.DataFrame:
    names = [design.arm_name(a) for a in range(design.n_arms + 1)]
    df: Any = max(design.counts.clusters - len(names), 1) if use_t else np.inf
    names += [f"{name} minus {names[0]}" for name in names[1:]]
    contrasts = _contrasts(design.n_arms)
    scale, df = found.satterthwaite or (1.0, df)
    std_err = scale * np.linalg.norm(contrasts @ found.cov_factor, axis=1)
    table = pd.DataFrame(inference(contrasts @ found.risks, std_err, df, alpha=alpha), names)
    table = table.drop(columns=["statistic", "p_value"])
    return table.assign(df=df) if found.satterthwaite else table
