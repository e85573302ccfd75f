"""Deb et al.'s studies of bounds and counts, with 21-run attainment curves. port3 stands in for their 88 assets."""

from functools import partial
from pathlib import Path

import numpy as np

from benchmarks import common, data

# The limits besides a cap of 4%, and the paper's mean count of holdings.
STUDIES = {
    "buy-in 0.5%": ({"min_weight": 0.005}, "32.96"),
    "buy-in 2%": ({"min_weight": 0.02}, "27.03"),
    "buy-in 4%": ({"min_weight": 0.04}, "25"),
    "28 assets": ({"min_weight": 0.005, "min_assets": 28, "max_assets": 28}, "28"),
    "50 assets": ({"min_weight": 0.005, "min_assets": 50, "max_assets": 50}, "50"),
    "30 to 45 assets": ({"min_weight": 0.005, "min_assets": 30, "max_assets": 45}, "30 to 44"),
}
RUNS = 21
POPULATION = 500
# 500 generations of 30 local searches of 200 are twice the evaluations of NSGA-II's 3,000 generations of 500.
LOCAL_PERCENT = 67
# Their Table 1, for a safe and a middling portfolio of 28 assets.
PUBLISHED_CHANGES = {2: "50, 3, 10, 14, 11", 15: "56, 2, 4, 17, 9"}


def attainment_ratios(problem, best, evaluations, parameters, out):
    """`hv_ratio` of the three attainment curves of NSGA-II alone. Its files, with their plot, go to `out`."""
    import jaxport as jp
    from jaxport.studies.comparisons.indicators import attainment, hypervolume

    settings = {"runs": RUNS, "evaluations": evaluations, "grid": parameters | {"local_percent": 0}, "out": out}
    fronts = jp.compare(problem, ["nsga2-hybrid"], reference=best, **settings).fronts()
    reference = np.c_[best.figures["variance"], -best.figures["return"]]
    runs = [np.c_[run["variance"], -run["return"]] for _, run in fronts.groupby("run")]
    curves = attainment(runs, np.unique(fronts["variance"]))
    return {f"{level}%": hypervolume(x, reference) / hypervolume(reference, reference) for level, x in curves.items()}


def against_auto(frontier):
    """The mean holdings, and those of `auto` at the same returns; and the mean excess of variance over its."""
    import jaxport as jp

    best = jp.solve(frontier.problem, targets=frontier.figures["return"]).figures
    serving = np.searchsorted(best["return"], frontier.figures["return"] * (1 - 1e-7))
    return {
        "nsga2-hybrid": frontier.figures["assets_held"].mean(),
        "auto": best["assets_held"][serving].mean(),
        "excess variance": f"{np.mean(frontier.figures['variance'] / best['variance'][serving] - 1):.3%}",
    }


def plot_local_search(problem, evaluations, parameters, out):
    """Figure 16, which is of one run."""
    import jaxport as jp
    from jaxport.report.plots import save_figure

    one_run = partial(jp.solve, problem, "nsga2-hybrid")
    before = one_run(evaluations=evaluations, parameters=parameters | {"local_percent": 0})
    after = one_run(evaluations=with_local_search(evaluations), parameters=parameters)
    save_figure(out / "local-search.png", partial(jp.plots.before_and_after, before, after))


def compare_weights(pooled, out):
    """Table 1, and Figures 13 and 14."""
    import jaxport as jp
    from jaxport.report.plots import save_figure

    for row, published in PUBLISHED_CHANGES.items():
        save_figure(out / f"weights-{row + 1}.png", partial(jp.plots.weights_against_convex, pooled, row))
        yield {"portfolio": row + 1, "paper": published, "ours": ", ".join(map(str, pooled.against_convex().iloc[row]))}


def with_local_search(evaluations):
    return evaluations * 100 // (100 - LOCAL_PERCENT)


def main():
    flags = common.parser(__doc__)
    numbers = range(1, len(STUDIES) + 1)
    flags.add_argument("--studies", type=int, nargs="+", default=numbers, choices=numbers)
    flags.add_argument("--generations", type=int, default=3_000, help="of NSGA-II; the local search keeps its share")
    flags.add_argument("--resize", type=float, default=0.5, help="0 gives the paper's operators alone")
    flags.add_argument("--out", type=Path, default=Path("out/deb"), help="where the plots go")
    options = common.start(flags)
    data.require("port3.txt")
    import jaxport as jp

    evaluations = POPULATION * (1 + options.generations)
    rows = []
    parameters = {"resize": options.resize, "local_percent": LOCAL_PERCENT}
    for number in options.studies:
        name, (limits, count) = list(STUDIES.items())[number - 1]
        problem = jp.load(data.path_of("port3.txt"), max_weight=0.04, **limits)
        out = options.out / f"study-{number}"
        ratios = attainment_ratios(problem, jp.solve(problem, points=500), evaluations, parameters, out)
        settings = {"evaluations": with_local_search(evaluations), "parameters": parameters | {"pool": True}}
        pooled = jp.solve(problem, "nsga2-hybrid", runs=RUNS, **settings)
        returns = "{:.2f} to {:.2f}".format(*1000 * pooled.figures["return"][[0, -1]])
        rows.append({"study": name, "held: paper": count} | against_auto(pooled) | ratios | {"returns": returns})
        if name == "28 assets":
            common.print_table(list(compare_weights(pooled, out)))
        if name == "30 to 45 assets":
            plot_local_search(problem, evaluations, parameters, out)
    common.print_table(rows)


if __name__ == "__main__":
    main()
