"""Choose the bandwidth by K-fold cross-validation (section 3)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from survformula.arrays import Floats, Ints
from survformula.errors import SurvformulaError
from survformula.estimators.time_varying.local import Yardstick, solve_widening
from survformula.estimators.time_varying.local_data import LocalData
from survformula.estimators.time_varying.options import TimeVaryingOptions
from survformula.estimators.time_varying.tuning import NARROWEST, Plan
from survformula.estimators.time_varying.windows import WindowRows, Windows, blocks
from survformula.inference.multipliers import generator
from survformula.inference.paths import interpolate
from survformula.inference.units import Units
from survformula.parallel import job_map

_CANDIDATES, _MOST_CANDIDATES = 8, 14
_STEPS_PER_BANDWIDTH = 3
_FEWEST_NODES = 41
_GROWTH = 1.5


def cross_validate(
    sample: LocalData, rows: WindowRows, plan: Plan, options: TimeVaryingOptions
) -> pd.Series:
    """The prediction error at each candidate bandwidth, the largest of which is τ/4."""
    folds = assign_folds(sample.rows, sample.units, options.nfolds, generator(options.rng))
    candidates = _candidates(sample)
    each = [plan.windows(plan.grid(h, _STEPS_PER_BANDWIDTH, 2), h) for h in candidates]
    grids = [windows.centre for windows in each]
    widths = np.concatenate([windows.widths for windows in each])
    windows = Windows.around(np.concatenate(grids), widths, plan.kernel)
    count = max(_FEWEST_NODES, int(2 * sample.span / candidates[0]))
    job = _Fold(
        rows,
        folds,
        plan,
        sample.yardstick,
        sample.cox[: sample.nlocal],
        windows,
        grids,
        np.linspace(sample.origin, sample.tau, count),
        options.bandwidth == "cv-martingale",
    )
    start = job.fit(rows, sample.start(len(windows)))
    errors = job_map(
        job,
        [(fold, start) for fold in range(options.nfolds)],
        n_jobs=options.n_jobs,
        progress=options.progress,
        description="Cross-validation",
    )
    index = pd.Index(candidates, name="bandwidth")
    return pd.Series(np.sum(errors, axis=0), index=index, name="prediction_error")


def _candidates(sample: LocalData) -> Floats:
    """From τ/4 down; further, if the events crowd into a small part of follow-up."""
    largest, sets = sample.span / 4, sample.rows.sets
    # The best bandwidth shrinks as events^(−1/5), so this range gains on it.
    usual = sample.yardstick.events**-0.25
    spread = np.ptp(np.quantile(sets.stop[sets.fails], [0.25, 0.75]))
    share = min(usual, max(usual * spread, NARROWEST * sample.span) / largest)
    count = min(round(_CANDIDATES * np.log(share) / np.log(usual)), _MOST_CANDIDATES)
    return largest * np.geomspace(share, 1, count)


def best(errors: pd.Series) -> float:
    """The bandwidth with the least error; of several that tie, the widest."""
    values = np.nan_to_num(errors.to_numpy(), nan=np.inf, posinf=np.inf)
    least = values.min()
    return float(errors.index[values <= least + 1e-9 * abs(least)][-1])


def assign_folds(rows: WindowRows, units: Units, count: int, source: np.random.Generator) -> Ints:
    """Each row's fold. Clusters stay whole, and so do strata too small to share out.

    Units are lined up by stratum, status and time, and each run of `count` is dealt out at
    random, so that every fold gets its share of each stratum's early and late events.
    """
    sets = rows.sets
    strata = sets.by_row(np.arange(sets.nstrata))
    last_row = np.zeros(units.count, dtype=np.intp)
    np.maximum.at(last_row, units.codes[_by_content(rows, strata)], np.arange(len(strata)))
    home = strata[last_row]
    members = (
        np.unique(strata * units.count + units.codes) // units.count if units.pooled else strata
    )
    small = (np.bincount(members, minlength=sets.nstrata)[home] < 2 * count) & (
        home.min() < home.max()
    )
    fails = np.bincount(units.codes, sets.fails, units.count) > 0
    keys = np.where(small, -1 - home, (2 * home + fails) * len(strata) + last_row)
    distinct, place = np.unique(keys, return_inverse=True)
    with_events = len(np.unique(place[fails]))
    if with_events < count:
        raise SurvformulaError(
            f"folds={count} needs as many independent groups with events, but there are only "
            f"{with_events}. Use fewer folds, or give bandwidth= as a number."
        )
    deals = source.random((len(distinct) // count + 1, count)).argsort(axis=1)
    return deals.ravel()[place][units.codes]


def _by_content(rows: WindowRows, strata: Ints) -> Ints:
    """The sorted rows, with tied times in an order that does not depend on the table's."""
    sets = rows.sets
    mixture = rows.x @ np.exp(np.cos(np.arange(rows.x.shape[1]))) + np.log(rows.base)
    start = np.zeros(len(strata)) if sets.start is None else sets.start
    return np.lexsort((mixture, start, sets.fails, sets.stop, strata))


@dataclass(frozen=True, eq=False)
class _Fold:
    """Fits every candidate's windows, laid end to end, without one fold, and scores them on it."""

    rows: WindowRows
    folds: Ints
    plan: Plan
    yardstick: Yardstick
    overall: Floats
    windows: Windows
    grids: list[Floats]
    nodes: Floats
    martingale: bool

    def fit(self, rows: WindowRows, start: Floats) -> Floats:
        return solve_widening(
            rows,
            self.windows,
            start,
            self.overall,
            self.yardstick,
            self.plan.need,
            widest=self.plan.widest,
            growth=_GROWTH,
        )[1]

    def __call__(self, task: tuple[int, Floats]) -> Floats:
        fold, start = task
        held = self.folds == fold
        fitted = self.fit(self.rows.subset(np.flatnonzero(~held)), start)
        parts = np.split(fitted, np.cumsum([len(grid) for grid in self.grids])[:-1])
        paths = [interpolate(*pair, self.nodes) for pair in zip(self.grids, parts, strict=True)]
        if self.martingale:
            return martingale_errors(self.rows, held, self.nodes, paths)
        return likelihood_errors(self.rows, held, self.nodes, paths)


def likelihood_errors(
    rows: WindowRows, held: np.ndarray, nodes: Floats, paths: list[Floats]
) -> Floats:
    """Minus the log partial likelihood of the held-out rows, among themselves, for each path."""
    test = rows.subset(np.flatnonzero(held))
    hats = Windows.hats(nodes).take(np.tile(np.arange(len(nodes)), len(paths)))
    logliks = test.sums(hats, np.concatenate(paths)).loglik.reshape(len(paths), -1)
    # A path that overflows on a held-out row is as bad as can be.
    logliks = np.where(np.isfinite(logliks), logliks, -np.inf).sum(axis=1)
    return -logliks - test.event @ np.log(test.base / test.weights)


def martingale_errors(
    rows: WindowRows, held: np.ndarray, nodes: Floats, paths: list[Floats]
) -> Floats:
    """Σ ∫ M(t)² dN(t) over the held-out rows, with the baseline hazard of the others."""
    training, chosen = rows.reweighted(1.0 - held), np.flatnonzero(held)
    failed = np.flatnonzero(held & rows.sets.fails)
    # Each event counts at the first node whose hat completes the residuals up to its time.
    place = np.searchsorted(nodes[:-1], rows.sets.stop[failed])
    events = np.bincount(place, rows.event[failed], len(nodes))
    errors = np.zeros(len(paths))
    for k, path in enumerate(paths):
        tables = training.tables(Windows.hats(nodes), path)
        for part in blocks(len(chosen), len(nodes)):
            weighted = tables.martingales(chosen[part], rows).cumsum(axis=0)
            with np.errstate(over="ignore", invalid="ignore"):
                errors[k] += events @ weighted**2 @ (1 / rows.weights[chosen[part]])
    return errors
