"""When a band or a supremum test takes Student's scale in place of the normal's.

Multiplier draws take the variance as known. A sandwich variance is far from known when a few
units carry most of it, and the critical value is then moved to Student's scale, with the degrees
of freedom of `multipliers.degrees_of_freedom`. Every rule for that is here:

=================================  =========================================================
Band                               Student's scale
=================================  =========================================================
A curve                            With clusters, or with unequal weights of any kind
A curve with unknown strata        Always: a share of a failure tells less than a whole one
A curve on a grid of times         With clusters or unequal case weights
A coefficient on a grid of times   The same, and where a row stands for over ten
Any under the jackknife            Always, and so do its pointwise limits. With few units
                                   its draws are of a t process, too
A kernel estimate of β(t)          Always: a window holds few events
A difference of its curves         With event windows: the baseline cancels, and β(t) is left
=================================  =========================================================

A coefficient's pointwise limits take the same scale as its band. A curve's are normal, as in R.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

HEAVY = 10.0
"""An inverse probability past which one row stands for very many."""


@dataclass(frozen=True)
class BandRule:
    student: bool = False
    between_events: bool = True
    """Whether to allow for the times between events. With clusters, Student's scale does that."""
    subjects: float | None = None
    """Where weights are counts, their sum: the n in Hall and Wellner's weight."""
    pointwise: bool = False
    """Whether pointwise limits take the band's scale too."""
    differences: bool = False
    """Whether a difference of two curves takes Student's scale in any case."""


KERNEL_PATHS = BandRule(student=True, pointwise=True)


@dataclass(frozen=True)
class Evidence:
    """What a variance rests on. All but `subjects` are false for a model-based one."""

    clustered: bool = False
    weighted: bool = False
    """The case weights are unequal."""
    uneven: bool = False
    """They are unequal once multiplied by any inverse probabilities."""
    heavy: bool = False
    subjects: float | None = None

    def for_curves(self) -> BandRule:
        return BandRule(self.clustered or self.uneven, not self.clustered, self.subjects)

    def for_unknown_strata(self) -> BandRule:
        return replace(self.for_curves(), student=True)

    def for_grid_curves(self) -> BandRule:
        return replace(self, uneven=self.weighted).for_curves()

    def for_grid_paths(self) -> BandRule:
        rule = replace(self, uneven=self.weighted or self.heavy).for_curves()
        return replace(rule, pointwise=True)
