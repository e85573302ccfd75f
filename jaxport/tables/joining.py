"""Several tables, such as a folder with one for each asset, joined by date into one panel."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxport.checks import MAX_CELLS, check_size
from jaxport.errors import AmbiguousDatesError, InputError, NoTableError, listed
from jaxport.notes import Code, is_warning, reworded, warning
from jaxport.tables.data_files import File, stem_of
from jaxport.tables.dates import day_of
from jaxport.tables.frequencies import frequency_of
from jaxport.tables.panel import Panel, check_prices
from jaxport.tables.reading import checked_layout, read_panel
from jaxport.tables.sheets import Reading, Source, open_sheet

# Fewer dates do not show a frequency.
_FEWEST_DATES = 10
_MOST_NOTES = 12


def read_joined(
    name: str,
    tables: list[File] | Mapping[str, Source],
    reading: Reading,
    kind: str | None,
    report: Callable[[float], None],
) -> Panel:
    """An asset is named as in its table, or else after it. Tables that name one asset hold parts of its history."""
    named = list(tables.items()) if isinstance(tables, Mapping) else [(file.name, file) for file in tables]
    parts, passed_over = _read_each(name, named, reading, kind, report)
    if not parts:
        raise InputError(f"No table of prices or returns is among {listed(passed_over)}. Give one alone to see why.")
    # A heading that several tables of one asset share, such as NAV, is no name.
    uses = Counter(part.panel.assets[0] for part in parts if part.name_is_a_heading)
    panels = []
    for panel, name_is_a_guess, name_is_a_heading in parts:
        is_no_name = name_is_a_heading and (uses[panel.assets[0]] > 1 or isinstance(tables, Mapping))
        panels.append(_named_after_its_table(panel) if name_is_a_guess or is_no_name else panel)
    notes = [f"Joined {len(panels):,} tables by date.", *_notes_of(panels)]
    if passed_over:
        notes.append(
            warning(Code.SKIPPED_DATA, f"passed over, with no table of prices or returns: {listed(passed_over)}.")
        )
    _check_frequencies(panels)
    return _joined(name, panels, notes)


class _Part(NamedTuple):
    """One table. If it has one asset, its name may come from a column that could say anything, or from a heading."""

    panel: Panel
    name_is_a_guess: bool
    name_is_a_heading: bool


def _read_each(
    name: str,
    tables: Sequence[tuple[str, File | Source]],
    reading: Reading,
    kind: str | None,
    report: Callable[[float], None],
) -> tuple[list[_Part], list[str]]:
    """Return the parts in the tables' order, and the names of those that hold no table."""
    parts = dict[int, _Part]()
    passed_over = []
    cells = 0
    ambiguous: dict[int, AmbiguousDatesError] = {}
    for index, (title, source) in enumerate(tables):
        report(index / len(tables))
        try:
            parts[index] = _read_part(title, source, reading, kind)
        except NoTableError:
            passed_over.append(title)
        except AmbiguousDatesError as error:
            ambiguous[index] = error
        else:
            if (cells := cells + parts[index].panel.values.size) > MAX_CELLS:
                raise InputError(
                    f"{name} has more than the limit of {MAX_CELLS:,} values. Use fewer assets or periods."
                )
    orders = {part.panel.date_order for part in parts.values()} - {None}
    for index, doubt in ambiguous.items():
        if len(orders) != 1:
            raise doubt
        parts[index] = _read_part(*tables[index], replace(reading, dates=next(iter(orders))), kind)
    return [parts[index] for index in sorted(parts)], passed_over


def _read_part(title: str, source: File | Source, reading: Reading, kind: str | None) -> _Part:
    sheet = open_sheet(source, reading, title)
    layout = checked_layout(sheet, reading, kind)
    panel = read_panel(sheet, layout, reading, kind, lambda fraction: None)
    if panel.dates is None:
        raise InputError(f"{title} has no dates to join it to the other tables by. Pass --date-column.")
    if (kind or panel.kind) == "prices" and not reading.skip_bad_prices:
        check_prices(panel)  # now, and not after thousands more files
    is_unnamed = len(panel.assets) == 1 and not layout.names_its_assets and reading.asset_column is None
    return _Part(panel, is_unnamed and layout.asset_column is not None, is_unnamed and layout.asset_column is None)


def _named_after_its_table(panel: Panel) -> Panel:
    name = stem_of(panel.name)
    last_prices = panel.last_prices and dict.fromkeys([name], *panel.last_prices.values())
    currencies = dict.fromkeys([name], set().union(*panel.currencies.values()))
    return replace(panel, assets=[name], last_prices=last_prices, currencies=currencies)


def _notes_of(panels: list[Panel]) -> list[str]:
    """Return each note once, warnings first, with the tables that it is about unless that is all of them."""
    about: dict[str, list[str]] = {}
    for panel in panels:
        for note in panel.notes:
            about.setdefault(note, []).append(panel.name)
    notes = [
        note if len(names) == len(panels) else reworded(note, f"{note[:-1]} ({listed(names, 3)}).")
        for note, names in about.items()
    ]
    notes.sort(key=lambda note: not is_warning(note))
    if len(notes) > _MOST_NOTES:
        rest = f"{len(notes) - _MOST_NOTES:,} more notes on single tables are not shown."
        notes[_MOST_NOTES:] = [warning(Code.MORE_NOTES, rest) if is_warning(notes[_MOST_NOTES]) else rest]

    return notes


def _dates_of(panel: Panel) -> np.ndarray:
    assert panel.dates is not None
    return panel.dates


def _check_frequencies(panels: list[Panel]) -> None:
    frequencies = {frequency_of(x.dates).name.split()[0]: x.name for x in panels if len(x.values) >= _FEWEST_DATES}
    frequencies.pop("irregular", None)
    if len(frequencies) > 1:
        found = listed(f"{name} is {frequency}" for frequency, name in frequencies.items())
        raise InputError(f"The tables differ in frequency: {found}. Give them all at one frequency.")


def _joined(name: str, panels: list[Panel], notes: list[str]) -> Panel:
    if len(by_form := {panel.is_log: panel.name for panel in panels}) > 1:
        raise InputError(f"{by_form[True]} holds logarithms, but {by_form[False]} does not. Write them all one way.")
    panels = _of_one_kind(panels)
    position = {asset: i for i, asset in enumerate(dict.fromkeys(x for panel in panels for x in panel.assets))}
    dates = np.unique(np.concatenate([_dates_of(panel) for panel in panels]))
    check_size(len(position), len(dates))
    values = np.full((len(dates), len(position)), np.nan)
    last_prices = dict[str, float]()
    currencies = dict[str, set[str]]()
    for panel in panels:
        place = np.ix_(np.searchsorted(dates, _dates_of(panel)), np.array([position[x] for x in panel.assets]))
        earlier = values[place]
        for row, column in np.argwhere(abs(earlier - panel.values) > 0)[:1]:
            raise InputError(
                f"{panel.name} gives {panel.assets[column]} another value on {day_of(_dates_of(panel)[row])} than an "
                "earlier table does. Remove one, or name the assets apart."
            )
        values[place] = np.where(np.isnan(earlier), panel.values, earlier)
        for asset, codes in panel.currencies.items():
            currencies.setdefault(asset, set()).update(codes)
        if _dates_of(panel)[-1] == dates[-1]:
            last_prices |= panel.last_prices or {}
    kind = next((panel.kind for panel in panels if panel.kind), None)
    joined = Panel(name, list(position), values, dates, kind, notes, last_prices=last_prices or None)
    return replace(joined, is_log=panels[0].is_log, currencies=currencies)


def _of_one_kind(panels: list[Panel]) -> list[Panel]:
    """If some tables' prices gave way to their returns, the other tables' prices become returns too."""
    kinds = {panel.kind: panel for panel in panels}
    if "returns" not in kinds or len(kinds) == 1:
        return panels
    if None in kinds:
        raise InputError(
            f"{kinds['returns'].name} holds returns, but {kinds[None].name} does not say what it holds. "
            "Write all the tables one way, or pass --value-column."
        )

    def as_returns(panel: Panel) -> Panel:
        return replace(panel, values=panel.returns_since_latest(), kind="returns", last_prices=panel.last_values())

    return [as_returns(panel) if panel.kind == "prices" else panel for panel in panels]
