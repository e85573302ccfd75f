"""A comparison's figures."""

from collections.abc import Mapping
from itertools import cycle

import numpy as np
from matplotlib.axes import Axes

from jaxport.frontier.labels import Label
from jaxport.frontier.plots import COLOURS, dress

_MARKERS = "os^Dv"


def draw_fronts(
    axes: Axes, fronts: Mapping[str, np.ndarray], reference: np.ndarray, x: Label, y: Label, title: str
) -> None:
    """Objectives are (risk, minus return), as everywhere in a comparison."""
    axes.plot(reference[:, 0], -reference[:, 1], ".", color="black", ms=2, label="reference", zorder=3)
    for (name, front), colour, marker in zip(fronts.items(), cycle(COLOURS), cycle(_MARKERS)):
        axes.scatter(
            front[:, 0], -front[:, 1], s=18, c="none", marker=marker, edgecolors=colour, linewidths=0.8, label=name
        )
    dress(axes, x, y, f"{title}: each algorithm's median run")


def draw_convergence(axes: Axes, curves: Mapping[str, tuple[np.ndarray, np.ndarray]], title: str) -> None:
    """Each curve is the evaluations (H,) and the runs' hypervolume ratios (R, H)."""
    for (name, (spent, ratios)), colour in zip(curves.items(), cycle(COLOURS)):
        low, middle, high = np.percentile(ratios, [25, 50, 75], axis=0)
        axes.plot(spent, middle, color=colour, label=name)
        axes.fill_between(spent, low, high, color=colour, alpha=0.15, lw=0)
    dress(axes, Label("Evaluations", False), Label("Hypervolume ratio", False), f"{title}: median and quartiles")


def draw_boxes(grid: np.ndarray, samples: Mapping[str, Mapping[str, np.ndarray]], title: str) -> None:
    for axes, (indicator, by_algorithm) in zip(grid.flat, samples.items()):
        axes.boxplot(list(by_algorithm.values()), medianprops={"color": COLOURS[0]})
        axes.set_xticks(range(1, len(by_algorithm) + 1), by_algorithm, rotation=40, ha="right", fontsize=8)
        dress(axes, Label("", False), Label("", False), f"{title}: {indicator}")


def draw_attainment(
    grid: Axes | np.ndarray, curves: Mapping[str, Mapping[int, np.ndarray]], x: Label, y: Label
) -> None:
    panels = np.array(grid).ravel()
    for axes, (name, levels) in zip(panels, curves.items()):
        for (level, corners), colour in zip(levels.items(), COLOURS):
            axes.step(corners[:, 0], -corners[:, 1], where="post", color=colour, lw=1, label=f"{level}%")
        axes.locator_params(axis="x", nbins=4)
        dress(axes, x, y, name)
    for axes in panels[len(curves) :]:
        axes.set_visible(False)
