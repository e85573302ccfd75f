"""A market from generated daily prices, with and without gaps: time, memory, and how well gaps are estimated."""

import resource
import tempfile
import time
import warnings

import numpy as np

from benchmarks import common

DAYS = 2500


def with_gaps(prices, seed=0):
    """A fifth of the assets list late, a tenth stop early, and one price in a thousand is missing."""
    rng = np.random.default_rng(seed)
    days, assets = prices.shape
    fate = rng.random(assets)
    day = rng.integers(4, days - 4, assets)
    rows = np.arange(days)[:, None]
    absent = np.where(fate < 0.2, rows < day, (fate < 0.3) & (rows >= day))
    return prices.mask(absent | (rng.random(prices.shape, np.float32) < 0.001))


def write_table(assets, gaps, path):
    import jaxport as jp

    prices = jp.samples.prices(assets, DAYS)
    (with_gaps(prices) if gaps else prices).to_pickle(path)


def seconds_and_memory(path, keep_all):
    import pandas as pd

    import jaxport as jp

    warnings.simplefilter("ignore", jp.JaxportWarning)
    prices = pd.read_pickle(path)
    start = time.perf_counter()
    jp.Market.from_prices(prices, keep_all=keep_all)
    return time.perf_counter() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


def timings(assets):
    row = {"assets": assets}
    with tempfile.TemporaryDirectory() as folder:
        for name, gaps, keep_all in (("no gaps", False, False), ("gaps", True, False), ("gaps, all kept", True, True)):
            common.in_fresh_process("benchmarks.estimation", "write_table", assets, gaps, f"{folder}/prices")
            measured = common.in_fresh_process(
                "benchmarks.estimation", "seconds_and_memory", f"{folder}/prices", keep_all
            )
            row |= dict(zip((f"{name}: s", f"{name}: GB"), measured))
    return row


def errors(assets):
    """The root mean square error of the correlations, against those of the model that made the prices."""
    import jaxport as jp

    warnings.simplefilter("ignore", jp.JaxportWarning)

    def correlations(market, names):
        covariance = market.covariance_frame().loc[names, names].to_numpy()
        return covariance / np.sqrt(np.outer(covariance.diagonal(), covariance.diagonal()))

    prices = jp.samples.prices(assets, DAYS)
    markets = {name: jp.Market.from_prices(with_gaps(prices), missing=name) for name in ("pairwise", "filled")}
    names = list(markets["filled"].names)
    truth = correlations(jp.samples.market(assets), names)
    markets["no gaps"] = jp.Market.from_prices(prices)
    return {"assets": assets} | {x: ((correlations(m, names) - truth) ** 2).mean() ** 0.5 for x, m in markets.items()}


def main():
    common.start(common.parser(__doc__))
    common.print_setup("numpy", "pandas")
    common.print_table([timings(assets) for assets in (500, 1000, 5000, 13259)])
    common.print_table([errors(assets) for assets in (50, 600, 2000)])


if __name__ == "__main__":
    main()
