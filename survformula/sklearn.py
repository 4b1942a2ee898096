"""An adapter for scikit-learn's pipelines and searches. It needs ``survformula[sklearn]``."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from survformula import api
from survformula.arrays import Bools, Floats
from survformula.core.accuracy import tied_ranks
from survformula.core.concordance import concordance
from survformula.core.risksets import RiskSets
from survformula.errors import SurvformulaError
from survformula.formula.table import read_table

try:
    from sklearn.base import BaseEstimator
    from sklearn.utils.validation import check_is_fitted
except ImportError as error:
    raise ImportError(
        "survformula.sklearn needs scikit-learn: pip install 'survformula[sklearn]'."
    ) from error

__all__ = ["SurvivalRegressor"]

_TIME, _EVENT = "_time", "_event"


class SurvivalRegressor(BaseEstimator):  # type: ignore[misc]
    """A survival regression as a scikit-learn estimator.

    Parameters
    ----------
    formula : str
        The right-hand side, such as ``"~ age + sex"``; by default every column. The columns of an
        array are named x0, x1 and so on.
    **options
        As for `survformula.fit`. A search can vary these, and the formula.

    Attributes
    ----------
    results_ : results
        The fitted model.
    feature_names_in_ : array of str
        The names of the columns, if `X` had them.
    """

    def __init__(self, formula: str = "~ .", **options: Any) -> None:
        self.formula, self._options = formula, options

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """The formula and the options."""
        return {"formula": self.formula, **self._options}

    def set_params(self, **params: Any) -> Self:
        """Set the formula or any option. `fit` checks them."""
        self.formula = params.pop("formula", self.formula)
        self._options = self._options | params
        return self

    def __repr__(self, N_CHAR_MAX: int = 700) -> str:
        options = "".join(f", {name}={value!r}" for name, value in self._options.items())
        return f"{type(self).__name__}({self.formula!r}{options})"

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit to `y`, a structured array of the event flag and the time, as in scikit-survival."""
        if not (isinstance(self.formula, str) and self.formula.lstrip().startswith("~")):
            raise SurvformulaError(
                f"The formula must be one-sided, such as '~ age + sex', not {self.formula!r}. The "
                "response is y."
            )
        frame = _frame(X)
        event, time = _outcomes(y, len(frame))
        options = {"missing": "raise", **self._options}
        if sample_weight is not None:
            options["weights"] = np.asarray(sample_weight)
        data = frame.assign(**{_TIME: time, _EVENT: event})
        self.results_ = api.fit(f"Surv({_TIME}, {_EVENT}) {self.formula}", data, **options)
        self.n_features_in_, self._names = frame.shape[1], list(frame.columns)
        self.__dict__.pop("feature_names_in_", None)
        if _is_named(X):
            self.feature_names_in_ = np.array(self._names, dtype=object)
        self.unique_times_ = np.unique(time)
        self._horizon = np.quantile(time[event], 0.5, method="lower")
        return self

    def _new(self, X: Any) -> pd.DataFrame:
        check_is_fitted(self, "results_")
        frame = _frame(X)
        if _is_named(X) and (
            hasattr(self, "feature_names_in_") or frame.columns.isin(self._names).any()
        ):
            return frame
        if frame.shape[1] != self.n_features_in_:
            raise SurvformulaError(
                f"X has {frame.shape[1]} columns, but had {self.n_features_in_} in the fit."
            )
        return frame.set_axis(self._names, axis=1)

    def predict(self, X: Any) -> Floats:
        """A risk score: the higher, the sooner the event.

        It is the linear predictor of a Cox model without strata. For any other model it is the log
        cumulative hazard at the median time of the fitted events.
        """
        frame, res = self._new(X), self.results_
        if res._ranks_by_linear_predictor and res._design.strata is None:
            return np.asarray(res.predict(frame))
        hazard = res.predict_cumhaz(frame, self._horizon).to_numpy()[0]
        return np.log(np.maximum(hazard, np.finfo(float).tiny))

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Harrell's concordance of `predict`."""
        risk = self.predict(X)
        event, time = _outcomes(y, len(risk))
        if not event.any() or np.isnan(risk).any():
            raise SurvformulaError("The concordance needs an event, and a risk for every row.")
        sets = RiskSets(None, time, event)
        weights = np.ones(len(risk)) if sample_weight is None else np.asarray(sample_weight, float)
        if weights.shape != risk.shape or not (np.isfinite(weights) & (weights >= 0)).all():
            raise SurvformulaError(
                "sample_weight needs a number of zero or more for each row of X."
            )
        rank = sets.sort(tied_ranks(risk)).astype(float)
        return float(concordance(sets, sets.fails, sets.sort(weights), rank)[0])

    def predict_survival_function(self, X: Any, return_array: bool = False) -> Any:
        """A function of time for each row; or, as an array, their values at `unique_times_`."""
        return self._functions(self._new(X), "predict_survival", return_array)

    def predict_cumulative_hazard_function(self, X: Any, return_array: bool = False) -> Any:
        """As `predict_survival_function`, for the cumulative hazard."""
        return self._functions(self._new(X), "predict_cumhaz", return_array)

    def _functions(self, frame: pd.DataFrame, method: str, return_array: bool) -> Any:
        curves = _Curves(getattr(self.results_, method), frame)
        if return_array:
            return curves.at(self.unique_times_).T
        return np.array([_Curve(curves, row, self.unique_times_) for row in range(len(frame))])


class _Curves:
    """Scorers ask each row for the same times, so all rows are predicted at once, and kept."""

    def __init__(self, predict: Any, frame: pd.DataFrame) -> None:
        self._predict, self._frame = predict, frame
        self._last: tuple[Floats, Floats] | None = None

    def at(self, times: Floats) -> Floats:
        last = self._last
        if last is None or not np.array_equal(last[0], times):
            last = self._last = times.copy(), self._predict(self._frame, times).to_numpy()
        return last[1]


@dataclass(frozen=True, eq=False)
class _Curve:
    """One row's curve, with the members of scikit-survival's step functions."""

    curves: _Curves
    row: int
    x: Floats

    @property
    def y(self) -> Floats:
        return self(self.x)  # type: ignore[no-any-return]

    def __call__(self, times: Any) -> Any:
        values = self.curves.at(np.atleast_1d(np.asarray(times, dtype=float)))[:, self.row].copy()
        return values if np.ndim(times) else float(values[0])


def _is_named(X: Any) -> bool:
    """Otherwise its columns are matched by position, as elsewhere in scikit-learn."""
    if isinstance(X, pd.DataFrame):
        return any(isinstance(name, str) for name in X.columns)
    return hasattr(X, "columns")


def _frame(X: Any) -> pd.DataFrame:
    if isinstance(X, pd.DataFrame):
        return X.rename(columns=lambda name: name if isinstance(name, str) else f"x{name}")
    if hasattr(X, "columns"):
        table = read_table(X)
        return pd.DataFrame({name: table.column(name) for name in table.names})
    values = np.asarray(X.toarray() if hasattr(X, "toarray") else X)
    if values.ndim != 2:
        raise SurvformulaError(f"X must be a table or a matrix, but has the shape {values.shape}.")
    return pd.DataFrame(values).add_prefix("x").infer_objects()


def _outcomes(y: Any, rows: int) -> tuple[Bools, Floats]:
    names = list(getattr(getattr(y, "dtype", None), "names", None) or ())
    if len(names) != 2 or y.dtype[0].kind != "b" or y.dtype[1].kind not in "fiu":
        raise SurvformulaError(
            "y must be a structured array of a True/False event flag and then a time, such as "
            "np.rec.fromarrays([status == 1, time], names='event,time')."
        )
    if len(y) != rows:
        raise SurvformulaError(f"X has {rows:,} rows, but y has {len(y):,}.")
    time = np.array(y[names[1]], dtype=float)
    if not np.isfinite(time).all():
        raise SurvformulaError("Some times in y are missing or infinite. Remove those rows.")
    return np.array(y[names[0]]), time
