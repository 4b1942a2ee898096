"""The checks on a Cox fit: residuals, proportional hazards and concordance."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, ClassVar

import numpy as np
import pandas as pd

from survformula.arrays import Floats
from survformula.core.concordance import concordance
from survformula.core.cox import CoxFit
from survformula.errors import SurvformulaError
from survformula.formula.design import Design
from survformula.inference.units import Units
from survformula.models.common import proportionality
from survformula.models.common.model import OptionsT
from survformula.models.common.proportionality import TimeTransform
from survformula.models.common.residuals import FOR_EVENTS, Kind, residuals
from survformula.models.common.results import Results
from survformula.options import check_choice, checked_options
from survformula.report import plots

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Diagnostics(Results[OptionsT]):
    """What R's survival package offers for checking a Cox fit."""

    _fit: CoxFit
    _units: Units
    _weights_are_counts: ClassVar[bool] = True
    """False for a two-phase sample, where nothing that is model-based holds."""

    @property
    def _fitted(self) -> Design:
        """The rows of `_fit`, with its weights."""
        return self._design

    def _unit_influence(self, by_row: Floats) -> Floats:
        """From the influence of `_fit`'s sorted rows, at fixed weights, to that of the units."""
        return self._units.pool(by_row)

    @checked_options
    def residuals(
        self, kind: Kind = "martingale", *, weighted: bool | None = None
    ) -> pd.Series | pd.DataFrame:
        """Residuals as in R, in the data's order and on its index.

        Parameters
        ----------
        kind : str
            "martingale" and "deviance" give a Series. "score", "dfbeta" and "dfbetas" give a
            column for each coefficient; so do "schoenfeld" and "scaled_schoenfeld" (R's
            "scaledsch"), for the rows that end in an event.
        weighted : bool, optional
            Multiply by the case weights. By default only "dfbeta" and "dfbetas" are.
        """
        sets = self._fit.sets
        values = sets.unsort(residuals(self._fit, kind, weighted))
        if values.ndim == 1:
            return pd.Series(values, index=self._fitted.index, name=kind)
        frame = pd.DataFrame(values, index=self._fitted.index, columns=list(self._names))
        return frame[sets.unsort(sets.fails)] if kind in FOR_EVENTS else frame

    @checked_options
    def test_ph(self, transform: TimeTransform = "km", *, terms: bool = True) -> pd.DataFrame:
        """The score test of proportional hazards, as R's ``cox.zph``.

        Like R's, it takes the rows as independent and weights as counts. For a two-phase sample
        the score's variance is a sandwich that allows for the sampling instead.

        Parameters
        ----------
        transform : {"km", "rank", "identity", "log"}
            The function of time along which a coefficient may drift.
        terms : bool
            Test each term; or, if False, each coefficient.

        Returns
        -------
        pandas.DataFrame
            Columns statistic, df and pvalue; a row for each term, and then GLOBAL.
        """
        self._require_covariates("test_ph")
        tested = self._terms if terms else {name: [j] for j, name in enumerate(self._names)}
        robust = None if self._weights_are_counts else self._unit_influence
        return proportionality.score_tests(self._fit, tested, transform, robust)

    @checked_options
    def plot_ph(
        self,
        term: str | None = None,
        *,
        transform: TimeTransform = "km",
        alpha: float = 0.05,
        ax: Axes | None = None,
    ) -> Axes:
        """Draw a coefficient's scaled Schoenfeld residuals over time, and return the axes.

        Their smooth estimates β(t), and is flat under proportional hazards. `term` names a
        coefficient; by default the one that `test_ph` doubts most.
        """
        self._require_covariates("plot_ph")
        if not self._weights_are_counts:
            raise SurvformulaError(
                "plot_ph() does not apply to a two-phase sample: its limits would ignore the "
                "sampling. Use test_ph(), or plot residuals('scaled_schoenfeld', weighted=True)."
            )
        if term is None:
            term = self.test_ph(transform, terms=False)["pvalue"].iloc[:-1].fillna(1).idxmin()
        elif len(self._terms.get(term, ())) == 1:
            term = self._names[self._terms[term][0]]
        check_choice("term", term, self._names)
        j, fit, sets = self._names.index(term), self._fit, self._fit.sets
        slots = sets.hi[sets.fails] - 1
        g = proportionality.transformed_times(sets, transform)[slots]
        scaled = residuals(fit, "scaled_schoenfeld", weighted=True)[sets.fails, j]
        ticks = proportionality.time_ticks(sets.times[slots], g)
        return plots.plot_residuals(
            g,
            scaled,
            proportionality.smooth(g, scaled, len(g) * self._covariance[j, j], alpha),
            xlabel=self._design.response.time_name,
            ylabel=f"Coefficient of {term}",
            reference=float(self._params[j]),
            ticks=None if transform == "identity" else ticks,
            ax=ax,
        )

    def _require_covariates(self, method: str) -> None:
        if not self._names:
            raise SurvformulaError(f"{method}() needs a model with covariates; this one has none.")

    @property
    def concordance(self) -> float:
        """Harrell's C, within strata: how often the higher risk fails first. Ties count half."""
        return self._concordance[0]

    @property
    def concordance_se(self) -> float:
        """The infinitesimal-jackknife standard error of `concordance`, clustered if the fit is."""
        return self._concordance[1]

    @cached_property
    def _concordance(self) -> tuple[float, float]:
        fit = self._fit
        # Not BLAS, whose rounding depends on a row's position: equal rows must tie exactly.
        score = (
            np.zeros(self._fitted.nobs) if fit.covariates.offset is None else fit.covariates.offset
        )
        for column, coefficient in zip(fit.covariates.x.T, fit.coefficients, strict=True):
            score = score + column * coefficient
        weights = fit.sets.sort(self._fitted.case_weights())
        value, influence = concordance(fit.sets, fit.sets.fails, weights, score)
        return float(value), float(np.linalg.norm(self._unit_influence(influence[:, None])))
