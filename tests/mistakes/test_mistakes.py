"""From raw files to an answer: right, refused or doubted. And silent, where the data is sound.

A cell is one variation, applied to everyone, half or one participant, in one table or both, on
one route. One cell of each variation runs by default, and the rest with ``-m slow``.
"""

import re
import warnings
from functools import cache
from itertools import product

import numpy as np
import pandas as pd
import pytest

import mrtbinary as mrt
from tests.mistakes.mistakes import MISTAKES, UNSEEN
from tests.mistakes.sound import SOUND
from tests.mistakes.timeline import RAW, ROUTES, WHO, answer, as_csv, truth

pytest.importorskip("pyarrow")


def cells(variations):
    for number, variation in enumerate(variations):
        each = list(product(variation.routes, variation.tables, variation.who))
        for place, (route, tables, who) in enumerate(each):
            yield pytest.param(
                variation,
                route,
                tables,
                who,
                id=f"{variation.name}-{route}-{'+'.join(tables)}-{who}",
                marks=[] if place == number % len(each) else [pytest.mark.slow],
            )


@cache
def original_truth(route):
    return truth(route, **RAW)


def vary(variation, tables, who):
    """Each raw table in parts: the chosen participants' rows, changed, and the others'."""
    parts = {name: [table] for name, table in RAW.items()}
    for name in tables:
        chosen = RAW[name].id.isin(WHO[who])
        parts[name] = [variation.change(RAW[name][chosen]), RAW[name][~chosen]]
    return parts


def true_answer(variation, route, parts):
    if not variation.new_truth:
        return original_truth(route)
    data, log = (pd.concat([x for x in parts[name] if len(x)]) for name in ("data", "log"))
    return truth(route, data.assign(left_out=data.get("left_out", 0) == 1), log)


def run(variation, route, parts, who, folder):
    for name in parts:
        (folder / f"{name}.csv").write_text(as_csv(parts[name]))
    data = mrt.read_trial(folder / "data.csv")
    log = mrt.read_trial(folder / "log.csv") if ROUTES[route].helper == "from_log" else None
    return answer(route, data, log, variation.keywords(data, data.id.isin(WHO[who])))


@pytest.mark.parametrize(("variation", "route", "tables", "who"), list(cells(MISTAKES)))
def test_a_mistake_is_right_refused_or_doubted(variation, route, tables, who, tmp_path):
    parts, found, messages = vary(variation, tables, who), np.nan, []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", mrt.DesignWarning)
        try:
            found = run(variation, route, parts, who, tmp_path)
        except (mrt.DataError, mrt.ConvergenceError) as error:
            messages.append(str(error))
    messages += [str(warning.message) for warning in caught]
    expected = true_answer(variation, route, parts)
    named = any(re.search(variation.cause, message) for message in messages)
    assert named or np.allclose(found, expected, rtol=1e-7), f"{found} for {expected}: {messages}"


@pytest.mark.parametrize(("variation", "route", "tables", "who"), list(cells(SOUND)))
def test_sound_data_is_right_and_silent(variation, route, tables, who, tmp_path):
    parts = vary(variation, tables, who)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        found = run(variation, route, parts, who, tmp_path)
    np.testing.assert_allclose(found, true_answer(variation, route, parts), rtol=1e-7)


@pytest.mark.parametrize("variation", UNSEEN, ids=lambda variation: variation.name)
def test_what_the_manual_calls_unseen_is_wrong_and_silent(variation, tmp_path):
    (route,), (tables,) = variation.routes, variation.tables
    found = run(variation, route, vary(variation, tables, "everyone"), "everyone", tmp_path)
    assert found[0] != pytest.approx(original_truth(route)[0], rel=1e-7)


def test_sound_variations_are_as_many_as_mistakes():
    assert len(SOUND) >= len(MISTAKES)
    assert len(list(cells(SOUND))) >= len(list(cells(MISTAKES)))
