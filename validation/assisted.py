"""Model-assisted Cox regression

The data come from `simulate_unknown_status`, and the Cox coefficient is 1. Designs named 2.3 and
3.3 repeat those sections of Mondal (2014) with n = 100. The paper plots its results, so its
column holds the ranges that its text gives over all censoring rates. The *true* event model is a
logit on z. The *wrong* one is the paper's: a Cauchy link on time and z, under uniform censoring.
Ordinary Cox is fitted to the rows of known status, and is shown for comparison only.

Bands are equal-precision (EP) or Hall–Wellner (HW), and for z = 1.2 unless stated. They take 199
draws, and cover if they hold the true curve between the observed times too. In 3.3 they run
between the quartiles of those times, as in the paper; elsewhere they take the default interval.
A reduction is 100 × (1 − assisted / Cox), averaged over the runs. ISE is the integrated squared
error of the survival curve at z = 1.2, up to that subject's 80th percentile.

The designs with 30% unknown have n = 400 and a status that is missing at random, given time and
z. In the clustered one, 100 subjects each appear in four rows, with their own missing statuses.
With a *fixed close*, follow-up also ends at a fixed time, which about a fifth of the subjects
reach. An event model that ignores this is badly wrong; `| I(time >= close)` makes it true.
"""

from functools import partial

import numpy as np

import survformula as sf
from validation._curves import DRAWS, covered
from validation.harness import Cell, Estimate, Rejected

FORMULA = "Surv(time, status) ~ x"
TRUE = {"event_model": "~ z"}
WRONG = {"event_model": "~ time + z", "event_link": "cauchy"}
CLOSE = 0.22

COX = ("β, Cox", "EP band, Cox", "HW band, Cox")
BANDS = {
    "EP": {"kind": "ep"},
    "HW": {"kind": "hw"},
    "untransformed HW": {"kind": "hw", "transform": "plain"},
}


def survival(x, t):
    return np.exp(-t * np.exp(x))


def coefficient(res):
    return Estimate(res.params["x"], 1.0, res.bse["x"])


def ordinary(data, **options):
    return sf.fit(FORMULA, data[data["status"].notna()], ties="breslow", **options)


def assisted(data, censoring):
    """The fit with the paper's covariance, then with the robust one."""
    model = sf.model(FORMULA, data, **(WRONG if censoring == "uniform" else TRUE))
    return model.fit(cov_type="nonrobust"), model.fit()


def covariate(z, censoring):
    return np.log(z) if censoring == "uniform" else z


def area(band):
    frame = band.frame
    return (frame["upper"] - frame["lower"]).to_numpy()[:-1] @ np.diff(frame.index)


def squared_error(res, x, end):
    """The ISE, with the curve held at its last value after follow-up ends."""
    last = -np.log(0.2) / np.exp(x)
    times = np.linspace(0, last, 200)
    estimate = res.predict_survival({"x": x}, np.minimum(times, end)).to_numpy()[:, 0]
    return last * np.mean((estimate - survival(x, times)) ** 2)


def estimates(rng, censoring, censored, unknown):
    data = sf.datasets.simulate_unknown_status(
        100, censoring=censoring, censored=censored, unknown=unknown, unknown_by="time", rng=rng
    )
    paper, robust = assisted(data, censoring)
    found = {"β, nonrobust": coefficient(paper), "β, robust": coefficient(robust)}
    if unknown:
        options = WRONG if censoring == "uniform" else TRUE
        mixture = sf.fit(FORMULA, data, replace="missing", **options)
        return found | {"β, replace='missing'": coefficient(mixture)}
    cox, x, end = ordinary(data), covariate(1.2, censoring), data["time"].max()
    return found | {
        "β, Cox": coefficient(cox),
        "interval length, reduction": 100 * (1 - paper.bse["x"] / cox.bse["x"]),
        "1,000 × ISE": 1000 * squared_error(paper, x, end),
        "1,000 × ISE, Cox": 1000 * squared_error(cox, x, end),
    }


def bands(rng, censoring, censored, unknown, z):
    data = sf.datasets.simulate_unknown_status(
        100, censoring=censoring, censored=censored, unknown=unknown, rng=rng
    )
    paper, robust = assisted(data, censoring)
    x, interval = covariate(z, censoring), tuple(np.quantile(data["time"], [0.25, 0.75]))
    truth = partial(survival, x)

    def band(res, name):
        return res.survival_band({"x": x}, interval=interval, draws=DRAWS, rng=rng, **BANDS[name])

    own = {name: band(paper, name) for name in BANDS}
    found = {f"{name} band, nonrobust": covered(each, truth) for name, each in own.items()}
    found["EP band, robust"] = covered(band(robust, "EP"), truth)
    if not unknown:
        cox = ordinary(data)
        for name in ("EP", "HW"):
            theirs = band(cox, name)
            found[f"{name} band, Cox"] = covered(theirs, truth)
            found[f"{name} area, reduction"] = 100 * (1 - area(own[name]) / area(theirs))
    return found


def default_band(rng, res, kind="ep"):
    band = res.survival_band({"x": 1.2}, kind=kind, draws=DRAWS, rng=rng)
    return covered(band, partial(survival, 1.2))


def check(rng, res, *, null=True):
    return Rejected(res.check_fit(draws=DRAWS, rng=rng).pvalue <= 0.05, null=null)


def missing(rng, replace):
    data = sf.datasets.simulate_unknown_status(400, rng=rng)
    res = sf.fit(FORMULA, data, replace=replace, **TRUE)
    difference = res.difference_band({"x": 1.2}, {"x": 1.8}, draws=DRAWS, rng=rng)
    found = {
        "β": coefficient(res),
        "EP band": default_band(rng, res),
        "HW band": default_band(rng, res, "hw"),
        "difference band": covered(difference, lambda t: survival(1.2, t) - survival(1.8, t)),
    }
    if replace == "missing":
        return found
    cox = ordinary(data)
    return found | {
        "check_fit": check(rng, res),
        "β, Cox": coefficient(cox),
        "EP band, Cox": default_band(rng, cox),
    }


def missing_by_time(rng):
    data = sf.datasets.simulate_unknown_status(400, unknown_by="time", rng=rng)
    res, cox = sf.fit(FORMULA, data, **TRUE), ordinary(data)
    return {
        "β": coefficient(res),
        "EP band": default_band(rng, res),
        "β, Cox": coefficient(cox),
        "EP band, Cox": default_band(rng, cox),
    }


def clustered(rng):
    subjects = sf.datasets.simulate_unknown_status(100, unknown=0, rng=rng)
    data = subjects.loc[subjects.index.repeat(4)].reset_index(names="id")
    data["status"] = data["status"].mask(rng.random(len(data)) < 0.3)
    res = sf.fit(FORMULA, data, cluster="id", **TRUE)
    return {"β": coefficient(res), "EP band": default_band(rng, res), "check_fit": check(rng, res)}


def closing(rng, event_model, replace):
    data = sf.datasets.simulate_unknown_status(400, unknown=0, rng=rng)
    data["status"] = (data["status"] * (data["time"] < CLOSE)).mask(rng.random(400) < 0.3)
    data["time"] = data["time"].clip(upper=CLOSE)
    res = sf.fit(FORMULA, data, event_model=event_model, replace=replace)
    return {
        "β": coefficient(res),
        "EP band": default_band(rng, res),
        "check_fit": check(rng, res, null="|" in event_model),
    }


def label(section, censoring, censored, unknown):
    model = "wrong" if censoring == "uniform" else "true"
    name = f"{section}, {model} model, {censored:.0%} censored"
    return f"{name}, {unknown:.0%} unknown" if unknown else name


def estimate_cell(censoring, censored, unknown=0.0, *, mse, length=None, ise=None):
    rival = "replace='missing'" if unknown else "Cox"
    paper = {"β, nonrobust": {f"MSE below {rival} by": mse}}
    if not unknown:
        paper["β, nonrobust"]["coverage"] = "near 95"
        paper["interval length, reduction"] = {"about": length}
        paper["1,000 × ISE"] = {"below Cox by": ise}
    return Cell(
        label("2.3", censoring, censored, unknown),
        partial(estimates, censoring=censoring, censored=censored, unknown=unknown),
        paper=paper,
        demonstration=censoring == "uniform" or COX,
    )


def band_cell(censoring, censored, z, unknown=0.0):
    paper = {f"{name} band, nonrobust": {"coverage": "near 95"} for name in BANDS}
    reduction = "2 to 7" if censoring == "uniform" else "3.5 to 12"
    paper |= {f"{name} area, reduction": {"from": reduction} for name in ("EP", "HW")}
    return Cell(
        f"{label('3.3', censoring, censored, unknown)}, z = {z}",
        partial(bands, censoring=censoring, censored=censored, unknown=unknown, z=z),
        paper=paper,
        demonstration=censoring == "uniform" or COX,
    )


CELLS = [
    Cell("30% unknown", partial(missing, replace="all"), demonstration=COX, headline=("β",)),
    Cell("30% unknown, replace='missing'", partial(missing, replace="missing")),
    Cell("30% unknown, by time alone", missing_by_time, demonstration=COX),
    Cell("30% unknown, 100 clusters", clustered),
    *(
        Cell(name, partial(closing, event_model=model, replace=replace), demonstration=wrong)
        for name, model, replace, wrong in [
            ("Fixed close, ignored", "~ z", "all", True),
            ("Fixed close, ignored, replace='missing'", "~ z", "missing", True),
            ("Fixed close, modelled", f"~ z | I(time >= {CLOSE})", "all", False),
        ]
    ),
    estimate_cell("shifted", 0.3, mse="4–15%", length=6.5, ise="10–20%"),
    estimate_cell("shifted", 0.6, mse="4–15%", length=6.5, ise="10–20%"),
    estimate_cell("uniform", 0.6, mse="up to 6%", length=1.5, ise="2–45%"),
    estimate_cell("shifted", 0.4, 0.44, mse="up to 8%"),
    estimate_cell("uniform", 0.4, 0.2, mse="up to 7%"),
    band_cell("exponential", 0.2, 1.8),
    band_cell("exponential", 0.5, 1.2),
    band_cell("uniform", 0.4, 1.2),
    band_cell("exponential", 0.3, 1.2, 0.4),
    band_cell("uniform", 0.4, 1.2, 0.4),
]
