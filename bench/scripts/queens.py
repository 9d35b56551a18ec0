"""N queens by the decision diagrams of examples/bdd: in C or in Python on an arena with a commit
limit, or in plain Python."""

import argparse
import importlib
import shutil
import sys
import tempfile
from pathlib import Path
from types import ModuleType

from building import build_extension
from figures import measure_program

import vmarena as va

PACKAGE = Path(__file__).resolve().parents[2] / "examples" / "bdd" / "bdds"
COMMIT_LIMIT = "48MiB"
MOST_RESULTS = 250_000  # about as many as the arena's cache has when it is emptied


def build(folder: Path) -> ModuleType:
    package = shutil.copytree(PACKAGE, folder / "bdds")
    sys.path[:0] = str(folder), str(package)
    (package / "structs.h").write_text(va.c_header(importlib.import_module("structs").Tables))
    build_extension(package / "_combine.c", "_combine", package)
    return importlib.import_module("bdds")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("way", choices=("c", "arena", "python"))
    parser.add_argument("size", type=int, nargs="?", default=10)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        bdds = build(Path(folder))
    with va.Arena(commit_limit=COMMIT_LIMIT) as arena:
        if options.way == "python":
            diagrams = bdds.PlainDiagrams(MOST_RESULTS)
        else:
            diagrams = (bdds.DiagramsInC if options.way == "c" else bdds.Diagrams)(arena)
        measure_program(lambda: bdds.solve(diagrams, options.size))


if __name__ == "__main__":
    main()
