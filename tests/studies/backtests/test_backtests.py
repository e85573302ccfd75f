"""Backtests against a ledger of shares and cash, and against what later prices must not change."""

import json
from functools import cache

import numpy as np
import pandas as pd
import pytest
from signed_oracles import feasible
from support import page_as_drawn

import jaxport as jp
from benchmarks import backtests
from jaxport.runtime import compiling

pytestmark = pytest.mark.filterwarnings("ignore::jaxport.JaxportWarning")

WINDOW = 60
EVERY = 20
CLEAN = jp.samples.prices(8, days=230)


def eventful():
    """A listing, a delisting, a halt between two dates, and a price that is filled in after its end."""
    prices = CLEAN.copy()
    prices.iloc[:70, 0] = np.nan
    prices.iloc[130:, 1] = np.nan
    prices.iloc[85:88, 2] = np.nan
    prices.iloc[145:, 3] = prices.iloc[145, 3]
    return prices


@cache
def long_short():
    limits = jp.Constraints(max_short=0.4, max_weight=0.5, borrow_cost=0.05)
    return jp.backtest(eventful(), limits, WINDOW, EVERY, target_return=0.4, cost=0.01, benchmark="SYN8")


def wealth_by_shares(prices, targets, cost, borrow_cost=0.0):
    shares = pd.Series(0.0, prices.columns)
    cash = 1.0
    fee = 0.0
    wealth = []
    traded = []
    for date, last in prices.ffill().fillna(1).loc[targets.index[0] :].iterrows():
        shares = shares * (1 - fee)
        cash = cash * (1 - fee)
        wealth.append(worth := shares @ last + cash)
        if date in targets.index:
            held = (shares * last / worth).where(prices.loc[date].notna(), 0)
            traded.append(abs(targets.loc[date] - held / max(held.sum(), 1)).sum())
            worth *= 1 - cost * traded[-1]
            shares = worth * targets.loc[date] / last
            cash = worth * (1 - targets.loc[date].sum())
        fee = borrow_cost / 252 * -shares.clip(upper=0) @ last / worth
    return np.array(wealth), traded


def test_wealth_and_turnover_agree_with_a_ledger_of_shares():
    walk = long_short()
    prices = eventful()
    wealth, traded = wealth_by_shares(prices, walk.weights, 0.01, 0.05)
    np.testing.assert_allclose(walk.wealth["portfolio"], wealth, rtol=1e-12)
    np.testing.assert_allclose(walk.turnover, traded, atol=1e-12)
    assert (walk.weights < 0).any().any() and walk.weights.loc[prices.index[120], "SYN2"] != 0
    np.testing.assert_allclose(walk.wealth["benchmark"], prices["SYN8"][WINDOW:] / prices["SYN8"].iloc[WINDOW])

    row = pd.Series(range(len(prices)), prices.index)[walk.weights.index]
    available = pd.DataFrame(True, row.index, prices.columns)
    available = available.assign(SYN1=row >= 70 + WINDOW, SYN2=row < 130, SYN4=row < 155, SYN8=False)
    assert len(walk.infeasible) == 4 and not walk.weights.where(~available, 0).drop(walk.infeasible.index).any().any()
    equal, _ = wealth_by_shares(prices, available.div(available.sum(axis=1), axis=0), 0.01)
    np.testing.assert_allclose(walk.wealth["equal_weights"], equal, rtol=1e-12)

    returns = pd.Series(wealth).pct_change().iloc[1:]
    figures = walk.figures["portfolio"]
    assert figures["volatility"] == pytest.approx(returns.std() * 252**0.5)
    assert figures["growth"] == pytest.approx(wealth[-1] ** (252 / len(returns)) - 1)
    assert figures["max_drawdown"] == pytest.approx((1 - wealth / np.maximum.accumulate(wealth)).max())
    active = returns.to_numpy() - prices["SYN8"].pct_change().to_numpy()[WINDOW + 1 :]
    assert figures["tracking_error"] == pytest.approx(active.std(ddof=1) * 252**0.5)


@pytest.mark.parametrize("options", [{"goal": "max_sharpe", "cost": 0.01, "max_turnover": 1.0}, {"risk": "cvar"}])
def test_decisions_do_not_change_when_later_prices_do(options):
    prices = eventful()[:170]
    limits = jp.Constraints(max_assets=3, min_weight=0.1)
    other = prices.copy()
    other.iloc[121:] *= np.exp(np.random.default_rng(0).normal(0, 0.03, (49, 8)).cumsum(0))
    other.iloc[121:, 4:6] = np.nan
    before, after = (jp.backtest(x, limits, WINDOW, 30, effort=0.1, **options).weights for x in (prices, other))
    assert before.index[2] == prices.index[120]
    pd.testing.assert_frame_equal(before[:3], after[:3], check_exact=True)
    assert not before[3:].equals(after[3:])


def test_each_date_is_the_problem_of_its_own_window():
    limits = jp.Constraints(max_assets=3, min_weight=0.1)
    index = CLEAN.pct_change().mean(axis=1)
    walk = jp.backtest(CLEAN, limits, WINDOW, 60, benchmark=index, max_turnover=0.1, estimator="ledoit-wolf")
    for before, date in zip([None, *walk.weights.index], walk.weights.index):
        rebalance = None
        if before is not None:
            drifted = walk.weights.loc[before] * CLEAN.loc[date] / CLEAN.loc[before]
            rebalance = jp.Rebalance(drifted / drifted.sum(), max_turnover=0.1)
        market = jp.Market.from_prices(CLEAN[:date][-WINDOW - 1 :], estimator="ledoit-wolf")
        best = jp.solve(jp.Problem(market, limits, rebalance=rebalance, benchmark=index), points=1, prove=True)
        np.testing.assert_allclose(walk.weights.loc[date], best.weights[0], atol=1e-7)
    assert walk.turnover.iloc[1:].max() == pytest.approx(0.1)


def test_it_agrees_with_skfolio_on_a_convex_problem():
    row = backtests.compare(assets=10, dates=4, most_held=None, seconds=1)
    assert row["returns differ by at most"] < 2e-5 and row["worst %"] <= 0


def test_a_date_with_no_portfolio_is_reported_and_keeps_its_holdings():
    limits = jp.Constraints(required=["SYN2"], min_weight=0.1)
    with pytest.warns(jp.JaxportWarning, match="5 of the 9 dates no portfolio was chosen.*on 2020-07-15: .*SYN2"):
        walk = jp.backtest(prices := eventful(), limits, WINDOW, EVERY)
    assert list(walk.infeasible.index) == list(prices.index[140::20]) and not walk.turnover[4:].any()
    assert feasible(jp.Problem(jp.Market.from_prices(CLEAN), limits), walk.weights[:4].to_numpy()).all()
    assert walk.weights.iloc[4].sum() < 0.95 and "SYN2 on 2020-07-15" in " ".join(walk.run["notes"])
    assert "No portfolio" in [text.get_text() for text in walk.plot().get_legend().get_texts()]


def test_a_halt_over_a_date_keeps_its_loss():
    prices = CLEAN[:130].copy()
    prices.iloc[69:85, 0] = np.nan
    prices.iloc[85:, 0] = 0.2 * prices.iloc[68, 0]
    walk = jp.backtest(prices, jp.Constraints(required=["SYN1"], min_weight=1), WINDOW, EVERY)
    assert walk.weights.sum(axis=1).tolist()[:2] == [1, 0]
    assert walk.wealth["portfolio"].iloc[-1] == pytest.approx(prices["SYN1"].iloc[-1] / prices["SYN1"].iloc[WINDOW])


def test_a_delisting_does_not_use_up_the_turnover():
    walk = jp.backtest(eventful(), None, WINDOW, EVERY, max_turnover=0.02, periods_per_year=np.int64(252))
    assert (
        walk.infeasible.empty and walk.turnover.iloc[1:4].max() == pytest.approx(0.02) and walk.turnover.iloc[4] > 0.05
    )
    json.dumps(walk.run)


def test_gaps_in_a_benchmark_are_warned_of(tmp_path):
    for benchmark, message in (("SYN3", "no return in 3 periods"), ({"SYN1": 0.5, "SYN5": 0.5}, "no prices: SYN1")):
        with pytest.warns(jp.JaxportWarning, match=message):
            jp.backtest(eventful(), None, WINDOW, 200, benchmark=benchmark)
    CLEAN["SYN5"].to_csv(tmp_path / "index.csv")
    walk = jp.backtest(CLEAN, None, WINDOW, 200, benchmark=tmp_path / "index.csv")
    assert walk.figures.loc["total_return", "benchmark"] == pytest.approx(
        CLEAN["SYN5"].iloc[-1] / CLEAN["SYN5"].iloc[WINDOW] - 1
    )


def test_ruin_is_final():
    prices = CLEAN[:120].copy()
    limits = jp.Constraints(
        max_short=1, exposures=[jp.Exposure("x", dict.fromkeys(prices, 0) | {"SYN1": 1}, None, -0.5)]
    )
    prices.iloc[70:, 0] *= 4
    walk = jp.backtest(prices, limits, WINDOW, EVERY)
    assert not walk.wealth["portfolio"][10:].any() and list(walk.infeasible) == ["All the wealth was lost."] * 2


@pytest.mark.slow
def test_later_dates_compile_nothing(monkeypatch):
    prices = jp.samples.prices(66, days=330)  # its available assets cross a size of padding
    prices.iloc[:150, :6] = np.nan
    prices.iloc[290:, 6:12] = np.nan
    used = []
    monkeypatch.setattr(compiling._executables, "move_to_end", used.append, raising=False)
    walk = jp.backtest(prices, jp.Constraints(max_assets=5), 100, 50, cost=0.01, max_turnover=1.2, effort=0.1)
    assert walk.rebalances["assets_available"].tolist() == [60, 60, 60, 66, 60]
    assert len(used) >= 5 and len(set(used)) == 1


def test_undated_returns():
    returns = CLEAN.pct_change().iloc[1:]
    dated, undated = (jp.backtest(x, None, WINDOW, 50, kind="returns") for x in (returns, returns.to_numpy()))
    assert list(undated.weights.index) == [60, 110, 160, 210] and undated.returns.index[0] == 61
    np.testing.assert_allclose(undated.returns, dated.returns, atol=1e-9)
    np.testing.assert_allclose(dated.returns, jp.backtest(CLEAN, None, WINDOW, 50).returns, atol=1e-12)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"window": 229}, "leaves nothing to test on"),
        ({"every": 0}, "every must be"),
        ({"goal": "sharpe"}, "Did you mean 'max_sharpe'"),
        ({"goal": "min_risk", "target_return": 0.1}, "only one of"),
        ({"constraints": jp.Constraints(max_weight=0.1)}, "reach only 80%"),
        ({"constraints": jp.Constraints(required=["X"])}, "Unknown asset"),
        ({"constraints": jp.Constraints(lots=jp.Lots(1e6, CLEAN.iloc[-1]))}, "not in whole lots"),
        ({"benchmark": "SYN1"}, "SYN1 has no return in 70 periods"),
        ({"cost": 10}, "10 basis points"),
        ({"keep_all": True}, "Unknown option"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(jp.InputError, match=message):
        jp.backtest(eventful(), **{"window": WINDOW} | options)


def test_files_give_it_back_whole(tmp_path):
    walk = long_short()
    walk.save(tmp_path)
    loaded = jp.Backtest.load(tmp_path)
    for name in ("weights", "all_returns", "rebalances", "figures"):
        pd.testing.assert_frame_equal(getattr(loaded, name), getattr(walk, name), check_freq=False)
    stored = pd.read_csv(tmp_path / "weights.csv", index_col="date", float_precision="round_trip")
    assert stored.to_numpy().tolist() == walk.weights.to_numpy().tolist() and loaded.run == walk.run
    with pytest.raises(jp.InputError, match="already holds"):
        walk.save(tmp_path)
    (tmp_path / "backtest.npz").write_bytes(b"PK")
    with pytest.raises(jp.InputError, match="damaged"):
        jp.Backtest.load(tmp_path)


def test_the_command_takes_a_problem_file_and_its_page_draws(command, tmp_path):
    CLEAN.rename(columns={"SYN1": "</script><b>", "SYN2": "=1+1"}).to_csv("prices.csv")
    settings = "[rebalance]\ncost = 0.01\n[backtest]\nwindow = 100\nevery = 10\ntarget_return = 9"
    (tmp_path / "walk.toml").write_text(f'[data]\nfile = "prices.csv"\n{settings}')
    status, output, _ = command("backtest", "walk.toml", "--every", 50, "--min-risk", "--out", "out")
    assert status == 0 and "Every 50 periods, the least risk over the last 100" in output
    expected = jp.backtest(CLEAN, None, 100, 50, cost=0.01).returns
    np.testing.assert_allclose(pd.read_csv("out/returns.csv")["portfolio"], expected, atol=1e-12)
    assert ",'=1+1," in (tmp_path / "out/weights.csv").read_text()
    body = page_as_drawn(tmp_path / "out/report.html", "g.pick")
    assert "Holdings from 2020-05-20" in body and body.count("<svg") == 4 and "<b>" not in body


def test_every_date_keeps_a_concentration_limit():
    def large(limits):
        weights = jp.backtest(CLEAN, limits, WINDOW, every=90).weights
        return weights.where(weights > 0.15 + 1e-9, 0).sum(axis=1)

    assert large(jp.Constraints(concentration=(0.15, 0.4))).max() <= 0.4 + 1e-9 < large(jp.Constraints()).min()
