"""What a summary says about the data behind it, and about its intervals."""

from __future__ import annotations

from survformula.formula.causes import events_fact
from survformula.formula.design import Design

_FEW_CLUSTERS = 30


def confidence(alpha: float) -> str:
    """The confidence level, such as "95%"."""
    return f"{100 * (1 - alpha):.6g}%"


def design_facts(design: Design) -> dict[str, str]:
    """Formula, rows used and dropped, events, how the outcome was read, strata and weights."""
    facts = {"Formula": design.caption, "Rows": f"{design.nobs:,}"}
    if design.dropped:
        reasons = ", ".join(f"{count:,} {reason}" for reason, count in design.dropped.items())
        facts["Dropped"] = reasons
    response = design.response
    facts["Events"] = (
        f"{response.failed.sum():,}" if response.kind == "Surv" else events_fact(response)
    )
    if design.response.reading:
        heading = "Status" if design.response.kind == "Surv" else "Causes"
        facts[heading] = design.response.reading.removeprefix("causes ")
    if design.strata is not None:
        facts["Strata"] = f"{len(design.strata.labels):,} ({', '.join(design.strata.names)})"
    if design.weights is not None:
        weights = design.weights
        facts["Weights"] = f"{weights.min():.4g} to {weights.max():.4g}, sum {weights.sum():,.6g}"
    return facts


def covariance_fact(design: Design, robust: bool) -> str:
    if design.clusters is None:
        return "robust (sandwich)" if robust else "model-based"
    if not robust:
        return "model-based, ignoring the clusters"
    return f"robust (sandwich), {design.nclusters:,} clusters"


def covariance_notes(design: Design, robust: bool) -> list[str]:
    if robust and 0 < design.nclusters < _FEW_CLUSTERS:
        return [
            f"With only {design.nclusters} clusters, robust standard errors tend to be too small."
        ]
    return []
