"""Images that need no solve for the object's scatter: the primary, the open beam and the flat."""

from collections.abc import Iterator

import numpy as np

from wambte import _core
from wambte._values import Doubles, Floats, Progress
from wambte.describe.materials import water
from wambte.describe.scanner import Indices, Scanner
from wambte.describe.settings import Settings, instruction_set
from wambte.describe.volume import Phantom
from wambte.solve.solver import Solver
from wambte.tables.sampling import build_tables


def primary(
    scanner: Scanner,
    phantom: Phantom,
    *,
    physics: str = "full",
    threads: int | None = None,
    device: str = "auto",
    progress: Progress | None = None,
) -> Floats:
    """The unscattered signal as a fraction of the open beam, along an exact ray to each pixel's centre."""
    settings = Settings(physics=physics, threads=threads, device=device)
    return primary_of(scanner, np.arange(scanner.shape[0]), phantom, settings, progress)


def primary_of(
    scanner: Scanner, views: Indices, phantom: Phantom, settings: Settings, progress: Progress | None = None
) -> Floats:
    vectors = scanner.vectors()[views]
    if not scanner.source.spectrum.views:
        return direct_images("primary", scanner, vectors, phantom, settings, progress)
    images = np.empty((len(views), *scanner.shape[1:]), np.float32)
    for places, lit, tell in by_spectrum(scanner, views, progress):
        images[places] = direct_images("primary", lit, vectors[places], phantom, settings, tell)
    return images


def mass_thickness(
    scanner: Scanner, phantom: Phantom, *, threads: int | None = None, device: str = "auto"
) -> Floats:
    """Materials x views x rows x columns, in g/cm2."""
    settings = Settings(physics="paper", threads=threads, device=device)
    return direct_images("thickness", scanner.with_spectrum_of(0), scanner.vectors(), phantom, settings)


def open_beam(scanner: Scanner, view: int = 0, *, physics: str = "full") -> Floats:
    """What each pixel reads of the unscattered beam with the collimator open, relative to the brightest."""
    settings = Settings(physics=physics, threads=1, device="cpu")
    (image,) = direct_images(
        "open", scanner.with_spectrum_of(view), scanner.vectors()[[view]], None, settings
    )
    return np.asarray(image / image.max())


def flat_scatter(scanner: Scanner, view: int = 0, *, physics: str = "full") -> Floats:
    """What the bowtie and the air scatter with no object. A measured flat is the open beam times 1 + this."""
    bowtie = scanner.source.bowtie
    if physics == "paper" or not (scanner.air or (bowtie and bowtie.distance_mm)):
        return np.zeros(scanner.shape[1:], np.float32)
    nothing = Phantom({water(): np.zeros((1, 1, 1))}, 1.0)
    solver = Solver(scanner.with_spectrum_of(view), nothing, Settings(threads=1, device="cpu"))
    return np.asarray(solver.solve(scanner.vectors()[[view]], False, None).scatter[0])


def by_spectrum(
    scanner: Scanner, views: Indices, progress: Progress | None
) -> Iterator[tuple[Indices, Scanner, Progress | None]]:
    """For each spectrum: its places in `views`, the scanner with it alone, and its part of the progress."""
    before = 0
    for places in scanner.by_spectrum(views):

        def tell(done: float, before: int = before, count: int = len(places)) -> None:
            if progress:
                progress((before + done * count) / len(views))

        yield places, scanner.with_spectrum_of(views[places[0]]), progress and tell
        before += len(places)


def direct_images(
    what: str,
    scanner: Scanner,
    vectors: Doubles,
    phantom: Phantom | None,
    settings: Settings,
    progress: Progress | None = None,
) -> Floats:
    """`what` is "primary", "thickness" or "open"."""
    tables = build_tables(scanner, phantom.materials if phantom else [water()], settings.physics)
    grid, densities = (phantom.grid, phantom.densities) if phantom else (None, ())
    threads, isa = settings.threads or 0, instruction_set()
    return _core.direct_images(
        what, tables, scanner, vectors, grid, densities, threads, isa, progress, settings.device
    )
