from collections.abc import Sequence
from typing import Any

from wambte._values import Doubles, Floats, Progress
from wambte.scanner import Scanner
from wambte.tables import Tables
from wambte.volume import VoxelGrid

def available_threads() -> int: ...
def supported_isas() -> list[str]: ...
def encode_tables(tables: Tables, /) -> bytes: ...

class Solver:
    def __init__(
        self,
        tables: Tables,
        scanner: Scanner,
        grid: VoxelGrid,
        densities: Sequence[Floats],
        upright: Sequence[float],
        options: dict[str, Any],
        /,
    ) -> None: ...
    def solve(
        self, vectors: Doubles, components: bool, progress: Progress | None, /
    ) -> tuple[dict[str, Floats], list[dict[str, Any]]]: ...
    def describe(self) -> dict[str, Any]: ...
    def leaf_levels(self, vectors: Doubles, /) -> tuple[Any, Any, Any, Any]: ...
    def top_level(self) -> tuple[Floats, Floats]: ...

def direct_images(
    what: str,
    tables: Tables,
    scanner: Scanner,
    vectors: Doubles,
    grid: VoxelGrid | None,
    densities: Sequence[Floats],
    threads: int,
    isa: str,
    progress: Progress | None,
    /,
) -> Floats: ...

class MonteCarlo:
    def __init__(
        self,
        scanner: Scanner,
        tables: Tables,
        grid: VoxelGrid,
        densities: Sequence[Floats],
        threads: int,
        isa: str,
        /,
    ) -> None: ...
    def run(
        self,
        vectors: Doubles,
        histories: int,
        seed: int,
        forced_detection: bool,
        block: tuple[int, int],
        progress: Progress | None,
        /,
    ) -> tuple[Doubles, Doubles, Doubles]: ...
    def open_beam(self, vectors: Doubles, /) -> Doubles: ...
