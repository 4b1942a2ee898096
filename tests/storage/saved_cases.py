"""Fits that can be saved, each with the data set that it is fitted to."""

import numpy as np
import pandas as pd

import survformula as sf

LUNG = "Surv(time, status) ~ "
FORMULAS = {
    "splines": "ns(age, 3) + bs(wt, df=4) + rcs(karno, 3) + sex",
    "learnt": "poly(age, 2) + scale(wt) + center(karno) + I(age > median(age)):sex",
    "factors": "relevel(factor(ecog), ref='1') + cut(age, c(0, 60, 70, Inf)) * sex + grade",
    "contrasts": "C(ecog, Treatment(2)) + C(sex, sum) + np.log(age) + ifelse(wt > 0, wt, 0)",
    "cuts": "cut(age, quantile(age), include.lowest=TRUE) + as.numeric(grade) + `my score`",
    "strata": "age + offset(wt / 100) + strata(sex, grade)",
    "null": "1",
}
CASES = {f"cox_{name}": (LUNG + terms, {}) for name, terms in FORMULAS.items()}
CASES |= {
    "cox_robust": (LUNG + "age + sex", {"weights": "weight", "cluster": "site"}),
    "cox_exact": (LUNG + "age + sex", {"ties": "exact"}),
    "cox_entry": ("Surv(entry, time, status) ~ age + sex", {"ties": "breslow"}),
    "cox_two_phase": (LUNG + "age + partial", {"sampling_model": "~ age"}),
    "cox_treatment": (LUNG + "sex", {"treatment_model": "sex ~ age"}),
    "cox_unknown": ("Surv(time, unsure) ~ age + sex", {"event_model": "~ time + age"}),
    "assisted": (LUNG + "age + sex", {"event_model": "~ time + age + sex"}),
    "fine_gray": ("Event(time, cause) ~ age + sex", {"hazard": "subdistribution", "cause": 1}),
    "fine_gray_entry": (
        "Event(entry, time, cause) ~ age + strata(sex)",
        {"hazard": "subdistribution", "cause": 2},
    ),
    "weibull_strata": (LUNG + "age + offset(wt / 100) + strata(sex)", {"dist": "weibull"}),
    "weibull_fixed": (LUNG + "sex - 1", {"dist": "weibull", "scale": 0.5}),
    "spline_strata": (LUNG + "age + strata(sex)", {"dist": "spline", "cluster": "site"}),
}
DISTS = "weibull exponential lognormal loglogistic gaussian logistic extreme gompertz gengamma"
for dist in [*DISTS.split(), "spline", "spline-odds"]:
    CASES[dist] = (LUNG + "age + sex", {"dist": dist})


def cohort(seed=0, rows=150):
    rng = np.random.default_rng(seed)
    age, status = rng.uniform(40, 80, rows), rng.random(rows) < 0.75
    time = np.ceil(300 * rng.weibull(1.3, rows) * np.exp((60 - age) / 50))
    columns = {
        "time": time,
        "entry": np.floor(time * rng.uniform(0, 0.5, rows) * (rng.random(rows) < 0.5)),
        "status": status * 1,
        "cause": status * rng.integers(1, 3, rows),
        "age": age,
        "sex": rng.choice(["f", "m"], rows),
        "wt": rng.normal(0, 5, rows),
        "karno": rng.uniform(50, 100, rows),
        "ecog": rng.integers(0, 3, rows),
        "grade": pd.Categorical(rng.choice(["low", "high"], rows), ["low", "high"], ordered=True),
        "my score": rng.normal(size=rows),
        "partial": np.where(rng.random(rows) < 0.7, rng.normal(size=rows), np.nan),
        "unsure": np.where(rng.random(rows) < 0.8, status, np.nan),
        "weight": rng.uniform(0.5, 2, rows),
        "site": [f"clinic{i % 50}" for i in range(rows)],
    }
    return pd.DataFrame(columns, index=[f"patient{i}" for i in range(rows)])


def fit(name, data):
    formula, options = CASES[name]
    if name == "assisted":
        return sf.AssistedCox.from_formula(formula, data, **options).fit()
    return sf.fit(formula, data, **options)


DATED = ["band + age", "age + strata(wave)", "factor(wave) * sex", "I(wave > opened)"]
DATED += ["I(wait > grace)", "age + strata(zoned, wait)"]


def dated(data):
    """With the levels that pandas makes: intervals, dates and durations."""
    wave = pd.Timestamp("2020-01-01") + pd.to_timedelta(data["ecog"] * 200, unit="D")
    return data.assign(
        band=pd.cut(data["karno"], [0, 70, 82.5, np.inf]),
        wave=wave,
        zoned=wave.dt.tz_localize("Europe/Oslo"),
        wait=wave - wave.min(),
    )
