"""Every mechanism with every estimator, on one small cohort with every kind of gap."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

import survformula as sf

TIMES = np.array([0.3, 0.6, 0.9])
SUBJECTS = pd.DataFrame({"x": [0.5, -0.5], "m": [1.0, 0.0], "site": [1, 1]})


def cohort(n=260, seed=5):
    """The whole truth; `hidden` takes parts of it away."""
    rng = np.random.default_rng(seed)
    x, m = rng.standard_normal(n), rng.integers(0, 2, n)
    first, second = np.exp(0.4 * x + 0.5 * m), np.exp(-0.3 * x - 0.4 * m)
    failure, censoring = rng.exponential(2 / (first + second)), rng.uniform(0.1, 2.5, n)
    status, time = failure <= censoring, np.ceil(200 * np.minimum(failure, censoring)) / 200
    site = rng.integers(1, 3, n)
    return pd.DataFrame(
        {
            "entry": np.floor(200 * time * rng.uniform(0, 0.5, n)) / 200,
            "time": time,
            "status": status * 1.0,
            "cause": status * np.where(rng.random(n) < first / (first + second), 1.0, 2.0),
            "x": x,
            "m": m * 1.0,
            "proxy": m + 0.6 * rng.standard_normal(n),
            "site": np.where(rng.random(n) < 0.25, np.nan, site),
            "near": site + rng.standard_normal(n),
            "chance": np.where(time < 0.5, 0.85, 0.65),
            "family": rng.integers(0, n // 2, n),
            "lot": rng.random(n),
            "other_lot": rng.random(n),
        }
    )


def hidden(data, options):
    data = data.copy()
    if "event_model" in options:
        data["status"] = data["status"].where(data["lot"] < 0.75)
    if "cause_model" in options:
        data["cause"] = data["cause"].where((data["lot"] < 0.75) | (data["cause"] == 0))
    if "sampling_model" in options or "sampling_prob" in options:
        data["m"] = data["m"].where(data["other_lot"] < data["chance"])
    return data


@dataclass(frozen=True)
class Estimator:
    formula: str
    options: dict = field(default_factory=dict)
    refuses: tuple = ()
    tolerance: float = 1e-5
    """On an influence function, as a share of the standard error."""

    @property
    def competing(self):
        return self.formula.startswith("Event")

    @property
    def curves(self):
        return self.formula.endswith("~ m")

    def fit(self, data, **options):
        call = sf.survfit if self.curves else sf.fit
        return call(self.formula, data, **self.options, **options)

    def takes(self, options):
        unsuited = "event_model" if self.competing else "cause_model"
        return not {unsuited, *self.refuses} & set(options)


_KERNEL = {"bandwidth": 0.45, "tau": 1.4, "grid": 5, "tol": 1e-11}
_GRID = {"cause": 1, "times": TIMES, "tol": 1e-11}
ESTIMATORS = {
    "Kaplan-Meier": Estimator("Surv(entry, time, status) ~ m", {"cov_type": "robust"}),
    "Aalen-Johansen": Estimator("Event(entry, time, cause) ~ m"),
    "Cox": Estimator("Surv(entry, time, status) ~ x + m", {"cov_type": "robust"}),
    "tv": Estimator("Surv(entry, time, status) ~ x + tv(m)", _KERNEL),
    "unknown strata": Estimator(
        "Surv(time, status) ~ x + m | site",
        {"stratum_model": "~ near + m", "tol": 1e-12},
        refuses=("event_model",),
    ),
    "cause-specific": Estimator(
        "Event(entry, time, cause) ~ x + m", {"ties": "breslow", "cov_type": "robust"}
    ),
    "cause-specific tv": Estimator("Event(entry, time, cause) ~ x + tv(m)", _KERNEL),
    # cmprsk's term for the censoring differs from the exact derivative by O(1/n).
    "Fine-Gray": Estimator(
        "Event(time, cause) ~ x + m", {"cause": 1, "hazard": "subdistribution"}, tolerance=1e-3
    ),
    "Fine-Gray with entry": Estimator(
        "Event(entry, time, cause) ~ x + m", {"cause": 1, "hazard": "subdistribution"}
    ),
    "incidence": Estimator(
        "Event(time, cause) ~ x + tv(m)", {**_GRID, "link": "logit", "censoring_model": "~ x"}
    ),
    "Weibull": Estimator(
        "Surv(entry, time, status) ~ x + m", {"dist": "weibull", "cov_type": "robust", "tol": 1e-11}
    ),
    "incidence, identity": Estimator("Event(time, cause) ~ x + m", {**_GRID, "link": "identity"}),
}
_STATES = {"refuses": ("event_model", "cause_model")}
# These have neither survival nor causes. tests/models/states has subjects with several rows.
ALL_ESTIMATORS = ESTIMATORS | {
    "state curves": Estimator("State(time, cause) ~ m", **_STATES),
    "multi-state": Estimator("State(time, cause) ~ x + m", **_STATES),
}

_SAMPLED = {"sampling_model": "~ x | I(time < 0.5)"}
_TREATED = {**_SAMPLED, "treatment_model": "m ~ x"}
MECHANISMS = {
    "status": {"event_model": "~ time + x + m"},
    "cause": {"cause_model": "~ time + x + m"},
    "sampling model": _SAMPLED,
    "sampling probabilities": {"sampling_prob": "chance"},
    "calibration": {**_SAMPLED, "covariate_model": "~ proxy + x"},
    "calibration and cause": {
        "sampling_prob": "chance",
        "covariate_model": "~ proxy + x",
        "cause_model": "~ time + x + m",
    },
    "sampling and status": {**_SAMPLED, "event_model": "~ time + x + m", "event_link": "probit"},
    "sampling and cause": {**_SAMPLED, "cause_model": "~ time + x + m"},
    "treatment": {"treatment_model": "m ~ x + near"},
    "treatment, sampling and status": {**_TREATED, "event_model": "~ time + x + m"},
    "treatment, sampling and cause": {**_TREATED, "cause_model": "~ time + x + m"},
}
PAIRS = [
    (mechanism, estimator)
    for mechanism, options in MECHANISMS.items()
    for estimator in ALL_ESTIMATORS
    if ALL_ESTIMATORS[estimator].takes(options)
]
