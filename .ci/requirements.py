"""Prints the packages of one extra, or with no argument those that building and running need."""

import sys
import tomllib
from pathlib import Path

settings = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text(encoding="utf-8"))
if len(sys.argv) > 1:
    print(*settings["project"]["optional-dependencies"][sys.argv[1]], sep="\n")
else:
    # An isolated build would fetch CMake and Ninja by itself.
    print(
        "cmake",
        "ninja",
        *settings["build-system"]["requires"],
        *settings["project"]["dependencies"],
        sep="\n",
    )
