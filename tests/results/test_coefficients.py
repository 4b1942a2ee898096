import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import survformula as sf


@pytest.fixture(scope="module")
def res(pbc):
    return sf.fit("Surv(time, status == 2) ~ age + factor(edema) + sex * log(bili)", pbc)


def test_t_test_of_a_contrast(res):
    weights = pd.Series({"age": 10.0, "log(bili)": -1.0}).reindex(res.params.index, fill_value=0)
    effect, sd = weights @ res.params, np.sqrt(weights @ res.cov_params() @ weights)
    for constraint in ("10 * age - log(bili) = 0.5", (weights.to_numpy(), 0.5)):
        test = res.t_test(constraint)
        assert_allclose([test.effect, test.sd], [[effect], [sd]])
        assert_allclose(test.pvalue, 2 * stats.norm.sf(abs(effect - 0.5) / sd))


def test_each_term_is_tested_on_its_own_columns(res):
    table = res.wald_test_terms().table
    edema = [name for name in res.params.index if "edema" in name]
    b, v = res.params[edema], res.cov_params().loc[edema, edema]

    assert list(table.index) == ["age", "factor(edema)", "sex", "log(bili)", "sex:log(bili)"]
    assert list(table["df_constraint"]) == [1, 2, 1, 1, 1]
    assert_allclose(table.loc["factor(edema)", "statistic"], b @ np.linalg.solve(v, b))
    assert_allclose(table.loc["age", "pvalue"], res.pvalues["age"])
    assert_allclose(table["pvalue"].iloc[-1], res.pvalues.iloc[-1])


def test_any_coefficient_name_can_be_constrained(res):
    for name in res.params.index:
        assert_allclose(res.wald_test(f"{name} = 0").statistic, res.tvalues[name] ** 2)


def test_a_repeated_constraint_adds_no_degree_of_freedom(res):
    assert_allclose(res.wald_test("age = 0, 2 * age = 0").pvalue, res.pvalues["age"])


@pytest.mark.parametrize(
    ("constraint", "message"),
    [("aeg = 0", "'age'"), (np.ones(3), "shape"), ("age * age = 0", "age")],
)
def test_bad_constraints(res, constraint, message):
    with pytest.raises(sf.SurvformulaError, match=message):
        res.wald_test(constraint)


def test_hazard_ratios(res):
    ratios = res.hazard_ratios(alpha=0.1)
    assert_allclose(ratios["hazard_ratio"], np.exp(res.params))
    assert_allclose(ratios["upper"], np.exp(res.params + stats.norm.ppf(0.95) * res.bse))


def test_changing_a_returned_object_leaves_the_fit_alone(res):
    before = res.summary().as_text()
    params, covariance = res.params, res.cov_params()
    params[:], covariance.iloc[:] = 0, 0
    assert res.summary().as_text() == before


def test_a_formula_with_the_callers_function_pickles(lung):
    def decades(years):
        return years / 10

    res = sf.fit("Surv(time, status) ~ decades(age) + ns(wt.loss, 2) | sex", lung)
    subject = {"age": 60, "wt.loss": 5, "sex": 1}
    copy = pickle.loads(pickle.dumps(res))
    pd.testing.assert_frame_equal(copy.predict_survival(subject), res.predict_survival(subject))
