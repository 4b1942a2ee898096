"""What a summary says about the data behind it, and about its intervals."""

from __future__ import annotations

import numpy as np

from survformula.formula.causes import events_fact
from survformula.formula.design import Design


def confidence(alpha: float) -> str:
    """The confidence level, such as "95%"."""
    return f"{100 * (1 - alpha):.6g}%"


def design_facts(design: Design) -> dict[str, str]:
    """Formula, rows used and dropped, events, how the outcome was read, strata and weights."""
    facts = {"Formula": design.caption, "Rows": f"{design.nobs:,}"}
    if design.weight_type == "counts":
        facts["Rows"] += f", counted by the weights of {len(np.unique(design.positions)):,}"
    if design.ids is not None:
        facts["Subjects"] = f"{design.ids.count:,}"
    if design.dropped:
        reasons = ", ".join(f"{count:,} {reason}" for reason, count in design.dropped.items())
        facts["Dropped"] = reasons
    if design.dropped_events is not None:
        facts["Events dropped"] = f"{design.dropped_events:,} for a missing covariate"
    response = design.response
    facts["Events"] = (
        events_fact(response) if response.kind == "Event" else f"{response.failed.sum():,}"
    )
    if design.response.reading:
        heading = {"Surv": "Status", "Event": "Causes", "State": "States entered"}[response.kind]
        facts[heading] = response.reading.removeprefix(f"{heading.lower()} ")
    if design.strata is not None:
        facts["Strata"] = f"{len(design.strata.labels):,} ({', '.join(design.strata.names)})"
    if design.weights is not None:
        weights = design.weights
        facts["Weights"] = f"{weights.min():.4g} to {weights.max():.4g}, sum {weights.sum():,.6g}"
        facts["Weights"] += "; the counts above are unweighted"
    return facts


def covariance_fact(design: Design, robust: bool) -> str:
    if design.clusters is None:
        return "robust (sandwich)" if robust else "model-based"
    if not robust:
        return "model-based" + f", ignoring the {design.unit_name}" * design.dependent
    return f"robust (sandwich), {design.nclusters:,} {design.unit_name}"


def covariance_notes(design: Design, robust: bool) -> list[str]:
    notes = []
    if robust and not design.sampling_weighted and (design.case_weights() != 1).any():
        notes.append(
            "The whole weights are read as sampling weights: a row is one subject, however large "
            "its weight. If they count identical subjects, give weight_type='counts'."
        )
    return notes
