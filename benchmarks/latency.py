"""The whole command from a cold and a warm cache, and the default solver on large, wide and nearby problems."""

import resource
import statistics
import tempfile

from benchmarks import cases, common, data

CASE = cases.CASES["port5_k10"]
WIDE_DAYS = 1500


def large_market(assets):
    import jaxport as jp

    problem = jp.Problem(jp.samples.market(assets), jp.Constraints(max_assets=30, min_weight=0.01))
    run = jp.solve(problem, points=50).run
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    return {"assets": assets, "search s": run["search_seconds"], "compile s": run["compile_seconds"], "peak GB": peak}


def wide_portfolios():
    import jaxport as jp

    market = jp.Market.from_prices(jp.samples.prices(500, days=WIDE_DAYS))
    problem = jp.Problem(market, jp.Constraints(min_weight=0.005))
    frontier = jp.solve(problem, points=50)
    figures = frontier.figures
    run = frontier.run
    convex = jp.convex_frontier(problem, targets=figures["return"]).figures["variance"]
    return {
        "most held": int(figures["assets_held"].max()),
        "search s": run["search_seconds"],
        "compile s": run["compile_seconds"],
        "widest gap %": figures["max_gap_pct"].max(),
        "most over the convex frontier %": 100 * (figures["variance"] / convex - 1).max(),
    }


def nearby_problems():
    """Each has one more asset or one more holding than the last."""
    import jaxport as jp

    rows = []
    for step in range(8):
        assets = 100 + (step + 1) // 2
        most = 10 + step // 2
        market = jp.Market.from_prices(jp.samples.prices(assets))
        run = jp.solve(jp.Problem(market, jp.Constraints(max_assets=most, min_weight=0.02))).run
        rows.append(
            {"assets": assets, "held": most, "search s": run["search_seconds"], "compile s": run["compile_seconds"]}
        )
    return rows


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
    common.print_table([common.in_fresh_process("benchmarks.latency", "wide_portfolios")])
    common.print_table(common.in_fresh_process("benchmarks.latency", "nearby_problems"))


if __name__ == "__main__":
    main()
