"""The caution at the foot of a figure: its words, and that no later layout cuts it off."""

import matplotlib.pyplot as plt
import pytest

import mrtbinary as mrt
from mrtbinary.doubts import CODES
from tests.doubts.cases import CASES, SOUND, Case
from tests.doubts.outputs import Fitted, cautions_in


def line_of(fits):
    figure = mrt.plots.forest({label: Fitted(case).result for label, case in fits.items()})
    plt.close(figure)
    return " ".join(cautions_in(figure)[0].split())


def test_each_reason_stands_with_the_fits_that_have_it():
    both = Case("Y ~ use", options={"rand_prob": 0.4})
    assert line_of({"Sound": SOUND, "Low": CASES["rand-prob"], "Both": both}) == (
        f"Caution for 'Low', 'Both': the effect may be biased, as {CODES['rand-prob']}, and "
        f"{CODES['after-treatment']} ('Both')."
    )
    three = {code: CASES[code] for code in ("rand-prob", "spelling", "unused-policy")}
    assert line_of(three).endswith("('spelling'), among other reasons.")


AFTERWARDS = {
    "nothing": lambda figure: None,
    "tight_layout": lambda figure: figure.tight_layout(),
    "subplots_adjust": lambda figure: figure.subplots_adjust(bottom=0.05),
    "narrowed": lambda figure: figure.set_size_inches(2.4, 2.6),
    "turned labels": lambda figure: figure.axes[0].tick_params(rotation=90),
    "twin": lambda figure: figure.axes[0].twinx(),
}


@pytest.mark.parametrize("afterwards", AFTERWARDS)
def test_the_caution_stays_whole_in_a_small_figure(afterwards):
    case = Case("Y ~ use", options={"rand_prob": 0.4, "moderator_formula": "day"})
    figure, ax = plt.subplots(figsize=(3.3, 2.6))
    Fitted(case).result.plot_effect("day", ax=ax)
    AFTERWARDS[afterwards](figure)
    figure.draw_without_rendering()
    box = ax.texts[-1].get_window_extent()
    plt.close(figure)
    assert figure.bbox.contains(*box.min) and figure.bbox.contains(*box.max)
    assert not box.count_overlaps([x.get_window_extent() for x in (*figure.axes, ax.xaxis.label)])
