"""The whole command from a cold and a warm cache, and the default solver on large generated markets."""

import resource
import statistics
import tempfile

from benchmarks import cases, common, data

CASE = cases.CASES["port5_k10"]


def large_market(assets):
    import jaxport as jp

    problem = jp.Problem(jp.samples.market(assets), jp.Constraints(max_assets=30, min_weight=0.01))
    run = jp.solve(problem, points=50).run
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    return {"assets": assets, "search s": run["search_seconds"], "compile s": run["compile_seconds"], "peak GB": peak}


def whole_command():
    """Seconds with an empty cache, and then with the cache that this leaves."""
    with tempfile.TemporaryDirectory() as folder:
        limits = ("--max-assets", CASE.max_assets, "--min-weight", CASE.min_weight, "--points", CASE.points)
        command = ("-m", "jaxport", "solve", data.path_of(CASE.file), *limits, "--out", f"{folder}/out", "--overwrite")
        return [
            common.command_seconds(*command, environment={"JAX_COMPILATION_CACHE_DIR": f"{folder}/cache"})
            for _ in range(2)
        ]


def main():
    common.start(common.parser(__doc__))
    data.require(CASE.file)
    common.print_setup()
    baseline = common.import_jax_seconds()
    cold, warm = map(statistics.median, zip(*(whole_command() for _ in range(3))))
    timings = {
        "import jax": baseline,
        "port5_k10, 100 points, warm cache": warm,
        "port5_k10, 100 points, cold cache": cold,
    }
    common.print_table(
        [{"command": name, "seconds": x, "times import jax": x / baseline} for name, x in timings.items()]
    )
    common.print_table(
        [common.in_fresh_process("benchmarks.latency", "large_market", assets) for assets in (500, 5000, 10000)]
    )


if __name__ == "__main__":
    main()
