"""Read the outcomes that a model's predictions are to be compared with."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from survformula.errors import SurvformulaError, listing, warn
from survformula.formula import build_design, parse
from survformula.formula.columns import find_level
from survformula.formula.design import Design, Response
from survformula.formula.portable import stored_columns
from survformula.formula.table import Table, read_table
from survformula.missing.censoring import OPTION
from survformula.results.scoring.risks import START, RiskModel
from survformula.results.scoring.states import Stays, by_subject

_BIASED = "That can bias the scores."


def event_code(response: Response, cause: Hashable | None) -> int:
    """The value of `response.outcome` that marks the event scored."""
    if response.kind == "Surv":
        return 1
    if (position := find_level(cause, response.causes)) < 0:
        raise SurvformulaError(
            f"No row of the new data fails of cause {listing([cause])}, so there is nothing to "
            f"score. They are read as: {response.reading}."
        )
    return position + 1


def require_from_origin(response: Response) -> None:
    if response.lower is not None:
        raise SurvformulaError(
            "Scores need right-censored follow-up: censoring weights do not apply to left- or "
            "interval-censored times."
        )
    if response.start is not None and (response.start != 0).any():
        raise SurvformulaError(
            "Scores need one row for each subject, followed from time 0, but some rows start "
            "later. Delayed entry and covariates that change cannot be scored: take those at risk "
            "at a landmark time, and count time from there."
        )


def read_sample(
    models: Sequence[RiskModel],
    newdata: object,
    censoring_model: str | None,
    weights: object,
    cluster: object,
) -> tuple[Design, pd.DataFrame, Stays | None]:
    """The outcomes of the subjects that every model can predict for, and their covariates."""
    first, table = models[0], read_table(newdata, "the new data")
    for model in models:
        _check_outcome_columns(model, table)
    design = build_design(
        f"{first.response} ~ 1",
        newdata,
        weights=weights,
        cluster=_own_cluster(first, table) if cluster is None else cluster,
        censored=first.given.get("censored", 0),
        remedies={"status": _BIASED, "cause": _BIASED},
        auxiliary={OPTION: censoring_model},
        intervals=True,
        **({} if first.final_states is None else _state_options(first, table)),
    )
    stays, unit, total = None, "rows", len(table)
    if first.final_states is not None:
        if design.dropped:
            raise SurvformulaError(
                f"Some rows cannot be read ({', '.join(design.dropped)}), which would cut their "
                "subjects' histories. Complete those rows, or remove the subjects."
            )
        design, stays = by_subject(design, first.final_states, first.cause)
        unit, total = "subjects", design.nobs
    require_from_origin(design.response)
    _check_coding(first.reading, design.response)
    columns = dict.fromkeys(name for model in models for name in model.columns)
    frame = pd.DataFrame({name: table.column(name) for name in columns if name in table})
    frame = frame.reset_index(drop=True).reindex(pd.RangeIndex(len(table))).iloc[design.positions]
    dropped, kept = dict(design.dropped), np.ones(len(frame), dtype=bool)
    for name in (name for model in models for name in model.needed):
        if name in frame and (gaps := kept & frame[name].isna().to_numpy()).any():
            dropped[f"missing {name}"] = int(gaps.sum())
            kept &= ~gaps
    reasons = ", ".join(f"{count:,} for {reason}" for reason, count in dropped.items())
    if not kept.any():
        raise SurvformulaError(f"No row of the new data can be scored. Dropped: {reasons}.")
    if dropped:
        warn(f"Scoring {kept.sum():,} of the {total:,} {unit}. Dropped: {reasons}.")
    if stays is not None:
        frame, stays = frame.assign(**{START: stays.first_state}), stays.take(kept)
    if not kept.all():
        design, frame = design.take(np.flatnonzero(kept)), frame[kept]
    return design, frame.set_axis(design.index), stays


def _own_cluster(model: RiskModel, table: Table) -> str | None:
    """The fit's column of clusters. Data from a single one are a test of the model there."""
    named = [each.source for each in parse(model.formula).right.terms.clusters]
    names = [n for n in (*named, model.given.get("cluster")) if isinstance(n, str) and n in table]
    return names[0] if names and table.column(names[0]).nunique() > 1 else None


def _state_options(model: RiskModel, table: Table) -> dict[str, Any]:
    options = {name: model.given.get(name) for name in ("id", "from_state")}
    for option, name in options.items():
        if name is not None and not (isinstance(name, str) and name in table):
            raise SurvformulaError(
                f"To follow the new subjects from state to state, the fit's {option}= must name a "
                "column that the new data have too."
            )
    return {option: name for option, name in options.items() if name is not None}


def _check_outcome_columns(model: RiskModel, table: Table) -> None:
    if (names := model.outcome_columns) is None:
        left = parse(model.formula).left
        names = stored_columns([left.start, left.stop, left.outcome, left.upper])
    if absent := sorted(name for name in names if name not in table):
        raise SurvformulaError(
            f"Scoring needs the outcomes, {model.response}, but the new data lack "
            f"{listing(absent)}."
        )


def _check_coding(fitted: str, new: Response) -> None:
    one_two = [each.startswith("2 = event") for each in (fitted, new.reading)]
    if one_two[0] == one_two[1]:
        return
    message = f"The status was read as {fitted} in the fit, but as {new.reading} in the new data."
    if one_two[0] and new.failed.all():
        raise SurvformulaError(f"{message} Coded as in the fit, they have no event to score.")
    warn(f"{message} Check that this is what they mean.")
