"""Every population method on every case: the median hv_ratio of single runs, and infeasible portfolios."""

import statistics

from benchmarks import cases, common, evolution_peers, scoring

POPULATION = 100
EVALUATIONS = 100_000


def row_for(method, names, seeds):
    import jaxport as jp

    row = {"method": method, "infeasible": 0}
    for name in names:
        case = cases.CASES[name]
        if method == "auto":
            settings = {"targets": case.targets(POPULATION)}
        else:
            parameters = {"thin": False} if method == "nsga2-hybrid" else {}
            settings = {"population": POPULATION, "evaluations": EVALUATIONS, "parameters": parameters}
        fronts = [jp.solve(case.problem(), method, seed=seed, **settings).weights for seed in seeds]
        row["infeasible"] += sum(scoring.infeasible_count(case, front) for front in fronts)
        row[name] = f"{statistics.median(scoring.hv_ratio(case, front) for front in fronts):.4f}"
    return row


def pymoo_row(names, seeds):
    row = {"method": "pymoo NSGA-II", "infeasible": 0} | dict.fromkeys(names, "")
    for name in (name for name in names if name in cases.K10):
        outcomes = evolution_peers.pymoo_runs(name, seeds, POPULATION, EVALUATIONS)
        row[name] = f"{statistics.median(outcome['hv_ratio'] for outcome in outcomes):.4f}"
    return row


def main():
    flags = common.parser(__doc__)
    flags.add_argument("--cases", nargs="+", default=list(cases.CASES), choices=cases.CASES, metavar="CASE")
    flags.add_argument("--seeds", type=int, default=5)
    flags.add_argument("--methods", nargs="+", help="only these, and no pymoo")
    options = common.start(flags)
    cases.require(options.cases)
    common.print_setup("cvxpy", *(() if options.methods else ("pymoo",)))
    from jaxport.algorithms import ALGORITHMS

    seeds = range(options.seeds)
    rows = [row_for(method, options.cases, seeds) for method in options.methods or ["auto", *ALGORITHMS]]
    common.print_table(rows if options.methods else [*rows, pymoo_row(options.cases, seeds)])


if __name__ == "__main__":
    main()
