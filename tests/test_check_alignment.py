"""The checks of a scan's alignment and of its signal levels."""

from dataclasses import replace

import numpy as np
import pytest
import wambte
from shadows import LONG, line_integrals, scanner
from wambte import Scan, checks

FLAT = 20000.0
THINGS = [
    ((6, -5, 0), (55, 44, LONG), 0.02),
    ((25, 12, 9), (12, 12, 14), 0.03),
    ((-8, -28, -6), (6, 6, LONG), 0.03),
    ((-24, 20, 0), (8, 8, LONG), -0.02),
]
TURN = np.arange(0, 360, 4.0)


def counts(truth, stated=None, level=1.0, **options):
    frames = np.random.default_rng(0).poisson(level * FLAT * np.exp(-line_integrals(truth, THINGS)))
    return Scan(stated or truth, frames.astype(np.float32), **{"flat": FLAT} | options)


def found(scan):
    return {finding.code: finding.message for finding in checks.check(scan)}


def number_after(text, words):
    return float(text.partition(words)[2].replace(";", ",").replace("]", ",").split(",")[0])


@pytest.mark.parametrize(("angles", "offset"), [(TURN, 0), (TURN[:54], 0), (np.arange(0, 360, 3.0), 85)])
def test_a_wrong_direction(angles, offset):
    truth = scanner(angles, offset_mm=(offset, 0))
    assert not found(counts(truth))
    assert list(found(counts(truth, scanner(-angles, offset_mm=(offset, 0))))) == ["direction"]


@pytest.mark.parametrize(("angles", "offset"), [(TURN, -4.0), (TURN[:54], 7.0), (TURN, 90.0)])
def test_a_wrong_offset_is_given_with_its_value(angles, offset):
    (message,) = found(counts(scanner(angles, offset_mm=(offset, 0)), scanner(angles))).values()
    assert number_after(message, "offset_mm = [") == pytest.approx(offset, abs=0.6)


def test_a_wrong_roll_is_given_with_its_value():
    message = found(counts(scanner(TURN, tilt_deg=(0, 0, 2.0)), scanner(TURN)))["roll"]
    assert number_after(message, "tilt_deg = [0, 0, ") == pytest.approx(2.0, abs=0.15)


@pytest.mark.parametrize(("true", "stated"), [(210, 360), (360, 200), (345, 360)])
def test_a_wrong_arc_is_given_with_its_value(true, stated):
    message = found(counts(scanner(TURN * true / 360), scanner(TURN * stated / 360)))["arc"]
    assert number_after(message, "an arc of ") == pytest.approx(true, abs=2)


def test_frames_in_no_order():
    frames = np.random.default_rng(1).permutation(line_integrals(scanner(TURN), THINGS[1:3]))
    assert list(found(Scan(scanner(TURN), frames, values="line_integrals"))) == ["opposite-rays"]


@pytest.mark.parametrize("level", [0.95, 0.5, 1 / 16, 1.3])
def test_a_flat_of_another_exposure_or_bit_depth(level):
    scan = counts(scanner(TURN), level=level)
    assert number_after(found(scan)["flat-level"], "default) by ") == pytest.approx(level, rel=0.01)
    assert not found(replace(scan, tube_output=level))


def test_an_exposure_that_drifts():
    output = np.linspace(1.05, 0.92, TURN.size)
    scan = counts(scanner(TURN), level=output[:, None, None])
    assert list(found(scan)) == ["exposure"] and not found(replace(scan, tube_output=output))


@pytest.mark.parametrize(("top", "kind"), [(16383, "u2"), (4095, "u2"), (15000, "f4")])
def test_clipping(top, kind):
    scan = counts(scanner(TURN))
    scan = replace(scan, projections=np.minimum(scan.projections, top).astype(kind))
    assert f"projections.saturation = {top}" in found(scan)["saturation"]
    assert not found(replace(scan, saturation=top))


def test_blades_under_an_open_flat():
    scan = counts(scanner(TURN))
    scan.projections[:, :6] = scan.projections[:, :, -5:] = 300
    assert "u = [-144, 129], v = [-42, 60]" in found(scan)["collimator"]
    assert not found(replace(scan, scanner=scanner(TURN, field_mm=((-144, 129), (-42, 60)))))


def test_a_density_in_kilograms():
    with pytest.raises(wambte.InputError, match="kg/m3"):
        wambte.Material(formula="H2O", density_g_cm3=1000)
