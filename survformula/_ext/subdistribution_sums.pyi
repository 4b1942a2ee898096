from typing import Protocol

from survformula.arrays import Floats, Ints

class _Layout(Protocol):
    @property
    def bounds(self) -> Ints: ...
    @property
    def slots(self) -> Ints: ...
    @property
    def survival(self) -> Floats: ...
    @property
    def rows(self) -> Ints: ...
    @property
    def joins(self) -> Ints: ...
    @property
    def inverse(self) -> Floats: ...

def carried_sums(
    layout: _Layout, risk: Floats, x: Floats, nslots: int
) -> tuple[Floats, Floats]: ...
def add_exposure(layout: _Layout, values: Floats, out: Floats) -> None: ...
def spanning_sums(
    layout: _Layout,
    risk: Floats,
    x: Floats,
    mean: Floats,
    rate: Floats,
    opens: Ints,
    closes: Ints,
    size: int,
) -> Floats: ...
