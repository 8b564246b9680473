"""A streamline as a few equidistant points, and the nearest of other such streamlines."""

import numpy as np

from tractwise._numerics.vectors import add_scaled, get_row, norm, set_row, subtract
from tractwise._runtime.jit import kernel
from tractwise._runtime.threads import blocks, run_all
from tractwise._runtime.types import Array
from tractwise.core.tractogram import Tractogram


def equidistant(tracts: Tractogram, count: int) -> Array:
    """Return points of shape (streamlines, count, 3), as float32; zeros for an empty streamline."""
    found = np.zeros((len(tracts), count, 3), np.float32)

    def fill(some: slice) -> None:
        _equidistant(tracts.points, tracts.offsets[some.start : some.stop + 1], found[some])

    run_all(fill, blocks(len(tracts), 8192))
    return found


def as_tractogram(lines: Array) -> Tractogram:
    """Undo `equidistant`, as far as that can be."""
    return Tractogram(lines.reshape(-1, 3), np.arange(len(lines) + 1) * lines.shape[1])


def closest(lines: Array, among: Array) -> tuple[Array, Array]:
    """Return for each line the nearest of `among`, turned to run alike, and its RMS distance."""
    middle = among.mean(axis=(0, 1))
    both = np.concatenate([among, among[:, ::-1]])
    others = (both - middle).reshape(len(both), -1)
    halves, nearest = (others**2).sum(axis=1) / 2, np.empty(len(lines), np.intp)
    for some in blocks(len(lines), max(500_000 // len(both), 16)):
        products = (lines[some] - middle).reshape(-1, others.shape[1]) @ others.T
        products -= halves
        nearest[some] = products.argmax(axis=1)
    return both[nearest], np.sqrt(((both[nearest] - lines) ** 2).sum(axis=2).mean(axis=1))


def even_sample(count: int, most: int) -> Array:
    """Choose at most so many numbers below `count`, at fixed random, in order."""
    if count <= most:
        return np.arange(count)
    return np.sort(np.random.default_rng(0).choice(count, most, replace=False))


@kernel
def _equidistant(points: Array, offsets: Array, found: Array) -> None:
    for line in range(len(found)):
        first, last, own = offsets[line], offsets[line + 1] - 1, found[line]
        if last < first:
            continue
        length = 0.0
        for n in range(first, last):
            length += norm(subtract(get_row(points, n + 1), get_row(points, n)))
        spacing, done, place = length / (len(own) - 1), 0.0, 0
        for n in range(first, last):
            way = subtract(get_row(points, n + 1), get_row(points, n))
            step = norm(way)
            while place < len(own) and place * spacing < done + step:
                set_row(
                    own, place, add_scaled(get_row(points, n), way, (place * spacing - done) / step)
                )
                place += 1
            done += step
        for rest in range(place, len(own)):
            set_row(own, rest, get_row(points, last))
