"""The maps that need the scan as well as its tensors."""

from collections.abc import Callable

import numpy as np

from tractwise._numerics.flat import flat_volumes, scatter
from tractwise._numerics.tensor_maps import tensor_map
from tractwise._runtime import papers
from tractwise._runtime.errors import DataError
from tractwise._runtime.threads import blocks, run_all
from tractwise._runtime.types import Array
from tractwise.core.image import Image
from tractwise.core.scan import Scan, rejected_or_none
from tractwise.core.tensor_field import TensorField
from tractwise.models.tensor.fit import design_matrix

# A rule takes the signal, with rejected and invalid values masked, and what the fit predicts,
# both (voxels, volumes). It gives one row per voxel.
SignalRule = Callable[[Scan, np.ma.MaskedArray, Array], Array]


def _b0(scan: Scan, signal: np.ma.MaskedArray, predicted: Array) -> Array:
    is_b0 = scan.gradients.is_b0
    mean = signal[:, is_b0].mean(axis=1)
    return np.where(np.ma.getmaskarray(mean), predicted[:, is_b0].mean(axis=1), mean.data)


def _adc(scan: Scan, signal: np.ma.MaskedArray, predicted: Array) -> Array:
    bvals, is_b0 = scan.gradients.bvals, scan.gradients.is_b0
    ratio = signal[:, ~is_b0] / _b0(scan, signal, predicted)[:, None]
    return -np.ma.log(ratio) / (bvals[~is_b0] - bvals[is_b0].mean())


def _isotropic_dwi(scan: Scan, signal: np.ma.MaskedArray, predicted: Array) -> Array:
    shells = [shell.volumes for shell in scan.gradients.shells[1:]]
    means = np.ma.column_stack([signal[:, volumes].mean(axis=1) for volumes in shells])
    return means if len(shells) > 1 else means[:, 0]


def _over_repeats(statistic: Callable[[np.ma.MaskedArray], Array]) -> SignalRule:
    return lambda scan, signal, _: np.ma.column_stack(
        [statistic(signal[:, group]) for group in scan.gradients.repeats]
    )


SIGNAL_MAPS: dict[str, SignalRule] = {
    "b0": _b0,
    "adc": _adc,
    "sdv": lambda *given: _adc(*given).std(axis=1),
    "isotropic_dwi": _isotropic_dwi,
    "repeat_mean": _over_repeats(lambda values: values.mean(axis=1)),
    "repeat_sd": _over_repeats(lambda values: values.std(axis=1, ddof=1)),
    "residuals": lambda _, signal, predicted: signal - predicted,
    "residual_rms": lambda _, signal, predicted: np.ma.sqrt(((signal - predicted) ** 2).mean(1)),
}


def over_repeats(name: str, scan: Scan, volume: int) -> Image:
    """Compute ``repeat_mean`` or ``repeat_sd`` of one volume's repeats, with no fit and no mask."""
    group = scan.take(next(group for group in scan.gradients.repeats if volume in group))
    unusable = ~np.isfinite(group.data)
    np.moveaxis(unusable, (scan.slice_axis, 3), (-1, -2))[...] |= rejected_or_none(group)
    signal = np.ma.array(flat_volumes(group.data).T, mask=flat_volumes(unusable).T)
    values = np.ma.filled(SIGNAL_MAPS[name](group, signal, signal)[:, 0], 0)
    return Image(values.astype(np.float32).reshape(scan.grid.shape, order="F"), scan.affine, name)


def check_map(name: str) -> None:
    """Refuse a name that `compute_map` does not know."""
    if name != "s0" and name not in SIGNAL_MAPS:
        tensor_map(name, ("s0", *SIGNAL_MAPS))


@papers.cites(papers.JIANG_2006)
def compute_map(name: str, scan: Scan, tensors: TensorField) -> Image:
    """Compute any map of a scan and its fit [1]_, without rejected or invalid values.

    Parameters
    ----------
    name : str
        A map of `TensorField.map`, or one of these. In signal units: ``s0`` (fitted), ``b0``
        (measured), ``isotropic_dwi`` (the mean of each shell), ``repeat_mean`` and ``repeat_sd``
        (per group of `Gradients.repeats`), ``residuals`` (per volume) and ``residual_rms``.
        In mm²/s: ``adc`` (per weighted volume) and ``sdv``, its standard deviation.
    scan : Scan
        The scan that was fitted.
    tensors : TensorField
        Its fit.

    Returns
    -------
    Image
        0 outside the mask.
    """
    check_map(name)
    if name != "s0" and name not in SIGNAL_MAPS:
        return tensors.map(name)
    if tensors.s0 is None or not tensors.grid.matches(scan.grid):
        raise DataError(f"The map {name!r} needs the tensors that fit_tensors gave for this scan.")
    if name == "s0":
        return tensors.s0
    rejected = rejected_or_none(scan) if tensors.fit is None else tensors.fit.rejected
    s0, design = tensors.s0.data.ravel(order="F"), design_matrix(scan.gradients)[:, :6]

    def rows(block: slice) -> Array:
        voxels = tensors._voxels[block]
        signal = flat_volumes(scan.data).take(voxels, axis=1).T.astype(np.float64)
        slices = np.unravel_index(voxels, scan.grid.shape, order="F")[scan.slice_axis]
        unusable = rejected.T[slices] | ~np.isfinite(signal)
        predicted = s0[voxels, None] * np.exp(np.minimum(tensors._rows[block] @ design.T, 20))
        measured = np.ma.array(np.where(unusable, 0, signal), mask=unusable)
        return np.ma.filled(SIGNAL_MAPS[name](scan, measured, predicted), 0).astype(np.float32)

    values = np.concatenate(run_all(rows, blocks(len(tensors._voxels), 8192)))
    return Image(scatter(values, tensors._voxels, scan.grid.shape), scan.affine, name)
