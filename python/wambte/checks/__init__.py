"""Finds the mistakes in a scan's description that would give a wrong result and no error."""

from dataclasses import replace

from wambte._values import Progress
from wambte.checks.consistency import geometry_against_frames
from wambte.checks.description import check_grid, check_object, check_scanner
from wambte.checks.drawing import draw_geometry
from wambte.checks.finding import Finding
from wambte.checks.frames import check_values, damaged_frames
from wambte.checks.levels import signal_levels
from wambte.checks.misalignment import misalignment
from wambte.checks.sample import Sample, take_sample
from wambte.describe.axis import AxisFrame
from wambte.describe.reconstruction import Reconstruction
from wambte.describe.scan import Scan
from wambte.describe.scanner import Scanner
from wambte.describe.volume import Phantom

__all__ = ["Finding", "check", "check_phantom", "draw_geometry"]


def check(
    scan: Scan,
    reconstruction: Reconstruction | None = None,
    *,
    every_frame: bool = False,
    progress: Progress | None = None,
) -> list[Finding]:
    """What looks wrong with a scan, errors first.

    It reads about a dozen frames, and more only if those cast doubt on the geometry; or `every_frame`.
    """
    sample, wanted = take_sample(scan), reconstruction or Reconstruction()
    findings, telling = gross_mistakes(scan, wanted, sample, every_frame, progress)
    if telling:
        if frame := AxisFrame.of(scan.scanner):
            scan = replace(scan, scanner=frame.scanner_in(scan.scanner))
            sample = take_sample(scan)
        findings += [*signal_levels(scan, sample), *misalignment(scan, sample, thorough=every_frame)]
    return sorted(findings, key=lambda finding: finding.severity)


def gross_mistakes(
    scan: Scan, wanted: Reconstruction, sample: Sample, every_frame: bool, progress: Progress | None
) -> tuple[list[Finding], bool]:
    """Also gives whether the frames are sound enough for the finer checks."""
    findings = list(check_scanner(scan.scanner, needs_a_turn=wanted.prior is None))
    sound = not findings
    findings += check_grid(scan.scanner, wanted) if sound else []
    faults = [*check_values(scan, sample)] or [*damaged_frames(scan, sample, every_frame, progress)]
    if sound and all(fault.severity != "error" for fault in faults):  # One mistake gets one message.
        faults += geometry_against_frames(scan.scanner, wanted, sample)
    return findings + faults, sound and not faults


def check_phantom(scanner: Scanner, phantom: Phantom) -> list[Finding]:
    """What looks wrong with a scanner and a known object, errors first."""
    findings = [*check_scanner(scanner, needs_a_turn=False)] or [*check_object(scanner, phantom)]
    return sorted(findings, key=lambda finding: finding.severity)
