"""A fit in several chunks holds less than one in a single chunk, and gives the same numbers."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import survformula as sf
from survformula.core import chunks

SUBJECT = {"x": 0.5, "z": -1.0, "site": 1}


def table(n=600):
    rng = np.random.default_rng(1)
    data = pd.DataFrame({"x": rng.standard_normal(n), "z": rng.standard_normal(n)})
    data["time"] = np.ceil(200 * rng.exponential(np.exp(-0.5 * data["x"])))
    return data.assign(status=rng.random(n) < 0.7, site=rng.integers(0, 3, n), w=rng.random(n))


def numbers(res):
    band = res.survival_band(SUBJECT, draws=200).frame
    residuals = [res.residuals(kind) for kind in ("schoenfeld", "dfbeta")]
    return [res.params, res.cov_params(), res._fit.largest_shares(), band, *residuals]


@pytest.mark.parametrize("ties", ["efron", "breslow"])
@pytest.mark.parametrize("strata, weights", [("", None), (" | site", "w")])
def test_chunks_change_nothing(monkeypatch, ties, strata, weights):
    def fit():
        formula = f"Surv(time, status) ~ x + z{strata}"
        return sf.fit(formula, table(), ties=ties, weights=weights, cov_type="robust")

    expected = numbers(fit())
    monkeypatch.setattr(chunks, "CHUNK_ROWS", 64)
    res = fit()
    res.summary()
    assert "influence" not in vars(res._fit.uncertainty)
    for each in (pickle.loads(pickle.dumps(res)), res):
        for found, wanted in zip(numbers(each), expected, strict=True):
            assert_allclose(found, wanted, rtol=1e-8, atol=1e-12)
