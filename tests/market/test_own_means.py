"""Own forecasts, labelled views, and a market that cannot be changed."""

import copy
import pickle

import cvxpy as cp
import jax
import numpy as np
import pandas as pd
import pytest

import jaxport as jp

MARKET = jp.Market.from_prices(jp.samples.prices(4, days=60))
OWN = pd.Series([0.04, 0.03, 0.02, 0.01], MARKET.names[::-1])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("own", [OWN, OWN.to_dict(), OWN.to_frame(), OWN.to_frame().T])
def test_own_means_are_matched_by_name(own):
    for market in (MARKET.with_mean(own), jp.Market(own, MARKET.covariance_frame(), MARKET.names)):
        assert market.mean.tolist() == [0.01, 0.02, 0.03, 0.04] and (market.covariance == MARKET.covariance).all()
    assert MARKET.with_mean(own).scenarios is MARKET.scenarios and MARKET.mean[0] != 0.01


@pytest.mark.filterwarnings("error")
def test_another_markets_mean_is_matched_by_name():
    assert MARKET.with_mean(jp.Market(OWN, MARKET.covariance_frame()).mean).mean.tolist() == [0.01, 0.02, 0.03, 0.04]


def test_own_means_must_cover_the_market_in_its_units():
    with pytest.raises(jp.InputError, match=r"no expected return for SYN1\..*It has syn1"):
        MARKET.with_mean(OWN.rename({"SYN1": "syn1"}))
    for own, message in ((dict(OWN, X=0.1), "ignored: X"), (100 * OWN, "same units"), (OWN.to_numpy(), "no names")):
        with pytest.warns(jp.JaxportWarning, match=message):
            MARKET.with_mean(own)


def test_own_means_from_a_file(command):
    jp.samples.prices(4, days=60).to_csv("p.csv")
    (100 * OWN).rename("Forecast (%)").to_csv("m.csv", sep=";", decimal=",")
    assert command("solve", "p.csv", "--means", "m.csv", "--points", 2, "--out", "out")[0] == 0
    for market in (jp.Frontier.load("out").problem.market, jp.load("p.csv", means=OWN).market):
        np.testing.assert_allclose(market.mean, OWN[::-1])
        np.testing.assert_allclose(market.covariance, MARKET.covariance)


@pytest.mark.parametrize(
    ("mean", "covariance", "scenarios"),
    [
        (OWN, MARKET.covariance, None),
        (MARKET.mean, MARKET.covariance_frame(), None),
        (OWN, MARKET.covariance_frame(), MARKET.scenarios),
    ],
)
def test_a_labelled_input_beside_an_unlabelled_one_is_warned_of(mean, covariance, scenarios):
    with pytest.warns(jp.JaxportWarning, match="paired by position"):
        jp.Market(mean, covariance, scenarios=scenarios)


@pytest.mark.filterwarnings("error")
def test_the_labelled_views_make_the_same_market_in_any_order():
    table = MARKET.to_frame()[::-1]
    market = jp.Market(table["mean"], MARKET.covariance_frame(), scenarios=MARKET.scenarios_frame())
    assert (market.volatility == table["volatility"]).all() and (market.scenarios == MARKET.scenarios[:, ::-1]).all()
    assert MARKET.mean["SYN2"] == MARKET.mean[1] and MARKET.volatility[["SYN4"]] == MARKET.volatility[3]
    with pytest.raises(jp.InputError, match="Did you mean 'SYN2'"):
        MARKET.mean["syn2"]


def test_the_mean_is_still_an_array_to_other_libraries():
    mean = MARKET.mean
    plain = np.array(MARKET.mean)
    weights = cp.Variable(4, nonneg=True)
    assert cp.Problem(cp.Maximize(mean @ weights), [cp.sum(weights) == 1]).solve() == pytest.approx(plain.max())
    assert jax.jit(lambda x: (x * mean).sum())(mean) == pytest.approx(plain @ plain)
    assert type(mean.max()) is type(mean @ mean) is np.float64 and repr(mean) == repr(plain)
    assert type(-mean) is type(mean[1:]) is np.ndarray and pd.Series(mean).equals(pd.Series(plain))
    for twin in (pickle.loads(pickle.dumps(MARKET)), copy.deepcopy(MARKET)):
        assert twin.mean["SYN3"] == plain[2]
    edited = mean.copy()
    edited[0] += 1
    edited *= 2
    assert edited[0] == 2 * (plain[0] + 1)


@pytest.mark.parametrize("name", ["mean", "covariance", "volatility", "names", "scenarios", "periods_per_year"])
def test_assigning_to_a_market_is_explained(name):
    market = jp.samples.market(2)
    with pytest.raises(jp.InputError, match=f"{name} cannot be changed") as error:
        setattr(market, name, None)
    market.label = "mine"
    assert isinstance(error.value, AttributeError) and market.label == "mine"


def test_a_market_needs_a_mean():
    with pytest.raises(jp.InputError, match="pass zeros"):
        jp.Market(None, MARKET.covariance)
