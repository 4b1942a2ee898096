"""Curves, bands and tests for any model whose coefficients vary with time."""

from __future__ import annotations

import re
from collections.abc import Mapping
from contextlib import suppress
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from survformula.arrays import Floats
from survformula.errors import SurvformulaError, listing, suggestion, warn
from survformula.inference.band_rules import BandRule
from survformula.inference.constraints import parse_contrast
from survformula.inference.curves import Curve, Kind
from survformula.inference.multipliers import (
    DRAWS,
    Seed,
)
from survformula.inference.path_tests import SupTest, sup_test
from survformula.inference.paths import Operator, Paths
from survformula.limits import check_result_size
from survformula.options import check_interval, check_times, checked_options, match_times
from survformula.report import Table, plots
from survformula.report.grid import P_FLOOR
from survformula.results.band import Band, Look, exponentiated, make_band
from survformula.results.base import Results
from survformula.results.contrasts import with_constants
from survformula.results.path_values import PathValues
from survformula.results.predicting import Interval

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Contrast = str | Mapping[str, float] | None

DRAWS_NOTE = (
    f"The tests over time take {DRAWS:,} draws. A p-value of <{1 / DRAWS:g} means that none was as "
    "extreme as the data."
)


class VaryingResults(Results):
    """A fitted model with time-varying coefficients. A model supplies `_paths`."""

    @property
    def _paths(self) -> Paths:
        """The coefficients named by `_varying_names`, in the user's units."""
        raise NotImplementedError

    @property
    def _varying_terms(self) -> dict[str, list[str]]:
        """Each varying term's coefficients. A model with a varying intercept extends this."""
        design = self._design
        return {t.name: [design.columns[j] for j in t.columns] for t in design.terms if t.varying}

    @property
    def _varying_names(self) -> list[str]:
        return [name for names in self._varying_terms.values() for name in names]

    def _constancy(self, interval: Interval) -> tuple[Paths, Floats, Operator]:
        """The paths to test, the times of the process, and how a path becomes that process.

        By default the process is the path less its precision-weighted fit of `_constant_shape`.
        """
        paths = self._paths
        times = self._band_times(paths, interval)
        reading, shape = paths.reading(times), self._constant_shape(times)

        def operator(column: int) -> Floats:
            variance = paths.curve(np.eye(paths.estimate.shape[1])[column], times, reading).se ** 2
            weights = np.divide(shape, variance, out=np.zeros(len(times)), where=variance > 0)
            return reading - np.outer(shape, weights @ reading / (weights @ shape or 1.0))

        return paths, times, operator

    @property
    def _reported_paths(self) -> Paths:
        """`_paths`, with the uncertainty that `cov_type` asks for; and so for the next two."""
        paths, jackknife = self._paths, self._jackknife
        return jackknife.paths(paths, lambda other: other._paths) if jackknife else paths

    def _reported_contrast(self, term: Contrast) -> tuple[Paths, Floats, str]:
        paths, weights, label = self._contrast(term)
        if self._jackknife:
            paths = self._jackknife.paths(paths, lambda other: other._contrast(term)[0])
        return paths, weights, label

    def _reported_constancy(self, interval: Interval) -> tuple[Paths, Floats, Operator]:
        paths, times, operator = self._constancy(interval)
        if self._jackknife:
            paths = self._jackknife.paths(paths, lambda other: other._tested_paths)
        return paths, times, operator

    @property
    def _tested_paths(self) -> Paths:
        """Those that `_constancy` gives."""
        return self._paths

    def _over_time(self, x: Floats, offset: float, times: Floats) -> tuple[Curve, BandRule]:
        design, shape = self._design, self._constant_shape(times)
        weights = {design.columns[j]: x[j] for j in np.flatnonzero(design.varying & (x != 0))}
        paths, contrast, _ = self._reported_contrast(weights)
        unknown = 0 * self._coef_at(times)[:, self._varying_names.index(next(iter(weights)))]
        curve = paths.curve(contrast, times, paths.reading(times))
        gradient = np.outer(shape, self._on_params(x[None]))
        if self._jackknife and gradient.any():
            raise SurvformulaError(
                "With cov_type='jackknife' the subjects may differ in tv() terms or in constant "
                "ones, but not in both. Compare predicted curves with difference_band()."
            )
        shift = gradient @ self._params + offset * shape + unknown
        return with_constants(curve, self._fit.uncertainty, gradient, shift), paths.rule

    def _tests_table(self, title: str, *, constancy: bool = True) -> Table:
        """For a summary, which also needs `DRAWS_NOTE`."""
        tests = {"constant": self._constancy_test} if constancy else {}
        tests["zero"] = self._zero_test
        columns = {
            f"{heading} ({name})": frame[column]
            for name, frame in tests.items()
            for heading, column in (("sup", "statistic"), ("p", "pvalue"))
        }
        frame = pd.DataFrame(columns)
        frame.attrs[P_FLOOR] = 1 / (DRAWS + 1)
        return Table(frame, title)

    @cached_property
    def _zero_test(self) -> pd.DataFrame:
        return self.test_zero()

    @cached_property
    def _constancy_test(self) -> pd.DataFrame:
        return self.test_constant()

    def _disagreements(self) -> list[str]:
        """Where an effect is found to vary at the 5% level, yet its band holds zero."""
        varies, nonzero = (t["pvalue"] <= 0.05 for t in (self._constancy_test, self._zero_test))
        terms = list(varies.index[varies & ~nonzero])
        note = (
            f"The effect of {listing(terms)} varies, so it is not zero throughout, whatever the "
            "test of zero gives. That test asks only whether the band leaves zero at some time."
        )
        return [note] if terms else []

    def _pointwise_scale(self, name: str) -> Floats:
        """For `PathValues`: that of the pointwise limits in a coefficient's default band."""
        paths, contrast = self._reported_paths, self._weights(name, self._varying_names)[0]
        if not paths.rule.student:
            return np.array([np.inf, 1.0])
        # An intercept that is infinite throughout has no band.
        with suppress(SurvformulaError):
            paths, contrast, _ = self._reported_contrast(name)
        times = self._band_times(paths, None)
        curve = paths.curve(contrast, times, paths.reading(times))
        return np.array([curve.pointwise_df(paths.rule), curve.widening])

    def _estimates_at(self, times: Floats, alpha: float) -> pd.DataFrame:
        frames = [super()._estimates_at(times, alpha)]
        for name in (name for names in self._varying_terms.values() for name in names):
            paths, contrast, _ = self._reported_contrast(name)
            known = times[(times >= paths.span[0]) & (times <= paths.span[1])]
            curve = paths.curve(contrast, known, paths.reading(known))
            values = PathValues(
                curve.estimate, curve.se, [name] * len(known), self._pointwise_scale(name)
            )
            frames.append(values.tidy(alpha).assign(time=known))
        return pd.concat([frame for frame in frames if len(frame)] or frames)

    def coef(self, times: object = None) -> pd.DataFrame:
        """The time-varying coefficients: a row for each time, a column for each coefficient.

        Parameters
        ----------
        times : number or list of numbers, optional
            By default the fit's grid. Outside the times that the fit covers the result is NaN,
            with a warning.
        """
        paths, names = self._paths, self._varying_names
        wanted = paths.times.copy() if times is None else check_times(times)
        check_result_size(len(wanted) * len(names), "The table", "Give fewer times=.")
        values = self._coef_at(wanted)
        return pd.DataFrame(values, index=pd.Index(wanted, name="time"), columns=names)

    def _coef_at(self, times: Floats) -> Floats:
        times = match_times(times, self._paths.times, self._paths.span)
        values, (first, last) = self._paths.at(times), self._paths.span
        outside = (times < first) | (times > last)
        if outside.any():
            warn(
                f"The fit covers times from {first:g} to {last:g}, so the coefficients at "
                f"{listing(times[outside])} are NaN, not extrapolated."
            )
            values[outside] = np.nan
        return values

    @checked_options
    def coef_band(
        self,
        term: Contrast = None,
        *,
        exponentiate: bool = False,
        alpha: float = 0.05,
        kind: Kind = "ep",
        transform: str | None = None,
        interval: Interval = None,
        draws: int = DRAWS,
        rng: Seed = None,
    ) -> Band:
        """A simultaneous band for a time-varying coefficient, or for a contrast of them.

        Parameters
        ----------
        term : str or dict, optional
            A coefficient's name; or a contrast, as ``"a - 2 * b"`` or ``{"a": 1, "b": -2}``.
            It may be left out when only one coefficient varies.
        exponentiate : bool
            Give exp(coefficient), such as a hazard ratio. `se` is then on that scale too.
        alpha, kind, transform, interval, draws, rng
            See `Band`.
        """
        self._check_ratio(exponentiate)
        paths, contrast, label = self._reported_contrast(term)
        times = self._band_times(paths, interval)
        curve = paths.curve(contrast, times, paths.reading(times))
        look = Look(f"Coefficient of {label}", self._design.response.time_name, paths.step, 0.0)
        band = make_band(curve, look, alpha, kind, transform, draws, rng, paths.rule)
        return exponentiated(band, f"{self._ratio_label} of {label}") if exponentiate else band

    @checked_options
    def test_constant(
        self, *, interval: Interval = None, draws: int = DRAWS, rng: Seed = None
    ) -> pd.DataFrame:
        """Test, for each varying term, that its effect is the same at all times.

        The statistic is the supremum of the process that `plot_constancy` draws, over time and
        over the term's coefficients. See `Band` for the options.

        Returns
        -------
        pandas.DataFrame
            A row for each term: statistic and pvalue.
        """
        return self._test_frame(*self._reported_constancy(interval), draws, rng)

    @checked_options
    def test_zero(
        self, *, interval: Interval = None, draws: int = DRAWS, rng: Seed = None
    ) -> pd.DataFrame:
        """Test, for each varying term, that it has no effect at any time.

        The statistic is the largest ``|coefficient| / se``, so the test rejects when the
        equal-precision band leaves zero. Options and result are as for `test_constant`.
        """
        paths = self._reported_paths
        times = self._band_times(paths, interval)
        reading = paths.reading(times)
        return self._test_frame(paths, times, lambda _: reading, draws, rng)

    @checked_options
    def plot_constancy(
        self,
        term: str | None = None,
        ax: Axes | None = None,
        *,
        alpha: float = 0.05,
        interval: Interval = None,
        draws: int = DRAWS,
        rng: Seed = None,
    ) -> Axes:
        """Draw the process behind `test_constant` among null draws, and return the axes.

        The test rejects at level `alpha` if the observed path crosses the dashed bounds. For a
        term with several coefficients, the path is that of the one that strays furthest.
        """
        terms = self._varying_terms
        name = next(iter(terms)) if term is None and len(terms) == 1 else _bare(term, terms)
        owner = next((key for key, names in terms.items() if name == key or name in names), None)
        if owner is None:
            raise SurvformulaError(
                f"Name one of the time-varying terms: {listing(terms, 20)}."
                + (suggestion(term, terms) if term else "")
            )
        test = self._sup_test(owner, *self._reported_constancy(interval), draws, rng)
        names = terms[owner]
        shown = names.index(name) if name in names else np.abs(test.observed).max(axis=1).argmax()
        # Where the process is tied down at zero it cannot be standardised.
        free = test.paths[0, shown] != 0
        return plots.plot_process(
            test.times[free],
            test.observed[shown, free],
            test.paths[:, shown, free],
            xlabel=self._design.response.time_name,
            ylabel=f"Standardised departure: {names[shown]}",
            bound=test.bound(alpha),
            step=self._paths.step,
            ax=ax,
        )

    def _test_frame(
        self, paths: Paths, times: Floats, operator: Operator, draws: int, rng: Seed
    ) -> pd.DataFrame:
        terms = list(self._varying_terms)
        tests = [self._sup_test(term, paths, times, operator, draws, rng) for term in terms]
        rows = [(test.statistic, test.pvalue) for test in tests]
        return pd.DataFrame(rows, index=terms, columns=["statistic", "pvalue"])

    def _sup_test(
        self, term: str, paths: Paths, times: Floats, operator: Operator, draws: int, rng: Seed
    ) -> SupTest:
        names = self._varying_names
        columns = [names.index(name) for name in self._varying_terms[term]]
        return sup_test(paths, columns, times, [operator(j) for j in columns], draws, rng)

    def _constraints(self, r_matrix: object) -> tuple[Floats, Floats]:
        try:
            return super()._constraints(r_matrix)
        except SurvformulaError as error:
            if not any(name in str(r_matrix) for name in self._varying_names):
                raise
            raise SurvformulaError(
                f"{error} To test a time-varying coefficient, use test_zero() or test_constant()."
            ) from None

    def _contrast(self, term: Contrast) -> tuple[Paths, Floats, str]:
        """The paths that a contrast draws on, its weights on them, and its label."""
        return self._paths, *self._weights(term, self._varying_names)

    def _weights(self, term: Contrast, names: list[str]) -> tuple[Floats, str]:
        varying = self._varying_names
        if term is None and len(varying) == 1:
            term = varying[0]
        if isinstance(term, Mapping):
            weights = parse_contrast({_bare(k, names): v for k, v in term.items()}, names)
            return weights, " + ".join(f"{v:g} × {k}" for k, v in term.items())
        if not isinstance(term, str):
            raise SurvformulaError(
                f"Name a time-varying coefficient, or a contrast of them: {listing(varying, 20)}."
            )
        text = _bare(term, [*names, *self._varying_terms])
        if text in self._names:
            raise SurvformulaError(
                f"The effect of {text!r} is constant in this fit: see conf_int(), or wrap it in "
                f"tv(). The time-varying coefficients are {listing(varying, 20)}."
            )
        if text not in names and text in self._varying_terms:
            own = self._varying_terms[text]
            if len(own) > 1:
                raise SurvformulaError(
                    f"The term {text!r} has several coefficients. Name one: {listing(own, 20)}."
                )
            text = own[0]
        if text in names:
            return np.eye(len(names))[names.index(text)], text
        return parse_contrast(text, names), text

    def _band_times(self, paths: Paths, interval: Interval) -> Floats:
        ends = paths.interval if interval is None else check_interval(interval)
        first, last = match_times(np.array(ends), paths.times)
        if first < paths.times[0] * (1 - 1e-12) or last > paths.times[-1] * (1 + 1e-12):
            raise SurvformulaError(
                f"The coefficients are estimated from {paths.times[0]:g} to {paths.times[-1]:g}, "
                f"so interval=({first:g}, {last:g}) must lie within those times."
            )
        return paths.within(first, last)


def _bare(text: str | None, names: Mapping[str, object] | list[str]) -> str:
    """Take off any tv( ) that is not part of a name."""
    text = str(text).strip()
    while text not in names and (found := re.search(r"(?<![\w.])tv\(", text)):
        depth = np.cumsum([(c == "(") - (c == ")") for c in text[found.end() - 1 :]])
        if depth.all():
            break
        close = found.end() - 1 + int(np.argmin(depth != 0))
        text = text[: found.start()] + text[found.end() : close].strip() + text[close + 1 :]
    return text
