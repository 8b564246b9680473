"""The Laplace eigenmodes of a box, disk and sphere, in closed form.

At a wall, the outward slope is ``-loss`` times the value: 0 reflects, and infinity absorbs.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from tractwise._runtime.types import Array, Bools
from tractwise.simulate._keys import Length
from tractwise.simulate.monte_carlo._bodies import Sides

_OVERTONES = 60  # of the lowest angular orders, which carry the displacement at short times


class Modes(NamedTuple):
    """Orthonormal modes of a pore about the origin, lowest first. Lengths are in μm."""

    eigenvalues: Array
    values: Callable[[Array, int], Array]  # (points, modes), of so many of the first
    transform: Callable[[Array], Array]  # (wave vectors, modes): the integral with exp(i k x)
    holds: Callable[[Array], Bools]
    volume: float
    extent: Array
    moments: Array  # the mean of x x' over the pore
    complete: int  # so many of the first have none missing between them


def box(loss: float, count: int | None, *, size: Sides) -> Modes:
    """Multiply the modes of an interval along each axis."""
    count, half = count or (1000, 3000, 4000)[len(size) - 1], size / 2
    reach = (
        1.3
        * np.pi
        * (count * (1, 4 / np.pi, 6 / np.pi)[len(size) - 1] / size.prod()) ** (1 / len(size))
    )
    waves = []
    for own in half:
        n = np.arange(min(int(reach * own * 2 / np.pi) + 2, count + 1))
        low, high = n * np.pi / 2, (n + 1) * np.pi / 2
        wall = min(loss * own, 1e15)
        roots = _bisected(lambda z: z - low - np.arctan2(wall, z), low, high) if loss else low  # noqa: B023
        waves.append(roots / own)
    squares = sum(np.ix_(*(k**2 for k in waves)))
    order = np.argsort(squares, axis=None, kind="stable")[:count]
    index = np.unravel_index(order, np.shape(squares))
    k, phase = (
        np.array([w[n] for w, n in zip(waves, index, strict=True)]).T,
        np.transpose(index) % 2,
    )
    norms = np.sqrt(half * (1 + (1 - 2 * phase) * np.sinc(2 * k * half / np.pi)))

    def values(points: Array, n: int) -> Array:
        return (np.cos(points[:, None] * k[:n] - phase[:n] * np.pi / 2) / norms[:n]).prod(axis=2)

    def transform(vectors: Array) -> Array:
        less, more = (np.sinc((vectors[:, None] + s * k) * half / np.pi) * half for s in (-1, 1))
        return (np.where(phase, 1j * (less - more), less + more) / norms).prod(axis=2)

    return Modes(
        (k**2).sum(axis=1),
        values,
        transform,
        lambda points: (np.abs(points) / half).max(axis=1) <= 1,
        size.prod(),
        size,
        np.diag(size**2 / 12),
        len(order),
    )


def disk(loss: float, count: int | None, *, radius: Length) -> Modes:
    """Multiply Bessel functions by sines and cosines."""
    return _round(2, radius, loss, count or 1000)


def sphere(loss: float, count: int | None, *, radius: Length) -> Modes:
    """Multiply spherical Bessel functions by spherical harmonics."""
    return _round(3, radius, loss, count or 3000)


def _round(axes: int, radius: float, loss: float, count: int) -> Modes:
    def bessel(n: Array, z: Array) -> Array:
        return special.jv(n, z) if axes == 2 else special.spherical_jn(n, z)

    def at_wall(n: Array, z: Array) -> Array:
        return (n + min(loss * radius, 1e15)) * bessel(n, z) - z * bessel(n + 1, z)

    cut = 3 + (2 * math.sqrt(count) if axes == 2 else (4.5 * math.pi * count) ** (1 / 3))
    pairs = [(0, 0.0)] * (loss == 0)
    for order in range(int(cut)):
        z = np.arange(max(order * 0.9, 1e-9), max(cut, _OVERTONES * np.pi * (order < 3)), 0.5)
        changes = np.flatnonzero(np.diff(at_wall(np.array(order), z) > 0))
        roots = _bisected(lambda z: at_wall(np.array(order), z), z[changes], z[changes + 1])  # noqa: B023
        pairs += [(order, root) for root in roots]
    orders, roots = (np.array(own) for own in zip(*sorted(pairs, key=lambda p: p[1]), strict=True))
    turns = [sorted({-n, n}) if axes == 2 else range(-n, n + 1) for n in orders]
    family, m = np.repeat(np.arange(len(roots)), list(map(len, turns))), np.concatenate(turns)
    nodes, weights = special.roots_legendre(200 + int(cut))
    nodes, weights = (nodes + 1) / 2, weights / 2 * ((nodes + 1) / 2) ** (axes - 1) * radius**axes
    radial = bessel(orders[:, None], roots[:, None] * nodes)
    norms = np.sqrt(radial**2 @ weights)
    kinds, kind = np.unique(np.c_[orders[family], m], axis=0, return_inverse=True)

    def angular(vectors: Array, kind: Array) -> Array:
        needed, kind = np.unique(kind, return_inverse=True)
        azimuth, (n, m) = np.arctan2(vectors[:, 1:2], vectors[:, :1]), kinds[needed].T
        if axes == 2:
            waves = np.exp(1j * n * azimuth) / math.sqrt(2 * math.pi)
        else:
            polar = np.arctan2(np.hypot(vectors[:, :1], vectors[:, 1:2]), vectors[:, 2:])
            waves = special.sph_harm_y(n, np.abs(m), polar, azimuth)
        return (np.where(m < 0, waves.imag, waves.real) * np.where(m, math.sqrt(2), 1))[:, kind]

    def values(points: Array, n: int) -> Array:
        far, some = np.linalg.norm(points, axis=1, keepdims=True) / radius, slice(family[n - 1] + 1)
        along = bessel(orders[some], roots[some] * far) / norms[some]
        return along[:, family[:n]] * angular(points, kind[:n])

    def transform(vectors: Array) -> Array:
        sizes = np.linalg.norm(vectors, axis=1)[:, None, None] * radius
        waves = bessel(np.arange(orders.max() + 1)[:, None], sizes * nodes)
        integrals = np.array([(own[orders] * radial) @ weights for own in waves]) / norms
        return (2 * np.pi * (axes - 1) * 1j**orders * integrals)[:, family] * angular(vectors, kind)

    return Modes(
        (roots[family] / radius) ** 2,
        values,
        transform,
        lambda points: np.linalg.norm(points, axis=1) <= radius,
        (math.pi, 4 / 3 * math.pi)[axes - 2] * radius**axes,
        np.full(axes, 2 * radius),
        np.eye(axes) * radius**2 / (axes + 2),
        int((roots[family] < int(cut) - 1).sum()),
    )


def _bisected(function: Callable[[Array], Array], low: Array, high: Array) -> Array:
    rises = function(high) > 0
    for _ in range(55):
        middle = (low + high) / 2
        is_past = (function(middle) > 0) == rises
        low, high = np.where(is_past, low, middle), np.where(is_past, middle, high)
    return low
