"""vmarena info"""

import argparse

from ..building import get_cmake_dir, get_include
from ..checks import pretty_size
from ..collector import trackers
from ..memory import limits
from ..memory.ledger import DEFAULT_SPARE_LIMIT
from ..memory.system import system
from ..version import __version__


def _limit(size: int | None) -> str:
    return "none" if size is None else pretty_size(size)


def main(arguments: list[str]) -> int:
    argparse.ArgumentParser(
        "vmarena info", description="Show what an arena would get here."
    ).parse_args(arguments)
    tracker = trackers.choose()
    rows = {
        "version": __version__,
        "page size": str(system.PAGE_SIZE),
        "tracker": f"{tracker.name} ({tracker.why})",
        "commit limit": "none by default",
        "spare commit limit": f"{pretty_size(DEFAULT_SPARE_LIMIT)} by default",
        "container limit": _limit(limits.container_limit()),
        "address space limit": _limit(limits.address_space_limit()),
        "include directory": get_include(),
        "cmake directory": get_cmake_dir(),
    }
    for name, value in rows.items():
        print(f"{name + ':':21}{value}")
    return 0
