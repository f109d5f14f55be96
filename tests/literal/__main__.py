"""Rewrite the stored numbers that do not come from R: ``python -m tests.literal``."""

from pathlib import Path

from tests.literal.stored import FITS, PLANS, regenerated

if __name__ == "__main__":
    for name in FITS + PLANS:
        path = Path(__file__).parent.parent / "data" / name
        path.write_text(regenerated(path))
        print(f"Wrote {path}")
