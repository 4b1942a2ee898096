"""Incomplete data with every estimator

Each cell has 600 subjects, a covariate x and a binary marker m. Hazards are 0.5 exp(0.4x + 0.6m)
and, for a competing cause, 0.4 exp(−0.3x − 0.6m); under `tv()`, the first 0.6 becomes 1 − t/2.
Censoring is exponential with rate 0.3, and entry, where the estimator takes it, is delayed by up
to 0.5. For Fine–Gray and incidence regression, x is binary and the subdistribution hazards are
proportional, with the same coefficients. For unknown strata, a second stratum has twice the
hazard, and a third of the strata are hidden.

About a third of the statuses or causes are hidden, more often at later times and lower x. The
marker is measured in about 60%, more often for higher x and early exits. Calibration has a proxy
that differs from m by normal noise of sd 0.5. Every auxiliary model is correct, and an outcome
model reads the marker. Bands are for x = 1 and m = 1, or for the group m = 1, with the default
interval and 199 draws.
"""

from functools import partial

import numpy as np
from scipy.special import expit

import survformula as sf
from validation._curves import DRAWS, covered
from validation.harness import Cell, Estimate

N = 600
SUBJECT = {"x": 1.0, "m": 1.0, "site": 0}
_GRID = np.linspace(0, 30, 6001)
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(24)
_WEIGHTS /= _WEIGHTS.sum()


def effect(t, varying):
    return 1 - t / 2 if varying else 0.6 + 0 * t


def true_curve(x, competing, varying):
    """Survival, or the first cause's incidence, for m = 1, as a function of time."""
    middle, step = (_GRID[1:] + _GRID[:-1]) / 2, _GRID[1]
    first = 0.5 * np.exp(0.4 * x[:, None] + effect(middle, varying)) * step
    total = first + competing * 0.4 * np.exp(-0.3 * x[:, None] - 0.6) * step
    survival = np.exp(-total.cumsum(axis=1))
    values = (survival * np.expm1(total) * first / total).cumsum(axis=1) if competing else survival
    mean = values[0] if len(x) == 1 else _WEIGHTS @ values
    return partial(np.interp, xp=_GRID, fp=np.append(1 - competing, mean))


TRUTHS = {
    (grouped, competing, varying): true_curve(_NODES if grouped else np.ones(1), competing, varying)
    for grouped in (False, True)
    for competing in (False, True)
    for varying in (False, True)
}


def hazards(rng, competing, varying, entry, strata=False):
    size = 2 * N
    x, m, site = rng.standard_normal(size), rng.integers(0, 2, size), rng.integers(0, 2, size)
    first = rng.exponential(size=size) / (0.5 * np.exp(0.4 * x) * (1 + site * strata))
    if varying:
        # Λ(t) = 2e(1 − exp(−t/2)) for m = 1, which stays finite.
        left = np.maximum(1 - first / (2 * np.e), 1e-300)
        first = np.where(m == 1, -2 * np.log(left), first)
    else:
        first /= np.exp(0.6 * m)
    second = rng.exponential(1 / (0.4 * np.exp(-0.3 * x - 0.6 * m))) if competing else np.inf
    start = rng.uniform(0, 0.5, size) * rng.integers(0, 2, size) * entry
    ends = np.array(np.broadcast_arrays(start + rng.exponential(1 / 0.3, size), first, second))
    data = {"entry": start, "time": ends.min(axis=0), "outcome": ends.argmin(axis=0)}
    data |= {"x": x, "m": m, "site": site}
    entered = np.flatnonzero(data["time"] > start)[:N]
    return {name: 1.0 * values[entered] for name, values in data.items()}


def subdistribution_incidence(t, x=1.0, m=1.0):
    return 1 - (1 + 0.3 * np.expm1(-t)) ** np.exp(0.4 * x + 0.6 * m)


def subdistributions(rng):
    """Both causes' times have one law, so that the cause model is saturated in x and m."""
    x, m = rng.integers(0, 2, (2, N)) * 1.0
    ever = subdistribution_incidence(np.inf, x, m)
    failure = -np.log1p(((1 - ever * rng.random(N)) ** np.exp(-0.4 * x - 0.6 * m) - 1) / 0.3)
    censoring, cause = rng.exponential(1 / 0.3, N), np.where(rng.random(N) < ever, 1.0, 2.0)
    outcome = cause * (failure <= censoring)
    return {"time": np.minimum(failure, censoring), "outcome": outcome, "x": x, "m": m}


def hide(rng, data, mechanism, competing, terms):
    """Take away what the mechanism restores, and return its options."""
    time, x, options = data["time"], data["x"], {}
    if "outcome" in mechanism:
        hidden = rng.random(N) < expit(-1.2 + 0.5 * np.minimum(time, 2) - 0.4 * x)
        data["outcome"] = np.where(
            hidden & ((data["outcome"] > 0) | (not competing)), np.nan, data["outcome"]
        )
        options["cause_model" if competing else "event_model"] = terms
    if mechanism != ("outcome",):
        data["chance"] = expit(0.5 * x + 0.8 * (time < 0.7))
        data["proxy"] = data["m"] + 0.5 * rng.standard_normal(N)
        data["m"] = np.where(rng.random(N) < data["chance"], data["m"], np.nan)
        known = "known" in mechanism
        options |= (
            {"sampling_prob": "chance"} if known else {"sampling_model": "~ x + I(time < 0.7)"}
        )
    if "calibration" in mechanism:
        options["covariate_model"] = "~ proxy + x"
    return options


def seen(data):
    return {"time": data["time"], "event": data["outcome"] == 1}


def coefficient(res, name, truth):
    return Estimate(res.params[name], truth, res.bse[name], tuple(res.conf_int().loc[name]))


def curves(rng, mechanism, competing):
    data = hazards(rng, competing, varying=False, entry=True)
    options = hide(rng, data, mechanism, competing, "~ time + x + m")
    res = sf.survfit(
        f"{'Event' if competing else 'Surv'}(entry, time, outcome) ~ m", data, **options
    )
    truth, cause = TRUTHS[True, competing, False], {"cause": 1} if competing else {}
    row = res.summary_frame(1.0, **cause).iloc[1]
    band = (res.incidence_band if competing else res.survival_band)(
        1, **cause, draws=DRAWS, rng=rng
    )
    return {
        "curve at 1": Estimate(
            row["estimate"], truth(1.0), row["se"], (row["lower"], row["upper"])
        ),
        "curve's band": covered(band, truth, **seen(data)),
    }


def regression(rng, mechanism, competing=False, varying=False, strata=False):
    data = hazards(rng, competing, varying, entry=not strata, strata=strata)
    options = hide(
        rng, data, mechanism, competing, "~ x + time * m" if varying else "~ time + x + m"
    )
    formula = f"{'Event' if competing else 'Surv'}(entry, time, outcome) ~ x + "
    formula += "tv(m)" if varying else "m"
    if strata:
        data["near"] = data["site"] + rng.standard_normal(N)
        data["site"] = np.where(rng.random(N) < 1 / 3, np.nan, data["site"])
        formula, options["stratum_model"] = "Surv(time, outcome) ~ x + m | site", "~ near"
    res = sf.fit(formula, data, **options)
    res, draws = res.cause(1) if competing else res, {"draws": DRAWS, "rng": rng}
    band = (res.incidence_band if competing else res.survival_band)(SUBJECT, **draws)
    found = {"curve's band": covered(band, TRUTHS[False, competing, varying], **seen(data))}
    if not varying:
        return {"coefficient": coefficient(res, "m", 0.6), **found}
    path = covered(
        res.coef_band(**draws), partial(effect, varying=True), stepped=False, **seen(data)
    )
    return {"coefficient": coefficient(res, "x", 0.4), "coefficient's band": path, **found}


def incidence(rng, mechanism, **model):
    data = subdistributions(rng)
    options = hide(rng, data, mechanism, True, "~ time + x * m")
    res = sf.fit("Event(time, outcome) ~ x + m", data, cause=1, **model, **options)
    band = res.incidence_band(SUBJECT, draws=DRAWS, rng=rng)
    return {
        "coefficient": coefficient(res, "m", 0.6),
        "curve's band": covered(
            band, subdistribution_incidence, stepped="link" not in model, **seen(data)
        ),
    }


ESTIMATORS = {
    "Kaplan–Meier": partial(curves, competing=False),
    "Aalen–Johansen": partial(curves, competing=True),
    "Cox": regression,
    "tv()": partial(regression, varying=True),
    "Unknown strata": partial(regression, strata=True),
    "Cause-specific": partial(regression, competing=True),
    "Cause-specific tv()": partial(regression, competing=True, varying=True),
    "Fine–Gray": partial(incidence, hazard="subdistribution"),
    "Incidence regression": partial(incidence, link="cloglog", times=np.linspace(0.15, 2.4, 16)),
}
MECHANISMS = {
    "unknown outcomes": ("outcome",),
    "sampling model": ("sampling",),
    "known probabilities": ("known",),
    "calibration": ("sampling", "calibration"),
    "sampling and unknown outcomes": ("sampling", "outcome"),
}
CELLS = [
    Cell(f"{estimator}, {name}", partial(run, mechanism=mechanism))
    for estimator, run in ESTIMATORS.items()
    for name, mechanism in MECHANISMS.items()
    if not (estimator == "Unknown strata" and "outcome" in mechanism)
]
