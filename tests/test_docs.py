"""Every snippet in the README and the manual, every example in the help, and every notebook runs."""

import contextlib
import io
import re
import shlex
from pathlib import Path
from typing import NamedTuple

import nbformat
import pandas as pd
import pytest
from nbclient import NotebookClient
from support import ROOT, extended

import jaxport as jp
from jaxport.algorithms import ALGORITHMS
from jaxport.cli.main import app

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.ipynb"))
LARGEST_NOTEBOOK_BYTES = 150_000
NUMBER = r"(?<![\w.])-?\d+\.?\d*"


class Snippet(NamedTuple):
    file: str  # the name that the sentence before it tells the reader to save it as, if any
    language: str
    code: str


def snippets(page):
    pattern = r"(?:Save [^\n]* as `([^`\n]+)`:\n\n)?^```(\w*)\n(.*?)^```"
    return [Snippet(*found) for found in re.findall(pattern, page.read_text(encoding="utf-8"), re.DOTALL | re.M)]


def page_name(page):
    return str(page.relative_to(ROOT))


def write_the_files_that_the_guides_mention():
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


def assert_shows(printed, shown):
    """The words must agree, and the numbers to the last digit that a page shows, which another CPU may round apart."""
    assert re.sub(NUMBER, "", printed).split() == re.sub(NUMBER, "", shown).split(), printed
    for ours, theirs in zip(re.findall(NUMBER, printed), re.findall(NUMBER, shown)):
        assert float(ours) == pytest.approx(float(theirs), abs=1.5 * 0.1 ** len(theirs.partition(".")[2])), printed


def run_commands(code, command):
    for program, *arguments in (shlex.split(line, comments=True) for line in code.splitlines()):
        if program == "make":  # running it would run these tests
            assert f"\n{arguments[0]}:" in (ROOT / "Makefile").read_text()
        else:
            status, _, error = command(*arguments)
            assert (program, status) == ("jaxport", 0), error


def assert_flags_are_in_the_help(line, command):
    program, name, *arguments = shlex.split(line)
    flags = [argument for argument in arguments if argument.startswith("--")]
    assert program != "jaxport" or set(flags) <= set(re.findall(r"^  (--\S+)", command(name, "--help")[1], re.M))


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in PAGES if snippets(page)], ids=page_name)
def test_snippets(page, command, tmp_path, own_cache, monkeypatch):
    if page.parent.name != "tutorials":  # those start in an empty folder
        write_the_files_that_the_guides_mention()
    monkeypatch.syspath_prepend(tmp_path)
    namespace = {"__name__": "__main__"}
    for file, language, code in snippets(page):
        if file:
            Path(file).write_text(code)
        elif language == "python":
            with contextlib.redirect_stdout(io.StringIO()) as printed:
                exec(code, namespace)
        elif language == "output":
            assert_shows(printed.getvalue(), code)
        elif language == "toml":
            Path("problem.toml").write_text(code)
            assert len(jp.solve(jp.load("problem.toml"), points=3)) == 3
        elif language == "py":  # it needs a computing centre
            compile(code, page.name, "exec")
        elif language == "console":  # it installs, starts servers or needs a download
            for line in code.splitlines():
                assert_flags_are_in_the_help(line.removeprefix("$ "), command)
        elif language == "sh":
            run_commands(code, command)
        else:
            assert language == "text"


def examples_in_the_help(name, command):
    return re.findall(rf"^ +(jaxport {name} .*)", command(name, "--help")[1], re.MULTILINE)


@pytest.mark.parametrize("name", [entry.callback.__name__ for entry in app.registered_commands])
def test_each_command_has_an_example_of_its_own_flags(name, command):
    examples = examples_in_the_help(name, command)
    assert examples
    for example in examples:
        assert_flags_are_in_the_help(example, command)


@extended
def test_the_examples_in_the_help_run(command, own_cache):
    write_the_files_that_the_guides_mention()
    Path("book.csv").write_text("account,asset,shares\nPension,SYN01,400\nSavings,SYN02,150\n")
    for entry in app.registered_commands:
        run_commands("\n".join(examples_in_the_help(entry.callback.__name__, command)), command)


@pytest.mark.slow
@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_notebooks(path, tmp_path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND")  # the kernel draws inline
    saved = nbformat.read(path, 4)
    again = NotebookClient(nbformat.read(path, 4), timeout=600, resources={"metadata": {"path": tmp_path}}).execute()
    assert kinds_of_output(again) == kinds_of_output(saved)


def kinds_of_output(notebook):
    """What each cell shows, without any message on standard error, such as Matplotlib's on its first use."""
    return [
        {kind for output in cell.get("outputs", ()) for kind in output.get("data", [output.get("name")])} - {"stderr"}
        for cell in notebook.cells
    ]


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_notebook_is_saved_small_with_its_outputs_and_no_paths(path):
    cells = [cell for cell in nbformat.read(path, 4).cells if cell.cell_type == "code"]
    assert [cell.execution_count for cell in cells] == list(range(1, len(cells) + 1))
    assert cells[-1].outputs and path.stat().st_size < LARGEST_NOTEBOOK_BYTES
    for output in (output for cell in cells for output in cell.outputs):
        assert output.output_type != "error" and output.get("name") != "stderr"
        texts = (text for kind, text in output.get("data", output).items() if kind.startswith("text"))
        assert not re.search(r"(?<![\w<])/\w+/|[A-Z]:\\", "\n".join(texts))


def test_the_manual_shows_the_example_file_and_every_parameter():
    example = snippets(ROOT / "docs/tutorials/researcher.md")[0]
    assert example.code == (ROOT / "docs/examples" / example.file).read_text()
    page = (ROOT / "docs/reference/algorithms.md").read_text(encoding="utf-8")
    for name, algorithm in ALGORITHMS.items():
        assert f"`{name}`" in page
        for parameter, default in algorithm.parameters._asdict().items():
            shown = re.findall(rf"`{parameter}` ([\d.e-]*\d|true)", page)
            assert f"`{parameter}`" in page and (not default or default in [x == "true" or float(x) for x in shown])


@pytest.mark.parametrize("page", PAGES, ids=page_name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]
