"""The scan file: TOML that describes a scanner, and an object or a measured scan."""

import logging
import re
import tomllib
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from wambte.describe.reconstruction import Reconstruction
from wambte.describe.scan import Glare, Lag, Scan
from wambte.describe.scanner import Scanner
from wambte.describe.volume import Phantom, Volume
from wambte.errors import InputError
from wambte.hu import phantom_from_hu
from wambte.io import schema
from wambte.io.images.hdf5 import open_hdf5
from wambte.io.images.headers import locate
from wambte.io.images.naming import named_angles, numbering_fault
from wambte.io.images.readers import HDF5_SUFFIXES, Raw
from wambte.io.images.stack import Stack
from wambte.io.images.stacks import open_files
from wambte.io.images.txrm import TxrmReader
from wambte.io.object_keys import build_object, build_reconstruction
from wambte.io.pairing import in_listed_order, values_for
from wambte.io.scanner_keys import Folder, Layout, angles, build_layout, build_scanner, material
from wambte.io.text.lists import ANGLE, OUTPUT, ViewList, read_list
from wambte.system.files import PathLike, blame, existing, read_text, suffix_of

log = logging.getLogger("wambte")

_PATH_KEYS = (
    "angles_deg", "astra", "ct", "dark", "dead_pixels", "density", "extra", "files", "flat",
    "flat_angles_deg", "kvp", "nikon", "prior", "profile", "response", "rtk", "spectra", "spectrum",
    "structure", "tube_output", "vectors",
)  # fmt: skip


def load(path: PathLike) -> "ScanFile":
    """Reads a scan file, a scanner's own file, or the folder of either, and checks its keys.

    The files that it names are read when they are needed.
    """
    with blame(path):
        path = existing(path)
        if path.is_dir() and (path / "scan.toml").is_file():
            path /= "scan.toml"
        if path.is_dir() or (path.is_file() and suffix_of(path) != ".toml"):
            from wambte.io import importing, vendors

            path = vendors.file_in(path) if path.is_dir() else path
            if vendors.vendor_of(path) is not None:
                scan = importing.imported(path, path.absolute().parent)
                return ScanFile(path, schema.validate(scan.document), scan.doubts, scan.inputs)
            if not re.search(r"(?m)^\W*(format\s*=\s*\d|geometry[\].])", vendors.head_of(path)):
                raise InputError(
                    f"this is no scan file, and no scanner's file of a known kind ({vendors.KNOWN}); "
                    "start from `wambte init`"
                )
        return ScanFile(path, schema.validate(_parse(read_text(path))))


class ScanFile:
    """What a scan file describes. Each part is built when it is first asked for."""

    def __init__(
        self, path: Path, keys: schema.FileKeys, doubts: Sequence[str] = (), sources: Sequence[Path] = ()
    ) -> None:
        """Keys from a scanner's own files come with those `sources`, and with `doubts` to warn of."""
        self.path = path
        self._keys, self._doubts, self._sources = keys, doubts, sources
        self._folder = Folder(path.absolute().parent)

    @cached_property
    def scanner(self) -> Scanner:
        for doubt in self._doubts:
            log.warning("%s: %s", self.path, doubt)
        with blame(self.path):
            return build_scanner(self._keys, self._layout, self._folder)

    @property
    def has_object(self) -> bool:
        return self._keys.object is not None

    @property
    def has_projections(self) -> bool:
        return self._keys.projections is not None

    @cached_property
    def phantom(self) -> Phantom:
        """The [object] table."""
        with blame(self.path):
            if self._keys.object is None:
                raise InputError("there is no [object] table; add one with materials, ct or phantom")
            if self._infers_bowtie:
                log.warning(
                    '%s: the bowtie is left out, since profile = "flat" needs a measured scan; '
                    "give a CSV of fan_angle_deg and thickness_mm",
                    self.path,
                )
            built = build_object(self._keys.object, self._folder, "object")
            if isinstance(built, Volume):
                with blame("object.ct"):
                    return phantom_from_hu(built)
            return built

    @cached_property
    def scan(self) -> Scan:
        """The scanner with the [projections] table."""
        with blame(self.path):
            keys = self._keys.projections
            if keys is None:
                raise InputError("there is no [projections] table; add one with files and flat")
            scanner = self.scanner
            options = self._calibration(keys) | self._by_view(keys) | self._panel_effects()
            if self._infers_bowtie and self._keys.source and self._keys.source.bowtie:
                options["bowtie_material"] = material(
                    self._keys.source.bowtie.material, "source.bowtie.material", self._folder
                )
                options["bowtie_distance_mm"] = self._keys.source.bowtie.distance_mm
            return Scan(
                scanner, self._projections(keys), values=keys.values, saturation=keys.saturation, **options
            )

    @cached_property
    def reconstruction(self) -> Reconstruction:
        """The [reconstruction] table, or the defaults."""
        with blame(self.path):
            return build_reconstruction(self._keys.reconstruction, self._folder)

    @cached_property
    def input_files(self) -> tuple[Path, ...]:
        """This file, and every existing one that it names."""
        files = [self.path, *self._sources]
        for name in _paths(self._keys):
            with suppress(InputError, OSError):
                path = self._folder.path(name)
                found = sorted(path.iterdir()) if path.is_dir() else self._folder.files(name, by_tags=False)
                files += found
                files += [
                    block.path for f in found if suffix_of(f) in (".mhd", ".nhdr") and (block := locate(f))
                ]
        return tuple(dict.fromkeys(files))

    def _document(self) -> dict[str, Any]:
        """The keys, such that they pair frames and angles as before even once the angles are rewritten."""
        document, keys = self._keys.document(), self._keys.projections
        files = [] if keys is None or self._container else self._frame_files
        if keys and len(files) > 1 and (named_angles(files) or files != self._listed(keys.files, keys)):
            document["projections"]["files"] = [str(file) for file in files]
        return document

    @property
    def _infers_bowtie(self) -> bool:
        source = self._keys.source
        return source is not None and source.bowtie is not None and source.bowtie.profile == "flat"

    @cached_property
    def _layout(self) -> Layout:
        return build_layout(self._keys, self._folder, lambda: self._container and self._container.angles_deg)

    @cached_property
    def _container(self) -> Any:
        """The HDF5 file of the projections, which may bring its own flats, darks and angles."""
        keys = self._keys.projections
        if (
            keys is None
            or not isinstance(keys.files, str)
            or suffix_of(Path(keys.files)) not in HDF5_SUFFIXES
        ):
            return None
        with blame("projections.files"):
            whole = open_hdf5(self._folder.files(keys.files)[0], keys.dataset)
        if whole.angles_deg is None or keys.frames is None:
            return whole
        return replace(whole, angles_deg=whole.angles_deg[_frame_slice(keys)])

    @cached_property
    def _frame_files(self) -> list[Path]:
        """In the order of the angles, where those name the frames or the frames are named by them."""
        keys, geometry = self._keys.projections, self._keys.geometry
        given = None if geometry is None else geometry.angles_deg
        assert keys is not None
        files = self._listed(keys.files, keys)
        if given is None or len(files) < 2:
            return files
        with blame("geometry.angles_deg"):
            if isinstance(given, str):
                listed = read_list(self._folder.path(given), ANGLE)
            else:
                listed = ViewList(angles(given, self._folder, "geometry.angles_deg"))
            by_angle = isinstance(keys.files, str)  # A list of files is the user's own order.
            if keys.frames is None:
                return in_listed_order(files, listed, by_angle=by_angle)
            if in_listed_order(used := files[_frame_slice(keys)], listed, by_angle=by_angle) != used:
                raise InputError(
                    "it pairs other frames with the angles than projections.frames does; remove that"
                )
            return files

    def _projections(self, keys: schema.ProjectionKeys) -> Stack:
        with blame("projections.files"):
            stack = self._container.projections if self._container else self._open(self._frame_files, keys)
            if stack.not_counts and keys.values == "counts":
                raise InputError(
                    f"{stack.not_counts}, so the frames are not counts; export them as raw or linear ones"
                )
            stack = self._turned(stack, keys).select(_frame_slice(keys))
            views = self.scanner.shape[0]
            if (nikon := self._layout.nikon) is not None and len(stack) == views + 1:
                # Nikon takes one more view at the end, and does not count it.
                closes = views == nikon.count("Projections") and not numbering_fault(stack.files)
                stack = stack.select(slice(views)) if closes else stack
            if len(stack) != views and len(stack.files) > 1 and (fault := numbering_fault(stack.files)):
                raise InputError(f"there are {len(stack)} frames for {views} angles, and {fault}")
            return stack

    def _calibration(self, keys: schema.ProjectionKeys) -> dict[str, Any]:
        options = {}
        for name in ("flat", "dark", "dead_pixels"):
            value = getattr(keys, name)
            with blame(f"projections.{name}"):
                if isinstance(value, str):
                    value = self._open(self._folder.files(value), keys, name)
                elif value is None and keys.values == "counts":
                    value = getattr(self._container, name, None)
                    if name == "flat" and (nikon := self._layout.nikon) is not None:
                        value = nikon.number("WhiteLevel", 0) or None
                if isinstance(value, Stack):
                    value = self._turned(value, keys)
                    by_angle = name == "flat" and keys.flat_angles_deg is not None
                    value = value[0] if len(value) == 1 and not by_angle else value
            options[name] = value
        return options

    def _panel_effects(self) -> dict[str, Any]:
        """The arguments of a Scan that need no frames."""
        keys, glare = self._keys.projections, self._keys.detector.glare
        given = keys.given() if keys else {}
        options: dict[str, Any] = {
            key: given[key] for key in ("scatter_scale", "remove_rings") if key in given
        }
        with blame("detector.glare"):
            options["glare"] = glare and Glare(glare.share, glare.sigma_mm)
        with blame("projections.lag"):
            options["lag"] = Lag(keys.lag.share, keys.lag.frames) if keys and keys.lag else None
        return options

    def _by_view(self, keys: schema.ProjectionKeys) -> dict[str, Any]:
        output: Any = keys.tube_output
        if isinstance(output, str):
            with blame("projections.tube_output"):
                listed = read_list(self._folder.path(output), OUTPUT)
                output = values_for(self._frame_files[_frame_slice(keys)], listed)
        given = keys.flat_angles_deg
        flat_angles = None if given is None else angles(given, self._folder, "projections.flat_angles_deg")
        return {"tube_output": output, "flat_angles_deg": flat_angles}

    def _listed(self, names: str | list[str], keys: schema.ProjectionKeys) -> list[Path]:
        files = [file for name in np.atleast_1d(names).tolist() for file in self._folder.files(name)]
        if len(files) > 1:  # A folder or a wide glob may hold the calibration frames as well.
            others = [name for name in (keys.flat, keys.dark, keys.dead_pixels) if isinstance(name, str)]
            taken = {file for name in others for file in self._folder.files(name, by_tags=False)}
            files = [file for file in files if file not in taken] or files
        return files

    def _open(self, files: list[Path], keys: schema.ProjectionKeys, part: str = "") -> Stack:
        if part and suffix_of(files[0]) in HDF5_SUFFIXES:
            whole = open_hdf5(files[0])
            return getattr(whole, part, None) or whole.projections
        if part == "flat" and suffix_of(files[0]) == ".txrm" and (own := TxrmReader(files[0]).references()):
            return own
        frame = self.scanner.shape[1:]
        rows, columns = frame[::-1] if keys.transpose else frame
        raw = (
            Raw(rows, columns, keys.raw.type, keys.raw.byte_order, keys.raw.header_bytes)
            if keys.raw
            else None
        )
        return open_files(files, raw=raw)

    def _turned(self, stack: Stack, keys: schema.ProjectionKeys) -> Stack:
        return stack.turned(
            transpose=keys.transpose, flip_rows=keys.flip_rows, flip_columns=keys.flip_columns
        )


def _frame_slice(keys: schema.ProjectionKeys) -> slice:
    return (
        slice(None) if keys.frames is None else slice(keys.frames.start, keys.frames.stop, keys.frames.step)
    )


def _paths(value: Any, key: str = "") -> Iterator[str]:
    if isinstance(value, schema.Keys):
        for name, item in value:
            yield from _paths(item, name)
    elif isinstance(value, list):
        for item in value:
            yield from _paths(item, key)
    elif isinstance(value, str) and key in _PATH_KEYS:
        yield value


def _parse(text: str) -> dict[str, Any]:
    # In "frames\view_*.tif" or "data\raw.mha" a backslash parts folders. To TOML it begins an escape.
    def forward(match: re.Match[str]) -> str:
        return match[1] + re.sub(r"\\\\|\\(?!u[0-9a-fA-F]{4})", "/", match[2])

    text = re.sub(
        rf"""(\b(?:{"|".join(_PATH_KEYS)})\s*=\s*)("[^"\n]*"|\[(?:"[^"\n]*"|[^\]"])*+\])""", forward, text
    )
    try:
        return tomllib.loads(text.replace("\u00a0", " "))
    except tomllib.TOMLDecodeError as error:
        place = re.search(r"at line (\d+), column \d+\)$", str(error))
        line = (text + "\n").split("\n")[int(place[1]) - 1].strip() if place else ""
        if re.search("[\u201c\u201d\u201e\u2018\u2019]", line):
            mend = 'use straight quotes (")'
        elif re.search(r"=\s*-?\d+,\d+\s*(#|$)", line):
            mend = "write decimals with a point"
        else:
            mend = "write key = value, with text in quotes and numbers without units"
        raise InputError(
            f"this is not valid TOML: {error}{f': {line[:80]!r}' if line else ''}; {mend}"
        ) from None
    except ValueError:  # Python does not read a number of thousands of digits.
        raise InputError("this is not a scan file: it has a number of thousands of digits") from None
    except RecursionError:
        raise InputError("this is not a scan file: its brackets nest without end") from None
