"""The one name that saved files call, which must never move. See results/saving.py."""

from __future__ import annotations

from mrtbinary.results.saving import FORMAT, restore

__all__ = ["FORMAT", "restore"]
