"""Compare the methods on built-in phantoms or on your own. docs/paper.md describes the experiments."""

from wambte.bench.cases import Case
from wambte.bench.harness import run

__all__ = ["Case", "run"]
