"""A fitted stratified Cox model with unknown strata."""

from __future__ import annotations

import numpy as np
import pandas as pd

from survformula.errors import UnavailableError, listing
from survformula.models.common.auxiliary import ProbabilityResults
from survformula.models.common.model import Model
from survformula.models.common.results import HazardRatios
from survformula.models.partial_strata.checks import known_counts, own_share
from survformula.models.partial_strata.curves import MixtureCurves
from survformula.models.partial_strata.influence import Linearisation
from survformula.models.partial_strata.sample import STRATUM_MODEL, PartialStrataOptions
from survformula.report import Table

_NOTABLE_SHARE = 0.05
_FEW_FAILURES = 10


class PartialStrataCoxResults(MixtureCurves, HazardRatios):
    """A fitted stratified Cox model with unknown strata.

    Its stratum model is ``auxiliary["stratum_model"]``. A predicted curve is that of the
    subject's stratum or, if the stratum is left out or missing, the average of the strata's
    survival curves under the stratum model.
    """

    _title = "Stratified Cox regression with unknown strata"

    def __init__(
        self,
        model: Model[PartialStrataOptions, PartialStrataCoxResults],
        options: PartialStrataOptions,
        linear: Linearisation,
        warnings: list[str],
    ) -> None:
        fit, covariance, size = linear.fit, linear.covariance, len(model.exog_names)
        design = model._design.auxiliary[STRATUM_MODEL]
        strata = ProbabilityResults(fit.stratum_model, design, covariance[size:, size:])
        super().__init__(
            model,
            options,
            fit.estimate.coefficients / fit.sample.covariates.scale,
            covariance[:size, :size],
            cov_type="robust",
            converged=not fit.problems,
            warnings=[*fit.problems, *warnings],
            auxiliary={STRATUM_MODEL: strata},
        )
        self._fit, self._linear = fit, linear

    @property
    def nunknown(self) -> int:
        """The number of rows whose stratum is unknown."""
        return len(self._fit.sample.unknown)

    @property
    def llf(self) -> float:
        """For ``method="npmle"``: the maximised log-likelihood of the outcomes and strata."""
        if self._options.method != "npmle":
            raise UnavailableError("method='smoothed' maximises no likelihood, so it has no llf.")
        return self._fit.logliks[-1]

    def stratum_probabilities(self) -> pd.DataFrame:
        """Each fitted row's posterior probability of each stratum, given its outcome too.

        A row of known stratum has a one and zeros. For the probabilities before follow-up, use
        ``auxiliary["stratum_model"].predict``.

        Returns
        -------
        pandas.DataFrame
            On the data's index, with a column for each stratum.
        """
        shares = self._fit.sample.sets.unsort(self._fit.shares)
        return pd.DataFrame(shares, self._design.index, list(self._fit.stratum_model.names.levels))

    def _method_facts(self) -> dict[str, str]:
        fit, bins = self._fit, len(self._fit.sample.bounds) - 1
        outcome = "converged" if self.converged else "did not converge"
        facts = {
            "Unknown stratum": f"{self.nunknown:,} ({self.nunknown / self.nobs:.1%})",
            "Stratum model": self._design.auxiliary[STRATUM_MODEL].formula,
            "Method": f"smoothed, {bins:,} time bin{'s' * (bins > 1)}",
            "EM": f"{outcome} in {fit.cycles:,} cycle{'s' * (fit.cycles > 1)}",
            "Ties": "Breslow",
        }
        if not self.nunknown:
            facts["EM"] = "not needed"
        if self._options.method == "npmle":
            facts |= {"Method": "npmle", "Log-likelihood": f"{self.llf:.3f}"}
        return facts

    def _tables(self, alpha: float) -> list[Table]:
        fit, (rows, failures) = self._fit, known_counts(self._design)
        levels = fit.stratum_model.names.levels
        counts = {
            "known rows": rows,
            "expected rows": fit.shares.sum(axis=0),
            "known events": failures,
            "expected events": fit.shares[fit.sample.sets.fails].sum(axis=0),
        }
        title = "Strata" if self._design.weights is None else "Strata (unweighted)"
        strata = self._auxiliary[STRATUM_MODEL]._table(alpha)
        odds = f"{levels[1]} against" if len(levels) == 2 else "each stratum against"
        return [
            *super()._tables(alpha),
            Table(pd.DataFrame(counts, index=list(levels)), title),
            Table(strata.frame, f"Stratum model: {odds} {levels[0]}"),
        ]

    def _notes(self) -> list[str]:
        design, model = self._design, self._design.auxiliary[STRATUM_MODEL]
        assert design.strata is not None
        if not self.nunknown:
            return []
        notes = []
        stratifiers = design.strata.variables
        if omitted := [v for v in design.variables if v not in {*model.variables, *stratifiers}]:
            notes.append(
                f"The stratum model leaves out {listing(omitted)}. A covariate that is related to "
                "the stratum belongs in it, or the estimates are biased."
            )
        if sparse := np.flatnonzero(known_counts(design)[1] < _FEW_FAILURES).tolist():
            notes.append(
                f"Fewer than {_FEW_FAILURES} failures are known to be in "
                f"{listing(design.strata.labels[k] for k in sparse)}, so the curves there rest on "
                "little, and their intervals may be too narrow."
            )
        share = own_share(self._fit.sample)
        if self._options.method == "npmle" and share > _NOTABLE_SHARE:
            notes.append(
                f"A failure of unknown stratum is typically one of {1 / share:.1f} at its time. "
                "The fewer they are, the more method='npmle' is biased: compare with 'smoothed'."
            )
        return notes
