import daqp
import numpy as np
import pytest

from glucoloop.controllers.zone_mpc import observer_gain
from glucoloop.controllers.zone_qp import solve_zone_qp, zone_qp


def solve_with_daqp(qp):
    """The textbook form: each term gets a variable that has to lie in its zone, and two slacks."""
    response, lower, upper = qp["response"], qp["lower"], qp["upper"]
    rows, moves = response.shape
    weights = np.concatenate([np.full(moves, 1e-9), qp["below"], qp["above"]])
    constraints = np.hstack([response, np.eye(rows), -np.eye(rows)])
    most = np.concatenate([upper, np.full(2 * rows, 1e30), qp["high"] - qp["offset"]])
    least = np.concatenate([lower, np.zeros(2 * rows), qp["low"] - qp["offset"]])
    solution, _, status, _ = daqp.solve(np.diag(weights), 0 * weights, constraints, most, least)
    assert status == 1
    return solution[:moves]


@pytest.mark.parametrize("seed", range(60))
def test_the_solver_agrees_with_daqp(seed):
    rng = np.random.default_rng(seed)
    moves = rng.choice([1, 5])  # each size is compiled afresh
    (qp,) = np.zeros(1, zone_qp(18 + moves, moves))
    qp["response"] = np.vstack([-np.abs(rng.normal(0, 10, (18, moves))), np.eye(moves)])
    qp["offset"][:18] = rng.normal(rng.uniform(60, 200), 20, 18)
    qp["low"][:18], qp["high"][:18] = 80, 140
    qp["below"], qp["above"] = 10 ** rng.uniform(-1, 3, (2, 18 + moves))
    qp["lower"], qp["upper"] = -rng.uniform(0, 1, moves), rng.uniform(0.01, 1, moves)
    qp["u"] = rng.normal(size=moves)
    assert solve_zone_qp(qp)
    np.testing.assert_allclose(qp["u"], solve_with_daqp(qp), atol=1e-5)


def test_the_solver_reports_a_problem_that_is_not_a_number():
    (qp,) = np.ones(1, zone_qp(19, 1))
    qp["offset"][3] = np.nan
    assert not solve_zone_qp(qp)


def test_the_observer_gain_is_the_papers():
    np.testing.assert_allclose(observer_gain(), [1.285, 1.010, 0.760], atol=1e-3)
