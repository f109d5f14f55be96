"""A model, keyword or public method that is absent from the table fails here."""

import inspect

import pytest

import mrtbinary as mrt
from tests.combinations.cell import CHECKS, Cell
from tests.combinations.plan import FITTED, VISITS
from tests.combinations.table import (
    CALLED_ANOTHER_WAY,
    FIT_KEYWORDS,
    INHERITED,
    MODELS,
    NOT_AVAILABLE,
    OPTIONS,
    REPORT_KEYWORDS,
    REPORT_REFUSALS,
    TAKES_NO_MODEL,
    report_refusals,
)

COVERED = {name for check in CHECKS.values() for name in check.covers}
each_model = pytest.mark.parametrize("model", MODELS)


def public(thing):
    return {name for name in dir(thing) if not name.startswith("_")}


def keywords(function):
    parameters = inspect.signature(function).parameters.values()
    return {p.name for p in parameters if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)}


def test_every_public_name_is_listed():
    models = {name for name in mrt.__all__ if hasattr(getattr(mrt, name), "from_formula")}
    assert models == set(MODELS)
    names = set(mrt.__all__) - models - {"plots", "distributed"}
    for module in "plots", "distributed":
        names |= {f"{module}.{name}" for name in getattr(mrt, module).__all__}
    assert names - COVERED - TAKES_NO_MODEL == set()


@each_model
def test_every_keyword_is_set_by_an_option(model):
    model_class, takes = getattr(mrt, model), MODELS[model].takes
    assert keywords(model_class.from_formula) - {"formula", "data"} == takes
    assert keywords(model_class) - takes <= {"endog", "exog", "exog_moderator"}
    varied = {keyword for option in OPTIONS.values() for keyword in option}
    given = {"groups", "time", *MODELS[model].needs}
    assert takes - varied - given - CALLED_ANOTHER_WAY == set()
    assert keywords(model_class.fit) - {"self"} - FIT_KEYWORDS - CALLED_ANOTHER_WAY == set()


@each_model
def test_every_member_has_a_check(model):
    cell = Cell(model, frozenset())
    result = cell.result
    members = public(cell.model) | public(result) | public(result.summary())
    members |= {f"pooled.{name}" for name in public(mrt.pool([result, result]))}
    assert members - COVERED - INHERITED - NOT_AVAILABLE == set()

    for owner in cell.model, result:
        for name in NOT_AVAILABLE & public(owner):
            with pytest.raises(NotImplementedError, match="is not available"):
                getattr(owner, name)(result.params)


def test_every_keyword_of_a_report_is_listed():
    cell = Cell("EMEE", frozenset())
    result, found = cell.result, {}
    names = {name.split(".")[-1] for name in COVERED} - {"fit", "from_formula"}
    for owner in cell.model, result, result.summary(), mrt.pool([result] * 2), mrt, mrt.plots:
        for name in names & public(owner):
            if inspect.isroutine(method := getattr(owner, name)):
                found[name] = found.get(name, set()) | keywords(method) - {"ax", "rename"}
    listed = {name: set(text.split()) - {"|"} for name, text in REPORT_KEYWORDS.items()}
    assert {name: taken for name, taken in found.items() if taken} == listed


def test_every_check_meets_every_model_and_option_that_it_takes():
    assert set(REPORT_REFUSALS) <= set(CHECKS)
    for name, visited in VISITS.items():
        answered = [cell for cell in FITTED if not report_refusals(name, *cell)]
        possible = {item for model, options in answered for item in (model, *options)}
        met = {item for model, options in visited & {*answered} for item in (model, *options)}
        assert possible and met == possible, name
