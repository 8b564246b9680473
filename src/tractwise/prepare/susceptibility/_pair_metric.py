"""The squared differences of two b0 images that may differ in gain and contrast.

A smooth gain along the phase-encoding axis looks like the Jacobian of a displacement. What a gain
or a change of contrast can explain is therefore projected out of the difference (variable
projection), and the edges alone place the field.
"""

from itertools import combinations_with_replacement
from numbers import Real

import numpy as np

from tractwise._runtime.findings import caution
from tractwise._runtime.types import Array, Bools
from tractwise.core.scan import Scan

_GAIN_DEGREE = 4
_RIDGE = 3e-5  # keeps the gain from following the pile-up at the rim
_CONTRAST_KNOTS = np.linspace(0, 2, 25) ** 2  # in units of the local mean intensity
_ALIKE = 0.02  # of the brain's signal; a model that explains no more is left out
_SAME_TIME = (("EchoTime", "echo", 0.001), ("RepetitionTime", "repetition", 1.0))  # s


def check_timing(scan: Scan, reverse: Scan) -> None:
    """Warn if the pair's echo or repetition times differ, and with them its contrast."""
    for key, name, tolerance in _SAME_TIME:
        times = [
            float(t) for one in (scan, reverse) if isinstance(t := one.metadata.get(key), Real)
        ]
        if len(times) == 2 and abs(times[0] - times[1]) > tolerance:
            caution(
                "Corrections",
                f"The {name} times differ: {1e3 * times[0]:.0f} ms in {scan.name}, "
                f"{1e3 * times[1]:.0f} ms in {reverse.name}. The unlike contrast is allowed for, "
                "but the distortion is measured less exactly. Check the result against a T1, or "
                f"give as `reverse` a b0 of the same {name} time, or use `fieldmap` instead.",
            )


class PairMetric:
    """Compares the first image to `gain` times the second, in units of the local mean, `level`.

    The first call, at the start of a stage, fixes the intensity model and whether it is needed.
    """

    def __init__(self, points: Array, level: Array, brain: Bools, gain: float) -> None:
        self._points, self._level, self._brain, self._gain = points, level, brain, gain
        self._basis: Array | None = None

    def __call__(self, first: Array, second: Array) -> tuple[float, Array, Array]:
        """Return the mean squared residual, and its derivative by each sample."""
        first, second = first / self._level, self._gain * second / self._level
        difference = first - second
        if self._basis is None:
            # Opposite displacements cancel in the mean, so it holds while the field is refined.
            self._basis = self._needed_basis((first + second) / 2, difference)
        residual = difference - _projected(difference, self._basis)
        gradient = 2 * residual / (self._level * len(first))
        return float(residual @ difference) / len(first), gradient, -self._gain * gradient

    def _needed_basis(self, mean: Array, difference: Array) -> Array:
        """Return the model's basis; or an empty one, since a like pair's Jacobian is evidence."""
        few = slice(None, None, len(mean) // 15_000 + 1)
        explained = _projected(difference[few], _intensity_basis(self._points[few], mean[few]))
        brain = self._brain[few]
        if np.abs(explained[brain]).sum() > _ALIKE * mean[few][brain].sum():
            return _intensity_basis(self._points, mean)
        return np.zeros((0, len(mean)), np.float32)


def _intensity_basis(points: Array, image: Array) -> Array:
    """Return whitened rows: the image times polynomials of position, and tents of its value."""
    centered = points - points.mean(axis=0)
    factors = np.vstack([np.ones(len(points)), centered.T / (np.abs(centered).max() + 1e-9)])
    monomials = list(combinations_with_replacement(factors, _GAIN_DEGREE))
    rows = np.empty((len(monomials) + len(_CONTRAST_KNOTS), len(points)), np.float32)
    for n, monomial in enumerate(monomials):
        rows[n] = np.prod(monomial, axis=0)
    for n, tent in enumerate(np.eye(len(_CONTRAST_KNOTS)), len(monomials)):
        rows[n] = np.interp(image, _CONTRAST_KNOTS, tent)
    rows *= image
    values, vectors = np.linalg.eigh((rows @ rows.T).astype(np.float64))
    whitening = vectors / np.sqrt(np.abs(values) + _RIDGE * (image @ image) + 1e-30)
    return whitening.T.astype(np.float32) @ rows


def _projected(values: Array, basis: Array) -> Array:
    return (basis @ values.astype(np.float32)) @ basis
