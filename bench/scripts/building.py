"""Compiling an extension of one C file against a generated header."""

import os
import shlex
import subprocess
import sys
import sysconfig
from pathlib import Path

import vmarena as va


def build_extension(source: Path, name: str, folder: Path) -> None:
    """The header is in `folder`, and so is the module afterwards."""
    version = f"{sys.version_info.major}{sys.version_info.minor}"
    linking = {
        "darwin": ["-undefined", "dynamic_lookup"],
        "win32": ["-static", str(Path(sys.base_prefix, f"python{version}.dll"))],
    }.get(sys.platform, [])
    compiler = shlex.split(os.environ.get("CC") or "cc", posix=os.name != "nt")
    includes = [f"-I{path}" for path in (folder, va.get_include(), sysconfig.get_path("include"))]
    output = folder / f"{name}{sysconfig.get_config_var('EXT_SUFFIX')}"
    options = ["-O2", "-DNDEBUG", "-shared", "-fPIC", *includes]
    subprocess.run([*compiler, *options, source, *linking, "-o", output], check=True)
