"""Tracking: from a field and seeds to streamlines."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tractwise._numerics.geometry.voxel_mask import voxel_mask
from tractwise._numerics.interpolation.methods import INTERPOLATORS
from tractwise._runtime import papers
from tractwise._runtime.errors import OptionError, check_count, check_range
from tractwise._runtime.findings import Finding, notice
from tractwise._runtime.messages import report_progress
from tractwise._runtime.options import SEED, scaled
from tractwise._runtime.public import options_of, public
from tractwise._runtime.threads import in_order
from tractwise._runtime.types import Array
from tractwise.core.grid import Grid
from tractwise.core.image import Image
from tractwise.core.odf_field import Field, OdfField
from tractwise.core.passage import pack_region, passes_through
from tractwise.core.regions import Region, as_list, check_reach, rasterize_some, region_name
from tractwise.core.scale import anatomy_scale, notice_scale
from tractwise.core.tensor_field import TensorField
from tractwise.core.tissues import five_tissues, tissues_for
from tractwise.core.tractogram import Tractogram, offsets_from
from tractwise.tracking._followed import default_method, followed_by
from tractwise.tracking._integrators import Stepper
from tractwise.tracking._lockstep import follow_in_lockstep
from tractwise.tracking._loop import NO_START, REJECTED, TOO_SHORT, Limits, follow
from tractwise.tracking._seeds import BATCH, Seeds
from tractwise.tracking.directions._streamline import Principal
from tractwise.tracking.methods import (
    BACKTRACK,
    MAX_ANGLE,
    MAX_LENGTH,
    MIN_LENGTH,
    SEED_INTERFACE,
    SEEDS_PER_VOXEL,
    TRACKERS,
)
from tractwise.tracking.stopping._criterion import ACT_STOPS, STOPS
from tractwise.tracking.stopping._thresholds import ThresholdCriterion, thresholds_for

_MISSED = -2
_DISCARDS = {"no_start": NO_START, "too_short": TOO_SHORT, "missed_target": _MISSED}
_RETRIES = 12
_PATIENCE = 10_000  # seeds per streamline, before a count is given up


@dataclass
class TrackRecord:
    """What became of the seeds.

    Attributes
    ----------
    seeds, streamlines, points : int
        How many were tried, and how many were kept.
    stops : dict of str to int
        The ends of the kept streamlines, two each, by their reason: ``anisotropy``, ``angle``,
        ``mask``, ``length`` or ``trapped``; with `act` also ``gray_matter`` or ``in_nucleus``.
    discarded : dict of str to int
        The other seeds: ``no_start`` (outside the mask or under the threshold), ``too_short``
        and ``missed_target``; with `act` also ``rejected``.
    """

    seeds: int = 0
    streamlines: int = 0
    points: int = 0
    stops: dict[str, int] = field(default_factory=lambda: dict.fromkeys(STOPS, 0))
    discarded: dict[str, int] = field(default_factory=lambda: dict.fromkeys(_DISCARDS, 0))

    def _add(self, part: Tractogram, status: Array) -> None:
        self.seeds += len(status)
        self.streamlines += len(part)
        self.points += len(part.points)
        for code, name in enumerate(self.stops):
            self.stops[name] += int((part.streamline_data["stop"] == code).sum())
        for name, code in _DISCARDS.items():
            self.discarded[name] += int((status == code).sum())
        if rejected := int((status == REJECTED).sum()):  # only some stopping criteria reject
            self.discarded["rejected"] = self.discarded.get("rejected", 0) + rejected

    def _finding(self) -> Finding:
        text = f"{self.streamlines:,} streamlines from {self.seeds:,} seeds."
        if not self.streamlines:
            return Finding("Tracts", "problem", f"{text} Try a lower `min_fa` or `min_length`.")
        if self.discarded["too_short"] > 4 * (self.streamlines + self.discarded["missed_target"]):
            text += " Most were too short. Look at the color FA, or lower `min_length`."
            return Finding("Tracts", "caution", text)
        return Finding("Tracts", "good", text)


@papers.cites(*TRACKERS.papers, papers.SMITH_2012)
class Tracker:
    """Streamlines that are made as they are asked for, a batch at a time.

    Iterating gives a `Tractogram` per batch, and `save` writes them as they come, so memory does
    not grow with their number. Each streamline has the data ``seed`` (world mm) and ``stop``
    (the reason at each end, numbered in the order of `TrackRecord.stops`).

    Parameters
    ----------
    field : TensorField, OdfField or Peaks
        What to follow, both ways from each seed.
    method : str, optional
        ``"streamline"`` follows v1 of the interpolated tensor. ``"fact"`` follows each voxel's
        own v1 from face to face. ``"bayesian"`` follows v1 of the posterior mean, given the
        tensors around, and so bridges noise and small gaps. ``"tend"`` lets the whole tensor
        deflect the incoming direction. ``"guided"`` follows v1 unless it strays from a guide.
        ``"peaks"`` takes the peak of greatest ``size * cos⁴``, ``"odf"`` the nearest maximum of the
        interpolated ODF, and ``"probabilistic"`` a direction drawn from it. ``"ifod2"`` draws
        arcs, by the amplitudes along them, and so does not overshoot bends. The default is the
        field's own: ``"streamline"``, ``"odf"``, or ``"peaks"`` where those are all that it has.
    seeds : Image, Sphere or array_like of shape (n, 3), optional
        A region, or points in world mm; by default every voxel at or over `min_fa`. On ODFs and
        peaks, it must also reach twice `min_amplitude`, and twice the default `min_fa`.
    seeds_per_voxel : int, optional
        One seed is the voxel's center; more lie at random within it.
    count : int, optional
        Seed at random until this many streamlines are kept, in place of `seeds_per_voxel`.
    mask : Image or Sphere, optional
        Stop at its edge, as well as at that of the field's own mask.
    target : Image, Sphere or a sequence of them, optional
        Keep only the streamlines that pass through all of these.
    min_fa : float, optional
        Stop below this anisotropy: by default 0.2; or, since crossings lower it, for
        the methods on peaks and ODFs an eighth of the highest. With `act`, 0.1 and 0.
    min_amplitude : float, optional
        On ODFs and peaks, stop where the amplitude is under this fraction of the field's highest;
        by default 0.1, and with `act` 0.05.
    max_angle : float, optional
        Stop at a sharper turn between two segments, in degrees.
    min_length, max_length : float, optional
        Shorter streamlines are dropped and longer ones stopped, in mm. The defaults are for an
        adult human brain, and follow the size of smaller or larger anatomy.
    act : Image or "fit", optional
        Anatomically constrained tractography: a streamline is kept only if both ends enter gray
        matter or leave the brain, and is seeded in white matter. Give tissue fractions, as from
        `tractwise.io.load_tissues`; or ``"fit"`` for those of a three-tissue ``"msmt"`` fit.
    backtrack : bool, optional
        With `act`, a probabilistic method goes back from a bad end and tries again.
    seed_interface : bool, optional
        With `act`, seed in the white matter that borders on gray; with `seeds`, only near those.
    seed : int, optional
        Fixes the random numbers. The result is the same for any number of threads.
    **options
        The method's own. All but ``"fact"`` have `step` (mm; by default half the voxel's shortest
        edge). ``"streamline"``, ``"bayesian"``, ``"tend"`` and ``"guided"`` have `interpolation`
        and `sharpness` as in `TensorField.sample`. ``"streamline"``, ``"bayesian"``, ``"guided"``
        and ``"odf"`` have `integrator` (``"euler"``, ``"rk2"`` or ``"rk4"``). ``"tend"`` has the
        weights `v1_weight` (f) and `deflection` (g). ``"guided"`` has `guide`, a `Tractogram`,
        `guide_angle` (degrees) and `guide_distance` (mm). ``"probabilistic"`` and ``"ifod2"``
        have `cone`, the angle in degrees within which each step is drawn. ``"ifod2"`` has
        `power`, to which the arcs' weights are raised.

    Attributes
    ----------
    record : TrackRecord
        The counts of the latest iteration.
    parameters : dict
        The settings in force, with every default filled in.
    papers : list of str
        What to cite for them.
    """

    @public
    @options_of(TRACKERS)
    def __init__(
        self,
        field: Field,
        *,
        method: str | None = None,
        seeds: Region | ArrayLike | None = None,
        seeds_per_voxel: int = SEEDS_PER_VOXEL.default,
        count: int | None = None,
        mask: Region | None = None,
        target: Region | Sequence[Region] = (),
        min_fa: float | None = None,
        min_amplitude: float | None = None,
        max_angle: float = MAX_ANGLE.default,
        min_length: float = MIN_LENGTH.default,
        max_length: float = MAX_LENGTH.default,
        act: Image | str | None = None,
        backtrack: bool = BACKTRACK.default,
        seed_interface: bool = SEED_INTERFACE.default,
        seed: int = SEED.default,
        **options: Any,
    ) -> None:
        if not isinstance(field, Field):
            raise OptionError(
                f"Tracking needs a field, as fit_tensors gives, not a {type(field).__name__}."
            )
        scale = anatomy_scale(field.mask)
        min_length, max_length = scaled(min_length, scale), scaled(max_length, scale)
        notice_scale(scale)
        check_range("max_angle", max_angle, 0, 90, above=True)
        check_range("max_length", max_length, 0, 1e5, above=True)
        check_range("min_length", min_length, 0, max_length)
        check_count("seed", seed, 0)
        check_count("seeds_per_voxel", seeds_per_voxel)
        if count is not None:
            check_count("count", count)
            if seeds_per_voxel != 1:
                raise OptionError("Give either count or seeds_per_voxel, but not both.")
        method = method or default_method(field)
        followed = followed_by(method, field)
        if seed_interface and (act is None or not isinstance(seeds, Region | None)):
            raise OptionError("`seed_interface` needs `act`, and as `seeds` a region or nothing.")
        tissues = None if act is None else tissues_for(field, act)
        thresholds = thresholds_for(followed, min_fa, min_amplitude, tissues is not None)
        traits = TRACKERS[method]
        defaults = {name: scaled(value, scale) for name, value in TRACKERS.defaults(method).items()}
        if "cone" in defaults:  # a wider one would only stop streamlines
            defaults["cone"] = min(defaults["cone"], max_angle)
        options = defaults | options
        cutoff = [thresholds.min_strength] if traits.takes_cutoff else []
        self._getter, self._seed = TRACKERS.get(method, **options)(followed, *cutoff), seed
        self._grid, self._count = field.grid, count
        for region in as_list(target):
            check_reach(region, field.grid.bounds, "the image")
        self._targets = [pack_region(region) for region in as_list(target)]

        inside = thresholds.passable
        if mask is not None:
            inside = inside & rasterize_some(mask, field.grid)
        given, strong = seeds, inside & thresholds.seeds
        self._criterion: Any = ThresholdCriterion(
            voxel_mask(inside, field.affine), thresholds.min_strength
        )
        if tissues is not None:
            from tractwise.tracking.stopping._act import act_criterion, interface, white_matter

            self._criterion = act_criterion(tissues, *self._criterion)
            strong &= white_matter(tissues, field)
            if seed_interface:
                given = seeds = interface(tissues, seeds if isinstance(seeds, Region) else None)
        if seeds is None:
            if not strong.any():
                notice("Tracts", thresholds.advice)
            seeds = Image(strong, field.affine) if strong.any() else None
        per_voxel = seeds_per_voxel if count is None else None
        self._seeds = None if seeds is None else Seeds(seeds, field.grid, per_voxel, seed)
        backtrack = backtrack and tissues is not None and traits.is_probabilistic
        self._stops = STOPS if tissues is None else ACT_STOPS
        self._limits = Limits(
            math.cos(math.radians(max_angle)),
            min_length * (1 - 1e-9),
            max_length * (1 + 1e-9),
            int(max_length / self._getter.step) + 8,
            _RETRIES if backtrack else None,
        )
        self.record = TrackRecord()
        self.parameters: dict[str, Any] = {
            "method": method,
            **options,
            "seeds": None if given is None else _name(given),
            "mask": None if mask is None else _name(mask),
            "target": [_name(region) for region in as_list(target)],
            "seeds_per_voxel": per_voxel,
            "count": count,
            **thresholds.options,
            "max_angle": max_angle,
            "min_length": min_length,
            "max_length": max_length,
            "seed": seed,
        }
        if "step" in self.parameters:
            self.parameters["step"] = self._getter.step
        self.papers = [traits.paper]
        if tissues is not None:
            self.parameters |= {"act": tissues.name, "backtrack": backtrack}
            self.papers.append(papers.SMITH_2012)
        if "interpolation" in self.parameters:
            self.papers.append(INTERPOLATORS[self.parameters["interpolation"]].paper)

    def __iter__(self) -> Iterator[Tractogram]:
        record = self.record = TrackRecord(stops=dict.fromkeys(self._stops, 0))
        if self._seeds is None:
            yield self._track(np.zeros((0, 3)))[0]
            return
        seeds, requested = self._seeds, self._count
        numbers = itertools.count() if seeds.total is None else range(-(-seeds.total // BATCH))
        for part, status in in_order(lambda number: self._track(self._batch(number)), numbers):
            if requested is not None and record.streamlines + len(part) >= requested:
                part = part[: requested - record.streamlines]
                status = status[: np.flatnonzero(status > 0)[len(part) - 1] + 1]
            record._add(part, status)
            yield part
            done = (
                record.streamlines / requested if requested else record.seeds / (seeds.total or 1)
            )
            report_progress("Tracking", done)
            if done == 1 or (requested and record.seeds > _PATIENCE * (record.streamlines + 20)):
                break
        if record.streamlines < (requested or 1):
            reasons = ", ".join(
                f"{n:,} {why.replace('_', ' ')}" for why, n in record.discarded.items() if n
            )
            notice(
                "Tracts",
                f"{record.seeds:,} seeds gave only {record.streamlines:,} streamlines: {reasons}.",
            )

    def _batch(self, number: int) -> Array:
        assert self._seeds is not None
        seeds = self._seeds.batch(number)
        if not TRACKERS[self.parameters["method"]].is_probabilistic:
            return seeds
        # Its random numbers come from the point itself, so equal seeds must differ a little.
        return seeds + np.random.default_rng([self._seed, number, 1]).uniform(0, 1e-7, seeds.shape)

    def _track(self, seeds: Array) -> tuple[Tractogram, Array]:
        """Return the streamlines of some seeds, and each seed's status."""
        part, status = track_seeds(self._getter, self._criterion, self._limits, seeds, self._grid)
        kept = np.flatnonzero(status > 0)
        for target in self._targets:
            reaches = passes_through(part, target)
            status[kept[~reaches]] = _MISSED
            part, kept = part[reaches], kept[reaches]
        return part, status


def track_seeds(
    getter: Any, criterion: Any, limits: Limits, seeds: Array, grid: Grid
) -> tuple[Tractogram, Array]:
    """Run the loop from some seeds; return their streamlines, and each seed's status."""
    status = np.empty(len(seeds), dtype=np.int64)
    stops = np.zeros((len(seeds), 2), dtype=np.uint8)
    is_principal = isinstance(getter, Stepper) and isinstance(getter.getter, Principal)
    run = follow_in_lockstep if is_principal else _follow_one_by_one
    points = run(getter, criterion, limits, seeds, status, stops)
    kept = np.flatnonzero(status > 0)
    data: dict[str, Array] = {"seed": seeds[kept].astype(np.float32), "stop": stops[kept]}
    offsets = offsets_from(status[kept])
    return Tractogram(points, offsets, grid=grid, streamline_data=data), status


def _follow_one_by_one(
    getter: Any, criterion: Any, limits: Limits, seeds: Array, status: Array, stops: Array
) -> Array:
    pieces, done = [np.zeros((0, 3), dtype=np.float32)], 0
    while done < len(seeds):
        points = np.empty((limits.max_points + 200_000, 3), dtype=np.float32)
        taken, used = follow(
            getter, criterion, limits, seeds[done:], points, status[done:], stops[done:]
        )
        pieces.append(points[:used])
        done += taken
    return np.concatenate(pieces)


def check_options(*, has_odfs: bool = False, **options: Any) -> None:
    """Refuse bad options before there is a field, by setting them up on a single voxel."""
    voxel = TensorField(
        np.reshape([1e-3, 0, 0, 0, 0, 0], (1, 1, 1, 6)), np.diag([1e4, 1e4, 1e4, 1])
    )
    odfs = OdfField(np.ones((1, 1, 1, 6)), voxel.affine, tensors=voxel)
    if options.get("act") is not None:
        if isinstance(options["act"], Image):
            five_tissues(options["act"])
        white = Image(np.reshape([0.0, 0, 1], (1, 1, 1, 3)), voxel.affine)
        options |= {"act": white, "seed_interface": False}
    Tracker(
        odfs if has_odfs else voxel,
        **{"min_length": 0, **options, "seeds": voxel.mask, "target": ()},
    )


def _name(where: Region | ArrayLike) -> str:
    return region_name(where) if isinstance(where, Region) else "given points"


@options_of(Tracker)
@papers.cites(*TRACKERS.papers)
def track(field: Field, **options: Any) -> Tractogram:
    """Track streamlines through a field, and return them all.

    Parameters
    ----------
    field : TensorField, OdfField or Peaks
        What to follow.
    **options
        Those of `Tracker`, such as `method`, `seeds`, `count`, `min_fa` and `step`. With none,
        the whole field is seeded.

    Returns
    -------
    Tractogram
        In world mm, on the field's grid.
    """
    return Tractogram.concatenate(Tracker(field, **options))
