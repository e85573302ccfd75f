"""Jalilian et al.'s M-CABC against NSGA-II: 10 runs of 100 generations on their case, with assumed risk inputs."""

from benchmarks import common

# The population of Table 3, the evaluations of 100 generations, and the paper's seconds and Pareto solutions.
SETTINGS = {"mcabc": (50, 10_050, 14.60, 15.08), "nsga2": (200, 20_200, 84.52, 170.54)}


def main():
    common.start(common.parser(__doc__))
    import jaxport as jp

    rows = []
    for name, (population, evaluations, seconds, solutions) in SETTINGS.items():
        result = jp.compare(
            jp.samples.private_equity(), [name], runs=10, population=population, evaluations=evaluations
        )
        means, fronts = result.runs.mean(numeric_only=True), result.fronts().groupby("run")
        rows.append(
            {"method": name, "seconds: paper": seconds, "ours": means["seconds"]}
            | {"solutions: paper": solutions, "ours ": means["nondominated"], "hv_ratio": means["hv_ratio"]}
            | {"best return": fronts["return"].max().mean(), "least variance": fronts["variance"].min().mean()}
        )
    common.print_table(rows)


if __name__ == "__main__":
    main()
