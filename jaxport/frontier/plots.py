"""Matplotlib figures. Names are drawn as they are, never as TeX."""

from collections.abc import Callable, Mapping
from itertools import cycle
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from jaxport.frontier.labels import Label, label_of, risk_figure
from jaxport.frontier.result import Result
from jaxport.problem.objectives import name_of

_STYLE: Any = {"text.parse_math": False}
_COLOURS = (
    "#1f5fbf",
    "#d9730d",
    "#2a9d6f",
    "#c8384b",
    "#7a52b3",
    "#8c6d46",
    "#d062a8",
    "#5f6b7a",
    "#9aa31c",
    "#1aa3b8",
)
_MARKERS = "os^Dv"


def save_figure(path: Path, draw: Callable[[Any], object], columns: int = 1, rows: int = 1) -> None:
    """Draw on one set of axes, or on a grid of them, with no window and no global state."""
    with matplotlib.rc_context(_STYLE):
        size = (7.5, 4.6) if columns * rows == 1 else (4.2 * columns, 3.3 * rows)
        figure = Figure(figsize=size, dpi=130, layout="constrained")
        draw(figure.subplots(rows, columns))
        figure.savefig(path)


def _dress(axes: Axes, x: Label, y: Label, title: str = "") -> Axes:
    for axis, label in ((axes.xaxis, x), (axes.yaxis, y)):
        axis.set_label_text(label.text, parse_math=False)
        if label.percent:
            axis.set_major_formatter(PercentFormatter(1))
    axes.set_title(title, parse_math=False, loc="left", fontsize=11)
    axes.grid(alpha=0.25)
    axes.spines[["top", "right"]].set_visible(False)
    if axes.get_legend_handles_labels()[0]:
        axes.legend(frameon=False, fontsize=9)
    return axes


def draw_frontier(axes: Axes, result: Result, convex: Result | None) -> Axes:
    problem, figures, risk = result.problem, result.figures, risk_figure(result.problem)
    if risk == "volatility":
        axes.scatter(problem.market.volatility, problem.market.mean, 12, "#aab2bd", label="Single assets")
    if convex is not None:
        axes.plot(convex.figures[risk], convex.figures["return"], color=_COLOURS[1], lw=1.2, label="Convex frontier")
    if problem.third is None:
        axes.scatter(figures[risk], figures["return"], 16, _COLOURS[0], label="Constrained frontier", zorder=3)
    else:
        points = axes.scatter(figures[risk], figures["return"], 22, figures[name_of(problem.third)], zorder=3)
        axes.figure.colorbar(points).set_label(label_of(problem, name_of(problem.third)).text, parse_math=False)
    return _dress(axes, label_of(problem, risk), label_of(problem, "return"))


def draw_k_distances(axes: Axes, distances: np.ndarray, min_points: int, eps: float) -> Axes:
    axes.plot(np.arange(1, len(distances) + 1), distances, ".-", color=_COLOURS[0])
    axes.axhline(eps, color=_COLOURS[1], label=f"eps = {eps:.3g}")
    return _dress(
        axes, Label("Assets, most isolated first", False), Label(f"Distance to neighbour {min_points}", False)
    )


def draw_fronts(
    axes: Axes, fronts: Mapping[str, np.ndarray], reference: np.ndarray, x: Label, y: Label, title: str
) -> None:
    """Objectives are (risk, minus return), as everywhere in a comparison."""
    axes.plot(reference[:, 0], -reference[:, 1], ".", color="black", ms=2, label="reference", zorder=3)
    for (name, front), colour, marker in zip(fronts.items(), cycle(_COLOURS), cycle(_MARKERS)):
        axes.scatter(
            front[:, 0], -front[:, 1], s=18, c="none", marker=marker, edgecolors=colour, linewidths=0.8, label=name
        )
    _dress(axes, x, y, f"{title}: each algorithm's median run")


def draw_convergence(axes: Axes, curves: Mapping[str, tuple[np.ndarray, np.ndarray]], title: str) -> None:
    """Each curve is the evaluations (H,) and the runs' hypervolume ratios (R, H)."""
    for (name, (spent, ratios)), colour in zip(curves.items(), cycle(_COLOURS)):
        low, middle, high = np.percentile(ratios, [25, 50, 75], axis=0)
        axes.plot(spent, middle, color=colour, label=name)
        axes.fill_between(spent, low, high, color=colour, alpha=0.15, lw=0)
    _dress(axes, Label("Evaluations", False), Label("Hypervolume ratio", False), f"{title}: median and quartiles")


def draw_boxes(grid: np.ndarray, samples: Mapping[str, Mapping[str, np.ndarray]], title: str) -> None:
    for axes, (indicator, by_algorithm) in zip(grid.flat, samples.items()):
        axes.boxplot(list(by_algorithm.values()), medianprops={"color": _COLOURS[0]})
        axes.set_xticks(range(1, len(by_algorithm) + 1), by_algorithm, rotation=40, ha="right", fontsize=8)
        _dress(axes, Label("", False), Label("", False), f"{title}: {indicator}")


def draw_attainment(grid: Any, curves: Mapping[str, Mapping[int, np.ndarray]], x: Label, y: Label) -> None:
    panels = np.ravel(grid)
    for axes, (name, levels) in zip(panels, curves.items()):
        for (level, corners), colour in zip(levels.items(), _COLOURS):
            axes.step(corners[:, 0], -corners[:, 1], where="post", color=colour, lw=1, label=f"{level}%")
        axes.locator_params(axis="x", nbins=4)
        _dress(axes, x, y, name)
    for axes in panels[len(curves) :]:
        axes.set_visible(False)
