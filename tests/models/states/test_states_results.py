"""What the results of a `State` response offer, and what they refuse."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import survformula as sf
from survformula import SurvformulaError, SurvformulaWarning
from tests.models.states.tables import BY_ID, STATE, histories, ill

MAN = {"age": 70, "sex": "M"}


@pytest.fixture(scope="module")
def res():
    return sf.fit(STATE + "age + sex", ill(), **BY_ID)


@pytest.fixture(scope="module")
def curves():
    return sf.survfit(STATE + "sex", ill(), **BY_ID)


def test_a_transition_is_the_cox_model_of_its_rows(res):
    rows = ill().query("start > 0")
    options = {"ties": "breslow", "cov_type": "robust"}
    plain = sf.fit("Surv(start, stop, to == 'death') ~ age + sex", rows, **options)
    one = res.transition("pcm", "death")
    assert (one.nobs, one.nevents) == (plain.nobs, plain.nevents)
    pd.testing.assert_frame_equal(one.tidy(), plain.tidy())
    pd.testing.assert_series_equal(one.residuals(), plain.residuals())
    assert_allclose(res.test_ph().loc["pcm->death"], plain.test_ph())
    assert_allclose(one.cumhaz_band(MAN).frame["se"], plain.cumhaz_band(MAN).frame["se"])
    assert_allclose(res.predict(MAN)["pcm->death"], plain.predict(MAN))
    assert "'death' = event, among the rows in 'pcm'" in one.summary().as_text()
    for refused in (lambda: one.predict_survival(MAN), one.predict_median):
        with pytest.raises(SurvformulaError, match="predict_states"):
            refused()


def test_transitions_are_compared_by_name(res):
    names = ["entry->death:age", "pcm->death:age"]
    gap = np.array([1, -1])
    variance = gap @ res.cov_params().loc[names, names] @ gap
    assert_allclose(
        res.wald_test(" = ".join(names)).statistic, (gap @ res.params[names]) ** 2 / variance
    )
    assert res.transitions.to_numpy().tolist() == [
        ["entry", "pcm", 115],
        ["entry", "death", 860],
        ["pcm", "death", 103],
    ]


def test_own_terms_need_only_be_known_in_their_state():
    rows = ill().assign(onset=lambda d: d["start"].where(d["start"] > 0))
    own = {("pcm", "death"): "~ onset", ("entry", "pcm"): "~ 1"}
    res = sf.fit(STATE + "age", rows, transitions=own, **BY_ID)
    plain = sf.fit(
        "Surv(start, stop, to == 'death') ~ onset", rows.dropna(subset="onset"), ties="breslow"
    )
    assert list(res.params.index) == ["entry->death:age", "pcm->death:onset"]
    assert_allclose(res.params.iloc[-1], plain.params.item())
    assert (res.predict()["pcm->death"].isna() == rows["onset"].isna()).all()
    assert res.bootstrap(3).estimates.shape == (3, 2)
    with pytest.warns(
        SurvformulaWarning, match=r"Left out of transitions\['entry', 'pcm'\] alone: 13"
    ):
        res = sf.fit(STATE + "age", rows, transitions={("entry", "pcm"): "~ hgb"}, **BY_ID)
    assert res.transition("entry", "death").nobs - res.transition("entry", "pcm").nobs == 13


def test_predictions(res):
    with pytest.warns(SurvformulaWarning, match="follow-up ends"):
        frame = res.predict_states(MAN, [120, 0, 9999])
    assert list(frame) == ["entry", "pcm", "death"] and frame.loc[9999].isna().all()
    assert frame.loc[0].tolist() == [1, 0, 0] and frame.loc[120].sum() == pytest.approx(1)
    # Chapman and Kolmogorov's equation.
    onward = res.predict_states(MAN, 240, p0=frame.loc[120], start_time=120.01)
    assert_allclose(onward, res.predict_states(MAN, 240))
    median = res.get_prediction(MAN, state="death").quantile()["estimate"].item()
    before, after = res.predict_states(MAN, [median - 0.01, median])["death"]
    assert before < 0.5 <= after
    again = pickle.loads(pickle.dumps(res))
    band = again.state_band(MAN, "pcm").frame
    assert_allclose(band["estimate"], res.predict_states(MAN, band.index)["pcm"])
    assert (band["lower"] < band["pointwise_lower"]).all()
    gap = res.difference_band(MAN, MAN | {"age": 60}, "death").frame["estimate"]
    assert_allclose(
        gap,
        (res.predict_states(MAN, gap.index) - res.predict_states(MAN | {"age": 60}, gap.index))[
            "death"
        ],
    )


def test_a_stratum_in_which_a_transition_never_happens():
    rows = ill().assign(site=lambda d: np.where((d["pstat"] == 0) & (d["id"] % 4 == 0), "b", "a"))
    res = sf.fit(STATE + "age | site", rows, **BY_ID)
    subject = {"age": 70, "site": "b"}
    assert res.predict_states(subject, 100)["pcm"].item() == 0
    assert 0 < res.get_prediction(subject, 100, state="death").summary_frame()["se"].item() < 0.1


def test_a_declared_state_that_nobody_enters():
    curves = sf.survfit(STATE + "1", ill().query("pstat == 0"), **BY_ID)
    assert curves.summary_frame(100, state="pcm")[["estimate", "se"]].to_numpy().tolist() == [
        [0, 0]
    ]


def test_without_terms_the_model_is_close_to_the_curves():
    res, curves = (f(STATE + "1", ill(), **BY_ID) for f in (sf.fit, sf.survfit))
    expected = curves.summary_frame(120)["estimate"]
    assert_allclose(res.predict_states(times=120).iloc[0], expected, atol=0.003)


def test_summaries_and_plots(res, curves):
    for each in (res, curves):
        text = each.summary().as_text()
        assert (
            "Transitions" in text and "cause" not in text.lower() and "median" not in text.lower()
        )
        labels = {item.get_text() for item in each.plot_transitions().texts}
        assert {"entry", "pcm", "death", "115", "860", "103"} <= labels
    assert [ax.get_title() for ax in curves.plot().figure.axes] == ["sex=F", "sex=M"]
    legend = res.plot_states(MAN).get_legend()
    assert [text.get_text() for text in legend.get_texts()] == ["entry", "pcm", "death"]
    line = curves.plot(state="entry").lines[0]
    assert line.get_ydata()[0] == 1 and line.axes.get_ylabel() == "Probability in state entry"


def test_times_in_the_states_add_up(curves):
    assert_allclose(curves.restricted_mean(200)["estimate"].groupby("group").sum(), 200)
    later = sf.survfit(STATE + "1", ill(), start_time=150, **BY_ID)
    assert_allclose(later.restricted_mean(200)["estimate"].sum(), 50)
    with pytest.raises(SurvformulaError, match="before the curves start, at 150"):
        later.restricted_mean(50)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda r, c: c.median(), "probabilities of its states"),
        (lambda r, c: c.survival_band("F"), "state_band"),
        (lambda r, c: c.state_band("F"), "Name one state"),
        (lambda r, c: c.summary_frame(state="pmc"), "no state 'pmc'.*'pcm'"),
        (lambda r, c: r.transition("death", "pcm"), "No row used goes from 'death' to 'pcm'"),
        (lambda r, c: r.get_prediction(MAN), "Name one state"),
        (lambda r, c: r.get_prediction(MAN, state="pcm").quantile(), "can fall"),
        (lambda r, c: r.predict_states(MAN, start_time=50), "needs p0="),
        (lambda r, c: r.predict_states(MAN, p0=[0.5, 0.2, 0.1]), "add up to one"),
        (lambda r, c: r.predict_states(MAN, p0="pcm", start_time=999), "past the end"),
    ],
)
def test_bad_requests(res, curves, call, message):
    with pytest.raises(SurvformulaError, match=message):
        call(res, curves)


@pytest.mark.parametrize(
    ("function", "terms", "options", "message"),
    [
        (sf.fit, "poly(age, 3) + sex", {}, r"from 'entry' to 'pcm', there are too few.*'~ 1'"),
        (sf.fit, "I(start > 0)", {}, "from 'entry' to 'pcm', the term .* is constant"),
        (sf.fit, "tv(age)", {}, "rows in the state that it leaves"),
        (sf.fit, "age", {"cause_model": "~ age"}, "every later row"),
        (sf.survfit, "1", {"event_model": "~ age"}, "every later row"),
        (sf.fit, "age", {"transitions": ["~ age"]}, "dict from pairs"),
        (sf.fit, "age", {"transitions": {("entry", "pcm"): "~ 1 | sex"}}, "strata belong"),
        (sf.survfit, "1", {"cov_type": "nonrobust"}, "infinitesimal jackknife"),
        (sf.survfit, "1", {"ties": "efron"}, "belongs to a Surv"),
        (sf.survfit, "sex", {"start_time": 999}, "start_time=999"),
        (sf.survdiff, "sex", {}, "does not take a State"),
    ],
)
def test_bad_calls(function, terms, options, message):
    with pytest.raises(SurvformulaError, match=message):
        function(STATE + terms, ill().query("id <= 100"), **BY_ID, **options)


def test_calibration_does_not_take_own_terms():
    rows = ill().assign(age=lambda d: d["age"].where(d["id"] % 3 > 0))
    options = {"sampling_model": "~ 1", "covariate_model": "~ sex", **BY_ID}
    with pytest.raises(SurvformulaError, match="does not go with transitions="):
        sf.fit(STATE + "age", rows, transitions={("pcm", "death"): "~ age + sex"}, **options)


def test_messages_about_codes_speak_of_states():
    rows = histories().assign(code=lambda d: d["to"].map({"none": 0, "a": 1, "b": 2, "dead": 99}))
    with pytest.warns(SurvformulaWarning, match=r"fitted as a state entered.*State\(start") as said:
        sf.survfit("State(start, stop, code) ~ 1", rows, id="id")
    with pytest.raises(SurvformulaError, match="The state 'to' has the values") as refused:
        sf.survfit(STATE + "1", rows, id="id")
    assert "cause" not in f"{said[0].message} {refused.value}"
    with pytest.raises(SurvformulaError, match=r"Event\(.*State\(start, stop, to\) with censored="):
        sf.fit("Surv(start, stop, to) ~ x", rows, id="id")
