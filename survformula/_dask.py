"""Send a job's function, and the data that it holds, to each Dask worker once.

Scattered data will not do: the scheduler drops spare copies, and then moves them again.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any
from uuid import uuid4

from distributed import WorkerPlugin, get_worker


class _Held(WorkerPlugin):
    def __init__(self, function: Callable[[Any], Any]) -> None:
        self.function = function


def _call(name: str, item: object) -> Any:
    held: Any = get_worker().plugins[name]
    return held.function(item)


@contextmanager
def held_by_workers(client: Any, function: Callable[[Any], Any]) -> Iterator[Callable[[Any], Any]]:
    """A small stand-in for `function`, which works on the client's workers, later ones too."""
    name = f"survformula-{uuid4().hex}"
    client.register_plugin(_Held(function), name=name)
    try:
        yield partial(_call, name)
    finally:
        client.unregister_worker_plugin(name)
