"""The options that several denoisers have."""

from collections.abc import Sequence

import numpy as np

from tractwise._runtime.errors import OptionError, check_count, check_range
from tractwise.core.scan import Scan
from tractwise.quality.noise import estimate_noise

Radius = int | Sequence[int]


def radii(radius: Radius, shape: tuple[int, ...]) -> tuple[int, ...]:
    """Return a radius in voxels for each axis, no more than the image has room for."""
    given = np.ravel(radius).tolist()
    if len(given) not in (1, 3):
        raise OptionError(f"radius_voxels must be one whole number or three, not {radius!r}.")
    for number in given:
        check_count("radius_voxels", number, 0)
        check_range("radius_voxels", number, 0, 10)
    return tuple(np.minimum(given, np.subtract(shape[:3], 1)).tolist())


def noise_level(scan: Scan, sigma: float | None) -> float:
    """Return the given noise, or else measure it."""
    if sigma is None:
        return estimate_noise(scan)
    check_range("sigma", sigma, 0)
    return float(sigma)
