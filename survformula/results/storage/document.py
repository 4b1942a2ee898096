"""Write strict JSON atomically, and read it without trusting its types or sizes."""

from __future__ import annotations

import json
import os
import uuid
from collections.abc import Collection
from pathlib import Path
from typing import Any, NoReturn, TypeVar

import numpy as np

from survformula.arrays import Floats
from survformula.errors import SurvformulaError

FORMAT, VERSION = "survformula model", 1
MOST_BYTES = 200_000_000
UNKNOWN_HERE = (
    "which this release does not read. If a later release wrote the file, upgrade survformula"
)
_DEEPEST = 16
_NOT_FINITE = ("nan", "inf", "-inf")

FilePath = str | os.PathLike[str]
_Kind = TypeVar("_Kind")


def numbers(values: Any) -> Any:
    """An array as nested lists. JSON has no infinity or NaN, so those become text."""
    array = np.asarray(values, dtype=float)
    if np.isfinite(array).all():
        return array.tolist()
    return [numbers(each) for each in array] if array.ndim else str(float(array))


class Node:
    """A value in a file, with its place there for messages."""

    def __init__(self, value: Any, place: str = "", depth: int = 0) -> None:
        self.value, self.place, self.depth = value, place, depth
        if depth > _DEEPEST:
            self.refuse("is nested too deeply")

    def refuse(self, problem: str) -> NoReturn:
        raise SurvformulaError(f"Its entry {self.place or '/'} {problem}.")

    def of(self, kind: type[_Kind]) -> _Kind:
        if type(self.value) is not kind:
            self.refuse(f"should be of type {kind.__name__}")
        return self.value

    def _child(self, key: object, value: Any) -> Node:
        return Node(value, f"{self.place}/{key}", self.depth + 1)

    def __getitem__(self, key: str) -> Node:
        if key not in self.of(dict):
            self.refuse(f"lacks {key!r}")
        return self._child(key, self.value[key])

    def entries(self) -> dict[str, Node]:
        return {key: self[key] for key in self.of(dict)}

    def optional(self, key: str) -> dict[str, Node]:
        """The entries of an object that may be null or left out."""
        return {} if self.of(dict).get(key) is None else self[key].entries()

    def each(self, count: int | None = None) -> list[Node]:
        if count not in (None, len(self.of(list))):
            self.refuse(f"should have {count} items")
        return [self._child(i, value) for i, value in enumerate(self.value)]

    def texts(self, count: int | None = None) -> list[str]:
        return [item.of(str) for item in self.each(count)]

    def optional_text(self) -> str | None:
        return None if self.value is None else self.of(str)

    def position(self, size: int) -> int:
        if not 0 <= self.of(int) < size:
            self.refuse(f"should be at least 0 and below {size}")
        return self.of(int)

    def choice(self, known: Collection[str]) -> str:
        if self.of(str) not in known:
            self.refuse(f"is {self.value[:60]!r}, {UNKNOWN_HERE}")
        return self.of(str)

    def array(self, *shape: int | None, finite: bool = True) -> Floats:
        """Numbers of this shape, in which None stands for any length."""
        flat, found = [self.value], []
        for size in shape:
            size = len(flat[0]) if size is None and flat and type(flat[0]) is list else size
            if any(type(part) is not list or len(part) != size for part in flat):
                self.refuse("has the wrong shape")
            flat = [item for part in flat for item in part]
            found.append(size or 0)
        if not all(type(item) in (float, int) or item in _NOT_FINITE for item in flat):
            self.refuse("should hold numbers")
        array = np.array([float(item) for item in flat]).reshape(found)
        if finite and not np.isfinite(array).all():
            self.refuse("should hold finite numbers")
        return array

    def times(self, fewest: int = 0) -> Floats:
        times = self.array(None)
        if len(times) < fewest or (np.diff(times) <= 0).any():
            self.refuse(f"should be {'one or more ' * (fewest > 0)}rising times")
        return times

    def number(self, *, finite: bool = True) -> float:
        return float(self.array(finite=finite))


def _path(path: FilePath) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise SurvformulaError(
            f"path must be a file name such as 'model.json', not {type(path).__name__}."
        )
    return Path(path).expanduser()


def encode(document: dict[str, Any]) -> bytes:
    whole = {"format": FORMAT, "version": VERSION, **document}
    data = json.dumps(whole, allow_nan=False).encode("ascii") + b"\n"
    if len(data) > MOST_BYTES:
        raise SurvformulaError(
            f"Its file would be past the limit of {MOST_BYTES:,} bytes. Round the times, so that "
            "there are fewer distinct ones."
        )
    return data


def write(path: FilePath, data: bytes) -> None:
    """The new file takes the old one's place only when it is whole."""
    target = _path(path).resolve()
    if not target.parent.is_dir() or (target.exists() and not target.is_file()):
        raise SurvformulaError(f"Cannot save to {str(path)!r}. Name a file in an existing folder.")
    draft = target.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with draft.open("xb") as file:
            if target.exists():
                draft.chmod(target.stat().st_mode & 0o777)
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


def read(path: FilePath) -> bytes:
    source = _path(path)
    if source.stat().st_size > MOST_BYTES:
        raise SurvformulaError(f"It is past the limit of {MOST_BYTES:,} bytes.")
    if not source.is_file():
        raise SurvformulaError("It is not a file.")
    return source.read_bytes()


def _no_constant(name: str) -> NoReturn:
    raise ValueError(f"{name} is not JSON")


def _no_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(found := dict(pairs)) < len(pairs):
        raise ValueError("a key is repeated")
    return found


def decode(data: bytes) -> Node:
    try:
        text = data.decode("utf-8-sig")
        value = json.loads(text, parse_constant=_no_constant, object_pairs_hook=_no_repeats)
    except RecursionError:
        raise SurvformulaError("It is nested too deeply.") from None
    except ValueError as error:
        raise SurvformulaError(
            f"It is not valid JSON ({error}). It may be cut short, or not written by save()."
        ) from None
    if not isinstance(value, dict) or value.get("format") != FORMAT:
        raise SurvformulaError("It is not a model written by save().")
    root = Node(value)
    if (version := root["version"].of(int)) != VERSION:
        raise SurvformulaError(
            f"It has format version {version}, and this release reads version {VERSION}. "
            "Upgrade survformula."
        )
    return root
