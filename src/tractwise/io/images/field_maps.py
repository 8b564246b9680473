"""Loading field maps, in whatever unit they were written."""

import re
from collections.abc import Mapping
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from tractwise._runtime.errors import FileError, OptionError, check_choice, check_range
from tractwise._runtime.findings import notice
from tractwise._runtime.types import AnyPath, Array
from tractwise.core.field_map import FieldMap
from tractwise.core.image import Image
from tractwise.io.files import extension, stem
from tractwise.io.images.load import load_image, read_volume
from tractwise.io.images.sidecars import read_metadata

_HZ_PER = {"hz": 1.0, "rad/s": 1 / (2 * np.pi), "t": 42.577478e6}


def load_fieldmap(
    path: AnyPath,
    *,
    magnitude: AnyPath | None = None,
    units: str | None = None,
    echo_difference: float | None = None,
) -> FieldMap:
    """Load a field map: a phase difference, two phases, or the B0 off-resonance field itself.

    Parameters
    ----------
    path : path
        Its JSON sidecar gives ``Units``, or ``EchoTime1`` and ``EchoTime2``, as in BIDS. A phase
        may be in radians or in the scanner's whole numbers. Of two phases, give the first:
        ``_phase1``, or dcm2niix's ``_e1_ph``.
    magnitude : path, optional
        By default the magnitude image beside it, under its name in BIDS or from dcm2niix.
    units : {"Hz", "rad/s", "T"}, optional
        The units of a field, in place of the sidecar's.
    echo_difference : float, optional
        The seconds between the two echoes of a phase difference, in place of the sidecar's.

    Returns
    -------
    FieldMap
    """
    file = Path(path)
    if units is not None:
        check_choice("unit", units.lower(), tuple(_HZ_PER))
    if echo_difference is not None:
        check_range("echo_difference, in seconds,", echo_difference, 0, 0.1, above=True)
        if units is not None:
            raise OptionError("Give a field's units or a phase's echo difference, but not both.")
    volume = read_volume(file)
    sidecar, data = {**volume.metadata, **read_metadata(file)}, volume.data.astype(np.float32)
    unit, period = (units or str(sidecar.get("Units"))).lower(), None
    if (second := _second_phase(file)) and units is None:
        times = {
            "EchoTime1": sidecar.get("EchoTime"),
            "EchoTime2": read_metadata(second).get("EchoTime"),
        }
        period = 1 / (echo_difference or _echo_difference(times, file))
        later = read_volume(second).data.astype(np.float32)
        if later.shape != data.shape:
            raise FileError(f"The two phases {file} and {second} differ in shape.")
        cycles = _phase_in_cycles(later, second) - _phase_in_cycles(data, file)
        data[:] = ((cycles + 0.5) % 1 - 0.5) * period
    elif echo_difference is None and unit in _HZ_PER:
        data *= _HZ_PER[unit]
    else:
        period = 1 / (echo_difference or _echo_difference(sidecar, file))
        data[:] = _phase_in_cycles(data, file) * period
    magnitude_file = magnitude or _magnitude_beside(file)
    if magnitude_file is None:
        notice(
            "Field map",
            f"{file} has no magnitude image, so the head is taken not to have moved since.",
        )
    signal = None if magnitude_file is None else load_image(magnitude_file)
    if signal is not None and signal.data.ndim == 4:  # one volume per echo
        signal = Image(signal.data[..., 0], signal.affine, signal.name)
    return FieldMap(Image(data, volume.grid.affine, stem(file)), period=period, magnitude=signal)


def _echo_difference(sidecar: Mapping[str, Any], file: Path) -> float:
    first, second = sidecar.get("EchoTime1"), sidecar.get("EchoTime2")
    seconds = sidecar.get("EchoTimeDifference")
    if isinstance(first, Real) and isinstance(second, Real):
        seconds = float(second) - float(first)
    if not isinstance(seconds, Real):
        raise FileError(
            f"{file} does not record what it holds. For a field, set Units in its JSON file or "
            "give the field map's `units` (Hz, rad/s or T). For a phase difference, set "
            "EchoTime1 and EchoTime2, or give `echo_difference`."
        )
    if not 0 < float(seconds) <= 0.1:
        raise FileError(
            f"The echoes of {file} are {seconds:g} s apart, which cannot be. EchoTime1 and "
            "EchoTime2 must be in seconds, and in that order."
        )
    return float(seconds)


def _phase_in_cycles(phase: Array, file: Path) -> Array:
    """Scale a phase difference to cycles, with 0 on resonance."""
    values = phase[np.isfinite(phase)]
    low, high = (values.min(), values.max()) if len(values) else (0, 0)
    is_whole = (values == np.rint(values)).all()
    if max(-low, high) < (7 if is_whole else 50):
        return phase / (2 * np.pi)
    if low >= 0 and 3500 < high <= 4096:  # Siemens, as stored
        return phase / 4096 - 0.5
    for half in 3142, 4096:  # milliradians; Siemens, as scaled
        if -half <= low and high <= half and max(-low, high) > 0.9 * half:
            return phase / (2 * half)
    raise FileError(
        f"{file} runs from {low:g} to {high:g}, which is no known scale of phase. Scale it to "
        "radians; or if it is the field itself, give the field map's `units`."
    )


def _second_phase(file: Path) -> Path | None:
    name = re.sub("_e1_ph$", "_e2_ph", re.sub("phase1$", "phase2", stem(file)))
    second = file.with_name(name + extension(file))
    return second if name != stem(file) and second.is_file() else None


def _magnitude_beside(file: Path) -> Path | None:
    name = stem(file)
    names = [
        re.sub("(phasediff|fieldmap|phase1)$", word, name) for word in ("magnitude1", "magnitude")
    ]
    names += [re.sub("_e[12]_ph$", "_e1", name), re.sub("_fieldmaphz$", "", name)]
    beside = (file.with_name(other + extension(file)) for other in names if other not in (name, ""))
    return next(filter(Path.is_file, beside), None)
