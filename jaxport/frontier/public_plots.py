"""The papers' figures, as `jp.plots`, for your own results. Each draws on the axes given, or on new ones."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from jaxport import checks
from jaxport.errors import InputError, unknown
from jaxport.frontier.against_convex import convex_weights, kinds_of_change
from jaxport.frontier.frontier import Frontier, result_of
from jaxport.market.market import Market, ratios_of
from jaxport.report.labels import Label, label_of, risk_figure
from jaxport.report.plots import COLOURS, dress, new_axes

__all__ = ["before_and_after", "simulated_roe", "weights_against_convex"]

_BINS = 50


def before_and_after(before: Frontier, after: Frontier, ax: Axes | None = None) -> Axes:
    """Draw two frontiers of one problem, such as those before and after a local search (Deb et al., Figure 16).

    Args:
        before: The frontier to draw as dots.
        after: The frontier to draw as rings.
        ax: The Matplotlib axes to draw on. By default they are those of a new figure.

    Returns:
        The axes.

    Raises:
        InputError: A frontier is empty, or the two differ in their assets or their risk.
    """
    _check_frontiers(before, after)
    problem = after.problem
    risk = risk_figure(after.problem)
    if (risk_figure(before.problem), before.problem.market.names) != (risk, problem.market.names):
        raise InputError("These frontiers differ in their assets or their risk. Give two of the same problem.")
    ax = new_axes() if ax is None else ax
    ax.scatter(before.figures[risk], before.figures["return"], 8, COLOURS[7], label="Before")
    ax.scatter(after.figures[risk], after.figures["return"], 40, "none", edgecolors=COLOURS[1], label="After")
    return dress(ax, label_of(problem, risk), label_of(problem, "return"))


def weights_against_convex(frontier: Frontier, row: int, ax: Axes | None = None) -> Axes:
    """Draw one portfolio's weights against the convex problem's at the same return (Deb et al., Figures 13 and 14).

    Args:
        frontier: A frontier of two objectives.
        row: The portfolio's number, from 0.
        ax: The Matplotlib axes to draw on. By default they are those of a new figure.

    Returns:
        The axes.

    Raises:
        InputError: There is no such row, or the frontier has extra objectives.
    """
    _check_frontiers(frontier)
    one = result_of(frontier[[checks.whole("row", row, -len(frontier), len(frontier) - 1)]])
    convex = convex_weights(one)
    ax = new_axes() if ax is None else ax
    ax.axline((0, 0), slope=1, color=COLOURS[7], lw=0.8)
    for colour, (kind, mask) in zip(COLOURS, kinds_of_change(one, convex).items()):
        label = f"{kind.replace('_', ' ').capitalize()}: {mask.sum():,}"
        ax.scatter(convex[mask], one.weights[mask], 20, colour, label=label, zorder=3)
    return dress(ax, Label("Weight in the convex portfolio", True), Label("Weight under all the limits", True))


def simulated_roe(market: Market, company: str, axes: Sequence[Axes] | None = None) -> Sequence[Axes]:
    """Draw histograms of a company's simulated ROA, leverage and ROE (Jalilian et al., Figure 1).

    Args:
        market: A market from `Market.from_statements`.
        company: The company's name.
        axes: Three Matplotlib axes to draw on. By default they are those of a new figure.

    Returns:
        The three axes.

    Raises:
        InputError: The market has no simulated ratios, or no such company.
    """
    if not isinstance(market, Market):
        raise InputError(f"simulated_roe needs a Market, not {type(market).__name__}. A problem has it as .market.")
    ratios = ratios_of(market)
    if not ratios:
        raise InputError("This market has no simulated ROA and leverage. Make one with Market.from_statements.")
    if company not in ratios:
        raise unknown("company", company, ratios)
    axes = new_axes(ncols=3, figsize=(12, 3.3)) if axes is None else axes
    if np.shape(np.asarray(axes)) != (3,):
        raise InputError("Give three axes, for ROA, leverage and ROE: pyplot.subplots(1, 3) makes them.")
    roe = market.scenarios_frame()[company].to_numpy()
    labels = Label("Return on assets", True), Label("Leverage", False), Label("Return on equity", True)
    for ax, values, label in zip(axes, (*ratios[company], roe), labels):
        ax.hist(values, _bin_edges(values), color=COLOURS[0])
        mean = f"{values.mean():.1%}" if label.percent else f"{values.mean():.2f}"
        ax.axvline(values.mean(), color=COLOURS[1], label=f"Mean {mean}")
        dress(ax, label, Label("Scenarios", False), company)
    return axes


def _check_frontiers(*frontiers: object) -> None:
    if not all(isinstance(frontier, Frontier) and len(frontier) for frontier in frontiers):
        raise InputError("This plot needs a Frontier with one portfolio or more. Give what solve returns, or a slice.")


def _bin_edges(values: np.ndarray) -> list[float]:
    """A figure that was the same in every year still gets bins of some width."""
    margin = max(abs(values.mean()), 1) / 1000
    return np.linspace(values.min() - margin, values.max() + margin, _BINS + 1).tolist()
