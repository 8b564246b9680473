import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from dipy.tracking.streamline import set_number_of_points
from hypothesis import given

import heads
import tractwise as tw
from helpers import random_tracts, sample, seeds
from tractwise.bundles.features import equidistant
from tractwise.core import FileError, RegistrationError

KNOWN = heads.matrix(
    (25, -40, 15), (14, -9, 20), [[1.1, 0.05, 0], [0, 0.92, 0.06], [0.04, 0, 1.05]]
)


@pytest.fixture(scope="module")
def brains():
    return [tw.io.load_bundles(sample(f"bundles/five_subjects/sub_{n}")) for n in range(1, 6)]


def shuffled(tracts, rng, matrix=None):
    order = rng.permutation(len(tracts))
    lines = (tracts[int(n)][:: rng.choice([1, -1])] for n in order)
    moved = (line if matrix is None else heads.mapped(matrix, line) for line in lines)
    return tw.Tractogram.from_streamlines(moved), order


def labels_of(tracts):
    labels = np.empty(len(tracts), dtype=object)
    for name, members in tracts.groups.items():
        labels[members] = name
    return labels


@given(seeds)
def test_the_features_are_dipys_equidistant_points(seed):
    tracts = random_tracts(np.random.default_rng(seed))
    for line, found in zip(tracts, equidistant(tracts, 7), strict=True):
        wanted = (
            set_number_of_points(line, nb_points=7) if len(line) > 1 else line.repeat(7, axis=0)
        )
        assert found == pytest.approx(wanted, abs=1e-3)


def test_a_known_affine_comes_back_for_three_bundles_and_for_a_whole_brain(
    brains, brain_tensors, rng
):
    whole = tw.track(brain_tensors)
    few = tw.Tractogram.concatenate(brains[0].values())
    for fixed, source in (few, few), (whole[::2], whole[1::2]):
        found = tw.bundles.align_tracts(shuffled(source, rng, KNOWN)[0], fixed)
        points = fixed.points[::20]
        assert (
            np.linalg.norm(found.to_moving(points) - heads.mapped(KNOWN, points), axis=1).mean() < 1
        )
    with pytest.raises(RegistrationError):
        tw.bundles.align_tracts(random_tracts(rng, step=2), few)


def test_one_whole_tree_knows_its_training_streamlines_in_either_direction(rng):
    bundles = {name: random_tracts(rng, 60) for name in "ab"}
    classifier = tw.bundles.train_classifier([bundles], trees=1, points=4, reach=1e3)
    truth = np.repeat(["a", "b"], 60)
    tracts, order = shuffled(tw.Tractogram.concatenate(bundles.values()), rng)
    assert (labels_of(tw.bundles.classify(tracts, classifier, align=False)) == truth[order]).all()


def test_each_real_brain_is_labeled_from_the_other_four(cli):
    printed = cli(
        "classify", "train", sample("bundles/five_subjects"), "-o", "c.npz", "--validate", "v.csv"
    )
    assert "from 5 brains" in printed.out
    table = pd.read_csv("v.csv").set_index("bundle").drop("other")
    assert table[["recall", "precision"]].min(axis=None) > 0.97
    assert table.filter(like="as_").sum(axis=1).tolist() == [250] * 3


def test_a_moved_brain_is_labeled_and_strangers_and_absent_bundles_are_told(brains, rng, cli):
    tw.save(tw.bundles.train_classifier(brains[:4]), "c.npz")
    arcuate, tract = brains[4]["AF_L"], brains[4]["CST_R"]
    stranger = replace(arcuate[:5], points=arcuate[:5].points + np.array([70, 0, 0]))
    tracts, order = shuffled(tw.Tractogram.concatenate([arcuate, tract, stranger]), rng, KNOWN)
    tw.save(tracts, "new.tck")
    rows = json.loads(cli("classify", "apply", "c.npz", "new.tck", "-o", "out", "--json").out)[
        "bundles"
    ]
    assert {row["bundle"]: row["count"] for row in rows} == {
        "AF_L": 50,
        "CC_ForcepsMajor": 0,
        "CST_R": 50,
        "other": 5,
    }
    truth = np.repeat(["AF_L", "CST_R", "other"], [50, 50, 5])[order]
    assert pd.read_csv("out/labels.csv")["bundle"].tolist() == truth.tolist()
    assert np.array_equal(
        tw.load_tractogram("out/CST_R.tck").points, tracts[truth == "CST_R"].points
    )
    assert not Path("out/CC_ForcepsMajor.tck").exists()


def test_a_classifier_that_is_damaged_newer_or_a_pickle_is_refused(rng):
    tw.save(tw.bundles.train_classifier([{n: random_tracts(rng) for n in "ab"}], trees=2), "c.npz")
    whole = dict(np.load("c.npz"))
    looped = whole["nodes"].copy()
    looped[0, 1] = 0
    newer = whole["facts"].tobytes().replace(b'version": 1', b'version": 2')
    for changes in (
        {"nodes": looped},
        {"roots": whole["roots"] + 10**6},
        {"facts": np.frombuffer(newer, "u1")},
        {"labels": np.array([print], dtype=object)},
    ):
        np.savez("bad.npz", **whole | changes)
        with pytest.raises(FileError, match=r"bad\.npz"):
            tw.io.load_classifier("bad.npz")
    Path("bad.npz").write_bytes(Path("c.npz").read_bytes()[:500])
    with pytest.raises(FileError, match="truncated"):
        tw.io.load_classifier("bad.npz")
