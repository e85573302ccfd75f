"""What a large comparison costs besides its search, in time and in memory."""

import os
import resource
import statistics
import tempfile
import time
from dataclasses import replace

from benchmarks import cases, common

CASE = "port5_k10"


def swept(runs, evaluations, memory):
    import jaxport as jp
    from jaxport.studies.comparisons import comparison_plots

    problem = cases.CASES[CASE].problem()
    save_plots = comparison_plots.save_plots
    plot_seconds = []

    def timed_plots(prefix, title, problem, reference, series, table):
        """In turn with the plots of the first 100 runs, since the machine's speed drifts."""
        few = {name: replace(own, fronts=own.fronts[:100], ratios=own.ratios[:100]) for name, own in series.items()}
        for shown, rows in [(few, table[:100]), (series, table)] * 5:
            start = time.perf_counter()
            save_plots(prefix, title, problem, reference, shown, rows)
            plot_seconds.append(time.perf_counter() - start)

    comparison_plots.save_plots = timed_plots
    compare = jp.compare
    start = time.perf_counter()
    reference = jp.solve(problem, points=200)
    solved = time.perf_counter()
    with tempfile.TemporaryDirectory() as out:
        settings = {"runs": runs, "evaluations": evaluations, "reference": reference, "memory": memory, "out": out}
        result = compare(problem, ["nsga2"], **settings)
        seconds = time.perf_counter() - solved
    search = float(result.runs["seconds"].sum())
    rest = seconds - search - result.compile_seconds - sum(plot_seconds)
    return {
        "runs": runs,
        "evaluations": evaluations,
        "memory GB": memory or "default",
        "search s": search,
        "all other work s": rest,
        "share of the search": f"{rest / search:.1%}",
        "plots s": statistics.median(plot_seconds[1::2]),
        "of 100 runs": statistics.median(plot_seconds[::2]),
        "reference s": solved - start,
        "compile s": result.compile_seconds,
        "peak GB of the process": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20,
    }


def main():
    common.start(common.parser(__doc__))
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    cases.require([CASE])
    common.print_setup()
    sweeps = [(1_000, 100_000, None), (100, 5_000, 0.25), (10_000, 5_000, 0.25)]
    common.print_table([common.in_fresh_process(__spec__.name, "swept", *sweep) for sweep in sweeps])


if __name__ == "__main__":
    main()
