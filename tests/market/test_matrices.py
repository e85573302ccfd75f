import numpy as np
import pandas as pd
import pytest

import jaxport as jp


@pytest.mark.parametrize(
    ("mean", "covariance", "message"),
    [
        ([0.1, np.nan], np.eye(2), "mean has NaN or infinite values for 2"),
        ([0.1, 0.2], [[1, np.inf], [np.inf, 1]], "covariance has NaN or infinite"),
        ([0.1, 0.2], [[1, 0.5], [0.2, 1]], r"not symmetric: \(1, 2\) is 0.5"),
        ([0.1, 0.2], [[1, 2], [2, 1]], "not positive semidefinite"),
        ([0.1, 0.2], [[0, 0.1], [0.1, 1]], "not positive semidefinite"),
        ([0.1, 0.2], [[-1, 0], [0, 1]], "negative variance"),
        ([0.1, 0.2], np.eye(3), "2 assets need 2 x 2"),
        (["x", 0.2], np.eye(2), "only numbers"),
        ([], [], "no assets"),
        (np.zeros(20_001), None, "limit of 20,000"),
        (pd.Series([0.1, 0.2], ["A", "B"]), pd.DataFrame(np.eye(2), ["A", "C"], ["A", "C"]), "B, C differ"),
        (pd.Series([0.1, 0.2], ["A", "A"]), np.eye(2), "Repeated asset names"),
    ],
)
def test_bad_markets(mean, covariance, message):
    with pytest.raises(jp.InputError, match=message):
        jp.Market(mean, covariance)


def test_pandas_inputs_are_aligned_by_name():
    covariance = pd.DataFrame([[1.0, 9.0], [4.0, 1.0]], index=["B", "A"], columns=["A", "B"])
    assert jp.Market(pd.Series({"A": 0.1, "B": 0.2}), covariance).covariance.tolist() == [[4, 1], [1, 9]]


def test_a_covariance_that_is_indefinite_by_rounding_is_mended_and_noted():
    factor = np.random.default_rng(0).normal(size=(20, 3))
    market = jp.Market(np.zeros(20), (factor @ factor.T).round(6))
    assert np.linalg.eigvalsh(market.covariance)[0] > -1e-12 and "rounding" in market.notes[0]
