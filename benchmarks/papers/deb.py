"""Deb et al.'s studies of bounds and counts, with 21-run attainment curves. port3 stands in for their 88 assets."""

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


def main():
    flags = common.parser(__doc__)
    flags.add_argument("--evaluations", type=int, default=150_000)
    flags.add_argument("--out", type=Path, default=Path("out/deb"), help="where the attainment plots go")
    options = common.start(flags)
    data.require("port3.txt")
    import pandas as pd

    import jaxport as jp
    from jaxport.studies.indicators import attainment, hypervolume

    path, rows = data.path_of("port3.txt"), []
    problems = {name: jp.load(path, max_weight=0.04, **limits) for name, (limits, _) in STUDIES.items()}
    best = {name: jp.solve(problem, points=100) for name, problem in problems.items()}
    settings = {"runs": 21, "evaluations": options.evaluations, "grid": {"thin": False}, "out": options.out}
    fronts = jp.compare(problems, ["nsga2-hybrid"], reference=best, **settings).fronts()
    for name, own in fronts.groupby("problem", sort=False):
        figures = best[name].figures
        reference = np.c_[figures["variance"], -figures["return"]]
        curves = attainment(
            [np.c_[run["variance"], -run["return"]] for _, run in own.groupby("run")], np.unique(own["variance"])
        )
        merged = pd.read_csv(options.out / f"{name.replace(' ', '_').replace('%', '_')}-nsga2-hybrid-frontier.csv")
        rows.append(
            {"study": name, "count: paper": STUDIES[name][1], "nsga2-hybrid": merged["assets_held"].mean()}
            | {"auto": figures["assets_held"].mean()}
            | {
                f"hv_ratio: {level}%": hypervolume(x, reference) / hypervolume(reference, reference)
                for level, x in curves.items()
            }
            | {"return range, auto": "{:.5f} to {:.5f}".format(*figures["return"][[0, -1]])}
        )
    common.print_table(rows)


if __name__ == "__main__":
    main()
