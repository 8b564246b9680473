"""Picking an atlas's bundles out of a patient's own streamlines."""

from dataclasses import replace

import numpy as np

from tractwise._numerics.morphology import dilate
from tractwise._runtime.errors import check_count
from tractwise._runtime.types import Array
from tractwise.atlas.placement import MIN_COVERAGE, align_atlas, trimmed
from tractwise.bundles.features import equidistant, even_sample
from tractwise.bundles.forest import predict, train_forest
from tractwise.core.atlas import Atlas
from tractwise.core.image import Image
from tractwise.core.passage import visit_counts
from tractwise.core.resampling import at_places, resample
from tractwise.core.tensor_field import TensorField
from tractwise.core.tractogram import Tractogram, ranges
from tractwise.core.transform import Transform
from tractwise.io.tracts.atlases import load_atlas
from tractwise.registration.warp import warp

_POINTS, _TREES = 10, 24
_TAUGHT = 500  # shortened and shaken copies per bundle
_REACH = 9.0  # mm
MIN_STREAMLINES = 5  # streamlines, for a bundle to count as found


class Labeler:
    """An atlas, laid on one patient, that names streamlines by classification trees.

    The trees are grown for this patient, on the atlas's streamlines as far as the scan covers
    them, and on shortened and shaken copies, since tracking stops early and brains differ.

    Parameters
    ----------
    tensors : TensorField
        The patient's.
    atlas : Atlas, optional
        By default the package's own.
    transform : Transform, optional
        With the atlas moving. By default its reference is registered to FA.
    seed : int, optional
        Fixes the copies and the trees.

    Attributes
    ----------
    seen : dict of str to float
        The share of each bundle that lies in the scan. Under 40%, it is not looked for.
    seeds : Image
        The voxels in and around the bundles, for tracking them more densely.
    transform : Transform
        The one that was given or found.
    """

    def __init__(
        self,
        tensors: TensorField,
        atlas: Atlas | None = None,
        *,
        transform: Transform | None = None,
        seed: int = 0,
    ) -> None:
        check_count("seed", seed, 0)
        atlas, rng = atlas or load_atlas(), np.random.default_rng(seed)
        self.transform = way = transform or align_atlas(atlas, tensors)

        def place(tracts: Tractogram, most: int) -> tuple[Tractogram, float]:
            some = Tractogram(tracts.points, tracts.offsets)[even_sample(len(tracts), most)]
            return trimmed(warp(resample(some, spacing=2), way), tensors.mask)

        placed = {name: place(tracts, 300) for name, tracts in atlas.bundles.items()}
        self.seen = {name: share for name, (_, share) in placed.items()}
        present = {
            name: tracts for name, (tracts, share) in placed.items() if share >= MIN_COVERAGE
        }
        visited = visit_counts(Tractogram.concatenate(present.values()), tensors.grid) > 0
        self.seeds = Image(dilate(visited, 3, tensors.voxel_size), tensors.affine, "the bundles")
        lines = [_copies(tracts, _TAUGHT, (0.7, 1), rng) for tracts in present.values()]
        others = [_copies(tracts, _TAUGHT // 4, (0.1, 0.5), rng) for tracts in present.values()]
        if atlas.others is not None and len(rest := place(atlas.others, 6000)[0]):
            others.append(_copies(rest, 2 * len(rest), (0.7, 1), rng))
        self._classifier = None
        if present:
            lines.append(np.concatenate(others))
            labels = np.repeat(np.arange(len(lines)), [len(own) for own in lines])
            options = {"trees": _TREES, "reach": _REACH, "seed": seed}
            self._classifier = train_forest(list(present), np.concatenate(lines), labels, **options)  # type: ignore[arg-type]

    def label(self, tracts: Tractogram) -> dict[str, Tractogram]:
        """Return the streamlines of each bundle of the atlas, which may be none."""
        bare = replace(tracts, groups={}, group_data={})
        found = dict.fromkeys(self.seen, bare[:0])
        if self._classifier is not None:
            labels = predict(self._classifier, equidistant(bare, _POINTS))
            found |= {name: bare[labels == n] for n, name in enumerate(self._classifier.names)}
        return found


def _copies(
    tracts: Tractogram, count: int, shares: tuple[float, float], rng: np.random.Generator
) -> Array:
    """Return features of pieces of streamlines, each shifted and bowed by a few mm."""
    some = tracts[np.arange(count) % len(tracts)]
    spans = np.maximum(np.rint(some.point_counts * rng.uniform(*shares, count)), 2).astype(int)
    firsts = some.offsets[:-1] + rng.integers(0, some.point_counts - spans + 1)
    lines = equidistant(at_places(some, ranges(firsts, spans), spans), _POINTS)
    waves = np.cos(np.outer(np.linspace(0, np.pi, _POINTS), range(3)))
    return (lines + waves @ rng.normal(0, 1.2, (count, 3, 3))).astype(np.float32)
