import dataclasses
import re
import subprocess
import sys

import numpy as np
import pytest
import wambte
from wambte import InputError, Material, Volume, VoxelGrid, io
from wambte.io import schema

BASE = """format = 1
geometry.source_to_axis_mm = 500
geometry.source_to_detector_mm = 800
geometry.angles_deg = { start = 10, stop = 370, count = 4 }
detector.columns = 6
detector.rows = 5
detector.pixel_mm = [2, 3]
source.energy_kev = 60
"""
FRAMES = np.arange(120, dtype=np.float32).reshape(4, 5, 6) + 1
COUNTS = 'projections.files = "p.npy"\nprojections.flat = 200\n'
GRID = VoxelGrid((6, 5, 4), 2, (100, 0, -700))


@pytest.fixture
def load(tmp_path):
    np.save(tmp_path / "p.npy", FRAMES)
    io.write_volume(tmp_path / "ct.mha", Volume(np.where(FRAMES > 60, 0, -1000), GRID))
    io.write_volume(tmp_path / "d.mha", Volume(FRAMES / 100, GRID))

    def load(more="", without="nothing", encoding="utf-8"):
        base = "".join(line for line in BASE.splitlines(True) if not re.search(without, line))
        (tmp_path / "s.toml").write_text(base + more, encoding)
        return io.load(tmp_path / "s.toml")

    return load


def assert_same(a, b):
    if dataclasses.is_dataclass(a):
        assert type(a) is type(b)
        for name, value in vars(a).items():
            assert_same(value, getattr(b, name))
    elif a is None or isinstance(a, str | bool):
        assert a == b
    else:
        np.testing.assert_allclose(a, b, rtol=1e-12, atol=1e-12)


@pytest.mark.parametrize("by_vectors", [False, True])
def test_a_written_scanner_is_read_back(tmp_path, by_vectors):
    lead, glass = Material(formula="Pb"), Material('a "glass"', formula="SiO2", density_g_cm3=2.2)
    grid = wambte.AntiScatterGrid(0.03, 0.1, 1.2, 900, lead, glass, crossed=True)
    detector = wambte.Detector(6, 5, (2, 3), (4, 5), (1, 2, 3), 400, wambte.Response.counting(20), grid)
    bowtie = wambte.Bowtie(glass, [-5, 0, 5], [9, 1, 9])
    source = wambte.Source(wambte.Spectrum([30, 60], [1e-30, 2]), ((-1, 9), (-2, 3)), bowtie)
    scanner = wambte.Scanner(wambte.Orbit(500, 800, 5 - np.arange(7) * 360 / 7, 2, 30, -4), detector, source)
    if by_vectors:
        bare = dataclasses.replace(detector, offset_mm=0, tilt_deg=0)
        scanner = wambte.Scanner(wambte.Trajectory(scanner.vectors()), bare, source)
    io.write_scan_file(tmp_path / "s.toml", scanner, reconstruction={"materials": [glass]}, comment="A\nB")
    file = io.load(tmp_path / "s.toml")
    assert_same(scanner, file.scanner)
    assert_same(glass, file.reconstruction.materials[0])
    assert set(file.input_files) == set(tmp_path.iterdir())


@pytest.mark.parametrize(
    "given", ["{ start = 10, step = 90, count = 4 }", "[10, 100, 190, 280.0]", '"a.txt"']
)
def test_angles(load, tmp_path, given):
    (tmp_path / "a.txt").write_text("10\n100\n190\n280")
    for file in (load(), load(f"geometry.angles_deg = {given}", "angles")):
        assert file.scanner.geometry.angles_deg.tolist() == [10, 100, 190, 280]


def test_tube_settings_reach_the_model(load, monkeypatch):
    calls = []
    monkeypatch.setattr(wambte.Spectrum, "from_tube", lambda **t: calls.append(t) or wambte.Spectrum.line(9))
    tube = 'source.tube = { kvp = 80, anode = "Mo", filters = [{ material = "Al", thickness_mm = 2 }] }'
    assert load(tube, "energy").scanner.source.spectrum.mean_kev == 9
    assert calls == [{"kvp": 80, "anode": "Mo", "filters": [(Material(formula="Al"), 2)]}]


@pytest.mark.parametrize(
    ("given", "ratio"),
    [
        ('"energy"', 0.1),
        ('"counting"', 1),
        ("{ threshold_kev = 20 }", 0),
        ('{ scintillator = "GOS", thickness_mm = 99 }', 0.1),
    ],
)
def test_responses(load, given, ratio):
    response = load(f"detector.response = {given}").scanner.detector.response
    low, high = np.interp([10, 100], response.energy_kev, response.signal)
    assert low / high == pytest.approx(ratio, rel=0.08)


def test_every_option_of_a_scan(load, tmp_path):
    np.save(tmp_path / "flats.npy", FRAMES[:2] + 500)
    np.save(tmp_path / "dead.npy", FRAMES[0] == 8)
    (tmp_path / "output.csv").write_text("mAs\n1\n2\n3\n4")
    scan = load("""
        detector.glare = { share = [0.1, 0.02], sigma_mm = [3, 20] }
        source.bowtie = { material = "aluminium", profile = "flat" }
        [projections]
        files = "p.npy"
        flat = "flats.npy"
        flat_angles_deg = [0, 180]
        dark = 3
        dead_pixels = "dead.npy"
        tube_output = "output.csv"
        saturation = 4000
        flip_rows = true
    """).scan
    np.testing.assert_array_equal(scan.projections[:], FRAMES[:, ::-1])
    np.testing.assert_array_equal(scan.flat[:], FRAMES[:2, ::-1] + 500)
    assert np.argwhere(scan.dead_pixels).tolist() == [[3, 1]]
    assert (scan.flat_angles_deg.tolist(), scan.tube_output.tolist()) == ([0, 180], [1, 2, 3, 4])
    assert (scan.dark, scan.saturation, scan.glare) == (3, 4000, wambte.Glare([0.1, 0.02], [3, 20]))
    assert (
        scan.bowtie_material.density_g_cm3 == pytest.approx(2.7, abs=0.01)
        and scan.scanner.source.bowtie is None
    )


def test_every_option_of_a_reconstruction_is_a_key(load):
    assert set(schema.ReconstructionKeys.model_fields) == {
        f.name for f in dataclasses.fields(wambte.Reconstruction)
    }
    wanted = load("""
        [reconstruction]
        materials = ["PMMA", { name = "steel", density_g_cm3 = 8 }, { formula = "C2H4", density_g_cm3 = 0.9 }]
        beam_hardening = "water"
        prior = { ct = "ct.mha", isocentre_mm = [101, 2, -690] }
        prior_rotation_deg = [0, 0, 90]
        extra.materials = [{ name = "couch", formula = "C", density = "d.mha" }]
    """).reconstruction
    assert [m.density_g_cm3 for m in wanted.materials] == [1.19, 8, 0.9]
    assert wanted.beam_hardening == wambte.water() and wanted.prior_rotation_deg == (0, 0, 90)
    assert wanted.prior.grid.origin_mm == (-1, -2, -10) and wanted.prior.values.min() == -1000
    assert wanted.extra.grid == GRID and wanted.extra.materials[0].name == "couch"


def test_objects(load):
    ct = load('object = { ct = "ct.mha", isocentre_mm = "middle" }').phantom
    assert ct.grid == VoxelGrid((6, 5, 4), 2) and np.array_equal(ct.densities[0], FRAMES > 60)
    assert load('object = { phantom = "sphere", voxel_mm = 8 }').phantom.grid.voxel_mm == (8, 8, 8)
    part = '{ name = "water", density = "d.mha" }'
    np.testing.assert_allclose(load(f"object.materials = [{part}, {part}]").phantom.densities, [FRAMES / 50])


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_file_saved_on_windows(load, tmp_path, encoding):
    (tmp_path / "Frames").mkdir()
    for i, frame in enumerate(FRAMES):
        np.save(tmp_path / "Frames" / f"new_{i}.npy", frame)
    np.save(tmp_path / "Frames" / "flat.npy", FRAMES[0])
    for files in (r'"frames\new_*.NPY"', r"'frames\new_*.npy'", r'".\\Frames"'):
        file = load(
            f'# 12°\r\nprojections.files = {files}\r\nprojections.flat = "frames\\flat.npy"',
            encoding=encoding,
        )
        np.testing.assert_array_equal(file.scan.projections[:], FRAMES)


def test_a_missing_frame_is_named(load, tmp_path):
    for i in (0, 1, 2, 3, 4, 6, 7):
        np.save(tmp_path / f"view_{i}.npy", FRAMES[0])
    more = 'geometry.angles_deg = { stop = 360, count = 8 }\nprojections = { files = "view_*", flat = 1 }'
    with pytest.raises(InputError, match=r"7 frames for 8 angles.* between view_4\.npy and view_6\.npy"):
        _ = load(more, "angles").scan


@pytest.mark.parametrize(
    ("more", "without", "message"),
    [
        (
            "detector.colums = 6",
            "columns",
            "unknown key detector.colums; the nearest known one is detector.columns",
        ),
        ("detector.offset = [1, 2]", "nothing", "nearest known one is detector.offset_mm"),
        ("detecter.rows = 1", "nothing", "unknown key detecter; the nearest known one is detector"),
        ("geometry.offset_mm = [1, 2]", "nothing", "it belongs in [detector]"),
        ("geometry.angles_deg = { stop = 1, cont = 2 }", "angles", "is geometry.angles_deg.count"),
        ("object.materials = [{ densty = 'a' }]", "nothing", "is object.materials[0].density"),
        ("format = 2\nnew_key = 1", "format", "update wambte"),
        ("", "format", "format is missing"),
        ("", "rows", "detector.rows is missing"),
        ("", "source.energy", "no [source] table"),
        ("", "nothing", "no [projections] table"),
        ("detector.rows = 5.5", "rows", "detector.rows is 5.5; give a whole number"),
        ("detector.rows = true", "rows", "detector.rows is True"),
        ("detector.pixel_mm = 0,5", "pixel", "decimals with a point"),
        ("detector.pixel_mm = nan", "pixel", "detector.pixel_mm is nan"),
        ("detector.pixel_mm = -1", "pixel", "detector.pixel_mm is -1"),
        ("detector.response = “energy”", "nothing", "straight quotes"),
        ("detector.response = 'enrgy'", "nothing", "detector.response: 'enrgy' is no response"),
        ("geometry.angles_deg = { stop = 1, count = 9999999999 }", "angles", "geometry.angles_deg.count is"),
        ("geometry.rtk = 'g.xml'", "nothing", "geometry.rtk gives the whole geometry"),
        ("source.spectrum = 'x.csv'", "nothing", "source needs exactly one of"),
        ("projections = { files = 'pp.npy' }", "nothing", "did you mean p.npy?"),
        (COUNTS + "detector.rows = 6\ndetector.columns = 5", "rows|columns", "rows and columns are swapped"),
        (COUNTS + "reconstruction.materials = ['alumnium']", "nothing", "the nearest is 'aluminium'"),
        (
            COUNTS + "object.materials = [{ name = 'water', density = 'ct.mha' }]",
            "nothing",
            "HU and not g/cm3",
        ),
        (COUNTS + "object.ct = 'd.mha'", "nothing", "looks like density"),
    ],
)
def test_faults_name_the_file_and_the_key(load, more, without, message):
    with pytest.raises(InputError, match=rf"s\.toml: .*{re.escape(message)}"):
        file = load(more, without)
        _ = file.scanner, file.scan, file.reconstruction, file.phantom


@pytest.mark.parametrize("name", ["c-arm", "dental", "industrial", "radiotherapy"])
def test_presets_are_whole_and_marked(tmp_path, monkeypatch, name):
    from wambte.checks.description import check_grid, check_scanner

    monkeypatch.setattr(wambte.Spectrum, "from_tube", lambda kvp, **_: wambte.Spectrum.line(kvp / 2))
    text = io.preset_text(name)
    assert name in io.preset_names() and "TYPICAL VALUES" in text
    (tmp_path / "s.toml").write_text(text)
    file = io.load(tmp_path / "s.toml")
    assert not [*check_scanner(file.scanner, True), *check_grid(file.scanner, file.reconstruction)]
    (tmp_path / "s.toml").write_text(re.sub(r"(?m)^# (?=\w+ = |\[\w+\]$)", "", text))
    assert io.load(tmp_path / "s.toml").has_object  # The keys that are commented out are real ones.


def test_io_loads_on_first_use():
    script = "import sys, wambte; assert 'pydantic' not in sys.modules; wambte.io.load, wambte.checks.check"
    subprocess.run([sys.executable, "-c", script], check=True)
