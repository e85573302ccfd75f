"""Evaluations a second beside pymoo and EvoX, compile times, and scaling. It runs unchanged on a GPU."""

import importlib.util
import os
import resource
import statistics
import time
from functools import partial

import numpy as np

from benchmarks import cases, common, scoring
from jaxport.solver.budget import Budget
from jaxport.solver.populations import feasible_front
from jaxport.solver.request import context_of

CASE = "port5_k10"
POPULATION = 100
EVALUATIONS = 100_000
HEADLINE = ("nsga2", "mcabc-local")
OTHERS = ("nsga2-hybrid", "spea2", "pesa2", "mosswa", "mowca", "mopso", "moabc", "mcabc", "moead", "sms-emoa", "nsga3")
SCALED = ("nsga2", "mcabc-local", "spea2")


def _batch(problem, name, runs, population, evaluations, seed=0):
    """Each run's final population, and the evaluations, search seconds and compile seconds of all."""
    from jaxport.algorithms import ALGORITHMS
    from jaxport.evolution.run_setting import setting_of
    from jaxport.evolution.runs import evolve
    from jaxport.problem.instance import instance_of
    from jaxport.problem.tasks import task_of
    from jaxport.runtime.clock import Clock

    task = task_of(instance_of(problem))
    setting = setting_of(ALGORITHMS[name], task, population, evaluations, {})
    clock = Clock()
    evolved = evolve(task, setting, seed, range(runs), clock)
    return evolved.population, {
        "evaluations": evolved.evaluations,
        "seconds": clock.search_seconds,
        "compile": clock.compile_seconds,
    }


def finished_runs(problem, name, runs, seed=0):
    """Each run's front as float64 weights. The seconds include making them exactly feasible."""
    import jax

    from jaxport.problem.instance import instance_of

    final, outcome = _batch(problem, name, runs, POPULATION, EVALUATIONS, seed)
    start = time.perf_counter()
    instance = instance_of(problem)
    fronts = [
        feasible_front(context_of(instance, Budget()), jax.tree.map(lambda x, i=i: np.split(x, runs)[i], final), 0)
        for i in range(runs)
    ]
    outcome["seconds"] += time.perf_counter() - start
    return fronts, outcome


def ours(name, runs):
    case = cases.CASES[CASE]
    fronts, outcome = finished_runs(case.problem(), name, runs)
    return [outcome | {"hv_ratio": statistics.median(scoring.hv_ratio(case, w) for w in fronts)}]


def scaled(name, runs, population, assets):
    import jaxport as jp

    problem = jp.Problem(jp.samples.market(assets), jp.Constraints(max_assets=10, min_weight=0.01))
    seconds = min(_batch(problem, name, runs, population, 100 * population)[1]["seconds"] for _ in range(2))
    return seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def _summary(name, runs, processes):
    """Processes run at the same time, so their rates add."""
    outcomes = [common.result_of(process) for process in processes]
    rate = sum(sum(x["evaluations"] for x in own) / sum(x["seconds"] for x in own) for own in outcomes)
    quality = statistics.median(x["hv_ratio"] for own in outcomes for x in own)
    return {
        "method": name,
        "runs": runs,
        "evaluations/s": rate,
        "hv_ratio": quality,
        "compile s": outcomes[0][0]["compile"],
    }


def rates(cores, runs, names):
    """On the given cores: jaxport as one process, and the peers as one process for each core."""

    def peer(label, function, each, *more):
        seeds = np.arange(each * len(cores)).reshape(len(cores), each).tolist()
        arguments = [(CASE, own, POPULATION, EVALUATIONS, *more) for own in seeds]
        processes = [
            common.start_process("benchmarks.evolution_peers", function, *a, core=c) for a, c in zip(arguments, cores)
        ]
        return _summary(label, each * len(cores), processes)

    rows = [peer("pymoo NSGA-II", "pymoo_runs", 3)]
    if importlib.util.find_spec("evox"):
        rows += [
            peer("EvoX NSGA-II, eager", "evox_runs", 1, False),
            peer("EvoX NSGA-II, compiled", "evox_runs", 1, True),
        ]
    for name in names:
        process = common.start_process(__spec__.name, "ours", name, runs, core=cores[0] if len(cores) == 1 else None)
        rows.append(_summary(name, runs, [process]))
    baseline = common.import_jax_seconds()
    for row in rows:
        row |= {
            "times pymoo": row["evaluations/s"] / rows[0]["evaluations/s"],
            "compile / import jax": row["compile s"] / baseline,
        }
    print(f"{len(cores)} core(s); import jax takes {baseline:.2f} s")
    common.print_table(rows)


def speed_up(cores, runs):
    """One core and all of them in turn, three times, since a shared machine's speed drifts."""
    rows = []
    for name in HEADLINE:
        seconds = [
            [
                common.in_fresh_process(__spec__.name, "ours", name, runs, core=core)[0]["seconds"]
                for core in (cores[0], None)
            ]
            for _ in range(3)
        ]
        rows.append(
            {"method": name, f"{len(cores)} cores over one": statistics.median(one / every for one, every in seconds)}
        )
    common.print_table(rows)


def scaling():
    rows = []
    for name in SCALED:
        base = common.in_fresh_process(__spec__.name, "scaled", name, 8, 100, 225)
        for what, sizes in (("runs", (80, 100, 225)), ("population", (8, 1000, 225)), ("assets", (8, 100, 2250))):
            seconds, memory = common.in_fresh_process(__spec__.name, "scaled", name, *sizes)
            rows.append(
                {"method": name, "ten times the": what, "time": seconds / base[0], "peak memory": memory / base[1]}
            )
    common.print_table(rows)


def map_beside_vmap(case, name):
    """Time sixteen runs of a runner, one after another and side by side."""
    import jax

    import jaxport.extend as jx

    run = jx.runner(name, population=POPULATION, generations=200)
    arguments = jx.task(cases.SIZES[case].problem()), jax.random.split(jax.random.key(0), 16)

    def in_turn(task, keys):
        return jax.lax.map(lambda key: run(task, key), keys)

    mapped, vectorised = common.timed_in_turn([(in_turn, *arguments), (jax.vmap(run, (None, 0)), *arguments)])
    return {"case": case, "method": name, "vmap's time over lax.map's": vectorised.seconds / mapped.seconds}


def main():
    flags = common.parser(__doc__)
    flags.add_argument("--runs", type=int, default=64)
    flags.add_argument("--headline", action="store_true", help="only nsga2 and mcabc-local, and no scaling")
    flags.add_argument("--part", choices=["one", "all", "cores", "scaling", "map"], help="only this table")
    options = common.start(flags)
    os.environ["OPENBLAS_NUM_THREADS"] = "1"  # as the command does: runs and processes fill the cores
    cases.require([CASE])
    common.print_setup("cvxpy", "pymoo", *(("evox", "torch") if importlib.util.find_spec("evox") else ()))
    cores = common.core_numbers()
    names = HEADLINE if options.headline else HEADLINE + OTHERS
    if options.part in (None, "one"):
        rates(cores[:1], options.runs, names)
    if options.part in (None, "all") and len(cores) > 1:
        rates(cores, options.runs, names)
    if options.part in (None, "cores") and len(cores) > 1:
        speed_up(cores, options.runs)
    if options.part in (None, "scaling") and not options.headline:
        scaling()
    if options.part in (None, "map"):
        measured = partial(common.in_fresh_process, __spec__.name, "map_beside_vmap", core=cores[0])
        common.print_table([measured(case, name) for case in ("10 held", "no limit") for name in HEADLINE])


if __name__ == "__main__":
    main()
