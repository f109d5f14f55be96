"""Who was left out and why: in the flow table, the summary and the diagram."""

import pickle

import matplotlib.pyplot as plt
import pandas as pd
import pytest

import mrtbinary as mrt
from tests.helpers import ARMS, DATA, build

LONG = "Withdrew consent before the end of the first week and asked that their data be deleted"


@pytest.fixture
def masks(data):
    return {LONG: data.id.isin(["P01", "P02"]), "Phone lost": (data.id < "P06") & (data.day > 4)}


@pytest.fixture
def model(data, masks):
    return build(data, "Y_gaps ~ mood", **ARMS, missing="drop", exclude=masks)


def words(figure):
    return " ".join(" ".join(text.get_text() for text in figure.axes[0].texts).split())


def test_each_reason_has_its_participants_and_rows_everywhere(data, masks, model):
    flow, drawn = model.describe().flow, words(mrt.plots.flow(model))
    summary = " ".join(str(model.fit().summary()).split())
    withdrew, lost = masks.values()
    for reason, out in zip(masks, [data[withdrew], data[lost & ~withdrew]], strict=True):
        rows, people = len(out), out.id.nunique()
        assert flow.loc[reason, ["participants", "rows"]].tolist() == [people, rows]
        assert f"{reason}: {rows} rows of {people} participants" in summary
        assert f"{reason} {rows} decision points of {people} participants" in drawn
    for arm, rows in data[~withdrew & ~lost & (data.avail == 1)].groupby("arm"):
        gaps = f"Missing values: {rows.Y_gaps.isna().sum()} Analysed: {rows.Y_gaps.count()}"
        assert f"arm={arm} {len(rows)} decision points {gaps}" in drawn


def test_a_long_reason_wraps_in_the_table(model):
    report = model.describe()
    assert max(map(len, str(report).splitlines())) < len(LONG) + 25
    assert "be deleted" in str(report) and LONG in report.as_csv()
    assert r"\begin{tabular}{p{0.3\linewidth}rrrrr}" in report.as_latex()


@pytest.mark.parametrize("size", [None, (4, 4)])
def test_every_line_of_the_diagram_lies_within_a_box(model, size):
    figure = mrt.plots.flow(model, size and plt.subplots(figsize=size, dpi=200)[1])
    figure.canvas.draw()
    boxes = [box.get_window_extent() for box in figure.axes[0].patches]
    assert len(boxes) == 7 and all(box.count_overlaps(boxes) == 1 for box in boxes)
    for text in filter(lambda text: text.get_text(), figure.axes[0].texts):
        corners = text.get_window_extent().corners()
        assert any(box.count_contains(corners) == 4 for box in boxes), text


def test_a_distal_flow_keeps_unavailable_rows_and_counts_those_with_no_final_outcome():
    data = pd.read_csv(DATA / "distal.csv")
    data["score"] = data.score.mask(data.id <= 3)
    options = {"missing": "drop", "time": "day", "mediator_formula": "M"}
    model, kept = build(data, "score ~ X", mrt.MCEE, **options), data[data.id > 3]
    unavailable = (kept.avail == 0).sum()
    last = f"Analysed 37 participants {len(kept)} decision points of which {unavailable} unavail"
    assert last in words(mrt.plots.flow(model))
    assert model.describe().flow.loc["Analysed", "A=1"] == kept.A.sum()
    summary = " ".join(str(model.fit().summary().rename({"M": "App use"})).split())
    assert "No final outcome 3 participants Mediator App use" in summary
    assert "Randomization does not secure" in summary
    with pytest.raises(mrt.DataError, match="not for a distal outcome"):
        mrt.plots.outcome_by_participant(model)
    with pytest.raises(mrt.DataError, match="versus compares arms"):
        model.fit().effects(versus=1)


def test_blank_availability_is_not_counted_as_available(data):
    data["avail"] = data.avail.mask(data.day % 4 == 0)
    data["A"] = data.A.where(data.avail == 1, 0)
    model, free = build(data, "Y_gaps ~ 1", missing="drop"), data[data.avail == 1]
    report, blank = pickle.loads(pickle.dumps(model.fit())).model.describe(), data.avail.isna()
    flow, arms = report.flow, ["A=0", "A=1"]
    assert flow.rows["Availability missing"] == blank.sum()
    assert flow.rows["Recorded"] == blank.sum() + flow.rows[["Unavailable", "Available"]].sum()
    assert list(flow.loc["Available", arms]) == list(free.groupby("A").size())
    assert list(flow.loc["Available", arms]) == list(report.missing.rows)
    assert list(flow.loc["Missing values", arms]) == list(free.Y_gaps.isna().groupby(free.A).sum())
    drawn = words(mrt.plots.flow(model))
    assert f"Availability missing {blank.sum()} decision points" in drawn
    assert "Arm unknown" not in drawn
