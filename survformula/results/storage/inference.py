"""Coefficients whose limits and tests are not those of a normal law.

Each is a kind of predictor that holds another in `of`, so that a release which would take the
coefficients for normal ones refuses the file.
"""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd

from survformula.arrays import Floats
from survformula.errors import SurvformulaError, UnavailableError, listing, warn
from survformula.estimators.penalised.tests import Shrinkage
from survformula.options import checked_options
from survformula.results.coefficients import Coefficients
from survformula.results.storage.document import Node, numbers

NEEDS_THE_FIT = "Use the fit itself, or fit the model again to its data."
_PROFILED = (0.1, 0.05, 0.01)


def write_jackknife(res: Any) -> dict[str, Any]:
    """A frailty's curves keep the model's errors. Other curves' would need every refit."""
    found = {"kind": "jackknife", "df": numbers(res._df(np.eye(len(res._names))))}
    return found if res._jackknife else found | {"curve_covariance": numbers(res._fit.covariance)}


def write_penalised(res: Any) -> dict[str, Any]:
    found = Shrinkage.of(res._checked)
    matrices = {key: numbers(getattr(found, key)) for key in ("scale", "inverse", "penalty")}
    return {"kind": "penalised", "robust": found.robust, **matrices}


def write_firth(res: Any) -> dict[str, Any]:
    with warnings.catch_warnings(record=True, action="always") as given:
        limits = [{"alpha": a, "ends": numbers(res.conf_int(a))} for a in _PROFILED]
    messages = list(dict.fromkeys(str(each.message) for each in given or ()))
    return {"kind": "firth", "z": numbers(res._z), "limits": limits, "warnings": messages}


def read_degrees(node: Node, size: int) -> Floats:
    if not ((df := node.array(size, finite=False)) > 0).all():
        node.refuse("should be positive")
    return df


@contextmanager
def explaining_damage() -> Iterator[None]:
    """A matrix of valid numbers need not be a covariance, which shows only in a joint test."""
    try:
        yield
    except np.linalg.LinAlgError as error:
        raise SurvformulaError(f"The test failed ({error}). The file may be damaged.") from error


class StoredCoefficients(Coefficients):
    """The coefficients of a file. `_predictor` is what is left once their kinds are read."""

    _degrees: Floats | None = None
    _shrinkage: Shrinkage | None = None
    _profile: dict[float, Floats] | None = None

    def __init__(self, root: Node) -> None:
        predictor, node = root["predictor"], root["coefficients"]
        self._names = tuple(node["names"].texts())
        size = len(self._names)
        self._terms = {
            name: [j.position(size) for j in positions.each()]
            for name, positions in node["terms"].entries().items()
        }
        self._params, self._ratio = node["estimates"].array(size), node["ratio"].optional_text()
        self._matrix: Floats | None = None
        if predictor["kind"].value == "regularized":
            predictor = predictor["of"]
        else:
            self._matrix = node["covariance"].array(size, size)
        self._curve_covariance = self._matrix
        readers = {
            "jackknife": self._read_jackknife,
            "penalised": self._read_penalised,
            "firth": self._read_firth,
        }
        while reader := readers.pop(predictor["kind"].of(str), None):
            reader(predictor, size)
            predictor = predictor["of"]
        self._predictor = predictor

    def _read_jackknife(self, node: Node, size: int) -> None:
        self._degrees = read_degrees(node["df"], size)
        kept = "curve_covariance" in node.value
        self._curve_covariance = node["curve_covariance"].array(size, size) if kept else None

    def _read_penalised(self, node: Node, size: int) -> None:
        if ((scale := node["scale"].array(size)) <= 0).any():
            node["scale"].refuse("should be positive")
        inverse, penalty = (node[key].array(size, size) for key in ("inverse", "penalty"))
        self._shrinkage = Shrinkage(self._params, scale, inverse, penalty, node["robust"].of(bool))

    def _read_firth(self, node: Node, size: int) -> None:
        self._roots, self._doubts = node["z"].array(size, finite=False), node["warnings"].texts()
        self._profile = {
            each["alpha"].number(): each["ends"].array(size, 2, finite=False)
            for each in node["limits"].each()
        }

    @property
    def _covariance(self) -> Floats:  # type: ignore[override]
        if self._matrix is None:
            raise UnavailableError(
                "A lasso or elastic net has no standard errors, intervals or tests: its "
                "coefficients are shrunk, and chosen on the same data. See params."
            )
        return self._matrix

    @property
    def _z(self) -> Floats:
        return super()._z if self._profile is None else self._roots

    def _df(self, matrix: Floats) -> Floats:
        if self._degrees is None:
            return super()._df(matrix)
        if (np.count_nonzero(matrix, axis=1) > 1).any():
            raise SurvformulaError(
                "Under the jackknife, a sum of several coefficients has degrees of freedom of its "
                f"own, which need the data. Test coefficients as they are. {NEEDS_THE_FIT}"
            )
        return np.where(matrix != 0, self._degrees, np.inf).min(axis=1, initial=np.inf)

    def _wald(self, matrix: Floats, target: Floats) -> tuple[float, float]:  # type: ignore[override]
        with explaining_damage():
            found = self._shrinkage and self._shrinkage.joint(self._covariance, matrix, target)
            return found or super()._wald(matrix, target)

    @checked_options
    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """The fit's intervals at level 1 − `alpha`, in columns 0 and 1 as in statsmodels."""
        if self._profile is None:
            return super().conf_int(alpha)
        for level, ends in self._profile.items():
            if np.isclose(level, alpha, rtol=1e-9, atol=0):
                for message in self._doubts:
                    warn(message)
                return pd.DataFrame(ends, index=list(self._names), copy=True)
        raise SurvformulaError(
            f"The file holds profile-likelihood limits for alpha = {listing(self._profile)} only, "
            f"since others need the data. {NEEDS_THE_FIT}"
        )

    def _tidy(self, alpha: float) -> pd.DataFrame:
        lower, upper = self.conf_int(alpha).to_numpy().T
        return super()._tidy(alpha).assign(lower=lower, upper=upper)
