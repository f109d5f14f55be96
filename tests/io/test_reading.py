"""One simulated trial, saved in many ways. The answers are R's, on the clean file."""
# ruff: noqa: RUF001

import bz2
import gzip
import io
import pickle
import zipfile

import numpy as np
import pandas as pd
import pyreadstat
import pytest
import rdata

import mrtbinary as mrt
from tests.helpers import DATA, INPUTS, fit

CLEAN = (INPUTS / "clean.csv").read_text()
HEADER, *LINES = CLEAN.splitlines()


def assert_clean_answer(frame):
    result = fit(frame, "Y ~ mood + place")
    assert (result.params["A"], result.bse["A"]) == pytest.approx((0.633838, 0.208063), abs=1e-6)


SAMPLES = """clean.csv dates.csv labelled.dta labelled.sav letters.csv long_ids.rds merged_ids.xlsx
rare_levels.csv refused_code.dta row_names.txt scaled.rds spreadsheet.csv text_ids.xlsx titled.xlsx
trial.rds unicode.txt workspace.RData"""


@pytest.mark.parametrize("name", SAMPLES.split())
def test_the_sample_files(name):
    frame = mrt.read_trial(INPUTS / name)
    assert frame.id.nunique() == 12
    # Scaling a control leaves the effect as it is.
    assert_clean_answer(frame)


def test_a_clean_file_is_what_pandas_reads():
    path = INPUTS / "clean.csv"
    pd.testing.assert_frame_equal(mrt.read_trial(path), pd.read_csv(path))


def test_labels_and_declared_missing_codes():
    for name in ("labelled.dta", "labelled.sav"):
        frame = mrt.read_trial(INPUTS / name)
        assert set(frame.A) == {0, 1} and frame.place.dtype == "category"
        assert set(frame.place) == {"home", "work", "café"}
    assert frame.isna().any(axis=None) and not frame.eq(-99).any(axis=None)


VARIANTS = {
    "bom": "\ufeff" + CLEAN,
    "utf-16 without a mark": CLEAN.encode("utf-16-le"),
    "utf-32": CLEAN.encode("utf-32"),
    "old mac": CLEAN.replace("\n", "\r"),
    "pipes": CLEAN.replace(",", "|"),
    "spaces": CLEAN.replace(",", " "),
    "padded": CLEAN.replace(",", " , "),
    "quoted and padded": "\n".join('"' + x.replace(",", '", "') + '"' for x in [HEADER, *LINES]),
    "european": CLEAN.replace(",", ";").replace(".", ",").replace("-", "\u2212"),
    "sep line": "sep=;\n" + CLEAN.replace(",", ";"),
    "titles": 'Trial export\n"Made: May,\n2021",by script\n\n' + CLEAN,
    "group names": "who,who,x,x,x,,,out,out\n" + CLEAN,
    "trailing separators": HEADER + "\n" + ",\n".join(LINES) + ",\n,,,,\n",
    "separator after the header": HEADER + ",\n" + "\n".join(LINES),
    "index": pd.read_csv(INPUTS / "clean.csv").to_csv(),
    "row names": "\n".join([HEADER, *(f"{i},{x}" for i, x in enumerate(LINES))]).replace(",", "\t"),
    "gzip": gzip.compress(CLEAN.encode()),
    "bzip2": bz2.compress(CLEAN.encode()),
}


@pytest.mark.parametrize("name", VARIANTS)
def test_ordinary_variants(read, name):
    assert_clean_answer(read(VARIANTS[name]))


def test_other_formats(tmp_path):
    frame = pd.read_csv(INPUTS / "clean.csv").astype({"id": object, "place": object})
    frame.set_index("id").to_parquet(tmp_path / "a.parquet")
    pyreadstat.write_xport(frame, str(tmp_path / "a.xpt"))
    frame.to_stata(tmp_path / "old.dta", version=114, write_index=False)
    rdata.write_rda(tmp_path / "a.rda", {"trial": frame[["day", "mood"]], "note": "text"})
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.writestr("a.csv", CLEAN)
    for name in ("a.parquet", "a.xpt", "old.dta", "a.zip"):
        assert_clean_answer(mrt.read_trial(tmp_path / name))
    np.testing.assert_array_equal(mrt.read_trial(tmp_path / "a.rda"), frame[["day", "mood"]])


def test_several_sheets_or_objects_need_a_choice(tmp_path):
    frame = pd.read_csv(INPUTS / "clean.csv")
    with pd.ExcelWriter(tmp_path / "a.xlsx") as book:
        frame[:3].to_excel(book, sheet_name="pilot", index=False)
        frame.to_excel(book, sheet_name="main", index=False)
    rdata.write_rda(tmp_path / "a.rda", {"pilot": frame[["day"]][:3], "main": frame[["day"]]})
    for name, keyword in (("a.xlsx", "sheet_name"), ("a.rda", "object_name")):
        with pytest.raises(mrt.DataError, match=f"several .* 'pilot', 'main'.* {keyword}="):
            mrt.read_trial(tmp_path / name)
        assert len(mrt.read_trial(tmp_path / name, **{keyword: "main"})) == len(frame)


def test_partly_labelled_and_twice_used_labels(tmp_path):
    frame = pd.DataFrame({"scale": [1.0, 2, 5], "twice": [1.0, 2, 3]})
    labels = {"scale": {1: "low", 5: "high"}, "twice": {1: "other", 2: "other", 3: "home"}}
    pyreadstat.write_sav(frame, str(tmp_path / "a.sav"), variable_value_labels=labels)
    found = mrt.read_trial(tmp_path / "a.sav")
    assert found.scale.tolist() == [1, 2, 5]
    assert found.twice.tolist() == ["other (1)", "other (2)", "home (3)"]


MAY = [pd.Timestamp("2021-05-03"), pd.Timestamp("2021-05-22")]


@pytest.mark.parametrize(
    ("cells", "overrides", "expected"),
    [
        (["007", "7"], {}, ["007", "7"]),
        (["12345678901234567890", "1"], {}, ["12345678901234567890", "1"]),
        (["12E345", "120345"], {}, ["12E345", "120345"]),
        (["1e5", "10e4", "12e3"], {}, ["1e5", "10e4", "12e3"]),
        (["1e5", "2e5"], {}, [1e5, 2e5]),
        (["1.10", "1.1"], {"dtype": {"x": str}}, ["1.10", "1.1"]),
        (["1.10", "1.1"], {"dtype": {"x": float}}, [1.1, 1.1]),
        (["1.10", "1.1"], {"dtype": {"x": "category"}}, pd.Categorical(["1.10", "1.1"])),
        (["3", "", "12"], {}, [3, np.nan, 12]),
        (["03", "", "3"], {}, ["03", np.nan, "3"]),
        ([2**53 + 1, ""], {}, [str(2**53 + 1), np.nan]),
        (["None", "tip"], {}, ["None", "tip"]),
        (["1.5", "."], {}, [1.5, np.nan]),
        (["1.5", "-99"], {"na_values": [-99]}, [1.5, np.nan]),
        (["1.5", "lost"], {"na_values": {"x": "lost"}}, [1.5, np.nan]),
        (["1,234", "5"], {"thousands": ","}, [1234, 5]),
        (["1,234", "5"], {"decimal": ","}, [1.234, 5]),
        (["1.234", "5"], {"decimal": ","}, [1234, 5]),
        (["1,234.5", "1,234"], {}, [1234.5, 1234]),
        (["1.234,5", "0,25"], {}, [1234.5, 0.25]),
        (["1\u00a0234", "2e3"], {}, [1234, 2000]),
        (["1.234.567", "5"], {}, [1234567, 5]),
        (["7,5", "8"], {}, [7.5, 8]),
        (["1,5", "2,5"], {}, [1.5, 2.5]),
        (["1,75", "1,8"], {}, [1.75, 1.8]),
        (["0.5", "0.50"], {}, [0.5, 0.5]),
        (["no", "Yes"], {"dtype": {"x": bool}}, [False, True]),
        (["no", ""], {"dtype": {"x": bool}}, pd.array([False, None])),
        ([2**62 + 1, -99], {"na_values": -99}, [str(2**62 + 1), np.nan]),
        (["2021-13-01", "2021-01-02"], {}, ["2021-13-01", "2021-01-02"]),
        (["May 3, 2021", "May 22, 2021"], {}, MAY),
        (["03-MAY-2021", "22-MAY-2021"], {}, MAY),
        (["13/05/2024 09-45-00"], {}, [pd.Timestamp("2024-05-13 09:45")]),
        (["2024-05-01 14:00-15:00"], {}, ["2024-05-01 14:00-15:00"]),
        ([" cafe\u0301", "caf\u00e9\u00a0", "NA"], {}, ["café", "café", np.nan]),
        (["caf\u00e9\u00a0", "tea"], {}, ["café", "tea"]),
        (["TRUE", "FALSE"], {}, [True, False]),
        (["03/05/2021", "22/05/2021"], {}, MAY),
        (["5/3/2021", "5/22/2021"], {}, MAY),
        (["03.05.21", "22.05.21"], {"dayfirst": True}, MAY),
        (["03-May-2021", "22-May-2021"], {}, MAY),
        (["2021-05-03", "2021-05-22"], {}, MAY),
    ],
)
def test_values(read, cells, overrides, expected):
    frame = read("id;x\n" + "\n".join(f"p{i};{x}" for i, x in enumerate(cells)), **overrides)
    pd.testing.assert_series_equal(frame.x, pd.Series(expected, name="x"), check_dtype=False)


@pytest.mark.parametrize(
    ("content", "message", "overrides"),
    [
        ('id,x,p\na,"1,234",0.5\nb,5,0.5', "'1,234'.* thousands=','", {"thousands": ","}),
        ("id;x\na;1.234\nb;5", r"'1.234'.* decimal='\.'", {"decimal": "."}),
        ('id,x,p\na,"2,1",0.5\nb,5,0.5', "'2,1'.* dtype=", {"dtype": {"x": str}}),
        ("id,d\na,03/04/2021\nb,04/04/2021", "'03/04/2021'.* dayfirst=", {"dayfirst": True}),
        ("id,x\n,kg\na,1\nb,2", r"units .* 'kg'.* skiprows=\[1\]", {"skiprows": [1]}),
        ("id,x\na,1\nb,2\nTotal,3", "totals.* skipfooter=1", {"skipfooter": 1}),
        ("id,x,y\na,1,1\nb,2,2\nSource: app", "a note.* skipfooter=1", {"skipfooter": 1}),
        ("id,x\na,1\nid,x\nb,2", r"repeats the header.* skiprows=\[2\]", {"skiprows": [2]}),
        ("id,x\na,1\nc,0,5\nb,2", r"Row 3 has 3 fields.* skiprows=\[2\]", {"skiprows": [2]}),
    ],
)
def test_what_is_ambiguous_is_refused_and_the_override_reads_it(read, content, message, overrides):
    with pytest.raises(mrt.DataError, match=message):
        read(content)
    assert read(content, **overrides).id.tolist() == ["a", "b"]


@pytest.mark.parametrize(
    ("content", "overrides", "message"),
    [
        ("", {}, "is empty"),
        (HEADER, {}, "no rows of data"),
        ("1,2\n3,4", {}, "where the column names should be"),
        ('id,note\na,"x\nb,y\nc,"z\n', {}, "line 2 has a stray or unclosed quote"),
        ("x,y,z,w\n1,2,1,a\n1,2,3,a\n1,2,5,a\n3,6,9,Всего", {}, "totals"),
        (CLEAN.encode() + "P12,13,1,.5,0,1,café,1,1".encode("cp1252"), {}, "Line 183 is not"),
        ('{"id": 1, "x": 2}\n{"id": 2, "x": 3}', {}, "is JSON or JSON Lines"),
        ("<html><table><tr><td>id</td></tr></table>", {}, "is HTML or XML"),
        ("id,x\na,maybe", {"dtype": {"x": bool}}, "'maybe' is neither yes nor no"),
        ("id,x\na,1.5", {"dtype": {"x": int}}, "1.5 would change"),
        ("id,x\n1,0,5\n2,0,7", {}, "3 fields where the header has 2"),
        (pickle.dumps([1]), {}, "pickle"),
        (bytes(range(256)), {"encoding": "latin-1"}, "neither text nor a known format"),
        (gzip.compress(CLEAN.encode())[:-30], {}, "damaged"),
        (b"PAR1 cut short", {}, "damaged"),
        (CLEAN, {"max_bytes": 100}, "limit of 100 bytes"),
        (gzip.compress(b"0" * 10**6), {"max_bytes": 10**4}, "limit of 10,000 bytes"),
        (CLEAN, {"sheet_name": "a"}, "sheet_name= does not apply"),
        (CLEAN, {"encoding": "nonesuch"}, "not an option"),
        (CLEAN, {"dtype": {"mod": str}}, "Did you mean 'mood'"),
    ],
    ids=range(20),
)
def test_what_is_no_table(read, content, overrides, message):
    with pytest.raises(mrt.DataError, match=message):
        read(content, **overrides)


def test_a_code_page_that_had_to_be_inferred_is_named(read):
    content = "id,place\n" + "1,дома с семьёй\n2,на работе в офисе\n" * 20
    with pytest.warns(mrt.DesignWarning, match="read as cp1251"):
        assert read(content.encode("cp1251")).place[0] == "дома с семьёй"


@pytest.mark.parametrize("name", ["tibble.rds", "workspace.RData", "haven.dta", "haven.sav"])
def test_types_as_r_wrote_them(name):
    """Three made-up rows, saved by R and haven. The workspace holds a function too."""
    frame = mrt.read_trial(DATA / "formats" / name).astype(object)
    assert frame.id[0] == "007" and frame.place[0] == "café" and frame.sent.tolist() == [0, 1, 1]
    assert frame.loc[1, ["n", "x", "ok", "place", "date"]].isna().all() and pd.isna(frame.id[2])
    assert frame.date[2] == pd.Timestamp("2021-03-29") and frame.stamp[1].hour == 9
    if "job" in frame:
        assert frame.job[1] == "retired" and pd.isna(frame.job[2])


@pytest.mark.parametrize("stamp", ["2021-05-23 20:00:00 {}", "5/23/2021 8:00 PM {}"])
@pytest.mark.parametrize("offset", ["GMT-0500", "UTC-05:00", "GMT-5", "GMT -0500", "-0500"])
def test_an_offset_keeps_its_sign(read, stamp, offset):
    assert read(f"id,x\na,{stamp.format(offset)}").x[0] == pd.Timestamp("2021-05-24 01:00Z")


@pytest.mark.parametrize("stamp", ["2021-{}-23 20:00 GMT-0{}00", "23/{}/2021 20:00 GMT-0{}00"])
def test_offsets_keep_their_sign_across_a_change_of_clocks(read, stamp):
    frame = read(f"id,x\na,{stamp.format('01', 6)}\nb,{stamp.format('05', 5)}", dayfirst=True)
    expected = [pd.Timestamp("2021-01-24 02:00Z"), pd.Timestamp("2021-05-24 01:00Z")]
    assert list(map(pd.Timestamp, frame.x)) == expected


def test_several_answers_do_not_pass_for_decimals_in_silence():
    with pytest.warns(mrt.DesignWarning) as caught:
        frame = mrt.read_trial(INPUTS / "several_answers.csv")
    assert frame.steps[1] == 1.234 and frame.company[1] == 1.2
    told = " ".join(str(warning.message) for warning in caught)
    assert "thousands=','" in told and "dtype={'company': str}" in told
    frame = mrt.read_trial(INPUTS / "several_answers.csv", dtype={"steps": str})
    assert frame.company[:4].tolist() == ["1", "1,2", "2,3", "1,10"]
    frame = mrt.read_trial(INPUTS / "several_answers.csv", thousands=",")
    assert frame.steps[:3].tolist() == [950, 1234, 12_500] and frame.company[1] == "1,2"


@pytest.mark.parametrize("code", [-99, "-99", "label"])
def test_na_values_reach_labelled_codes(code):
    path = INPUTS / "refused_code.dta"
    labels = pyreadstat.read_dta(path)[1].variable_value_labels["stress"]
    stress = mrt.read_trial(path, na_values=labels[-99] if code == "label" else code).stress
    assert stress.isna().sum() == 25 and list(stress.cat.categories) == ["low", "middle", "high"]


def test_a_code_of_one_is_not_always_yes(tmp_path):
    labels = {"a": {1: "No", 2: "Yes"}, "b": {0: "No", 1: "Yes"}, "c": {1: "Sent"}}
    frame = pd.DataFrame(1.0, range(2), list(labels))
    pyreadstat.write_sav(frame, str(tmp_path / "a.sav"), variable_value_labels=labels)
    assert mrt.read_trial(tmp_path / "a.sav").loc[0].tolist() == ["No", 1, 1]


@pytest.fixture
def read_labelled(tmp_path):
    def saved(codes, labels, dtype):
        frame, path = pd.DataFrame({"x": codes}, dtype=float), tmp_path / "a.dta"
        pyreadstat.write_dta(frame, str(path), variable_value_labels={"x": labels})
        return mrt.read_trial(path, dtype={"x": dtype}).x.tolist()

    return saved


@pytest.mark.parametrize(
    ("labels", "dtype", "expected"),
    [
        ({0: "Yes", 1: "No"}, bool, [True, False]),
        ({0: "No", 1: "Yes"}, bool, [False, True]),
        ({1: "No", 2: "Yes"}, bool, [False, True]),
        ({0: "Control", 1: "Sent"}, bool, [False, True]),
        ({1: "No", 2: "Yes"}, int, [1, 2]),
        ({1: "No"}, "Int64", [1]),
        ({1: "0", 2: "1"}, int, [0, 1]),
        ({1: "No", 2: "Yes"}, str, ["No", "Yes"]),
        ({0: "No", 1: "Yes"}, str, ["0", "1"]),
    ],
)
def test_dtype_on_a_labelled_column(read_labelled, labels, dtype, expected):
    assert read_labelled(list(labels), labels, dtype) == expected


@pytest.mark.parametrize("labels", [{0: "Yes"}, {0: "Smoker", 1: "No, never"}])
def test_bool_never_contradicts_a_label(read_labelled, labels):
    with pytest.raises(mrt.DataError, match=r"neither yes nor no\. Leave it out of dtype"):
        read_labelled([0, 1], labels, bool)


def test_row_names_before_an_empty_last_column(read):
    quoted = read('"id" "a" "note"\n"1" 11 0 ""\n"2" 11 1 ""\n')
    assert quoted.id.tolist() == [11, 11] and quoted.note.isna().all()
    content = "id\ta\tnote\n1\t11\t0\t\n2\t11\t1\t\n"
    with pytest.warns(mrt.DesignWarning, match=r"row names.* end of the header.* at its start"):
        assert read(content).id.tolist() == [1, 2]
    assert read("row\t" + content).id.tolist() == [11, 11]
    assert read(content.replace("note", "note\t")).id.tolist() == [1, 2]
    assert read(content.replace("\n2", "\n1")).id.tolist() == [1, 1]
    with pytest.warns(mrt.DesignWarning, match="row names.* read as 'id'"):
        assert read(content.replace("\t", ",")).id.tolist() == [1, 2]


def test_answers_with_an_option_zero(read):
    content = 'id,q,steps\n1,"0,2","1,234"\n2,"1,2","2,500"\n3,1,800\n4,"0,1",950\n'
    with pytest.warns(mrt.DesignWarning, match="'steps' has '1,234'|'q' has '0,2'") as caught:
        read(content)
    assert len(caught) == 2
    frame = read(content, thousands=",")
    assert frame.q.tolist() == ["0,2", "1,2", "1", "0,1"] and frame.steps[0] == 1234
    assert read('id,p\na,"0,4"\nb,"0,6"').p.tolist() == [0.4, 0.6]


def test_write_csv2_tells_numbers_from_answers_by_quotes(read):
    content = '"id";"p";"w"\n1;0,4;1,2\n2;0,6;1,4\n'
    assert read(content).w.tolist() == [1.2, 1.4]
    with pytest.warns(mrt.DesignWarning, match="'w' has '1,2'"):
        read(content.replace("1,2", '"1,2"').replace("1,4", '"1,4"'))


@pytest.mark.parametrize(
    ("content", "numbers", "other", "otherwise"),
    [
        ("id;x\na;1,2\nb;2,4", [1.2, 2.4], {"dtype": {"x": str}}, ["1,2", "2,4"]),
        ("id;p;x\na;0,5;1,2\nb;0,5;4", [1.2, 4], {"dtype": {"x": str}}, ["1,2", "4"]),
        ('id,x\na,"1,5"\nb,"2,25"', [1.5, 2.25], {"dtype": {"x": str}}, ["1,5", "2,25"]),
        ("id;p;x\na;3,1;1,234\nb;2;950", [1.234, 950], {"thousands": ","}, [1234, 950]),
    ],
)
def test_a_likely_decimal_comma_is_read_with_a_warning(read, content, numbers, other, otherwise):
    with pytest.warns(mrt.DesignWarning, match=f"'x' .* decimal=',' .* {next(iter(other))}="):
        assert read(content).x.tolist() == numbers
    assert read(content, decimal=",").x.tolist() == numbers
    assert read(content, **other).x.tolist() == otherwise
    with pytest.raises(mrt.DesignWarning):  # as itself, where warnings are errors
        read(content)


def test_a_likely_decimal_comma_holds_for_the_whole_file(read):
    with pytest.warns(mrt.DesignWarning, match="decimal comma"):
        assert read('id,km,x\na,"2,25","1,2"\nb,3,4').x.tolist() == [1.2, 4]
    with pytest.raises(mrt.DataError, match="'steps' has '1.234'"):
        read('id,steps,km\na,1.234,"2,25"\nb,5,3')


@pytest.mark.parametrize("note", ['she said "hi"', "two\nlines", 'a, "b"\r\n\r\nc', '5" tall'])
@pytest.mark.parametrize("name", ["note", "your\nnote"])
def test_free_text_is_not_cut_row_by_row(read, monkeypatch, note, name):
    monkeypatch.delattr("mrtbinary.io.delimited._cut")
    notes = ["fine", note] * (100_000 if name == "note" else 2)  # over Arrow's blocks of 1 MB
    saved = pd.DataFrame({"id": np.arange(len(notes)), name: notes})
    content = saved.to_csv(index=False).replace('"5"" tall"', '5" tall')
    pd.testing.assert_frame_equal(read(content), saved)


def test_rows_keep_their_numbers_after_a_line_break(read):
    content = 'id,"your\nnote",x\na,"one\n\ntwo",1\nb,no,2\n\nc,no,4\nTotal,,7'
    with pytest.raises(mrt.DataError, match="Row 6 looks like totals"):
        read(content)
    assert read(content, skiprows=[2, 5]).id.tolist() == ["a", "c"]


def test_a_bad_first_cell_is_no_header(read):
    content = "id,at,seconds\nP1,2024-03-04,#DIV/0!\nP2,2024-03-05,2.5\nP3,2024-03-06,3.5"
    with pytest.raises(mrt.DataError, match="Row 2 has '#DIV/0!' .* 'seconds'") as refusal:
        read(content)
    assert "skiprows" not in str(refusal.value)
    with pytest.raises(mrt.DataError, match=r"'Seconds' .* header, pass skiprows=\[1\]"):
        read(content.replace("P1,2024-03-04,#DIV/0!", "Who,When,Seconds"))


@pytest.mark.parametrize("name", ["haven.dta", "haven.sav", "haven.sas7bdat", "tibble.rds"])
def test_a_huge_limit_changes_nothing(name):
    path = DATA / "formats" / name
    pd.testing.assert_frame_equal(mrt.read_trial(path, max_bytes=10**30), mrt.read_trial(path))


@pytest.mark.parametrize("index", ["id", ["id", "day"]])
def test_a_parquet_index_that_repeats_a_column(read, index):
    saved = pd.DataFrame({"id": [7, 7, 8], "day": [1, 2, 1], "x": [0.5, 1.5, 2.5]})
    frame = read(saved.set_index(index).assign(id=[7, 7, 8]).to_parquet())
    pd.testing.assert_frame_equal(frame, saved, check_like=True)


def test_a_measurement_with_a_final_zero_is_read_with_a_warning(read):
    content = "id,x\n1,1.5\n2,1.50\n3,2.25\n"
    with pytest.warns(mrt.DesignWarning, match="final zero.* dtype=.* read as numbers"):
        assert read(content).x.tolist() == [1.5, 1.5, 2.25]
    assert read(content, dtype={"x": float}).x.tolist() == [1.5, 1.5, 2.25]


def zipped(**members):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        for name, content in members.items():
            archive.writestr(name.replace("_", "."), content)
    return buffer.getvalue()


@pytest.mark.parametrize("name", ["labelled.dta", "labelled.sav", "trial.rds", "titled.xlsx"])
def test_any_format_in_a_zip(read, name):
    assert_clean_answer(read(zipped(**{name: (INPUTS / name).read_bytes()}), "export.zip"))


def test_an_old_stata_file_in_a_zip_is_known_by_its_own_name(read):
    pd.read_csv(INPUTS / "clean.csv").to_stata(buffer := io.BytesIO(), version=114)
    assert_clean_answer(read(zipped(a_dta=buffer.getvalue()), "export.zip"))


def test_sound_files_that_are_refused_are_not_called_damaged(read):
    pd.DataFrame({"x": [1]}).to_feather(feather := io.BytesIO())
    for content, cause in [
        (feather.getvalue(), "is Feather"),
        (zipped(a_csv=CLEAN, readme_txt="x"), r"archive of 2 files \('a.csv', 'readme.txt'\)"),
        (zipped(mimetype="x", content_xml="x"), "OpenDocument"),
        (
            (DATA / "formats" / "with_bytes.RData").read_bytes(),
            "R object that cannot be parsed.* alone",
        ),
    ]:
        with pytest.raises(mrt.DataError, match=cause) as refusal:
            read(content)
        assert "damaged" not in str(refusal.value)


def test_sas_and_old_excel():
    assert mrt.read_trial(DATA / "formats" / "haven.sas7bdat").x.sum() == 3.5
    assert_clean_answer(mrt.read_trial(DATA / "formats" / "titled.xls"))
