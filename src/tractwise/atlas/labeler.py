"""Picking an atlas's bundles out of a patient's own streamlines."""

from dataclasses import replace
from functools import partial

import numpy as np

from tractwise._numerics.morphology import dilate
from tractwise._runtime.errors import check_count
from tractwise._runtime.public import public
from tractwise._runtime.types import Array
from tractwise.atlas.placement import MIN_COVERAGE, align_atlas, trimmed
from tractwise.bundles.features import equidistant, even_sample
from tractwise.bundles.forest import predict, train_forest
from tractwise.core.atlas import Atlas
from tractwise.core.image import Image
from tractwise.core.passage import visit_counts
from tractwise.core.resampling import at_places, resample
from tractwise.core.scale import anatomy_scale, notice_scale
from tractwise.core.tensor_field import TensorField
from tractwise.core.tractogram import Tractogram, ranges
from tractwise.core.transform import Transform
from tractwise.io.tracts.atlases import load_atlas
from tractwise.registration.warp import warp

_POINTS, _TREES = 10, 24
_TRAINING_COPIES = 500  # shortened and perturbed, per bundle
_REACH = 9.0  # mm


class Labeler:
    """Labels a patient's streamlines by a random forest trained on a registered atlas.

    The forest is trained for this patient, on the atlas's streamlines within the field of view.
    They are shortened and perturbed at random, since tracking stops early and brains differ.

    Parameters
    ----------
    tensors : TensorField
        The patient's.
    atlas : Atlas, optional
        By default the package's own.
    transform : Transform, optional
        With the atlas moving. By default its reference is registered to FA.
    seed : int, optional
        Fixes the training copies and the forest.

    Attributes
    ----------
    seen : dict of str to float
        The fraction of each bundle that lies in the scan. Under 40%, it is not looked for.
    seeds : Image
        The voxels in and around the bundles, for tracking them more densely.
    transform : Transform
        The one that was given or found.
    """

    @public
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
        self.transform = to_patient = transform or align_atlas(atlas, tensors)

        notice_scale(scale := anatomy_scale(tensors.mask))
        augmented = partial(_augmented, rng=rng, scale=scale)

        def place(tracts: Tractogram, max_count: int) -> tuple[Tractogram, float]:
            sample = Tractogram(tracts.points, tracts.offsets)[even_sample(len(tracts), max_count)]
            return trimmed(warp(resample(sample, spacing=2 * scale), to_patient), tensors.mask)

        placed = {name: place(tracts, 300) for name, tracts in atlas.bundles.items()}
        self.seen = {name: coverage for name, (_, coverage) in placed.items()}
        present = {
            name: tracts for name, (tracts, coverage) in placed.items() if coverage >= MIN_COVERAGE
        }
        visited = visit_counts(Tractogram.concatenate(present.values()), tensors.grid) > 0
        self.seeds = Image(
            dilate(visited, 3 * scale, tensors.voxel_size), tensors.affine, "the bundles"
        )
        lines = [augmented(tracts, _TRAINING_COPIES, (0.7, 1)) for tracts in present.values()]
        others = [
            augmented(tracts, _TRAINING_COPIES // 4, (0.1, 0.5)) for tracts in present.values()
        ]
        if atlas.others is not None and len(rest := place(atlas.others, 6000)[0]):
            others.append(augmented(rest, 2 * len(rest), (0.7, 1)))
        self._classifier = None
        if present:
            lines.append(np.concatenate(others))
            labels = np.repeat(np.arange(len(lines)), [len(features) for features in lines])
            options = {"trees": _TREES, "reach": _REACH * scale, "seed": seed}
            self._classifier = train_forest(list(present), np.concatenate(lines), labels, **options)  # type: ignore[arg-type]

    def label(self, tracts: Tractogram) -> dict[str, Tractogram]:
        """Return the streamlines of each bundle of the atlas, which may be none."""
        bare = replace(tracts, groups={}, group_data={})
        bundles = dict.fromkeys(self.seen, bare[:0])
        if self._classifier is not None:
            labels = predict(self._classifier, equidistant(bare, _POINTS))
            bundles |= {name: bare[labels == n] for n, name in enumerate(self._classifier.names)}
        return bundles


def _augmented(
    tracts: Tractogram,
    count: int,
    fractions: tuple[float, float],
    rng: np.random.Generator,
    scale: float,
) -> Array:
    """Return features of pieces of streamlines, each shifted and bowed by a few mm."""
    sample = tracts[np.arange(count) % len(tracts)]
    spans = np.maximum(np.rint(sample.point_counts * rng.uniform(*fractions, count)), 2).astype(int)
    firsts = sample.offsets[:-1] + rng.integers(0, sample.point_counts - spans + 1)
    lines = equidistant(at_places(sample, ranges(firsts, spans), spans), _POINTS)
    basis = np.cos(np.outer(np.linspace(0, np.pi, _POINTS), range(3)))
    return (lines + basis @ rng.normal(0, 1.2 * scale, (count, 3, 3))).astype(np.float32)
