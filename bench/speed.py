"""Where the solver's time goes, and how it scales. Prints Markdown tables.

Usage: python bench/speed.py CASE_FOLDER... The first case also serves for the instruction sets.
"""

import os
import sys
from dataclasses import replace

import numpy as np
import wambte
from reference import Reference, fastest, heading, least_seconds, row, seconds_of
from wambte import _core, phantoms

REPEATS = 9
KERNELS = ("trace", "first_order", "walk", "higher_orders", "path_field")


def plan(case, **settings):
    return wambte.Plan(case.scanner, case.phantom, device="cpu", **settings)


def qualities(cases):
    names = ("fast", "standard", "precise")
    heading("case", *(f"`{name}`, ms" for name in names))
    times = []
    for case in cases:
        results = fastest([plan(case, quality=name) for name in names], [0] * 4, 3)
        times.append([1e3 * seconds_of(result) for result in results])
        row(case.name, *(f"{ms:.1f}" for ms in times[-1]))
    row("median", *(f"{ms:.1f}" for ms in np.median(times, axis=0)))


def shares_of_time(cases):
    heading("case", "one thread, ms", *KERNELS, "the rest", "two threads, one view", "two threads, 8 views")
    for case in cases:
        plans = [plan(case, threads=threads) for threads in (1, 2)]
        single, many = fastest(plans, [0], 2 * REPEATS), fastest(plans, [0] * 8, REPEATS // 2)
        stages = single[0].report["stage_seconds"]
        shares = [stages[kernel] / sum(stages.values()) for kernel in KERNELS]
        row(
            case.name,
            f"{1e3 * seconds_of(single[0]):.0f}",
            *(f"{share:.0%}" for share in (*shares, 1 - sum(shares))),
            *(f"{seconds_of(one) / seconds_of(two):.2f}x" for one, two in (single, many)),
        )


def instruction_sets(case):
    names, plans = _core.supported_isas(), []
    for name in names:
        os.environ["WAMBTE_ISA"] = name
        plans.append(plan(case, threads=1))
    del os.environ["WAMBTE_ISA"]
    reports = [result.report for result in fastest(plans, [0], 2 * REPEATS)]
    heading(f"kernel, on {case.name}", *(f"{name} over {names[0]}" for name in names[1:]))
    for kernel in KERNELS:
        seconds = [report["stage_seconds"][kernel] for report in reports]
        row(kernel, *(f"{seconds[0] / s:.1f}x" for s in seconds[1:]))
    row("a view", *(f"{reports[0]['seconds_per_view'] / r['seconds_per_view']:.1f}x" for r in reports[1:]))


def with_inserts(phantom):
    """Three more materials, each in a slab of what was bone."""
    soft, hard = phantom.densities
    third = np.arange(hard.shape[2]) * 8 // hard.shape[2] % 4
    others = (wambte.bone(), *(wambte.Material(formula=f) for f in ("Al", "CaCO3", "C2F4")))
    densities = {material: hard * (third == i) for i, material in enumerate(others)}
    return wambte.Phantom({wambte.water(): soft} | densities, grid=phantom.grid)


def growth():
    head = phantoms.head(2.0)
    scanner = phantoms.scanner(head, views=1)
    larger = replace(scanner, detector=wambte.Detector(810, 608, scanner.detector.pixel_mm[0] * 256 / 810))
    variants = {
        "the built-in head": (scanner, head),
        "10 times the voxels": (scanner, phantoms.head(2.0 / 10 ** (1 / 3))),
        "10 times the pixels": (larger, head),
        "5 materials, not 2": (scanner, with_inserts(head)),
    }
    plans = [wambte.Plan(*variant, device="cpu") for variant in variants.values()]
    results = fastest(plans, [0] * 4, REPEATS)
    heading("object", "ms a view", "over the first", "set-up, ms")
    for (name, variant), result in zip(variants.items(), results, strict=True):
        set_up = least_seconds(lambda variant=variant: wambte.Plan(*variant, device="cpu"), 3)
        ratio = seconds_of(result) / seconds_of(results[0])
        row(name, f"{1e3 * seconds_of(result):.1f}", f"{ratio:.2f}", f"{1e3 * set_up:.0f}")


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    chosen = [Reference(folder) for folder in sys.argv[1:]]
    qualities(chosen)
    shares_of_time(chosen)
    instruction_sets(chosen[0])
    growth()
