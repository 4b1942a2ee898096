"""A study's stored results, and the cache of its unfinished cells."""

from __future__ import annotations

import hashlib
import inspect
import json
import os
import pickle
from pathlib import Path
from types import ModuleType
from typing import Any

from validation.harness import Cell, Outcome, declared, misses


def write(path: Path, content: bytes) -> None:
    """Replace a file in one step, so that an interruption leaves it whole."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_suffix(f".{os.getpid()}.tmp")
    draft.write_bytes(content)
    draft.replace(path)


def read_all(folder: Path) -> dict[str, dict[str, Any]]:
    """Every study's stored results, by its name."""
    paths = sorted(folder.glob("results/*.json"))
    return {path.stem: json.loads(path.read_bytes()) for path in paths}


class Study:
    def __init__(self, module: ModuleType, folder: Path) -> None:
        self.name = module.__name__.rpartition(".")[2]
        self.cells: list[Cell] = list(module.CELLS)
        if len({cell.name for cell in self.cells}) < len(self.cells):
            raise ValueError(f"Two cells of {self.name} share a name, and so their seeds.")
        self._text = inspect.getdoc(module) or self.name
        self._source = inspect.getsource(module)
        self._results = folder / "results" / f"{self.name}.json"
        self._cache = folder / ".cache" / self.name

    def stored(self) -> dict[str, dict[str, Any]]:
        return json.loads(self._results.read_bytes())["cells"] if self._results.exists() else {}

    def store(self, summaries: dict[str, dict[str, Any]]) -> None:
        """Replace these cells' results, and bring the prose and paper figures up to date."""
        found = self.stored() | summaries
        cells = {cell.name: found.get(cell.name, {}) | declared(cell) for cell in self.cells}
        if any("runs" in cell for cell in cells.values()):
            title, _, method = self._text.partition("\n")
            record = {"title": title.rstrip("."), "method": method.strip(), "cells": cells}
            write(self._results, (json.dumps(record, indent=1, ensure_ascii=False) + "\n").encode())
        else:
            self._results.unlink(missing_ok=True)
        for name, summary in summaries.items():
            # The runs of a cell that misses are kept for its extension.
            if not summary or not misses(cells[name]):
                self._cache_file(name).unlink(missing_ok=True)

    def cached(self, cell: Cell) -> dict[int, Outcome]:
        path = self._cache_file(cell.name)
        return pickle.loads(path.read_bytes()) if path.exists() else {}

    def cache(self, cell: Cell, outcomes: dict[int, Outcome]) -> None:
        write(self._cache_file(cell.name), pickle.dumps(outcomes))

    def _cache_file(self, cell_name: str) -> Path:
        # Keyed on the study's source too, so that runs of two designs never mix.
        return self._cache / hashlib.sha256((self._source + cell_name).encode()).hexdigest()[:16]
