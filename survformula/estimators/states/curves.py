"""Aalen and Johansen's state probabilities, for each group of `survfit`."""

from __future__ import annotations

from dataclasses import dataclass, field, fields, replace
from functools import cached_property

import numpy as np

from survformula.arrays import Bools, Floats, Ints
from survformula.estimators.fit import Quantity
from survformula.estimators.nonparametric.fit import CurveOptions, GroupCurves
from survformula.estimators.nonparametric.product_limit import ProductLimit
from survformula.estimators.states.start import first_transition, observed_start, origin
from survformula.estimators.states.timeline import state_timeline
from survformula.formula.design import Response
from survformula.formula.transitions import observed_transitions
from survformula.inference.areas import area_variance
from survformula.inference.curves import Curve
from survformula.inference.occupancy import Occupancy, OccupancyInfluence, Start
from survformula.inference.timeline import Timeline
from survformula.inference.units import Units


@dataclass(frozen=True, eq=False, kw_only=True)
class StateCurve(ProductLimit):
    """One group, on the units of the whole fit. A `cause` is here the position of a state.

    References
    ----------
    Aalen, O. O. and Johansen, S. (1978). An empirical transition matrix for non-homogeneous
    Markov chains based on censored observations. *Scandinavian Journal of Statistics* 5, 141–150.
    """

    response: Response
    """In sorted order."""
    influence: OccupancyInfluence
    latest: list[tuple[Floats, list[Curve]]] = field(default_factory=list)
    """The curves last asked for. All states come from one pass, and a table wants each in turn."""

    @cached_property
    def survival(self) -> Floats:
        """One throughout: a transition does not end the follow-up."""
        return np.ones(len(self.times) + 1)

    def failing(self, cause: int | None) -> Bools:
        return self.sets.fails if cause is None else self.response.to_state == cause

    def timeline(self, cause: int | None) -> Timeline:
        assert cause is not None
        return state_timeline(self.sets, 0, self.response, cause, self.shares)

    def curve(self, quantity: Quantity, times: Floats) -> Curve:
        assert quantity.cause is not None
        if not self.latest or not np.array_equal(self.latest[0][0], times):
            states = list(range(len(self.response.states)))
            self.latest[:] = [(times, self.influence.curves(times, states))]
        return self.latest[0][1][quantity.cause]

    def initial(self, quantity: Quantity) -> float:
        return float(self.influence.occupancy.start.probabilities[quantity.cause])

    def area(self, cause: int | None, tau: float) -> tuple[float, float]:
        nodes, widths = self.area_rule(tau, self)
        curve = self.curve(Quantity("incidence", cause), nodes)
        return float(widths @ curve.estimate), float(np.sqrt(area_variance(curve.process, widths)))

    def counts(self, cause: int | None, times: Floats) -> dict[str, Floats]:
        """Those in the state, those who enter it, and those who are censored in it."""
        if cause is None:
            return super().counts(cause, times)
        inside = self.weights * (self.response.from_state == cause)
        counts = self._counts(times, inside, self.weights * self.failing(cause))
        counts["at_risk"] *= counts["at_risk"] > 1e-12 * self.weights.max()  # Rounding.
        return counts


class StateCurves(GroupCurves):
    """A `StateCurve` for each group."""

    def _sample(self, units: Units, rows: Ints, options: CurveOptions) -> StateCurve:
        completed, design = self.completed, self.completed.design

        def product_limit(rows: Ints) -> ProductLimit:
            found = ProductLimit.of(completed, units, rows, True, "product-limit")
            return replace(found, units=units.take(found.sets.sort(rows)), shared=True)

        whole, response = product_limit(rows), design.response.take(rows)
        transitions = observed_transitions(response)
        inside = {a: product_limit(rows[response.from_state == a]) for a, _ in transitions}
        first_cause = len(response.states) - len(response.causes)
        hazards = [inside[a].hazard_of(b - first_cause) for a, b in transitions]
        chosen = options.start_time
        if options.p0 is not None:
            start = Start(chosen or 0.0, np.array(options.p0))
        else:
            time = self._first if chosen is None else chosen
            start = observed_start(design, rows, time, chosen=chosen is not None)
        times, values = [inside[a].times for a, _ in transitions], [h.values for h in hazards]
        occupancy = Occupancy(transitions, times, values, start, "product-limit")
        whole = replace(whole, origin=self._origin)
        return StateCurve(
            **{each.name: getattr(whole, each.name) for each in fields(whole)},
            response=response.take(whole.sets.order),
            influence=OccupancyInfluence(occupancy, hazards, units),
        )

    @cached_property
    def _first(self) -> float:
        return first_transition(self.completed.design.response)

    @cached_property
    def _origin(self) -> float:
        return origin(self.completed.cohort.response)
