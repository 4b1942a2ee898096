"""Contrasts for `C`, in R's spelling or in patsy's and formulaic's."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from survformula.arrays import Floats
from survformula.errors import SurvformulaError, listing
from survformula.formula.columns import find_level

SCHEMES = ("treatment", "sum", "helmert", "poly", "SAS")


@dataclass(frozen=True, eq=False)
class Contrast:
    """A scheme, with what R says of it by number."""

    scheme: Any
    """One of `SCHEMES`, one of formulaic's contrasts, or a matrix."""
    count: int | None = None
    """The number of levels that it is meant for."""
    base: int | None = None
    """The position of the reference level, from 1."""
    columns: int | None = None
    """How many of its columns to keep."""


def r_contrast(name: str) -> Callable[..., Contrast]:
    """R's `contr.<name>(n)`. Without `n`, the arguments are formulaic's."""

    def contrast(n: Any = None, base: Any = None, **options: Any) -> Contrast:
        if name == "treatment" and isinstance(n, str):
            n, base = None, n
        if name == "poly" and base is not None:
            base, options = None, {"scores": base, **options}
        if options.get("scores") is not None:
            options["scores"] = list(options["scores"])
        if n is None:
            return Contrast(_formulaic(name)(**options, **{} if base is None else {"base": base}))
        scheme = _formulaic(name)(**options) if options else name
        return Contrast(scheme, len(n) if np.ndim(n) else n, base)

    return contrast


def _formulaic(name: str) -> Any:
    from formulaic.transforms import TRANSFORMS

    return getattr(TRANSFORMS["contr"], name)


def read_contrast(given: Any, base: Any, columns: Any) -> Contrast:
    """The arguments of `C`, as one `Contrast`."""
    if given is None or isinstance(given, str):
        given = (given or "treatment").removeprefix("contr.")
        if given not in SCHEMES:
            raise SurvformulaError(
                f"There are no contrasts {given!r}. Choose from {listing(SCHEMES)}."
            )
    contrast = given if isinstance(given, Contrast) else Contrast(given)
    return replace(contrast, base=contrast.base if base is None else base, columns=columns)


def contrast_matrix(
    contrast: Contrast, levels: list[Hashable], name: str
) -> tuple[tuple[str, ...], Floats]:
    """Each column's suffix, and the matrix of levels by columns."""
    try:
        scheme = _scheme(contrast, levels)
        matrix = scheme.get_coding_matrix(levels, reduced_rank=True).iloc[:, : contrast.columns]
        form = scheme.get_factor_format(levels, reduced_rank=True)
        suffixes = tuple(form.format(name="", field=field) for field in matrix.columns)
        return suffixes, matrix.to_numpy(dtype=float)
    except Exception as error:
        raise SurvformulaError(
            f"The contrasts in {name} do not fit the levels {listing(levels)}: {error}."
        ) from error


def _scheme(contrast: Contrast, levels: list[Hashable]) -> Any:
    from formulaic.transforms.contrasts import Contrasts, CustomContrasts, TreatmentContrasts
    from formulaic.utils.sentinels import UNSET

    if contrast.count not in (None, len(levels)):
        raise ValueError(
            f"as in R, the first argument is the number of levels, which is {len(levels)} and not "
            f"{contrast.count}. To choose the reference by its label, write Treatment("
            f"{levels[-1]!r})"
        )
    scheme = _formulaic(contrast.scheme) if isinstance(contrast.scheme, str) else contrast.scheme
    scheme = scheme() if isinstance(scheme, type) else scheme
    if not isinstance(scheme, Contrasts):
        scheme = CustomContrasts(scheme)
    if contrast.base is not None:
        if not isinstance(scheme, TreatmentContrasts):
            raise ValueError("only contr.treatment takes base=")
        if contrast.base not in range(1, len(levels) + 1):
            raise ValueError(f"as in R, base= counts the levels, from 1 to {len(levels)}")
        return replace(scheme, base=levels[int(contrast.base) - 1])
    if isinstance(scheme, TreatmentContrasts) and scheme.base is not UNSET:
        if (base := find_level(scheme.base, levels)) < 0:
            raise ValueError(f"the reference {scheme.base!r} is not one of them")
        return replace(scheme, base=levels[base])
    return scheme
