import numpy as np
import pytest
from numpy.testing import assert_allclose

import survformula as sf


@pytest.mark.parametrize(
    ("response", "request_"), [("Surv(time, status)", {}), ("Event(time, cause)", {"cause": 1})]
)
def test_a_conditional_curve_is_compared_with_conditional_refits(lung, response, request_):
    data = lung.assign(site=lung.index % 6, cause=(lung["status"] - 1) * (1 + (lung.index % 5 < 2)))

    def predicted(rows, cov_type="robust"):
        res = sf.fit(f"{response} ~ age", rows, cluster="site", cov_type=cov_type)
        return res.get_prediction({"age": 60}, [300, 500], given=200, **request_).tidy()

    found = predicted(data, "jackknife")
    changes = [predicted(data[data["site"] != k])["estimate"] - found["estimate"] for k in range(6)]
    assert_allclose(found["se"], np.sqrt(5 / 6 * np.square(changes).sum(axis=0)), rtol=1e-6)


@pytest.mark.parametrize("terms", ["age", "tv(age)"])
def test_one_causes_results_give_the_whole_fits_conditional_curve(lung, terms):
    data = lung.assign(cause=(lung["status"] - 1) * (1 + (lung.index % 5 < 2)))
    res, request = sf.fit(f"Event(time, cause) ~ {terms}", data), ({"age": 60}, [300, 500])
    expected = res.get_prediction(*request, given=200, cause=2).tidy()
    assert_allclose(res.cause(2).get_prediction(*request, given=200).tidy(), expected)
