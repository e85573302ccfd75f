"""Grids of settings, and the batches that they and independent dates are solved in."""

import numpy as np
import pandas as pd
import pytest

import jaxport as jp
from jaxport.frontier import goal_batches
from jaxport.solver import settings
from jaxport.studies.backtests import batches

pytestmark = pytest.mark.filterwarnings("error::jaxport.JaxportWarning")

PRICES = jp.samples.prices(6, days=150)


@pytest.fixture
def batch_sizes(monkeypatch):
    """Gathers problems as for several devices, and lists how many each call of the solver has."""
    sizes = []
    solve_goals = batches.solve_goals

    def counted(problems, *arguments, **options):
        sizes.append(len(problems))
        return solve_goals(problems, *arguments, **options)

    monkeypatch.setattr(batches, "largest_batch", lambda: 16)
    monkeypatch.setattr(batches, "solve_goals", counted)
    return sizes


def test_each_row_of_a_grid_is_its_own_backtest(batch_sizes):
    grid = {"risk_aversion": np.array([1, 30]), "max_turnover": [None, 0.2], "window": [50, 60]}
    study = jp.backtest(PRICES, jp.Constraints(max_weight=0.5), every=40, goal="min_risk", grid=grid)
    assert len(study.table) == 8 and max(batch_sizes) > 4
    for (_, row), backtest in zip(study.table.iterrows(), study.backtests):
        alone = jp.backtest(PRICES, jp.Constraints(max_weight=0.5), every=40, **backtest.run["grid"])
        pd.testing.assert_frame_equal(backtest.weights, alone.weights, check_exact=True)
        assert (row["sharpe"], row["start"]) == (alone.figures.loc["sharpe", "portfolio"], PRICES.index[row["window"]])
    assert "BacktestGrid(8 backtests)" in repr(study) and "<table>" in study._repr_html_()


@pytest.mark.parametrize(
    ("options", "sizes"),
    [
        ({"cost": 0.01}, [3]),
        ({"cost": 0.01, "risk_aversion": 2}, [1, 1, 1]),
        ({"grid": {"max_weight": [0.3, 0.5]}}, [6]),
        ({"grid": {"max_turnover": [0.3, 0.5]}}, [2, 2, 2]),
    ],
)
def test_dates_that_do_not_wait_for_each_other_are_one_batch(batch_sizes, options, sizes):
    dates = []

    def market(date, returns):
        dates.append(date)
        return jp.Market.from_returns(returns)

    jp.backtest(PRICES, None, 60, 30, market=market, **options)
    assert batch_sizes == sizes and dates == list(PRICES.index[60::30])


def test_convex_dates_move_to_the_kernel_once_they_are_many(monkeypatch):
    on_the_host = jp.backtest(PRICES, None, 60, 20)
    monkeypatch.setattr(settings, "FEWEST_CONVEX_KERNEL_PROBLEMS", 3)
    solved_on_the_host = []
    best_portfolio = goal_batches.best_portfolio
    monkeypatch.setattr(goal_batches, "best_portfolio", lambda *x: solved_on_the_host.append(x) or best_portfolio(*x))
    mixed = jp.backtest(PRICES, None, 60, 20)
    assert len(solved_on_the_host) == 2 and mixed.rebalances["max_gap_pct"].max() < 1e-6
    np.testing.assert_allclose(mixed.weights, on_the_host.weights, atol=1e-8)


def test_a_failing_function_leaves_the_dates_that_wait_in_a_batch(batch_sizes):
    def market(date, returns):
        return jp.Market.from_returns(returns) if date < PRICES.index[120] else returns["missing"]

    with pytest.warns(jp.JaxportWarning, match=r"in line \d+ of test_grid.py. KeyError: 'missing'"):
        study = jp.backtest(PRICES, None, 60, 30, market=market, grid={"max_weight": [0.3, 0.5]})
    assert study.table["dates"].tolist() == [2, 2]


def test_the_command_writes_a_table_and_each_backtest(command, tmp_path):
    PRICES.to_csv("prices.csv")
    flags = "backtest", "prices.csv", "--window", 60, "--every", 50, "--out", "out"
    assert command(*flags, "--grid", "max-weight=0.3,0.4,none")[0] == 0
    assert "already holds grid.csv" in command(*flags, "--grid", "cost=0,0.01")[2]
    status, output, _ = command(*flags, "--grid", "cost=0,0.01", "--overwrite")
    table = pd.read_csv("out/grid.csv")
    assert status == 0 and "Sharpe" in output and table["cost"].tolist() == [0, 0.01]
    assert sorted(path.name for path in (tmp_path / "out").glob("*_*")) == ["backtest_0", "backtest_1"]
    with pytest.raises(jp.InputError, match="such as backtest_0"):
        jp.Backtest.load("out")
    saved = jp.Backtest.load("out/backtest_1")
    assert saved.run["grid"] == {"cost": 0.01}
    assert table["cost_paid"][1] == pytest.approx(saved.figures.loc["cost", "portfolio"])


@pytest.mark.parametrize(
    ("grid", "message"),
    [
        ({"max_asset": [2]}, "Did you mean 'max_assets'"),
        ({"expanding": ["no", "yes"]}, "true and false"),
        ({"seed": []}, "at least one"),
        ({"seed": range(40), "window": range(40, 80)}, "limit of 1,000"),
        ({"max_weight": [0.5, 0.1]}, "reach only 60%"),
        ([1, 2], "values to try by setting"),
    ],
)
def test_refusals(grid, message):
    with pytest.raises(jp.InputError, match=message):
        jp.backtest(PRICES, window=60, grid=grid)
