"""One cause of a cause-specific model, whose incidence needs the hazards of every cause."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from survformula.estimators.cause_specific.varying import OneVaryingCauseFit
from survformula.results.storage.document import Node, numbers
from survformula.results.storage.predictors.base import Context, Stored
from survformula.results.storage.predictors.causes import CauseSpecific, Competing, VaryingCauses

_MODELS: dict[str, type[Competing]] = {each.kind: each for each in (CauseSpecific, VaryingCauses)}


class OneCause(Stored):
    kind: ClassVar[str] = "one cause"
    curves_given = ("incidence", "cumhaz")

    def __init__(self, node: Node, context: Context) -> None:
        super().__init__(node, context)
        model, every = node["model"], replace(context, params=node["estimates"].array(None))
        self.model = _MODELS[model["kind"].choice(_MODELS)](model, every)
        position = node["cause"].position(len(self.model.causes))
        if not np.array_equal(self.model.by_cause[position], self.params):
            node["estimates"].refuse("should hold the cause's own")
        self.label = self.model.causes[position]
        self.timelines = self.of("cumhaz", None, None).timelines

    @classmethod
    def write(cls, fit: Any, errors: bool) -> dict[str, Any]:
        varying = isinstance(fit, OneVaryingCauseFit)
        model: Any = VaryingCauses if varying else CauseSpecific
        whole = fit.whole if varying else fit
        return {
            "cause": int(fit.shown[0]),
            "estimates": numbers(np.concatenate([each.params for each in whole.fits])),
            "model": {"kind": model.kind, **model.write(whole, errors)},
        }

    @property
    def whole(self) -> Stored:
        return self.model

    def of(self, what: str, cause: Hashable | None, form: Any) -> Stored:
        return self.model.of(what, self.label, form)
