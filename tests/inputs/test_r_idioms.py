"""R's option names get the spelling here, and an aliased column is left out as R leaves it."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

import survformula as sf
from tests.inputs.messages import error, warning
from tests.model_cases import every_model, table

FORMULA = "Surv(time, status) ~ sex"


@pytest.mark.parametrize(
    "theirs, ours",
    [
        ({"robust": True}, "cov_type='robust'"),
        ({"method": "breslow"}, "ties='breslow'"),
        ({"na.action": "na.fail"}, "missing='raise'"),
        ({"subset": "age > 60"}, "data[data['age'] > 60]"),
        ({"strata": "inst"}, "strata(x)"),
    ],
)
@pytest.mark.parametrize("function", [sf.fit, sf.CoxPH.from_formula])
def test_rs_option_is_answered_with_its_spelling_here(function, theirs, ours, lung):
    said = error(function, FORMULA, lung, **theirs, match="has no option")
    assert ours in said and "Did you mean" not in said


def test_the_spellings_give_rs_fit(lung):
    # R: coxph(Surv(time, status) ~ sex, lung, subset = age > 60, robust = TRUE, method = "breslow")
    res = sf.fit(
        FORMULA, lung[lung["age"] > 60], cov_type="robust", ties="breslow", missing="raise"
    )
    assert_allclose([res.params.item(), res.bse.item()], [-0.678073624, 0.213548325], rtol=1e-6)


def test_rs_options_for_limits_are_sent_to_the_result(lung):
    error(sf.survfit, FORMULA, lung, conf_type="log", match="transform=, on the result")
    error(sf.survfit, FORMULA, lung, conf_int=0.9, match="alpha=.*on the result")
    curves = sf.survfit("Surv(time, status) ~ 1", lung)
    error(curves.summary_frame, conf_type="log", match=r"Here that is transform=\.")
    # R: summary(survfit(Surv(time, status) ~ 1, lung, conf.int = 0.9), times = 365)
    limits = curves.summary_frame(365, transform="log", alpha=0.1)[["lower", "upper"]]
    assert_allclose(limits, [[0.354362636, 0.472619543]], rtol=1e-6)


def test_rs_functions_are_answered_with_the_call_here(lung):
    with pytest.raises(AttributeError, match=r"Here that is fit\("):
        sf.coxph  # noqa: B018
    error(sf.survfit, sf.fit(FORMULA, lung), lung, match=r"get_prediction\(newdata\)")


@pytest.mark.parametrize(
    "right, column, expected",
    [
        (
            "age + sex:strata(ph.ecog)",
            r"ph.ecog\)\[3\]",
            [0.009828168, -0.5710484, -0.6121965, -0.4335591],
        ),
        (
            "factor(sex) * factor(ph.ecog)",
            r"\[T.2\]:factor\(ph.ecog\)\[T.3\]",
            [-0.6771014, 0.404104, 0.8469056, 2.018084, 0.07718522, 0.3293595],
        ),
    ],
)
def test_an_aliased_column_of_an_interaction_is_left_out(right, column, expected, lung):
    """The expected values are coxph's coefficients other than its NA."""
    data = lung.dropna(subset="ph.ecog")
    res, _ = warning(sf.fit, f"Surv(time, status) ~ {right}", data, match=f"{column}.*left out")
    assert_allclose(res.params, expected, rtol=1e-5)
    assert "left out" in str(res.summary()) and res.model.exog_names == list(res.params.index)
    assert_allclose(pickle.loads(pickle.dumps(res)).predict(data), res.predict())


@every_model
def test_every_model_leaves_out_an_empty_cell(case):
    data = table().query("g != 'c' or z == 0")
    res, _ = warning(case.fit, data, "g * z + x", match=r"'g\[T.c\]:z'.*left out")
    assert_allclose(res.params, case.fit(data, "g + z + x + I(g == 'b'):z").params, atol=1e-6)


def test_a_column_aliased_for_every_cause_is_left_out_but_not_one_for_a_single_cause():
    data = table().assign(s=lambda d: d.index % 2)
    data["within"] = data.s * 2.0 + 1
    warning(sf.fit, "Event(time, cause) ~ g + g:within | s", data, match="left out")
    data["cause"] = np.where(data.s == 1, data.status, data.cause)
    error(sf.fit, "Event(time, cause) ~ x:strata(s)", data, match="cause 2")


def test_a_whole_aliased_term_is_still_an_error(lung):
    error(sf.fit, "Surv(time, status) ~ age + age:one", lung.assign(one=2), match="Remove one")


def test_rs_reference_level_within_strata_can_be_had(veteran):
    cells = ["squamous", "smallcell", "adeno", "large"]  # noqa: F841
    formula = "Surv(time, status) ~ C(celltype, contr.SAS, levels=cells):strata(trt)"
    # R: coxph(Surv(time, status) ~ celltype:strata(trt), veteran)
    expected = [0.4477314, 0.8728394, 1.1720093, -0.7452766, 0.8975213, 0.6858988]
    assert_allclose(sf.fit(formula, veteran).params, expected, rtol=1e-6)
