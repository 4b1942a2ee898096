"""Curves along a path of covariates, from the curves that any fit gives for fixed ones.

In a row (a, b] the subject has that row's hazard. With Λᵣ and Fᵣ the curves of someone who always
had the row's covariates, and Λ summed over causes in the second line,

    Λ(t) = Λ(a) + Λᵣ(t) − Λᵣ(a),
    F(t) = F(a) + {Fᵣ(t) − Fᵣ(a)} exp{Λᵣ(a) − Λ(a)}.

References
----------
Therneau, T. M. and Grambsch, P. M. (2000). *Modeling Survival Data*, section 10.2.4.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from survformula.arrays import LARGEST_EXPONENT, Floats, Ints
from survformula.errors import listing, warn
from survformula.estimators.fit import Fit, Quantity
from survformula.formula.covariate_paths import CovariatePaths
from survformula.formula.histories import name_subjects
from survformula.inference.curves import Curve
from survformula.inference.influence import Influence, Process
from survformula.inference.process_sums import plus
from survformula.inference.units import Uncertainty
from survformula.limits import check_result_size
from survformula.options import check_times, match_times
from survformula.parallel import progress_bar

_BLOCK = 128
# Past this exponent, Fᵣ(t) − Fᵣ(a) has too few digits left for a standard error.
_CANCELLING = 12.0
_ALL_CAUSES = Quantity("cumhaz")

_Terms = dict[Uncertainty | None, Floats]
"""The uncertainty of one number: its gradient in estimates and, under None, each unit's part."""


class AlongPaths:
    """A curve is conditional on being event-free at its path's first start."""

    def __init__(self, fit: Fit, paths: CovariatePaths, quantity: Quantity) -> None:
        self._fit, self._paths, self._quantity = fit, paths, quantity
        self._incidence = quantity.what == "incidence"
        # The curve whose increments are summed along the path.
        self._summed = quantity if self._incidence else replace(quantity, what="cumhaz")
        strata = paths.rows.strata
        self._start, self._stop, known = paths.start.copy(), paths.stop.copy(), paths.stop.copy()
        self.timelines, moves = [], []
        for stratum in np.unique(strata):
            timeline = fit.timeline(int(stratum), _ALL_CAUSES if self._incidence else self._summed)
            own, rows = fit.timeline(int(stratum), quantity).times, strata == stratum
            start, stop = timeline.match(paths.start[rows]), timeline.match(paths.stop[rows])
            covered = np.searchsorted(np.sort(start), own) > np.searchsorted(np.sort(stop), own)
            moves.append(own[covered | ((own == 0) & (start.min() == 0))])
            known[rows] = np.where(stop > timeline.end, np.maximum(start, timeline.end), np.inf)
            self._start[rows], self._stop[rows] = np.minimum([start, stop], timeline.end)
            self.timelines.append(timeline)
        self._firsts = np.flatnonzero(np.diff(paths.owner, prepend=-1))
        self.times = np.unique(np.concatenate(moves))
        """Those at which some curve may move."""
        self.ends = np.minimum(
            np.maximum.reduceat(paths.stop, self._firsts), np.minimum.reduceat(known, self._firsts)
        )
        """Each curve is known until its path, or the follow-up of a stratum on it, ends."""

    def plan(self, times: object, arrays: int) -> tuple[Floats, Floats, Ints]:
        """The times asked for, the distinct ones at which to read the curves, and the way back."""
        labels = self._paths.labels
        wanted = matched = self.times if times is None else check_times(times)
        if times is not None:
            matched = match_times(wanted, np.unique(self.ends), *(t.times for t in self.timelines))
            if len(late := wanted[matched > self.ends.min()]):
                warn(
                    f"The path of {name_subjects(labels[self.ends < matched.max()])} ends, or "
                    f"the fit's follow-up does, as early as {self.ends.min():g}, so predictions at "
                    f"{listing(late)} are NaN there, not extrapolated."
                )
        cells = arrays * len(wanted) * len(labels)
        check_result_size(cells, "The prediction", "Give fewer subjects or times=.")
        return wanted, *np.unique(matched, return_inverse=True)

    def estimates(self, times: Floats) -> Floats:
        """Increasing `times` × subjects."""
        owner, factors = self._paths.owner, self._factors()
        total = np.zeros((len(times), len(self.ends)))
        for rows, _, gains in self._gains(times, self._summed):
            firsts = np.flatnonzero(np.diff(owner[rows], prepend=-1))
            total[:, owner[rows[firsts]]] += np.add.reduceat(gains * factors[rows], firsts, axis=1)
        total[times[:, None] > self.ends] = np.nan
        return np.exp(-total) if self._quantity.what == "survival" else total

    def pointwise(self, times: Floats) -> tuple[Floats, Floats]:
        """`estimates`, with their standard errors."""
        estimate, factors = self.estimates(times), self._factors(check=False)
        se = np.zeros(estimate.shape)
        paths = np.split(np.arange(len(factors)), self._firsts[1:])
        for subject, rows in enumerate(progress_bar(paths, description="Predicting")):
            se[:, subject] = self._errors(rows, factors, times)
        se[np.isnan(estimate)] = np.nan
        return estimate, se * estimate if self._quantity.what == "survival" else se

    def _gains(self, times: Floats, quantity: Quantity) -> Iterator[tuple[Ints, Floats, Floats]]:
        """Blocks of rows: each one's own curve at its start, and what it adds by `times`."""
        coded = self._paths.rows
        for stratum in np.unique(coded.strata):
            members = np.flatnonzero(coded.strata == stratum)
            for rows in np.array_split(members, 1 + (len(members) - 1) // _BLOCK):
                start = self._start[rows]
                wanted = np.vstack([start, np.clip(times[:, None], start, self._stop[rows])])
                grid = np.unique(wanted)
                values = self._fit.estimates(coded.take(rows), grid, quantity)
                values = np.take_along_axis(values, np.searchsorted(grid, wanted), axis=0)
                # A path from time zero takes in the events at zero, as any other curve does.
                before = np.where(start > 0, values[0], 0.0)
                yield rows, before, values[1:] - before

    def _factors(self, *, check: bool = True) -> Floats:
        """Each row's exp{Λᵣ(a) − Λ(a)} for an incidence; otherwise one."""
        before, gained = np.zeros((2, len(self._start)))
        if not self._incidence:
            return before + 1
        for rows, at_start, gains in self._gains(np.array([np.inf]), _ALL_CAUSES):
            before[rows], gained[rows] = at_start, gains[0]
        exponent = before - pd.Series(gained).groupby(self._paths.owner).cumsum() + gained
        if check and exponent.max() > _CANCELLING:
            warn(
                "A row's covariates would have made an earlier event all but certain, so the "
                "incidence along its path is unreliable. Check their units in the new data."
            )
        return np.exp(np.minimum(exponent.to_numpy(), LARGEST_EXPONENT))

    def _errors(self, rows: Ints, factors: Floats, times: Floats) -> Floats:
        """Those of one path's sum. Each row hands the uncertainty at its end on to the next."""
        se = np.zeros(len(times))
        reached: _Terms = {}
        hazard: _Terms = {}
        for row in rows:
            start, stop, factor = self._start[row], self._stop[row], factors[row]
            later = times > start if start > 0 else times >= 0
            if not later.any():
                break
            grid, at = np.unique([start, *np.minimum(times[later], stop)], return_inverse=True)
            subject = self._paths.rows.take(np.array([row]))
            curve = self._fit.curve(subject, grid, self._summed)
            first, last = _ends(curve)
            level, gap, gain = _sum((1, reached), (-factor, first)), {}, np.zeros(len(grid))
            if self._incidence:
                first_hazard, last_hazard = _ends(self._fit.curve(subject, grid, _ALL_CAUSES))
                gap = _sum((1, first_hazard), (-1, hazard))
                hazard = _sum((1, last_hazard), (-1, gap))
                gain = factor * (curve.estimate - (start > 0) * curve.estimate[0])
            process = _shifted(curve.process.scaled(factor), level, gap, gain)
            se[later] = np.sqrt(process.variance())[at[1:]]
            reached = _sum((factor, last), (1, level), (gain[-1], gap))
        return se


def _ends(curve: Curve) -> tuple[_Terms, _Terms]:
    """The uncertainty of a curve at its first time, unless that is zero, and at its last."""
    process = curve.process.take(np.array([0, len(curve.times) - 1]))
    parts: _Terms = {}
    if isinstance(process, Influence):  # A model-based covariance has no part for each unit.
        parts.update(process.gradients.items())
        process = replace(process, gradients={})
    parts[None] = process.dense().T
    first, last = ({key: values[end] for key, values in parts.items()} for end in (0, 1))
    return first if curve.times[0] > 0 else {}, last


def _sum(*weighted: tuple[float, _Terms]) -> _Terms:
    total: _Terms = {}
    for weight, terms in weighted:
        for key, values in terms.items():
            total[key] = total.get(key, 0.0) + weight * values
    return total


def _shifted(process: Process, level: _Terms, slope: _Terms, along: Floats) -> Process:
    """`process` + `level` + `along` × `slope`."""
    gradients: dict[Uncertainty, Floats] = {}
    for weights, terms in ((np.ones(len(along)), level), (along, slope)):
        for key, values in terms.items():
            if key is None:
                gradients[Uncertainty.of(values[:, None])] = weights[:, None]
            else:
                gradients[key] = gradients.get(key, 0.0) + np.outer(weights, values)
    return plus(process, gradients)
