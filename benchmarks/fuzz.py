"""Random awkward mandates of 30 assets, by default and with a proof, against Gurobi with tight tolerances."""

import warnings
from collections import defaultdict
from dataclasses import replace

import numpy as np

from benchmarks import common, miqp_peers, scoring
from benchmarks.mandates import Mandate, Part

ASSETS = 30
TARGETS = 6
KINDS = ("plain", "equal weights", "tight groups", "rank 2", "large buy-ins", "rebalancing", "everything")


def random_mandate(seed):
    """Its limits are laid round a hidden portfolio, so it is feasible."""
    rng = np.random.default_rng(seed)
    kind = KINDS[seed % len(KINDS)]

    def has(feature):
        return kind == feature or (kind == "everything" and rng.random() < 0.4)

    rank = 2 if has("rank 2") else rng.choice([ASSETS + 5, 3 * ASSETS])
    factors = rng.normal(0.3, 1, (ASSETS, rank)) * rng.uniform(0.05, 0.3, (ASSETS, 1)) / rank**0.5
    count = int(rng.integers(3, 9))
    equal = has("equal weights")
    inside = rng.permutation(ASSETS)[:count]
    hidden = np.zeros(ASSETS)
    hidden[inside] = 1 / count if equal else rng.dirichlet(np.full(count, 6.0))
    slack = 0 if equal else rng.uniform(0.1, 1)
    floor = hidden[inside].min() * (1 - 0.9 * slack)
    cap = min(1, hidden.max() * (1 + slack))
    mandate = Mandate(
        rng.normal(0.08, 0.05, ASSETS), factors @ factors.T, floor, cap, int(rng.integers(count)) + 1, count
    )
    if has("large buy-ins") and not equal:
        floors = np.where(hidden > 0, hidden * rng.uniform(0.7, 1, ASSETS), rng.uniform(0.6, 1.2, ASSETS) / count)
        mandate = replace(mandate, floor=floors, cap=np.minimum(floors * rng.uniform(1.5, 4, ASSETS), 1), most=None)
    if has("tight groups"):
        mandate = replace(mandate, parts=tuple(_part_round(hidden, rng) for _ in range(rng.integers(2, 6))))
    if has("rebalancing"):
        holdings = 0.6 * hidden + 0.4 * rng.dirichlet(np.full(ASSETS, 0.2)).round(3) * 0.98
        turnover = min(abs(holdings - hidden).sum() + rng.uniform(0, 0.6), 2)
        mandate = replace(mandate, holdings=holdings, cost=rng.choice([0, 0.002, 0.02]), turnover=turnover)
    if has("required"):
        mandate = replace(mandate, required=np.arange(ASSETS) == inside[0])
    return kind, mandate


def _part_round(hidden, rng):
    members = rng.random(ASSETS) < 0.35
    weight = min(hidden[members].sum(), 1)
    count = int((hidden[members] > 0).sum())
    below, above = rng.choice([0, 0.02, 0.1, 1], 2)
    counts = max(0, count - int(rng.integers(3))), count + int(rng.integers(3))
    return Part(members, max(0, weight - below), min(1, weight + above), *counts)


def trial(mandate):
    """What went wrong, by name, and the seconds that the proof took."""
    import jaxport as jp

    low, high = jp.solve(mandate.problem(), points=2).figures["return"][[0, -1]]
    targets = np.r_[-1, np.linspace(low, high - 1e-7 * (high - low), TARGETS)[1:]]
    answers = map(miqp_peers.gurobi(mandate, 1, strict=True, gap=1e-6), targets, [60] * TARGETS)
    theirs = np.array([np.inf if x.weights is None else mandate.variance(x.weights) for x in answers])
    ceiling = theirs * (1 + scoring.MATCH) + 1e-8 * np.median(mandate.covariance.diagonal())
    faults = {"no peer": np.isinf(theirs).any(), "infeasible": False, "bound too high": False}
    for name, prove in (("missed by default", False), ("missed with a proof", True)):
        frontier = jp.solve(mandate.problem(), targets=targets, prove=prove)
        faults[name] = (mandate.least_variances(frontier.weights, targets) > ceiling).any()
        faults["infeasible"] |= not mandate.allows(frontier.weights).all()
        serving = np.searchsorted(frontier.figures["return"], targets - 1e-9)
        faults["bound too high"] |= (
            frontier.figures["lower_bound"][serving] > ceiling - 0.9 * scoring.MATCH * theirs
        ).any()
    faults["not proven"] = (frontier.figures["max_gap_pct"] > 100 * scoring.MATCH).any()
    return faults, frontier.run["search_seconds"]


def main():
    flags = common.parser(__doc__)
    flags.add_argument("--problems", type=int, default=420)
    flags.add_argument("--first-seed", type=int, default=0)
    options = common.start(flags)
    common.print_setup("gurobipy")
    warnings.simplefilter("ignore")
    by_kind = defaultdict(list)
    for seed in range(options.first_seed, options.first_seed + options.problems):
        kind, mandate = random_mandate(seed)
        by_kind[kind].append(outcome := trial(mandate))
        if wrong := [name for name, found in outcome[0].items() if found]:
            print(f"seed {seed}, {kind}: {', '.join(wrong)}", flush=True)
    common.print_table(
        [
            {"kind": kind, "problems": len(outcomes)}
            | {name: sum(bool(faults[name]) for faults, _ in outcomes) for name in outcomes[0][0]}
            | {"longest proof s": max(seconds for _, seconds in outcomes)}
            for kind, outcomes in by_kind.items()
        ]
    )


if __name__ == "__main__":
    main()
