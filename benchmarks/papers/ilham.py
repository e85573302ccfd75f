"""Ilham et al.'s Tables 4 to 8: variance and return at both ends of the frontier, with and without DBSCAN."""

import numpy as np

from benchmarks import common, data

MODES = ("off", "drop-noise", "keep-noise")
# MinPts, eps, and the count range without DBSCAN.
SETTINGS = {
    1: (3, 0.0026, 10, 20),
    2: (3, 0.0035, 25, 35),
    3: (4, 0.002, 25, 35),
    4: (4, 0.0019, 25, 35),
    5: (3, 0.0015, 55, 65),
}
# For each mode, in thousandths: the risk and return of the "best" end, then of the "worst".
PUBLISHED = {
    1: [(0.823, 4.146, 4.723, 10.814), (1.371, 4.976, 1.675, 5.389), (1.029, 4.645, 3.822, 9.525)],
    2: [(0.211, 2.709, 2.797, 9.734), (0.268, 2.266, 1.548, 6.862), (0.251, 2.925, 1.474, 8.454)],
    3: [(0.264, 3.568, 1.511, 8.196), (0.329, 3.610, 0.962, 5.357), (0.331, 3.888, 1.373, 7.651)],
    4: [(0.193, 3.045, 2.972, 8.666), (0.231, 3.091, 0.591, 4.888), (0.232, 3.389, 1.383, 7.726)],
    5: [(0.419, 1.836, 1.211, 3.730), (0.578, -0.281, 1.661, 3.038), (0.468, 0.621, 1.232, 3.234)],
}


def ends(frontier):
    return 1000 * np.array([frontier.figures[name][row] for row in (0, -1) for name in ("variance", "return")])


def cell(figures):
    return "{:.3f} ({:.2f}) to {:.3f} ({:.2f})".format(*figures)


def share_covered(figures, published):
    """Of the paper's range of returns."""
    overlap = min(figures[3], published[3]) - max(figures[1], published[1])
    return f"{max(overlap, 0) / (published[3] - published[1]):.0%}"


def colony_columns(problem, published, evaluations):
    import jaxport as jp

    def mean_ends(flatten):
        settings = {"population": 100, "evaluations": evaluations, "parameters": {"flatten": flatten}}
        return np.mean([ends(jp.solve(problem, "mcabc", seed=seed, **settings)) for seed in range(10)], 0)

    usual = mean_ends(False)
    flattened = mean_ends(True)
    return {
        "mcabc": cell(usual),
        "covers": share_covered(usual, published),
        "with flatten": share_covered(flattened, published),
    }


def main():
    flags = common.parser(__doc__)
    flags.add_argument("--evaluations", type=int, default=30_000)
    options = common.start(flags)
    data.require(*(f"port{number}.txt" for number in SETTINGS))
    import jaxport as jp

    rows = []
    for number, (min_points, eps, fewest, most) in SETTINGS.items():
        for mode, published in zip(MODES, PUBLISHED[number]):
            limits = (
                {"min_assets": fewest, "max_assets": most} if mode == "off" else {"eps": eps, "min_points": min_points}
            )
            problem = jp.load(data.path_of(f"port{number}.txt"), min_weight=0.001, diversify=mode, **limits)
            rows.append(
                {"market": f"port{number}", "DBSCAN": mode, "paper": cell(published)}
                | colony_columns(problem, published, options.evaluations)
                | {"auto": cell(ends(jp.solve(problem, points=2)))}
            )
    common.print_table(rows)


if __name__ == "__main__":
    main()
