"""Each toolkit's convention is written out again here, a ray at a time, to cast the shadow of a bead."""

from types import SimpleNamespace

import numpy as np
import pytest
import tifffile
import wambte
from beads import centroid_mm, chords_mm, shadows
from scipy.spatial.transform import Rotation
from wambte import Detector, InputError, Orbit, Scanner, Trajectory, io

BEAD, RADIUS, MU = np.array([14.0, -9.0, 6.0]), 5.0, 0.05
ROWS, COLUMNS = 40, 56
ROW, COLUMN = (index[..., None] for index in np.indices((ROWS, COLUMNS)))
SOURCE = wambte.Source(wambte.Spectrum.line(60))
WANTED = wambte.Reconstruction([40, 40, 28], 1.5, units="per_mm")
TURN = np.arange(48) * 7.5
TABLES = '\n[source]\nenergy_kev = 60\n[projections]\nfiles = "p.npy"\nvalues = "line_integrals"\n'


def assert_in_place(scan, bead=BEAD):
    volume = wambte.reconstruct(scan, WANTED, threads=1)
    assert centroid_mm(volume) == pytest.approx(bead, abs=0.15)
    assert np.sort(volume.values, axis=None)[-30:].mean() == pytest.approx(MU, rel=0.1)


def assert_casts(placed, frames, bead=BEAD):
    """Our own shadow of the bead is the toolkit's, pixel for pixel."""
    assert frames.max(axis=(1, 2)).min() > MU * RADIUS
    np.testing.assert_allclose(shadows(Scanner(*placed, SOURCE), [(bead, RADIUS, MU)]), frames, atol=2e-3)


def scan_of(placed, frames):
    return wambte.Scan(Scanner(*placed, SOURCE), frames, values="line_integrals")


def odd_scanner(**detector):
    orbit = Orbit(300, 500, TURN[::-1] + 11, beam_offset_mm=3, z_mm=2, feed_mm_per_turn=4)
    return Scanner(orbit, Detector(COLUMNS, ROWS, (2.2, 2.0), (5, -3), (4, -6, 8), **detector), SOURCE)


def astra_frames(geometry):
    """A row is the source, the detector's centre, and the steps to the next column and to the next row."""
    return np.float32(
        [
            MU * chords_mm(s, d + (COLUMN + 0.5 - COLUMNS / 2) * u + (ROW + 0.5 - ROWS / 2) * v, BEAD, RADIUS)
            for s, d, u, v in np.reshape(geometry["Vectors"], (-1, 4, 3))
        ]
    )


def astra_circle(shift=0.0):
    sin, cos, zero = np.sin(np.radians(TURN)), np.cos(np.radians(TURN)), 0 * TURN
    rows = [300 * sin, -300 * cos, zero, -200 * sin + shift * cos, 200 * cos + shift * sin, zero]
    rows += [2.2 * cos, 2.2 * sin, zero, zero, zero, zero + 2]
    sizes = {"DetectorRowCount": ROWS, "DetectorColCount": COLUMNS}
    return {"type": "cone_vec", "Vectors": np.transpose(rows), **sizes}


def test_astra_vectors_in_a_scan_file_put_the_bead_in_place(tmp_path):
    geometry = astra_circle(shift=7)
    np.savetxt(tmp_path / "v.txt", geometry["Vectors"])
    np.save(tmp_path / "p.npy", astra_frames(geometry))
    text = f'format = 1\n[geometry]\nastra = "v.txt"\n[detector]\ncolumns = {COLUMNS}\nrows = {ROWS}\n'
    (tmp_path / "s.toml").write_text(text + TABLES)
    scan = io.load(tmp_path / "s.toml").scan
    assert scan.scanner.detector.offset_mm == pytest.approx((7, 0))
    assert_in_place(scan)
    (tmp_path / "s.toml").write_text(text + "pixel_mm = 0.5" + TABLES)
    with pytest.raises(InputError, match="give the vectors in millimetres"):
        _ = io.load(tmp_path / "s.toml").scanner


def test_astra_cone_in_voxel_units():
    cone = astra_circle() | {"type": "cone", "ProjectionAngles": np.radians(TURN)}
    cone |= {"DistanceOriginSource": 600, "DistanceOriginDetector": 400}
    cone |= {"DetectorSpacingX": 4.4, "DetectorSpacingY": 4}
    assert_casts(io.from_astra(cone, unit_mm=0.5), astra_frames(astra_circle()))


def test_astra_sees_our_bead_where_we_do():
    scanner = odd_scanner()
    assert_casts((scanner.geometry, scanner.detector), astra_frames(io.to_astra(scanner)))
    back = Scanner(*io.from_astra(io.to_astra(scanner, unit_mm=2), unit_mm=2), SOURCE)
    np.testing.assert_allclose(back.vectors(), scanner.vectors(), atol=1e-9)


def tigre_frames(geo, angles, bead_in_image):
    """The source starts on +x and the image is fixed. Pairs are (v, u), and offOrigin is (z, y, x)."""
    frames = []
    for i, euler in enumerate(angles):

        def field(name, axes=0, i=i):
            value = np.asarray(getattr(geo, name), float)
            return value[i] if value.ndim > axes else value

        alpha, theta, psi = euler if np.ndim(euler) else (euler, 0, 0)
        gantry = Rotation.from_euler("ZYZ", [alpha, theta, psi])
        on_panel = (COLUMN + 0.5 - COLUMNS / 2) * [0, geo.dDetector[1], 0]
        on_panel = on_panel + (ROW + 0.5 - ROWS / 2) * [0, 0, geo.dDetector[0]]
        pixels = Rotation.from_euler("xyz", field("rotDetector", 1)).apply(on_panel.reshape(-1, 3))
        pixels += [field("DSO") - field("DSD"), *field("offDetector", 1)[::-1]]
        shift = field("COR") * np.array([-np.sin(alpha), np.cos(alpha), 0]) - field("offOrigin", 1)[::-1]
        source = gantry.apply([field("DSO"), 0, 0]) + shift
        frames.append(MU * chords_mm(source, gantry.apply(pixels) + shift, bead_in_image, RADIUS))
    return np.float32(frames).reshape(-1, ROWS, COLUMNS)


def tigre_geometry(**changes):
    fields = {"mode": "cone", "DSO": 300, "DSD": 500, "COR": 2.5, "offDetector": [-3, 6]}
    fields |= {"nDetector": np.array([ROWS, COLUMNS]), "dDetector": np.array([2, 2.2])}
    return SimpleNamespace(**fields | {"offOrigin": [1, 2, 3], "rotDetector": [0.05, 0, 0]} | changes)


def test_tigre_puts_the_bead_in_place():
    geo, angles = tigre_geometry(), np.radians(TURN)
    placed = io.from_tigre(geo, angles)
    assert isinstance(placed[0], Orbit)
    assert_in_place(scan_of(placed, tigre_frames(geo, angles, BEAD - [3, 2, 1])))


def test_tigre_with_euler_angles_and_values_by_view():
    random = np.random.default_rng(1)
    angles = random.uniform(-3, 3, (9, 3))
    geo = tigre_geometry(
        DSO=random.uniform(290, 310, 9),
        offOrigin=random.uniform(-3, 3, (9, 3)),
        rotDetector=random.uniform(-0.2, 0.2, (9, 3)),
    )
    assert_casts(io.from_tigre(geo, angles), tigre_frames(geo, angles, BEAD - geo.offOrigin[0, ::-1]))


def test_tigre_sees_our_bead_where_we_do():
    scanner, grid = odd_scanner(), wambte.VoxelGrid((11, 21, 31), (1, 2, 3), (-4, -18, -42))
    fields, angles = io.to_tigre(scanner, grid)
    assert fields["nVoxel"].tolist() == [31, 21, 11] and fields["sVoxel"].tolist() == [93, 42, 11]
    frames = tigre_frames(SimpleNamespace(**fields), angles, BEAD - [1, 2, 3])
    assert_casts((scanner.geometry, scanner.detector), frames)


def write_xtekct(folder, **fields):
    values = {"SrcToObject": 300, "SrcToDetector": 500, "DetectorPixelsX": COLUMNS, "DetectorPixelsY": ROWS}
    values |= {"DetectorPixelSizeX": 2.2, "DetectorPixelSizeY": 2, "WhiteLevel": 60000, "Units": "mm"}
    values |= {"Projections": 48, "InitialAngle": 20, "AngularStep": 7.5} | fields
    lines = ["[XTekCT]", *(f"{key}={value}" for key, value in values.items())]
    (folder / "part.xtekct").write_text("\r\n".join(lines))
    return folder / "part.xtekct"


def nikon_frames(offset, roll=0.0, tilt=0.0, panel=(0, 0), views=48):
    """As the Core Imaging Library has it: z is up, the first pixel is top right, and the part turns."""
    pixels = np.array([-panel[0], 500, panel[1]]) + (COLUMNS / 2 - 0.5 - COLUMN) * [2.2, 0, 0]
    pixels = pixels + (ROWS / 2 - 0.5 - ROW) * [0, 0, 2]
    table = Rotation.from_euler("yx", [roll, -tilt], degrees=True)
    bead = BEAD * [-1, 1, -1]  # Our z runs down the image.
    turns = Rotation.from_euler("z", (180 - 20 - 7.5 * np.arange(views))[:, None], degrees=True)
    places = table.apply(turns.apply(bead)) + np.array([-offset, 300, 0])
    return np.float32([MU * chords_mm(np.zeros(3), pixels, place, RADIUS) for place in places])


@pytest.mark.parametrize(
    ("fields", "truth"),
    [
        ({"CentreOfRotationTop": 5, "CentreOfRotationBottom": 5}, (3,)),
        ({"CentreOfRotation": 5}, (3,)),
        ({"CentreOfRotationTop": 7, "CentreOfRotationBottom": 3}, (3, -np.degrees(np.arctan(4 / 80)))),
        ({"ObjectOffsetX": -3, "CentreOfRotationTop": 0, "CentreOfRotationBottom": 0}, (-3,)),
        ({"ObjectOffsetX": 0, "CentreOfRotationTop": "5,0", "CentreOfRotationBottom": "5,0"}, (3,)),
        ({"ObjectOffsetX": 3, "ObjectRoll": 2, "ObjectTilt": 5}, (3, 2, 5)),
        ({"DetectorOffsetX": 4, "DetectorOffsetY": -3}, (0, 0, 0, (4, -3))),
    ],
)
def test_nikon_fields_old_and_new(tmp_path, fields, truth):
    assert_casts(io.read_nikon(write_xtekct(tmp_path, **fields)), nikon_frames(*truth))


def test_nikon_top_is_the_first_row(tmp_path):
    placed = io.read_nikon(write_xtekct(tmp_path, CentreOfRotationTop=8.8, CentreOfRotationBottom=-4.4))
    rod = shadows(Scanner(*placed, SOURCE), [((0, 0, 0), np.array([4, 4, 1e4]), 1.0)])[5]
    columns = rod @ np.arange(COLUMNS) / rod.sum(axis=1) - (COLUMNS - 1) / 2
    assert columns[[0, -1]] == pytest.approx([4, -2], abs=0.2)


def test_nikon_folder_puts_the_bead_in_place(tmp_path):
    write_xtekct(tmp_path, ObjectOffsetX=3, ObjectRoll=1)
    for i, frame in enumerate(nikon_frames(3, 1, views=49)):  # The scanner repeats the first view.
        tifffile.imwrite(tmp_path / f"part_{i + 1:04d}.tif", np.uint16(60000 * np.exp(-frame)))
    text = (
        'format = 1\ngeometry.nikon = "part.xtekct"\nsource.energy_kev = 60\nprojections.files = "part_*.tif"'
    )
    (tmp_path / "s.toml").write_text(text)
    assert_in_place(io.load(tmp_path / "s.toml").scan)


def test_nikon_fields_that_disagree_are_told(tmp_path, caplog):
    orbit, _ = io.read_nikon(write_xtekct(tmp_path, ObjectOffsetX=1, CentreOfRotationTop=9))
    assert "ObjectOffsetX is 1 mm" in caplog.text and orbit.beam_offset_mm == pytest.approx(-1)
    with pytest.raises(InputError, match=r"part\.xtekct: SrcToObject is missing"):
        io.read_nikon(write_xtekct(tmp_path, SrcToObject=""))


def test_real_nikon_file_gives_scanner_and_tube(shared, tmp_path, monkeypatch, caplog):
    tubes = []
    monkeypatch.setattr(wambte.Spectrum, "from_tube", lambda **tube: tubes.append(tube) or SOURCE.spectrum)
    (tmp_path / "s.toml").write_text(f"format = 1\ngeometry.nikon = '{shared}/files/radiogram.xtekct'")
    scanner = io.load(tmp_path / "s.toml").scanner
    assert scanner.shape == (3142, 2000, 1500)
    voxel_mm = 0.2 * scanner.geometry.source_to_axis_mm / scanner.geometry.source_to_detector_mm
    assert voxel_mm == pytest.approx(0.013614837863123, rel=1e-6)  # The file's own VoxelSizeX.
    ((copper, thickness_mm),) = tubes[0]["filters"]
    assert (tubes[0]["kvp"], copper.mass_fractions, thickness_mm) == (160, ((29, 1.0),), 0.25)
    assert "tungsten anode" in caplog.text


@pytest.mark.parametrize(("name", "views", "offset"), [("varian", 895, 160), ("elekta", 691, 115.7)])
def test_real_rtk_files_agree_with_their_own_matrices(shared, name, views, offset):
    from xml.etree import ElementTree

    path = shared / "files" / f"geometry_{name}.xml"
    scanner = Scanner(*io.read_rtk(path, Detector(128, 48, 3.2)), SOURCE)
    assert isinstance(scanner.geometry, Trajectory) and scanner.shape[0] == views
    assert scanner.panel_offset_mm()[0] == pytest.approx(-offset, abs=0.1)
    matrices = np.array([m.text.split() for m in ElementTree.parse(path).iter("Matrix")], float)
    u, v, w = (matrices.reshape(-1, 3, 4) @ [BEAD[0], BEAD[2], -BEAD[1], 1]).T
    source, middle, along_u, along_v = np.moveaxis(scanner.vectors(), 1, 0)
    rays = middle + (u / w)[:, None] * along_u + (v / w)[:, None] * along_v - source
    misses = np.cross(rays / np.linalg.norm(rays, axis=1, keepdims=True), BEAD - source)
    assert np.abs(misses).max() < 1e-5
    some = scanner.select(slice(None, None, 5))
    frames = shadows(some, [(BEAD, 2 * RADIUS, MU)])
    assert_in_place(scan_of((some.geometry, some.detector), frames))


@pytest.mark.parametrize("radius_mm", [0, 400])
def test_rtk_file_comes_back_as_written(tmp_path, radius_mm):
    scanner = odd_scanner(radius_mm=radius_mm)
    io.write_rtk(tmp_path / "g.xml", scanner)
    back = Scanner(*io.read_rtk(tmp_path / "g.xml", Detector(COLUMNS, ROWS, (2.2, 2))), SOURCE)
    np.testing.assert_allclose(back.vectors(), scanner.vectors(), atol=1e-7)
    assert back.detector.radius_mm == radius_mm


def test_a_regular_path_becomes_an_orbit_again():
    orbit = Orbit(300, 500, 40 - 2 * TURN, beam_offset_mm=3, z_mm=2, feed_mm_per_turn=-12)
    scanner = Scanner(orbit, Detector(COLUMNS, ROWS, 2, (5, -3), (0, 0, 8)), SOURCE)
    geometry, detector = io.from_astra(io.to_astra(scanner))
    for name, value in vars(orbit).items():
        assert getattr(geometry, name) == pytest.approx(value)
    assert detector.offset_mm + detector.tilt_deg == pytest.approx((5, -3, 0, 0, 8))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("</RTKThreeDCircularGeometry>", "", "cut, or is not XML"),
        ('version="3"', 'version="4"', "version 4"),
        ("SourceOffsetX", "SourceOfsetX", "no element of RTK"),
        (">500.0<", ">510<", "Matrix> of view 0 does not match"),
        (">500.0<", ">500,0<", "holds '500,0'"),
        (">500.0<", ">0<", "parallel beam"),
    ],
)
def test_bad_rtk_files_are_named(tmp_path, old, new, message):
    scanner = Scanner(Orbit(300, 500, TURN, beam_offset_mm=1), Detector(8, 8, 1), SOURCE)
    io.write_rtk(path := tmp_path / "g.xml", scanner)
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(InputError, match=rf"g\.xml: .*{message}"):
        io.read_rtk(path, scanner.detector)
