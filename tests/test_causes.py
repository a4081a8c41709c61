"""A correction whose scanner is described wrongly warns, and names the cause."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import wambte
from bodies import BONE, WATER, disc, grid, prism, scanner, simulated
from objects import ALUMINIUM
from scipy import ndimage


@cache
def made():
    bones = disc(14, -30, 18) + disc(9, 36, -5)
    return simulated(scanner(380), prism({WATER: disc(80, 12, 4, 0.75) - bones, BONE: 1.92 * bones}))


def report(signal, machine=None):
    scan = wambte.Scan(machine or made().scanner, signal.astype(np.float32), flat=1)
    return wambte.correct(scan, grid(size=(8, 8, 2)), quality="fast").report


def behind_blades(signal):
    return signal * np.where(np.abs(np.arange(80) - 39.5) > 35, 0.03, 1)


def behind_rails(signal):
    rails = np.zeros((1, 50, 50), np.float32)
    rails[0, 4:6, [8, 9, 40, 41]] = 2.7
    return signal * wambte.primary(made().scanner, wambte.Phantom({ALUMINIUM: rails}, (9, 9, 400)))


FAULTS = {
    "anti-scatter grid": lambda signal: signal - 0.8 * made().scatter,
    "glare": lambda signal: 0.88 * signal + 0.12 * ndimage.gaussian_filter(signal, (0, 5, 7), mode="nearest"),
    "clips": lambda signal: np.minimum(signal, 0.7),
    "another exposure": lambda signal: 1.2 * signal,
    "drifts": lambda signal: signal * np.linspace(0.85, 1.15, 72)[:, None, None],
    "blade": behind_blades,
    "rails": behind_rails,
}


def test_a_right_description_gives_no_warning_and_a_factor_near_1():
    found = report(made().primary + made().scatter)
    assert found["warnings"] == []
    assert 0.95 < found["scatter_adjustment"]["p5"] <= found["scatter_adjustment"]["p95"] < 1.05


@pytest.mark.parametrize("cause", FAULTS)
def test_a_fault_of_the_signal_is_named_first(cause):
    first = report(FAULTS[cause](made().primary + made().scatter))["warnings"][0]
    assert [name for name in FAULTS if name in first] == [cause]


@pytest.mark.parametrize("word", ["offset", "direction"])
def test_a_fault_of_the_geometry_is_named(word):
    machine = made().scanner
    wrong = {
        "offset": replace(machine, detector=replace(machine.detector, offset_mm=(14, 0))),
        "direction": replace(machine, geometry=wambte.Orbit(600, 900, -5.0 * np.arange(72))),
    }[word]
    assert f"wrong {word}" in report(made().primary + made().scatter, wrong)["warnings"][0]
