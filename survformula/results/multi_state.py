"""A fitted multi-state Cox model: all the transitions together, and the states they predict."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from functools import partial
from operator import methodcaller
from typing import TYPE_CHECKING, Any, ClassVar, NoReturn, Self

import numpy as np
import pandas as pd

from survformula.arrays import Floats
from survformula.errors import SurvformulaError, listing
from survformula.estimators.fit import Quantity
from survformula.estimators.states.fit import (
    MultiStateFit,
    MultiStateOptions,
    StateQuantity,
    state_quantity,
)
from survformula.formula.design import Subjects
from survformula.formula.transitions import find_state, find_transition, name_transition
from survformula.inference.curves import Kind
from survformula.inference.multipliers import DRAWS, Seed
from survformula.inference.timeline import Timeline
from survformula.options import checked_options
from survformula.report import Table, plots
from survformula.results import absent
from survformula.results.band import Band, Look
from survformula.results.base import HazardRatios, Likelihood
from survformula.results.curve_names import differences
from survformula.results.predicting import Interval
from survformula.results.prediction import Prediction
from survformula.results.scoring.fitted import Scoring, describe
from survformula.results.scoring.risks import RiskModel, state_risks
from survformula.results.state_frames import state_frame
from survformula.results.states import StateReports, state_look
from survformula.results.transition import TransitionResults, cox_facts

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_EVENTS_PER_COEFFICIENT = 5


def _no_quantiles(q: float, alpha: float) -> pd.DataFrame:
    raise SurvformulaError(
        "Subjects leave this state, so its probability can fall and has no quantiles. Only a final "
        "state has them."
    )


class MultiStateCoxResults(Scoring, Likelihood, HazardRatios, StateReports):
    """A Cox model for each transition. Coefficients are named as in "entry->death:age".

    Predictions take the hazards to depend on the state, the time and the covariates alone (the
    Markov assumption), and the covariates to stay as given.
    """

    _title = "Multi-state Cox model"
    _absent: ClassVar[Mapping[str, str]] = {
        f"{absent.CONCORDANCE} baseline_cumhaz predict_cumhaz cumhaz_band plot_ph residuals": (
            "Each transition has its own: ask transition(from_, to)."
        ),
        "predict_survival predict_median survival_band predict_incidence incidence_band": (
            "It predicts the probabilities of its states: use predict_states() or state_band()."
        ),
        "standardize": (
            "That is not offered for multi-state models. For the first move out of a state, fit "
            "Event(time, cause); or average predict_states() over subjects, and take the errors "
            "from bootstrap(statistic=)."
        ),
    }
    _fit: MultiStateFit
    _options: MultiStateOptions

    def _constant_terms(self) -> Mapping[str, Sequence[int]]:
        fit = self._fit
        return {
            f"{name}:{term.name}": [int(first) + j for j in term.columns]
            for name, first, each in zip(self._labels(), fit.bounds, fit.fits, strict=False)
            for term in each.completed.design.terms
        }

    def _labels(self) -> list[str]:
        return [name_transition(self.states, each) for each in self._fit.transitions]

    def transition(self, from_: Hashable, to: Hashable) -> TransitionResults:
        """The Cox model for one transition, with plain coefficient names."""
        position = find_transition(self.states, self._fit.transitions, from_, to)
        fit = self._fit.fits[position]
        model = self._model._for_transition(fit.completed.cohort, self._options)
        one = TransitionResults(model, self._options, fit)
        return self._with_own_errors(one, methodcaller("transition", from_, to))

    def _parts(self, cause: Hashable | None = None) -> NoReturn:
        raise SurvformulaError(
            "Each transition has its own linear predictor. Use contrast(), effect_band() or "
            f"anova() of one, such as transition{self._fit.causes[0]!r}."
        )

    def _conditional(self, given: object, id: object = None) -> Self:
        if given is not None:
            raise SurvformulaError(
                "A multi-state model does not take given=. Give start_time=, and the state that "
                "the subject is then in as p0=."
            )
        return self

    def predict(self, newdata: object = None) -> pd.DataFrame:  # type: ignore[override]
        """The linear predictors, uncentred and with any offset: a column for each transition.

        In the fitted rows, that of a transition with its own terms is NaN outside its state.
        """
        subjects = (
            self._fit.fitted() if newdata is None else self._subjects(newdata, require_strata=False)
        )
        parts = np.split(subjects.x * self._params, self._fit.bounds[1:-1], axis=1)
        values = np.column_stack([part.sum(axis=1) + subjects.offset for part in parts])
        return pd.DataFrame(values, subjects.index, pd.Index(self._labels(), name="transition"))

    @checked_options
    def predict_states(
        self,
        subject: object = None,
        times: object = None,
        *,
        p0: object = None,
        start_time: float | None = None,
    ) -> pd.DataFrame:
        """The probability of being in each state: a row for each time, a column for each state.

        Each step is the exponential of the matrix of the hazards' increments, as in R.

        Parameters
        ----------
        subject : dict, Series or table
            The covariates and stratum. Several subjects give rows by subject and time.
        times : number or list of numbers, optional
            By default the times of the transitions. Past the end of a stratum's follow-up the
            result is NaN, with a warning.
        p0 : state, or dict or list of probabilities, optional
            Where the subject starts. By default as the subjects of the data did.
        start_time : float, optional
            The time just before which `p0` holds, for a forecast from later in the follow-up.
        """
        quantity = self._state(None, p0, start_time)
        subjects, times, groups = self._plan({} if subject is None else subject, times, quantity)
        values = np.full((len(subjects.index), len(times), len(self.states)), np.nan)
        for rows, known, distinct, repeat in groups:
            for row in rows:
                occupancy = self._fit.occupancy(subjects.take(np.array([row])), quantity)
                values[row, known] = occupancy.at(distinct)[repeat]
        return state_frame(values, subjects.index, times, self.states)

    @checked_options
    def get_prediction(  # type: ignore[override]
        self,
        newdata: object = None,
        times: object = None,
        state: Hashable | None = None,
        *,
        p0: object = None,
        start_time: float | None = None,
        transform: str | None = None,
        alpha: float = 0.05,
    ) -> Prediction:
        """The probability of one `state`, with standard errors and pointwise intervals.

        `newdata`, `times`, `p0` and `start_time` are as for `predict_states`. `transform` is the
        scale on which intervals are symmetric, by default log(−log), and `alpha` is one minus
        their level.
        """
        quantity = self._state(find_state(self.states, state), p0, start_time)
        labels, at, (estimate, se, *df) = self._pointwise(newdata, times, quantity)
        look = self._look(quantity)
        prediction = Prediction(
            labels, at, estimate, se, "incidence", transform, look, alpha, times is None
        )
        prediction._described = differences(self._design, newdata, labels)
        if any(left == quantity.cause != to for left, to in self._fit.transitions):
            prediction._exact = _no_quantiles
        return prediction._with(estimate, se, df[0]) if df else prediction

    @checked_options
    def state_band(
        self,
        subject: object = None,
        state: Hashable | None = None,
        *,
        p0: object = None,
        start_time: float | None = None,
        alpha: float = 0.05,
        kind: Kind = "ep",
        transform: str | None = None,
        interval: Interval = None,
        draws: int = DRAWS,
        rng: Seed = None,
    ) -> Band:
        """A simultaneous band for one subject's probability of being in `state`.

        `subject`, `p0` and `start_time` are as for `predict_states`; see `Band` for the rest.
        """
        quantity = self._state(find_state(self.states, state), p0, start_time)
        return self._band(subject, quantity, alpha, kind, transform, interval, draws, rng)

    def difference_band(  # type: ignore[override]
        self,
        a: object,
        b: object,
        state: Hashable | None = None,
        *,
        p0: object = None,
        start_time: float | None = None,
        **options: Any,
    ) -> Band:
        """A simultaneous band for subject `a`'s probability of `state` minus subject `b`'s.

        `p0` and `start_time` are as for `predict_states`; see `Band` for the other `options`.
        """
        quantity = self._state(find_state(self.states, state), p0, start_time)
        return super().difference_band(a, b, cause=quantity, **options)

    def plot_states(
        self,
        subject: object = None,
        ax: Axes | None = None,
        *,
        p0: object = None,
        start_time: float | None = None,
        order: Sequence[Hashable] | None = None,
    ) -> Axes:
        """Stack one subject's probabilities of the states, and return the axes.

        `order` lists the states from the bottom up. The rest is as for `predict_states`.
        """
        coded, quantity = self._one_subject(subject), self._state(None, p0, start_time)
        timeline = self._fit.timeline(int(coded.strata[0]), quantity)
        first = max(quantity.start_time, self._fit.origin)
        times = np.union1d(timeline.times, [first, timeline.end])
        ax = self._stack(times, self._fit.occupancy(coded, quantity).at(times), order, ax)
        plots.legend_beside([ax])
        return ax

    def test_ph(self, transform: Any = "km", **options: Any) -> pd.DataFrame:
        """The tests of `transition(from_, to).test_ph`, for each transition that has terms."""
        tests = {
            name: self.transition(*(self.states[k] for k in pair)).test_ph(transform, **options)
            for name, pair, fit in zip(
                self._labels(), self._fit.transitions, self._fit.fits, strict=True
            )
            if len(fit.params) or not self._names
        }
        return pd.concat(tests, names=["transition", "term"])

    def _state(self, state: int | None, p0: object, start_time: object) -> StateQuantity:
        """Check a request."""
        fit = self._fit
        whole = Timeline(fit.times, fit.end, None)
        return state_quantity(self.states, fit.transitions, whole, state, p0, start_time)

    def _quantity(self, what: Any, cause: Hashable | None = None, form: Any = None) -> Quantity:
        if isinstance(cause, StateQuantity) and what is None and form is None:
            return cause
        raise SurvformulaError(
            "A multi-state model predicts the probabilities of its states: use predict_states(), "
            "or name one with state=. For a hazard, use transition(from_, to).predict_cumhaz()."
        )

    def _risk_model(self, cause: Hashable | None) -> RiskModel:
        def predict(frame: pd.DataFrame, times: Floats, state: int, p0: object) -> Floats:
            return self._predict(frame, times, self._state(state, p0, None)).to_numpy()

        return state_risks(
            partial(describe, self), self.states, self._fit.transitions, cause, predict
        )

    def _look(self, quantity: Quantity) -> Look:
        return state_look(quantity, self._design.response)

    def _subjects(self, newdata: object, *, require_strata: bool = True) -> Subjects:
        return self._fit.encode(newdata, require_strata=require_strata)

    def _one_subject(self, subject: object) -> Subjects:
        super()._one_subject(subject)
        return self._subjects({} if subject is None else subject)

    def _method_facts(self) -> dict[str, str]:
        return cox_facts(self, self._options)

    def _tables(self, alpha: float) -> list[Table]:
        return [self._transition_table(), *super()._tables(alpha)]

    def _notes(self) -> list[str]:
        sparse = [
            name
            for name, fit in zip(self._labels(), self._fit.fits, strict=True)
            if fit.completed.design.response.failed.sum()
            < _EVENTS_PER_COEFFICIENT * len(fit.params)
        ]
        note = (
            f"There are fewer than {_EVENTS_PER_COEFFICIENT} events per coefficient for "
            f"{listing(sparse)}, so those intervals and p-values are rough."
        )
        return [note] if sparse else []
