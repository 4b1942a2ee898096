"""A model read from a file."""

from __future__ import annotations

import warnings
from collections.abc import Hashable
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from survformula.arrays import Floats
from survformula.errors import SurvformulaError, SurvformulaWarning, UnavailableError
from survformula.options import checked_options
from survformula.report import Summary
from survformula.results.likelihood_ratio import LikelihoodRatio
from survformula.results.pooling import Pooled, pooled_curves, pooled_prediction
from survformula.results.prediction import Prediction
from survformula.results.scoring.methods import Scored
from survformula.results.scoring.risks import RiskModel, pooled_risks
from survformula.results.storage.document import FilePath, Node, decode, read
from survformula.results.storage.inference import (
    NEEDS_THE_FIT,
    StoredCoefficients,
    explaining_damage,
)
from survformula.results.storage.paths import StoredPaths
from survformula.results.storage.predicting import LoadedPredictions
from survformula.results.storage.predictors.incidence import IncidenceRegression
from survformula.results.storage.scoring import loaded_risks
from survformula.results.storage.tables import read_estimates, read_plain, read_table
from survformula.results.storage.values import read_levels, read_value

_OF_DAMAGE = ArithmeticError, LookupError, MemoryError, RecursionError, TypeError, ValueError


def _read_series(node: Node) -> pd.Series:
    index = pd.Index(read_levels(node["index"]), name=node["heading"].optional_text())
    values = node["values"].array(len(index), finite=False)
    return pd.Series(values, index, name=node["name"].optional_text())


class LoadedResults(StoredCoefficients, LoadedPredictions, Scored):
    """A saved model: its coefficients, tests, summary and predictions, without its data.

    Its members mean what they do in the fit. It also has the fit's single figures, such as `nobs`,
    `aic`, `concordance`, `bandwidth` and `frailty_variance`, and its `theta`, `effective_df`, `df`
    and `fmi`, where the fit had them.
    """

    def __init__(self, root: Node) -> None:
        super().__init__(root)
        self._read_predictor(root, self._predictor, self._params, self._curve_covariance)
        ratios = root["coefficients"]["ratios"].entries()
        self._ratio_tables = {name: read_estimates(each, self) for name, each in ratios.items()}
        self._formula, self._summary = root["formula"].of(str), root["summary"]
        self._statistics = {k: read_value(v) for k, v in root["statistics"].entries().items()}
        self._statistics |= {k: _read_series(v) for k, v in root.optional("series").items()}
        self._tests = {k: read_plain(v) for k, v in root.optional("further_tests").items()}
        if root["tests"].value is not None:
            self._tests["global_tests"] = read_plain(root["tests"])
        self._response, self._paths = root["response"], None
        if paths := root.optional("paths"):
            self._path_names = paths["names"].texts()
            self._paths = StoredPaths(root["paths"], len(self._path_names), paths["step"].of(bool))
        with warnings.catch_warnings(action="ignore", category=SurvformulaWarning):
            self.summary().as_text()  # Any damage shows now, and not at the first use.

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or hasattr(type(self), name):
            return object.__getattribute__(self, name)  # Python's own error, or a property's.
        if name in self._statistics:
            found = self._statistics[name]
            if isinstance(found, list):
                return tuple(found)
            return found.copy() if isinstance(found, pd.Series) else found
        if name in ("cause", "transition"):
            raise UnavailableError(
                f"A loaded model has no {name}(). Save that part of the fit by itself: "
                f"res.{name}(...).save(path)."
            )
        raise UnavailableError(
            f"A loaded model has no {name}: its file holds no data. {NEEDS_THE_FIT}"
        )

    @property
    def formula(self) -> str:
        """The formula that was fitted."""
        return self._formula

    @checked_options
    def summary(self, alpha: float = 0.05) -> Summary:
        """The fit's summary, with intervals at level 1 − `alpha`."""
        node = self._summary
        tables = [read_table(each, self, alpha) for each in node["tables"].each()]
        facts = {name: value.of(str) for name, value in node["facts"].entries().items()}
        notes, problems = node["notes"].texts(), node["warnings"].texts()
        return Summary(node["title"].of(str), facts, tables, notes, problems)

    def _risk_model(self, cause: Hashable | None) -> RiskModel:
        return loaded_risks(self, cause)

    def _test(self, name: str) -> pd.DataFrame:
        if name not in self._tests:
            raise UnavailableError(f"The fit had no {name}(). See summary(), or use wald_test().")
        return self._tests[name].copy()

    def global_tests(self) -> pd.DataFrame:
        """The fit's tests that no term has an effect."""
        return self._test("global_tests")

    def penalty_tests(self) -> pd.DataFrame:
        """The fit's tests of its penalised terms."""
        return self._test("penalty_tests")

    @checked_options
    def test_constant(self) -> pd.DataFrame:
        """The fit's tests that its tv() terms are constant, with the default options."""
        return self._test("test_constant")

    @checked_options
    def test_zero(self) -> pd.DataFrame:
        """The fit's tests that its tv() terms have no effect, with the default options."""
        return self._test("test_zero")

    def test_frailty(self) -> LikelihoodRatio:
        """The fit's test that the frailty's variance is zero."""
        if (test := self._test("test_frailty")).shape != (1, len(LikelihoodRatio._fields)):
            raise SurvformulaError("The model's file is damaged: its test_frailty is not one test.")
        return LikelihoodRatio(*next(test.itertuples(index=False)))

    def coef(self, times: object = None) -> pd.DataFrame:
        """The time-varying coefficients: a row for each time, by default those of the grid."""
        if self._paths is None:
            raise UnavailableError("This model has no coefficients on a grid of times. See params.")
        frame = self._paths.frame(times, self._path_names)
        if isinstance(self._found, IncidenceRegression):
            self._found.steps.warn_of_stale(frame.dropna().index.to_numpy())
        return frame

    def _stored_ratios(self, name: str, alpha: float) -> pd.DataFrame:
        if name not in self._ratio_tables:
            raise UnavailableError(f"This model has no table of {name} ratios. See params.")
        return self._ratio_tables[name]._ratios(alpha, f"{name}_ratio")

    @checked_options
    def hazard_ratios(self, alpha: float = 0.05) -> pd.DataFrame:
        """Columns hazard_ratio, lower, upper and pvalue."""
        return self._stored_ratios("hazard", alpha)

    @checked_options
    def time_ratios(self, alpha: float = 0.05) -> pd.DataFrame:
        """Columns time_ratio, lower, upper and pvalue."""
        return self._stored_ratios("time", alpha)

    @checked_options
    def odds_ratios(self, alpha: float = 0.05) -> pd.DataFrame:
        """Columns odds_ratio, lower, upper and pvalue."""
        return self._stored_ratios("odds", alpha)

    def __repr__(self) -> str:
        return f"<LoadedResults: {self._formula}>"

    def _repr_html_(self) -> str:
        return self.summary().as_html()


class _LoadedPool(LoadedResults):
    """Rubin's rules, on the model of each imputed table."""

    def _read_predictor(
        self, root: Node, node: Node, params: Floats, covariance: Floats | None
    ) -> None:
        self._fits = [LoadedResults(each) for each in node["fits"].each()]
        if len(self._fits) < 2 or any(fit._names != self._names for fit in self._fits):
            node["fits"].refuse("should be two or more models with the same coefficients")
        if (complete_df := node["complete_df"].number()) <= 0:
            node["complete_df"].refuse("should be positive")
        self._pooled = Pooled(self._fits, complete_df)

    def _risk_model(self, cause: Hashable | None) -> RiskModel:
        return pooled_risks([fit._risk_model(cause) for fit in self._fits])

    def _df(self, matrix: Floats) -> Floats:
        return self._pooled._df(matrix)

    def _joint(self, matrix: Floats, target: Floats) -> tuple[float, int, float]:
        with explaining_damage():
            return self._pooled._joint(matrix, target)

    @property
    def _stored(self) -> NoReturn:
        raise UnavailableError(
            "Pooled fits give only curves: use get_prediction(), predict_survival(), "
            "predict_cumhaz() or predict_incidence()."
        )

    def _predict(
        self, newdata: object, times: object, what: str, *args: Any, **options: Any
    ) -> pd.DataFrame:
        """The estimates of `get_prediction`, which need no errors."""
        each = [fit._predict(newdata, times, what, *args, **options) for fit in self._fits]
        if not all(one.index.equals(each[0].index) for one in each):
            shared = np.unique(np.concatenate([one.index for one in each]))
            with warnings.catch_warnings(action="ignore", category=SurvformulaWarning):
                each = [fit._predict(newdata, shared, what, *args, **options) for fit in self._fits]
        values = np.array(each)
        pooled = pooled_curves(values, np.zeros(values.shape), what, self._pooled._complete_df)[0]
        return pd.DataFrame(pooled, each[0].index, each[0].columns)

    def get_prediction(
        self, newdata: object = None, times: object = None, *args: Any, **options: Any
    ) -> Prediction:
        return pooled_prediction(
            self._fits,
            lambda fit, at: fit.get_prediction(newdata, at, *args, **options),
            times,
            self._pooled._complete_df,
        )


def read_model(data: bytes) -> LoadedResults:
    root = decode(data)
    with np.errstate(all="ignore"):
        return (_LoadedPool if root["predictor"]["kind"].value == "pooled" else LoadedResults)(root)


def load(path: FilePath) -> LoadedResults:
    """Read a model that `save` wrote, in this release or any earlier one.

    Loading runs no code from the file. The result has the fit's coefficients, tests, summary and
    predictions, but nothing that needs its data.
    """
    try:
        return read_model(read(path))
    except SurvformulaError as error:
        raise SurvformulaError(f"Cannot load {str(path)!r}. {error}") from None
    except _OF_DAMAGE as error:
        raise SurvformulaError(f"Cannot load {str(path)!r}. It is damaged: {error}") from error
