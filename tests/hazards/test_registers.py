"""mps#183, bdwgc PR 566: an object whose only pointer is in a register or the red zone."""

import pytest
from support.programs import cases_in, run_c


@pytest.mark.parametrize("case", cases_in("registers"))
def test_in_c(case):
    run_c("registers", case)
