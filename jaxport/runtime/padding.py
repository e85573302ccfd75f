"""A few sizes to pad arrays to, so that a nearby problem compiles nothing new."""

import numpy as np

# Beyond this, half as much again would waste too much memory in a square matrix.
_EVEN_STEPS_FROM = 1024
_EVEN_STEP = 512


def padded_size(size: int, least: int = 1) -> int:
    """Return the next power of two, or one and a half times one.

    >>> [padded_size(size) for size in (1, 5, 8, 9, 100, 5001)]
    [1, 6, 8, 12, 128, 5120]
    """
    size = max(size, least)
    if size > _EVEN_STEPS_FROM:
        return -(-size // _EVEN_STEP) * _EVEN_STEP
    power = 1 << (size - 1).bit_length()
    return power * 3 // 4 if 4 * size <= 3 * power else power


def padded(values: np.ndarray, *shape: int, fill: float = 0) -> np.ndarray:
    """Fill the array's last axes up to this shape."""
    larger = np.full(values.shape[: values.ndim - len(shape)] + shape, fill, values.dtype)
    larger[tuple(map(slice, values.shape))] = values
    return larger
