"""What a summary says about the smoothing."""

from __future__ import annotations

import numpy as np
import pandas as pd

from survformula.arrays import Bools, Floats
from survformula.errors import listing
from survformula.estimators.time_varying.clock import EventClock
from survformula.estimators.time_varying.estimate import Estimate
from survformula.estimators.time_varying.options import TimeVaryingOptions
from survformula.inference.paths import Paths

_SHOWN_TIMES = 5
# A local variance should be 0.8 to 1 times the inverse information; this is a quarter of that.
_COLLAPSED = 0.2


def method_facts(
    fit: Estimate,
    options: TimeVaryingOptions,
    errors: pd.Series | None,
    interval: tuple[float, float],
) -> dict[str, str]:
    sample, tuning = fit.sample, fit.tuning
    how = "as given"
    if options.rule == "events":
        how = f"the median, for windows of {2 * tuning.bandwidth:.0%} of the events"
    elif errors is not None:
        how = f"by {options.nfolds}-fold cross-validation ({options.criterion})"
        if tuning.bandwidth in (errors.index[0], errors.index[-1]):
            how += f", the {'largest' if tuning.bandwidth > errors.index[0] else 'smallest'} tried"
    used = round(sample.yardstick.events)
    facts = {
        "Bandwidth": f"{_time(fit.bandwidth)}, {how}",
        "Smoothing": f"{options.kernel.capitalize()} kernel, "
        f"{'with' if options.corrected else 'no'} bias correction",
        "Period": f"{_range(sample.origin, sample.tau)} (tau), with {used:,} events",
        "Coefficient bands": f"hold from {_range(*interval)}",
    }
    if tuning.grid[0] > sample.origin or tuning.grid[-1] < sample.tau:
        facts["Boundary"] = f"held constant outside {_range(tuning.grid[0], tuning.grid[-1])}"
    if len(fit.constants):
        facts["Constant terms"] = f"{options.method} method"
    return facts | {"Ties": "Breslow"}


def tests_title(constant: tuple[float, float], zero: tuple[float, float]) -> str:
    return (
        f"Tests that an effect is constant from {_range(*constant)}, and zero from {_range(*zero)}"
    )


def widening(fit: Estimate) -> list[str]:
    """Where windows were widened, if anywhere."""
    tuning = fit.tuning
    if not tuning.widened.any():
        return []
    where = _stretches(tuning.grid, tuning.widened)
    most = _time(tuning.windows.widths.max())
    if isinstance(fit.sample.clock, EventClock):
        most = f"{min(tuning.windows.widths.max(), 1):.0%} of the events on each side"
    return [
        f"Events are too sparse for the bandwidth at times {where}, so those windows were "
        f"widened, to at most {most}. The curves are smoother there than elsewhere; see `windows`."
    ]


def frail_errors(fit: Estimate, plain: Paths, interval: tuple[float, float]) -> list[str]:
    """Where a sandwich standard error has collapsed, as when one subject is a whole group."""
    grid, covariates, found = fit.tuning.grid, fit.sample.covariates, []
    inside = (grid >= interval[0]) & (grid <= interval[1])
    for j, contrast in enumerate(np.eye(fit.sample.nvarying)):
        robust = np.diag(plain.covariance(contrast[None])) * covariates.scale[j] ** 2
        frail = inside & (robust < _COLLAPSED * fit.inverse[:, j, j])
        if frail.any():
            found.append(
                f"At times {_stretches(grid, frail)} the standard error of "
                f"{covariates.names[j]!r} is under half of what the model's information implies. "
                "It probably rests on a few subjects, and the intervals there are too narrow."
            )
    return found


def problems(fit: Estimate, options: TimeVaryingOptions) -> list[str]:
    """What the user must be told before reading the estimates."""
    found = list(fit.sample.problems)
    if not fit.converged and not found:
        found.append(
            "The fit did not converge, so the estimates for "
            f"{listing(fit.sample.covariates.names)} are unreliable. Raise maxiter=, or use a "
            "larger bandwidth=."
        )
    found += fit.sample.scarce
    if len(fit.constants):
        found += passed_over(fit, options)
    return found if options.adaptive else found + widening(fit)


def passed_over(fit: Estimate, options: TimeVaryingOptions) -> list[str]:
    """Whether a grid that was given leaves events outside every window."""
    if options.grid is None:
        return []
    windows, sets = fit.tuning.windows, fit.sample.rows.sets
    times, slack = windows.clock.positions(sets.stop[sets.fails]), 1e-9 * fit.sample.span
    opened = np.searchsorted(np.sort(windows.lower), times + slack)
    missed = np.sum(opened == np.searchsorted(np.sort(windows.upper), times - slack))
    if not missed:
        return []
    return [
        f"The windows around the times in grid= miss {missed:,} of the {len(times):,} events. The "
        "curves are only held or interpolated there, which can bias constant terms and "
        "predictions. Leave grid= out; coef(times) reads the curves at any times."
    ]


def shown_times(first: float, last: float) -> Floats:
    """A few round times across an interval."""
    if first == last:
        return np.array([first])
    unit = 10 ** np.floor(np.log10((last - first) / (2 * _SHOWN_TIMES)))
    ends = np.ceil(first / unit - 1e-9), np.floor(last / unit + 1e-9)
    return np.clip(np.unique(np.rint(np.linspace(*ends, _SHOWN_TIMES))) * unit, first, last)


def _stretches(grid: Floats, marked: Bools) -> str:
    changes = np.flatnonzero(np.diff(marked, prepend=False, append=False)).reshape(-1, 2)
    return listing([_range(grid[a], grid[b - 1]) for a, b in changes], 5).replace("'", "")


def _time(value: float) -> str:
    return f"{value:.0f}" if abs(value) >= 1000 else f"{value:.4g}"


def _range(first: float, last: float) -> str:
    return _time(first) if first == last else f"{_time(first)} to {_time(last)}"
