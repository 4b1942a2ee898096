"""A design gives back its rows' own columns."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import survformula as sf
from survformula.formula import build_design

FORMULA = "Surv(time, status) ~ ns(age, df=3) * factor(sex) + wt.loss | I(age > 60)"


def test_the_rows_are_coded_again_as_they_were_fitted(lung):
    design = build_design(FORMULA, lung).take(np.array([5, 5, 0, 17]))
    coded = design.spec.encode(design.frame())
    assert_array_equal(coded.x, design.x)
    assert_array_equal(coded.strata, design.strata.codes)
    assert_array_equal(design.frame(["ph.karno"])["ph.karno"], lung.loc[design.index, "ph.karno"])


def test_no_column_is_copied_and_later_changes_to_the_table_do_not_show(lung):
    data = lung.astype(float)
    design = build_design("Surv(time, status) ~ age", data)
    assert np.shares_memory(design.source.read["age"].to_numpy(), data["age"].to_numpy())
    data["sex"] = 0.0
    del data["age"]
    assert_array_equal(design.frame(["age", "sex"]), lung[["age", "sex"]])


def test_a_pickle_keeps_only_the_columns_that_were_read(lung):
    design = pickle.loads(pickle.dumps(build_design("Surv(time, status) ~ age", lung)))
    assert sorted(design.frame()) == ["age", "status", "time"]
    with pytest.raises(sf.SurvformulaError, match="keeps only the columns"):
        design.frame(["sex"])
