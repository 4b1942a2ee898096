"""survformula's side of each job.

A task is a generator of a model's name, the table and its number of covariates. Each `yield` ends a
stage, which is timed by itself. The last yields the numbers that a peer must match.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd

import survformula as sf
from benchmarks import lasso
from benchmarks.workloads import GRID, PBC_FORMULA, READ_AT, SCORE_TIMES, columns, terms

Stages = Iterator[Any]
Fit = Callable[[pd.DataFrame, int], Any]

DRAWS = 1_000
SUBJECTS = 1_000
CUTS = np.arange(1, 20) / 10


def _fit(formula: str, call: Callable[..., Any] = sf.fit, **options: Any) -> Fit:
    """`{all}` in a formula stands for every covariate, and `{rest}` for all but the first."""

    def fit(table: pd.DataFrame, p: int) -> Any:
        names = {"all": terms(p), "rest": terms(p, 1)}
        filled = {k: v.format(**names) if isinstance(v, str) else v for k, v in options.items()}
        return call(formula.format(**names), table, **filled)

    return fit


_SURV, _EVENT = "Surv(time, status) ~ ", "Event(time, cause) ~ "
_ROWS, _STATE = "Surv(start, stop, status) ~ ", "State(start, stop, to) ~ "
_INTERVAL = "Surv(lo, hi, type='interval2') ~ "
_FINE_GRAY = {"cause": 1, "hazard": "subdistribution"}
_TWO_PHASE = {"cause": 1, "times": GRID, "sampling_model": "~ I(cause == 1)"}
_GAPS, _OUTCOME = "measured + {rest}", "~ time + measured + {rest}"
_CAUSE_GAPS = {"cause_model": _OUTCOME, "sampling_model": "~ x1"}
FITS = {
    "cox": _fit(_SURV + "{all}"),
    "robust": _fit(_SURV + "{all}", cov_type="robust"),
    "registry": _fit(_ROWS + "{all} + cluster(id) | site"),
    "counting": _fit(_ROWS + "{all}"),
    "pbc": _fit(PBC_FORMULA),
    "varying": _fit(_SURV + "tv(x0) + {rest}"),
    "bandwidth": _fit(_SURV + "tv(x0) + {rest}", bandwidth=0.3),
    "assisted": _fit(_SURV + "{all}", event_model="~ time + x0 + x1"),
    "causes": _fit(_EVENT + "{all}"),
    "causes_varying": _fit(_EVENT + "tv(x0) + {rest}"),
    "masked": _fit("Event(time, masked) ~ {all}", cause_model="~ time + x0 + x1"),
    "fine_gray": _fit(_EVENT + "{all}", **_FINE_GRAY),
    "strata": _fit(_SURV + "{all} | stage", stratum_model="~ x0"),
    "incidence": _fit(_EVENT + "tv(x0) + {rest}", cause=1, link="cloglog", times=GRID),
    "ipw": _fit(_EVENT + "marker + {rest}", link="cloglog", **_TWO_PHASE),
    "aipw": _fit(
        _EVENT + "marker + {rest}",
        link="identity",
        covariate_model="~ proxy + I(cause == 1)",
        **_TWO_PHASE,
    ),
    "cox_gaps": _fit("Surv(time, unsure) ~ " + _GAPS, event_model=_OUTCOME, sampling_model="~ x1"),
    "causes_gaps": _fit("Event(time, masked) ~ " + _GAPS, **_CAUSE_GAPS),
    "fine_gray_gaps": _fit("Event(time, masked) ~ " + _GAPS, **_CAUSE_GAPS, **_FINE_GRAY),
    "weighted": _fit(_SURV + "x0", treatment_model="x0 ~ {rest}"),
    "weibull": _fit(_SURV + "{all}", dist="weibull"),
    "spline": _fit(_SURV + "{all}", dist="spline"),
    "interval": _fit(_INTERVAL + "{all}", dist="weibull"),
    "gamma": _fit(_SURV + "{all} + frailty(site)"),
    "normal": _fit(_SURV + "{all} + (1 | site)"),
    "pspline": _fit(_SURV + "pspline(x0) + {rest}"),
    "firth": _fit(_SURV + "{all}", firth=True),
    "exact": _fit("Surv(visit, status) ~ {all} | matched", ties="exact"),
    "transformed": _fit("Surv(visit, status) ~ {all} + tt(x0)", tt=np.multiply),
    "multi_state": _fit(_STATE + "{all}", id="id", censored=0),
    "kaplan_meier": _fit(_SURV + "1", sf.survfit),
    "aalen_johansen": _fit(_EVENT + "1", sf.survfit),
    "turnbull": _fit(_INTERVAL + "1", sf.survfit),
    "states": _fit(_STATE + "1", sf.survfit, id="id", censored=0),
    "recurrent": _fit(_ROWS + "1", sf.survfit, id="id"),
    "log_rank": _fit(_SURV + "x0", sf.survdiff),
    "gray": _fit(_EVENT + "x0", sf.survdiff, cause=1),
}
_COMPETING = {"causes", "causes_varying", "masked", "fine_gray", "ipw", "aipw", "aalen_johansen"}


def _estimates(results: Any) -> Any:
    """Coefficients and their errors; or whole curves and theirs; or a test's statistic."""
    if isinstance(results, sf.SurvdiffResults):
        return [results.statistic]
    if hasattr(results, "params"):
        return [*results.params, *results.bse]
    options = {"what": "mean"} if isinstance(results, sf.RecurrentResults) else {}
    return results.summary_frame(**options)["estimate"].tail(1).to_list()


def _band(model: str, results: Any, table: pd.DataFrame, **options: object) -> sf.Band:
    subject = [dict.fromkeys(table.columns, 0.0)] if hasattr(results, "params") else []
    if "to" in table:
        return results.state_band(*subject, state=1, draws=DRAWS)
    if isinstance(results, sf.RecurrentResults):
        return results.mean_band(draws=DRAWS)
    if model in _COMPETING:
        return results.incidence_band(*subject, cause=1, draws=DRAWS, **options)
    return results.survival_band(*subject, draws=DRAWS)


def fit(model: str, table: pd.DataFrame, p: int) -> Stages:
    yield _estimates(FITS[model](table, p))


def covariate_effects(model: str, table: pd.DataFrame, p: int) -> Stages:
    """Without the baseline's coefficients, which each package defines in its own way."""
    results = FITS[model](table, p)
    yield [*results.params[columns(p)], *results.bse[columns(p)]]


def fit_then_band(model: str, table: pd.DataFrame, p: int) -> Stages:
    results = FITS[model](table, p)
    yield _estimates(results)
    yield [_band(model, results, table).critical_value]


def fit_and_band(model: str, table: pd.DataFrame, p: int) -> Stages:
    options = {"form": "plug-in"} if model == "causes" else {}
    band = _band(model, FITS[model](table, p), table, **options)
    yield [band.frame["estimate"].asof(READ_AT)]


def fit_and_test(model: str, table: pd.DataFrame, p: int) -> Stages:
    yield FITS[model](table, p).test_constant(draws=DRAWS)["pvalue"]


def at_one_time(model: str, table: pd.DataFrame, p: int) -> Stages:
    yield FITS[model](table, p).summary_frame([READ_AT])[["estimate", "se"]]


def at_every_time(model: str, table: pd.DataFrame, p: int) -> Stages:
    frame = FITS[model](table, p).summary_frame()
    yield frame.loc[(frame["state"] == 1) & (frame["time"] <= READ_AT), ["estimate", "se"]].tail(1)


def fit_then_predict(model: str, table: pd.DataFrame, p: int) -> Stages:
    results = FITS[model](table, p)
    yield _estimates(results)
    options = {"what": "incidence", "cause": 1} if model in _COMPETING else {}
    predicted = results.get_prediction(table.head(SUBJECTS), [READ_AT], **options)
    yield predicted.summary_frame()[["estimate", "se"]]


def fit_then_score(model: str, table: pd.DataFrame, p: int) -> Stages:
    results = FITS[model](table, p)
    yield _estimates(results)
    scores = results.score(table, SCORE_TIMES, metrics=["brier", "auc"])
    yield scores.sort_values(["metric", "time"])[["estimate", "se"]].T


def standardised(model: str, table: pd.DataFrame, p: int) -> Stages:
    curves = FITS[model](table, p).standardize("x0")
    curves.summary_frame()
    yield [curves.difference_band(1, 0, draws=DRAWS).frame["estimate"].asof(READ_AT)]


def path(model: str, table: pd.DataFrame, p: int) -> Stages:
    alphas = lasso.penalties(table)
    yield alphas
    yield sf.model(_SURV + ".", table).fit_regularized(alphas[-1], alphas=alphas).path


def survsplit(model: str, table: pd.DataFrame, p: int) -> Stages:
    """A fifth as many subjects as rows, since each is cut into about five."""
    people = table.head(len(table) // 5)[[*columns(p), "time", "status"]]
    yield people
    yield [len(sf.survsplit("Surv(time, status)", people, CUTS))]


def tmerge(model: str, table: pd.DataFrame, p: int) -> Stages:
    """Rebuild the rows from their subjects and shuffled records of two measurements."""
    people = table.drop_duplicates("id", keep="last")[[*columns(p, 2), "id", "stop", "status"]]
    people = people.rename(columns={"stop": "end"})
    records = table[["id", "start", "x0", "x1"]].rename(columns={"start": "day"})
    records = records.sample(frac=1, random_state=1)
    yield records
    yield [len(sf.tmerge(people, records, id="id", stop="end", events="status", on="day"))]


def survcheck(model: str, table: pd.DataFrame, p: int) -> Stages:
    sf.survcheck("Surv(start, stop, status)", table, id="id")
    yield []


def pyears(model: str, table: pd.DataFrame, p: int) -> Stages:
    yield [len(sf.pyears(_ROWS + "I(x0 > 0)", table, CUTS))]
