import daqp
import numpy as np
import pytest

from glucoloop.controllers.zone_mpc import observer_gain
from glucoloop.controllers.zone_qp import TERM, solve_zone_qp


def solve_with_daqp(response, terms, lower, upper):
    """The textbook form: each term gets a variable that has to lie in its zone, and two slacks."""
    rows, moves = response.shape
    weights = np.concatenate([np.full(moves, 1e-9), terms["below"], terms["above"]])
    constraints = np.hstack([response, np.eye(rows), -np.eye(rows)])
    most = np.concatenate([upper, np.full(2 * rows, 1e30), terms["high"] - terms["offset"]])
    least = np.concatenate([lower, np.zeros(2 * rows), terms["low"] - terms["offset"]])
    solution, _, status, _ = daqp.solve(np.diag(weights), 0 * weights, constraints, most, least)
    assert status == 1
    return solution[:moves]


@pytest.mark.parametrize("seed", range(60))
def test_the_solver_agrees_with_daqp(seed):
    rng = np.random.default_rng(seed)
    moves = rng.integers(1, 9)
    response = np.vstack([-np.abs(rng.normal(0, 10, (18, moves))), np.eye(moves)])
    terms = np.zeros(len(response), TERM)
    terms["offset"][:18] = rng.normal(rng.uniform(60, 200), 20, 18)
    terms["low"][:18], terms["high"][:18] = 80, 140
    terms["below"], terms["above"] = 10 ** rng.uniform(-1, 3, (2, len(terms)))
    lower, upper = -rng.uniform(0, 1, moves), rng.uniform(0.01, 1, moves)
    ours = rng.normal(size=moves)
    assert solve_zone_qp(response, terms, lower, upper, ours)
    np.testing.assert_allclose(ours, solve_with_daqp(response, terms, lower, upper), atol=1e-5)


def test_the_solver_reports_a_problem_that_is_not_a_number():
    terms = np.ones(1, TERM)
    terms["offset"] = np.nan
    assert not solve_zone_qp(np.ones((1, 1)), terms, -np.ones(1), np.ones(1), np.zeros(1))


def test_the_observer_gain_is_the_papers():
    np.testing.assert_allclose(observer_gain(), [1.285, 1.010, 0.760], atol=1e-3)
