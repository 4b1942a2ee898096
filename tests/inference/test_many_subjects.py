"""Many subjects' predictions at once equal those of each subject alone."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import survformula as sf
from survformula.estimators.fit import Fit, Quantity
from survformula.inference import shared_hazards
from tests import jackknife
from tests.missing.pairs import ALL_ESTIMATORS, MECHANISMS, PAIRS, Estimator, cohort, hidden

TIMES = np.array([0.0, 0.1, 0.3, 0.9])
PLAIN = {
    "Cox": Estimator("Surv(time, status) ~ x + m + offset(near / 9) | I(lot < 0.5)"),
    "assisted": Estimator(
        "Surv(time, status) ~ x + m", {"event_model": "~ time + x", "cov_type": "nonrobust"}
    ),
    "tv": Estimator("Surv(entry, time, status) ~ near + tv(x) + tv(m) | I(lot < 0.5)"),
    "causes": Estimator("Event(entry, time, cause) ~ x + m | I(lot < 0.5)"),
    "causes tv": Estimator("Event(time, cause) ~ m + tv(x)", {"bandwidth": 0.5}),
    "mixture": Estimator("Surv(time, status) ~ x + m | site", {"stratum_model": "~ near | m"}),
    "frailty": Estimator("Surv(time, status) ~ x + m + frailty(family)"),
    "spline": Estimator("Surv(time, status) ~ x + m", {"dist": "spline"}),
    "states": Estimator(
        "State(entry, time, cause) ~ x + m", {"cov_type": "nonrobust", "id": "lot"}
    ),
}


def request_of(estimator):
    if estimator.formula.startswith("State"):
        return {"state": 1}
    return {"cause": 1} if estimator.competing and "cause" not in estimator.options else {}


def assert_same_as_alone(res, subjects, times=TIMES, rows=(0, 1, -1), rtol=1e-8, **request):
    together = res.get_prediction(subjects, times, **request)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(type(res._fit), "together", Fit.together)
        for row in rows:
            alone = res.get_prediction(subjects.iloc[[row]], times, **request)
            assert np.nanmax(alone._se) > 0
            assert_allclose(together._estimate[row], alone._estimate[0], rtol=rtol, atol=1e-15)
            assert_allclose(together._se[row], alone._se[0], rtol=rtol, atol=1e-15)


@pytest.fixture
def passes(monkeypatch):
    """The subjects and the size of each skeleton, which small tables now take too."""
    monkeypatch.setattr(shared_hazards, "_FEWEST_CELLS", 0)
    sizes, skeleton = [], shared_hazards.Span._skeleton

    def recorded(self, rows):
        found = skeleton(self, rows)
        sizes.append((len(rows), len(found[0])))
        return found

    monkeypatch.setattr(shared_hazards.Span, "_skeleton", recorded)
    return sizes


def large(n=1500):
    data, rng = cohort(n), np.random.default_rng(1)
    return data.assign(time=data["time"] + rng.uniform(0, 0.005, n))


def illness(n=500):
    """Relapse and recovery, untied but for some; subjects start in either state."""
    rng, rows = np.random.default_rng(2), []
    for subject in range(n):
        x, z, ill, time = *rng.standard_normal(2), rng.random() < 0.3, 0.0
        while True:
            move, death = rng.exponential(np.exp([0.4 * x * (1 - 2 * ill), 0.5 + 0.3 * z - ill]))
            stop = min(time + min(move, death), 1.5)
            stop = np.ceil(20 * stop) / 20 if subject % 5 == 0 else stop
            to = 0 if stop >= 1.5 else 3 if death < move else 2 - ill
            rows.append((subject, time, stop, 1 + ill, to, x, z))
            time, ill = stop, not ill
            if to in (0, 3):
                break
    return pd.DataFrame(rows, columns=["id", "start", "stop", "state", "to", "x", "z"])


@pytest.mark.parametrize(
    ("mechanism", "name"),
    [
        (mechanism, name)
        for mechanism, name in PAIRS
        if mechanism in ("sampling model", "sampling and status", "calibration and cause")
        and not ALL_ESTIMATORS[name].curves
    ],
)
def test_with_mechanisms_and_clusters(mechanism, name):
    options, estimator = MECHANISMS[mechanism], ALL_ESTIMATORS[name]
    cluster = "family" if mechanism != "sampling model" else None
    res = estimator.fit(hidden(cohort(), options), cluster=cluster, **options)
    subjects = cohort().iloc[:12].assign(site=1, x=np.linspace(-0.5, 0.5, 12))
    assert_same_as_alone(res, subjects, TIMES[2:], **request_of(estimator))
    if "cause" not in estimator.options and "state" not in request_of(estimator):
        assert_same_as_alone(res, subjects, TIMES[2:], given=0.2, **request_of(estimator))


@pytest.mark.parametrize("name", PLAIN)
def test_at_any_time_and_from_any_time(name):
    estimator, data = PLAIN[name], cohort(400)
    data["family"] = np.floor(8 * data["time"] + 8 * data["other_lot"]) // 2
    res, subjects, request = estimator.fit(data), data.iloc[:40], request_of(estimator)
    subjects = subjects.assign(family=subjects["family"].where(subjects.index > 0))
    later = {"start_time": 0.1, "p0": res.states[0]} if name == "states" else {"given": 0.1}
    requests = [request]
    if estimator.competing:
        requests += [{"what": "survival"}, {"what": "cumhaz", "cause": 2}]
        requests += [{"cause": 2, "form": "plug-in"}]
    for each in requests:
        assert_same_as_alone(res, subjects, TIMES, range(4), **each)
        assert_same_as_alone(res, subjects, TIMES, range(4), **each, **later)


@pytest.mark.parametrize(
    "formula", ["Event(entry, time, cause) ~ x + near", "Event(time, cause) ~ tv(x)"]
)
def test_a_skeleton_serves_every_subject(formula, passes):
    data = large()
    res, subjects = sf.fit(formula, data, cluster="family"), data.iloc[:300]
    rows = [*np.argsort(subjects["x"].to_numpy())[[2, 3, -3, -4]], 0, 1]
    assert_same_as_alone(res, subjects, [0.05, 1.2], rows, cause=1)
    assert len(passes) == 2 and max(size for _, size in passes) < 100


def test_a_skeleton_serves_a_model_with_recovery(passes):
    data = illness()
    res = sf.fit("State(start, stop, to) ~ x + z", data, id="id", from_state="state")
    assert_same_as_alone(res, data.drop_duplicates("id"), [0.4, 1.2], range(5), state=2)
    assert len(passes) == 2 and max(size for _, size in passes) < 150


def test_a_skeleton_that_fails_its_trial_is_not_used(passes, monkeypatch):
    monkeypatch.setattr(shared_hazards, "_TOLERANCE", 1e-3)
    data = large()
    res = sf.fit("Event(time, cause) ~ x + near", data)
    assert_same_as_alone(res, data.iloc[:100], [1.0], range(6), cause=1)
    assert [count for count, _ in passes] == [100, 50, 50]


def test_against_the_infinitesimal_jackknife(passes):
    data = large(150)
    subjects = data.iloc[:100]

    def fit(weights):
        formula = "Event(entry, time, cause) ~ x + cluster(family % 12)"
        return sf.fit(formula, data, weights=weights, ties="breslow", tol=1e-12)

    def estimates(weights):
        return fit(weights).predict_incidence(subjects, [0.8], cause=1).to_numpy()[0]

    weights = np.ones(len(data))
    expected = jackknife.covariance(estimates, weights, clusters=data["family"].to_numpy() % 12)
    found = fit(weights).get_prediction(subjects, [0.8], cause=1).summary_frame()["se"]
    assert_allclose(found, np.sqrt(np.diag(expected)), rtol=1e-6)
    assert passes[-1][1] < 40


@pytest.mark.parametrize("form", ["exponential", "plug-in"])
@pytest.mark.parametrize("terms", ["x + near", "near + tv(x)"])
def test_estimates_for_very_many_subjects(terms, form, passes):
    data, times = large(), [0.0, 0.01, 0.5, 1.2]
    res, subjects = sf.fit(f"Event(time, cause) ~ {terms}", data), pd.concat([data, data])
    found = res.predict_incidence(subjects, times, cause=1, form=form).to_numpy()
    assert passes == [(len(data), passes[0][1])] and passes[0][1] < 150
    expected = res.predict_incidence(data.iloc[:30], times, cause=1, form=form)
    assert_allclose(found[:, :30], expected, rtol=1e-8)
    assert_array_equal(found[:, : len(data)], found[:, len(data) :])


def test_an_absurd_subject_among_many_is_still_warned_of():
    data = large()
    res, subjects = sf.fit("Event(time, cause) ~ x", data), pd.concat([data, data])
    subjects = subjects.assign(x=np.append(100.0, subjects["x"][1:]))
    for predict in res.get_prediction, res.predict_incidence:
        with pytest.warns(sf.SurvformulaWarning, match="survival falls to zero"):
            predict(subjects, [0.5], cause=1)


@pytest.mark.parametrize("extreme", [0.0, 40.0])
@pytest.mark.parametrize(
    "quantity",
    [Quantity("incidence", 1, "exponential"), Quantity("survival"), Quantity("cumhaz", 0)],
)
def test_a_weighted_sum_of_varying_curves_in_one_pass(quantity, extreme):
    options, estimator = MECHANISMS["sampling and cause"], PLAIN["causes tv"]
    formula = "Event(entry, time, cause) ~ m + tv(x) | I(near > 1.5)"
    data = hidden(cohort(), options)
    res = sf.fit(formula, data, cluster="family", **estimator.options, **options)
    subjects = res._subjects(cohort().iloc[:5].assign(near=2.0, m=[0, 1, 0, 1, -extreme]))
    request = subjects, np.array([0.5, -1.0, 2.0, 1.0, 0.1]), TIMES, quantity
    expected = Fit.summed(res._fit, *request).dense()
    assert_allclose(res._fit.summed(*request).dense(), expected, atol=1e-9 * np.abs(expected).max())
