"""The one name that saved files call, which must never move. See results/storage/saving.py."""

from __future__ import annotations

from typing import Any

from mrtbinary.results.storage.saving import FORMAT, builds, restore

__all__ = ["FORMAT", "restore"]


@builds("gee")
def _restore_gee(attributes: dict[str, Any]) -> object:
    from mrtbinary.results.gee import restore_gee  # statsmodels' GEE is slow to import

    return restore_gee(attributes)
