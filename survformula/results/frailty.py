"""A fitted Cox model with a shared frailty."""

from __future__ import annotations

import warnings
from collections.abc import Hashable, Sequence
from dataclasses import replace
from functools import wraps
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from survformula.arrays import Floats
from survformula.effects.conditional import unconditional
from survformula.errors import SurvformulaError
from survformula.estimators.cox.nesting import check_nested
from survformula.estimators.fit import Quantity
from survformula.estimators.penalised.fit import PenalisedFit
from survformula.estimators.penalised.frailty import FrailtyFit
from survformula.estimators.penalised.tests import pvalues
from survformula.formula.design import UNKNOWN, Frailty, Subjects
from survformula.inference.curves import Curve, normal_quantile
from survformula.inference.process_sums import plus
from survformula.inference.skew import Skew
from survformula.inference.units import Uncertainty
from survformula.options import checked_options
from survformula.report.numbers import format_pvalue
from survformula.results import few_groups
from survformula.results.band import Band
from survformula.results.covariate_paths import paths_of
from survformula.results.cox import CoxPHResults
from survformula.results.likelihood_ratio import LikelihoodRatio
from survformula.results.penalised import RULES, PenalisedCoxResults
from survformula.results.prediction import Prediction
from survformula.results.proportional import baseline_frame


class FrailtyResults(PenalisedCoxResults):
    """A fitted `CoxPH` with a ``frailty()`` or ``(1 | group)`` term.

    `params` holds the fixed effects, whose hazard ratios compare subjects within a group. Their
    covariance allows for the frailties, and takes the variance θ as known, as R's does.

    A curve is for a **known group** where the new data name one that was fitted: it has that
    group's predicted frailty. Otherwise it is for a **new group**, and survival is averaged over
    the frailty's law. Errors and bands allow for the frailties and for θ.

    References
    ----------
    Therneau, T. M., Grambsch, P. M. and Pankratz, V. S. (2003). Penalized survival models and
    frailty. *Journal of Computational and Graphical Statistics* 12, 156–175.
    """

    _title = "Cox model with a shared frailty"
    _fit: FrailtyFit  # type: ignore[assignment]

    def _exposed(self, data: pd.DataFrame, exposure: str, value: Hashable) -> Subjects:
        """As in new groups: predicted frailties are shrunk, so they would not average rightly."""
        subjects: Any = super()._exposed(data, exposure, value)
        return replace(subjects, groups=np.full(len(data), UNKNOWN))  # type: ignore[no-any-return]

    @property
    def _checked(self) -> PenalisedFit:
        return self._fit.conditional

    @property
    def _frailty(self) -> Frailty:
        assert self._design.frailty is not None
        return self._design.frailty

    def _take_jackknife(self) -> None:
        self._jackknifed = influence = few_groups.influence(self)
        self._covariance = influence.T @ influence

    def _advise(self) -> list[str]:
        estimated = self._fit.penalty.rule != "fixed" and len(self._design.penalties) == 1
        return few_groups.advice(self._design) if estimated and self._jackknifed is None else []

    @property
    def cov_type(self) -> str:
        """Either "nonrobust" (model-based) or, for the coefficients alone, "jackknife"."""
        return "nonrobust" if self._jackknifed is None else "jackknife"

    @property
    def frailty_variance(self) -> float:
        """θ: the variance of a gamma frailty, or of the logarithm of a normal one. It may be 0."""
        return float(self._fit.theta)

    @property
    def frailties(self) -> pd.Series:
        """Each group's predicted log frailty, R's ``fit$frail``; exp() of it is a hazard ratio."""
        index = pd.Index(self._frailty.levels, name=self._frailty.name, tupleize_cols=False)
        return pd.Series(self._fit.effects, index=index, name="log_frailty", copy=True)

    @checked_options
    def frailty_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """`frailties` with their prediction errors, in columns estimate, se, lower and upper.

        `se` takes θ as known, as R's does. The limits allow for its estimation, so they have a
        width even if it is estimated at zero. Those of a gamma frailty are skewed, as its law given
        the data is.
        """
        estimate, z = self.frailties, normal_quantile(alpha)
        se = np.sqrt(self._fit.point.effect_variances) if self._fit.theta else 0.0
        lower, upper = (estimate + self._fit.effect_margin(side * z) for side in (-1, 1))
        return pd.DataFrame({"estimate": estimate, "se": se, "lower": lower, "upper": upper})

    @property
    def llf_integrated(self) -> float:
        """The log-likelihood with the frailties integrated out: R's "I-likelihood".

        It is exact for a gamma frailty, and Laplace's approximation for a normal one. It includes
        the penalty of any other term.
        """
        return float(self._fit.integrated_loglik)

    def test_frailty(self) -> LikelihoodRatio:
        """The likelihood-ratio test that the frailty's variance is zero.

        Zero is on the boundary, so the p-value is half that of χ² on one degree of freedom, and
        one if the estimate is zero (Self and Liang 1987).

        Returns
        -------
        statistic, pvalue, df
            As a named tuple.
        """
        self._require_estimated("test_frailty")
        statistic = max(float(self._fit.gain), 0.0)
        return LikelihoodRatio(statistic, float(pvalues(statistic, 1)) / 2 if statistic else 1.0, 1)

    @checked_options
    def frailty_conf_int(self, alpha: float = 0.05) -> tuple[float, float]:
        """The profile-likelihood interval for `frailty_variance`, from `llf_integrated`."""
        self._require_estimated("frailty_conf_int")
        return self._fit.interval(alpha)

    def _require_estimated(self, method: str) -> None:
        if self._fit.penalty.rule != "likelihood":
            raise SurvformulaError(
                f"{method}() needs the variance to be estimated by likelihood. Leave theta=, df= "
                f"and method= out of {self._frailty.term}."
            )

    @property
    def effective_df(self) -> pd.Series:
        """Each term's effective degrees of freedom, with the frailty last."""
        found = super().effective_df
        found[self._frailty.term] = self._fit.point.effect_df
        return found

    def _frailty_tests(self) -> dict[str, tuple[float, float]]:
        point = self._fit.point
        statistic = np.sum(point.effects**2 / point.effect_variances) if self._fit.theta else 0.0
        return {self._frailty.term: (float(statistic), point.effect_df)}

    def compare_lr_test(self, restricted: CoxPHResults) -> LikelihoodRatio:
        """The test of some fixed effects, by `llf_integrated`, against a nested fit with the same
        frailty. To test the frailty itself, use `test_frailty`."""
        self._check_comparable(restricted)
        if not isinstance(restricted, FrailtyResults):
            raise SurvformulaError(
                "Only one of the fits has a frailty. Test that with test_frailty(), and compare "
                "fixed effects between fits that both have it."
            )
        a, b = self._fit, restricted._fit
        same = (a.penalty.kind, a.penalty.rule) == (b.penalty.kind, b.penalty.rule)
        same &= a.penalty.rule == "likelihood" or (a.penalty.rule == "fixed" and a.theta == b.theta)
        if not (same and np.array_equal(self._frailty.codes, restricted._frailty.codes)):
            raise SurvformulaError(
                "The fits need the same frailty, with its variance estimated by likelihood in "
                "both, or fixed at one value."
            )
        if self._checked.tuner.blocks or restricted._checked.tuner.blocks:
            raise SurvformulaError(
                "With other penalised terms beside the frailty, use wald_test_terms()."
            )
        check_nested(self._checked.without_frailty(), restricted._checked.without_frailty())
        statistic = max(2 * (self.llf_integrated - restricted.llf_integrated), 0.0)
        df = len(self._names) - len(restricted._names)
        return LikelihoodRatio(statistic, float(pvalues(statistic, df)), df)

    def predict(self, newdata: object = None) -> pd.Series:
        """The linear predictor, with any offset, and with the log frailty of a known group."""
        subjects = self._subjects(newdata, require_strata=False)
        linear = subjects.x @ self._params + subjects.offset + self._fit.log_frailties(subjects)
        return pd.Series(linear, index=subjects.index)

    def baseline_cumhaz(self) -> pd.DataFrame:
        """The cumulative hazard with every column, the offset and the log frailty at zero."""
        return baseline_frame(self._checked.baseline, self._design)

    def _groups_of(self, newdata: object, *, one: bool = False) -> list[str]:
        """Whose curve each row gets: "id=3" or "new id"."""
        with warnings.catch_warnings():  # The prediction itself has given them.
            warnings.simplefilter("ignore")
            coded = self._one_subject(newdata) if one else self._subjects(newdata)
        name, levels = self._frailty.name, self._frailty.levels
        known = unconditional(self._fit).known(coded)
        return [f"new {name}" if g == UNKNOWN else f"{name}={levels[g]}" for g in known]

    @wraps(CoxPHResults.get_prediction)
    def get_prediction(self, newdata: object = None, *args: Any, **options: Any) -> Prediction:
        prediction = super().get_prediction(newdata, *args, **options)
        if options.get("id") is None:
            prediction._groups = self._groups_of(newdata)
        prediction._skew = self._skew_of(newdata, options.get("id"))
        return prediction

    def _skew_of(self, newdata: object, id: object) -> Skew:
        """For each curve. A path through several groups has none."""
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            if id is None:
                return self._fit.skew(self._subjects(newdata))
            paths = paths_of(self, newdata, id)
        groups, firsts = self._fit.known(paths.rows), np.unique(paths.owner, return_index=True)[1]
        stays = np.minimum.reduceat(groups, firsts) == np.maximum.reduceat(groups, firsts)
        skew = self._fit.skew(paths.rows.take(firsts))
        return replace(skew, variance=skew.variance * stays)

    @wraps(CoxPHResults.difference_band)
    def difference_band(self, a: object, b: object, **options: Any) -> Band:
        return self._for_groups(super().difference_band(a, b, **options), a, b)

    def _compared(self, pair: Sequence[Subjects], times: Floats, quantity: Quantity) -> list[Curve]:
        """With the further variance that limits give a known group's frailty."""
        curves = super()._compared(pair, times, quantity)
        sources: dict[int, Uncertainty] = {}
        for j, (subject, curve) in enumerate(zip(pair, curves, strict=True)):
            skew, values = self._fit.skew(subject), curve.estimate
            if (further := skew.variance - skew.counted) > 0:
                group = int(unconditional(self._fit).known(subject)[0])
                source = sources.setdefault(group, Uncertainty(further[:, None]))
                slope = special.xlogy(values, values) if quantity.what == "survival" else values
                curves[j] = replace(curve, process=plus(curve.process, {source: slope[:, None]}))
        return curves

    def _band(self, subject: object, *args: Any, **options: Any) -> Band:
        return self._for_groups(super()._band(subject, *args, **options), subject)

    def _for_groups(self, band: Band, *subjects: object) -> Band:
        groups = " and ".join(
            dict.fromkeys(self._groups_of(each, one=True)[0] for each in subjects)
        )
        band._look = replace(band._look, ylabel=f"{band._look.ylabel} ({groups})")
        return band

    def _predict(self, newdata: object, *args: Any, **options: Any) -> pd.DataFrame:
        frame = super()._predict(newdata, *args, **options)
        groups = self._groups_of(newdata)
        if len(groups) == frame.shape[1]:
            frame.attrs["group"] = tuple(groups)
        return frame

    def _facts(self) -> dict[str, str]:
        how = "model-based, allowing for the frailties"
        if self._jackknifed is not None:
            how = f"jackknife over {len(self._jackknifed)} groups; model-based for curves"
        return super()._facts() | {"Covariance": how}

    def _method_facts(self) -> dict[str, str]:
        penalty, theta = self._fit.penalty, self.frailty_variance
        own = "maximum likelihood" if penalty.kind == "gamma" else "approximate REML"
        how = "given" if penalty.rule == "fixed" else f"by {RULES.get(penalty.rule, own)}"
        facts = super()._method_facts() | {
            "Frailty": f"{penalty.kind}, {len(self._frailty.levels):,} groups "
            f"({self._frailty.name})",
            "Frailty variance": f"{theta:.4g} ({how})",
            "Integrated log-likelihood": f"{self.llf_integrated:.3f}",
        }
        if penalty.rule == "likelihood":
            test = self.test_frailty()
            facts["Test of zero variance"] = (
                f"likelihood ratio {test.statistic:.2f}, p {format_pvalue(test.pvalue)}"
            )
        return facts

    def _notes(self) -> list[str]:
        if self.frailty_variance:
            own = (
                "Hazard ratios compare subjects within a group. The log-likelihood and the "
                "concordance include the predicted frailties."
            )
        elif self._fit.penalty.rule == "fixed":
            own = "With a frailty variance of zero, this is the fit without the frailty."
        else:
            own = (
                "The frailty variance is estimated at zero: the groups differ no more than chance "
                "allows, and the fit is the one without the frailty."
            )
        return [own, *super()._notes()]
