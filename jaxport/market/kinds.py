"""Tells whether a panel holds prices, returns or percentages, and checks what the user says it holds."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from jaxport.errors import InputError, MaybePercentError, listed, unknown
from jaxport.tables.panel import Panel

KINDS = {"prices": "prices", "returns": "returns, as fractions", "percent": "returns in percent", "log": "log returns"}
# A price's logarithm typically moves by less than this in a period.
_STEADY = 0.2
# The variance of a series' steps over its own is 2 for independent returns, and far less for a price.
_WANDERING = 0.8
# With fewer rows, returns can wander by chance.
_FEWEST_ROWS = 20


@contextmanager
def _quietly() -> Iterator[None]:
    """Columns may be empty, constant or negative."""
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore", RuntimeWarning)
        yield


def kind_of(panel: Panel, stated: str | None, periods: float | None) -> str:
    """Return what the values are. Where they could be more than one thing, the user has to say."""
    if stated is not None and stated not in KINDS:
        raise unknown("kind", stated, KINDS)
    if panel.kind == "returns" and stated != "prices":
        return "log" if stated == "log" else "returns"  # percent signs have been divided out already
    kind = stated or panel.kind or _guessed(panel, periods)
    if kind == "prices" and panel.is_log:
        raise InputError(f"The headings in {panel.name} call its values logarithms. Give the prices themselves.")
    if kind != "prices":
        _refuse_prices(panel, 100 if kind == "percent" else 1, periods)
    return kind


def kind_in_words(kind: str, is_log: bool) -> str:
    if is_log or kind == "log":
        return f"log returns{' in percent' * (kind == 'percent')}, which were turned into simple ones"
    return KINDS[kind]


def _steps(values: np.ndarray) -> np.ndarray:
    return abs(np.diff(np.log(values), axis=0))


def _step_variance_ratio(values: np.ndarray) -> np.ndarray:
    return np.nanvar(np.diff(values, axis=0), 0) / np.nanvar(values, 0)


def _guessed(panel: Panel, periods: float | None) -> str:
    values = panel.values[:, :: len(panel.assets) // 500 + 1]
    given = values[~np.isnan(values)]
    with _quietly():
        if (given < 0).mean() < 0.1:
            # Gross returns hover round 1 as well, but do not wander as prices do.
            wanders = np.nanmedian(_step_variance_ratio(values)) < _WANDERING
            if np.nanmedian(_steps(values)) < _STEADY and (wanders or (np.nanmedian(values, 0) > 1.5).any()):
                return "prices"
            doubt = "are nearly all positive but do not move like prices"
        else:
            spread = float(np.nanmedian(np.nanstd(values, 0)))
            beyond_total_loss = (given < -1).mean()
            yearly = spread * (periods or 64) ** 0.5
            if beyond_total_loss > 0.01 or (periods and yearly > 3):
                return "percent"
            if yearly < 0.8:
                return "returns"
            doubt = f"typically move by {spread:.2g}, which could be a fraction or a percentage"
    raise MaybePercentError(
        f"The values in {panel.name} {doubt}. Pass --kind prices, --kind returns or --kind percent."
    )


def _refuse_prices(panel: Panel, unit: float, periods: float | None) -> None:
    """An interest rate is positive, steady and wanders too. So a column must also be absurd as a return."""
    positive = ~(panel.values < 0).any(0) & ((panel.values == 0).mean(0) < 0.5)
    values = panel.values[:, positive] / unit
    values[values == 0] = np.nan  # where a price is missing
    with _quietly():
        level = np.nanmedian(values, 0)
        is_steady = np.nanmedian(_steps(values), 0) < _STEADY
        wanders = (_step_variance_ratio(values) < _WANDERING) & (len(values) >= _FEWEST_ROWS)
    is_absurd = level * periods > 1 if periods else level > 0.2
    are_prices = is_steady & ((level > 0.9) | (wanders & is_absurd))
    if are_prices.any():
        names = [panel.assets[i] for i in np.flatnonzero(positive)[are_prices]]
        if (abs(level[are_prices] - 1) < 0.1).all() and not wanders[are_prices].any():
            fix = "If they are gross returns, subtract 1"
        elif len(names) < len(panel.assets) / 2:
            fix = "Remove those columns, or turn them into returns"
        else:
            fix = "Pass --kind prices, or use Market.from_prices"
        raise InputError(
            f"In {panel.name}, {listed(names, 3)} look like prices, not returns: {names[0]} would gain "
            f"{level[are_prices][0]:.0%} every period. {fix}."
        )
