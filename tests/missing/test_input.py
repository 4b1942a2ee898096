"""What the mechanisms ask of the data, together."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import survformula as sf
from tests.missing.pairs import MECHANISMS, cohort, hidden

BOTH = MECHANISMS["sampling and cause"]
FORMULA = "Event(time, cause) ~ x + m"
DATA = hidden(cohort(), BOTH)


def test_an_outcome_model_that_reads_the_marker_is_fitted_on_the_weighted_sample():
    import statsmodels.api as sm

    res = sf.fit(FORMULA, DATA, sampling_prob="chance", cause_model="~ time + x + m")
    rows = DATA[DATA["m"].notna() & (DATA["cause"] > 0)]
    terms = sm.add_constant(rows[["time", "x", "m"]])
    expected = sm.GLM(
        rows["cause"] - 1, terms, sm.families.Binomial(), var_weights=1 / rows["chance"]
    )
    assert_allclose(res.auxiliary["cause_model"].params, expected.fit().params, rtol=1e-6)
    assert res.nobs == len(DATA) and len(res.predict()) == DATA["m"].notna().sum()


@pytest.mark.parametrize(
    ("call", "formula", "option"),
    [
        (sf.fit, FORMULA, "cause_model"),
        (sf.fit, "Surv(time, status) ~ x + m", "event_model"),
        (sf.survfit, "Event(time, cause) ~ m", "cause_model"),
    ],
)
def test_an_outcome_model_that_omits_the_marker_is_warned_of(call, formula, option):
    options = {"sampling_prob": "chance", option: "~ time + x"}
    with pytest.warns(sf.SurvformulaWarning, match=f"{option} leaves out 'm'.*Add what it lacks"):
        call(formula, hidden(cohort(), options), **options)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        ("~ 1 | I(cause > 0)", r"uses 'cause'.*marks the failures or a term in is.na\(cause\)"),
        ("~ m", "uses 'm', which gives a covariate"),
    ],
)
def test_a_sampling_model_cannot_read_a_missing_value(model, message):
    with pytest.raises(sf.SurvformulaError, match=message):
        sf.fit(FORMULA, DATA, **BOTH | {"sampling_model": model})


def test_the_remedy_for_that_gives_the_fit_that_was_meant():
    meant = sf.fit(FORMULA, DATA, **BOTH | {"sampling_model": "~ 1 | status"})
    spelt = sf.fit(FORMULA, DATA, **BOTH | {"sampling_model": "~ 1 | I(is.na(cause) | cause > 0)"})
    assert_allclose([spelt.params, spelt.bse], [meant.params, meant.bse])


def test_counts_and_tau_are_the_cohorts():
    options = MECHANISMS["sampling and status"]
    data = hidden(cohort(), options)
    res = sf.fit("Surv(time, status) ~ x + tv(m)", data, bandwidth=0.4, **options)
    assert (res.nobs, res.nevents) == (len(data), data["status"].sum())

    split = hidden(cohort(), MECHANISMS["cause"])
    formula = "Event(time, cause) ~ tv(m)"
    assert sf.fit(formula, split, cause_model="~ time + m").tau == sf.fit(formula, cohort()).tau
    curves = sf.survfit("Event(time, cause) ~ 1", split, cause_model="~ time")
    whole = sf.survfit("Event(time, cause) ~ 1", cohort())
    frames = [each.summary_frame([0.5, 1], "survival").loc[:, "time":] for each in (curves, whole)]
    assert_allclose(*frames)
    assert curves.survival_band().interval == whole.survival_band().interval


def test_folds_and_resamples_keep_a_subjects_copies_together():
    from survformula.estimators.time_varying.crossval import assign_folds

    options = MECHANISMS["status"]
    res = sf.fit(
        "Surv(time, status) ~ x + tv(m)", hidden(cohort(), options), bandwidth="cv", **options
    )
    local = res._fit.estimate.sample
    folds = assign_folds(local.rows, local.units, 5, np.random.default_rng(0))
    owners = res._completed.owners[local.rows.sets.order]
    assert len(owners) > res.nobs == len(set(zip(owners, folds, strict=True)))
    assert res.bootstrap(3).estimates.notna().all(axis=None)


def test_the_log_rank_test_allows_for_the_mechanisms():
    from tests import jackknife

    options = MECHANISMS["sampling and status"]
    data, groups = hidden(cohort(), options), np.arange(260) % 32

    def test(weights):
        return sf.survdiff(
            "Surv(time, status) ~ m", data, weights=weights, cluster=groups, **options
        )

    def score(weights):
        return test(weights).frame.eval("observed - expected").iloc[0]

    expected = jackknife.covariance(score, len(data), clusters=groups)
    assert_allclose(test(None).covariance.iloc[0, 0], expected[0, 0], rtol=1e-6)
