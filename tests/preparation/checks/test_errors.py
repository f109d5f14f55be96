"""Data that cannot give a right answer: the column, the count, an example and the remedy."""

import numpy as np
import pandas as pd
import pytest

import mrtbinary as mrt
from tests.benchmarks import workload
from tests.helpers import assert_same, build, fit, spoil

each_model = pytest.mark.parametrize("kind", [mrt.EMEE, mrt.ECE, mrt.DREMEE])


def refused(message, data, *arguments, **options):
    before = data.copy(deep=True)
    with pytest.raises(mrt.DataError, match=message):
        build(data, *arguments, **{"eval_env": 2, **options}).fit()
    assert data.equals(before)


@each_model
@pytest.mark.parametrize(
    ("column", "value", "message"),
    [
        *(
            (c, None, "missing values.*row 0 for participant 'P01'.*drop")
            for c in ["Y", "A", "mood", "place", "prob", "avail"]
        ),
        ("place", " ", "missing values"),
        ("id", None, "missing ids.*row 0.*Fill in"),
        ("mood", np.inf, "infinite or undefined values, such as inf for participant 'P01'"),
        ("Y", 2, "non-binary.*such as 2 for participant 'P01'.*0/1"),
        ("Y", 0.5, "non-binary.*0.5"),
        ("A", 2, "non-binary.*such as 2"),
        ("A", "maybe", "non-binary.*'maybe'"),
        ("avail", 9, "non-binary.*9"),
        ("prob", 60, r"values outside \(0, 1\).*60 for participant 'P01'.*divide by 100"),
        ("prob", 0, "values outside.*availability="),
        ("prob", 1, "values outside"),
        ("prob", "0,5", "values outside.*'0,5'.*decimal"),
        ("prob", "60%", "values outside.*'60%'"),
        *(
            ("mood", text, f"text values among numbers, such as '{text}'.*to_numeric")
            for text in ["0,5", "60%", "n/a", "."]
        ),
    ],
)
def test_bad_values(data, kind, column, value, message):
    refused(f"column '{column}' has 3 {message}", spoil(data, column, value), model=kind)


@pytest.mark.parametrize("column", ["Y", "A", "mood", "place", "prob", "avail"])
def test_dropped_rows_are_counted(data, column):
    gappy = spoil(data, column, None)
    result = fit(gappy, missing="drop")
    assert_same(result, fit(data[gappy[column].notna()]))
    assert f"({(data.avail == 0).sum()} unavailable, 3 missing values)" in str(result.summary())


@pytest.mark.parametrize("missing", ["raise", "drop"])
def test_a_logarithm_of_zero_is_never_dropped(data, missing):
    count = ((data.day == 1) & (data.avail == 1)).sum()
    message = f"'np.log\\(day - 1\\)' has {count} infinite.*-inf.*add a constant"
    refused(message, data, "Y ~ np.log(day - 1)", missing=missing)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda d: d.mood.astype(str), "numbers held as text"),
        (lambda d: d.mood.astype(str).str.replace(".", ","), "text values among numbers"),
        (lambda d: d.day.astype(str) + "%", "text values among numbers"),
        (lambda d: d.Y_lag.astype(object).mask(d.day == 3, "."), "among numbers"),
        (lambda d: pd.Timestamp("2024-01-01") + pd.to_timedelta(d.day % 5, "D"), "dates or times"),
        (lambda d: (pd.Timestamp("2024-01-01") + pd.to_timedelta(d.day % 5, "D")).dt.date, "dates"),
        (lambda d: "2024-01-0" + (d.day % 5 + 1).astype(str), "dates.*days since"),
        (lambda d: (d.day % 5 + 1).astype(str) + "/1/2024", "dates"),
        (lambda d: pd.to_timedelta(d.day % 5, "D"), "dates or times"),
    ],
)
def test_text_and_dates_never_become_dummies(data, make, message):
    data["x"] = make(data)
    refused(f"formula: column 'x' has .*{message}", data, "Y ~ x")
    refused(f"moderator_formula: column 'x' has .*{message}", data, moderator_formula="x")


def test_numerals_are_labels_when_the_formula_says_so(data):
    labelled = fit(data.astype({"Y_lag": str}), "Y ~ C(Y_lag)")
    np.testing.assert_allclose(labelled.bse, fit(data, "Y ~ Y_lag").bse)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"formula": "Y ~ moood"}, "formula: there is no column 'moood'. Did you mean 'mood'"),
        ({"formula": "y ~ mood"}, "Did you mean 'Y'"),
        ({"moderator_formula": "np.log(Day)"}, "moderator_formula.*Did you mean 'day'"),
        ({"groups": "ID"}, "groups: there is no column 'ID'. Did you mean 'id'"),
        ({"formula": "Y ~ log(day)"}, "no function 'log'.*np.log"),
        ({"formula": "Y ~ I(day^2)"}, r"exclusive or.*I\(day\*\*2\)"),
        ({"formula": "Y ~ mood.shift(fill_value=0)"}, "order of the rows.*mrtbinary.lag"),
        ({"formula": "Y ~ C(Y_lag.groupby(id).cumsum() > 2)"}, "order of the rows"),
        ({"formula": "Y ~ mood +"}, "cannot be read"),
        ({"formula": "~ mood"}, "needs one outcome"),
        ({"formula": "Y ~ 0"}, "no terms"),
        ({"moderator_formula": "Y ~ day"}, "left side"),
        ({"formula": "Y ~ mood * A"}, "uses the treatment, 'A'. Remove it"),
        ({"moderator_formula": "C(A)"}, "moderator_formula.*uses the treatment"),
        ({"formula": "Y ~ I(2 * Y)"}, "uses the outcome"),
        ({"moderator_formula": "Y"}, "uses the outcome"),
        ({"formula": "A ~ mood"}, "same column"),
        (
            {"formula": "Y ~ mood + arm"},
            r"'arm\[T.prompt\]', 'arm\[T.tip\]' are collinear with the treatment",
        ),
        ({"formula": "Y ~ mood + day + I(2 * day + 1)"}, r"collinear.*: 'Intercept', 'day', 'I\(2"),
        (
            {"moderator_formula": "prob + prob_tip"},
            "moderators are collinear.*: 'prob', 'prob_tip'",
        ),
        ({"formula": "Y ~ avail"}, "collinear.*'Intercept', 'avail'"),
        ({"subset": np.arange(70)}, r"too few participants: \d .* 7 coefficients"),
        ({"rand_prob": 50}, "rand_prob is 50.*divide by 100"),
        ({"rand_prob": np.nan}, "rand_prob is NaN"),
        ({"rand_prob": None}, "rand_prob is required"),
        ({"rand_prob": [0.5, 0.5]}, "2 values for 1,072 rows"),
        ({"rand_prob": pd.Series(0.5, ["a", "b"])}, "index.*cannot be matched"),
        ({"numerator_prob": 1}, "numerator_prob is 1"),
        ({"availability": 0}, r"no rows to analyse \(1,072 unavailable\)"),
        ({"subset": np.zeros(1072, bool)}, "no rows to analyse.*outside the subset"),
        ({"subset": [5000]}, "5000 is not in the data's index"),
        ({"missing": "ignore"}, "'raise', 'drop'"),
        ({"time": "place"}, "cannot number a decision point"),
    ],
)
def test_bad_arguments(data, options, message):
    refused(message, data, **options)


def test_bad_frames(data):
    refused("no rows to analyse", data.iloc[:0])
    refused("no rows to analyse", data.iloc[:0], "Y3 ~ 1", delta=3, time="day", event="Y")
    refused("2 columns are named 'mood'", pd.concat([data, data.mood], axis=1))
    refused("sep=';'", pd.DataFrame({"id;Y;A": ["1;0;1"]}))
    refused("too long for floating", data.assign(id=1e17 + data.index // 30 * 16))
    refused(
        "'day' has 2 repeated decision points.*'P01'",
        pd.concat([data, data.iloc[[0, 0]]]),
        time="day",
    )
    with pytest.raises(mrt.DataError, match="Pass a pandas or polars DataFrame"):
        build("trial.csv")


@each_model
def test_infinite_or_unidentified_effects(data, kind):
    def zero(column, rows):
        return data.assign(**{column: data[column].mask(rows, 0)})

    work, cell = data.place == "work", r"where place = 'work' \(a cell of \d+ rows\)"
    options = {"model": kind, "moderator_formula": "place"}
    refused("arm A=1 has no events", zero("Y", data.A == 1), model=kind)
    refused("arm A=0 has no events", zero("Y", data.A == 0), model=kind)
    refused("is 1 on every analysed row", data.assign(Y=1), model=kind)
    refused(f"arm A=1 has no events .* {cell}", zero("Y", work & (data.A == 1)), **options)
    refused(
        "arm A=0 has no events .* place = 'home'",
        zero("Y", (data.place == "home") & (data.A == 0)),
        **options,
    )
    corner = zero("Y", work & (data.A == 1) & (data.Y_lag == 1))
    refused("place = 'work' and Y_lag = 1", corner, model=kind, moderator_formula="place * Y_lag")
    with pytest.warns(mrt.DesignWarning):
        refused("arm A=1 has no rows", data.assign(A=0), model=kind)
    rare = data.assign(
        place=data.place.mask((data.day == 2) & (data.A == 0) & (data.id < "P15"), "gym")
    )
    refused("arm A=1 has no rows where place = 'gym'", rare, **options)


@pytest.mark.parametrize("size", ["small", "large"])
def test_control_levels_that_have_no_valid_standard_error(data, size):
    if size == "large":  # enough rows that the checks try the first participants alone
        data = (
            workload.trial(300, 100)
            .rename(columns={"y": "Y", "a": "A", "p": "prob"})
            .assign(avail=1)
        )
    last = data.id == data.id.max()
    quiet = data.assign(site=np.where((data.Y == 0) & (data.index % 7 == 0), "quiet", "usual"))
    with pytest.warns(mrt.DesignWarning, match="controls have no events .* site = 'quiet'"):
        build(quiet, "Y ~ site")
    alone = data.assign(site=np.where(last, "solo", "usual"))
    with pytest.warns(mrt.DesignWarning, match="single participant has all .* site = 'solo'"):
        build(alone, "Y ~ site")
    refused("single participant .* site = 'solo'", alone, "Y ~ 1", moderator_formula="site")


def test_an_effect_whose_standard_error_would_be_zero(data):
    data["Y"] = data.Y.mask(data.place == "work", 1)
    refused("standard error of .* is zero", data, "Y ~ place", moderator_formula="place")


@pytest.mark.parametrize(
    ("terms", "cause"),
    [
        ("note", "'note' has 100,000 levels"),
        ("C(id)", r"'C\(id\)' has 2,000"),
        ("C(t):C(id % 50)", "at least"),
    ],
)
def test_too_many_coefficients_are_refused_before_any_matrix(terms, cause, monkeypatch):
    data = workload.trial(2000, 50)
    data["note"] = "note " + data.index.astype(str)
    monkeypatch.delattr("mrtbinary.preparation.formulas.matrix.Matrix.build")
    with pytest.raises(mrt.DataError, match=f"more than 1,000 coefficients: .*{cause}"):
        workload.build(data, formula=f"y ~ {terms}")


def test_bad_arrays(data):
    options = {"treatment": data.A, "groups": data.id, "rand_prob": 0.4}
    with pytest.raises(mrt.DataError, match=r"exog: got shape \(5, 1\)"):
        mrt.EMEE(data.Y, np.ones((5, 1)), **options)
    with pytest.raises(mrt.DataError, match="use from_formula"):
        mrt.EMEE("Y ~ mood", data, **options)
    with pytest.raises(mrt.DataError, match="uses the treatment"):
        mrt.EMEE(data.Y, data[["mood", "A"]], **options)
