import numpy as np
import pytest
from scipy.spatial import KDTree

import tractwise as tw
from helpers import angles, field_along, full, prolate, sample, six
from routes import ALONG, end_regions, noisy_field, offset, tubes
from tractwise.simulate import add_noise, phantom


def test_the_front_has_the_closed_form_cost_in_a_uniform_field():
    way = np.array([3.0, 2, 1]) / np.sqrt(14)
    field = field_along(np.tile(way, (25, 25, 15, 1)), np.diag([2.0, 2, 3, 1]))
    source = np.array([24, 24, 21])
    found = tw.connect(
        field,
        [tw.Sphere(source, 1), tw.Sphere(source + 18 * way, 2)],
        method="fast-marching",
        across=5,
        fa_weight=0.5,
    )
    moves = field.grid.to_world(np.moveaxis(np.indices(field.grid.shape), 0, -1)) - source
    along = moves @ way
    expected = np.sqrt(along**2 + 25 * ((moves**2).sum(axis=-1) - along**2)) / (0.5 + 0.5 * 0.7990)
    np.testing.assert_allclose(found.images["cost"].data, expected, rtol=0.05, atol=1e-6)


@pytest.fixture(scope="module")
def half_ring():
    made = tubes(
        [np.column_stack([-32 * np.cos(np.pi * ALONG), 32 * np.sin(np.pi * ALONG) - 16, 0 * ALONG])]
    )
    return made, noisy_field(made), end_regions(made.centerlines)


def test_the_cheapest_path_does_not_cut_the_corner(half_ring):
    made, field, regions = half_ring
    (route,) = tw.connect(field, regions, method="fast-marching").routes
    assert np.quantile(KDTree(made.centerlines[0]).query(route.tracts.points)[0], 0.99) < 4.5


def test_the_volume_is_the_tube(half_ring):
    made, field, regions = half_ring
    ours, truth = (
        tw.connect(field, regions, method="volumetric").images["pathway"].data,
        made.bundles["0"].data,
    )
    assert 2 * (ours & truth).sum() / (ours.sum() + truth.sum()) >= 0.75


@pytest.mark.parametrize("method", ["graph-search", "gtract"])
def test_the_graph_search_passes_a_crossing_that_stops_streamlines(method, rng):
    x, y, _ = np.abs(np.indices((41, 41, 5)) - np.reshape([20, 20, 0], (3, 1, 1, 1)))
    weak, strong = (0.4 * (y < 4))[..., None, None], (0.6 * (x < 3))[..., None, None]
    tensors = (weak * prolate((1, 0, 0)) + strong * prolate((0, 1, 0)) + 1e-9 * np.eye(3)) / (
        weak + strong + 1e-6
    )
    field = tw.TensorField(
        six(tensors) + rng.normal(0, 2e-5, (41, 41, 5, 6)), np.diag([2.0, 2, 2, 1])
    )
    regions = [tw.Sphere((end, 40, 4), 5) for end in (6, 74)]
    tracker = tw.Tracker(field, seeds=regions[0], target=regions[1])
    assert len(tw.Tractogram.concatenate(tracker)) < 0.1 * tracker.record.seeds
    (route,) = tw.connect(field, regions, method=method).routes
    assert len(route.tracts) >= 20
    assert offset(route.tracts, np.linspace((0, 40, 4), (80, 40, 4), 200)) < 2


def subject(rng):
    """A faint bundle of interest, and a clearer one that ends near it."""
    bulge, shift = 18 + rng.normal(0, 1.5), rng.normal(0, 1, 3) * (1, 1, 0)
    line = np.column_stack([80 * ALONG - 40, bulge * np.sin(np.pi * ALONG), 0 * ALONG]) + shift
    decoy = np.column_stack([80 * ALONG - 40, 0 * ALONG - 12, 0 * ALONG]) + shift
    faint = [tw.simulate.Ellipsoid((0, 25, 0), (60, 27, 99), diffusivity=0.7e-3, fraction=0.4)]
    return tubes([line, decoy], lesions=faint)


def hausdorff(a, b):
    """The modified one: the greater of the two mean distances to the nearest point."""
    return max(KDTree(a).query(b)[0].mean(), KDTree(b).query(a)[0].mean())


def test_the_prior_is_nearest_to_truth_and_to_its_rescan_whatever_the_regions_size(rng):
    subjects = [subject(rng) for _ in range(6)]
    made, training = subjects[0], [other.centerlines[:1] for other in subjects[1:]]
    fields, truth = [noisy_field(made, seed) for seed in (0, 1)], made.centerlines[0]
    errors = {}
    for name, options in {
        "prior": {"training": training},
        "none": {"check_support": False},
    }.items():
        for width in (1, 9, 33):
            voxels = np.moveaxis(np.indices(made.scan.grid.shape), 0, -1)
            centers = np.rint(made.scan.grid.to_voxels(truth[[0, -1]]))
            regions = [
                tw.Image((np.abs(voxels - c) <= width // 2).all(axis=-1), made.scan.affine)
                for c in centers
            ]
            a, b = (
                tw.connect(f, regions, method="prior", **options).routes[0].tracts.points
                for f in fields
            )
            errors[name, width] = hausdorff(a, truth), hausdorff(a, b)
    with_prior, without = (
        np.array([errors[name, width] for width in (1, 9, 33)]) for name in ("prior", "none")
    )
    assert (with_prior.mean(axis=0) < without.mean(axis=0)).all()
    assert with_prior[:, 0].max() < 3
    assert np.ptp(with_prior[:, 0]) < 1 < np.ptp(without[:, 0])


def test_the_prior_takes_its_regions_from_training_and_its_signal_from_a_scan(cli, rng):
    made, *others = (subject(rng) for _ in range(4))
    tw.save(add_noise(made.scan, 50), "dwi.nii")
    tw.save(noisy_field(made), "tensor.nii")
    line = []
    for n, other in enumerate(others):
        tw.save(tw.Tractogram.from_streamlines([other.centerlines[0][:: (-1) ** n]]), f"{n}.tck")
        line += ["--training", f"{n}.tck"]
    cli("connect", "tensor.nii", "-o", "out", "--method", "prior", "--scan", "dwi.nii", *line)
    posterior = tw.load_image("out/posterior.nii.gz").data
    assert posterior[made.bundles["0"].data].sum() > 0.8 * posterior.sum()
    assert offset(tw.load_tractogram("out/bundle_01.tck"), made.centerlines[0]) < 2


def test_strands_fill_a_twisted_spindle(rng):
    made = phantom("spindle", snr=60)
    muscle, ends = made.bundles["muscle"], made.ends["muscle"]
    field = tw.fit_tensors(made.scan, mask=muscle)
    regions = [tw.Image(ends.data == n, ends.affine) for n in (1, 2)]
    strands = tw.connect(field, regions, method="strands", count=60).routes[0].tracts
    nodes = strands.points.reshape(60, -1, 3)
    assert muscle.sample(nodes, interpolation="nearest").all()
    for region, tips in zip(regions, (nodes[:, 0], nodes[:, -1]), strict=True):
        assert region.sample(tips, interpolation="nearest").all()
    v1 = tw.fit_tensors(phantom("spindle").scan, mask=muscle).v1
    along = v1.sample((nodes[:, 1:] + nodes[:, :-1]) / 2, interpolation="nearest")
    assert np.cos(np.radians(angles(np.diff(nodes, axis=1), along))).mean() >= 0.95

    section = muscle.grid.to_world(np.argwhere(muscle.data))
    section = section[np.abs(section[:, 0]) < 1, 1:]

    def emptiness(points):
        return KDTree(points).query(section)[0].mean()

    chance = np.mean(
        [emptiness(rng.choice(section, 60) + rng.uniform(-1, 1, (60, 2))) for _ in range(20)]
    )
    assert emptiness(nodes[np.arange(60), np.abs(nodes[..., 0]).argmin(axis=1), 1:]) <= chance


def test_strands_follow_a_real_calf_muscle_and_tell_when_it_is_pennate(caplog):
    field = tw.fit_tensors(tw.load_scan(sample("muscle/dwi.nii.gz")))
    i, j, k = np.indices(field.grid.shape)

    def strands(muscle):
        muscle = muscle & field.mask.data & (k >= 2) & (k <= 22)
        mask, *ends = (tw.Image(muscle & own, field.affine) for own in (True, k == 2, k == 22))
        (route,) = tw.connect(field, ends, method="strands", mask=mask).routes
        return route.tracts.points.reshape(100, -1, 3)

    nodes = strands((i >= 35) & (i <= 46) & (j >= 83))  # the anterior compartment
    moves = np.diff(nodes, axis=1)
    v1 = np.linalg.eigh(full(field.sample(nodes[:, :-1] + moves / 2)))[1][..., 2]
    assert np.cos(np.radians(angles(moves, v1))).mean() >= 0.95
    assert angles(moves[:, 1:], moves[:, :-1]).mean() < 5
    assert "pennate" not in caplog.text
    strands((i >= 48) & (i <= 62) & (j >= 63) & (j <= 72))  # the soleus, from end to end
    assert "pennate" in caplog.text
