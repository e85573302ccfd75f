"""Lwin et al.'s Table 2: t-tests on IGD over 20 runs, with 10 assets, a 1% buy-in and asset 30 required."""

from dataclasses import replace

from benchmarks import common, data

PUBLISHED = {
    "mosswa vs nsga2": "+++++",
    "mosswa vs spea2": "+++++",
    "mosswa vs pesa2": "+++++",
    "nsga2 vs spea2": "~~~~+",
    "nsga2 vs pesa2": "+++++",
    "spea2 vs pesa2": "+++++",
}


# Other readings of the paper: changes to mosswa's parameters, and its trials in a generation.
READINGS = {
    "mosswa": ({}, 100),
    "uniform fillers": ({"small_fillers": False}, 100),
    "19 combinations": ({}, 1_900),
    "10 moves": ({"moves": 10}, 100),
}
BASELINES = ["nsga2", "spea2", "pesa2"]


def methods():
    from jaxport.algorithms.mosswa import ALGORITHM

    for name, (changes, trials) in READINGS.items():
        yield replace(ALGORITHM, name=name, population=trials, parameters=ALGORITHM.parameters._replace(**changes))
    yield from BASELINES


def main():
    flags = common.parser(__doc__)
    flags.add_argument("--budget", type=int, default=10_000, help="evaluations for each asset of the market")
    options = common.start(flags)
    data.require(*(f"{kind}{number}.txt" for kind in ("port", "portef") for number in range(1, 6)))
    import jaxport as jp

    verdicts = []
    distances = []
    for number in range(1, 6):
        problem = jp.load(data.path_of(f"port{number}.txt"), max_assets=10, min_weight=0.01, required=["30"])
        result = jp.compare(
            problem,
            list(methods()),
            runs=20,
            evaluations=options.budget * len(problem.market),
            reference=data.path_of(f"portef{number}.txt"),
            scale=False,
        )
        verdicts.append(result.pairwise("igd_lwin", "t-test", holm=False).iloc[:, 0])
        means = result.runs.groupby("algorithm", sort=False)["igd_lwin"].mean()
        distances.append({"IGD over mosswa's": f"port{number}"} | dict(means / means["mosswa"]))

    def marks(pair):
        return " ".join(of_market[pair] for of_market in verdicts)

    common.print_table([{"pair": pair, "paper": " ".join(x), "ours": marks(pair)} for pair, x in PUBLISHED.items()])
    common.print_table(
        [{"reading": name} | {f"vs {other}": marks(f"{name} vs {other}") for other in BASELINES} for name in READINGS]
    )
    common.print_table(distances)


if __name__ == "__main__":
    main()
