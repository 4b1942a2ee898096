"""Data to learn and test with."""

from survformula.datasets.bundled import describe, load, names
from survformula.datasets.competing_risks import simulate_competing_risks
from survformula.datasets.time_varying import simulate_time_varying
from survformula.datasets.two_phase import simulate_two_phase
from survformula.datasets.unknown_status import simulate_unknown_status
from survformula.datasets.unknown_strata import simulate_unknown_strata

__all__ = [
    "describe",
    "load",
    "names",
    "simulate_competing_risks",
    "simulate_time_varying",
    "simulate_two_phase",
    "simulate_unknown_status",
    "simulate_unknown_strata",
]
