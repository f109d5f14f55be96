"""Simulated trials with known effects, and Monte Carlo studies of estimators.

``python -m mrtbinary.simulation`` reruns the studies of Qian et al. (2021).
"""

from mrtbinary.simulation.generators import autoregressive_trial, moderated_trial
from mrtbinary.simulation.study import run_study

__all__ = ["autoregressive_trial", "moderated_trial", "run_study"]
