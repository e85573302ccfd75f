"""The benchmarks' own cases, readers and scorer. Nothing here is timed."""

import zipfile
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import jaxport as jp
from benchmarks import accounts, cases, data, random_mandates, reference, scoring
from benchmarks.mandates import Mandate

SCRIPTS = ["miqp", "quality", "throughput", "sizes", "sweeps", "latency", "generation", "risk_measures", "trading"]
SCRIPTS += ["tracking", "long_short", "batches", "convex_batches", "single_portfolios", "trade_limits"]
SCRIPTS += ["baselines", "percentage_loss", "cluster"]
SCRIPTS += [f"papers.{name}" for name in ("deb", "ilham", "lwin", "moradi")]


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv(data.FOLDER_VARIABLE, str(tmp_path))
    yield tmp_path
    data.moments.cache_clear()


@pytest.fixture
def public_data(shared, monkeypatch):
    monkeypatch.setenv(data.FOLDER_VARIABLE, str(shared / "data"))


@pytest.fixture
def small_case(folder):
    market = jp.samples.market(6)
    correlation = market.covariance / np.outer(market.volatility, market.volatility)
    lines = ["6", *(f" {mean} {deviation}" for mean, deviation in zip(market.mean, market.volatility))]
    lines += [f" {i + 1} {j + 1} {correlation[i, j]}" for i in range(6) for j in range(i, 6)]
    (folder / "small.txt").write_text("\r\n".join(lines))
    return cases.Case("small.txt", 4, 0.1, 3, 0.5, required=(2,), groups=(cases.Group((1, 3), 0.1, 0.6),))


@pytest.mark.parametrize("script", SCRIPTS)
def test_a_benchmark_without_its_data_says_where_to_get_it(script, start_process):
    process = start_process("-m", f"benchmarks.{script}", "--data", "nowhere")
    output = process.communicate(timeout=60)[0]
    assert process.returncode == 1 and "Traceback" not in output
    assert "Download into nowhere" in output and "https://people.brunel.ac.uk/~mastjjb/jeb/orlib/files/" in output


@pytest.mark.parametrize(
    "weights",
    [
        [0.4, 0.3, 0, 0.2, 0, 0],  # the budget
        [0.45, 0.5, 0, 0.05, 0, 0],  # the buy-in
        [0.2, 0.6, 0, 0.2, 0, 0],  # the cap
        [0.5, 0.5, 0, 0, 0, 0],  # too few
        [0.2, 0.2, 0.2, 0.2, 0.2, 0],  # too many
        [0.4, 0, 0, 0.3, 0.3, 0],  # the required asset
        [0.4, 0.3, 0.3, 0, 0, 0],  # the group's most
        [0, 0.4, 0, 0.3, 0.3, 0],  # its least
    ],
)
def test_the_scorer_refuses_each_kind_of_breach(small_case, weights):
    sound = np.array([0.4, 0.3, 0, 0.3, 0, 0])
    assert scoring.infeasible_count(small_case, [sound, np.array(weights)]) == 1
    assert scoring.least_variances(small_case, [np.array(weights)], [-1]) == np.inf


@pytest.mark.slow
def test_a_case_states_the_same_problem_to_jaxport_and_to_the_scorer(small_case):
    problem = small_case.problem()
    np.testing.assert_allclose(problem.market.covariance, small_case.covariance)
    frontier = jp.solve(problem, targets=small_case.targets())
    assert scoring.infeasible_count(small_case, frontier.weights) == 0
    assert jp.solve(problem, points=2).figures["return"][-1] == pytest.approx(small_case.targets()[-1], abs=2e-10)
    assert scoring.hv_ratio(small_case, frontier.weights[:1]) < scoring.hv_ratio(small_case, frontier.weights) < 1


@pytest.mark.parametrize("packed", [False, True])
def test_the_industries_are_read_from_the_first_table_of_the_download(folder, packed):
    months = pd.period_range("2009-01", "2020-12", freq="M").strftime("%Y%m")

    def table(title, value):
        rows = (month + f",{value:7.2f}" * 49 for month in months)
        return [f"  {title}", "".join(f",I{i:<4}" for i in range(49)), *rows, ""]

    text = "\r\n".join(["A remark, with a comma.", "", *table("Value Weighted", 1.5), *table("Equal Weighted", 9)])
    if packed:
        with zipfile.ZipFile(folder / data.INDUSTRIES, "w") as archive:
            archive.writestr("49_Industry_Portfolios.csv", text)
    else:
        (folder / "49_Industry_Portfolios.CSV").write_text(text)
    returns = data.industry_returns()
    assert returns.shape == (120, 49) and (returns == 1.5).all(axis=None) and returns.columns[0] == "I0"


@pytest.mark.slow
@pytest.mark.parametrize("name", cases.CASES)
def test_the_cases_are_those_of_the_reference_frontiers(public_data, judge, shared, name):
    case = cases.CASES[name]
    theirs = judge.load_case(shared / f"cases/{name}.toml")
    np.testing.assert_allclose(case.covariance, theirs.cov, rtol=1e-12, atol=1e-18)
    np.testing.assert_allclose(case.targets(), theirs.reference["target_return"], atol=1e-7)
    ours = case.problem().constraints
    stated = jp.load(theirs.path).constraints
    assert vars(ours) | {"groups": ()} == vars(stated) | {"groups": ()}
    assert [(g.assets, g.min_weight, g.max_weight) for g in ours.groups] == [
        (g.assets, g.min_weight, g.max_weight) for g in stated.groups
    ]


def test_the_convex_reference_is_the_published_frontier(public_data):
    variances, returns = reference.convex_frontier(cases.CASES["port1_k10"]).T
    published = np.loadtxt(data.path_of("portef1.txt"))[::-1]
    np.testing.assert_allclose(variances, np.interp(returns, *published.T), rtol=1e-5)


@pytest.mark.parametrize("kind", random_mandates.KINDS)
def test_a_random_mandate_allows_its_hidden_portfolio(kind):
    for seed in range(20):
        mandate, hidden = random_mandates.random_mandate(seed, kind)
        assert mandate.allows(hidden[None]).all(), seed


@pytest.mark.parametrize(
    ("kept", "broken"),
    [
        ({"max_trades": 3}, {"max_trades": 2}),
        ({"min_trade": 0.1}, {"min_trade": 0.11}),  # the closed position is smaller than either
        ({"max_trade": 0.15}, {"max_trade": 0.14}),
        ({"frozen": np.arange(4) == 0}, {"frozen": np.arange(4) == 1}),
        ({"no_sell": np.arange(4) < 2}, {"no_sell": np.arange(4) == 3}),
        ({"concentration": (0.25, 0.75)}, {"concentration": (0.24, 0.99)}),
        ({"lot": np.full(4, 0.05), "frozen": np.arange(4) == 0}, {"lot": np.full(4, 0.05), "fixed_cost": 0.001}),
        ({"lot": np.array([0.3, 0.05, 0.05, 1]), "max_trades": 3}, {"lot": np.array([0.3, 0.05, 0.05, 1])}),
    ],
)
def test_a_mandate_refuses_each_kind_of_trade(kept, broken):
    holdings = np.array([0.4, 0.2, 0.35, 0.05])
    mandate = Mandate(np.zeros(4), np.eye(4), holdings=holdings)
    weights = np.array([[0.4, 0.35, 0.25, 0]])
    assert replace(mandate, **kept).allows(weights).all()
    assert not replace(mandate, **broken).allows(weights).any()


def test_orders_can_be_filled_only_if_they_are_whole_and_leave_a_little_cash_after_their_fees():
    model = accounts.Model(None, None, np.array([100.0, 50.0]))
    account = accounts.Account(np.array([100.0, 100.0]), cash=5.0, flow=500.0)
    orders = [[5, 0], [4, 2], [4.5, 0], [1, 0], [-101, 211]]
    assert [accounts.can_be_filled(model, account, np.array(x)) for x in orders] == [True, False, False, False, False]
