"""The checks on a Cox fit: residuals, proportional hazards and concordance."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from survformula.arrays import Floats
from survformula.core.concordance import risk_score
from survformula.core.risksets import RiskSets
from survformula.errors import SurvformulaError
from survformula.estimators.cox import proportionality
from survformula.estimators.cox.fit import ProportionalFit
from survformula.estimators.cox.proportionality import TimeTransform
from survformula.estimators.cox.residuals import FOR_EVENTS, Kind, may_fail, residuals
from survformula.inference.units import Units
from survformula.options import check_choice, checked_options
from survformula.report import plots
from survformula.results.base import Results
from survformula.results.concordance import Concordant

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class ProportionalityChecks(Results):
    """Residuals, and the test and plot of proportional hazards."""

    @property
    def _checked(self) -> ProportionalFit:
        """The fit that is checked."""
        assert isinstance(self._fit, ProportionalFit)
        return self._fit

    @property
    def _weights_are_counts(self) -> bool:
        """False with any mechanism or declared sampling weights: nothing model-based holds."""
        return not self._completed.mechanisms and self._design.weight_type != "sampling"

    @checked_options
    def residuals(
        self, kind: Kind = "martingale", *, weighted: bool | None = None
    ) -> pd.Series | pd.DataFrame:
        """Residuals as in R, in the data's order and on its index.

        A two-phase fit has them for the sampled rows. A row of unknown status or cause has its
        expected residual, under the outcome model.

        Parameters
        ----------
        kind : str
            "martingale" and "deviance" give a Series. "score", "dfbeta" and "dfbetas" give a
            column for each coefficient; so do "schoenfeld" and "scaled_schoenfeld" (R's
            "scaledsch"), for the rows that end in an event.
        weighted : bool, optional
            Multiply by the case weights. By default only "dfbeta" and "dfbetas" are.
        """
        if kind not in ("martingale", "deviance"):
            self._require_score(f"residuals({kind!r})")
        values, index = residuals(self._checked, kind, weighted), self._completed.measured.index
        if values.ndim == 1:
            return pd.Series(values, index=index, name=kind)
        frame = pd.DataFrame(values, index=index, columns=list(self._names))
        return frame[may_fail(self._checked)] if kind in FOR_EVENTS else frame

    @checked_options
    def test_ph(self, transform: TimeTransform = "km", *, terms: bool = True) -> pd.DataFrame:
        """The score test of proportional hazards, as R's ``cox.zph``.

        Where the fit's covariance is robust, so is the score's variance: it allows for clusters,
        for sampling weights whatever their unit, and for every weight that is estimated. R's
        never is; a fit with ``cov_type="nonrobust"`` gives its numbers.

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
        self._require_score("test_ph()")
        tested = self._terms if terms else {name: [j] for j, name in enumerate(self._names)}
        return proportionality.score_tests(self._checked, tested, transform, self._robust)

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

        Their smooth estimates β(t), and is flat under proportional hazards. `term` names a term
        or a coefficient; by default the coefficient that `test_ph` doubts most. A factor gets a
        panel for each level, and the first is returned; on a given `ax` they are drawn together.
        The limits are pointwise, and are a sandwich wherever `test_ph` is.
        """
        self._require_covariates("plot_ph")
        self._require_score("plot_ph()")
        if term is None:
            term = self.test_ph(transform, terms=False)["pvalue"].iloc[:-1].fillna(1).idxmin()
        check_choice("term", term, tuple(dict.fromkeys([*self._terms, *self._names])))
        columns = self._terms[term] if term in self._terms else [self._names.index(term)]
        if len(columns) > 1 and ax is None:
            axes = plots.panels(len(columns), "term", same_y=False)
            for own, j in zip(axes, columns, strict=True):
                self._plot_coefficient(j, transform, alpha, own)
            return axes[0]
        for j in columns:
            ax = self._plot_coefficient(j, transform, alpha, ax, term if len(columns) > 1 else None)
        assert ax is not None
        return ax

    def _plot_coefficient(
        self, j: int, transform: TimeTransform, alpha: float, ax: Axes | None, of: str | None = None
    ) -> Axes:
        """`of` is its term, if that term's other coefficients share the axes."""
        fit, sets = self._checked, self._checked.cox.sets
        by_slot, failed = proportionality.transformed_times(fit, transform), may_fail(fit)
        # The slot of each measured row, from its one copy that fails.
        merged = fit.completed.merged(sets.unsort((sets.hi - 1.0) * sets.fails)[:, None])
        slots = merged[failed, 0].astype(np.intp)
        g, scaled = by_slot[slots], residuals(fit, "scaled_schoenfeld", weighted=True)[failed, j]
        if self._robust:
            curve = proportionality.robust_smooth(fit, by_slot, j, alpha)
        else:
            curve = proportionality.smooth(g, scaled, len(g) * self._covariance[j, j], alpha)
        ticks = proportionality.time_ticks(sets.times[slots], g)
        return plots.plot_residuals(
            g,
            scaled,
            curve,
            xlabel=self._design.response.time_name,
            ylabel=f"Coefficients of {of}" if of else f"Coefficient of {self._names[j]}",
            label=self._names[j] if of else None,
            reference=float(self._params[j]),
            ticks=None if transform == "identity" else ticks,
            ax=ax,
        )

    def _require_score(self, what: str) -> None:
        """Refuse `what` if the estimate is not a root of Efron's or Breslow's score."""

    def _require_covariates(self, method: str) -> None:
        if not self._names:
            raise SurvformulaError(f"{method}() needs a model with covariates; this one has none.")


class Diagnostics(ProportionalityChecks, Concordant):
    """What R's survival package offers for checking a Cox fit."""

    def _ranking(self) -> tuple[RiskSets, Floats, Units]:
        fit = self._checked.cox
        score = risk_score(fit.covariates.x, fit.coefficients, fit.covariates.offset)
        return fit.sets, score, self._checked.units
