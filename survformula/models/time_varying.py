"""TimeVaryingCox: the model and its options."""

from __future__ import annotations

from typing import Self, Unpack

from survformula.core.newton import MAXITER, TOL
from survformula.errors import SurvformulaError
from survformula.estimators.options import CovType
from survformula.estimators.time_varying.fit import TimeVaryingFit
from survformula.estimators.time_varying.options import (
    Boundary,
    Method,
    Rule,
    TimeVaryingOptions,
)
from survformula.estimators.time_varying.windows import Kernel
from survformula.inference.multipliers import Seed
from survformula.models.base import Missing, Model
from survformula.models.declarations import TV, Takes
from survformula.models.shared_options import SharedOptions, mechanism_settings, with_shared_options
from survformula.options import checked_options
from survformula.results.time_varying import TimeVaryingCoxResults


class TimeVaryingCox(Model[TimeVaryingOptions, TimeVaryingCoxResults]):
    """Cox's model with coefficients that change smoothly over time (Tian, Zucker and Wei 2003).

    Terms inside ``tv()`` are estimated by kernel-weighted partial likelihood; the others are
    constant.

    References
    ----------
    Tian, L., Zucker, D. and Wei, L. J. (2003). *On the Cox model with time-varying regression
    coefficients*.
    """

    _takes = Takes(chosen_by=(TV,), cov_types=("robust",))
    _estimator, _results = TimeVaryingFit, TimeVaryingCoxResults

    @classmethod
    @checked_options
    @with_shared_options
    def from_formula(
        cls,
        formula: str,
        data: object,
        *,
        bandwidth: Rule | float | None = None,
        kernel: Kernel = "epanechnikov",
        tau: float | None = None,
        grid: object = None,
        boundary: Boundary | None = None,
        bias_correction: bool | None = None,
        method: Method = "profile",
        folds: int | None = None,
        rng: Seed = None,
        n_jobs: int | None = None,
        progress: bool = True,
        weights: object = None,
        cluster: object = None,
        missing: Missing = "drop",
        cov_type: CovType | None = None,
        maxiter: int = MAXITER,
        tol: float = TOL,
        **shared: Unpack[SharedOptions],
    ) -> Self:
        """Bind a formula to data.

        Parameters
        ----------
        formula : str
            Such as ``"Surv(time, status) ~ age + tv(log(protime)) | sex"``.
        data : table
            A pandas, Polars or Arrow table, or a dict of columns. It is not changed.
        bandwidth : {"events", "cv", "cv-martingale"} or number, optional
            By default "events": each window holds the same share of the events. A number is
            half the width of every window, in the units of time; with no other option it gives
            the paper's estimate. Cross-validation chooses such a number, by partial likelihood
            or by martingale residuals.
        kernel : {"epanechnikov", "uniform"}
            How events are weighted within a window.
        tau : number, optional
            The end of the analysis: later events count as censored. By default the last event
            time with 2% of the events still to come and ten rows at risk.
        grid : int or list of numbers, optional
            The times at which the coefficients are estimated, or their number. They are linear
            in between.
        boundary : {"hold", "fit"}, optional
            Within a bandwidth of either end, hold the coefficients constant or fit them in the
            truncated window. By default "hold" for a numeric bandwidth, else "fit".
        bias_correction : bool, optional
            Remove the smoothing bias, so that bands cover a curve that bends, and widen windows
            with under twenty events. By default on unless the bandwidth is a number.
        method : {"profile", "integrated"}
            For the constant terms: solve their score equation together with the local ones, or
            let them vary too and average over time.
        folds : int, optional
            The number of cross-validation folds, by default five. Giving it makes "cv" the
            default bandwidth.
        rng : int or numpy.random.Generator, optional
            Deals the folds; by default a fixed seed.
        n_jobs : int, optional
            Processes for the folds, as in joblib. The result does not depend on it.
        progress : bool
            Show a bar when cross-validation takes more than two seconds.
        weights, cluster : column name or array, optional
            Case weights, and the groups of rows that are not independent.
        missing : {"drop", "raise"}
            What to do about rows with a missing value. Dropped rows are counted in the summary.
        cov_type : {"robust", "jackknife"}, optional
            By default the sandwich.
            "jackknife" is for few clusters, a thin sample or extreme rows: it refits without each
            influential unit, and takes Student's t.
        maxiter, tol
            The most Newton steps for the constant terms, and the step size, on standardised
            covariates, that ends them.
        """
        options = TimeVaryingOptions(
            bandwidth=bandwidth,
            kernel=kernel,
            tau=tau,
            grid=grid,
            boundary=boundary,
            bias_correction=bias_correction,
            method=method,
            folds=folds,
            rng=rng,
            n_jobs=n_jobs,
            progress=progress,
            cov_type=cov_type,
            maxiter=maxiter,
            tol=tol,
            **mechanism_settings(shared),
        )
        design = cls._bind(
            formula,
            data,
            shared,
            weights=weights,
            cluster=cluster,
            missing=missing,
            remedies={"stratum": ""},
        )
        if not design.varying.any():
            raise SurvformulaError(
                "TimeVaryingCox needs a term inside tv(), as in '~ age + tv(x)'. Without one, "
                "use CoxPH."
            )
        return cls(design, options)
