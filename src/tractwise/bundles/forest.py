"""A random forest on streamlines: training and prediction."""

from collections.abc import Sequence

import numpy as np

from tractwise._runtime.jit import kernel
from tractwise._runtime.threads import blocks, run_all, thread_count
from tractwise._runtime.types import Array
from tractwise.bundles.features import closest, even_sample
from tractwise.core.classifier import Classifier

_EXAMPLES = 300  # per bundle
_OTHER_EXAMPLES = 2000


def train_forest(
    names: Sequence[str], lines: Array, labels: Array, *, trees: int, reach: float, seed: int
) -> Classifier:
    """Train on lines of shape (n, points, 3). One tree is a plain CART; more are a forest."""
    from sklearn.ensemble import RandomForestClassifier

    is_one = trees == 1
    forest = RandomForestClassifier(
        trees,
        bootstrap=not is_one,
        max_features=None if is_one else "sqrt",
        random_state=seed % 2**32,
        n_jobs=thread_count(),
    )
    both = np.concatenate([lines, lines[:, ::-1]])  # a streamline has no direction
    forest.fit(both.reshape(len(both), -1), np.tile(labels, 2))
    fitted = [estimator.tree_ for estimator in forest.estimators_]
    roots, nodes = np.cumsum([0, *(tree.node_count for tree in fitted)])[:-1], []
    for root, tree in zip(roots, fitted, strict=True):
        tree_nodes = np.column_stack(
            [tree.feature, tree.children_left + root, tree.children_right + root]
        )
        is_leaf = tree.children_left < 0
        tree_nodes[is_leaf] = -1
        tree_nodes[is_leaf, 1] = forest.classes_[tree.value[is_leaf, 0].argmax(axis=1)]
        nodes.append(tree_nodes)
    kept = []
    for label in np.unique(labels):
        members = np.flatnonzero(labels == label)
        kept += [
            *members[
                even_sample(len(members), _EXAMPLES if label < len(names) else _OTHER_EXAMPLES)
            ]
        ]
    thresholds = np.concatenate([tree.threshold for tree in fitted])
    return Classifier(
        tuple(names), roots, np.concatenate(nodes), thresholds, lines[kept], labels[kept], reach
    )


def predict(classifier: Classifier, lines: Array) -> Array:
    """Label lines of shape (n, points, 3) that lie in the classifier's space."""
    other = len(classifier.names)
    examples = [classifier.examples[classifier.labels == label] for label in range(other)]

    def label(block: slice) -> Array:
        features = lines[block]
        is_reversed = (features[:, -1] - features[:, 0]) @ (0.31, 0.57, 0.76) < 0
        features = np.where(is_reversed[:, None, None], features[:, ::-1], features)
        votes = np.zeros((len(features), other + 1), np.int32)
        rows = features.reshape(len(features), -1)
        _vote(classifier.roots, classifier.nodes, classifier.thresholds, rows, votes)
        predicted = other - votes[:, ::-1].argmax(axis=1)
        # A forest labels anything, however far from its training data, so reject outliers.
        for bundle in np.setdiff1d(predicted, other):
            members = np.flatnonzero(predicted == bundle)
            predicted[
                members[closest(features[members], examples[bundle])[1] > classifier.reach]
            ] = other
        return predicted

    return np.concatenate([np.zeros(0, np.intp), *run_all(label, blocks(len(lines), 8192))])


@kernel
def _vote(roots: Array, nodes: Array, thresholds: Array, rows: Array, votes: Array) -> None:
    for start in range(0, len(rows), 512):  # so that a tree and its rows stay in the cache
        for root in roots:
            for n in range(start, min(start + 512, len(rows))):
                node = np.uintp(root)
                while nodes[node, 0] >= 0:
                    is_above = rows[n, np.uintp(nodes[node, 0])] > thresholds[node]
                    node = np.uintp(nodes[node, 1 + is_above])
                votes[n, np.uintp(nodes[node, 1])] += 1
