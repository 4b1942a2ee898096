"""The treatment model, as a user sees it."""

from __future__ import annotations

import numpy as np
import pandas as pd

from survformula.arrays import Floats
from survformula.errors import SurvformulaError
from survformula.missing.completed import Completed
from survformula.missing.treatment import Treatment
from survformula.report import Table
from survformula.results.auxiliary import ProbabilityResults


class TreatmentResults(ProbabilityResults):
    """The fitted `treatment_model`, with the weights that it gives."""

    def __init__(self, treatment: Treatment, covariance: Floats | None) -> None:
        super().__init__(treatment.fit.regression, treatment.model, covariance)
        self._treatment = treatment

    @property
    def weights(self) -> pd.Series:
        """Each subject's stabilised weight, under the label of its first row."""
        treatment = self._treatment
        index = treatment.fit.cohort.index[treatment.rows]
        return pd.Series(treatment.weights, index, name="weight", copy=True)

    @property
    def arms(self) -> pd.DataFrame:
        """By arm: subjects; effective_size, Kish's (Σw)²/Σw²; the least and largest weight."""
        treatment = self._treatment
        by_arm = pd.Series(treatment.weights).groupby(treatment.arms)
        columns = {
            "subjects": np.bincount(treatment.arms),
            "effective_size": treatment.effective_sizes,
            "least": by_arm.min().to_numpy(),
            "largest": by_arm.max().to_numpy(),
        }
        return pd.DataFrame(columns, pd.Index(treatment.model.arms.labels, name="arm"))


def balance_of(completed: Completed) -> pd.DataFrame:
    treatment = completed.find(Treatment)
    if treatment is None:
        raise SurvformulaError(
            "balance() shows what the treatment weights do, and this fit has none. Fit it with "
            "treatment_model='arm ~ ...'."
        )
    names, differences = treatment.balance
    return pd.DataFrame(differences, pd.Index(names, name="term"), ["before", "after"], copy=True)


def balance_tables(completed: Completed) -> list[Table]:
    """For a summary."""
    if completed.find(Treatment) is None or (frame := balance_of(completed)).empty:
        return []
    return [Table(frame, "Standardised differences between the arms")]
