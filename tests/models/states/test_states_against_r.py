"""Against survival 3.8, through tests/reference/states.R."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import survformula as sf
from tests.models.states.tables import BY_ID, STATE, aml, ill

OWN_TERMS = {("entry", "pcm"): "~ age + sex", ("pcm", "death"): "~ sex"}


@pytest.mark.parametrize(
    ("name", "rows", "terms", "options"),
    [
        ("mgus2", ill, "sex", {}),
        ("myeloid", aml, "trt", {}),
        ("weighted", ill, "sex", {"weights": "w"}),
        ("later", aml, "1", {"start_time": 90.1}),
        ("from_pcm", ill, "1", {"start_time": 48, "p0": "pcm"}),
    ],
)
def test_state_probabilities(reference, name, rows, terms, options):
    expected = reference("states")[name]
    curves = sf.survfit(STATE + terms, rows(), **BY_ID, **options)
    assert list(curves.states[1:]) == expected["states"][1:]
    for k, state in enumerate(curves.states):
        frame = curves.summary_frame(expected["times"], state=state)
        for ours, theirs in (("estimate", "pstate"), ("se", "se"), ("at_risk", "at_risk")):
            if ours != "at_risk" or name == "mgus2":
                assert_allclose(frame[ours], np.array(expected[theirs])[:, k], atol=1e-9)
    means = curves.restricted_mean(expected["tau"])["estimate"].unstack("group")
    assert_allclose(means.loc[list(curves.states)].stack(), expected["rmean"], atol=1e-7)


@pytest.mark.parametrize(
    ("name", "rows", "terms", "options", "start"),
    [
        ("mgus2", ill, "age + sex", {}, {}),
        ("from_pcm", ill, "age + sex", {}, {"start_time": 48, "p0": "pcm"}),
        ("efron", ill, "age + sex", {"ties": "efron", "cov_type": "nonrobust"}, {}),
        ("weighted", ill, "age + strata(sex)", {"weights": "w"}, {}),
        ("own_terms", ill, "age", {"transitions": OWN_TERMS}, {}),
        ("myeloid", aml, "trt", {}, {}),
    ],
)
def test_cox_fits_and_predictions(reference, name, rows, terms, options, start):
    expected = reference("states")[f"cox_{name}"]
    res = sf.fit(STATE + terms, rows(), **BY_ID, **options)
    assert_allclose(res.params, expected["coef"], rtol=1e-6)
    assert_allclose(res.cov_params(), expected["cov"], rtol=1e-6, atol=1e-12)
    assert_allclose(res.llf, expected["loglik"], rtol=1e-10)
    if "pstate" in expected:
        subjects = pd.DataFrame(expected["subjects"])
        theirs = np.swapaxes(expected["pstate"], 0, 1).reshape(-1, len(res.states))
        assert_allclose(res.predict_states(subjects, expected["times"], **start), theirs, atol=1e-7)
        one = res.get_prediction(subjects, expected["times"], state="death", **start)
        assert_allclose(one.summary_frame()["estimate"], theirs[:, -1], atol=1e-7)


@pytest.mark.parametrize(
    ("name", "options"),
    [("start_time", {"start_time": 5}), ("efron", {"ties": "efron", "method": "nelson-aalen"})],
)
def test_a_later_start_and_efrons_ties(reference, lung, name, options):
    expected = reference("states")[name]
    curves = sf.survfit("Surv(ceiling(time / 30), status) ~ 1", lung, **options)
    for what, names in (("survival", ("surv", "se")), ("cumhaz", ("cumhaz", "cumhaz_se"))):
        frame = curves.summary_frame([6, 12, 24], what)
        assert_allclose(frame[["estimate", "se"]].T, [expected[n] for n in names], rtol=1e-9)
    mean = curves.restricted_mean(24).iloc[0]
    assert_allclose(mean["estimate"], expected["rmean"][0], rtol=1e-9)
    assert curves.median()["estimate"].item() == expected["rmean"][2]
    if name == "start_time":
        assert_allclose(mean["se"], expected["rmean"][1], rtol=1e-9)
