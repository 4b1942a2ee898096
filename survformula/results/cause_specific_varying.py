"""Cause-specific effects that change over time: all the causes together, and each on its own."""

from __future__ import annotations

from collections.abc import Hashable
from typing import TYPE_CHECKING, Any, cast

import numpy as np
import pandas as pd

from survformula.arrays import Floats
from survformula.errors import SurvformulaError, listing
from survformula.estimators.cause_specific.varying import VaryingCausesFit
from survformula.estimators.cause_specific.varying_paths import joint_paths
from survformula.estimators.options import Options
from survformula.formula.causes import find_cause
from survformula.inference.multipliers import DRAWS, Seed
from survformula.inference.paths import Paths
from survformula.options import checked_options
from survformula.report import Table
from survformula.results.cause_specific import CauseSpecificCoxResults, OneOfCauses, joint_name
from survformula.results.predicting import Interval
from survformula.results.time_varying import TimeVaryingCoxResults
from survformula.results.varying import DRAWS_NOTE, Contrast, VaryingResults

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class OneVaryingCauseResults(OneOfCauses, TimeVaryingCoxResults):  # type: ignore[misc]
    """One cause's model, from ``results.cause(k)``, with plain coefficient names.

    It has the members of `TimeVaryingCoxResults`, but for survival: exp(−cumulative hazard) is
    not a probability when causes compete. Its cumulative incidence uses every cause's hazard.
    """

    _title = "Cause-specific Cox model with time-varying coefficients, for one cause"

    def _method_facts(self) -> dict[str, str]:
        return TimeVaryingCoxResults._method_facts(self)

    def _notes(self) -> list[str]:
        return [*super()._notes(), *TimeVaryingCoxResults._notes(self)]


class CauseSpecificTimeVaryingResults(CauseSpecificCoxResults, VaryingResults):
    """A Cox model with time-varying coefficients for each cause.

    Coefficients are named as in "cause[1]:age". `params` and the Wald tests are for the constant
    terms, `coef` and the bands for the varying ones; a contrast may compare causes. ``cause(k)``
    has the members of `TimeVaryingCoxResults`, with plain names.
    """

    _title = "Cause-specific Cox model with time-varying coefficients"
    _fit: VaryingCausesFit  # type: ignore[assignment]

    def __init__(self, model: Any, options: Options, fit: VaryingCausesFit) -> None:
        super().__init__(model, fit.tuned, fit)

    def cause(self, cause: Hashable) -> OneVaryingCauseResults:  # type: ignore[override]
        """The model for one cause, given by its code or label, with plain names."""
        return cast(OneVaryingCauseResults, super().cause(cause))

    @property
    def _each(self) -> dict[Hashable, OneVaryingCauseResults]:
        return {cause: self.cause(cause) for cause in self.causes}

    @property
    def bandwidth(self) -> pd.Series:
        """By cause: half the width of a window, as given or as chosen."""
        values = [one.bandwidth for one in self._each.values()]
        return pd.Series(values, pd.Index(self.causes, name="cause"), name="bandwidth")

    @property
    def tau(self) -> float:
        """The end of the analysis, for every cause."""
        return self._fit.tau

    @checked_options
    def predict(  # type: ignore[override]
        self, newdata: object = None, times: object = None, *, cause: Hashable | None = None
    ) -> pd.DataFrame:
        """The linear predictor of `cause`: a row for each time, a column for each subject."""
        return self.cause(cause).predict(newdata, times)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw each cause's varying coefficients with their bands, and return the (first) axes.

        They get a panel each in a new figure, with a row for each coefficient and a column for
        each cause; or they share `ax` if it is given. A level line marks the constant fit.
        """
        each = self._each
        names = next(iter(each.values()))._varying_names
        if ax is not None:
            for cause, one in each.items():
                for name in names:
                    one._plot_coefficient(name, ax, label=joint_name(cause, name))
            ax.set_ylabel("Coefficient")
            return ax
        from matplotlib import pyplot

        figure = pyplot.figure(figsize=(5 * len(each), 3.6 * len(names)), layout="tight")
        panels = figure.subplots(len(names), len(each), squeeze=False, sharex=True, sharey="row")
        for name, row in zip(names, panels, strict=True):
            for (cause, one), panel in zip(each.items(), row, strict=True):
                one._plot_coefficient(name, panel).spines[["top", "right"]].set_visible(False)
                panel.set_title(cause if isinstance(cause, str) else f"Cause {cause}")
        return cast("Axes", panels[0, 0])

    @checked_options
    def test_constant(
        self, *, interval: Interval = None, draws: int = DRAWS, rng: Seed = None
    ) -> pd.DataFrame:
        """Every cause's ``test_constant()``, in one frame."""
        return self._stacked(
            one.test_constant(interval=interval, draws=draws, rng=rng)
            for one in self._each.values()
        )

    @checked_options
    def test_zero(
        self, *, interval: Interval = None, draws: int = DRAWS, rng: Seed = None
    ) -> pd.DataFrame:
        """Every cause's ``test_zero()``, in one frame."""
        return self._stacked(
            one.test_zero(interval=interval, draws=draws, rng=rng) for one in self._each.values()
        )

    def plot_constancy(
        self, term: str | None = None, ax: Axes | None = None, **options: Any
    ) -> Axes:
        """A cause's ``plot_constancy()``, for a `term` named as in "cause[1]:age"."""
        for cause, one in self._each.items():
            if str(term).startswith(prefix := joint_name(cause, "")):
                return one.plot_constancy(str(term).removeprefix(prefix), ax, **options)
        raise SurvformulaError(
            f"Name one of the time-varying terms: {listing(self._varying_terms, 20)}."
        )

    @property
    def _varying_terms(self) -> dict[str, list[str]]:
        return {
            joint_name(cause, term): [joint_name(cause, name) for name in names]
            for cause in self.causes
            for term, names in super(CauseSpecificTimeVaryingResults, self)._varying_terms.items()
        }

    @property
    def _paths(self) -> Paths:
        return joint_paths(self._fit.fits)

    def _contrast(self, term: Contrast) -> tuple[Paths, Floats, str]:
        """On the grids of the causes that it names, and where the bands of all of those hold."""
        weights, label = self._weights(term, self._varying_names)
        by_cause = weights.reshape(len(self.causes), -1)
        used = np.flatnonzero(by_cause.any(axis=1))
        return joint_paths([self._fit.fits[k] for k in used]), by_cause[used].ravel(), label

    def _method_facts(self) -> dict[str, str]:
        """What differs between the causes gets a line for each."""
        each, facts = {cause: one._method_facts() for cause, one in self._each.items()}, {}
        for name in dict.fromkeys(name for own in each.values() for name in own):
            if len({own.get(name) for own in each.values()}) == 1:
                facts[name] = each[self.causes[0]][name]
            else:
                facts |= {f"{name}, cause {k}": own[name] for k, own in each.items() if name in own}
        return facts

    def _tables(self, alpha: float) -> list[Table]:
        by_table = zip(*(one._tables(alpha) for one in self._each.values()), strict=True)
        tables = []
        for own in by_table:
            titles = [f"Cause {k}: {t.title}" for k, t in zip(self.causes, own, strict=True)]
            title = own[0].title if len({t.title for t in own}) == 1 else ". ".join(titles)
            tables.append(Table(self._stacked(t.frame for t in own), title))
        return tables

    def _notes(self) -> list[str]:
        own = [
            self._fit.about(find_cause(self._design.response, cause), note)
            for cause, one in self._each.items()
            for note in TimeVaryingCoxResults._notes(one)
            if note != DRAWS_NOTE
        ]
        return [*super()._notes(), *own, DRAWS_NOTE]
