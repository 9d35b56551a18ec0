"""Building extensions against the installed package, and running cases that import them."""

import os
import re
import shlex
import shutil
import sys
import sysconfig
import time
from pathlib import Path

import pytest

import vmarena as va

from .programs import C_SOURCES, EMULATOR, ROOT, TIMEOUT, run

CASES = ROOT / "tests" / "extension" / "cases"
PYTHON_INCLUDE = sysconfig.get_path("include")
INCLUDES = ["-isystem", PYTHON_INCLUDE, "-I", va.get_include(), "-I", C_SOURCES]
STRICT = ["-Wall", "-Wextra", *["-Werror"] * bool(os.environ.get("CI"))]
LIMITED_API = "-DPy_LIMITED_API=0x030B0000"

needs_python_h = pytest.mark.skipif(
    not Path(PYTHON_INCLUDE, "Python.h").exists(), reason="there is no Python.h"
)
needs_native_tools = pytest.mark.skipif(
    bool(EMULATOR) or sys.platform == "win32",
    reason="this takes a POSIX system's own C++ compiler and build backends",
)


def compiler(variable="CC", default="cc"):
    return shlex.split(os.environ.get(variable) or default, posix=os.name != "nt")


def built_once(tmp_path_factory, name, build):
    """A folder that `build` has filled. Of several workers, the first to ask does that."""
    base = tmp_path_factory.getbasetemp()
    folder = (base.parent if "PYTEST_XDIST_WORKER" in os.environ else base) / f"built-{name}"
    outcome = folder / "outcome"
    try:
        folder.mkdir()
    except FileExistsError:
        deadline = time.monotonic() + 2 * TIMEOUT
        while not (outcome.exists() and outcome.read_text()) and time.monotonic() < deadline:
            time.sleep(0.1)
        assert outcome.read_text() == "built", "the build failed in another test"
        return folder
    try:
        build(folder)
    except BaseException:
        outcome.write_text("failed")
        raise
    outcome.write_text("built")
    return folder


def build_extension(source, folder, *flags):
    """One C file, as a module of the same name in `folder`."""
    extra = shlex.split(os.environ.get("CFLAGS", ""))
    linking = {
        "darwin": ["-undefined", "dynamic_lookup"],
        "win32": ["-static", Path(sys.base_prefix, "python3.dll")],
    }.get(sys.platform, [])
    options = ["-O2", "-shared", "-fPIC", "-pthread", LIMITED_API, *STRICT, *extra]
    module = folder / (source.stem + (".pyd" if sys.platform == "win32" else ".abi3.so"))
    run([*compiler(), *options, *flags, *INCLUDES, source, *linking, "-o", module])


def install_project(project, folder, optimisation="-O0"):
    """As its README says, but into `folder`, and in the quickest way that the tools allow."""
    source = shutil.copytree(project, folder / "source")
    flags = " ".join([optimisation, "-g0", *STRICT])
    env = {
        "CFLAGS": flags,
        "CXXFLAGS": "-O0 -Wall",
        "SKBUILD_CMAKE_BUILD_TYPE": "Plain",
        "SKBUILD_CMAKE_DEFINE": "CMAKE_UNITY_BUILD_BATCH_SIZE=0;CMAKE_UNITY_BUILD="
        + str(any(source.glob("*.cpp"))),
    }
    options = ["--no-build-isolation", "--no-index", "--no-deps", "--no-cache-dir", "--no-compile"]
    run([sys.executable, "-m", "pip", "install", *options, "--target", folder, source], env=env)


def run_beside(folder, *arguments, env=None, **options):
    """Run Python where it can import what was built in `folder`."""
    path = os.pathsep.join([str(folder), str(CASES), *filter(None, [os.environ.get("PYTHONPATH")])])
    env = {"PYTHONPATH": path, **(env or {})}
    command = [sys.executable, "-X", "faulthandler", *arguments]
    return run(command, env=env, cwd=folder, **options)


def run_case(folder, module, case, **options):
    done = run_beside(folder, "-c", f"import {module}; {module}.{case}()", **options)
    assert not done.stderr, done.stderr


def cases_of(module):
    """The public functions of tests/extension/cases/<module>.py."""
    return re.findall(r"^def ([a-z]\w*)\(\)", (CASES / f"{module}.py").read_text(), re.MULTILINE)
