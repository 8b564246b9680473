"""Inputs with known answers, built without the code under test."""

import os
import shutil
import subprocess
from dataclasses import replace
from itertools import permutations, product
from pathlib import Path

import numpy as np
import pytest
from hypothesis import strategies
from scipy.spatial.transform import Rotation

import tractwise as tw

DATA = Path(os.environ.get("TRACTWISE_DATA", Path(__file__).parents[2] / "shared/data")).resolve()
ORDERS = list(product(permutations(range(3)), product((1, -1), repeat=3)))
seeds = strategies.integers(0, 2**32 - 1)
orders = strategies.sampled_from(ORDERS)


def sample(name):
    if not (DATA / name).exists():
        pytest.skip("the sample scans are absent; TRACTWISE_DATA names their folder")
    return DATA / name


def mrtrix(command, *words):
    if not shutil.which(command):
        pytest.skip("MRtrix3 is not installed")
    line = [command, "-quiet", "-force", *map(str, words)]
    return subprocess.run(line, check=True, capture_output=True, text=True).stdout


def random_affine(rng):
    affine = np.eye(4)
    turn = Rotation.random(rng=rng).as_matrix()
    affine[:3, :3] = turn * rng.uniform(1, 3, 3) * rng.choice([-1, 1], 3)
    affine[:3, 3] = rng.uniform(-80, 80, 3)
    return affine


def stored_as(content, order):
    """The same voxels in the world, with the array's axes permuted and flipped."""
    axes, signs = order
    data = content.data.transpose(*axes, *range(3, content.data.ndim))
    affine = content.affine[:, [*axes, 3]].copy()
    for axis in np.flatnonzero(np.less(signs, 0)):
        data = np.flip(data, axis)
        affine[:, 3] += affine[:, axis] * (data.shape[axis] - 1)
        affine[:, axis] *= -1
    extra = {"slice_axis": axes.index(content.slice_axis)} if isinstance(content, tw.Scan) else {}
    return replace(content, data=data, affine=affine, **extra)


def six(matrices):
    return np.asarray(matrices)[..., [0, 1, 2, 0, 0, 1], [0, 1, 2, 1, 2, 2]]


def full(rows):
    return np.asarray(rows, dtype=float)[..., [[0, 3, 4], [3, 1, 5], [4, 5, 2]]]


def random_tensors(rng, shape):
    turns = Rotation.random(int(np.prod(shape)), rng=rng).as_matrix().reshape(*shape, 3, 3)
    return turns * rng.uniform(0.2e-3, 2e-3, (*shape, 1, 3)) @ turns.swapaxes(-1, -2)


def prolate(directions, axial=1.7e-3, radial=0.3e-3):
    """Matrices along some directions; a zero direction gives an isotropic one."""
    v = np.asarray(directions, dtype=float)
    v = v / np.maximum(np.linalg.norm(v, axis=-1, keepdims=True), 1e-12)
    return radial * np.eye(3) + (axial - radial) * v[..., :, None] * v[..., None, :]


def field_along(directions, affine=None):
    return tw.TensorField(six(prolate(directions)), np.eye(4) if affine is None else affine)


def scan_of(matrices, affine=None, gradients=None, s0=1000.0):
    gradients = tw.simulate.gradient_scheme(20) if gradients is None else gradients
    g = gradients.directions
    signal = s0 * np.exp(-gradients.bvals * np.einsum("vi,...ij,vj->...v", g, matrices, g))
    return tw.Scan(signal, np.eye(4) if affine is None else affine, gradients)


def everywhere(content):
    return tw.Image(np.ones(content.shape[:3], dtype=bool), content.affine)


def angles(a, b):
    """Degrees between axes."""
    across = np.linalg.norm(np.cross(a, b), axis=-1)
    return np.degrees(np.arctan2(across, np.abs((np.asarray(a) * b).sum(axis=-1))))


def random_tracts(rng, count=40, step=3.0, **data):
    lines = [
        rng.uniform(-10, 10, 3) + rng.normal(0, step, (rng.integers(1, 12), 3)).cumsum(axis=0)
        for _ in range(count)
    ]
    return tw.Tractogram.from_streamlines(lines, **data)


def files_under(folder="."):
    return sorted(str(path.relative_to(folder)) for path in Path(folder).rglob("*"))
