from dataclasses import replace

import numpy as np
import pytest
import tifffile
import wambte
from beads import shadows
from wambte import Detector, InputError, Orbit, Reconstruction, Scan, Scanner, checks, io

SOURCE = wambte.Source(wambte.Spectrum.line(60))
TURN = np.arange(36) * 10.0
FLAT = 30000.0
ALUMINIUM, STEEL = wambte.Material(formula="Al"), wambte.Material(formula="Fe")


def shape(centre, radii, mu):
    return centre, np.array(radii, float), mu


HEAD = [shape((8, -5, 0), (70, 90, 80), 0.02), shape((30, 20, 15), (15, 15, 20), 0.02)]
BODY = [shape((6, -10, 0), (170, 115, 900), 0.02), shape((70, 20, 10), (25, 25, 60), 0.02)]


def scanner(angles=TURN, offset=0.0, pixel=6.0, distances=(1000, 1500), size=(64, 48), **orbit):
    return Scanner(Orbit(*distances, angles, **orbit), Detector(*size, pixel, (offset, 0)), SOURCE)


def counts(truth, things, stated=None, seed=0, flat=FLAT, **options):
    frames = np.random.default_rng(seed).poisson(flat * (np.exp(-shadows(truth, things)) * 0.99 + 0.005))
    return Scan(stated or truth, frames.astype(np.float32), flat=flat, **options)


def codes(scan, reconstruction=None, **options):
    return [f"{f.severity} {f.code}" for f in checks.check(scan, reconstruction, **options)]


@pytest.mark.parametrize("flat", [FLAT, 1.0])
@pytest.mark.parametrize(("offset", "things"), [(0, HEAD), (150, BODY)])
def test_line_integrals_as_counts(offset, things, flat):
    setup = scanner(offset=offset)
    assert codes(Scan(setup, shadows(setup, things), flat=flat)) == ["error line-integrals-as-counts"]


@pytest.mark.parametrize("scale", [FLAT, 1.0])
def test_counts_as_line_integrals(scale):
    frames = scale * np.exp(-shadows(scanner(), HEAD))
    assert codes(Scan(scanner(), frames, values="line_integrals")) == ["error counts-as-line-integrals"]


def test_flats_that_do_not_fit():
    scan = counts(scanner(), HEAD)
    assert codes(replace(scan, flat=100.0, dark=FLAT)) == ["error flat-mismatch"]
    assert codes(replace(scan, projections=scan.projections / FLAT)) == ["error flat-mismatch"]
    assert codes(replace(scan, flat=1.0)) == ["error flat-mismatch"]
    assert codes(replace(scan, flat=FLAT / 3)) == ["warning flat-mismatch"]
    assert codes(replace(scan, flat=FLAT / 3, tube_output=3)) == []


@pytest.mark.parametrize(
    ("stated", "severity"),
    [
        ({"distances": (100, 150), "pixel": 0.6}, "warning"),
        ({"pixel": 0.6}, "warning"),
        ({"distances": (100, 1500)}, "warning"),
        ({"distances": (100, 150)}, "warning"),
        ({"distances": (1, 1.5)}, "error"),
        ({"pixel": 6000}, "error"),
    ],
)
def test_lengths_in_other_units(stated, severity):
    assert codes(counts(scanner(), HEAD, scanner(**stated))) == [f"{severity} length-units"]


def test_voxels_in_centimetres():
    assert codes(counts(scanner(), HEAD), Reconstruction([64] * 3, 0.4)) == ["warning length-units"]


@pytest.mark.parametrize("angles", [TURN, TURN[:21] - 100, -TURN])
def test_radians(angles):
    assert codes(counts(scanner(angles), HEAD, scanner(np.radians(angles)))) == ["error radians"]


@pytest.mark.parametrize("things", [HEAD, BODY, [shape((30, 0, 10), (10, 10, 10), 0.05)]])
def test_rows_and_columns_swapped_on_a_square_detector(things):
    scan = counts(scanner(size=(56, 56)), things)
    assert codes(replace(scan, projections=scan.projections.swapaxes(1, 2))) == ["error rows-and-columns"]


def test_shapes_that_disagree_are_refused_by_name():
    frames = shadows(scanner(), HEAD)
    with pytest.raises(InputError, match="rows and columns are swapped"):
        Scan(scanner(), frames.swapaxes(1, 2), flat=1)
    with pytest.raises(InputError, match="35 frames for 36 angles"):
        Scan(scanner(), frames[1:], flat=1)


@pytest.mark.parametrize("offset", [150, -150, 80])
@pytest.mark.parametrize("things", [HEAD, BODY, [shape((15, 0, 0), (260, 190, 900), 0.01)]])
def test_half_fan_offset_with_the_wrong_sign(offset, things):
    assert codes(counts(scanner(offset=offset), things)) == []
    assert codes(counts(scanner(offset=offset), things, scanner(offset=-offset))) == ["error offset-sign"]


@pytest.mark.parametrize(("rows", "code"), [(slice(None), "blank-frame"), (slice(30, None), "cut-frame")])
def test_damaged_frames(rows, code):
    scan = counts(scanner(), HEAD)
    scan.projections[13, rows] = 0
    (finding,) = checks.check(scan, every_frame=True)
    assert (finding.severity, finding.code) == ("error", code) and "frame 13 " in finding.message
    scan.projections[-1, rows] = 0
    assert codes(scan) == [f"error {code}"]


def test_a_missing_file_that_the_angles_were_stretched_over(tmp_path):
    for i, frame in enumerate(counts(scanner(), HEAD).projections):
        if i != 20:
            tifffile.imwrite(tmp_path / f"view_{i}.tif", frame)
    frames = io.open_projections(tmp_path)
    (finding,) = checks.check(Scan(scanner(np.arange(35) * 360 / 35), frames, flat=FLAT))
    assert finding.code == "missing-frame" and "view_19.tif and view_21.tif" in finding.message
    assert codes(Scan(scanner(np.delete(TURN, 20)), frames, flat=FLAT)) == []


def test_a_closing_frame_taken_for_a_view():
    truth = scanner(np.linspace(0, 360, 36))
    frames = shadows(truth, HEAD)
    assert codes(Scan(scanner(), frames, values="line_integrals")) == ["warning repeated-frame"]
    assert codes(Scan(truth, frames, values="line_integrals")) == []


MICRO = {"distances": (30, 300), "pixel": 2.0}
ODD = {
    "short scan": (scanner(TURN[:21]), HEAD),
    "backwards": (scanner(100 - TURN), HEAD),
    "golden angle": (scanner(np.arange(36) * 137.508), HEAD),
    "tomosynthesis": (scanner(np.linspace(-7.5, 7.5, 15)), HEAD),
    "one view": (scanner([0]), HEAD),
    "one row": (scanner(size=(64, 1)), HEAD),
    "helix": (scanner(2 * TURN, feed_mm_per_turn=80), HEAD),
    "nothing in the beam": (scanner(), [shape((0, 0, 0), (1, 1, 1), 0)]),
    "a centred ball": (scanner(), [shape((0, 0, 0), (80, 80, 80), 0.02)]),
    "a bead high up": (scanner(distances=(300, 600)), [shape((50, 0, 45), (8, 8, 8), 0.04)]),
    "a thin plate": (scanner(), [shape((0, 0, 0), (100, 2, 80), 0.04)]),
    "a flat disc": (scanner(distances=(300, 600)), [shape((0, 0, 30), (80, 40, 5), 0.03)]),
    "truncated all round": (scanner(pixel=1.5), BODY),
    "a pipe wider than the half fan": (
        scanner(offset=150),
        [shape((0, 0, 0), (235, 235, 9e3), 0.03), shape((0, 0, 0), (225, 225, 9e3), -0.03)],
    ),
    "off the axis of a half fan": (scanner(offset=150), [shape((150, 0, 0), (60, 60, 90), 0.02)]),
    "a displaced table": (scanner(beam_offset_mm=100), BODY),
    "micro-CT of bone": (scanner(**MICRO), [shape((1, 0, 0), (4, 3, 4), 0.06)]),
    "a steel implant": (scanner(), [*HEAD, shape((-20, 0, 0), (12, 12, 25), 0.9)]),
}


@pytest.mark.parametrize("name", ODD)
def test_odd_but_right_scans_pass(name):
    setup, things = ODD[name]
    assert codes(counts(setup, things), every_frame=True) == []
    assert codes(counts(setup, things, flat=15.0)) == []
    frames = shadows(setup, things)
    assert codes(Scan(setup, frames, values="line_integrals"), every_frame=True) == []
    assert codes(Scan(setup, np.exp(-frames), flat=1)) == []


def test_a_dense_part_passes_once_its_material_is_listed():
    scan = counts(scanner(**MICRO), [shape((1, 0, 0), (3, 2, 3), 0.9)])
    assert codes(scan, Reconstruction(materials=[ALUMINIUM])) == ["warning length-units"]
    assert codes(scan, Reconstruction(materials=[ALUMINIUM, STEEL])) == []


def test_collimation_bowtie_and_bad_pixels_pass():
    flat = np.tile(FLAT * np.exp(-3 * np.linspace(-1, 1, 64) ** 2), (48, 1))
    flat[:6] = flat[-6:] = flat[:, 20] = 0
    frames = np.random.default_rng(0).poisson(flat * np.exp(-shadows(scanner(), HEAD))).astype(np.float32)
    frames[:, 20, 30], frames[:, 25, 31], frames[:, 9, 9], frames[:, 8, 40] = np.nan, np.inf, -5, 65535
    assert codes(Scan(scanner(), frames, flat=flat), every_frame=True) == []


def test_only_a_few_frames_are_read():
    class Counted:
        shape, read = (360, 48, 64), 0

        def __getitem__(self, views):
            frames = shadows(scanner(np.arange(360.0)[views]), HEAD)
            self.read += len(frames)
            return frames

    assert codes(Scan(scanner(np.arange(360.0)), frames := Counted(), values="line_integrals")) == []
    assert 0 < frames.read <= 13


def test_phantom_mistakes():
    def found(setup, voxel_mm=4.0, origin_mm=None):
        grid = wambte.VoxelGrid((32, 32, 32), voxel_mm, origin_mm)
        phantom = wambte.Phantom({wambte.water(): np.ones(grid.shape)}, grid=grid)
        return [finding.code for finding in checks.check_phantom(setup, phantom)]

    assert found(scanner()) == found(scanner([0, 1, 2, 3, 4, 5])) == []
    assert found(scanner(np.radians(TURN))) == ["radians"]
    assert found(scanner(), voxel_mm=0.4) == ["length-units"]
    assert found(scanner(), origin_mm=(-60, -60, -700)) == ["object-outside-beam"]


@pytest.mark.parametrize("name", ["head/scan", "head/ideal", "pelvis/scan", "pelvis/ideal"])
def test_the_reference_scans_pass(shared, name):
    file = io.load(shared / "scans" / f"{name}.toml")
    assert checks.check(file.scan, file.reconstruction, every_frame=True) == []


@pytest.mark.parametrize("name", ["head", "pelvis"])
def test_mistakes_in_the_reference_scans(shared, name):
    scan = io.load(shared / "scans" / name / "scan.toml").scan
    orbit, panel = scan.scanner.geometry, scan.scanner.detector

    def stated(geometry, detector, **changes):
        return codes(replace(scan, scanner=Scanner(geometry, detector, scan.scanner.source), **changes))

    small = Orbit(orbit.source_to_axis_mm / 10, orbit.source_to_detector_mm / 10, orbit.angles_deg)
    in_cm = Detector(128, 96, panel.pixel_mm[0] / 10, np.divide(panel.offset_mm, 10))
    assert stated(small, in_cm) == ["warning length-units"]
    ideal = io.open_projections(shared / "scans" / name / "ideal.mha")
    assert stated(orbit, panel, projections=ideal) == ["error line-integrals-as-counts"]
    turned = {"projections": scan.projections.turned(transpose=True), "flat": scan.flat.T, "dark": None}
    assert stated(orbit, replace(panel, rows=128, columns=96), **turned) == ["error rows-and-columns"]
    if name == "pelvis":
        assert stated(orbit, replace(panel, offset_mm=(-160, 0))) == ["error offset-sign"]


def test_the_drawing_states_the_geometry(tmp_path):
    import matplotlib

    with matplotlib.rc_context({"svg.fonttype": "none"}):
        checks.draw_geometry(tmp_path / "g.svg", counts(scanner(offset=150), BODY))
    text = (tmp_path / "g.svg").read_text("utf-8")
    assert "36 views from 0° to 350°" in text
    assert f"field of view, {2000 * np.sin(np.arctan(342 / 1500)):.0f} mm" in text
