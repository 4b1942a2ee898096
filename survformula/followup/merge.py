"""`tmerge`: subjects and their dated records become (start, stop] rows."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from survformula.arrays import Ints
from survformula.errors import SurvformulaError, listing, warn
from survformula.followup.frames import MEMO, as_frame, remembered, repeat_rows
from survformula.followup.operations import Operation, parse_operation
from survformula.followup.pieces import Pieces
from survformula.followup.records import (
    Records,
    match_subjects,
    read_moments,
    read_values,
    sort_records,
)
from survformula.followup.subjects import FollowUp, read_events, read_follow_up
from survformula.followup.timeline import WITHIN, Timeline
from survformula.followup.times import tied_together
from survformula.formula.columns import kind_of
from survformula.formula.expression import column_expression
from survformula.formula.histories import Histories
from survformula.formula.notes import gathering
from survformula.formula.scope import Scope
from survformula.formula.table import read_table
from survformula.options import check_choice


def tmerge(
    data: Any,
    records: Any = None,
    *,
    id: str | None = None,
    start: Any = None,
    stop: Any = None,
    origin: Any = None,
    on: str | None = None,
    events: str | Sequence[str] | Mapping[str, Any] | None = None,
    delay: Any = 0,
    skipna: bool = True,
    **columns: str | Sequence[str],
) -> pd.DataFrame:
    """Add events and changing covariates to subjects' follow-up, as (start, stop] rows.

    Rows are split at each record's time. An event goes to the row that ends then, and a covariate
    to the rows that follow, so no row knows the future. Call it once for each table of records.

    Parameters
    ----------
    data : table
        A row for each subject, or (start, stop] rows such as an earlier call returned.
    records : table, optional
        Any number of rows for each subject, in any order. By default `data` itself.
    id : str
        The column of subjects, in both tables. Later calls remember it.
    start, stop : str, optional
        Each row's follow-up, as columns or expressions of `data`. They default to the columns
        ``start`` and ``stop``; failing those, to 0 and the time of the first
        ``event(time, status)`` that is read from `data`.
    origin : str, optional
        The column of `data` with each subject's date of time zero. Every date then becomes days
        since that one. Without it, dates stay dates. Later calls remember it.
    on : str, optional
        The time of `records`. Each of their other columns becomes ``tdc(time, column)``, unless
        one of `columns` reads it.
    events : str, list or dict, optional
        The columns of `data` that say what happened at `stop`, and so belong to a row's last piece
        only. A dict gives each one's value for no event. Those made here are remembered.
    delay : float or timedelta, default 0
        Covariates change this long after their record, except for those known on entry.
    skipna : bool, default True
        Pass over a record whose value is missing, so that the last known value stays in force.
        The missing value of an ``event`` is always kept, as an unknown status.
    **columns : str or list of str
        Each keyword names a new column, and is one of the following, with expressions of `records`
        as arguments. A value that is left out is 1. A list pools several calls of one kind.

        - ``"event(time, value, censored=0)"``: the value in the row that ends at that time.
        - ``"cumevent(time, value)"``: the same, but the total so far.
        - ``"tdc(time, value, init=)"``: the last value at or before the row's start. Before the
          first it is `init`, a constant or a column of `data`; by default missing, or 0 if there
          is no value.
        - ``"cumtdc(time, value, init=0)"``: `init` plus the total up to the row's start.

    Returns
    -------
    pandas.DataFrame
        The columns of `data`, then ``start``, ``stop`` and the new columns, by subject and time.
        ``pd.DataFrame(rows.attrs["counts"])`` counts each column's records by where they fell.

    References
    ----------
    Therneau, Crowson and Atkinson, Using time dependent covariates and time dependent
    coefficients in the Cox model, a vignette of R's survival package.

    Examples
    --------
    >>> patients = {"id": [1], "days": [90], "died": [1], "operated": [30]}
    >>> rows = tmerge(patients, id="id", death="event(days, died)", treated="tdc(operated)")
    >>> rows[["start", "stop", "death", "treated"]]
       start  stop  death  treated
    0      0    30      0        0
    1     30    90      1        1
    """
    frame, memo = as_frame(data), remembered(data)
    if not len(frame):
        raise SurvformulaError("The data have no rows.")
    check_choice("skipna", skipna, (True, False))
    id = memo.get("id") if id is None else id
    if not isinstance(id, str):
        raise SurvformulaError("tmerge needs id=, the name of the column that identifies subjects.")
    scope = Scope(read_table(frame))
    itself = records is None or records is data
    source = scope if itself else Scope(read_table(_indexed(records), "the records"))
    operations = _operations(columns, on, id, source, itself)
    if memo.get("origin") in scope.table.names:
        if origin is not None and not (isinstance(origin, str) and origin == memo["origin"]):
            raise SurvformulaError(
                f"The rows are in days since {memo['origin']!r}, and the records must be too. "
                "Leave out origin=."
            )
        origin = memo["origin"]

    with gathering() as notes:
        start = "start" if start is None and "start" in frame else start
        stop = _default_stop(frame, operations, itself) if stop is None else stop
        follow_up = read_follow_up(scope, id, start, stop, origin)
        outcomes = read_events(events, memo, scope)
        owners = follow_up.subjects if itself else match_subjects(source, id, follow_up.labels)
        timeline, order, each, integers = _place_records(
            follow_up, operations, source, owners, delay, skipna, itself and follow_up.is_long
        )
        cuts = [np.empty(0, dtype=np.intp), *(r.keys[r.places == WITHIN] for r in each)]
        rows = order[timeline.split(np.concatenate(cuts))]
        if outcomes is None and len(rows) > len(frame):
            _require_outcome(operations, follow_up)

        pieces = repeat_rows(_without_times(frame, follow_up), rows, outcomes or {})
        for name, keys in (("start", timeline.starts), ("stop", timeline.stops)):
            times = follow_up.clock.write(timeline.times(keys))
            pieces[name] = times.astype(np.int64) if integers else times
        covariates = [name for name in memo.get("covariates", ()) if name in pieces]
        result = Pieces(pieces, rows, timeline, follow_up.labels, outcomes or {}, covariates)
        for one in each:
            result.add(one, scope)

    for message in notes:
        warn(message)
    dated = isinstance(origin, str) and origin in pieces and kind_of(pieces[origin]) == "date"
    pieces.attrs[MEMO] = {
        "id": id,
        "origin": origin if dated else None,
        "events": result.events or outcomes,
        "covariates": covariates,
        "columns": list(map(str, pieces)),
    }
    before = data.attrs.get("counts", {}) if memo else {}
    pieces.attrs["counts"] = before | {one.operation.name: one.counts() for one in each}
    return pieces


def _indexed(records: Any) -> Any:
    return as_frame(records, "the records") if isinstance(records, pd.DataFrame) else records


def _operations(
    columns: Mapping[str, Any], on: str | None, id: str, source: Scope, itself: bool
) -> list[Operation]:
    operations = [parse_operation(name, given) for name, given in columns.items()]
    if on is not None:
        if itself or not isinstance(on, str):
            raise SurvformulaError("on= names the column of times in a second table, the records.")
        source.table.column(on)
        parts = [part for each in operations for pair in each.sources for part in pair if part]
        taken = {id, on, *columns, *(r.name for part in parts for r in part.references)}
        operations += [
            Operation(name, "tdc", ((column_expression(on), column_expression(name)),))
            for name in source.table.names
            if name not in taken
        ]
    if not itself and not operations:
        raise SurvformulaError(
            "Say what to take from the records: a column such as bili='tdc(day, bili)', or "
            "on='day' to carry all their columns forward."
        )
    if clashes := [each.name for each in operations if each.name in (id, "start", "stop")]:
        raise SurvformulaError(f"A new column cannot be named {listing(clashes)}. Rename it.")
    return operations


def _default_stop(frame: pd.DataFrame, operations: Sequence[Operation], itself: bool) -> Any:
    if "stop" in frame:
        return "stop"
    for operation in operations:
        time, value = operation.sources[0]
        if itself and operation.kind == "event" and value and len(operation.sources) == 1:
            return time
    raise SurvformulaError(
        "Say when each subject's follow-up ends, with a column of the data: stop='futime'."
    )


def _place_records(
    follow_up: FollowUp,
    operations: Sequence[Operation],
    source: Scope,
    owners: Ints,
    delay: Any,
    skipna: bool,
    once: bool,
) -> tuple[Timeline, Ints, list[Records], bool]:
    """The rows in order, that order, each column's records, and whether the times are integers."""
    lag = follow_up.clock.span(delay, "delay")
    timings = [(tuple(time for time, _ in each.sources), each.is_event) for each in operations]
    moments = {
        timing: read_moments(operation, source, owners, follow_up, lag)
        for timing, operation in dict(zip(timings, operations, strict=True)).items()
    }
    start, stop, *times = tied_together(
        [follow_up.start, follow_up.stop, *(each.times for each in moments.values())]
    )
    histories = Histories.of(follow_up.subjects, follow_up.labels, start, stop)
    if (empty := start >= stop).any():
        raise SurvformulaError(
            f"Follow-up does not end after it starts for {histories.name_subjects(empty)}. Correct "
            "the times; one who left on the day of entry needs a short time, such as half a day."
        )
    histories.refuse_overlaps(
        "The first table needs one row for each subject, or start= and stop= for rows that follow "
        "one another. Repeated measurements go in the second table.",
        follow_up.clock.show,
    )
    order = histories.order
    timeline = Timeline(follow_up.subjects[order], start[order], stop[order], times)
    placed = {}
    for which, (timing, each) in enumerate(moments.items()):
        keys = timeline.keys(which, each.subjects)
        by_key = np.argsort(keys, kind="stable")
        placed[timing] = by_key, keys[by_key], timeline.place(keys[by_key])
    records = [
        sort_records(op, read_values(op, source), moments[timing], placed[timing], skipna, once)
        for op, timing in zip(operations, timings, strict=True)
    ]
    integers = all(variable.column.dtype.kind in "iu" for variable in follow_up.read)
    integers &= all(each.integers for each in moments.values())
    return timeline, order, records, integers


def _require_outcome(operations: Sequence[Operation], follow_up: FollowUp) -> None:
    """A status that is copied to every piece of its row would be counted in each."""
    times = {time.name for each in operations if each.is_event for time, _ in each.sources}
    if follow_up.is_long or follow_up.read[-1].name not in times:
        raise SurvformulaError(
            "Splitting a row would repeat its outcome in every piece. Name the data's columns of "
            "events, as in events='status', so that only the last piece keeps them; or give "
            "events=[] if there is none."
        )


def _without_times(frame: pd.DataFrame, follow_up: FollowUp) -> pd.DataFrame:
    """Drop the bounds of (start, stop] rows, which the new ones replace."""
    read = {name for variable in follow_up.read for name in variable.inputs}
    if clashes := [name for name in ("start", "stop") if name in frame and name not in read]:
        raise SurvformulaError(
            f"The data have a column {clashes[0]!r}, which the result needs for its own. Rename "
            f"it, or leave out {clashes[0]}= to use it."
        )
    stale = {v.name for v in follow_up.read if follow_up.is_long} - {"start", "stop"}
    return frame.drop(columns=[name for name in frame if name in stale])
