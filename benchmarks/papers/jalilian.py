"""Jalilian et al.'s M-CABC against NSGA-II: 10 runs of 100 generations on their case, with assumed risk inputs."""

from benchmarks import common

# The method, its population in Table 3, its evaluations and parameters, and the paper's seconds and Pareto solutions.
SETTINGS = {
    "mcabc": ("mcabc", 50, 10_050, {}, 14.60, 15.08),
    "mcabc, flatten": ("mcabc", 50, 10_050, {"flatten": True}, "", ""),
    "mcabc, 1 generation": ("mcabc", 50, 150, {}, "", ""),
    "mcabc, flatten, 1 generation": ("mcabc", 50, 150, {"flatten": True}, "", ""),
    "nsga2": ("nsga2", 200, 20_200, {}, 84.52, 170.54),
    "nsga2, 1/200 for each gene": ("nsga2", 200, 20_200, {"each_gene": True, "mutation": 0.005}, "", ""),
}


def main():
    common.start(common.parser(__doc__))
    import jaxport as jp

    rows = []
    for label, (name, population, evaluations, grid, seconds, solutions) in SETTINGS.items():
        result = jp.compare(
            jp.samples.private_equity(), [name], runs=10, population=population, evaluations=evaluations, grid=grid
        )
        means = result.runs.mean(numeric_only=True)
        fronts = result.fronts().groupby("run")
        rows.append(
            {"method": label, "seconds: paper": seconds, "ours": means["seconds"]}
            | {"solutions: paper": solutions, "ours ": means["nondominated"], "hv_ratio": means["hv_ratio"]}
            | {"best return": fronts["return"].max().mean(), "least variance": fronts["variance"].min().mean()}
        )
    common.print_table(rows)


if __name__ == "__main__":
    main()
