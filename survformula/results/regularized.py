"""The results of a lasso or elastic-net fit."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from operator import methodcaller
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd

from survformula.arrays import Floats
from survformula.errors import UnavailableError
from survformula.estimators.regularized.crossval import CrossValidation
from survformula.estimators.regularized.path import NetOptions, Path
from survformula.formula.design import Design, Spec, Subjects
from survformula.report import Summary, Table
from survformula.report.plots.penalties import plot_penalty_deviance, plot_penalty_path
from survformula.results import absent
from survformula.results.cox import CoxPHResults
from survformula.results.facts import design_facts
from survformula.results.scoring.folds import Refits
from survformula.results.scoring.methods import CrossValidated
from survformula.results.scoring.risks import RiskModel
from survformula.results.storage.document import FilePath
from survformula.results.storage.saving import save
from survformula.versions import Versioned

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_NO_INFERENCE = (
    "The coefficients are shrunk, and chosen on the same data, so the usual standard errors, "
    "intervals and p-values do not hold. Nor do those of a refit of the chosen columns."
)
_INFERENCE = (
    "bse pvalues tvalues conf_int cov_params cov_type t_test wald_test wald_test_terms anova "
    "hazard_ratios contrast tidy table subgroups plot_forest get_prediction survival_band "
    "cumhaz_band difference_band effect_band standardize bootstrap"
)


@dataclass(frozen=True, eq=False)
class _PredictorSpec:
    """Codes new data as an offset alone: their linear predictor."""

    spec: Spec
    params: Floats

    def encode(self, newdata: object, *, require_strata: bool = True) -> Subjects:
        coded = self.spec.encode(newdata, require_strata=require_strata)
        return replace(coded, x=coded.x[:, :0], offset=coded.offset + coded.x @ self.params)


class RegularizedCoxResults(CrossValidated, Versioned, absent.ExplainsAbsence):
    """A lasso or elastic-net fit, from `CoxPH.fit_regularized`. It has no p-values or intervals.

    Attributes
    ----------
    model : CoxPH
        The model that was fitted.
    alpha : float
        The penalty of `params` and of the predictions.
    """

    _absent: ClassVar[Mapping[str, str]] = {
        f"{_INFERENCE} {absent.JOINT_TESTS}": _NO_INFERENCE,
        f"{absent.LIKELIHOOD} df_model": ("Choose the penalty with alpha='cv', and see cv_curve."),
        absent.CONCORDANCE: (
            "On the fitted rows it would flatter the model. Use cross_validate(), or score() on "
            "new data."
        ),
        f"{absent.PROPORTIONALITY} residuals": (
            "Put predict(data) in a column, and ask a Cox fit on that column, in data that the "
            "lasso did not see."
        ),
        "auxiliary balance check_fit sensitivity": (
            "The lasso takes no model for incomplete data."
        ),
    }

    def __init__(
        self,
        model: Any,
        options: NetOptions,
        path: Path,
        chosen: int,
        scale: Floats,
        validation: CrossValidation | None,
        warnings: list[str],
        call: Mapping[str, Any],
    ) -> None:
        self.model, self.alpha = model, float(path.alphas[chosen])
        self._design: Design = model._design
        self._options, self._path, self._chosen, self._scale = options, path, chosen, scale
        self._validation, self._warnings = validation, warnings
        self._call = call

    @property
    def params(self) -> pd.Series:
        """The coefficients at `alpha`, in the columns' own units. Those left out are zero."""
        return pd.Series(self._path.params[self._chosen], list(self._design.columns), copy=True)

    @property
    def nobs(self) -> int:
        """The number of rows used."""
        return self._design.nobs

    @property
    def nevents(self) -> int:
        """The number of those that end in an event, unweighted."""
        return int(self._design.response.failed.sum())

    @property
    def converged(self) -> bool:
        """Whether the optimality conditions hold at `alpha`."""
        return bool(self._path.converged[self._chosen])

    @property
    def path(self) -> pd.DataFrame:
        """The coefficients, with a row for each penalty from the largest down."""
        index = pd.Index(self._path.alphas, name="alpha")
        return pd.DataFrame(self._path.params, index, list(self._design.columns), copy=True)

    @property
    def cv_curve(self) -> pd.DataFrame:
        """By penalty: the cross-validated deviance per event, its se, and the nonzero count."""
        if (found := self._validation) is None:
            raise UnavailableError("This fit was not cross-validated. Fit with alpha='cv'.")
        nonzero = np.count_nonzero(self._path.params, axis=1)
        columns = {"deviance": found.deviance, "se": found.se, "nonzero": nonzero}
        return pd.DataFrame(columns, pd.Index(self._path.alphas, name="alpha"))

    def summary(self) -> Summary:
        """What was fitted, and the coefficients that are not zero."""
        params, share = self.params, self._options.l1_share
        kept = params[params != 0]
        kind = {0.0: "ridge", 1.0: "lasso"}.get(share, "elastic net")
        facts = design_facts(self._design)
        facts["Ties"] = "Efron" if self._options.efron else "Breslow"
        facts["Penalty"] = f"alpha = {self.alpha:.4g}, L1_wt = {share:g}"
        if (found := self._validation) is not None:
            rule = "least deviance" if self._chosen == found.best else "one standard error"
            facts["Chosen by"] = f"{found.folds.max() + 1}-fold cross-validation, {rule}"
        if len(free := params.index[~self._options.penalised]):
            facts["Unpenalised"] = ", ".join(free)
        facts["Nonzero"] = f"{len(kept):,} of {len(params):,} coefficients"
        with np.errstate(over="ignore"):
            table = Table(pd.DataFrame({"coef": kept, "HR": np.exp(kept)}))
        warnings = [*self._design.warnings, *self._warnings]
        return Summary(f"Cox model, {kind}", facts, [table], [_NO_INFERENCE], warnings)

    @cached_property
    def _offset_fit(self) -> CoxPHResults:
        """The Cox model with the linear predictor as its offset, which has the same curves."""
        design, params = self._design, self._path.params[self._chosen]
        known = replace(
            design,
            x=np.empty((design.nobs, 0)),
            columns=(),
            terms=(),
            offset=design.x @ params + design.subjects().offset,
            spec=_PredictorSpec(design.spec, params),
        )
        options = replace(self.model._options, cov_type="nonrobust")
        model = type(self.model)(known, options)
        model._given = self.model._given
        results: CoxPHResults = model._fit(options)
        return results

    def _risk_model(self, cause: Hashable | None) -> RiskModel:
        return self._offset_fit._risk_model(cause)

    def _refits(self) -> Refits:
        """Each fold chooses its own penalty, unless a number was given."""
        fit, folds = methodcaller("_regularize", **self._call), self._call["folds"]
        columns = (folds,) if isinstance(folds, str) else ()
        return Refits(self.model, self._design, self._offset_fit._completed, fit, columns)

    def predict(self, newdata: object = None) -> pd.Series:
        """The linear predictor, uncentred and with any offset, for `newdata` or the fitted rows."""
        return self._offset_fit.predict(newdata)

    def predict_survival(
        self, newdata: object = None, times: object = None, *, id: object = None
    ) -> pd.DataFrame:
        """Survival probabilities, as for `CoxPHResults.predict_survival`."""
        return self._offset_fit.predict_survival(newdata, times, id=id)

    def predict_cumhaz(
        self, newdata: object = None, times: object = None, *, id: object = None
    ) -> pd.DataFrame:
        """Cumulative hazards, as for `CoxPHResults.predict_cumhaz`."""
        return self._offset_fit.predict_cumhaz(newdata, times, id=id)

    def predict_median(self, newdata: object = None) -> pd.Series:
        """Each subject's median survival time; NaN where the curve stays above one half."""
        return self._offset_fit.predict_median(newdata)

    def baseline_cumhaz(self) -> pd.DataFrame:
        """The cumulative hazard with every design column and the offset at zero."""
        return self._offset_fit.baseline_cumhaz()

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the standardised coefficients against the penalty, and return the axes."""
        return plot_penalty_path(self.path * self._scale, self.alpha, ax)

    def plot_cv(self, ax: Axes | None = None) -> Axes:
        """Draw `cv_curve`, and return the axes."""
        return plot_penalty_deviance(self.cv_curve, self.alpha, ax)

    def save(self, path: FilePath) -> None:
        """Write the fit at `alpha` as a JSON file that `survformula.load` reads; see `CoxPH`'s."""
        save(self, path)

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self._design.caption}; alpha = {self.alpha:.4g}>"

    def _repr_html_(self) -> str:
        return self.summary().as_html()
