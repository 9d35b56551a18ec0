"""Each page's Python blocks run in order, in one namespace, in an empty directory."""

import re
import sys

import pytest
from support.programs import ROOT, run

_BLOCK = re.compile(r"^```python\n(.*?)^```$", re.MULTILINE | re.DOTALL)


def code_of(page):
    """The blocks, each on the lines that it has in the page, so that a traceback points there."""
    text, code = page.read_text(encoding="utf-8"), ""
    for block in _BLOCK.finditer(text):
        code += "\n" * (text.count("\n", 0, block.start(1)) - code.count("\n")) + block[1]
    return code


PAGES = [page for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))] if code_of(page)]


def run_page(page, folder, **options):
    script = folder / f"{page.stem}_md.py"
    script.write_text(code_of(page), encoding="utf-8")
    return run([sys.executable, "-W", "error::RuntimeWarning", script], cwd=folder, **options)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_examples_run(page, tmp_path):
    run_page(page, tmp_path)


def test_a_wrong_example_fails_at_its_own_line(tmp_path):
    page = tmp_path / "page.md"
    page.write_text("```python\nx = 1\n```\n\n```sh\nfalse\n```\n```python\nassert x == 2\n```\n")
    errors = run_page(page, tmp_path, check=False).stderr
    assert "line 9" in errors and "AssertionError" in errors


def test_the_event_loop_collects_while_it_is_idle():
    output = run([sys.executable, ROOT / "examples" / "event_loop.py", "0.05"]).stdout
    figures = re.search(r"(\d+) majors in idle time; ([\d.]+) MiB .* ([\d.]+) MiB", output)
    majors, busiest, afterwards = map(float, figures.groups())
    assert majors >= 1
    assert afterwards < busiest / 2
