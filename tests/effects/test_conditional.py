import numpy as np
import pytest
from numpy.testing import assert_allclose

import survformula as sf
from tests import jackknife
from tests.model_cases import table

SUBJECT, TIMES = {"x": 0.5, "site": 1}, [100, 300, 500]


def test_conditional_survival_equals_rs(lung, reference):
    res, expected = sf.fit("Surv(time, status) ~ age + sex", lung), reference("contrasts")["given"]
    man = {"age": 60, "sex": 1}
    found = res.get_prediction(man, [100, 300, 500], given=200.5).tidy()
    assert_allclose(found["estimate"], [1, *expected["survival"]], rtol=1e-7)
    assert_allclose(found["se"], [0, *expected["se"]], rtol=1e-6)
    assert res.survival_band(man, given=200.5).interval[0] > 200.5
    median = res.predict_median(man, given=200.5).iloc[0]
    before, after = res.predict_survival(man, [median - 0.5, median], given=200.5).iloc[:, 0]
    assert before > 0.5 > after
    assert res.difference_band(man, man | {"sex": 2}, given=200.5).interval[0] > 200.5


@pytest.mark.parametrize(
    ("formula", "options", "request_"),
    [
        ("Event(time, masked) ~ x", {"cause_model": "~ time + x"}, {"cause": 1}),
        ("Surv(time, status) ~ tv(x)", {"bandwidth": 300.5, "grid": 3, "tau": 900}, {}),
        ("Surv(time, status) ~ x | site", {"stratum_model": "~ v"}, {}),
    ],
)
def test_conditional_errors_are_the_infinitesimal_jackknife(formula, options, request_):
    data, groups = table(), np.arange(160) % 30

    def frame(weights):
        res = sf.fit(formula, data, weights=weights, cluster=groups, tol=1e-12, **options)
        return res.get_prediction(SUBJECT, TIMES, given=150, **request_).tidy()

    expected = jackknife.covariance(lambda w: frame(w)["estimate"], 160, clusters=groups)
    assert_allclose(frame(None)["se"], np.sqrt(np.diag(expected)), rtol=1e-5, atol=1e-12)


def test_conditional_risks_add_up_to_one():
    res = sf.fit("Event(time, cause) ~ x", table())
    risks = sum(res.predict_incidence(SUBJECT, TIMES, cause=k, given=150) for k in (1, 2))
    assert_allclose(risks + res.predict_survival(SUBJECT, TIMES, given=150), 1)


def test_what_cannot_be_conditioned_is_refused():
    data = table()
    for options in ({"hazard": "subdistribution"}, {"link": "logit"}):
        res = sf.fit("Event(time, cause) ~ x", data, cause=1, **options)
        with pytest.raises(sf.SurvformulaError, match=r"no event-free survival.*cause-specific"):
            res.predict_incidence(SUBJECT, TIMES, given=150)
    with pytest.raises(sf.SurvformulaError, match="past the end of follow-up"):
        sf.fit("Surv(time, status) ~ x", data).predict_survival(SUBJECT, given=1e5)


def test_the_jackknife_refits_the_conditional_curve():
    data = sf.datasets.load("lung").head(50)  # The most that are all left out in turn.
    formula, subject = "Surv(time, status) ~ age", {"age": 60}
    result = sf.fit(formula, data, cov_type="jackknife")
    found = result.get_prediction(subject, [400], given=200).summary_frame()["se"].iloc[0]
    whole = result.predict_survival(subject, [400], given=200).to_numpy().item()
    refits = [sf.fit(formula, data.drop(row)) for row in data.index]
    left_out = np.ravel([each.predict_survival(subject, [400], given=200) for each in refits])
    assert found == pytest.approx(np.sqrt(np.sum((left_out - whole) ** 2) * 49 / 50), rel=1e-6)


@pytest.mark.parametrize("count", [1, 10])
def test_an_incidence_given_what_cannot_happen_is_warned_of(count):
    res, subjects = sf.fit("Event(time, cause) ~ x", table()), {"x": [15.0] * count}
    assert res.predict_survival(subjects, [600]).to_numpy().max() < 1e-6
    for predict in res.get_prediction, res.predict_incidence:
        with pytest.warns(sf.SurvformulaWarning, match="event-free at given=600 is below 1e-06"):
            predict(subjects, [800], cause=1, given=600)
