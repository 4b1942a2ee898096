"""What `survfit` returns for subjects' (start, stop) rows, in which events may recur."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

import pandas as pd

from survformula.errors import SurvformulaError, warn
from survformula.estimators.fit import Quantity, What
from survformula.formula.recurrent import TERMINAL, has_recurrences
from survformula.inference.curves import Kind
from survformula.inference.multipliers import DRAWS, Seed
from survformula.inference.transforms import resolve
from survformula.options import checked_options
from survformula.report import Summary
from survformula.results.band import Band, Look
from survformula.results.predicting import Interval
from survformula.results.survfit.results import SINCE_BEFORE, SurvfitResults

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MEAN = "Mean number of events"
Shown = Literal["survival", "cumhaz", "incidence", "mean"]


class RecurrentResults(SurvfitResults):
    """Curves by group, with the mean number of events that a subject has had by each time."""

    @cached_property
    def _terminal(self) -> bool:
        return TERMINAL in self._design.extras

    @cached_property
    def _recurrent(self) -> bool:
        return self._terminal or has_recurrences(self._design)

    @checked_options
    def summary_frame(
        self,
        times: object = None,
        what: Shown | None = None,
        *,
        cause: Hashable | None = None,
        alpha: float = 0.05,
        transform: str | None = None,
    ) -> pd.DataFrame:
        """As `SurvfitResults.summary_frame`; `what` may also be "mean", for the number of events.

        That is the cumulative hazard, unless `terminal=` was given. Then it is the only curve.
        """
        what = self._as_curve(what)
        return super().summary_frame(times, what, cause=cause, alpha=alpha, transform=transform)

    @checked_options
    def mean_band(
        self,
        group: object = None,
        *,
        alpha: float = 0.05,
        kind: Kind = "ep",
        transform: str | None = None,
        interval: Interval = None,
        draws: int = DRAWS,
        rng: Seed = None,
    ) -> Band:
        """A simultaneous band for one group's mean number of events.

        `group` is as for `survival_band`. See `Band` for the options.
        """
        return self._band([group], Quantity("cumhaz"), alpha, kind, transform, interval, draws, rng)

    @checked_options
    def summary(
        self, alpha: float = 0.05, *, times: object = None, transform: str | None = None
    ) -> Summary:
        """As for other curves; but where events recur, the mean number of them at `times`."""
        if not self._recurrent:
            return super().summary(alpha, times=times, transform=transform)
        frame = self.summary_frame(self._shown(times), "mean", alpha=alpha, transform=transform)
        tables = [self._curve_table(frame, _MEAN)]
        return self._summary(tables, [SINCE_BEFORE], alpha, resolve(transform, "cumhaz"))

    def plot(self, ax: Any = None, *, what: Any = None, **options: Any) -> Axes:
        """As `SurvfitResults.plot`; but where events recur, by default their mean number."""
        what = what or ("mean" if self._recurrent else None)
        return super().plot(ax, what=self._as_curve(what), **options)

    def _untested(self, quantity: Quantity) -> str | None:
        return "for a mean with terminal=" if self._terminal else super()._untested(quantity)

    def difference_band(self, a: object, b: object, *, what: Any = None, **options: Any) -> Band:
        """As `SurvfitResults.difference_band`; `what` may also be "mean"."""
        return super().difference_band(a, b, what=self._as_curve(what), **options)

    def compare(
        self, a: object, b: object, times: object = None, *, what: Any = None, **options: Any
    ) -> pd.DataFrame:
        """As `SurvfitResults.compare`; with `times`, `what` may also be "mean"."""
        if what == "mean" and options.get("tau") is not None:
            raise SurvformulaError("Mean numbers of events are compared at times=, not tau=.")
        return super().compare(a, b, times, what=self._as_curve(what), **options)

    def tidy(self) -> pd.DataFrame:
        """The same as `summary_frame`; but where events recur, of their mean number."""
        return self.summary_frame(what="mean" if self._recurrent else None)

    def _as_curve(self, what: Shown | None) -> What | None:
        if what != "mean":
            return what
        return None if self._terminal else "cumhaz"

    def _quantities(self, what: What | None, cause: Hashable | None) -> list[Quantity]:
        quantities = super()._quantities(what, cause)
        if self._terminal and what is None:
            return [Quantity("cumhaz")]
        if self._terminal:
            raise SurvformulaError(
                "With terminal= the only curve is what='mean'. For survival, make the terminal "
                "event the status; for the rate of events among the living, leave terminal= out."
            )
        if what != "cumhaz" and self._recurrent and self._design.ids is not None:
            warn(
                "Subjects have several events, so this survival is not the chance of having none. "
                "Ask for what='mean'; or, for the time to the first event, keep only those rows."
            )
        return quantities

    def _look(self, quantity: Quantity) -> Look:
        look = super()._look(quantity)
        return (
            replace(look, ylabel=_MEAN) if self._recurrent and quantity.what == "cumhaz" else look
        )

    def _method_facts(self) -> dict[str, str]:
        facts = super()._method_facts()
        if not self._terminal:
            return facts
        return {"Terminal events": f"{int(self._design.extras[TERMINAL].sum()):,}", **facts}

    def _notes(self) -> list[str]:
        if self._terminal or not self._recurrent:
            return super()._notes()
        note = (
            "The mean is for subjects who could all go on having events. If some die, name that "
            "column with terminal=."
        )
        return [*super()._notes(), note]

    def _title(self) -> str:
        if not self._recurrent:
            return super()._title()
        return f"Recurrent events ({'Ghosh–Lin' if self._terminal else 'Nelson–Aalen'})"
