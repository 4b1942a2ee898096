"""Describe a fit as a file, and check that the file gives the fit's own numbers back."""

from __future__ import annotations

import re
import sys
import warnings
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from survformula.errors import SurvformulaError, SurvformulaWarning, UnavailableError
from survformula.formula.notes import gathering
from survformula.report import Table
from survformula.results.scarcity import curve_problem
from survformula.results.storage.causes import CauseSpecific
from survformula.results.storage.covariates import write_spec, write_value
from survformula.results.storage.document import FilePath, decode, encode, numbers, write
from survformula.results.storage.loaded import LoadedResults
from survformula.results.storage.predictors import Parametric, Proportional

# By exact name, since a subclass changes how its numbers are made.
_SAVED = (
    "CoxPHResults",
    "AssistedCoxResults",
    "FineGrayResults",
    "CauseSpecificCoxResults",
    "ParametricResults",
)
_STATISTICS = "nobs nevents df_model converged llf llnull llr llr_pvalue aic bic"
_PROBES = 12
# A label as `errors.listing` shows it: quoted text, a tuple, a number, a date or the like.
_LABEL = r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*"|\((?:[^()]|\([^()]*\))*,(?:[^()]|\([^()]*\))*\)"""
_LABEL += r"|[\w+-]*\d(?:[\w+-]|[.:/]\d| \d\d:)*"
_NAMED = re.compile(rf"\b(rows?|subjects?) (?:{_LABEL})(?:, (?:{_LABEL}))*(?: and [\d,]+ more)?")


def _unnamed(message: str) -> str:
    """A warning may name rows or subjects, which a file must not."""
    return _NAMED.sub(r"\1 [not saved]", message)


def _check_savable(res: Any) -> None:
    instead = "To keep it for this release, use pickle; that holds the data too."
    if type(res).__name__ not in _SAVED:
        raise SurvformulaError(
            "A file holds a Cox, cause-specific, Fine–Gray or parametric model, without penalties, "
            f"frailties, tv(), tt() or firth=True, and this is a {type(res).__name__}. {instead}"
        )
    if res._design.varying.any():
        raise SurvformulaError(f"A file cannot hold tv() terms. {instead}")
    if res._jackknife:
        raise SurvformulaError(
            "Its jackknife intervals need a refit for each unit. Fit with cov_type='robust' to "
            "save it."
        )
    if not res.converged:
        raise SurvformulaError("It did not converge. See the warnings in its summary().")


def _wald(coef: pd.Series, se: Any) -> dict[str, Any]:
    return {"rows": list(map(str, coef.index)), "coef": numbers(coef), "se": numbers(se)}


def _frame(frame: pd.DataFrame) -> dict[str, Any]:
    columns = {str(name): write_value(frame[name].tolist()) for name in frame}
    return {"heading": frame.index.name, "rows": list(map(str, frame.index)), "columns": columns}


def _table(table: Table) -> dict[str, Any]:
    frame = table.frame
    if list(frame.columns[:4]) != ["coef", "se", "z", "p"]:
        return {"kind": "plain", "title": table.title, **_frame(frame)}
    ratio = frame.columns[4] if frame.shape[1] > 6 else None
    return {"kind": "wald", "title": table.title, "ratio": ratio, **_wald(frame.coef, frame.se)}


def _ratios(res: Any, parametric: bool) -> dict[str, Any]:
    if not parametric:
        return {"hazard": _wald(res.params, res.bse)}
    found = {}
    for name in ("time", "hazard", "odds"):
        with suppress(UnavailableError):
            getattr(res, f"{name}_ratios")()
            part = res._part(res._effects) if name == "time" else res._on_index(name)
            found[name] = _wald(part.params, part.bse)
    return found


def _describe(res: Any) -> dict[str, Any]:
    design, fit, summary = res._design, res._fit, res.summary()
    parametric, competing = type(res).__name__ == "ParametricResults", hasattr(fit, "cause")
    if type(res).__name__ == "CauseSpecificCoxResults":
        predictor = CauseSpecific.write(fit)
    else:
        predictor = Parametric.write(fit) if parametric else Proportional.write(fit, competing)
    labels = design.strata.labels if design.strata else ()
    names = [*_STATISTICS.split(), "concordance", "concordance_se"]
    tested = hasattr(res, "global_tests") and any(res._terms.values())
    measured = res._completed.measured
    return {
        "written_by": sys.modules["survformula"].__version__,
        "formula": design.caption,
        "response": {
            "time": design.response.time_name,
            "cause": write_value(design.response.causes[fit.cause]) if competing else None,
            "recurrent": bool(design.ids is not None and design.ids.recurrent),
        },
        "coefficients": {
            "names": list(res._names),
            "estimates": numbers(res._params),
            "covariance": numbers(res._covariance),
            "terms": {name: [int(j) for j in at] for name, at in res._terms.items()},
            "ratio": res._ratio,
            "ratios": _ratios(res, parametric),
        },
        "statistics": {n: write_value(getattr(res, n)) for n in names if hasattr(res, n)},
        "tests": _frame(res.global_tests()) if tested else None,
        "summary": {
            "title": summary._title,
            "facts": dict(summary._facts),
            "tables": [_table(table) for table in summary.tables],
            "notes": summary._notes,
            "warnings": [_unnamed(message) for message in summary._warnings],
        },
        "cautions": [
            (curve_problem(measured, np.array([stratum])) or None) if res._robust else None
            for stratum in range(max(len(labels), 1))
        ],
        "covariates": write_spec(design.spec, labels),
        "predictor": predictor,
    }


def _check_round_trip(res: Any, loaded: LoadedResults) -> None:
    """Some fitted rows are coded and predicted both ways, so that no file is silently wrong."""
    design = res._completed.measured
    rows = np.unique(np.linspace(0, design.nobs - 1, _PROBES).astype(np.intp))
    subjects = design.subjects().take(rows)
    pairs = []
    if design.variables:
        with gathering():
            coded = loaded._subjects(design.source.frame(design.positions[rows], None))
        pairs = [(getattr(coded, n), getattr(subjects, n)) for n in ("x", "offset", "strata")]
    quantity = res._quantity("cumhaz")
    for stratum in np.unique(subjects.strata)[:2]:
        own = subjects.take(np.flatnonzero(subjects.strata == stratum))
        times = loaded._stored.timelines[stratum].times
        if len(times := times[:: 1 + len(times) // _PROBES]):
            errors = not isinstance(loaded._stored, CauseSpecific)
            found = loaded._curves(loaded._stored, own, times, "cumhaz", errors)[1]
            where = own, times, quantity
            expected = res._fit.pointwise(*where) if errors else [res._fit.estimates(*where)]
            pairs += zip(found, expected, strict=True)
    if not all(np.allclose(a, b, rtol=1e-6, atol=1e-12, equal_nan=True) for a, b in pairs):
        raise SurvformulaError(
            "Its file would not give the same predictions. If a covariate lies far from zero for "
            "its spread, centre it and fit again."
        )
    tables = [[table.as_text() for table in each.summary(0.1).tables] for each in (loaded, res)]
    if tables[0] != tables[1]:
        raise SurvformulaError("Its summary has a table that a file cannot hold.")


def save(res: Any, path: FilePath) -> None:
    try:
        _check_savable(res)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", SurvformulaWarning)  # The fit has given them.
            data = encode(_describe(res))
            _check_round_trip(res, LoadedResults(decode(data)))
    except SurvformulaError as error:
        raise SurvformulaError(f"Cannot save this fit. {error}") from None
    write(path, data)
