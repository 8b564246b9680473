"""Training a classifier on labeled bundles, and labeling the streamlines of another brain."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from tractwise._runtime import papers
from tractwise._runtime.errors import DataError, OptionError, check_count, check_range
from tractwise._runtime.findings import notice
from tractwise._runtime.messages import report_progress
from tractwise._runtime.options import AdultLength, scaled
from tractwise._runtime.public import options_of
from tractwise._runtime.threads import blocks, run_all
from tractwise._runtime.types import Array
from tractwise.bundles._closest_fiber import align_tracts
from tractwise.bundles.features import as_tractogram, equidistant, even_sample
from tractwise.bundles.forest import predict, train_forest
from tractwise.core.atlas import OTHER
from tractwise.core.classifier import Classifier
from tractwise.core.scale import notice_scale, tract_scale
from tractwise.core.tractogram import Tractogram
from tractwise.core.transform import Transform

if TYPE_CHECKING:
    import pandas as pd

Labeled = Mapping[str, Tractogram]
_REACH = AdultLength(20)
_MAX_PER_BUNDLE, _MAX_OTHERS = 2000, 10_000  # training streamlines per bundle and brain


@papers.cites(papers.MAYER_2008)
def train_classifier(
    brains: Sequence[Labeled],
    *,
    trees: int = 25,
    points: int = 12,
    reach: float = _REACH,
    align: bool = True,
    seed: int = 0,
) -> Classifier:
    """Train a random forest on the equidistant points of labeled streamlines [1]_.

    Parameters
    ----------
    brains : sequence of mapping of str to Tractogram
        Each brain's bundles by name, as from `load_bundles`. ``"other"`` holds streamlines of no
        bundle; give some if whole brains are to be labeled.
    trees : int, optional
        1 gives Mayer's single CART tree, and more a random forest.
    points : int, optional
        Per streamline.
    reach : float, optional
        A streamline is "other" if it lies farther, in RMS mm, from all examples of its bundle.
        The default follows the size of the first brain.
    align : bool, optional
        Align each brain to the first by `align_tracts`. If not, they must share a space.
    seed : int, optional
        Fixes the forest.

    Returns
    -------
    Classifier
        In the first brain's space.
    """
    check_count("trees", trees)
    check_count("points", points, 2)
    check_count("seed", seed, 0)
    check_range("reach", reach, 0, above=True)
    if hasattr(brains, "keys"):
        raise OptionError("Give a list of brains, even if there is only one.")
    names = sorted({name for brain in brains for name in brain if len(brain[name])} - {OTHER})
    if not names:
        raise DataError("There is no named bundle to learn.")
    lines, labels, first = [], [], None
    for number, brain in enumerate(brains, 1):
        if absent := [name for name in names if name not in brain]:
            notice(
                "Classifier",
                f"Brain {number} has no {', '.join(absent)}. Are bundles named alike in all?",
            )
        tracts, brain_labels = _joined(brain, names, thinned=True)
        first = first or tracts
        transform = align_tracts(tracts, first) if align and number > 1 else None
        lines.append(_features(tracts, transform, points))
        labels.append(brain_labels)
    if first is not None and isinstance(reach, AdultLength):
        notice_scale(scale := tract_scale(first))
        reach = scaled(reach, scale)
    return train_forest(
        names, np.concatenate(lines), np.concatenate(labels), trees=trees, reach=reach, seed=seed
    )


def classify(
    tracts: Tractogram,
    classifier: Classifier,
    *,
    transform: Transform | None = None,
    align: bool = True,
) -> Tractogram:
    """Label each streamline with its bundle.

    Parameters
    ----------
    tracts : Tractogram
        One brain's.
    classifier : Classifier
        From `train_classifier`.
    transform : Transform, optional
        From `tractwise.align`, with this brain moving and the first training brain fixed.
    align : bool, optional
        With no `transform`, find one by `align_tracts`. If not, the brains must share a space.

    Returns
    -------
    Tractogram
        The same streamlines, with a group for each bundle, even if empty, and for ``"other"``.
    """
    if transform is None and align:
        transform = align_tracts(tracts, as_tractogram(classifier.examples))
    labels = predict(classifier, _features(tracts, transform, classifier.examples.shape[1]))
    groups = {
        name: np.flatnonzero(labels == n) for n, name in enumerate((*classifier.names, OTHER))
    }
    return replace(tracts, groups=groups, group_data={})


@options_of(train_classifier)
def cross_validate(brains: Sequence[Labeled], **options: Any) -> "pd.DataFrame":
    """Label each brain by a classifier that was trained on the others.

    Parameters
    ----------
    brains : sequence of mapping of str to Tractogram
        Two or more.
    **options
        Those of `train_classifier`.

    Returns
    -------
    DataFrame
        A row per true ``bundle``: its ``recall`` and ``precision``, then the confusion matrix, as
        the count that was labeled ``as_<name>`` for each name.
    """
    import pandas as pd

    if len(brains) < 2:
        raise OptionError("Leaving one brain out needs two brains or more.")
    names = [*sorted({name for brain in brains for name in brain} - {OTHER}), OTHER]
    counts = np.zeros((len(names), len(names)), dtype=int)
    for number, brain in enumerate(brains):
        classifier = train_classifier([*brains[:number], *brains[number + 1 :]], **options)
        tracts, truth = _joined(brain, names[:-1], thinned=False)
        classified = classify(tracts, classifier, align=options.get("align", True))
        for name, members in classified.groups.items():
            counts[:, names.index(name)] += np.bincount(truth[members], minlength=len(names))
        report_progress("Leaving one out", (number + 1) / len(brains))
    with np.errstate(invalid="ignore"):
        recall, precision = (np.diag(counts) / counts.sum(axis=axis) for axis in (1, 0))
    confusion = {f"as_{name}": column for name, column in zip(names, counts.T, strict=True)}
    return pd.DataFrame({"bundle": names, "recall": recall, "precision": precision, **confusion})


def _joined(brain: Labeled, names: list[str], *, thinned: bool) -> tuple[Tractogram, Array]:
    parts = []
    for name, tracts in brain.items():
        kept = np.flatnonzero(tracts.point_counts > 0)
        if thinned:
            kept = kept[even_sample(len(kept), _MAX_OTHERS if name == OTHER else _MAX_PER_BUNDLE)]
        parts.append(Tractogram(tracts.points, tracts.offsets, grid=tracts.grid)[kept])
    labels = [names.index(name) if name in names else len(names) for name in brain]
    return Tractogram.concatenate(parts), np.repeat(labels, [len(part) for part in parts])


def _features(tracts: Tractogram, transform: Transform | None, points: int) -> Array:
    lines = equidistant(tracts, points)
    if transform is not None:

        def move(block: slice) -> None:
            lines[block] = transform.to_fixed(lines[block].reshape(-1, 3)).reshape(-1, points, 3)

        run_all(move, blocks(len(lines), 8192))
    return lines
