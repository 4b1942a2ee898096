import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import survformula as sf


def test_standard_errors_are_near_the_sandwich(mgus2):
    res = sf.fit("Surv(futime, death) ~ age + sex", mgus2, cov_type="robust")
    boot = res.bootstrap(400)
    # The standard deviation of 400 draws has a relative error of 3.5%.
    assert_allclose(boot.bse, res.bse, rtol=0.12)
    assert boot.nfailed == 0
    assert (boot.conf_int()[0] < res.params).all() and (res.params < boot.conf_int()[1]).all()


def test_clusters_move_together(lung):
    copies = pd.concat([lung.assign(id=np.arange(len(lung)))] * 4)
    formula = "Surv(time, status) ~ age + sex"
    once = sf.fit(formula, lung, ties="breslow", cluster=np.arange(len(lung))).bootstrap(20)
    fourfold = sf.fit(formula, copies, ties="breslow", cluster="id").bootstrap(20)
    assert_allclose(fourfold.estimates, once.estimates, rtol=1e-6)


def test_the_seed_alone_decides_the_draws(lung):
    res = sf.fit("Surv(time, status) ~ age", lung)
    assert res.bootstrap(5).estimates.equals(res.bootstrap(5).estimates)
    assert not res.bootstrap(5, rng=1).estimates.equals(res.bootstrap(5, rng=2).estimates)


def test_failed_refits_are_counted_and_reported(lung):
    deaths = lung.index[(lung["status"] == 2) & lung["time"].between(200, 400)]
    res = sf.fit("Surv(time, status) ~ age + rare", lung.assign(rare=lung.index == deaths[0]))
    with pytest.warns(sf.SurvformulaWarning, match=r"of 40 bootstrap refits failed.*rare"):
        boot = res.bootstrap(40)
    assert 0 < boot.nfailed == 40 - len(boot.estimates)
    assert "refits failed" in boot.summary().as_text()


@pytest.mark.parametrize("options", [{"draws": 1}, {"draws": 10**9}, {"n_jobs": 0}, {"rng": "a"}])
def test_bad_options(lung, options):
    with pytest.raises(sf.SurvformulaError, match=next(iter(options))):
        sf.fit("Surv(time, status) ~ age", lung).bootstrap(**options)


def test_counts_are_resampled_as_subjects_and_sampling_weights_as_rows():
    lung = sf.datasets.load("lung")
    lung["time"] //= 100
    counted = lung.groupby(["time", "status", "sex"]).size().rename("n").reset_index()
    formula, draws = "Surv(time, status) ~ sex", 150
    res = sf.fit(formula, counted, weights="n", ties="breslow")
    # The bootstrap of subjects estimates the sandwich of the table with a row for each.
    sandwich = sf.fit(formula, lung, ties="breslow", cov_type="robust").bse["sex"]
    assert res.bootstrap(draws).bse["sex"] == pytest.approx(sandwich, rel=3 / (2 * draws) ** 0.5)
    assert "on rows" in repr(res.model.fit(cov_type="robust").bootstrap(2))
    with pytest.raises(sf.SurvformulaError, match="too many subjects"):
        sf.fit(formula, counted, weights=counted["n"] * 1e20).bootstrap(2)
