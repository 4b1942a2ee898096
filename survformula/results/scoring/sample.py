"""Read the outcomes that a fit's predictions are to be compared with, and predict for them."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from survformula.arrays import Floats, Ints
from survformula.errors import SurvformulaError, listing, warn
from survformula.estimators.fit import Quantity
from survformula.formula import build_design, parse
from survformula.formula.columns import find_level
from survformula.formula.design import Design, Response
from survformula.formula.table import read_table
from survformula.missing.censoring import OPTION
from survformula.results.predicting import CurveResults

_BIASED = "That can bias the scores."


@dataclass(frozen=True, eq=False)
class Predictions:
    """One model's, for the rows scored."""

    risks: Floats
    """Times × rows."""
    ranking: Floats
    """What Harrell's concordance compares, within `strata`."""
    strata: Ints


def called_model(res: CurveResults) -> Any:
    """The model that the user asked for: for one cause's results, that of every cause."""
    return getattr(res._model, "_whole", res._model)


def risk_quantity(res: CurveResults, cause: Hashable | None) -> Quantity:
    kind = res._design.response.kind
    if kind == "State":
        raise SurvformulaError(
            "A multi-state model cannot be scored. Fit Event(time, cause) for the first move."
        )
    return res._quantity("survival" if kind == "Surv" else "incidence", cause)


def cause_label(res: CurveResults, quantity: Quantity) -> Hashable | None:
    return None if quantity.cause is None else res._design.response.causes[quantity.cause]


def predict_risks(
    res: CurveResults, frame: pd.DataFrame, times: Floats, quantity: Quantity
) -> Predictions:
    """With no `times`, only a ranking by the linear predictor."""
    risks = np.empty((0, len(frame)))
    if len(times):
        risks = res._predict(frame, times, quantity).to_numpy()
        risks = 1 - risks if quantity.what == "survival" else risks
    if (unknown := np.isnan(risks).any(axis=1)).any():
        raise SurvformulaError(
            f"The model has no prediction for some rows at {listing(times[unknown])}, so it cannot "
            "be scored there. Choose times within the follow-up of the data that it was fitted to."
        )
    if res._ranks_by_linear_predictor:
        strata = res._subjects(frame).strata
        return Predictions(risks, res.predict(frame).to_numpy(), strata)
    return Predictions(risks, risks[np.argmax(times)], np.zeros(len(frame), dtype=np.intp))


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
    if response.start is not None and (response.start > 0).any():
        raise SurvformulaError(
            "Scores need one row for each subject, followed from time 0, but some rows start "
            "later. Delayed entry and covariates that change cannot be scored: take those at risk "
            "at a landmark time, and count time from there."
        )


def read_sample(
    fits: Sequence[CurveResults],
    newdata: object,
    censoring_model: str | None,
    weights: object,
    cluster: object,
) -> tuple[Design, pd.DataFrame]:
    """The outcomes of the rows that every fit can predict for, and those rows' covariates."""
    fitted, given = fits[0]._design.response, called_model(fits[0])._given
    table = read_table(newdata, "the new data")
    if cluster is None:
        named = [each.source for each in parse(fits[0]._design.formula).right.terms.clusters]
        named.append(given.get("cluster"))
        cluster = next((n for n in named if isinstance(n, str) and n in table), None)
    if absent := sorted(name for name in fitted.variables if name not in table):
        raise SurvformulaError(
            f"Scoring needs the outcomes, {fitted.text}, but the new data lack {listing(absent)}."
        )
    design = build_design(
        f"{fitted.text} ~ 1",
        newdata,
        weights=weights,
        cluster=cluster,
        censored=given.get("censored", 0),
        remedies={"status": _BIASED, "cause": _BIASED},
        auxiliary={OPTION: censoring_model},
        intervals=True,
    )
    require_from_origin(design.response)
    _check_coding(fitted, design.response)
    frame = pd.DataFrame({name: table.column(name) for name in _columns(fits) if name in table})
    frame = frame.reset_index(drop=True).reindex(pd.RangeIndex(len(table))).iloc[design.positions]
    dropped, kept = dict(design.dropped), np.ones(len(frame), dtype=bool)
    for name in _needed(fits):
        if name in frame and (gaps := kept & frame[name].isna().to_numpy()).any():
            dropped[f"missing {name}"] = int(gaps.sum())
            kept &= ~gaps
    reasons = ", ".join(f"{count:,} for {reason}" for reason, count in dropped.items())
    if not kept.any():
        raise SurvformulaError(f"No row of the new data can be scored. Dropped: {reasons}.")
    if dropped:
        warn(f"Scoring {kept.sum():,} of the {len(table):,} rows. Dropped: {reasons}.")
    if not kept.all():
        design, frame = design.take(np.flatnonzero(kept)), frame[kept]
    return design, frame.set_axis(design.index)


def _columns(fits: Sequence[CurveResults]) -> list[str]:
    """Those that a prediction may read."""
    designs = [res._design for res in fits]
    names = [name for each in designs for name in each.variables]
    names += [name for each in designs for aux in each.auxiliary.values() for name in aux.variables]
    return list(dict.fromkeys([*names, *(each.frailty.name for each in designs if each.frailty)]))


def _needed(fits: Sequence[CurveResults]) -> list[str]:
    """The columns that may not be missing: all but those whose gaps a fit itself took."""
    needed: list[str] = []
    for res in fits:
        design = res._completed.measured
        group = design.frailty.name if design.frailty else None
        for name in design.variables:
            values = design.source.read.get(name)
            took_gaps = isinstance(values, pd.Series) and values.take(design.positions).hasnans
            needed += [] if took_gaps or name == group else [name]
    return needed


def _check_coding(fitted: Response, new: Response) -> None:
    one_two = [each.reading.startswith("2 = event") for each in (fitted, new)]
    if one_two[0] == one_two[1]:
        return
    message = (
        f"The status was read as {fitted.reading} in the fit, but as {new.reading} in the new data."
    )
    if one_two[0] and new.failed.all():
        raise SurvformulaError(f"{message} Coded as in the fit, they have no event to score.")
    warn(f"{message} Check that this is what they mean.")
