"""Voxels of known fibers, and how well peaks match them."""

import numpy as np
from scipy.spatial.transform import Rotation

import tractwise as tw
from helpers import angles, everywhere


def fibers(apart, count, rng):
    """So many sets of axes, turned at random. `apart` is 0 for one, degrees for two, or "three"."""
    turn = np.radians(0 if apart == "three" else apart)
    axes = (
        np.eye(3)
        if apart == "three"
        else [(1, 0, 0), (np.cos(turn), np.sin(turn), 0)][: 1 + (turn > 0)]
    )
    return np.array(axes, dtype=float) @ Rotation.random(count, rng=rng).as_matrix().mT


def signal(axes, gradients, along=1.7e-3, across=0.3e-3):
    along, across = np.reshape(along, (-1, 1)), np.reshape(across, (-1, 1))
    rates = across + (along - across) * (axes @ gradients.directions.T) ** 2
    return np.exp(-gradients.bvals * rates).mean(axis=1)


def scheme(directions, *shells):
    one = tw.simulate.gradient_scheme(directions).directions[1:]
    turns = Rotation.from_rotvec(np.outer(range(len(shells)), (0.3, 0.2, 0.1))).as_matrix()
    bvals = np.r_[np.zeros(5), np.repeat(shells, directions)]
    return tw.Gradients(bvals, np.vstack([np.zeros((5, 3)), *(one @ turn for turn in turns)]))


def fitted(rows, gradients, snr=None, **options):
    """Fit rows of attenuations, or a block of them."""
    data = 1000 * (rows[:, None, None] if rows.ndim == 2 else rows)
    scan = tw.Scan(data, np.eye(4), gradients).with_rejected([])
    scan = scan if snr is None else tw.simulate.add_noise(scan, 1000 / snr)
    return tw.fit_odfs(scan, mask=everywhere(scan), **options)


def scores(vectors, axes):
    """The mean degrees from each true axis to its nearest peak, and the share of right counts."""
    vectors = vectors.reshape(len(axes), -1, 3)
    is_there = vectors.any(axis=2)
    errors = np.where(is_there[:, None], angles(axes[:, :, None], vectors[:, None]), 90)
    return errors.min(axis=2).mean(), (is_there.sum(axis=1) == axes.shape[1]).mean()
