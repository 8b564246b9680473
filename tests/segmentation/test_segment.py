import json
from itertools import combinations_with_replacement

import numpy as np
import pytest
from hypothesis import given
from scipy import linalg, special
from scipy.spatial import KDTree

import anatomy
import tractwise as tw
from helpers import everywhere, field_along, prolate, random_tensors, sample, scan_of, seeds
from tractwise.core import DataError, OptionError
from tractwise.segmentation._distances import DISTANCES, Tensors
from tractwise.segmentation._rules import best_weights, distance_tables


def fitted(matrices, sigma, voxel=1.0):
    scan = scan_of(matrices, np.diag([voxel] * 3 + [1]), tw.simulate.gradient_scheme(46))
    scan = tw.simulate.add_noise(scan, sigma)
    return tw.fit_tensors(scan, mask=everywhere(scan), reject_slices=False)


def dice(found, truth):
    return 2 * (found & truth).sum() / (found.sum() + truth.sum())


def as_tensors(matrices):
    values, vectors = np.linalg.eigh(matrices)
    return Tensors(values[:, ::-1], vectors.mT[:, ::-1])


@pytest.mark.parametrize("outside", ["radial", "isotropic"])
def test_the_papers_ring_needs_the_turning(outside, cli):
    x, y, z = np.indices((64, 64, 20)) - np.reshape([31.5, 31.5, 9.5], (3, 1, 1, 1))
    truth = np.hypot(np.hypot(x, y) - 20, z) <= 5
    ring, radial = (
        prolate(np.stack(v, axis=-1), 1.5e-3, 0.5e-3) for v in ((-y, x, 0 * z), (x, y, 0 * z))
    )
    around = radial if outside == "radial" else 0.8e-3 * np.eye(3)
    tw.save(fitted(np.where(truth[..., None, None], ring, around), 70), "tensor.nii")
    turn = np.linspace(0, 2 * np.pi, 100)
    fiber = np.c_[21 * np.cos(turn) + 31.5, 21 * np.sin(turn) + 31.5, 0 * turn + 8.5]  # off center
    tw.save(tw.Tractogram.from_streamlines([fiber]), "fiber.tck")
    cli("segment", "tensor.nii", "-o", "turned.nii", "--method", "tubular", "--fiber", "fiber.tck")
    cli("segment", "tensor.nii", "-o", "plain.nii", "--fiber", "fiber.tck", "--no-turning")
    turned, plain = (dice(tw.load_image(f"{n}.nii").data > 0, truth) for n in ("turned", "plain"))
    assert turned > 0.95
    assert plain < 0.6


@given(seeds)
def test_the_distances_are_their_formulas(seed):
    a, b = random_tensors(np.random.default_rng(seed), (2,))
    found = {name: d(as_tensors(a[None]), as_tensors(b[None]))[0] for name, d in DISTANCES.items()}
    traces = np.trace(np.linalg.solve(a, b) + np.linalg.solve(b, a))
    fa = [
        np.sqrt(1.5) * linalg.norm(t - np.trace(t) / 3 * np.eye(3)) / linalg.norm(t) for t in (a, b)
    ]
    assert found == pytest.approx(
        {
            "fa": abs(fa[0] - fa[1]),
            "md": abs(np.trace(a - b)) / 3,
            "angle": np.arccos(abs(linalg.eigh(a)[1][:, 2] @ linalg.eigh(b)[1][:, 2])),
            "frobenius": linalg.norm(a - b),
            "affine_invariant": linalg.norm(np.log(linalg.eigvalsh(b, a))),
            "log_euclidean": linalg.norm(linalg.funm(a, np.log) - linalg.funm(b, np.log)),
            "kullback_leibler": np.sqrt(traces - 6) / 2,
        },
        rel=1e-4,
    )


@pytest.mark.parametrize("seed", range(3))
def test_no_point_of_the_papers_grid_aligns_better(seed):
    rng = np.random.default_rng(seed)
    own = prolate(rng.normal((1, 0, 0), 0.3, (12, 3))) + 0.2 * random_tensors(rng, (12,))
    tables = distance_tables(as_tensors(np.r_[own, random_tensors(rng, (14,))]))
    labels = np.repeat([1, -1], [12, 14])
    kernels = tables @ tables.mT
    sizes = np.sqrt(np.einsum("mii->mi", kernels))
    kernels /= sizes[:, :, None] * sizes[:, None]

    def alignments(weights):
        blends = np.tensordot(weights, kernels, 1)
        return blends @ labels @ labels / 26 / np.linalg.norm(blends, axis=(-2, -1))

    grid = [np.bincount(c, minlength=7) / 10 for c in combinations_with_replacement(range(7), 10)]
    weights, alignment = best_weights(tables, labels)
    assert alignment == pytest.approx(alignments(weights))
    assert alignment >= alignments(np.array(grid)).max() - 1e-9
    assert weights.min() >= 0
    assert weights.sum() == pytest.approx(1)


@pytest.mark.parametrize("sigma", [0, 40])
@pytest.mark.parametrize(
    "other",
    [prolate((1, 1, 0)), prolate((1, 0, 0), 1.2e-3, 0.55e-3), 1.5 * prolate((1, 0, 0))],
    ids=["direction", "fa", "size"],
)
def test_a_region_that_differs_in_one_way_only_is_found(other, sigma):
    truth = np.zeros((30, 30, 10), dtype=bool)
    truth[4:14, 4:26, 2:8] = truth[4:26, 18:26, 2:8] = True
    field = fitted(np.where(truth[..., None, None], prolate((1, 0, 0)), other), sigma, 2)
    assert dice(tw.segment(field, positive=tw.Sphere((18, 20, 9), 5)).mask.data, truth) > 0.95


def test_a_negative_region_is_kept_out_and_bad_input_is_named(cli):
    truth = np.zeros((20, 8, 8), dtype=bool)
    truth[:, :4] = True
    field = fitted(np.where(truth[..., None, None], prolate((1, 0, 0)), prolate((0, 0, 1))), 10)
    tw.save(field, "tensor.nii")
    wall = np.zeros_like(truth)
    wall[12] = True
    tw.save(tw.Image(wall, field.affine), "wall.nii")
    line = "segment tensor.nii -o m.nii --positive sphere:4,1,4,2.2 --negative wall.nii --json"
    facts = json.loads(cli(*line.split()).out)
    truth[12:] = False
    assert dice(tw.load_image("m.nii").data > 0, truth) > 0.95
    assert facts["weights"]["fa"] + facts["weights"]["md"] < 0.1
    with pytest.raises(OptionError, match="`fiber`"):
        tw.segment(field)
    with pytest.raises(OptionError, match="no option 'radius'"):
        tw.segment(field, positive=tw.Sphere((4, 1, 4), 2), radius=3)
    with pytest.raises(DataError, match="at least 3"):
        tw.segment(field, positive=tw.Sphere((4, 1, 4), 0.5))


@pytest.mark.parametrize("name", ["brain/dwi", "brain_ap_pa/dwi_AP", "brain_rescan/ortho"])
def test_one_sphere_gives_the_cingulum_or_the_callosum_of_a_real_brain(name):
    field = tw.fit_tensors(tw.load_scan(sample(f"{name}.nii.gz")))
    transform, centers = anatomy.template_transform(field), field.grid.centers()
    for tract, place, axis, length in (
        ("*CingulumL*", (-7, 0, 34), 1, 40),
        ("*CingulumR*", (8, 0, 34), 1, 40),
        ("*Callosum*", (0, -38, 15), 0, 60),
    ):
        # As a user would, click where the color FA is brightest near the atlas's place.
        is_near = np.linalg.norm(centers - transform.to_fixed([place])[0], axis=-1) < 5
        bright = is_near * field.fa.data * field.v1.data[..., axis] ** 2
        sphere = tw.Sphere(centers.reshape(-1, 3)[bright.argmax()], 4)
        points = centers[tw.segment(field, positive=sphere).mask.data]
        files = sample("bundles/hcp1065/tracts").glob(tract)
        atlas = transform.to_fixed(np.vstack([tw.load_tractogram(file).points for file in files]))
        assert (KDTree(atlas).query(points)[0] < 4).mean() > 0.9
        assert np.ptp(points[:, 1]) >= length


def test_negative_regions_only_narrow_a_tract_and_a_flood_is_told(brain_tensors, caplog):
    field, splenium = brain_tensors, tw.Sphere((5, -33, 7), 3)
    capsules = [tw.Sphere((x, -10, 12), 4) for x in (-18, 27)]
    alone, callosum = (
        tw.segment(field, positive=splenium, negative=x).mask.data for x in ((), capsules)
    )
    assert np.quantile(field.fa.data[alone], 0.05) > 0.4
    assert 300 < callosum.sum() < 1.2 * alone.sum()
    assert np.quantile(np.abs(field.v1.data[callosum, 0]), 0.05) > 0.6
    assert "more than one tract" not in caplog.text
    tw.segment(field, positive=splenium, tolerance=3)
    assert "more than one tract" in caplog.text


def tube(directions, **options):
    """Segment 6 x 21 x 21 voxels of 2 mm around their middle line along x."""
    field = field_along(np.broadcast_to(directions, (6, 21, 21, 3)), np.diag([2.0, 2, 2, 1]))
    fiber = tw.Tractogram.from_streamlines([[(0, 20, 20), (10, 20, 20)]])
    return tw.segment(field, fiber=fiber, **options)


def test_a_tube_in_parallel_fibers_has_the_radius_that_was_asked():
    distances = 2 * np.hypot(*np.indices((21, 21)) - 10)
    assert (tube((1, 0, 0), radius=7).mask.data == (distances <= 7)).all()


def test_a_tube_is_kept_when_its_weighted_likelihood_pays_for_its_surface_in_mm():
    gain = 40 - np.log(special.hyp1f1(0.5, 1.5, 40))  # per mm³, at the greatest concentration
    even = 2 / 10 / gain  # a cylinder has 2 / radius of surface per volume
    light, heavy = (tube((1, 0, 0), radius=10, weight=k * even).mask.data for k in (0.7, 1.4))
    assert light.sum() == 6  # the fiber's own voxels
    assert 4 * heavy[3].sum() == pytest.approx(np.pi * 10**2, rel=0.1)


def test_the_concentration_of_watsons_distribution_comes_back(rng):
    directions = rng.normal(size=(400_000, 3))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    density = np.exp(20 * directions[:, 0] ** 2)
    found = tube(rng.choice(directions, (6, 21, 21), p=density / density.sum()), radius=16)
    assert found.learned["concentration"] == pytest.approx(20, rel=0.1)


def test_the_tolerance_counts_sds_of_the_distances_within_the_positive_region():
    sizes = np.full((8, 5, 5), 3e-3)
    sizes[0], sizes[1] = 0.7e-3, 1e-3
    field = tw.TensorField(sizes[..., None] * (1, 1, 1, 0, 0, 0), np.eye(4))
    positive = tw.Image(sizes < 2e-3, np.eye(4))
    mean, wider = (
        tw.segment(field, positive=positive, tolerance=k).learned["threshold"] for k in (0, 1.5)
    )
    unlike = 25 * 25 / special.comb(50, 2)  # these pairs are at one distance, and the rest at none
    assert wider / mean == pytest.approx(1 + 1.5 * np.sqrt((1 - unlike) / unlike), rel=0.02)
