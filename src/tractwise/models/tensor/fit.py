"""The tensor fit."""

from collections.abc import Callable

import numpy as np

from tractwise._numerics.eigen import compose, decompose
from tractwise._numerics.flat import flat_volumes
from tractwise._runtime import papers
from tractwise._runtime.errors import GradientError, check_range
from tractwise._runtime.findings import notice
from tractwise._runtime.messages import listed
from tractwise._runtime.threads import blocks, run_all
from tractwise._runtime.types import Array, Bools
from tractwise.core.gradients import (
    Gradients,
    independent_directions,
    quadratic_terms,
    require_b0,
    require_weighted,
)
from tractwise.core.image import Image
from tractwise.core.regions import Region
from tractwise.core.scan import Scan, rejected_or_none, slice_voxels
from tractwise.core.tensor_field import FitRecord, TensorField
from tractwise.models.methods import ESTIMATOR, ESTIMATORS, REJECT_SLICES
from tractwise.quality.mask import mask_for
from tractwise.quality.slices import find_bad_slices

_MIN_DIFFUSIVITY = 1e-9  # mm²/s
_BLOCK_VALUES = 70_000  # signals per block, so that its arrays stay in the cache


@papers.cites(papers.BASSER_1994, *ESTIMATORS.papers)
def fit_tensors(
    scan: Scan,
    *,
    mask: Region | None = None,
    estimator: str = ESTIMATOR.default,
    reject_slices: bool = REJECT_SLICES.default,
    max_b: float | None = None,
) -> TensorField:
    """Fit ``ln(S / S0) = -b g' D g`` in every voxel of a mask [1]_.

    Each slice is fitted without its rejected images. Values that are zero, negative or NaN are
    left out, and eigenvalues are raised to at least 1e-9 mm²/s.

    Parameters
    ----------
    scan : Scan
        It needs a b0 and six independent directions. Repeats are used as they are, not averaged.
    mask : Image or Sphere, optional
        Where to fit; by default `brain_mask`.
    estimator : {"weighted", "ordinary", "robust"}, optional
        Least squares weighted by the predicted signal; unweighted; or with outliers weighted down.
    reject_slices : bool, optional
        Find and leave out corrupt slice images, unless ``scan.rejected`` already lists them.
    max_b : float, optional
        Use only the shells up to this b-value, in s/mm².

    Returns
    -------
    TensorField
        In world axes and mm²/s. Its `fit` counts what was left out or repaired.
    """
    estimate = ESTIMATORS.get(estimator)
    chosen = tensor_volumes(scan, max_b)
    inside = mask_for(scan, mask)
    needs_check = reject_slices and scan.rejected is None
    rejected = find_bad_slices(scan, mask=inside) if needs_check else rejected_or_none(scan)

    tensors = np.zeros((*scan.grid.shape, 6), dtype=np.float32, order="F")
    s0 = np.zeros(scan.grid.shape, dtype=np.float32, order="F")
    design, b_scale = design_matrix(scan.gradients), scan.gradients.bvals.max()
    design[:, :6] /= b_scale

    def fit_block(task: tuple[int, Array, Array]) -> Array:
        index, volumes, voxels = task
        signal = _signal(scan, rejected, index, volumes, voxels)
        rows, block_s0, counts = _fit(estimate, design[volumes], signal, b_scale)
        for volume, values in zip(flat_volumes(tensors), rows, strict=True):
            volume[voxels] = values
        s0.ravel(order="F")[voxels] = block_s0
        return counts

    tasks, filled_in = [], []
    for index, voxels in enumerate(slice_voxels(scan, inside.data)):
        if len(voxels):
            volumes = _usable(scan, chosen, rejected[:, index])
            if rejected[volumes, index].any():
                filled_in.append(index)
            size = max(_BLOCK_VALUES // len(volumes), 256)
            tasks += [(index, volumes, voxels[block]) for block in blocks(len(voxels), size)]
    if filled_in:
        notice(
            "Bad slices",
            f"Slice {listed(filled_in)} cannot be fitted without a rejected image, so the "
            "neighboring slices stand in for that.",
        )
    counts = np.sum(run_all(fit_block, tasks, "Fitting tensors"), axis=0).tolist()
    record = FitRecord(estimator, rejected, *counts)
    return TensorField(
        tensors, scan.affine, mask=inside, s0=Image(s0, scan.affine, "s0"), fit=record
    )


def tensor_volumes(scan: Scan, max_b: float | None = None) -> Bools:
    """Return which volumes a fit uses, or say why they do not determine a tensor."""
    chosen = np.ones(len(scan.gradients), dtype=bool)
    work = f"A tensor fit of {scan.name}"
    if max_b is not None:
        check_range("max_b", max_b, 0, above=True)
        work += f" up to b={max_b:g}"
        for shell in scan.gradients.shells:
            chosen[shell.volumes] = scan.gradients.bvals[shell.volumes].min() <= 1.02 * max_b
    if len(chosen) == 1:
        raise GradientError(
            f"{scan.name} is a single 3D image, but a tensor fit needs a 4D scan: a b0 and at "
            "least 6 directions."
        )
    require_weighted(scan.gradients, work)
    require_b0(scan.gradients, work)
    rank = independent_directions(scan.gradients[chosen])
    if rank < 6:
        raise GradientError(f"{work} needs 6 independent directions, but there are {rank}.")
    return chosen


def design_matrix(gradients: Gradients) -> Array:
    """Return the rows that take the six elements and the log of S0 to the log signal."""
    b_matrix = -gradients.bvals[:, None] * quadratic_terms(gradients.directions)
    return np.column_stack([b_matrix, np.ones(len(gradients))])


def _usable(scan: Scan, chosen: Bools, rejected: Bools) -> Array:
    """List a slice's volumes: the good ones, and rejected ones only where it cannot do without."""
    usable = chosen & ~rejected
    if rejected.any():
        is_b0 = scan.gradients.is_b0
        if not usable[is_b0].any():
            usable |= chosen & is_b0
        if independent_directions(scan.gradients[usable]) < 6:
            usable |= chosen & ~is_b0
    return np.flatnonzero(usable)


def _signal(scan: Scan, rejected: Bools, index: int, volumes: Array, voxels: Array) -> Array:
    """Gather a block, with the nearest good slices in place of each rejected image."""
    flat = flat_volumes(scan.data)
    signal = flat.take(voxels, axis=1)[volumes]
    stride = int(np.prod(scan.shape[: scan.slice_axis]))
    for row in np.flatnonzero(rejected[volumes, index]):
        shifts = np.flatnonzero(~rejected[volumes[row]]) - index
        nearest = shifts[np.abs(shifts) == np.abs(shifts).min(initial=len(rejected.T))]
        others = flat[volumes[row], voxels + stride * nearest[:, None]]
        signal[row] = others.mean(axis=0) if len(others) else np.nan
    return signal


def _fit(
    estimate: Callable[..., Array], design: Array, signal: Array, b_scale: float
) -> tuple[Array, Array, Array]:
    """Return tensors (6, voxels), S0, and the three counts of a `FitRecord`."""
    valid = (signal > 0) & (signal < np.inf)
    signal[~valid] = 0
    # Dividing first keeps the logarithms small, where float32 is exact enough.
    max_signal = signal.max(axis=0) + np.float32(1e-30)
    logs = np.log(np.maximum(signal / max_signal, np.float32(1e-30))).astype(np.float64)
    fit = estimate(design, logs, valid)
    failed = ~np.isfinite(fit).all(axis=0)
    fit[:, failed] = 0
    tensors = fit[:6] / b_scale
    repaired = ~failed & ~_is_positive(tensors)
    if repaired.any():
        values, vectors = decompose(tensors[:, repaired].T)
        tensors[:, repaired] = compose(np.maximum(values, _MIN_DIFFUSIVITY), vectors).T
    s0 = np.where(failed, 0, np.minimum(max_signal * np.exp(np.minimum(fit[6], 20)), 1e38))
    return tensors, s0, np.array([(~valid.all(axis=0)).sum(), repaired.sum(), failed.sum()])


def _is_positive(tensors: Array) -> Bools:
    xx, yy, zz, xy, xz, yz = tensors
    minor = xx * yy - xy * xy
    determinant = zz * minor - xx * yz * yz - yy * xz * xz + 2 * xy * xz * yz
    return (xx > 0) & (minor > 0) & (determinant > 0)
