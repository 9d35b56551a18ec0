"""docs/extensions.md names a file, `prepare` or `run` after the language of each block.

.ci/packages follows it in a new virtual environment. Here the project is installed in a folder.
"""

import os
import re
import shlex
import sys

from support.extensions import (
    INCLUDES,
    STRICT,
    build_settings,
    compiler,
    needs_python_h,
    run_beside,
)
from support.programs import ROOT, run

import vmarena as va


def by_a_shell(script, folder, env):
    python = folder / "bin" / "python"
    python.parent.mkdir(exist_ok=True)
    python.write_text(f'#!/bin/sh\nexec {shlex.quote(sys.executable)} "$@"\n')
    python.chmod(0o755)
    path = f"{python.parent}{os.pathsep}{os.environ['PATH']}"
    return run(["sh", "-ec", script], cwd=folder, env={**env, "PATH": path}).stdout


def without_a_shell(script, folder, env):
    """Windows has none, so this does the little that the guide asks of one."""

    def substitute(match):
        is_lookup = match[1] == "command -v python"
        return sys.executable if is_lookup else without_a_shell(match[1], folder, env).strip()

    output = ""
    for line in script.replace("\\\n", "").splitlines():
        name, *words = (re.sub(r"\$\((.*)\)", substitute, word) for word in shlex.split(line))
        program = sys.executable if name == "python" else name
        output += run([program, *words], cwd=folder, env=env).stdout
    return output


def write_files(folder):
    """Returns the scripts."""
    page = (ROOT / "docs" / "extensions.md").read_text(encoding="utf-8")
    blocks = re.findall(r"^```\w+ ?(.*)\n((?s:.*?))^```$", page, re.MULTILINE)
    assert all(name for name, _ in blocks)
    for name, text in blocks:
        (folder / name).write_text(text, encoding="utf-8")
    return [text for name, text in blocks if name == "run"]


@needs_python_h
def test_the_guide_builds_and_runs_with_pip_and_with_cmake(tmp_path):
    (project := tmp_path / "ring").mkdir()
    by_pip, by_cmake = write_files(project)
    path = os.pathsep.join(
        filter(None, [str(tmp_path / "installed"), os.environ.get("PYTHONPATH")])
    )
    env = {**build_settings(tmp_path), "CFLAGS": " ".join(STRICT), "PYTHONPATH": path}
    env |= {"PIP_TARGET": str(tmp_path / "installed"), "PIP_NO_DEPS": "1", "PIP_NO_INDEX": "1"}
    follow = without_a_shell if sys.platform == "win32" else by_a_shell

    output = follow(by_pip, project, env)
    assert int(re.search(r"(\d+) collections", output)[1]) > 10
    assert (tmp_path / "installed" / "nodes.py").exists()
    follow(by_cmake, project, env)
    assert "collections" in run_beside(project / "by-cmake", project / "main.py").stdout


@needs_python_h
def test_the_example_of_containers_compiles(tmp_path):
    write_files(tmp_path)
    (tmp_path / "words.h").write_text(va.c_header(va.List[str], va.Dict[str, int]))
    run([*compiler(), "-fsyntax-only", *STRICT, *INCLUDES, tmp_path / "counting.c"])
