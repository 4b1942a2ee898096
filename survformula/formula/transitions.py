"""Naming a state or a transition, and giving a transition terms of its own."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from survformula.arrays import Floats, Ints
from survformula.errors import SurvformulaError, listing, suggestion, warn
from survformula.formula.auxiliary import AuxiliaryFormula
from survformula.formula.design import AuxiliaryDesign, Design, Response, Spec, Subjects
from survformula.formula.notes import gathering, note
from survformula.formula.rows import count_rows
from survformula.formula.scope import Scope
from survformula.formula.table import read_table


def find_state(states: Sequence[Hashable], state: object) -> int:
    """The position of `state`. A number matches its own text."""
    known = f"The states are {listing(states, 20)}."
    if state is None or not pd.api.types.is_scalar(state) or pd.isna(state):
        raise SurvformulaError(f"Name one state, as in state={states[-1]!r}. {known}")
    for found in (
        [k for k, each in enumerate(states) if each == state],
        [k for k, each in enumerate(states) if str(each) == str(state)],
    ):
        if found:
            return found[0]
    hint = suggestion(state, states) if isinstance(state, str) else ""
    raise SurvformulaError(f"There is no state {state!r}.{hint} {known}")


def transition_counts(response: Response) -> Ints:
    """From × to: the number of rows that end in each transition, unweighted."""
    assert response.from_state is not None
    size, moved = len(response.states), response.outcome > 0
    cells = response.from_state[moved] * size + response.to_state[moved]
    return np.bincount(cells, minlength=size * size).reshape(size, size)


def observed_transitions(response: Response) -> tuple[tuple[int, int], ...]:
    """The positions of the states left and entered; in R's order, by the state entered."""
    return tuple((int(a), int(b)) for b, a in np.argwhere(transition_counts(response).T))


def name_transition(states: Sequence[Hashable], transition: tuple[int, int]) -> str:
    return "->".join(str(states[k]) for k in transition)


def find_transition(
    states: Sequence[Hashable], transitions: Sequence[tuple[int, int]], from_: object, to: object
) -> int:
    wanted = find_state(states, from_), find_state(states, to)
    if wanted not in transitions:
        pairs = ", ".join(f"({listing([states[a], states[b]])})" for a, b in transitions)
        raise SurvformulaError(
            f"No row used goes from {from_!r} to {to!r}. The transitions are {pairs}."
        )
    return transitions.index(wanted)


def read_p0(states: Sequence[Hashable], p0: Any) -> Floats:
    """The starting probabilities, from a state, a dict by state, or a list for all states."""
    if pd.api.types.is_scalar(p0):
        return np.eye(len(states))[find_state(states, p0)]
    if isinstance(p0, Mapping | pd.Series):
        given = {find_state(states, state): value for state, value in p0.items()}
        p0 = [given.get(k, 0.0) for k in range(len(states))]
    try:
        values = np.array(p0, dtype=float)
    except (TypeError, ValueError):
        values = np.empty(0)
    if values.shape != (len(states),) or not ((values >= 0).all() and abs(values.sum() - 1) < 1e-6):
        raise SurvformulaError(
            f"p0 must be a state, as in p0={states[0]!r}, or probabilities that add up to one: "
            f"a dict by state, or a list for {listing(states, 20)}."
        )
    return values / float(values.sum())


def own_terms(design: Design, transition: tuple[int, int]) -> AuxiliaryDesign | None:
    """Those that `transitions=` gave. A row that lacks one of them holds NaN."""
    return design.auxiliary.get(_option(design.response, transition))


def with_own_terms(design: Design, data: object, formulas: object, missing: str) -> Design:
    """Code each formula of `transitions=` on the rows at risk of its transition, and no others.

    So a covariate need not exist before its state is entered, nor have all its levels there.
    """
    pairs = isinstance(formulas, Mapping) and all(
        isinstance(key, tuple) and len(key) == 2 for key in formulas
    )
    response, observed = design.response, observed_transitions(design.response)
    if not (pairs and isinstance(formulas, Mapping)):
        example = tuple(response.states[k] for k in observed[-1])
        raise SurvformulaError(
            "transitions must be a dict from pairs of states to formulas, as in "
            f"transitions={{{example!r}: '~ age'}}."
        )
    table = read_table(data)
    scope, models = Scope(table), {}
    with gathering(fitting=True) as notes, table.explaining_errors():
        for key, formula in formulas.items():
            transition = observed[find_transition(response.states, observed, *key)]
            model = AuxiliaryFormula(_option(response, transition), formula, scope)
            models[model.option] = _coded(model, design, transition[0], missing)
    for message in notes:
        warn(message)
    read = [name for each in models.values() for name in sorted(each.variables)]
    return replace(
        design,
        auxiliary={**design.auxiliary, **models},
        warnings=(*design.warnings, *notes),
        variables=tuple(dict.fromkeys([*design.variables, *read])),
        source=replace(design.source, read={**design.source.read, **scope.columns_read()}),
    )


def _option(response: Response, transition: tuple[int, int]) -> str:
    return f"transitions[{listing(response.states[k] for k in transition)}]"


def _coded(model: AuxiliaryFormula, design: Design, state: int, missing: str) -> AuxiliaryDesign:
    if model.terms.strata:
        raise SurvformulaError(
            f"In {model.option}: strata belong in the main formula, and apply to every transition."
        )
    used = np.asarray(design.response.from_state == state)
    if design.incomplete is not None:
        used &= ~design.incomplete
    for variable in model.variables.values():
        for name, gaps in variable.blame():
            if lacking := int((used & gaps[design.positions]).sum()):
                _report_lacking(model.option, name, lacking, design, missing)
                used &= ~gaps[design.positions]
    if not used.any():
        raise SurvformulaError(f"In {model.option}: no row at risk has every term.")
    coded = model.design(design.positions[used], design.response.outcome[used], None)
    skip = int(coded.columns[:1] == ("Intercept",))
    x = np.full((design.nobs, len(coded.columns) - skip), np.nan)
    x[used] = coded.x[:, skip:]
    terms = tuple(
        replace(term, columns=tuple(j - skip for j in term.columns))
        for term in coded.terms
        if min(term.columns) >= skip
    )
    spec = OwnSpec(coded.spec, skip)
    return replace(coded, x=x, columns=coded.columns[skip:], terms=terms, spec=spec)


def _report_lacking(option: str, name: str, count: int, design: Design, missing: str) -> None:
    if missing == "raise":
        raise SurvformulaError(
            f"In {option}: {name!r} is missing in {count_rows(count)} at risk. Fill the gaps, or "
            "give missing='drop'."
        )
    if design.incomplete is not None:
        raise SurvformulaError(
            f"In {option}: {name!r} is missing in {count_rows(count)} of the sample. Only the main "
            "formula says who is sampled, so a phase-two column belongs there too."
        )
    note(f"Left out of {option} alone: {count_rows(count)} at risk where {name!r} is missing.")


@dataclass(frozen=True, eq=False)
class OwnSpec:
    """Codes a transition's own terms, without the intercept. `main` gives strata and offset."""

    terms: Spec
    skip: int
    main: Spec | None = None

    def encode(self, newdata: object, *, require_strata: bool = True) -> Subjects:
        own = self.terms.encode(newdata)
        rest = self.main.encode(newdata, require_strata=require_strata) if self.main else own
        return replace(rest, x=own.x[:, self.skip :])


def transition_design(design: Design, transition: tuple[int, int]) -> Design:
    """For rows that are all at risk of it: a `Surv` design, whose event is the transition."""
    response, own = design.response, own_terms(design, transition)
    names = [listing([response.states[k]]) for k in transition]
    response = replace(
        response,
        kind="Surv",
        outcome=(response.to_state == transition[1]).astype(np.intp),
        causes=(),
        reading=f"{names[1]} = event, among the rows in {names[0]}",
    )
    design = replace(design, response=response)
    if own is None:
        return design
    assert isinstance(own.spec, OwnSpec)
    spec = replace(own.spec, main=design.spec)
    return replace(design, x=own.x, columns=own.columns, terms=own.terms, spec=spec)


def rows_at_risk(design: Design, transition: tuple[int, int]) -> Ints:
    """Those in its first state that have its terms, or that a two-phase sample left out."""
    used = design.response.from_state == transition[0]
    if (own := own_terms(design, transition)) is not None and design.incomplete is None:
        used &= ~np.isnan(own.x).any(axis=1)
    return np.flatnonzero(used)
