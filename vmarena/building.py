"""What a build needs in order to compile against vmarena."""

import os

from .kernel import library


def get_include() -> str:
    """The directory of mps.h, vmarena.h and the other headers."""
    return os.path.join(library.directory, "include")


def get_cmake_dir() -> str:
    """The value of vmarena_DIR with which CMake's find_package(vmarena) succeeds."""
    return os.path.join(os.path.dirname(library.directory), "cmake")
