"""Every row of a table is a real subgroup, whatever the formula and the coding."""

import pickle
import tracemalloc
from dataclasses import replace

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

import mrtbinary as mrt
from tests.helpers import DATA
from tests.results.combined.subgroup_trials import (
    TRIAL,
    grouped,
    model_of,
    saturated_formulas,
    simulated,
)

FORMULAS = saturated_formulas(seed=0, n_pairs=8)
QUICK = {"sex", "0 + gym + home + work", "I(age >= 50)"}
CASES = [
    pytest.param(formula, by, id=formula, marks=[] if formula in QUICK else pytest.mark.slow)
    for formula, by in FORMULAS
]
# Without the rows, nothing shows that these numbers have two values.
UNKNOWN_WITHOUT_ROWS = ("center(sex)", "sign", "np.where")
EVERYTHING = ["rows", "reference_mean", "arm_mean", "difference", "estimate"]


@pytest.fixture(scope="module")
def trial():
    return simulated(0)


def table_of(result, **options):
    return mrt.effect_table({"Fit": result}, **options)


def frame_of(result, **options):
    return table_of(result, **options).to_frame().droplevel(["fit", "arm"])


def words(report):
    return " ".join(str(report).split())


def assert_rows(found, expected, columns):
    assert found.index.is_unique
    found, expected = (x.sort_values("estimate")[columns] for x in (found, expected))
    np.testing.assert_allclose(found, expected, rtol=1e-6)


def assert_labels_select_their_rows(frame, data):
    """Evaluating a label on the data gives the subgroup whose numbers stand beside it."""
    scope = {"I": lambda x: x, "C": lambda x: x, "np": np, "pd": pd, **data}
    for label, row in frame.iterrows():
        chosen, rest = np.ones(len(data), dtype=bool), label + ", "
        while rest:
            name, _, rest = rest.partition("=")
            while name.count("(") > name.count(")"):
                more, _, rest = rest.partition("=")
                name += "=" + more
            shown = [f"{x:g}" if isinstance(x, float) else str(x) for x in eval(name, scope)]
            value = next(x for x in set(shown) if rest.startswith(x + ", "))
            chosen, rest = chosen & (np.array(shown) == value), rest[len(value) + 2 :]
        risks = data[chosen].groupby("A").Y.mean()
        assert row.estimate == pytest.approx(risks[1] / risks[0], rel=1e-6), label


def as_saved_before_format_5(result):
    """Such a file has the terms on each row, and not the columns."""
    twin = pickle.loads(pickle.dumps(result))
    known = twin.analysis.trial.moderator_values
    known.update(
        {name: replace(x, saved_quartiles=x.quartiles, rows=None) for name, x in known.items()}
    )
    return twin


@pytest.mark.parametrize(("formula", "by"), CASES)
def test_a_saturated_formulas_rows_are_a_group_by(trial, formula, by):
    model, expected = model_of(trial, formula), grouped(trial, by)
    result = model.fit()
    frame = frame_of(result)
    assert_rows(frame, expected, EVERYTHING)
    assert_labels_select_their_rows(frame, trial)
    assert_rows(frame_of(as_saved_before_format_5(result)), expected, EVERYTHING)
    assert_rows(frame_of(model.fit_gee()), expected, ["rows", "estimate"])
    result.remove_data()
    if any(term in formula for term in UNKNOWN_WITHOUT_ROWS):
        with pytest.raises(mrt.DataError, match="Pass those to show: at="):
            table_of(result)
        return
    assert_rows(frame_of(result), expected, ["rows", "estimate"])
    assert_labels_select_their_rows(frame_of(result), trial)
    assert "too little of its data to give the subgroups' risks." in words(table_of(result))


@pytest.mark.parametrize(("formula", "by"), CASES[::2])
def test_so_are_a_pools_and_a_screenings(trial, formula, by):
    other = trial.copy()  # an imputation, which moves some rows to other subgroups
    moved = [name for name in trial if name not in ("id", "A", "Y", "age", "old", "older_half")]
    for name in moved:
        other[name] = trial[name].where(trial.id % 7 > 0, trial[name].array[::-1])
    if "center" not in formula:  # which would learn another mean
        each = [grouped(data, by) for data in (trial, other)]
        expected = (sum(each) / 2).assign(estimate=np.sqrt(each[0].estimate * each[1].estimate))
        pooled = mrt.pool([model_of(data, formula).fit() for data in (trial, other)])
        assert_rows(frame_of(pooled), expected, EVERYTHING)
    if not formula.startswith("0 +"):
        screening = mrt.screen_moderators("Y ~ 1", trial, [formula], **TRIAL)
        assert_rows(screening.effects, grouped(trial, by), ["estimate"])


@pytest.mark.parametrize(("formula", "by"), CASES[1::4])
def test_so_are_those_of_a_distributed_fit(trial, formula, by):
    if any(term in formula for term in (*UNKNOWN_WITHOUT_ROWS, "median")):
        formula, by = "sex * C(day % 3)", ["sex", "shift"]
    parts = dd.from_pandas(trial.sort_index(), 2)
    options = {"moderator_formula": formula, **TRIAL}
    result = mrt.distributed.fit(mrt.EMEE, f"Y ~ {formula}", parts, **options)
    assert_rows(frame_of(result), grouped(trial, by), ["rows", "estimate"])


def test_so_are_those_of_fits_that_0_4_0_saved():
    saved = pickle.loads((DATA / "subgroups_format_4.pickle").read_bytes())
    expected = grouped(pd.DataFrame(saved["data"]), ["sex", "old"])
    assert_rows(frame_of(saved["fit"]), expected, EVERYTHING)
    assert_rows(frame_of(saved["without rows"]), expected, ["rows", "estimate"])
    frame = saved["table"].to_frame()  # which keeps the rows that it had
    np.testing.assert_array_equal(frame.iloc[:, :-2], saved["its numbers"])
    assert frame.iloc[:, -2:].isna().all(axis=None) and "p for interaction" in str(saved["table"])


def test_a_combination_that_never_occurs_has_no_row(trial):
    data = trial[(trial.sex == 1) | (trial.place != "gym")]
    result, sizes = model_of(data, "place + sex").fit(), data.groupby(["place", "sex"]).size()
    expected = {f"place={place}, sex={sex}": n for (place, sex), n in sizes.items()}
    assert frame_of(result).rows.to_dict() == expected
    assert list(frame_of(result, at={"sex": 2}).index) == [x for x in expected if "sex=2" in x]
    result.remove_data()
    assert frame_of(result).rows.to_dict() == expected
    three = model_of(data, "place + sex + old + skipped").fit()
    three.remove_data()
    assert not frame_of(three).index.str.startswith("place=gym, sex=2").any()
    assert "confirm that each combination shown occurred" in words(table_of(three))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("formula", "made"),
    [
        ("day + x", "day ** 2"),
        ("x + day", "(day - 17) ** 2"),
        ("day + x", "day // 7"),
        ("day * x", "day >= 30"),
        ("day + x", "day % 7 > 4"),
        ("age + x", "age ** 2"),
        ("day + age + x", "day * age"),
        ("day + female + x", "day * female"),
    ],
)
def test_a_column_made_from_others_is_shown_as_it_occurred(trial, formula, made):
    data = trial.assign(x=trial.eval(made, engine="python"))
    result = model_of(data, formula).fit()
    for fit in result, as_saved_before_format_5(result):
        at = pd.DataFrame(table_of(fit)._blocks[0].at)
        np.testing.assert_allclose(at.x * 1.0, at.eval(made, engine="python") * 1.0)
        assert len(at) >= 3 and at.x.nunique() > 1
    if "day" in made and formula.count("+") < 2:
        at = pd.DataFrame(table_of(result, at={"day": [5, 33]})._blocks[0].at)
        assert at.day.tolist() == [5, 33] and at.x.tolist() == at.eval(made).tolist()
        with pytest.raises(mrt.DataError, match="move together.*at="):
            table_of(result, at={"day": 5.5})


def test_no_row_lies_in_a_gap_of_the_data(trial):
    rng = np.random.default_rng(0)
    since, hour = rng.integers(0, trial.day + 1), rng.uniform(0, 2 * np.pi, len(trial))
    data = trial.assign(since=since, sine=np.sin(hour), cosine=np.cos(hour))
    result = model_of(data, "day + since").fit()
    for values in None, {"day": [0, 35]}:
        at = pd.DataFrame(table_of(result, at=values)._blocks[0].at)
        assert (at.since <= at.day).all() and at.since.nunique() > 2
    assert list(frame_of(result, at={"day": 0.5}).index) == ["day=0.5, since=0"]
    at = pd.DataFrame(table_of(model_of(data, "sine + cosine").fit())._blocks[0].at)
    np.testing.assert_allclose(at.sine**2 + at.cosine**2, 1)


def test_a_participants_steady_trait_is_not_tied_to_their_age(trial):
    rng = np.random.default_rng(0)
    weight = rng.normal(80, 10, trial.id.nunique())[trial.id] + rng.normal(0, 0.1, len(trial))
    result = model_of(trial.assign(weight=weight), "age + weight").fit()
    assert len(frame_of(result)) == 9 and len(frame_of(result, at={"age": [40, 60]})) == 6


def test_labels_drop_rounding_error_unless_it_tells_rows_apart(trial):
    angle = 2 * np.pi * (trial.day % 3) / 3
    data = trial.assign(s=np.sin(angle), c=np.cos(angle), x=np.where(trial.old, 0.3, 0.1 + 0.2))
    labels = frame_of(model_of(data, "s + c").fit()).index
    assert list(labels) == ["s=-0.866, c=-0.5", "s=0, c=1", "s=0.866, c=-0.5"]
    assert frame_of(model_of(data, "C(x)").fit()).index.is_unique


def test_a_gees_subgroups_say_that_they_have_no_risks(trial):
    model = model_of(trial, "sex")
    assert "Fit: a GEE gives no risks." in words(table_of(model.fit_gee()))
    assert "no risks" not in words(table_of(model.fit()))


def test_a_filled_gap_is_a_level_of_its_own(trial):
    frame = frame_of(model_of(trial, "answer.fillna(5)").fit())
    assert frame.index[0] == "answer=nan"
    assert frame.rows.tolist() == trial.groupby("filled").size().tolist()
    assert len(frame_of(model_of(trial, "answer.fillna(5) + day").fit())) == 9


def test_each_level_of_a_term_in_a_shown_number_has_a_row(trial):
    days = [x["day"] for x in table_of(model_of(trial, "day + I(day > 31)").fit())._blocks[0].at]
    assert days[:3] == trial.day.quantile([0.25, 0.5, 0.75]).tolist() and min(days[3:]) > 31
    days = [x["day"] for x in table_of(model_of(trial, "day + C(day % 3)").fit())._blocks[0].at]
    assert {day % 3 for day in days} == {0, 1, 2}


def test_unrelated_moderators_are_still_crossed_at_their_quartiles():
    data = simulated(1, n=24)
    data["mood"] = np.random.default_rng(1).normal(size=len(data))
    for names in ["day", "sex"], ["age", "day", "mood"], ["place", "age"], ["day", "old"]:
        values = [
            np.unique(data[x]) if data[x].nunique() < 4 else data[x].quantile([0.25, 0.5, 0.75])
            for x in names
        ]
        expected = pd.MultiIndex.from_product(values, names=names).to_frame(index=False)
        table = table_of(model_of(data, " + ".join(names)).fit())
        pd.testing.assert_frame_equal(pd.DataFrame(table._blocks[0].at), expected)


def test_a_screening_holds_no_moderator_where_the_data_rule_it_out(trial):
    data = trial.assign(square=trial.day**2)

    def labels(candidate, shared):
        options = {"moderator_formula": shared, **TRIAL}
        return list(mrt.screen_moderators("Y ~ 1", data, candidate, **options).effects.index)

    assert labels("old", "sex") == [("old", "False (sex = 1)"), ("old", "True (sex = 1)")]
    assert [at for _, at in labels("square", "day")] == [
        f"day = {day}, square = {day**2}" for day in (8, 17, 26)
    ]


def test_labels_name_their_columns_and_differ(trial):
    data = trial.assign(year=2020 + trial.day / 100)
    fits = {"A": model_of(data, "sex_word").fit(), "B": model_of(data, "year").fit()}
    labels = [row[0].strip() for row in mrt.effect_table(fits).tables[0].data]
    assert labels[2:4] == ["sex_word = f", "sex_word = m"]
    years = [float(label.removeprefix("year = ")) for label in labels[6:9]]
    np.testing.assert_allclose(years, data.year.quantile([0.25, 0.5, 0.75]), rtol=0, atol=0.001)


@pytest.mark.slow
def test_a_table_of_many_levels_takes_less_memory_than_its_fit():
    rng, n = np.random.default_rng(0), 100_000
    data = pd.DataFrame({"id": np.arange(n) // 250, "g": rng.integers(0, 112, n)})
    data = data.assign(A=rng.integers(0, 2, n), Y=rng.random(n) < 0.3)
    tracemalloc.start()
    result = mrt.EMEE.from_formula("Y ~ 1", data, moderator_formula="C(g)", **TRIAL).fit()
    held, of_fit = tracemalloc.get_traced_memory()
    tracemalloc.reset_peak()
    table_of(result)
    of_table = tracemalloc.get_traced_memory()[1] - held
    tracemalloc.stop()
    assert of_table < of_fit


@pytest.mark.parametrize("places", [4, 17])
def test_a_chosen_sine_is_shown_with_its_own_cosines(trial, places):
    angle = np.random.default_rng(0).integers(0, 24, len(trial)) * np.pi / 12
    data = trial.assign(s=np.sin(angle).round(places), c=np.cos(angle).round(places))
    table = table_of(model_of(data, "s + c").fit(), at={"s": [0, 0.5, 1]})
    shown = pd.DataFrame(table._blocks[0].at)
    expected = [(0, -1), (0, 1), (0.5, -(0.75**0.5)), (0.5, 0.75**0.5), (1, 0)]
    np.testing.assert_allclose(shown.round(4).drop_duplicates(), expected, atol=1e-4)


def test_a_term_that_no_value_can_give_blames_the_formula(trial):
    result = model_of(trial, "I(age - age.mean())").fit()
    with pytest.raises(mrt.DataError, match=r"^moderator_formula: .* use center\(\)"):
        table_of(result)


def test_a_chosen_number_keeps_every_unrelated_subgroup(trial):
    rng = np.random.default_rng(0)
    hours = rng.uniform(0, 16, len(trial))
    data = trial.assign(hours=hours, sitting=hours * rng.random(len(trial)))
    table = table_of(model_of(data, "hours + sitting + place").fit(), at={"hours": [1, 8]})
    shown = pd.DataFrame(table._blocks[0].at)
    assert (shown.sitting <= shown.hours + 0.1).all()
    assert all(set(places) == set(data.place) for _, places in shown.groupby("hours").place)


def test_a_chosen_number_leaves_out_only_the_subgroups_that_cannot_have_it():
    rng, who = np.random.default_rng(0), np.repeat(range(150), 10)
    data = pd.DataFrame({"id": who, "age": rng.uniform(20, 85, 150)[who]})
    data = data.assign(A=rng.integers(0, 2, len(who)), Y=rng.random(len(who)) < 0.3)
    data["team"] = np.array(["x", "y", "z"])[who % 3]
    data["job"] = np.where(data.age > 65, "retired", np.where(who % 2, "office", "manual"))

    def shown(category, ages):
        table = table_of(model_of(data, f"age + {category}").fit(), at={"age": ages})
        return [tuple(row.values()) for row in table._blocks[0].at]

    assert shown("job", [40, 70]) == [(40, "manual"), (40, "office"), (70, "retired")]
    assert len(shown("team", [data.age.min(), data.age.max()])) == 6  # only one team has each
