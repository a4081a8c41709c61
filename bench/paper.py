"""Runs the paper's benchmark, and puts its tables into docs/paper.md and its figures into docs/figures/.

Usage: python bench/paper.py [RESULTS]. RESULTS is a folder from `wambte bench`, to use in place of a run.
"""

import json
import sys
import tempfile
from pathlib import Path

from PIL import Image
from wambte import bench
from wambte.bench.tables import sections

DOCS = Path(__file__).resolve().parents[1] / "docs"
START, END = "<!-- bench/paper.py writes from here -->\n", "<!-- to here -->\n"


def publish(folder):
    results = json.loads((folder / "results.json").read_text())
    if results["quick"] or list(results["cases"]) != ["sphere", "head", "thorax"]:
        sys.exit(f"{folder} is not the full benchmark on the three phantoms")
    (DOCS / "figures").mkdir(exist_ok=True)
    for name in results["figures"]:
        with Image.open(folder / name) as image:
            small = image.convert("RGB").quantize(256, Image.Quantize.FASTOCTREE)
        small.save(DOCS / "figures" / name, optimize=True)
    page, tables = DOCS / "paper.md", sections(results, "###")
    before, rest = page.read_text().split(START)
    page.write_text(f"{before}{START}\n{tables}\n{END}{rest.split(END)[1]}")
    print(tables)


if __name__ == "__main__":
    if len(sys.argv) > 1:
        publish(Path(sys.argv[1]))
    else:
        with tempfile.TemporaryDirectory() as scratch:
            bench.run(scratch)
            publish(Path(scratch))
