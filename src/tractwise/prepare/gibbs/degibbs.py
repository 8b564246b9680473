"""Gibbs ringing removal by local subvoxel shifts.

A shifted copy of a line is band-limited, so each of its samples is a polynomial of low degree in
the shift. A few matrix products give that polynomial, in place of a Fourier transform per shift.
"""

from dataclasses import replace
from functools import cache
from numbers import Real

import numpy as np
from scipy import fft

from tractwise._runtime import papers
from tractwise._runtime.errors import DataError
from tractwise._runtime.findings import caution, notice
from tractwise._runtime.jit import kernel
from tractwise._runtime.threads import run_all
from tractwise._runtime.types import Array
from tractwise.core.scan import Scan

_SHIFTS = 20  # to each side, up to half a voxel
_DEGREE = 5  # of the polynomial, which then errs by under 0.1% of a wave at the Nyquist frequency
_MARGIN = 4  # voxels: the total variation is taken over the three steps from 1 to 4 voxels away
_BLOCK = 512  # samples, whose coefficients stay in the processor's first cache
_MIN_SIZE = 2 * _MARGIN + 1


@papers.cites(papers.KELLNER_2016)
def degibbs(scan: Scan) -> Scan:
    """Remove Gibbs ringing within each slice, by local subvoxel shifts [1]_.

    Each voxel is read again at the shift where the ringing beside it passes through zero.

    Parameters
    ----------
    scan : Scan
        As it was acquired, or denoised; any resampling hides the ringing. Its `slice_axis` tells
        the plane. Partial Fourier leaves some ringing, and draws a notice.

    Returns
    -------
    Scan
        Its ``metadata["Degibbs"]`` is set. Zeros and values that are not finite stay.
    """
    _check(scan)
    data = np.empty_like(scan.data)
    source, target = (np.moveaxis(x, (3, scan.slice_axis), (0, 1)) for x in (scan.data, data))

    def unring_volume(volume: int) -> None:
        for image, result in zip(source[volume], target[volume], strict=True):
            result[:] = _unring_slice(image.T).T

    run_all(unring_volume, range(scan.shape[3]), "Removing Gibbs ringing")
    return replace(scan, data=data, metadata={**scan.metadata, "Degibbs": "subvoxel shifts"})


def _check(scan: Scan) -> None:
    plane = np.delete(scan.grid.shape, scan.slice_axis)
    if plane.min() < _MIN_SIZE:
        raise DataError(
            f"The slices of {scan.name} have {plane[0]}x{plane[1]} voxels, but removing Gibbs "
            f"ringing needs {_MIN_SIZE} along each side."
        )
    if scan.metadata.get("Degibbs") or scan.metadata.get("Corrections"):
        caution(
            "Gibbs ringing",
            f"{scan.name} has been unrung or resampled already, so this only blurs it. Take the "
            "raw or denoised scan.",
        )
    fraction = scan.metadata.get("PartialFourier")
    if isinstance(fraction, Real) and float(fraction) < 1:
        notice(
            "Gibbs ringing",
            f"{scan.name} was acquired with partial Fourier ({float(fraction):.3g}), so some "
            "ringing remains along the phase-encoding axis.",
        )


def _unring_slice(image: Array) -> Array:
    """Split a slice by the direction of its ringing, and unring each part along its own axis."""
    is_kept = ~np.isfinite(image) | (image == 0)
    if is_kept.all():
        return image
    values = np.where(is_kept, np.float32(0), image)
    first = fft.irfft2(fft.rfft2(values) * _split(*values.shape), values.shape)
    result = _unring_rows(first.T).T + _unring_rows(values - first)
    return np.where(is_kept, image, np.maximum(result, min(values.min(), 0)))


@cache
def _split(rows: int, columns: int) -> Array:
    """Return Kellner's filter for the part that rings along the first axis."""
    first = 1 + np.cos(2 * np.pi * np.fft.fftfreq(rows))[:, None]
    second = 1 + np.cos(2 * np.pi * np.fft.rfftfreq(columns))
    return ((second + 1e-9) / (first + second + 2e-9)).astype(np.float32)


@cache
def _polynomial_matrices(size: int) -> Array:
    """Return the matrices from a periodic line to each coefficient of its samples, with margins."""
    nodes = 0.5 * np.cos(np.pi * (np.arange(_DEGREE + 1) + 0.5) / (_DEGREE + 1))
    phases = np.exp(2j * np.pi * np.outer(nodes, np.fft.rfftfreq(size)))
    shifted = np.fft.irfft(phases[:, None] * np.fft.rfft(np.eye(size)), size)
    coefficients = np.tensordot(np.linalg.inv(np.vander(nodes, increasing=True)), shifted, 1)
    padded = np.arange(-_MARGIN, size + _MARGIN) % size
    return np.ascontiguousarray(coefficients[..., padded], np.float32)


def _unring_rows(image: Array) -> Array:
    coefficients = image @ _polynomial_matrices(image.shape[1])
    result = np.empty(coefficients.shape[1:], np.float32)
    work = np.empty((3, _BLOCK + 2 * _MARGIN), np.float32)
    _least_ringing(coefficients.reshape(_DEGREE + 1, -1), work, result.ravel())
    return result[:, : image.shape[1]]


@kernel
def _least_ringing(coefficients: Array, work: Array, result: Array) -> None:
    """Take the padded lines end to end as one, so that loops are long and vectorize."""
    shifted, variation, least = work[0], work[1], work[2]
    for start in range(0, len(result) - 2 * _MARGIN, _BLOCK):
        best = result[start : min(start + _BLOCK, len(result) - 2 * _MARGIN)]
        c0, c1, c2 = coefficients[0][start:], coefficients[1][start:], coefficients[2][start:]
        c3, c4, c5 = coefficients[3][start:], coefficients[4][start:], coefficients[5][start:]
        for i in range(len(best)):
            least[i] = np.inf
        for number in range(2 * _SHIFTS + 1):
            s = np.float32((number if number <= _SHIFTS else _SHIFTS - number) / (2 * _SHIFTS))
            for i in range(len(best) + 2 * _MARGIN):
                high = c3[i] + s * (c4[i] + s * c5[i])
                shifted[i] = c0[i] + s * (c1[i] + s * (c2[i] + s * high))
            for i in range(len(best) + _MARGIN + 1):
                one, two = shifted[i + 1], shifted[i + 2]
                variation[i] = abs(one - shifted[i]) + abs(two - one) + abs(shifted[i + 3] - two)
            # Interpolating back to the voxel's center does not bring the ringing back.
            back, weight = shifted[_MARGIN + (-1 if s > 0 else 1) :], abs(s)
            for i in range(len(best)):
                own, before, after = shifted[i + _MARGIN], variation[i], variation[i + _MARGIN + 1]
                ringing = before if before < after else after
                value, is_less = own + weight * (back[i] - own), ringing < least[i]
                best[i] = value if is_less else best[i]
                least[i] = ringing if is_less else least[i]
