"""Cross-validation against a loop over the folds."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest

import survformula as sf
from survformula.results.scoring.folds import assign_folds
from tests.model_cases import table


def test_it_equals_fits_to_each_folds_own_rows():
    # Nobody is censored, so that the measures are plain means.
    data = table().assign(
        status=1, w=np.linspace(0.5, 2, 160), v=lambda d: d["v"].where(d.index > 2)
    )
    formula = "Surv(time, status) ~ ns(x, df=3) + v"
    res = sf.fit(formula, data, weights=data["w"].to_numpy())
    folds = assign_folds(res._design, 4, 7)
    risk = np.full(160, np.nan)
    for k in range(4):
        part = sf.fit(formula, data[(folds != k) & (folds >= 0)], weights="w")
        risk[folds == k] = 1 - part.predict_survival(data[folds == k], 300).iloc[0]
    risk, w, folds, case = risk[3:].round(12), data["w"][3:], folds[3:], data["time"][3:] <= 300
    pairs = np.outer(w * case, w * ~case) * (folds[:, None] == folds)
    found = res.cross_validate(300, folds=4, rng=7).set_index("metric")["estimate"]
    assert found["brier"] == pytest.approx(np.average((case - risk) ** 2, weights=w))
    assert found["auc"] == pytest.approx(
        np.average(np.sign(risk[:, None] - risk) + 1, weights=pairs) / 2
    )


@pytest.mark.parametrize("term", ["cluster(site)", "frailty(site)"])
def test_groups_stay_whole(term):
    data = table().assign(site=np.arange(160) % 40)
    res = sf.fit(f"Surv(time, status) ~ x + {term}", data)
    folds = pd.Series(assign_folds(res._design, 4, None))
    assert (folds.groupby(data["site"]).nunique() == 1).all() and folds.nunique() == 4
    assert res.cross_validate(300, folds=4)["se"].gt(0).all()


def test_a_model_of_noise_does_not_look_good():
    rng = np.random.default_rng(0)
    data = table(n=200)[["time", "status"]].join(
        pd.DataFrame(rng.normal(size=(200, 25))).add_prefix("x")
    )
    res = sf.fit("Surv(time, status) ~ .", data)
    held_out = res.cross_validate(300, folds=5).set_index("metric")
    assert held_out["lower"]["concordance"] < 0.5 < held_out["upper"]["concordance"]
    assert res.concordance > held_out["upper"]["concordance"]


def test_the_callers_functions_reach_other_workers_and_may_not_change():
    from joblib import parallel_config

    def bent(x):
        return x**2

    res = sf.fit("Surv(time, status) ~ bent(x) + z", table())
    alone = res.cross_validate(300, folds=3, censoring_model="~ v")
    with parallel_config(backend="threading"):
        shared = res.cross_validate(300, folds=3, censoring_model="~ v", n_jobs=2)
    pd.testing.assert_frame_equal(alone, shared)

    def bent(x):  # noqa: F811
        return x**3

    with pytest.raises(sf.SurvformulaError, match="no longer gives"):
        res.cross_validate(300)


def test_a_sample_is_weighted_to_its_cohort():
    data = table(n=3000)
    sampled = (data["status"] == 0) | (data.index % 3 == 0)
    formula = "Surv(time, status) ~ x + z"
    whole = sf.fit(formula, data).cross_validate(300, folds=3)
    res = sf.fit(formula, data.assign(x=data["x"].where(sampled)), sampling_model="~ 1 | status")
    found = res.cross_validate(300, folds=3)
    assert ((found["estimate"] - whole["estimate"]).abs() < 3 * found["se"]).all()


def test_a_fold_that_cannot_be_predicted_is_named():
    data = table().assign(g=lambda d: d["g"].where(d.index > 0, "rare"))
    with pytest.raises(sf.SurvformulaError, match=r"fold \d.*rare"):
        sf.fit("Surv(time, status) ~ g", data, dist="weibull").cross_validate(300, folds=3)


def test_unknown_statuses_count_by_their_chance():
    # Censoring is uniform from 50 to 1,500, so past 50 this event model is the true one.
    event_model = "~ log(1500.5 - time) + x + z"
    data, formula = table(n=3000).query("time > 50"), "Surv(time, status) ~ x + z"
    whole = sf.fit(formula, data).cross_validate(300, folds=3)
    hidden = data.assign(status=data["status"].where(data.index % 4 > 0))
    found = sf.fit(formula, hidden, event_model=event_model).cross_validate(300, folds=3)
    assert ((found["estimate"] - whole["estimate"]).abs() < 3 * found["se"]).all()


def test_one_causes_results_are_validated_as_the_whole_fits():
    data = table().assign(cause=lambda d: d["cause"].map({0: "none", 1: "a", 2: "b"}))
    res = sf.fit("Event(time, cause) ~ x", data, censored="none")
    one = res.cause("a")
    pd.testing.assert_frame_equal(one.score(data, 300), res.score(data, 300, cause="a"))
    pd.testing.assert_frame_equal(
        one.cross_validate(300, folds=3), res.cross_validate(300, folds=3, cause="a")
    )


def test_a_misspelt_column_of_the_censoring_model_gets_a_suggestion():
    res = sf.fit("Surv(time, status) ~ x", table().assign(centre=lambda d: d["g"]))
    with pytest.raises(sf.SurvformulaError, match="Did you mean 'centre'"):
        res.cross_validate(300, censoring_model="~ 1 | center")


def test_memory_does_not_grow_with_the_folds():
    res, peaks = sf.fit("Surv(time, status) ~ x + z + v + g", table(n=4000)), []
    for folds in (5, 20):
        tracemalloc.start()
        res.cross_validate(300, folds=folds, metrics="brier")
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.5 * peaks[0]
