"""How much of a portfolio's risk comes from its being in whole lots."""

from jaxport.arrays import ByAsset
from jaxport.solver.intervals.relaxation import IntervalRelaxation
from jaxport.solver.request import Context


def risk_in_any_amounts(context: Context, columns: ByAsset, target: float) -> float:
    """Return the least risk at a target of the same holdings and trades, if they need not be whole lots."""
    relaxation = IntervalRelaxation(context.instance, context.budget.overtime())
    weights = relaxation.form.columns.signed(columns)
    return (
        relaxation.solve_choice(relaxation.form.choice_of(weights), target, weights).bound * context.instance.risk.scale
    )
