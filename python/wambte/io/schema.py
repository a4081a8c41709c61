"""The keys of a scan file and their types. The classes that they fill check the values."""

import difflib
from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Literal

from pydantic import BaseModel, ConfigDict, Discriminator, Field, Tag, ValidationError, model_validator
from pydantic_core import PydanticCustomError

from wambte.errors import InputError
from wambte.io.stacks import MOST_VIEWS

FORMAT = 1


def _kind(value: Any) -> str:
    kinds = {dict: "<table>", list: "<list>", str: "<text>", int: "<number>", float: "<number>"}
    return kinds.get(type(value), "<other>")


def _by_kind(wanted: str) -> Discriminator:
    """Picks a union's member by the TOML type, so that a fault is told once and not for every member."""
    return Discriminator(_kind, custom_error_type="kind", custom_error_message=f"give {wanted}")


Text = Annotated[str, Tag("<text>")]
Number = Annotated[float, Tag("<number>")]
List = Annotated[list[float], Tag("<list>")]
Numbers = Annotated[Number | List, _by_kind("a number or a list of numbers")]
Pair = Annotated[list[float], Field(min_length=2, max_length=2)]
Triple = Annotated[list[float], Field(min_length=3, max_length=3)]
Files = Annotated[Text | Annotated[list[str], Field(min_length=1), Tag("<list>")], _by_kind("a path or glob")]
Level = Annotated[Text | Number, _by_kind("a path, a glob or a number")]


class Keys(BaseModel):
    model_config = ConfigDict(strict=True, frozen=True, allow_inf_nan=False, defer_build=True)
    one_of: ClassVar[tuple[str, ...]] = ()

    @model_validator(mode="before")
    @classmethod
    def _known(cls, given: Any) -> Any:
        if isinstance(given, dict):
            for key in given:
                if key not in cls.model_fields:
                    context = {"key": key, "known": list(cls.model_fields)}
                    raise PydanticCustomError("unknown", "unknown key", context)
            if cls.one_of and sum(key in given for key in cls.one_of) != 1:
                raise PydanticCustomError("one_of", "{keys}", {"keys": ", ".join(cls.one_of)})
        return given

    def given(self, *but: str) -> dict[str, Any]:
        """The keys that the file sets."""
        return {key: getattr(self, key) for key in self.model_fields_set if key not in but}


class MaterialKeys(Keys):
    name: str | None = None
    formula: str | None = None
    mass_fractions: dict[str, float] | None = None
    nist: str | None = None
    density_g_cm3: float | None = None


AnyMaterial = Annotated[
    Text | Annotated[MaterialKeys, Tag("<table>")], _by_kind("a material's name or table")
]


class AngleRange(Keys):
    one_of = ("stop", "step")
    start: float = 0.0
    stop: float | None = None
    step: float | None = None
    count: Annotated[int, Field(ge=1, le=MOST_VIEWS)]


Angles = Annotated[
    Text | List | Annotated[AngleRange, Tag("<table>")], _by_kind("a list, { start, stop, count } or a path")
]


class GeometryKeys(Keys):
    beam: Literal["cone", "parallel"] | None = None
    axis_to_detector_mm: float | None = None
    source_to_axis_mm: float | None = None
    source_to_detector_mm: float | None = None
    angles_deg: Angles | None = None
    beam_offset_mm: float | None = None
    feed_mm_per_turn: float | None = None
    z_mm: float | None = None
    vectors: str | None = None
    rtk: str | None = None
    nikon: str | None = None
    astra: str | None = None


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
    response: Annotated[
        Text | Annotated[ResponseKeys, Tag("<table>")], _by_kind('"energy", "counting", a path or a table')
    ] = "energy"
    grid: GridKeys | None = None
    glare: GlareKeys | None = None


class FilterKeys(Keys):
    material: AnyMaterial
    thickness_mm: float


class TubeKeys(Keys):
    kvp: float
    anode: str | None = None
    anode_angle_deg: float | None = None
    filters: list[FilterKeys] = Field(default_factory=list)


class FieldKeys(Keys):
    u: Pair
    v: Pair


class BowtieKeys(Keys):
    material: AnyMaterial
    profile: str


class SourceKeys(Keys):
    one_of = ("spectrum", "tube", "energy_kev")
    spectrum: str | None = None
    tube: TubeKeys | None = None
    energy_kev: float | None = None
    field_mm: FieldKeys | None = None
    bowtie: BowtieKeys | None = None


class PartKeys(MaterialKeys):
    density: str


class ObjectKeys(Keys):
    one_of = ("materials", "ct", "phantom")
    materials: Annotated[list[PartKeys], Field(min_length=1)] | None = None
    ct: str | None = None
    phantom: str | None = None
    voxel_mm: Numbers | None = None
    isocentre_mm: Annotated[Text | List, _by_kind('three numbers or "middle"')] | None = None


class RawKeys(Keys):
    type: str
    byte_order: str = "little"
    header_bytes: int = 0


class FrameRange(Keys):
    start: int | None = None
    stop: int | None = None
    step: Annotated[int, Field(ge=1)] | None = None


class ProjectionKeys(Keys):
    files: Files
    flat: Level | None = None
    dark: Level | None = None
    values: str = "counts"
    flat_angles_deg: Angles | None = None
    tube_output: Annotated[Text | Number | List, _by_kind("a number, a list or a path")] | None = None
    saturation: float | None = None
    dead_pixels: str | None = None
    frames: FrameRange | None = None
    transpose: bool = False
    flip_rows: bool = False
    flip_columns: bool = False
    raw: RawKeys | None = None
    dataset: str | None = None


AnyObject = Annotated[
    Text | Annotated[ObjectKeys, Tag("<table>")], _by_kind("a CT volume's path, or a table")
]


class ReconstructionKeys(Keys):
    size: Annotated[list[int], Field(min_length=3, max_length=3)] | None = None
    voxel_mm: Numbers | None = None
    centre_mm: Triple | None = None
    units: str | None = None
    water_per_mm: float | None = None
    filter: str | None = None
    beam_hardening: AnyMaterial | None = None
    materials: list[AnyMaterial] | None = None
    extend: bool | None = None
    extra: AnyObject | None = None
    prior: AnyObject | None = None
    prior_rotation_deg: Triple | None = None
    prior_shift_mm: Triple | None = None
    max_iterations: int | None = None
    solved_views: int | None = None


class FileKeys(Keys):
    format: int
    geometry: GeometryKeys | None = None
    detector: DetectorKeys = Field(default_factory=lambda: DetectorKeys.model_construct())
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
_WANTED = {
    "float_type": "give a number, with no quotes or unit",
    "int_type": "give a whole number",
    "string_type": "give text in quotes",
    "bool_type": "give true or false",
    "list_type": "give a list in square brackets",
    "model_type": "give a table",
    "dict_type": "give a table",
    "finite_number": "give a finite number",
}


def validate(document: dict[str, Any]) -> FileKeys:
    stated = document.get("format", FORMAT)
    if type(stated) is int and stated != FORMAT:  # Before the keys, which a newer format may have added to.
        mend = "update wambte" if stated > FORMAT else f"write format = {FORMAT}"
        raise InputError(f"format is {stated}, and this version reads format {FORMAT}; {mend}")
    try:
        return FileKeys.model_validate(document)
    except ValidationError as error:
        raise InputError("; also, ".join(map(_message, error.errors()[:5]))) from None


def _message(fault: Mapping[str, Any]) -> str:
    parts = [part for part in fault["loc"] if not str(part).startswith("<")]
    key = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in parts).lstrip(".")
    context, kind = fault.get("ctx", {}), fault["type"]
    if kind == "unknown":
        return _unknown(f"{key}." if key else "", context["key"], context["known"])
    if kind == "missing":
        return f"{key} is missing; add " + (
            f"format = {FORMAT} as the first line" if key == "format" else "it"
        )
    if kind == "one_of":
        return f"{key} needs exactly one of {context['keys']}"
    wanted = _WANTED.get(kind, fault["msg"].replace("Input should", "it must").replace("List", "the list"))
    return f"{key} is {repr(fault['input'])[:60]}; {wanted.split(' after validation')[0]}"


def _unknown(table: str, key: str, known: list[str]) -> str:
    homes = [f"[{name}]" for name, keys in _HOMES.items() if key in keys.model_fields]
    longer = [name for name in known if name.startswith(key.lower() + "_")]
    nearest = (longer or difflib.get_close_matches(key.lower(), known, 1, 0))[0]
    if key == "format" or homes:
        home = "in " + " or ".join(homes) if homes else "above the first table"
        hint = f"it belongs {home}; the nearest here is"
    else:
        hint = "the nearest known one is"
    return f"unknown key {table}{key}; {hint} {table}{nearest}"
