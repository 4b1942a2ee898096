"""Add `tmerge`'s new columns to the rows, once they are split."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from survformula.arrays import Bools, Ints
from survformula.errors import SurvformulaError
from survformula.followup.frames import constant
from survformula.followup.operations import Operation
from survformula.followup.records import Records, read_column
from survformula.followup.subjects import censoring_value
from survformula.followup.timeline import BOUNDARY, TRAILING, WITHIN, Timeline, repeats
from survformula.formula.columns import normalise, plain
from survformula.formula.histories import name_subjects
from survformula.formula.notes import note
from survformula.formula.scope import Scope
from survformula.report import counted


@dataclass(frozen=True, eq=False)
class Pieces:
    """The table being built."""

    frame: pd.DataFrame
    rows: Ints
    """The row of the data that each piece comes from."""
    timeline: Timeline
    labels: pd.Index
    events: dict[str, Any]
    """The columns of events, and the value of each for no event."""
    covariates: list[str]
    """The columns that `tdc` and `cumtdc` have made."""

    def add(self, records: Records, scope: Scope) -> None:
        """Make the records' column, or add them to one that an earlier call made."""
        operation, name = records.operation, records.operation.name
        default = self._earlier(operation)
        if operation.is_event:
            if default is None:
                self.events[name] = _censored(records, scope)
                default = constant(self.events[name], len(self.rows))
            self._note_lost_events(records, default)
        elif default is None:
            default = self._initial(operation, scope)
            self.covariates.append(name)
        self.frame[name] = records.column(self.timeline, default)

    def _earlier(self, operation: Operation) -> pd.Series | None:
        name = operation.name
        if name in (self.covariates if operation.is_event else self.events):
            was = "a covariate" if operation.is_event else "an event"
            raise SurvformulaError(f"{name!r} is {was} already. Give the new column another name.")
        known = name in self.events or name in self.covariates
        return normalise(self.frame[name], name) if known else None

    def _initial(self, operation: Operation, scope: Scope) -> pd.Series | None:
        """A covariate's value before its first record."""
        name = operation.name
        if operation.default is not None:
            return read_column(operation.default, scope).take(self.rows).reset_index(drop=True)
        if name in self.frame:
            note(
                f"The data's column {name!r} was replaced. To keep its value until a subject's "
                f"first record, write {operation.kind}(..., init={name}); or drop it beforehand."
            )
        is_switch = all(value is None for _, value in operation.sources)
        return constant(0, len(self.rows)) if is_switch or operation.is_cumulative else None

    def _note_lost_events(self, records: Records, before: pd.Series) -> None:
        name, keys, timeline = records.operation.name, records.keys, self.timeline

        def happened(values: pd.Series) -> Bools:
            return ~values.isin([self.events[name]]).to_numpy() & values.notna().to_numpy()

        def tell(lost: Ints, why: str) -> None:
            if len(lost):
                whose = name_subjects(self.labels[np.unique(timeline.subjects(lost))])
                note(f"Left out {counted(len(lost), 'event')} of {name!r}, for {whose}, {why}.")

        real = happened(records.values)
        inside = np.isin(records.places, (WITHIN, BOUNDARY, TRAILING))
        tell(keys[real & ~inside], "outside the follow-up or at its very start")
        if not records.operation.is_cumulative:
            hidden = keys[real & inside & repeats(keys[::-1])[::-1]]
            found = records.reaching(timeline)
            rows = np.flatnonzero((found >= 0) & happened(before))
            old, new = before.take(rows), records.values.take(found[rows])
            changed = old.to_numpy(object) != new.to_numpy(object, na_value=None)
            overwritten = timeline.stops[rows[changed]]
            tell(
                np.concatenate([hidden, overwritten]),
                "since a later record has the same time. To keep both, move one a little earlier",
            )


def _censored(records: Records, scope: Scope) -> Any:
    operation = records.operation
    if operation.is_cumulative:
        return 0
    if operation.default is None:
        return censoring_value(records.values, "event(time, value, censored='...')")
    given = read_column(operation.default, scope)
    if given.nunique(dropna=False) != 1 or given.hasnans:
        raise SurvformulaError(f"In {operation.name!r}, censored= must be one value.")
    return plain(given.iloc[0])
