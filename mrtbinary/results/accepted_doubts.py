"""The doubts of a model or of any kind of fit, and the user's acceptance of them."""

from __future__ import annotations

from typing import TypeVar

from mrtbinary.doubts import CODES, Doubt
from mrtbinary.errors import DataError
from mrtbinary.reporting.doubt_wording import caution_notes

D = TypeVar("D", bound="HasDoubts")


class HasDoubts:
    """Gives ``doubts`` and ``accept``. A subclass supplies the found, the accepted and a copy."""

    def _doubts_found(self) -> tuple[Doubt, ...]:
        raise NotImplementedError

    def _codes_accepted(self) -> tuple[str, ...]:
        raise NotImplementedError

    def _accepting(self: D, codes: tuple[str, ...]) -> D:
        raise NotImplementedError

    @property
    def doubts(self) -> tuple[Doubt, ...]:
        """What the data holds against the answer, as ``Doubt`` records. Reports show them."""
        accepted = self._codes_accepted()
        return tuple(doubt for doubt in self._doubts_found() if doubt.code not in accepted)

    def accept(self: D, *codes: str) -> D:
        """A copy without the doubts that have these codes, once you have looked into them.

        No number changes. The copy's summary names them in one line, and no other output does.
        A model passes its acceptance on to its fits.

        Examples
        --------
        >>> import warnings
        >>> import mrtbinary as mrt
        >>> data = mrt.datasets.load_food_log()  # simulated, with a probability of 0.5
        >>> trial = {"treatment": "reminder", "groups": "id", "rand_prob": 0.3}
        >>> with warnings.catch_warnings():
        ...     warnings.simplefilter("ignore")
        ...     result = mrt.EMEE.from_formula("logged ~ 1", data, **trial).fit()
        >>> result.accept("rand-prob").doubts
        ()
        """
        if unknown := [code for code in codes if not (isinstance(code, str) and code in CODES)]:
            raise DataError(
                f"accept: {unknown[0]!r} is not the code of a doubt. Pass each code as text, as in "
                f'accept("rand-prob", "thin-cell"). The codes are {", ".join(CODES)}.'
            )
        return self._accepting(codes)

    def _summary_notes(self) -> list[str]:
        """Every doubt with its remedy, and then those that were accepted."""
        found = {doubt.code for doubt in self._doubts_found()}
        notes = caution_notes({"": self.doubts}, remedies=True)
        if accepted := ", ".join(code for code in self._codes_accepted() if code in found):
            notes.append(f"Doubts that the analyst looked into and accepted: {accepted}.")
        return notes
