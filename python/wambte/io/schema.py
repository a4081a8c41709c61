"""The keys of a scan file and their types. The classes that they fill check the values."""

from collections.abc import Sequence
from typing import Annotated, Any, Literal

from wambte.errors import InputError
from wambte.io.images.stack import MOST_VIEWS
from wambte.io.keys import Keys as Keys
from wambte.io.keys import Within, checked

FORMAT = 1

Numbers = Annotated[float | list[float], "a number or a list of numbers"]
Pair = Annotated[list[float], Within(2, 2)]
Triple = Annotated[list[float], Within(3, 3)]
Files = Annotated[str | Annotated[list[str], Within(1)], "a path or glob"]
Level = Annotated[str | float, "a path, a glob or a number"]
Vectors = Annotated[str | list[Annotated[list[float], Within(12, 12)]], "a path, or rows of 12 numbers"]
Curve = Annotated[str | Annotated[list[Pair], Within(1)], "a path, or rows of 2 numbers"]


class MaterialKeys(Keys):
    name: str | None = None
    formula: str | None = None
    mass_fractions: dict[str, float] | None = None
    nist: str | None = None
    density_g_cm3: float | None = None
    structure: Annotated[str | list[Pair], '"atoms", "polycrystal", a path, or rows of 2 numbers'] | None = (
        None
    )


AnyMaterial = Annotated[str | MaterialKeys, "a material's name or table"]


class AngleRange(Keys):
    one_of = ("stop", "step")
    start: float = 0.0
    stop: float | None = None
    step: float | None = None
    count: Annotated[int, Within(1, MOST_VIEWS)]


Angles = Annotated[str | list[float] | AngleRange, "a list, { start, stop, count } or a path"]


class GeometryKeys(Keys):
    beam: Literal["cone", "parallel"] | None = None
    axis_to_detector_mm: float | None = None
    source_to_axis_mm: float | None = None
    source_to_detector_mm: float | None = None
    angles_deg: Angles | None = None
    beam_offset_mm: float | None = None
    feed_mm_per_turn: float | None = None
    z_mm: float | None = None
    vectors: Vectors | None = None
    rtk: str | None = None
    nikon: str | None = None
    astra: str | None = None
    air: bool = False


class ResponseKeys(Keys):
    one_of = ("scintillator", "threshold_kev")
    scintillator: AnyMaterial | None = None
    thickness_mm: float | None = None
    threshold_kev: float | None = None


class GridKeys(Keys):
    strip_mm: float
    gap_mm: float
    height_mm: float
    focus_mm: float
    strip_material: AnyMaterial
    gap_material: AnyMaterial | None = None
    crossed: bool = False


class GlareKeys(Keys):
    share: Numbers
    sigma_mm: Numbers


class DetectorKeys(Keys):
    columns: int | None = None
    rows: int | None = None
    pixel_mm: Numbers | None = None
    offset_mm: Pair | None = None
    tilt_deg: Triple | None = None
    radius_mm: float | None = None
    response: Annotated[str | ResponseKeys, '"energy", "counting", a path or a table'] = "energy"
    grid: GridKeys | None = None
    glare: GlareKeys | None = None


class FilterKeys(Keys):
    material: AnyMaterial
    thickness_mm: float


class TubeKeys(Keys):
    kvp: Annotated[float | list[float] | str, "a number, a list with one for each view, or a path"]
    anode: str | None = None
    anode_angle_deg: float | None = None
    filters: Sequence[FilterKeys] = ()


class LinacKeys(Keys):
    mv: float
    filters: Sequence[FilterKeys] = ()


class FieldKeys(Keys):
    u: Pair
    v: Pair


class BowtieKeys(Keys):
    material: AnyMaterial
    profile: str
    distance_mm: float | None = None


class SourceKeys(Keys):
    one_of = ("spectrum", "spectra", "tube", "linac", "energy_kev")
    spectrum: Curve | None = None
    spectra: Annotated[list[str], Within(1)] | None = None
    tube: TubeKeys | None = None
    linac: LinacKeys | None = None
    energy_kev: float | None = None
    field_mm: FieldKeys | None = None
    bowtie: BowtieKeys | None = None


class PartKeys(MaterialKeys):
    density: str


class ObjectKeys(Keys):
    one_of = ("materials", "ct", "phantom")
    materials: Annotated[list[PartKeys], Within(1)] | None = None
    ct: str | None = None
    phantom: str | None = None
    voxel_mm: Numbers | None = None
    isocentre_mm: Annotated[str | list[float], 'three numbers or "middle"'] | None = None


class RawKeys(Keys):
    type: str
    byte_order: str = "little"
    header_bytes: int = 0


class FrameRange(Keys):
    start: int | None = None
    stop: int | None = None
    step: Annotated[int, Within(1)] | None = None


class LagKeys(Keys):
    share: Numbers
    frames: Numbers


class ProjectionKeys(Keys):
    files: Files
    flat: Level | None = None
    dark: Level | None = None
    values: str = "counts"
    flat_angles_deg: Angles | None = None
    tube_output: Annotated[str | float | list[float], "a number, a list or a path"] | None = None
    saturation: float | None = None
    dead_pixels: str | None = None
    lag: LagKeys | None = None
    scatter_scale: float | None = None
    remove_rings: bool | None = None
    frames: FrameRange | None = None
    transpose: bool = False
    flip_rows: bool = False
    flip_columns: bool = False
    raw: RawKeys | None = None
    dataset: str | None = None


AnyObject = Annotated[str | ObjectKeys, "a CT volume's path, or a table"]


class ReconstructionKeys(Keys):
    size: Annotated[list[int], Within(3, 3)] | None = None
    voxel_mm: Numbers | None = None
    centre_mm: Triple | None = None
    units: str | None = None
    water_per_mm: float | None = None
    filter: str | None = None
    energy_kev: float | None = None
    beam_hardening: AnyMaterial | None = None
    materials: list[AnyMaterial] | None = None
    extend: bool | None = None
    extra: AnyObject | None = None
    prior: AnyObject | None = None
    prior_rotation_deg: Triple | None = None
    prior_shift_mm: Triple | None = None
    register_prior: bool | None = None
    noise_filter: bool | None = None
    max_iterations: int | None = None
    solved_views: int | None = None


class FileKeys(Keys):
    format: int
    geometry: GeometryKeys | None = None
    detector: DetectorKeys = DetectorKeys()
    source: SourceKeys | None = None
    object: ObjectKeys | None = None
    projections: ProjectionKeys | None = None
    reconstruction: ReconstructionKeys | None = None


_HOMES: dict[str, type[Keys]] = {
    "geometry": GeometryKeys,
    "detector": DetectorKeys,
    "source": SourceKeys,
    "source.tube": TubeKeys,
    "projections": ProjectionKeys,
    "reconstruction": ReconstructionKeys,
}


def validate(document: dict[str, Any]) -> FileKeys:
    if "format" not in document and document.keys() <= FileKeys.model_fields.keys():
        raise InputError(f"format is missing; add format = {FORMAT} as the first line")
    stated = document.get("format")
    # Before the keys, which a newer format may have added to.
    if type(stated) is int and stated != FORMAT and abs(stated) < 2**63:
        mend = "update wambte" if stated > FORMAT else f"write format = {FORMAT}"
        raise InputError(f"format is {stated}, and this version reads format {FORMAT}; {mend}")
    return checked(FileKeys, document, _HOMES)
