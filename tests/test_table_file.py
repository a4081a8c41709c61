import struct
import zlib
from pathlib import Path

import numpy as np
import pytest
import wambte
from wambte.cli import run
from wambte.tables.sampling import build_tables

ALUMINIUM, LEAD = wambte.Material(formula="Al"), wambte.Material(formula="Pb")
SCANNER_KEYS = """
format = 1
geometry = { source_to_axis_mm = 600, source_to_detector_mm = 1000, angles_deg = [0] }
detector = { columns = 8, rows = 8, pixel_mm = 1 }
source = { energy_kev = 60 }
"""


def scanner():
    grid = wambte.AntiScatterGrid(0.036, 0.131, 1.3, 1000, LEAD, ALUMINIUM, crossed=True)
    bowtie = wambte.Bowtie(ALUMINIUM, np.array([-10.0, 0, 10]), np.array([20.0, 2, 20]))
    spectrum = wambte.Spectrum(np.array([40.0, 60, 80]), np.array([1.0, 2, 1]))
    return wambte.Scanner(
        wambte.Orbit(600, 1000, [0]),
        wambte.Detector(8, 8, 1.0, grid=grid),
        wambte.Source(spectrum, bowtie=bowtie),
    )


def as_documented(tables):
    """The layout that docs/sdk.md gives, written without the core."""

    def lists(*arrays):
        return b"".join(struct.pack(f"<I{len(a)}d", len(a), *a) for a in arrays)

    bowtie, grid = tables.bowtie, tables.grid
    body = lists(
        tables.energy_kev, tables.q_per_angstrom, tables.line_kev, tables.line_photons, tables.response
    )
    body += struct.pack("<I", len(tables.materials))
    for m in tables.materials:
        body += struct.pack("<I", len(m.name.encode())) + m.name.encode()
        body += lists(m.attenuation_cm2_g, m.incoherent_per_g, m.coherent_per_g)
    body += lists(bowtie.fan_angle_deg, bowtie.thickness_mm, bowtie.attenuation_per_mm)
    body += struct.pack("<4dI", grid.strip_mm, grid.gap_mm, grid.height_mm, grid.focus_mm, grid.crossed)
    body += lists(grid.strip_per_mm, grid.gap_per_mm)
    content = b"\x89WBT\r\n\x1a\n" + struct.pack("<IQ", 1, len(body) + 24) + body
    return content + struct.pack("<I", zlib.crc32(content))


def test_the_file_has_the_documented_layout(tmp_path):
    materials = [wambte.Material("Rußfilter", formula="C"), wambte.bone()]
    wambte.export_tables(tmp_path / "t.wbt", scanner(), materials)
    assert (tmp_path / "t.wbt").read_bytes() == as_documented(build_tables(scanner(), materials))


@pytest.mark.parametrize(
    ("materials", "message"),
    [
        ([], "at least one"),
        (wambte.water(), "give a list"),
        (["water"], "wambte.Material"),
        ([wambte.Material("a\0b", formula="C")], "control character"),
    ],
)
def test_a_failed_export_keeps_the_earlier_file(tmp_path, materials, message):
    (tmp_path / "t.wbt").write_text("earlier")
    with pytest.raises(wambte.InputError, match=message):
        wambte.export_tables(tmp_path / "t.wbt", scanner(), materials)
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("t.wbt", "earlier")]


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("scan.toml").write_text(SCANNER_KEYS)
    return tmp_path


def test_the_command_takes_the_reconstructions_materials(folder, capsys):
    assert run(["tables", "scan.toml", "-o", "t.wbt"]) == 0
    assert capsys.readouterr().out == "0 water\n1 bone\n"
    source = wambte.Source(wambte.Spectrum.line(60))
    same = wambte.Scanner(wambte.Orbit(600, 1000, [0]), wambte.Detector(8, 8, 1.0), source)
    wambte.export_tables("same.wbt", same, [wambte.water(), wambte.bone()])
    assert Path("t.wbt").read_bytes() == Path("same.wbt").read_bytes()


def test_the_command_prefers_the_objects_materials(folder, capsys):
    from wambte import io

    io.write_volume(Path("d.mha"), wambte.Volume(np.ones((2, 2, 2)), wambte.VoxelGrid((2, 2, 2), 1.0)))
    parts = [f'{{ name = "{name}", formula = "{name}", density = "d.mha" }}' for name in ("Ti", "Al")]
    Path("scan.toml").write_text(f"{SCANNER_KEYS}object.materials = [{', '.join(parts)}]")
    assert run(["tables", "scan.toml", "-o", "t.wbt"]) == 0
    assert capsys.readouterr().out == "0 Ti\n1 Al\n"


def test_the_command_replaces_only_when_told_and_never_an_input(folder):
    Path("t.wbt").write_text("earlier")
    assert run(["tables", "scan.toml", "-o", "t.wbt"]) == 2
    assert Path("t.wbt").read_text() == "earlier"
    assert run(["tables", "scan.toml", "-o", "t.wbt", "--overwrite"]) == 0
    assert Path("t.wbt").read_bytes().startswith(b"\x89WBT")
    assert run(["tables", "scan.toml", "-o", "scan.toml", "--overwrite"]) == 2
    assert Path("scan.toml").read_text() == SCANNER_KEYS


def test_the_command_exports_a_bowtie_that_is_inferred_from_the_flat(folder):
    import tifffile

    flat = np.tile(np.float32(1000) * np.hanning(10)[1:-1].astype(np.float32), (8, 1))
    tifffile.imwrite("flat.tif", flat)
    tifffile.imwrite("view.tif", flat / 2)
    keys = SCANNER_KEYS.replace("60 }", '60, bowtie = { material = "Al", profile = "flat" } }')
    Path("inferred.toml").write_text(keys + 'projections = { files = "view.tif", flat = "flat.tif" }')
    assert run(["tables", "inferred.toml", "-o", "t.wbt"]) == 0
    assert struct.pack("<d", ALUMINIUM.attenuation_per_mm([60])[0]) in Path("t.wbt").read_bytes()
