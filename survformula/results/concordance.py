"""Harrell's C, for any model whose linear predictor orders the risks at every time."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from survformula.arrays import Floats
from survformula.core.concordance import concordance
from survformula.core.risksets import RiskSets
from survformula.errors import UnavailableError
from survformula.inference.units import Units
from survformula.results.base import Results


class Concordant(Results):
    """A fitted model with a concordance."""

    def _ranking(self) -> tuple[RiskSets, Floats, Units]:
        """The fitted rows' risk sets; and in their order, the rows' risk scores and units."""
        raise NotImplementedError

    @property
    def concordance(self) -> float:
        """Harrell's C, within strata: how often the higher risk fails first. Ties count half."""
        return self._concordance[0]

    @property
    def concordance_se(self) -> float:
        """The infinitesimal-jackknife standard error of `concordance`, clustered if the fit is."""
        return self._concordance[1]

    @cached_property
    def _concordance(self) -> tuple[float, float]:
        if self._completed.shares is not None:
            raise UnavailableError(
                "The concordance needs every outcome to be known. Compute it on the rows whose "
                "outcome is, or on new data."
            )
        sets, score, units = self._ranking()
        weights = sets.sort(self._completed.design.case_weights())
        value, influence = concordance(sets, sets.fails, weights, score)
        return float(value), float(np.linalg.norm(units.pool(influence[:, None])))
