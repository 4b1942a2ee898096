"""Predictions and bands for any model that can give one subject's curve."""

from __future__ import annotations

import copy
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace
from operator import methodcaller
from typing import ClassVar, Self

import numpy as np
import pandas as pd

from survformula.arrays import Floats, Ints
from survformula.effects.conditional import ConditionalFit
from survformula.errors import SurvformulaError, listing, warn
from survformula.estimators.fit import Predicted, Quantity, What
from survformula.formula.design import Response, Subjects
from survformula.inference.curves import Curve, Kind
from survformula.inference.multipliers import DRAWS, Seed
from survformula.inference.timeline import Timeline
from survformula.limits import check_result_size
from survformula.options import check_time, check_times, checked_options
from survformula.results.band import Band, Look, make_band
from survformula.results.base import Results
from survformula.results.covariate_paths import predict_along
from survformula.results.curve_names import differences
from survformula.results.prediction import ExactQuantiles, Prediction

Interval = tuple[float, float] | None

# An estimator holds several arrays of this size beside the result.
_CELLS_AT_ONCE = 1 << 22
_LABELS = {
    "survival": "Survival",
    "cumhaz": "Cumulative hazard",
    "incidence": "Cumulative incidence",
    "hazard": "Hazard",
}


def curve_look(quantity: Quantity, response: Response) -> Look:
    label = _LABELS[quantity.what]
    if quantity.cause is not None:
        label += f" of cause {response.causes[quantity.cause]}"
    return Look(label, response.time_name)


def is_monotone(quantity: Quantity, response: Response) -> bool:
    """The chance of being in a state can rise and fall, unless nobody leaves it."""
    if response.kind == "State":
        return not np.any(response.from_state == quantity.cause)
    return quantity.what in ("survival", "incidence") and response.kind in ("Surv", "Event")


def difference_look(look: Look) -> Look:
    label = f"Difference in {look.ylabel[0].lower()}{look.ylabel[1:]}"
    return replace(look, ylabel=label, reference=0.0)


class CurveResults(Results):
    """A fitted model that predicts curves."""

    _curves: ClassVar[tuple[What, ...]] = ("survival", "cumhaz")
    """What it predicts; the first is the default."""
    _requires_strata: ClassVar[bool] = True
    _ranks_by_linear_predictor: ClassVar[bool] = False
    """Whether `predict` orders the risks of a stratum's subjects at every time."""
    _given: float | None = None

    def _quantity(
        self, what: What | None, cause: Hashable | None = None, form: str | None = None
    ) -> Quantity:
        """Check a request. Models with causes or forms extend this."""
        name = type(self._model).__name__
        if what is not None and what not in self._curves:
            raise SurvformulaError(
                f"{name} does not predict what={what!r}. Choose from {listing(self._curves)}."
            )
        for option, value in (("cause", cause), ("form", form)):
            if value is not None:
                raise SurvformulaError(
                    f"{option}= does not apply to this {name} curve. Leave it out."
                )
        return Quantity(what or self._curves[0])

    def _request(
        self, what: Predicted | None, cause: Hashable | None, form: str | None
    ) -> Quantity:
        """The same, where the user may ask for a hazard. Models with smooth curves extend this."""
        if what == "hazard":
            raise SurvformulaError(
                f"{type(self._model).__name__}'s curves are steps, so it has no hazard to predict. "
                "Ask for what='cumhaz', or fit a Surv response with dist='spline'."
            )
        return self._quantity(what, cause, form)

    def _exact_quantiles(self, newdata: object) -> ExactQuantiles | None:
        """For a model that can do better than read them off a prediction's times."""
        return None

    def _look(self, quantity: Quantity) -> Look:
        look = curve_look(quantity, self._design.response)
        if self._given is None:
            return look
        return replace(look, ylabel=f"{look.ylabel}, if event-free at {self._given:g}")

    def _conditional(self, given: object, id: object = None) -> Self:
        """These results, with curves for those who are event-free at the time `given`."""
        if given is None:
            return self
        if "survival" not in self._curves:
            raise SurvformulaError(
                f"{type(self._model).__name__} has no event-free survival, so it cannot take "
                "given=. The cause-specific model, Event(...) without hazard= or link=, can."
            )
        if id is not None:
            raise SurvformulaError(
                "With id=, a curve starts at the subject's first row. Leave out given=, and start "
                "the rows at that time."
            )
        conditional = copy.copy(self)
        conditional._given = check_time("given", given)
        conditional._fit = ConditionalFit(self._fit, conditional._given)
        if self._jackknife:
            view = methodcaller("_conditional", given)
            conditional._jackknife = self._jackknife.seen_through(view)
        return conditional

    @checked_options
    def get_prediction(
        self,
        newdata: object = None,
        times: object = None,
        what: Predicted | None = None,
        *,
        id: object = None,
        given: float | None = None,
        cause: Hashable | None = None,
        form: str | None = None,
        transform: str | None = None,
        alpha: float = 0.05,
    ) -> Prediction:
        """Predicted curves with standard errors and pointwise intervals.

        Parameters
        ----------
        newdata : table, dict or Series, optional
            The subjects; by default the fitted rows.
        times : number or list of numbers, optional
            By default the event times. Past the end of a stratum's follow-up the result is
            NaN, with a warning.
        what : {"survival", "cumhaz", "incidence", "hazard"}, optional
            By default the model's own kind of curve. Only a parametric model has a hazard.
        id : column name or array, optional
            As for `predict_survival`: one curve along each subject's (start, stop) rows.
        given : number, optional
            As for `predict_survival`: for subjects known to be event-free at that time.
        cause, form : optional
            As for `predict_incidence`, in models for competing risks.
        transform : {"log-log", "log", "plain", "logit", "arcsin"}, optional
            The scale on which intervals are symmetric. By default log(−log) for probabilities
            and log for cumulative hazards; R's default is "log".
        alpha : float
            One minus the confidence level.
        """
        self = self._conditional(given, id)
        quantity, whole_curves = self._request(what, cause, form), times is None
        if id is None:
            labels, times, (estimate, se, *df) = self._pointwise(newdata, times, quantity)
        else:
            labels, times, found = predict_along(self, newdata, id, times, quantity, errors=True)
            estimate, se, *df = (each.T for each in found)
        look = self._look(quantity)
        prediction = Prediction(
            labels, times, estimate, se, quantity.what, transform, look, alpha, whole_curves
        )
        if id is None:
            prediction._described = differences(self._design, newdata, labels)
        prediction._exact = self._exact_quantiles(newdata) if id is None else None
        return prediction._with(estimate, se, df[0]) if df else prediction

    def _pointwise(
        self, newdata: object, times: object, quantity: Quantity
    ) -> tuple[pd.Index, Floats, Floats]:
        """The subjects, the times, and subjects × times of estimates and standard errors.

        The jackknife adds their degrees of freedom.
        """
        subjects, times, groups = self._plan(newdata, times, quantity, arrays=2)
        self._warn_of_small_strata(subjects.strata)
        values = np.full((3 if self._jackknife else 2, len(subjects.index), len(times)), np.nan)
        for rows, known, distinct, repeat in groups:
            found = self._predictor.pointwise(subjects.take(rows), distinct, quantity)
            for whole, part in zip(values, found, strict=True):
                whole[np.ix_(rows, known)] = part[repeat].T
        self._fit.check_estimates(values[0], quantity)
        return subjects.index, times, values

    @checked_options
    def difference_band(
        self,
        a: object,
        b: object,
        *,
        what: Predicted | None = None,
        given: float | None = None,
        cause: Hashable | None = None,
        form: str | None = None,
        alpha: float = 0.05,
        kind: Kind = "ep",
        transform: str | None = None,
        interval: Interval = None,
        draws: int = DRAWS,
        rng: Seed = None,
    ) -> Band:
        """A simultaneous band for subject `a`'s curve minus subject `b`'s.

        `what`, `given`, `cause` and `form` are as for `get_prediction`; see `Band` for the rest.
        """
        self = self._conditional(given)
        quantity = self._request(what, cause, form)
        first, second = self._one_subject(a), self._one_subject(b)
        timelines = [self._fit.timeline(int(each.strata[0]), quantity) for each in (first, second)]
        timeline = timelines[0].shared_with(timelines[1])
        times = timeline.band_times(interval)
        if _alike(first, second):
            raise SurvformulaError(
                "The two subjects are the same to this model, so their difference is zero. Give "
                "subjects who differ in a covariate or stratum."
            )
        curves = self._compared((first, second), times, quantity)
        self._fit.check_estimates(np.array([each.estimate for each in curves]), quantity)
        curve = curves[0] - curves[1]
        look = difference_look(self._look(quantity))
        rule = self._fit.band_rule
        return make_band(curve, look, alpha, kind, transform, draws, rng, rule, timeline.untied)

    def _compared(self, pair: Sequence[Subjects], times: Floats, quantity: Quantity) -> list[Curve]:
        return [self._predictor.curve(each, times, quantity) for each in pair]

    def _band(
        self,
        subject: object,
        quantity: Quantity,
        alpha: float,
        kind: Kind,
        transform: str | None,
        interval: Interval,
        draws: int,
        rng: Seed,
    ) -> Band:
        coded = self._one_subject(subject)
        timeline = self._fit.timeline(int(coded.strata[0]), quantity)
        curve = self._predictor.curve(coded, timeline.band_times(interval), quantity)
        curve = replace(curve, skew=self._fit.skew(coded))
        self._fit.check_estimates(curve.estimate, quantity)
        look = self._look(quantity)
        rule = self._fit.band_rule
        monotone = is_monotone(quantity, self._design.response)
        return make_band(
            curve,
            look,
            alpha,
            kind,
            transform,
            draws,
            rng,
            rule,
            timeline.untied,
            monotone=monotone,
        )

    def _predict(
        self, newdata: object, times: object, quantity: Quantity, id: object = None
    ) -> pd.DataFrame:
        if id is not None:
            labels, times, found = predict_along(self, newdata, id, times, quantity, errors=False)
            return pd.DataFrame(found[0], index=pd.Index(times, name="time"), columns=labels)
        subjects, times, groups = self._plan(newdata, times, quantity)
        values = np.full((len(times), len(subjects.index)), np.nan)
        for rows, known, distinct, repeat in groups:
            estimates = self._fit.estimates(subjects.take(rows), distinct, quantity)
            values[np.ix_(known, rows)] = estimates[repeat]
        self._fit.check_estimates(values, quantity)
        index = pd.Index(times, name="time")
        return pd.DataFrame(values, index=index, columns=subjects.index, copy=False)

    def _one_subject(self, subject: object) -> Subjects:
        coded = self._design.spec.encode(subject, require_strata=self._requires_strata)
        if len(coded.index) != 1:
            raise SurvformulaError(
                f"A band is for one subject, but {len(coded.index)} were given. Pass a dict, a "
                "Series or a one-row frame."
            )
        self._warn_of_small_strata(coded.strata)
        return coded

    def _plan(
        self, newdata: object, times: object, quantity: Quantity, arrays: int = 1
    ) -> tuple[Subjects, Floats, Iterator[tuple[Ints, Ints, Floats, Ints]]]:
        """The subjects, the times, and the work to do for each block of a stratum's subjects.

        That is its subjects, the positions of the times within its follow-up, those times made
        distinct and increasing, and the way back. The result has so many `arrays`.
        """
        subjects = self._subjects(newdata, require_strata=self._requires_strata)
        timelines = {
            int(s): self._fit.timeline(int(s), quantity) for s in np.unique(subjects.strata)
        }
        if times is None:
            wanted = np.unique(np.concatenate([[], *(t.times for t in timelines.values())]))
        else:
            wanted = check_times(times)
            self._warn_past_follow_up(wanted, timelines)
        check_result_size(
            arrays * len(wanted) * len(subjects.index),
            "The prediction",
            "Give fewer subjects or times=.",
        )

        def groups() -> Iterator[tuple[Ints, Ints, Floats, Ints]]:
            for stratum, timeline in timelines.items():
                matched = wanted if times is None else timeline.match(wanted)
                known = np.flatnonzero(matched <= timeline.end)
                if len(known):
                    distinct, repeat = np.unique(matched[known], return_inverse=True)
                    rows = np.flatnonzero(subjects.strata == stratum)
                    count = min(len(rows), 1 + len(rows) * len(known) // _CELLS_AT_ONCE)
                    for block in np.array_split(rows, count):
                        yield block, known, distinct, repeat

        return subjects, wanted, groups()

    def _warn_past_follow_up(self, times: Floats, timelines: dict[int, Timeline]) -> None:
        if not timelines:
            return
        stratum = min(timelines, key=lambda s: timelines[s].end)
        end, strata = timelines[stratum].end, self._design.strata
        if len(late := times[timelines[stratum].match(times) > end]):
            where = f" in stratum {strata.labels[stratum]}" if strata and stratum >= 0 else ""
            warn(
                f"The fit's follow-up ends at {end:g}{where}, so predictions at "
                f"{listing(late)} are NaN, not extrapolated."
            )


def _alike(a: Subjects, b: Subjects) -> bool:
    return all(np.array_equal(v, vars(b)[name]) for name, v in vars(a).items() if name != "index")
