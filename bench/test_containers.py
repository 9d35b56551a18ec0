"""Whole programs on the arena's containers, against the same on Python's."""

import pytest

from .driver.programs import script_command
from .driver.runner import Runner
from .driver.sides import Side
from .driver.targets import CONTAINER_PROGRAMS, COPIES
from .test_crossing import needs_python_h


def sides(script: str, scale: float, baseline: str) -> tuple[Side, Side]:
    return (
        Side("vmarena", script_command(script, "vmarena", str(scale))),
        Side(baseline, script_command(script, "python", str(scale))),
    )


@pytest.mark.parametrize("program", CONTAINER_PROGRAMS)
def test_containers(runner: Runner, scale: float, program: str) -> None:
    both = sides(f"{program}.py", scale, "plain Python")
    runner.compare("containers", program, *both, ["seconds", "memory"])


def test_copying(runner: Runner, scale: float) -> None:
    runner.compare("copying", "32 MB", *sides("copying.py", scale, "memcpy"), COPIES)


@needs_python_h
@pytest.mark.parametrize(("way", "label"), [("c", "from C"), ("arena", "from Python")])
def test_queens(runner: Runner, scale: float, way: str, label: str) -> None:
    size = "10" if scale == 1 else "6"
    runner.compare(
        "queens",
        label,
        Side("vmarena", script_command("queens.py", way, size)),
        Side("plain Python", script_command("queens.py", "python", size)),
        ["seconds", "memory"],
    )
