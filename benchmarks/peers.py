"""The Python peers' side of each job, in the form of `ours.py`, and the NumPy floor."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import pandas as pd

from benchmarks.workloads import PBC_FORMULA, columns, terms

Work = Callable[[], list[float]]


def numpy(table: pd.DataFrame, p: int, name: str) -> Work:
    """What no Cox fit avoids: a sort, a gather, and five rounds of exp(Xb) and X'X."""
    time, x = table["time"].to_numpy(), np.ascontiguousarray(table[columns(p)])
    coefficients = np.full(p, 0.1)

    def work() -> list[float]:
        ordered = x[np.argsort(time)]
        for _ in range(5):
            np.exp(ordered @ coefficients)
            ordered.T @ ordered
        return []

    return work


def survival(table: pd.DataFrame, p: int, name: str) -> Work:
    from survival import coxph

    formula = {
        "cox": f"Surv(time, status) ~ {terms(p)}",
        "registry": f"Surv(start, stop, status) ~ {terms(p)} + cluster(id) + strata(site)",
        "pbc": PBC_FORMULA,
    }[name]

    def work() -> list[float]:
        fit = coxph(formula, table)
        return [*fit.coefficients, *np.sqrt(np.diag(fit.var))]

    return work


def lifelines(table: pd.DataFrame, p: int, name: str) -> Work:
    from lifelines import CoxPHFitter

    def work() -> list[float]:
        fit = CoxPHFitter().fit(table[[*columns(p), "time", "status"]], "time", "status")
        return [*fit.params_, *fit.standard_errors_]

    return work


def statsmodels(table: pd.DataFrame, p: int, name: str) -> Work:
    from statsmodels.duration.hazard_regression import PHReg

    def work() -> list[float]:
        fit = PHReg.from_formula(f"time ~ {terms(p)}", table, "status", ties="efron").fit()
        return [*fit.params, *fit.bse]

    return work


def sksurv(table: pd.DataFrame, p: int, name: str) -> Work:
    from sksurv.linear_model import CoxPHSurvivalAnalysis
    from sksurv.util import Surv

    def work() -> list[float]:
        response = Surv.from_dataframe("status", "time", table)
        return list(CoxPHSurvivalAnalysis(ties="efron").fit(table[columns(p)], response).coef_)

    return work


def comprisk(table: pd.DataFrame, p: int, name: str) -> Work:
    from comprisk import FineGrayRegression

    def work() -> list[float]:
        x, time, cause = (table[each].to_numpy() for each in (columns(p), "time", "cause"))
        fit = FineGrayRegression(robust_se=True).fit(x, time=time, event=cause)
        return list(fit.coef_)

    return work
