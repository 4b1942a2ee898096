"""The Python peers' side of each job, and the NumPy floor, as tasks like those of `ours.py`.

A peer's answer may stop short of ours, as when it gives no standard errors.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from benchmarks import lasso
from benchmarks.workloads import PBC_FORMULA, READ_AT, SCORE_TIMES, columns, terms

Stages = Iterator[Any]


def floor(model: str, table: pd.DataFrame, p: int) -> Stages:
    """What no Cox fit avoids: a sort, a gather, and five rounds of exp(Xb) and X'X."""
    time, x = table["time"].to_numpy(), np.ascontiguousarray(table[columns(p)])
    coefficients = np.full(p, 0.1)
    yield x
    ordered = x[np.argsort(time)]
    for _ in range(5):
        np.exp(ordered @ coefficients)
        ordered.T @ ordered
    yield []


def survival_cox(model: str, table: pd.DataFrame, p: int) -> Stages:
    from survival import coxph

    formula = {
        "cox": f"Surv(time, status) ~ {terms(p)}",
        "registry": f"Surv(start, stop, status) ~ {terms(p)} + cluster(id) + strata(site)",
        "pbc": PBC_FORMULA,
    }[model]
    fit = coxph(formula, table)
    yield [*fit.coefficients, *np.sqrt(np.diag(fit.var))]


def survival_weibull(model: str, table: pd.DataFrame, p: int) -> Stages:
    from survival import survreg

    fit = survreg(f"Surv(time, status) ~ {terms(p)}", table)
    yield [*fit.coefficients[1:], *np.sqrt(np.diag(fit.var))[1:-1]]


def lifelines_cox(model: str, table: pd.DataFrame, p: int) -> Stages:
    from lifelines import CoxPHFitter

    fit = CoxPHFitter().fit(table[[*columns(p), "time", "status"]], "time", "status")
    yield [*fit.params_, *fit.standard_errors_]


def lifelines_weibull(model: str, table: pd.DataFrame, p: int) -> Stages:
    from lifelines import WeibullAFTFitter

    fit = WeibullAFTFitter().fit(table[[*columns(p), "time", "status"]], "time", "status")
    yield [*fit.params_["lambda_"][columns(p)], *fit.standard_errors_["lambda_"][columns(p)]]


def statsmodels_cox(model: str, table: pd.DataFrame, p: int) -> Stages:
    from statsmodels.duration.hazard_regression import PHReg

    fit = PHReg.from_formula(f"time ~ {terms(p)}", table, "status", ties="efron").fit()
    yield [*fit.params, *fit.bse]


def statsmodels_curve(model: str, table: pd.DataFrame, p: int) -> Stages:
    from statsmodels.duration.survfunc import SurvfuncRight

    curve = SurvfuncRight(table["time"].to_numpy(), table["status"].to_numpy())
    at = np.searchsorted(curve.surv_times, READ_AT, side="right") - 1
    yield [curve.surv_prob[at], curve.surv_prob_se[at]]


def statsmodels_log_rank(model: str, table: pd.DataFrame, p: int) -> Stages:
    from statsmodels.duration.survfunc import survdiff

    yield survdiff(*(table[each].to_numpy() for each in ("time", "status", "x0")))[:1]


def sksurv_cox(model: str, table: pd.DataFrame, p: int) -> Stages:
    from sksurv.linear_model import CoxPHSurvivalAnalysis
    from sksurv.util import Surv

    response = Surv.from_dataframe("status", "time", table)
    yield CoxPHSurvivalAnalysis(ties="efron").fit(table[columns(p)], response).coef_


def sksurv_path(model: str, table: pd.DataFrame, p: int) -> Stages:
    from sksurv.linear_model import CoxnetSurvivalAnalysis
    from sksurv.util import Surv

    alphas = lasso.penalties(table)
    yield alphas
    response = Surv.from_dataframe("status", "time", table)
    yield CoxnetSurvivalAnalysis(alphas=alphas, l1_ratio=1).fit(table[columns(p)], response).coef_.T


def comprisk(model: str, table: pd.DataFrame, p: int) -> Stages:
    from comprisk import FineGrayRegression

    x, time, cause = (table[each].to_numpy() for each in (columns(p), "time", "cause"))
    yield FineGrayRegression(robust_se=True).fit(x, time=time, event=cause).coef_


def greenwood_spline(model: str, table: pd.DataFrame, p: int) -> Stages:
    from greenwood import RoystonParmar

    fit = RoystonParmar(df=4).fit(f"Surv(time, status) ~ {terms(p)}", data=table)
    yield [*fit.coef_[-p:], *fit.std_error_[-p:]]


def _surpyval_data(table: pd.DataFrame, p: int) -> dict[str, np.ndarray]:
    x, z, c = table["time"], table[columns(p)], 1 - table["status"]
    return {"x": x.to_numpy(), "Z": z.to_numpy(dtype=float), "c": c.to_numpy()}


def surpyval_spline(model: str, table: pd.DataFrame, p: int) -> Stages:
    from surpyval import RoystonParmarRegression

    fit = RoystonParmarRegression(df=4).fit(**_surpyval_data(table, p))
    yield [*fit.params[-p:], *fit.standard_errors()[-p:]]


def surpyval_standardised(model: str, table: pd.DataFrame, p: int) -> Stages:
    from surpyval import CoxPH, direct_adjustment

    curves = direct_adjustment(CoxPH.fit(**_surpyval_data(table, p)), group=0)
    yield [curves.sf_diff(READ_AT, 1, 0)["difference"]]


def surpyval_scores(model: str, table: pd.DataFrame, p: int) -> Stages:
    from surpyval import CoxPH
    from surpyval.metrics import score_predictions, survival_probability

    data = _surpyval_data(table, p)
    fit = CoxPH.fit(**data)
    yield fit
    predicted = survival_probability(fit, data["Z"], SCORE_TIMES)
    scores = score_predictions(data["x"], data["c"], predicted, SCORE_TIMES, ("brier", "auc"))
    shrink = np.sqrt(1 - 1 / len(table))  # Its variances divide by n − 1, and ours by n.
    estimates = [scores.estimate("auc"), scores.estimate("brier")]
    yield [*estimates, shrink * scores.se("auc"), shrink * scores.se("brier")]
