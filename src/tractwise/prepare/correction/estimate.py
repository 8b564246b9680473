"""Estimating motion, eddy currents and susceptibility distortion."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from tractwise._runtime import papers
from tractwise._runtime.errors import DataError, OptionError, RegistrationError
from tractwise._runtime.findings import caution
from tractwise._runtime.method_table import keyword_defaults
from tractwise._runtime.public import options_of
from tractwise._runtime.threads import in_order
from tractwise._runtime.types import Array, Bools
from tractwise.core.field_map import FieldMap
from tractwise.core.gradients import Gradients, require_b0
from tractwise.core.image import Image
from tractwise.core.regions import Region
from tractwise.core.scan import Scan, corrections_of, mean_volume, phase_encoding_scheme
from tractwise.io.images.field_maps import load_fieldmap
from tractwise.io.images.load import load_image
from tractwise.io.images.reversed_b0 import load_reversed
from tractwise.models.methods import REJECT_SLICES
from tractwise.prepare.correction._pair import estimate_pair
from tractwise.prepare.correction.apply import Correction
from tractwise.prepare.correction.methods import CORRECTIONS, EDDY, MOTION
from tractwise.prepare.motion._poses import Poses, find_poses, head_motions, with_eddy_currents
from tractwise.prepare.susceptibility._by_registration import (
    Distorted,
    from_anatomy,
    from_reversed_pair,
)
from tractwise.prepare.susceptibility._field_map import from_field_map
from tractwise.prepare.susceptibility._pair_metric import check_timing
from tractwise.prepare.susceptibility.phase_encoding import (
    PhaseEncoding,
    missing,
    phase_encoding_of,
)
from tractwise.quality.mask import mask_for
from tractwise.quality.motion import Motion

_EPI = ("fieldmap", "reverse", "anatomy")


@options_of("prepare.correction.estimate:estimate_correction")
def correct(
    scan: Scan,
    *,
    reject_slices: bool = REJECT_SLICES.default,
    average_repeats: bool = False,
    **options: Any,
) -> Scan:
    """Correct motion, eddy currents and, given the means, susceptibility; resample once.

    Parameters
    ----------
    scan : Scan
        Denoise it first, if at all: resampling makes the noise of neighbors alike.
    reject_slices : bool, optional
        Mark corrupt slice images, and the slices that they reach, unless the scan lists its own.
    average_repeats : bool, optional
        Then average the volumes that shared a b-value and direction.
    **options
        The options of `estimate_correction`, such as `fieldmap`, `reverse` or `anatomy`.

    Returns
    -------
    Scan
        On the same grid, with the head as it lay in the first b0, and the bvecs rotated.
    """
    correction = estimate_correction(scan, **options)
    return correction.apply(scan, reject_slices=reject_slices, average_repeats=average_repeats)


@papers.cites(*(step.paper for step in CORRECTIONS.values()))
def estimate_correction(
    scan: Scan,
    *,
    motion: bool = MOTION.default,
    eddy: bool = EDDY.default,
    fieldmap: FieldMap | None = None,
    reverse: Scan | Image | None = None,
    anatomy: Image | None = None,
    phase_encoding: str | None = None,
    readout_time: float | None = None,
    mask: Region | None = None,
) -> Correction:
    """Estimate each volume's motion and eddy currents, and the susceptibility distortion.

    Of `fieldmap`, `reverse` and `anatomy`, each that is given refines those before it.

    Parameters
    ----------
    scan : Scan
        It needs a b0. If it joins runs of opposite phase encoding, each with a b0, they serve as
        each other's `reverse`.
    motion : bool, optional
        Register the volumes, by mutual information, to a prediction from the others.
    eddy : bool, optional
        With motion, also a scale, two shears and, where the scan shows them, quadratic terms along
        the phase-encoding axis. If that axis is not known, this is left out, with a notice.
    fieldmap : FieldMap, optional
        See `load_fieldmap`. It needs the phase-encoding direction and the readout time.
    reverse : Scan or Image, optional
        A b0, or a scan that has one, with the opposite phase encoding.
    anatomy : Image, optional
        An undistorted T1 or T2 of the same head, with or without its skull.
    phase_encoding : {"i", "j", "k", "i-", "j-", "k-"}, optional
        In place of the scan's ``PhaseEncodingDirection``.
    readout_time : float, optional
        In place of the scan's ``TotalReadoutTime``, in seconds.
    mask : Image or Sphere, optional
        What should hold still; by default the brain mask.

    Returns
    -------
    Correction
    """
    require_b0(scan.gradients, f"A correction of {scan.name}")
    if (scheme := phase_encoding_scheme(scan)) is not None:
        options = {name: value for name, value in locals().items() if name in KEYWORDS}
        return estimate_pair(scan, scheme, estimate_correction, **options)
    encoding = phase_encoding_of(scan, phase_encoding, readout_time)
    given = zip(_EPI, (fieldmap, reverse, anatomy), strict=True)
    epi = [name for name, source in given if source is not None]
    _check(scan, encoding, motion, epi)
    for name, source, kind in ("fieldmap", fieldmap, FieldMap), ("anatomy", anatomy, Image):
        if source is not None and not isinstance(source, kind):
            raise OptionError(f"{name} takes a {kind.__name__}, not a {type(source).__name__}.")
    opposite = None if reverse is None else _reversed_b0(scan, encoding, reverse)
    axis, eddy = encoding.axis, eddy and motion
    if eddy and axis is None:
        lack = missing(scan, encoding, axis_only=True)
        caution("Corrections", f"Eddy currents are not corrected, only motion: {lack}.")
    inside = mask_for(scan, mask)
    steps: tuple[str, ...] = ("motion",) if motion else ()
    if eddy and axis is not None:
        steps += ("eddy",)
    correction = _motion_and_eddy(scan, inside, axis, steps)
    if not epi:
        return correction

    assert axis is not None
    means = _means(scan, correction)
    distorted = Distorted(*means, inside, axis)
    shifts = np.zeros(scan.grid.shape, np.float32)
    if fieldmap is not None:
        assert encoding.sign and encoding.readout_time
        mm_per_hz = encoding.sign * encoding.readout_time * scan.voxel_size[axis]
        shifts = from_field_map(distorted, fieldmap, mm_per_hz)
    if opposite is not None:
        shifts = from_reversed_pair(distorted, *opposite, shifts)
    if anatomy is not None:
        shifts = from_anatomy(distorted, anatomy, shifts)
    displacement = Image(shifts, scan.affine, "displacement")
    return replace(correction, displacement=displacement, steps=(*steps, *epi))


KEYWORDS = keyword_defaults(estimate_correction)
LOADERS: dict[str, Callable[[Path], Any]] = {
    "fieldmap": load_fieldmap,
    "reverse": load_reversed,
    "anatomy": load_image,
}


def estimate_from_files(
    scan: Scan, options: Mapping[str, Any]
) -> tuple[Correction, dict[str, Any]]:
    """Run `estimate_correction`, loading images given as paths; also return the options used."""
    loaded = {
        name: LOADERS[name](Path(value))
        if name in LOADERS and isinstance(value, str | PathLike)
        else value
        for name, value in options.items()
    }
    correction = estimate_correction(scan, **loaded)
    named = {k: v.hz if isinstance(v, FieldMap) else v for k, v in (KEYWORDS | loaded).items()}
    used = {k: getattr(v, "name", v) for k, v in named.items() if k != "mask"}
    return correction, {**used, "steps": correction.steps}


def _check(scan: Scan, encoding: PhaseEncoding, motion: bool, epi: list[str]) -> None:
    if not motion and not epi:
        raise OptionError(
            "With `motion=False` there is nothing to do: give `fieldmap`, `reverse` or `anatomy`."
        )
    for name in epi:
        if lack := missing(scan, encoding, axis_only=name != "fieldmap"):
            raise DataError(f"`{name}` cannot be used: {lack}.")
    if epi and scan.shape[encoding.axis or 0] < 8:
        raise DataError(f"{scan.name} has under 8 voxels along its phase-encoding axis.")
    if {"fieldmap", "reverse"} & set(epi) and set(_EPI) & set(corrections_of(scan)):
        raise DataError(
            f"The EPI distortion of {scan.name} is corrected already. Use the raw scan."
        )


def _motion_and_eddy(
    scan: Scan, mask: Image, axis: int | None, steps: tuple[str, ...]
) -> Correction:
    model, count = head_motions(mask), scan.shape[3]
    if "eddy" in steps and axis is not None:
        model = with_eddy_currents(model, axis)
    poses = Poses(model, np.zeros((count, 6)), np.zeros((count, 4, 4)), np.zeros(count, bool))
    if steps:
        poses = find_poses(scan, mask, model)
    if poses.failed.any():
        listed = ", ".join(map(str, np.flatnonzero(poses.failed)))
        text = f"The registration of volume {listed} (counting from 0) failed"
        if poses.failed.mean() > 0.25:
            raise RegistrationError(f"{text}: they are unlike the others of their shells.")
        caution("Corrections", f"{text}: it is unlike the others of its shell, and was not moved.")
    values, eddy = poses.parameters, np.zeros((count, 3))
    eddy[:, : values.shape[1] - 6] = values[:, 6:] / model.radius
    offsets = mask.grid.to_world(np.argwhere(mask.data)[::7]) - model.center
    translations, rotations = (
        values[:, :3] @ model.axes.T,
        values[:, 3:6] @ model.axes.T / model.radius,
    )
    displacements = (
        offsets @ (rotation - np.eye(3)).T + s
        for rotation, s in zip(model.rotations(values), translations, strict=True)
    )
    rms = np.array([np.sqrt((move**2).sum(axis=1).mean()) for move in displacements])
    motion = Motion(translations, np.degrees(rotations), rms)
    correction = Correction(
        model.matrices(values), motion, eddy, poses.failed, None, axis, mask, steps
    )
    return replace(correction, _second_order=poses.second_order)


def _means(scan: Scan, correction: Correction) -> tuple[Image, Image]:
    """Return the mean b0 and the mean weighted image, free of motion."""

    def still(volume: int) -> Array:
        values = correction._resampler(volume).read(scan.data[..., volume])
        return np.nan_to_num(values, posinf=0, neginf=0)

    def mean(chosen: Bools, name: str) -> Image:
        volumes = np.flatnonzero(chosen & ~correction.failed).tolist()
        return Image(
            np.divide(sum(in_order(still, volumes)), np.float32(len(volumes))), scan.affine, name
        )

    is_b0 = scan.gradients.is_b0
    b0 = mean(is_b0, f"the b0 of {scan.name}")
    return b0, b0 if is_b0.all() else mean(~is_b0, f"the weighted volumes of {scan.name}")


def _reversed_b0(scan: Scan, encoding: PhaseEncoding, reverse: Scan | Image) -> tuple[Image, Array]:
    """Return the reversed b0, and the world vector that it is displaced by for the scan's 1 mm."""
    if isinstance(reverse, Image):
        count = int(np.prod(reverse.shape[3:]))
        table = Gradients(np.zeros(count), np.zeros((count, 3)))
        reverse = Scan(reverse.data, reverse.affine, table, name=reverse.name or "The reversed b0")
    if not isinstance(reverse, Scan):
        raise OptionError(f"reverse takes a Scan or an Image, not a {type(reverse).__name__}.")
    require_b0(reverse.gradients, f"The use of {reverse.name} as `reverse`")
    # The head may have moved before any later b0. A file with no table may hold weighted volumes.
    levels = np.nanmean(reverse.data, axis=(0, 1, 2)) * reverse.gradients.is_b0
    b0_volumes = np.flatnonzero(levels >= 0.8 * levels.max())
    first = b0_volumes[b0_volumes - b0_volumes[0] == np.arange(len(b0_volumes))]
    b0 = Image(mean_volume(reverse, first), reverse.affine, reverse.name)

    other, assumed = phase_encoding_of(reverse), []
    assert encoding.axis is not None
    pe_vector = scan.grid.axes[:, encoding.axis]
    axis = int(np.abs(pe_vector @ reverse.grid.axes).argmax()) if other.axis is None else other.axis
    cosine = pe_vector @ reverse.grid.axes[:, axis]
    if abs(cosine) < 0.9 or (encoding.sign or 0) * (other.sign or 0) * cosine > 0:
        how = "along another axis than" if abs(cosine) < 0.9 else "in the same direction as"
        raise DataError(f"{reverse.name} is phase-encoded {how} {scan.name}, not opposite to it.")
    if not (encoding.sign and other.sign):
        assumed.append("PhaseEncodingDirection")
    ratio = reverse.voxel_size[axis] / scan.voxel_size[encoding.axis]
    if encoding.readout_time and other.readout_time:
        ratio *= other.readout_time / encoding.readout_time
    else:
        assumed.append("TotalReadoutTime")
    if assumed:
        caution(
            "Corrections",
            f"The pair does not both record {' or '.join(assumed)}. As `reverse` says, "
            f"{reverse.name} counts as the same sequence with the opposite phase encoding.",
        )
    check_timing(scan, reverse)
    return b0, -ratio * np.sign(cosine) * reverse.grid.axes[:, axis]
