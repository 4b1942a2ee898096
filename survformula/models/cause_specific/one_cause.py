"""One cause of a cause-specific fit, seen as a Cox model of its own."""

from __future__ import annotations

from collections.abc import Hashable
from functools import cached_property

import pandas as pd

from survformula.core.cox import CoxFit
from survformula.errors import SurvformulaError, UnavailableError, listing
from survformula.inference.units import Units
from survformula.models.cause_specific.fits import CauseFits, CauseModel, CauseOptions
from survformula.models.cause_specific.shared import SharedResults
from survformula.models.common.causes import cause_counts
from survformula.models.common.curves import Quantity, What
from survformula.models.common.diagnostics import Diagnostics
from survformula.models.common.model import fit_cox, sorted_design
from survformula.models.common.proportional import baseline_frame


class OneCause(CauseModel["OneCauseResults"]):
    """The Cox model for one cause of a `CauseSpecificCox` model."""

    def _fit(self, options: CauseOptions) -> OneCauseResults:
        return OneCauseResults(self, options, CauseFits(self._design, options))


class OneCauseResults(SharedResults, Diagnostics[CauseOptions]):
    """One cause's Cox model, from ``results.cause(k)``, with plain coefficient names.

    Its cumulative hazard and cumulative incidence are this cause's; the incidence uses the
    hazards of every cause. It has no survival curve, because exp(−cumulative hazard) is not a
    probability when causes compete.
    """

    _title = "Cause-specific Cox model for one cause"

    def __init__(self, model: OneCause, options: CauseOptions, fits: CauseFits) -> None:
        covariance = fits.coefficients[options.cause].covariance
        super().__init__(model, options, fits, [options.cause], covariance)
        self._label = fits.causes[options.cause]

    @property
    def nevents(self) -> int:
        """The number of rows known to end in this cause, unweighted."""
        return cause_counts(self._design.response)[self._options.cause]

    def baseline_cumhaz(self) -> pd.DataFrame:
        """This cause's cumulative hazard with every design column and the offset at zero.

        Returns
        -------
        pandas.DataFrame
            Columns time and cumhaz, after stratum if the model has strata.
        """
        cause = self._options.cause
        frame = baseline_frame(self._fits.baselines[cause], self._design)
        return frame.iloc[self._fits.moves(cause)].reset_index(drop=True)

    @cached_property
    def _fit(self) -> CoxFit:  # type: ignore[override]
        """For the diagnostics: the same fit, on risk sets in which other causes are censored."""
        if self._fits.unknown is not None:
            raise UnavailableError(
                "Residuals, concordance and test_ph() need every cause to be known, and would "
                "ignore the uncertainty of cause_model=. check_fit() tests the cause model."
            )
        design, options = self._design, self._options
        sets, covariates = sorted_design(design, design.response.outcome == options.cause + 1)
        return fit_cox(design, options, sets, covariates, efron=options.efron)

    @cached_property
    def _units(self) -> Units:  # type: ignore[override]
        return self._fits.units_in(self._fit.sets.order)

    def _quantity(
        self, what: What | None, cause: Hashable | None = None, form: str | None = None
    ) -> Quantity:
        if what == "survival":
            raise SurvformulaError(
                "One cause has no survival curve: exp(−cumulative hazard) ignores the competing "
                "causes, and one minus it overstates the risk. Use predict_incidence() for the "
                "chance of failing of this cause, or predict_survival() of the whole fit for "
                "freedom from every cause."
            )
        quantity = super()._quantity(what, self._label if cause is None else cause, form)
        if quantity.cause != self._options.cause:
            raise SurvformulaError(
                f"These are the results for cause {listing([self._label])} alone. For "
                f"cause={cause!r}, ask the whole fit."
            )
        return quantity

    def _facts(self) -> dict[str, str]:
        return {"Cause": str(self._label), **super()._facts()}
