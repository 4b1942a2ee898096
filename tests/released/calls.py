"""Calls whose numbers every release must keep, unless the upgrade note lists a correction.

`python -m tests.released.calls` records, in numbers.json, those that have no record yet. It never
replaces one.
"""

import json
import warnings
from functools import partial
from pathlib import Path

import numpy as np

import survformula as sf
from tests.model_cases import TIMES, table

RECORD = Path(__file__).with_name("numbers.json")
A, B = ({"x": 0.5, "z": z, "v": 0.25, "m": 0.5, "g": "a", "site": 1} for z in (0, 1))
SPAN = (150.0, 450.0)


def cohort():
    data, rng = table(seed=1, n=360), np.random.default_rng(2)
    chance = np.where(data["cause"] == 1, 1.0, 0.55)
    return data.assign(
        entry=np.floor(data["time"] * rng.uniform(0, 0.4, len(data))),
        seen=data["status"].where(rng.random(len(data)) < 0.75),
        chance=chance,
        m=(data["v"] + rng.standard_normal(len(data))).where(rng.random(len(data)) < chance),
        count=rng.integers(1, 4, len(data)),
        weight=rng.uniform(0.5, 2, len(data)),
        family=rng.integers(0, 90, len(data)),
    )


SAMPLED = {"sampling_model": "~ v | I(cause == 1)"}
GRID = {"cause": 1, "times": [100.0, 150.0, 225.0, 300.0, 375.0, 450.0, 600.0]}
FITS = {
    "cox": ("Surv(time, status) ~ x + z", {}),
    "cox, entry and strata": ("Surv(entry, time, status) ~ x + z | g", {"ties": "breslow"}),
    "cox, sampling model": ("Surv(time, status) ~ m + z", SAMPLED),
    "cox, sampling probabilities": ("Surv(time, status) ~ m + z", {"sampling_prob": "chance"}),
    "tv, cross-validated": ("Surv(time, status) ~ z + tv(x)", {"bandwidth": "cv"}),
    "tv, bandwidth": ("Surv(entry, time, status) ~ z + tv(x) | g", {"bandwidth": 140}),
    "tv, integrated": (
        "Surv(time, status) ~ z + tv(x)",
        {"bandwidth": 140, "method": "integrated"},
    ),
    "assisted": ("Surv(time, seen) ~ x + z", {"event_model": "~ time + x + z"}),
    "assisted, missing only": (
        "Surv(time, seen) ~ x + z | g",
        {"event_model": "~ time + x + z", "replace": "missing", "event_link": "probit"},
    ),
    "unknown strata": ("Surv(time, status) ~ x + z | site", {"stratum_model": "~ v"}),
    "causes": ("Event(time, cause) ~ x + z", {}),
    "unknown causes": ("Event(entry, time, masked) ~ x + z | g", {"cause_model": "~ time + x + z"}),
    "fine-gray": ("Event(time, cause) ~ x + z", {"cause": 1, "hazard": "subdistribution"}),
    "fine-gray, groups": (
        "Event(time, cause) ~ x + z | g",
        {"cause": 1, "hazard": "subdistribution", "censoring_model": "~ 1 | z"},
    ),
    "incidence": ("Event(time, cause) ~ z + tv(x)", {**GRID, "link": "cloglog"}),
    "incidence, default grid": (
        "Event(time, cause) ~ x + z",
        {"cause": 1, "link": "logit", "censoring_model": "~ x"},
    ),
    "incidence, IPW": ("Event(time, cause) ~ z + tv(m)", {**GRID, **SAMPLED, "link": "logit"}),
    "incidence, AIPW": (
        "Event(time, cause) ~ z + tv(m)",
        {**GRID, **SAMPLED, "link": "identity", "covariate_model": "~ v + z"},
    ),
}
CURVES = {
    "kaplan-meier": "Surv(time, status) ~ z",
    "kaplan-meier, entry": "Surv(entry, time, status) ~ z",
    "aalen-johansen": "Event(time, cause) ~ z",
}
DESIGNS = {
    "": {},
    "; counts": {"weights": "count"},
    "; weights and clusters": {"weights": "weight", "cluster": "family"},
}


def limits(band):
    rows = np.linspace(0, len(band.frame) - 1, 3).astype(int)
    columns = ["estimate", "se", "lower", "upper"]
    return [*band.interval, band.critical_value, *band.frame[columns].to_numpy()[rows].ravel()]


def bands(res, a, b, cause):
    own = partial(res.incidence_band, **cause) if cause else res.survival_band
    return {
        "band": limits(own(a, draws=199)),
        "band, Hall-Wellner": limits(own(a, kind="hw", interval=SPAN, draws=199)),
        "difference band": limits(res.difference_band(a, b, draws=199, **cause)),
    }


def fitted(formula, options):
    res = sf.fit(formula, cohort(), **options)
    cause = {"cause": 1} if formula.startswith("Event") else {}
    both = {name: [A[name], B[name]] for name in A}
    found = {
        "counts": [res.nobs, res.nevents],
        "params": res.params,
        "covariance": res.cov_params(),
        "predictions": res.get_prediction(both, TIMES, **cause).tidy()[["estimate", "se"]],
        "bootstrap": res.bootstrap(2).estimates,
        **bands(res, A, B, cause),
    }
    for name, model in res.auxiliary.items():
        found[name] = [model.params, model.bse]
    if "tv(" in formula:
        found["coefficient band"] = limits(res.coef_band(draws=199))
        found["test of constancy"] = res.test_constant(draws=199)
        found["test of zero"] = res.test_zero(draws=199)
    if isinstance(res, sf.CoxPHResults):
        found["global tests"] = res.global_tests()
        found["test_ph"] = res.test_ph()
        found["concordance"] = [res.concordance, res.concordance_se]
    if {"event_model", "cause_model"} & set(options):
        found["check of fit"] = res.check_fit(draws=199).tidy()
    return found


def curves(formula, options):
    res = sf.survfit(formula, cohort(), **options)
    cause = {"cause": 1} if formula.startswith("Event") else {}
    found = {
        "curves": res.summary_frame(TIMES, **cause).loc[:, "at_risk":],
        "restricted mean": res.restricted_mean(450, **cause),
        **bands(res, 0, 1, cause),
    }
    if not (cause and "cluster" in options):
        found["test"] = sf.survdiff(formula, cohort(), **options, **cause).tidy()
    return found


CALLS = {
    **{
        name + label: partial(fitted, formula, options | design)
        for name, (formula, options) in FITS.items()
        for label, design in DESIGNS.items()
    },
    "assisted, the paper's variance": partial(
        fitted, FITS["assisted"][0], FITS["assisted"][1] | {"cov_type": "nonrobust"}
    ),
    **{
        name + label: partial(curves, formula, design)
        for name, formula in CURVES.items()
        for label, design in DESIGNS.items()
    },
}


def numbers(name):
    # A later release may say more about a fit, but not compute it differently.
    with warnings.catch_warnings(action="ignore", category=sf.SurvformulaWarning):
        return {key: np.asarray(v, dtype=float).ravel() for key, v in CALLS[name]().items()}


if __name__ == "__main__":
    record = json.loads(RECORD.read_text(encoding="utf-8"))
    for name in CALLS:
        new = {key: [float(f"{v:.10g}") for v in values] for key, values in numbers(name).items()}
        record[name] = new | record.get(name, {})
    text = json.dumps(record, separators=(",", ":"))
    RECORD.write_text(text.replace('],"', '],\n"').replace('},"', '},\n"') + "\n", encoding="utf-8")
