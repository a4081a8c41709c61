"""The benchmark's figures."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colormaps, ticker
from matplotlib.figure import Figure

from wambte.bench.cases import VARIANTS
from wambte.bench.experiments import Pictures
from wambte.bench.tables import Cases
from wambte.bench.wavelets import RANDOM
from wambte.solve.noise import noise_block, smoothed

_COLOURS = dict(zip(VARIANTS, ("C7", "C1", "C4", "C0", "C2", "C5", "C3"), strict=True)) | {
    "reference": "black"
}
_ERROR_PERCENT, _ERROR_HU = 10, 100
_LEAST_PERCENT = 0.03  # An error within the reference's noise can come out as 0, which a log axis lacks.


def draw_case(folder: Path, name: str, pictures: Pictures) -> None:
    _save(_scatter(name, pictures), folder / f"{name}-scatter.png")
    if pictures.slices:
        _save(_reconstruction(name, pictures), folder / f"{name}-reconstruction.png")
    if pictures.blocks:
        _save(_blocks(name, pictures), folder / f"{name}-blocks.png")


def draw_summary(folder: Path, cases: Cases) -> None:
    _save(_times(cases), folder / "time_a_view.png")
    _save(_error_against_time(cases), folder / "error_against_time.png")
    if next(iter(cases.values()))["thresholds"]:
        _save(_thresholds(cases), folder / "refined_share.png")
        _save(_wavelets(cases), folder / "wavelets.png")


def _save(figure: Figure, path: Path) -> None:
    figure.savefig(path, dpi=80)


def _figure(width: float, height: float) -> Figure:
    return Figure(figsize=(width, height), layout="constrained")


class _Sheet:
    """Two rows of images over a row of plots. Placed by hand: a layout engine takes seconds on so many."""

    def __init__(self, title: str, images: int, aspect: float, plots: int) -> None:
        self._width, self._side = 1.45 * max(images, 7) + 1.2, 1.45
        self._tall = (self._side - 0.06) * min(aspect, 1.5)
        self._height = 2 * self._tall + 3.9
        self.figure = Figure(figsize=(self._width, self._height))
        self.figure.suptitle(title)
        each = (self._width - 1.9) / plots
        self.plots = [self._axes(0.8 + index * each, 0.55, each - 0.8, 2.3) for index in range(plots)]

    def images(self, row: int, images: dict[str, Any], label: str, **style: Any) -> None:
        bottom = 3.1 + (1 - row) * (self._tall + 0.1)
        for index, (title, image) in enumerate(images.items()):
            if image is not None:
                ax = self._axes(0.1 + index * self._side, bottom, self._side - 0.06, self._tall)
                shown = ax.imshow(image, origin="lower", interpolation="nearest", **style)
                ax.set_axis_off()
                ax.set_title(title if row == 0 else "", fontsize=10)
        bar = self._axes(0.15 + len(images) * self._side, bottom + 0.05, 0.1, self._tall - 0.1)
        self.figure.colorbar(shown, cax=bar, label=label)

    def finish(self) -> Figure:
        self.figure.legend(loc="lower right", bbox_to_anchor=(1, 0.55 / self._height), frameon=False)
        return self.figure

    def _axes(self, left: float, bottom: float, width: float, height: float) -> Any:
        across, up = self._width, self._height
        return self.figure.add_axes((left / across, bottom / up, width / across, height / up))


def _scatter(name: str, pictures: Pictures) -> Figure:
    frames = {title: 100 * frame for title, frame in pictures.scatter.items()}
    block = noise_block(frames["reference"].shape)
    for title in frames.keys() & {"reference", "monte-carlo"}:
        frames[title] = smoothed(frames[title], np.array(block[::-1]) * 0.75).astype(np.float32)
    truth = frames["reference"]
    errors = {
        t: None if t == "reference" else 100 * (f / np.maximum(truth, 1e-20) - 1) for t, f in frames.items()
    }
    heading = f"{name}: scatter in the first view (Monte Carlo smoothed for display)"
    sheet = _Sheet(heading, len(frames), truth.shape[0] / truth.shape[1], 3)
    sheet.images(0, frames, "% of open\nbeam", vmin=0.95 * truth.min(), vmax=1.05 * truth.max())
    sheet.images(1, errors, "error, %", cmap="RdBu_r", vmin=-_ERROR_PERCENT, vmax=_ERROR_PERCENT)
    across, up, off = sheet.plots
    row, column = (side // 2 for side in truth.shape)
    for title, frame in frames.items():
        style = {"color": _COLOURS[title], "linewidth": 2.5 if title == "reference" else 1.1}
        across.plot(frame[row], label=title, **style)
        up.plot(frame[:, column], **style)
        if (error := errors[title]) is not None:
            off.plot(error[row], **style)
    across.set(xlabel="column, in the middle row", ylabel="% of the open beam")
    up.set(xlabel="row, in the middle column")
    off.set(xlabel="column, in the middle row", ylabel="error, %", ylim=(-_ERROR_PERCENT, _ERROR_PERCENT))
    return sheet.finish()


def _reconstruction(name: str, pictures: Pictures) -> Figure:
    ideal = pictures.slices["no scatter"]
    body = ideal > -500 if ideal.max() > -500 else np.ones(ideal.shape, bool)
    rows, columns = (slice(max(at.min() - 3, 0), at.max() + 4) for at in np.nonzero(body))
    slices = {title: image[rows, columns] for title, image in pictures.slices.items()}
    level, ideal = float(np.median(ideal[body])), slices["no scatter"]
    scale = max(1.0, 1 + level / 1000)  # Wider windows for a metal part.
    errors = {
        title: None if title == "no scatter" else np.abs(image - ideal) for title, image in slices.items()
    }
    sheet = _Sheet(f"{name}: corrected reconstructions", len(slices), ideal.shape[0] / ideal.shape[1], 2)
    sheet.images(0, slices, "HU", cmap="gray", vmin=level - 400 * scale, vmax=level + 600 * scale)
    sheet.images(1, errors, "error, HU", cmap="magma", vmin=0, vmax=_ERROR_HU * scale)
    values, off = sheet.plots
    row = len(ideal) // 2
    for title, image in slices.items():
        colour = _COLOURS.get(title, "black")
        style = {"color": colour, "linewidth": 1.1, "linestyle": ":" if title == "uncorrected" else "-"}
        values.plot(image[row], label=title, **style)
        off.plot(image[row] - ideal[row], **style)
    values.set(xlabel="x in voxels, in the middle row", ylabel="HU")
    off.set(xlabel="x in voxels", ylabel="error, HU", ylim=(-_ERROR_HU * scale, _ERROR_HU * scale))
    return sheet.finish()


def _blocks(name: str, pictures: Pictures) -> Figure:
    figure = _figure(8.5, 5.4)
    figure.suptitle(f"{name}: the blocks of the first view")
    axes = figure.subplots(2, 1 + len(pictures.blocks))
    most = max(1, *(int(volume.values.max()) for volume in pictures.blocks.values()))
    levels = {"cmap": colormaps["plasma_r"].resampled(most + 1), "vmin": -0.5, "vmax": most + 0.5}
    images = {"density": pictures.density} | {
        t: np.ma.masked_less(v.values, 0) for t, v in pictures.blocks.items()
    }
    dx, dy, dz = pictures.blocks["wam"].grid.voxel_mm
    for (axial, side), (title, image) in zip(axes.T, images.items(), strict=True):
        assert image is not None
        style = {"origin": "lower", "interpolation": "nearest"} | (
            {"cmap": "gray"} if title == "density" else levels
        )
        shown = axial.imshow(image[len(image) // 2], aspect=dy / dx, **style)
        side.imshow(image[:, :, image.shape[2] // 2], aspect=dz / dy, **style)
        axial.set_title(title, fontsize=10)
        for ax in (axial, side):
            ax.set_axis_off()
    figure.colorbar(shown, ax=axes, ticks=range(most + 1), label="Haar level (0 is a voxel)", shrink=0.7)
    return figure


def _panels(cases: Cases, x_label: str, y_label: str) -> tuple[Figure, list[tuple[Any, dict[str, Any]]]]:
    columns = min(len(cases), 3)
    rows = -(-len(cases) // columns)
    figure = _figure(3.3 * columns + 2, 3.3 * rows)
    axes = [figure.add_subplot(rows, columns, index + 1, title=name) for index, name in enumerate(cases)]
    for ax in axes:
        ax.set_xlabel(x_label)
        ax.grid(alpha=0.3)
    for ax in axes[::columns]:
        ax.set_ylabel(y_label)
    return figure, list(zip(axes, cases.values(), strict=True))


def _with_legend(figure: Figure) -> Figure:
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside right center", frameon=False)
    return figure


def _plain_log_ticks(ax: Any) -> None:
    ax.yaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
    ax.yaxis.set_major_formatter("{x:g}")
    ax.yaxis.set_minor_locator(ticker.NullLocator())


def _column(points: list[dict[str, Any]], key: str) -> list[float]:
    return [100 * point[key] for point in points]


def _times(cases: Cases) -> Figure:
    figure, panels = _panels(cases, "seconds a view", "")
    for index, (ax, case) in enumerate(panels):
        names = list(case["methods"])
        seconds = [method["seconds_per_view"] for method in case["methods"].values()]
        ax.barh(names, seconds, color=[_COLOURS[name] for name in names], log=True)
        paper = [VARIANTS[name].paper_seconds or np.nan for name in names]
        ax.plot(paper, names, "kD", markersize=4, label="the paper,\nRTX 5080")
        ax.set(xlim=(min(*seconds, 0.01) / 2, max(*seconds, 15) * 2), ylim=(len(names) - 0.5, -0.5))
        ax.tick_params(labelleft=index % 3 == 0)
    return _with_legend(figure)


def _error_against_time(cases: Cases) -> Figure:
    figure, panels = _panels(cases, "seconds a view", "error in the first view, %")
    for ax, case in panels:
        for name, points in case["error_against_time"].items():
            errors = np.maximum(_column(points, "error"), _LEAST_PERCENT)
            seconds = [point["seconds_per_view"] for point in points]
            ax.loglog(seconds, errors, "o-", color=_COLOURS[name], label=name, markersize=4)
        ax.axhline(100 * case["reference_noise"], color="black", linestyle=":", label="reference's noise")
        _plain_log_ticks(ax)
    return _with_legend(figure)


def _thresholds(cases: Cases) -> Figure:
    figure, panels = _panels(cases, "refined share, %", "difference from full, %")
    for ax, case in panels:
        for level in sorted({point["level"] for point in case["thresholds"]}):
            points = [point for point in case["thresholds"] if point["level"] == level]
            errors = np.maximum(_column(points, "from_full"), _LEAST_PERCENT)
            ax.semilogy(_column(points, "refined_share"), errors, "o-", label=f"level {level}", markersize=4)
        _plain_log_ticks(ax)
    return _with_legend(figure)


def _wavelets(cases: Cases) -> Figure:
    figure, panels = _panels(cases, "blocks refined, %", "difference from refining all, %")
    for ax, case in panels:
        for name, points in case["wavelets"].items():
            line = {"haar": "ko-", RANDOM: "k:"}.get(name, "o-")
            ax.plot(_column(points, "share"), _column(points, "from_full"), line, label=name, markersize=4)
        ax.set_ylim(bottom=0)
    return _with_legend(figure)
