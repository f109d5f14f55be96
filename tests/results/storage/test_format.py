"""What the saved format holds, and that the last one opens."""

import inspect
import json
import pickle
import re
from dataclasses import fields, make_dataclass

import pytest

import mrtbinary as mrt
from mrtbinary.results.storage import saved_names, saving
from tests.helpers import DATA, fit


def words(report):
    return " ".join(str(report).split())


def names_in_files():
    """Each record's fields, and each kind of state's keys."""
    builders = saving._BUILDERS.items()
    return {
        "records": {tag: sorted(names) for tag, names in saved_names.ATTRIBUTES.items()},
        "states": {kind: sorted(inspect.signature(build).parameters) for kind, build in builders},
    }


def test_the_names_in_files_change_only_with_the_format():
    """Never rewrite a released format's list: start a new format, as saving.py says."""
    path = DATA / f"names_in_format_{saving.FORMAT}.json"
    assert names_in_files() == json.loads(path.read_text(encoding="utf-8"))


def test_every_field_of_a_record_is_saved():
    for tag, record in saved_names.CLASSES.items():
        assert set(saved_names.ATTRIBUTES[tag].values()) == {x.name for x in fields(record)}, tag


def test_a_renamed_field_needs_no_migration(monkeypatch):
    record = saved_names.CLASSES["moderator_values"]
    encoded = saving._encode(record((0, 9), False, 4.5))
    renamed = make_dataclass(
        "Renamed", ["values", "categorical", "usual", "saved_quartiles", "rows"]
    )
    monkeypatch.setitem(saved_names.CLASSES, "moderator_values", renamed)
    monkeypatch.setitem(saved_names.TAGS, renamed, "moderator_values")
    monkeypatch.setitem(saved_names.ATTRIBUTES["moderator_values"], "typical", "usual")
    opened = saving._decode(encoded)
    assert opened.usual == 4.5 and saving._encode(opened) == encoded


@pytest.fixture(scope="module")
def format_3():
    """Simulated fits and reports that release pickled, beside the words that it then gave."""
    stored = pickle.loads((DATA / "every_kind_format_3.pickle").read_bytes())
    return stored, {name: pickle.loads(content) for name, content in stored["pickles"].items()}


def test_the_sentences_of_format_3_become_doubts(format_3):
    stored, things = format_3
    for name, code in {"late": "after-treatment", "dropped": "available-share"}.items():
        (doubt,) = things[name].doubts
        assert (str(doubt),) == stored["doubts"][name] and doubt.code == code and doubt.remedy
        assert doubt.finding in words(mrt.compare({"Old": things[name]}))
        assert things[name].accept(code).doubts == ()
    assert things["late"].doubts[0].names == ("A", "late")
    (thin,) = things["thin"].doubts
    assert thin.code == "thin-cell" and thin.finding in words(stored["summaries"]["thin"])
    for report in things["pooled"].summary(), things["screening"], things["summary"]:
        assert "randomization allows in 'late'" in words(report)
    renamed = words(things["comparison"].rename({"late": "Use"}))
    assert re.search("Caution for 'Late': .* allows in 'Use'", renamed)


def test_the_windows_of_format_3_become_fields(format_3):
    stored, things = format_3
    expected = {
        "counted": {"decision_points": 2},
        "event": {"decision_points": 2, "per_decision": True},
        "hours": {"microseconds": 36 * 3600 * 10**6, "policy": 0.25},
        "seconds": {"microseconds": 90_000_500_000},
        "until": {"until": "end", "policy": "pi"},
        "supplied": {"supplied": True},
        "supplied for": {"supplied": True, "decision_points": 3},
    }
    for name, values in expected.items():
        window = things[name].analysis.design.window
        assert window == type(window)(**values)
        assert str(things[name].summary()) == stored["summaries"][name]


def test_the_reports_of_format_3_keep_their_numbers(format_3):
    stored, things = format_3
    for name, table in stored["numbers"].items():
        numbers = set(re.findall(r"\d+\.\d+", table))
        assert numbers and numbers <= set(re.findall(r"\d+\.\d+", things[name].as_csv()))


def test_a_saved_result_records_the_version_that_made_it(format_3, data):
    new, old = fit(data), format_3[1]["late"]
    versions = [pickle.loads(pickle.dumps(x)).mle_settings["version"] for x in (new, old)]
    assert versions == [mrt.__version__, "0.1.0"]
    assert old.model.fit().mle_settings["version"] == mrt.__version__
    for thing in new.model, new.model.fit_gee(), mrt.compare({"EMEE": new}):
        assert mrt.__version__.encode() in pickle.dumps(thing)
