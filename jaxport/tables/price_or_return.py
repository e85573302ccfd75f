"""Chooses between a table's prices and the returns beside them. Only the returns may allow for splits and dividends."""

from dataclasses import replace

import numpy as np

from jaxport.notes import Code, reworded, warning
from jaxport.tables.panel import Panel
from jaxport.tables.vocabulary import field_of

# What rounding can explain: prices printed in cents, and returns to a tenth of a percent or to their last digit.
_PRICE_ROUNDING = 0.011
_RETURN_ROUNDING = 0.001


def price_or_return(prices: Panel, returns: Panel, price_heading: str, may_switch: bool) -> Panel:
    """Return the prices, unless they are unadjusted and disagree with the returns, whose name is their heading."""
    with np.errstate(all="ignore"):
        implied = prices.values[1:] / prices.values[:-1] - 1
        compared = np.isfinite(implied) & np.isfinite(returns.values[1:])
        if not compared.any():
            return prices
        # The column may be in percent, and may hold logarithms.
        forms = [returns.values, returns.values / 100, np.expm1(returns.values), np.expm1(returns.values / 100)]
        misses = [np.where(compared, abs(form[1:] - implied), 0) for form in forms]
        steps = np.maximum(_last_digit(returns.values[1:][compared]) / np.array([1, 100, 1, 100]), _RETURN_ROUNDING)
        beyond_rounding = [miss > step + _PRICE_ROUNDING / prices.values[:-1] for miss, step in zip(misses, steps)]
    if not all(beyond.any() for beyond in beyond_rounding):
        return prices
    typical = [np.median(miss[compared]) for miss in misses]
    # Logarithms and simple returns are close, so logarithms have to fit far better.
    best = int(np.argmin(np.multiply(typical, [1, 1, 2, 2])))
    row, column = np.unravel_index(misses[best].argmax(), implied.shape)
    disagreement = warning(
        Code.CONFLICTING_COLUMNS,
        f"{price_heading} and {returns.name} disagree in {beyond_rounding[best].sum():,} of "
        f"{compared.sum():,} rows, most for {prices.assets[column]} {prices.when(int(row) + 1)} "
        f"({implied[row, column]:+.1%} against {forms[best][row + 1, column]:+.1%}).",
    )
    is_same_series = typical[best] <= np.median(abs(implied[compared])) / 2
    if may_switch and is_same_series and field_of(price_heading) != "adj_close":
        choice = f"The prices seem not to allow for splits or dividends, so {returns.name} was taken."
        prices.notes.append(reworded(disagreement, f"{disagreement} {choice} --value-column overrides that."))
        values = forms[best].copy()
        values[1:] = np.where(np.isnan(values[1:]), prices.returns_since_latest()[1:], values[1:])
        return replace(prices, values=values, kind="returns", last_prices=prices.last_values())
    choice = f"{price_heading} was taken; --value-column picks either."
    prices.notes.append(reworded(disagreement, f"{disagreement} {choice}"))
    return prices


def _last_digit(values: np.ndarray) -> float:
    """Return the unit to which the values were rounded, if it is a coarse one."""
    return next((unit for unit in (1, 0.1, 0.01) if np.allclose(values / unit, np.rint(values / unit))), 0.0)
