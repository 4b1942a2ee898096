"""What the formula layer hands on: arrays, their names, and a spec for new data.

Floats are float64 and codes are `np.intp`. Arrays may be views of the user's
columns, so nothing downstream writes to them.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal, Protocol, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from survformula.arrays import Bools, Floats, Ints, Sorting, take_rows
from survformula.formula.ids import Ids
from survformula.formula.penalty_functions import Penalty
from survformula.formula.source import SourceTable
from survformula.formula.tokens import one_line

UNKNOWN = -1
"""The code of a status, cause or stratum that is missing and left to an auxiliary model."""

WeightType = Literal["counts", "sampling"]

_Array = TypeVar("_Array", bound=NDArray[Any])


def _take(values: _Array | None, rows: Ints) -> Any:
    return None if values is None else values[rows]


ResponseKind = Literal["Surv", "Event", "State"]


@dataclass(frozen=True, eq=False)
class Response:
    """Follow-up and outcome. Times that differ only by rounding error are already equal."""

    kind: ResponseKind
    text: str
    """The left-hand side as the user wrote it."""
    time_name: str
    start: Floats | None
    stop: Floats
    outcome: Ints
    """0 censored; 1 the event, or k for `causes[k - 1]`; `UNKNOWN` status or cause."""
    causes: tuple[Hashable, ...] = ()
    """The causes that occur, for an `Event` response; the states entered, for a `State`."""
    reading: str = ""
    """How the status or cause was read, for the summary: "2 = event, 1 = censored"."""
    variables: frozenset[str] = frozenset()
    """The data columns that it reads."""
    states: tuple[Hashable, ...] = ()
    """For a `State` response: the states that no row enters, and then the `causes`."""
    from_state: Ints | None = None
    """For a `State` response: the position in `states` of the one in which each row is at risk."""
    lower: Floats | None = None
    """For a left- or interval-censored response: an event lies in (lower, stop], or at `stop` if
    the two are equal. It is −inf where left-censored, and `stop` where right-censored."""
    sorting: Sorting | None = None
    """That of the stops, if they were sorted as they were read."""

    @property
    def to_state(self) -> Ints:
        """The position in `states` of the one that each row enters, or -1 if it is censored."""
        return np.where(
            self.outcome > 0, self.outcome - 1 + len(self.states) - len(self.causes), -1
        )

    @property
    def failed(self) -> Bools:
        """The rows known to end in an event. One of unknown cause does; of unknown status, not."""
        return self.outcome > 0 if self.kind == "Surv" else self.outcome != 0

    def take(self, rows: Ints) -> Response:
        return replace(
            self,
            start=_take(self.start, rows),
            stop=self.stop[rows],
            outcome=self.outcome[rows],
            from_state=_take(self.from_state, rows),
            lower=_take(self.lower, rows),
            sorting=None,
        )


@dataclass(frozen=True, eq=False)
class Groups:
    """A partition of the rows: strata, or the groups of an auxiliary model."""

    names: tuple[str, ...]
    """The expressions that define it: ("sex", "site")."""
    labels: tuple[str, ...]
    """One for each combination that occurs, in R's order: "sex=f, site=2"."""
    levels: tuple[tuple[Hashable, ...], ...]
    """The values behind each label: ("f", 2)."""
    codes: Ints
    """Positions in `labels`, or `UNKNOWN`."""
    unobserved: tuple[str, ...] = ()
    """Declared categories that never occur among the known values: "site=3"."""
    variables: frozenset[str] = frozenset()
    """The data columns that the expressions read."""
    partly_known: int = 0
    """The rows that are `UNKNOWN` although some of the expressions are known."""

    def take(self, rows: Ints) -> Groups:
        return replace(self, codes=self.codes[rows])


@dataclass(frozen=True)
class Term:
    """One formula term and the design columns that code it."""

    name: str
    """Without any `tv()` around it."""
    columns: tuple[int, ...]
    varying: bool = False


@dataclass(frozen=True, eq=False)
class Subjects:
    """New data, coded as the fitted data were."""

    index: pd.Index
    x: Floats
    offset: Floats
    strata: Ints
    """Zero when the formula has no strata; `UNKNOWN` where not required and not given."""

    def take(self, rows: Ints) -> Subjects:
        return Subjects(self.index[rows], self.x[rows], self.offset[rows], self.strata[rows])


@dataclass(frozen=True, eq=False)
class GroupedSubjects(Subjects):
    """Those of a formula with a frailty."""

    groups: Ints
    """Positions in `Frailty.levels`, or `UNKNOWN` for a new group."""

    def take(self, rows: Ints) -> GroupedSubjects:
        return GroupedSubjects(**vars(super().take(rows)), groups=self.groups[rows])


@dataclass(frozen=True, eq=False)
class Frailty:
    """The groups of rows that share a frailty."""

    term: str
    name: str
    """That of the column that holds them."""
    levels: tuple[Hashable, ...]
    codes: Ints


class Spec(Protocol):
    """All the state needed to code new data. It pickles, and holds none of the fitted rows."""

    def encode(self, newdata: object, *, require_strata: bool = True) -> Subjects:
        """Code a table, or one subject given as a dict of scalars or a Series."""
        ...


@dataclass(frozen=True, eq=False)
class AuxiliaryDesign:
    """A one-sided formula evaluated on the rows of the main design."""

    formula: str
    """On one line."""
    x: Floats
    """With its intercept first, named "Intercept", unless the formula removes it."""
    columns: tuple[str, ...]
    terms: tuple[Term, ...]
    groups: Groups | None
    variables: frozenset[str]
    """The data columns that the formula reads."""
    spec: Spec
    """Its `Subjects.strata` are codes of `groups`."""
    on_sample: bool = False
    """Whether it reads a phase-two column, and so is known only for the sampled rows."""

    def take(self, rows: Ints) -> AuxiliaryDesign:
        return replace(
            self, x=take_rows(self.x, rows), groups=self.groups and self.groups.take(rows)
        )


@dataclass(frozen=True, eq=False)
class Design:
    """A formula evaluated on a table: the rows kept, in the table's order."""

    formula: str
    response: Response
    x: Floats
    """Rows by columns, without an intercept, in either memory order."""
    columns: tuple[str, ...]
    terms: tuple[Term, ...]
    strata: Groups | None
    weights: Floats | None
    """Positive: rows of weight zero are dropped and counted."""
    offset: Floats | None
    clusters: Ints | None
    """Codes from 0 to the number of clusters, less one. Without `cluster=`, they are the
    subjects, if some subject has several rows."""
    index: pd.Index
    """The table's own labels of the rows kept."""
    positions: Ints
    """Their positions in the table."""
    spec: Spec
    dropped: Mapping[str, int] = field(default_factory=dict)
    """Rows dropped by reason, each row counted once: {"missing protime": 2}."""
    dropped_events: int | None = None
    """The events in the rows dropped for a missing covariate, if there are such rows."""
    warnings: tuple[str, ...] = ()
    """Warnings given while building, for the summary to repeat."""
    auxiliary: Mapping[str, AuxiliaryDesign] = field(default_factory=dict)
    """By option name."""
    extras: Mapping[str, Floats] = field(default_factory=dict)
    """Options that give a number for each row, such as `sampling_prob`, by option name."""
    incomplete: Bools | None = None
    """Where missing covariates are kept: the rows that have one, held as NaN in `x`."""
    groups: Groups | None = None
    """Where the terms were asked for as groups: their combinations, or None for `~ 1`."""
    variables: tuple[str, ...] = ()
    """The data columns that the terms, strata and offsets read."""
    phase_two: tuple[str, ...] = ()
    """Those of them that the `incomplete` rows lack."""
    penalties: Mapping[str, Penalty] = field(default_factory=dict)
    """By the name of the term. A frailty has one, but no columns and no place in `terms`."""
    frailty: Frailty | None = None
    ids: Ids | None = None
    """With `id=`, the subject of each row."""
    weight_type: WeightType | None = None
    """As given. Under "counts" the rows are already repeated, and have no weights."""
    source: SourceTable = field(default_factory=lambda: SourceTable({}))
    """The table that `positions` refers to."""

    @property
    def caption(self) -> str:
        """The formula on one line."""
        return one_line(self.formula)

    @property
    def nobs(self) -> int:
        return len(self.response.stop)

    @property
    def varying(self) -> Bools:
        """Which columns lie inside `tv()`."""
        mask = np.zeros(len(self.columns), dtype=bool)
        for term in self.terms:
            if term.varying:
                mask[list(term.columns)] = True
        return mask

    @property
    def strata_codes(self) -> Ints | None:
        return None if self.strata is None else self.strata.codes

    @property
    def nclusters(self) -> int:
        """Zero without clusters."""
        return 0 if self.clusters is None else int(self.clusters.max(initial=-1)) + 1

    @property
    def nsubjects(self) -> int:
        """Without `id=`, each row is a subject."""
        return self.nobs if self.ids is None else self.ids.count

    @property
    def last(self) -> Bools:
        """Each subject's last row."""
        return np.ones(self.nobs, dtype=bool) if self.ids is None else self.ids.last

    @property
    def dependent(self) -> bool:
        """Whether rows are tied together in a way that a model-based covariance ignores.

        A subject's rows are not, if it has one event at most.
        """
        ids = self.ids
        return self.clusters is not None and (ids is None or ids.clustered or ids.recurrent)

    @property
    def unit_name(self) -> str:
        """What is independent, in the plural."""
        if self.ids is not None and not self.ids.clustered:
            return "subjects"
        return "rows" if self.clusters is None else "clusters"

    @property
    def sampling_weighted(self) -> bool:
        """Whether the weights are declared not to be counts, or cannot be."""
        return self.weight_type == "sampling" or self.fractionally_weighted

    @property
    def fractionally_weighted(self) -> bool:
        """Whether some weight is not whole, so that the weights cannot be counts."""
        return self.weights is not None and bool((self.weights % 1).any())

    @property
    def unequally_weighted(self) -> bool:
        return self.weights is not None and bool(np.ptp(self.weights) > 0)

    @property
    def measured(self) -> Design:
        """The rows that have every covariate."""
        return self if self.incomplete is None else self._measured

    @cached_property
    def _measured(self) -> Design:
        assert self.incomplete is not None
        return self.take(np.flatnonzero(~self.incomplete))

    def case_weights(self) -> Floats:
        return np.ones(self.nobs) if self.weights is None else self.weights

    def frame(self, names: Iterable[str] | None = None) -> pd.DataFrame:
        """The rows' own columns, numbered from zero; by default those that the fit read."""
        return self.source.frame(self.positions, names)

    def subjects(self) -> Subjects:
        """The fitted rows, as if they were new data."""
        offset = np.zeros(self.nobs) if self.offset is None else self.offset
        strata = np.zeros(self.nobs, dtype=np.intp) if self.strata is None else self.strata.codes
        if self.frailty is not None:
            return GroupedSubjects(self.index, self.x, offset, strata, self.frailty.codes)
        return Subjects(self.index, self.x, offset, strata)

    def take(self, rows: Ints, clusters: Ints | None = None) -> Design:
        """Keep `rows`, which may repeat. `clusters` replaces their cluster codes."""
        ids = self.ids and self.ids.take(rows, clusters)
        if clusters is None and self.clusters is not None:
            clusters = np.unique(self.clusters[rows], return_inverse=True)[1]
        return replace(
            self,
            response=self.response.take(rows),
            x=take_rows(self.x, rows),
            strata=self.strata and self.strata.take(rows),
            weights=_take(self.weights, rows),
            offset=_take(self.offset, rows),
            clusters=clusters,
            ids=ids,
            frailty=self.frailty and replace(self.frailty, codes=self.frailty.codes[rows]),
            index=self.index[rows],
            positions=self.positions[rows],
            auxiliary={name: part.take(rows) for name, part in self.auxiliary.items()},
            extras={name: values[rows] for name, values in self.extras.items()},
            incomplete=_take(self.incomplete, rows),
            groups=self.groups and self.groups.take(rows),
        )
