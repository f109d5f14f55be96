"""Doubts under accept, pooling, Dask, threads and remove_data."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import dask.dataframe as dd
import numpy as np
import pytest

import mrtbinary as mrt
from mrtbinary.doubts import doubt
from mrtbinary.errors import collected_warnings
from mrtbinary.models import steps
from tests.doubts.cases import CASES, SOUND, Case
from tests.doubts.outputs import Fitted


def codes(fit):
    return [found.code for found in fit.doubts]


def words(report):
    return " ".join(str(report).split())


@pytest.mark.parametrize("kind", ["model", "result", "gee", "pooled", "shared"])
def test_accept_takes_one_doubt_off_a_copy(kind):
    fit = getattr(Fitted(Case("Y ~ use", options={"rand_prob": 0.4})), kind)
    assert codes(fit) == ["rand-prob", "after-treatment"]
    accepted = fit.accept("rand-prob", "thin-cell")
    assert type(accepted) is type(fit) and codes(fit) == ["rand-prob", "after-treatment"]
    for copy in accepted, pickle.loads(pickle.dumps(accepted)):
        assert codes(copy) == ["after-treatment"]
        assert codes(copy.accept("after-treatment")) == []
        result = copy.fit() if kind == "model" else copy
        assert "looked into and accepted: rand-prob." in words(result.summary())
        assert kind == "model" or result.bse.equals(fit.bse)
    for wrong in "rand_prob", ["rand-prob"], fit.doubts[0]:
        with pytest.raises(mrt.DataError, match="is not the code of a doubt"):
            fit.accept(wrong)


@pytest.mark.parametrize("kind", ["result", "gee"])
def test_removing_a_copys_data_spares_the_original(kind):
    fit = getattr(Fitted(CASES["rand-prob"]), kind)
    before = fit.predict()
    fit.accept("rand-prob").remove_data()
    assert (fit.predict() == before).all() and "contradicts" in words(fit.summary())


def test_a_few_participants_are_looked_for_only_when_asked_and_can_be_accepted():
    fitted = Fitted(CASES["few-participants"])
    assert fitted.result._effective is None and not fitted.warnings
    assert codes(fitted.result) == ["few-participants"]
    assert codes(fitted.model.accept("few-participants").fit()) == []
    assert codes(fitted.pooled.accept("few-participants")) == []
    one_accepted = mrt.pool([fitted.result.accept("few-participants"), fitted.result])
    assert codes(one_accepted) == ["pooled-data", "few-participants"]


def test_remove_data_drops_the_participant_that_a_warning_names():
    case = CASES["treated-unavailable"]
    named = Case(columns=case.columns | {"id": lambda d: "Person" + d.id.astype(str)})
    fitted = Fitted(named)
    assert "Person" in fitted.warnings[0] and b"Person" not in pickle.dumps(fitted.shared)
    fits = {"EMEE": fitted.result}
    for report in mrt.compare(fits), mrt.effect_table(fits), fitted.model.describe():
        assert "Person" not in str(report) and b"Person" not in pickle.dumps(report)


def test_a_pooled_fit_has_each_doubt_once_unless_every_fit_with_it_accepted_it():
    sound, low, lower = (Fitted(Case(options={"rand_prob": p})).result for p in (0.5, 0.4, 0.3))
    assert codes(mrt.pool([sound, low, lower])) == ["rand-prob"]
    assert codes(mrt.pool([low.accept("rand-prob"), lower])) == ["rand-prob"]
    assert codes(mrt.pool([sound, low.accept("rand-prob")])) == []


def test_a_doubt_of_pooling_stays_with_the_pooled_fit():
    redrawn = Case(columns={"A": lambda d: (d.free & (d.noise < 0.5)) * 1})
    with pytest.warns(mrt.DesignWarning, match="differ in their treatments"):
        pooled = mrt.pool([Fitted(SOUND).result, Fitted(redrawn).result])
    for fit in pooled, pickle.loads(pickle.dumps(pooled)):
        assert codes(fit) == ["pooled-data"] and codes(fit.accept("pooled-data")) == []
        for report in fit.summary(), mrt.compare({"Pooled": fit}), fit._repr_html_():
            assert "differ in their treatments" in words(report)


@pytest.mark.parametrize("keyword", ["weights", "excursion_weights"])
def test_pool_tells_two_weights_from_two_columns_of_one(keyword):
    columns = {"w": lambda d: 1 + d.id % 2, "same": lambda d: 2 * d.w, "other": lambda d: 3 - d.w}

    def fit(name, **imputed):
        return Fitted(Case(columns=columns | imputed, options={keyword: name})).result

    imputed = {"mood": lambda d: d.mood.mask(d.noise < 0.1, 0)}
    with pytest.raises(mrt.DataError, match="weights, which are 'w' and 'other'.*two models"):
        mrt.pool([fit("w"), fit("other")])
    with pytest.warns(mrt.DesignWarning, match="weights, which are 'w' and 'other'"):
        assert codes(mrt.pool([fit("w"), fit("other", **imputed)])) == ["pooled-data"]
    assert codes(mrt.pool([fit("w"), fit("same", **imputed)])) == []
    assert codes(mrt.pool([fit("w"), fit("w", **imputed, w=lambda d: 1 + d.noise)])) == []


@pytest.mark.parametrize(
    "model, options, imputed",
    [
        (mrt.EMEE, {"rand_prob": "p"}, {"p": lambda d: np.where(d.noise < 0.1, 0.55, 0.5)}),
        (mrt.MCEE, {"mediator_formula": "use"}, {"use": lambda d: d.use.mask(d.noise < 0.1, 0)}),
        (mrt.DREMEE, {}, {"mood": lambda d: d.mood.mask(d.noise < 0.1, 0)}),
    ],
)
def test_pool_only_doubts_two_weights_if_anything_else_was_imputed(model, options, imputed):
    columns = {"w": lambda d: 1 + d.id % 2, "other": lambda d: 3 - d.w, "p": 0.5}
    formula = "score ~ mood" if model is mrt.MCEE else "Y ~ mood"
    fits = [
        Fitted(Case(formula, model, own, options | {"weights": name})).result
        for name, own in [("w", columns), ("other", columns | imputed)]
    ]
    with pytest.warns(mrt.DesignWarning, match="may mix two analyses"):
        assert codes(mrt.pool(fits)) == ["pooled-data"]


def test_pool_refuses_two_weights_of_a_learned_fit_to_the_same_data():
    columns = {"w": lambda d: 1 + d.id % 2, "other": lambda d: 3 - d.w}
    cases = [Case(model=mrt.DREMEE, columns=columns, options={"weights": x}) for x in columns]
    with pytest.raises(mrt.DataError, match="two models"):
        mrt.pool([Fitted(case).result for case in cases])


def test_pool_takes_fits_whose_weights_were_and_were_not_rescaled():
    cases = (Case(model=mrt.DREMEE, options={"excursion_weights": size}) for size in (1, 2))
    first, second = (Fitted(case).result for case in cases)
    assert "rescaled" in words(second.summary()) and "rescaled" not in words(first.summary())
    assert mrt.pool([first, second]).params["A"] == pytest.approx(first.params["A"])


def test_a_doubt_of_a_report_stays_with_it():
    case = Case(options={"delta": 3, "subset": "early"}, columns={"early": lambda d: d.day < 6})
    with collected_warnings() as warned:
        report = case.build().fit().heterogeneity()
    for shown in report, pickle.loads(pickle.dumps(report)):
        assert "too few beside the outcome's window" in warned[-1]
        assert "too few beside the outcome's window" in words(shown)


def on_dask(case):
    frame = dd.from_pandas(case.data(), 3)
    with collected_warnings() as warned:
        return mrt.distributed.fit(case.model, case.formula, frame, **case.keywords()), warned


@pytest.mark.parametrize(
    "code", ["rand-prob", "formula-power", "unused-policy", "thin-cell", "few-participants"]
)
def test_dask_gives_the_same_doubts(code):
    result, warned = on_dask(CASES[code])
    fitted = Fitted(CASES[code])
    assert result.doubts == fitted.result.doubts and warned == fitted.warnings


def test_a_doubt_on_a_worker_comes_back_once(monkeypatch):
    def doubting(frame, request, select=steps.select_rows):
        doubt("rand-prob", f"Seen in {len(frame)} rows.", "Look.", threat="bias")
        return select(frame, request)

    monkeypatch.setattr(steps, "select_rows", doubting)
    result, warned = on_dask(SOUND)
    assert codes(result) == ["rand-prob"] and len(warned) == 1


def test_a_doubt_while_fitting_stays_with_the_fit(monkeypatch):
    def doubting(*arguments, estimate=mrt.models.base.estimate, **keywords):
        doubt("thin-cell", "Seen.", "Look.", threat="none")
        return estimate(*arguments, **keywords)

    monkeypatch.setattr(mrt.models.base, "estimate", doubting)
    fitted = Fitted(SOUND)
    assert codes(fitted.result) == ["thin-cell"] and codes(fitted.model) == []


def test_threads_keep_their_doubts_apart():
    cases = [SOUND, CASES["rand-prob"], CASES["after-treatment"]] * 2
    with ThreadPoolExecutor(3) as pool:
        found = [codes(fitted.model) for fitted in pool.map(Fitted, cases)]
    assert found == [[], ["rand-prob"], ["after-treatment"]] * 2
