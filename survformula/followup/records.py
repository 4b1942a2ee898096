"""Read the records behind each of `tmerge`'s new columns, and turn them into that column."""

from __future__ import annotations

import ast
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from survformula.arrays import Bools, Floats, Ints
from survformula.errors import SurvformulaError, listing
from survformula.followup.frames import choose, constant, stack
from survformula.followup.operations import Operation
from survformula.followup.subjects import FollowUp
from survformula.followup.timeline import PLACES, Timeline, repeats
from survformula.formula.columns import kind_of
from survformula.formula.expression import Expression
from survformula.formula.histories import name_subjects
from survformula.formula.notes import note
from survformula.formula.scope import Scope, Value
from survformula.formula.tokens import tokenize
from survformula.formula.variables import evaluate


@dataclass(eq=False)
class Moments:
    """Whose records they are and when. Columns measured at the same visits share one."""

    usable: Ints
    """The positions of the records that have a time and a known subject."""
    subjects: Ints
    times: Floats
    unknown: int
    undated: int
    integers: bool


@dataclass(frozen=True, eq=False)
class Records:
    """One new column's records, in order of subject and time."""

    operation: Operation
    keys: Ints
    places: Ints
    values: pd.Series
    unknown: int
    missing: int

    @cached_property
    def tied(self) -> Bools:
        return repeats(self.keys)

    def counts(self) -> dict[str, int]:
        places = np.bincount(self.places, minlength=len(PLACES)).tolist()
        others = {"tied": int(self.tied.sum()), "unknown_id": self.unknown, "missing": self.missing}
        return dict(zip(PLACES, places, strict=True)) | others

    def reaching(self, timeline: Timeline) -> Ints:
        """For each row, the record that gives its value, or -1."""
        if not self.operation.is_event:
            return timeline.latest(self.keys, timeline.starts)
        found = timeline.latest(self.keys, timeline.stops)
        if len(self.keys):
            found[self.keys[found] != timeline.stops] = -1
        return found

    def column(self, timeline: Timeline, default: pd.Series | None) -> pd.Series:
        """`default` has each row's value where no record reaches it."""
        found, values = self.reaching(timeline), self.values
        if not self.operation.is_cumulative:
            return choose(values, found, default)
        steps = _numbers(values, self.operation)
        totals = steps.groupby(timeline.subjects(self.keys), sort=False).cumsum(skipna=False)
        if not self.operation.is_event:
            assert default is not None
            initial = _numbers(default, self.operation)
            initial = initial.mask(initial.isna() & (found >= 0), 0)
            return initial + choose(totals, found, constant(0, len(found)))
        if len(self.keys):  # A record of no event leaves the row without one.
            happened = np.logical_or.reduceat(steps.to_numpy() != 0, np.flatnonzero(~self.tied))
            found[~happened[np.cumsum(~self.tied) - 1][found]] = -1
        return choose(totals, found, default)


def _numbers(values: pd.Series, operation: Operation) -> pd.Series:
    if kind_of(values) not in ("number", "flag"):
        raise SurvformulaError(
            f"{operation.kind}() adds up numbers, but those of {operation.name!r} are such as "
            f"{listing(values.head(1).tolist())}. To count one kind, write it as a comparison: "
            f"{operation.kind}(time, kind == 'a')."
        )
    return values.astype(np.int64 if values.dtype.kind in "iub" and not values.hasnans else float)


def match_subjects(scope: Scope, id: str, labels: pd.Index) -> Ints:
    """Each record's position in `labels`, or -1."""
    codes, distinct = pd.factorize(scope.table.column(id))
    distinct = pd.Index(np.asarray(distinct))
    places = labels.get_indexer(distinct)
    if len(distinct) and (places < 0).all() and distinct.inferred_type != labels.inferred_type:
        raise SurvformulaError(
            f"No record belongs to a subject: {id!r} has values such as {listing(labels[:2])} in "
            f"the data, and {listing(distinct[:2])} in the records. Give the two columns one type."
        )
    subjects = np.append(places, -1)[codes]
    if strays := int((subjects < 0).sum()):
        whose = [name_subjects(distinct[places < 0])] if (places < 0).any() else []
        whose += ["a missing id"] if (codes < 0).any() else []
        note(
            f"Left out {strays:,} of the records, whose {id!r} is not in the data: "
            f"{', and '.join(whose)}."
        )
    return subjects


def read_moments(
    operation: Operation, scope: Scope, subjects: Ints, follow_up: FollowUp, delay: float
) -> Moments:
    variables = [evaluate(time, scope) for time, _ in operation.sources]
    times = np.concatenate([follow_up.clock.read(variable, subjects) for variable in variables])
    owners = np.tile(subjects, len(variables))
    usable = np.flatnonzero((owners >= 0) & ~np.isnan(times))
    unknown = int((owners < 0).sum())
    undated = len(times) - unknown - len(usable)
    owners, times = owners[usable], times[usable]
    if delay and not operation.is_event:  # What is known on entry is not delayed.
        entry = pd.Series(follow_up.start).groupby(follow_up.subjects).min().to_numpy()
        times = np.where(times > entry[owners], times + delay, times)
    return Moments(usable, owners, times, unknown, undated, bool((np.floor(times) == times).all()))


def read_column(expression: Expression, scope: Scope) -> pd.Series:
    """Unlike a term of a formula, an argument may be one label, or a variable with one value."""
    tokens = tokenize(expression.source)
    if len(tokens) == 1 and tokens[0].kind == "string":
        return constant(ast.literal_eval(tokens[0].text), len(scope.table))
    binding = scope.bind(expression)[0] if expression.code is None else None
    if isinstance(binding, Value) and pd.api.types.is_scalar(binding.value):
        return constant(binding.value, len(scope.table))
    return evaluate(expression, scope).column


def read_values(operation: Operation, scope: Scope) -> pd.Series:
    """The value of every record. One that is not given is 1."""
    parts = [
        constant(1, len(scope.table)) if value is None else read_column(value, scope)
        for _, value in operation.sources
    ]
    return stack([part.rename(operation.name) for part in parts])


def sort_records(
    operation: Operation,
    values: pd.Series,
    moments: Moments,
    placed: Sequence[Ints],
    skipna: bool,
    once: bool,
) -> Records:
    """`placed` has the order of the usable records, and then their keys and places in that order.

    `once` counts a record once if it is repeated, as it is on each row of a subject.
    """
    order, keys, places = placed
    source = moments.usable[order]
    gaps = values.isna().to_numpy()[source]
    skipped = gaps if skipna else np.zeros(len(keys), dtype=bool)
    if operation.kind == "event":  # An unknown status stays unknown, unless a tie settles it.
        skipped = gaps & np.isin(keys, keys[~gaps]) if gaps.any() else gaps
    keep = ~skipped
    if once:
        pair = source // (len(values) // len(operation.sources))
        same = pd.DataFrame({"key": keys, "pair": pair, "value": values.array[source]})
        keep &= ~same.duplicated().to_numpy()
    kept = values.take(source[keep]).reset_index(drop=True)
    missing = moments.undated + int(skipped.sum())
    return Records(operation, keys[keep], places[keep], kept, moments.unknown, missing)
