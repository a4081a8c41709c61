from collections.abc import Sequence
from typing import Any

from wambte._values import Doubles, Floats, Progress

# The core reads these by their attributes. Their classes lie on higher floors.
Scanner = Any
Tables = Any
VoxelGrid = Any

def available_threads() -> int: ...
def supported_isas() -> list[str]: ...
def gpu_inventory() -> dict[str, Any]: ...
def choose_device(name: str, /) -> dict[str, Any]: ...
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

def check_clearance(
    scanner: Scanner, vectors: Doubles, grid: VoxelGrid, densities: Sequence[Floats], /
) -> list[str]: ...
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
    device: str,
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

class Fdk:
    def __init__(
        self,
        scanner: Scanner,
        grid: VoxelGrid,
        filter: str,
        edge_per_mm: float,
        side_margin_mm: float,
        end_margin_mm: float,
        threads: int,
        isa: str,
        device: str,
        /,
    ) -> None: ...
    def add(self, frames: Floats, progress: Progress | None, /) -> None: ...
    def finish(self) -> Floats: ...

def fdk_coverage(scanner: Scanner, grid: VoxelGrid, /) -> dict[str, Any]: ...
def lit_window(scanner: Scanner, /) -> list[int]: ...
def normalise_frames(
    counts: Any,
    dark: Floats,
    gain: Floats,
    scale: Any,
    saturation: float,
    window: Sequence[int],
    out: Floats,
    threads: int,
) -> list[list[int]]: ...
def remove_scatter(
    frames: Floats, scatter: Floats | None, window: Sequence[int], threads: int, isa: str
) -> int: ...
def resize_frames(frames: Floats, out: Floats, threads: int) -> None: ...
def map_by_column(frames: Floats, curves: Floats, step: float, threads: int) -> None: ...

class Path:
    closed: bool
    def __init__(self, scanner: Scanner, /) -> None: ...
    def evenly(self, count: int, /) -> list[int]: ...
    def interpolate(self, known: Sequence[int], frames: Floats, options: dict[str, Any], /) -> Floats: ...

SPARE_METALS: list[tuple[str, str, float]]

def correct(
    problem: dict[str, Any],
    readout: dict[str, Any],
    with_volume: bool,
    sinks: tuple[Any, Any, Any, Any],
    progress: Progress | None,
    /,
) -> dict[str, Any]: ...
def reconstruct(
    problem: dict[str, Any], readout: dict[str, Any], progress: Progress | None, /
) -> tuple[Floats, list[str]]: ...
def fit_object(
    problem: dict[str, Any], readout: dict[str, Any], progress: Progress | None, /
) -> dict[str, Any]: ...
def read_fractions(
    readout: dict[str, Any], scanner: Scanner, views: Sequence[int], options: dict[str, Any], /
) -> tuple[Floats, Floats, dict[str, Any]]: ...
def read_binned(
    readout: dict[str, Any],
    scanner: Scanner,
    views: Sequence[int],
    size: Sequence[int],
    ceiling: Floats,
    options: dict[str, Any],
    /,
) -> tuple[Floats, Floats]: ...
def thickness_mm(
    tables: Tables, scanner: Scanner, density_g_cm3: float, line_integrals: Doubles, /
) -> list[float]: ...
def moved_grid(
    grid: VoxelGrid, rotation_deg: Sequence[float], shift_mm: Sequence[float], /
) -> tuple[Any, ...]: ...
def describe_orbit(scanner: Scanner, grid: VoxelGrid, /) -> tuple[str, list[str]]: ...
def field_of_view(scanner: Scanner, /) -> tuple[float, tuple[float, float], float, float, float]: ...
def fan_angles_deg(scanner: Scanner, /) -> list[float]: ...
