"""docs/extensions.md names a file, or `run`, after the language of each block."""

import os
import re
import shlex
import sys

from support.extensions import STRICT, needs_native_tools, needs_python_h, run_beside
from support.programs import ROOT, run


@needs_python_h
@needs_native_tools
def test_the_guide_builds_and_runs_with_setuptools_and_with_cmake(tmp_path):
    page = (ROOT / "docs" / "extensions.md").read_text(encoding="utf-8")
    blocks = re.findall(r"^```\w+ ?(.*)\n((?s:.*?))^```$", page, re.MULTILINE)
    assert all(name for name, _ in blocks)
    for name, text in blocks:
        (tmp_path / name).write_text(text, encoding="utf-8")
    python = tmp_path / "bin" / "python"
    python.parent.mkdir()
    python.write_text(f'#!/bin/sh\nexec {shlex.quote(sys.executable)} "$@"\n')
    python.chmod(0o755)
    env = {"PATH": f"{python.parent}{os.pathsep}{os.environ['PATH']}", "CFLAGS": " ".join(STRICT)}
    by_setuptools, by_cmake = (text for name, text in blocks if name == "run")

    output = run(["sh", "-ec", by_setuptools], cwd=tmp_path, env=env).stdout
    assert int(re.search(r"(\d+) collections", output)[1]) > 10
    next(tmp_path.glob("ring.*.so")).unlink()
    run(["sh", "-ec", by_cmake], cwd=tmp_path, env=env)
    assert "collections" in run_beside(tmp_path / "by-cmake", tmp_path / "main.py").stdout
