"""The simultaneous bands of `survfit`."""

from __future__ import annotations

from collections.abc import Hashable

from survformula.errors import SurvformulaError
from survformula.estimators.fit import Quantity, What
from survformula.formula.causes import find_cause
from survformula.inference.curves import Kind
from survformula.inference.multipliers import DRAWS, Seed
from survformula.options import checked_options
from survformula.results.band import Band, Look, make_band
from survformula.results.predicting import Interval, curve_look, difference_look, is_monotone
from survformula.results.survfit.groups import find_group
from survformula.results.survfit.tables import CurveTables


class CurveBands(CurveTables):
    """The bands of `SurvfitResults`."""

    @checked_options
    def survival_band(
        self,
        group: object = None,
        *,
        alpha: float = 0.05,
        kind: Kind = "ep",
        transform: str | None = None,
        interval: Interval = None,
        draws: int = DRAWS,
        rng: Seed = None,
    ) -> Band:
        """A simultaneous band for one group's survival curve.

        `group` is a label ("sex=f"), a value ("f") or tuple of values, or a dict of the terms'
        values ({"sex": "f"}). See `Band` for the options.
        """
        quantity = self._quantity("survival", None)
        return self._band([group], quantity, alpha, kind, transform, interval, draws, rng)

    @checked_options
    def cumhaz_band(
        self,
        group: object = None,
        *,
        cause: Hashable | None = None,
        alpha: float = 0.05,
        kind: Kind = "ep",
        transform: str | None = None,
        interval: Interval = None,
        draws: int = DRAWS,
        rng: Seed = None,
    ) -> Band:
        """A simultaneous band for one group's cumulative hazard; of `cause`, among several.

        `group` is as for `survival_band`. See `Band` for the options.
        """
        quantity = self._quantity("cumhaz", cause)
        return self._band([group], quantity, alpha, kind, transform, interval, draws, rng)

    @checked_options
    def incidence_band(
        self,
        group: object = None,
        cause: Hashable | None = None,
        *,
        alpha: float = 0.05,
        kind: Kind = "ep",
        transform: str | None = None,
        interval: Interval = None,
        draws: int = DRAWS,
        rng: Seed = None,
    ) -> Band:
        """A simultaneous band for one group's cumulative incidence; of `cause`, among several.

        `group` is as for `survival_band`. See `Band` for the options.
        """
        quantity = self._quantity("incidence", cause)
        return self._band([group], quantity, alpha, kind, transform, interval, draws, rng)

    @checked_options
    def difference_band(
        self,
        a: object,
        b: object,
        *,
        what: What | None = None,
        cause: Hashable | None = None,
        alpha: float = 0.05,
        kind: Kind = "ep",
        transform: str | None = None,
        interval: Interval = None,
        draws: int = DRAWS,
        rng: Seed = None,
    ) -> Band:
        """A simultaneous band for group `a`'s curve minus group `b`'s.

        The groups are as for `survival_band`, and may share clusters. `what` and `cause` are as
        for `summary_frame`; see `Band` for the rest.
        """
        quantity = self._quantity(what, cause)
        return self._band([a, b], quantity, alpha, kind, transform, interval, draws, rng)

    def _quantity(self, what: What | None, cause: Hashable | None) -> Quantity:
        """A request that must stand for just one curve."""
        quantities = self._quantities(what, cause)
        if len(quantities) > 1:
            find_cause(self._design.response, None)  # Raises, listing the causes.
        return quantities[0]

    def _look(self, quantity: Quantity) -> Look:
        return curve_look(quantity, self._design.response)

    def _band(
        self,
        groups: list[object],
        quantity: Quantity,
        alpha: float,
        kind: Kind,
        transform: str | None,
        interval: Interval,
        draws: int,
        rng: Seed,
    ) -> Band:
        samples = [self._samples[find_group(self._groups, group)] for group in groups]
        first, look = samples[0], self._look(quantity)
        timeline = first.timeline(quantity.cause)
        if len(samples) == 1:
            curve = first.curve(quantity, timeline.band_times(interval))
        elif first is samples[1]:
            raise SurvformulaError("The two groups are the same, so their difference is zero.")
        else:
            timeline = timeline.shared_with(samples[1].timeline(quantity.cause))
            times = timeline.band_times(interval)
            one, other = (each.curve(quantity, times) for each in first.paired_with(samples[1]))
            curve, look = one - other, difference_look(look)
        zero = min(each.zero_time for each in samples)
        if quantity.what != "cumhaz" and quantity.cause is None and curve.times[-1] >= zero:
            raise SurvformulaError(
                f"Survival is zero from time {zero:g}, where it has no limits. Give an interval= "
                "that ends before that."
            )
        rule = self._fit.band_rule(samples)
        monotone = len(samples) == 1 and is_monotone(quantity, self._design.response)
        return make_band(
            curve,
            look,
            alpha,
            kind,
            transform,
            draws,
            rng,
            rule,
            timeline.untied,
            monotone=monotone,
        )
