"""Contrasts, effect curves and tests by variable: functions of any fit's linear predictor."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from survformula.arrays import Floats
from survformula.effects.hypotheses import formula_spec, hypotheses, is_measured
from survformula.errors import SurvformulaError, listing, suggestion
from survformula.formula.dependence import column_inputs, difference
from survformula.formula.design import Design
from survformula.inference.band_rules import BandRule
from survformula.inference.constraints import wald_pvalue
from survformula.inference.curves import Curve, student_quantile
from survformula.inference.influence import Influence
from survformula.inference.multipliers import DRAWS, Seed
from survformula.inference.process_sums import plus
from survformula.inference.units import Uncertainty
from survformula.options import check_times, checked_options
from survformula.results.band import Band, Look, exponentiated, make_band
from survformula.results.coefficients import Coefficients

_COLUMNS = ["estimate", "se", "lower", "upper", "pvalue"]
_GRID_POINTS = 100
# As in rms, a curve spares the ten most extreme rows at each end, or 5% if that is fewer.
_SPARED, _MOST_SPARED = 10, 0.05


class Contrasting(Coefficients):
    """The members of `Results` that compare subjects by their linear predictors."""

    _design: Design
    _fit: Any
    _ratio: str | None
    _ratio_label: str

    def _parts(self, cause: Hashable | None = None) -> dict[Hashable, Contrasting]:
        """Where there are several linear predictors: the results of each, or of `cause` alone."""
        if cause is not None:
            raise SurvformulaError(
                "cause= is for the joint results of CauseSpecificCox. Leave it out."
            )
        return {}

    def _on_params(self, x: Floats) -> Floats:
        """From weights on the design's columns to weights on `params`."""
        matrix, design = np.zeros((len(x), len(self._names))), self._design
        for name, column, varies in zip(design.columns, x.T, design.varying, strict=True):
            if column.any() and not varies:
                if name not in self._names:
                    raise SurvformulaError(f"This fit has no single coefficient for {name!r}.")
                matrix[:, self._names.index(name)] = column
        return matrix

    def _over_time(self, x: Floats, offset: float, times: Floats) -> tuple[Curve, BandRule]:
        """One row of weights on the design's columns, some of them in `tv()` terms."""
        raise SurvformulaError(
            "This model's tv() terms have no contrast on one scale. Compare predicted curves "
            "with difference_band()."
        )

    def _check_ratio(self, exponentiate: bool) -> None:
        if exponentiate and not self._ratio:
            raise SurvformulaError(
                "This model's coefficients are not log ratios, so exponentiate= does not apply."
            )

    def _difference(self, a: object, b: object) -> tuple[pd.Index, Floats, Floats]:
        source = self._design.source
        return difference(formula_spec(self._design), a, b, source.names if source else ())

    @checked_options
    def contrast(
        self,
        a: object,
        b: object,
        *,
        exponentiate: bool = False,
        times: object = None,
        cause: Hashable | None = None,
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """The linear predictor of `a` minus that of `b`, through splines and interactions.

        Parameters
        ----------
        a : dict, Series or table
            One subject or several. Variables that cancel may be left out, as in
            ``contrast({"age": 70}, {"age": 60})``.
        b : dict, Series or table
            One subject, or one for each of `a`.
        exponentiate : bool
            Give ratios, such as hazard ratios. `se` is then on that scale too.
        times : number or list of numbers, optional
            Needed where the subjects differ in a ``tv()`` term.
        cause : optional
            For `CauseSpecificCox`: one cause. By default each in turn.
        alpha : float
            One minus the confidence level.

        Returns
        -------
        pandas.DataFrame
            A row for each subject in `a`: estimate, se, lower, upper, pvalue. With `times`, a row
            for each subject and time, and a column of those; with several causes, likewise.
        """
        self._check_ratio(exponentiate)
        if parts := self._parts(cause):
            options: Any = {"exponentiate": exponentiate, "times": times, "alpha": alpha}
            frames = {key: part.contrast(a, b, **options) for key, part in parts.items()}
            if cause is not None:
                return next(iter(frames.values()))
            return pd.concat(frames, names=["cause"]).reset_index(level=0)
        index, x, offset = self._difference(a, b)
        if times is None:
            frame = self._constant_contrasts(x, offset, alpha).set_axis(index)
        else:
            wanted = check_times(times)
            rows = [
                self._timed_contrast(*pair, wanted, alpha) for pair in zip(x, offset, strict=True)
            ]
            frame = pd.concat(rows).set_axis(index.repeat(len(wanted)))
        return as_ratios(frame) if exponentiate else frame

    def _constant_contrasts(self, x: Floats, offset: Floats, alpha: float) -> pd.DataFrame:
        if x[:, self._design.varying].any():
            raise SurvformulaError(
                "The subjects differ in a tv() term, so their contrast changes with time. Give the "
                "times, as in times=[365, 730]."
            )
        matrix = self._on_params(x)
        se = np.sqrt(np.maximum(np.sum(matrix @ self._covariance * matrix, axis=1), 0.0))
        return contrast_frame(matrix @ self._params + offset, se, self._df(matrix), 1.0, alpha)

    def _timed_contrast(
        self, x: Floats, offset: float, times: Floats, alpha: float
    ) -> pd.DataFrame:
        if x[self._design.varying].any():
            curve, rule = self._over_time(x, offset, times)
            frame = contrast_frame(
                curve.estimate, curve.se, curve.pointwise_df(rule), curve.widening, alpha
            )
        else:
            shape = self._constant_shape(times)
            frame = self._constant_contrasts(np.outer(shape, x), offset * shape, alpha)
        frame.insert(0, "time", times)
        return frame

    def _constant_shape(self, times: Floats) -> Floats:
        """The path of a constant effect of one."""
        return np.ones(len(times))

    @checked_options
    def effect_band(
        self,
        variable: str,
        reference: float | None = None,
        at: Mapping[str, object] | None = None,
        *,
        exponentiate: bool = False,
        cause: Hashable | None = None,
        interval: tuple[float, float] | None = None,
        alpha: float = 0.05,
        draws: int = DRAWS,
        rng: Seed = None,
    ) -> Band:
        """A simultaneous band for the linear predictor along a variable, less that at `reference`.

        Parameters
        ----------
        variable : str
            A measured column that the formula reads, through any terms.
        reference : number, optional
            By default the variable's median.
        at : dict, optional
            The values of the variables that it interacts with.
        exponentiate : bool
            Give ratios, such as hazard ratios.
        cause : optional
            For `CauseSpecificCox`: the cause.
        interval : pair of numbers, optional
            The values to cover. By default all but the ten most extreme rows at each end.
        alpha, draws, rng
            See `Band`. Its frame is indexed by the variable, where others have time.
        """
        self._check_ratio(exponentiate)
        if parts := self._parts(cause):
            if len(parts) > 1:
                raise SurvformulaError(f"Name one cause, as in cause={next(iter(parts))!r}.")
            options: Any = {"exponentiate": exponentiate, "interval": interval, "alpha": alpha}
            return next(iter(parts.values())).effect_band(
                variable, reference, at, **options, draws=draws, rng=rng
            )
        values = self._measured(variable)
        reference = float(values.median()) if reference is None else _number("reference", reference)
        grid = _grid(values, reference, interval)
        held = {name: value for name, value in dict(at or {}).items() if name != variable}
        _, x, offset = self._difference(held | {variable: grid}, held | {variable: reference})
        if x[:, self._design.varying].any():
            raise SurvformulaError(
                f"The effect of {variable!r} varies with time. Use contrast(..., times=) or "
                "coef_band()."
            )
        matrix = self._on_params(x)
        process = Influence(1, len(grid), (), {Uncertainty(self._covariance): matrix})
        df = float(self._df(matrix[matrix.any(axis=1)]).min(initial=np.inf))
        curve = Curve(grid, matrix @ self._params + offset, process, "real", stated_df=df)
        rule = BandRule(student=df < np.inf, pointwise=True)
        what = f"Log {self._ratio_label.lower()}" if self._ratio else "Effect"
        look = Look(f"{what} against {reference:g}", variable, step=False, reference=0.0)
        band = make_band(curve, look, alpha, "ep", None, draws, rng, rule)
        band.frame.index.name = variable
        return (
            exponentiated(band, f"{self._ratio_label} against {reference:g}")
            if exponentiate
            else band
        )

    def _measured(self, variable: str) -> pd.Series:
        known = list(
            dict.fromkeys(n for names in column_inputs(formula_spec(self._design)) for n in names)
        )
        if variable not in known:
            raise SurvformulaError(
                f"No term of the model reads {variable!r}.{suggestion(variable, known)} Its "
                f"variables are {listing(known, 20)}."
            )
        values = self._design.frame([variable])[variable].dropna()
        codings = formula_spec(self._design).layout.codings
        if not is_measured(values) or any(
            c.levels is not None and variable in c.recipe.columns for c in codings
        ):
            raise SurvformulaError(
                f"{variable!r} has levels, not a range of values, so its effect is no curve. "
                "Compare its levels with contrast()."
            )
        return values

    def anova(self) -> pd.DataFrame:
        """Wald tests by variable, whichever terms it appears in, as in R's rms.

        "overall" tests all of a variable's coefficients, "non-linear" that its effect is a
        straight line, and "interaction" that it is the same at all values of the others. TOTAL
        does so for every variable at once. A ``tv()`` term has the supremum test of `test_zero`;
        in a parametric model, the Wald test of its whole spline.

        Returns
        -------
        pandas.DataFrame
            Indexed by variable and test: statistic (χ²), df and pvalue. With several causes, by
            cause first.
        """
        if parts := self._parts():
            return pd.concat({key: part.anova() for key, part in parts.items()}, names=["cause"])
        rows = self._wald_rows(self._hypotheses())
        if self._design.varying.any() and (test_zero := getattr(self, "test_zero", None)):
            for term, row in test_zero().iterrows():
                rows[f"tv({term})", "overall"] = row["statistic"], np.nan, row["pvalue"]
        return anova_frame(rows)

    def _hypotheses(self) -> Iterator[tuple[str, str, Floats]]:
        """A variable, a kind of test, and the weights on `params` that it sets to zero."""
        for variable, test, x in hypotheses(self._design):
            yield variable, test, self._on_params(x)


def anova_frame(rows: Mapping[tuple[str, str], tuple[float, float, float]]) -> pd.DataFrame:
    if not rows:
        raise SurvformulaError("anova() needs a model with covariates; this one has none.")
    index = pd.MultiIndex.from_tuples(list(rows), names=["variable", "test"])
    return pd.DataFrame(list(rows.values()), index, ["statistic", "df", "pvalue"])


def with_constants(curve: Curve, estimates: Uncertainty, gradient: Floats, shift: Floats) -> Curve:
    """A curve of varying coefficients, plus `shift`, a function of the constant ones."""
    process = plus(curve.process, {estimates: gradient}) if gradient.any() else curve.process
    return replace(curve, estimate=curve.estimate + shift, process=process)


def as_ratios(frame: pd.DataFrame) -> pd.DataFrame:
    """From a `contrast_frame` of log ratios. The errors are by the delta method."""
    with np.errstate(over="ignore"):
        ratios = np.exp(frame[["estimate", "lower", "upper"]])
    return frame.assign(**ratios, se=frame["se"] * ratios["estimate"])


def contrast_frame(
    estimate: Floats, se: Floats, df: Floats | float, widening: float, alpha: float
) -> pd.DataFrame:
    statistic = np.divide(estimate, widening * se, out=np.full(len(se), np.nan), where=se > 0)
    margin = widening * student_quantile(alpha, df) * se
    values = estimate, se, estimate - margin, estimate + margin, wald_pvalue(statistic**2, 1, df)
    return pd.DataFrame(dict(zip(_COLUMNS, values, strict=True)))


def _number(name: str, value: object) -> float:
    if isinstance(value, bool) or not (isinstance(value, Real) and np.isfinite(float(value))):
        raise SurvformulaError(f"{name} must be a finite number, not {value!r}.")
    return float(value)


def _grid(values: pd.Series, reference: float, interval: tuple[float, float] | None) -> Floats:
    if interval is None:
        spared = min(_SPARED / len(values), _MOST_SPARED)
        first, last = values.quantile([spared, 1 - spared])
        first, last = (first, last) if first < last else (values.min(), values.max())
    else:
        ends = [_number("Each end of interval", end) for end in np.atleast_1d(interval).tolist()]
        if len(ends) != 2 or ends[0] >= ends[1]:
            raise SurvformulaError(f"interval must be a pair (lower, higher), not {interval!r}.")
        first, last = ends
    return np.union1d(
        np.linspace(first, last, _GRID_POINTS), [reference] * bool(first < reference < last)
    )
