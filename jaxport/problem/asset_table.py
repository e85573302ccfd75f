"""Facts about each asset: bounds, sectors, prices, lot sizes, costs, scores and current holdings."""

from collections.abc import Sequence
from difflib import get_close_matches
from pathlib import Path
from unicodedata import normalize

from jaxport.errors import InputError, listed, unknown
from jaxport.tables.records import Records
from jaxport.tables.sheets import Reading, keyword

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
_KNOWN = [name for names in _COLUMNS.values() for name in names]


class AssetTable:
    """Any column that is not one of the known ones can define groups, or be a score."""

    def __init__(self, path: Path, reading: Reading, market_names: Sequence[str]) -> None:
        self._records = records = Records.read(path, reading, _KNOWN)
        self.market_names, self._names, listed_names = market_names, set(market_names), records.assets()
        applied = {column: found for column, names in _COLUMNS.items() if (found := records.find(*names)) is not None}
        others = [h for c, h in enumerate(records.headings) if h and c not in (records.asset_column, *applied.values())]
        for heading in others:
            if get_close_matches(
                keyword(heading), ["min_weight", "max_weight", "lot_size", "required", "excluded"], cutoff=0.85
            ):
                raise unknown(f"column in {path.name}:", heading, _COLUMNS)
        strangers = [name for name in listed_names if name not in self._names]
        folded = {name.casefold() for name in self._names - set(listed_names)}
        for name in strangers:
            # A limit meant for an asset must not be lost to a change of case.
            if name.casefold() in folded or len(strangers) == len(listed_names):
                raise unknown(f"asset in {path.name}:", name, market_names)
        self.notes = [f"Read {path.name} for: {listed(applied, 7) or 'no limits or prices'}.", *records.notes]
        if others:
            # Such a heading may have been meant as a limit.
            suspect = any({"weight", "wt", "min", "max", "lot", "limit"} & set(keyword(h).split("_")) for h in others)
            self.notes.append(
                f"{'Warning: its' if suspect else 'Its'} other columns count only as groups or scores: "
                f"{listed(others, 8)}."
            )
        if strangers:
            self.notes.append(f"Warning: in {path.name} but not in the market, and so ignored: {listed(strangers)}.")
        if absent := sorted(self._names - set(listed_names)):
            self.notes.append(
                f"Not in {path.name}, so with the general limits and in none of its groups: {listed(absent)}."
            )

    def values(self, column: str) -> dict[str, float]:
        values = self._records.by_asset(self._records.find(*_COLUMNS.get(column, (column,))))
        return {name: value for name, value in values.items() if name in self._names}

    def scores(self, column: str) -> dict[str, float]:
        self._records.need(column)
        return self.values(column)

    def bounds(self) -> dict[str, tuple[float | None, float | None]]:
        low, high = self.values("min_weight"), self.values("max_weight")
        return {name: (low.get(name), high.get(name)) for name in low | high}

    def required(self) -> list[str]:
        return self._records.flagged(self._records.find("required"))

    def excluded(self) -> list[str]:
        return [name for name in self._records.flagged(self._records.find("excluded")) if name in self._names]

    def members(self, column: str) -> dict[str, list[str]]:
        """The assets under each label of a column. Labels that differ only in case are one."""
        spelling: dict[str, str] = {}
        members: dict[str, list[str]] = {}
        for name, text in zip(self._records.assets(), self._records.labels(self._records.need(column))):
            if text and name in self._names:
                members.setdefault(
                    spelling.setdefault(normalize("NFKC", text).casefold().rstrip("."), text), []
                ).append(name)
        return members


def read_holdings(path: Path, reading: Reading) -> dict[str, float]:
    """Weights by asset, from a `weight` column, or from a `value` column as shares of its total."""
    records = Records.read(path, reading, ("weight", "value"))
    weight, value = (records.find("weight", "current_weight"), records.find("value", "market_value"))
    column = records.need("weight") if weight is None and value is None else weight if weight is not None else value
    assert column is not None
    amounts = records.numbers(column, complete=True)[:, 0]
    if weight is None and amounts.sum() <= 0:
        raise InputError(f"The values in {path.name} add up to nothing. Check them.")
    return dict(zip(records.assets(), (amounts if weight is not None else amounts / amounts.sum()).tolist()))
