"""Causal excursion effects for micro-randomized trials with binary outcomes."""

from mrtbinary import datasets, distributed, plots, simulation
from mrtbinary import saved as saved  # pickles name it
from mrtbinary.doubts import Doubt
from mrtbinary.errors import ConvergenceError, DataError, DesignWarning
from mrtbinary.io.reading import read_trial
from mrtbinary.models.dcee import DCEE
from mrtbinary.models.dremee import DREMEE
from mrtbinary.models.drwcls import DRWCLS
from mrtbinary.models.ece import ECE
from mrtbinary.models.emee import EMEE
from mrtbinary.models.mcee import MCEE
from mrtbinary.models.missing_sensitivity import missing_sensitivity
from mrtbinary.models.screening import screen_moderators
from mrtbinary.models.wcls import WCLS
from mrtbinary.power import TrialDesign
from mrtbinary.preparation.derived.lags import lag, window_outcome
from mrtbinary.preparation.derived.logs import from_log
from mrtbinary.results.combined.comparison import compare
from mrtbinary.results.combined.effect_table import effect_table
from mrtbinary.results.combined.pooling import pool
from mrtbinary.results.results import ExcursionResults
from mrtbinary.version import __version__ as __version__

__all__ = [
    "DCEE",
    "DREMEE",
    "DRWCLS",
    "ECE",
    "EMEE",
    "MCEE",
    "WCLS",
    "ConvergenceError",
    "DataError",
    "DesignWarning",
    "Doubt",
    "ExcursionResults",
    "TrialDesign",
    "compare",
    "datasets",
    "distributed",
    "effect_table",
    "from_log",
    "lag",
    "missing_sensitivity",
    "plots",
    "pool",
    "read_trial",
    "screen_moderators",
    "simulation",
    "window_outcome",
]
