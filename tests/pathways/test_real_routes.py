"""Routes in real scans: a few pairs of the yardstick that benchmarks/real_routes.py runs whole."""

import numpy as np
import pytest
from scipy import ndimage

import anatomy
import tractwise as tw
from helpers import sample
from routes import TRACTS


def test_the_atlas_joins_the_joined_pairs_and_none_of_the_others():
    counts = [anatomy.atlas_streamlines(*ends) for ends in anatomy.JOINED.values()]
    assert len(counts) >= 20
    assert min(counts) >= anatomy.LEAST_STREAMLINES
    unjoined = anatomy.unjoined()
    assert len(unjoined) >= 40
    assert ("left peduncle", "right motor") in unjoined


@pytest.fixture(scope="module")
def placed(brain_tensors):
    return anatomy.placed_regions(brain_tensors)


@pytest.mark.parametrize(
    ("start", "joined", "unjoined"),
    [
        ("left peduncle", "left motor", "right motor"),
        ("right occipital", "left occipital", "left frontal pole"),
        ("left geniculate", "left occipital", "right occipital"),
    ],
)
def test_a_tract_is_found_and_a_patchwork_is_not(brain_tensors, placed, start, joined, unjoined):
    true, false = (
        tw.connect(brain_tensors, [placed[start], placed[end]], count=5)
        for end in (joined, unjoined)
    )
    assert true.routes
    assert false.routes == []
    assert false.rejected[0].p_value < 0.05  # which is why the p-value cannot judge


def test_fibercup_has_its_seven_bundles_and_no_turn_at_a_crossing():
    odfs = anatomy.fibercup("acq-averaged_b-1500", tw.fit_odfs)

    def connected(pairs):
        ends = anatomy.FIBERCUP_ENDS
        return [(a, b) for a, b in pairs if tw.connect(odfs, [ends[a], ends[b]], count=5).routes]

    assert connected(anatomy.FIBERCUP_JOINED) == anatomy.FIBERCUP_JOINED
    turns = [("2 top", "3 left"), ("2 top", "3 right"), ("2 top", "stem"), ("2 bottom", "stem")]
    assert connected([*turns, ("2 bottom", "5"), ("1 left", "3 right")]) == []


def test_the_volume_of_the_forceps_major_is_a_horseshoe_and_no_ring(brain_tensors):
    ends, waist, _ = TRACTS["forceps major"]
    found = tw.connect(brain_tensors, [tw.Sphere(*end) for end in ends], method="volumetric")
    pathway = found.images["pathway"]
    assert ndimage.label(pathway.data, np.ones((3, 3, 3)))[1] == 1
    points = pathway.grid.to_world(np.argwhere(pathway.data))
    at_midline = points[np.abs(points[:, 0]) < 2]
    assert len(at_midline) > 5
    assert np.linalg.norm(at_midline - waist[0], axis=1).max() < 15  # all in the splenium
    assert (points[:, 1] < -65).sum() > 20


@pytest.mark.parametrize("method", ["graph-search", "gtract"])
def test_the_graph_search_finds_what_plain_streamlines_do(method):
    field = tw.fit_tensors(tw.load_scan(sample("brain_ap_pa/dwi_AP.nii.gz")))
    regions = [tw.Sphere((-28, -48, 25), 8), tw.Sphere((5, -66, 25), 8)]
    plain = tw.select(tw.track(field, seeds=regions[0], seeds_per_voxel=8), include=regions[1])
    ours = tw.connect(field, regions, method=method).routes[0].tracts
    assert len(ours) >= 10
    apart = np.linalg.norm(ours.points[::10, None] - plain.points[::3], axis=2).min(axis=1)
    assert np.quantile(apart, 0.9) < 4
