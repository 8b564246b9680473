"""Susceptibility distortion from a B0 field map."""

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse import csgraph

from tractwise._numerics.morphology import erode, large_components
from tractwise._runtime.errors import DataError
from tractwise._runtime.findings import notice
from tractwise._runtime.types import Array, Bools
from tractwise.core.field_map import FieldMap
from tractwise.core.image import Image
from tractwise.core.transform import Transform
from tractwise.prepare.susceptibility._by_registration import Distorted
from tractwise.prepare.susceptibility._displacement import unfolded


def from_field_map(scan: Distorted, measured: FieldMap, mm_per_hz: float) -> Array:
    """Return the displacement, in mm along the axis, on the scan's grid."""
    grid, centers = scan.b0.grid, scan.b0.grid.centers()
    covered = np.isfinite(measured.hz.sample(centers[scan.mask.data], interpolation="nearest"))
    if covered.mean() < 0.5:
        raise DataError(
            f"The field map {measured.hz.name} covers only {covered.mean():.0%} of the brain. "
            "Is it from the same visit?"
        )
    if covered.mean() < 0.9:
        notice(
            "Field map",
            f"The field map covers {covered.mean():.0%} of the brain; its border is carried on.",
        )
    hz = _filled(measured, scan.mask)

    def shifts(transform: Transform, sign: int = 1) -> Array:
        voxels = np.moveaxis(hz.grid.to_voxels(transform.to_moving(centers)), -1, 0)
        values = ndimage.map_coordinates(hz.data, voxels, order=1, mode="nearest")
        return unfolded(sign * mm_per_hz * values, grid, scan.axis)

    identity = Transform(np.eye(4))
    if measured.magnitude is None:
        return shifts(identity)
    placed, opposite = (scan.locate(measured.magnitude, shifts(identity, sign)) for sign in (1, -1))
    if (opposite.agreement or 0) > 1.1 * (placed.agreement or 0):
        raise DataError(
            f"The field map {measured.hz.name} makes the distortion worse, and its opposite makes "
            "it better. Check the sign of the phase-encoding direction; `phase_encoding` sets it."
        )
    return shifts(placed)


def unwrapped(phase: Array, inside: Bools) -> Array:
    """Unwrap a phase, in radians, along the minimum spanning tree of its steps within a mask.

    The result is 0 outside the mask, and its median is the one nearest to 0.
    """
    count = int(inside.sum())
    numbers = np.full(phase.shape, -1)
    numbers[inside] = np.arange(count)
    phasors = np.exp(1j * phase) * inside
    noise = 1 - np.abs(ndimage.uniform_filter(phasors, 3))[inside]
    starts, ends = [], []
    for axis in range(3):
        lines = np.moveaxis(numbers, axis, 0)
        joined = (lines[:-1] >= 0) & (lines[1:] >= 0)
        starts.append(lines[:-1][joined])
        ends.append(lines[1:][joined])
    first, second, values = np.concatenate(starts), np.concatenate(ends), phase[inside]
    weights = np.abs(_wrapped(values[first] - values[second])) + noise[first] + noise[second] + 1e-3
    pairs = first.astype(np.int32), second.astype(np.int32)  # as older SciPy needs them
    tree = csgraph.minimum_spanning_tree(sparse.coo_array((weights, pairs), (count,) * 2))
    components = csgraph.connected_components(tree, directed=False)[1]
    result = values.astype(np.float64)
    for component in np.unique(components):
        order, parents = csgraph.breadth_first_order(
            tree, int(np.argmax(components == component)), False
        )
        parents = np.where(parents < 0, np.arange(count), parents)
        steps = _wrapped(values - values[parents])
        while (parents != parents[parents]).any():  # each pass doubles the stretch that is summed
            steps, parents = steps + steps[parents], parents[parents]
        whole = values[order[0]] + steps[order]
        result[order] = whole - 2 * np.pi * np.rint(np.median(whole) / (2 * np.pi))
    filled = np.zeros(phase.shape)
    filled[inside] = result
    return filled


def _wrapped(angles: Array) -> Array:
    return (angles + np.pi) % (2 * np.pi) - np.pi


def _filled(measured: FieldMap, brain: Image) -> Image:
    """Return the field in Hz, unwrapped, and extrapolated from where it was measured."""
    hz, size = measured.hz, measured.hz.voxel_size
    inside = np.isfinite(hz.data)
    data = np.where(inside, hz.data, 0).astype(np.float64)
    if measured.magnitude is not None:
        signal = measured.magnitude.sample(hz.grid.centers(), outside=0)
        inside &= signal > 0.25 * np.median(signal[signal > signal.mean()])
    elif measured.period is not None:
        steady = (
            np.abs(ndimage.uniform_filter(np.exp(2j * np.pi * data / measured.period), 3)) > 0.7
        )
        inside &= steady | (brain.sample(hz.grid.centers(), outside=0) > 0.5)
    else:
        inside &= ndimage.minimum_filter(data != 0, 2) | ~ndimage.maximum_filter(data != 0, 5)
    inside = large_components(inside, 0.02)
    if not inside.any():
        raise DataError(f"The field map {hz.name} has no voxel with signal.")
    if measured.period is not None:
        radians_per_hz = 2 * np.pi / measured.period
        data = unwrapped(data * radians_per_hz, inside) / radians_per_hz
    nearest = ndimage.distance_transform_edt(~inside, size, False, True)
    data = data[tuple(nearest)]
    # At the rim the phase is noisy. Within, a median would flatten true peaks.
    rim = ~erode(inside, size.max(), size)
    data = np.where(rim, ndimage.median_filter(data, 3, mode="nearest"), data)
    return Image(
        np.where(inside, data, ndimage.gaussian_filter(data, 1, mode="nearest")), hz.affine
    )
