"""Prints the packages of one extra or of `tools`, or else all that building and running need."""

import sys
import tomllib
from pathlib import Path

settings = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text(encoding="utf-8"))
# An isolated build would fetch CMake and Ninja by itself.
tools = ["cmake", "ninja", *settings["build-system"]["requires"]]
groups = {"tools": tools, **settings["project"]["optional-dependencies"]}
print(*(groups[sys.argv[1]] if sys.argv[1:] else tools + settings["project"]["dependencies"]), sep="\n")
