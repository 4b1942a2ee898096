"""The methods by which results give their tables."""

from __future__ import annotations

from collections.abc import Sequence

from survformula.options import checked_options
from survformula.report.paper import Table
from survformula.results.tables.curves import curve_table
from survformula.results.tables.labels import LabelMap
from survformula.results.tables.models import model_table
from survformula.results.tables.subgroups import Subgroups


class Tabled:
    """For a model's results, pooled or not."""

    @checked_options
    def table(
        self, labels: LabelMap = None, univariable: bool = False, *, alpha: float = 0.05
    ) -> Table:
        """A table for a paper: a row for each variable and level, with counts, ratios and p-values.

        Parameters
        ----------
        labels : dict, optional
            Names for variables and levels: ``{"sex": "Sex", "sex=f": "Female"}``.
        univariable : bool
            Also fit each variable alone, on the same rows, and show that beside this model.
        alpha : float
            One minus the confidence level.
        """
        return model_table(self, labels, univariable, alpha)


class Subgrouped(Tabled):
    """For the results of one fit."""

    @checked_options
    def subgroups(
        self, exposure: str, by: str | Sequence[str], *, alpha: float = 0.05
    ) -> Subgroups:
        """Fit the model within each subgroup, and test whether the exposure's effect differs.

        Parameters
        ----------
        exposure : str
            A factor or a number that is one term of the model.
        by : str or list of str
            Columns of the data, in the model or not; or expressions, such as ``"age >= 65"``.
        alpha : float
            One minus the confidence level.

        Returns
        -------
        Subgroups
            With `tidy()`, `table()` and `plot()`.
        """
        return Subgroups(self, exposure, by, alpha)


class TabledCurves:
    """For the results of `survfit` and `standardize`."""

    @checked_options
    def table(
        self,
        times: object = None,
        *,
        tau: float | None = None,
        labels: LabelMap = None,
        alpha: float = 0.05,
        transform: str | None = None,
    ) -> Table:
        """A table for a paper: each group's events/N, its median, and its curve at `times`.

        Competing risks, states and recurrent events have no median, and are shown at a few round
        times unless `times` is given. `tau` adds the restricted mean. `labels` names variables and
        levels, as in ``{"sex": "Sex", "sex=f": "Female"}``. The rest are as for `summary_frame`.
        """
        return curve_table(self, times, tau, labels, alpha, transform)
