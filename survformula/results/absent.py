"""Why some results lack a member that their siblings have, and what to use instead."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, ClassVar

from survformula.errors import UnavailableError

LIKELIHOOD = "llf llnull llr llr_pvalue aic bic"
JOINT_TESTS = "compare_lr_test global_tests"
CONCORDANCE = "concordance concordance_se"
PROPORTIONALITY = "test_ph plot_ph"
SURVIVAL = "predict_survival predict_cumhaz predict_median survival_band cumhaz_band"


class ExplainsAbsence:
    _absent: ClassVar[Mapping[str, str]] = {}
    """The reason for each list of names. A class adds to those of its bases, and overrides them."""

    if not TYPE_CHECKING:  # A type checker would take any name for an attribute.

        def __getattr__(self, name: str) -> object:
            if not hasattr(type(self), name):
                for cls in type(self).__mro__:
                    for names, why in vars(cls).get("_absent", {}).items():
                        if name in names.split():
                            raise UnavailableError(f"This fit has no {name}. {why}")
            # Python's own error, or that of a property which refused.
            return object.__getattribute__(self, name)
