"""The scales and the ticks of a backtest's plot and page."""

import re

import numpy as np
import pytest
from support import page_as_drawn

import jaxport as jp

PRICES = jp.samples.prices(2, days=1700)
GROWING = PRICES.mul(np.exp(0.002 * np.arange(len(PRICES))), axis=0)


@pytest.mark.parametrize(
    ("prices", "scale", "first_ticks"),
    [(PRICES[:200], "linear", ["Apr 2020", "May 2020"]), (GROWING, "log", ["2021", "2022"])],
)
def test_the_plot(prices, scale, first_ticks):
    axes = jp.backtest(prices, window=60, every=500).plot()
    assert axes.get_yscale() == scale
    assert [label.get_text() for label in axes.figure.axes[-1].get_xticklabels()][:2] == first_ticks


def test_the_page(tmp_path):
    jp.backtest(GROWING, window=60, every="year").save(tmp_path)
    body = page_as_drawn(tmp_path / "report.html", "g.pick")
    heights = {text: float(y) for y, text in re.findall(r'y="([\d.]+)" text-anchor="end">(\d+)<', body)}
    assert heights["1"] - heights["2"] == pytest.approx(heights["5"] - heights["10"])
    assert body.count(">2023<") == 4 and "NaN" not in body
