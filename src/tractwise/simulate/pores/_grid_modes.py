"""The Laplace eigenmodes of any shape, by finite volumes whose cells are cut by the wall."""

import math
from functools import reduce
from itertools import product

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse.linalg import LinearOperator, eigsh, splu

from tractwise._runtime.findings import notice
from tractwise._runtime.types import Array, Bools
from tractwise.simulate._keys import Length
from tractwise.simulate.monte_carlo._bodies import Mask, Radii
from tractwise.simulate.pores._exact_modes import Modes

_CELLS = {2: 8000, 3: 18_000}  # within the pore, by its number of axes
_SAMPLES = {2: 8, 3: 4}  # along a cell's side


def ellipse(loss: float, count: int | None, *, radii: Radii) -> Modes:
    """Find the modes of an ellipse or ellipsoid."""
    axes = len(radii)
    volume = radii.prod() * (math.pi, 4 / 3 * math.pi)[axes - 2]
    pitch = (volume / _CELLS[axes]) ** (1 / axes) / _SAMPLES[axes]
    counts = 2 * _SAMPLES[axes] * np.ceil(radii / pitch / _SAMPLES[axes]).astype(int)
    lines = [
        ((np.arange(n) - (n - 1) / 2) * pitch / r) ** 2 for n, r in zip(counts, radii, strict=True)
    ]
    return _solve(reduce(np.add.outer, lines) < 1, pitch, 2.0, loss, count)


def mask(loss: float, count: int | None, *, mask: Mask, pixel: Length) -> Modes:
    """Find the modes of a mask, whose middle is the origin. Its staircase counts as a slope."""
    axes, filled = mask.ndim, ndimage.find_objects(mask.astype(np.int8))[0]
    middle = np.array([(s.start + s.stop - n) / 2 for s, n in zip(filled, mask.shape, strict=True)])
    inside, finer = mask[filled], (_CELLS[axes] / mask.sum()) ** (1 / axes)
    cells = max(int(finer + 0.2), 1) if finer > 0.7 else 1 / math.ceil(0.7 / finer)  # per pixel
    if cells < 1:
        notice(
            "Simulation",
            f"The mask is large, so walls and gaps under {1 / cells:.0f} pixels may be lost.",
        )
    zoom = math.ceil(cells * _SAMPLES[axes])
    smooth = ndimage.zoom(
        inside.astype(np.float32), zoom, order=1, mode="grid-constant", grid_mode=True
    )
    samples = round(zoom / cells)
    return _solve(
        smooth > 0.5, pixel / zoom, max(1.5 * zoom, 2), loss, count, middle * pixel, samples
    )


def _solve(
    fine: Bools,
    pitch: float,
    blur: float,
    loss: float,
    count: int | None,
    middle: Array | float = 0.0,
    samples: int | None = None,
) -> Modes:
    """Solve on cells of `samples` of the `fine` mask, smoothed by `blur` for wall normals."""
    axes, low = fine.ndim, middle - np.array(fine.shape) * pitch / 2
    samples = samples or _SAMPLES[axes]
    side, extent = samples * pitch, 2 * np.abs(middle) + np.array(fine.shape) * pitch
    fine = np.pad(fine, [(samples, samples + -n % samples) for n in fine.shape])
    low, shape = low - side, tuple(n // samples for n in fine.shape)
    indices = np.argwhere(fine)
    used, cell = np.unique(
        np.ravel_multi_index(tuple(indices.T // samples), shape), return_inverse=True
    )
    numbers, points = np.full(shape, -1), low + (indices + 0.5) * pitch
    numbers.flat[used], volumes = np.arange(len(used)), np.bincount(cell) * pitch**axes
    centers = np.column_stack([np.bincount(cell, x) / np.bincount(cell) for x in points.T])
    stiffness = sum(_face_fluxes(fine, numbers, centers, axis, pitch) for axis in range(axes))
    if loss:
        areas = np.bincount(cell, _wall_areas(fine, blur)[fine]) * pitch ** (axes - 1)
        depths = np.minimum(volumes / np.maximum(2 * areas, 1e-30), side)
        stiffness = stiffness + sparse.diags_array(areas / (1 / loss + depths))
    mass, shift = sparse.diags_array(volumes), 1 / extent.max() ** 2
    factors = splu(
        (stiffness + shift * mass).tocsc(),
        "MMD_AT_PLUS_A",
        diag_pivot_thresh=0,
        options={"SymmetricMode": True},
    )
    eigenvalues, vectors = eigsh(
        stiffness,
        min(count or 120, len(used) - 2),
        mass,
        -shift,
        OPinv=LinearOperator(mass.shape, factors.solve),
        v0=np.random.default_rng(0).random(len(used)),
        tol=1e-9,
    )
    eigenvalues = np.where(eigenvalues < 1e-8 * shift, 0, eigenvalues)
    # Finite differences underestimate eigenvalues. Correct by the mean over wave directions.
    eigenvalues *= 1 + eigenvalues * side**2 / (4 * axes + 8)
    nearest = numbers[tuple(ndimage.distance_transform_edt(numbers < 0, return_indices=True)[1])]

    def values(where: Array, n: int) -> Array:
        first, part = np.divmod(((where - low) / side - 0.5).clip(0, np.array(shape) - 1.001), 1)
        return sum(
            np.where(corner, part, 1 - part).prod(axis=1, keepdims=True)
            * vectors[nearest[tuple((first + corner).astype(int).T)], :n]
            for corner in product((0, 1), repeat=axes)
        )  # type: ignore[return-value]

    def holds(where: Array) -> Bools:
        return fine[tuple(((where - low) // pitch).clip(0, np.array(fine.shape) - 1).astype(int).T)]

    return Modes(
        eigenvalues,
        values,
        lambda waves: (np.exp(1j * waves @ centers.T) * volumes) @ vectors,
        holds,
        volumes.sum(),
        extent,
        centers.T @ (centers * volumes[:, None]) / volumes.sum(),
        len(eigenvalues),
    )


def _face_fluxes(
    fine: Bools, numbers: Array, centers: Array, axis: int, pitch: float
) -> sparse.sparray:
    """Return the stiffness matrix of the faces along an axis: open area over center distance."""
    fine, numbers = np.moveaxis(fine, axis, 0), np.moveaxis(numbers, axis, 0)
    samples = len(fine) // len(numbers)
    before, after = fine[samples - 1 : -1 : samples], fine[samples::samples]
    blocks = [len(before), *(n for cells in numbers.shape[1:] for n in (cells, samples))]
    both, either = (
        faces.reshape(blocks).sum(axis=tuple(range(2, len(blocks), 2)))
        for faces in (before & after, before | after)
    )
    i, j = numbers[:-1][both > 0], numbers[1:][both > 0]
    areas, offsets = (
        (both + either)[both > 0] / 2 * pitch ** (fine.ndim - 1),
        centers[j] - centers[i],
    )
    fluxes = areas * offsets[:, axis] / (offsets**2).sum(axis=1)
    # Lanczos' method can miss one of several equal eigenvalues, so symmetry is slightly broken.
    fluxes *= 1 + np.random.default_rng(axis).uniform(-1e-3, 1e-3, len(fluxes))
    indices = np.r_[i, j, i, j], np.r_[i, j, j, i]
    return sparse.coo_array((np.r_[fluxes, fluxes, -fluxes, -fluxes], indices), (len(centers),) * 2)


def _wall_areas(fine: Bools, blur: float) -> Array:
    """Sum each sample's faces on the wall, each projected onto the wall's normal."""
    normals = np.abs(np.gradient(ndimage.gaussian_filter(fine.astype(np.float32), blur)))
    normals /= np.linalg.norm(normals, axis=0) + 1e-12
    return sum(
        ~np.roll(fine, shift, axis) * normals[axis]
        for axis in range(fine.ndim)
        for shift in (-1, 1)
    )  # type: ignore[return-value]
