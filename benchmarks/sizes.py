"""Evaluations a second over pymoo's, on one core, from ten holdings to no limit, with groups and with CVaR."""

import os
import statistics
import time
from collections import defaultdict

from benchmarks import cases, common, evolution_peers, scoring, throughput

PEER = "pymoo NSGA-II"
OWN_JIT = "nsga2, in your own jax.jit"


def _in_own_jit(problem):
    """A function of the seeds that makes one run for each, as a user's own program would, and its compile time."""
    import jax

    import jaxport.extend as jx

    task = jx.task(problem)
    start = time.perf_counter()
    run = jx.runner("nsga2", population=throughput.POPULATION, evaluations=throughput.EVALUATIONS)
    run = jax.jit(run).lower(task, jax.random.key(0)).compile()
    return lambda seeds: jax.block_until_ready(
        [run(task, jax.random.key(x)) for x in seeds]
    ), time.perf_counter() - start


def measured(name, methods, rounds, runs):
    """Contestants take turns, since a shared machine's speed drifts. Each gets rates, hv_ratios and compile seconds."""
    case = cases.SIZES[name]
    found = defaultdict(lambda: defaultdict(list))
    problem = case.problem()
    own_jit, compile_seconds = _in_own_jit(problem)

    def note(method, evaluations, seconds, compile, hv_ratios=()):
        found[method]["rate"].append(evaluations / seconds)
        found[method]["compile"].append(compile)
        found[method]["hv_ratio"] += hv_ratios

    for turn in range(rounds):
        (peer,) = evolution_peers.pymoo_runs(name, [turn], throughput.POPULATION, throughput.EVALUATIONS)
        note(PEER, peer["evaluations"], peer["seconds"], 0, [peer["hv_ratio"]])
        for method in methods:
            count = runs if method in throughput.HEADLINE else max(1, runs // 4)
            fronts, outcome = throughput.finished_runs(problem, method, count, seed=turn)
            assert not any(scoring.infeasible_count(case, front) for front in fronts)
            note(method, **outcome, hv_ratios=[scoring.hv_ratio(case, front) for front in fronts])
        start = time.perf_counter()
        own_jit(range(turn * runs, (turn + 1) * runs))
        note(OWN_JIT, runs * throughput.EVALUATIONS, time.perf_counter() - start, compile_seconds)
    return found


def _times_pymoo(found, method):
    rates = found[method]["rate"]
    if method == PEER:
        return f"{statistics.median(rates):,.0f}/s"
    ratios = [ours / theirs for ours, theirs in zip(rates, found[PEER]["rate"])]
    low, high = (f"{ratio:.{int(ratio < 10)}f}" for ratio in (min(ratios), max(ratios)))
    return f"{low} to {high} ({max(found[method]['compile']):.0f} s)"


def _quality(found, method):
    return f"{statistics.median(found[method]['hv_ratio']):.4f}"


def main():
    flags = common.parser(__doc__)
    flags.add_argument("--cases", nargs="+", default=list(cases.SIZES), choices=cases.SIZES, metavar="CASE")
    flags.add_argument("--headline", action="store_true", help="only nsga2 and mcabc-local")
    flags.add_argument("--rounds", type=int, default=3)
    flags.add_argument("--runs", type=int, default=12, help="in each round; the other methods make a quarter as many")
    options = common.start(flags)
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    cases.require(options.cases)
    common.print_setup("pymoo")
    methods = throughput.HEADLINE + (() if options.headline else throughput.OTHERS)
    arguments = (methods, options.rounds, options.runs)
    core = common.core_numbers()[0]
    found = {x: common.in_fresh_process(__spec__.name, "measured", x, *arguments, core=core) for x in options.cases}
    for title, cell, rows in (
        ("times pymoo, over the rounds (compiling)", _times_pymoo, (PEER, *methods, OWN_JIT)),
        ("median hv_ratio", _quality, (PEER, *methods)),
    ):
        common.print_table([{title: row} | {name: cell(own, row) for name, own in found.items()} for row in rows])


if __name__ == "__main__":
    main()
