"""Power and sample size for a new trial."""

from mrtbinary.power.design import TrialDesign

__all__ = ["TrialDesign"]
