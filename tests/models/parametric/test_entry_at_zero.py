"""A family on the whole line reads a start of zero as delayed entry, and says so."""

import pytest

import survformula as sf


def test_split_rows_under_a_family_with_negative_times_warn():
    lung = sf.datasets.load("lung")
    split = sf.survsplit("Surv(time, status)", lung, cuts=[200])
    formula = "Surv(start, stop, status) ~ sex"
    with pytest.warns(sf.SurvformulaWarning, match="start at 0 are taken as delayed entry"):
        assert sf.fit(formula, split, dist="gaussian").converged
    whole = sf.fit("Surv(time, status) ~ sex", lung, dist="lognormal")
    assert sf.fit(formula, split, dist="lognormal").llf == pytest.approx(whole.llf)
