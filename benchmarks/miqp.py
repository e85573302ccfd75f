"""The default solver beside MIQP solvers, at the same targets and on the same cores."""

import statistics
import warnings

import numpy as np

from benchmarks import cases, common, miqp_peers, scoring
from benchmarks.miqp_peers import GUROBI_FREE_ASSETS, PACKAGES

SKFOLIO_SAMPLE = 4


def ours(name, targets, seeds):
    import jaxport as jp

    case = cases.CASES[name]
    frontiers = [jp.solve(case.problem(), targets=targets, seed=seed) for seed in range(seeds)]
    return {
        "seconds": statistics.median(frontier.run["search_seconds"] for frontier in frontiers),
        "compile": frontiers[0].run["compile_seconds"],
        "infeasible": sum(scoring.infeasible_count(case, frontier.weights) for frontier in frontiers),
        "variances": [scoring.least_variances(case, frontier.weights, targets).tolist() for frontier in frontiers],
    }


def our_proof(name, targets, seconds):
    import jaxport as jp

    case = cases.CASES[name]
    frontier = jp.solve(case.problem(), targets=targets, prove=True, time_limit=seconds)
    serving = np.searchsorted(frontier.figures["return"], np.array(targets) - 1e-10)
    return {
        "seconds": frontier.run["search_seconds"],
        "compile": frontier.run["compile_seconds"],
        "bounds": frontier.figures["lower_bound"][serving].tolist(),
        "variances": scoring.least_variances(case, frontier.weights, targets).tolist(),
    }


def rows_for(peer, name):
    """The targets that a peer is given. skfolio takes too long for all, and has no groups or least count here."""
    case = cases.CASES[name]
    if peer == "skfolio_scip":
        sample = (2 * np.arange(SKFOLIO_SAMPLE) + 1) * case.points // (2 * SKFOLIO_SAMPLE)
        return sample if name in cases.K10 else []
    return [] if peer == "gurobi" and len(case.mean) > GUROBI_FREE_ASSETS else np.arange(case.points)


def run_peer(peer, case, rows, seconds_each):
    """Its total seconds, and its variance and bound at each of the case's targets: infinite and zero if it has none."""
    solve = getattr(miqp_peers, peer)(case.mandate, common.cores())
    targets = case.targets()
    seconds = 0.0
    variances = np.full(len(targets), np.inf)
    bounds = np.zeros(len(targets))
    for row in rows:
        weights, used, bounds[row] = solve(targets[row], seconds_each)
        seconds += used
        if weights is not None:
            variances[row] = scoring.variance(case, weights)
    return seconds, variances, bounds


def closed(variances, bounds):
    """How many targets are proven to the solvers' own gap, which is a share of the variance."""
    return int((np.array(bounds) >= np.array(variances) * (1 - 1.001 * scoring.MATCH)).sum())


def matched(variances, best):
    return int((np.isfinite(variances) & (variances <= best * (1 + scoring.MATCH))).sum())


def compare(name, options):
    """jaxport's row, and one for each peer. Each is scored against the best that any contestant found."""
    case = cases.CASES[name]
    own = common.in_fresh_process("benchmarks.miqp", "ours", name, case.targets().tolist(), options.seeds)
    by_seed = np.array(own["variances"])
    given = {peer: rows for peer in options.peers if len(rows := rows_for(peer, name))}
    patient = {peer: run_peer(peer, case, rows, options.limit) for peer, rows in given.items()}
    seconds = options.limit * case.points / 2
    proof = common.in_fresh_process("benchmarks.miqp", "our_proof", name, case.targets().tolist(), seconds)

    of_peers = np.min([variances for _, variances, _ in patient.values()], axis=0, initial=np.inf)
    best = np.minimum(of_peers, by_seed.min(0))
    checked = np.broadcast_to(np.isfinite(of_peers), case.points)  # where no peer has an answer, nothing is claimed
    excess = (by_seed / of_peers - 1)[:, checked]
    own_row = {"case": name, "search s": own["seconds"], "compile s": own["compile"], "infeasible": own["infeasible"]}
    own_row["matched"] = f"{matched(by_seed[:, checked], best[checked])} of {excess.size}"
    own_row["worst over the peers %"] = round(100 * excess.max(), 4) if excess.size else "no peer"
    own_row |= {"with proof s": proof["seconds"], "its compile s": proof["compile"]}
    own_row["proven"] = closed(proof["variances"], proof["bounds"])
    own_row["widest gap %"] = round(100 * (np.divide(proof["variances"], proof["bounds"]) - 1).max(), 4)
    own_row["bounds above a peer"] = int((np.array(proof["bounds"]) > of_peers * (1 + scoring.MATCH / 10)).sum())
    peer_rows = [
        {"case": name, "peer": peer, "targets": len(rows), "seconds": patient[peer][0]}
        | {"matched": matched(patient[peer][1], best), "proven": closed(*patient[peer][1:])}
        | {"times jaxport": patient[peer][0] * case.points / len(rows) / own["seconds"]}
        | {"times jaxport with proof": patient[peer][0] * case.points / len(rows) / proof["seconds"]}
        for peer, rows in given.items()
    ]
    return own_row, peer_rows


def main():
    flags = common.parser(__doc__)
    flags.add_argument("--cases", nargs="+", default=list(cases.CASES), choices=cases.CASES, metavar="CASE")
    flags.add_argument("--peers", nargs="*", default=list(PACKAGES), choices=PACKAGES)
    flags.add_argument("--seeds", type=int, default=5)
    flags.add_argument("--limit", type=float, default=10, help="seconds that a peer may spend on one target")
    options = common.start(flags)
    cases.require(options.cases)
    common.print_setup("cvxpy", *(package for peer in options.peers for package in PACKAGES[peer]))
    warnings.simplefilter("ignore")
    own_rows, peer_rows = zip(*(compare(name, options) for name in options.cases))
    common.print_table(own_rows)
    if any(peer_rows):
        common.print_table([row for rows in peer_rows for row in rows])


if __name__ == "__main__":
    main()
