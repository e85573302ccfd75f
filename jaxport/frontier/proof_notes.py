"""Says in words what a proof has shown."""

from collections.abc import Iterator

import numpy as np

from jaxport.arrays import ByPortfolio
from jaxport.frontier.figures import RATIO
from jaxport.notes import Code, warning
from jaxport.problem.figures import Figures
from jaxport.problem.instance import Instance
from jaxport.runtime.compiling import Meter
from jaxport.tolerances import RISKLESS_RATIO

_ENOUGH_PCT = 0.01
_RATIOS = {"sharpe": "Sharpe ratio", RATIO: "ratio of return to risk"}


def proof_notes(instance: Instance, figures: Figures, meter: Meter) -> Iterator[str]:
    gaps, has_lots = figures.get("max_gap_pct", np.zeros(0)), instance.mandate.lot is not None
    is_open, has_ceiling = (gaps > _ENOUGH_PCT).any(), any(f"{x}_bound" in figures for x in (*_RATIOS, "return"))
    was_stopped = meter.stopped_early and meter.out_of_time()
    if was_stopped and (is_open or has_ceiling):
        cause = "was interrupted" if meter.interrupted else "stopped at its time limit"
        yield warning(
            Code.PROOF_STOPPED, f"the proof {cause}. These are the best portfolios so far, and their bounds hold."
        )
    elif is_open and not has_lots:
        yield warning(
            Code.PROOF_INCOMPLETE,
            "rounding kept the proof from closing every gap. Check for means or variances of extreme size.",
        )
    if len(gaps):
        yield _about(gaps, "variance" if instance.risk.is_variance else "risk")
        if has_lots:
            yield "The bounds are those of the problem without whole lots, so a gap includes what rounding costs."
    for ratio in (name for name in _RATIOS if f"{name}_bound" in figures):
        if np.isfinite(ceiling := figures[f"{ratio}_bound"][0]):
            yield f"No feasible portfolio has a {_RATIOS[ratio]} above {ceiling:.6g}."
        elif figures[ratio][0] < (np.inf if ratio == "sharpe" else 1 / RISKLESS_RATIO) and not was_stopped:
            yield (
                warning(
                    Code.UNBOUNDED_RATIO,
                    f"no ceiling on the {_RATIOS[ratio]} can be proven where a riskless portfolio, or the highest "
                    "return, just pays the risk-free rate. Exclude the riskless asset, or change the rate.",
                )
            )
    if "return_bound" in figures:
        limit = "volatility" if instance.risk.is_variance or not len(gaps) else "risk"
        yield f"No feasible portfolio within this {limit} has a return above {figures['return_bound'][0]:.6g}."


def _about(gaps: ByPortfolio, risk: str) -> str:
    within, widest = int((gaps <= _ENOUGH_PCT).sum()), max(gaps.max(), _ENOUGH_PCT)
    subject = f"The {risk}" if len(gaps) == 1 else f"Every {risk}"
    all_of_them = f"{subject} is proven to be within {widest:.3g}% of the least at its return."
    some = f" {within} of the {len(gaps)} are within {_ENOUGH_PCT}%." if 0 < within < len(gaps) else ""
    return (all_of_them if widest < 100 else "The widest gap is over 100%.") + some
