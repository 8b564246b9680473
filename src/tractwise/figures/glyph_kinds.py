"""The shapes and colors of glyphs. A new kind is a function and a line in a table."""

from collections.abc import Callable

import numpy as np

from tractwise._numerics.eigen import decompose
from tractwise._numerics.harmonics.basis import sh_basis
from tractwise._runtime.errors import OptionError
from tractwise._runtime.types import Array
from tractwise.core.odf_field import Field, OdfField, as_tensors

_THINNEST = 0.12  # of a glyph's length, so that it can be seen


def _stretched(directions: Array, lengths: Array, axes: Array) -> Array:
    # Rotating the sphere with the axes puts the same vertices at the tips of every glyph.
    return directions @ (lengths[:, :, None] * axes)


def _ellipsoids(field: Field, voxels: Array, directions: Array) -> Array:
    eigenvalues, eigenvectors = decompose(as_tensors(field).data[*voxels.T].astype(np.float64))
    lengths = np.clip(eigenvalues / np.maximum(eigenvalues[:, :1], 1e-30), _THINNEST, 1)
    return _stretched(directions, lengths * (eigenvalues[:, :1] > 0), eigenvectors)


def _lines(field: Field, voxels: Array, directions: Array) -> Array:
    eigenvalues, eigenvectors = decompose(as_tensors(field).data[*voxels.T].astype(np.float64))
    rod = directions / np.maximum(np.abs(directions[:, :1]), np.hypot(*directions.T[1:, :, None]))
    return _stretched(
        rod, np.multiply(eigenvalues[:, :1] > 0, (1, _THINNEST, _THINNEST)), eigenvectors
    )


def _odfs_of(field: Field) -> OdfField:
    if not isinstance(field, OdfField):
        raise OptionError("This needs ODFs: a folder from fit `model`, or an image of harmonics.")
    return field


def _odfs(field: Field, voxels: Array, directions: Array, order: int | None) -> Array:
    odfs = _odfs_of(field)
    basis = sh_basis(directions, min(order or odfs.order, odfs.order))
    amplitudes = (odfs.data[*voxels.T][:, : basis.shape[1]] @ basis.T).clip(0)
    # Subtracting most of the minimum shows a smooth ODF's shape. A weak one is drawn smaller.
    amplitudes -= 0.9 * amplitudes.min(axis=1, keepdims=True)
    maxima = amplitudes.max(axis=1, keepdims=True)
    sizes = np.minimum(np.sqrt(maxima / (odfs._usual_rise + 1e-30)) * 1.3, 1)
    return (amplitudes / (maxima + 1e-30) * sizes)[..., None] * directions


def _by_direction(field: Field, voxels: Array) -> Array:
    # An isotropic tensor's direction is noise, so it fades to gray.
    saturation = np.clip(as_tensors(field).fa.data[*voxels.T] / 0.4, 0, 1)[:, None]
    rgb = np.abs(as_tensors(field).v1.data[*voxels.T])
    return (
        saturation * rgb / np.maximum(rgb.max(axis=1, keepdims=True), 1e-9)
        + (1 - saturation) * 0.45
    )


def _ramp(values: Array) -> Array:
    ramp = [(0.2, 0.15, 0.6), (0.85, 0.25, 0.45), (1, 0.7, 0.1), (1, 1, 0.8)]
    return np.column_stack(
        [np.interp(values, (0, 0.3, 0.6, 0.9), part) for part in np.transpose(ramp)]
    )


# From voxels (n, 3) and a sphere's vertices (m, 3) to surfaces (n, m, 3) of radius 1 at most.
GLYPHS: dict[str, Callable[..., Array]] = {
    "lines": _lines,
    "ellipsoids": _ellipsoids,
    "odfs": _odfs,
}
# From voxels to a row of red, green and blue each, from 0 to 1.
GLYPH_COLORS: dict[str, Callable[[Field, Array], Array]] = {
    "direction": _by_direction,
    "fa": lambda field, voxels: _ramp(as_tensors(field).fa.data[*voxels.T]),
    "gfa": lambda field, voxels: _ramp(_odfs_of(field).gfa.data[*voxels.T]),
    "order2": lambda field, voxels: _ramp(_odfs_of(field).order2_share.data[*voxels.T]),
}
NEED_ODFS = ("odfs", "gfa", "order2")
