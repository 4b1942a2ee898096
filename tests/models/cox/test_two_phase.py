import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

import survformula as sf
from tests import jackknife

FORMULA = "Surv(edrel, rel) ~ factor(stage) + factor(histol) + I(age / 12)"
DESIGN = "~ 1 | rel + instit"


@pytest.fixture(scope="module")
def cohort(nwtco):
    sampled = nwtco["in.subcohort"] | (nwtco["rel"] == 1)
    prob = sampled.groupby([nwtco["rel"], nwtco["instit"]]).transform("mean")
    return nwtco.assign(histol=nwtco["histol"].where(sampled), prob=prob)


@pytest.fixture(scope="module")
def res(cohort):
    return sf.fit(FORMULA, cohort, sampling_model=DESIGN)


@pytest.mark.parametrize("ties", ["efron", "breslow"])
def test_known_probabilities_give_weighted_coxph(cohort, reference, ties):
    expected = reference("incidence")["cox"][ties]
    res = sf.fit(FORMULA, cohort, sampling_prob="prob", ties=ties)
    assert_allclose(res.params, expected["coef"], rtol=1e-7)
    assert_allclose(res.bse, expected["se"], rtol=1e-7)


def test_estimated_probabilities_give_borgans_errors(cohort, res, reference):
    expected = reference("incidence")["cox"]
    assert_allclose(res.params, expected["efron"]["coef"], rtol=1e-7)
    assert_allclose(res.bse, expected["borgan"]["se"], rtol=0.1)
    assert (res.nobs, res.nevents) == (4028, 571)

    # Estimating π takes n (1 − π) × the square of its mean influence off each group's variance.
    known = sf.fit(FORMULA, cohort, sampling_prob="prob")
    groups = known.residuals("dfbeta").groupby(cohort["prob"])
    means, sizes = groups.mean(), groups.size()
    gain = means.T * (sizes * (1 - sizes.index)) @ means
    assert_allclose(res.cov_params(), known.cov_params() - gain, rtol=1e-7)


@pytest.mark.parametrize("ties", ["efron", "breslow"])
def test_errors_carry_the_sampling_model(cohort, ties):
    data = cohort.iloc[::6].assign(edrel=lambda d: d["edrel"] // 60 * 60 + 60)
    data = data.assign(entry=data["age"] % 3 * 15, family=data["seqno"] % 7)
    weights = np.random.default_rng(0).uniform(0.5, 2, len(data))
    subjects, times = {"histol": [1, 2], "age": [20, 60], "study": [3, 4]}, [200, 900]

    def fit(weights, **options):
        formula = "Surv(entry, edrel, rel) ~ histol + age | study"
        model = "~ age + instit | rel"
        return sf.fit(formula, data, sampling_model=model, ties=ties, weights=weights, **options)

    def estimate(weights):
        res = fit(weights, tol=1e-12)
        return [*res.params, *res.predict_survival(subjects, times).T.to_numpy().ravel()]

    res = fit(weights, cluster="family")
    se = [*res.bse, *res.get_prediction(subjects, times).summary_frame()["se"]]
    expected = jackknife.covariance(estimate, weights, clusters=data["family"])
    assert_allclose(se, np.sqrt(np.diag(expected)), rtol=1e-5)


@pytest.mark.parametrize("ties", ["efron", "breslow"])
def test_diagnostics_carry_the_sampling_model(cohort, ties):
    data = cohort.iloc[::6].assign(edrel=lambda d: d["edrel"] // 60 * 60 + 60)

    def fit(weights, **options):
        formula, model = "Surv(edrel, rel) ~ histol", "~ age + instit | rel"
        return sf.fit(formula, data, sampling_model=model, ties=ties, weights=weights, **options)

    def estimate(weights):
        """The score for histol × t is the sum of t × the weighted Schoenfeld residuals."""
        res = fit(weights, tol=1e-12)
        schoenfeld = res.residuals("schoenfeld", weighted=True)["histol"]
        return [res.concordance, (schoenfeld * data["edrel"]).sum()]

    ones, family = np.ones(len(data)), data["seqno"] % 7
    variances = np.diag(jackknife.covariance(estimate, ones, clusters=family))
    res = fit(ones, cluster=family)
    assert_allclose(res.concordance_se**2, variances[0], rtol=1e-5)
    statistic = res.test_ph("identity")["statistic"]["GLOBAL"]
    assert_allclose(statistic, estimate(ones)[1] ** 2 / variances[1], rtol=1e-5)


def test_what_needs_a_likelihood_is_refused(res, cohort):
    assert not any(hasattr(res, name) for name in ("llf", "llnull", "llr_pvalue", "aic", "bic"))
    plain = sf.fit("Surv(edrel, rel) ~ age", cohort)
    for larger, smaller in ((res, plain), (plain, res)):
        with pytest.raises(sf.SurvformulaError, match="no likelihood"):
            larger.compare_lr_test(smaller)
    with pytest.raises(sf.SurvformulaError, match="too small"):
        res.model.fit(cov_type="nonrobust")
    assert list(res.global_tests().index) == ["Wald", "Robust score"]
    text = res.summary().as_text()
    assert "1,154 rows, 571 cases" in text and "ikelihood" not in text


def test_rows_of_residuals_and_predictions_are_the_sampled(res, cohort):
    index = cohort.dropna().index
    copy = pickle.loads(pickle.dumps(res))
    assert copy.residuals().index.equals(index) and copy.predict().index.equals(index)
    assert abs(res.residuals(weighted=True).sum()) < 1e-8


def test_the_bootstrap_resamples_the_cohort(res):
    assert_allclose(res.bootstrap(60).bse, res.bse, rtol=0.3)


def test_with_everyone_sampled_it_is_the_robust_fit(nwtco):
    with pytest.warns(sf.SurvformulaWarning, match="everyone counts as sampled"):
        res = sf.fit(FORMULA, nwtco, sampling_model=DESIGN)
    assert_allclose(res.cov_params(), sf.fit(FORMULA, nwtco, cov_type="robust").cov_params())


def test_rows_of_one_subject_should_share_a_weight(heart):
    case = heart.groupby("id")["event"].transform("max")
    data = heart.assign(age=heart["age"].where((case == 1) | (heart["id"] % 2 == 0)), case=case)
    formula = "Surv(start, stop, event) ~ age + cluster(id)"
    sf.fit(formula, data, sampling_model="~ 1 | case")
    with pytest.warns(sf.SurvformulaWarning, match="sampled whole"):
        sf.fit(formula, data, sampling_model="~ 1 | event")


def test_a_band_is_that_of_the_weighted_fit(cohort):
    cohort = cohort.iloc[::4]
    sample, child = cohort.dropna(subset="histol"), {"stage": 1, "histol": 2, "age": 30}
    two_phase = sf.fit(FORMULA, cohort, sampling_prob="prob")
    weighted = sf.fit(FORMULA, sample, weights=1 / sample["prob"], cov_type="robust")
    found, expected = (res.survival_band(child).critical_value for res in (two_phase, weighted))
    # The unsampled count as units with no influence, which costs a few degrees of freedom.
    assert expected < found < 1.01 * expected
