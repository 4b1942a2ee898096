"""A model read from a file."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import replace
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from survformula.arrays import Floats, Ints
from survformula.errors import SurvformulaError, UnavailableError, listing, warn
from survformula.estimators.parametric.predictor import Laws
from survformula.formula.design import Subjects
from survformula.inference.quantiles import check_probability
from survformula.limits import check_result_size
from survformula.options import check_positive, check_times, checked_options
from survformula.report import Summary, Table
from survformula.results.band import Look
from survformula.results.coefficients import Coefficients
from survformula.results.prediction import Prediction
from survformula.results.storage.causes import CauseSpecific
from survformula.results.storage.covariates import read_spec, read_value
from survformula.results.storage.document import FilePath, Node, decode, read
from survformula.results.storage.predictors import KINDS, Parametric, Stored

_CELLS_AT_ONCE = 1 << 16
_NEEDS_THE_FIT = "Use the fit itself, or fit the model again to its data."


def _read_wald(node: Node) -> Coefficients:
    names = node["rows"].texts()
    coef, se = (node[key].array(len(names), finite=False) for key in ("coef", "se"))
    return Coefficients(coef, np.diag(se**2), names, {})


def _read_frame(node: Node) -> pd.DataFrame:
    rows = node["rows"].texts()
    columns = node["columns"].entries().items()
    values = {name: [read_value(v) for v in column.each(len(rows))] for name, column in columns}
    return pd.DataFrame(values, index=pd.Index(rows, name=node["heading"].optional_text()))


class LoadedResults(Coefficients):
    """A saved model: its coefficients, tests, summary and predictions, without its data.

    Its members mean what they do in the fit. It has the fit's `nobs`, `nevents`, `df_model` and
    `converged` and, where the fit had them, `llf`, `llnull`, `llr`, `llr_pvalue`, `aic`, `bic`,
    `concordance` and `concordance_se`.
    """

    def __init__(self, root: Node) -> None:
        predictor, coefficients, summary = root["predictor"], root["coefficients"], root["summary"]
        kind = KINDS[predictor["kind"].choice(KINDS)]
        names = coefficients["names"].texts()
        size = len(names)
        terms = {
            name: [j.position(size) for j in positions.each()]
            for name, positions in coefficients["terms"].entries().items()
        }
        params = coefficients["estimates"].array(size)
        super().__init__(params, coefficients["covariance"].array(size, size), names, terms)
        self._ratio = coefficients["ratio"].optional_text()
        self._ratio_tables = {k: _read_wald(v) for k, v in coefficients["ratios"].entries().items()}
        self._spec, self._strata = read_spec(root["covariates"])
        shape = len(self._spec.layout.columns), max(len(self._strata), 1)
        self._stored: Stored = kind(predictor, params, self._covariance, *shape)
        self._formula, response = root["formula"].of(str), root["response"]
        self._time_name, self._cause = response["time"].of(str), read_value(response["cause"])
        self._recurrent = response["recurrent"].of(bool)
        self._statistics = {k: read_value(v) for k, v in root["statistics"].entries().items()}
        self._tests = None if root["tests"].value is None else _read_frame(root["tests"])
        self._summary = summary
        self._cautions = root["cautions"].each(shape[1])
        self.summary().as_text()  # Any damage shows now, and not at the first use.
        for caution in self._cautions:
            caution.optional_text()

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        if name in self._statistics:
            return self._statistics[name]
        raise UnavailableError(
            f"A loaded model has no {name}: its file holds no data. {_NEEDS_THE_FIT}"
        )

    @property
    def formula(self) -> str:
        """The formula that was fitted."""
        return self._formula

    @checked_options
    def summary(self, alpha: float = 0.05) -> Summary:
        """The fit's summary, with intervals at level 1 − `alpha`."""
        node, tables = self._summary, []
        for table in node["tables"].each():
            if table["kind"].choice(("wald", "plain")) == "wald":
                frame = _read_wald(table)._frame(alpha, table["ratio"].optional_text())
            else:
                frame = _read_frame(table)
            tables.append(Table(frame, table["title"].of(str)))
        facts = {name: value.of(str) for name, value in node["facts"].entries().items()}
        notes, warnings = node["notes"].texts(), node["warnings"].texts()
        return Summary(node["title"].of(str), facts, tables, notes, warnings)

    def global_tests(self) -> pd.DataFrame:
        """The fit's tests that no term has an effect."""
        if self._tests is None:
            raise UnavailableError("The fit had no global_tests(). Use wald_test().")
        return self._tests.copy()

    def _stored_ratios(self, name: str, alpha: float) -> pd.DataFrame:
        if name not in self._ratio_tables:
            raise UnavailableError(f"This model has no constant {name} ratios. See params.")
        return self._ratio_tables[name]._ratios(alpha, f"{name}_ratio")

    @checked_options
    def hazard_ratios(self, alpha: float = 0.05) -> pd.DataFrame:
        """Columns hazard_ratio, lower, upper and pvalue."""
        return self._stored_ratios("hazard", alpha)

    @checked_options
    def time_ratios(self, alpha: float = 0.05) -> pd.DataFrame:
        """Columns time_ratio, lower, upper and pvalue."""
        return self._stored_ratios("time", alpha)

    @checked_options
    def odds_ratios(self, alpha: float = 0.05) -> pd.DataFrame:
        """Columns odds_ratio, lower, upper and pvalue."""
        return self._stored_ratios("odds", alpha)

    def _subjects(self, newdata: object, require_strata: bool = True) -> Subjects:
        if newdata is None:
            raise SurvformulaError("A loaded model holds no rows to predict for. Give newdata.")
        try:
            return self._spec.encode(newdata, require_strata=require_strata)
        except SurvformulaError:
            raise
        except (LookupError, TypeError, ValueError) as error:
            raise SurvformulaError(
                f"The new data cannot be coded ({error}). The model's file may be damaged."
            ) from error

    def predict(
        self, newdata: object = None, *, cause: Hashable | None = None
    ) -> pd.Series | pd.DataFrame:
        """The linear predictor of each subject; among several causes, a column for each."""
        stored = self._chosen("cumhaz", cause)
        subjects = self._subjects(newdata, stored.linear_needs_strata)
        if isinstance(stored, CauseSpecific) and cause is None:
            causes = pd.Index(stored.causes, name="cause")
            return pd.DataFrame(stored.linear(subjects), subjects.index, causes)
        return pd.Series(stored.linear(subjects), index=subjects.index)

    def _chosen(self, what: str, cause: Hashable | None = None, form: str | None = None) -> Stored:
        """Check a request, and give the predictor that answers it."""
        if what not in self._stored.curves_given:
            raise SurvformulaError(
                f"This model does not predict {what!r}, only {listing(self._stored.curves_given)}."
            )
        if isinstance(self._stored, CauseSpecific):
            return self._stored.of(what, cause, form)
        if form is not None:
            raise SurvformulaError("form= is for a cause-specific model. Leave it out.")
        if cause is not None and str(cause) != str(self._cause) and cause != self._cause:
            own = "has no causes" if self._cause is None else f"is for cause {self._cause!r}"
            raise SurvformulaError(f"This model {own}. Leave out cause=.")
        if what == "survival" and self._recurrent:
            warn(
                "The fitted subjects had several events, so this survival is not the chance of "
                "having none. Use the cumulative hazard, which is their mean number."
            )
        return self._stored

    @property
    def _cells(self) -> int:
        """What the predictor holds for each subject, whatever the times asked for."""
        if not isinstance(self._stored, CauseSpecific):
            return 0
        return max(len(each.times) for each in self._stored.timelines)

    def _blocks(self, subjects: Subjects, cells: int) -> Iterator[tuple[int, Ints]]:
        for stratum in np.unique(subjects.strata):
            rows = np.flatnonzero(subjects.strata == stratum)
            count = min(len(rows), 1 + len(rows) * cells // _CELLS_AT_ONCE)
            yield from ((int(stratum), block) for block in np.array_split(rows, count))

    def _curves(
        self, stored: Stored, subjects: Subjects, times: object, what: str, errors: bool
    ) -> tuple[Floats, Floats]:
        """The times, and times × subjects of estimates and, if asked, standard errors."""
        timelines = {int(s): stored.timelines[s] for s in np.unique(subjects.strata)}
        if times is None:
            wanted = np.unique(np.concatenate([each.times for each in timelines.values()]))
        else:
            wanted = check_times(times)
            first = min(timelines, key=lambda s: timelines[s].end)
            if len(late := wanted[timelines[first].match(wanted) > timelines[first].end]):
                where = f" in stratum {self._strata[first]}" if self._strata else ""
                warn(
                    f"The fit's follow-up ends at {timelines[first].end:g}{where}, so predictions "
                    f"at {listing(late)} are NaN, not extrapolated."
                )
        shape = 1 + errors, len(wanted), len(subjects.index)
        check_result_size(int(np.prod(shape)), "The prediction", "Give fewer subjects or times=.")
        values = np.full(shape, np.nan)
        for stratum, rows in self._blocks(subjects, len(wanted) + self._cells):
            matched = wanted if times is None else timelines[stratum].match(wanted)
            if len(known := np.flatnonzero(matched <= timelines[stratum].end)):
                with np.errstate(all="ignore"):
                    found = stored.curves(subjects.take(rows), matched[known], what, errors)
                values[:, known[:, None], rows] = found
        return wanted, values

    def _predict(
        self,
        newdata: object,
        times: object,
        what: str,
        cause: Hashable | None = None,
        form: str | None = None,
    ) -> pd.DataFrame:
        stored = self._chosen(what, cause, form)
        subjects = self._subjects(newdata)
        times, values = self._curves(stored, subjects, times, what, errors=False)
        return pd.DataFrame(values[0], pd.Index(times, name="time"), subjects.index)

    def predict_survival(self, newdata: object = None, times: object = None) -> pd.DataFrame:
        """Survival probabilities: a row for each time, a column for each subject."""
        return self._predict(newdata, times, "survival")

    def predict_cumhaz(
        self, newdata: object = None, times: object = None, *, cause: Hashable | None = None
    ) -> pd.DataFrame:
        """Cumulative hazards, laid out as by `predict_survival`."""
        return self._predict(newdata, times, "cumhaz", cause)

    def predict_incidence(
        self,
        newdata: object = None,
        times: object = None,
        *,
        cause: Hashable | None = None,
        form: str | None = None,
    ) -> pd.DataFrame:
        """A cause's cumulative incidence, laid out as by `predict_survival`."""
        return self._predict(newdata, times, "incidence", cause, form)

    def predict_hazard(self, newdata: object = None, times: object = None) -> pd.DataFrame:
        """A parametric model's hazards, laid out as by `predict_survival`."""
        return self._predict(newdata, times, "hazard")

    def predict_median(self, newdata: object = None) -> pd.Series:
        """Each subject's median survival time; NaN where the curve stays above one half."""
        self._chosen("survival")
        subjects = self._subjects(newdata)
        medians = np.empty(len(subjects.index))
        for _, rows in self._blocks(subjects, 8 + self._cells):
            with np.errstate(all="ignore"):
                medians[rows] = self._stored.medians(subjects.take(rows))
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

    def predict_quantile(
        self, newdata: object = None, q: float | Sequence[float] = 0.5
    ) -> pd.Series | pd.DataFrame:
        """In a parametric model, the time by which each subject has failed with probability `q`."""
        levels = np.array([check_probability(each) for each in np.ravel(np.array(q, dtype=object))])
        frame = self._from_laws(
            newdata, "quantile", len(levels), lambda laws: laws.quantiles(levels, False)[0]
        )
        if np.ndim(q):
            return frame.set_axis(pd.Index(levels, name="q"))
        return frame.iloc[0].rename("quantile")

    def predict_mean(self, newdata: object = None, tau: float | None = None) -> pd.Series:
        """In a parametric model, each subject's mean time; with `tau`, restricted to that time."""
        until = np.inf if tau is None or tau == np.inf else check_positive("tau", tau)
        frame = self._from_laws(newdata, "mean", 1, lambda laws: laws.means(until, False)[0])
        return frame.iloc[0].rename("mean")

    @checked_options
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
        scale: Any = what or self._stored.curves_given[0]
        stored = self._chosen(scale, cause)
        subjects, timeline = self._subjects(newdata), self._stored.timelines[0]
        cautions = (self._cautions[s].value for s in np.unique(subjects.strata))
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

    def __repr__(self) -> str:
        return f"<LoadedResults: {self._formula}>"

    def _repr_html_(self) -> str:
        return self.summary().as_html()


def _no_quantiles(q: float, alpha: float) -> NoReturn:
    raise UnavailableError(
        f"A loaded parametric model gives predict_quantile(), but no intervals. {_NEEDS_THE_FIT}"
    )


def load(path: FilePath) -> LoadedResults:
    """Read a model that `save` wrote, in this release or any earlier one.

    Loading runs no code from the file. The result has the fit's coefficients, tests, summary and
    predictions, but nothing that needs its data.
    """
    try:
        with np.errstate(all="ignore"):
            return LoadedResults(decode(read(path)))
    except SurvformulaError as error:
        raise SurvformulaError(f"Cannot load {str(path)!r}. {error}") from None
    except (ArithmeticError, LookupError, RecursionError, TypeError, ValueError) as error:
        raise SurvformulaError(f"Cannot load {str(path)!r}. It is damaged: {error}") from error
