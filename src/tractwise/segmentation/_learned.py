"""Region growing by a learned weighted sum of tensor distances."""

from collections.abc import Sequence
from functools import partial
from itertools import product
from typing import Any

import numpy as np
from scipy import ndimage

from tractwise._runtime.errors import DataError, OptionError, check_count, check_range
from tractwise._runtime.findings import notice
from tractwise._runtime.types import Array, Bools
from tractwise.core.regions import Region, as_list, rasterize_some, region_name
from tractwise.core.scale import anatomy_scale, decimals
from tractwise.core.tensor_field import TensorField
from tractwise.segmentation._distances import Tensors
from tractwise.segmentation._rules import SAMPLE, Rule, learn

_NEIGHBORHOOD = np.ones((3, 3, 3), dtype=bool)
_FIBER_FA = 0.2  # a positive region with less at its middle is no tract
_ALONG = np.cos(np.radians(25))
_STRAIGHT = 8.0  # mm of RMS radius; a larger region may follow a tract's bends
_FEW = 10  # voxels of a positive region, below which it takes in similar neighbors
_MAX_VOLUME = 50.0  # mL; no one tract of a human brain is larger
# A few voxels estimate their spread only roughly, so a tract's two limits keep within these
# fractions of its mean distance to all other tissue, and to other fibers.
_FROM_OTHERS = (0.5, 0.65), (np.inf, np.inf)
_FROM_FIBERS = (0.28, 0.5), (0.3, 0.52)


def learned(
    field: TensorField,
    *,
    positive: Region | None,
    negative: Region | Sequence[Region],
    tolerance: float,
    seed: int,
) -> tuple[Bools, dict[str, Any]]:
    """Weight the distances by kernel target alignment, then grow from the positive region."""
    if positive is None:
        raise OptionError("The method learned needs a `positive` region within the bundle.")
    check_range("tolerance", tolerance, 0)
    check_count("seed", seed, 0)
    rng, mask = np.random.default_rng(seed), field.mask.data & (field.md.data > 0)
    start, excluded = rasterize_some(positive, field.grid) & mask, np.zeros_like(mask)
    for region in as_list(negative):
        excluded |= rasterize_some(region, field.grid) & mask & ~start
    if start.sum() < 3 or start.sum() == mask.sum():
        raise DataError(
            f"{region_name(positive)} holds {start.sum()} of the {mask.sum():,} tensors. It needs "
            "at least 3, and must leave some out."
        )
    scale = anatomy_scale(field.mask)
    core = _fibers_of(field, start, mask & ~excluded, scale)
    start = core if core.any() else start
    rows: Array = np.full(mask.size, -1)
    rows[field._voxels] = np.arange(len(field._voxels))
    rows = rows.reshape(mask.shape, order="F")
    tensors = Tensors(
        np.maximum(field._eigenvalues, 0.02 * np.median(field.md.data[mask])), field._eigenvectors
    )

    def sample(where: Bools, count: int = SAMPLE) -> Array:
        return rng.permutation(rows[where])[:count]

    positives, negatives = sample(start), sample(excluded, SAMPLE // 2)
    if (fibers := _other_fibers(field, core, mask)).any():
        # Against all of a brain, which is mostly gray matter, FA wins and sets no tract apart. So
        # a second metric is learned against fibers, as Rodrigues does; a voxel must pass both.
        learn_against = partial(learn, tensors, positives, tolerance=tolerance)
        rules = [learn_against(negatives).within(*_FROM_OTHERS)] if len(negatives) else []
        rules += [
            learn_against(sample(mask & ~start)).within(*_FROM_OTHERS),
            learn_against(sample(fibers), without=("fa", "md")).within(*_FROM_FIBERS),
        ]
    else:
        others = np.r_[negatives, sample(mask & ~start, SAMPLE - len(negatives))]
        rules = [learn(tensors, positives, others, tolerance)]
    grown = _grown(start, np.where(mask & ~excluded, rows, -1), rules)
    # At one SD, about a tenth of a noisy region's own voxels stay out.
    for _ in range(2):
        around = (ndimage.uniform_filter(1.0 * x, 3, mode="constant") for x in (grown, mask))
        grown |= mask & ~excluded & (next(around) > 0.7 * next(around))
    if (volume := grown.sum() * field.grid.voxel_size.prod() / 1000) > _MAX_VOLUME * scale**3:
        notice(
            "Segmentation",
            f"The region grew to {volume:.{decimals(scale**3)}f} mL, which is more than one "
            "tract. Center `positive` on the tract, lower `tolerance`, or put `negative` regions "
            "where it leaks.",
        )
    return grown, rules[-1].summary()


def _fibers_of(field: TensorField, start: Bools, allowed: Bools, scale: float) -> Bools:
    """Return the voxels of each part of a region that are like the fibers at its middle, if any.

    A sphere on a thin tract also holds gray matter and the next tract, and would learn those too.
    """
    fa, v1 = field.fa.data, field.v1.data
    parts, count = ndimage.label(start, _NEIGHBORHOOD)
    core = np.zeros_like(start)
    for part in (parts == n for n in range(1, count + 1)):
        points = field.grid.to_world(np.argwhere(part))
        squares = ((points - points.mean(axis=0)) ** 2).sum(axis=1)
        weights = fa[part] ** 2 * np.exp(-3 * squares / (squares.mean() + 1e-9)) + 1e-30
        is_along = np.ones_like(start)
        if squares.mean() < (_STRAIGHT * scale) ** 2:
            axes = v1[part][np.argsort(-weights)[:SAMPLE]]
            is_along = np.abs(v1 @ axes[((axes @ v1[part].T) ** 8 @ weights).argmax()]) > _ALONG
        typical_fa = np.average(fa[part & is_along], weights=weights[is_along[part]])
        is_like = allowed & is_along & (fa >= 0.7 * typical_fa)
        if typical_fa < _FIBER_FA:
            return np.zeros_like(start)
        similar = part & is_like
        for _ in range(2):
            if similar.sum() < _FEW:
                similar = ndimage.binary_dilation(similar, _NEIGHBORHOOD) & is_like
        core |= similar
    return core & (core.sum() >= 3)


def _other_fibers(field: TensorField, tract: Bools, mask: Bools) -> Bools:
    """Return the voxels of high FA beside a tract's; none if most of them run as it does."""
    if not tract.any():
        return tract
    fa, v1 = field.fa.data, field.v1.data
    fibers = mask & ~tract & (fa >= min(np.median(fa[tract]), np.quantile(fa[mask], 0.9)))
    is_across = np.abs(v1[fibers] @ v1[tract][0]) < _ALONG
    return fibers & (is_across.sum() > len(is_across) / 4)


def _grown(start: Bools, rows: Array, rules: Sequence[Rule]) -> Bools:
    """Add each voxel that is like its neighbors in the region, and like the start, by all rules."""
    inside, rows = np.pad(start, 1), np.pad(rows, 1, constant_values=-1)
    shape, inside, rows = inside.shape, inside.ravel(), rows.ravel()
    neighbor_offsets = np.array(list(product((-1, 0, 1), repeat=3))) @ (
        shape[1] * shape[2],
        shape[2],
        1,
    )
    excess, new = np.zeros((len(rules), len(rows))), np.flatnonzero(inside)
    while len(new):
        sources, targets = (
            np.repeat(new, len(neighbor_offsets)),
            (new[:, None] + neighbor_offsets).ravel(),
        )
        is_open = (rows[targets] >= 0) & ~inside[targets]
        sources, targets = sources[is_open], targets[is_open]
        for rule_excess, rule in zip(excess, rules, strict=True):
            np.add.at(
                rule_excess, targets, rule.distance(rows[sources], rows[targets]) - rule.threshold
            )
        candidates = np.unique(targets)
        new = candidates[(excess[:, candidates] < 0).all(axis=0)]
        fit = np.all([rule.is_near_anchors(rows[new]) for rule in rules], axis=0)
        rows[new[~fit]], new = -1, new[fit]
        inside[new] = True
    return inside.reshape(shape)[1:-1, 1:-1, 1:-1]
