"""An atlas's bundles, each tracked anew in a patient from one of its ends to the other."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.spatial import KDTree

from tractwise._runtime import papers
from tractwise._runtime.errors import OptionError, check_count
from tractwise._runtime.threads import run_all
from tractwise._runtime.types import Array, Bools
from tractwise.atlas.placement import MIN_COVERAGE, align_atlas, runs_alike, trimmed
from tractwise.bundles.features import (
    closest,
    equidistant,
    even_sample,
    medoid,
    runs_backward,
)
from tractwise.core.atlas import Atlas
from tractwise.core.image import Image
from tractwise.core.odf_field import Field, as_tensors
from tractwise.core.passage import visit_counts
from tractwise.core.resampling import resample
from tractwise.core.scale import anatomy_scale, notice_scale
from tractwise.core.tractogram import Tractogram
from tractwise.core.transform import Transform
from tractwise.io.tracts.atlases import load_atlas
from tractwise.registration.warp import warp
from tractwise.tracking.bundle_specific import BundleTracker, Fibers

FOUND, PARTIAL, GUESS, MISSING = "found", "partial", "a guess", "missing"
NOT_COVERED = "the scan does not cover it"
_MODEL_STREAMLINES, _NODES = 400, 20
_CORTEX = 3  # nodes at each end, which seldom have support
_END = 3.0, 9.0  # mm from the ends of the atlas's streamlines: in a nucleus, and in a wide cortex
_UNLIKE = 10.0  # mm, as the RMS distance to the nearest of them
_MIN_STREAMLINES, _MAX_STREAMLINES, _MAX_BATCHES = 20, 3000, 16
_SATURATED = 0.03  # of the volume, that the latest third of the streamlines adds
_MIN_SUPPORT = 0.4  # healthy bundles have about 0.8 on ODFs, and with shuffled gradients 0.3
_SIDES = ("left", "right"), ("posterior", "anterior"), ("inferior", "superior")


@dataclass(frozen=True, eq=False)
class TrackedBundle:
    """A bundle in a patient.

    Attributes
    ----------
    tracts : Tractogram
        None of them if the bundle is missing.
    status : str
        ``"found"``: it reaches both of its ends. ``"partial"``: an end lies beyond the scan.
        ``"a guess"``: its `support` is under 0.4, as where a lesion takes most of it. Or
        ``"missing"``.
    reason : str
        Why it is not simply found.
    support : float
        The fraction of the atlas's streamlines along which the scan has fibers, in the stretch
        where that is least. It does not depend on the tracking.
    model : Tractogram
        The atlas's bundle, as it was laid on the scan.
    is_cut : bool
        Whether an end lies beyond the scan. A guess may be cut too.
    """

    tracts: Tractogram
    status: str
    reason: str
    support: float
    model: Tractogram
    is_cut: bool = dataclasses.field(default=False, kw_only=True)


@papers.cites(papers.RHEAULT_2019)
def track_bundles(
    field: Field, atlas: Atlas | None = None, *, transform: Transform | None = None, seed: int = 0
) -> dict[str, TrackedBundle]:
    """Track each bundle of an atlas, by bundle-specific tractography [1]_.

    A bundle is seeded until its volume stops growing. It does not depend on which others are asked
    for.

    Parameters
    ----------
    field : TensorField, OdfField or Peaks
        The patient's.
    atlas : Atlas, optional
        By default the package's own. `Atlas.only` chooses bundles.
    transform : Transform, optional
        With the atlas moving. By default its reference is registered to FA.
    seed : int, optional
        Fixes the random numbers.

    Returns
    -------
    dict of str to TrackedBundle
    """
    if not isinstance(field, Field):
        raise OptionError(f"Bundles are tracked on a field, not a {type(field).__name__}.")
    check_count("seed", seed, 0)
    atlas, tensors = atlas or load_atlas(), as_tensors(field)
    transform = transform or align_atlas(atlas, tensors)
    notice_scale(scale := anatomy_scale(tensors.mask))
    track = partial(_tracked, Fibers.of(field), transform, scale, seed)
    found = run_all(track, list(atlas.bundles.values()), "Tracking bundles")
    if not runs_alike(atlas, transform, tensors):  # only a given transform gets this far
        reason = "the scan's fibers do not run as the atlas's do"
        found = [replace(x, status=GUESS, reason=reason) if len(x.tracts) else x for x in found]
    return dict(zip(atlas.bundles, found, strict=True))


def _tracked(
    fibers: Fibers, transform: Transform, scale: float, seed: int, bundle: Tractogram
) -> TrackedBundle:
    bare = Tractogram(bundle.points, bundle.offsets)[bundle.lengths > 0]
    whole = warp(
        resample(bare[even_sample(len(bare), _MODEL_STREAMLINES)], spacing=1.5 * scale), transform
    )
    mask = fibers.field.mask
    model, coverage = trimmed(whole, mask)

    if coverage < MIN_COVERAGE:
        return TrackedBundle(model[:0], MISSING, NOT_COVERED, float("nan"), model, is_cut=True)
    ends = _Ends(model, scale)
    tracker = BundleTracker(fibers, model, scale, seed)
    tracts = _saturated(lambda number: ends.joining(tracker.batch(number)), mask)
    along = fibers.support(ends.oriented(model)).mean(axis=0)[_CORTEX:-_CORTEX]
    stretches = (along[1:] + along[:-1]) / 2
    status, reason, support = FOUND, "", float(stretches.min())
    beyond = ends.beyond(whole, mask)
    if len(tracts) < _MIN_STREAMLINES:
        status, reason, tracts = MISSING, ends.unreached(tracker.batch(0)), tracts[:0]
    elif support < _MIN_SUPPORT:
        place = (stretches.argmin() + _CORTEX + 0.5) / (_NODES - 1)
        where = f"{place:.0%} of the way from its {ends.names[0]} end"
        status, reason = (
            GUESS,
            f"the scan has fibers along only {int(100 * support)}% of it at {where}",
        )
    elif beyond:
        status, reason = PARTIAL, f"the scan does not cover its {beyond}"
    return TrackedBundle(tracts, status, reason, support, model, is_cut=bool(beyond))


def _saturated(batch: Callable[[int], Tractogram], mask: Image) -> Tractogram:
    """Add batches until the volume stops growing."""
    parts, visited = [], np.zeros(mask.grid.shape, dtype=bool)
    counts, volumes = [0], [0]
    for number in range(_MAX_BATCHES):
        parts.append(batch(number))
        visited |= visit_counts(parts[-1], mask.grid) > 0
        counts.append(counts[-1] + len(parts[-1]))
        volumes.append(int(visited.sum()))
        earlier = np.interp(counts[-1] * 2 / 3, counts, volumes)
        if counts[-1] >= _MAX_STREAMLINES or earlier > (1 - _SATURATED) * volumes[-1]:
            break
    return Tractogram.concatenate(parts)


class _Ends:
    """The two end regions of a model bundle: what lies near the ends of its streamlines."""

    def __init__(self, model: Tractogram, scale: float) -> None:
        lines = equidistant(model, _NODES)
        self._middle = medoid(lines[:40], lines)
        self._lines = self.oriented(model)
        self._trees = KDTree(self._lines[:, 0]), KDTree(self._lines[:, -1])
        spreads = np.linalg.norm(self._lines[:, [0, -1]].std(axis=0), axis=1)
        self._reaches, self._scale = np.clip(0.6 * spreads, *np.multiply(_END, scale)), scale
        chord = (self._lines[:, -1] - self._lines[:, 0]).mean(axis=0)
        axis = int(np.abs(chord).argmax())
        self.names = _SIDES[axis] if chord[axis] > 0 else _SIDES[axis][::-1]

    def oriented(self, tracts: Tractogram) -> Array:
        """Return equidistant points, shape (streamlines, nodes, 3), that run as the model does."""
        lines = equidistant(tracts, _NODES)
        return np.where(runs_backward(lines, self._middle)[:, None, None], lines[:, ::-1], lines)

    def joining(self, tracts: Tractogram) -> Tractogram:
        """Return the streamlines that run from one region to the other, by the model's way."""
        lines = self.oriented(tracts)
        kept = np.flatnonzero(self._reach(0, lines) & self._reach(1, lines))
        return tracts[kept[closest(lines[kept], self._lines)[1] < _UNLIKE * self._scale]]

    def unreached(self, tracts: Tractogram) -> str:
        """Say where streamlines fail that do not join the regions."""
        lines = self.oriented(tracts)
        long = lines[tracts.lengths >= np.quantile(tracts.lengths, 0.5)] if len(lines) else lines
        reached = [self._reach(end, long).sum() >= 5 for end in (0, 1)]
        if all(reached):
            return f"it is interrupted between its {' and '.join(self.names)} ends"
        return f"it does not reach its {self._listed([not x for x in reached])}"

    def beyond(self, whole: Tractogram, mask: Image) -> str:
        """Name the ends at which most of the uncut model's streamlines run far out of the scan.

        That is measured along them: one that grazes the scan's edge is never far from it.
        """
        inside = mask.sample(self.oriented(whole), interpolation="nearest", outside=0) > 0
        outside = ((nodes.cumsum(axis=1) == 0).sum(axis=1) for nodes in (inside, inside[:, ::-1]))
        lost = (np.median((count - 0.5) * whole.lengths / (_NODES - 1)) for count in outside)
        return self._listed([length > _END[1] * self._scale for length in lost])

    def _reach(self, end: int, lines: Array) -> Bools:
        """Test the last stretch, since a streamline may run on a little beyond its region."""
        last, before = (lines[:, -1], lines[:, -2]) if end else (lines[:, 0], lines[:, 1])
        points = np.stack([last, (last + before) / 2, before], axis=1)
        distances = self._trees[end].query(points, distance_upper_bound=self._reaches[end])[0]
        return np.asarray(np.isfinite(distances).any(axis=1))

    def _listed(self, which: list[bool]) -> str:
        names = [name for name, is_chosen in zip(self.names, which, strict=True) if is_chosen]
        return f"{' or '.join(names)} end" if names else ""
