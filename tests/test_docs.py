"""Every snippet in the README and the manual, and every notebook, runs."""

import re
import shlex
import shutil
from pathlib import Path

import nbformat
import pandas as pd
import pytest
from nbclient import NotebookClient
from support import ROOT

import jaxport as jp
from jaxport.algorithms import ALGORITHMS

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLE = ROOT / "docs/examples/differential_evolution.py"


def snippets(page):
    return re.findall(r"^```(\w*)\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)


def write_the_files_that_the_pages_mention():
    prices = jp.samples.prices().rename_axis(columns="asset")
    prices.to_csv("prices.csv")
    Path("tickers").mkdir()
    for name in prices.columns[:3]:
        prices[name].rename("Close").to_csv(f"tickers/{name}.csv")
    (252 * prices.pct_change().mean()).rename("mean").to_csv("means.csv")
    (252 * prices.pct_change().cov()).to_csv("covariance.csv")
    model = jp.Market.from_prices(prices, estimator="factor", n_factors=2)
    loadings = pd.DataFrame(model.loadings, prices.columns, ["market", "value"])
    loadings.assign(specific_variance=model.specific_variance).to_csv("loadings.csv")
    pd.DataFrame(model.factor_covariance, loadings.columns, loadings.columns).to_csv("factors.csv")
    prices.mean(axis=1).rename("Close").to_csv("index.csv")
    month_ends = prices.resample("BME").last()
    (0.1 * month_ends.pct_change(6)).to_csv("forecasts.csv")
    (month_ends.rank(axis=1) > 10).to_csv("members.csv")
    facts = {"sector": ["Energy", "Food", "Banks", "Tech"] * 10, "esg": [3, 5, 6, 7, 9] * 8, "beta": [0.8, 1.3] * 20}
    assets = pd.DataFrame(facts, prices.columns)
    assets.loc["bill"] = None, 5, 0
    assets.to_csv("assets.csv")
    pd.DataFrame({"asset": prices.columns[:4], "weight": 0.25}).to_csv("holdings.csv", index=False)
    rows = [
        (name, 2020 + year, 0.1 * i + 0.01 * i * (year * i % 5), 2 + year / 10)
        for i, name in enumerate("ABC", 1)
        for year in range(4)
    ]
    pd.DataFrame(rows, columns=["company", "year", "roa", "leverage"]).to_csv("statements.csv", index=False)
    shutil.copy(EXAMPLE, ".")


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in PAGES if snippets(page)], ids=lambda page: page.name)
def test_snippets(page, command, tmp_path, own_cache):
    write_the_files_that_the_pages_mention()
    namespace = {"__name__": "__main__"}
    for language, code in snippets(page):
        if language == "python":
            exec(code, namespace)
        elif language == "toml":
            (tmp_path / "problem.toml").write_text(code)
            assert len(jp.solve(jp.load("problem.toml"), points=3)) == 3
        elif language == "py":  # it needs a computing centre
            compile(code, page.name, "exec")
        elif language == "console":  # it starts servers, as the tests of Dask do
            for program, name, *arguments in (shlex.split(line)[1:] for line in code.splitlines()):
                flags = (argument for argument in arguments if argument.startswith("--") and program == "jaxport")
                assert all(flag in command(name, "--help")[1] for flag in flags)
        else:
            assert language == "sh"
            for program, *arguments in (shlex.split(line, comments=True) for line in code.splitlines()):
                if program == "make":  # running it would run these tests
                    assert f"\n{arguments[0]}:" in (ROOT / "Makefile").read_text()
                else:
                    status, _, error = command(*arguments)
                    assert (program, status) == ("jaxport", 0), error


@pytest.mark.slow
@pytest.mark.parametrize("path", sorted((ROOT / "notebooks").glob("*.ipynb")), ids=lambda path: path.stem)
def test_notebooks(path, tmp_path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND")  # the kernel draws inline
    notebook = NotebookClient(nbformat.read(path, 4), timeout=600, resources={"metadata": {"path": tmp_path}}).execute()
    assert notebook.cells[-1].outputs


def test_the_manual_shows_the_example_file_and_every_parameter():
    assert snippets(ROOT / "docs/extending.md")[0][1] == EXAMPLE.read_text()
    page = (ROOT / "docs/algorithms.md").read_text(encoding="utf-8")
    for name, algorithm in ALGORITHMS.items():
        assert f"`{name}`" in page
        for parameter, default in algorithm.parameters._asdict().items():
            shown = re.findall(rf"`{parameter}` ([\d.e-]*\d|true)", page)
            assert f"`{parameter}`" in page and (not default or default in [x == "true" or float(x) for x in shown])


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]
