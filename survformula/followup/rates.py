"""`pyears`: events, person-time and their ratio, by group and by bands of time."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd
from scipy import special

from survformula.arrays import Floats, Ints
from survformula.errors import SurvformulaError, listing, warn
from survformula.followup.reading import read_histories, read_rows, two_sided
from survformula.followup.times import bands_spanned, cut_rows, read_cuts
from survformula.formula import Design, parse
from survformula.formula.columns import name_rows
from survformula.formula.table import read_table
from survformula.limits import check_result_size
from survformula.options import check_positive, checked_options
from survformula.report import counted

_PIECES = 1_000_000  # Held at once, however many bands the rows cross.
_ROUNDING = 1e-12


@dataclass(frozen=True, eq=False)
class _TimeScale:
    """Time since some origin, such as birth: at time t a row's value is `at_zero` + t."""

    name: str
    at_zero: Floats
    cuts: Floats

    def spanned(self, rows: Ints, start: Floats, stop: Floats) -> tuple[Ints, Ints]:
        # 49.9 + 0.1 must reach a cut at 50, and not pass it.
        slack = _ROUNDING * np.abs(self.cuts).max(initial=0)
        zero = self.at_zero[rows]
        return bands_spanned(zero + start + slack, zero + stop - slack, self.cuts)

    @property
    def edges(self) -> Floats:
        return np.concatenate([[-np.inf], self.cuts, [np.inf]])


@checked_options
def pyears(
    formula: str,
    data: Any,
    cuts: Any = None,
    *,
    scale: float = 1,
    per: float = 1,
    id: Any = None,
    weights: Any = None,
    censored: Hashable = 0,
    missing: Literal["drop", "raise"] = "drop",
    alpha: float = 0.05,
) -> pd.DataFrame:
    """Tabulate events, person-time and rates, by group and by bands of time.

    With d events in person-time T the rate is d/T, and its standard error √d/T. The limits are
    exact for a Poisson count: the α/2 quantile of Gamma(d) and the 1 − α/2 quantile of
    Gamma(d + 1), over T.

    Parameters
    ----------
    formula : str
        Such as ``"Surv(time, status) ~ sex"``. The terms define groups, as in `survfit`. With
        ``Event`` there is a row for each cause.
    data : table
        A pandas, Polars or Arrow table, or a dict of columns.
    cuts : list or dict, optional
        A list cuts the follow-up time into bands. A dict cuts several time scales at once, as R's
        ``tcut`` does. Its keys are ``"time"`` for the follow-up, and columns such as ``"age"`` that
        hold a scale's value at time 0. All are in the unit of the response's time.
    scale : float, default 1
        Divides the person-time: 365.25 turns days into years.
    per : float, default 1
        Multiplies the rates: 1000 gives them per 1,000 units of person-time.
    id : str or array, optional
        The subject of each row. Overlapping rows are then refused, and ``n`` counts subjects.
    weights : str or array, optional
        The number of people that each row stands for. Fractions leave the limits missing.
    censored : default 0
        The cause that marks a censored row in ``Event``.
    missing : {"drop", "raise"}
        What to do with a row that has a missing value. Dropping it gives a warning.
    alpha : float, default 0.05
        The limits have confidence 1 − `alpha`.

    Returns
    -------
    pandas.DataFrame
        A row for each cell that somebody passes through: a column for each term and time scale,
        then ``n`` (the rows that contribute), ``events``, ``person_time``, and the rate as
        ``estimate``, ``se``, ``lower`` and ``upper``.

    References
    ----------
    Garwood (1936), Fiducial limits for the Poisson distribution, Biometrika 28, 437-442.
    """
    formula = two_sided(formula, "1")
    if parse(formula).kind not in ("Surv", "Event"):
        raise SurvformulaError(
            "pyears takes Surv or Event. For the rates of transitions, write Event(start, stop, "
            "to) ~ current, where current is survcheck(...).from_state."
        )
    scale, per = check_positive("scale", scale), check_positive("per", per)
    cuts = {} if cuts is None else cuts if isinstance(cuts, Mapping) else {"time": cuts}
    clocks = ("time", parse(formula).left.stop.name)
    table = read_table(data)
    for name in cuts:
        if name not in clocks and name not in table:
            raise SurvformulaError(f"In cuts: {table.unknown(str(name))}")
    extras = {f"cuts[{name!r}]": name for name in cuts if name not in clocks}
    design = read_rows(
        formula,
        data,
        weights=weights,
        censored=censored,
        missing=missing,
        extras=extras,
        as_groups=True,
    )
    if design.dropped:
        reasons = (f"{counted(count, 'row')} ({why})" for why, count in design.dropped.items())
        warn(f"Left out {', '.join(reasons)}.")
    scales = [_time_scale(name, given, design) for name, given in cuts.items()]
    order: Ints = np.arange(design.nobs)
    subjects = order
    if id is not None:
        histories = read_histories(design, data, id)
        histories.refuse_overlaps("Their time would count twice. Correct it: survcheck lists them.")
        subjects, order = histories.subjects, histories.order

    partitions = [part for part in (design.groups, design.strata) if part is not None]
    shape = [len(part.labels) for part in partitions] + [len(s.cuts) + 1 for s in scales]
    causes = max(1, len(design.response.causes))
    size = int(np.prod(shape, dtype=object))
    check_result_size(size * (causes + 2), "The table", "Use fewer groups or cuts.")
    groups = np.zeros(design.nobs, dtype=np.intp)
    for part in partitions:
        groups = groups * len(part.labels) + part.codes
    n, time, events = _tabulate(design, groups, scales, subjects, order, (size, causes))

    cells = np.repeat(np.flatnonzero(n), causes)
    cause = np.arange(len(cells)) % causes
    places = np.unravel_index(cells, shape or [1])
    labels: list[tuple[str, Any]] = []
    for part, codes in zip(partitions, places, strict=False):
        for name, values in zip(part.names, zip(*part.levels, strict=True), strict=True):
            labels.append((name, _in_order(values, codes)))
    for each, codes in zip(scales, places[len(partitions) :], strict=False):
        labels.append((each.name, _bands(each, codes)))
    if design.response.causes:
        labels.append(("cause", _in_order(design.response.causes, cause)))
    counts = events[cells, cause]
    exact = not design.fractionally_weighted
    if not exact:
        warn("The weights are not whole, so the events are no Poisson count and have no limits.")
    columns = [*labels, ("n", n[cells]), ("events", counts.astype(np.int64) if exact else counts)]
    columns += _rates(counts, time[cells] / scale, per, alpha, exact).items()
    names = pd.Index([name for name, _ in columns])
    if names.has_duplicates:
        raise SurvformulaError(
            f"The table would have two columns named {listing(names[names.duplicated()])}. Rename "
            "the data's; a time scale in cuts= need not be in the formula too."
        )
    return pd.DataFrame(dict(columns))


def _time_scale(name: str, given: Any, design: Design) -> _TimeScale:
    cuts = read_cuts(given)
    at_zero = design.extras.get(f"cuts[{name!r}]")
    if at_zero is None:
        return _TimeScale(name, np.zeros(design.nobs), cuts)
    if (unknown := ~np.isfinite(at_zero)).any():
        raise SurvformulaError(
            f"The time scale {name!r} is missing in {name_rows(design.index, unknown)}. Fill it "
            "in, or remove those rows."
        )
    typical = np.median(design.response.stop)
    if len(cuts) and np.ptp(at_zero) > 0 and typical > 2 * np.ptp(np.concatenate([at_zero, cuts])):
        warn(
            f"A typical follow-up, {typical:g}, is far longer than the range of {name!r} and its "
            "cuts. They must share one unit: with ages in years, write Surv(days / 365.25, status)."
        )
    return _TimeScale(name, at_zero, cuts)


def _tabulate(
    design: Design,
    groups: Ints,
    scales: list[_TimeScale],
    subjects: Ints,
    order: Ints,
    shape: tuple[int, int],
) -> tuple[Ints, Floats, Floats]:
    """By cell: the subjects who pass through it, their time there, and their events by cause."""
    response, weights = design.response, design.case_weights()
    entries = np.zeros(design.nobs) if response.start is None else response.start
    size, causes = shape
    n, time, events = np.zeros(size, dtype=np.intp), np.zeros(size), np.zeros(size * causes)
    pieces = np.ones(design.nobs, dtype=np.intp)
    for scale in scales:
        pieces += scale.spanned(order, entries[order], response.stop[order])[1] - 1
    several = len(np.unique(subjects)) < design.nobs
    for rows in _chunks(order, subjects[order], pieces):
        start, stop, cells = entries[rows], response.stop[rows], groups[rows]
        for scale in scales:
            parent, bands = cut_rows(*scale.spanned(rows, start, stop))
            rows, follows = rows[parent], np.append(False, parent[1:] == parent[:-1])
            start = np.where(follows, scale.edges[bands] - scale.at_zero[rows], start[parent])
            stop = np.where(np.roll(follows, -1), np.roll(start, -1), stop[parent])
            cells = cells[parent] * (len(scale.cuts) + 1) + bands
        visited = pd.unique(subjects[rows] * size + cells) % size if several else cells
        n += np.bincount(visited, minlength=size)
        time += np.bincount(cells, weights[rows] * (stop - start), size)
        ends = np.append(rows[1:] != rows[:-1], True) & (response.outcome[rows] > 0)
        failed = rows[ends]
        places = cells[ends] * causes + response.outcome[failed] - 1
        events += np.bincount(places, weights[failed], size * causes)
    return n, time, events.reshape(shape)


def _chunks(order: Ints, subjects: Ints, pieces: Ints) -> Iterator[Ints]:
    """Runs of `order` with about `_PIECES` pieces each, which part no subject's rows."""
    firsts = np.flatnonzero(np.append(True, subjects[1:] != subjects[:-1]))
    chunk = (np.cumsum(pieces) - pieces)[firsts] // _PIECES
    yield from np.split(order, firsts[1:][np.diff(chunk) > 0])


def _in_order(values: tuple[Hashable, ...], codes: Ints) -> Any:
    """Labels become categories, so that a pivot or a plot keeps their order."""
    column = pd.Series(values)
    if column.dtype.kind in "iufb":
        return column.to_numpy()[codes]
    return pd.Categorical(column, categories=column.unique())[codes]


def _bands(scale: _TimeScale, codes: Ints) -> pd.Categorical:
    edges = scale.edges
    if not scale.at_zero.any() and edges[1] > 0:
        edges[0] = 0
    bands = pd.Categorical.from_codes(codes, pd.IntervalIndex.from_breaks(edges), ordered=True)
    return bands.remove_unused_categories()


def _rates(
    events: Floats, time: Floats, per: float, alpha: float, exact: bool
) -> dict[str, Floats]:
    unit = per / np.where(time > 0, time, np.nan)
    spread = unit if exact else np.nan
    lower = np.where(events > 0, special.gammaincinv(np.maximum(events, 1), alpha / 2), 0)
    return {
        "person_time": time,
        "estimate": events * unit,
        "se": np.sqrt(events) * spread,
        "lower": lower * spread,
        "upper": special.gammainccinv(events + 1, alpha / 2) * spread,
    }
