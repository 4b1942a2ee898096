"""PartialStrataCox: the model and its options."""

from __future__ import annotations

from typing import Self

from survformula.core.newton import TOL
from survformula.errors import SurvformulaError
from survformula.formula import build_design
from survformula.inference.units import Units
from survformula.models.common.model import CovType, Missing, Model
from survformula.models.partial_strata.checks import (
    check_baseline_only,
    check_not_nested,
    check_strata,
    check_ties,
    check_unknown_kept,
)
from survformula.models.partial_strata.em import fit_by_em
from survformula.models.partial_strata.influence import Linearisation
from survformula.models.partial_strata.results import PartialStrataCoxResults
from survformula.models.partial_strata.sample import (
    MAX_CYCLES,
    STRATUM_MODEL,
    Method,
    PartialStrataOptions,
    Sample,
)
from survformula.options import checked_options


class PartialStrataCox(Model[PartialStrataOptions, PartialStrataCoxResults]):
    """Stratified Cox regression when some strata are unknown (Detais and Dupuy 2008).

    A multinomial logit predicts the stratum, and EM shares each row of unknown stratum among
    the strata by its posterior probabilities. Strata must be missing at random.
    """

    _takes_start = False
    _cov_types = ("robust",)

    @classmethod
    @checked_options
    def from_formula(
        cls,
        formula: str,
        data: object,
        *,
        stratum_model: str | None = None,
        method: Method = "smoothed",
        weights: object = None,
        cluster: object = None,
        missing: Missing = "drop",
        cov_type: CovType | None = None,
        maxiter: int = MAX_CYCLES,
        tol: float = TOL,
    ) -> Self:
        """Bind a formula to data.

        Parameters
        ----------
        formula : str
            Such as ``"Surv(time, status) ~ age | stage"``. Rows whose stratum is missing are kept.
        data : table
            A pandas, Polars or Arrow table, or a dict of columns, with one row for each subject.
            It is not changed.
        stratum_model : str
            Required: the terms that predict the stratum, such as ``"~ proxy + age"``. They must
            be known at time zero. ``"~ ... | g"`` fits one model for each group.
        method : {"smoothed", "npmle"}
            Which hazard the E-step gives a failure: that of its time bin, or the jump at its own
            time. "npmle" is the paper's, and is biased unless the times are coarsely tied.
        weights, cluster : column name or array, optional
            Case weights, and the groups of rows that are not independent.
        missing : {"drop", "raise"}
            What to do about rows with a missing value other than the stratum.
        cov_type : {"robust"}, optional
            The only covariance is the robust one, which takes weights as sampling weights.
        maxiter, tol
            The most cycles, each of three EM steps. They end when a step moves no posterior
            probability by more than ten times `tol`.
        """
        cls._check_formula(formula)
        if stratum_model is None:
            raise SurvformulaError(
                "PartialStrataCox needs stratum_model=, such as stratum_model='~ proxy + age'. "
                "Without one, use CoxPH."
            )
        options = PartialStrataOptions(method=method, cov_type=cov_type, maxiter=maxiter, tol=tol)
        design = build_design(
            formula,
            data,
            weights=weights,
            cluster=cluster,
            missing=missing,
            keep_missing=("stratum",),
            auxiliary={STRATUM_MODEL: stratum_model},
        )
        check_strata(design)
        check_unknown_kept(design)
        check_baseline_only(design)
        return cls(design, options)

    def _fit(self, options: PartialStrataOptions) -> PartialStrataCoxResults:
        design = self._design
        warnings = check_strata(design)
        sample = Sample(design, options.method)
        check_not_nested(sample)
        if options.method == "npmle":
            warnings += check_ties(sample)
        units = Units.of(design.nobs, design.clusters, sample.sets.order)
        linear = Linearisation(fit_by_em(sample, options), units)
        return PartialStrataCoxResults(self, options, linear, warnings)
