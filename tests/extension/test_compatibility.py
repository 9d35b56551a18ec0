"""What a built extension has baked in, which no release may change.

frozen.txt lists it. A release may add lines, under a higher VMARENA_API_VERSION. To change or
remove one is to break every extension that has been built.
"""

import inspect
import re
import shutil
from pathlib import Path

import pytest
from support.extensions import (
    INCLUDES,
    build_extension,
    compiler,
    needs_python_h,
    run_beside,
)
from support.programs import ANSWERED_IN_C, C_SOURCES, run

import vmarena as va
from vmarena.capi.dispatch import FUNCTIONS

HEADERS = "".join(path.read_text() for path in sorted(Path(va.get_include()).rglob("*.h")))


def frozen(kind):
    lines = Path(__file__).with_name("frozen.txt").read_text(encoding="utf-8").splitlines()
    pairs = [line.split(" ", 1)[1].split(" == ") for line in lines if line.startswith(kind + " ")]
    assert pairs
    return dict(pairs)


@needs_python_h
def test_layouts_signatures_and_numbers_are_as_released():
    checks = [f"({name}) == ({value})" for name, value in frozen("c").items()] + [
        f"__builtin_types_compatible_p(__typeof__({name}), {type})"
        for name, type in frozen("type").items()
    ]
    headers = "vmarena_containers", "mpscamc", "mpscawl"
    source = "".join(f"#include <{name}.h>\n" for name in headers)
    source += "#define TABLE ((vmarena_table_s *)0)\n"
    source += "".join(f'_Static_assert({check}, "{check}");\n' for check in checks)
    run([*compiler(), "-fsyntax-only", *INCLUDES, "-x", "c", "-"], input=source)


def test_every_entry_of_the_table_and_every_key_is_frozen():
    table = re.search(r"struct vmarena_table_s \{(.*?)\}", HEADERS, re.DOTALL)[1]
    names = {f"TABLE->{name}" for name in re.findall(r"\(\*(\w+)\)", table)}
    names.update(re.findall(r"^    (MPS_KEY_\w+),?$", HEADERS, re.MULTILINE))
    assert names <= frozen("type").keys() | frozen("c").keys()


def test_the_pool_classes_have_the_numbers_that_they_did():
    assert frozen("pool").items() <= {kind.name: str(kind.value) for kind in va.PoolClass}.items()


def test_the_cold_calls_take_the_words_that_they_did():
    bodies = re.findall(r"^static inline [^(]*?(\w+)\((.*?)^\}", HEADERS, re.MULTILINE | re.DOTALL)
    in_headers = {
        name: str(body.count("VMARENA_W_("))
        for name, body in bodies
        if "VMARENA_COLD_" in body or "cold(__func__" in body
    }
    assert in_headers.items() <= frozen("cold").items()
    for name, count in frozen("cold").items():
        if name not in ANSWERED_IN_C:
            inspect.signature(FUNCTIONS[name].run).bind(*range(int(count)))


def test_the_direct_calls_take_the_arguments_that_they_did():
    pattern = r'(?:vmarena_pointer_\(|vmarena_object_\(|vmarena_module_\(\), )"(\w+)"'
    assert set(re.findall(pattern, HEADERS)) <= frozen("call").keys()
    for name, count in frozen("call").items():
        for calls in (va._C_CALLS, va._C_REPORTING_CALLS):
            inspect.signature(getattr(calls, name)).bind(*range(int(count)))


@pytest.mark.parametrize(("module", "kind"), [("samples", "struct"), ("shelves", "container")])
def test_types_have_the_names_and_fingerprints_that_they_did(tmp_path, module, kind):
    code = f"import {module}, vmarena; print(vmarena.c_header(*{module}.TYPES))"
    entries = re.findall(r'\{"(\w+)", "(.*)", &', run_beside(tmp_path, "-c", code).stdout)
    assert dict(entries) == frozen(kind)


@needs_python_h
@pytest.mark.parametrize(
    ("change", "error"),
    [
        (1, "ImportError: This extension was built for version .* upgrade vmarena"),
        (-1, None),
    ],
    ids=["later", "earlier"],
)
def test_an_extension_built_for_another_release(tmp_path, change, error):
    include = shutil.copytree(va.get_include(), tmp_path / "include")
    table = include / "mps" / "table.h"
    pattern = r"(?<=#define VMARENA_API_VERSION )\d+"
    table.write_text(re.sub(pattern, lambda it: str(int(it[0]) + change), table.read_text()))
    build_extension(C_SOURCES / "probe.c", tmp_path, "-O0", "-w", "-I", include)
    code = "import probe; probe.open(None); probe.grow((0, 9)); assert probe.length(0) == 9"
    done = run_beside(tmp_path, "-c", code, check=not error)
    assert not error or re.search(error, done.stderr)
