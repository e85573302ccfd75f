"""What Dask costs: a sweep on two workers of one core each, beside the same on two local devices."""

import hashlib
import os
import statistics
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, contextmanager

from benchmarks import cases, common

# The cases, the algorithms, the runs of each and their evaluations.
SWEEPS = {
    "one batch": (["port5_k10"], ["nsga2"], 1_600, 100_000),
    "ten batches": ([f"port{number}_k10" for number in range(1, 6)], ["nsga2", "moead"], 100, 100_000),
    "short runs": (["port5_k10"], ["nsga2"], 16_000, 5_000),
}


@contextmanager
def two_workers():
    """Give a client of new processes, which have imported none of jaxport. The scheduler shares their cores."""
    from distributed import Client

    def start(program, *arguments, cores):
        command = [sys.executable, "-m", f"distributed.cli.dask_{program}", "--scheduler-file", f"{folder}/address"]
        command += ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0", *arguments]
        process = subprocess.Popen(
            command,
            env=os.environ | {"JAX_NUM_CPU_DEVICES": "1"},
            stderr=subprocess.DEVNULL,
            preexec_fn=lambda: os.sched_setaffinity(0, cores),
        )
        stack.enter_context(process)
        stack.callback(process.kill)

    with tempfile.TemporaryDirectory() as folder, ExitStack() as stack:
        start("scheduler", "--port", "0", cores=common.core_numbers())
        for core in common.core_numbers():
            start("worker", "--nthreads", "1", "--no-nanny", "--memory-limit", "0", cores=[core])
        client = stack.enter_context(Client(scheduler_file=f"{folder}/address"))
        client.wait_for_workers(2)
        yield client


def swept(name, on_dask):
    """Time a whole call of `compare`, with its references, its compiling and its files.

    This process imports jaxport before that. So do the workers, which is timed apart.
    """
    import jaxport as jp

    names, algorithms, runs, evaluations = SWEEPS[name]
    problems = {case: cases.CASES[case].problem() for case in names}
    compare = jp.compare
    with ExitStack() as stack:
        executor = stack.enter_context(two_workers()) if on_dask else None
        out = stack.enter_context(tempfile.TemporaryDirectory())
        importing = common.timed(executor.run, lambda: __import__("jaxport").compare and None)[1] if on_dask else 0.0
        start = time.perf_counter()
        result = compare(problems, algorithms, runs=runs, evaluations=evaluations, out=out, executor=executor)
        seconds = time.perf_counter() - start
    fronts = hashlib.sha256(result.fronts().select_dtypes("number").to_numpy().tobytes()).hexdigest()
    compiling = result.compile_seconds / (2 if on_dask else 1)
    return {"seconds": seconds, "compiling": compiling, "importing": importing, "fronts": fronts}


def row(name, rounds):
    """The two take turns, and turns at going first, since the machine's speed drifts."""
    pairs = []
    for number in range(rounds):
        order = (False, True) if number % 2 else (True, False)
        pairs.append({on_dask: common.in_fresh_process(__spec__.name, "swept", name, on_dask) for on_dask in order})

    def overhead(*figures):
        shares = [sum(pair[True][figure] for figure in figures) / pair[False]["seconds"] - 1 for pair in pairs]
        return f"{statistics.median(shares):+.1%} ({min(shares):+.1%} to {max(shares):+.1%})"

    def median(on_dask, figure):
        return statistics.median(pair[on_dask][figure] for pair in pairs)

    return {
        "sweep": name,
        "two devices s": median(False, "seconds"),
        "of which compiling": median(False, "compiling"),
        "two workers s": median(True, "seconds"),
        "compiling on each": median(True, "compiling"),
        "overhead": overhead("seconds"),
        "workers' import s": median(True, "importing"),
        "overhead with that": overhead("seconds", "importing"),
        "same fronts": "yes" if len({side["fronts"] for pair in pairs for side in pair.values()}) == 1 else "no",
    }


def main():
    flags = common.parser(__doc__)
    flags.add_argument("--rounds", type=int, default=5)
    flags.add_argument("--sweeps", nargs="+", choices=SWEEPS, default=list(SWEEPS))
    flags.set_defaults(cores=2)
    options = common.start(flags)
    if common.cores() != 2:
        sys.exit("This benchmark needs exactly two cores.")
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    cases.require(sorted({case for name in options.sweeps for case in SWEEPS[name][0]}))
    common.print_setup("distributed")
    common.print_table([row(name, options.rounds) for name in options.sweeps])


if __name__ == "__main__":
    main()
