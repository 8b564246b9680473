"""A trained random forest that labels streamlines."""

from dataclasses import dataclass

import numpy as np

from tractwise._runtime.errors import DataError
from tractwise._runtime.types import Array


@dataclass(frozen=True, eq=False, repr=False)
class Classifier:
    """Classification trees over the equidistant points of a streamline, in one brain's space.

    Attributes
    ----------
    names : tuple of str
        The bundles. Label n is ``names[n]``, and the label after the last is "other".
    roots : ndarray of int32, shape (trees,)
        The first node of each tree.
    nodes : ndarray of int32, shape (nodes, 3)
        The coordinate that is tested, and the nodes for "at most" and "above"; for a leaf, -1 and
        its label.
    thresholds : ndarray of float32, shape (nodes,)
        In mm.
    examples : ndarray of float32, shape (lines, points, 3)
        Some of the training streamlines, which new brains are aligned to.
    labels : ndarray of int32, shape (lines,)
        The label of each example.
    reach : float
        The RMS mm from the nearest example of its bundle, beyond which a streamline is "other".
    """

    names: tuple[str, ...]
    roots: Array
    nodes: Array
    thresholds: Array
    examples: Array
    labels: Array
    reach: float

    def __post_init__(self) -> None:
        kinds = {"roots": "i4", "nodes": "i4", "labels": "i4", "thresholds": "f4", "examples": "f4"}
        for name, kind in kinds.items():
            object.__setattr__(self, name, np.array(getattr(self, name), dtype=kind, order="C"))
        if not self._is_whole():  # the kernel that walks the trees trusts every number
            raise DataError("The classifier's trees do not fit together.")

    def __repr__(self) -> str:
        return f"<Classifier of {len(self.names)} bundles, {len(self.roots)} trees>"

    def _is_whole(self) -> bool:
        count = self.thresholds.size
        if self.nodes.shape != (count, 3) or self.thresholds.ndim != 1 or self.roots.ndim != 1:
            return False
        if self.examples.shape[2:] != (3,) or self.labels.shape != self.examples.shape[:1]:
            return False
        is_leaf, later = self.nodes[:, 0] < 0, self.nodes[:, 1:] > np.arange(count)[:, None]
        return bool(
            len(self.roots)
            and self.examples.shape[1] >= 2
            and np.isfinite(self.examples).all()
            and np.isin(range(len(self.names)), self.labels).all()
            and ((self.roots >= 0) & (self.roots < count)).all()
            and (self.nodes[:, 0] < self.examples[0].size).all()
            and (later & (self.nodes[:, 1:] < count))[~is_leaf].all()
            and np.isin(self.nodes[is_leaf, 1], range(len(self.names) + 1)).all()
        )
