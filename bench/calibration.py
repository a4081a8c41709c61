"""Does calibration find an unknown scanner? A seeded sweep of random scanners and objects.

python bench/calibration.py [--first 0] [--count 20] [--structure] [--cache FOLDER]

The owner's description has the distances, pixels, angles (perhaps the wrong way round), kV and materials. The
errors are mean absolute differences in the object, over boxes of 3 x 3 x 3 voxels, in thousandths of its
median attenuation: `scatter` from the true scanner's scan with no scatter, `true` from that at one energy.
`--structure` shows instead how much of an insert, a fat layer and two density gradients survives.
"""

import argparse
import logging
import pickle
import time
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import wambte
from scipy import ndimage, signal
from wambte import Material, phantoms

AL, CU, FE, LEAD = (Material(formula=symbol) for symbol in ("Al", "Cu", "Fe", "Pb"))
PMMA = Material("PMMA", formula="C5H8O2", density_g_cm3=1.19)
CSI, GOS = Material(nist="Cesium Iodide"), Material(nist="Gadolinium Oxysulfide")
KINDS = ("head", "casting", "water", "plastic", "thorax", "water and bone")
COLUMNS, ROWS, PHOTONS = 128, 56, 40000


@dataclass
class Case:
    name: str
    truth: wambte.Scanner
    found: wambte.Scan
    ideal: np.ndarray
    mono: np.ndarray
    energy_kev: float
    wanted: wambte.Reconstruction


def coordinates(radius_mm):
    """A grid of 96 x 96 x 48 voxels, and their places in units of this radius."""
    grid = wambte.VoxelGrid((96, 96, 48), np.array([2.3, 2.3, 4.6]) * radius_mm / 96)
    z, y, x = np.meshgrid(*(np.linspace(-1.15, 1.15, 2 * n + 1)[1::2] for n in grid.shape), indexing="ij")
    return grid, x, y, z


def inside(level, width=0.024):
    return np.clip(0.5 - level / width, 0, 1).astype(np.float32)


def random_part(rng, radius_mm, bulk, dense):
    """An oval or a rounded block, with bores and pins."""
    grid, x, y, z = coordinates(radius_mm)
    power, squash = rng.choice([2, 2, 4]), rng.uniform(0.6, 1)
    size = 1 if power == 2 else 0.85
    body = inside((np.abs(x - 0.04) ** power + np.abs(y / squash) ** power) ** (1 / power) - size)
    body, pins = body * inside(np.abs(z) - rng.uniform(0.6, 1.3), 0.048), np.zeros_like(body)
    for k, angle in enumerate(rng.uniform(0, 6.3) + 1.6 * np.arange(rng.integers(2, 5))):
        reach = rng.uniform(0.35, 0.6)
        hole = np.hypot(x - reach * np.cos(angle), y - squash * reach * np.sin(angle))
        hole = inside(hole - rng.uniform(0.06, 0.12 if k % 2 else 0.2))
        pins += hole * body * inside(np.abs(z) - 0.4, 0.048) * (k % 2) * (dense is not None)
        body = body * (1 - hole)
    parts = {m: share * m.density_g_cm3 for m, share in ((bulk, body), (dense, pins)) if m is not None}
    return wambte.Phantom(parts, grid=grid), list(parts)


def random_object(rng, kind):
    """The phantom, its materials, its radius, the kV, and the filter's aluminium and copper."""
    medical = rng.choice([80, 100, 120]), rng.uniform(2, 8), rng.choice([0, 0.1, 0.3])
    tissues = [wambte.water(), wambte.bone()]
    if kind in ("head", "thorax"):
        return (
            (phantoms.head(2.5), tissues, 112, *medical)
            if kind == "head"
            else (phantoms.thorax(3.5), tissues, 165, 120, *medical[1:])
        )
    if kind == "casting":
        radius = rng.uniform(25, 45)
        return *random_part(rng, radius, AL, FE), radius, rng.choice([160, 200]), 1.0, rng.uniform(0.3, 2)
    radius = rng.uniform(40, 80) if kind == "plastic" else rng.uniform(80, 110)
    made_of = {"plastic": (PMMA, AL), "water": (wambte.water(), None)}.get(kind, tissues)
    return *random_part(rng, radius, *made_of), radius, *medical


def random_case(seed, given=None, exact=False):
    """`given` stands in for `random_object`. An `exact` scanner has nothing that its owner does not know."""
    rng, kind = np.random.default_rng(seed), KINDS[seed % len(KINDS)]
    phantom, materials, radius, kvp, aluminium, copper = given or random_object(rng, kind)
    path = "full" if given else "half-fan" if kind == "thorax" else rng.choice(["full", "full", "short"])
    axis_mm, zoom = radius * rng.uniform(6, 10), rng.uniform(1.4, 2)
    pixel = 2 * radius * zoom * rng.uniform(1.2, 1.35) / COLUMNS * (0.6 if path == "half-fan" else 1)
    angles = np.arange(144) * (2.5 if path != "short" else 1.5)
    stated = wambte.Scanner(
        wambte.Orbit(axis_mm, axis_mm * zoom, angles),
        wambte.Detector(COLUMNS, ROWS, (pixel, 1.25 * pixel), (44 * pixel * (path == "half-fan"), 0)),
        wambte.Source(wambte.Spectrum.from_tube(kvp)),
    )
    turn, gridded, no_flat = rng.choice([1, -1]), kvp < 150 and rng.random() < 0.3, rng.random() < 0.3
    layer = (CSI, rng.uniform(0.3, 0.9)) if rng.random() < 0.7 else (GOS, rng.uniform(0.1, 0.3))
    truth = wambte.Scanner(
        replace(stated.geometry, angles_deg=turn * angles),
        replace(
            stated.detector,
            offset_mm=(stated.detector.offset_mm[0] + rng.uniform(-4, 4) * pixel, 0),
            tilt_deg=(0, 0, rng.uniform(-1, 1)),
            response=wambte.Response.scintillator(*layer),
            grid=wambte.AntiScatterGrid(0.036, 0.131, 1.31, axis_mm * zoom, LEAD, AL) if gridded else None,
        ),
        wambte.Source(wambte.Spectrum.from_tube(kvp, filters=[(AL, aluminium), (CU, copper)])),
    )
    made = wambte.simulate(truth, phantom, solved_views=16, threads=1)
    glare, lag = rng.uniform(0.03, 0.12) * (not exact), rng.choice([0, rng.uniform(0.01, 0.05)]) * (not exact)
    drift = 1 + rng.uniform(-0.05, 0.05) * np.linspace(0, 1, angles.size) + rng.normal(0, 0.003, angles.size)
    frames = made.counts * (1 if exact else drift[:, None, None])
    frames = with_glare(np.concatenate([made.flat.reshape(1, ROWS, COLUMNS), frames]), glare, rng)
    flat, frames = (
        frames[0] / frames[0].max(),
        with_lag(frames[1:] / frames[0].max(), lag, rng.uniform(2, 10)),
    )
    counts = rng.poisson(PHOTONS * frames).astype(np.float32)
    found = wambte.Scan(
        truth if exact else stated, counts, flat=1 if no_flat and not exact else PHOTONS * flat
    )

    energy_kev = round(float(truth.source.spectrum.mean_kev))
    one_line = replace(truth, source=wambte.Source(wambte.Spectrum.line(energy_kev)))
    mono = -np.log(np.maximum(wambte.primary(one_line, phantom, threads=1), 1e-12))
    height = 0.75 * ROWS * 1.25 * pixel / zoom
    wanted = wambte.Reconstruction(
        (96, 96, 32), (2.3 * radius / 96,) * 2 + (height / 32,), units="per_mm", materials=materials
    )
    traits = [
        kind,
        path,
        f"{kvp} kV",
        f"glare {glare:.0%}",
        f"lag {lag:.0%}",
        *["grid"] * bool(gridded),
        *["no flat"] * no_flat,
    ]
    return Case(", ".join(traits), truth, found, made.ideal, mono, energy_kev, wanted)


def with_glare(frames, share, rng):
    """Two exponential tails, which the calibration's Gaussians can only approximate."""
    distance = np.hypot(1.25 * np.arange(1 - ROWS, ROWS)[:, None], np.arange(1 - COLUMNS, COLUMNS))
    near, widths = rng.uniform(0.3, 0.7), (rng.uniform(1, 4), rng.uniform(8, 20))
    tails = [np.exp(-distance / width) * 1.25 / (2 * np.pi * width**2) for width in widths]
    spread = signal.fftconvolve(frames, (near * tails[0] + (1 - near) * tails[1])[None], "same", axes=(1, 2))
    return (1 - share) * frames + share * spread


def with_lag(frames, share, length):
    decay = np.exp(-1 / length)
    return (1 - share) * frames + share * signal.lfilter([0, 1 - decay], [1, -decay], frames, axis=0)


def cached(folder, name, make):
    path = folder and folder / f"{name}.pickle"
    if path and path.exists():
        return pickle.loads(path.read_bytes())
    case = make()
    if path:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(pickle.dumps(case))
    return case


def volumes(case, threads):
    """The calibration, its CPU seconds, and a result with its truth as read and at one energy."""
    start = time.process_time()
    found = wambte.calibrate(case.found, case.wanted, threads=threads)
    seconds = time.process_time() - start
    result = wambte.correct(found.scan, replace(case.wanted, energy_kev=case.energy_kev), threads=threads)

    def volume(scanner, lines):
        scan = wambte.Scan(scanner, lines, values="line_integrals")
        return wambte.reconstruct(scan, case.wanted, threads=threads).values

    as_read = volume(found.scan.scanner, result.projections), volume(case.truth, case.ideal)
    return found, seconds, [as_read, (result.volume.values, volume(case.truth, case.mono))]


def errors(pairs):
    mono = pairs[1][1]
    bulk = np.median(mono[mono > 0.01])
    body = ndimage.minimum_filter((mono > bulk / 2) & (mono < 3 * bulk), 3, mode="constant")
    return [
        1e3 * np.abs(ndimage.uniform_filter(ours - truth, 3))[body].mean() / bulk for ours, truth in pairs
    ]


def sweep(seeds, cache, threads):
    print(
        "| seed | case | axis, pixels | roll, degrees | scatter | true | warnings | CPU seconds |\n"
        + "| --- " * 8
        + "|"
    )
    table = []
    for seed in seeds:
        case = cached(cache, f"case-{seed}", lambda seed=seed: random_case(seed))
        found, seconds, pairs = volumes(case, threads)
        ours, true = found.scan.scanner, case.truth
        axis = (ours.detector.offset_mm[0] - true.detector.offset_mm[0]) / true.detector.pixel_mm[0]
        roll = ours.detector.tilt_deg[2] - true.detector.tilt_deg[2]
        way = "" if np.allclose(ours.geometry.angles_deg, true.geometry.angles_deg) else ", WRONG ANGLES"
        table.append(errors(pairs))
        print(
            f"| {seed} | {case.name}{way} | {axis:+.2f} | {roll:+.2f} | {table[-1][0]:.1f} "
            f"| {table[-1][1]:.1f} | {len(found.report['warnings'])} | {seconds:.1f} |",
            flush=True,
        )
    median, worst = np.median(table, axis=0).round(1), np.max(table, axis=0).round(1)
    print(f"\nscatter and true: median {median}, worst {worst}")


def structure(cache, threads):
    grid, x, y, _ = coordinates(100)
    radius, insert = np.hypot(x, y / 0.8), np.hypot(x - 0.3, y) < 0.15
    core, rim = radius < 0.3, (radius > 0.78) & (radius < 0.9)
    features = {
        "a 20 HU insert": (
            1 + 0.02 * insert,
            np.hypot(x - 0.3, y) < 0.1,
            np.abs(np.hypot(x - 0.3, y) - 0.25) < 0.05,
        ),
        "a fat layer": (1 - 0.08 * (radius > 0.72), rim, (radius > 0.5) & (radius < 0.65)),
        "5 % from side to side": (1 + 0.025 * x, rim & (x > 0.6), rim & (x < -0.6)),
        "5 % from the middle out": (0.975 + 0.05 * radius**2, rim, core),
    }
    print("| feature | scanner | true contrast, HU | after calibration |\n" + "| --- " * 4 + "|")
    for index, (name, (density, here, there)) in enumerate(features.items()):
        body = wambte.Phantom({wambte.water(): inside(radius - 1) * density}, grid=grid)
        for exact in (True, False):
            given = (body, [wambte.water()], 100, 100, 4.0, 0.1)
            case = cached(cache, f"structure-{index}-{exact}", lambda g=given, e=exact: random_case(2, g, e))
            ours, truth = (v[4:-4].mean(axis=0) for v in volumes(case, threads)[2][1])
            sizes = [
                1e3 * (v[here[0]].mean() - v[there[0]].mean()) / np.median(v[radius[0] < 0.7])
                for v in (truth, ours)
            ]
            print(
                f"| {name} | {'exact' if exact else 'unknown'} | {sizes[0]:.1f} | {sizes[1]:.1f} |",
                flush=True,
            )


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--count", type=int, default=20)
    parser.add_argument("--structure", action="store_true")
    parser.add_argument("--cache", type=Path, help="keep the simulated scans in this folder")
    parser.add_argument("--threads", type=int)
    args = parser.parse_args()
    logging.getLogger("wambte").setLevel(logging.ERROR)
    if args.structure:
        structure(args.cache, args.threads)
    else:
        sweep(range(args.first, args.first + args.count), args.cache, args.threads)


if __name__ == "__main__":
    main()
