"""Incidence regression and two-phase samples

The first cells repeat sections 2.3 and 3.3 of Lee (2016) with `simulate_two_phase`, at n = 700
and a correlation of 0.8, on an even grid from 0.3 to 2.7. The thesis gives no law for the
competing cause; here it is uniform on (0, 3). The sampling models are correct. The thesis's
figures are from its Tables 1–3, 5, 6, 8 and 9. Complete cases are shown failing. Under 1% of the
runs fail because their follow-up ends before 2.7.

For double robustness, n = 2,000 in a case-cohort design. The right covariate model is saturated
in proxy, x and cause, which is exact in this design, and a wrong model has an intercept alone.

Bands and tests take the default grid, interval and transform, and 199 draws. A band covers if it
holds the truth at every time of the grid in its interval. These fits add a normal covariate that
has no effect, for the test of no effect. In the clustered cell, pairs share x and a Gaussian
copula of correlation 0.5, and the hazard of censoring rises with x. The case-cohort Cox cell has
a normal marker, a stratified subcohort of 15% and 30%, and about 190 cases.
"""

from functools import partial

import numpy as np
import pandas as pd

import survformula as sf
from validation._curves import DRAWS, covered, exponentials
from validation.harness import Cell, Covered, Estimate, Rejected

GRID = np.linspace(0.3, 2.7, 9)
DESIGNS = {"I": "case-cohort", "II": "generalized", "III": "random"}
SAMPLING = {
    "case-cohort": "~ {}time + x + I(cause == 2) | I(cause == 1)",
    "generalized": "~ {}time + x + C(cause)",
    "random": "~ {}x",
}
COVARIATES = {
    "case-cohort": "~ proxy + x + log(time) + I(cause == 2) | I(cause == 1)",
    "generalized": "~ proxy + x + log(time) + C(cause)",
    "random": "~ proxy + x + log(time)",
}
FIRST, SECOND = {"x": 1, "marker": 1, "noise": 0}, {"x": 1, "marker": 0, "noise": 0}


def fit(terms, data, link, times=GRID, **options):
    return sf.fit(f"Event(time, cause) ~ {terms}", data, cause=1, link=link, times=times, **options)


def constant(res, name, truth):
    return Estimate(res.params[name], truth, res.bse[name])


def chapter_2(rng, link, design, sampled):
    data = sf.datasets.simulate_two_phase(700, link=link, design=design, sampled=sampled, rng=rng)
    ipw = fit("x + marker", data, link, sampling_model=SAMPLING[design].format(""))
    found = {"γ₁, IPW": constant(ipw, "x", -0.3), "γ₂, IPW": constant(ipw, "marker", 0.3)}
    if design == "case-cohort":
        found["γ₁, complete cases"] = complete_cases("x + marker", data, link, -0.3)
    return found | {"share unsampled": data["marker"].isna().mean()}


def complete_cases(terms, data, link, truth):
    kept = data.dropna()
    return constant(fit(terms, kept, link, GRID[kept["time"].max() >= GRID]), "x", truth)


def chapter_3(rng, design, sampled):
    data = sf.datasets.simulate_two_phase(700, design=design, sampled=sampled, rng=rng)
    weighted = partial(
        fit, "tv(marker) + x", data, "identity", sampling_model=SAMPLING[design].format("proxy + ")
    )
    found = {
        "γ, AIPW": constant(weighted(covariate_model=COVARIATES[design]), "x", 0.1),
        "γ, IPW": constant(weighted(), "x", 0.1),
    }
    if design == "case-cohort":
        found["γ, full data"] = constant(fit("tv(true_marker) + x", data, "identity"), "x", 0.1)
        found["γ, complete cases"] = complete_cases("tv(marker) + x", data, "identity", 0.1)
    return found | {"share unsampled": data["marker"].isna().mean()}


def double_robustness(rng):
    data = sf.datasets.simulate_two_phase(2000, rng=rng)
    sampling, covariates = SAMPLING["case-cohort"].format("proxy + "), "~ proxy * x | cause"
    found = {}
    for name, models in {
        "AIPW, wrong sampling model": ("~ 1", covariates),
        "AIPW, wrong covariate model": (sampling, "~ 1"),
        "AIPW, both wrong": ("~ 1", "~ 1"),
        "IPW, wrong sampling model": ("~ 1", None),
    }.items():
        options = dict(zip(("sampling_model", "covariate_model"), models, strict=True))
        res = fit("tv(marker) + x", data, "identity", **options)
        row = res.coef_band(interval=(1.5, 1.5), draws=DRAWS).frame.iloc[0]
        found[f"γ, {name}"] = constant(res, "x", 0.1)
        found[f"η₁(1.5), {name}"] = Estimate(row["estimate"], 0.045, row["se"])
    return found


def on_grid(band, truth):
    frame = band.frame
    values = truth(frame.index.to_numpy())
    inside = (frame["lower"] <= values) & (values <= frame["upper"])
    return Covered(inside.all(), (frame["upper"] - frame["lower"]).mean())


def bands_and_tests(res, rng, effect, incidence):
    draws = {"draws": DRAWS, "rng": rng}
    return {
        "coefficient band": on_grid(res.coef_band("marker", **draws), effect),
        "incidence band": on_grid(res.incidence_band(FIRST, **draws), partial(incidence, 1)),
        "difference band": on_grid(
            res.difference_band(FIRST, SECOND, **draws), lambda t: incidence(1, t) - incidence(0, t)
        ),
        "test of constancy": Rejected(res.test_constant(**draws)["pvalue"]["marker"] <= 0.05),
        "test of no effect": Rejected(res.test_zero(**draws)["pvalue"]["noise"] <= 0.05),
    }


def cloglog_incidence(marker, t):
    return 1 - np.exp(-0.2 * t * np.exp(0.3 * marker - 0.3))


def bands(rng, link, n):
    data = sf.datasets.simulate_two_phase(n, link=link, rng=rng)
    data["noise"] = rng.standard_normal(n)
    options = {"sampling_model": SAMPLING["case-cohort"].format("proxy + ")}
    if link == "identity":
        options["covariate_model"] = COVARIATES["case-cohort"]
    res = fit("x + tv(marker) + tv(noise)", data, link, None, **options)
    if link == "identity":
        return bands_and_tests(res, rng, lambda t: 0.03 * t, lambda m, t: (0.11 + 0.03 * m) * t)
    return bands_and_tests(res, rng, lambda t: 0.3, cloglog_incidence)


def clustered(rng, n=800):
    x, marker = rng.integers(2, size=n // 2).repeat(2), rng.integers(2, size=n)
    first = exponentials(rng, n, 2) / (0.2 * np.exp(0.3 * (marker - x)))
    failure = np.where(first <= 3, first, rng.uniform(0, 3, n))
    censoring = rng.exponential(5 * np.exp(-0.7 * x))
    data = {"x": x, "marker": marker, "noise": rng.standard_normal(n)}
    data["time"] = np.minimum(failure, censoring)
    data["cause"] = np.where(first <= 3, 1, 2) * (failure <= censoring)
    options = {"censoring_model": "~ x", "cluster": np.arange(n) // 2}
    res = fit("x + tv(marker) + tv(noise)", data, "cloglog", None, **options)
    found = bands_and_tests(res, rng, lambda t: 0.3, cloglog_incidence)
    return {"γ of x": constant(res, "x", -0.3), **found}


def case_cohort_cox(rng, n=2000):
    x, marker = rng.integers(2, size=n), rng.standard_normal(n)
    failure = rng.exponential(1 / (0.05 * np.exp(0.5 * marker - 0.5 * x)))
    censoring = rng.uniform(1, 3.6, n)
    status = failure <= censoring
    sampled = status | (rng.random(n) < 0.15 + 0.15 * x)
    data = pd.DataFrame({"time": np.minimum(failure, censoring), "status": status, "x": x})
    data["marker"] = np.where(sampled, marker, np.nan)
    res = sf.fit("Surv(time, status) ~ x + marker", data, sampling_model="~ 1 | status + x")
    band = res.survival_band({"x": 0, "marker": 0.5}, draws=DRAWS, rng=rng)
    return {
        "β of x": constant(res, "x", -0.5),
        "β of the marker": constant(res, "marker", 0.5),
        "survival band": covered(band, lambda t: np.exp(-0.05 * np.exp(0.25) * t)),
        "test of proportionality": Rejected(res.test_ph()["pvalue"]["GLOBAL"] <= 0.05),
    }


def figures(*values):
    return dict(zip(("bias", "sd", "se", "coverage"), values, strict=False))


# Bias, sd, mean se and coverage for γ₁ and for γ₂.
TABLES_1_TO_3 = {
    ("cloglog", "I", "many"): (-0.0108, 0.2090, 0.2178, 0.959, 0.0144, 0.2142, 0.2174, 0.953),
    ("cloglog", "II", "many"): (-0.0076, 0.2211, 0.2233, 0.950, 0.0072, 0.2171, 0.2229, 0.955),
    ("cloglog", "III", "many"): (-0.0077, 0.2363, 0.2321, 0.948, 0.0065, 0.2276, 0.2318, 0.959),
    ("cloglog", "I", "few"): (-0.0088, 0.2160, 0.2409, 0.971, 0.0094, 0.2486, 0.2411, 0.955),
    ("cloglog", "II", "few"): (-0.0205, 0.2812, 0.2686, 0.943, 0.0099, 0.2862, 0.2708, 0.950),
    ("cloglog", "III", "few"): (-0.0099, 0.2885, 0.2833, 0.957, 0.0013, 0.2861, 0.2821, 0.954),
    ("logit", "I", "many"): (-0.0021, 0.2414, 0.2455, 0.958, -0.0034, 0.2431, 0.2462, 0.956),
    ("logit", "II", "many"): (-0.0023, 0.2576, 0.2535, 0.949, -0.0090, 0.2518, 0.2536, 0.957),
    ("logit", "III", "many"): (-0.0031, 0.2761, 0.2644, 0.941, -0.0054, 0.2630, 0.2646, 0.952),
    ("logit", "I", "few"): (-0.0035, 0.2879, 0.2987, 0.963, -0.0014, 0.3078, 0.2993, 0.957),
    ("logit", "II", "few"): (-0.0130, 0.3445, 0.3392, 0.953, 0.0024, 0.3455, 0.3409, 0.948),
    ("logit", "III", "few"): (-0.0065, 0.3263, 0.3263, 0.938, 0.0062, 0.3283, 0.3283, 0.952),
}
COMPLETE_CASE_BIAS = {
    ("cloglog", "I", "many"): (0.2523,),
    ("cloglog", "I", "few"): (0.0755,),
    ("logit", "I", "many"): (0.0759,),
    ("logit", "I", "few"): (0.3081,),
}
# The same four for AIPW, IPW and complete cases, as far as they can be read in the tables.
TABLES_5_TO_9 = {
    ("I", "many"): ((0.0024, 0.0187, 0.0186, 0.946), (0.0080, 0.0197), (0.0579,)),
    ("II", "many"): ((0.0024, 0.0187, 0.0186, 0.944), ()),
    ("III", "many"): ((0.0024, 0.0188, 0.0187, 0.942), ()),
    ("I", "few"): (
        (0.0026, 0.0191, 0.0219, 0.967),
        (0.0379, 0.0336, 0.0369, 0.865),
        (0.2039, 0.0528, 0.0540, 0.037),
    ),
    ("II", "few"): ((0.0026, 0.0187, 0.0197, 0.961), (0.0275, 0.0332, 0.0364, 0.931)),
    ("III", "few"): ((0.0027, 0.0188, 0.0199, 0.957), (0.0020, 0.0310, 0.0321, 0.962)),
}
FULL_DATA = (0.0024, 0.0186, 0.0183, 0.947)


def paper(names, rows):
    return {name: figures(*row) for name, row in zip(names, rows, strict=False) if row}


CELLS = [
    Cell("Case-cohort Cox, n = 2,000", case_cohort_cox, headline=("β of the marker",)),
    Cell(
        "Double robustness",
        double_robustness,
        demonstration=tuple(
            f"{what}, {name}"
            for what in ("γ", "η₁(1.5)")
            for name in ("AIPW, both wrong", "IPW, wrong sampling model")
        ),
        headline=("γ, AIPW, wrong sampling model", "γ, AIPW, wrong covariate model"),
    ),
    *(
        Cell(
            f"Section 3.3: scenario {scenario}, {sampled} sampled",
            partial(chapter_3, design=DESIGNS[scenario], sampled=sampled),
            paper=paper(("γ, AIPW", "γ, IPW", "γ, complete cases"), rows)
            | paper(["γ, full data"], [FULL_DATA] * (scenario == "I")),
            demonstration=("γ, complete cases",),
        )
        for (scenario, sampled), rows in TABLES_5_TO_9.items()
    ),
    *(
        Cell(
            f"Section 2.3: {link}, scenario {scenario}, {sampled} sampled",
            partial(chapter_2, link=link, design=DESIGNS[scenario], sampled=sampled),
            paper=paper(("γ₁, IPW", "γ₂, IPW"), (row[:4], row[4:]))
            | paper(["γ₁, complete cases"], [COMPLETE_CASE_BIAS.get((link, scenario, sampled))]),
            demonstration=("γ₁, complete cases",),
        )
        for (link, scenario, sampled), row in TABLES_1_TO_3.items()
    ),
    Cell("Bands: cloglog, IPW, n = 1,000", partial(bands, link="cloglog", n=1000)),
    Cell("Bands: identity, AIPW, n = 2,000", partial(bands, link="identity", n=2000)),
    Cell("Bands: Cox censoring, n = 800 in 400 clusters", clustered),
]
