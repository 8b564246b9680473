"""Denoising, by any method."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from tractwise._runtime import papers
from tractwise._runtime.public import options_of
from tractwise._runtime.types import Array
from tractwise.core.image import Image
from tractwise.core.scan import Scan
from tractwise.prepare.denoise.methods import DENOISERS


class Denoised(NamedTuple):
    """What a method gives: the data, the settings that it chose, and any map of the noise."""

    data: Array
    chosen: dict[str, Any]
    noise: Array | None = None


@options_of(DENOISERS)
@papers.cites(*DENOISERS.papers)
def denoise(scan: Scan, *, method: str | None = None, **options: Any) -> Scan:
    """Reduce the noise of a scan.

    Parameters
    ----------
    scan : Scan
        Its rejected slice images, and values that are not finite, are kept out of the others.
    method : str, optional
        ``"anisotropic"`` smooths along edges and not across them [1]_. ``"mppca"`` drops the
        principal components of each patch that noise explains; it needs some 20 volumes or more,
        and the scan as it was acquired. ``"nlm"`` averages similar voxels of each volume, and
        removes the Rician bias. ``"median"`` is the median of a box. The default is ``"mppca"``
        for 20 volumes or more, else ``"anisotropic"``.
    **options
        The method's own. ``"anisotropic"``: `iterations` (by default chosen from the noise).
        ``"nlm"``: `sigma` (the noise, in signal units; by default measured), `bias`
        (``"nlca"``, ``"unlm"`` or ``"none"``), `distance` (``"patch"`` or ``"smoothed"``), and
        `radius_voxels` of the search. ``"median"`` and ``"mppca"``: `radius_voxels`, one number
        or one per array axis.

    Returns
    -------
    Scan
        Its ``metadata["Denoising"]`` holds the method and the settings in force.
    """
    return denoise_with_noise(scan, method, **options)[0]


@papers.cites(papers.VERAART_2016)
def noise_map(scan: Scan) -> Image:
    """Map the noise by MP-PCA [1]_. `tractwise.quality.estimate_noise` gives one number, faster.

    Parameters
    ----------
    scan : Scan
        As it was acquired, with some 20 volumes or more.

    Returns
    -------
    Image
        The noise's standard deviation in the magnitudes, in signal units.
    """
    noise = denoise_with_noise(scan, "mppca")[1]
    assert noise is not None
    return noise


def denoise_with_noise(
    scan: Scan, method: str | None, overwrite: bool = False, /, **options: Any
) -> tuple[Scan, Image | None]:
    """Run `denoise`, and also return the noise map if the method makes one."""
    if method is None:
        method = (
            "mppca" if len(scan.gradients) >= 20 and "iterations" not in options else "anisotropic"
        )
    work = DENOISERS.get(method, **options)
    data = scan.data if overwrite else scan.data.copy(order="F")  # the method works in place
    non_finite = [np.flatnonzero(~np.isfinite(volume)) for volume in data.T]
    originals = [volume.flat[indices] for volume, indices in zip(data.T, non_finite, strict=True)]
    _fill_bad_values(data, scan, non_finite)
    result: Denoised = work(scan, data)
    for volume, values, indices in zip(result.data.T, originals, non_finite, strict=True):
        volume.flat[indices] = values
    settings = {"method": method, **DENOISERS.defaults(method), **options, **result.chosen}
    clean = replace(scan, data=result.data, metadata={**scan.metadata, "Denoising": settings})
    return clean, None if result.noise is None else Image(result.noise, scan.affine, "noise")


def _fill_bad_values(data: Array, scan: Scan, non_finite: list[Array]) -> None:
    """Put likely values in place of bad ones, so that smoothing does not spread those."""
    for volume, indices in zip(data.T, non_finite, strict=True):
        if len(indices):
            from scipy import ndimage

            nearest = ndimage.distance_transform_edt(
                ~np.isfinite(volume), return_distances=False, return_indices=True
            )
            volume[:] = np.nan_to_num(volume[tuple(nearest)], posinf=0, neginf=0)
    if scan.rejected is not None:
        slices = np.moveaxis(data, (3, scan.slice_axis), (0, 1))
        for volume, index in np.argwhere(scan.rejected):
            good = np.flatnonzero(~scan.rejected[volume])
            if len(good):
                distances = np.abs(good - index)
                slices[volume, index] = slices[volume, good[distances == distances.min()]].mean(
                    axis=0
                )
