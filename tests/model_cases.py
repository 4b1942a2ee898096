"""One way to call each model on one table, for the tests that every model must pass."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import survformula as sf

TIMES = np.array([150.0, 300.0, 450.0])


def table(seed=0, n=160):
    """Whole days with some ties, two causes, and a stratum and a cause that are partly unknown."""
    rng = np.random.default_rng(seed)
    x, z, v = rng.integers(-16, 17, n) / 8, rng.integers(0, 2, n), rng.integers(-8, 9, n) / 8
    failure = rng.exponential(500 * np.exp(-0.3 * x + 0.3 * z))
    censoring = rng.uniform(50, 1500, n)
    status = (failure <= censoring).astype(int)
    cause = status * rng.choice([1, 2], n, p=[0.6, 0.4])
    hidden = rng.random(n) < 0.2
    return pd.DataFrame(
        {
            "time": np.ceil(np.minimum(failure, censoring)),
            "status": status,
            "cause": cause,
            "masked": np.where(hidden & (status == 1), np.nan, cause),
            "x": x,
            "z": z,
            "v": v,
            "g": rng.choice(["a", "b", "c"], n),
            "site": np.where(hidden, np.nan, 1 + (rng.random(n) < 0.5 + 0.3 * v)),
        }
    )


@dataclass(frozen=True)
class Case:
    model: str
    formula: str
    """With a place for the constant terms."""
    options: Callable[[float], dict] = lambda day: {}
    """Given the length of a day in the table's unit of time."""
    variant: str = ""

    def fit(self, data, terms="x + z + g", *, day=1.0, **options):
        res = sf.fit(self.formula.format(terms), data, **self.options(day), **options)
        assert type(res.model).__name__ == self.model
        return res

    @property
    def curve(self):
        return "survival" if self.formula.startswith("Surv") else "incidence"

    def prediction(self, res, subjects, day=1.0):
        """The subjects' curves at `TIMES`, with their standard errors."""
        cause = {"cause": 1} if self.model == "CauseSpecificCox" else {}
        return res.get_prediction(subjects, TIMES * day, what=self.curve, **cause)


CASES = [
    Case("CoxPH", "Surv(time, status) ~ {}"),
    Case(
        "TimeVaryingCox", "Surv(time, status) ~ {} + tv(v)", lambda day: {"bandwidth": 300.5 * day}
    ),
    Case("AssistedCox", "Surv(time, status) ~ {}", lambda day: {"event_model": "~ time + v"}),
    Case(
        "PartialStrataCox", "Surv(time, status) ~ {} | site", lambda day: {"stratum_model": "~ v"}
    ),
    Case("Parametric", "Surv(time, status) ~ {}", lambda day: {"dist": "weibull"}),
    Case("CauseSpecificCox", "Event(time, cause) ~ {}"),
    Case(
        "CauseSpecificCox",
        "Event(time, masked) ~ {}",
        lambda day: {"cause_model": "~ time + v"},
        "-unknown",
    ),
    Case(
        "CauseSpecificCox",
        "Event(time, cause) ~ {} + tv(v)",
        lambda day: {"bandwidth": 300.5 * day},
        "-varying",
    ),
    Case(
        "FineGray", "Event(time, cause) ~ {}", lambda day: {"cause": 1, "hazard": "subdistribution"}
    ),
    Case(
        "FineGray",
        "Event(0 * v, time, cause) ~ {}",
        lambda day: {"cause": 1, "hazard": "subdistribution"},
        "-entry",
    ),
    Case(
        "IncidenceRegression",
        "Event(time, cause) ~ {}",
        lambda day: {"cause": 1, "link": "cloglog", "times": TIMES * day},
    ),
]

every_model = pytest.mark.parametrize("case", CASES, ids=lambda case: case.model + case.variant)


def subjects(data):
    return data.dropna().iloc[:2]


def assert_same_fit(res, expected, scale=1.0, tolerance=1e-6):
    """Equal to within `tolerance` standard errors, once `res` is multiplied by `scale`."""
    assert (res.nobs, res.nevents) == (expected.nobs, expected.nevents)
    # An intercept moves with the unit of time and a covariate's origin. The curves check it.
    kept = expected.params.index != "Intercept"
    bse, scale = expected.bse.to_numpy()[kept], np.broadcast_to(scale, len(kept))[kept]
    assert len(bse) and np.isfinite(bse).all()
    gap = (res.params.to_numpy()[kept] * scale - expected.params.to_numpy()[kept]) / bse
    assert_allclose(gap, 0, atol=tolerance)
    assert_allclose(res.bse[kept] * np.abs(scale), bse, rtol=tolerance)
