import numpy as np
import pytest

import survformula as sf

FORMULA = "Surv(time, status) ~ x"


@pytest.fixture(scope="module")
def staggered():
    """Nobody is censored before month 30, which no line in time describes."""
    rng = np.random.default_rng(0)
    x, censoring = rng.normal(size=1500), rng.uniform(30, 48, 1500)
    failure = rng.exponential(60 * np.exp(-0.3 * x))
    status = np.where(rng.random(1500) < 0.2, np.nan, failure < censoring)
    return {"time": np.minimum(failure, censoring), "status": status, "x": x}


def test_a_clear_rejection_warns_and_names_both_remedies(staggered):
    with pytest.warns(sf.SurvformulaWarning, match=r"replace='missing'.*ns\(time, df=4\)"):
        res = sf.fit(FORMULA, staggered, event_model="~ time + x")
    assert res.check_fit().pvalue < 0.01


def test_the_safer_form_gets_only_a_note(staggered):
    res = sf.fit(FORMULA, staggered, event_model="~ time + x", replace="missing")
    text = " ".join(res.summary().as_text().split())
    assert "ns(time, df=4)" in text
    assert "replace='missing'" not in text
