"""What the fits of several causes share, whatever the model for each."""

from __future__ import annotations

from collections.abc import Callable
from typing import Generic, TypeVar, cast

import numpy as np

from survformula.arrays import Floats
from survformula.core.row_blocks import beside
from survformula.errors import SurvformulaError, listing, warn
from survformula.estimators.fit import Fit, Quantity
from survformula.formula.causes import check_failures, holdings
from survformula.inference.hazards import Form
from survformula.inference.units import Uncertainty
from survformula.missing.completed import Completed

FitT = TypeVar("FitT", bound=Fit)


class JointFit(Fit, Generic[FitT]):
    """A fit for each cause, on the same units. Causes are named by their position.

    The coefficients are those of the causes `shown`, end to end. Curves use every cause, and
    without a cause a hazard is that of all together.
    """

    def __init__(self, completed: Completed) -> None:
        self.completed, self.causes = completed, completed.design.response.causes
        size = len(completed.design.columns)
        check_failures(completed.measured.response, range(len(self.causes)), size, "the formula")

    def _fit_each(self, fit_one: Callable[[int], FitT]) -> None:
        self.fits: list[FitT] = []
        for cause in range(len(self.causes)):
            try:
                self.fits.append(fit_one(cause))
            except SurvformulaError as error:
                message = f"{self.about(cause, str(error))} {self._advice(cause)}"
                raise SurvformulaError(message) from None
        self.units = self.fits[0].units
        self._show(tuple(range(len(self.causes))))

    def _advice(self, cause: int) -> str:
        """What follows the error of a fit that failed."""
        return holdings(self.completed.measured.response)

    def _show(self, causes: tuple[int, ...]) -> None:
        self.shown = causes
        self.params = np.concatenate([self.fits[cause].params for cause in causes])
        self.converged = all(self.fits[cause].converged for cause in causes)

    @property
    def robust(self) -> bool:
        return self.fits[0].robust

    @property
    def covariance(self) -> Floats:
        each = [self.fits[cause].uncertainty for cause in self.shown]
        joint = np.block([[a.covariance_with(b) for b in each] for a in each])
        return (joint + joint.T) / 2

    @property
    def uncertainty(self) -> Uncertainty:  # type: ignore[override]
        """Made on request, since it copies every cause's influence."""
        parts = [cast(Floats, self.fits[cause].uncertainty.influence) for cause in self.shown]
        return Uncertainty(self.covariance, np.hstack(parts) if self.robust else None)

    def _key_influence(self) -> Floats:
        return beside([fit._key_influence() for fit in self.fits])

    def largest_shares(self) -> Floats:
        return np.concatenate([self.fits[cause].largest_shares() for cause in self.shown])

    def problems(self) -> list[str]:
        return [self.about(k, problem) for k in self.shown for problem in self.fits[k].problems()]

    def about(self, cause: int, message: str) -> str:
        return f"For cause {listing([self.causes[cause]])}, {message[0].lower()}{message[1:]}"

    def check_estimates(self, estimates: Floats, quantity: Quantity) -> None:
        if quantity.what == "incidence" and (estimates > 1).any():
            warn(
                "With form='plug-in' the incidence passes 1 here, because the hazard takes large "
                "steps. The default form stays between 0 and 1."
            )


def cause_and_form(quantity: Quantity) -> tuple[int, Form]:
    assert quantity.cause is not None
    return quantity.cause, cast(Form, quantity.form)
