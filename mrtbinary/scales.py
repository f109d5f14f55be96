"""The scale of an effect: all that differs between a relative risk, a difference and the like."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import ClassVar, Literal

import numpy as np

from mrtbinary.arrays import Array
from mrtbinary.errors import DataError, check_choice


@dataclass(frozen=True)
class Scale:
    """What an effect is called, how it is reported, and which checks apply to it.

    Subclass ``Ratio`` or ``Difference`` for a new link. A scale is saved with its results.
    """

    measure: str  # what a reader calls the effect, such as "relative risk"
    outcome: Literal["binary", "count", "continuous"]  # the values that the outcome may take
    gee_families: tuple[str, ...] = ()  # those that match, the default first
    binary_measure: str | None = None  # its name if the outcome turns out to be 0 or 1 throughout

    is_ratio: ClassVar[bool]  # whether effects are exp(coefficient), and drawn on a log axis
    null: ClassVar[float]  # the measure when there is no effect
    options: ClassVar[tuple[str, ...]]  # for scale=: the coefficients' own first, the reader's last
    needs_events: ClassVar[bool]  # whether a cell with no events makes a coefficient infinite
    gee_link: ClassVar[str]  # the name of statsmodels' link

    def link(self, mean: Array) -> Array:
        """From the outcome's mean to the linear predictor."""
        raise NotImplementedError

    def inverse(self, linear: Array) -> Array:
        """From the linear predictor to the outcome's mean."""
        raise NotImplementedError

    @property
    def binary(self) -> bool:
        return self.outcome == "binary"

    @property
    def mean_name(self) -> str:
        return "risk" if self.binary else "mean"

    @property
    def coefficient_name(self) -> str:
        return f"log {self.measure}" if self.is_ratio else self.measure

    @property
    def natural(self) -> str:
        """The ``scale=`` on which effects are read and drawn."""
        return self.options[-1]

    @property
    def in_outcome_units(self) -> bool:
        """Whether the link is the identity."""
        return type(self).link is Difference.link

    @property
    def has_log_link(self) -> bool:
        """Whether the effect is a ratio of means, as an odds ratio is not."""
        return type(self).link is Ratio.link

    def for_binary_outcome(self) -> Scale:
        if self.binary_measure is None:
            return self
        return replace(self, measure=self.binary_measure, outcome="binary")

    def exponentiates(self, asked: str | None) -> bool:
        """Whether the user's ``scale=`` asks for exp(coefficient). None does not."""
        if not self.is_ratio and asked in Ratio.options:
            raise DataError(
                f"scale={asked!r} is for ratios, and this effect is a {self.measure}. Leave scale "
                'out. For a ratio, fit EMEE, or build DCEE or MCEE with scale="ratio". If the '
                "outcome is a logarithm, exp() of the effect and its limits is a ratio of "
                "geometric means."
            )
        if asked is not None:
            check_choice("scale", asked, self.options)
        return asked == "ratio"


@dataclass(frozen=True)
class Ratio(Scale):
    """The scale of a ratio, whose logarithms are the coefficients."""

    is_ratio = True
    null = 1.0
    options = ("log", "ratio")
    needs_events = True
    gee_link = "Log"

    def link(self, mean: Array) -> Array:
        with np.errstate(divide="ignore"):
            return np.log(mean)

    def inverse(self, linear: Array) -> Array:
        return np.exp(linear)


@dataclass(frozen=True)
class Difference(Scale):
    """The scale of a difference, whose coefficients are in the outcome's units."""

    is_ratio = False
    null = 0.0
    options = ("difference",)
    needs_events = False
    gee_link = "Identity"

    def link(self, mean: Array) -> Array:
        return mean

    def inverse(self, linear: Array) -> Array:
        return linear


RELATIVE_RISK = Ratio("relative risk", "binary", ("binomial", "poisson"))
RATIO_OF_MEANS = Ratio("ratio of means", "count", ("poisson",))
DIFFERENCE = Difference("difference in means", "continuous", ("gaussian",), "risk difference")
DISTAL_SCALES: dict[str, Scale] = {
    "difference": DIFFERENCE,
    "ratio": replace(RATIO_OF_MEANS, binary_measure="relative risk"),
}
