"""Where state probabilities start."""

from __future__ import annotations

import numpy as np

from survformula.arrays import Floats, Ints
from survformula.formula.design import Design, Response
from survformula.inference.occupancy import Start


def first_transition(response: Response) -> float:
    return float(response.stop[response.outcome > 0].min(initial=response.stop.max()))


def origin(response: Response) -> float:
    """The earliest entry."""
    return 0.0 if response.start is None else float(response.start.min())


def observed_start(design: Design, rows: Ints, time: float, *, chosen: bool) -> Start:
    """As in R, the weighted shares of the states among those of `rows` at risk at `time`.

    That is a `chosen` time, or the first transition of all. If none of them is at risk then, the
    shares are those of the first to enter after a chosen time, or else at their own first exit.
    """
    response = design.response
    assert response.from_state is not None
    stop = response.stop[rows]
    start = np.full(len(rows), -np.inf) if response.start is None else response.start[rows]
    present = (start < time) & (time <= stop)
    if not present.any():
        present = start == start.min() if chosen else start < stop.min()
    rows, begin = rows[present], time if chosen else 0.0
    weights: Floats = np.ones(len(rows)) if design.weights is None else design.weights[rows]
    states, size = response.from_state[rows], len(response.states)
    if not np.ptp(states):
        return Start(begin, np.eye(size)[states[0]])
    weights = weights / weights.sum()
    shares = np.bincount(states, weights, size).astype(float)
    return Start(begin, shares, rows, weights[:, None] * (np.eye(size)[states] - shares))
