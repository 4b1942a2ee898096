"""The times at which the equations are solved."""

from __future__ import annotations

from bisect import bisect_left

import numpy as np

from survformula.arrays import Bools, Floats
from survformula.core.censoring import Censoring
from survformula.errors import SurvformulaError, listing
from survformula.formula.design import Design
from survformula.missing.censoring import OPTION
from survformula.options import check_times, match_times

MAX_TIMES = 2_000
DEFAULT_TIMES = 100
LOWEST_SURVIVAL = 0.05
_CASES_PER_COLUMN = 5
# Under a Cox model for censoring, G is judged at this quantile of the relative risks.
_RISK_QUANTILE = 0.95


def check_grid(times: object) -> tuple[float, ...] | None:
    if times is None:
        return None
    distinct = np.unique(check_times(times))
    if not 1 <= len(distinct) <= MAX_TIMES:
        raise SurvformulaError(
            f"times must hold from 1 to {MAX_TIMES:,} distinct times, not {len(distinct):,}. "
            f"Leave it out for at most {DEFAULT_TIMES} quantiles of the event times."
        )
    return tuple(distinct.tolist())


def show(times: Floats) -> str:
    return listing(float(f"{time:.6g}") for time in times).replace(".0,", ",").removesuffix(".0")


def default_grid(design: Design, shares: Floats, censoring: Censoring, logarithmic: bool) -> Floats:
    """Quantiles of the cases' times, while enough subjects remain uncensored.

    `shares` is the part of each row that counts as a case.
    """
    cases = shares > 0
    stop = design.response.stop[cases]
    times, codes = np.unique(stop, return_inverse=True)
    weights = np.bincount(codes, (design.case_weights() * shares)[cases])
    survival, groups = _lowest_survival(design, censoring, times)
    last = int(np.count_nonzero(survival >= LOWEST_SURVIVAL))
    if not last:
        raise SurvformulaError(
            f"By the first event, at {times[0]:g}, the censoring survival{groups[0]} is only "
            f"{survival[0]:.2g}, so there is no default grid. Merge small groups of {OPTION}, or "
            "give times=."
        )
    first = 0
    if logarithmic and design.varying.any():
        x = design.x[np.ix_(cases, design.varying)][np.argsort(stop)]
        first = min(_CASES_PER_COLUMN * x.shape[1], last // 3)
        spanned = int(np.sort(codes)[_first_spanning(x)])
        first = max(first, spanned) if spanned < last else first
    times, seen = times[first:last], weights[first:last].cumsum()
    if len(times) <= DEFAULT_TIMES:
        return times
    targets = np.linspace(0, 1 - 1e-12, DEFAULT_TIMES) * seen[-1]
    return np.unique(times[np.searchsorted(seen, targets * (1 - 1e-12))])


def _first_spanning(x: Floats) -> int:
    """The first row by which the rows vary in every direction: until then, some η is infinite."""
    x = x - x[0]
    x /= np.maximum(np.abs(x).max(axis=0), np.finfo(float).tiny)

    def spans(last: int) -> bool:
        return bool(np.linalg.matrix_rank(x[: last + 1].T @ x[: last + 1]) == x.shape[1])

    return bisect_left(range(len(x)), True, key=spans) % len(x)


def usable_grid(
    design: Design, cases: Bools, censoring: Censoring, given: tuple[float, ...]
) -> tuple[Floats, list[str]]:
    """The user's times from the first of `cases` on, and what the user must be told."""
    stop, problems = design.response.stop, []
    times = np.unique(match_times(np.array(given), np.sort(stop)))
    first, end = stop[cases].min(), stop.max()
    if times[-1] > end:
        raise SurvformulaError(
            f"times= has {show(times[times > end])}, past the end of follow-up at {end:g}. Give "
            "earlier times, in the units of the response."
        )
    if times[-1] < first:
        raise SurvformulaError(
            f"All of times= lie before the cause's first event, at {first:g}. Give later times, "
            "in the units of the response."
        )
    if times[0] < first:
        problems.append(
            f"times= has {show(times[times < first])}, before the cause's first event at "
            f"{first:g}. Nothing can be estimated there, so the grid leaves that out."
        )
        times = times[times >= first]
    survival, groups = _lowest_survival(design, censoring, times)
    if survival[-1] <= 0:
        raise SurvformulaError(
            f"The censoring survival{groups[-1]} is zero at {show(times[survival <= 0])}: nobody "
            f"there was followed that long. Give earlier times=, or merge groups of {OPTION}."
        )
    if survival[-1] < LOWEST_SURVIVAL:
        problems.append(
            f"The censoring survival{groups[-1]} is near zero at "
            f"{show(times[survival < LOWEST_SURVIVAL])} (down to {survival[-1]:.2g}), so a few "
            "heavily weighted cases decide the estimates there. Give earlier times=."
        )
    return times, problems


def _lowest_survival(
    design: Design, censoring: Censoring, times: Floats
) -> tuple[Floats, list[str]]:
    """G(t−) in the group where it is lowest, and words that name that group."""
    sets, model = censoring.sets, design.auxiliary.get(OPTION)
    risks, stop = sets.sort(censoring.relative_risk), sets.sort(design.response.stop)
    lowest, which = np.ones(len(times)), np.zeros(len(times), dtype=np.intp)
    for group in np.flatnonzero(np.diff(sets.row_bounds)).tolist():
        rows = sets.rows(group)
        survival = censoring.before(times, group)
        if censoring.cox is not None:
            survival **= np.quantile(risks[rows], _RISK_QUANTILE)
            # Breslow's curve stays above zero even when the last subject is censored.
            survival[(times > stop[rows.stop - 1]) & sets.fails[rows.stop - 1]] = 0.0
        which[survival < lowest] = group
        lowest = np.minimum(lowest, survival)
    words = [f" in {label}" for label in model.groups.labels] if model and model.groups else [""]
    return lowest, [words[group] for group in which.tolist()]
