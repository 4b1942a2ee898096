"""Formulas pasted from R give R's design matrix."""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from survformula import SurvformulaError, SurvformulaWarning, fit
from survformula.formula import build_design

R = json.loads((Path(__file__).parents[1] / "reference/formula.json").read_text(encoding="utf-8"))


def assert_same_matrix(x, expected):
    assert x.shape == (expected["rows"], len(expected["sums"]))
    size = np.abs(x).sum(axis=0)
    assert_allclose(x.sum(axis=0) / size, expected["sums"] / size, atol=1e-10)
    weighted = np.cos(np.arange(1, len(x) + 1)) @ x
    assert_allclose(weighted / size, expected["weighted"] / size, atol=1e-10)


@pytest.mark.parametrize("case", R["cox"], ids=lambda case: case["formula"].partition("~ ")[2])
def test_design_equals_that_of_coxph(case, lung, pbc):
    data = {"lung": lung, "pbc": pbc}[case["table"]]
    design = build_design(case["formula"], data)
    assert_same_matrix(design.x, case)

    # A few rows by themselves are coded as they were among the rest, after pickling too.
    spec = pickle.loads(pickle.dumps(design.spec))
    for rows in ([7], [40, 2, 11]):
        subjects = spec.encode(data.iloc[design.positions[rows]])
        assert_allclose(subjects.x, design.x[rows], rtol=1e-12, atol=1e-14)


def test_a_basis_for_which_coxph_reports_na_is_the_same_and_is_refused(pbc):
    formula = "Surv(time, status == 2) ~ ns(edema, df = 2)"
    assert_same_matrix(build_design(formula, pbc).x, R["tied_knot"][0])
    with pytest.raises(SurvformulaError, match=r"ns\(edema, df = 2\)\[2\]' is collinear"):
        fit(formula, pbc)


@pytest.mark.parametrize("case", R["beyond"], ids=lambda case: case["terms"])
def test_bases_extrapolate_as_in_r(case, lung):
    spec = build_design(f"Surv(time, status) ~ {case['terms']}", lung).spec
    if case["terms"].startswith("bs"):
        with pytest.warns(SurvformulaWarning, match="'age' lie outside the boundary knots"):
            x = spec.encode({"age": case["age"]}).x
    else:
        x = spec.encode({"age": case["age"]}).x
    assert_allclose(x, case["x"], atol=1e-10)


@pytest.mark.parametrize("case", R["one_sided"], ids=lambda case: case["formula"])
def test_auxiliary_design_equals_model_matrix(case, pbc):
    design = build_design("Surv(time) ~ 1", pbc, auxiliary={"event_model": case["formula"]})
    assert_same_matrix(design.auxiliary["event_model"].x, case)


@pytest.mark.parametrize("case", R["timefix"])
def test_near_times_are_tied_as_by_timefix(case):
    design = build_design("Surv(time) ~ 1", {"time": [float(time) for time in case["time"]]})
    assert_array_equal(design.response.stop, [float(time) for time in case["fixed"]])
