"""survformula's side of each job.

Each function takes the table and its number of covariates, and returns the work to time.
The work returns the numbers that a peer must match.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import pandas as pd

import survformula as sf
from benchmarks.workloads import GRID, PBC_FORMULA, READ_AT, terms

Work = Callable[[], list[float]]
Fit = Callable[[pd.DataFrame, int], Any]

DRAWS = 1_000
BANDWIDTH = 0.3


def _fit(formula: str, **options: object) -> Fit:
    """`{all}` in the formula stands for every covariate, and `{rest}` for all but the first."""
    return lambda table, p: sf.fit(formula.format(all=terms(p), rest=terms(p, 1)), table, **options)


_SURV, _EVENT = "Surv(time, status) ~ ", "Event(time, cause) ~ "
_TWO_PHASE = {"cause": 1, "link": "identity", "times": GRID}
FITS = {
    "cox": _fit(_SURV + "{all}"),
    "robust": _fit(_SURV + "{all}", cov_type="robust"),
    "registry": _fit("Surv(start, stop, status) ~ {all} + cluster(id) | site"),
    "pbc": _fit(PBC_FORMULA),
    "varying": _fit(_SURV + "tv(x0) + {rest}", bandwidth=BANDWIDTH),
    "assisted": _fit(_SURV + "{all}", event_model="~ time + x0 + x1"),
    "causes": _fit(_EVENT + "{all}"),
    "masked": _fit("Event(time, masked) ~ {all}", cause_model="~ time + x0 + x1"),
    "fine_gray": _fit(_EVENT + "{all}", cause=1, hazard="subdistribution"),
    "strata": _fit(_SURV + "{all} | stage", stratum_model="~ x0"),
    "incidence": _fit(_EVENT + "tv(x0) + {rest}", cause=1, link="cloglog", times=GRID),
    "ipw": _fit(
        _EVENT + "marker + {rest}",
        sampling_model="~ I(cause == 1)",
        **_TWO_PHASE | {"link": "cloglog"},
    ),
    "aipw": _fit(
        _EVENT + "marker + {rest}",
        sampling_model="~ I(cause == 1)",
        covariate_model="~ proxy + I(cause == 1)",
        **_TWO_PHASE,
    ),
}


def _subject(table: pd.DataFrame) -> dict[str, float]:
    return dict.fromkeys(table.columns, 0.0)


def _band(results: Any, table: pd.DataFrame, **options: object) -> sf.Band:
    if hasattr(results, "incidence_band"):
        return results.incidence_band(_subject(table), cause=1, draws=DRAWS, **options)
    return results.survival_band(_subject(table), draws=DRAWS)


def fit(table: pd.DataFrame, p: int, name: str) -> Work:
    def work() -> list[float]:
        results = FITS[name](table, p)
        return [*results.params, *results.bse]

    return work


def band(table: pd.DataFrame, p: int, name: str) -> Callable[[], Work]:
    """A band alone. Its fit is made afresh, untimed, so that nothing is cached."""

    def prepare() -> Work:
        results = FITS[name](table, p)
        return lambda: [_band(results, table).critical_value]

    return prepare


def fit_and_band(table: pd.DataFrame, p: int, name: str) -> Work:
    options = {"form": "plug-in"} if name == "causes" else {}
    return lambda: [_band(FITS[name](table, p), table, **options).frame["estimate"].asof(READ_AT)]


def fit_and_test(table: pd.DataFrame, p: int, name: str) -> Work:
    return lambda: list(FITS[name](table, p).test_constant(draws=DRAWS)["pvalue"])
