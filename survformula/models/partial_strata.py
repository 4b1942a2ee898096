"""PartialStrataCox: the model and its options."""

from __future__ import annotations

from typing import Self, Unpack

from survformula.core.newton import TOL
from survformula.errors import SurvformulaError
from survformula.estimators.options import CovType
from survformula.estimators.partial_strata.binned import (
    MAX_CYCLES,
    STRATUM_MODEL,
    Method,
    PartialStrataOptions,
)
from survformula.estimators.partial_strata.checks import (
    check_baseline_only,
    check_strata,
    check_unknown_kept,
)
from survformula.estimators.partial_strata.fit import PartialStrataFit
from survformula.models.base import Missing, Model
from survformula.models.declarations import START, TV, Takes
from survformula.models.shared_options import SharedOptions, mechanism_settings, with_shared_options
from survformula.options import checked_options
from survformula.results.partial_strata import PartialStrataCoxResults


class PartialStrataCox(Model[PartialStrataOptions, PartialStrataCoxResults]):
    """Stratified Cox regression when some strata are unknown (Detais and Dupuy 2008).

    A multinomial logit predicts the stratum, and EM shares each row of unknown stratum among
    the strata by its posterior probabilities. Strata must be missing at random.

    References
    ----------
    Detais, A. and Dupuy, J.-F. (2008). *Maximum likelihood estimation in a partially observed
    stratified regression model with censored data*.
    """

    _takes = Takes(
        chosen_by=("stratum_model=",),
        refuses={
            START: "it needs one row per subject, followed from time zero. Without "
            "stratum_model=, CoxPH takes such rows.",
            TV: "its effects are constant. Without stratum_model=, the rows of known stratum can "
            "have tv() terms.",
            "event_model=": "an event model must condition on the stratum, which is unknown. "
            "Make the stratum a covariate, and give sampling_model= with event_model=.",
        },
        cov_types=("robust",),
    )
    _estimator, _results = PartialStrataFit, PartialStrataCoxResults

    @classmethod
    @checked_options
    @with_shared_options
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
        **shared: Unpack[SharedOptions],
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
        cov_type : {"robust", "jackknife"}, optional
            The only covariance is the robust one, which takes weights as sampling weights.
            "jackknife" is for few clusters, a thin sample or extreme rows: it refits without each
            influential unit, and takes Student's t.
        maxiter, tol
            The most cycles, each of three EM steps. They end when a step moves no posterior
            probability by more than ten times `tol`.
        """
        if stratum_model is None:
            raise SurvformulaError(
                "PartialStrataCox needs stratum_model=, such as stratum_model='~ proxy + age'. "
                "Without one, use CoxPH."
            )
        options = PartialStrataOptions(
            method=method, cov_type=cov_type, maxiter=maxiter, tol=tol, **mechanism_settings(shared)
        )
        design = cls._bind(
            formula,
            data,
            shared,
            weights=weights,
            cluster=cluster,
            missing=missing,
            keep_missing=("stratum",),
            remedies={"status": ""},
            auxiliary={STRATUM_MODEL: stratum_model},
        )
        check_strata(design)
        check_unknown_kept(design)
        check_baseline_only(design)
        return cls(design, options)
