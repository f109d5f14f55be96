"""P-values adjusted for the number of tests, and the method's name for a note."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from mrtbinary.arrays import Array
from mrtbinary.errors import DataError

_METHODS = {  # by each name that statsmodels' multipletests takes
    ("b", "bonf", "bonferroni"): "Bonferroni's method",
    ("s", "sidak"): "Sidak's method",
    ("h", "holm"): "Holm's method",
    ("hs", "holm-sidak"): "the Holm-Sidak method",
    ("sh", "simes-hochberg"): "Hochberg's method",
    ("ho", "hommel"): "Hommel's method",
    ("fdr_bh", "fdr_i", "fdr_p", "fdri", "fdrp"): "the Benjamini-Hochberg method",
    ("fdr_by", "fdr_n", "fdr_c", "fdrn", "fdrcorr"): "the Benjamini-Yekutieli method",
    ("fdr_tsbh", "fdr_2sbh"): "the two-stage Benjamini-Hochberg method",
    ("fdr_tsbky", "fdr_2sbky", "fdr_twostage"): "the Benjamini-Krieger-Yekutieli method",
    ("fdr_gbs",): "the Gavrilov-Benjamini-Sarkar method",
}


def method_name(adjust: str) -> str:
    known = (words for names, words in _METHODS.items() if adjust.lower() in names)
    return next(known, f"the {adjust} method")


def adjusted(p_values: ArrayLike, adjust: str) -> Array:
    """The adjusted p-values. A test that could not be made stays NaN, and is not counted."""
    from statsmodels.stats.multitest import multipletests  # slow to import

    try:
        multipletests([0.5], method=adjust)
    except (ValueError, AttributeError):
        raise DataError(
            f"adjust={adjust!r} is not an option. Use a method of statsmodels' multipletests, such "
            "as 'holm', 'bonferroni' or 'fdr_bh'."
        ) from None
    found = np.array(p_values, dtype=float)
    if (tested := ~np.isnan(found)).any():
        found[tested] = multipletests(found[tested], method=adjust)[1]
    return found
