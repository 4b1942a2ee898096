"""`cov_type="jackknife"` for every model: which units to leave out, and their refits.

A refit is a results object. To jackknife a quantity, say how to read it from one.
"""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from survformula.arrays import Floats, Ints
from survformula.effects.conditional import ConditionalFit
from survformula.errors import SurvformulaError, SurvformulaWarning
from survformula.estimators.fit import Fit, Quantity
from survformula.estimators.options import Options
from survformula.formula.columns import name_rows
from survformula.formula.design import Design, Subjects
from survformula.inference.curves import Curve
from survformula.inference.jackknife import LeftOut, pointwise_df
from survformula.inference.paths import Paths
from survformula.missing.calibration import held
from survformula.parallel import progress_bar, single_threaded_blas

ALL_UP_TO = 50
"""With no more units than this, each is left out in turn."""
MOST_INFLUENTIAL = 20
"""Otherwise so many are, or two for each estimate, up to `ALL_UP_TO`."""

# Refits of more rows than this in all are made again when needed, to save memory.
_KEPT_ROWS = 2_000_000
_BLOCK_CELLS = 1 << 22

Reader = Callable[[Any], Any]


@dataclass(frozen=True, eq=False)
class Refit:
    model_class: Callable[[Design, Options], Any]
    design: Design
    options: Options
    codes: Ints
    """Each row's unit."""

    def __call__(self, unit: int) -> Any:
        rest = self.design.take(np.flatnonzero(self.codes != unit))
        with single_threaded_blas:
            results = self.model_class(rest, self.options)._fit(self.options)
        if not getattr(results, "converged", True):
            raise SurvformulaError(next(iter(results._warnings), "The fit did not converge."))
        return results


@dataclass(frozen=True, eq=False)
class Jackknife:
    left_out: LeftOut
    refit: Refit
    kept: tuple[Any, ...] | None = None
    """The refits, with an error in place of each that failed."""
    views: tuple[Reader, ...] = ()
    """What takes a refit of the model to the results at hand, such as those of one cause."""

    @classmethod
    def of(cls, results: Any, units: Ints | None = None) -> Jackknife:
        """Refit everything, auxiliary models too, with the tuning values held fixed."""
        fit, design = results._fit, held(results._design, results._fit.completed)
        codes = fit.completed.cohort_units(fit.units).codes
        options = replace(results._refit_options, cov_type="robust")
        left_out = LeftOut(_chosen(fit, codes) if units is None else units, fit.units.count)
        return cls(left_out, Refit(type(results._model), design, options, codes))._keeping()

    def _keeping(self) -> Jackknife:
        small = len(self.left_out.units) * self.refit.design.nobs <= _KEPT_ROWS
        return replace(self, kept=tuple(self._refits())) if small else self

    def _refits(self) -> Iterator[Any]:
        if self.kept is not None:
            yield from self.kept
            return
        for unit in progress_bar(self.left_out.units, description="Jackknife"):
            yield _attempt(unit, self.refit, *self.views)

    def seen_through(self, view: Reader) -> Jackknife:
        """That of the results which `view` derives from these. It must pickle."""
        kept = self.kept and tuple(_attempt(each, view) for each in self.kept)
        return replace(self, kept=kept, views=(*self.views, view))

    def changes(self, estimate: Floats, read: Callable[[Any], ArrayLike]) -> Floats:
        """By refit: `estimate` less what `read` finds there. NaN where that is unknown."""
        changes = np.full((len(self.left_out.units), *estimate.shape), np.nan)
        for row, each in enumerate(self._refits()):
            if not isinstance(value := _attempt(each, read), Exception):
                changes[row] = estimate - value
        return changes

    def curve(self, curve: Curve, changes: Floats) -> Curve:
        return replace(curve, process=self.left_out.process(curve.process, changes))

    def predictor(self, fit: Fit) -> Fit:
        return cast(Fit, _JackknifedFit(fit, self))

    def paths(self, paths: Paths, read: Callable[[Any], Paths]) -> Paths:
        def values(other: Any) -> Floats:
            own, times = read(other), paths.times
            known = np.isin(times, own.times) if paths.step else np.ones(len(times), dtype=bool)
            return np.where(known[:, None], own.at(times), np.nan)

        changes = self.changes(paths.estimate, values)
        rule = replace(paths.rule, student=True, pointwise=True)
        return replace(paths, jackknife=(self.left_out, changes), rule=rule, leverage=None)

    def fact(self) -> str:
        """For a summary."""
        count, size = len(self.left_out.units), self.left_out.size
        which = "each" if count == size else f"the {count} most influential"
        return f"jackknife, leaving out {which} of {size:,} {self.refit.design.unit_name}"

    @property
    def problems(self) -> list[str]:
        """What to say of the refits that failed."""
        pairs = zip(self.left_out.units, self._refits(), strict=True)
        failures = {unit: each for unit, each in pairs if isinstance(each, Exception)}
        if not failures:
            return []
        design = self.refit.design
        rows = name_rows(design.index, np.isin(self.refit.codes, list(failures)))
        return [
            f"The jackknife could not refit the model without {len(failures)} of the "
            f"{design.unit_name} ({rows}). Some estimate rests on those alone, and its standard "
            f"error is too small. The first refit said: {next(iter(failures.values()))}"
        ]


class StandIn:
    """Passes on to `original` whatever a subclass does not replace."""

    def __init__(self, original: Any, jackknife: Jackknife) -> None:
        self._original, self._jackknife = original, jackknife

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self._original, name)


class _JackknifedFit(StandIn):
    """A `Fit` whose curves are jackknifed."""

    def curve(self, subject: Subjects, times: Floats, quantity: Quantity) -> Curve:
        return next(self._curves(subject, times, quantity))

    def pointwise(self, subjects: Subjects, times: Floats, quantity: Quantity) -> Floats:
        """With the degrees of freedom as a third array."""
        curves = self._curves(subjects, times, quantity)
        return np.stack([(c.estimate, c.se, pointwise_df(c.process)) for c in curves], axis=2)

    def _curves(self, subjects: Subjects, times: Floats, quantity: Quantity) -> Iterator[Curve]:
        fit, jackknife, rows = self._original, self._jackknife, np.arange(len(subjects.index))
        step = max(_BLOCK_CELLS // (len(times) * len(jackknife.left_out.units)), 1)
        for first in progress_bar(rows[::step], description="Predicting"):
            block = subjects.take(rows[first : first + step])
            read = partial(_estimates, block, times, quantity, getattr(fit, "given", None))
            changes = jackknife.changes(fit.estimates(block, times, quantity), read)
            for row in range(len(block.index)):
                curve = fit.curve(block.take(np.array([row])), times, quantity)
                yield jackknife.curve(curve, changes[:, :, row])


def _estimates(
    subjects: Subjects, times: Floats, quantity: Quantity, given: float | None, refit: Any
) -> Floats:
    """NaN where the refit's follow-up, in the subjects' stratum, does not reach."""
    values = np.full((len(times), len(subjects.index)), np.nan)
    stratum, codes = int(subjects.strata[0]), refit._design.strata_codes
    if codes is None or stratum < 0 or (codes == stratum).any():
        known = np.maximum(times, given or 0) <= refit._fit.timeline(stratum, quantity).end
        if known.any():
            fit = refit._fit if given is None else ConditionalFit(refit._fit, given)
            values[known] = fit.estimates(subjects, times[known], quantity)
    return values


def _attempt(value: Any, *steps: Reader) -> Any:
    """Take each step in turn, quietly. An error is returned, and passes through later steps."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SurvformulaWarning)
        for step in steps:
            try:
                value = value if isinstance(value, Exception) else step(value)
            except (SurvformulaError, np.linalg.LinAlgError) as error:
                value = SurvformulaError(str(error))
    return value


def _chosen(fit: Any, codes: Ints) -> Ints:
    """The units with the largest share of some key estimate's variance; failing that, of weight."""
    if fit.units.count <= ALL_UP_TO:
        return np.arange(fit.units.count)
    squares = cast(Floats, fit._key_influence()) ** 2
    count = int(np.clip(2 * squares.shape[1], MOST_INFLUENTIAL, ALL_UP_TO))
    if not squares.size:
        completed = fit.completed
        weights = completed.design.case_weights()
        squares = 1.0 * np.bincount(codes[completed.owners], weights, fit.units.count)[:, None]
    shares = squares / np.maximum(squares.sum(axis=0), np.finfo(float).tiny)
    return np.sort(np.argpartition(-shares.max(axis=1), count)[:count])
