"""The test of support, on fields whose truth is known. Real ones are in test_real_routes.py."""

import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import tractwise as tw
from helpers import ORDERS, field_along, prolate, six, stored_as
from routes import CASES, noisy_field
from tractwise.figures.bundles import bundles_picture
from tractwise.pathways._fibers import Met
from tractwise.pathways._gaps import find_gaps
from tractwise.pathways._support import _weakest_stretch
from tractwise.pathways.methods import CONNECTORS, RATES, RATES_ON_ODFS

TESTED = [method for method in CONNECTORS if method != "strands"]
AFFINE = np.diag([2.0, 2, 2, 1])
ENDS = [tw.Sphere((x, 14, 8), 4) for x in (8, 70)]


def slab(diffusivity, width=8):
    """Fibers along x, of an MD of 0.77e-3, cut at x = 39 mm by an isotropic slab."""
    matrices = prolate(np.tile([1.0, 0, 0], (40, 15, 9, 1)))
    matrices[np.abs(2 * np.arange(40) - 39) < width / 2] = diffusivity * np.eye(3)
    return tw.TensorField(six(matrices), AFFINE)


@pytest.mark.parametrize("method", TESTED)
def test_a_lesion_is_bridged_and_marked_but_csf_is_not_crossed(method):
    whole, edema, csf = (
        tw.connect(field, ENDS, method=method, count=20)
        for field in (slab(1, width=0), slab(1.4e-3), slab(3e-3))
    )
    assert [route.bridged for route in whole.routes] == [0]
    assert [route.bridged for route in edema.routes] == [pytest.approx(8, abs=2)]
    assert csf.routes == []
    assert csf.rejected[0].reason == "crosses CSF"
    assert csf.rejected[0].weakest[0] == pytest.approx(39, abs=2)


def test_max_gap_is_the_longest_bridge():
    field = slab(0.8e-3, width=16)
    assert len(tw.connect(field, ENDS, max_gap=19, count=5).routes) == 1
    short = tw.connect(field, ENDS, max_gap=12, count=5)
    assert short.routes == []
    assert re.fullmatch("has a gap of 1[4-7] mm", short.rejected[0].reason)


def test_without_the_check_a_failing_route_is_given_with_its_reason():
    (route,) = tw.connect(slab(3e-3), ENDS, check_support=False, count=5).routes
    assert route.reason == "crosses CSF"


@pytest.mark.parametrize("method", TESTED)
def test_a_route_that_slants_across_parallel_fibers_is_rejected(method):
    field = field_along(np.tile([1.0, 0, 0], (40, 25, 9, 1)), AFFINE)
    start, level, aside = (tw.Sphere((x, y, 8), 4) for x, y in ((8, 8), (70, 8), (70, 40)))
    assert len(tw.connect(field, [start, level], method=method, count=5).routes) == 1
    assert tw.connect(field, [start, aside], method=method, count=5).routes == []


def test_a_patchwork_is_weakest_at_its_joint():
    made, regions, _ = CASES["unconnected: crossing"]()
    found = tw.connect(noisy_field(made), regions)
    assert found.routes == []
    assert np.linalg.norm(found.rejected[0].weakest) < 8  # the tubes cross at the origin


def test_peaks_carry_a_route_through_a_crossing_whose_tensors_point_across_it():
    peaks = np.zeros((40, 15, 9, 2, 3))
    peaks[..., 0, 0] = 1
    peaks[10:30] = [(0, 1, 0), (0.6, 0, 0)]
    tensors = field_along(peaks[..., 0, :], AFFINE)
    assert tw.connect(tensors, ENDS, count=5).routes == []
    (route,) = tw.connect(tw.Peaks(peaks.reshape(40, 15, 9, 6), AFFINE), ENDS, count=5).routes
    assert route.bridged == 0


@settings(max_examples=8)
@given(st.sampled_from(ORDERS), st.integers(2, 60), st.floats(1.0, 6))
def test_regions_on_one_fiber_are_joined_at_any_distance_size_and_storage(order, apart, radius):
    field = stored_as(slab(1, width=0), order)
    regions = [tw.Sphere((x, 14, 8), radius) for x in (6, 6 + 2 * (apart // 2 + int(radius)))]
    (route,) = tw.connect(field, regions, method="fast-marching", count=5).routes
    assert 0.1 < route.support <= 1
    assert regions[0].center[0] - 4 <= route.weakest[0] <= regions[1].center[0] + 4


def test_rejected_routes_are_written_apart_and_do_not_outlive_their_run(cli):
    tw.save(slab(3e-3), "csf.nii")
    tw.save(slab(1.4e-3), "edema.nii")
    words = ["sphere:8,14,8,4", "sphere:70,14,8,4", "-o", "out", "--force"]
    printed = cli("connect", "csf.nii", *words, "--method", "volumetric").out
    assert re.search("Nothing connects.*Rejected:.*crosses CSF.*In test brains", printed, re.S)
    rejected = pd.read_csv("out/rejected.csv")
    assert set(rejected["reason"]) == {"crosses CSF"}
    assert rejected["weakest_x"][0] == pytest.approx(39, abs=2)
    assert list(tw.load_tractogram("out/rejected.trx").groups) == rejected["group"].tolist()
    assert not tw.load_image("out/pathway.nii.gz").data.any()
    assert Path("out/rejected.png").exists()

    (bundle,) = json.loads(cli("connect", "edema.nii", *words, "--json").out)["bundles"]
    assert bundle["bridged_mm"] == pytest.approx(8, abs=2)
    assert list(pd.read_csv("out/bundles.csv")) == [
        *("file", "cost", "p_value", "from", "to", "count", "length_mm"),
        *("support", "weakest_x", "weakest_y", "weakest_z", "bridged_mm", "reason"),
    ]
    assert not {"pathway.nii.gz", "cost.nii.gz"} & {file.name for file in Path("out").iterdir()}


def test_writing_into_a_fit_removes_none_of_it(cli, ring_file):
    cli("fit", ring_file, "-o", "out")
    before = set(Path("out").iterdir())
    tw.save(slab(1, width=0), "fibers.nii")
    cli("connect", "fibers.nii", "sphere:8,14,8,4", "sphere:70,14,8,4", "-o", "out", "--force")
    assert before < set(Path("out").iterdir())


def test_the_ring_is_drawn_at_its_place():
    line = tw.Tractogram.from_streamlines([np.linspace((0, 0, 0), (0, 60, 60), 30)])

    def ring(mark):
        plain, marked = (np.array(bundles_picture([line], marks=m)) for m in ([], [mark]))
        # Its number stands to its right, so go by its top left corner and its radius.
        return np.argwhere((plain != marked).any(axis=2)[:, :480]).min(axis=0) + 12

    assert np.abs(ring((0, 30, 30)) - 240).max() < 4
    # The picture's 480 pixels hold the line's 60 mm, and a margin.
    assert 100 < np.abs(ring((0, 45, 45)) - 240).max() < 124


def test_the_stated_rates_are_those_of_the_benchmark():
    page = (Path(__file__).parents[2] / "docs/benchmarks.md").read_text()
    assert set(RATES) == set(TESTED)
    stated = {f"`{method}`": rates for method, rates in RATES.items()}
    for name, rates in (stated | {"`global`, on CSD": RATES_ON_ODFS}).items():
        row = re.search(rf"^\|[^|]*{name}[^|]*\|.*\((.*)%\) \|.*\((.*)%\) \|$", page, re.M)
        assert rates == pytest.approx([float(rate) for rate in row.groups()], abs=0.5)


@pytest.mark.parametrize(("min_fa", "bridged"), [(0.2, 16), (0.13, 0)])
def test_fibers_fainter_than_min_fa_are_a_gap(min_fa, bridged):
    matrices = prolate(np.tile([1.0, 0, 0], (40, 15, 9, 1)))
    matrices[16:24] = prolate((1, 0, 0), 0.9e-3, 0.7e-3)  # 16 mm of an FA of 0.15
    field = tw.TensorField(six(matrices), AFFINE)
    options = {"method": "fast-marching", "check_support": False, "count": 1}
    (route,) = tw.connect(field, ENDS, min_fa=min_fa, **options).routes
    assert route.bridged == pytest.approx(bridged, abs=2)


@pytest.mark.parametrize(
    ("turn", "aside", "presence", "fault"),
    [
        (50, 3, 2, ""),
        (60, 0, 2, "has a gap across which the fibers do not line up"),
        (0, 4, 2, "has a gap across which the fibers do not line up"),
        (0, 0, 1.5, "has a gap toward which the fibers fade out"),
    ],
)
def test_a_gap_is_bridged_only_between_strong_fibers_in_line(turn, aside, presence, fault):
    x = np.arange(30.0)
    points = np.c_[x, np.interp(x, (9, 20), (0, aside)), 0 * x]
    slants = np.radians(turn / 2) * np.sign(x - 15)
    directions = np.c_[np.cos(slants), 0 * x, np.sin(slants)]
    met = Met(directions, np.where((x >= 10) & (x < 20), 0, presence), np.zeros(30, dtype=bool))
    (gap,) = find_gaps(points, met, 18)
    assert (gap.start, gap.stop, gap.fault) == (10, 20, fault)


@pytest.mark.parametrize("length", [20, 40, 90])
def test_an_even_loss_of_streamlines_gives_the_share_over_40_mm_at_any_length(length):
    assert _weakest_stretch(np.full(length, np.log(0.95)))[1] == pytest.approx(0.95**40)
