"""A fit of each kind beyond the plain ones, and all that a user may ask of its file."""

import warnings
from contextlib import suppress

import numpy as np
import pandas as pd

import survformula as sf
from tests.storage.saved_cases import LUNG, cohort

CAUSES, STATES = "Event(time, cause) ~ ", "State(start, stop, state) ~ "
JACKKNIFE = {"cov_type": "jackknife", "cluster": "region"}
# A fit that lacks a member or an option is refused by Python itself.
LACKING = sf.SurvformulaError, AttributeError, TypeError
TIMES = [200, 0, 30.5, 200, 120, 1e5]


def table(seed, rows=150):
    """Times are rounded, so that files stay small. The regions have frailties."""
    data, rng = cohort(seed, rows), np.random.default_rng(seed)
    region = np.arange(rows) % 10
    time = 10 * np.ceil(np.minimum(data["time"] * np.exp((region - 4.5) / 6), 600) / 10)
    return data.assign(
        time=time,
        entry=np.minimum(data["entry"], time - 5),
        region=[f"clinic{k}" for k in region],
        arm=pd.Series(rng.choice(["a", "b", "c"], rows), data.index).mask(data["unsure"].isna()),
    )


def visits(data):
    """Those who fall ill go on to a second row."""
    first = data.assign(id=data.index, start=0.0, stop=data["time"])
    first["state"] = first["cause"].map({0: "censored", 1: "ill", 2: "dead"})
    ill = first[first["cause"] == 1]
    later = ill.assign(start=ill["stop"], stop=ill["stop"] + 10 * np.ceil(ill["karno"] / 10))
    later["state"] = np.where(ill["my score"] > -0.5, "dead", "censored")
    return pd.concat(
        [first.assign(severity=np.nan), later.assign(severity=ill["age"])], ignore_index=True
    )


def one(formula, **options):
    return lambda data: sf.fit(formula, data, **options)


def states(terms, **options):
    return lambda data: sf.fit(
        STATES + terms, visits(data), id="id", censored="censored", **options
    )


def part(whole, name, *which):
    return lambda data: getattr(whole(data), name)(*which)


def lasso(terms, **options):
    return lambda data: sf.CoxPH.from_formula(LUNG + terms, data).fit_regularized(**options)


def pooled(formula, **options):
    def fit(data):
        draws = np.random.default_rng(0).normal(size=(3, len(data)))
        filled = (
            data.assign(partial=data["partial"].fillna(pd.Series(d, data.index))) for d in draws
        )
        return sf.pool(sf.fit(formula, each, **options) for each in filled)

    return fit


KINDS = {
    "varying": one(LUNG + "sex + tv(age)", bandwidth=150),
    "varying_strata": one(
        "Surv(entry, time, status) ~ wt + tv(age) + tv(karno) + offset(wt / 50) + strata(sex)",
        cluster="site",
        weights="weight",
    ),
    "varying_alone": one(LUNG + "tv(age)", bandwidth=150, **JACKKNIFE),
    "varying_causes": one(CAUSES + "tv(age) + sex", bandwidth=180),
    "varying_spline": one(LUNG + "wt + tv(sex) + tv(age)", dist="spline", df=2),
    "transformed": one(LUNG + "age + tt(age)", tt=lambda x, t: x * np.log(t)),
    "unknown_strata": one(LUNG + "age + offset(wt / 50) | arm", stratum_model="~ karno + sex"),
    "incidence_logit": one(CAUSES + "sex + tv(age)", link="logit", cause=1, times=[100, 200, 300]),
    "incidence_strata": one(
        CAUSES + "age + offset(wt / 50) + strata(sex)", link="cloglog", cause=2
    ),
    "incidence_additive": one(CAUSES + "tv(sex) + age", link="additive", cause=1),
    "incidence_cox_aalen": one(
        CAUSES + "wt + tv(sex)", link="cox-aalen", cause=1, cluster="region"
    ),
    "pspline": one(LUNG + "pspline(age, df=3, nterm=4) + sex"),
    "ridge": one(LUNG + "ridge(age, wt, theta=5) + strata(sex)", cluster="site"),
    "frailty_gamma": one(LUNG + "age + sex + frailty(region)"),
    "frailty_normal": one(LUNG + "ridge(age, wt, theta=2) + strata(sex) + (1 | region)"),
    "frailty_zero": one(LUNG + "age + frailty(region, theta=0)"),
    "frailty_alone": one(LUNG + "frailty(region)"),
    "firth": one(LUNG + "age + factor(ecog)", firth=True),
    "jackknife": one(LUNG + "age + factor(ecog)", **JACKKNIFE),
    "jackknife_weibull": one(LUNG + "age + sex", dist="weibull", **JACKKNIFE),
    "jackknife_ridge": one(LUNG + "ridge(age, wt, theta=5)", **JACKKNIFE),
    "jackknife_sampled": one(LUNG + "age + partial", sampling_model="~ age", **JACKKNIFE),
    "multi_state": states("age + strata(sex)", transitions={("ill", "dead"): "~ log(severity)"}),
    "lasso": lasso("age + wt + karno + factor(ecog) + offset(wt / 50) + strata(sex)", alpha=0.05),
    "pooled": pooled(LUNG + "age + partial + factor(ecog)"),
    "pooled_weibull": pooled(LUNG + "age + partial", dist="weibull"),
    "one_cause": part(one(CAUSES + "age + offset(wt / 50) + strata(sex)"), "cause", 2),
    "one_varying_cause": part(one(CAUSES + "tv(age) + sex", bandwidth=180), "cause", 2),
    "transition": part(
        states("age + offset(wt / 50) + strata(sex)", transitions={("ill", "dead"): "~ severity"}),
        *("transition", "ill", "dead"),
    ),
    "frailty_jackknife": one(LUNG + "age + sex + frailty(region)", cov_type="jackknife"),
}
FIGURES = """
    params bse tvalues pvalues nobs nevents df_model aic llf concordance alpha bandwidth causes df
    effective_df fmi frailty_variance link llf_integrated nunknown states tau theta
"""
TABLES = """
    tidy conf_int cov_params hazard_ratios time_ratios global_tests penalty_tests test_constant
    test_zero test_frailty coef
"""


def fit(name, data):
    with warnings.catch_warnings(action="ignore", category=sf.SurvformulaWarning):
        return KINDS[name](data)


def has_errors(name):
    kinds = "varying_spline", "pspline", "ridge", "frailty", "firth", "pooled", "transition"
    return name.startswith(kinds)


def new_rows(data):
    """No frailty group is named, and two strata of `arm` are left to the stratum model."""
    rows = data.dropna().iloc[3:7].drop(columns="region").reset_index(drop=True)
    return rows.assign(severity=50.0, arm=rows["arm"].mask(rows.index < 2))


def questions(new, times=TIMES):
    """By name, functions of a fit or of its file."""

    def call(name, *args, **options):
        return lambda model: getattr(model, name)(*args, **options)

    start = 20 + 100 * (np.arange(len(new)) // 2)
    path = new.assign(who=np.arange(len(new)) % 2, start=start, stop=start + 100)
    path = path.assign(entry=path["start"], time=path["stop"], arm="a")
    asked = {name: lambda model, name=name: getattr(model, name) for name in FIGURES.split()}
    asked |= {name: call(name) for name in TABLES.split()}
    for cause in (None, 2):
        asked[f"predict {cause}"] = call("predict", new, **{"cause": cause} if cause else {})
        for what in ("cumhaz", "incidence"):
            options = {"cause": cause} if cause else {}
            asked[f"{what} {cause}"] = call(f"predict_{what}", new, times, **options)
            asked[f"{what} {cause} given"] = call(
                f"predict_{what}", new, times, given=50, **options
            )
    return asked | {
        "terms": lambda model: model.wald_test_terms().table,
        "joint": lambda model: model.wald_test(np.eye(len(model.params))).pvalue,
        "limits": call("conf_int", 0.01),
        "coef at": call("coef", times),
        "predict at": call("predict", new, times),
        "survival": call("predict_survival", new, times),
        "median": call("predict_median", new),
        "mean": call("predict_mean", new, 400),
        "survival along": call("predict_survival", path, times, id="who"),
        "cumhaz along": call("predict_cumhaz", path, times, id="who"),
        "incidence along": call("predict_incidence", path, times, id="who", cause=2),
        "survival given": call("predict_survival", new, times, given=50),
        "median given": call("predict_median", new, given=50),
        "mean given": call("predict_mean", new, 400, given=50),
        "quantile given": call("predict_quantile", new, 0.3, given=50),
        "states at": call("predict_states", new, times),
        "states later": call("predict_states", new[:1], times, p0="ill", start_time=100),
        "errors": lambda model: model.get_prediction(new, times).summary_frame(),
        "errors of cumhaz": lambda model: model.get_prediction(new, times, "cumhaz").tidy(),
    }


def answers(model, asked, refusals=(sf.SurvformulaError,)):
    """Those that the model gives, and the warnings that come with each."""
    found = {}
    for name, ask in asked.items():
        with warnings.catch_warnings(record=True, action="always") as given, suppress(*refusals):
            found[name] = ask(model), {str(each.message) for each in given}
    return found


def numbers_in(answer):
    """An answer's numbers, as a flat array."""
    frame = pd.DataFrame(answer if np.ndim(answer) else [answer])
    return frame.select_dtypes("number").to_numpy(dtype=float).ravel()
