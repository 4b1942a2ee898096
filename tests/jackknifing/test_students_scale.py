"""The jackknife's degrees of freedom and its t process, against normal theory."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import survformula as sf
from survformula.inference.jackknife import pooled_satterthwaite, satterthwaite
from survformula.inference.multipliers import studentised, sup_draws, sup_quantile
from tests.model_cases import TIMES, table


def test_units_without_influence_add_no_degrees_of_freedom():
    squares = np.random.default_rng(0).normal(size=(6, 50)) ** 2
    padded = np.vstack([squares, np.zeros((30, 50))])
    assert_allclose(satterthwaite(padded, 36), satterthwaite(squares, 6))
    assert satterthwaite(padded, 36).max() == 5
    assert pooled_satterthwaite(padded)[1] == 6


def test_an_estimate_without_variance_does_not_lower_a_joint_tests_degrees():
    assert satterthwaite(np.zeros((12, 1)), 12) == pooled_satterthwaite(np.zeros((12, 1)))[0] == 11


def test_unequal_normal_units_have_about_welchs_degrees_of_freedom():
    variances = np.tile([1.0, 6.0], 8)
    squares = variances[:, None] * np.random.default_rng(1).normal(size=(16, 4_000)) ** 2
    welch = variances.sum() ** 2 / (variances**2).sum()
    assert pooled_satterthwaite(squares)[0] == pytest.approx(welch, rel=0.15)


def test_an_arms_limits_rest_on_its_own_clusters():
    data = table(n=200).assign(centre=np.arange(200) % 8, arm=np.arange(200) % 2)
    curves = sf.survfit("Surv(time, status) ~ arm", data, cluster="centre", cov_type="jackknife")
    frame = curves.summary_frame(TIMES[:1], transform="plain")
    quantile = (frame["estimate"] - frame["lower"]) / frame["se"]
    assert (quantile >= stats.t.isf(0.025, 3) - 1e-9).all()


@pytest.mark.parametrize("units", [4, 9])
def test_the_supremum_is_that_of_t_statistics_along_random_walks(units):
    steps = np.arange(5, 25)
    walks = np.random.default_rng(2).normal(size=(20_000, units, 25)).cumsum(axis=2)[..., steps - 1]
    largest = np.abs(stats.ttest_1samp(walks, 0, axis=1).statistic).max(axis=1)
    correlation = np.minimum.outer(steps, steps) / np.sqrt(np.outer(steps, steps))

    def level(df):
        suprema, _ = sup_draws(correlation, 40_000, 3, df=df)
        return np.mean(largest <= studentised(sup_quantile(suprema, 0.05), units - 1))

    assert level(units - 1) == pytest.approx(0.95, abs=0.006)
    # A Gaussian supremum moved to Student's scale takes the standard error's own error as level.
    assert level(None) < 0.94
