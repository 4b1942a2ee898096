"""Fit the probability model of a mechanism, on the cohort or on the weighted sample."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from survformula.arrays import Floats, Ints, take_rows
from survformula.core.regression import Names, Regression, fit_regression
from survformula.formula.design import AuxiliaryDesign, Design
from survformula.inference.units import Uncertainty, Units
from survformula.missing.completed import Completed, Mechanism


@dataclass(frozen=True, eq=False)
class AuxiliaryFit:
    """A regression fitted to `rows.design`, whose outcomes are `codes`."""

    option: str
    regression: Regression
    rows: Completed
    codes: Ints

    @classmethod
    def of(
        cls,
        sample: Completed,
        option: str,
        codes: Ints,
        levels: tuple[str, ...],
        rows: str = "rows",
        **settings: Any,
    ) -> AuxiliaryFit:
        """Fit the formula given for `option`, by its groups and with case weights.

        A model that reads a phase-two column is fitted on `sample`, with its sampling weights,
        and any other on the whole cohort. `codes` covers the cohort. `levels` and `rows` are as
        in `Names`, and `settings` as in `fit_regression`.
        """
        if sample.cohort.auxiliary[option].on_sample:
            fitted, codes = sample, codes[sample.owners]
        else:
            fitted = Completed.of(sample.cohort)
        model = fitted.design.auxiliary[option]
        labels, groups = (model.groups.labels, model.groups.codes) if model.groups else ((), None)
        names, weights = Names(option, model.columns, levels, rows, labels), fitted.design.weights
        regression = fit_regression(
            model.x, codes, names, weights=weights, groups=groups, **settings
        )
        return cls(option, regression, fitted, codes)

    @property
    def cohort(self) -> Design:
        return self.rows.cohort

    @property
    def model(self) -> AuxiliaryDesign:
        return self.cohort.auxiliary[self.option]

    def at(self, rows: Ints) -> tuple[Floats, Ints | None]:
        """The columns and groups of some of the cohort's rows, as `Regression` takes them."""
        model = self.model
        return take_rows(model.x, rows), model.groups.codes[rows] if model.groups else None

    def influence(self) -> Floats:
        """Each cohort row's influence on the parameters, through any sampling weights too."""
        sample, regression = self.rows, self.regression
        if not self.model.on_sample:
            return regression.influence()
        units = sample.units(clustered=False)
        return units.pool_blocks(regression.influence_blocks(), len(regression.params))

    def sandwich(self) -> Floats:
        units = Units.of(self.cohort.nobs, self.cohort.clusters)
        return Uncertainty.robust(self.influence(), units).covariance

    def omitted(self, names: tuple[str, ...]) -> list[str]:
        """Those of the data's columns that the model does not read."""
        return [name for name in names if name not in self.model.variables]


@dataclass(frozen=True, eq=False)
class ModelReport:
    """The coefficients of any other auxiliary model, for `Results.auxiliary`."""

    option: str
    params: Floats
    covariance: Floats
    names: Sequence[str]
    terms: Mapping[str, Sequence[int]]
    facts: Mapping[str, str]
    ratio: str | None = None
    """The heading of exp(coef), where that has a meaning."""


class Modelled(Mechanism):
    """A mechanism whose probabilities may come from a regression."""

    fit: AuxiliaryFit | None

    @property
    def robust(self) -> bool:
        """Whether the regression's own summary needs a sandwich covariance."""
        assert self.fit is not None
        design = self.fit.rows.design
        return design.weights is not None or design.clusters is not None
