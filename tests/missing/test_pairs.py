"""The chain rule, for every mechanism with every estimator."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose

import survformula as sf
from survformula.estimators.fit import Quantity
from survformula.inference.process_sums import plus
from survformula.inference.units import Uncertainty
from survformula.missing import calibration
from tests import jackknife
from tests.missing.pairs import ALL_ESTIMATORS, MECHANISMS, PAIRS, SUBJECTS, TIMES, cohort, hidden

every_pair = pytest.mark.parametrize(("mechanism", "estimator"), PAIRS)


def curves(res):
    """Two subjects' or groups' curves, and their difference."""
    competing = res._design.response.kind != "Surv"
    if isinstance(res, sf.SurvfitResults):
        quantity = Quantity("incidence", 0) if competing else Quantity("survival")
        pair = res._samples[0].paired_with(res._samples[1])
        a, b = (group.curve(quantity, TIMES) for group in pair)
    else:
        if isinstance(res, sf.MultiStateCoxResults):
            quantity = res._state(1, None, None)
        else:
            quantity = res._quantity("incidence", 1) if competing else Quantity("survival")
        coded = res._subjects(SUBJECTS)
        a, b = (res._fit.curve(coded.take(np.array([i])), TIMES, quantity) for i in (0, 1))
    return a, a - b


def estimates(res):
    values = [curve.estimate for curve in curves(res)]
    if hasattr(res, "params"):
        values.append(res.params)
    if res._design.varying.any():
        values.append(res.coef(TIMES).iloc[:, -1])
    return np.concatenate(values)


def influence(res):
    """The units' influence on `estimates`, and their standard errors by the quick route."""
    parts = [(curve.process.dense(), curve.se) for curve in curves(res)]
    if hasattr(res, "params"):
        parts.append((res._fit.uncertainty.influence, res.bse))
    if res._design.varying.any():
        paths, contrast, _ = res._contrast(res._varying_names[-1])
        curve = paths.curve(contrast, TIMES, paths.reading(TIMES))
        parts.append((curve.process.dense(), curve.se))
    return np.hstack([dense for dense, _ in parts]), np.concatenate([se for _, se in parts])


def one_row_of_each_kind(data):
    kinds = data[["status", "cause", "m"]].isna().assign(failed=data["status"] == 0)
    return np.flatnonzero(~kinds.duplicated())


@every_pair
@pytest.mark.parametrize("cluster", [None, "family"])
def test_influence_functions_match_finite_differences(mechanism, estimator, cluster, monkeypatch):
    options, estimator = MECHANISMS[mechanism], ALL_ESTIMATORS[estimator]
    data = hidden(cohort(), options)
    weights = 0.75 + cohort()["lot"].to_numpy()[::-1] / 2

    def fit(weights):
        return estimator.fit(data, weights=weights, cluster=cluster, **options)

    # The variables that calibration uses are tuning values, so they stay those of the first fit.
    first, variables = {}, calibration.calibration_variables

    def held(sample, pilot):
        # A fit may also refit without an extreme row, to see whether to warn of it.
        size = sample.cohort.nobs
        return first.get(size) or first.setdefault(size, variables(sample, pilot))

    monkeypatch.setattr(calibration, "calibration_variables", held)
    res = fit(weights)
    found, se = influence(res)
    assert_allclose(np.linalg.norm(found, axis=0), se, rtol=1e-7)
    units = getattr(res._fit, "units", None) or res._samples[0].units
    codes = res._completed.cohort_units(units).codes
    # A cluster has rows of several kinds, so fewer will do.
    for row in one_row_of_each_kind(data)[: 2 if cluster else None]:
        expected = jackknife.derivative(lambda w: estimates(fit(w)), weights, codes == codes[row])
        assert_allclose(found[codes[row]] / se, expected / se, atol=estimator.tolerance)


@every_pair
def test_with_nothing_missing_a_pair_is_the_plain_fit(mechanism, estimator):
    options, estimator = MECHANISMS[mechanism], ALL_ESTIMATORS[estimator]
    data = cohort().assign(chance=1.0)
    if "treatment_model" in options:  # Without confounders, every weight is one.
        options = {**options, "treatment_model": "m ~ 1"}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "No (cause is missing|row has a missing covariate)")
        safe = {"replace": "missing"} if "event_model" in options else {}
        res = estimator.fit(data, **options, **safe)
    breslow = estimator is ALL_ESTIMATORS["Cox"] and "event_model" in options
    plain = estimator.fit(data, **({"ties": "breslow"} if breslow else {}))
    assert_allclose(estimates(res), estimates(plain), rtol=1e-8)
    assert_allclose(influence(res)[1], influence(plain)[1], rtol=1e-7)
    band = "incidence_band" if estimator.competing else "survival_band"
    where = (1.0,) if estimator.curves else (SUBJECTS.iloc[0],)
    band = "state_band" if hasattr(res, "state_band") else band
    where += () if band == "survival_band" else (1,)
    first, second = (
        getattr(each, band)(*where, kind="hw", draws=99).frame for each in (res, plain)
    )
    assert_allclose(first.astype(float), second.astype(float), rtol=1e-6)


@every_pair
def test_a_pair_reports_the_cohort_and_its_models(mechanism, estimator):
    options = MECHANISMS[mechanism]
    data = hidden(cohort(), options)
    res = ALL_ESTIMATORS[estimator].fit(data, **options)
    text = res.summary().as_text()
    assert res.nobs == len(data) and res.cov_type == "robust"
    for option in (name for name in options if name.endswith("_model")):
        assert options[option] in text
        assert option == "covariate_model" or np.isfinite(res.auxiliary[option].bse).all()


@pytest.mark.parametrize("estimator", ALL_ESTIMATORS)
def test_any_process_takes_a_term_for_each_unit(estimator):
    options = MECHANISMS["sampling model"]
    process = curves(ALL_ESTIMATORS[estimator].fit(hidden(cohort(), options), **options))[1].process
    rng = np.random.default_rng(0)
    values = process.dense()[:, :2] + 0.01 * rng.standard_normal((process.size, 2))
    gradient = rng.standard_normal((len(TIMES), 2))
    total, expected = plus(process, {Uncertainty.of(values): gradient}), process.dense()
    expected += values @ gradient.T
    assert_allclose(total.covariance(), expected.T @ expected, rtol=1e-8)
    assert_allclose(total.variance(), np.sum(expected**2, axis=0), rtol=1e-8)
