"""The commands, from their options to their files and exit codes."""

import base64
import json
import os
import pty
import re
import resource
import shutil
import signal
import subprocess
import sys
import termios
from contextlib import suppress
from dataclasses import fields
from html.parser import HTMLParser
from io import BytesIO
from pathlib import Path

import click
import numpy as np
import pytest
from PIL import Image
from tiny import report, wambte, write_case
from wambte import DeviceError, Volume, VoxelGrid, __version__, estimate, io
from wambte.cli import COMMANDS, cli
from wambte.describe.settings import Settings
from wambte.jobs import commands
from wambte.report.pictures import middle_slices
from wambte.solve.result import merge_reports

COMMAND = [sys.executable, "-m", "wambte"]
FAST = ("--quality", "fast")


def frames(path):
    return io.open_projections(path)[:]


@pytest.fixture
def case(tmp_path):
    return write_case(tmp_path / "case")


@pytest.fixture(scope="module")
def scan(tmp_path_factory):
    folder = tmp_path_factory.mktemp("simulated")
    assert wambte("simulate", write_case(folder / "case", 24), "-o", folder, "--interpolate", 4, *FAST) == 0
    return folder / "scan.toml"


def test_every_setting_is_an_option_with_its_default():
    for name in ("estimate", "correct", "simulate"):
        command = cli.get_command(click.Context(cli), name)
        given = command.make_context(name, [__file__, "-o", "out"]).params
        assert {field.name: given[field.name] for field in fields(Settings)} == vars(Settings())


def test_the_manual_names_every_command_and_option():
    docs = Path(__file__).resolve().parents[1] / "docs"
    manual = "".join(page.read_text(encoding="utf-8") for page in docs.glob("*.md"))
    for name in COMMANDS:
        assert f"wambte {name}" in manual
        command = cli.get_command(click.Context(cli), name)
        for part in getattr(command, "commands", {name: command}).values():
            for option in (p for p in part.params if isinstance(p, click.Option)):
                assert any(re.search(rf"[`\s\[]{flag}\b", manual) for flag in option.opts), (
                    name,
                    option.opts,
                )


def test_help_loads_no_heavy_library():
    script = "import sys; from wambte.cli import run; run(['--help']); print(*sys.modules)"
    loaded = set(subprocess.check_output([sys.executable, "-c", script], text=True).split())
    assert "wambte.cli.solving" in loaded
    assert not loaded & {"SimpleITK", "scipy", "matplotlib", "pydantic", "jinja2", "PIL", "distributed"}


def test_the_field_cells_of_several_chunks_stay_a_whole_number():
    reports = [{"field_cells": 10, "blocks": 10.0}, {"field_cells": 13, "blocks": 13.0}]
    assert repr(merge_reports(reports, [3, 1])) == "{'field_cells': 11, 'blocks': 10.75}"


def test_estimate_in_chunks_gives_what_python_gives(case, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(commands, "_CHUNK_BYTES", 2 * 4 * 24 * 20)
    assert wambte("estimate", case, "-o", tmp_path, "--components", *FAST) == 0
    file = io.load(case)
    expected = estimate(file.scanner, file.phantom, components=True, quality="fast")
    for part in ("scatter", "primary", "compton", "rayleigh", "multiple"):
        np.testing.assert_array_equal(frames(tmp_path / f"{part}.mha"), getattr(expected, part))
    written = report(tmp_path)
    assert (written["format"], written["views"], written["settings"]["quality"]) == (1, 3, "fast")
    assert written["error_estimate"] == expected.report["error_estimate"]
    assert capsys.readouterr() == ("", "")

    assert wambte("estimate", case, "-o", tmp_path, *FAST) == 2
    assert "--overwrite" in capsys.readouterr().err
    assert wambte("estimate", case, "-o", tmp_path, "--overwrite", "--interpolate", 2, *FAST) == 0
    assert [path.name for path in tmp_path.glob("*.mha")] == ["scatter.mha"]


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.text = set(), [], ""
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.links += [value for name, value in attrs if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def test_correct_writes_its_results_and_a_page_where_text_stays_text(scan, tmp_path):
    name = "<script>{{ 7 * 7 }} & é"
    marked = shutil.copytree(scan.parent, tmp_path / name) / "scan.toml"
    marked.write_text(re.sub(r'name = "water"', 'name = "<b>water</b>"', marked.read_text()))
    out = tmp_path / "out"
    assert wambte("correct", marked, "-o", out, *FAST) == 0
    assert report(out)["files"] == ["projections.mha", "report.html", "scatter.mha", "volume.mha"]
    ideal = frames(scan.parent / "ideal.mha")
    measured = -np.log(frames(scan.parent / "counts.mha") / frames(scan.parent / "flat.mha"))
    assert np.abs(frames(out / "projections.mha") - ideal).mean() < np.abs(measured - ideal).mean() / 4

    page = Page(out / "report.html")
    assert name in page.text and "<b>water</b>" in page.text
    assert "svg" in page.tags and not page.tags & {"script", "b", "link"}
    assert (
        len(page.links) == 16
    )  # Before, after, their difference and the blocks in three planes; four views.
    for link in page.links:
        Image.open(
            BytesIO(base64.b64decode(link.removeprefix("data:image/png;base64,"), validate=True))
        ).load()


def test_slices_follow_the_world_axes_however_the_grid_is_turned():
    values = np.random.default_rng(0).random((3, 5, 7))
    straight = Volume(values, VoxelGrid((7, 5, 3), (1, 2, 3)))
    axes = [(0, -1, 0), (0, 0, 1), (1, 0, 0)]
    turned = Volume(values.transpose(2, 0, 1)[:, :, ::-1], VoxelGrid((5, 3, 7), (2, 3, 1), None, axes))
    for one, other in zip(middle_slices(straight), middle_slices(turned), strict=True):
        np.testing.assert_array_equal(one.values, other.values)
        assert (one.width_mm, one.height_mm) == (other.width_mm, other.height_mm)


def test_volume_formats_hold_the_same_volume(scan, tmp_path):
    volumes = []
    for kind, name in (("mha", "volume.mha"), ("nii.gz", "volume.nii.gz"), ("dicom", "volume")):
        assert wambte("reconstruct", scan, "-o", tmp_path, "--volume-format", kind, "--overwrite") == 0
        assert report(tmp_path)["files"] == [name]
        volumes.append(io.read_volume(tmp_path / name))
    for volume in volumes[1:]:
        np.testing.assert_allclose(volume.values, volumes[0].values, atol=1)
        np.testing.assert_allclose(volume.grid.origin_mm, volumes[0].grid.origin_mm, atol=1e-3)


def test_simulate_does_not_replace_its_own_case(case, capsys):
    assert wambte("simulate", case, "-o", case.parent, "--overwrite") == 2
    assert "is an input" in capsys.readouterr().err


def test_check_draws_and_correct_stops_at_the_same_mistake(scan, tmp_path, capsys):
    assert wambte("check", scan, "-o", tmp_path) == 0
    assert Image.open(tmp_path / "geometry.png").width > 500
    wrong = shutil.copytree(scan.parent, tmp_path / "wrong") / "ideal.toml"
    wrong.write_text(wrong.read_text().replace("ideal.mha", "counts.mha"))
    capsys.readouterr()
    assert wambte("check", wrong, "--json", "--no-picture") == 2
    (finding,) = json.loads(capsys.readouterr().out)["findings"]
    assert finding["code"] == "counts-as-line-integrals"
    assert wambte("correct", wrong, "-o", tmp_path / "out") == 2
    assert finding["message"] in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


def test_init_and_geometry(case, tmp_path):
    assert wambte("init", "dental", "-o", tmp_path / "new.toml") == 0
    assert wambte("init", "c-arm", "-o", tmp_path / "new.toml") == 2
    assert (tmp_path / "new.toml").read_text(encoding="utf-8") == io.preset_text("dental")
    scanner = io.load(case).scanner
    assert wambte("geometry", case, "-o", tmp_path / "rtk.xml") == 0
    geometry, _ = io.read_rtk(tmp_path / "rtk.xml", scanner.detector)
    np.testing.assert_allclose(geometry.angles_deg % 360, [0, 120, 240], atol=1e-6)
    assert wambte("geometry", case, "-o", tmp_path / "astra.txt", "--to", "astra") == 0
    np.testing.assert_allclose(np.loadtxt(tmp_path / "astra.txt")[0, :6], [0, -1000, 0, 0, 500, 0], atol=1e-6)


def test_info_tells_the_instruction_set_in_use(monkeypatch, capsys):
    monkeypatch.setenv("WAMBTE_ISA", "baseline")
    assert wambte("info", "--json") == 0
    facts = json.loads(capsys.readouterr().out)
    assert (facts["version"], facts["instruction_set"]) == (__version__, "baseline")


@pytest.mark.parametrize(
    ("failure", "code"),
    [
        (KeyError("x"), 1),
        (PermissionError(13, "Denied", "f"), 3),
        (DeviceError("no GPU"), 4),
        (MemoryError(), 5),
    ],
)
def test_a_failure_gives_its_code_and_one_line(case, tmp_path, monkeypatch, capsys, failure, code):
    def fail(*_, **__):
        raise failure

    monkeypatch.setattr(commands, "estimate", fail)
    assert wambte("estimate", case, "-o", tmp_path, "--log-file", tmp_path / "log") == code
    assert re.fullmatch("wambte: error: .+\n", capsys.readouterr().err)
    assert "Traceback" in (tmp_path / "log").read_text()


@pytest.mark.parametrize(
    "option", [("--threads", 0), ("--weights", "1;2"), ("--device", "gpu"), ("--nothing",)]
)
def test_a_bad_option_is_named(case, tmp_path, capsys, option):
    assert wambte("estimate", case, "-o", tmp_path / "out", *option) == 2
    assert option[0].lstrip("-") in capsys.readouterr().err


def test_a_write_that_fails_leaves_nothing(case, tmp_path):
    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (4096, 4096))

    command = [*COMMAND, "estimate", case, "-o", tmp_path / "out", *FAST]
    environment = os.environ | {"PYTHONDONTWRITEBYTECODE": "1"}
    ended = subprocess.run(
        command, preexec_fn=limit, env=environment, capture_output=True, text=True, check=False
    )
    assert ended.returncode == 3
    assert ended.stderr == f"wambte: error: {tmp_path / 'out'}: File too large\n"
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_stops_a_run_that_shows_its_progress(tmp_path, number):
    keyboard, screen = pty.openpty()
    termios.tcsetwinsize(screen, (24, 80))
    command = [
        *COMMAND,
        "estimate",
        write_case(tmp_path, views=20_000),
        "-o",
        tmp_path / "out",
        "--no-checks",
    ]
    # A test run in the background of a shell would otherwise hand down an ignored SIGINT.
    with subprocess.Popen(
        command, stderr=screen, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)
    ) as process:
        os.close(screen)
        try:
            shown = b""
            while shown.count(b"estimating") < 2:  # The second comes from the solver's callback.
                shown += os.read(keyboard, 4096)
            process.send_signal(number)
            with suppress(OSError):
                while os.read(keyboard, 4096):
                    pass
            assert process.wait() == 128 + number
        finally:
            process.kill()
            os.close(keyboard)
    assert not (tmp_path / "out").exists()
