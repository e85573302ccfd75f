"""Facts about each asset: bounds, sectors, prices, lot sizes, costs and scores."""

from collections.abc import Sequence
from difflib import get_close_matches
from typing import Any

from jaxport.errors import listed, unknown
from jaxport.market.market import Market
from jaxport.notes import Code, warning
from jaxport.tables.cells import keyword
from jaxport.tables.numbers import is_missing, is_not_found
from jaxport.tables.records import Records, category_key, heading_key
from jaxport.tables.sheets import Reading, Source
from jaxport.tables.vocabulary import ROW_LABELS

_COLUMNS = {
    "min_weight": (
        "min_weight",
        "minimum_weight",
        "weight_min",
        "min_wt",
        "minimum",
        "min",
        "lower",
        "lower_bound",
        "buy_in",
    ),
    "max_weight": (
        "max_weight",
        "maximum_weight",
        "weight_max",
        "max_wt",
        "maximum",
        "max",
        "upper",
        "upper_bound",
        "cap",
    ),
    "required": ("required",),
    "excluded": ("excluded",),
    "price": ("price", "last_price"),
    "lot_size": ("lot_size", "lot", "round_lot", "board_lot"),
    "cost": ("cost", "trading_cost"),
}
# Without short positions, these are columns like any other.
_SHORT_COLUMNS = {
    "shortable": ("shortable", "can_short"),
    "long_only": ("long_only",),
    "borrow_cost": ("borrow_cost", "borrowing_cost", "borrow_fee", "borrow_rate"),
}
# Likewise without a rebalancing. Each is the argument of `Rebalance` of the same name.
_YES_OR_NO_COLUMNS = ("frozen", "no_sell")
TRADE_COLUMNS = ("buy_cost", "sell_cost", "fixed_cost", "min_trade", "max_trade", *_YES_OR_NO_COLUMNS)
_KNOWN = [name for names in _COLUMNS.values() for name in names]


class AssetTable:
    """Any column that is not one of the known ones can define groups, or be a score."""

    def __init__(
        self, source: Source, reading: Reading, market: Market, sells_short: bool, trade_columns: Sequence[str]
    ) -> None:
        records = Records.read(source, reading, _KNOWN, "the asset table")
        self._records = records
        self.name = records.name
        self.market_names = market.names
        self._names = set(market.names)
        known = {*market.names, *market.left_out}
        records.name_assets_by_best_match(known)
        columns = _COLUMNS | _SHORT_COLUMNS if sells_short else _COLUMNS
        applied = {column: found for column, names in columns.items() if (found := records.find(*names)) is not None}
        self._drop_unnamed_rows(known, [found for column, found in applied.items() if column != "price"])
        keys = {c: heading_key(heading) for c, heading in enumerate(records.headings) if c != records.asset_column}
        self.trade_columns = [column for column in trade_columns if column in keys.values()]
        self._used = list(applied)
        self._notes: list[str] = []
        on_trades = [c for c, key in keys.items() if key in trade_columns]
        self._check_other_columns({records.asset_column, *applied.values(), *on_trades})
        self._check_assets(known)

    @property
    def notes(self) -> list[str]:
        """They grow as columns are read."""
        columns = listed(self._used, 20)
        used = f"Read {self.name} for: {columns}." if columns else f"Read {self.name}, which sets no bounds or prices."
        return [used, *self._notes, *self._records.notes]

    def note_use(self, column: str) -> None:
        self._used.append(column)

    def _drop_unnamed_rows(self, known: set[str], limit_columns: list[int]) -> None:
        """An export has rows for cash and totals. One that sets a limit stays, to be refused for its lack of a name."""
        records = self._records
        records.check_formulas(records.asset_column)
        rows = zip(*map(records.labels, [records.asset_column, *limit_columns]))
        wanted = [name in known or not is_missing(name) or any(limits) for name, *limits in rows]
        if not any(wanted):
            raise records.no_names()
        if lines := [line for line, kept in zip(records.lines, wanted) if not kept]:
            records.notes.append(f"Skipped line {listed(lines)} of {records.name}, with no asset and no limit.")
            records.keep(wanted)

    def _check_other_columns(self, used: set[int]) -> None:
        headings = self._records.headings
        others = [heading for c, heading in enumerate(headings) if c not in used and keyword(heading) not in ROW_LABELS]
        for heading in others:
            limits = ["min_weight", "max_weight", "lot_size", "required", "excluded"]
            if get_close_matches(keyword(heading), limits, cutoff=0.85):
                raise unknown(f"column in {self._records.name}:", heading, _COLUMNS)
        if others:
            # Such a heading may have been meant as a limit.
            suspect = any({"weight", "wt", "min", "max", "lot", "limit"} & set(keyword(h).split("_")) for h in others)
            unused = f"other columns count only as groups or scores: {listed(others, 8)}."
            self._notes.append(warning(Code.UNUSED_COLUMNS, f"its {unused}") if suspect else f"Its {unused}")

    def _check_assets(self, known: set[str]) -> None:
        table = self._records.name
        listed_names = self._records.assets()
        strangers = [name for name in listed_names if name not in known]
        absent = sorted(self._names - set(listed_names))
        folded = {name.casefold() for name in absent}
        for name in strangers:
            # A limit meant for an asset must not be lost to a change of case.
            if name.casefold() in folded or len(strangers) == len(listed_names):
                raise unknown(f"asset in {table}:", name, self.market_names)
        if strangers:
            self._notes.append(
                warning(Code.UNKNOWN_ASSETS, f"in {table} but not in the market, and so ignored: {listed(strangers)}.")
            )
        if absent:
            self._notes.append(
                f"Not in {table}, so with the general limits and in none of its groups: {listed(absent)}."
            )

    def values(self, column: str) -> dict[str, float]:
        values = self._records.by_asset(self._records.find(*_COLUMNS.get(column, (column,))))
        return {name: value for name, value in values.items() if name in self._names}

    def prices(self) -> dict[str, float]:
        prices = self.values("price")
        if prices and (currencies := self._records.currencies(self._records.find(*_COLUMNS["price"]))):
            text = (
                f"the assets in {self._records.name} are in {listed(currencies)}. Check that its prices are all in one."
            )
            self._notes.extend({warning(Code.SEVERAL_CURRENCIES, text)} - set(self._notes))
        return prices

    def has_column(self, column: str) -> bool:
        return self._records.find(column) is not None

    def scores(self, column: str) -> dict[str, float]:
        self._records.need(column)
        return self.values(column)

    def bounds(self) -> dict[str, tuple[float | None, float | None]]:
        low = self.values("min_weight")
        high = self.values("max_weight")
        return {name: (low.get(name), high.get(name)) for name in low | high}

    def required(self) -> list[str]:
        return self._records.flagged(self._records.find("required"))

    def excluded(self) -> list[str]:
        return [name for name in self._records.flagged(self._records.find("excluded")) if name in self._names]

    def long_only(self) -> list[str]:
        records = self._records
        unshortable = records.flagged(records.find(*_SHORT_COLUMNS["shortable"]), answer=False)
        return [name for name in (*unshortable, *records.flagged(records.find("long_only"))) if name in self._names]

    def borrow_costs(self) -> dict[str, float]:
        costs = self._records.by_asset(self._records.find(*_SHORT_COLUMNS["borrow_cost"]))
        return {name: cost for name, cost in costs.items() if name in self._names}

    def trade_column(self, column: str) -> list[str] | dict[str, float]:
        """Return the assets that a column on trades marks, or else its numbers by asset."""
        if column in _YES_OR_NO_COLUMNS:
            return [name for name in self._records.flagged(self._records.find(column)) if name in self._names]
        return self.values(column)

    def members(self, column: str) -> dict[str, list[str]]:
        """Return the assets under each label of a column. Labels that differ only in case are one."""
        spelling: dict[str, str] = {}
        members: dict[str, list[str]] = {}
        self._records.check_formulas(found := self._records.need(column))
        for name, text in zip(self._records.assets(), self._records.labels(found)):
            if text and not is_not_found(text) and name in self._names:
                members.setdefault(spelling.setdefault(category_key(text), text), []).append(name)
        return members


def with_own_values(stated: Any, own: dict[str, float], table: AssetTable) -> Any:
    """A value that is stated for an asset wins over the table's, and that over one for all assets."""
    if not own:
        return stated
    return own | dict(stated) if hasattr(stated, "items") else dict.fromkeys(table.market_names, stated) | own
