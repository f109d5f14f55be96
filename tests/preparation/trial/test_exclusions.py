import pickle

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

import mrtbinary as mrt
from tests.helpers import ARMS, DATA, FORMULA, OPTIONS, assert_same, build, fit


@pytest.fixture
def masks(data):
    return {"Withdrew": data.id <= "P03", "App fault": data.day.isin([4, 5])}


def test_a_row_counts_under_its_first_reason_and_before_availability(data, masks):
    withdrew, fault = masks["Withdrew"], masks["App fault"] & ~masks["Withdrew"]
    data.loc[withdrew, "prob"] = 7  # excluded rows may hold anything
    result = fit(data, exclude=masks)
    assert_same(result, fit(data[~withdrew & ~fault]))
    flow = pickle.loads(pickle.dumps(result)).model.describe().flow
    summary = str(result.summary())
    for reason, rows in {"Withdrew": withdrew, "App fault": fault}.items():
        people = data.id[rows].nunique()
        assert flow.loc[reason, ["participants", "rows"]].tolist() == [people, rows.sum()]
        assert f"{reason}: {rows.sum()} rows of {people} participants" in summary
    assert flow.rows["Unavailable"] == (~withdrew & ~fault & (data.avail == 0)).sum()


def test_excluded_rows_still_count_inside_windows(data, masks):
    window = {"formula": "Y3 ~ mood", "delta": 3, "time": "day"}
    kept = ~masks["Withdrew"] & ~masks["App fault"]
    assert_same(fit(data, exclude=masks, **window), fit(data, subset=kept, **window))


def test_dask_adds_up_the_reasons(data, masks):
    data = data.assign(out=masks["Withdrew"], fault=masks["App fault"], site=data.id.str[-1])
    options = {"exclude": {"Withdrew": "out", "App fault": "fault"}, "clusters": "site"}
    data.loc[data.fault, "site"] = "none"
    frame = dd.from_pandas(data.sample(frac=1, random_state=0).reset_index(drop=True), 3)
    found = mrt.distributed.fit(mrt.EMEE, FORMULA, frame, **OPTIONS, **options, cov_type="robust")
    expected = build(data, **options).fit(cov_type="robust")
    assert str(found.summary()) == str(expected.summary())


@pytest.mark.parametrize(
    ("exclude", "message"),
    [
        ("avail", "must be a dict"),
        ({"Withdrew": None}, "must be a dict"),
        ({"Unavailable": "avail"}, "its own line named 'Unavailable'"),
        ({"Withdrew": "day"}, r"exclude\['Withdrew'\]: column 'day' has .* non-binary"),
        ({"Withdrew": ["P01", "P02"]}, "not in the data's index"),
    ],
)
def test_bad_exclusions(data, exclude, message):
    with pytest.raises(mrt.DataError, match=message):
        build(data, exclude=exclude)


@pytest.mark.parametrize(
    "options", [{"exclude": {"Staff": [3, 7]}}, {"subset": list(range(1, 41))}]
)
def test_ids_given_for_row_labels_draw_a_warning(data, options):
    data["id"] = data.id.str[1:].astype(int)
    with pytest.warns(mrt.DesignWarning, match=r"labels of rows.*data.id.isin"):
        build(data, "Y ~ 1", **options)


@pytest.fixture
def numbered(data):
    """Ids that are also labels of rows."""
    return data.assign(id=data.id.str[1:].astype(int))


@pytest.mark.parametrize("ids", [[36, 37, 38, 41], [40, 41], pd.Index([2, 5, 999], name="id")])
def test_a_list_of_ids_may_hold_someone_who_never_began(numbered, ids):
    numbered = numbered[numbered.id != 41].reset_index(drop=True)
    with pytest.warns(mrt.DesignWarning, match="labels of rows.*participants' ids"):
        build(numbered, "Y ~ 1", exclude={"Staff": ids})


def test_ids_may_be_part_of_a_key(numbered):
    with pytest.warns(mrt.DesignWarning, match="participants' ids.*They are 3, 7"):
        build(numbered.assign(site="a"), groups=["site", "id"], exclude={"Staff": [3, 7]})


PER_ROW = {
    "treatment": lambda x: x.astype(int),
    "rand_prob": lambda x: 0.4 + 0.1 * x,
    "numerator_prob": lambda x: 0.4 + 0.1 * x,
    "availability": lambda x: ~x,
    "subset": lambda x: ~x,
    "exclude": lambda x: {"Staff": x},
    "weights": lambda x: 1.0 + x,
    "excursion_weights": lambda x: 1.0 + x,
    "excursion_policy": lambda x: 0.5 * x,
    "event": lambda x: x,
    "clusters": lambda x: x.astype(int),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("keyword", PER_ROW)
@pytest.mark.parametrize("table", ["by id", "unnamed", "renumbered", "first rows", "array"])
def test_one_value_per_participant_is_named_as_the_cause(numbered, keyword, table):
    staff = numbered.groupby("id").id.first() > 30
    staff = {
        "by id": staff,
        "unnamed": staff.rename_axis(None),
        "renumbered": pd.Series([*staff, False, False]),  # two never began
        "first rows": numbered.drop_duplicates("id").id > 30,
        "array": staff.to_numpy(),
    }[table]
    if table == "renumbered":
        numbered["id"] += 5000
    options = {"delta": 3, "time": "day", "missing": "drop", keyword: PER_ROW[keyword](staff)}
    with pytest.raises((mrt.DataError, mrt.DesignWarning), match=f"{keyword}.* per participant"):
        build(numbered, "Y3 ~ 1", **options)


def test_values_by_group_are_refused_outside_models_too(numbered):
    with pytest.raises(mrt.DataError, match=r"data\['day'\].map"):
        mrt.lag(numbered, numbered.groupby("day").mood.mean(), groups="id", time="day")
    with pytest.raises(mrt.DataError, match="one value per participant"):
        build(numbered.set_index("id"), clusters=numbered.groupby("id").place.first())


def test_a_mask_of_participants_that_marks_nobody_still_fits(numbered):
    with pytest.warns(mrt.DesignWarning, match="exclude seems to have one value per participant"):
        found = fit(numbered, exclude={"Staff": numbered.groupby("id").day.min() < -1})
    assert_same(found, fit(numbered))


def test_sound_masks_and_labels_stay_quiet(numbered):
    late, first = numbered.day > 20, numbered.id == 1
    keyed = numbered.assign(row=numbered.index)
    for given, marked in [
        (late[numbered.avail == 1], late),
        (late[late], late),
        (late[first], late & first),
        (late[numbered.id < 4], late & (numbered.id < 4)),
        (late.sample(frac=1, random_state=0), late),
        (keyed.set_index("row").day.iloc[::-1] > 20, late),
        (numbered.index[late], late),
        (list(numbered.index[numbered.id < 3]), numbered.id < 3),
        (pd.Series(numbered.index[late][-numbered.id.nunique() :]), None),
        (late.map({True: "Yes", False: "no"}), late),
        (late.map({True: "TRUE", False: ""}).astype("category"), late),
        (list(late.map({True: "1", False: "0"})), late),
    ]:
        marked = numbered.index.isin(given) if marked is None else marked
        model = build(keyed, "Y ~ 1", exclude={"Out": given})
        assert len(model.endog) == (~marked & (numbered.avail == 1)).sum()


def test_a_slip_among_yes_and_no_is_named(data):
    answers = (data.day < 7).map({True: "yes", False: "no"}).mask(data.index == 5, "maybe")
    with pytest.raises(mrt.DataError, match="1 non-binary value, such as 'maybe'"):
        build(data, exclude={"Run-in": answers})


@pytest.fixture(scope="module")
def paused():
    """Half of the prompts are followed by a pause, when the app flips a coin but sends nothing."""
    rng, shape = np.random.default_rng(0), (100, 30)
    flip, pause = rng.random(shape) < 0.5, np.zeros(shape, dtype=bool)
    for day in range(1, shape[1]):
        pause[:, day] = flip[:, day - 1] & ~pause[:, day - 1] & (rng.random(shape[0]) < 0.5)
    person, day = np.indices(shape)
    columns = {"id": person, "day": day, "pause": pause, "flip": flip, "sent": flip & ~pause}
    data = pd.DataFrame({name: values.ravel() for name, values in columns.items()})
    return data.assign(
        Y=rng.random(len(data)) < 0.3,
        free=~data.pause,
        when=pd.Timestamp("2024-05-01") + pd.to_timedelta(data.day, "D"),
        odd_day=data.day % 2 == 1,
        rare_pause=data.pause & (data.id < 8),
        sent_mostly=data.sent.where(data.id < 8, data.flip),
        first_days=data.day < 3,
    )


def fit_paused(data, how, **options):
    window = {"time": "when", "delta": "36h"} if how == "clock" else {"time": "day", "delta": 2}
    options = {"treatment": "sent", "groups": "id", "rand_prob": 0.5, **window, **options}
    if how == "dask":
        return mrt.distributed.fit(mrt.EMEE, "Y ~ 1", dd.from_pandas(data, 2), **options)
    return mrt.EMEE.from_formula("Y ~ 1", data, **options).fit()


@pytest.mark.parametrize("how", ["counted", "clock", "dask"])
@pytest.mark.parametrize("left_out", [{"exclude": {"Pause": "pause"}}, {"subset": "free"}])
def test_rows_that_only_windows_read_are_checked(paused, how, left_out):
    read = (paused.pause).sum()  # each follows an analysed row
    with pytest.warns(mrt.DesignWarning, match=f"contradicts .* of {read} .*left out.* 0.0% were"):
        fit_paused(paused, how, **left_out)
    flipped = (paused.pause & paused.flip).sum()
    with pytest.warns(mrt.DesignWarning, match=f"{flipped} rows treated while unavailable"):
        fit_paused(paused, how, **left_out, treatment="flip", availability="free")
    assert_same(
        fit_paused(paused, how, **left_out, availability="free"),
        fit_paused(paused, "counted", availability="free"),
    )


def test_many_sound_exclusions_do_not_hide_a_few_rows_that_were_not_randomized(paused):
    exclude = {"Pause": "rare_pause", "Odd days": "odd_day"}
    with pytest.warns(mrt.DesignWarning, match=r"left out \(Pause\)"):
        fit_paused(paused, "counted", treatment="sent_mostly", exclude=exclude)


def test_rows_that_no_window_reads_may_hold_anything(paused):
    fit_paused(paused, "counted", exclude={"Pause": "pause"}, delta=1)
    fit_paused(paused, "counted", treatment="flip", exclude={"Odd days": "odd_day"})
    for given in (
        {"treatment": paused.flip & ~paused.first_days},
        {"availability": paused.day > 2},
    ):
        options = {"treatment": "flip", "exclude": {"Run-in": "first_days"}, **given}
        fit_paused(paused, "counted", **options)


@pytest.mark.parametrize("missing", ["raise", "drop"])
def test_a_column_that_one_arm_never_has(data, missing):
    distal = pd.read_csv(DATA / "distal.csv")
    distal["read"], options = distal.M.where(distal.A == 1), {"time": "day", "missing": missing}
    untreated = ((distal.A == 0) & (distal.avail == 1)).sum()
    with pytest.raises(mrt.DataError, match=rf"mediator.*'read'.*untreated row \({untreated}\)"):
        build(distal, "score ~ X", mrt.MCEE, mediator_formula="read", **options)
    data["Y"] = data.Y.mask(data.arm == "tip")
    with pytest.raises(mrt.DataError, match="'Y' is missing on every row of the arm 'tip'"):
        build(data, **ARMS, **options)


def test_on_dask_an_arm_is_judged_over_all_partitions(data):
    data = data.sort_values("id", ignore_index=True)
    options = {**OPTIONS, "missing": "drop"}
    data["none"], data["some"] = (
        data.Y.where(data.A == 1),
        data.Y.mask(data.A + (data.id > "P30") == 0),
    )
    frame = dd.from_pandas(data, 3)
    with pytest.raises(mrt.DataError, match="'none' is missing on every untreated row"):
        mrt.distributed.fit(mrt.EMEE, "none ~ 1", frame, **options)
    with pytest.warns(mrt.DesignWarning, match="lose available decision points unequally"):
        assert_same(
            mrt.distributed.fit(mrt.EMEE, "some ~ 1", frame, **options),
            fit(data, "some ~ 1", **options),
        )


@pytest.mark.parametrize("chance", [0, np.nan, "the rest"])
def test_an_arm_that_is_possible_only_on_some_rows_points_to_the_manual(data, chance):
    chance = 1 - data.prob_prompt if chance == "the rest" else chance
    data["prob_tip"] = data.prob_tip.mask(data.place == "work", chance)
    with pytest.raises(mrt.DataError, match="possible only on some rows, see docs/designs.md"):
        build(data, **ARMS)


def test_repeated_rows_are_refused_with_a_remedy_that_works(data):
    twice = pd.concat([data, data.head(3)], ignore_index=True)
    with pytest.raises(mrt.DataError, match="Drop duplicate rows from the data.* excluded"):
        build(twice, "Y3 ~ 1", time="day", delta=3, exclude={"Twice": twice.duplicated()})
    with pytest.raises(mrt.DataError, match="stacks imputations.*pool"):
        build(pd.concat([data, data], ignore_index=True), time="day")
