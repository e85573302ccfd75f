import moocore
import numpy as np
import pandas as pd
import pytest
from pymoo.indicators.gd import GD
from pymoo.indicators.hv import HV
from pymoo.indicators.igd import IGD
from pymoo.indicators.igd_plus import IGDPlus
from pymoo.indicators.spacing import SpacingIndicator
from scipy import stats

from jaxport.runtime.clock import Clock
from jaxport.studies.comparisons import comparison_files, statistics, table_writers
from jaxport.studies.comparisons import indicators as batched
from jaxport.studies.comparisons.indicators import attainment


def indicators(front, reference, scale=True):
    """Scored beside another front, and with rows that only pad."""
    fronts = np.full((2, len(front) + 3, reference.shape[1]), np.nan)
    fronts[0, :2] = reference[:2]
    fronts[1, : len(front)] = front[front[:, 0].argsort()]
    return {name: values[1] for name, values in batched.indicators(fronts, reference, scale, Clock(), 4).items()}


@pytest.mark.parametrize("objectives", [2, 3])
def test_indicators_agree_with_pymoo_after_scaling(objectives):
    rng = np.random.default_rng(0)
    reference = rng.dirichlet(np.ones(objectives), 80)
    front = rng.dirichlet(np.ones(objectives), 25) * 1.05
    units = np.array([1e-4, 50, 3])[:objectives]
    found = indicators(front * units - 7, reference * units - 7)
    front, reference = ((x - reference.min(0)) / np.ptp(reference, axis=0) for x in (front, reference))
    expected = {
        "gd": GD(reference),
        "igd": IGD(reference),
        "igd_plus": IGDPlus(reference),
        "hypervolume": HV(np.full(objectives, 1.1)),
    }
    for name, indicator in expected.items():
        assert found[name] == pytest.approx(indicator(front), rel=1e-6)
    assert found["spacing"] == pytest.approx(
        SpacingIndicator()(front) * (25 / 24) ** 0.5, rel=1e-6
    )  # pymoo divides by n


def test_the_papers_forms_on_a_front_worked_by_hand():
    reference = np.array([[0.0, 8], [4, 4], [8, 0], [2, 6]])
    found = indicators(np.array([[0.0, 11], [4, 8], [12, 2]]), reference, scale=False)
    assert found["gd_moradi"] == pytest.approx(np.sqrt((9 + 8 + 20) / 3))
    assert found["gd_lwin"] == pytest.approx(np.sqrt(9 + 8 + 20) / 3)
    assert found["igd_lwin"] == pytest.approx(np.sqrt(9 + 16 + 20 + 8) / 4)
    ends = 3 + 20**0.5
    distances = np.sqrt([9, 8, 20])
    assert found["spread"] == pytest.approx((ends + 5) / (ends + 15))
    assert found["spread_moradi"] == pytest.approx(
        (ends + abs(distances - distances.mean()).sum()) / (ends + 2 * distances.mean())
    )
    assert found["maximum_spread"] == pytest.approx(np.sqrt((1 + 0.75**2) / 2))


def test_attainment_curves_are_the_best_median_and_worst_run():
    rng = np.random.default_rng(0)
    fronts = [np.c_[np.sort(rng.random(size)), -np.sort(rng.random(size))] for size in (3, 9, 5, 7, 4, 8)]
    sets = np.repeat(np.arange(6), [len(front) for front in fronts])
    corners = moocore.eaf(np.concatenate(fronts), sets=sets, percentiles=[0, 50, 100])
    for level, curve in attainment(fronts, np.sort(np.concatenate(fronts)[:, 0])).items():
        np.testing.assert_allclose(curve[np.r_[True, np.diff(curve[:, 1]) < 0]], corners[corners[:, 2] == level, :2])


@pytest.fixture
def runs():
    noise = np.linspace(0, 1, 10)
    samples = {"good": noise, "twin": noise + 0.01, "bad": noise + 2}
    return pd.DataFrame(
        [("p", name, x, x) for name, xs in samples.items() for x in xs],
        columns=["problem", "algorithm", "igd", "hypervolume"],
    )


@pytest.mark.parametrize("test", statistics.TESTS)
def test_verdicts_respect_the_direction_of_the_indicator(runs, test):
    assert statistics.pairwise(runs, "igd", test)["verdict"].tolist() == ["~", "+", "+"]
    table = statistics.pairwise(runs, "hypervolume", test)
    assert statistics.verdicts(table)["p"].to_dict() == {"good vs twin": "~", "good vs bad": "-", "twin vs bad": "-"}
    oracle = stats.ttest_ind if test == "t-test" else stats.mannwhitneyu
    assert table["p_holm"][1] == pytest.approx(3 * oracle(runs["igd"][:10], runs["igd"][20:]).pvalue)


def test_one_run_or_no_spread_is_no_evidence(runs):
    for test in statistics.TESTS:
        assert set(statistics.pairwise(runs[::10], "igd", test)["verdict"]) == {"~"}
        assert set(statistics.pairwise(runs.assign(igd=1.0), "igd", test)["verdict"]) == {"~"}


def test_best_and_worst_respect_the_direction(runs):
    table = statistics.summary(runs, ["igd", "hypervolume"]).query("algorithm == 'good'")
    assert table[["worst", "mean", "best"]].round(9).to_numpy().tolist() == [[1, 0.5, 0], [0, 0.5, 1]]


def test_the_table_of_means_sets_each_problems_best_in_bold():
    summary = pd.DataFrame({"problem": [*"ppqq"], "algorithm": [*"abab"], "mean": [0.5, 0.25, np.nan, 2], "sd": 0.1})
    higher = table_writers.markdown(comparison_files._table_of_means(summary, is_maximized=True))
    assert higher.splitlines()[2:] == ["| p | **0.5000 (0.10)** | 0.2500 (0.10) |", "| q |  | **2.000 (0.10)** |"]
    lower = table_writers.latex(comparison_files._table_of_means(summary, is_maximized=False))
    assert r"p & 0.5000 (0.10) & \textbf{0.2500 (0.10)}" in lower


def test_names_stay_text_in_markdown_and_latex():
    table = pd.DataFrame({"hv_ratio": ["a|<b>", "5% & \\x", "~"]})
    assert table_writers.markdown(table).splitlines()[2:] == [r"| a\|\<b\> |", r"| 5% \& \\x |", "| ~ |"]
    assert r"hv\_ratio" in table_writers.latex(table) and r"5\% \& \textbackslash{}x" in table_writers.latex(table)


def test_a_run_with_no_valid_portfolio_scores_worst():
    found = indicators(np.zeros((0, 2)), np.eye(2))
    assert (found["hv_ratio"], found["igd"], found["nondominated"]) == (0, np.inf, 0)


@pytest.mark.parametrize("test", statistics.TESTS)
def test_one_infinite_distance_does_not_hide_a_clear_difference(test):
    values = [*np.linspace(0.1, 0.2, 8), *np.linspace(1, 2, 7), np.inf]
    runs = pd.DataFrame({"problem": "p", "algorithm": ["good"] * 8 + ["poor"] * 8, "igd": values})
    assert statistics.pairwise(runs, "igd", test)["verdict"].tolist() == ["+"]
    assert statistics.pairwise(runs.assign(igd=np.inf), "igd", test)["verdict"].tolist() == ["~"]
