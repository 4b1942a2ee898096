"""Ordinary Cox regression on the rows of known status, for the summary to show alongside."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from survformula.arrays import Floats
from survformula.errors import SurvformulaError
from survformula.estimators.cox.equations import fit_cox, sorted_design
from survformula.estimators.options import Options
from survformula.formula.design import UNKNOWN, Design
from survformula.inference.units import Uncertainty, Units


@dataclass(frozen=True, eq=False)
class Comparison:
    """Estimates and standard errors, which are None if the model could not be fitted."""

    params: Floats | None
    se: Floats | None
    problems: list[str]


def ordinary_cox(design: Design, options: Options, *, robust: bool) -> Comparison:
    """With Breslow's ties and the assisted fit's kind of covariance, so that like meets like."""
    known = np.flatnonzero(design.response.outcome != UNKNOWN)
    if len(known) < design.nobs:
        design = design.take(known)
    try:
        sets, covariates = sorted_design(design)
        fit = fit_cox(design, options, sets, covariates)
    except SurvformulaError as error:
        return Comparison(None, None, [str(error)])
    covariance = fit.covariance
    if robust:
        units = Units.of(design.nobs, design.clusters, sets.order)
        covariance = Uncertainty.of_fit(fit, units).covariance
    return Comparison(fit.params, np.sqrt(np.diag(covariance)), fit.problems())
