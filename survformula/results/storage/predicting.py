"""The predictions of a model read from a file."""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import replace
from typing import Any, NoReturn, ParamSpec, TypeVar

import numpy as np
import pandas as pd

from survformula.arrays import Floats, Ints
from survformula.errors import SurvformulaError, UnavailableError, listing, warn
from survformula.estimators.parametric.predictor import Laws
from survformula.estimators.states.fit import state_quantity
from survformula.formula.design import Subjects
from survformula.inference.quantiles import check_probability
from survformula.inference.timeline import Timeline
from survformula.limits import check_result_size
from survformula.options import check_positive, check_time, check_times, checked_options
from survformula.results.band import Look
from survformula.results.prediction import Prediction
from survformula.results.state_frames import state_frame
from survformula.results.storage.covariates import read_spec
from survformula.results.storage.document import Node
from survformula.results.storage.following import follow, stored_paths
from survformula.results.storage.inference import NEEDS_THE_FIT
from survformula.results.storage.predictors import KINDS
from survformula.results.storage.predictors.base import Context, Stored
from survformula.results.storage.predictors.causes import Competing
from survformula.results.storage.predictors.conditional import Conditional
from survformula.results.storage.predictors.parametric import Parametric
from survformula.results.storage.predictors.states import MultiState
from survformula.results.storage.values import read_value

_CELLS_AT_ONCE = 1 << 16
_P = ParamSpec("_P")
_R = TypeVar("_R")


def _request(method: Callable[_P, _R]) -> Callable[_P, _R]:
    """Check the options, and explain those that only the fit takes."""
    checked, own = checked_options(method), inspect.signature(method).parameters

    @functools.wraps(method)
    def explained(*args: _P.args, **options: _P.kwargs) -> _R:
        for name in (each for each in ("id", "given", "intervals") if each not in own):
            if (value := options.pop(name, None)) is not None and value is not False:
                raise SurvformulaError(
                    f"A loaded model's {method.__name__}() takes no {name}=. {NEEDS_THE_FIT}"
                )
        return checked(*args, **options)

    return explained


class LoadedPredictions:
    """From the predictor of a file, if it has one."""

    _found: Stored | None = None
    _formula: str

    def _read_predictor(
        self, root: Node, node: Node, params: Floats, covariance: Floats | None
    ) -> None:
        response = root["response"]
        self._time_name, self._cause = response["time"].of(str), read_value(response["cause"])
        self._recurrent = response["recurrent"].of(bool)
        if (kind := node["kind"].choice((*KINDS, "time-transformed"))) in KINDS:
            context = Context(params, covariance, *read_spec(root["covariates"]))
            self._found = KINDS[kind](node, context)
            self._cautions = [c.optional_text() for c in root["cautions"].each(context.strata)]

    @property
    def _stored(self) -> Stored:
        if self._found is None:
            raise UnavailableError(
                "A fit with tt() has no predictions, since its covariates change at every event "
                "time. Its file holds coefficients and tests."
            )
        return self._found

    def _subjects(self, newdata: object, require_strata: bool = True) -> Subjects:
        if newdata is None:
            raise SurvformulaError("A loaded model holds no rows to predict for. Give newdata.")
        try:
            return self._stored.encode(newdata, require_strata)
        except SurvformulaError:
            raise
        except (ArithmeticError, LookupError, TypeError, ValueError) as error:
            raise SurvformulaError(
                f"The new data cannot be coded ({error}). The model's file may be damaged."
            ) from error

    @_request
    def predict(
        self, newdata: object = None, times: object = None, *, cause: Hashable | None = None
    ) -> pd.Series | pd.DataFrame:
        """The linear predictor, laid out as by the fit; `times` is for a Cox model with tv()."""
        stored = self._of_cause("cumhaz", cause, None)
        return stored.linear(self._subjects(newdata, stored.linear_needs_strata), times)

    def _of_cause(self, what: str, cause: Hashable | None, form: str | None) -> Stored:
        named = cause is not None and not isinstance(self._stored, Competing)
        if named and str(cause) != str(self._cause) and cause != self._cause:
            has = "has no causes" if self._cause is None else f"is for cause {self._cause!r}"
            raise SurvformulaError(f"This model {has}. Leave out cause=.")
        return self._stored.of(what, cause, form)

    def _chosen(self, what: str, cause: Hashable | None = None, form: str | None = None) -> Stored:
        """Check a request, and give the predictor that answers it."""
        if what not in (given := self._stored.curves_given):
            only = listing(given) if given else "its states: use predict_states()"
            raise SurvformulaError(f"This model does not predict {what!r}, only {only}.")
        if what == "survival" and self._recurrent:
            warn(
                "The fitted subjects had several events, so this survival is not the chance of "
                "having none. Use the cumulative hazard, which is their mean number."
            )
        return self._of_cause(what, cause, form)

    def _event_free(self, option: str) -> Stored:
        """The predictor of all causes together, which `option` needs."""
        if "survival" not in (whole := self._stored.whole).curves_given:
            raise SurvformulaError(
                f"This model has no event-free survival, so it cannot take {option}=. Leave it out."
            )
        return whole

    def _conditional(self, stored: Stored, given: object) -> Stored:
        if given is None:
            return stored
        return Conditional(self._event_free("given"), stored, check_time("given", given))

    def _blocks(self, subjects: Subjects, cells: int) -> Iterator[tuple[int, Ints]]:
        for stratum in np.unique(subjects.strata):
            rows = np.flatnonzero(subjects.strata == stratum)
            count = min(len(rows), 1 + len(rows) * cells // _CELLS_AT_ONCE)
            yield from ((int(stratum), block) for block in np.array_split(rows, count))

    def _times(self, stored: Stored, subjects: Subjects, times: object, arrays: int) -> Floats:
        strata = np.unique(subjects.strata).tolist()
        if times is None:
            wanted = np.unique(np.concatenate([stored.timeline(s).times for s in strata]))
        else:
            stored.warn_of_times(wanted := check_times(times), strata)
        cells = arrays * len(wanted) * len(subjects.index)
        check_result_size(cells, "The prediction", "Give fewer subjects or times=.")
        return wanted

    def _curves(
        self, stored: Stored, subjects: Subjects, times: object, what: str, errors: bool
    ) -> tuple[Floats, Floats]:
        """The times, and times × subjects of estimates and, if asked, standard errors."""
        wanted = self._times(stored, subjects, times, 1 + errors)
        values = np.full((1 + errors, len(wanted), len(subjects.index)), np.nan)
        for stratum, rows in self._blocks(subjects, len(wanted) + stored.cells):
            timeline = stored.timeline(stratum)
            matched = wanted if times is None else timeline.match(wanted)
            if len(known := np.flatnonzero(matched <= timeline.end)):
                with np.errstate(all="ignore"):
                    found = stored.curves(subjects.take(rows), matched[known], what, errors)
                values[:, known[:, None], rows] = found
        stored.check_estimates(values[0])
        return wanted, values

    def _predict(
        self,
        newdata: object,
        times: object,
        what: str,
        cause: Hashable | None = None,
        form: str | None = None,
        given: float | None = None,
        id: object = None,
    ) -> pd.DataFrame:
        stored = self._conditional(self._chosen(what, cause, form), given)
        subjects = self._subjects(newdata)
        if id is not None:
            if given is not None:
                raise SurvformulaError(
                    "With id=, a curve starts at the subject's first row. Leave out given=."
                )
            whole, paths = (
                self._event_free("id"),
                stored_paths(self._formula, newdata, id, subjects),
            )
            return follow(whole, stored, paths, times, what)
        times, values = self._curves(stored, subjects, times, what, errors=False)
        return pd.DataFrame(values[0], pd.Index(times, name="time"), subjects.index)

    @_request
    def predict_survival(
        self,
        newdata: object = None,
        times: object = None,
        *,
        id: object = None,
        given: float | None = None,
    ) -> pd.DataFrame:
        """Survival probabilities: a row for each time, a column for each subject."""
        return self._predict(newdata, times, "survival", given=given, id=id)

    @_request
    def predict_cumhaz(
        self,
        newdata: object = None,
        times: object = None,
        *,
        id: object = None,
        given: float | None = None,
        cause: Hashable | None = None,
    ) -> pd.DataFrame:
        """Cumulative hazards, laid out as by `predict_survival`."""
        return self._predict(newdata, times, "cumhaz", cause, given=given, id=id)

    @_request
    def predict_incidence(
        self,
        newdata: object = None,
        times: object = None,
        *,
        id: object = None,
        given: float | None = None,
        cause: Hashable | None = None,
        form: str | None = None,
    ) -> pd.DataFrame:
        """A cause's cumulative incidence, laid out as by `predict_survival`."""
        return self._predict(newdata, times, "incidence", cause, form, given, id)

    @_request
    def predict_hazard(self, newdata: object = None, times: object = None) -> pd.DataFrame:
        """A parametric model's hazards, laid out as by `predict_survival`."""
        return self._predict(newdata, times, "hazard")

    @_request
    def predict_median(self, newdata: object = None, *, given: float | None = None) -> pd.Series:
        """Each subject's median survival time; NaN where the curve stays above one half."""
        stored = self._conditional(self._chosen("survival"), given)
        subjects = self._subjects(newdata)
        medians = np.empty(len(subjects.index))
        for _, rows in self._blocks(subjects, stored.median_cells):
            with np.errstate(all="ignore"):
                medians[rows] = stored.medians(subjects.take(rows))
        return pd.Series(medians, index=subjects.index, name="median")

    def _from_laws(
        self, newdata: object, name: str, count: int, find: Callable[[Laws], Floats]
    ) -> pd.DataFrame:
        """`count` values for each subject, from a parametric model's distributions."""
        if not isinstance(self._stored, Parametric):
            raise UnavailableError(f"Only a parametric model has predict_{name}().")
        subjects = self._subjects(newdata)
        check_result_size(count * len(subjects.index), "The prediction", "Give fewer subjects.")
        values = np.empty((count, len(subjects.index)))
        for _, rows in self._blocks(subjects, 320 + count):
            with np.errstate(all="ignore"):
                values[:, rows] = find(self._stored.laws(subjects.take(rows)))
        if np.isinf(values).any():
            warn(f"Some {name}s are infinite: the fitted survival falls too slowly or not at all.")
        return pd.DataFrame(values, columns=subjects.index)

    @_request
    def predict_quantile(
        self,
        newdata: object = None,
        q: float | Sequence[float] = 0.5,
        *,
        given: float | None = None,
    ) -> pd.Series | pd.DataFrame:
        """In a parametric model, the time by which each subject has failed with probability `q`."""
        levels = np.array([check_probability(each) for each in np.ravel(np.array(q, dtype=object))])
        since = None if given is None else check_time("given", given)
        frame = self._from_laws(
            newdata, "quantile", len(levels), lambda laws: laws.quantiles(levels, False, since)[0]
        )
        if np.ndim(q):
            return frame.set_axis(pd.Index(levels, name="q"))
        return frame.iloc[0].rename("quantile")

    @_request
    def predict_mean(
        self, newdata: object = None, tau: float | None = None, *, given: float | None = None
    ) -> pd.Series:
        """In a parametric model, each subject's mean time; with `tau`, restricted to that time."""
        until = np.inf if tau is None or tau == np.inf else check_positive("tau", tau)
        since = None if given is None else check_time("given", given)
        if since is not None and until <= since:
            raise SurvformulaError(f"tau={until:g} must be later than given={since:g}.")
        frame = self._from_laws(newdata, "mean", 1, lambda laws: laws.means(until, False, since)[0])
        return frame.iloc[0].rename("mean")

    @_request
    def predict_states(
        self,
        subject: object = None,
        times: object = None,
        *,
        p0: object = None,
        start_time: float | None = None,
    ) -> pd.DataFrame:
        """In a multi-state model, the probability of being in each state, as the fit gave it."""
        if not isinstance(stored := self._stored, MultiState):
            raise UnavailableError("Only a multi-state model has predict_states().")
        moves = np.unique(np.concatenate([line.times for line in stored.timelines]))
        whole = Timeline(moves, max(line.end for line in stored.timelines), None)
        quantity = state_quantity(stored.states, stored.transitions, whole, None, p0, start_time)
        subjects = self._subjects({} if subject is None else subject)
        wanted = self._times(stored, subjects, times, len(stored.states))
        wanted = wanted[wanted >= quantity.start_time] if times is None else wanted
        values = np.full((len(subjects.index), len(wanted), len(stored.states)), np.nan)
        for row, stratum in enumerate(subjects.strata):
            line, one = stored.timelines[stratum], subjects.take(np.array([row]))
            matched = wanted if times is None else line.match(wanted)
            known = matched <= line.end
            values[row, known] = stored.occupancy(one, quantity).at(matched[known])
        return state_frame(values, subjects.index, wanted, stored.states)

    @_request
    def get_prediction(
        self,
        newdata: object = None,
        times: object = None,
        what: str | None = None,
        *,
        cause: Hashable | None = None,
        transform: str | None = None,
        alpha: float = 0.05,
    ) -> Prediction:
        """Predicted curves with standard errors and pointwise intervals, as the fit gave them."""
        if not self._stored.has_errors:
            methods = [f"predict_{name}()" for name in self._stored.curves_given or ["states"]]
            raise UnavailableError(
                "This loaded model has no standard errors for its curves, which need the data. "
                f"Use {' or '.join(methods)}, or the fit itself."
            )
        scale: Any = what or self._stored.curves_given[0]
        stored = self._chosen(scale, cause)
        subjects, timeline = self._subjects(newdata), self._stored.timelines[0]
        cautions = (self._cautions[s] for s in np.unique(subjects.strata))
        if caution := next(filter(None, cautions), None):
            warn(caution)
        at, (estimate, se) = self._curves(stored, subjects, times, scale, errors=True)
        hazard = "hazard" if self._cause is None else "subdistribution hazard"
        label = {"cumhaz": f"Cumulative {hazard}", "incidence": "Cumulative incidence"}
        of = "" if self._cause is None else f" of cause {self._cause}"
        look = Look(label.get(scale, scale.capitalize()) + of, self._time_name)
        if timeline.smooth:
            look = replace(look, step=False, data_end=timeline.data_end)
        found = Prediction(
            subjects.index, at, estimate.T, se.T, scale, transform, look, alpha, times is None
        )
        found._exact = _no_quantiles if timeline.smooth else None
        return found


def _no_quantiles(q: float, alpha: float) -> NoReturn:
    raise UnavailableError(
        f"A loaded parametric model gives predict_quantile(), but no intervals. {NEEDS_THE_FIT}"
    )
