import json
import re

import numpy as np
import pandas as pd
import pytest
from PIL import Image
from scipy import stats

import tractwise as tw
from helpers import ORDERS, field_along, files_under, stored_as
from routes import CASES, TRACTS, is_right, noisy_field, with_band
from tractwise.pathways._axes import pack_axes
from tractwise.pathways._curves import costs_of
from tractwise.pathways._global import t_below
from tractwise.pathways._splitting import hubert, split
from tractwise.pathways.methods import CONNECTORS


@pytest.mark.parametrize("case", CASES)
def test_every_bundle_is_found_and_no_other(case):
    made, regions, lines = CASES[case]()
    routes = tw.connect(noisy_field(made), regions).routes
    assert is_right(routes, lines)
    for route in routes:
        assert route.p_value < 0.01
        starts = route.tracts.points[route.tracts.offsets[:-1]]
        assert np.linalg.norm(
            starts - regions[route.regions[0]].center, axis=1
        ).max() < 5 + np.sqrt(3)
        middles = tw.resample(route.tracts, points=3).points[1::3]
        assert np.sqrt(middles.var(axis=0).sum()) > 1  # a bundle is not one curve


def test_swapped_regions_other_threads_and_storage_give_the_same_bundles():
    made, regions, _ = CASES["two-routes"]()
    field = noisy_field(made)
    first = tw.connect(field, regions).routes
    tw.set_threads(3)
    second = tw.connect(stored_as(field, ORDERS[29]), regions[::-1]).routes
    assert len(first) == 2
    for a, b in zip(first, second, strict=True):
        np.testing.assert_allclose(
            np.vstack([line[::-1] for line in a.tracts]), b.tracts.points, atol=1e-3
        )


def test_the_test_alone_rejects_a_field_of_random_directions(rng):
    field = field_along(rng.normal(size=(30, 20, 10, 3)), np.diag([2.0, 2, 2, 1]))
    regions = [tw.Sphere((x, 20, 10), 5) for x in (6, 52)]
    assert tw.connect(field, regions, check_support=False).routes == []


@pytest.mark.parametrize("freedom", [2, 4, 30, 199])
def test_students_distribution_is_scipys(freedom):
    for t in (-40, -3, 0, 1.5):
        assert t_below(t, freedom) == pytest.approx(stats.t.cdf(t, freedom), rel=1e-6)


def test_the_cost_by_hand():
    directions = np.tile([1.0, 0, 0], (60, 60, 3, 1))
    directions[:, 50:] = 0
    field = field_along(directions)
    axes = pack_axes(field, field.mask.data, 0.2)[0]
    turn = np.linspace(0, np.pi / 2, 50)
    quarter = np.column_stack([40 * np.sin(turn), 40 - 40 * np.cos(turn), 1 + 0 * turn])
    lines = [
        np.linspace(a, b, 50)
        for a, b in (((50, 5, 1), (0, 5, 1)), ((0, 0, 1), (40, 40, 1)), ((0, 55, 1), (50, 55, 1)))
    ]
    expected = [0, 3 * 49 / 4, 3 * 49 / 2, 48 / 49 / 2 + 3 * 49 / 4]
    np.testing.assert_allclose(
        costs_of(axes, 3, np.array([*lines, quarter])), expected, rtol=5e-3, atol=1e-3
    )


def test_splitting_finds_the_groups(rng):
    curves = rng.normal(0, 0.3, (30, 50, 3)) + np.repeat([0, 20, 50], 10)[:, None, None]
    assert (
        sorted(group.tolist() for group in split(curves, 4))
        == np.arange(30).reshape(3, 10).tolist()
    )
    places = np.array([0.0, 1, 10, 11])
    assert hubert(np.abs(places[:, None] - places), places > 5) == pytest.approx(
        np.sqrt(18 / (18 + 1 / 3))
    )


@pytest.mark.parametrize("name", TRACTS)
@pytest.mark.parametrize("is_cut", [False, True])
def test_real_tracts_are_recovered_even_across_a_band(brain_tensors, name, is_cut):
    ends, waist, band = TRACTS[name]
    regions = [tw.Sphere(*end) for end in ends]
    field = with_band(brain_tensors, *band) if is_cut else brain_tensors
    best = tw.connect(field, regions).routes[0].tracts
    assert len(tw.select(best, include=tw.Sphere(*waist))) > 0.8 * len(best)
    if is_cut:
        assert len(tw.track(field, seeds=regions[0], seeds_per_voxel=8, target=regions[1])) == 0


@pytest.fixture
def field_file():
    tw.save(noisy_field(CASES["sinusoid"]()[0]), "tensor.nii")
    return "tensor.nii"


@pytest.mark.parametrize("method", list(CONNECTORS))
def test_every_method_writes_the_same_kind_of_folder(cli, field_file, method):
    cli(
        "connect",
        field_file,
        "sphere:-40,0,0,5",
        "sphere:40,0,0,5",
        "-o",
        "out",
        "--method",
        method,
    )
    table = pd.read_csv("out/bundles.csv")
    assert list(table)[:3] == ["file", "cost", "p_value"]
    assert table["file"].tolist() == ["bundle_01.tck"]
    assert np.isfinite(table["p_value"][0]) == (method == "global")
    assert len(tw.load_tractogram("out/bundle_01.tck")) == table["count"][0]
    red, _, blue = np.moveaxis(np.array(Image.open("out/bundles.png"), dtype=int), 2, 0)
    assert (red - blue > 50).sum() > 2000


@pytest.mark.parametrize("method", [name for name in CONNECTORS if name != "strands"])
def test_nothing_connecting_is_a_result(cli, field_file, method):
    line = [
        "connect",
        field_file,
        "sphere:-30,-28,0,5",
        "sphere:30,28,0,5",
        "-o",
        "out",
        "--method",
        method,
    ]
    assert "Nothing connects" in cli(*line).out
    assert list(pd.read_csv("out/bundles.csv"))[:3] == ["file", "cost", "p_value"]
    assert json.loads(cli(*line, "--json", "--force").out)["bundles"] == []
    assert not [name for name in files_under("out") if name.endswith(".tck")]


@pytest.mark.parametrize(
    ("regions", "words"),
    [
        (["sphere:0,0,0,5", "empty.nii"], "empty.nii is empty"),
        (
            ["sphere:40,0,0,5", "sphere:0,0,0,5", "sphere:4,0,0,5"],
            r"region 2 .* and region 3 \(sphere:4,0,0,5\) share",
        ),
        (["sphere:0,0,0,5", "sphere:0,300,0,5"], "region 2 .*another space"),
        (
            ["sphere:0,0,0,5", "sphere:40,0,0,5", "--mask", "sphere:0,0,0,20"],
            "region 2 .*outside the mask",
        ),
        (["sphere:0,0,0,5"], "two regions"),
    ],
)
def test_a_bad_region_is_named(cli, field_file, regions, words):
    tw.save(tw.Image(np.zeros((2, 2, 2)), np.eye(4)), "empty.nii")
    before = files_under()
    assert re.search(words, cli("connect", field_file, *regions, "-o", "out", code=2).err)
    assert files_under() == before
