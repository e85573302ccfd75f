"""Whole numbers n for which |A n - b| is small, however long and thin that ellipsoid is.

A limit that leaves less room than a lot, such as a group's exact weight, is met only by particular sums of lots. In a
reduced basis (Lenstra, Lenstra and Lovasz, 1982) those sums are short steps, and sphere decoding finds them.
"""

import numpy as np
from jaxtyping import Float

from jaxport.solver import settings
from jaxport.solver.lots.lattice import Box, Ellipsoid, decode


def nearest_points(
    matrix: Float[np.ndarray, "R K"], wanted: Float[np.ndarray, " R"], count: int
) -> Float[np.ndarray, "P K"]:
    """Return up to `count` vectors of whole numbers. The matrix must have full column rank."""
    basis = reducing_basis(matrix)
    reduced = matrix @ basis
    reduced, wanted = (x / np.linalg.norm(reduced, axis=0).min() for x in (reduced, wanted))
    start = np.rint(np.linalg.lstsq(reduced, wanted)[0])
    shape = Ellipsoid(reduced.T @ reduced, (reduced @ start - wanted) @ reduced)
    unlimited = np.full(len(start), np.inf)
    steps = decode(shape, Box(np.ones(len(start)), -unlimited, unlimited), np.arange(len(start))[None, ::-1], count)
    return (start + steps) @ basis.T


def reducing_basis(matrix: Float[np.ndarray, "R K"]) -> Float[np.ndarray, "K K"]:
    """Return a unimodular U for which the columns of matrix @ U are short and nearly orthogonal."""
    size = matrix.shape[1]
    # Each row is a column of the triangular factor and then of U, so that one operation changes both.
    vectors = np.c_[np.linalg.qr(matrix).R.T, np.eye(size)]
    k = 1
    for _ in range(settings.MOST_REDUCTION_STEPS * size**2):
        if k >= size:
            break
        current = vectors[k]
        for j in range(k - 1, -1, -1):
            if multiple := round(current[j] / vectors[j, j]):
                current -= multiple * vectors[j]
        along, across = current[k - 1 : k + 1].tolist()
        length = np.hypot(along, across)
        if length >= settings.LOVASZ_FACTOR * abs(vectors[k - 1, k - 1]):
            k += 1
            continue
        vectors[[k - 1, k]] = vectors[[k, k - 1]]
        vectors[k - 1 :, k - 1 : k + 1] @= np.array([[along, -across], [across, along]]) / length
        k = max(k - 1, 1)
    return vectors[:, size:].T
