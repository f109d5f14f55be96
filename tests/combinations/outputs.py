"""Checks of a cell's printed reports, saved files and plots."""

import io
import pickle
import re

import docx
import numpy as np
from matplotlib.figure import Figure

import mrtbinary as mrt
from tests.combinations.cell import DAYS, check, close, shows
from tests.combinations.numbers import flow_steps
from tests.literal import reports


@check("summary")
def summary(cell):
    text, expected = cell.result.summary().as_text(), cell.expected(cell.every_effect)
    name = cell.literal.names[-1]
    line = next(line for line in text.splitlines() if line.startswith(f"{name} "))
    for column in "estimate", "std_err", "ci_lower", "ci_upper":
        assert shows(line, expected[column][-1]), line
    assert "nan" not in text.lower().split()


@check("as_text as_html as_latex as_csv to_docx", reach="each option")
def formats(cell):
    report, file = cell.result.summary(), io.BytesIO()
    report.to_docx(file)
    word = docx.Document(file).element.xml
    for text in report.as_html(), report.as_latex(), report.as_csv(), word:
        assert shows(text, cell.solution.bse(cell.cov_type)[-1])


@check("rename", reach="each option")
def renaming(cell):
    """Every use of a name changes, in a copy, and no number does."""
    treatment = cell.call.keywords["treatment"]
    names = {treatment: "Reminder", "day": "Study_day", "mood": "Feeling", "Y": "Response"}
    names |= {"site": "Clinic", "craving": "Urge", "w": "Survey_weight"}
    reports = [cell.result.summary(), mrt.compare({"fit": cell.result})]
    reports.append(mrt.pool([cell.result] * 2).summary())
    for report in reports + ([] if "dask" in cell.options else [cell.model.describe()]):
        before = report.as_text()
        after = report.rename(names).as_text()
        assert report.as_text() == before and "Reminder" in after
        assert re.findall(r"\d+", after) == re.findall(r"\d+", before)
        old = r"\b(day|mood|Y|site|craving|w)\b|^(A|arm)(\[|:|  )"
        assert [line for line in after.splitlines() if re.search(old, line)] == []


@check("compare", reach="each option")
def comparison(cell):
    report = mrt.compare({"first": cell.result, "second": cell.result})
    expected = cell.expected(cell.every_effect)
    for column in "estimate", "std_err", "ci_lower", "ci_upper":
        assert is_among(expected[column], report.to_frame().select_dtypes("number").to_numpy())
        assert shows(report.as_text(), expected[column][0])


@check("save load remove_data")
def saving(cell):
    """A loaded result reports as before, and once its rows are removed it names nobody."""
    file = io.BytesIO()
    cell.result.save(file)
    loaded = type(cell.result).load(io.BytesIO(file.getvalue()))
    close(loaded.bse, cell.result.bse)
    loaded.remove_data()
    shared = pickle.dumps(loaded)
    assert b"P01" not in shared and b"S01" not in shared
    loaded = pickle.loads(shared)
    assert loaded.effects().equals(cell.result.effects())
    close(loaded.test_effect().pvalue, cell.result.test_effect().pvalue)


@check("save load", reach="each option")
def saved_reports(cell):
    loaded = pickle.loads(pickle.dumps(cell.result))
    text = cell.result.summary().as_text()
    assert loaded.summary().as_text() == text
    loaded.remove_data()
    assert pickle.loads(pickle.dumps(loaded)).summary().as_text() == text


def is_among(numbers, drawn):
    drawn = np.ravel(drawn)
    return all(np.isclose(drawn, number, rtol=1e-5).any() for number in np.ravel(numbers))


def assert_draws(numbers, plot, *arguments, **keywords):
    """The plot has a point, a line or a bar at each of the numbers. Nothing is rendered."""
    ax = Figure().add_subplot()
    assert plot(*arguments, ax=ax, **keywords) is ax.figure
    points = [line.get_xydata() for line in ax.lines]
    points += [collection.get_offsets() for collection in ax.collections]
    points += [path.vertices for collection in ax.collections for path in collection.get_paths()]
    drawn = np.concatenate([np.ma.filled(np.ravel(each), np.nan) for each in points])
    assert np.size(numbers) and is_among(numbers, drawn), f"{numbers} are not all drawn"


def on_axis(cell, effects):
    return np.exp(effects) if cell.literal.is_ratio else effects


def limits(cell, L):
    expected = cell.expected(L)
    return on_axis(cell, [expected[name] for name in ("estimate", "ci_lower", "ci_upper")])


@check("plot_effect", reach="each option")
def plot_effect(cell):
    assert_draws(
        limits(cell, cell.at[1]), cell.result.plot_effect, "day", at={"day": list(DAYS.day)}
    )


@check("plot_effect", reach="each option")
def plot_versus(cell):
    expected = limits(cell, cell.against_last_arm(cell.at[1]))
    at = {"day": list(DAYS.day)}
    assert_draws(expected, cell.result.plot_effect, "day", at=at, versus=cell.last_arm)


@check("plots.forest", reach="each option")
def plot_forest(cell):
    assert_draws(limits(cell, cell.every_effect[:1]), mrt.plots.forest, {"fit": cell.result})


@check("pooled.plot_effect", reach="each option")
def plot_pooled_effect(cell):
    """Fits that are all the same pool to their own estimate."""
    expected = on_axis(cell, cell.at[1] @ cell.solution.params)
    pooled = mrt.pool([cell.result] * 2)
    assert_draws(expected, pooled.plot_effect, "day", at={"day": list(DAYS.day)})


def crude_rates(cell, by):
    trial = cell.trial
    outcome = trial.rows.Y.where(trial.available)
    return outcome.groupby([by, trial.A.argmax(axis=1)]).mean().dropna()


def time_bins(cell):
    """Each row's place on the time axis, which pools neighbouring times to have 150 at most."""
    times, reasons = cell.call.data[cell.call.keywords["time"]], cell.trial.reasons
    analysed = times[reasons == "analysed"]
    shown = reasons.isin(["analysed", "unavailable"]) & times.between(
        analysed.min(), analysed.max()
    )
    places = times[shown].rank(method="dense") - 1
    return places[analysed.index] // np.ceil(places.nunique() / 150)


@check("plots.flow", reach="each option")
def plot_flow(cell):
    ax = Figure().add_subplot()
    assert mrt.plots.flow(cell.model, ax) is ax.figure
    text = " ".join(" ".join(label.get_text() for label in ax.texts).split())
    for step, (participants, rows) in flow_steps(cell).items():
        if step in ("Recorded", "Analysed"):
            assert f"{step} {participants} participants {rows} decision points" in text
        elif step != "Missing values":
            assert f"{step} {rows} decision points of {participants} participant" in text
    by_arm = [int(rows) for rows in re.findall(r"Analysed: (\d+)", text)]
    assert by_arm[: cell.trial.A.shape[1]] == list(cell.trial.A[cell.trial.available].sum(axis=0))
    assert sum(by_arm) == len(cell.trial.Y)
    lost = re.findall(r"Missing values: (\d+)", text)
    assert sum(map(int, lost)) == (cell.trial.reasons == "missing").sum()


@check("plots.outcome_by_participant", reach="each option")
def plot_outcome_by_participant(cell):
    assert_draws(
        crude_rates(cell, cell.trial.participant), mrt.plots.outcome_by_participant, cell.model
    )


@check("plots.randomization", reach="each option")
def plot_randomization(cell):
    rows = cell.trial.rows[cell.trial.available]
    treated = (rows.arm == "tip") if "arms" in cell.options else rows.A
    rates = treated.groupby(time_bins(cell)).mean()
    assert_draws(rates, mrt.plots.randomization, cell.model)


@check("plots.balance", reach="each option")
def plot_balance(cell):
    trial = cell.trial
    mood = trial.g[:, trial.control_names.index("mood")]
    assert_draws(
        max(reports.standardized_differences(trial, mood), key=abs), mrt.plots.balance, cell.model
    )


@check("plots.participant_effects", reach="each option")
def plot_participant_effects(cell):
    expected = [1.0]
    if cell.name == "EMEE" and "arms" not in cell.options:
        expected = np.exp(reports.heterogeneity(cell.literal, cell.call.keywords)[-1])
    assert_draws(expected, mrt.plots.participant_effects, cell.result)


@check("plots.influence", reach="each option")
def plot_influence(cell):
    in_errors = -cell.solution.b / cell.solution.bse(cell.cov_type)
    assert_draws(in_errors @ cell.every_effect.T, mrt.plots.influence, cell.result)
