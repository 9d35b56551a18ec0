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

from .programs import C_SOURCES, ROOT, TIMEOUT, run

CASES = ROOT / "tests" / "extension" / "cases"
PYTHON_INCLUDE = sysconfig.get_path("include")
INCLUDES = ["-isystem", PYTHON_INCLUDE, "-I", va.get_include(), "-I", C_SOURCES]
STRICT = ["-Wall", "-Wextra", *["-Werror"] * bool(os.environ.get("CI"))]
LIMITED_API = "-DPy_LIMITED_API=0x030B0000"

# Those in plain C are optimised, since that is what hides pointers from a collector.
EXAMPLES = {"lisp": "-O2", "graph": "-O0", "cpp_stack": "-O0", "bdd": "-O2"}

needs_python_h = pytest.mark.skipif(
    not Path(PYTHON_INCLUDE, "Python.h").exists(), reason="there is no Python.h"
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
    # Windows has one library for the limited API, and one for all of this version's.
    minor = sys.version_info.minor if "-UPy_LIMITED_API" in flags else ""
    linking = {
        "darwin": ["-undefined", "dynamic_lookup"],
        "win32": ["-static", Path(sys.base_prefix, f"python3{minor}.dll")],
    }.get(sys.platform, [])
    options = ["-O2", "-shared", "-fPIC", "-pthread", LIMITED_API, *STRICT, *extra]
    module = folder / (source.stem + (".pyd" if sys.platform == "win32" else ".abi3.so"))
    run([*compiler(), *options, *flags, *INCLUDES, source, *linking, "-o", module])


def build_settings(folder):
    """On Windows, the environment that turns setuptools and CMake from MSVC to MinGW."""
    if sys.platform != "win32":
        return {}
    (folder / "mingw.cfg").write_text("[build]\ncompiler = mingw32\n")
    return {
        "DIST_EXTRA_CONFIG": str(folder / "mingw.cfg"),
        "CMAKE_GENERATOR": "Ninja",
        "LDFLAGS": "-static",  # Python does not look on PATH for the compiler's own libraries
    }


def install_project(project, folder, optimisation="-O0"):
    """As its README says, but into `folder`, and in the quickest way that the tools allow."""
    source = shutil.copytree(project, folder / "source")
    flags = " ".join([optimisation, "-g0", *STRICT])
    env = {
        **build_settings(folder),
        "CFLAGS": flags,
        "CXXFLAGS": "-O0 -Wall",
        "SKBUILD_CMAKE_BUILD_TYPE": "Plain",
        "SKBUILD_CMAKE_DEFINE": "CMAKE_UNITY_BUILD_BATCH_SIZE=0;CMAKE_UNITY_BUILD="
        + str(any(source.glob("*.cpp"))),
    }
    options = ["--no-build-isolation", "--no-index", "--no-deps", "--no-cache-dir", "--no-compile"]
    run([sys.executable, "-m", "pip", "install", *options, "--target", folder, source], env=env)


def built_example(tmp_path_factory, project):
    def build(folder):
        install_project(ROOT / "examples" / project, folder, EXAMPLES[project])

    return built_once(tmp_path_factory, project, build)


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
