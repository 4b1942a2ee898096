import pickle

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import survformula as sf
from tests.models.competing import small

DATA = small(300)
ONE = {"x": 0.0, "z": 0}
OPTIONS = {"cause": 2, "hazard": "subdistribution"}


@pytest.fixture(scope="module")
def res():
    return sf.fit("Event(time, cause) ~ x + z", DATA, censoring_model="~ 1 | g", **OPTIONS)


def test_summary(res):
    text = res.summary().as_text()
    assert all(part in text for part in ("Fine–Gray", "Kaplan–Meier by g", "SHR", "cause 3: "))
    assert res.nevents == (DATA["cause"] == 2).sum()
    assert not hasattr(res, "llf")


def test_pickle_and_bootstrap(res):
    again = pickle.loads(pickle.dumps(res))
    pd.testing.assert_frame_equal(again.incidence_band(ONE, 2).frame, res.incidence_band(ONE).frame)
    assert_allclose(res.bootstrap(60).bse, res.bse, rtol=0.3)  # 3.3 Monte Carlo standard errors.


def test_a_stratum_without_the_cause_has_no_incidence():
    data = DATA.assign(s=(DATA["cause"] != 2) & (DATA["s"] == 1))
    res = sf.fit("Event(time, cause) ~ x + z | s", data, **OPTIONS)
    frame = res.get_prediction({**ONE, "s": True}, 0.5).summary_frame()
    assert frame[["estimate", "se"]].to_numpy().tolist() == [[0, 0]]


def test_tiny_censoring_groups_are_reported():
    with pytest.warns(sf.SurvformulaWarning, match="fewer, larger groups"):
        sf.fit("Event(time, cause) ~ x", DATA, censoring_model="~ 1 | x", **OPTIONS)


def test_a_large_fit_equals_the_fit_to_one_copy(res):
    """Large enough that a plain Cox fit would be cut into chunks."""
    large = pd.concat([DATA] * 250).rename_axis("row").reset_index()
    ours = sf.fit(
        "Event(time, cause) ~ x + z + cluster(row)", large, censoring_model="~ 1 | g", **OPTIONS
    )
    assert_allclose(ours.params, res.params)
    assert_allclose(*(r.get_prediction(ONE, 0.5).summary_frame() for r in (ours, res)))


def test_unknown_causes_are_dropped_aloud():
    with pytest.warns(sf.SurvformulaWarning, match="model the cause with cause_model="):
        sf.fit("Event(time, masked) ~ x", DATA, **OPTIONS)


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("Event(time, cause) ~ x", {"cause": None}, "Name one cause"),
        ("Event(time, cause) ~ x", {"cause": 7}, r"does not occur.*cause 3: \d+"),
        ("Event(time, cause) ~ x", {"censoring_model": "~ g"}, r"'~ 1 \| g'"),
        ("Event(time, cause) ~ x", {"cov_type": "nonrobust"}, "only covariance"),
        ("Event(time, rare) ~ x + z", {"cause": 4}, "too few known failures of cause 4"),
    ],
)
def test_refusals(formula, options, message):
    data = DATA.assign(rare=DATA["cause"].mask(DATA.index < 2, 4))
    with pytest.raises(sf.SurvformulaError, match=message):
        sf.fit(formula, data, **(OPTIONS | options))


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda res: res.predict_survival(ONE), "no survival curve"),
        (lambda res: res.predict_median(ONE), "no survival curve"),
        (lambda res: res.predict_incidence(ONE, cause=1), "Fit another with cause=1"),
        (lambda res: res.predict_incidence(ONE, form="plug-in"), "does not apply"),
    ],
)
def test_refused_requests(res, ask, message):
    with pytest.raises(sf.SurvformulaError, match=message):
        ask(res)
