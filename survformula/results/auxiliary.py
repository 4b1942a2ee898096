"""The event, cause, stratum and sampling models, as a user sees them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import pandas as pd

from survformula.arrays import Floats
from survformula.core.regression import Regression
from survformula.formula.design import AuxiliaryDesign
from survformula.options import checked_options
from survformula.report import Summary, Table, counted
from survformula.results.coefficients import Coefficients


class AuxiliaryResults(Coefficients):
    """A model that serves the main one, with the usual estimates and Wald tests."""

    def __init__(
        self,
        option: str,
        params: Floats,
        covariance: Floats,
        names: Sequence[str],
        terms: Mapping[str, Sequence[int]],
        facts: Mapping[str, str],
        ratio: str | None = None,
    ) -> None:
        super().__init__(params, covariance, names, terms)
        self._title = option.replace("_", " ").capitalize()
        self._facts, self._ratio = dict(facts), ratio

    @checked_options
    def summary(self, alpha: float = 0.05) -> Summary:
        """What was fitted, and the estimates with intervals at level 1 − `alpha`."""
        return Summary(self._title, self._facts, [Table(self._frame(alpha, self._ratio))])

    def _table(self, alpha: float) -> Table:
        """For the main model's summary."""
        return Table(self._frame(alpha, self._ratio), self._title)

    def __repr__(self) -> str:
        size = counted(len(self._names), "coefficient")
        return f"<{self._title}: {self._facts['Formula']}; {size}>"

    def _repr_html_(self) -> str:
        return self.summary().as_html()


class ProbabilityResults(AuxiliaryResults):
    """A fitted binary or multinomial regression. The first level is the reference."""

    def __init__(
        self, regression: Regression, design: AuxiliaryDesign, covariance: Floats | None = None
    ) -> None:
        names, width = regression.names, len(design.columns)
        blocks = range(0, len(regression.params), width)
        facts = {
            "Formula": design.formula,
            "Link": regression.link,
            "Rows": f"{regression.nobs:,}" + ("" if names.rows == "rows" else f" {names.rows}"),
            "Outcomes": f"{', '.join(map(str, names.levels[1:]))} against {names.levels[0]}",
            "Covariance": "model-based" if covariance is None else "robust (sandwich)",
        }
        if regression.certain_groups:
            certain = [
                names.groups[g] if names.groups else "all" for g in regression.certain_groups
            ]
            facts["Probability 1"] = "; ".join(certain)
        if regression.zero_groups:
            facts["Probability 0"] = "; ".join(names.groups[g] for g in regression.zero_groups)
        super().__init__(
            names.option,
            regression.params,
            regression.cov if covariance is None else covariance,
            regression.labels,
            {t.name: [b + j for b in blocks for j in t.columns] for t in design.terms if blocks},
            facts,
            "OR" if regression.link == "logit" else None,
        )
        self._regression, self._spec = regression, design.spec

    @property
    def link(self) -> str:
        """The link function that was used."""
        return self._regression.link

    @property
    def nobs(self) -> int:
        """The number of rows on which it was fitted."""
        return self._regression.nobs

    def predict(self, newdata: object) -> pd.DataFrame:
        """Each outcome's probability: a row for each subject, a column for each outcome."""
        subjects = self._spec.encode(newdata)
        values = self._regression.probabilities(subjects.x, subjects.strata)
        return pd.DataFrame(values, subjects.index, list(self._regression.names.levels))


class EventModelResults(ProbabilityResults):
    """The fitted event model. Its covariance is robust with clusters or sampling weights."""

    @property
    def llf(self) -> float:
        """The maximised log-likelihood of the known statuses, with weights taken as counts."""
        return self._regression.loglik

    @property
    def aic(self) -> float:
        """Akaike's criterion, for comparing event models on the same rows."""
        return self._regression.aic

    def _table(self, alpha: float) -> Table:
        # Odds ratios of terms in time mean little, and would compete with the hazard ratios.
        return Table(self._frame(alpha), self._title)
