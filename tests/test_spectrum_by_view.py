"""A tube voltage that changes from view to view, as on a C-arm."""

from dataclasses import replace

import numpy as np
import pytest
import wambte
from tiny import report
from tiny import wambte as command
from wambte import InputError, Spectrum, io, phantoms

VIEWS = 60
FAST = {"quality": "fast"}
ALUMINIUM = wambte.Material(formula="Al")


def tube(kvp):
    energy = np.arange(15.5, kvp)
    return Spectrum(energy, (kvp / energy - 1) * np.exp(-4 * ALUMINIUM.attenuation_per_mm(energy)))


TUBES = {kvp: tube(kvp) for kvp in range(70, 126)}
SWELLING = np.rint(95 + 25 * np.cos(np.arange(VIEWS) * 4 * np.pi / VIEWS)).astype(int)
JUMPING = np.resize([70, 125], VIEWS)


def scanner(voltages):
    orbit = wambte.Orbit(700, 1100, np.arange(VIEWS) * 360 / VIEWS)
    spectrum = Spectrum.by_view([TUBES[kvp] for kvp in voltages])
    return wambte.Scanner(orbit, wambte.Detector(64, 32, 6), wambte.Source(spectrum))


@pytest.fixture(scope="module")
def head():
    return phantoms.head(4)


def test_each_view_is_estimated_as_with_its_own_spectrum_alone(head):
    views = [3, 0, 2]
    together = wambte.Plan(scanner(JUMPING), head, **FAST).estimate(views, components=True)
    for place, view in enumerate(views):
        alone = wambte.Plan(scanner([JUMPING[view]] * VIEWS), head, **FAST).estimate([view], components=True)
        np.testing.assert_array_equal(together.scatter[place], alone.scatter[0])
        np.testing.assert_array_equal(together.primary[place], alone.primary[0])


@pytest.mark.parametrize("voltages", [SWELLING, JUMPING], ids=["swelling", "jumping"])
def test_interpolation_follows_the_spectrum(head, voltages):
    some = wambte.estimate_interpolated(scanner(voltages), head, 10).scatter[[7, 16]]
    exact = wambte.Plan(scanner(voltages), head).estimate([7, 16]).scatter
    assert np.sqrt(np.mean((some / exact - 1) ** 2)) < 0.02


@pytest.mark.parametrize("voltages", [SWELLING, JUMPING], ids=["swelling", "jumping"])
def test_the_volume_is_that_of_one_energy(head, voltages):
    made = wambte.simulate(scanner(voltages), head, solved_views=10, **FAST)
    grid = made.reconstruction(size=(48, 48, 16), voxel_mm=4.5, energy_kev=60)
    one_line = made.scanner.with_spectrum(Spectrum.line(60))
    truth = wambte.reconstruct(wambte.Scan(one_line, wambte.primary(one_line, head), flat=1), grid).values

    def error_hu(scan):
        result = wambte.correct(scan, grid, **FAST)
        return np.abs(result.volume.values - truth)[truth > -500].mean(), result

    error, result = error_hu(made.scan())
    assert error < 14
    assert np.abs(result.scatter / made.scatter - 1).mean() < 0.025
    assert result.report["warnings"] == []
    assert error_hu(replace(made.scan(), scanner=scanner([95] * VIEWS)))[0] > 2 * error


def test_the_commands_take_it_and_a_table_file_refuses_it(head, tmp_path):
    wambte.simulate(scanner(JUMPING), head, solved_views=6, **FAST).write(tmp_path)
    assert len(io.load(tmp_path / "scan.toml").scanner.source.spectrum.views) == VIEWS
    assert command("correct", tmp_path / "scan.toml", "-o", tmp_path / "out", "--quality", "fast") == 0
    assert report(tmp_path / "out")["warnings"] == []
    assert command("calibrate", tmp_path / "scan.toml", "-o", tmp_path / "found") == 0
    assert "changes from view to view" in report(tmp_path / "found")["warnings"][0]
    with pytest.raises(InputError, match="a table file cannot follow"):
        wambte.export_tables(tmp_path / "a.wbt", scanner(JUMPING), [wambte.water()])
