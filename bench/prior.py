"""How well a misplaced prior is registered, and what it gains where the field is narrow.

Each body is scanned in a field that it overflows. Its prior is turned by up to 10 degrees about each axis and
moved by up to 30 mm along each, has 2 % more density, and lacks a pocket of gas that the body has.

python bench/prior.py [TRIALS]
"""

import logging
import sys
from dataclasses import replace

import numpy as np
import wambte
from scipy.spatial.transform import Rotation
from wambte import phantoms

# The body, the middle of the field in it, and the panel's width in mm.
CASES = {
    "jaw": (phantoms.head, (0, 45, -55), 150),
    "head": (phantoms.head, (0, 0, 0), 400),
    "spine": (phantoms.thorax, (0, -40, 0), 240),
}


def remade(phantom, grid, factor=1.0):
    pairs = zip(phantom.materials, phantom.densities, strict=True)
    return wambte.Phantom({material: factor * density for material, density in pairs}, grid=grid)


def main():
    logging.getLogger("wambte").setLevel(logging.ERROR)
    random, trials = np.random.default_rng(0), int(sys.argv[1]) if sys.argv[1:] else 3
    print(
        "| case | prior | used | match | left: degrees | mm | error of the scatter, % |\n"
        + "| --- " * 7
        + "|"
    )
    for name, (make, middle_mm, width_mm) in CASES.items():
        body = make(2.5)
        grid = replace(body.grid, origin_mm=np.subtract(body.grid.origin_mm, middle_mm))
        z, y, x = (np.arange(grid.size[axis]) * 2.5 + grid.origin_mm[axis] for axis in (2, 1, 0))
        gas = (z[:, None, None] ** 2 + (y[:, None] + 20) ** 2 + (x - 15) ** 2) < 12**2
        orbit = wambte.Orbit(600, 900, np.arange(0, 360, 5))
        panel = wambte.Detector(80, 60, width_mm / 80)
        scanner = replace(phantoms.scanner(kvp=100), geometry=orbit, detector=panel)
        made = wambte.simulate(scanner, remade(body, grid, ~gas), solved_views=12)

        def show(label, prior, undo=None, made=made, name=name):
            wanted = wambte.Reconstruction((8, 8, 8), prior=prior, solved_views=12)
            result = wambte.correct(made.scan(), wanted, quality="fast")
            error = 100 * np.sqrt(np.mean((result.scatter / made.scatter - 1) ** 2))
            found, left = result.report["prior"] or {"used": "", "match": None}, " | "
            if undo and found["used"] == "outside":
                turn = Rotation.from_euler("xyz", found["rotation_deg"], degrees=True)
                shift_mm = np.linalg.norm(turn.apply(undo[1]) + found["shift_mm"])
                left = f"{np.degrees((turn * undo[0]).magnitude()):.1f} | {shift_mm:.1f}"
            print(
                f"| {name} | {label} | {found['used']} | {found['match'] or 0:.2f} | {left} | {error:.1f} |"
            )

        show("none", None)
        moves = [("moved", random.uniform(-10, 10, 3), random.uniform(-30, 30, 3)) for _ in range(trials)]
        for label, degrees, shift_mm in [
            *moves,
            ("far away", (0, 0, 5), (0, 0, -600)),
            ("back to front", (0, 0, 180), (0, 0, 0)),
        ]:
            turn = Rotation.from_euler("xyz", degrees, degrees=True)
            placed = replace(
                grid, origin_mm=turn.apply(grid.origin_mm) + shift_mm, axes=turn.apply(np.eye(3))
            )
            show(label, remade(body, placed, 1.02), (turn, np.array(shift_mm, float)))


if __name__ == "__main__":
    main()
