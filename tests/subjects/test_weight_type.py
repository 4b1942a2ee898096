"""Whole weights as counts, and as sampling weights."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import survformula as sf
from tests.model_cases import assert_same_fit, every_model, subjects, table
from tests.subjects.test_id import split, whole


def counted(data):
    return data.assign(n=np.random.default_rng(2).integers(1, 4, len(data)))


def expanded(data):
    return data.loc[data.index.repeat(data["n"])]


@every_model
def test_counts_give_the_fit_to_the_expanded_table(case):
    data = counted(table())
    res = case.fit(data, weights="n", weight_type="counts")
    expected = case.fit(expanded(data))
    assert_same_fit(res, expected)
    frames = [case.prediction(r, subjects(data)).summary_frame() for r in (res, expected)]
    pd.testing.assert_frame_equal(*frames)
    assert "sampling weights" not in str(res.summary())


@every_model
def test_sampling_weights_have_no_unit(case):
    data = counted(table())
    res = case.fit(data, weights="n", weight_type="sampling")
    assert res.cov_type == "robust"
    assert_same_fit(res, case.fit(data, weights=data["n"] / 7))
    assert "read as sampling weights" not in str(res.summary())


@every_model
def test_a_fit_says_when_it_reads_whole_weights_as_sampling_weights(case):
    res = case.fit(counted(table()), weights="n")
    said = any("weight_type='counts'" in note for note in res.summary()._notes)
    assert said == (res.cov_type == "robust")


def test_curves_and_tests_count_too():
    data, options = counted(table()), {"weights": "n", "weight_type": "counts"}
    curves = sf.survfit("Event(time, cause) ~ z", data, **options).summary_frame()
    expected = sf.survfit("Event(time, cause) ~ z", expanded(data)).summary_frame()
    pd.testing.assert_frame_equal(curves, expected)
    formula = "Surv(time, status) ~ g"
    test = sf.survdiff(formula, data, cov_type="robust", **options)
    assert_allclose(test.pvalue, sf.survdiff(formula, expanded(data), cov_type="robust").pvalue)
    test = sf.survdiff(formula, data, weights="n", weight_type="sampling")
    assert_allclose(test.pvalue, sf.survdiff(formula, data, weights=data["n"] / 7).pvalue)


def test_each_counted_history_is_a_subject_of_its_own():
    data, formula = counted(whole()), "Surv(start, time, status) ~ x + z"
    options = {"weights": "n", "weight_type": "counts", "cov_type": "robust"}
    res = sf.fit(formula, split(data), id="id", **options)
    assert_allclose(res.bse, sf.fit(formula, expanded(data), cov_type="robust").bse)
    with pytest.raises(sf.SurvformulaError, match="weight changes between the rows of subjects"):
        sf.fit(formula, counted(split(data)), id="id", **options)


def test_refusals():
    data, formula = counted(table()), "Surv(time, status) ~ x"
    with pytest.raises(sf.SurvformulaError, match="how to read weights="):
        sf.fit(formula, data, weight_type="counts")
    with pytest.raises(sf.SurvformulaError, match="needs whole weights"):
        sf.fit(formula, data, weights=data["n"] / 2, weight_type="counts")
    with pytest.raises(sf.SurvformulaError, match="'counts', 'sampling'"):
        sf.fit(formula, data, weights="n", weight_type="frequency")
    with pytest.raises(sf.SurvformulaError, match="past the limit"):
        sf.fit(formula, data, weights=data["n"] * 10**8, weight_type="counts")
    res = sf.fit(formula, data, weights=data["n"] * 10**8, ties="breslow")
    assert_allclose(res.bse * 10**4, sf.fit(formula, expanded(data), ties="breslow").bse)
