"""Whatever Python declares about C is put to the compiler, as assertions about the headers."""

import ctypes
import importlib
import inspect
import pkgutil
import re
import shutil
import sys

import pytest
from support.programs import ANSWERED_IN_C, ROOT, run

import vmarena as va
from vmarena.capi import arenas, arguments, caches, dispatch, pools, roots
from vmarena.cli.run import build_program
from vmarena.kernel import constants, library, records
from vmarena.objects.native import hooks

NATIVE = ROOT / "native"
SEAM = "".join(path.read_text() for path in NATIVE.rglob("seam.h"))
PUBLIC_HEADERS = "\n".join(path.read_text() for path in (NATIVE / "include").rglob("*.h"))

_PRELUDE = """
#include "python/seam.h"
#define KIND(e) __builtin_classify_type(e)
#define IS(e, example) (KIND(e) == KIND(example) && sizeof(e) == sizeof(example))
#define IS_v(e) __builtin_types_compatible_p(__typeof__(e), void)
#define IS_i(e) IS(e, (int)0)
#define IS_w(e) IS(e, (size_t)0)
#define IS_p(e) IS(e, (void *)0)
#define IS_o(e) IS_p(e)
#define IS_t(e) __builtin_types_compatible_p(__typeof__(e), const char *)
#define HOLDS(claim) _Static_assert(claim, #claim);
int main(void) { return 0; }
"""


def compile_claims(lines, folder):
    """The compiler names each false one in the captured output."""
    source = folder / "claims.c"
    source.write_text(_PRELUDE + "\n".join(lines) + "\n")
    build_program([str(source)], ["-I", str(NATIVE)], str(folder))


def structures():
    for package in ("vmarena.kernel", "vmarena.capi"):
        path = importlib.import_module(package).__path__
        for found in pkgutil.iter_modules(path, f"{package}."):
            for value in vars(importlib.import_module(found.name)).values():
                is_structure = isinstance(value, type(ctypes.Structure))
                if is_structure and value.__module__ == found.name:
                    yield value


def structure_claims(structure):
    """A docstring may name the C type, and say that this is only its start."""
    words = re.sub("(?<=[a-z])(?=[A-Z])", "_", structure.__name__).lower()
    doc = vars(structure).get("__doc__") or ""
    name = next(iter(re.findall(r"\b\w+_s\b", doc)), f"vm_{words}")
    relation = ">=" if doc.startswith("The start of") else "=="
    yield f"HOLDS(sizeof({name}) {relation} {ctypes.sizeof(structure)})"
    for member, ctype in structure._fields_:
        field, value = getattr(structure, member), f"(({name} *)0)->{member}"
        yield f"HOLDS(offsetof({name}, {member}) == {field.offset})"
        yield f"HOLDS(sizeof({value}) == {field.size})"
        yield f"HOLDS((KIND({value}) == KIND(0.0)) == {int(ctype is ctypes.c_double)})"


def constant_claims():
    numbers = {f"VMK_{k}": v for k, v in vars(constants).items() if type(v) is int}
    for template, members in [
        ("MPS_RES_{}", constants.Result),
        ("MPS_KEY_{}", arguments.Key),
        ("VMARENA_{}_", va.PoolClass),
        ("MPS_RM_{}", va.Mode),
        ("MPS_RANK_{}", va.Rank),
    ]:
        numbers |= {template.format(member.name): member.value for member in members}
    numbers["MPS_RANK_AMBIG"] = numbers.pop("MPS_RANK_AMBIGUOUS")
    numbers["(size_t)VMARENA_ARENA_VM_"] = arenas._VIRTUAL
    numbers["(size_t)VMARENA_ARENA_CL_"] = arenas._CLIENT
    numbers |= {"VMARENA_DEBUG_": pools._DEBUG, "VMARENA_RM_OWN_SCANNER_": roots._OWN_SCANNER}
    numbers |= {
        "MPS_SAC_CLASS_LIMIT": caches.CLASS_LIMIT,
        "VMARENA_SAC_SIGNATURE_": caches.SIGNATURE,
    }
    return [f"HOLDS({name} == {number})" for name, number in numbers.items()]


def prototypes():
    found = re.findall(r"^VMK_API [^(]*\bvmk_(\w+)\(([^)]*)\);", SEAM, re.MULTILINE)
    return {name: [] if text == "void" else text.split(",") for name, text in found}


def function_claims(name, codes):
    """Its parameters are declared again as a struct's members, whose types can be asked."""
    parameters = prototypes()[name]
    assert len(parameters) == len(codes) - 1, name
    values = [f"of_{name}.{re.findall(r'[a-z_0-9]+', text)[-1]}" for text in parameters]
    yield f"extern struct {{ char unused_; {''.join(f'{p};' for p in parameters)} }} of_{name};"
    yield f"HOLDS(IS_{codes[0]}(vmk_{name}({', '.join(values)})))"
    for code, value in zip(codes[1:], values, strict=True):
        yield f"HOLDS(IS_{code}({value}))"


def test_every_struct_constant_and_signature_matches_the_headers(tmp_path):
    assert {records.Plan, arguments.Argument} <= set(structures())
    assert prototypes().keys() == library.SIGNATURES.keys()
    claims = constant_claims()
    for structure in structures():
        claims += structure_claims(structure)
    for name, codes in library.SIGNATURES.items():
        claims += function_claims(name, codes)
    compile_claims(claims, tmp_path)


def test_the_compiler_catches_a_mismatch(tmp_path, capfd):
    class Link(ctypes.Structure):
        _fields_ = records.Link._fields_[::-1]

    with pytest.raises(va.Error):
        compile_claims([*structure_claims(Link), *function_claims("close", "ww")], tmp_path)
    errors = capfd.readouterr().err
    for claim in ("offsetof(vm_link, previous) == 0", "IS_w(of_close.arena)", "IS_w(vmk_close"):
        assert claim in errors


def test_python_knows_every_keyword_and_result_code():
    for prefix, members in [("MPS_KEY_", arguments.Key), ("MPS_RES_", constants.Result)]:
        declared = re.findall(rf"^    {prefix}(\w+),?$", PUBLIC_HEADERS, re.MULTILINE)
        assert declared == [member.name for member in members]


def cold_functions():
    """The name of each, how many words it sends, and whether it returns a result code."""
    definition = r"^static inline ([^(]*?)(\w+)\([^{]*\{(.*?)^\}"
    for result, name, body in re.findall(definition, PUBLIC_HEADERS, re.MULTILINE | re.DOTALL):
        if "VMARENA_COLD_" in body or "cold(__func__" in body:
            yield name, body.count("VMARENA_W_("), result.strip() == "mps_res_t"


def test_every_cold_function_has_its_python_function_and_no_other_exists():
    for name, words, has_result_code in cold_functions():
        if name not in ANSWERED_IN_C:
            function = dispatch.FUNCTIONS[name]
            inspect.signature(function.run).bind(*range(words))
            assert function.has_result_code == has_result_code, name
    sources = "".join(path.read_text() for path in (NATIVE / "python").glob("*.c"))
    called = re.findall(r'(?:\bcold\(|\.name = )"(\w+)"', sources + PUBLIC_HEADERS)
    assert dispatch.FUNCTIONS.keys() | ANSWERED_IN_C == {
        *called,
        *(name for name, _, _ in cold_functions()),
    }
    unaided = set(re.findall(r'\{"(\w+)", \w+, \w+\}', sources))
    assert ANSWERED_IN_C < unaided <= dispatch.FUNCTIONS.keys() | ANSWERED_IN_C


def test_every_hook_that_c_calls_exists_and_no_other():
    sources = "".join(path.read_text() for path in (NATIVE / "python").glob("*.[ch]"))
    called = set(re.findall(r'(?:HOOK\(|hooks_of\()[^";]*"(\w+)"', sources))
    assert called == {name for name, value in vars(hooks).items() if inspect.isfunction(value)}


@pytest.mark.parametrize(
    ("changed", "addition"),
    [
        (None, None),
        ("native/seam.h", "/* newer */"),
        ("native/trace/minor.c", "/* newer */"),
        ("vmarena/version.py", "__version__ = '99.0.0'"),
    ],
)
def test_the_import_refuses_a_library_built_from_other_sources(tmp_path, changed, addition):
    shutil.copytree(ROOT / "vmarena", tmp_path / "vmarena", ignore=lambda *_: ["_native"])
    shutil.copytree(library.directory, tmp_path / "vmarena" / "_native")
    shutil.copytree(NATIVE, tmp_path / "native")
    if changed:
        with open(tmp_path / changed, "a") as file:
            file.write(addition)
    # Without `site`, an editable install cannot take the import over.
    code = f"import sys; sys.path[:] = {[str(tmp_path), *sys.path]!r}; import vmarena"
    done = run([sys.executable, "-S", "-c", code], check=not changed)
    assert ("install it again" in done.stderr) == bool(changed)
