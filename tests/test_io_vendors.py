"""Scanners' own files: made here with a bead in them, and real ones where the reference data is at hand."""

import shutil

import numpy as np
import pydicom
import pytest
import vendor_folders as made
import wambte
from beads import centroid_mm, shadows
from frame_files import items
from tiny import report
from tiny import wambte as command
from vendor_folders import BEAD, MU, RADIUS
from wambte import InputError, io
from wambte.io.vendors.base import filters_in


@pytest.fixture(autouse=True)
def tubes(monkeypatch):
    """The tubes that were asked for. SpekPy would take seconds for each."""
    asked = []
    monkeypatch.setattr(wambte.Spectrum, "from_tube", lambda **t: asked.append(t) or wambte.Spectrum.line(60))
    return asked


def assert_shows_the_bead(scan, scale=1):
    flat, dark = (np.asarray(0 if level is None else level, float) for level in (scan.flat, scan.dark))
    flat = flat.mean(axis=0) if flat.ndim == 3 else flat
    output = 1 if scan.tube_output is None else scan.tube_output[:, None, None]
    measured = -np.log((scan.projections[:] - dark) / (flat - dark) / output)
    expected = shadows(scan.scanner, [(scale * BEAD, scale * RADIUS, MU / scale)])
    assert expected.max(axis=(1, 2)).min() > 0.9
    np.testing.assert_allclose(measured, expected, atol=0.03)


@pytest.mark.parametrize("maker", made.MAKERS)
def test_each_makers_scan_shows_the_bead_where_it_was(tmp_path, maker, tubes):
    (folder := tmp_path / "données [2]").mkdir()
    path = maker(folder)
    assert command("import", path, "-o", tmp_path / "out/scan.toml") == 0
    for source in (path, folder, tmp_path / "out/scan.toml"):
        assert_shows_the_bead(io.load(source).scan, 7 if maker is made.elekta else 1)
    assert {tube["kvp"] for tube in tubes} == {80}
    if maker in (made.bruker, made.phoenix, made.nikon, made.north_star, made.tescan, made.ctsimu):
        ((material, thickness_mm),) = tubes[-1]["filters"]
        assert (material.mass_fractions, thickness_mm) == (((13, 1.0),), 0.25)


@pytest.mark.parametrize("sign", [-1, 0])
def test_the_frames_tell_which_way_a_phoenix_panel_shifted(tmp_path, sign):
    assert_shows_the_bead(io.load(made.phoenix(tmp_path, sign)).scan)


@pytest.mark.parametrize("quarters", [0, 1, 2])
def test_north_star_frames_are_turned_upright(tmp_path, quarters):
    assert_shows_the_bead(io.load(made.north_star(tmp_path, quarters)).scan)


@pytest.mark.parametrize("increments", [[15], [0] + [15] * 23])
def test_xa_increments_of_every_kind(tmp_path, increments):
    assert_shows_the_bead(io.load(made.xa(tmp_path, increments)).scan)


def test_a_makers_file_is_reconstructed_directly_and_its_doubts_are_reported(tmp_path):
    assert command("reconstruct", made.phoenix(tmp_path), "-o", tmp_path / "out", "--threads", 1) == 0
    assert centroid_mm(io.read_volume(tmp_path / "out/volume.mha")) == pytest.approx(BEAD, abs=0.3)
    assert "the direction of rotation" in " ".join(report(tmp_path / "out")["warnings"])


def test_the_frames_may_be_elsewhere_or_come_later(tmp_path, capsys):
    (frames := tmp_path / "frames").mkdir()
    made.nikon(frames)
    for name in ("bead.xtekct", "_ctdata.txt"):
        (frames / name).rename(tmp_path / name)
    assert command("import", tmp_path / "bead.xtekct", "--frames", frames, "-o", tmp_path / "a.toml") == 0
    assert_shows_the_bead(io.load(tmp_path / "a.toml").scan)
    assert command("import", tmp_path / "bead.xtekct", "-o", tmp_path / "b.toml") == 0
    assert "no frames were found" in capsys.readouterr().err
    assert command("import", tmp_path / "bead.xtekct", "-o", tmp_path / "b.toml") == 2
    shutil.copytree(frames, tmp_path, dirs_exist_ok=True)
    assert_shows_the_bead(io.load(tmp_path / "b.toml").scan)


def test_a_folder_with_a_reconstructions_copy_of_the_scans_file(tmp_path):
    text = (path := made.nikon(tmp_path)).read_text()
    made.write(tmp_path / "bead_recon.xtekct", text)
    made.write(path, text.replace("ObjectOffsetX=3", "AutomaticCentreOfRotation=1"))
    assert_shows_the_bead(io.load(tmp_path).scan)
    made.write(path, text.replace("ObjectOffsetX=3", "ObjectOffsetX=1"))
    with pytest.raises(InputError, match="place the same frames differently"):
        io.load(tmp_path)


def test_nrecons_slices_are_not_taken_for_frames(tmp_path):
    log = made.bruker(tmp_path)
    made.save(tmp_path, "Rec/bead_rec%04d.tif", np.zeros((made.VIEWS, made.ROWS, made.COLUMNS), "u2"))
    assert_shows_the_bead(io.load(log.rename(tmp_path / "Rec/bead_rec.log")).scan)


def test_frames_that_were_binned_afterwards(tmp_path, caplog):
    text = (path := made.nikon(tmp_path)).read_text()
    for old, new in (("sX=40", "sX=80"), ("sY=30", "sY=60"), ("SizeX=2", "SizeX=1"), ("SizeY=2", "SizeY=1")):
        text = text.replace(old, new)
    assert_shows_the_bead(io.load(made.write(path, text)).scan)
    assert "binned 2 x 2" in caplog.text


def test_the_tube_and_filter_of_dicom_frames(tmp_path, tubes, caplog):
    image = pydicom.dcmread(path := made.xa(tmp_path))
    del image.KVP
    image.ExposureSequence = [items(KVP=70 + i)[0] for i in range(made.VIEWS)]
    image.FilterMaterial, image.FilterThicknessMinimum = "COPPER", 0.3
    image.save_as(path)
    _ = io.load(path).scanner
    assert [(m.mass_fractions[0][0], mm) for m, mm in tubes[0]["filters"]] == [(13, 2.5), (29, 0.3)]
    assert tubes[0]["kvp"] == 70 and "KVP goes from 70 to 93" in caplog.text


def test_a_lost_frame_and_an_unknown_file_are_named(tmp_path):
    path = made.phoenix(tmp_path)
    (tmp_path / "bead700009.tif").unlink()  # The closing frame must not take its place.
    with pytest.raises(InputError, match=r"missing between bead700008\.tif and bead700010\.tif"):
        _ = io.load(path).scan
    with pytest.raises(InputError, match="no scanner's file of a known kind"):
        io.load(made.write(tmp_path / "notes.log", "[Scan]\nOperator=me"))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("Al 1.0mm", [("Al", 1)]),
        ('0.040" Cu', [("Cu", 1.016)]),
        ("AL 0,5 mm + Cu 38um", [("Al", 0.5), ("Cu", 0.038)]),
        ("0.25mm Brass", [("brass", 0.25)]),
        ('1/16" Al', [("Al", 1.5875)]),
        ("No Filter", []),
        ("Al+Cu", None),
        ("Unknown", None),
        ("LE1", None),
    ],
)
def test_filters_in_words(text, expected):
    assert filters_in(text) == expected


@pytest.mark.parametrize(
    ("name", "distances", "shape", "pixel_mm", "kvp"),
    [
        ("bruker/skyscan1173.log", (197.738, 364), (1200, 2240, 2240), 0.04942, 120),
        ("ge/scan409.pca", (41.530, 807.135), (1300, 2024, 2014), 0.2, 90),
        ("nikon/lego.xtekct", (33.976, 679.514), (1570, 1000, 1000), 0.4, 90),
        ("north-star/plastic_part.nsipro", (381.851, 775.533), (1200, 1420, 1420), 0.3, 150),
        ("tescan/scan settings.txt", (150, 599.999), (1440, 948, 960), 0.3, 80),
        ("rx-solutions/al_part", (306.416, 807.249), (1120, 2872, 1432), 0.15, 160),
        ("rx-solutions/wire/geom.csv", (60.922, 521.047), (1472, 1912, 1912), 0.15, 160),
        ("ctsimu/04_axis_tilt_static.json", (300, 400), (21, 150, 150), 1.3, None),
        ("dicom/kv_leeds.dcm", (1000, 1499), (1, 768, 1024), 0.388, 100),
    ],
)
def test_real_files(shared, tubes, name, distances, shape, pixel_mm, kvp):
    scanner = io.load(shared / "files/vendors" / name).scanner
    source, middle, u, v = np.moveaxis(scanner.vectors(), 1, 0)
    found = np.hypot(*source.T[:2]).mean(), np.sum((source - middle) * np.cross(u, v), axis=1).mean()
    assert found == pytest.approx(distances, rel=2e-4)  # RX measures to the middle of a tilted panel.
    assert (scanner.shape, tubes[0]["kvp"] if tubes else None) == (shape, kvp)
    assert scanner.detector.pixel_mm == pytest.approx((pixel_mm, pixel_mm), rel=1e-3)
    if name.startswith("ge"):
        assert np.sum((middle - source) * u, axis=1)[:4] == pytest.approx([-1, 0.2, -0.6, 0.6], abs=1e-6)


def test_real_containers(shared):
    chip = io.open_projections(shared / "files/vendors/zeiss/chip.txrm")
    assert chip.shape == (7, 256, 256) and chip[0, 0, :4].tolist() == [10, 11, 16, 17]
    ct = io.read_volume(shared / "files/vendors/dicom/enhanced.dcm")
    assert ct.grid.size == (512, 512, 2) and ct.grid.voxel_mm == pytest.approx((0.388672, 0.388672, 10))
