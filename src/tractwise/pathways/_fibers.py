"""The fiber direction at any point for a given heading, from tensors or from ODF peaks."""

from typing import NamedTuple

import numpy as np

from tractwise._numerics.eigen import anisotropy, eigenvalues, tensor_times
from tractwise._numerics.geometry.voxel_mask import VoxelMask, mask_contains, voxel_mask
from tractwise._numerics.interpolation.cells import Cell, Lattice, blend, cell_at, corner, lattice
from tractwise._numerics.interpolation.tensors import flat_tensors
from tractwise._numerics.vectors import add_scaled, dot, get_row, norm, set_row, unit
from tractwise._runtime.jit import inline, kernel
from tractwise._runtime.types import Array, Bools, Tensor, Vector
from tractwise.core.odf_field import Field, peaks_in
from tractwise.core.peaks import robust_maximum
from tractwise.core.tensor_field import TensorField
from tractwise.pathways._axes import box_around

# Times the MD of white matter. Edema reaches about 2, and CSF 3 to 4, by the b-value.
_CSF = 2.5
_BRAIN_FA = 0.75  # the 99th percentile in an adult brain
_FAINT_PEAK = 0.13  # of the field's usual amplitude; it counts as much as an FA of `min_fa`


class Fibers(NamedTuple):
    """A field within a box, flat, first axis fastest.

    Attributes
    ----------
    tensors : ndarray
        Six float32 per voxel; empty if the field has only peaks.
    peaks : ndarray, shape (voxels, peaks, 4)
        Unit vectors, and amplitudes relative to the robust maximum; empty with only tensors.
    tissue, csf : VoxelMask
        The voxels of the mask that fibers may cross, and the others.
    """

    tensors: Array
    peaks: Array
    grid: Lattice
    min_fa: float
    tissue: VoxelMask
    csf: VoxelMask


class Met(NamedTuple):
    """The result of `fibers_at` for some points, each with a heading."""

    directions: Array
    presence: Array
    in_csf: Bools


def pack_fibers(field: Field, passable: Bools, min_fa: float) -> Fibers:
    """Pack the same box as `pack_axes` does."""
    indices, grid = box_around(passable, field.grid)
    inside, is_csf = indices >= 0, np.zeros(len(indices), dtype=bool)
    tensors = field if isinstance(field, TensorField) else field.tensors
    elements, peaks = np.zeros(0, np.float32), np.zeros((0, 1, 4), np.float32)
    if not isinstance(field, TensorField):
        vectors = peaks_in(field).vectors[..., :3, :].swapaxes(0, 2)
        vectors = vectors.reshape(passable.size, -1, 3)[indices] * inside[:, None, None]
        amplitudes = np.linalg.norm(vectors, axis=2, keepdims=True) + np.float32(1e-30)
        relative_amplitudes = (
            amplitudes / robust_maximum(amplitudes[inside, 0]) * vectors.any(axis=2, keepdims=True)
        )
        peaks = np.concatenate(
            [vectors / amplitudes, relative_amplitudes], axis=2, dtype=np.float32
        )
    if tensors is not None:
        elements = (flat_tensors(tensors._masked).reshape(-1, 6)[indices] * inside[:, None]).ravel()
        fa, md = (image.data[tensors.mask.data] for image in (tensors.fa, tensors.md))
        if len(peaks):  # crossings lower FA, and the peaks tell fibers where it is low throughout
            min_fa *= 0.75 * min(robust_maximum(fa) / _BRAIN_FA, 1)
        white_matter = np.median(md[fa >= robust_maximum(fa) / 2])
        is_csf = inside & (tensors.md.data.ravel(order="F")[indices] > _CSF * white_matter)
    tissue, csf = (
        voxel_mask(voxels.reshape(grid.shape, order="F"), grid.affine)
        for voxels in (inside & ~is_csf, is_csf)
    )
    return Fibers(
        elements, peaks, lattice(grid.shape, grid.affine), max(float(min_fa), 1e-6), tissue, csf
    )


def sample_fibers(fibers: Fibers, points: Array, headings: Array) -> Met:
    """Apply `fibers_at` to points and unit headings of shape (n, 3)."""
    count = len(points)
    points, headings = (np.ascontiguousarray(x, dtype=np.float64) for x in (points, headings))
    met = Met(np.empty((count, 3)), np.empty(count), np.empty(count, dtype=bool))
    _sample_fibers(fibers, points, headings, met)
    return met


@kernel
def _sample_fibers(fibers: Fibers, points: Array, headings: Array, met: Met) -> None:
    for n in range(len(points)):
        direction, _, _, presence = fibers_at(fibers, get_row(points, n), get_row(headings, n))
        set_row(met.directions, n, direction)
        met.presence[n] = presence
        met.in_csf[n] = mask_contains(fibers.csf, get_row(points, n))


@inline
def model_of(fibers: Fibers) -> int:
    """Return 0 for tensors and 1 for peaks, to choose between two constants."""
    return int(len(fibers.peaks) > 0)


@inline
def fibers_at(fibers: Fibers, point: Vector, heading: Vector) -> tuple[Vector, float, float, float]:
    """Return the fiber direction for a heading, and the agreement, dominance and presence.

    Agreement is 1 for a heading along the strongest fibers, and 0 for one along none. Dominance is
    1 where there is one fiber population, and falls toward 0 where several cross. Presence is
    FA over `min_fa`, or less if the peaks are faint, and 0 beyond the mask or in CSF.
    """
    if not mask_contains(fibers.tissue, point):
        return heading, 0.0, 0.0, 0.0
    cell, presence = cell_at(fibers.grid, point), np.inf
    if len(fibers.tensors):
        tensor = blend(fibers.tensors, cell)
        presence = anisotropy(tensor) / fibers.min_fa
        if not len(fibers.peaks):
            direction, agreement, dominance = _deflection(tensor, heading)
            return direction, agreement, dominance, presence
    weighted_sum, strongest, total = _nearby_peaks(fibers.peaks, cell, heading)
    presence = min(presence, strongest / _FAINT_PEAK)
    return unit(weighted_sum), min(norm(weighted_sum) / strongest, 1.0), strongest / total, presence


@inline
def _deflection(t: Tensor, heading: Vector) -> tuple[Vector, float, float]:
    """Deflect by the tensor minus its isotropic part; a planar one keeps in-plane headings."""
    first, second, third = eigenvalues(t)
    span = first - third + 1e-30
    deflected = tensor_times((t[0] - third, t[1] - third, t[2] - third, t[3], t[4], t[5]), heading)
    return (
        unit(deflected),
        min(max(dot(deflected, heading) / span, 0.0), 1.0),
        (first - second) / span,
    )


@inline
def _nearby_peaks(peaks: Array, cell: Cell, heading: Vector) -> tuple[Vector, float, float]:
    """Return the peaks' sum, weighted toward the heading; the first and the total amplitude."""
    weighted_sum, strongest, total = (0.0, 0.0, 0.0), 1e-30, 1e-30
    for number in range(8):
        voxel, weight = corner(cell, number)
        voxel_peaks = peaks[voxel]
        strongest += weight * voxel_peaks[0, 3]
        for k in range(len(voxel_peaks)):
            if voxel_peaks[k, 3] == 0:
                break
            cosine = dot(get_row(voxel_peaks, k), heading)
            cube = cosine * cosine * cosine
            weighted_sum = add_scaled(
                weighted_sum,
                get_row(voxel_peaks, k),
                weight * voxel_peaks[k, 3] * cube * cube * cosine,
            )
            total += weight * voxel_peaks[k, 3]
    return weighted_sum, strongest, total
