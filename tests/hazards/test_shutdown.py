import pytest
from support.scripts import cases_of, run_script


@pytest.mark.parametrize("case", cases_of("ending"))
def test_the_interpreter_ends_quietly(case):
    done = run_script("ending", case)
    assert "done" in done.stdout and not done.stderr
