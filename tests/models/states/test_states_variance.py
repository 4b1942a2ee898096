"""Every error against the infinitesimal jackknife, and `State` against `Event`."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import expm

import survformula as sf
from survformula._ext import flows
from survformula.inference.flows import Entries, Flow, FlowProcess
from survformula.inference.units import Uncertainty
from tests import jackknife
from tests.models.states.tables import BY_ID, STATE, histories

TIMES = np.array([1.0, 3.0, 6.0, 9.0, 12.0])
FROM = {**BY_ID, "from_state": "now"}


def check(fit, estimates, errors, rows, units):
    weights = 0.5 + np.arange(len(rows)) % 3 / 2
    expected = jackknife.influence(lambda w: estimates(fit(w)), weights, clusters=rows[units])
    assert np.linalg.norm(expected, axis=0).max() > 0.01
    assert_allclose(errors(fit(weights)), np.linalg.norm(expected, axis=0), rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize("options", [{}, {"start_time": 2.5, "cluster": "family"}])
def test_state_curves(options):
    rows = histories(24)

    def column(res, name):
        frames = (
            res.summary_frame(TIMES[:4]),
            res.restricted_mean(7.5),
            res.compare(0, 1, TIMES[1:4], state="b"),
            res.compare(0, 1, tau=7.5, state="b"),
        )
        return np.concatenate([frame[name] for frame in frames])

    check(
        lambda w: sf.survfit(STATE + "arm", rows, weights=w, **FROM, **options),
        lambda res: column(res, "estimate"),
        lambda res: column(res, "se"),
        rows,
        options.get("cluster", "id"),
    )


@pytest.mark.parametrize("sampled", [False, True])
def test_model(sampled):
    rows, subject = histories(), pd.DataFrame({"x": [0.7], "arm": [1]})
    options = {"ties": "efron", "transitions": {("a", "dead"): "~ x + arm"}}
    if sampled:
        rows = rows.assign(x=rows["x"].where(rows["id"] % 5 > 0))
        options = {"sampling_model": "~ arm"}
    rows = rows.assign(family=rows["id"] // 7)

    def both(res):
        frame = res.get_prediction(subject, TIMES, state="b").summary_frame()
        later = res.get_prediction(subject, 9, "dead", p0="b", start_time=4).summary_frame()
        return pd.concat([res.tidy(), frame, later])

    check(
        lambda w: sf.fit(STATE + "x", rows, weights=w, cluster="family", **FROM, **options),
        lambda res: both(res)["estimate"],
        lambda res: both(res)["se"],
        rows,
        "family",
    )


def test_efrons_ties():
    rows = histories(24).assign(status=lambda d: d["to"] != "none")
    options = {"ties": "efron", "method": "nelson-aalen", "cluster": "family"}

    def column(res, name):
        frames = (res.summary_frame(TIMES, what) for what in ("survival", "cumhaz"))
        return np.concatenate([frame[name] for frame in frames])

    rows["family"] = np.arange(len(rows)) % 8
    check(
        lambda w: sf.survfit("Surv(start, stop, status) ~ 1", rows, weights=w, **options),
        lambda res: column(res, "estimate"),
        lambda res: column(res, "se"),
        rows,
        "family",
    )


def test_mean_count():
    rows = histories(24).assign(event=lambda d: d["to"] == "b", died=lambda d: d["to"] == "dead")
    rows.loc[rows["died"] & (rows["id"] % 2 == 0), "event"] = True
    check(
        lambda w: sf.survfit(
            "Surv(start, stop, event) ~ 1", rows, weights=w, id="id", terminal="died"
        ),
        lambda res: res.summary_frame(TIMES)["estimate"],
        lambda res: res.summary_frame(TIMES)["se"],
        rows,
        "id",
    )


@pytest.fixture(scope="module")
def first_events(mgus2):
    return mgus2.assign(cause=np.where(mgus2["pstat"] == 1, 1, 2 * mgus2["death"])).iloc[:400]


def test_competing_curves_equal_those_of_event(first_events):
    state, event = (
        sf.survfit(f"{k}(ptime, cause) ~ sex", first_events) for k in ("State", "Event")
    )
    values = ["time", "events", "estimate", "se", "lower", "upper"]
    assert_allclose(
        state.summary_frame(state=2)[values], event.summary_frame(cause=2)[values], atol=1e-7
    )
    assert_allclose(state.restricted_mean(200, "entry"), event.restricted_mean(200))
    assert_allclose(state.restricted_mean(200, 1), event.restricted_mean(200, cause=1))
    assert_allclose(state.state_band("F", 2).frame, event.incidence_band("F", 2).frame, rtol=1e-6)
    ours, theirs = state.difference_band("F", "M", 2), event.difference_band("F", "M", cause=2)
    assert_allclose(ours.frame, theirs.frame, rtol=1e-6)


@pytest.mark.parametrize("ties", ["breslow", "efron"])
@pytest.mark.parametrize("cov_type", ["robust", "nonrobust"])
def test_a_competing_model_equals_that_of_event(first_events, ties, cov_type):
    state, event = (
        sf.fit(f"{kind}(ptime, cause) ~ age | sex", first_events, ties=ties, cov_type=cov_type)
        for kind in ("State", "Event")
    )
    assert_allclose(state.params, event.params, rtol=1e-9)
    assert_allclose(state.cov_params(), event.cov_params(), rtol=1e-8)
    subjects, times = first_events.iloc[:3], [20, 100, 200]
    for ours, theirs in ((1, {"cause": 1}), ("entry", {"what": "survival"})):
        assert_allclose(
            state.get_prediction(subjects, times, state=ours).summary_frame(),
            event.get_prediction(subjects, times, **theirs).summary_frame(),
            rtol=1e-8,
        )


def test_a_state_that_empties_and_fills_again():
    rows = pd.DataFrame(
        [
            (1, 0, 1, "ill"),
            (1, 1, 2, "dead"),
            (2, 0, 3, "ill"),
            (2, 3, 5, "none"),
            (3, 0, 5, "none"),
        ],
        columns=["id", "start", "stop", "to"],
    )
    frame = sf.survfit(STATE + "1", rows, **BY_ID).summary_frame([1, 2, 3], state="ill")
    # Nobody is censored before 5, so these are binomial shares of three.
    assert_allclose(frame["estimate"], [1 / 3, 0, 1 / 3])
    assert_allclose(frame["se"], np.sqrt([2 / 27, 0, 2 / 27]))


def test_a_flow_against_its_recursion():
    rng, (count, size) = np.random.default_rng(0), (37, 6)
    steps, values = rng.normal(0, 0.6, (count, 3, 2)), rng.normal(size=(50, 3))
    times, units = rng.integers(count, size=50), rng.integers(size, size=50)
    flow = Flow.of(size, steps, [Entries(times, units, np.arange(3), values)])
    process = FlowProcess.of(flow, rng.normal(size=(count, 2)))
    held, expected = np.zeros((size, 3)), np.empty((size, count))
    for t in range(count):
        held[:, :2] = held @ steps[t]
        np.add.at(held, units[times == t], values[times == t])
        expected[:, t] = held[:, :2] @ process.reading[t]
    kept, other = np.array([0, 5, 5, 30]), Uncertainty.of(rng.normal(size=(size, 2)))
    assert_allclose(process.dense(), expected, atol=1e-10)
    assert_allclose(process.variance(), (expected**2).sum(axis=0), atol=1e-10)
    assert_allclose(process.covariance(), expected.T @ expected, atol=1e-10)
    assert_allclose(process.covariance_with(other), expected.T @ other.influence, atol=1e-10)
    assert_allclose((process + process.scaled(2.0)).take(kept).dense(), 3 * expected[:, kept])
    many = np.sort(rng.integers(2, count - 2, size=30))
    most = process.take(many)
    assert_allclose(most.variance(), process.variance()[many], atol=1e-10)
    assert_allclose(most.covariance_with(other), expected.T[many] @ other.influence, atol=1e-10)
    assert_allclose((most + most).dense(), 2 * expected[:, many], atol=1e-10)
    assert_allclose(most.take(kept[:3]).dense(), expected[:, many[kept[:3]]], atol=1e-10)
    assert_allclose(process.summed(np.arange(count)).dense()[:, 0], expected @ np.arange(count))


def test_exponentials():
    rates = np.random.default_rng(0).random((4, 3, 3)) * np.array([0, 1e-6, 1, 300])[:, None, None]
    rates -= np.eye(3) * rates.sum(axis=2, keepdims=True)
    flows.exponentiate(found := rates.copy())
    assert_allclose(found, expm(rates), rtol=1e-11)
