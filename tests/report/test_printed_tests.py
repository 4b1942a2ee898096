"""How tests, weighted counts and ratios print."""

import pickle

import numpy as np
import pandas as pd
import pytest
from statsmodels.stats.contrast import ContrastResults, WaldTestResults

import survformula as sf
from survformula.report import Table

LUNG = sf.datasets.load("lung")
BY_SEX = "Surv(time, status) ~ sex"


@pytest.mark.parametrize("options", [{}, {"cov_type": "jackknife", "cluster": "inst"}])
def test_wald_tests_print_their_own_numbers(options):
    res = sf.fit(BY_SEX + " + age", LUNG, **options)
    each, joint = res.t_test("sex - 2 * age = 1, age"), res.wald_test("sex, age")
    terms = res.wald_test_terms()
    assert isinstance(each, ContrastResults) and isinstance(joint, ContrastResults)
    assert isinstance(terms, WaldTestResults)
    assert "sex - 2 * age = 1" in str(each) and "sex = 0, age = 0" in str(joint)
    for test, pvalues in ((each, each.pvalue), (joint, joint.pvalue), (terms, terms.pvalues)):
        np.testing.assert_array_equal(test._printed().tables[0].frame["p"], np.ravel(pvalues))
        assert repr(pickle.loads(pickle.dumps(test))) == str(test)
        assert "class" not in repr(test) and " 0.000 " not in repr(test)
        assert "<table" in test._repr_html_()


def test_a_likelihood_ratio_test_prints_as_a_table_and_unpacks():
    test = sf.fit(BY_SEX, LUNG).compare_lr_test(sf.fit("Surv(time, status) ~ 1", LUNG))
    assert test == (test.statistic, test.pvalue, 1)
    assert ["10.63", "1", "0.0011"] in [line.split() for line in repr(test).splitlines()]  # R's.


@pytest.mark.parametrize("weights", [None, LUNG["age"] / 60])
def test_weighted_counts_are_said_to_be(weights):
    curves, weighted = sf.survfit(BY_SEX, LUNG, weights=weights), weights is not None
    assert ("unweighted" in str(sf.fit(BY_SEX, LUNG, weights=weights).summary())) == weighted
    assert ("sums of weights" in str(curves.summary(times=100))) == weighted
    assert ("are weighted" in str(sf.survdiff(BY_SEX, LUNG, weights=weights).summary())) == weighted
    assert ("weighted" in curves.plot().texts[0].get_text()) == weighted


def test_an_extreme_ratio_gives_the_others_no_more_digits():
    rows = [[1.23456, 0.98765, 1.54321], [0.41234, 0.0012345, 367.1684], [1.0002, 1.0001, 1.0003]]
    lines = Table(pd.DataFrame(rows, columns=["HR", "lower", "upper"])).as_text().splitlines()
    assert [line.split() for line in lines if "." in line] == [
        ["1.235", "0.988", "1.543"],
        ["0.412", "0.00123", "367.2"],
        ["1.00020", "1.00010", "1.00030"],
    ]


def test_summaries_keep_statsmodels_types(lung):
    res = sf.fit("Surv(time, status) ~ age + ph.ecog", lung)
    table = res.t_test("ph.ecog = 0").summary()
    assert type(table).__name__ == "SimpleTable" and table.data[1][4] == "<0.001"
    assert isinstance(res.wald_test("age = 0").summary(), str)
