"""From a formula and a table to a `Design`.

Every expression is evaluated on the whole table, so that a spline learns from all of its own
column, as in R. Then rows are dropped, and only then are levels and groups decided.
"""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from survformula.arrays import Bools, Ints
from survformula.errors import SurvformulaError, listing, warn
from survformula.formula.auxiliary import columns_with_gaps
from survformula.formula.columns import codes_in, compact, levels_in, numbers_in
from survformula.formula.design import UNKNOWN, Design, Response
from survformula.formula.direct import evaluate_directly
from survformula.formula.expression import Expression
from survformula.formula.groups import GroupCoder, make_groups
from survformula.formula.id_checks import with_ids
from survformula.formula.intervals import Bounds, refusal
from survformula.formula.matrix import build_matrix, evaluate_terms
from survformula.formula.notes import gathering, note
from survformula.formula.options import filter_by_weight, read_option
from survformula.formula.outcome_checks import (
    check_dropped_events,
    check_outcome_in_terms,
    unknown_cause_advice,
)
from survformula.formula.outcomes import read_outcomes
from survformula.formula.parser import ParsedFormula, parse
from survformula.formula.penalties import (
    as_if_repeated,
    find_penalties,
    penalised_calls,
    read_frailty,
    without_frailty,
)
from survformula.formula.response import read_response
from survformula.formula.rows import RowFilter, count_rows
from survformula.formula.scope import Column, Scope
from survformula.formula.source import SourceTable, held
from survformula.formula.spec import FormulaSpec
from survformula.formula.states import read_states
from survformula.formula.storage import check_identifiers
from survformula.formula.table import read_table
from survformula.formula.terms import Terms
from survformula.formula.time_transforms import unwrapped
from survformula.formula.treatment import auxiliary_formula, confounders
from survformula.formula.variables import (
    ALL,
    Rows,
    Variable,
    evaluate,
    keep_for_new_data,
    look_over_labels,
)

_REMEDIES = {
    "status": "To keep such rows, model the chance of an event with event_model='~ ...'.",
    "cause": "That biases the hazards, since all are failures. To keep such rows, model the cause "
    "with cause_model='~ ...'.",
    "stratum": "To keep such rows, model the stratum with stratum_model='~ ...'.",
}


def build_design(
    formula: str,
    data: object,
    *,
    weights: Any = None,
    cluster: Any = None,
    id: Any = None,
    from_state: Any = None,
    missing: str = "drop",
    censored: Any = 0,
    keep_missing: Collection[str] = (),
    remedies: Mapping[str, str] | None = None,
    auxiliary: Mapping[str, str | None] | None = None,
    extras: Mapping[str, Any] | None = None,
    as_groups: bool = False,
    penalised: bool = False,
    counted: bool = False,
    transformed: bool = False,
    require_events: bool = True,
    intervals: bool = False,
    signed: bool = False,
    location: bool = False,
) -> Design:
    """Evaluate `formula` on `data`.

    Parameters
    ----------
    weights, cluster
        A column's name, or values that match the rows by position.
    id, from_state
        The same: each row's subject and, for a `State` response, the state in which it starts.
    missing
        "drop" or "raise", for missing values outside `keep_missing`.
    censored
        The cause that marks a censored row in `Event`, or None if no row is censored.
    keep_missing
        Any of "status", "cause", "stratum" and "covariates". Rows that lack these stay.
    remedies
        By role, the sentence that ends the warning about rows dropped for a missing status, cause
        or stratum. It may be empty.
    auxiliary
        One-sided formulas by option name. None stands for an option not given.
    extras
        A column's name, values or one number, by option name. None stands for an option not given.
    as_groups
        Make the terms one partition, `Design.groups`, instead of columns.
    penalised
        Take `ridge()`, `pspline()` and `frailty()`, which are otherwise refused.
    counted
        Scale a `ridge()` as if each row were repeated as often as its weight says.
    transformed
        Take `tt(x)` as a column that holds x, for `with_transforms` to finish.
    require_events
        Refuse data without an event.
    intervals, signed
        Take a left- or interval-censored response; and take negative times.
    location
        Code the terms for a model with one intercept in place of baseline hazards: strata take up
        no main effect, and after `- 1` the first factor has a column for every level.
    """
    parsed = parse(formula)
    data = held(data)
    table = read_table(data)
    if not len(table):
        raise SurvformulaError("The data have no rows.")
    scope, kept = Scope(table), RowFilter(table.index, missing)
    extras = {option: given for option, given in (extras or {}).items() if given is not None}
    left = parsed.left
    if left.bounded and not intervals:
        raise refusal(left.text)
    if from_state is not None and left.kind != "State":
        raise SurvformulaError("from_state= belongs to a State(start, stop, to) response.")

    with gathering(fitting=True) as notes, table.explaining_errors():
        start = evaluate_directly(left.start, scope) if left.start else None
        bounds = Bounds.of(left, scope) if left.bounded else None
        stop = bounds.as_one() if bounds else evaluate_directly(left.stop, scope)
        outcome = evaluate_directly(left.outcome, scope) if left.outcome and not bounds else None
        terms = _expand(
            parsed, scope, [weights, cluster, id, from_state, *extras.values()], as_groups
        )
        terms = unwrapped(terms) if transformed else terms
        variables = evaluate_terms(terms, scope)
        covariates = [variables[expression] for expression in terms.factors]
        stratifiers = [variables[expression] for expression in terms.strata]
        offsets = [evaluate(expression, scope) for expression in terms.offsets]
        evaluated = variables | dict(zip(terms.offsets, offsets, strict=True))
        penalties = find_penalties(terms, evaluated, penalised)
        clusters = _read_cluster(terms, cluster, scope)
        subjects = None if id is None else read_option("id", id, table)
        weighting = None if weights is None else read_option("weights", weights, table)
        models = [
            auxiliary_formula(o, f, scope) for o, f in (auxiliary or {}).items() if f is not None
        ]

        for variable in (start, stop, *offsets, clusters, subjects):
            if variable is not None:
                kept.drop_missing(variable)
        roles = {
            "covariates": covariates,
            "status" if left.kind == "Surv" else "cause": [outcome] if outcome else [],
            "stratum": stratifiers,
        }
        remedies = {**_REMEDIES, **(remedies or {})}
        if advice := unknown_cause_advice(left, outcome):
            remedies = {**remedies, "status": advice}
            if "status" in keep_missing:
                note(f"{advice} If those rows may be censored, make the status a 0/1 column.")
        lacking = [] if "covariates" in keep_missing else columns_with_gaps(covariates, kept)
        incomplete = kept.still_kept(_incomplete(covariates, len(table)))
        for role, members in roles.items():
            if role not in keep_missing:
                _drop_missing(kept, role, members, remedies)
        measured = [*covariates, *confounders(models)]
        unsampled = _incomplete(measured, len(table)) if "covariates" in keep_missing else None
        for model in models:
            model.refuse_kept_columns({r: roles[r] for r in keep_missing if r in roles}, kept)
            model.drop_missing(kept, unsampled)
        if weighting is not None:
            filter_by_weight(weighting, kept)
            if counted:
                penalties = {
                    e: as_if_repeated(p, variables[e], weighting) for e, p in penalties.items()
                }
        rows = kept.rows()
        positions = np.arange(len(table)) if isinstance(rows, slice) else rows

        if left.kind == "State":
            current = None if from_state is None else read_option("from_state", from_state, table)
            response = read_states(left, start, stop, outcome, rows, censored, subjects, current)
        elif bounds:
            response = bounds.read(start, rows, signed)
        else:
            response = read_response(left, start, stop, outcome, rows, censored, signed)
        if require_events:
            _require_events(response, outcome, kept)
        check_outcome_in_terms(start, stop, outcome, response, covariates + stratifiers + offsets)
        dropped_events = None
        if outcome is not None and lacking:
            outcomes = read_outcomes(left, outcome, rows, censored, response.stop).codes
            given = weighting.numbers(rows) if weighting else None
            check_dropped_events(left, outcomes, positions, given, incomplete, lacking)
            dropped_events = int(np.count_nonzero(outcomes[incomplete] > 0))
        for variable in (*stratifiers, clusters, subjects):
            if variable is not None:
                check_identifiers(variable.name, variable.column)
        coded = replace(terms, products=(), factors=()) if as_groups else terms
        coded = without_frailty(coded, penalties) if penalties else coded
        frailty, frailty_coder = read_frailty(penalties, variables, rows)
        coded = replace(coded, absorbed=()) if location else coded
        baseline = terms.intercept or not location
        layout, x = build_matrix(coded, variables, rows, len(positions), baseline)
        strata = make_groups(stratifiers, rows)
        design = Design(
            formula=formula,
            response=response,
            x=x,
            columns=layout.columns,
            terms=layout.terms,
            strata=strata,
            weights=weighting.numbers(rows).copy() if weighting else None,
            offset=np.sum([v.numbers(rows) for v in offsets], axis=0) if offsets else None,
            clusters=_cluster_codes(clusters, rows) if clusters else None,
            index=table.index if rows is ALL else table.index.take(positions),
            positions=positions,
            spec=FormulaSpec(
                layout,
                GroupCoder.of(stratifiers, strata),
                tuple(map(keep_for_new_data, offsets)),
                frailty_coder,
            ),
            penalties={expression.name: penalty for expression, penalty in penalties.items()},
            frailty=frailty,
            dropped=kept.dropped,
            dropped_events=dropped_events,
            auxiliary={m.option: m.design(positions, response.outcome, unsampled) for m in models},
            extras={
                option: numbers_in(read_option(option, given, table, True).column)[positions]
                for option, given in extras.items()
            },
            incomplete=None if unsampled is None else unsampled[positions],
            phase_two=() if unsampled is None else tuple(columns_with_gaps(measured, kept)),
            groups=make_groups(covariates, rows) if as_groups else None,
            variables=tuple(
                dict.fromkeys(n for v in (*covariates, *stratifiers, *offsets) for n in v.inputs)
            ),
            source=SourceTable(scope.columns_read(), data),
        )
        design = with_ids(design, subjects, rows)
    for message in notes:
        warn(message)
    return replace(design, warnings=tuple(notes)) if notes else design


def _expand(parsed: ParsedFormula, scope: Scope, options: Iterable[Any], as_groups: bool) -> Terms:
    """The terms, with `.` standing for every column that has no other part to play."""
    right, left = parsed.right, parsed.left
    terms = right.terms
    if as_groups and (parsed.has_tv or parsed.has_offset):
        raise SurvformulaError(
            "The right-hand side names groups here, so it cannot have tv() or offset() terms."
        )
    if right.has_dot:
        taken = _columns_read([left.start, left.stop, left.upper, left.outcome], scope)
        taken |= _columns_read([*terms.strata, *terms.clusters, *terms.offsets], scope)
        taken |= _columns_read([e for e in terms.factors if penalised_calls(e)], scope)
        taken |= {given for given in options if isinstance(given, str)}
        terms = right.with_dot_as([name for name in scope.table.names if name not in taken]).terms
        for factor in terms.factors:
            if factor.name.startswith("Unnamed: "):
                note(
                    f"The '.' takes in the column {factor.name!r}, which is usually the row "
                    "numbers of a saved file. Read it with index_col=0, or drop that column."
                )
    for expression in terms.removed:
        scope.bind(expression)  # A misspelt `. - id` would leave the column in.
    return terms


def _columns_read(expressions: Iterable[Expression | None], scope: Scope) -> set[str]:
    bindings = (b for e in expressions if e is not None for b in scope.bind(e))
    return {binding.name for binding in bindings if isinstance(binding, Column)}


def _read_cluster(terms: Terms, cluster: Any, scope: Scope) -> Variable | None:
    if terms.clusters and cluster is not None:
        raise SurvformulaError(
            "Give the clusters once: as cluster() in the formula, or as cluster=."
        )
    if terms.clusters:
        return evaluate(terms.clusters[0], scope)
    if cluster is None:
        return None
    clusters = read_option("cluster", cluster, scope.table)
    look_over_labels(clusters.name, clusters.column)
    return clusters


def _cluster_codes(clusters: Variable, rows: Rows) -> Ints:
    if clusters.column.dtype.kind == "f":
        clusters.numbers(rows)  # Refuses a NaN that is not a missing value.
    codes, distinct = codes_in(clusters.column)
    return compact(codes[rows], len(distinct))[0]


def _drop_missing(
    kept: RowFilter, role: str, variables: Sequence[Variable], remedies: Mapping[str, str]
) -> None:
    advice = f" {remedies.get(role, '')}".rstrip()
    for variable in (each for each in variables if each.gaps is not None):
        for name, count in kept.drop_missing(variable, advice).items():
            if role in remedies:
                note(f"Dropped {count_rows(count)} with a missing {role} ({name!r}).{advice}")


def _require_events(response: Response, outcome: Variable | None, kept: RowFilter) -> None:
    if outcome is None or response.outcome.max() > 0:
        return
    detail = f"{outcome.name!r} was read as {response.reading}"
    for name, values in outcome.inputs.items():
        if name != outcome.name and values.ndim == 1:
            detail += f"; {name!r} has the values {listing(levels_in(values)[1])}"
    if unknown := int((response.outcome == UNKNOWN).sum()):
        detail += f"; it is missing in {count_rows(unknown)}"
    for reason, count in kept.dropped.items():
        detail += f"; {count_rows(count)} dropped for {reason}"
    raise SurvformulaError(
        f"There are no events among the {count_rows(len(response.stop))} used, so there is nothing "
        f"to estimate ({detail})."
    )


def _incomplete(covariates: Sequence[Variable], nrows: int) -> Bools:
    incomplete = np.zeros(nrows, dtype=bool)
    for variable in covariates:
        if variable.gaps is not None:
            incomplete |= variable.gaps
    return incomplete
