"""The maps of a tensor field. Each function gives one row per voxel of the mask."""

from collections.abc import Callable, Iterator, Sequence
from itertools import product

import numpy as np

from tractwise._numerics.masked_tensors import MaskedTensors
from tractwise._runtime.errors import OptionError
from tractwise._runtime.types import Array

_LOG_FLOOR = 1e-6  # mm²/s; keeps the logarithm of a vanishing eigenvalue finite
_TWICE_OFF_DIAGONAL = np.array([1, 1, 1, 2, 2, 2])

MapRule = Callable[[MaskedTensors], Array]


def _ratio(numerator: Array, denominator: Array) -> Array:
    return np.divide(
        numerator, denominator, out=np.zeros(np.shape(numerator)), where=denominator > 0
    )


def _norm(rows: Array) -> Array:
    return np.sqrt(np.einsum("ij,ij->i", rows, rows))


def _trace(field: MaskedTensors) -> Array:
    return field.eigenvalues @ np.ones(3)


def _deviations(values: Array) -> Array:
    return values - (values @ np.ones(3))[:, None] / 3


def fractional_anisotropy(values: Array) -> Array:
    """Return the FA of each row of eigenvalues; 0 for a zero tensor."""
    return np.minimum(np.sqrt(1.5) * _ratio(_norm(_deviations(values)), _norm(values)), 1)


def _fa(field: MaskedTensors) -> Array:
    return fractional_anisotropy(field.eigenvalues)


def _vr(field: MaskedTensors) -> Array:
    cube = (_trace(field) / 3) ** 3
    return np.clip(_ratio(cube - field.eigenvalues.prod(axis=1), cube), 0, 1)


def _pairwise_fa(i: int, j: int) -> MapRule:
    return lambda f: _ratio(
        f.eigenvalues[:, i] - f.eigenvalues[:, j], _norm(f.eigenvalues[:, [i, j]])
    )


def _westin(*weights: int) -> MapRule:
    return lambda f: _ratio(f.eigenvalues @ np.array(weights), _trace(f))


def _ga(field: MaskedTensors) -> Array:
    logs = np.log(np.maximum(field.eigenvalues, _LOG_FLOOR))
    return _norm(logs - logs.mean(axis=1, keepdims=True))


def _mode(field: MaskedTensors) -> Array:
    deviations = _deviations(field.eigenvalues)
    size = np.where(_fa(field) > 1e-6, _norm(deviations), 0)  # else the mode is only rounding
    return np.clip(3 * np.sqrt(6) * _ratio(deviations.prod(axis=1), size**3), -1, 1)


def neighbor_rows(field: MaskedTensors, offsets: Sequence[tuple[int, ...]]) -> Iterator[Array]:
    """Yield, per offset, the row of each voxel's neighbor, or -1 if that is not in the mask."""
    indices = np.array(np.unravel_index(field.voxels, field.shape, order="F")) + 1
    rows = np.full([n + 2 for n in field.shape], -1, dtype=np.int32)
    rows[tuple(indices)] = np.arange(len(field.voxels))
    for offset in offsets:
        yield rows[tuple(indices + np.array(offset)[:, None])]


def _lattice(field: MaskedTensors) -> Array:
    """Pierpaoli and Basser (1996), Magn Reson Med 36(6), 893-906."""
    slice_axis = 2 - int(
        np.argmax(field.voxel_size[::-1].round(2))
    )  # slices are thickest, or third
    offsets = [o for o in product((-1, 0, 1), repeat=3) if any(o) and o[slice_axis] == 0]
    tensors, trace, size = field.rows, _trace(field), _norm(field.eigenvalues)
    total, weights = np.zeros((2, len(tensors)))
    for offset, other in zip(offsets, neighbor_rows(field, offsets), strict=True):
        inner_product = (tensors * tensors[other]) @ _TWICE_OFF_DIAGONAL
        deviatoric = np.maximum(inner_product - trace * trace[other] / 3, 0)
        index = np.sqrt(3 / 8 * _ratio(deviatoric, inner_product))
        index += 0.75 * _ratio(deviatoric, size * size[other])
        weight = (other >= 0) / np.linalg.norm(offset)
        total += weight * index
        weights += weight
    return _ratio(total, weights)


def _coherence(field: MaskedTensors) -> Array:
    v1 = field.eigenvectors[:, 0]
    total, count = np.zeros((2, len(v1)))
    for other in neighbor_rows(field, [o for o in product((-1, 0, 1), repeat=3) if any(o)]):
        total += (other >= 0) * np.abs(np.einsum("ij,ij->i", v1, v1[other]))
        count += other >= 0
    return _ratio(total, count)


def _column(name: str, index: int) -> MapRule:
    return lambda field: getattr(field, name)[:, index]


_ANISOTROPY: dict[str, MapRule] = {
    "fa": _fa,
    "ra": lambda f: np.sqrt(1.5) * _ratio(_norm(_deviations(f.eigenvalues)), _trace(f)),
    "vr": _vr,
    "fa12": _pairwise_fa(0, 1),
    "fa13": _pairwise_fa(0, 2),
    "fa23": _pairwise_fa(1, 2),
    "linear": _westin(1, -1, 0),
    "planar": _westin(0, 2, -2),
    "spherical": _westin(0, 0, 3),
    "ga": _ga,
    "tanh_ga": lambda f: np.tanh(_ga(f)),
    "lattice": _lattice,
    "coherence": _coherence,
}

TENSOR_MAPS: dict[str, MapRule] = {
    **_ANISOTROPY,
    "mode": _mode,
    "md": lambda f: _trace(f) / 3,
    "trace": _trace,
    "ad": _column("eigenvalues", 0),
    "rd": lambda f: (f.eigenvalues[:, 1] + f.eigenvalues[:, 2]) / 2,
    "eigenvalues": lambda f: f.eigenvalues,
    "eigenvalue_sd": lambda f: _norm(_deviations(f.eigenvalues)) / np.sqrt(3),
    **{f"l{i + 1}": _column("eigenvalues", i) for i in range(3)},
    **{f"v{i + 1}": _column("eigenvectors", i) for i in range(3)},
    **{f"d{ij}": _column("rows", i) for i, ij in enumerate(("xx", "yy", "zz", "xy", "xz", "yz"))},
}


def tensor_map(name: str, others: tuple[str, ...] = ()) -> MapRule:
    """Look up a map; the error also lists `others`, which the caller can make."""
    if name in TENSOR_MAPS:
        return TENSOR_MAPS[name]
    for weight, (ending, axis) in product(
        _ANISOTROPY, {"": 0, "_v1": 0, "_v2": 1, "_v3": 2}.items()
    ):
        if name == f"color_{weight}{ending}":
            return lambda f: _ANISOTROPY[weight](f)[:, None] * np.abs(f.eigenvectors[:, axis])
    raise OptionError(
        f"Unknown map {name!r}. Choose from: {', '.join((*TENSOR_MAPS, *others))}; or color_ with "
        "an anisotropy map and, if wanted, an eigenvector, as in color_fa or color_planar_v3."
    )
