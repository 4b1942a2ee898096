"""The part of `survfit` that takes a left- or interval-censored response."""

from __future__ import annotations

from survformula.errors import SurvformulaError
from survformula.estimators.nonparametric.turnbull import TurnbullCurves, TurnbullOptions
from survformula.estimators.options import CovType
from survformula.formula import Design
from survformula.inference.multipliers import Seed, generator
from survformula.models.base import Model
from survformula.options import check_count
from survformula.results.survfit.turnbull import TurnbullResults

_DRAWS = 200
_MOST_DRAWS = 5_000


class Turnbull(Model[TurnbullOptions, TurnbullResults]):
    """The model behind those curves."""

    _estimator, _results = TurnbullCurves, TurnbullResults


def turnbull_curves(
    design: Design, cov_type: CovType | None, draws: int | None, rng: Seed, **unsuited: object
) -> TurnbullResults:
    """`unsuited` holds `survfit`'s options for right-censored times; None if not given."""
    given = [f"{name}=" for name, value in unsuited.items() if value is not None]
    given += ["covariate_model="] * ("covariate_model" in design.auxiliary)
    given += ["delayed entry"] * (design.response.start is not None)
    given += [f"cov_type={cov_type!r}"] * (cov_type not in (None, "robust", "nonrobust"))
    if given:
        raise SurvformulaError(
            f"Turnbull's estimate for {design.response.text} does not take {given[0]}. Leave it "
            "out, or use survformula.fit with dist='spline'."
        )
    draws = check_count("draws", _DRAWS if draws is None else draws, least=2, most=_MOST_DRAWS)
    seed = int(generator(rng).integers(2**63))
    return Turnbull(design, TurnbullOptions(cov_type=cov_type, draws=draws, seed=seed)).fit()
