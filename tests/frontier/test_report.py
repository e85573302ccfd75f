import html
import os
import re
import shutil
import subprocess

import numpy as np
import pytest

import jaxport as jp

NAMES = ["</script><b>", "<!--", "{{data}}", "$x_^$", "=1+1"]


@pytest.fixture(scope="module")
def frontier():
    market = jp.Market(np.linspace(0.02, 0.1, 5), np.diag(np.linspace(0.01, 0.05, 5)), NAMES, notes=["<img src=x>"])
    return jp.solve(jp.Problem(market), points=9)


def test_the_page_draws_itself_offline_and_responds_to_a_click(frontier, tmp_path):
    browser = shutil.which("chromium") or shutil.which("google-chrome")
    if browser is None:
        pytest.skip("needs Chromium")
    frontier.save(tmp_path / "out")
    page = (tmp_path / "out/report.html").read_text(encoding="utf-8")
    assert not re.search(r"https?://", page)
    click = '<script>document.querySelector("circle.pick").dispatchEvent(new Event("click"))</script>'
    (tmp_path / "clicked.html").write_text(page.replace("</body>", click + "</body>"), encoding="utf-8")
    quiet = ("gpu", "quic", "background-networking", "component-update", "sync")
    flags = [
        "--headless",
        "--no-first-run",
        *(f"--disable-{x}" for x in quiet),
        f"--user-data-dir={tmp_path / 'profile'}",
    ]
    flags += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    shown = subprocess.run(
        [browser, *flags, "--dump-dom", (tmp_path / "clicked.html").as_uri()],
        capture_output=True,
        text=True,
        timeout=120,
    )
    body = shown.stdout.partition('<script id="data"')[0]
    assert "Portfolio 1 of 9" in body and body.count("<svg") == 4
    assert "<b>" not in body and "<img" not in body
    holdings = body.partition('id="holdings"')[2].partition("</table>")[0]
    for name, weight in frontier[0].weights.items():
        assert re.search(f"<td>{re.escape(html.escape(name))}</td><td[^>]*>{100 * weight:.2f}%", holdings)


def test_the_plot_shows_the_frontier_the_convex_one_and_the_assets(frontier):
    axes = frontier.plot()
    axes.figure.canvas.draw()
    assert len(axes.get_legend().get_texts()) == 3
    np.testing.assert_array_equal(
        axes.collections[1].get_offsets(), np.c_[frontier.figures["volatility"], frontier.figures["return"]]
    )
