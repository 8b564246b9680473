import json

import numpy as np
import pytest

import tractwise as tw
from helpers import sample
from tractwise.simulate import phantom, score


def test_score_by_hand():
    bundles, ends = {}, {}
    for name, y in (("a", 2), ("b", 12)):
        inside, labels = np.zeros((2, 20, 15, 1), dtype=np.uint8)
        inside[:, y : y + 2], labels[0, y : y + 2], labels[19, y : y + 2] = 1, 1, 2
        bundles[name], ends[name] = tw.Image(inside, np.eye(4)), tw.Image(labels, np.eye(4))
    lines = [
        [(19, 2, 0), (0, 2, 0)],  # half of a
        [(0, 1, 0), (9, 1, 0), (19, 1, 0)],  # beside it
        [(0, 2, 0), (19, 12, 0)],
        [(0, 12, 0), (9, 12, 0)],
        [(0, 12, 0), (0, 13, 0)],
    ]
    result = score(tw.Tractogram.from_streamlines(lines), bundles, ends)
    assert (result.valid, result.invalid, result.unconnected, result.found) == (0.4, 0.2, 0.4, 1)
    assert result.bundles.values.tolist() == [["a", 2, 0.5, 0.5], ["b", 0, 0, 0]]
    assert (result.overlap, result.overreach) == (0.25, 0.25)


def test_the_isbi_geometry_and_its_own_center_lines(cli):
    cli(
        "simulate",
        "phantom",
        "--geometry",
        sample("phantoms/isbi2013/geometry.json"),
        "-o",
        "p",
        "--directions",
        6,
    )
    result = json.loads(cli("simulate", "score", "p/centerlines.trx", "p", "--json").out)
    assert (result["valid"], result["found"]) == (1, 27)
    for line in tw.load_tractogram("p/centerlines.trx"):
        assert np.linalg.norm(line[[0, -1]], axis=1) == pytest.approx(50, abs=0.5)


@pytest.mark.parametrize(
    ("preset", "bundle", "voxels", "fa", "md"),
    [
        ("blocks", "along_z", 12**3, 0.9, 0.7e-3),
        ("gap", "straight", 36 * 6 * 6, 0.8 / np.sqrt(3.7**2 + 2 * 1.3**2) * 3, 0.7e-3),
        ("stripes", "b", 60 * 20 * 5, 0.948, 2.2e-3 / 3),
    ],
)
def test_the_papers_phantoms_have_their_numbers(preset, bundle, voxels, fa, md):
    made = phantom(preset)
    field, inside = tw.fit_tensors(made.scan, mask=made.mask), made.bundles[bundle].data
    assert inside.sum() == voxels
    assert (np.median(field.fa.data[inside]), np.median(field.md.data[inside])) == pytest.approx(
        (fa, md), rel=0.01
    )


def test_overlap_is_inside_overreach_is_outside_and_an_end_may_miss_by_one_voxel():
    inside, labels = np.zeros((2, 20, 9, 1), dtype=np.uint8)
    inside[:, 2:4], labels[0, 2:4], labels[19, 2:4] = 1, 1, 2
    truth = [{"a": tw.Image(data, np.eye(4))} for data in (inside, labels)]
    for y, wanted in (3, (1, 0.5, 0)), (4, (1, 0, 0.5)), (5, (0, 0, 0)):
        result = score(tw.Tractogram.from_streamlines([[(0, y, 0), (19, y, 0)]]), *truth)
        assert (result.valid, result.overlap, result.overreach) == wanted
