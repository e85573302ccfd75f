"""One portfolio, of a frontier or by itself."""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

from jaxport.arrays import ByAsset
from jaxport.errors import InputError
from jaxport.frontier.explanations import Provenance, contributions_frame, limits_frame
from jaxport.frontier.limit_table import Purpose
from jaxport.frontier.result_tables import NO_HOLDINGS, NO_LOTS, Columns, frame_of, lot_columns, trade_columns
from jaxport.problem.evaluation import held_weights
from jaxport.problem.figures import Figures, without_row_numbers
from jaxport.problem.problem import Problem
from jaxport.report.overview import shown_figures
from jaxport.runtime.display import Table, table_html, table_lines

if TYPE_CHECKING:
    import pandas as pd

_MOST_SHOWN = 40


class _Details(NamedTuple):
    """What a portfolio shows of its problem. A pickle keeps only this, so it stays small."""

    shown: dict[str, str] | None = None
    lots: Columns | None = None
    trades: Columns | None = None


@dataclass(frozen=True, eq=False, repr=False)
class Portfolio:
    """One portfolio, from `optimize` or of a frontier.

    Attributes:
        weights: The fraction of the capital in each asset that it holds, by name, largest first.
        figures: Its figures by name, such as "return" and "volatility", in the market's units.
    """

    weights: "pd.Series"
    figures: dict[str, float]

    _details = _Details()
    _provenance: ClassVar[Provenance | None] = None  # not a field; `portfolio_of` gives an instance its own

    @property
    def expected_return(self) -> float:
        """The expected return net of costs, as a fraction in the units of the market's mean."""
        return self.figures["return"]

    @property
    def volatility(self) -> float:
        """The root of w'Cw for the weights w and the covariance C. Against a benchmark it is the tracking error."""
        return self.figures["volatility"]

    def sharpe(self, risk_free: float | None = None) -> float:
        """Compute the Sharpe ratio, (return - risk_free) / volatility.

        Args:
            risk_free: The risk-free rate, in the units of the market's mean. By default it is that given to
                `max_sharpe`, or else zero.

        Returns:
            The ratio, which is not finite for a riskless portfolio.
        """
        if risk_free is None and "sharpe" in self.figures:
            return self.figures["sharpe"]
        excess = self.expected_return - (risk_free or 0.0)
        return excess / self.volatility if self.volatility else excess * float("inf")

    def lots(self) -> "pd.DataFrame":
        """List the holdings in whole lots.

        Returns:
            One row for each holding: its lots and shares, and its price and value in money.

        Raises:
            InputError: The problem has no `Lots`.
        """
        return _without_number(self._details.lots, NO_LOTS)

    def trades(self) -> "pd.DataFrame":
        """List the trades from the current holdings.

        Returns:
            One row for each trade: its size and cost as fractions of the capital, and with lots in shares and money
            too.

        Raises:
            InputError: The problem has no `Rebalance`.
        """
        return _without_number(self._details.trades, NO_HOLDINGS)

    def limits(self) -> "pd.DataFrame":
        """List how near each limit is to binding, and what it costs.

        A shadow price is the derivative of the goal by the side of the limit that binds, with the choice of assets
        fixed. The goal is in the units of its own figure: the risk (by default the variance) for the least risk, a
        target return or a frontier's row; the return under a cap on the risk; and otherwise the utility or the ratio.

        Returns:
            One row for each limit, by name, with its `value`, `at_least`, `at_most`, `slack` and `shadow_price`, in the
            limit's own units. A limit on single weights has a row for its tightest asset, whose price is that of moving
            it for all, and one for each asset that it binds. A count or a trade's size has no price, nor has a risk of
            your own.

        Raises:
            InputError: The portfolio was unpickled or made by hand, and so has no problem.
        """
        return limits_frame(self._known_provenance, self.weights)

    def risk_contributions(self, by: str = "asset") -> "pd.DataFrame":
        """Split the risk into parts that add up to it, each a weight times the risk's derivative by that weight.

        For the volatility, asset i contributes w_i (Cw)_i / sqrt(w'Cw). Against a benchmark the weights are active.

        Args:
            by: "asset" splits a built-in risk, with the volatility standing for the variance and for a risk of your
                own. "factor" splits the volatility among a factor model's factors and its specific risk.

        Returns:
            One row for each part, largest first: its `weight` or `exposure`, its contribution in the units of the
            risk's figure and under that name, and its `share` as a fraction.

        Raises:
            InputError: The market has no factors to split by, or the portfolio was unpickled or made by hand.
        """
        return contributions_frame(self._known_provenance, self.weights, by)

    @property
    def _known_provenance(self) -> Provenance:
        if self._provenance is None:
            raise InputError(
                "This portfolio was unpickled or made by hand, and does not have its problem. Ask for the table before "
                "pickling, or store a frontier with save."
            )
        return self._provenance

    def __getstate__(self) -> dict[str, Any]:
        """Leave the problem behind, whose market can take gigabytes.

        Returns:
            The other attributes.
        """
        return {name: value for name, value in vars(self).items() if name != "_provenance"}

    def __repr__(self) -> str:
        figures, holdings = map(table_lines, self._tables())
        return "\n".join([self._title, *figures, "", *holdings])

    def _repr_html_(self) -> str:
        return table_html(self._title, *self._tables())

    @property
    def _title(self) -> str:
        return f"{type(self).__name__}({len(self.weights)} assets held)"

    def _tables(self) -> tuple[Table, Table]:
        shown = self._details.shown or shown_figures(None, self.figures)
        return Table(list(shown), [list(shown.values())]), holdings_table(self)


def portfolio_of(problem: Problem, weights: ByAsset, figures: Figures, purpose: Purpose) -> Portfolio:
    """`figures` has one value of each."""
    numbers = {name: value.item() for name, value in without_row_numbers(problem, figures).items()}
    portfolio = Portfolio(held_weights(problem, weights), numbers)
    vars(portfolio)["_provenance"] = Provenance(problem, purpose)
    vars(portfolio)["_details"] = _Details(
        shown=shown_figures(problem, numbers),
        lots=None if problem.constraints.lots is None else lot_columns(problem, weights[None]),
        trades=None if problem.rebalance is None else trade_columns(problem, weights[None]),
    )
    return portfolio


def with_deferred_figures(
    portfolio: Portfolio, names: Collection[str], compute: Callable[[], dict[str, float]]
) -> Portfolio:
    """Give a new portfolio some more figures, which are computed together when one of them is first looked up."""
    vars(portfolio)["figures"] = _DeferredFigures(portfolio.figures, names, compute)
    return portfolio


class _DeferredFigures(dict[str, float]):
    """Like a `defaultdict`, it lists a deferred figure only once that has been looked up."""

    def __init__(
        self, known: dict[str, float], names: Collection[str], compute: Callable[[], dict[str, float]]
    ) -> None:
        super().__init__(known)
        self._names = names
        self._compute = compute

    def __missing__(self, name: str) -> float:
        if name not in self._names:
            raise KeyError(name)
        self.update(self._compute())
        return self[name]

    def get(self, name: str, default: Any = None) -> Any:
        return self[name] if name in self or name in self._names else default

    def __reduce__(self) -> tuple[type, tuple[dict[str, float]]]:
        """A pickle or a copy has the figures so far, and so leaves the problem behind."""
        return dict, (dict(self),)


def holdings_table(portfolio: Portfolio) -> Table:
    """Return the largest holdings, with their shares if there are lots."""
    weights = portfolio.weights
    lots = portfolio._details.lots
    is_shown = weights.abs().rank(method="first", ascending=False) <= _MOST_SHOWN
    rows = [[str(name), f"{weight:.2%}"] for name, weight in weights[is_shown].items()]
    if len(weights) > _MOST_SHOWN:
        rows.append([f"{len(weights) - _MOST_SHOWN} more", f"{weights[~is_shown].sum():.2%}"])
    if lots is None:
        return Table(["asset", "weight"], rows, [0])
    shares = {name: f"{count:,.10g}" for name, count in zip(lots["asset"], lots["shares"])}
    return Table(["asset", "weight", "shares"], [[*row, shares.get(row[0], "")] for row in rows], [0])


def _without_number(columns: Columns | None, otherwise: str) -> "pd.DataFrame":
    if columns is None:
        raise InputError(otherwise)
    return frame_of(columns).drop(columns="portfolio")
