"""A fitted stratified Cox model with unknown strata."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from survformula.arrays import Floats
from survformula.errors import SurvformulaError, UnavailableError, listing
from survformula.estimators.fit import Quantity
from survformula.estimators.partial_strata.binned import STRATUM_MODEL, PartialStrataOptions
from survformula.estimators.partial_strata.checks import known_counts, own_share
from survformula.estimators.partial_strata.fit import MixedSubjects, PartialStrataFit
from survformula.formula.design import UNKNOWN, Subjects
from survformula.report import Table
from survformula.results import absent
from survformula.results.auxiliary import ProbabilityResults
from survformula.results.base import HazardRatios
from survformula.results.survival import SurvivalResults

_NOTABLE_SHARE = 0.05
_FEW_FAILURES = 10


class PartialStrataCoxResults(SurvivalResults, HazardRatios):
    """A fitted stratified Cox model with unknown strata.

    Its stratum model is ``auxiliary["stratum_model"]``. A predicted curve is that of the
    subject's stratum or, if the stratum is left out or missing, the average of the strata's
    survival curves under the stratum model.
    """

    _title = "Stratified Cox regression with unknown strata"
    _requires_strata = False
    _absent: ClassVar[Mapping[str, str]] = {
        absent.LIKELIHOOD: (
            "Only llf is given, and only for method='npmle'. Test terms with wald_test() or "
            "anova()."
        ),
        f"{absent.PROPORTIONALITY} residuals": (
            "That needs every row's stratum. Check the same formula without stratum_model=, on "
            "the rows whose stratum is known."
        ),
    }
    _fit: PartialStrataFit
    _options: PartialStrataOptions

    def _own_auxiliary(self) -> dict[str, Any]:
        design, size = self._design.auxiliary[STRATUM_MODEL], self.df_model
        covariance = self._fit.linear.covariance[size:, size:]
        return {STRATUM_MODEL: ProbabilityResults(self._fit.em.stratum_model, design, covariance)}

    @property
    def nunknown(self) -> int:
        """The number of rows whose stratum is unknown."""
        assert self._design.strata is not None
        return int(np.count_nonzero(self._design.strata.codes == UNKNOWN))

    @property
    def llf(self) -> float:
        """For ``method="npmle"``: the maximised log-likelihood of the outcomes and strata."""
        if self._options.method != "npmle":
            raise UnavailableError("method='smoothed' maximises no likelihood, so it has no llf.")
        if self._completed.mechanisms:
            raise UnavailableError("A two-phase fit has no likelihood, so it has no llf.")
        return self._fit.em.logliks[-1]

    def stratum_probabilities(self) -> pd.DataFrame:
        """Each fitted row's posterior probability of each stratum, given its outcome too.

        A row of known stratum has a one and zeros. For the probabilities before follow-up, use
        ``auxiliary["stratum_model"].predict``.

        Returns
        -------
        pandas.DataFrame
            On the data's index, with a column for each stratum.
        """
        shares = self._fit.em.sample.sets.unsort(self._fit.em.shares)
        return pd.DataFrame(
            shares, self._completed.design.index, list(self._fit.em.stratum_model.names.levels)
        )

    def predict(self, newdata: object = None) -> pd.Series:
        """The linear predictor, uncentred and with any offset, for `newdata` or the fitted rows."""
        subjects = super()._subjects(newdata, require_strata=False)
        return pd.Series(subjects.x @ self._params + subjects.offset, index=subjects.index)

    def baseline_cumhaz(self) -> pd.DataFrame:
        """Each stratum's cumulative hazard with every design column and the offset at zero.

        Returns
        -------
        pandas.DataFrame
            Columns stratum, time, cumhaz and se, at the times when a stratum's hazard moves.
        """
        assert self._design.strata is not None
        zeros, frames, cumhaz = np.zeros((1, len(self._names))), [], Quantity("cumhaz")
        for code, label in enumerate(self._design.strata.labels):
            subject = Subjects(pd.RangeIndex(1), zeros, np.zeros(1), np.array([code]))
            curve = self._predictor.curve(subject, self._fit.timeline(code, cumhaz).times, cumhaz)
            columns = {"time": curve.times, "cumhaz": curve.estimate, "se": curve.se}
            frames.append(pd.DataFrame({"stratum": np.full(len(curve.times), label), **columns}))
        return pd.concat(frames, ignore_index=True)

    def _subjects(self, newdata: object, *, require_strata: bool = True) -> Subjects:
        return self._with_proxies(super()._subjects(newdata, require_strata=False), newdata)

    def _one_subject(self, subject: object) -> Subjects:
        return self._with_proxies(super()._one_subject(subject), subject)

    def _exposed(self, data: pd.DataFrame, exposure: str, value: Hashable) -> Subjects:
        """Whether a stratum is known may depend on the outcome, so all are mixed or none.

        The mixture is that of the subject as observed: the exposure does not move the stratum.
        """
        subjects = super()._subjects(data.assign(**{exposure: value}), require_strata=False)
        assert self._design.strata is not None
        if (subjects.strata == UNKNOWN).any():
            if exposure in self._design.strata.variables:
                raise SurvformulaError(
                    "the rest of the stratum is unknown for some subjects. Make the exposure a "
                    "term, or give subjects of known stratum as newdata=."
                )
            subjects = replace(subjects, strata=np.full(len(data), UNKNOWN))
        return self._with_proxies(subjects, data)

    def _with_proxies(self, subjects: Subjects, newdata: object) -> MixedSubjects:
        model, mixed = self._completed.design.auxiliary[STRATUM_MODEL], subjects.strata == UNKNOWN
        proxies: Floats = np.zeros((len(mixed), len(model.columns)))
        groups = np.zeros_like(subjects.strata)
        if mixed.any() and newdata is None:
            proxies, groups = model.x, model.groups.codes if model.groups else groups
        elif mixed.any():
            try:
                coded = model.spec.encode(newdata)
            except SurvformulaError as error:
                assert self._design.strata is not None
                raise SurvformulaError(
                    f"Give each subject's stratum ({listing(self._design.strata.names)}), or else "
                    f"the columns of stratum_model, to average over the strata. {error}"
                ) from None
            proxies, groups = coded.x, coded.strata
        return MixedSubjects(
            **vars(subjects), proxies=proxies * mixed[:, None], groups=groups * mixed
        )

    def _method_facts(self) -> dict[str, str]:
        fit, bins = self._fit.em, len(self._fit.em.sample.bounds) - 1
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
            facts["Method"] = "npmle"
        if hasattr(self, "llf"):
            facts["Log-likelihood"] = f"{self.llf:.3f}"
        return facts

    def _tables(self, alpha: float) -> list[Table]:
        fit, (rows, failures) = self._fit.em, known_counts(self._completed.design)
        levels = fit.stratum_model.names.levels
        counts = {
            "known rows": rows,
            "expected rows": fit.shares.sum(axis=0),
            "known events": failures,
            "expected events": fit.shares[fit.sample.sets.fails].sum(axis=0),
        }
        title = "Strata" if self._completed.design.weights is None else "Strata (unweighted)"
        strata = self._auxiliary[STRATUM_MODEL]._table(alpha)
        odds = f"{levels[1]} against" if len(levels) == 2 else "each stratum against"
        return [
            *super()._tables(alpha),
            Table(pd.DataFrame(counts, index=list(levels)), title),
            Table(strata.frame, f"Stratum model: {odds} {levels[0]}"),
        ]

    def _notes(self) -> list[str]:
        design, model = self._completed.design, self._design.auxiliary[STRATUM_MODEL]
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
        share = own_share(self._fit.em.sample)
        if self._options.method == "npmle" and share > _NOTABLE_SHARE:
            notes.append(
                f"A failure of unknown stratum is typically one of {1 / share:.1f} at its time. "
                "The fewer they are, the more method='npmle' is biased: compare with 'smoothed'."
            )
        return notes
