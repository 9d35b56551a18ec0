import pytest
from support.extensions import build_extension, built_once, cases_of, needs_python_h, run_case
from support.programs import C_SOURCES

pytestmark = needs_python_h


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    source = C_SOURCES / "probe.c"
    return built_once(tmp_path_factory, "probe", lambda folder: build_extension(source, folder))


@pytest.mark.parametrize("case", cases_of("guest"))
def test_guest(folder, case):
    run_case(folder, "guest", case)
