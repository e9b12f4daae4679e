"""A user's own subproblem on the emulated stack, whose build bundles the examples."""

import pytest

from lambda_admm import Consensus
from support.emulator import on_aws
from support.subproblems import example

pytestmark = pytest.mark.emulator


def test_the_farmer_reaches_the_book_s_profit_with_a_function_for_each_scenario():
    farmer = example("farmer")
    problem = Consensus(farmer.plan, farmer.scenarios(), size=3, f=farmer.cost)
    result = problem.solve(tol=1e-7, **on_aws())
    assert (result.status, result.workers) == ("small_residuals", 3)
    assert round(result.objective) == -108_390
    assert result.z == pytest.approx([170, 80, 250], abs=1e-3)
    assert result.cost["requests"] >= 3
