"""A fitted cause-specific Cox model: all the causes together, and each on its own."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping, Sequence
from functools import cached_property
from operator import methodcaller
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd

from survformula.errors import SurvformulaError, UnavailableError, listing
from survformula.estimators.cause_specific.fit import CauseSpecificFit
from survformula.estimators.cox.fit import CoxOptions, ProportionalFit, fit_proportional
from survformula.estimators.cox.proportionality import TimeTransform
from survformula.estimators.cox.residuals import Kind
from survformula.estimators.fit import Quantity, What
from survformula.formula.causes import cause_counts, find_cause, sparse_notes
from survformula.options import check_choice, checked_options
from survformula.report import plots
from survformula.results import absent
from survformula.results.base import HazardRatios, Likelihood
from survformula.results.diagnostics import Diagnostics
from survformula.results.proportional import baseline_frame
from survformula.results.survival import IncidenceResults, SurvivalResults

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FORMS = ("exponential", "plug-in")


def joint_name(cause: Hashable, name: str) -> str:
    return f"cause[{cause}]:{name}"


class CauseResults(SurvivalResults, IncidenceResults, Likelihood, HazardRatios):
    """What the joint results and those of one cause share."""

    _ratio_label = "Cause-specific hazard ratio"
    _absent: ClassVar[Mapping[str, str]] = {
        absent.JOINT_TESTS: (
            "Use wald_test() or anova(). For one cause's likelihood-ratio tests, fit Surv(time, "
            "cause == k)."
        ),
    }
    _fit: CauseSpecificFit
    _options: CoxOptions

    def _quantity(
        self, what: What | None, cause: Hashable | None = None, form: str | None = None
    ) -> Quantity:
        check_choice("form", form, (None, *_FORMS))
        response = self._design.response
        what = what or ("survival" if cause is None else "incidence")
        if what == "survival" and cause is not None:
            raise SurvformulaError(
                "Survival is freedom from every cause, so it takes no cause=. For one cause, ask "
                "for what='incidence' or what='cumhaz'."
            )
        if form is not None and what != "incidence":
            raise SurvformulaError(
                f"form= applies only to an incidence, not to what={what!r}. Leave it out, or name "
                "a cause= and ask for what='incidence'."
            )
        if what == "incidence" and cause is None and len(response.causes) == 1:
            cause = response.causes[0]
        if cause is None and what != "incidence":
            return Quantity(what)
        return Quantity(what, find_cause(response, cause), form or _FORMS[0])

    def _method_facts(self) -> dict[str, str]:
        facts = {"Ties": self._options.ties.capitalize()}
        return (
            facts if self._completed.mechanisms else {**facts, "Log-likelihood": f"{self.llf:.3f}"}
        )

    def _notes(self) -> list[str]:
        measured = self._completed.measured
        return sparse_notes(measured.response, self._fit.shown, len(measured.columns))


class CauseSpecificCoxResults(CauseResults):
    """A Cox model for each cause. Coefficients are named as in "cause[1]:age".

    Survival is freedom from every cause. A cumulative hazard is that of all causes together
    unless `cause=` names one. With incomplete data there is no likelihood, so no `llf` or `aic`.
    """

    _title = "Cause-specific Cox model"
    _absent: ClassVar[Mapping[str, str]] = {
        f"{absent.CONCORDANCE} baseline_cumhaz": ("Each cause has its own: ask cause(k)."),
    }

    def _constant_terms(self) -> Mapping[str, Sequence[int]]:
        own, width = super()._constant_terms(), int((~self._design.varying).sum())
        return {
            joint_name(cause, name): [k * width + j for j in columns]
            for k, cause in enumerate(self.causes)
            for name, columns in own.items()
        }

    @property
    def causes(self) -> tuple[Hashable, ...]:
        """The causes that occur, in the order of `params`."""
        return self._design.response.causes

    def cause(self, cause: Hashable) -> OneCauseResults:
        """The Cox model for one cause, given by its code or label, with plain names."""
        position = find_cause(self._design.response, cause)
        model = self._model._for_cause(position, self._options)
        model._whole = self._model  # What cross-validation refits.
        one: OneCauseResults = model._results(model, model._options, self._fit.only(position))
        return self._with_own_errors(one, methodcaller("cause", cause))

    def _parts(self, cause: Hashable | None = None) -> dict[Hashable, Any]:
        return {each: self.cause(each) for each in (self.causes if cause is None else [cause])}

    @checked_options
    def predict(  # type: ignore[override]
        self, newdata: object = None, *, cause: Hashable | None = None
    ) -> pd.Series | pd.DataFrame:
        """The linear predictor, uncentred and with any offset, for `newdata` or the fitted rows.

        A Series for `cause`; without one, a frame with a column for each cause.
        """
        if cause is not None:
            return self.cause(cause).predict(newdata)
        subjects = self._subjects(newdata, require_strata=False)
        coefficients = np.column_stack([fit.params for fit in self._fit.fits])
        values = subjects.x @ coefficients + subjects.offset[:, None]
        return pd.DataFrame(values, subjects.index, pd.Index(self.causes, name="cause"))

    @checked_options
    def test_ph(self, transform: TimeTransform = "km", *, terms: bool = True) -> pd.DataFrame:
        """Every cause's test of proportional hazards, in one frame; see ``cause(k).test_ph``."""
        checked = (self._proportional(cause, "test_ph") for cause in self.causes)
        return self._stacked(one.test_ph(transform, terms=terms) for one in checked)

    @checked_options
    def plot_ph(
        self,
        term: str | None = None,
        *,
        cause: Hashable | None = None,
        transform: TimeTransform = "km",
        alpha: float = 0.05,
        ax: Axes | None = None,
    ) -> Axes:
        """The same as ``cause(cause).plot_ph(term)``: scaled Schoenfeld residuals over time."""
        one = self._proportional(cause, "plot_ph")
        return one.plot_ph(term, transform=transform, alpha=alpha, ax=ax)

    @checked_options
    def residuals(
        self,
        kind: Kind = "martingale",
        *,
        cause: Hashable | None = None,
        weighted: bool | None = None,
    ) -> pd.Series | pd.DataFrame:
        """The same as ``cause(cause).residuals(kind)``."""
        return self._proportional(cause, "residuals").residuals(kind, weighted=weighted)

    def _proportional(self, cause: Hashable | None, method: str) -> OneCauseResults:
        if self._design.varying.any():
            raise UnavailableError(
                f"{method}() is for proportional hazards, but this fit has tv() terms. Use "
                "test_constant() or plot_constancy(), or fit without tv()."
            )
        return self.cause(cause)

    def _stacked(self, frames: Iterable[pd.DataFrame]) -> pd.DataFrame:
        """A frame for each cause, with the cause put in its rows' names."""
        pairs = zip(self.causes, frames, strict=True)
        return pd.concat(f.set_axis([joint_name(k, name) for name in f.index]) for k, f in pairs)

    @checked_options
    def plot_incidence(
        self, subject: object = None, ax: Axes | None = None, *, form: str | None = None
    ) -> Axes:
        """Stack one subject's cumulative incidences, and return the axes.

        The space left above them is the chance of having failed of no cause.

        Parameters
        ----------
        subject : dict, Series or one-row frame
            The covariates and stratum.
        form : {"exponential", "plug-in"}, optional
            As for `predict_incidence`.
        """
        coded = self._one_subject(subject)
        timeline = self._fit.timeline(int(coded.strata[0]), Quantity("survival"))
        first, strata = 0.0, self._design.strata
        if (start := self._design.response.start) is not None:
            first = (start if strata is None else start[strata.codes == coded.strata[0]]).min()
        times = np.union1d(timeline.times, [first, timeline.end])
        columns = {}
        for cause in self.causes:
            label = cause if isinstance(cause, str) else f"Cause {cause}"
            quantity = self._quantity("incidence", cause, form)
            columns[label] = self._fit.estimates(coded, times, quantity)[:, 0]
        frame, xlabel = pd.DataFrame(columns, times), self._design.response.time_name
        return plots.plot_stacked(frame, xlabel=xlabel, ylabel="Cumulative incidence", ax=ax)


class OneOfCauses(CauseResults):
    """What the results of one cause share, whatever its model."""

    @property
    def _cause(self) -> int:
        return self._fit.shown[0]

    @property
    def _label(self) -> Hashable:
        return self._design.response.causes[self._cause]

    @property
    def nevents(self) -> int:
        """The number of rows known to end in this cause, unweighted."""
        return cause_counts(self._design.response)[self._cause]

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
        if quantity.cause != self._cause:
            raise SurvformulaError(
                f"These are the results for cause {listing([self._label])} alone. For "
                f"cause={cause!r}, ask the whole fit."
            )
        return quantity

    def _facts(self) -> dict[str, str]:
        return {"Cause": str(self._label), **super()._facts()}


class OneCauseResults(OneOfCauses, Diagnostics):
    """One cause's Cox model, from ``results.cause(k)``, with plain coefficient names.

    Its cumulative hazard and cumulative incidence are this cause's; the incidence uses the
    hazards of every cause. It has no survival curve, because exp(−cumulative hazard) is not a
    probability when causes compete.
    """

    _title = "Cause-specific Cox model for one cause"

    def baseline_cumhaz(self) -> pd.DataFrame:
        """This cause's cumulative hazard with every design column and the offset at zero.

        Returns
        -------
        pandas.DataFrame
            Columns time and cumhaz, after stratum if the model has strata.
        """
        frame = baseline_frame(self._fit.baselines[self._cause], self._design)
        return frame.iloc[self._fit.moves(self._cause)].reset_index(drop=True)

    @cached_property
    def _checked(self) -> ProportionalFit:
        """The same fit, on risk sets in which the other causes are censored."""
        fails = self._completed.design.response.outcome == self._cause + 1
        return fit_proportional(self._completed, self._options, fails)
