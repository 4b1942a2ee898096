"""Read-only results, resamples without a case, size limits, and a drifting covariate."""

import tracemalloc

import joblib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import survformula as sf
from survformula import limits
from survformula.estimators.partial_strata import fit as partial_strata
from survformula.results import predicting
from tests.model_cases import every_model, subjects, table


@every_model
def test_a_result_mapped_read_only_predicts_and_reports(case, tmp_path):
    data = table()
    res = case.fit(data)
    expected = case.prediction(res, subjects(data)).summary_frame()
    joblib.dump(res, tmp_path / "fit")
    again = joblib.load(tmp_path / "fit", mmap_mode="r")
    pd.testing.assert_frame_equal(case.prediction(again, subjects(data)).summary_frame(), expected)
    cause = {"cause": 1} if case.model == "CauseSpecificCox" else {}
    bands = [getattr(r, f"{case.curve}_band")(data.dropna().iloc[3], **cause) for r in (res, again)]
    pd.testing.assert_frame_equal(bands[0].frame, bands[1].frame)
    assert str(again.summary()) == str(res.summary())


@pytest.mark.parametrize("times", [None, [300, 600]])
def test_a_resample_without_a_case_is_a_counted_failure(times):
    data = table()
    cases = data.index[(data["cause"] == 1) & (data["time"] < 300)][:2]
    data["cause"] = np.where(data.index.isin(cases), 1, 2 * data["status"])
    res = sf.fit("Event(time, cause) ~ x", data, cause=1, link="identity", times=times)
    with pytest.warns(sf.SurvformulaWarning, match="refits failed"):
        draws = res.bootstrap(25)
    assert any("no failures of cause 1" in why for why in draws.failures.values())


@pytest.mark.parametrize("numbers", [1, 2, 8])
def test_a_prediction_at_its_limit_takes_the_memory_that_the_limit_counts(numbers, monkeypatch):
    data, times = table(n=1000), np.arange(1000.0)
    res = sf.fit("Surv(time, status) ~ x", data)
    call = {
        1: lambda: res.predict_survival(data, times),
        2: lambda: res.get_prediction(data, times),
        8: lambda: res.get_prediction(data, times).summary_frame(),
    }[numbers]
    monkeypatch.setattr(predicting, "_CELLS_AT_ONCE", 20_000)
    monkeypatch.setattr(limits, "MAX_RESULT_CELLS", numbers * 10**6)
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1.25 * 8 * limits.MAX_RESULT_CELLS
    monkeypatch.setattr(limits, "MAX_RESULT_CELLS", numbers * 10**6 - 1)
    with pytest.raises(sf.SurvformulaError, match="Give fewer subjects or times="):
        call()


def test_too_many_unknown_strata_are_refused_before_em(monkeypatch):
    monkeypatch.setattr(partial_strata, "fit_by_em", None)
    monkeypatch.setattr(limits, "MAX_RESULT_CELLS", 1000)
    with pytest.raises(sf.SurvformulaError, match="Use fewer strata or rows"):
        sf.fit("Surv(time, status) ~ x | site", table(), stratum_model="~ v")


@pytest.mark.parametrize("terms", ["x + tv(z)", "z + tv(x)"])
@pytest.mark.parametrize("drift", [6, -6])
def test_a_function_of_time_added_to_a_covariate_changes_no_fit(terms, drift):
    rng = np.random.default_rng(0)
    x, z = rng.standard_normal((2, 200, 20))
    waits = rng.exponential(1 / (0.08 * np.exp(0.7 * x + 0.3 * z)))
    at = who, visit = np.nonzero(np.cumsum(waits < 1, axis=1) - (waits < 1) == 0)
    rows = {"start": visit, "stop": visit + np.minimum(waits[at], 1), "status": waits[at] < 1}
    formula = f"Surv(start, stop, status) ~ {terms}"
    still, moving = (
        sf.fit(formula, rows | {"x": x[at] + by * visit, "z": z[at]}, id=who, bandwidth=5, grid=9)
        for by in (0, drift)
    )
    assert_allclose([moving.params, moving.bse], [still.params, still.bse], rtol=1e-6)
    bands = [res.coef_band(terms[-2]).frame for res in (moving, still)]
    assert_allclose(*bands, rtol=1e-5)
