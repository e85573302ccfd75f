"""Lwin et al.'s Table 2: t-tests on IGD over 20 runs, with 10 assets, a 1% buy-in and asset 30 required."""

from benchmarks import common, data

PUBLISHED = {
    "mosswa vs nsga2": "+++++",
    "mosswa vs spea2": "+++++",
    "mosswa vs pesa2": "+++++",
    "nsga2 vs spea2": "~~~~+",
    "nsga2 vs pesa2": "+++++",
    "spea2 vs pesa2": "+++++",
}


def main():
    flags = common.parser(__doc__)
    flags.add_argument("--budget", type=int, default=1_000, help="evaluations for each asset of the market")
    options = common.start(flags)
    data.require(*(f"{kind}{number}.txt" for kind in ("port", "portef") for number in range(1, 6)))
    import jaxport as jp

    verdicts = []
    for number in range(1, 6):
        problem = jp.load(data.path_of(f"port{number}.txt"), max_assets=10, min_weight=0.01, required=["30"])
        result = jp.compare(
            problem,
            ["mosswa", "nsga2", "spea2", "pesa2"],
            runs=20,
            evaluations=options.budget * len(problem.market),
            reference=data.path_of(f"portef{number}.txt"),
            scale=False,
        )
        verdicts.append(result.pairwise("igd_lwin", "t-test", holm=False).iloc[:, 0])
    common.print_table(
        [
            {"pair": pair, "paper": " ".join(marks), "ours": " ".join(v[pair] for v in verdicts)}
            for pair, marks in PUBLISHED.items()
        ]
    )


if __name__ == "__main__":
    main()
