"""Read follow-up times, and the status or cause."""

from __future__ import annotations

from typing import Any

import numpy as np

from survformula import limits
from survformula.arrays import Floats, Sorting
from survformula.errors import SurvformulaError
from survformula.formula.columns import name_rows
from survformula.formula.design import Response
from survformula.formula.notes import note
from survformula.formula.outcomes import Outcomes, read_outcomes
from survformula.formula.parser import LeftSide
from survformula.formula.rounding import all_as_typed
from survformula.formula.times import tie_near_times
from survformula.formula.variables import Rows, Variable
from survformula.options import tie_tolerance


def read_response(
    left: LeftSide,
    start: Variable | None,
    stop: Variable,
    outcome: Variable | None,
    rows: Rows,
    censored: Any,
    signed: bool = False,
) -> Response:
    entries, exits, sorting = _read_times(start, stop, rows, signed)
    if outcome is None:
        found = Outcomes(np.ones(len(stop.index), dtype=np.intp), "every row is an event")
    else:
        found = read_outcomes(left, outcome, rows, censored, exits)
    codes = found.codes[rows]
    read = frozenset(name for v in (start, stop, outcome) if v is not None for name in v.inputs)
    fields = left.kind, left.text, stop.name, entries, exits, codes, found.causes, found.reading
    return Response(*fields, read, sorting=sorting)


def read_time(variable: Variable, rows: Rows, signed: bool = False) -> Floats:
    """`signed` allows negative times."""
    if variable.kind == "flag":
        raise SurvformulaError(
            f"The time {variable.name!r} holds True and False. The time comes before the status."
        )
    times = variable.numbers(rows)
    if variable.dtype == np.float32:
        times = all_as_typed(times.astype(np.float32))
    if not signed and times.min() < 0:
        raise SurvformulaError(
            f"The time {variable.name!r} is negative in "
            f"{name_rows(variable.index[rows], times < 0)}. Check the dates behind it, and any "
            "code for missing values."
        )
    if times.max() > limits.MAX_TIME:
        raise SurvformulaError(
            f"The time {variable.name!r} is past the limit of {limits.MAX_TIME:g} in "
            f"{name_rows(variable.index[rows], times > limits.MAX_TIME)}. Is that a code for "
            "missing values?"
        )
    if len(times) > 10 and times[-1] > 0 and abs(times[:-1].sum() - times[-1]) < 1e-4 * times[-1]:
        note(
            f"The last value of {variable.name!r}, {times[-1]:g}, is the sum of the others. If "
            "that row holds a spreadsheet's totals, remove it: it is being fitted as a subject."
        )
    return times


def _read_times(
    start: Variable | None, stop: Variable, rows: Rows, signed: bool = False
) -> tuple[Floats | None, Floats, Sorting | None]:
    """The starts and stops, and the sorting of the stops if that was done on the way."""
    variables = [stop] if start is None else [start, stop]
    parts = [read_time(variable, rows, signed) for variable in variables]
    times = parts[0].copy() if start is None else np.concatenate(parts)
    whole = all(variable.dtype.kind in "iu" for variable in variables)
    sorting = None
    if tie_tolerance(times.max()) >= 1:
        before = times.copy()
        tie_near_times(times)
        if (moved := (before - times).max()) >= 1 and not (before % 1).any():
            note(
                f"The values of {stop.name!r} are so large that times up to {moved:g} apart count "
                "as tied, as in R. To keep them apart, subtract the time of origin."
            )
    elif not whole:
        sorting = tie_near_times(times)
    if start is None:
        return None, times, sorting
    entries, exits = np.split(times, 2)
    if (empty := entries >= exits).any():
        hint = ""
        if (read_time(start, rows, signed) < read_time(stop, rows, signed))[empty].any():
            hint = (
                " Times that differ only by rounding error count as equal, as in R; if the times "
                "are large, subtract their origin."
            )
        raise SurvformulaError(
            f"The start time {start.name!r} is not before the stop time {stop.name!r} in "
            f"{name_rows(stop.index[rows], empty)}. Each row needs start < stop: correct or "
            f"remove those rows.{hint}"
        )
    return entries, exits, None
