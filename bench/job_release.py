"""The whole command `wambte correct` against a released build, in one run.

python bench/job_release.py RELEASED SCAN.toml... [--repeats 5]

RELEASED is a folder that holds that build's package `wambte`. Each build runs with its defaults, the two take
turns, and the best time of each counts.
"""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path


def seconds(scan, package=None):
    environment = os.environ | ({"PYTHONPATH": str(package)} if package else {})
    with tempfile.TemporaryDirectory() as scratch:
        command = [sys.executable, "-m", "wambte", "correct", scan, "-o", Path(scratch) / "out"]
        start = time.perf_counter()
        subprocess.run(command, env=environment, check=True, capture_output=True)
        return time.perf_counter() - start


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("released", type=Path)
    parser.add_argument("scans", type=Path, nargs="+")
    parser.add_argument("--repeats", type=int, default=5)
    given = parser.parse_args()
    if not (given.released / "wambte").is_dir():
        parser.error(f"{given.released} holds no package wambte")
    print("| scan | released, s | now, s | times faster |\n" + "| --- " * 4 + "|")
    ratios = []
    for scan in given.scans:
        pairs = [(seconds(scan, given.released.resolve()), seconds(scan)) for _ in range(given.repeats)]
        old, new = map(min, zip(*pairs, strict=True))
        ratios.append(old / new)
        print(f"| {scan.parent.name} | {old:.2f} | {new:.2f} | {old / new:.2f} |", flush=True)
    print(f"| median | | | {statistics.median(ratios):.2f} |")


if __name__ == "__main__":
    main()
