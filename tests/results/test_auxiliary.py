import numpy as np
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import survformula as sf

FORMULA = "Surv(time, status == 2) ~ age"


@pytest.fixture
def data(pbc):
    return pbc.assign(death=(pbc["status"] == 2).astype(int), family=pbc.index // 3)


def event_model(data, formula, **options):
    return sf.fit(FORMULA, data, event_model=formula, **options).auxiliary["event_model"]


def test_a_binary_model_matches_statsmodels(data):
    ours = event_model(data, "~ C(edema) + time + age")
    theirs = smf.logit("death ~ C(edema) + time + age", data).fit(disp=0)
    assert_allclose(ours.params, theirs.params, rtol=1e-7)
    assert_allclose(ours.bse, theirs.bse, rtol=1e-7)
    assert_allclose(ours.predict(data[5:9])["event"], theirs.predict(data[5:9]), rtol=1e-7)
    assert list(ours.predict(data[5:9]).index) == [5, 6, 7, 8]
    terms = ["C(edema)", "time", "age"]
    assert_allclose(
        ours.wald_test_terms().table.loc[terms, "statistic"],
        theirs.wald_test_terms(scalar=True).table.loc[terms, "statistic"].astype(float),
        rtol=1e-6,
    )
    assert (ours.nobs, ours.link) == (418, "logit")


def test_clusters_give_the_sandwich(data):
    ours = event_model(data, "~ time + age", cluster="family")
    options = {"groups": data["family"], "use_correction": False}
    theirs = smf.logit("death ~ time + age", data).fit(disp=0, cov_type="cluster", cov_kwds=options)
    assert_allclose(ours.bse, theirs.bse, rtol=1e-7)
    assert "robust" in ours.summary().as_text()


def test_groups_are_separate_fits(data):
    ours, statistic = event_model(data, "~ time + age | sex"), 0
    for sex, rows in data.groupby("sex"):
        theirs = smf.logit("death ~ time + age", rows).fit(disp=0)
        assert_allclose(ours.params.filter(like=f"sex={sex}:"), theirs.params, rtol=1e-7)
        assert_allclose(ours.predict(rows)["event"], theirs.predict(rows), rtol=1e-7)
        statistic += theirs.tvalues["age"] ** 2
    assert ours.wald_test_terms().table.loc["age", "statistic"] == pytest.approx(statistic)
    with pytest.raises(sf.SurvformulaError, match="sex"):
        ours.predict({"time": 100, "age": 50})


def test_a_multinomial_model_matches_statsmodels(data):
    cause = np.where(data.index % 5 == 0, np.nan, data["status"] + 1)
    data = data.assign(cause=cause)
    res = sf.fit("Event(time, cause) ~ age", data, cause_model="~ time + age")
    ours = res.auxiliary["cause_model"]
    theirs = smf.mnlogit("cause ~ time + age", data).fit(disp=0)
    assert_allclose(ours.params, theirs.params.to_numpy().T.ravel(), rtol=1e-6)
    assert_allclose(ours.predict(data[1:4]), theirs.predict(data[1:4]), rtol=1e-6)
    assert list(ours.wald_test_terms().table.loc[["time", "age"], "df_constraint"]) == [2, 2]
    assert "2, 3 against 1" in ours.summary().as_text()


def test_only_a_logit_has_odds_ratios(data):
    assert " OR " in event_model(data, "~ age").summary().as_text()
    probit = event_model(data, "~ age", event_link="probit")
    assert " OR " not in probit.summary().as_text()
    assert repr(probit) == "<Event model: ~ age; 2 coefficients>"
    assert "probit" in probit._repr_html_()
