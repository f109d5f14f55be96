"""Doubts: what the data holds against an answer, as records that stay with the fit."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

from mrtbinary.errors import warn

Threat = Literal["bias", "interval", "none"]


@dataclass(frozen=True)
class Doubt:
    """Something in the data that casts doubt on an answer."""

    code: str
    finding: str
    remedy: str
    threat: Threat
    names: tuple[str, ...] = ()

    def __str__(self) -> str:
        return f"{self.finding} {self.remedy}".strip()


def doubt(
    code: str, finding: str, remedy: str, *, threat: Threat, names: Iterable[str] = ()
) -> None:
    """Warn of a doubt, and record it with the model that is being built or fitted, if any."""
    warn(str(Doubt(code, finding, remedy, threat, tuple(names))))
