"""Scoring a regression fit on its own curves."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import replace
from functools import partial
from typing import Any

import pandas as pd

from survformula.arrays import Floats
from survformula.errors import SurvformulaError
from survformula.estimators.fit import Quantity
from survformula.formula import UNKNOWN, parse
from survformula.missing.mechanisms import complete
from survformula.missing.treatment import Treatment
from survformula.results.predicting import CurveResults
from survformula.results.scoring.folds import Refits
from survformula.results.scoring.methods import CrossValidated
from survformula.results.scoring.risks import (
    Ranking,
    RiskModel,
    Risks,
    called_model,
    needed_columns,
)


class Scoring(CurveResults, CrossValidated):
    """A fitted model whose predicted risks can be validated."""

    def _risk_model(self, cause: Hashable | None) -> RiskModel:
        response = self._design.response
        if parse(self._design.formula).kind == "State":
            raise SurvformulaError("One transition predicts no risk. Score the multi-state fit.")
        quantity = self._quantity("survival" if response.kind == "Surv" else "incidence", cause)
        label = None if quantity.cause is None else response.causes[quantity.cause]
        model = describe(self, label, partial(_risks, self, quantity))
        if self._ranks_by_linear_predictor:
            return replace(model, ranking=partial(_ranking, self))
        return model

    def _refits(self) -> Refits:
        self._subjects(None)  # Refuses a fit that cannot predict.
        # Treatment weights describe a population that nobody predicts for.
        treatment, options = self._completed.find(Treatment), self._options
        completed = treatment.before if treatment else self._completed
        if (completed.design.response.outcome == UNKNOWN).any():  # AssistedCox makes no copies.
            completed = complete(self._design, options)
        plain = None if self._completed.design.frailty else "robust"
        cov_type = plain if options.cov_type == "jackknife" else options.cov_type
        fit = partial(_fit, cov_type=cov_type, maxiter=options.maxiter, tol=options.tol)
        return Refits(called_model(self), self._design, completed, fit)


def _fit(model: Any, **settings: Any) -> Any:
    return model._fit_estimable(replace(model._options, **settings))[0]


def _risks(res: CurveResults, quantity: Quantity, frame: pd.DataFrame, times: Floats) -> Floats:
    values = res._predict(frame, times, quantity).to_numpy()
    return 1 - values if quantity.what == "survival" else values


def _ranking(res: CurveResults, frame: pd.DataFrame) -> Ranking:
    return res.predict(frame).to_numpy(), res._subjects(frame).strata


def describe(res: CurveResults, cause: Hashable | None, risks: Risks) -> RiskModel:
    design = res._design
    columns = [*design.variables, *(n for aux in design.auxiliary.values() for n in aux.variables)]
    columns += [design.frailty.name] if design.frailty else []
    return RiskModel(
        design.formula,
        design.response.time_name,
        design.response.reading,
        cause,
        called_model(res)._given,
        list(dict.fromkeys(columns)),
        needed_columns(res._completed.measured),
        risks,
        outcome_columns=design.response.variables,
    )
