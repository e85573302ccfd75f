import numpy as np
import pytest
from oracles import feasible

import jaxport as jp

PORT = " 2\n .01 .2\n .02 .3\n 1 1 1.0\n 1 2 .5\n 2 2 1.0\n"
INDEX = "2\n2\n 9 9 9\n 10 11 11\n 20 20 25\n"
ASSETS = (
    "My assets\nTicker;Sector;Min Weight;MAX_WEIGHT;Price;Lot size;Required;ESG\n1;Tech;0,1;;12,5;10;yes;7\n"
    "2;tech;;0,9;40;;;3\n"
)


@pytest.fixture
def load(tmp_path):
    """Writes files, and loads the first."""

    def write_and_load(files, **options):
        for name, text in files.items():
            (tmp_path / name).write_text(text)
        return jp.load(tmp_path / next(iter(files)), **options)

    return write_and_load


def test_or_library_files(load):
    market = load({"a.txt": PORT}).market
    assert market.names == ("1", "2") and market.periods_per_year is None
    np.testing.assert_allclose(market.covariance, [[0.04, 0.03], [0.03, 0.09]])
    np.testing.assert_allclose(load({"b.txt": INDEX}).market.scenarios, [[0.1, 0], [0, 0.25]])


@pytest.mark.parametrize("text", [PORT[:-9], INDEX[:-4], " 2\n"])
def test_truncated_files(load, text):
    with pytest.raises(jp.InputError, match="is truncated"):
        load({"a.txt": text})


def test_options_override_the_file_whose_paths_are_its_own(load):
    files = {"p.toml": '[data]\nfile = "a.txt"\n[constraints]\nmax_assets = 1\nmin_weight = 0.1\n', "a.txt": PORT}
    limits = load(files, max_assets=2).constraints
    assert (limits.max_assets, limits.min_weight) == (2, 0.1)


def test_an_asset_table_gives_bounds_groups_lots_and_scores(load):
    toml = '[data]\nfile = "a.txt"\nassets = "t.csv"\n[[groups]]\ncolumn = "sector"\nmin_weight = 0.5\n'
    problem = load({"p.toml": toml, "a.txt": PORT, "t.csv": ASSETS}, capital=1e4, maximize="esg")
    limits = problem.constraints
    assert limits.bounds == {"1": (0.1, None), "2": (None, 0.9)} and limits.required == ("1",)
    assert limits.groups == (jp.Group("sector Tech", ["1", "2"], 0.5),)
    assert limits.lots == jp.Lots(1e4, {"1": 12.5, "2": 40}, {"1": 10, "2": 1})
    assert problem.third == jp.Objective("esg", maximize=True, scores={"1": 7, "2": 3})


def test_a_mean_and_a_covariance_are_matched_by_name(load, tmp_path):
    files = {"m.csv": "asset,mean\nNA,0.1\n007,0.2\n", "c.csv": "Covariances\n,NA,007\n007,1,9\nNA,4,1\n"}
    market = load(files, covariance=tmp_path / "c.csv").market
    assert market.names == ("NA", "007") and market.covariance.tolist() == [[4, 1], [1, 9]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[constraints]\nmax_asets = 3", "Unknown key.*Did you mean 'max_assets'"),
        ("[constraint]\nmax_assets = 3", "Did you mean 'constraints'"),
        ("max_assets = 3", r"belongs under \[constraints\]"),
        ('[constraints]\nmax_assets = "3"', "must be a whole number"),
        ('[[groups]]\nassets = ["9"]', "Unknown asset in group"),
        ('[[groups]]\ncolumn = "sector"', "Pass --assets"),
        ("[lots]\nmax_cash = 0.1", "Pass --capital"),
        ("[rebalance]\ncost = 0.1", "Pass --holdings"),
        ("[constraints", "not valid TOML"),
    ],
)
def test_faults_in_a_problem_file(load, text, message):
    with pytest.raises(jp.InputError, match=message):
        load({"p.toml": f'[data]\nfile = "a.txt"\n{text}\n', "a.txt": PORT})


@pytest.mark.parametrize(
    ("number", "min_points", "eps", "sizes"),
    [
        (1, 3, 0.0026, [9, 16]),
        (2, 3, 0.0035, [6, 69]),
        (3, 4, 0.002, [7, 76]),
        (4, 4, 0.0019, [16, 60]),
        (5, 3, 0.0015, [12, 183]),
    ],
)
def test_dbscan_finds_the_clusters_of_table_2(shared, number, min_points, eps, sizes):
    problem = jp.load(shared / f"data/orlib/port{number}.txt", diversify="drop-noise", eps=eps, min_points=min_points)
    groups = sorted(problem.constraints.groups, key=lambda group: len(group.assets))
    assert [(len(g.assets), g.min_assets, g.max_assets) for g in groups] == [(n, n // 3, 2 * n // 3) for n in sizes]
    assert [(g.min_weight, g.max_weight) for g in groups] == [(n / sum(sizes),) * 2 for n in sizes]
    assert len(problem.constraints.excluded) == len(problem.market) - sum(sizes)


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", ["auto", "mcabc-local"])
def test_good_noise_joins_the_largest_cluster_and_any_algorithm_keeps_the_counts(algorithm):
    mean = np.r_[np.linspace(0.05, 0.051, 9), np.linspace(0.1, 0.101, 6), 0.3, -0.2]
    problem = jp.Problem(jp.Market(mean, np.eye(17) * 0.04), jp.Constraints(min_weight=0.01))
    diversified = jp.diversify(problem, "keep-noise", eps=0.01)
    assert "16" in diversified.constraints.groups[0].assets and diversified.constraints.excluded == ("17",)
    frontier = jp.solve(diversified, algorithm, evaluations=5_000, points=5)
    assert len(frontier) > 2 and feasible(diversified, frontier.weights).all()
    assert jp.diversify(problem, "off") is problem


def test_units_in_headings_are_applied_and_unused_columns_are_named(load, tmp_path):
    table = "asset,Maximum Weight (%),Cost (bps),Weight limit\n1,60,25,1\n2,70%,10,1\n"
    problem = load({"a.txt": PORT, "t.csv": table}, assets=tmp_path / "t.csv", holdings={"1": 1}, required="2")
    assert problem.constraints.bounds == {"1": (None, 0.6), "2": (None, 0.7)}
    assert problem.rebalance.cost == {"1": 0.0025, "2": 0.001}
    assert "Warning: its other columns count only as groups or scores: Weight limit." in problem.market.notes


def test_a_cap_for_a_column_overrides_that_of_the_file(load):
    toml = '[data]\nfile = "a.txt"\nassets = "t.csv"\n[[groups]]\ncolumn = "Sector"\nmax_weight = 0.5\n'
    problem = load({"p.toml": toml, "a.txt": PORT, "t.csv": ASSETS}, groups=[{"column": "sector", "max_weight": 1}])
    assert [group.max_weight for group in problem.constraints.groups] == [1]
