"""Calibration finds a scanner that its owner does not know, and leaves the object as it is."""

import json
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import tiny
import wambte
from bodies import BONE, KEV, WATER, X, Y, at_one_energy, disc, error_hu, grid, prism, scanner, simulated
from objects import ALUMINIUM
from scipy import ndimage
from wambte import InputError, io

PHOTONS = 2e5
OUTLINE = disc(85, 4, 0, 0.8)
INSERT = disc(14, 30, 10)


@cache
def true_scanner():
    spectrum = wambte.Spectrum.from_tube(100, filters=[(ALUMINIUM, 4.5)])
    response = wambte.Response.scintillator(wambte.Material(nist="Cesium Iodide"), 0.5)
    machine = scanner(spectrum=spectrum, response=response, offset_mm=(7.5, 0), tilt_deg=(0, 0, 0.8))
    return replace(machine, geometry=wambte.Orbit(600, 900, -5.0 * np.arange(72)))


def counts(signal):
    return np.random.default_rng(0).poisson(PHOTONS * signal).astype(np.float32)


@cache
def unknown():
    """The wrong way round, off its axis, rolled, filtered, with glare, drift and a grid, and with no flat."""
    bones, hole = disc(10, -40, 15) + disc(7, 10, -38), disc(11, -15, -12)
    body = prism({WATER: OUTLINE - bones - hole + 0.02 * INSERT, BONE: 1.92 * bones})
    made = simulated(true_scanner(), body)
    signal = made.primary + 0.4 * made.scatter
    signal = 0.93 * signal + 0.07 * ndimage.gaussian_filter(signal, (0, 2.1, 3.2), mode="nearest")
    frames = counts(signal * np.linspace(1, 0.94, 72)[:, None, None])
    scan = wambte.Scan(scanner(spectrum=wambte.Spectrum.from_tube(100)), frames, flat=1)
    return body, scan, wambte.calibrate(scan, grid())


def corrected(scan):
    return wambte.correct(scan, grid(energy_kev=KEV), quality="fast").volume.values


def contrast(volume, here, there):
    plane = volume.mean(axis=0)
    return float(plane[here[::2, ::2]].mean() / plane[there[::2, ::2]].mean() - 1)


def test_it_finds_the_geometry_and_the_exposure():
    found = unknown()[2]
    machine, values = found.scan.scanner, found.report["values"]
    np.testing.assert_allclose(machine.geometry.angles_deg, true_scanner().geometry.angles_deg, atol=1e-6)
    assert machine.detector.offset_mm[0] == pytest.approx(7.5, abs=0.3)
    assert machine.detector.tilt_deg[2] == pytest.approx(0.8, abs=0.2)
    np.testing.assert_allclose(
        found.scan.tube_output / found.scan.tube_output[0], np.linspace(1, 0.94, 72), atol=0.003
    )
    changed = {name for name, value in values.items() if value["status"] == "found"}
    assert changed >= {"direction", "offset", "roll", "flat", "exposure", "glare", "scatter"}
    assert not changed & {"arc", "field", "saturation", "lag", "rings"}
    json.dumps(found.report, allow_nan=False)


def test_the_volume_is_right_and_keeps_a_faint_insert():
    body, _, found = unknown()
    ours, truth = corrected(found.scan), at_one_energy(true_scanner(), body, grid())
    assert error_hu(ours, truth) < 4
    assert found.scan.scatter_scale == pytest.approx(0.4, abs=0.1)
    assert sum(found.scan.glare.share) == pytest.approx(0.07, abs=0.015)
    regions = disc(9, 30, 10) > 0.9, disc(25, 30, 10) - disc(19, 30, 10) > 0.9
    assert contrast(ours, *regions) == pytest.approx(contrast(truth, *regions), rel=0.1)


@pytest.mark.parametrize("kind", ["fat", "slope", "bowl"])
def test_a_known_scanner_stays_as_it_is_and_so_does_the_object(kind):
    radius = np.hypot(X - 4, Y / 0.8) / 85
    density = {
        "fat": 1 - 0.08 * (radius > 0.72),
        "slope": 1 + 0.025 * X / 85,
        "bowl": 0.975 + 0.05 * radius**2,
    }[kind]
    made = simulated(true_scanner(), prism({WATER: OUTLINE * density}))
    scan = wambte.Scan(
        true_scanner(), counts((made.primary + made.scatter) * made.flat), flat=PHOTONS * made.flat
    )
    found = wambte.calibrate(scan, grid(materials=[WATER]))
    assert [name for name, value in found.report["values"].items() if value["status"] == "found"] == []
    assert found.report["warnings"] == []


def test_kept_and_typed_values_stay_and_an_earlier_calibration_is_taken_over():
    _, scan, earlier = unknown()
    found = wambte.calibrate(replace(scan, saturation=1e9), grid(), keep=["roll"], like=earlier.scan)
    assert found.scan.scanner.detector.tilt_deg[2] == 0
    assert (found.scan.glare, found.scan.scatter_scale) == (earlier.scan.glare, earlier.scan.scatter_scale)
    for name in ("roll", "saturation", "glare", "spectrum"):
        assert found.report["values"][name]["status"] == "kept"
    with pytest.raises(InputError, match="glare"):
        wambte.calibrate(scan, keep=["glair"])
    other_kv = replace(scan, scanner=scanner(spectrum=wambte.Spectrum.line(70)))
    with pytest.raises(InputError, match="each tube voltage"):
        wambte.calibrate(other_kv, like=earlier.scan)


def test_the_command_writes_a_scan_file_that_gives_the_same_volume(tmp_path):
    _, scan, found = unknown()
    np.save(tmp_path / "frames.npy", scan.projections)
    (tmp_path / "found.toml").write_text(
        """format = 1
        geometry.source_to_axis_mm = 600
        geometry.source_to_detector_mm = 900
        geometry.angles_deg = { step = 5, count = 72 }
        detector = { columns = 80, rows = 24, pixel_mm = [4.125, 6.25] }
        source.tube.kvp = 100
        projections.files = "frames.npy"
        reconstruction.solved_views = 12
        """
    )
    assert tiny.wambte("calibrate", tmp_path / "found.toml", "-o", tmp_path / "out") == 0
    assert "glare" in (tmp_path / "out/report.html").read_text()
    assert error_hu(corrected(io.load(tmp_path / "out/scan.toml").scan), corrected(found.scan)) < 1
