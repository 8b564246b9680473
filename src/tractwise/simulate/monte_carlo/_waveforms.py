"""Pulse sequences: the gradient over time, and the b-values that follow from it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any

import numpy as np
from scipy.interpolate import PPoly

from tractwise._numerics.geometry.sphere import hemisphere
from tractwise._runtime.errors import OptionError
from tractwise._runtime.types import Array
from tractwise.core.gradients import B0_THRESHOLD, GYROMAGNETIC_RATIO, Gradients
from tractwise.simulate import _keys as keys
from tractwise.simulate.schemes import gradient_scheme

_GAMMA = GYROMAGNETIC_RATIO * 1e-12  # in rad / (ms μm mT/m)
_Times = Annotated[Array, keys.several(keys.TIME)]


@dataclass(frozen=True, eq=False)
class Waveform:
    """The effective gradient, piecewise linear between knots. `times` are in ms."""

    times: Array
    amplitudes: Array

    @cached_property
    def area(self) -> PPoly:
        """Its integral up to a time."""
        spans = np.diff(self.times)
        is_nonempty = spans > 0
        slopes = np.diff(self.amplitudes)[is_nonempty] / spans[is_nonempty]
        pieces = np.array([slopes, self.amplitudes[:-1][is_nonempty]])
        return PPoly(pieces, np.unique(self.times)).antiderivative()

    @cached_property
    def weighting(self) -> float:
        """The integral of the squared area, which times (γG)² is b."""
        nodes, weights = np.polynomial.legendre.leggauss(3)
        starts, halves = self.area.x[:-1, None], np.diff(self.area.x)[:, None] / 2
        return float((self.area(starts + halves * (nodes + 1)) ** 2 * halves * weights).sum())

    def step_weights(self, edges: Array) -> Array:
        """Return what each step's displacement adds to the phase, over -γG.

        That is the mean area in the step, since ``∫G x dt = -∫area dx`` by parts.
        """
        totals = self.area.antiderivative()(np.clip(edges, self.times[0], self.times[-1]))
        return np.diff(totals) / np.diff(edges)


@dataclass(frozen=True, eq=False)
class Sequence:
    """A gradient table, and `which` of the `waveforms` each volume has."""

    gradients: Gradients
    waveforms: list[Waveform]
    which: Array

    @property
    def duration(self) -> float:
        """Until the last gradient ends, in ms."""
        return max(float(shape.times[-1]) for shape in self.waveforms)

    @cached_property
    def gamma_strengths(self) -> Array:
        """Each volume's γG, in rad/ms/μm."""
        weightings = np.array([shape.weighting for shape in self.waveforms])
        return np.sqrt(1e-3 * self.gradients.bvals / weightings[self.which])

    @property
    def strengths(self) -> Array:
        """Each volume's G, in mT/m."""
        return self.gamma_strengths / _GAMMA


def sequence(
    *,
    duration: _Times | None = None,
    separation: _Times | None = None,
    strength: Annotated[Array, keys.several(keys.STRENGTH)] | None = None,
    b: Annotated[Array, keys.several(keys.B_VALUE)] | None = None,
    ramp: Annotated[float, keys.TIME.but(usual=(0.01, 1e3), above=False)] = 0.0,
    echo: Annotated[str, keys.one_of("spin", "gradient")] = "spin",
    waveform: Annotated[Array, keys.several(keys.several(keys.NUMBER, 2))] | None = None,
    scheme: Any = None,
    directions: Annotated[Array | int, keys.unit_vectors] | None = None,
    interleave: Annotated[bool, keys.yes_or_no] = False,
    b0_volumes: Annotated[int, keys.whole(0, 1000)] = 1,
) -> Sequence:
    """Build the table ``[sequence]``. Lists give one shell for each of their values."""
    lists = {"duration": duration, "separation": separation, "strength": strength, "b": b}
    given = {key: values for key, values in lists.items() if values is not None}
    if scheme is not None:
        if given or waveform is not None or directions is not None:
            raise OptionError("sequence.scheme holds the pulses and directions: give no others.")
        if not isinstance(scheme, Gradients) or scheme.timing is None:
            raise OptionError("sequence.scheme needs each volume's pulse timing.")
        return _of_pulses(scheme, ramp)
    count = max(map(len, given.values()), default=1)
    if any(len(values) not in (1, count) for values in given.values()):
        counts = ", ".join(f"{key} has {len(values)}" for key, values in given.items())
        raise OptionError(f"The lists of sequence must be as long as each other: {counts}.")
    shells = {key: np.broadcast_to(values, count) for key, values in given.items()}
    if waveform is None:
        timing = _timing(shells, ramp)
        waveforms = [
            _pulses(pulse_duration, pulse_separation, ramp)
            for pulse_duration, pulse_separation in timing
        ]
    elif set(given) in ({"b"}, {"strength"}):
        timing, waveforms = None, [_custom_waveform(waveform, echo)] * count
    else:
        raise OptionError("sequence.waveform needs one of strength and b, and no pulse timing.")
    bvals = shells.get("b")
    if bvals is None:
        bvals = 1e3 * (_GAMMA * shells["strength"]) ** 2 * [shape.weighting for shape in waveforms]
    if bvals.max() >= 1e6:
        raise OptionError(f"The sequence has b = {bvals.max():.3g} s/mm²; check its units.")
    vectors = _directions(30 if directions is None else directions, count, interleave)
    shell = np.repeat(np.arange(count), len(vectors) // count)
    table = Gradients(
        np.r_[np.zeros(b0_volumes), bvals[shell]],
        np.vstack([np.zeros((b0_volumes, 3)), vectors]),
        b0_threshold=min(B0_THRESHOLD, bvals.min() / 2),
        timing=None if timing is None else 1e-3 * timing[np.r_[np.zeros(b0_volumes, int), shell]],
    )
    if timing is None:
        return Sequence(table, waveforms[:1], np.zeros(len(table), int))
    return _of_pulses(table, ramp)


def _timing(shells: dict[str, Array], ramp: float) -> Array:
    if "duration" not in shells or len(shells) != 3:
        raise OptionError(
            "sequence needs duration, and two of separation, strength and b; or else a waveform "
            f"or a scheme. It has: {', '.join(shells) or 'none of them'}."
        )
    pulse_duration = shells["duration"]
    if "separation" in shells:
        return np.column_stack([pulse_duration, shells["separation"]])
    weighting = 1e-3 * shells["b"] / (_GAMMA * shells["strength"]) ** 2
    return np.column_stack(
        [
            pulse_duration,
            (weighting + pulse_duration * ramp**2 / 6 - ramp**3 / 30) / pulse_duration**2
            + pulse_duration / 3,
        ]
    )


def _of_pulses(table: Gradients, ramp: float) -> Sequence:
    assert table.timing is not None
    if not table.bvals.any():
        raise OptionError("The sequence has no diffusion-weighted volume.")
    timing = np.where(table.bvals[:, None] > 0, table.timing, table.timing[table.bvals.argmax()])
    distinct, which = np.unique(1e3 * timing, axis=0, return_inverse=True)
    return Sequence(
        table,
        [
            _pulses(pulse_duration, pulse_separation, ramp)
            for pulse_duration, pulse_separation in distinct
        ],
        which,
    )


def _pulses(pulse_duration: float, pulse_separation: float, ramp: float) -> Waveform:
    """Make two trapezoidal lobes. The second is inverted, in a spin echo by the 180° pulse."""
    if ramp > pulse_duration or pulse_duration + ramp > pulse_separation * (1 + 1e-9):
        raise OptionError(
            f"The pulses do not fit: ramp ({ramp:g} ms) must be at most duration "
            f"({pulse_duration:g} ms), and the two together at most separation "
            f"({pulse_separation:.4g} ms)."
        )
    lobe = np.array([0, ramp, pulse_duration, pulse_duration + ramp])
    return Waveform(
        np.r_[lobe, max(pulse_separation, pulse_duration + ramp) + lobe],
        np.r_[0.0, 1, 1, 0, 0, -1, -1, 0],
    )


def _custom_waveform(knots: Array, echo: str) -> Waveform:
    times, amplitudes = knots.T
    if times[0] < 0 or (np.diff(times) < 0).any() or times[-1] == times[0] or not amplitudes.any():
        raise OptionError(
            "sequence.waveform is rows of a time in ms, from 0 upward, and an amplitude."
        )
    amplitudes = amplitudes / np.abs(amplitudes).max()
    if echo == "spin":
        middle = times[-1] / 2
        at_refocusing = np.interp(middle + np.array([-1e-12, 1e-12]), times, amplitudes)
        early, late = times < middle, times > middle
        amplitudes = np.r_[amplitudes[early], at_refocusing * (1, -1), -amplitudes[late]]
        times = np.r_[times[early], middle, middle, times[late]]
    waveform = Waveform(times, amplitudes)
    residual = (
        abs(waveform.area(times[-1]))
        / np.abs(waveform.area(np.linspace(times[0], times[-1]))).max()
    )
    if not residual < 0.01:
        raise OptionError(
            f"sequence.waveform makes no {echo} echo: {residual:.0%} of its area is left at the "
            "end. A spin echo inverts the second half; a gradient echo takes it as it is."
        )
    return waveform


def _directions(directions: Array | int, shells: int, interleave: bool) -> Array:
    if not isinstance(directions, int):
        if interleave:
            raise OptionError("sequence.interleave needs directions as a number, not a list.")
        return np.tile(directions, (shells, 1))
    if interleave:  # every n-th point of a golden spiral is a spiral itself
        return hemisphere(directions * shells).reshape(-1, shells, 3).swapaxes(0, 1).reshape(-1, 3)
    return np.tile(gradient_scheme(directions, b0_volumes=0).directions, (shells, 1))
