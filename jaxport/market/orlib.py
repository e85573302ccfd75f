"""OR-Library's `port` and `indtrack` files (J. E. Beasley). Assets are named 1 to N; figures are not annualised."""

import re

import numpy as np

from jaxport.checks import check_size
from jaxport.errors import InputError
from jaxport.market.estimates import Origin, of_scenarios
from jaxport.market.market import Market, market_of

_START = re.compile(r"\s*(\d+)[ \t]*\n\s*([-+.\deE]+)(?:[ \t]*(\n)|[ \t]+[-+.\d]|\s*$)")
# Some indtrack files have both counts on their first line. A table's header of two names has rows of two under it.
_BOTH_COUNTS = re.compile(r"\s*\d+[ \t]+\d+[ \t]*\n\s*(?:[.\d]+[ \t]*\n|(?:[.\d]+[ \t]+){2}[.\d])")


def is_orlib(text: str) -> bool:
    """These files open with the count of assets, and go on with bare numbers."""
    return bool(_START.match(text) or _BOTH_COUNTS.match(text) or re.fullmatch(r"\s*\d+\s*", text[:50]))


def read_orlib(name: str, text: str) -> Market:
    size, *rest = text.split(maxsplit=1)
    check_size(int(size))
    try:
        numbers = np.array("".join(rest).split(), float)
    except ValueError as error:
        raise InputError(f"{name} starts like an OR-Library file, but {error}. Correct it.") from None
    start = _START.match(text)
    if _BOTH_COUNTS.match(text) or (start and start[3] and start[2].isdigit()):
        return _index_tracking(name, int(size), int(numbers[0]), numbers[1:])
    return _portfolio(name, int(size), numbers)


def _check_length(name: str, found: int, needed: int, what: str) -> None:
    if found != needed:
        fault = "is truncated" if found < needed else "is too long"
        raise InputError(f"{name} {fault}: {what} need {needed:,} numbers, but it has {found:,}. Fetch the file again.")


def _portfolio(name: str, size: int, numbers: np.ndarray) -> Market:
    """Parse a mean and a deviation for each asset, then (i, j, correlation) for each pair."""
    _check_length(name, len(numbers), 2 * size + 3 * size * (size + 1) // 2, f"{size} assets")
    mean, deviation = numbers[: 2 * size].reshape(size, 2).T
    first, second, values = numbers[2 * size :].reshape(-1, 3).T
    if not np.isin([first, second], np.arange(1, size + 1)).all() or (deviation < 0).any():
        raise InputError(
            f"{name} has a negative deviation, or a pair of assets outside 1 to {size}. Fetch the file again."
        )
    correlation = np.full((size, size), np.nan)
    i = first.astype(int) - 1
    j = second.astype(int) - 1
    correlation[i, j] = values
    correlation[j, i] = values
    note = f"Read {name} as an OR-Library market of {size} assets. Its figures are used as they are, not annualised."
    return Market(mean, correlation * np.outer(deviation, deviation), notes=[note])


def _index_tracking(name: str, size: int, periods: int, numbers: np.ndarray) -> Market:
    """Parse the index's prices, then each stock's."""
    _check_length(name, len(numbers), (size + 1) * (periods + 1), f"{size} stocks and {periods} returns")
    index = numbers[: periods + 1]
    prices = numbers.reshape(size + 1, -1)[1:].T
    for row, stock in np.argwhere(~(prices > 0))[:1]:
        raise InputError(
            f"{name} gives stock {stock + 1} the price {prices[row, stock]:g} in period {row + 1}. Correct it."
        )
    note = (
        f"Read {name} as OR-Library prices: {size} stocks, {periods} returns, and the index, which "
        "--benchmark index tracks. Figures are for one period."
    )
    names = [str(number) for number in range(1, size + 1)]
    origin = Origin(index_returns=index[1:] / index[:-1] - 1 if (index > 0).all() else None)
    return market_of(of_scenarios(prices[1:] / prices[:-1] - 1, names, [note])._replace(origin=origin), Market)
