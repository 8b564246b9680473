"""The Laplace eigenmodes of a box, disk and sphere, in closed form.

Robin walls: the outward derivative is ``-loss`` times the value; 0 reflects, infinity absorbs.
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
    values: Callable[[Array, int], Array]  # (points, modes), for the lowest so many
    transform: Callable[[Array], Array]  # (wave vectors, modes): the integral with exp(i k x)
    holds: Callable[[Array], Bools]
    volume: float
    extent: Array
    moments: Array  # the mean of x x' over the pore
    complete: int  # how many of the lowest modes have none missing between them


def box(loss: float, count: int | None, *, size: Sides) -> Modes:
    """Multiply the modes of an interval along each axis."""
    count, half = count or (1000, 3000, 4000)[len(size) - 1], size / 2
    reach = (
        1.3
        * np.pi
        * (count * (1, 4 / np.pi, 6 / np.pi)[len(size) - 1] / size.prod()) ** (1 / len(size))
    )
    wave_numbers = []
    for half_side in half:
        n = np.arange(min(int(reach * half_side * 2 / np.pi) + 2, count + 1))
        low, high = n * np.pi / 2, (n + 1) * np.pi / 2
        wall = min(loss * half_side, 1e15)
        roots = _bisected(lambda z: z - low - np.arctan2(wall, z), low, high) if loss else low  # noqa: B023
        wave_numbers.append(roots / half_side)
    squares = sum(np.ix_(*(k**2 for k in wave_numbers)))
    order = np.argsort(squares, axis=None, kind="stable")[:count]
    index = np.unravel_index(order, np.shape(squares))
    k, phase = (
        np.array([w[n] for w, n in zip(wave_numbers, index, strict=True)]).T,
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

    def boundary_condition(n: Array, z: Array) -> Array:
        return (n + min(loss * radius, 1e15)) * bessel(n, z) - z * bessel(n + 1, z)

    cut = 3 + (2 * math.sqrt(count) if axes == 2 else (4.5 * math.pi * count) ** (1 / 3))
    pairs = [(0, 0.0)] if loss == 0 else []
    for order in range(int(cut)):
        z = np.arange(max(order * 0.9, 1e-9), max(cut, _OVERTONES * np.pi * (order < 3)), 0.5)
        changes = np.flatnonzero(np.diff(boundary_condition(np.array(order), z) > 0))
        roots = _bisected(
            lambda z: boundary_condition(np.array(order), z),  # noqa: B023
            z[changes],
            z[changes + 1],
        )
        pairs += [(order, root) for root in roots]
    orders, roots = (
        np.array(column) for column in zip(*sorted(pairs, key=lambda p: p[1]), strict=True)
    )
    azimuthal_orders = [sorted({-n, n}) if axes == 2 else range(-n, n + 1) for n in orders]
    root_index, m = (
        np.repeat(np.arange(len(roots)), list(map(len, azimuthal_orders))),
        np.concatenate(azimuthal_orders),
    )
    nodes, weights = special.roots_legendre(200 + int(cut))
    nodes, weights = (nodes + 1) / 2, weights / 2 * ((nodes + 1) / 2) ** (axes - 1) * radius**axes
    radial = bessel(orders[:, None], roots[:, None] * nodes)
    norms = np.sqrt(radial**2 @ weights)
    kinds, kind = np.unique(np.c_[orders[root_index], m], axis=0, return_inverse=True)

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
        far, needed_roots = (
            np.linalg.norm(points, axis=1, keepdims=True) / radius,
            slice(root_index[n - 1] + 1),
        )
        along = bessel(orders[needed_roots], roots[needed_roots] * far) / norms[needed_roots]
        return along[:, root_index[:n]] * angular(points, kind[:n])

    def transform(vectors: Array) -> Array:
        sizes = np.linalg.norm(vectors, axis=1)[:, None, None] * radius
        waves = bessel(np.arange(orders.max() + 1)[:, None], sizes * nodes)
        integrals = np.array([(column[orders] * radial) @ weights for column in waves]) / norms
        return (2 * np.pi * (axes - 1) * 1j**orders * integrals)[:, root_index] * angular(
            vectors, kind
        )

    return Modes(
        (roots[root_index] / radius) ** 2,
        values,
        transform,
        lambda points: np.linalg.norm(points, axis=1) <= radius,
        (math.pi, 4 / 3 * math.pi)[axes - 2] * radius**axes,
        np.full(axes, 2 * radius),
        np.eye(axes) * radius**2 / (axes + 2),
        int((roots[root_index] < int(cut) - 1).sum()),
    )


def _bisected(function: Callable[[Array], Array], low: Array, high: Array) -> Array:
    rises = function(high) > 0
    for _ in range(55):
        middle = (low + high) / 2
        is_past = (function(middle) > 0) == rises
        low, high = np.where(is_past, low, middle), np.where(is_past, middle, high)
    return low
