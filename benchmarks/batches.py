"""`jx.solver` under `jit(vmap(...))` on bootstrap markets: beside Gurobi and `jp.solve`, and as a batch grows."""

import os
import statistics

import numpy as np

from benchmarks import common, data, miqp_peers, resampled
from benchmarks.mandates import Mandate
from benchmarks.scoring import MATCH

PLAIN = resampled.KINDS[0]
MORE_EFFORT = 5
COUNTED_MARKETS = 16
PARTS = ("gurobi", "proofs", "mandates", "scaling", "waits")


def batch_call(markets, effort=1):
    """A function and its arguments, which solve all the markets in JAX's default float32."""
    import jax

    import jaxport.extend as jx

    solve = jx.solver(markets.problem(0), effort=effort)
    batch = jax.vmap(lambda mean, covariance: solve(mean, covariance, target_return=markets.target_return))
    return batch, markets.means, markets.covariances


def time_columns(timing):
    return {"ms": 1000 * timing.seconds / len(timing.result.feasible), "compile s": timing.compiling}


def batched(kind, samples, effort=1):
    """Variances are measured in float64, and are infinite for what is not feasible."""
    markets = resampled.study(kind, samples)
    [timing] = common.timed_in_turn([batch_call(markets, effort)])
    weights = np.float64(timing.result.weights)
    if "benchmark" in markets.terms:
        weights[:, -1] = -1
    variances = np.einsum("bi,bij,bj->b", weights, markets.covariances, weights)
    return time_columns(timing), np.where(timing.result.feasible, variances, np.inf)


def scaling(sizes):
    timings = common.timed_in_turn(batch_call(resampled.study(PLAIN, size)) for size in sizes)
    return [{"markets": size} | time_columns(timing) for size, timing in zip(sizes, timings)]


def matched(variances, references):
    return float(100 * np.mean(variances <= np.array(references) * (1 + MATCH)))


def beside_gurobi(samples, peer_samples):
    timing, variances = batched(PLAIN, samples)
    markets = resampled.study(PLAIN, peer_samples)
    proofs = []
    reaching = []
    for mean, covariance, ours in zip(markets.means, markets.covariances, variances):
        mandate = Mandate(mean, covariance, floor=0.02, most=10)
        proofs.append(miqp_peers.gurobi(mandate, 1)(-np.inf, np.inf))
        reaching.append(miqp_peers.gurobi(mandate, 1, enough=ours * (1 + MATCH))(-np.inf, np.inf).seconds)
    proof_ms = 1000 * statistics.mean(answer.seconds for answer in proofs)
    reach_ms = 1000 * statistics.mean(reaching)
    optima = [answer.weights @ covariance @ answer.weights for answer, covariance in zip(proofs, markets.covariances)]
    return (
        {"markets": samples, **timing, "Gurobi's markets": peer_samples}
        | {"matched of those %": matched(variances[:peer_samples], optima)}
        | {"Gurobi ms": proof_ms, "times": proof_ms / timing["ms"]}
        | {"to reach our value ms": reach_ms, "times, to reach": reach_ms / timing["ms"]}
    )


def beside_proofs(samples):
    proven = common.in_fresh_process("benchmarks.resampled", "by_solve", PLAIN, samples, None, True)
    optima = np.array(proven["variances"])
    variances = batched(PLAIN, samples)[1]
    return {
        "markets": samples,
        "proven %": matched(optima, proven["bounds"]),
        "within 0.01% of the optimum %": matched(variances, optima),
        "worst excess %": 100 * (variances / optima - 1).max(),
    }


def beside_solve(kind, samples, baseline):
    loop = common.in_fresh_process("benchmarks.resampled", "by_solve", kind, samples, baseline)
    timing, variances = batched(kind, samples, MORE_EFFORT)
    return (
        {"mandate": kind, **timing, "matched %": matched(variances, loop["variances"])}
        | {"better %": 100 - matched(np.array(loop["variances"]), variances)}
        | {"jp.solve ms": loop["ms"], "times": loop["ms"] / timing["ms"]}
    )


def waits(grouped):
    """How often in a whole batch an accelerator would wait for the host, to learn whether a loop goes on."""
    os.environ["JAXPORT_AS_ACCELERATOR"] = "1"
    import jax

    import jaxport.extend as jx
    from jaxport.solver.convex import qp_kernel

    tests = []
    jax.lax.while_loop = common.counting_while_loop(tests)
    if not grouped:
        qp_kernel._PIVOTS_AT_ONCE = 1
    markets = resampled.study(PLAIN, COUNTED_MARKETS)
    jax.block_until_ready(jax.jit(jax.vmap(jx.solver(markets.problem(0))))(markets.means, markets.covariances))
    jax.effects_barrier()
    return len(tests)


def main():
    flags = common.parser(__doc__)
    flags.add_argument("--parts", nargs="+", default=PARTS, choices=PARTS)
    flags.add_argument("--samples", type=int, default=1000)
    flags.add_argument("--gurobi-samples", type=int, default=30)
    flags.add_argument("--mandate-samples", type=int, default=100)
    resampled.add_baseline_flag(flags)
    options = common.start(flags)
    data.require(resampled.FILE)
    common.print_setup("gurobipy")
    if "gurobi" in options.parts:
        common.print_table([beside_gurobi(options.samples, options.gurobi_samples)])
    if "proofs" in options.parts:
        common.print_table([beside_proofs(options.samples)])
    if "mandates" in options.parts:
        kinds = resampled.KINDS[1:]
        common.print_table([beside_solve(kind, options.mandate_samples, options.baseline) for kind in kinds])
    if "scaling" in options.parts:
        sizes = options.samples // 10, options.samples, 10 * options.samples
        common.print_table(scaling(sizes))
    if "waits" in options.parts:
        counts = (common.in_fresh_process(__spec__.name, "waits", grouped) for grouped in (True, False))
        common.print_table([{"markets": COUNTED_MARKETS} | dict(zip(("waits", "turn by turn"), counts))])


if __name__ == "__main__":
    main()
