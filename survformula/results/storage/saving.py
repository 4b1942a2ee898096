"""Write a fit's file, after checking that it gives the fit's own numbers back."""

from __future__ import annotations

import sys
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from survformula.arrays import Floats, Ints
from survformula.errors import SurvformulaError, SurvformulaWarning
from survformula.estimators.states.fit import StateQuantity
from survformula.formula.design import Design, Subjects
from survformula.formula.notes import gathering
from survformula.formula.spec import FormulaSpec
from survformula.results.storage.describing import LASSO, POOLED, describe
from survformula.results.storage.document import FilePath, encode, write
from survformula.results.storage.loaded import LoadedResults, read_model
from survformula.results.storage.predictors.base import Stored
from survformula.results.storage.predictors.states import MultiState

_PROBES = 12
_Pairs = Iterator[tuple[Any, Any]]


def _some(rows: Ints) -> Ints:
    return rows[np.unique(np.linspace(0, len(rows) - 1, _PROBES).astype(np.intp))]


def _coded(spec: FormulaSpec, design: Design, rows: Ints) -> Subjects:
    with gathering():
        return spec.encode(design.source.frame(design.positions[rows], None), require_strata=False)


def _codings(fit: Any, design: Design, stored: Stored) -> _Pairs:
    rows = _some(np.arange(design.nobs))
    if stored.spec.variables:
        coded, fitted = _coded(stored.spec, design, rows), design.subjects().take(rows)
        yield from ((getattr(coded, n), getattr(fitted, n)) for n in ("x", "offset", "strata"))
    for spec, further in zip(stored.further, stored.further_designs(fit), strict=True):
        if spec.variables:
            rows = _some(np.flatnonzero(np.isfinite(further.x).all(axis=1)))
            coded = _coded(spec, design, rows)
            yield coded.x, further.x[rows]
            yield coded.strata, further.groups.codes[rows] if further.groups else 0


def _curves(res: Any, stored: Stored, ours: Subjects, theirs: Subjects, times: Floats) -> _Pairs:
    """For subjects of one stratum, as the file and the fit code them."""
    if isinstance(stored, MultiState):
        one, quantity = ours.take(np.zeros(1, np.intp)), StateQuantity("incidence")
        yield stored.occupancy(one, quantity).at(times), res._fit.occupancy(one, quantity).at(times)
        return
    what = "cumhaz" if "cumhaz" in stored.curves_given else "incidence"
    where = theirs, times, res._quantity(what)
    expected = res._fit.pointwise(*where) if stored.has_errors else [res._fit.estimates(*where)]
    with np.errstate(all="ignore"):
        found = stored.of(what, None, None).curves(ours, times, what, stored.has_errors)
    yield from zip(found, expected, strict=True)


def _predictions(res: Any, loaded: LoadedResults) -> _Pairs:
    """Some fitted rows, coded and predicted both ways."""
    if type(res).__name__ == POOLED:
        for each in zip(res._fits, loaded._fits, strict=True):
            yield from _predictions(*each)
    if (stored := loaded._found) is None:
        return
    lasso = type(res).__name__ == LASSO
    design, res = (res._design, res._offset_fit) if lasso else (res._completed.measured, res)
    yield from _codings(res._fit, design, stored)
    rows = _some(np.arange(design.nobs))
    ours = stored.probes(res._fit, design.subjects().take(rows))
    theirs = res._design.subjects().take(rows) if lasso else ours
    for stratum in np.unique(ours.strata)[:3]:
        own, line = np.flatnonzero(ours.strata == stratum), stored.timelines[stratum]
        if len(known := np.flatnonzero(line.times <= line.end)):
            times = line.times[_some(known)]
            yield from _curves(res, stored, ours.take(own), theirs.take(own), times)


def _check_round_trip(res: Any, loaded: LoadedResults) -> None:
    """So that no file is silently wrong."""
    pairs = _predictions(res, loaded)
    if not all(np.allclose(a, b, rtol=1e-6, atol=1e-12, equal_nan=True) for a, b in pairs):
        raise SurvformulaError(
            "Its file would not give the same predictions. If a covariate lies far from zero for "
            "its spread, centre it and fit again."
        )
    level = {} if type(res).__name__ == LASSO else {"alpha": 0.1}
    tables = [[t.as_text() for t in each.summary(**level).tables] for each in (loaded, res)]
    if tables[0] != tables[1]:
        raise SurvformulaError("Its summary has a table that a file cannot hold.")


def save(res: Any, path: FilePath) -> None:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", SurvformulaWarning)  # The fit has given them.
            data = encode({"written_by": sys.modules["survformula"].__version__, **describe(res)})
            _check_round_trip(res, read_model(data))
    except SurvformulaError as error:
        raise SurvformulaError(f"Cannot save this fit. {error}") from None
    write(path, data)
