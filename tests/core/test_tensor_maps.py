import numba
import numpy as np
import pytest
from hypothesis import given
from scipy.spatial.transform import Rotation

import tractwise as tw
from helpers import angles, field_along, full, random_affine, random_tensors, seeds, six
from tractwise._numerics.eigen import decompose, eigenvalues
from tractwise._numerics.tensor_maps import TENSOR_MAPS

# Worked by hand for eigenvalues 4, 2 and 1 (times 1e-3).
WORKED = {
    "fa": np.sqrt(1 / 3),
    "ra": np.sqrt(7) / 7,
    "vr": 1 - 8 / (7 / 3) ** 3,
    "fa12": 2 / np.sqrt(20),
    "fa13": 3 / np.sqrt(17),
    "fa23": 1 / np.sqrt(5),
    "linear": 2 / 7,
    "planar": 2 / 7,
    "spherical": 3 / 7,
    "ga": np.sqrt(2) * np.log(2),
    "tanh_ga": np.tanh(np.sqrt(2) * np.log(2)),
    "mode": 10 / 7**1.5,
    "md": 7e-3 / 3,
    "trace": 7e-3,
    "ad": 4e-3,
    "rd": 1.5e-3,
    "l1": 4e-3,
    "l2": 2e-3,
    "l3": 1e-3,
    "eigenvalues": (4e-3, 2e-3, 1e-3),
    "eigenvalue_sd": np.sqrt(14) / 3e3,
    "coherence": 1,
    "lattice": np.sqrt(3 / 8 * 2 / 9) + 0.75 * 2 / 9,
}


def uniform(matrix):
    return tw.TensorField(np.tile(six(matrix), (3, 3, 3, 1)), np.eye(4))


@pytest.mark.parametrize("name", WORKED)
def test_map_has_its_worked_value_however_the_head_is_turned(name):
    for turn in (np.eye(3), *Rotation.random(3, rng=1).as_matrix()):
        field = uniform(turn @ np.diag([1e-3, 4e-3, 2e-3]) @ turn.T)
        np.testing.assert_allclose(field.map(name).data[1, 1, 1], WORKED[name], rtol=1e-5)


@pytest.mark.parametrize(
    ("eigenvalues", "expected"),
    [((1, 0, 0), (1, 0, 0)), ((1, 1, 0), (0, 1, 0)), ((1, 1, 1), (0, 0, 1))],
    ids=["stick", "disc", "ball"],
)
def test_westins_measures_tell_the_three_shapes(eigenvalues, expected):
    field = uniform(1e-3 * np.diag(eigenvalues))
    found = [field.map(name).data[1, 1, 1] for name in ("linear", "planar", "spherical")]
    assert found == pytest.approx(expected, abs=1e-6)


def test_vectors_colors_and_elements():
    field = uniform(np.diag([1e-3, 4e-3, 2e-3]))
    for name, expected in {
        "v1": (0, 1, 0),
        "v2": (0, 0, 1),
        "v3": (1, 0, 0),
        "color_fa": (0, WORKED["fa"], 0),
        "color_planar_v3": (2 / 7, 0, 0),
    }.items():
        np.testing.assert_allclose(abs(field.map(name).data[0, 0, 0]), expected, atol=1e-6)
    field = uniform([[9, 1, 2], [1, 8, 3], [2, 3, 7]])
    found = [field.map(f"d{ij}").data[0, 0, 0] for ij in ("xx", "yy", "zz", "xy", "xz", "yz")]
    assert found == [9, 8, 7, 1, 2, 3]


def test_neighbor_indices_of_a_voxel_across_its_neighbors():
    directions = np.tile([1.0, 0, 0], (3, 3, 3, 1))
    directions[1, 1, 1] = 0, 1, 0
    field = field_along(directions)
    assert field.map("coherence").data[1, 1, 1] == pytest.approx(0, abs=1e-6)
    assert field.map("coherence").data[0, 0, 0] == pytest.approx(6 / 7)
    assert field.map("lattice").data[1, 1, 1] == 0


def test_the_lattice_index_weighs_neighbors_by_their_nearness():
    directions = np.tile([1.0, 0, 0], (3, 3, 3, 1))
    alike = field_along(directions).map("lattice").data[1, 1, 1]
    directions[::2, ::2] = 0, 1, 0  # the four diagonal neighbors, which then add nothing
    found = field_along(directions).map("lattice").data[1, 1, 1]
    assert found == pytest.approx(alike / (1 + 1 / np.sqrt(2)))


@given(seeds)
def test_scalar_maps_do_not_change_when_the_head_turns(seed):
    rng = np.random.default_rng(seed)
    matrices, affine, move = random_tensors(rng, (4, 4, 3)), random_affine(rng), np.eye(4)
    turn = move[:3, :3] = Rotation.random(rng=rng).as_matrix()
    before = tw.TensorField(six(matrices), affine)
    after = tw.TensorField(six(turn @ matrices @ turn.T), move @ affine)
    for name in WORKED:
        np.testing.assert_allclose(
            after.map(name), before.map(name), rtol=2e-3, atol=1e-4 * np.max(WORKED[name])
        )


@numba.njit
def call_eigenvalues(tensor):
    return eigenvalues(tensor)  # a part of a kernel, which Python cannot call


@given(seeds)
def test_eigensystem_matches_lapack_even_with_equal_eigenvalues(seed):
    rng = np.random.default_rng(seed)
    values = rng.choice([-1.0, 0, 1, 1 + 1e-9, 2, 2.001], (200, 1, 3)) * 10.0 ** rng.integers(-6, 3)
    turns = Rotation.random(200, rng=rng).as_matrix()
    matrices = turns * values @ turns.swapaxes(1, 2)
    found, vectors = decompose(six(matrices))
    scale = np.abs(values).max()
    np.testing.assert_allclose(found, np.linalg.eigvalsh(matrices)[:, ::-1], atol=1e-10 * scale)
    rebuilt = vectors.swapaxes(1, 2) * found[:, None] @ vectors
    np.testing.assert_allclose(rebuilt, matrices, atol=1e-9 * scale)
    alone = [call_eigenvalues(tuple(tensor)) for tensor in six(matrices).astype(float)]
    np.testing.assert_allclose(alone, np.linalg.eigvalsh(matrices)[:, ::-1], atol=1e-6 * scale)


def test_v1_is_lapacks(rng):
    field = tw.TensorField(six(random_tensors(rng, (5, 5, 5))), np.eye(4))
    assert angles(field.v1.data, np.linalg.eigh(full(field.data))[1][..., 2]).max() < 1e-3


@pytest.mark.parametrize("name", TENSOR_MAPS)
def test_odd_tensors_give_finite_maps(name):
    rows = [
        [0] * 6,
        [np.nan] * 6,
        [-1e-3] * 3 + [0] * 3,
        [1e-3, -1e-3, 0, 0, 0, 0],
        [1e-3] * 3 + [0] * 3,
    ]
    field = tw.TensorField(np.reshape(rows, (5, 1, 1, 6)), np.eye(4))
    assert np.isfinite(field.map(name)).all()
