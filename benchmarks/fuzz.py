"""Random awkward mandates of 30 assets, by default and with a proof, against Gurobi with tight tolerances.

A seed and a kind fix a mandate, so `--first-seed S --problems 1 --kinds K` repeats the one of any line.
"""

import traceback
import warnings
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from benchmarks import common, miqp_peers
from benchmarks.random_mandates import KINDS, LOT_KINDS, random_mandate
from benchmarks.scoring import MATCH

TARGETS = 6
# Gurobi may miss each of several rows by 1e-9.
PEER_TOLERANCE = 1e-8
FAULTS = (
    "error",
    "no peer",
    "infeasible",
    "bound too high",
    "below the peer's bound",
    "missed by default",
    "missed with a proof",
    "not proven",
)


class Outcome(NamedTuple):
    faults: dict[str, str]  # how far off, by the fault's name
    default_excess: float = np.inf  # as a fraction of the peer's variance, at the worst target
    default_seconds: float = np.nan
    proof_seconds: float = np.nan


def peer_answers(mandate, targets, seconds):
    """Return Gurobi's variance at each target, which is infinite unless NumPy accepts its portfolio, and its bound."""
    solve = miqp_peers.gurobi(mandate, 1, strict=True, gap=1e-6)
    answers = [solve(target, seconds) for target in targets]
    found = np.array([answer.weights for answer in answers if answer.weights is not None]).reshape(
        -1, len(mandate.mean)
    )
    variances = mandate.least_variances(found, targets, PEER_TOLERANCE) if len(found) else np.full(len(targets), np.inf)
    return variances, np.array([answer.bound for answer in answers])


def trial(mandate, time_limit, peer_limit):
    import jaxport as jp

    low, high = jp.solve(mandate.problem(), points=2).figures["return"][[0, -1]]
    targets = np.r_[-1, np.linspace(low, high - 1e-7 * (high - low), TARGETS)[1:]]
    theirs, their_bounds = peer_answers(mandate, targets, peer_limit)
    noise = 1e-8 * np.median(mandate.covariance.diagonal())
    faults = {}

    def excess(values, references):
        """Return by what fraction each value is over its reference, which is nothing where there is no reference."""
        return np.where(np.isfinite(references), (values - noise) / np.maximum(references, noise) - 1, 0.0)

    def note(fault, fractions, allowed):
        if fractions.max() > allowed:
            faults[fault] = f"by {100 * fractions.max():.3g}% at target {fractions.argmax()}"

    if np.isinf(theirs).any():
        faults["no peer"] = f"at targets {np.flatnonzero(np.isinf(theirs)).tolist()}"
    default = jp.solve(mandate.problem(), targets=targets)
    proof = jp.solve(mandate.problem(), targets=targets, prove=True, time_limit=time_limit)
    for miss, frontier in (("missed by default", default), ("missed with a proof", proof)):
        ours = mandate.least_variances(frontier.weights, targets)
        note(miss, excess(ours, theirs), MATCH)
        note("below the peer's bound", excess(their_bounds, ours), MATCH)
        if not (is_allowed := mandate.allows(frontier.weights)).all():
            faults["infeasible"] = f"in {np.count_nonzero(~is_allowed)} of {len(is_allowed)} portfolios"
        serving = np.minimum(np.searchsorted(frontier.figures["return"], targets - 1e-9), len(frontier) - 1)
        note("bound too high", excess(frontier.figures["lower_bound"][serving], theirs), 0.1 * MATCH)
    if (gap := proof.figures["max_gap_pct"].max()) > 100 * MATCH:
        faults["not proven"] = f"by {gap:.3g}%"
    worst = excess(mandate.least_variances(default.weights, targets), theirs).max()
    return Outcome(faults, worst, default.run["search_seconds"], proof.run["search_seconds"])


def summary(kind, outcomes):
    excesses = np.array([outcome.default_excess for outcome in outcomes])
    return (
        {"kind": kind, "problems": len(outcomes)}
        | {fault: sum(fault in outcome.faults for outcome in outcomes) for fault in FAULTS}
        | {"default 0.1% off": int((excesses > 1e-3).sum()), "worst default %": 100 * max(excesses.max(), 0.0)}
        | {"longest proof s": np.nanmax([outcome.proof_seconds for outcome in outcomes])}
    )


def main():
    flags = common.parser(__doc__)
    flags.add_argument("--problems", type=int, default=420)
    flags.add_argument("--first-seed", type=int, default=0)
    flags.add_argument("--kinds", nargs="+", default=KINDS, choices=KINDS, metavar="KIND", help=", ".join(KINDS))
    flags.add_argument("--lots", choices=("no", "only"), help="leave out the kinds with whole lots, or all the others")
    flags.add_argument("--time-limit", type=float, default=60, help="seconds for the proof of one mandate's targets")
    flags.add_argument("--peer-limit", type=float, default=10, help="Gurobi's seconds for one target")
    options = common.start(flags)
    kinds = [kind for kind in options.kinds if options.lots != ("no" if kind in LOT_KINDS else "only")]
    if not kinds:
        flags.error("--lots leaves none of these kinds.")
    common.print_setup("gurobipy")
    warnings.simplefilter("ignore")
    by_kind = defaultdict(list)
    for seed in range(options.first_seed, options.first_seed + options.problems):
        kind = kinds[seed % len(kinds)]
        mandate, _ = random_mandate(seed, kind)
        try:
            outcome = trial(mandate, options.time_limit, options.peer_limit)
        except Exception as error:
            # Every mandate is feasible, so a refusal is a fault too, and the other seeds are still of use.
            place = traceback.extract_tb(error.__traceback__)[-1]
            outcome = Outcome({"error": f"in {place.name}, line {place.lineno}: {error!r}"})
        by_kind[kind].append(outcome)
        if outcome.faults:
            faults = "; ".join(f"{fault} {size}" for fault, size in outcome.faults.items())
            seconds = f"default {outcome.default_seconds:.2f} s, proof {outcome.proof_seconds:.2f} s"
            print(f"seed {seed}, {kind}: {faults} ({seconds})", flush=True)
    by_kind["all"] = [outcome for outcomes in by_kind.values() for outcome in outcomes]
    common.print_table([summary(kind, outcomes) for kind, outcomes in by_kind.items()])


if __name__ == "__main__":
    main()
