"""Stratified Cox regression with unknown strata

The data come from `simulate_unknown_strata`: x and the proxy w are standard normal, β = 0.7,
the log odds of stratum 1 are −0.3 + w + 0.5x, Λ₀(t) = 0.4t and Λ₁(t) = 1.5t^1.5. A third stratum
has log odds −0.3 − w + 0.25x and Λ₂(t) = 0.9t^0.7. Censoring has rate 0.25 and follow-up ends at
time 2. Half the strata are hidden at random. The stratum model is `~ w + x`, and γ is stratum 1's
coefficient of w.

The clustered cell has the same marginal law. Within a cluster, w is shared, a stratum is hidden
for all rows or for none, and the failure times are joined by a Gaussian copula of correlation 0.5.

Bands are for x = 0, in stratum 1 or mixed over the strata at w = 0. They take the default
interval and transform, and 199 draws. Intervals for Λ are on the log scale.

"Complete cases" drops the rows of unknown stratum. "Literal" is `method="npmle"`, the estimator
as published, which is shown here on untied times, where it is biased. Those cells compare point
estimates, on the same data for all three methods.
"""

import warnings
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import expit, softmax

import survformula as sf
from validation._curves import DRAWS, covered, exponentials
from validation.harness import Cell, Estimate

FORMULA, MODEL = "Surv(time, status) ~ x | stratum", "~ w + x"
SCALES, SHAPES = np.array([0.4, 1.5, 0.9]), np.array([1.0, 1.5, 0.7])
ODDS = np.array([0.0, -0.3, -0.3])
NAMES = ("Λ₀(1)", "Λ₁(1)", "Λ₂(1)")


def survival(shares, t):
    size = len(shares)
    return np.exp(-SCALES[:size] * t[:, None] ** SHAPES[:size]) @ shares


def baselines(strata):
    return {"x": np.zeros(strata), "stratum": np.arange(strata)}


def clustered(rng, n, size):
    x, w = rng.standard_normal(n), rng.standard_normal(n // size).repeat(size)
    stratum = (rng.random(n) < expit(ODDS[1] + w + 0.5 * x)).astype(int)
    scaled = exponentials(rng, n, size) / (SCALES[stratum] * np.exp(0.7 * x))
    failure, loss = scaled ** (1 / SHAPES[stratum]), np.minimum(rng.exponential(4, n), 2)
    known = np.where(rng.random(n // size).repeat(size) < 0.5, np.nan, stratum)
    outcome = {"time": np.minimum(failure, loss), "status": failure <= loss}
    return pd.DataFrame({**outcome, "x": x, "w": w, "stratum": known})


def coverage(rng, n, strata, size=1):
    if size == 1:
        data, cluster = sf.datasets.simulate_unknown_strata(n, strata=strata, rng=rng), None
    else:
        data, cluster = clustered(rng, n, size), np.arange(n) // size
    res = sf.fit(FORMULA, data, stratum_model=MODEL, cluster=cluster, tol=1e-6)
    model, complete = res.auxiliary["stratum_model"], sf.fit(FORMULA, data.dropna(), ties="breslow")
    found = {
        "β": Estimate(res.params["x"], 0.7, res.bse["x"]),
        "β, complete cases": Estimate(complete.params["x"], 0.7),
        "γ": Estimate(model.params.iloc[1], 1.0, model.bse.iloc[1]),
    }
    for row in res.get_prediction(baselines(strata), 1.0, "cumhaz").summary_frame().itertuples():
        truth = SCALES[row.subject]
        found[NAMES[row.subject]] = Estimate(row.estimate, truth, row.se, (row.lower, row.upper))
    for name, subject, shares in [
        ("survival band, stratum 1", {"x": 0, "stratum": 1}, np.array([0.0, 1.0])),
        ("survival band, mixed", {"x": 0, "w": 0}, softmax(ODDS[:strata])),
    ]:
        band = res.survival_band(subject, draws=DRAWS, rng=rng)
        found[name] = covered(band, partial(survival, shares))
    return found


def comparison(rng, n):
    data = sf.datasets.simulate_unknown_strata(n, rng=rng)
    fit = partial(sf.fit, FORMULA, stratum_model=MODEL, tol=1e-5)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "method='npmle' is biased")
        literal = fit(data, method="npmle")
    found = {}
    for name, res in [
        ("literal", literal),
        ("smoothed", fit(data)),
        ("complete cases", fit(data.dropna())),
    ]:
        found[f"β, {name}"] = Estimate(res.params["x"], 0.7)
        found[f"γ, {name}"] = Estimate(res.auxiliary["stratum_model"].params["w"], 1.0)
        for k, value in enumerate(res.predict_cumhaz(baselines(2), 1.0).iloc[0]):
            found[f"{NAMES[k]}, {name}"] = Estimate(value, SCALES[k])
    return found


CELLS = [
    *(
        Cell(
            f"n = {n:,}, {strata} strata",
            partial(coverage, n=n, strata=strata),
            headline=("β", "survival band, mixed") if (n, strata) == (400, 2) else (),
        )
        for n in (400, 2000)
        for strata in (2, 3)
    ),
    Cell("n = 400 in 100 clusters, 2 strata", partial(coverage, n=400, strata=2, size=4)),
    Cell("Literal against smoothed, n = 400", partial(comparison, n=400), runs=100),
    Cell("Literal against smoothed, n = 40,000", partial(comparison, n=40_000), runs=4),
]
