"""Running the cases in tests/hazards/scripts/, each in a process of its own."""

import re
import sys

import pytest

from .programs import EMULATOR, ROOT, built, run

SCRIPTS = ROOT / "tests" / "hazards" / "scripts"

posix_only = pytest.mark.skipif(sys.platform == "win32", reason="Windows has no fork or signals")
native_linux_only = pytest.mark.skipif(
    sys.platform != "linux" or bool(EMULATOR), reason="this takes a Linux kernel with no emulator"
)
measures_resident_size = pytest.mark.skipif(
    EMULATOR == "qemu", reason="the resident size is QEMU's own, and counted in the host's pages"
)


def run_script(name, case, *arguments, env=None, **options):
    """A script that calls `step` is given tests/c/steps.c, built."""
    script = SCRIPTS / f"{name}.py"
    steps = {"STEPS": built("steps")} if "step(" in script.read_text() else {}
    command = [sys.executable, script, case, *map(str, arguments)]
    return run(command, env={**steps, **(env or {})}, **options)


def cases_of(name):
    """The script's cases that take no arguments."""
    return re.findall(r"^@case\ndef (\w+)\(\)", (SCRIPTS / f"{name}.py").read_text(), re.MULTILINE)
