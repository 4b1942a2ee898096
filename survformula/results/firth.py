"""A Cox model fitted with Firth's correction."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Literal

import numpy as np
import pandas as pd
from scipy import special

from survformula.arrays import Floats
from survformula.core.firth import FirthFit
from survformula.errors import SurvformulaError, UnavailableError, listing, warn
from survformula.estimators.cox.nesting import check_nested
from survformula.inference.curves import normal_quantile
from survformula.options import checked_options
from survformula.parallel import single_threaded_blas
from survformula.results.cox import CoxPHResults
from survformula.results.likelihood_ratio import LikelihoodRatio


class FirthResults(CoxPHResults):
    """A fitted `CoxPH` with ``firth=True``, which maximises ℓ + ½ log det I.

    Intervals and p-values come from the profile of that penalised likelihood, and `tvalues` are
    the signed roots of its likelihood-ratio statistics. `llf` and `llnull` include the penalty.
    `bse`, `t_test`, the Wald tests, `anova`, `effect_band` and curves' errors come from I⁻¹.

    References
    ----------
    Heinze, G. and Schemper, M. (2001). A solution to the problem of monotone likelihood in Cox
    regression. *Biometrics* 57, 114–119.
    """

    _title = "Cox proportional hazards model with Firth's correction"

    @property
    def _firth(self) -> FirthFit:
        assert isinstance(self._fit.cox, FirthFit)
        return self._fit.cox

    @cached_property
    def _z(self) -> Floats:
        with single_threaded_blas:
            statistics = [self._firth.ratio_statistic([j]) for j in range(len(self._names))]
        self._warn_of_missing(self._names, np.array(statistics), "p-value")
        return np.asarray(np.sign(self._params) * np.sqrt(statistics))

    @cached_property
    def _limits(self) -> dict[float, Floats]:
        """By alpha, once found."""
        return {}

    def _warn_of_missing(self, names: Sequence[str], values: Floats, what: str) -> None:
        if self._firth.surpassed:
            warn(
                "The penalised likelihood has several peaks, and one is higher than that of the "
                "estimates, so they and their limits are unreliable. Fit fewer terms."
            )
        lost = [name for name, v in zip(names, values, strict=True) if np.isnan(v).any()]
        if lost and self.converged:
            warn(
                f"The profile likelihood of {listing(lost)} could not be followed far enough, so "
                f"its {what} is NaN. There may be too few events for so many coefficients."
            )

    @checked_options
    def conf_int(
        self, alpha: float = 0.05, *, method: Literal["profile", "wald"] = "profile"
    ) -> pd.DataFrame:
        """Intervals at level 1 − `alpha`, in columns 0 and 1: by default, from the profile."""
        if method == "wald":
            return super().conf_int(alpha)
        if alpha not in self._limits:
            z, columns = normal_quantile(alpha), range(len(self._names))
            with single_threaded_blas:
                ends = [self._firth.limit(j, side * z) for j in columns for side in (-1, 1)]
            self._limits[alpha] = np.reshape(ends, (-1, 2))
        self._warn_of_missing(self._names, self._limits[alpha], "limit")
        return pd.DataFrame(self._limits[alpha], index=list(self._names), copy=True)

    def _tidy(self, alpha: float) -> pd.DataFrame:
        lower, upper = self.conf_int(alpha).to_numpy().T
        return super()._tidy(alpha).assign(lower=lower, upper=upper)

    def _constant_contrasts(self, x: Floats, offset: Floats, alpha: float) -> pd.DataFrame:
        frame, z = super()._constant_contrasts(x, offset, alpha), normal_quantile(alpha)
        found = ["lower", "upper", "pvalue"]
        for i in np.flatnonzero(x.any(axis=1)):
            with single_threaded_blas:
                fit, j = self._firth.recoded(x[i])
                ends = [fit.limit(j, side * z) + offset[i] for side in (-1, 1)]
                statistic = fit.ratio_statistic([j], -offset[i])
            frame.loc[i, found] = [*ends, special.chdtrc(1, statistic)]
            self._warn_of_missing([f"contrast {i}"], np.array([[*ends, statistic]]), "limit")
        return frame

    def global_tests(self) -> pd.DataFrame:
        """The penalised "Likelihood ratio" test that every coefficient is zero, and Wald's."""
        return super().global_tests().drop("Score")

    def compare_lr_test(self, restricted: CoxPHResults) -> LikelihoodRatio:
        """The penalised likelihood-ratio test that the columns which `restricted` lacks are zero.

        Both maxima bear this model's penalty, so it is not the difference of the two `llf`.
        """
        self._check_comparable(restricted)
        check_nested(self._firth, restricted._fit.cox)
        mine, theirs = self._design, restricted._design
        kept = [self._names.index(name) for name in restricted._names if name in self._names]
        if not (
            np.array_equal(mine.x[:, kept], theirs.x)
            and np.array_equal(mine.subjects().offset, theirs.subjects().offset)
        ):
            raise SurvformulaError(
                "With firth=True the smaller fit must only leave out columns of the larger. Write "
                "the larger formula as the smaller one plus further terms."
            )
        dropped = [j for j in range(len(self._names)) if j not in kept]
        statistic, df = self._firth.ratio_statistic(dropped), len(dropped)
        return LikelihoodRatio(statistic, float(special.chdtrc(df, statistic)), df)

    def _logliks(self) -> tuple[float, float]:
        """With the penalty's determinant in the user's units."""
        null, full = super()._logliks()
        units = float(np.log(self._firth.covariates.scale).sum())
        return null + units, full + units

    @property
    def aic(self) -> float:
        """Not available: the penalty differs from model to model."""
        raise _no_criterion("aic")

    @property
    def bic(self) -> float:
        """Not available: the penalty differs from model to model."""
        raise _no_criterion("bic")

    def _require_score(self, what: str) -> None:
        raise UnavailableError(
            f"{what} takes the score of the partial likelihood to be zero at the estimate, which "
            "with firth=True it is not. Check the fit without firth=, less any term whose "
            "coefficient is then infinite."
        )

    def _method_facts(self) -> dict[str, str]:
        renamed = {"Log-likelihood": "Penalised log-likelihood"}
        return {renamed.get(name, name): fact for name, fact in super()._method_facts().items()}

    def _notes(self) -> list[str]:
        return [
            "Intervals and p-values are from the profile penalised likelihood; z is the signed "
            "root of its likelihood-ratio statistic, not coef / se."
        ]


def _no_criterion(name: str) -> UnavailableError:
    return UnavailableError(
        f"A fit with firth=True has no {name}: its penalty changes with the terms and their "
        "units. Use compare_lr_test()."
    )
