"""What an extension pays to cross between Python and the heap."""

import sysconfig
from pathlib import Path

import pytest

from .driver.programs import call_command, script_command
from .driver.runner import Runner
from .driver.sides import Side
from .driver.targets import WALKS

FEW_ROOTS, MANY_ROOTS = 6_000, 60_000

needs_python_h = pytest.mark.skipif(
    not Path(sysconfig.get_path("include"), "Python.h").exists(), reason="there is no Python.h"
)


@needs_python_h
def test_join(runner: Runner, scale: float) -> None:
    runner.compare(
        "join",
        "join",
        Side("vmarena", script_command("joining.py", "vmarena", str(scale))),
        Side("counted", script_command("joining.py", "python", str(scale))),
        ["seconds"],
    )


def roots(label: str, heap: str, count: int, scale: float) -> Side:
    return Side(label, call_command("roots.c", heap, str(count), str(scale)))


@pytest.mark.parametrize("count", [FEW_ROOTS, MANY_ROOTS])
def test_area_roots(runner: Runner, scale: float, count: int) -> None:
    sides = roots("root", "vmarena", count, scale), roots("malloc", "malloc", count, scale)
    runner.compare("area roots", f"{count:,} at once", *sides, ["per_object"])


def test_tenfold_area_roots(runner: Runner, scale: float) -> None:
    sides = (roots(f"{count:,}", "vmarena", count, scale) for count in (MANY_ROOTS, FEW_ROOTS))
    runner.compare("tenfold roots", "area roots", *sides, ["per_object"])


@pytest.mark.parametrize("kind", WALKS)
def test_walks(runner: Runner, scale: float, kind: str) -> None:
    sides = (Side(label, call_command("walks.c", label, str(scale))) for label in (kind, "bare"))
    runner.compare("walks", kind, *sides, ["seconds"])
