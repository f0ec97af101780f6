import numpy as np
from scipy.stats import beta

from glucoloop.controllers.insulin_on_board import on_board_u


def test_what_is_on_board_is_the_tail_of_a_beta_curve():
    by_age_u, action_steps = np.random.default_rng(0).normal(size=(96, 11)), np.linspace(24, 96, 11)
    left = beta(2, 3).sf((np.arange(96)[:, None] + 0.5) / action_steps)
    ring_u = np.empty_like(by_age_u)
    ring_u[(500 - np.arange(96)) % 96] = by_age_u
    np.testing.assert_allclose(on_board_u(ring_u, 500, action_steps), (left * by_age_u).sum(0))
