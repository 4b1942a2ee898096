"""A time that is asked for is one of the data's times if the two would be tied."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import survformula as sf
from tests.model_cases import every_model, subjects, table

DAYS = np.array([5, 11, 11, 11, 20, 33])
STORED = {
    "float32": (DAYS / 10).astype("f4"),
    "widened": (DAYS / 10).astype("f4").astype(float),
    "above": DAYS * 0.1 * (1 + 1e-9),
    "below": DAYS * 0.1 * (1 - 1e-9),
}


@pytest.mark.parametrize("stored", STORED)
@pytest.mark.parametrize("dtype", ["f8", "f4"])
def test_tables_count_the_events_at_the_time_asked_for(stored, dtype):
    data, times = {"t": STORED[stored], "d": [1, 1, 1, 1, 1, 0]}, np.array([1.1, 3.3], dtype)
    curves = sf.survfit("Surv(t, d) ~ 1", data)
    frame = curves.summary_frame(times)
    assert_allclose(frame[["time", "at_risk", "events"]], [[1.1, 5, 4], [3.3, 1, 1]], rtol=1e-7)
    assert_allclose(frame.estimate, [2 / 6, 1 / 6])
    area = 0.5 + 0.6 * 5 / 6 + 0.9 * 2 / 6 + 1.3 / 6
    assert_allclose(curves.restricted_mean(times[1]).estimate, area, rtol=1e-6)
    band = curves.survival_band(interval=times, draws=200).frame
    assert_allclose(band.estimate, [2 / 6, 1 / 6, 1 / 6])
    cumhaz = sf.fit("Surv(t, d) ~ 1", data, ties="breslow").predict_cumhaz({}, times)
    assert_allclose(cumhaz[0], [1 / 6 + 3 / 5, 1 / 6 + 3 / 5 + 1 / 2])


def test_float32_times_that_are_not_short_decimals_are_matched_too():
    curves = sf.survfit("Surv(t) ~ 1", {"t": (np.arange(1, 401) / 365.25).astype("f4")})
    frame = curves.summary_frame(np.arange(1, 400) / 365.25)
    assert_allclose(frame.estimate, 1 - np.arange(1, 400) / 400)
    assert frame.at_risk.tolist() == list(range(400, 1, -1))


def test_a_time_that_would_not_be_tied_is_not_matched():
    curves = sf.survfit("Surv(t) ~ 1", {"t": [1, 365, 400]})
    assert_allclose(curves.summary_frame([365 - 1e-5, 365]).estimate, [2 / 3, 1 / 3])


@every_model
def test_every_model_predicts_alike_from_blurred_times(case):
    data = table()
    blurred, people = data.assign(time=data.time * (1 + 1e-9)), subjects(data)
    times = np.quantile(data.time[data.cause == 1], [0.3, 0.6], method="lower")
    if case.model == "IncidenceRegression":
        case = replace(case, options=lambda day: {"cause": 1, "link": "cloglog", "times": times})
    cause = {"cause": 1} if case.model == "CauseSpecificCox" else {}
    exact, found = (
        getattr(case.fit(each), f"predict_{case.curve}")(people, times, **cause)
        for each in (data, blurred)
    )
    assert_allclose(found, exact, rtol=1e-5)
