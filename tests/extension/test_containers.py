"""Lists, dicts and unique tables through the generated header."""

import pytest
from support.extensions import (
    CASES,
    INCLUDES,
    STRICT,
    build_extension,
    built_once,
    cases_of,
    compiler,
    needs_python_h,
    run_beside,
    run_case,
)
from support.programs import run

pytestmark = needs_python_h

SETTINGS = {"usual": {}, "stress": {"VMARENA_STRESS": "2", "VMARENA_TRACKER": "cards"}}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    def build(folder):
        run_beside(folder, CASES / "shelves.py")
        build_extension(CASES / "shelving.c", folder, "-std=c99", "-pedantic", "-I", folder)

    return built_once(tmp_path_factory, "shelving", build)


@pytest.mark.parametrize("setting", SETTINGS)
@pytest.mark.parametrize("case", cases_of("containing"))
def test_containing(folder, case, setting):
    run_case(folder, "containing", case, env=SETTINGS[setting])


def test_the_header_is_valid_cpp(folder):
    options = ["-std=c++17", "-pedantic", "-fsyntax-only", *STRICT, "-I", folder]
    run([*compiler("CXX", "c++"), *options, *INCLUDES, "-x", "c++", CASES / "shelving.c"])
