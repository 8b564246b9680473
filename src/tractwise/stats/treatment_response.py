"""Predicting treatment response from a tumor's ADC before and after treatment."""

from collections.abc import Mapping
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import stats
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.ensemble import AdaBoostClassifier, RandomForestClassifier
from sklearn.metrics import roc_auc_score, roc_curve
from sklearn.utils import compute_sample_weight

from tractwise._runtime import papers
from tractwise._runtime.errors import DataError, check_count
from tractwise._runtime.messages import listed, report_progress
from tractwise._runtime.types import Array, Bools
from tractwise.io.tables.subjects import as_label, plain_name
from tractwise.stats.analysis import Analysis

_STATISTICS = ("mean", "sd", "skewness", "kurtosis", "median", "p25", "p75", "iqr")
_YES = ("1", "true", "yes", "y", "r", "responder", "responding", "response")
_NO = ("0", "false", "no", "n", "nr", "nonresponder", "nonresponding", "noresponse")
_MIN_PATIENTS = 4  # patients in each class
_CLASSIFIERS = ("lda", "adaboost", "forest")


@papers.cites(papers.HUO_2008)
def response_features(before: ArrayLike, after: ArrayLike) -> dict[str, float]:
    """Describe how a tumor's ADC values changed, in 17 numbers [1]_.

    Parameters
    ----------
    before, after : array_like
        Those of its voxels, in mm²/s. Values that are not finite are left out.

    Returns
    -------
    dict of str to float
        For ``mean``, ``sd``, ``skewness``, ``kurtosis`` (3 if normal), ``median``, ``p25``, ``p75``
        and ``iqr``: ``_change``, after minus before, and ``_rate``, that over the magnitude before.
        And ``emd``, the earth mover's distance.
    """
    samples, described = [], []
    for when, given in ("before", before), ("after", after):
        values = np.asarray(given, dtype=float).ravel()
        values = values[np.isfinite(values)]
        low, median, high = np.quantile(values, (0.25, 0.5, 0.75)) if len(values) else (0, 0, 0)
        if len(values) < 5 or low == high:
            raise DataError(f"The tumor needs 5 or more voxels with differing ADCs {when}.")
        shape = stats.skew(values), stats.kurtosis(values, fisher=False)
        described.append([values.mean(), values.std(ddof=1), *shape, median, low, high, high - low])
        samples.append(values)
    changes = np.subtract(described[1], described[0])
    rates = changes / np.maximum(np.abs(described[0]), 1e-12)
    features = {f"{name}_change": x for name, x in zip(_STATISTICS, changes.tolist(), strict=True)}
    features |= {f"{name}_rate": x for name, x in zip(_STATISTICS, rates.tolist(), strict=True)}
    return features | {"emd": float(stats.wasserstein_distance(*samples))}


@papers.cites(papers.HUO_2008)
def response(
    features: Mapping[str, Mapping[str, float]], responded: Mapping[str, Any], *, seed: int = 0
) -> Analysis:
    """Classify each patient by LDA, AdaBoost and a random forest, leaving one out [1]_.

    LDA uses the best pair of features, chosen without the patient who is held out.

    Parameters
    ----------
    features : mapping
        Each patient's `response_features`.
    responded : mapping
        Each patient's outcome: yes or no, true or false, 1 or 0, responder or non-responder.
        A patient with none is predicted, and not scored.
    seed : int, optional
        The random seed of the trees.

    Returns
    -------
    Analysis
        Its table has each patient's features, and scores ``lda``, ``adaboost`` and ``forest`` that
        are over 0.5 for a responder. ``details`` has ``performance`` and ``roc``.
    """
    check_count("seed", seed, 0)
    table = pd.DataFrame.from_dict(dict(features), orient="index").sort_index()
    outcomes = outcomes_of({who: responded.get(who) for who in table.index})
    is_known, rows = outcomes.notna().to_numpy(), table.to_numpy(float)
    truth = (outcomes == 1).to_numpy()
    rows = (rows - rows.mean(axis=0)) / (rows.std(axis=0) + 1e-300)  # trees ignore gaps under 1e-7
    if not np.isfinite(rows).all() or rows.shape[1] < 2:
        raise DataError("Each patient needs the same two or more features, all finite.")
    scores, pairs = np.empty((len(rows), len(_CLASSIFIERS))), []
    for n in range(len(rows)):
        is_training = is_known & (np.arange(len(rows)) != n)
        scores[n], pair = _predict(rows[is_training], truth[is_training], rows[n : n + 1], seed)
        pairs.append(" and ".join(table.columns[pair]))
        report_progress("Classifying", (n + 1) / len(rows))
    performance, curves = _performance(scores[is_known], truth[is_known])
    table.insert(0, "responded", outcomes)
    table[list(_CLASSIFIERS)], table["lda_features"] = scores, pairs
    summary = {
        "responders": int(truth.sum()),
        "non_responders": int((is_known & ~truth).sum()),
        "performance": performance.to_dict("records"),
    }
    text = (
        f"{summary['responders']} responders and {summary['non_responders']} non-responders, each "
        f"judged by the others:\n{performance.to_string(index=False, float_format='%.2f')}"
    )
    details = {"performance": performance, "roc": curves}
    return Analysis(table.reset_index(names="subject"), summary, text, details)


def outcomes_of(responded: Mapping[str, Any]) -> pd.Series:
    """Read outcomes as 1, 0 or NaN, and require enough of each."""
    meanings = dict.fromkeys(_YES, 1.0) | dict.fromkeys(_NO, 0.0) | {"": np.nan}
    words = {who: plain_name(as_label(cell).replace("-1", "0")) for who, cell in responded.items()}
    if wrong := [who for who, word in words.items() if word not in meanings]:
        raise DataError(
            f"The response of {listed(wrong)} must be yes or no, not {responded[wrong[0]]!r}."
        )
    outcomes = pd.Series(words).map(meanings)
    if min(counts := [int((outcomes == value).sum()) for value in (1, 0)]) < _MIN_PATIENTS:
        raise DataError(
            f"{_MIN_PATIENTS} responders and as many others are the least, not {counts}."
        )
    return outcomes


def _predict(rows: Array, truth: Bools, patient: Array, seed: int) -> tuple[list[float], Array]:
    # Leaving a patient out makes that class rarer. Even weights keep this from counting against it.
    weights, pair = compute_sample_weight("balanced", truth), _best_pair(rows, truth)
    lda = LinearDiscriminantAnalysis(priors=(0.5, 0.5)).fit(rows[:, pair], truth)
    trees = AdaBoostClassifier(random_state=seed), RandomForestClassifier(random_state=seed)
    scores = [model.fit(rows, truth, weights).predict_proba(patient)[0, 1] for model in trees]
    return [lda.predict_proba(patient[:, pair])[0, 1], *scores], pair


def _best_pair(rows: Array, truth: Bools) -> Array:
    """Choose the two features that separate the classes' means most, by Fisher's criterion."""
    means = np.array([rows[~truth].mean(axis=0), rows[truth].mean(axis=0)])
    pairs = np.array(list(combinations(range(rows.shape[1]), 2)))
    scatter = np.cov((rows - means[truth * 1]).T)[pairs[:, :, None], pairs[:, None]]
    gaps = (means[1] - means[0])[pairs]
    return pairs[np.vecdot(gaps, np.matvec(np.linalg.pinv(scatter, 1e-6), gaps)).argmax()]


def _performance(scores: Array, truth: Bools) -> tuple[pd.DataFrame, pd.DataFrame]:
    rows, curves = [], []
    for name, score in zip(_CLASSIFIERS, scores.T, strict=True):
        is_right = (score > 0.5) == truth
        rows.append(
            {
                "classifier": name,
                "accuracy": is_right.mean(),
                "sensitivity": is_right[truth].mean(),
                "specificity": is_right[~truth].mean(),
                "auc": roc_auc_score(truth, score),
            }
        )
        false_rate, true_rate, _ = roc_curve(truth, score)
        curves.append(
            pd.DataFrame({"classifier": name, "false_rate": false_rate, "true_rate": true_rate})
        )
    return pd.DataFrame(rows), pd.concat(curves, ignore_index=True)
