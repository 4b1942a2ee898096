import numpy as np
import pytest
from numpy.testing import assert_allclose

import survformula as sf
from tests.missing.pairs import cohort, hidden

FORMULA = "Surv(edrel, rel) ~ central + late + years"
SAMPLING = {"sampling_model": "~ 1 | rel + instit"}


@pytest.fixture
def wilms(nwtco):
    sampled = nwtco["in.subcohort"] | (nwtco["rel"] == 1)
    return nwtco.assign(
        central=(1.0 * (nwtco["histol"] == 2)).where(sampled),
        local=1.0 * (nwtco["instit"] == 2),
        late=1.0 * (nwtco["stage"] > 2),
        years=nwtco["age"] / 12,
    )


def test_calibrated_weights_give_the_survey_packages_fit(wilms, reference):
    expected = reference("incomplete")["calibrated"]
    res = sf.fit(FORMULA, wilms, **SAMPLING, covariate_model="~ local + late + years")
    assert_allclose(res.params, expected["coef"], rtol=1e-6)
    # survey adds the two phases' variances, where we take the infinitesimal jackknife.
    assert_allclose(res.bse, expected["se"], rtol=0.05)
    # The sampling groups hold the proxy already, so the gain is in the other two.
    assert (res.bse < 0.85 * sf.fit(FORMULA, wilms, **SAMPLING).bse).tolist() == [False, True, True]
    assert "raked by factors" in res.summary().as_text()


def test_a_covariate_model_with_nothing_new_still_calibrates_and_says_how(wilms):
    res = sf.fit(FORMULA, wilms, **SAMPLING, covariate_model="~ late + years")
    assert "calibrated to the terms of covariate_model" in " ".join(res.summary().as_text().split())
    rows = res._completed.design
    assert_allclose(rows.weights @ rows.x[:, 1:], wilms[["late", "years"]].sum(), rtol=1e-9)


def test_calibration_narrows_the_curves_of_a_phase_two_group(wilms):
    plain, raked = (
        sf.survfit("Surv(edrel, rel) ~ central", wilms, **SAMPLING, **more).summary_frame(1500)
        for more in ({}, {"covariate_model": "~ local"})
    )
    whole = sf.survfit("Surv(edrel, rel) ~ histol", wilms).summary_frame(1500)
    assert (raked["se"] <= plain["se"] * 1.001).all()
    assert (np.abs(raked["estimate"] - whole["estimate"]) < 2 * raked["se"]).all()


def test_the_identity_link_keeps_its_aipw_unless_causes_are_unknown():
    options = {"sampling_prob": "chance", "covariate_model": "~ proxy + x"}
    call = {"cause": 1, "link": "identity", "times": [0.5, 1.0]}
    text = sf.fit("Event(time, cause) ~ m", hidden(cohort(), options), **options, **call).summary()
    assert "AIPW" in text.as_text() and "raked" not in text.as_text()
    options["cause_model"] = "~ time + m"
    text = sf.fit("Event(time, cause) ~ m", hidden(cohort(), options), **options, **call).summary()
    assert "AIPW" not in text.as_text() and "raked" in text.as_text()


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("Surv(edrel, rel) ~ tv(central) + late", {"grid": 21}),
        ("Surv(edrel, rel) ~ central + pspline(years)", {}),
        ("Event(edrel, rel) ~ central + late", {"cause": 1, "link": "logit"}),
    ],
)
def test_a_refit_with_nobody_left_out_is_the_calibrated_fit(wilms, formula, options):
    """Any gap would be added to each change that the jackknife measures."""
    data = wilms.iloc[:1500].assign(site=np.arange(1500) % 3)
    data["central"] = data["central"].mask(data["seqno"] % 4 == 0)
    res = sf.fit(
        formula,
        data,
        **SAMPLING,
        **options,
        covariate_model="~ local + late + years",
        cluster="site",
        cov_type="jackknife",
    )
    assert_allclose(res._jackknife.refit(-1).params, res.params, atol=1e-6)


def test_no_departure_from_missing_at_random_gives_the_calibrated_fit(wilms):
    data = wilms.assign(seen=wilms["rel"].mask(wilms["seqno"] % 5 == 0)).iloc[:1500]
    res = sf.fit(
        "Surv(edrel, seen) ~ tv(central) + late",
        data,
        **SAMPLING,
        grid=21,
        covariate_model="~ local + late",
        event_model="~ log(edrel) + central + late",
    )
    assert_allclose(res.sensitivity(0).fits[0].params, res.params, atol=1e-9)
