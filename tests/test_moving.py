import pytest
from support.programs import cases_in, run_c


@pytest.mark.parametrize("case", cases_in("moving"))
def test_in_c(case):
    run_c("moving", case)
