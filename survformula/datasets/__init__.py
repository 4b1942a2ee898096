"""Data to learn and test with."""

from survformula.datasets.bundled import describe, load, names

__all__ = [
    "describe",
    "load",
    "names",
]
