from itertools import combinations_with_replacement, product

import numpy as np
import pytest
from hypothesis import given
from scipy import linalg, ndimage

import tractwise as tw
from helpers import (
    angles,
    field_along,
    full,
    orders,
    prolate,
    random_affine,
    random_tensors,
    seeds,
    six,
    stored_as,
)
from tractwise._numerics.interpolation.methods import INTERPOLATORS
from tractwise._numerics.interpolation.tensors import sample_tensors

KERNELS = list(INTERPOLATORS)


def along_x(field, places, **options):
    return field.sample(np.outer(places, (1, 0, 0)), **options)


def as_field(tensors):
    return tw.TensorField(tensors[:, None, None], np.eye(4))


@pytest.mark.parametrize("kernel", KERNELS)
@given(seeds, orders)
def test_samples_come_back_and_all_between_is_positive_in_any_storage_order(kernel, seed, order):
    rng = np.random.default_rng(seed)
    matrices = random_tensors(rng, (4, 5, 3))
    field = tw.TensorField(six(matrices @ matrices @ matrices * 1e6), random_affine(rng))
    points = field.grid.to_world(rng.uniform(-1, 5, (200, 3)))
    between = field.sample(points, interpolation=kernel)
    assert np.linalg.eigvalsh(full(between)).min() > 0
    np.testing.assert_allclose(
        stored_as(field, order).sample(points, interpolation=kernel), between, atol=2e-6
    )
    if kernel != "sigmoid-printed":
        centers = field.grid.to_world(np.moveaxis(np.indices(field.grid.shape), 0, -1))
        np.testing.assert_allclose(
            field.sample(centers, interpolation=kernel), field.data, atol=2e-6
        )


@pytest.mark.parametrize(("kernel", "order"), [("nearest", 0), ("linear", 1), ("spline", 3)])
def test_kernels_are_scipys(kernel, order, rng):
    field = tw.TensorField(six(random_tensors(rng, (12, 12, 12)) + 3e-3 * np.eye(3)), np.eye(4))
    points = rng.uniform(0, 11, (50, 3))
    expected = [
        ndimage.map_coordinates(part, points.T, order=order, mode="reflect")
        for part in np.moveaxis(field.data, 3, 0)
    ]
    np.testing.assert_allclose(
        field.sample(points, interpolation=kernel), np.transpose(expected), atol=1e-8
    )


def test_cubic_reproduces_a_parabola():
    field = as_field(np.outer(1 + np.arange(6.0) ** 2, [1, 1, 1, 0, 0, 0]))
    assert along_x(field, [2.3], interpolation="cubic")[0, 0] == pytest.approx(1 + 2.3**2)


def test_log_euclidean_is_the_exponential_of_the_mean_logarithm(rng):
    a, b = random_tensors(rng, (2,))
    found = along_x(as_field(six([a, b])), [0.25], interpolation="log-euclidean")[0]
    np.testing.assert_allclose(
        found, six(linalg.expm(0.75 * linalg.logm(a) + 0.25 * linalg.logm(b))), atol=1e-9
    )


def test_clear_turns_a_tensor_where_linear_flattens_it():
    field, places = as_field(six(prolate([(1, 0, 0), (1, np.sqrt(3), 0)]))), np.linspace(0, 1, 11)
    clear, linear = (as_field(along_x(field, places, interpolation=k)) for k in ("clear", "linear"))
    np.testing.assert_allclose(clear.fa, 1.4 / np.sqrt(1.7**2 + 2 * 0.3**2), atol=1e-4)
    np.testing.assert_allclose(clear.md, 2.3e-3 / 3, rtol=1e-4)
    assert angles(clear.v1.data[5, 0, 0], (np.sqrt(3), 1, 0)) < 0.01
    assert linear.fa.data.min() < 0.65


@given(seeds)
def test_clear_interpolates_fa_and_md_linearly_whatever_the_eigenvectors_signs(seed):
    rng = np.random.default_rng(seed)
    field, points = (
        tw.TensorField(six(random_tensors(rng, (2, 2, 2))), np.eye(4)),
        rng.random((30, 3)),
    )
    packed = INTERPOLATORS.get("clear")(field._masked)
    signs = rng.choice([-1.0, 1], (2, 8, 1))
    flipped = packed._replace(v1=packed.v1 * signs[0], v2=packed.v2 * signs[1])
    found = as_field(sample_tensors(flipped, points))
    np.testing.assert_allclose(found.data[:, 0, 0], sample_tensors(packed, points), atol=1e-9)
    np.testing.assert_allclose(found.fa.data.ravel(), field.fa.sample(points), atol=1e-5)
    np.testing.assert_allclose(found.md.data.ravel(), field.md.sample(points), rtol=1e-5)


def test_the_sigmoid_is_the_papers_and_narrows_an_edge_despite_a_bad_voxel():
    directions = np.tile([0.0, 1, 0], (6, 40, 40, 1))
    directions[3:] = 0, 0, 1
    field = field_along(directions)
    field.data[0, 30, 30] *= 100
    places = np.linspace(2, 3, 1001)[:-1]

    def far_share(kernel):
        return (
            along_x(tw.TensorField(field.data, field.affine), places, interpolation=kernel)[:, 2]
            - 0.3e-3
        ) / 1.4e-3

    printed = 1 / (1 + np.exp(-10 * (places - 2.5)))
    printed[0] = 0  # on a sample the paper's kernel jumps, and the sample itself is taken
    np.testing.assert_allclose(far_share("sigmoid-printed"), printed, atol=1e-5)
    widths = {
        kernel: (np.abs(far_share(kernel) - 0.5) < 0.4).mean() for kernel in ("linear", "sigmoid")
    }
    assert widths == pytest.approx({"linear": 0.8, "sigmoid": 0.425}, abs=0.01)


INDICES = {
    3: [(0,), (1,), (2,)],
    6: [(0, 0), (1, 1), (2, 2), (0, 1), (0, 2), (1, 2)],
    15: list(combinations_with_replacement(range(3), 4)),
}


def world(grid):
    return grid.to_world(np.moveaxis(np.indices(grid.shape), 0, -1))


@pytest.mark.parametrize("count", INDICES)
def test_subdivision_reproduces_a_linear_field_free_of_divergence_and_curl(count, rng):
    # The derivatives of the harmonic Re((a . x)^n), where a . a = 0, are such a field.
    grid, a = tw.Grid((3, 4, 2), random_affine(rng)), np.array([3, 4j, np.sqrt(7)]) / 4
    constant = rng.normal(size=count)

    def values(grid):
        return (
            constant
            + ((world(grid) @ a)[..., None] * [a[list(i)].prod() for i in INDICES[count]]).real
        )

    fine = tw.subdivide(tw.Image(values(grid), grid.affine))
    assert fine.shape == (5, 7, 3, count)
    np.testing.assert_allclose(fine.data, values(fine.grid), atol=1e-8)


@pytest.mark.parametrize("count", INDICES)
def test_subdivision_keeps_the_samples_and_lowers_the_weighted_residual(count, rng):
    coarse = tw.Image(rng.normal(size=(5, 5, 5, count)), np.eye(4))
    fine = tw.subdivide(coarse)
    np.testing.assert_allclose(fine.data[::2, ::2, ::2], coarse.data, atol=1e-12)

    def residual(data):
        slopes, total = np.gradient(data, axis=(0, 1, 2)), 0
        for rest in product(range(3), repeat=len(INDICES[count][0]) - 1):
            d = np.array(
                [
                    [
                        slopes[i][..., INDICES[count].index(tuple(sorted((j, *rest))))]
                        for j in range(3)
                    ]
                    for i in range(3)
                ]
            )
            total += ((0.9 * np.trace(d)) ** 2).sum() + (
                (0.1 * (d - d.swapaxes(0, 1))) ** 2
            ).sum() / 2
        return total

    trilinear = coarse.sample(world(fine.grid))
    cells = [tuple(slice(2 * n, 2 * n + 3) for n in at) for at in np.ndindex(4, 4, 4)]
    assert sum(residual(fine.data[c]) for c in cells) < sum(residual(trilinear[c]) for c in cells)
    assert residual(fine.data) < residual(trilinear)


def test_subdivided_tensors_stay_positive_and_within_their_mask(rng):
    data = six(random_tensors(rng, (5, 5, 1)))
    data[:2] = 0
    fine = tw.subdivide(tw.TensorField(data, np.eye(4)))
    assert fine.mask.data.any(axis=(1, 2)).tolist() == [False] * 3 + [True] * 6
    assert np.linalg.eigvalsh(full(fine.data[3:])).min() > 0
    np.testing.assert_allclose(fine.data[::2, ::2], data, atol=1e-9)


def test_clear_keeps_the_direction_and_the_fa_of_real_white_matter(brain_tensors):
    field = brain_tensors
    points = field.grid.to_world(np.argwhere(field.fa.data > 0.3)[::5] + 0.5)
    points = points[field.fa.sample(points) > 0.3]
    clear, linear = (full(field.sample(points, interpolation=k)) for k in ("clear", "linear"))
    values, vectors = np.linalg.eigh(clear)
    assert (angles(vectors[..., 2], np.linalg.eigh(linear)[1][..., 2]) > 45).mean() < 0.01
    assert (values[:, 2] < 1.01 * values[:, 1]).mean() < 0.001  # discs
    assert values.min() > 0
    fa = np.sqrt(1.5 * values.var(axis=1) / (values**2).mean(axis=1))
    assert np.median(np.abs(fa - field.fa.sample(points))) < 1e-3


def test_clear_keeps_the_papers_determinant_between_like_tensors():
    values = np.array([(1.5e-3, 0.55e-3, 0.3e-3), (1.55e-3, 0.5e-3, 0.33e-3)])
    middle = along_x(as_field(np.c_[values, 0 * values]), np.array([0.5]), interpolation="clear")
    assert np.linalg.det(full(middle)) == pytest.approx(np.sqrt(values.prod()), rel=1e-5, abs=0)


def papers_cell(corners):
    """Equations 9 to 11 and 14 of Yassine and McGraw, for 2x2 tensors of xx, yy and xy."""
    known = np.zeros((3, 3, 3), dtype=bool)
    known[::2, ::2] = True

    def residuals(cell):
        (xx_x, yy_x, xy_x), (xx_y, yy_y, xy_y) = np.moveaxis(np.gradient(cell, axis=(0, 1)), 3, 1)
        return np.ravel(
            [0.9 * (xx_x + xy_y), 0.9 * (xy_x + yy_y), 0.1 * (xy_x - xx_y), 0.1 * (yy_x - xy_y)]
        )

    system = np.transpose([residuals(one) for one in np.eye(27).reshape(27, 3, 3, 3)])
    cell = np.zeros((3, 3, 3))
    cell[::2, ::2] = corners
    cell[~known] = np.linalg.lstsq(system[:, ~known.ravel()], -residuals(cell))[0]
    return cell


def test_subdivision_turns_the_bottom_row_of_a_cell_as_in_its_paper():
    turn = np.radians([[45, 135], [135, 45]])[..., None]
    field = field_along(np.stack([np.cos(turn), np.sin(turn), 0 * turn], axis=-1))
    once = tw.subdivide(field)
    expected = papers_cell(field.data[:, :, 0][..., [0, 1, 3]])
    np.testing.assert_allclose(once.data[:, :, 0][..., [0, 1, 3]], expected, atol=1e-8)
    twice = tw.subdivide(once)
    linear = tw.TensorField(field.sample(world(twice.grid)), twice.affine)
    assert twice.fa.data[:, 0].min() > 0.75 > 0.5 > linear.fa.data[:, 0].min()
    assert angles(twice.v1.data[1:, 0, 0], twice.v1.data[:-1, 0, 0]).max() < 30


def test_subdivision_warns_since_real_tensors_are_not_free_of_divergence(brain_tensors, caplog):
    """What it adds to the linear value has nothing to do with what a withheld voxel needs."""
    field = brain_tensors
    coarse = tw.TensorField(field.data[::2, ::2, ::2], field.affine @ np.diag([2, 2, 2, 1]))
    fine = tw.subdivide(coarse)
    assert "worse than linear" in caplog.text
    voxels = np.argwhere(field.fa.data[:-1, :-1, :-1] > 0.4)
    within = tw.Image(1.0 * coarse.mask.data, coarse.affine).sample(field.grid.to_world(voxels))
    voxels = voxels[(voxels % 2).any(axis=1) & (within > 0.999)]
    linear = coarse.sample(field.grid.to_world(voxels))
    added, needed = (full(data[*voxels.T] - linear).ravel() for data in (fine.data, field.data))
    assert abs(np.corrcoef(added, needed)[0, 1]) < 0.1
