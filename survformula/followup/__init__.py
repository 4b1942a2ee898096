"""Build, check and summarise tables of (start, stop] rows."""

from survformula.followup.check import SurvcheckResults, survcheck
from survformula.followup.merge import tmerge
from survformula.followup.rates import pyears
from survformula.followup.split import survsplit

__all__ = ["SurvcheckResults", "pyears", "survcheck", "survsplit", "tmerge"]
