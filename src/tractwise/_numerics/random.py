"""Random numbers within kernels, by SplitMix64. A stream is one uint64 in an array."""

import math

import numpy as np

from tractwise._runtime.jit import inline
from tractwise._runtime.types import Array, Vector

GOLDEN = 0x9E3779B97F4A7C15


@inline
def splitmix64(bits: np.uint64) -> np.uint64:
    """Scramble 64 bits."""
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@inline
def uniform(streams: Array, n: int) -> float:
    """Draw from between 0 and 1, and never either."""
    streams[n] += np.uint64(GOLDEN)
    return float((np.int64(splitmix64(streams[n]) >> np.uint64(12)) + 0.5) * 2.0**-52)


@inline
def normal(streams: Array, n: int) -> float:
    """Draw from the standard normal distribution."""
    radius = math.sqrt(-2.0 * math.log(uniform(streams, n)))
    return radius * math.cos(2.0 * math.pi * uniform(streams, n))


@inline
def any_direction(streams: Array, n: int) -> Vector:
    """Draw a unit vector, by Marsaglia's method."""
    while True:
        u, v = 2.0 * uniform(streams, n) - 1.0, 2.0 * uniform(streams, n) - 1.0
        square = u * u + v * v
        if square < 1.0:
            scale = 2.0 * math.sqrt(1.0 - square)
            return u * scale, v * scale, 1.0 - 2.0 * square


def new_streams(random: np.random.Generator, count: int) -> Array:
    """Seed `count` independent streams."""
    return random.integers(2**64, size=count, dtype=np.uint64)
