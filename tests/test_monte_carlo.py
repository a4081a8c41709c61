"""Monte Carlo against closed forms, brute force, a transport code in plain NumPy, and the references."""

from dataclasses import replace

import numpy as np
import pytest
import wambte
import xraylib
from wambte import _core, io
from wambte.describe.panels import block_sums
from wambte.describe.settings import Settings
from wambte.methods.monte_carlo import MonteCarlo
from wambte.solve.direct import open_beam
from wambte.solve.noise import smoothed

WATER, BONE = wambte.water(), wambte.bone()
LEAD, ALUMINIUM = wambte.Material(formula="Pb"), wambte.Material(formula="Al")
SPECTRUM = wambte.Spectrum(np.array([35.0, 60, 95]), np.array([2.0, 3, 1]))
LINE = wambte.Spectrum.line(60)
PARTS = ("compton", "rayleigh", "multiple")


def scanner(gap_mm=120, source=None, angles=(25,), **panel):
    detector = wambte.Detector(**{"columns": 6, "rows": 4, "pixel_mm": 60} | panel)
    return wambte.Scanner(
        wambte.Orbit(400, 400 + gap_mm, angles), detector, source or wambte.Source(SPECTRUM)
    )


def lumps(materials=(WATER, BONE)):
    random = np.random.default_rng(3)
    shape = (7, 8, 9)
    densities = {
        m: random.random(shape) * (random.random(shape) < 0.7 / (1 + i) ** 2) for i, m in enumerate(materials)
    }
    return wambte.Phantom(densities, (11, 12, 13))


def run(scanner, phantom, histories, **settings):
    method = MonteCarlo(scanner, phantom, Settings(histories=histories, **{"threads": 1} | settings))
    return method.solve(scanner.vectors(), True, None)


def assert_within_noise(a, b):
    deviations = (a.scatter - b.scatter) / np.hypot(a.sigma, b.sigma)
    assert np.sqrt(np.mean(deviations**2)) < 1.7
    for part in PARTS:
        assert getattr(a, part).sum() == pytest.approx(getattr(b, part).sum(), rel=0.04)


@pytest.mark.parametrize("energy_kev", [30, 150, 700])
def test_a_speck_scatters_as_xraylib_says(energy_kev):
    machine = scanner(
        300, wambte.Source(wambte.Spectrum.line(energy_kev)), [0], pixel_mm=20, offset_mm=(90, 0)
    )
    machine = replace(machine, source=replace(machine.source, field_mm=((-5, 5), (-5, 5))))
    density = 0.002 / WATER.attenuation_per_mm(energy_kev)[0]  # It stops 1 photon in 500.
    found = run(machine, wambte.Phantom({WATER: np.full((1, 1, 1), density)}, 1.0), 60_000, physics="paper")

    u, v = np.meshgrid(30 + (np.arange(36) + 0.5) * 20 / 6, -40 + (np.arange(24) + 0.5) * 20 / 6)
    theta = np.arctan2(np.hypot(u, v), 300)
    reached = (
        density * 1e-3 / 40**2 * 300 / (u**2 + v**2 + 300**2) ** 1.5
    )  # g/cm2 from the source, by sr/mm2.
    unscattered = block_sums(700 / (u**2 + v**2 + 700**2) ** 1.5, (6, 6))
    kept = 1 / (1 + energy_kev / 510.999 * (1 - np.cos(theta)))
    for image, function, energy in (
        (found.compton, xraylib.DCS_Compt_CP, kept),
        (found.rayleigh, xraylib.DCS_Rayl_CP, 1),
    ):
        cm2_g_sr = np.vectorize(function)("H2O", float(energy_kev), theta)
        expected = block_sums(reached * cm2_g_sr * energy, (6, 6)) / unscattered
        assert image[0] == pytest.approx(expected, rel=0.05, abs=0.01 * float(found.scatter.mean()))
        assert image.sum() == pytest.approx(expected.sum(), abs=0.006 * float(found.scatter.sum()))
    assert found.multiple.sum() < 3e-3 * found.scatter.sum()


def plain_transport(thickness_cm, half_width_cm, count):
    """The energy that scatter takes through an endless slab of water, by order, from a 60 keV pencil."""
    random = np.random.default_rng(0)
    kev = np.arange(8, 60.01, 0.5)
    total, compton, rayleigh = (
        np.vectorize(f)("H2O", kev) for f in (xraylib.CS_Total_CP, xraylib.CS_Compt_CP, xraylib.CS_Rayl_CP)
    )
    edges = np.linspace(0, 1, 161) ** 2 * np.pi
    middles, quantiles = (edges[1:] + edges[:-1]) / 2, (np.arange(2000) + 0.5) / 2000
    angles = np.empty((2, 27, quantiles.size))
    for kind, function in enumerate((xraylib.DCS_Compt_CP, xraylib.DCS_Rayl_CP)):
        for row, energy in enumerate(kev[::4]):
            shares = np.cumsum(
                [0, *(np.vectorize(function)("H2O", energy, middles[8:]) * -np.diff(np.cos(edges[8:])))]
            )
            angles[kind, row] = np.interp(quantiles, shares / shares[-1], edges[8:])
    position, direction = np.zeros((count, 3)), np.tile([0.0, 0, 1], (count, 1))
    energy, sums = np.full(count, 60.0), []
    while len(energy):
        mu = np.interp(energy, kev, total)
        position += direction * (random.exponential(size=len(mu)) / mu)[:, None]
        out = position[:, 2] > thickness_cm
        landing = (
            position[out]
            + direction[out] * ((thickness_cm + 1 - position[out, 2]) / direction[out, 2])[:, None]
        )
        sums.append(energy[out][np.abs(landing[:, :2]).max(axis=1, initial=0) < half_width_cm].sum())
        pick = random.random(len(mu)) * mu - np.interp(energy, kev, compton)
        alive = ~out & (position[:, 2] > 0) & (pick < np.interp(energy, kev, rayleigh)) & (energy > 9)
        position, direction, energy, coherent = (
            position[alive],
            direction[alive],
            energy[alive],
            pick[alive] > 0,
        )
        row = np.rint((energy - 8) / 2).astype(int)
        theta = angles[coherent.astype(int), row, random.integers(quantiles.size, size=len(row))]
        side = np.cross(direction, random.normal(size=direction.shape))
        direction = (
            direction * np.cos(theta)[:, None]
            + side * (np.sin(theta) / np.linalg.norm(side, axis=1))[:, None]
        )
        energy = np.where(coherent, energy, energy / (1 + energy / 510.999 * (1 - np.cos(theta))))
    return np.array([sums[1], sum(sums[2:])]) / (60 * count)


def slab_transport(histories, forced):
    machine = scanner(
        60, wambte.Source(LINE, ((-0.5, 0.5), (-0.5, 0.5))), [0], columns=15, rows=15, pixel_mm=20
    )
    method = MonteCarlo(
        machine,
        wambte.Phantom({WATER: np.ones((1, 1, 1))}, (2000, 100, 2000)),
        Settings(histories=histories, forced_detection=forced, threads=1),
    )
    found = method.solve(machine.vectors(), True, None)
    per_pencil = method.open_beam(machine.vectors()[0]) * 460**2 / 60
    return np.array(
        [((found.compton + found.rayleigh) * per_pencil).sum(), (found.multiple * per_pencil).sum()]
    )


def test_a_slab_passes_the_scatter_that_plain_numpy_finds():
    expected = plain_transport(10, 15, 1_000_000)  # Its noise is 0.3 %.
    assert slab_transport(40_000, True) == pytest.approx(expected, rel=0.015)
    assert slab_transport(600_000, False) == pytest.approx(expected, rel=0.02)


GRID = wambte.AntiScatterGrid(0.04, 0.16, 0.5, 450, LEAD, ALUMINIUM)
BOWTIE = wambte.Bowtie(ALUMINIUM, np.array([-20.0, 2, 20]), np.array([25.0, 1, 12]))
SCANNERS = {
    "plain": scanner(),
    "far": scanner(700, pixel_mm=110),
    "offset and tilted": scanner(150, offset_mm=(70, -20), tilt_deg=(12, -15, 30)),
    "curved, with a crossed grid": scanner(radius_mm=260, grid=replace(GRID, crossed=True, height_mm=0.2)),
    "bowtie, grid, field and threshold": scanner(
        source=wambte.Source(SPECTRUM, ((-60, 20), (-15, 50)), BOWTIE),
        grid=GRID,
        response=wambte.Response.counting(33),
    ),
}


@pytest.mark.parametrize("name", SCANNERS)
def test_forced_detection_has_the_mean_of_analog(name):
    phantom = lumps((WATER, BONE, ALUMINIUM))
    assert_within_noise(
        run(SCANNERS[name], phantom, 20_000), run(SCANNERS[name], phantom, 6_000_000, forced_detection=False)
    )


@pytest.mark.parametrize("name", SCANNERS)
def test_the_open_beam_is_the_solvers(name):
    machine = SCANNERS[name]
    pixel_mm = np.divide(machine.detector.pixel_mm, (32, 12))
    machine = replace(machine, detector=replace(machine.detector, columns=192, rows=48, pixel_mm=pixel_mm))
    found = MonteCarlo(machine, lumps(), Settings(threads=1)).open_beam(machine.vectors()[0])
    assert found / found.max() == pytest.approx(open_beam(machine), rel=5e-3)


@pytest.mark.parametrize(("focus_mm", "crossed"), [(520, False), (300, False), (90, False), (300, True)])
def test_the_grid_passes_what_brute_force_finds(focus_mm, crossed):
    grid = wambte.AntiScatterGrid(0.02, 0.13, 1.2, focus_mm, LEAD, ALUMINIUM, crossed)
    bare = scanner(source=wambte.Source(LINE), angles=[0], columns=192, rows=48, pixel_mm=(2, 4))
    with_grid, without = (
        MonteCarlo(s, lumps(), Settings(threads=1)).open_beam(s.vectors()[0])
        for s in (replace(bare, detector=replace(bare.detector, grid=grid)), bare)
    )
    entry, depth = (np.arange(600)[:, None] + 0.5) / 600 * 0.15, (np.arange(397) + 0.5) / 397 * 1.2
    strip, gap = LEAD.attenuation_per_mm(60)[0], ALUMINIUM.attenuation_per_mm(60)[0]
    for row, column in ((24, 96), (30, 110), (5, 140), (47, 3)):
        u, v = (column - 95.5) * 2, (row - 23.5) * 4
        path, expected = 1.2 * np.sqrt(u * u + v * v + 520**2) / 520, 1.0
        for place in (u, v)[: 1 + crossed]:
            in_strip = np.mean((entry + depth * (place / 520 - place / focus_mm)) % 0.15 < 0.02, axis=1)
            expected *= np.mean(np.exp(-path * (strip * in_strip + gap * (1 - in_strip))))
        assert with_grid[row, column] / without[row, column] == pytest.approx(expected, rel=4e-3)


def test_the_volumes_axes_and_a_turn_of_everything_change_nothing():
    phantom, machine = lumps(), scanner()
    turn = np.linalg.qr(np.random.default_rng(1).normal(size=(3, 3)))[0]
    axes = np.array([[0, 0, 1], [-1, 0, 0], [0, 1, 0]]) @ turn
    moved = wambte.Phantom(
        {
            m: d[:, :, ::-1].transpose(1, 2, 0)
            for m, d in zip(phantom.materials, phantom.densities, strict=True)
        },
        grid=wambte.VoxelGrid((7, 9, 8), (13, 11, 12), axes=axes),
    )
    turned = replace(machine, geometry=wambte.Trajectory(machine.vectors() @ turn))
    assert_within_noise(run(machine, phantom, 5000), run(turned, moved, 5000))


@pytest.mark.parametrize(("forced", "histories"), [(True, 700), (False, 100_000)])
def test_the_standard_error_is_the_spread_between_seeds(forced, histories):
    runs = [run(scanner(), lumps(), histories, forced_detection=forced, seed=seed) for seed in range(12)]
    spread = np.var([r.scatter for r in runs], axis=0, ddof=1) / np.mean([r.sigma**2 for r in runs], axis=0)
    assert 0.75 < spread.mean() < 1.3


@pytest.mark.parametrize("forced", [True, False])
def test_a_view_has_the_same_bits_on_any_threads_and_in_any_company(forced):
    alone = run(scanner(angles=[70]), lumps(), 3001, forced_detection=forced)
    second = run(scanner(angles=[10, 70]), lumps(), 3001, forced_detection=forced, threads=3)
    for name in ("scatter", "sigma", *PARTS):
        assert np.array_equal(getattr(alone, name)[0], getattr(second, name)[1])
    assert not np.array_equal(
        alone.scatter, run(scanner(angles=[70]), lumps(), 3001, forced_detection=forced, seed=1).scatter
    )


@pytest.mark.parametrize("isa", _core.supported_isas()[:-1])
def test_every_instruction_set_agrees(isa, monkeypatch):
    fastest = run(scanner(), lumps(), 16000)
    monkeypatch.setenv("WAMBTE_ISA", isa)
    assert_within_noise(fastest, run(scanner(), lumps(), 16000, seed=1))
    assert_within_noise(fastest, run(scanner(), lumps(), 1_600_000, forced_detection=False))


def test_it_runs_until_the_tolerance_is_met():
    done = []
    found = wambte.estimate(scanner(), lumps(), method="monte-carlo", tolerance=0.01, progress=done.append)
    assert 0.002 < np.sqrt(np.mean((found.sigma / found.scatter) ** 2)) <= 0.00701
    assert found.report["error_estimate"] <= 0.007
    assert done == sorted(done) and done[-1] == 1


@pytest.mark.parametrize("forced", [True, False])
def test_odd_objects_give_finite_images(forced):
    beside = wambte.VoxelGrid((1, 1, 1), 10, (0, 0, 900))
    for nothing in (
        wambte.Phantom({WATER: np.zeros((2, 2, 2))}, 10),
        wambte.Phantom({WATER: np.ones((1, 1, 1))}, grid=beside),
    ):
        assert not run(scanner(), nothing, None, forced_detection=forced, quality="fast").scatter.any()
    for histories in (1, 500):
        found = run(
            scanner(),
            wambte.Phantom({LEAD: np.full((2, 2, 2), 11.3)}, 70),
            histories,
            forced_detection=forced,
        )
        assert np.isfinite(found.scatter + found.sigma).all() and found.scatter.min() >= 0


def test_an_error_in_progress_stops_a_long_run():
    def stop(done):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        wambte.estimate(scanner(), lumps(), method="monte-carlo", histories=10**12, progress=stop)


def test_smoothing_keeps_a_parabola_and_removes_noise():
    y, x = np.mgrid[:30, :40]
    frame = 900 - (x - 12) ** 2 * 0.5 + y * 3.0
    assert smoothed(frame, 4) == pytest.approx(frame)
    assert np.std(smoothed(frame + np.random.default_rng(0).normal(size=frame.shape), 4) - frame) < 0.25


@pytest.mark.parametrize("case", ["casting", "halffan"])
def test_it_finds_the_references_scatter(case, shared):
    file, reference = (
        io.load(shared / "cases" / case / "case.toml"),
        np.load(shared / "cases" / case / "hubbell.npz"),
    )
    found = run(file.scanner, file.phantom, 12_000, physics="paper")
    for part in ("scatter", *PARTS):
        image, expected = block_sums(getattr(found, part), (64, 64)) / 64, block_sums(reference[part], (8, 8))
        assert np.abs((image - expected) / block_sums(reference["scatter"], (8, 8))).max() < 0.025
