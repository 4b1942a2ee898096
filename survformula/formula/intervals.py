"""Read a left- or interval-censored response, as R's Surv writes one."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from survformula.arrays import Bools, Floats, Ints
from survformula.errors import SurvformulaError, listing
from survformula.formula.columns import name_rows, numbers_in
from survformula.formula.design import Response
from survformula.formula.outcomes import read_outcomes
from survformula.formula.parser import LeftSide
from survformula.formula.response import read_time
from survformula.formula.scope import Scope
from survformula.formula.times import tie_near_times
from survformula.formula.variables import Rows, Variable, evaluate

_RIGHT, _EXACT, _LEFT, _INTERVAL = range(4)
"""The codes of `type="interval"`."""


def refusal(text: str) -> SurvformulaError:
    """For everything that takes a row's time as the time of its event."""
    return SurvformulaError(
        f"{text} is left- or interval-censored, and this needs exact or right-censored times. "
        'survformula.fit takes it with dist="spline", which gives hazard ratios as Cox\'s model '
        'does, or with another family such as dist="weibull"; survfit gives Turnbull\'s curves.'
    )


def typical_times(response: Response, positive: bool) -> Floats:
    """A time to stand for each row: the middle of an interval, or else its finite end."""
    lower, stop = response.lower, response.stop
    if lower is None:
        return stop
    return np.where(lower > (0 if positive else -np.inf), (lower + stop) / 2, stop)


def count_kinds(response: Response) -> str:
    """Such as "3 exact, 12 interval-censored, 5 right-censored"."""
    assert response.lower is not None
    exact, failed = response.lower == response.stop, response.failed
    left = ~exact & (np.isinf(response.lower) | (response.lower == 0))
    kinds = {
        "exact": exact & failed,
        "left-censored": left,
        "interval-censored": ~exact & ~left,
        "right-censored": ~failed,
    }
    return ", ".join(f"{rows.sum():,} {name}" for name, rows in kinds.items() if rows.any())


@dataclass(frozen=True, eq=False)
class Bounds:
    """The parts of such a response, in every row of the table."""

    left: LeftSide
    first: Variable
    second: Variable | None
    status: Variable | None

    @classmethod
    def of(cls, left: LeftSide, scope: Scope) -> Bounds:
        second, status = (evaluate(e, scope) if e else None for e in (left.upper, left.outcome))
        return cls(left, evaluate(left.stop, scope), second, status)

    def as_one(self) -> Variable:
        """A variable that reads all their columns, and has gaps where they say nothing."""
        first, second, status = self.first, self.second, self.status
        gaps = _gaps(first)
        if second is not None and status is None:
            gaps = gaps & _gaps(second)
        elif status is not None:
            gaps = gaps | _gaps(status)
            if second is not None:
                gaps |= _gaps(second) & (numbers_in(status.column, status.name) == _INTERVAL)
        inputs = {n: c for part in (first, second, status) if part for n, c in part.inputs.items()}
        return replace(first, gaps=gaps if gaps.any() else None, inputs=inputs)

    def read(self, entry: Variable | None, rows: Rows, signed: bool) -> Response:
        """`signed` allows negative times."""
        positions = np.arange(len(self.first.index))[rows]
        index = self.first.index[rows]
        lower, upper, reading = self._ends(positions, signed)
        start = np.empty(0) if entry is None else read_time(entry, rows, signed)
        ends = np.concatenate([lower, upper, start])
        finite = ends[np.isfinite(ends)]
        if len(finite):
            tie_near_times(finite)
        ends[np.isfinite(ends)] = finite
        lower, upper, start = np.split(ends, [len(lower), 2 * len(lower)])
        if (reversed_ := lower > upper).any():
            raise SurvformulaError(
                f"In {self.left.text}, the lower end is above the upper in "
                f"{name_rows(index, reversed_)} (in the first, {lower[reversed_][0]:g} and "
                f"{upper[reversed_][0]:g}). The last time seen without the event comes first. For "
                "an event that was never seen, leave the upper end missing."
            )
        if (open_ := np.isinf(lower) & np.isinf(upper)).any():
            raise SurvformulaError(
                f"In {self.left.text}, both ends are open in {name_rows(index, open_)}, which says "
                "nothing of the time. Remove those rows."
            )
        failed = np.isfinite(upper)
        stop = lower.copy()
        stop[failed] = upper[failed]
        if entry is not None:
            lower[np.isinf(lower)] = start[np.isinf(lower)]
            if (early := (start > lower) | (failed & (start >= stop))).any():
                raise SurvformulaError(
                    f"The entry {entry.name!r} is not before the interval in "
                    f"{name_rows(index, early)}. A subject enters free of the event, so the lower "
                    "end is the entry or later."
                )
        read = frozenset({*self.as_one().inputs, *(entry.inputs if entry else ())})
        return Response(
            "Surv",
            self.left.text,
            self.first.name if self.second is None else "Time",
            None if entry is None else start,
            stop,
            failed.astype(np.intp),
            reading=reading,
            variables=read,
            lower=lower,
        )

    def _ends(self, rows: Ints, signed: bool) -> tuple[Floats, Floats, str]:
        """Infinite where open; and how any status was read."""

        def times(variable: Variable | None, used: Bools, otherwise: float) -> Floats:
            values = np.full(len(rows), otherwise)
            if variable is not None and used.any():
                values[used] = read_time(variable, rows[used], signed)
            return values

        first, second, status = self.first, self.second, self.status
        if status is None:
            assert second is not None
            lower, upper = (
                times(
                    end,
                    ~(_gaps(end) | (end.column == limit).to_numpy(bool, na_value=False))[rows],
                    limit,
                )
                for end, limit in ((first, -np.inf), (second, np.inf))
            )
            return lower, upper, ""
        time = read_time(first, rows, signed)
        if second is None:
            found = read_outcomes(self.left, status, rows, 0, time)
            reading = found.reading.replace("censored", "left-censored")
            return np.where(found.codes[rows] > 0, time, -np.inf), time, reading
        codes = status.numbers(rows)
        if (wrong := ~np.isin(codes, range(4))).any():
            raise SurvformulaError(
                f"The status {status.name!r} has the values {listing(np.unique(codes[wrong]))}, "
                "but with type='interval' it is 0 (right-censored), 1 (exact), 2 (left-censored) "
                "or 3 (in the interval)."
            )
        upper = times(second, codes == _INTERVAL, np.inf)
        upper = np.where(np.isin(codes, (_EXACT, _LEFT)), time, upper)
        return np.where(codes == _LEFT, -np.inf, time), upper, ""


def _gaps(variable: Variable) -> Bools:
    return np.zeros(len(variable.index), dtype=bool) if variable.gaps is None else variable.gaps
