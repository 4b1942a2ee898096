"""`survsplit`: cut each row's follow-up at the same times."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from survformula.errors import SurvformulaError, listing, suggestion, warn
from survformula.followup.frames import MEMO, as_frame, remembered, repeat_rows
from survformula.followup.reading import read_rows, two_sided
from survformula.followup.times import bands_spanned, cut_rows, read_cuts, tied_together
from survformula.formula import UNKNOWN, Design, ParsedFormula, parse
from survformula.formula.columns import find_level, kind_of, levels_in, name_rows, numbers_in, plain
from survformula.formula.notes import gathering
from survformula.formula.scope import Column, Scope
from survformula.formula.table import read_table
from survformula.formula.variables import evaluate
from survformula.options import checked_options


@checked_options
def survsplit(
    formula: str,
    data: Any,
    cuts: Any,
    *,
    id: str | None = None,
    censored: Hashable = 0,
    terminal: str | None = None,
    start: str = "start",
    stop: str = "stop",
    status: str = "status",
    episode: str = "episode",
) -> pd.DataFrame:
    """Split each row's follow-up at fixed times, as R's ``survSplit`` does.

    A row (15, 60] cut at 10, 30 and 40 becomes (15, 30], (30, 40] and (40, 60], in episodes 2, 3
    and 4. Only the last piece keeps the row's event; other columns are repeated.

    Parameters
    ----------
    formula : str
        A response, such as ``"Surv(time, status)"``, ``"Surv(start, stop, status)"``, or the same
        with ``Event`` or ``State``. A right-hand side, ``~ age + sex``, keeps only those columns.
    data : table
        A pandas, Polars or Arrow table, or a dict of columns.
    cuts : float or list of float
        The times to cut at.
    id : str, optional
        The column of subjects. If there is none of this name, it is made from the row labels.
    censored : default 0
        The cause or state that marks a censored row.
    terminal : str, optional
        A 0/1 column that marks a terminal event, as for `survfit`. Only the last piece keeps a 1.
    start, stop, status, episode : str
        Names for the new columns.

    Returns
    -------
    pandas.DataFrame
        The data's columns, with the four new ones in place of the response's. The status of a
        ``Surv`` is 1 or 0. A row with a missing time or status is left whole, with no episode.

    Examples
    --------
    >>> survsplit("Surv(time, died)", {"time": [50], "died": [1]}, cuts=[30])
       start  stop  status  episode
    0      0    30       0        1
    1     30    50       1        2
    """
    parsed = parse(two_sided(formula, "."))
    left, frame = parsed.left, as_frame(data)
    cuts = read_cuts(cuts)
    if left.kind != "Surv" and censored is None:
        raise SurvformulaError("Splitting makes censored rows, so censored= must name their value.")
    keep = ("status", "cause")
    design = read_rows(f"{left.text} ~ 1", frame, censored=censored, keep_missing=keep)
    scope = Scope(read_table(frame))
    with gathering():  # The design has given the warnings.
        entry, exit_, outcome = (
            evaluate(e, scope).column if e else None for e in (left.start, left.stop, left.outcome)
        )
    assert exit_ is not None
    names = {"start": start, "stop": stop, "status": status, "episode": episode}
    kept = _kept_columns(frame, parsed, scope, design, names, id, terminal)

    exits = numbers_in(exit_)
    entries = np.zeros(len(frame)) if entry is None else numbers_in(entry)
    entries, exits, cuts = tied_together([entries, exits, cuts])
    cuts = np.unique(cuts)
    if (empty := exits <= entries).any():
        raise SurvformulaError(
            f"The time {left.stop.name!r} is 0 in {name_rows(frame.index, empty)}, and a (start, "
            "stop] row needs some length. Give those rows a short time, such as half a day."
        )
    whole = np.isnan(entries + exits)
    if left.kind == "Surv":
        outcome, censored = _status(design, outcome), 0
        whole |= outcome.isna().to_numpy()
    else:
        assert outcome is not None
        levels = levels_in(outcome)[1]
        place = find_level(plain(censored), levels)  # 0 also names the label "0".
        censored = levels[place] if place >= 0 else censored
    if whole.any():
        warn(
            f"The time or status is missing in {name_rows(frame.index, whole)}. Such a row is left "
            f"whole, and its {episode!r} is missing."
        )

    first, counts = bands_spanned(entries, exits, cuts)
    rows, bands = cut_rows(first, np.where(whole, 1, counts), kept.shape[1] + 4)
    edges, uncut = np.concatenate([[-np.inf], cuts, [np.inf]]), whole[rows]
    starts = np.where(uncut, entries[rows], np.maximum(entries[rows], edges[bands]))
    stops = np.where(uncut, exits[rows], np.minimum(exits[rows], edges[bands + 1]))
    integers = all(c.dtype.kind in "iu" for c in (entry, exit_) if c is not None)
    dtype = np.int64 if integers and not (cuts % 1).any() else float

    memo = remembered(data)
    events = {name: value for name, value in (memo.get("events") or {}).items() if name in kept}
    if terminal is not None:
        events[terminal] = False if kind_of(kept[terminal]) == "flag" else 0
    events[status] = plain(censored)
    pieces = repeat_rows(kept.assign(**{status: outcome.array}), rows, events)
    pieces.insert(kept.shape[1], start, starts.astype(dtype))
    pieces.insert(kept.shape[1] + 1, stop, stops.astype(dtype))
    pieces[episode] = np.where(uncut, np.nan, bands + 1) if whole.any() else bands + 1
    pieces.attrs[MEMO] = {**memo, "events": events, "columns": list(map(str, pieces))}
    return pieces


def _status(design: Design, given: pd.Series | None) -> pd.Series:
    """1 and 0, however the status was coded, in the rows without a time too."""
    outcome = design.response.outcome
    if given is not None and design.dropped:
        event = 2 if design.response.reading.startswith("2") else 1
        numbers = numbers_in(given)
        outcome = np.where(np.isnan(numbers), UNKNOWN, numbers == event)
    elif design.dropped:
        outcome = np.ones(design.nobs + sum(design.dropped.values()), dtype=np.intp)
    return pd.Series(outcome).where(outcome != UNKNOWN)


def _kept_columns(
    frame: pd.DataFrame,
    parsed: ParsedFormula,
    scope: Scope,
    design: Design,
    names: dict[str, str],
    id: str | None,
    terminal: str | None,
) -> pd.DataFrame:
    """The columns to repeat. The response's own would describe the whole row, not the piece."""
    left, right = parsed.left, parsed.right
    if not all(isinstance(name, str) for name in (*names.values(), id or "")):
        raise SurvformulaError("id, start, stop, status and episode must be names of columns.")
    if len({*names.values(), id}) < 5:
        raise SurvformulaError(f"The new columns need different names: {listing(names.values())}.")
    replaced = {e.name for e in (left.start, left.stop, left.outcome) if e is not None}
    replaced |= design.response.variables & set(names.values())
    if left.outcome is not None and right.has_dot:
        replaced |= {b.name for b in scope.bind(left.outcome) if isinstance(b, Column)}
    if terminal is not None:
        _check_terminal(frame, terminal, replaced)
    terms = right.with_dot_as(scope.table.names).terms if right.has_dot else right.terms
    asked = (*terms.factors, *terms.strata, *terms.clusters, *terms.offsets)
    wanted = {b.name for e in asked for b in scope.bind(e) if isinstance(b, Column)} | {
        id,
        terminal,
    }
    if right.has_dot and not terms.removed:
        wanted |= set(scope.table.names)
    kept = frame[[name for name in frame if str(name) in wanted - replaced]]
    for option, name in names.items():
        if name in kept:
            raise SurvformulaError(
                f"The data have a column {name!r} that is no part of {left.text}. Drop it, or "
                f"give the new column another name, as in {option}='{name}2'."
            )
    if id is not None and id not in kept:
        labels = frame.index if frame.index.is_unique else pd.RangeIndex(len(frame))
        kept = kept.assign(**{id: labels.to_flat_index()})
    return kept


def _check_terminal(frame: pd.DataFrame, terminal: object, replaced: set[str]) -> None:
    if not isinstance(terminal, str):
        raise SurvformulaError("terminal= must be the name of a column.")
    if terminal not in frame or terminal in replaced:
        others = [name for name in frame if name not in replaced]
        raise SurvformulaError(
            f"terminal={terminal!r} must name a column that is no part of the response."
            f"{suggestion(terminal, others)}"
        )
    if (odd := ~(frame[terminal].isin((0, 1)) | frame[terminal].isna()).to_numpy()).any():
        raise SurvformulaError(
            f"terminal= must be 0/1 or True/False, but is not in {name_rows(frame.index, odd)}."
        )
