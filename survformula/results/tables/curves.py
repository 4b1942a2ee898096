"""The table of curves: counts, medians, landmark rates and restricted means by group."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from survformula.errors import SurvformulaError
from survformula.formula.groups import crossed
from survformula.report.grid import label
from survformula.report.paper import Table, fraction, with_interval
from survformula.report.sheet import Sheet
from survformula.results.facts import confidence
from survformula.results.tables.labels import LabelMap, Labels

_LIMITS = ["estimate", "lower", "upper"]


def curve_table(
    curves: Any, times: object, tau: float | None, labels: LabelMap, alpha: float, transform: Any
) -> Table:
    response, naming = curves._design.response, Labels(labels)
    counting = bool(getattr(curves, "_recurrent", False))
    split = {"Event": "cause", "State": "state"}.get(response.kind)
    plain = split is None and not counting
    if counting and tau is not None:
        raise SurvformulaError("A mean number of events has no restricted mean. Leave out tau=.")
    parts = []
    if plain:
        medians = curves.median(alpha=alpha, transform=transform).reset_index()
        parts.append(medians.assign(statistic="median", time=np.nan))
    if times is not None or not plain:
        asked = {"what": "mean"} if counting else {}
        shown = curves._shown(times)
        rates = curves.summary_frame(shown, alpha=alpha, transform=transform, **asked)
        what = {"cause": "incidence", "state": "probability", None: "survival"}[split]
        parts.append(rates.assign(statistic="mean number" if counting else what))
    if tau is not None:
        for key in [{split: each} for each in parts[0][split].unique()] if split else [{}]:
            means = curves.restricted_mean(tau, alpha=alpha, **key).reset_index()
            what = {"cause": "time lost", "state": "time in state", None: "restricted mean"}[split]
            parts.append(means.assign(statistic=what, time=means["tau"], **key))
    keys = ["group", split] if split else ["group"]
    frame = pd.concat([p[[*keys, "statistic", "time", *_LIMITS]] for p in parts], ignore_index=True)

    lines = list(dict.fromkeys(frame[keys].itertuples(index=False, name=None)))
    counts = {line: _counts(curves, *line) for line in lines}
    own = [counts[line] for line in frame[keys].itertuples(index=False, name=None)]
    for place, (name, values) in enumerate(zip(("events", "n"), np.transpose(own), strict=True)):
        frame.insert(len(keys) + place, name, pd.array(values, dtype="Int64"))
    groups = curves._groups
    names = {"all": naming.find("All", "all")}
    if groups:
        for group, levels in zip(groups.labels, groups.levels, strict=True):
            words = map(naming.level, groups.names, levels)
            names[group] = naming.find(", ".join(words), group)
    columns = [[", ".join(map(naming.variable, groups.names)) if groups else "Group"]]
    columns[0] += [names[line[0]] for line in lines]
    if split:
        columns.append([split.capitalize(), *(naming.level(split, line[1]) for line in lines)])
    naming.check()
    if frame["n"].notna().any():
        columns.append(["Events/N", *(fraction(*counts[line]) for line in lines)])
    for (statistic, time), part in frame.groupby(["statistic", "time"], sort=False, dropna=False):
        found = part.set_index(keys)[_LIMITS]
        values = found.loc[lines if split else [line[0] for line in lines]].to_numpy()
        columns.append(_column(statistic, time, values))
    header, *body = zip(*columns, strict=True)

    design = curves._design
    notes = [f"{curves._title()}, with {confidence(alpha)} confidence intervals in brackets."]
    if any("NR" in cell for row in body for cell in row[len(keys) :]):
        notes[0] += " NR, not reached."
    if any("NA" in cell for row in body for cell in row[len(keys) :]):
        notes[0] += " NA, past the follow-up or not defined."
    if any("extrapolated" in part and part["extrapolated"].any() for part in parts):
        notes.append("Some times lie past the data, where the model is extrapolated.")
    if design.dropped:
        notes.append(f"Dropped: {', '.join(f'{n:,} {why}' for why, n in design.dropped.items())}.")
    if (start := getattr(curves._options, "start_time", None)) is not None:
        notes.append(f"Among those still followed at {label(start)}.")
    if curves._completed.design.weights is not None and frame["n"].notna().any():
        notes.append("Counts are unweighted, and of known events.")
    notes += [f"Warning: {each}" for each in (*design.warnings, *curves._warnings)]
    return Table(frame, Sheet("", header, body, stub=len(keys)), notes)


def _column(statistic: str, time: float, values: np.ndarray) -> list[str]:
    heading = statistic.capitalize()
    if statistic in ("survival", "incidence", "probability"):
        cells = [with_interval(*row, decimals=1) for row in 100 * values]  # type: ignore[misc]
        return [f"{heading} at {label(time)}, %", *cells]
    largest = np.abs(values[np.isfinite(values)]).max(initial=0)
    decimals = 0 if largest >= 100 else 1 if largest >= 10 else 2
    absent = "NR" if statistic == "median" else "NA"
    if statistic != "median":
        heading += f" {'at' if statistic == 'mean number' else 'to'} {label(time)}"
    return [heading, *(with_interval(*row, decimals=decimals, absent=absent) for row in values)]  # type: ignore[misc]


def _counts(curves: Any, group: str, outcome: object = None) -> tuple[float, float]:
    """Known events and subjects. A standardised curve is everyone's, so it has no counts."""
    design = curves._completed.measured
    groups, response = crossed(design.groups, design.strata), design.response
    if hasattr(curves, "_source") or list(groups.labels if groups else ["all"]) != curves.groups:
        return np.nan, np.nan
    rows = groups.codes == curves.groups.index(group) if groups else np.ones(design.nobs, bool)
    if (start := getattr(curves._options, "start_time", None)) is not None:
        rows &= response.stop >= start
    failed = response.failed
    if response.kind == "State":
        failed = response.to_state == response.states.index(outcome)
    elif response.kind == "Event":
        failed = response.outcome == response.causes.index(outcome) + 1
    n = rows.sum() if design.ids is None else len(np.unique(design.ids.codes[rows]))
    return int(failed[rows].sum()), int(n)
