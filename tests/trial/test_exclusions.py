import pickle

import dask.dataframe as dd
import pytest

import mrtbinary as mrt
from tests.helpers import FORMULA, OPTIONS, assert_same, build, fit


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
