"""The benchmark's results as Markdown."""

import statistics
from collections.abc import Callable, Iterable
from typing import Any

from wambte.bench.cases import LEVEL, THRESHOLD, VARIANTS

Cases = dict[str, dict[str, Any]]
NEAR = 0.01
"""The relative RMS difference under which two estimates count as near."""


def markdown(results: dict[str, Any]) -> str:
    figures = "\n\n".join(f"![{name.removesuffix('.png')}]({name})" for name in results["figures"])
    return f"# Benchmark\n\n{sections(results, '##')}\n## Figures\n\n{figures}\n"


def sections(results: dict[str, Any], heading: str) -> str:
    cases, machine, form = results["cases"], results["machine"], "quick" if results["quick"] else "full"
    sizes = [
        (name, " x ".join(map(str, c["size"])), " x ".join(f"{mm:g}" for mm in c["voxel_mm"]),
         " x ".join(map(str, c["pixels"])), c["solved_views"], _percent(c["reference_noise"]))
        for name, c in cases.items()
    ]  # fmt: skip
    parts = {
        "Set-up": (
            f"wambte {results['version']} on {machine['threads']} threads of {machine['processor']} "
            f"({machine['instruction_set']}), with no GPU. The {form} form "
            f"took {results['seconds']:.0f} s."
            + (" Its voxels and its reference are too coarse to judge the claims." * results["quick"])
            + "\n\n"
            + _table(
                ("case", "voxels", "voxel, mm", "pixels", "views solved", "noise of the reference"), sizes
            )
        ),
        "Scatter error": (
            "Relative RMS against the Monte Carlo reference, and in brackets the difference from `full`. "
            f"`coarse` and `wam (paper)` have level {LEVEL}, and the latter threshold {THRESHOLD}.\n\n"
            + _by_method(cases, _error)
        ),
        "Reconstruction error": _reconstruction(cases),
        "Time a view": _by_method(cases, lambda m: _seconds(m["seconds_per_view"]), paper_times=True),
        "The paper's claims": _claims(cases),
        "Other wavelets": _wavelets(cases),
    }
    return "\n".join(f"{heading} {title}\n\n{text}" for title, text in parts.items() if text)


def _table(header: Iterable[str], rows: Iterable[Iterable[Any]]) -> str:
    names = list(header)
    return "".join(f"| {' | '.join(map(str, row))} |\n" for row in (names, ["---"] * len(names), *rows))


def _percent(share: float) -> str:
    return f"{100 * share:.2f} %" if share < 0.1 else f"{100 * share:.0f} %"


def _seconds(seconds: float | None) -> str:
    if seconds is None:
        return ""
    return f"{1e3 * seconds:.3g} ms" if seconds < 0.9995 else f"{seconds:.1f} s"


def _hu(error: float | None) -> str:
    return "" if error is None else f"{error:.1f} HU"


def _error(method: dict[str, Any]) -> str:
    return _percent(method["error"]) + (f" ({_percent(method['from_full'])})" if method["from_full"] else "")


def _by_method(cases: Cases, cell: Callable[[dict[str, Any]], str], *, paper_times: bool = False) -> str:
    rows = [
        [f"`{name}`", VARIANTS[name].paper_name, *(cell(case["methods"][name]) for case in cases.values())]
        + [_seconds(VARIANTS[name].paper_seconds)] * paper_times
        for name in next(iter(cases.values()))["methods"]
    ]
    return _table(["method", "in the paper", *cases] + ["the paper, on an RTX 5080"] * paper_times, rows)


def _reconstruction(cases: Cases) -> str:
    before = [_hu(case["uncorrected_hu"]) for case in cases.values()]
    if not any(before):
        return ""
    return (
        "Mean absolute error inside the body, against the same scan with no scatter.\n\n"
        f"{_by_method(cases, lambda m: _hu(m['error_hu']))}| uncorrected | | {' | '.join(before)} |\n"
    )


def _claims(cases: Cases) -> str:
    def smaller(key: str, a: str, b: str, factor: float = 1.0) -> Callable[[Any], tuple[bool, str]]:
        show = _seconds if key == "seconds_per_view" else _percent
        return lambda m: (m[a][key] < factor * m[b][key], f"{show(m[a][key])} against {show(m[b][key])}")

    def near(key: str, a: str) -> Callable[[Any], tuple[bool, str]]:
        return lambda m: (m[a][key] < NEAR, _percent(m[a][key]))

    paper, time = "wam (paper)", "seconds_per_view"
    claims = (
        ("Several materials beat one", "`full` has under half the error of `single-material`",
         {"full", "single-material"}, smaller("error", "full", "single-material", 0.5)),
        ("Coarse is near full", f"`coarse` is within {NEAR * 100:g} % of `full`",
         {"coarse", "full"}, near("from_full", "coarse")),
        ("Refinement closes the rest", f"`{paper}` is under half as far from `full` as `coarse` is",
         {paper, "coarse", "full"}, smaller("from_full", paper, "coarse", 0.5)),
        ("WAM is comparable to Monte Carlo", f"the error of `{paper}` is under {NEAR * 100:g} %",
         {paper}, near("error", paper)),
        ("Transport beats kernels", "`full` has under half the error of `kernel`",
         {"full", "kernel"}, smaller("error", "full", "kernel", 0.5)),
        ("Refinement costs much less than full", f"`{paper}` takes under half the time of `full`",
         {paper, "full"}, smaller(time, paper, "full", 0.5)),
        ("Monte Carlo is the slowest", "`full` takes less time than `monte-carlo`",
         {"full", "monte-carlo"}, smaller(time, "full", "monte-carlo")),
    )  # fmt: skip
    rows = []
    for claim, test, needs, judge in claims:
        if needs <= next(iter(cases.values()))["methods"].keys():
            verdicts = (judge(case["methods"]) for case in cases.values())
            rows.append([claim, test, *(f"{'yes' if holds else '**no**'}: {why}" for holds, why in verdicts)])
    return _table(["claim", "our test", *cases], rows) if rows else ""


def _wavelets(cases: Cases) -> str:
    wavelets = next(iter(cases.values()))["wavelets"]
    if not wavelets:
        return ""

    def mean(points: list[dict[str, float]]) -> str:
        return _percent(statistics.fmean(point["from_full"] for point in points))

    shares = ", ".join(f"{100 * point['share']:g}" for point in wavelets["haar"])
    rows = [[name, *(mean(case["wavelets"][name]) for case in cases.values())] for name in wavelets]
    return (
        f"The difference from refining every block, as a mean over refining {shares} % of them.\n\n"
        + _table(["blocks picked by", *cases], rows)
    )
