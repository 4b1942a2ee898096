"""Where a band for a state's probability can be trusted."""

from __future__ import annotations

import numpy as np

from survformula.arrays import Floats
from survformula.core.risksets import RiskSets
from survformula.formula.design import Response
from survformula.inference.timeline import Timeline


def state_timeline(
    sets: RiskSets, stratum: int, response: Response, state: int, subjects: Floats
) -> Timeline:
    """Its events are the transitions in and out. `response` and `subjects` are in sorted order.

    Those at risk are the ones in the state, unless nobody leaves it.
    """
    inside, entering = response.from_state == state, response.to_state == state
    events = sets.fails & (inside != entering)
    at_risk = subjects * inside if np.any(events & inside) else subjects
    return Timeline.of(sets, stratum, events * subjects, at_risk)
