"""What `standardize` returns."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import replace
from operator import methodcaller
from typing import Any

import numpy as np
import pandas as pd

from survformula.arrays import Floats
from survformula.effects.standardize import Standardized, new_subjects
from survformula.errors import SurvformulaError, listing, warn
from survformula.estimators.fit import Quantity, What
from survformula.estimators.nonparametric.product_limit import ProductLimit
from survformula.formula.design import Subjects
from survformula.options import checked_options
from survformula.results.band import Look
from survformula.results.predicting import CurveResults
from survformula.results.sensitivity import Sensitivity
from survformula.results.survfit.results import SurvfitResults
from survformula.results.survfit.tables import matched


class StandardizedResults(SurvfitResults):
    """A model's curves averaged over a cohort, with the exposure set to each value in turn.

    It has the members of `SurvfitResults`, with a group for each value. The counts and numbers at
    risk are those observed at that value or, for a measured exposure, in the whole cohort. A
    cumulative hazard is minus the logarithm of the average survival.
    """

    def __init__(self, source: Any, curves: Standardized, arguments: tuple[Any, ...]) -> None:
        """`source` is the result of the fit, and `arguments` those of its `standardize`."""
        super().__init__(source.model, source._options, curves)  # type: ignore[arg-type]
        self._source, self._curves, self._warnings = source, curves, source._warnings
        self._arguments = arguments
        if None not in (requests := curves.samples[0].requests):
            self._only_cause = self._design.response.causes[next(iter(requests))]  # type: ignore[index]

    @checked_options
    def sensitivity(self, delta: object, cause: Hashable | None = None) -> Sensitivity:
        """As for the fit, with each refit standardised in the same way."""
        moved: Sensitivity = self._source.sensitivity(delta, cause)
        moved.fits = [fit.standardize(*self._arguments) for fit in moved.fits]
        return moved

    def _quantities(self, what: What | None, cause: Hashable | None) -> list[Quantity]:
        if self._competing and what == "cumhaz":
            raise SurvformulaError(
                "An average of cause-specific hazards is not the hazard of any group. Ask for "
                "what='incidence'."
            )
        if self._only_cause is not None:
            return [Quantity("incidence", self._source._quantity(what, cause).cause)]
        return super()._quantities(what, cause)

    def _look(self, quantity: Quantity) -> Look:
        own = self._source._look(self._source._quantity(None))
        return replace(super()._look(quantity), step=own.step, data_end=own.data_end)

    def _columns(
        self, sample: ProductLimit, quantity: Quantity, *args: Any, **options: Any
    ) -> dict[str, Any]:
        columns: dict[str, Any] = super()._columns(sample, quantity, *args, **options)
        times, data_end = columns["time"], self._look(quantity).data_end
        if self._design.response.lower is not None:  # Nobody knows who was at risk when.
            columns |= dict.fromkeys(("at_risk", "events", "censored"), np.nan * times)
        return columns if data_end is None else columns | {"extrapolated": times > data_end}

    def _warn_past_follow_up(self, times: Floats, ends: Sequence[float]) -> None:
        sample = self._curves.samples[list(ends).index(min(ends))]
        if len(late := times[matched(sample, times) > min(ends)]):
            strata, stratum = self._design.strata, sample.shortest_stratum
            where = f" in stratum {strata.labels[stratum]}" if strata and stratum >= 0 else ""
            warn(
                f"The fit's follow-up ends at {min(ends):g}{where}, so estimates at "
                f"{listing(late)} are NaN, not extrapolated."
            )

    def _untested(self, quantity: Quantity) -> str | None:
        return "for standardised curves, since the log-rank test is not adjusted"

    def _risk_table(self, labels: list[str], times: Floats) -> pd.DataFrame | None:
        if self._design.response.lower is not None:
            return None
        table = super()._risk_table(labels, times)
        if table is None or self._curves.by_value:
            return table
        return table.iloc[:1].set_axis(pd.Index([""], name=table.index.name))

    def _title(self) -> str:
        return f"Standardised {'cumulative incidence' if self._competing else 'survival'} curves"

    def _method_facts(self) -> dict[str, str]:
        curves = self._curves
        return {
            "Model": self._source._title,
            "Exposure": curves.exposure,
            "Averaged over": f"the cohort's {curves.size:,} subjects"
            if curves.of_cohort
            else f"{curves.size:,} new subjects, taken as fixed",
            "Variance": self._covariance_fact()
            + (", with the covariates' sampling" if curves.of_cohort else ""),
        }

    def _notes(self) -> list[str]:
        curves = self._curves
        whose = "observed at each value" if curves.by_value else "of the whole cohort"
        notes = [
            f"Each curve is the model's average with {curves.exposure} set to one value for "
            f"everyone. Rows and events are those {whose}."
        ]
        if self._design.response.start is not None and curves.of_cohort:
            notes.append(
                "Where entry is delayed, the average is over those who entered, who may be "
                "healthier than all who started."
            )
        return notes


class Standardizing(CurveResults):
    """A fitted model whose curves can be averaged."""

    @checked_options
    def standardize(
        self,
        exposure: str,
        values: object = None,
        newdata: object = None,
        form: str | None = None,
    ) -> StandardizedResults:
        """Adjusted curves: the model's average over the cohort, with `exposure` set for everyone.

        This is regression standardisation, or the g-formula. The errors allow for the
        coefficients, the baseline, every auxiliary model and the sampling of the covariates.

        Parameters
        ----------
        exposure : str
            A column that the formula reads: in any terms, or in the strata.
        values : list, optional
            By default every value seen. A number with more than ten needs a choice.
        newdata : table, optional
            Average over these subjects, taken as fixed, in place of the cohort. They need no
            `exposure` column.
        form : {"exponential", "plug-in"}, optional
            As for `predict_incidence`, in a cause-specific model.

        Returns
        -------
        StandardizedResults
            With the members of `survfit`'s results, and a group for each value.

        References
        ----------
        Ozenne, Scheike, Stærk and Gerds (2020). On the estimation of average treatment effects
        with right-censored time to event outcome and competing risks. *Biometrical Journal* 62,
        751–763.

        Examples
        --------
        >>> import survformula as sf
        >>> res = sf.fit("Surv(time, status) ~ sex + age", sf.datasets.load("lung"))
        >>> res.standardize("sex").compare(2, 1, times=365)["estimate"].round(3).tolist()
        [0.185]
        """
        requests = {quantity.cause: quantity for quantity in self._probabilities(form)}
        curves = Standardized(self._fit, self._exposed, requests, exposure, values, newdata)
        if self._jackknife and newdata is not None:
            newdata = new_subjects(self._design, newdata).copy()
        results = StandardizedResults(self, curves, (exposure, values, newdata, form))
        levels = [value for (value,) in curves.groups.levels]
        again = methodcaller("standardize", exposure, levels, newdata, form)
        return self._with_own_errors(results, again)

    def _probabilities(self, form: str | None) -> list[Quantity]:
        """Every curve that can be averaged."""
        response = self._design.response
        if response.kind == "Surv":
            return [self._quantity("survival", None, form)]
        try:
            survival = self._quantity("survival")
        except SurvformulaError:  # A model of one cause.
            return [self._quantity("incidence", None, form)]
        return [survival, *(self._quantity("incidence", k, form) for k in response.causes)]

    def _exposed(self, data: pd.DataFrame, exposure: str, value: Hashable) -> Subjects:
        return self._subjects(data.assign(**{exposure: value}))
