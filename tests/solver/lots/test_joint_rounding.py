"""Joint rounding: the reduced basis against enumeration, and wide or tightly limited portfolios."""

from itertools import product

import numpy as np
import pytest
from factor_problems import factor_market, in_dense_form, weights_of
from trade_oracles import breaches

import jaxport as jp
from jaxport.solver import settings
from jaxport.solver.lots.reduction import nearest_points, reducing_basis


@pytest.mark.parametrize("seed", range(10))
def test_the_reduced_basis_is_unimodular_and_finds_the_nearest_point(seed):
    rng = np.random.default_rng(seed)
    matrix = np.r_[np.eye(4), 1e3 * rng.random((1, 4))]
    wanted = matrix @ rng.uniform(-1, 1, 4)
    basis = reducing_basis(matrix)
    assert (basis == basis.round()).all() and abs(np.linalg.det(basis)) == pytest.approx(1)
    grid = np.array(list(product(range(-9, 10), repeat=4)))
    least = np.linalg.norm(grid @ matrix.T - wanted, axis=1).min()
    assert np.linalg.norm(nearest_points(matrix, wanted, 50) @ matrix.T - wanted, axis=1).min() <= least + 1e-9


def priced(market, capital, seed=0, max_cash=0.002):
    prices = np.random.default_rng(seed).uniform(5, 300, len(market)).round(2)
    return jp.Lots(capital, dict(zip(market.names, prices)), max_cash=max_cash)


@pytest.mark.filterwarnings("ignore::jaxport.JaxportWarning")
def test_a_groups_exact_weight_is_met_near_the_continuous_optimum():
    market = factor_market(40)
    groups = [jp.Group("exact", market.names[:12], 0.3, 0.3)]
    lots = priced(market, 1e5)
    portfolio = jp.optimize(in_dense_form(jp.Problem(market, jp.Constraints(groups=groups, lots=lots))), time_limit=3)
    bought = portfolio.lots().set_index("asset")["value"].reindex(market.names[:12], fill_value=0)
    assert round(bought.sum(), 2) == 30_000 and portfolio.figures["max_gap_pct"] < 1


@pytest.mark.slow
def test_a_wide_book_with_a_binding_limit_on_shorts_loses_little_to_its_lots(monkeypatch):
    monkeypatch.setattr(settings, "MOST_JOINTLY_ROUNDED", 60)  # so that the coarsest are rounded in turns first
    monkeypatch.setattr(settings, "MOST_DECODED_HOLDINGS", 0)
    market = factor_market(150)
    limits = jp.Constraints(net=0, max_short=0.5, max_weight=0.02, lots=priced(market, 5e5))
    problem = in_dense_form(jp.Problem(market, limits))
    frontier = jp.solve(problem, targets=[0.03])
    assert breaches(problem, frontier.weights) == []
    assert frontier.figures["assets_held"][0] > 60 and frontier.figures["short"][0] > 0.49
    assert frontier.figures["max_gap_pct"][0] < 1


@pytest.mark.slow
def test_an_account_keeps_its_odd_lots_and_can_pay_for_its_orders():
    market = factor_market(40)
    prices = np.array([*priced(market, 1.0).prices.values()])
    shares = np.floor(np.random.default_rng(1).uniform(2e4, 3e4, 40) / prices)
    capital = shares @ prices + 1_000
    rules = {"max_trades": 10, "fixed_cost": 5, "min_trade": 1_000, "cash_flow": -40_000, "in_money": True}
    problem = jp.Problem(
        market,
        jp.Constraints(lots=jp.Lots(capital, dict(zip(market.names, prices)), sizes=10, max_cash=0.005)),
        rebalance=jp.Rebalance(dict(zip(market.names, shares * prices / capital)), sell_cost=0.001, **rules),
        benchmark=dict.fromkeys(market.names, 1 / 40),
    )
    portfolio = jp.optimize(problem)
    assert breaches(problem, weights_of(problem, portfolio)[None]) == []
    orders = portfolio.trades().set_index("asset")["shares"].reindex(market.names, fill_value=0).to_numpy()
    after = portfolio.lots().set_index("asset")["shares"].reindex(market.names, fill_value=0).to_numpy()
    assert (after == shares + orders).all() and (after[orders != 0] % 10 == 0).all() and (after % 10).any()
    left = 1_000 - 40_000 - orders @ prices - 5 * np.count_nonzero(orders) + 0.001 * np.minimum(orders, 0) @ prices
    assert 0 <= left <= 0.005 * (capital - 40_000) and np.count_nonzero(orders) <= 10


def test_a_wide_gap_from_rounding_gets_a_note_and_a_narrow_one_none():
    market = factor_market(60)

    def notes(capital):
        limits = jp.Constraints(lots=priced(market, capital, max_cash=0.01))
        problem = in_dense_form(
            jp.Problem(market, limits, benchmark=dict.fromkeys(market.names[:30], 1 / 25 - 1 / 150))
        )
        return jp.solve(problem, targets=[0.004]).run["notes"]

    assert [note for note in notes(1e4) if "comes from whole lots" in note]
    assert not [note for note in notes(1e7) if "comes from whole lots" in note]
