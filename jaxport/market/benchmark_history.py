"""A benchmark's own history, and its returns over the periods of the assets'."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jaxport.errors import InputError, listed
from jaxport.market.histories import opened, panel_of
from jaxport.market.periods import Periods, as_labels, periods_ending
from jaxport.market.returns import history_of
from jaxport.market.screening import Screening
from jaxport.notes import Code, code_of, warning
from jaxport.runtime.progress import no_report
from jaxport.tables.dates import day_of
from jaxport.tables.frequencies import DAY, frequency_of, long_gaps, week_numbers
from jaxport.tables.sheets import Reading, Source


class IndexReturns(NamedTuple):
    name: str
    values: np.ndarray  # simple returns, as fractions
    periods: Periods | None = None  # without them, they are matched by position
    notes: tuple[str, ...] = ()
    is_from_prices: bool = False  # then no move is lost where rows are missing


def own_index(name: str, returns: np.ndarray | None) -> IndexReturns | None:
    """Return the index whose `returns` came with the data, if there is one and this name asks for it."""
    return IndexReturns("index", returns) if returns is not None and name.lower() == "index" else None


def read_index(source: Source, reading: Reading, kind: str | None) -> IndexReturns:
    """Read a benchmark from a table with one series of prices or returns."""
    panel = panel_of(opened(source, reading), reading, kind, no_report)
    if len(panel.assets) > 1:
        raise InputError(
            f"A benchmark is one series, but {panel.name} has {listed(panel.assets)}. Name one with "
            "--value-column. For weights by asset, give a column of the market's names and one headed weight."
        )
    if panel.dates is None and np.isnan(panel.values[1:]).any():
        raise InputError(f"The benchmark {panel.assets[0]} has gaps and no dates. Fill them in, or give dates.")
    history = history_of(panel, kind, None, Screening(keep_all=True), reading.skip_bad_prices)
    returns = history.returns
    periods = periods_ending(returns.dates, history.calendar)
    notes = tuple(
        note for note in returns.notes if code_of(note) is not Code.CONSTANT_PRICES
    )  # cash is a fair benchmark
    return IndexReturns(returns.assets[0], returns.values[:, 0], periods, notes, history.is_from_prices)


# Holidays differ between markets, so this share of the assets' dates may be absent from the benchmark's.
MOST_ABSENT = 0.1
# A close that is this many days old still counts for the end of a week or a month.
_LONG_WEEKEND = 4
_LONGEST_HOLIDAY = 7
# A correlation is believed if it is this high, and over at least this many periods.
_CLEAR_CORRELATION = 0.5
_FEWEST_PERIODS = 12


class _Matched(NamedTuple):
    periods: Periods
    values: np.ndarray
    is_absent: np.ndarray  # the benchmark has no value at the period's end
    is_outside: np.ndarray  # it starts too late for the period, or ends too early
    notes: tuple[str, ...]


def over_periods(index: IndexReturns, periods: Periods | None, typical: np.ndarray) -> IndexReturns:
    """`typical` is the assets' mean return in each period. It tells what their dates stand for, and shows a slip."""
    if index.periods is None or periods is None:
        matched = _by_row(index, periods, len(typical))
    elif np.array_equal(index.periods.ends, periods.ends):
        matched = index
    else:
        matched = _by_date(index, index.periods, periods, typical)
    return matched._replace(periods=periods, notes=(*matched.notes, *_notes_on_timing(matched.values, typical)))


def _by_row(index: IndexReturns, periods: Periods | None, count: int) -> IndexReturns:
    if len(index.values) != count:
        undated = "it has" if index.periods is None else "the market's scenarios have"
        raise InputError(
            f"The benchmark has {len(index.values):,} returns and the market {count:,}, and {undated} no dates "
            "to match them by. Give dates to both, or one return for each period."
        )
    if index.periods is None and periods is None:
        return index
    return index._replace(notes=(*index.notes, "For lack of dates, the benchmark's returns were matched by row."))


def _by_date(index: IndexReturns, own: Periods, periods: Periods, typical: np.ndarray) -> IndexReturns:
    rows = np.unique(own.ends, return_index=True)[1]
    own = Periods(own.starts[rows], own.ends[rows])
    values = index.values[rows]
    own_frequency, frequency = (frequency_of(np.unique(x.ends)).periods_per_year or np.nan for x in (own, periods))
    if own_frequency < min(frequency, 252):
        raise InputError("The benchmark's dates are further apart than the assets'. Give it at their frequency.")
    unit = _unit_of_matching(own_frequency, frequency)
    is_finer = min(own_frequency, 252) > frequency
    slack = _LONG_WEEKEND if is_finer and unit == "D" else 0
    matched = _compounded(own, values, periods, unit, slack)
    if is_finer and (labelled := as_labels(periods)) is not None:
        other = _compounded(own, values, labelled, unit, slack)
        if _correlation(other.values, typical) > _correlation(matched.values, typical):
            note = "The assets' dates were taken to name the periods that begin then, which fits the benchmark better."
            matched = other._replace(notes=(*other.notes, note))
    _check_coverage(own, matched)
    holes = () if index.is_from_prices or matched.is_absent.any() else _notes_on_holes(own, matched.periods)
    return index._replace(values=matched.values, notes=(*index.notes, *holes, *matched.notes))


def _unit_of_matching(own_frequency: float, frequency: float) -> str:
    """Vendors stamp a month or a week with different days, and a day with different hours."""
    if np.isnan(own_frequency):
        return "s"
    if own_frequency <= 12:
        return "M"
    return "W" if own_frequency == frequency <= 52 else "D"


def _in_units(dates: np.ndarray, unit: str) -> np.ndarray:
    return week_numbers(dates) if unit == "W" else dates.astype(f"datetime64[{unit}]").astype(int)


def _compounded(own: Periods, values: np.ndarray, periods: Periods, unit: str, slack: int) -> _Matched:
    """The benchmark's level on a date is its latest, which may be `slack` units old."""
    own_starts, own_ends, starts, ends = (_in_units(dates, unit) for dates in (*own, *periods))
    first = np.searchsorted(own_ends, starts, "right")
    last = np.searchsorted(own_ends, ends, "right")
    compounded = np.array([(1 + values[a:b]).prod() - 1 for a, b in zip(first, last)])
    is_absent = ends - own_ends[last - 1] > slack
    starts_late = own_starts[0] - starts > (_LONG_WEEKEND if unit == "D" else 0)
    is_outside = (last == 0) | starts_late | (ends - own_ends[-1] > slack)
    notes = tuple(_notes_on_dates(periods, is_absent, own.ends[last - 1], unit))
    return _Matched(periods, compounded, is_absent, is_outside, notes)


def _notes_on_holes(own: Periods, periods: Periods) -> Iterator[str]:
    """Warn of rows that a table of returns lacks, unless the assets have the same gap."""
    holes = [own.ends[row : row + 2] for row in long_gaps(own.ends, _LONGEST_HOLIDAY)]
    holes = [hole for hole in holes if ((periods.starts < hole[1] - DAY) & (hole[0] + DAY < periods.ends)).any()]
    if frequency_of(np.unique(periods.ends)).is_daily:
        holes = [hole for hole in holes if ((hole[0] < periods.ends) & (periods.ends < hole[1])).any()]
    if holes:
        spans = listed((" to ".join(map(day_of, hole)) for hole in holes), 3)
        yield warning(
            Code.BENCHMARK_DATES,
            f"the benchmark has no rows from {spans}. Any returns of those days are missing from it.",
        )


def _notes_on_dates(periods: Periods, is_absent: np.ndarray, used: np.ndarray, unit: str) -> Iterator[str]:
    if is_absent.any():
        days = listed(map(day_of, periods.ends[is_absent]), 3)
        yield warning(
            Code.BENCHMARK_DATES,
            f"the benchmark has no value on {days}, so its level there is that of the date before.",
        )
    days_apart = np.median(abs(used - periods.ends) / DAY)
    if unit in ("M", "W") and days_apart >= (_LONG_WEEKEND if unit == "M" else 1):
        yield (
            warning(
                Code.BENCHMARK_DATES,
                f"the benchmark's dates are {days_apart:.0f} days from the assets', and were matched by "
                f"{'month' if unit == 'M' else 'week'}. That is right only if both stand for the same closes.",
            )
        )


def _check_coverage(own: Periods, matched: _Matched) -> None:
    periods = matched.periods
    is_absent = matched.is_absent
    if matched.is_outside.any():
        ours, theirs = (f"{day_of(x.starts.min())} to {day_of(x.ends.max())}" for x in (own, periods))
        raise InputError(
            f"The benchmark's history runs from {ours}, but the assets' from {theirs}. Give it for the whole time, or "
            "shorten the assets' history."
        )
    if is_absent.mean() > MOST_ABSENT:
        raise InputError(
            f"The benchmark has no value on {is_absent.sum():,} of the assets' {len(is_absent):,} dates, such as "
            f"{day_of(periods.ends[is_absent][0])}. Give it on the same dates."
        )


def _correlation(first: np.ndarray, second: np.ndarray) -> float:
    first = first - first.mean()
    second = second - second.mean()
    return float(first @ second / (np.linalg.norm(first) * np.linalg.norm(second) or np.inf))


def _notes_on_timing(values: np.ndarray, typical: np.ndarray) -> Iterator[str]:
    if len(values) >= _FEWEST_PERIODS:
        aligned = _correlation(values, typical)
        shifted = max(_correlation(values[1:], typical[:-1]), _correlation(values[:-1], typical[1:]))
        if shifted > max(aligned, _CLEAR_CORRELATION):
            yield (
                warning(
                    Code.BENCHMARK_DATES,
                    f"the benchmark seems to be a period out of step. Its correlation with the assets is "
                    f"{aligned:.2f} as matched, and {shifted:.2f} when it is moved by a row. Check its dates.",
                )
            )
