import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

CASES = json.loads((Path(__file__).parents[2] / "reference" / "cox.json").read_text())


@pytest.mark.parametrize(
    "case", CASES, ids=lambda c: f"{c['data']}-{c['ties']}-{c['weights']}-{c['formula'][-14:]}"
)
def test_fit_equals_coxph(case, fit_case):
    data, res = fit_case(case)

    assert (res.nobs, res.nevents) == (case["n"], case["nevent"])
    assert res.cov_type == ("robust" if case["robust"] else "nonrobust")
    assert_allclose(res.params, case["coef"], rtol=1e-6)
    assert_allclose(res.bse, case["se"], rtol=1e-6)
    assert_allclose([res.llnull, res.llf], case["loglik"], rtol=1e-10)
    if curve := case.get("curve"):
        # R's times come back rounded to 15 digits, which may fall just short of a step.
        times = np.array(curve["time"]) + 1e-9
        frame = res.get_prediction(data.iloc[[4]], times, "cumhaz").summary_frame()
        assert_allclose(frame["estimate"], curve["cumhaz"], rtol=1e-6)
        assert_allclose(frame["se"], curve["se"], rtol=1e-6)
