"""The squared differences of two b0 images that may differ in gain and contrast.

A smooth gain along the phase-encoding axis looks like the Jacobian of a displacement. What a gain
or a change of contrast can explain is therefore projected out of the difference (variable
projection), and the edges alone place the field.
"""

from itertools import combinations_with_replacement
from numbers import Real

import numpy as np

from tractwise._runtime.findings import caution
from tractwise._runtime.types import Array
from tractwise.core.image import Image
from tractwise.core.scan import Scan

_GAIN_DEGREE = 4
_RIDGE = 3e-5  # keeps the gain from following the pile-up at the rim
_CONTRAST_KNOTS = np.linspace(0, 2, 25) ** 2  # in units of the local mean intensity
_ALIKE = 0.02  # of the brain's signal; a model that explains no more is left out
_BY_CHANCE = 0.7  # of the misfit; in a real pair that is alike, the model explains about 0.5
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

    With `unlike`, the first call, at the start of a stage, fixes the intensity model's basis.
    """

    def __init__(self, points: Array, level: Array, gain: float, *, unlike: bool) -> None:
        self._points, self._level, self._gain, self._unlike = points, level, gain, unlike
        self._basis: Array | None = None

    def __call__(self, first: Array, second: Array) -> tuple[float, Array, Array]:
        """Return the mean squared residual, and its derivative by each sample."""
        first, second = first / self._level, self._gain * second / self._level
        residual = difference = first - second
        if self._unlike:
            mean = (first + second) / 2
            if self._basis is None:
                # Opposite displacements cancel in the mean, so it holds as the field is refined.
                self._basis = _intensity_basis(self._points, mean)
            explained = (self._basis @ difference.astype(np.float32)) @ self._basis
            residual = difference - explained
            self._last = mean, explained, residual
        gradient = 2 * residual / (self._level * len(first))
        return float(residual @ difference) / len(first), gradient, -self._gain * gradient

    def needs_model(self, mask: Image) -> bool:
        """Tell if the intensity model explained much in the last call, beside signal and misfit."""
        brain = mask.sample(self._points, outside=0) > 0.5
        signal, explained, misfit = (np.abs(values[brain]).sum() for values in self._last)
        return bool(explained > max(_ALIKE * signal, _BY_CHANCE * misfit))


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
