"""Patterns in what a frontier holds, after Deb et al."""

import numpy as np

GRADES = 5


def frequency(weights: np.ndarray) -> np.ndarray:
    """The share of the portfolios that hold each asset."""
    return (weights != 0).mean(0)


def return_grades(mean: np.ndarray) -> np.ndarray:
    """Each asset's fifth of the market by expected return, from 0 for the highest.

    >>> return_grades(np.array([0.1, 0.5, 0.3, 0.2, 0.4])).tolist()
    [4, 0, 2, 3, 1]
    """
    return np.argsort(np.argsort(-mean, kind="stable")) * GRADES // len(mean)


def held_by_grade(weights: np.ndarray, mean: np.ndarray) -> np.ndarray:
    """How many assets of each grade each portfolio holds: (P, GRADES)."""
    grades = return_grades(mean)
    return np.stack([np.count_nonzero(weights[:, grades == grade], axis=1) for grade in range(GRADES)], 1)
