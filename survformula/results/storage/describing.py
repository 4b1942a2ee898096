"""A fit as the plain values of its file."""

from __future__ import annotations

from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from survformula.errors import SurvformulaError
from survformula.report import Summary
from survformula.results.scarcity import curve_problem
from survformula.results.storage.covariates import write_spec
from survformula.results.storage.document import numbers
from survformula.results.storage.inference import write_firth, write_jackknife, write_penalised
from survformula.results.storage.messages import without_labels
from survformula.results.storage.paths import StoredPaths
from survformula.results.storage.predictors import KINDS
from survformula.results.storage.scoring import write_scoring
from survformula.results.storage.tables import (
    Scales,
    scales_of,
    write_estimates,
    write_plain,
    write_table,
)
from survformula.results.storage.values import write_value

POOLED, LASSO = "PooledResults", "RegularizedCoxResults"
# By exact name, since a subclass changes how its numbers are made.
_PREDICTORS = {
    "AssistedCoxResults": "proportional",
    "CauseSpecificCoxResults": "cause-specific",
    "CauseSpecificTimeVaryingResults": "cause-specific time-varying",
    "CoxPHResults": "proportional",
    "FineGrayResults": "proportional",
    "FirthResults": "proportional",
    "FrailtyResults": "frailty",
    "IncidenceRegressionResults": "incidence regression",
    "MultiStateCoxResults": "multi-state",
    "OneCauseResults": "one cause",
    "OneVaryingCauseResults": "one cause",
    "ParametricResults": "parametric",
    "PartialStrataCoxResults": "unknown strata",
    "PenalisedCoxResults": "proportional",
    "TimeVaryingCoxResults": "time-varying",
    "TransformedCoxResults": "time-transformed",
    "TransitionResults": "transition",
}
_STATISTICS = """
    nobs nevents df_model converged llf llnull llr llr_pvalue aic bic concordance concordance_se
    alpha bandwidth causes df effective_df fmi frailty_variance link llf_integrated nunknown states
    tau theta
"""


def describe(res: Any) -> dict[str, Any]:
    name = type(res).__name__
    if name == POOLED:
        return _describe_pooled(res)
    if name not in (*_PREDICTORS, LASSO):
        raise SurvformulaError(
            f"A file cannot hold a {name}. To keep it for this release, use pickle; that holds "
            "the data too."
        )
    if not res.converged:
        raise SurvformulaError("It did not converge. See the warnings in its summary().")
    return _describe_lasso(res) if name == LASSO else _describe_fit(res)


def _describe_fit(res: Any) -> dict[str, Any]:
    name, design, predictor = type(res).__name__, res._design, _predictor(res)
    summary, varying = res.summary(), _varying_scales(res)
    own = len(summary.tables) - len(res._mechanism_tables(0.05))
    tables = [
        write_table(table, scales_of(res), varying if j < own else {})
        for j, table in enumerate(summary.tables)
    ]
    ratios = _ratios(res)
    if name == "FirthResults":
        ratios = {"hazard": {"kind": "profile"}}
        if res._names:
            tables[0] = {"kind": "profile", "title": tables[0]["title"], "ratio": res._ratio}
    labels = design.strata.labels if design.strata else ()
    measured = res._completed.measured
    return {
        **_reports(res, res, summary, tables),
        "coefficients": _coefficients(res, res._ratio, ratios),
        "paths": _paths(res) if varying else None,
        "cautions": [
            (curve_problem(measured, np.array([stratum])) or None) if res._robust else None
            for stratum in range(max(len(labels), 1))
        ],
        "covariates": None if name == "TransformedCoxResults" else write_spec(design.spec, labels),
        "predictor": predictor,
    }


def _describe_pooled(res: Any) -> dict[str, Any]:
    fits, summary, ratios = [describe(fit) for fit in res._fits], res.summary(), {}
    with suppress(SurvformulaError, AttributeError):
        ratios = {"hazard": _estimates(res._log_hazard_ratios())}
    tables = [write_table(table, scales_of(res), {}) for table in summary.tables]
    return {
        **_reports(res, res._fits[0], summary, tables),
        "coefficients": _coefficients(res, res._fits[0]._ratio, ratios),
        "predictor": {"kind": "pooled", "complete_df": float(res._complete_df), "fits": fits},
    }


def _describe_lasso(res: Any) -> dict[str, Any]:
    design, summary, params = res._design, res.summary(), res.params
    labels = design.strata.labels if design.strata else ()
    inner = KINDS["proportional"].write(res._offset_fit._fit, errors=False)
    for baseline in inner["baselines"]:  # That fit's offset is the whole linear predictor.
        baseline["centre"] = [0] * len(params)
    tables = [write_table(table, {}, {}) for table in summary.tables]
    return {
        **_reports(res, res._offset_fit, summary, tables),
        "coefficients": {
            "names": list(params.index),
            "estimates": numbers(params),
            "covariance": None,
            "terms": {term.name: [int(j) for j in term.columns] for term in design.terms},
            "ratio": "HR",
            "ratios": {},
        },
        "cautions": [None] * max(len(labels), 1),
        "covariates": write_spec(design.spec, labels),
        "predictor": {"kind": "regularized", "of": {"kind": "proportional", **inner}},
    }


def _predictor(res: Any) -> dict[str, Any]:
    name = type(res).__name__
    kind = _PREDICTORS[name]
    if kind == "parametric" and res._design.varying.any():
        kind = "parametric time-varying"
    found: dict[str, Any] = {"kind": kind}
    if kind in KINDS:
        found |= KINDS[kind].write(res._fit, errors=not res._jackknife)
    for applies, write in (
        (name == "FirthResults", write_firth),
        (name in ("PenalisedCoxResults", "FrailtyResults") and res._names, write_penalised),
        (res._jackknifed is not None, write_jackknife),
    ):
        if applies:
            found = write(res) | {"of": found}
    return found


def _coefficients(res: Any, ratio: str | None, ratios: dict[str, Any]) -> dict[str, Any]:
    return {
        "names": list(res._names),
        "estimates": numbers(res._params),
        "covariance": numbers(res._covariance),
        "terms": {name: [int(j) for j in at] for name, at in res._terms.items()},
        "ratio": ratio,
        "ratios": ratios,
    }


def _estimates(part: Any) -> dict[str, Any]:
    return write_estimates(part.params, part.bse, scales_of(part))


def _ratios(res: Any) -> dict[str, Any]:
    found, parametric = {}, type(res).__name__ == "ParametricResults"
    for name in ("time", "hazard", "odds") if parametric else ("hazard",):
        with suppress(SurvformulaError):
            getattr(res, f"{name}_ratios")()
            part = res
            if parametric:
                part = res._part(res._effects) if name == "time" else res._on_index(name)
            found[name] = _estimates(part)
    return found


def _varying_scales(res: Any) -> Scales:
    """Each cause's tables take their scales from its own results."""
    if not hasattr(res, "_varying_names"):
        return {}
    parts = list(res._parts().values()) or [res]
    scales = [part._pointwise_scale(name) for part in parts for name in part._varying_names]
    return dict(zip(res._varying_names, scales, strict=True))


def _paths(res: Any) -> dict[str, Any]:
    paths, coef = res._paths, res.coef()
    found = StoredPaths.write(paths.times, coef.to_numpy(), paths.span)
    return {"names": list(coef.columns), "step": paths.step, **found}


def _further_tests(res: Any) -> dict[str, Any]:
    found = {}
    for name in ("penalty_tests", "test_constant", "test_zero", "test_frailty"):
        if hasattr(type(res), name):
            with suppress(SurvformulaError):  # As where no term varies, or θ was given.
                test = getattr(res, name)()
                found[name] = write_plain(pd.DataFrame([test]) if isinstance(test, tuple) else test)
    return found


def _series(series: pd.Series) -> dict[str, Any]:
    return {
        "name": series.name,
        "heading": series.index.name,
        "index": write_value(series.index.tolist()),
        "values": numbers(series),
    }


def _reports(res: Any, one: Any, summary: Summary, tables: list[dict[str, Any]]) -> dict[str, Any]:
    """The labels, figures and summary. `one` is an ordinary fit with the same response."""
    design, cause = one._design, getattr(one, "_cause", getattr(one._fit, "cause", None))
    figures = {name: getattr(res, name) for name in _STATISTICS.split() if hasattr(res, name)}
    series = {name: found for name, found in figures.items() if isinstance(found, pd.Series)}
    tested = hasattr(res, "global_tests") and (any(res._terms.values()) or design.penalties)
    recurrent = design.ids is not None and design.ids.recurrent and design.frailty is None
    return {
        "formula": design.caption,
        "response": {
            "time": design.response.time_name,
            "cause": None if cause is None else write_value(design.response.causes[cause]),
            "recurrent": bool(recurrent),
            **write_scoring(one),
        },
        "statistics": {k: write_value(v) for k, v in figures.items() if k not in series},
        "series": {name: _series(found) for name, found in series.items()},
        "tests": write_plain(res.global_tests()) if tested else None,
        "further_tests": _further_tests(res),
        "summary": {
            "title": summary._title,
            "facts": dict(summary._facts),
            "tables": tables,
            "notes": [without_labels(note) for note in summary._notes],
            "warnings": [without_labels(message) for message in summary._warnings],
        },
    }
