"""Whether a scan's values can be the diffusion-weighted magnitudes that its table describes."""

from collections.abc import Iterator

import numpy as np

from tractwise._numerics.flat import flat_volumes
from tractwise._runtime.errors import DataError
from tractwise._runtime.findings import Finding, caution
from tractwise._runtime.messages import listed
from tractwise._runtime.types import Array
from tractwise.core.gradients import quadratic_terms
from tractwise.core.scan import MIXED, Scan
from tractwise.core.tensor_field import TensorField
from tractwise.quality.redundancy import find_redundancy

_SAMPLE = 4000  # voxels
_PHASE_RANGES = np.array([2 * np.pi, 360, 2000 * np.pi, 4096, 8192, 65536])
_FREE_WATER = 3.5e-3  # mm²/s, with room for flow; it is 3e-3 at body temperature
_SLOW, _NO_DECAY = 0.1e-3, 0.02e-3  # mm²/s; fixed tissue has 0.15e-3 and more
_MAX_EMPTY = 0.05  # of a mask
_SAME_GAIN = 1.1
_SAME_ECHO = 1e-3  # s
_VOXEL_RANGE = 0.005, 20.0  # mm


def require_magnitude(scan: Scan) -> None:
    """Refuse a phase image, which its metadata or its values give away."""
    kinds = scan.metadata.get("ImageType")
    kinds = {str(kind).upper() for kind in kinds} if isinstance(kinds, list) else set()
    is_declared = bool(kinds & {"P", "PHASE"}) and not kinds & {"M", "MAGNITUDE"}
    if is_declared or _looks_like_phase(scan):
        how = "its metadata say" if is_declared else "its values show"
        raise DataError(
            f"{scan.name} is a phase image, as {how}. Give the magnitude image of the series, "
            "which BIDS names part-mag."
        )


def check_phase_encodings(scan: Scan) -> None:
    """Warn of runs that are distorted differently, and about to be fitted as one."""
    if scan.metadata.get(MIXED):
        caution(
            "Distortion",
            "Runs of different phase encoding are fitted as one, though they are distorted "
            "differently. `correct` brings them together.",
        )


def signal_findings(scan: Scan, tensors: TensorField, max_b: float | None) -> Iterator[Finding]:
    """Yield what is out of range in a fit, or would bias it. A sound scan gives nothing."""
    step = max(len(tensors._voxels) // _SAMPLE, 1)
    signal = flat_volumes(scan.data)[:, tensors._voxels[::step]]
    signal = signal[:, np.isfinite(signal).all(axis=0)]
    yield from _voxel_size(scan)
    yield from _diffusivity(float(np.median(tensors._rows[::step, :3].mean(axis=1))))
    yield from _redundant(scan)
    if signal.size:
        yield from _empty_mask(scan, signal)
        yield from _drift(scan, signal)
        yield from _gain(scan, signal)
        yield from _clipping(signal)
        if max_b is None:
            yield from _kurtosis(scan, signal)


def _looks_like_phase(scan: Scan) -> bool:
    """Phase fills its whole range about a middle, whatever the b-value; magnitudes do not."""
    volumes = flat_volumes(scan.data)
    values = np.nan_to_num(
        volumes[:, :: max(volumes.shape[1] // _SAMPLE, 1) | 1], posinf=0, neginf=0
    )
    values = values[:, values.any(axis=0)].astype(np.float64)
    if values.shape[1] < 100:
        return False
    low, span = values.min(), np.ptp(values)
    is_signed = low < 0 and abs(low + span / 2) < 0.02 * span
    if not (is_signed or (np.abs(span / _PHASE_RANGES - 1) < 0.02).any()):
        return False
    reaches_top = values[~scan.gradients.is_b0].max(initial=low) > low + 0.97 * span
    is_centered = abs(values.mean() - low - span / 2) < 0.15 * span
    return bool(reaches_top and is_centered and values.std() > 0.12 * span)


def _voxel_size(scan: Scan) -> Iterator[Finding]:
    edge = float(scan.voxel_size.min())
    if not _VOXEL_RANGE[0] <= edge <= _VOXEL_RANGE[1]:
        text = f"Voxels of {edge:g} mm are no scanner's. Correct the units in the image's header."
        yield Finding("Size", "problem", text)


def _diffusivity(md: float) -> Iterator[Finding]:
    text = f"The median MD is {1e3 * md:.2g} × 10⁻³ mm²/s"
    cure = "Check that the b-values are in s/mm², and in the order of the volumes."
    if md > _FREE_WATER:
        yield Finding("Diffusivity", "problem", f"{text}, more than free water has. {cure}")
    elif md < _NO_DECAY:
        text += ": the weighted volumes are hardly darker than the b0, as in a phase image."
        yield Finding("Diffusivity", "problem", f"{text} {cure}")
    elif md < _SLOW:
        yield Finding("Diffusivity", "caution", f"{text}, less than even fixed tissue has. {cure}")


def _redundant(scan: Scan) -> Iterator[Finding]:
    sources, factors = redundancy = find_redundancy(scan.data)
    if 2 * len(redundancy.independent) < len(scan.gradients.repeats):  # a phantom without noise
        return
    if len(blank := np.flatnonzero(factors == 0)):
        text = f"Volume {listed(blank)} (counting from 0) is blank."
        yield Finding("Volumes", "caution", f"{text} Convert the scan again, or drop it.")
    if len(copies := np.flatnonzero(sources != np.arange(len(sources)))):
        text = f"Volume {listed(copies)} (counting from 0) is a copy of volume "
        text += listed(sources[copies])
        groups = {volume: n for n, group in enumerate(scan.gradients.repeats) for volume in group}
        if all(groups[copy] == groups[sources[copy]] for copy in copies):
            yield Finding("Volumes", "note", f"{text}. It is left out of the estimate of noise.")
        else:
            text += ", but has another gradient. Convert the scan again, or drop the copy."
            yield Finding("Volumes", "caution", text)


def _empty_mask(scan: Scan, signal: Array) -> Iterator[Finding]:
    b0 = signal[scan.gradients.is_b0].mean(axis=0)
    empty = float((b0 < 0.1 * np.median(b0)).mean())
    if empty > _MAX_EMPTY:
        text = f"{empty:.0%} of the mask has hardly any signal. Check that `mask` is this scan's."
        yield Finding("Mask", "caution", text)


def _drift(scan: Scan, signal: Array) -> Iterator[Finding]:
    """Regress each volume's level on its number, beside its shell and its direction."""
    gradients, levels = scan.gradients, np.median(signal, axis=1)
    shells = [np.isin(np.arange(len(levels)), shell.volumes) for shell in gradients.shells]
    if len(levels) < len(shells) + 14 or not (levels > 0).all():
        return
    others = np.column_stack(
        [*shells, gradients.bvals[:, None] * quadratic_terms(gradients.directions)]
    )
    both = np.column_stack([np.linspace(0, 1, len(levels)), np.log(levels)])
    time, level = (both - others @ np.linalg.lstsq(others, both, rcond=1e-7)[0]).T
    slope = time @ level / (time @ time + 1e-12)
    error = np.std(level - slope * time) / np.sqrt(time @ time + 1e-12)
    if abs(slope) > max(np.log(_SAME_GAIN), 6 * error):
        yield Finding(
            "Gain",
            "caution",
            f"The signal drifts by {np.expm1(slope):+.0%} from the first volume to the last, which "
            "biases MD. Compare it only with like scans, and have the scanner checked.",
        )


def _gain(scan: Scan, signal: Array) -> Iterator[Finding]:
    times = scan.gradients.echo_times
    if times is not None and np.ptp(times) > _SAME_ECHO:
        yield Finding(
            "Timing",
            "caution",
            f"The echo times differ by {1e3 * np.ptp(times):.0f} ms, so in the tensors T2 decay "
            "passes for diffusion. For those, take the volumes of one echo time.",
        )
        return
    levels = np.median(signal[scan.gradients.is_b0], axis=1)
    levels = levels[levels > 0]
    if len(levels) and levels.max() > _SAME_GAIN * levels.min():
        yield Finding(
            "Gain",
            "caution",
            f"The brightest b0 is {levels.max() / levels.min():.2f} times the darkest, which "
            "biases MD and FA. If runs were merged, give them as separate files, and they are "
            "matched. Else the signal drifted, or a b-value is wrong.",
        )


def _clipping(signal: Array) -> Iterator[Finding]:
    top = signal.max()
    clipped = (signal == top).any(axis=0).mean()
    has_noise = (np.diff(signal, axis=1) == 0).sum() < 0.2 * signal.size
    if clipped > 0.02 and signal.shape[1] > 500 and has_noise:
        yield Finding(
            "Signal",
            "caution",
            f"The signal is clipped at {top:g} in {clipped:.0%} of the mask, which lowers MD "
            "there. Convert the scan again with a wider data type, or lower the scanner's gain.",
        )


def _kurtosis(scan: Scan, signal: Array) -> Iterator[Finding]:
    """Tissue does not decay as one exponential, so high shells lower a tensor's diffusivities."""
    b0, *shells = scan.gradients.shells
    shells = [shell for shell in shells if shell.b >= 500]
    if len(shells) < 2:
        return
    with np.errstate(divide="ignore", invalid="ignore"):
        logs = np.log(signal / signal[b0.volumes].mean(axis=0))
        adcs = [
            np.ma.median(np.ma.masked_invalid(-logs[s.volumes].mean(axis=0))) / s.b for s in shells
        ]
    if adcs[-1] < 0.9 * adcs[0]:
        gaussian = [shell for shell, adc in zip(shells, adcs, strict=True) if shell.b * adc < 1.2]
        yield Finding(
            "Shells",
            "note",
            f"The ADC falls by {1 - adcs[-1] / adcs[0]:.0%} from b={shells[0].b:.0f} to "
            f"{shells[-1].b:.0f}, so tensors fitted to all shells have a low MD. To compare them "
            f"with usual values, give `max_b` {(gaussian or shells[:1])[-1].b:.0f}.",
        )
