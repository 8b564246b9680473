"""Barbieri's phantom: an arc of radius 13 mm in a block of 100 x 100 x 40 mm."""

import numpy as np

import tractwise as tw
from helpers import everywhere, prolate, scan_of

BEND, RADIUS = 60.0, 13.0
CENTER = np.array([10.0, 10, 20])
SPAN = np.radians([0, 90])
TUMOR = tw.Sphere((10 + 70 / 2**0.5, 10 + 70 / 2**0.5, 20), 10)


def along(points):
    """The angle along the arc, and the two mm across it."""
    x, y, z = np.moveaxis(points - CENTER, -1, 0)
    return np.arctan2(y, x), np.hypot(x, y) - BEND, z


def within(points):
    angle, out, up = along(points)
    return (np.hypot(out, up) <= RADIUS) & (angle >= SPAN[0] - 0.02) & (angle <= SPAN[1] + 0.02)


def tensors(kind="plain", sigma=2.5, voxel=2.0):
    affine = np.diag([voxel, voxel, voxel, 1])
    points = np.moveaxis(np.indices((np.array([100, 100, 40]) / voxel).astype(int)), 0, -1) * voxel
    angle, out, _ = along(points)
    tangents = np.stack([-np.sin(angle), np.cos(angle), 0 * angle], axis=-1)
    matrices = np.where(within(points)[..., None, None], prolate(tangents), 0.8e-3 * np.eye(3))
    if kind == "crossing":
        across = np.hypot((points[..., 0] - points[..., 1]) / 2**0.5, points[..., 2] - 20) < RADIUS
        both = (matrices + prolate((1, 1, 0))) / 2
        matrices[across] = np.where(within(points)[..., None, None], both, prolate((1, 1, 0)))[
            across
        ]
    if kind == "tumor":
        matrices[np.linalg.norm(points - TUMOR.center, axis=-1) < TUMOR.radius] = 0.4e-3 * np.eye(3)
    if kind == "fluid":
        matrices[out < -RADIUS] = 3e-3 * np.eye(3)
    scan = scan_of(matrices, affine, tw.simulate.gradient_scheme(30), s0=70)
    scan = tw.simulate.add_noise(scan, sigma)
    return tw.fit_tensors(scan, mask=everywhere(scan), reject_slices=False)


def bundle(bend=BEND, shift=(0, 0, 0), turn=0.0, radius=12.0):
    """Streamlines that fill an arc, which may be another than the phantom's."""
    rings = np.sqrt((np.arange(120) + 0.5) / 120) * radius
    out, up = (rings * f(2.4 * np.arange(120)) for f in (np.cos, np.sin))
    angles = np.pi / 4 + np.radians(turn) + np.linspace(-1, 1, 90) * np.pi / 4 * BEND / bend
    middle = CENTER + (BEND - bend) * np.array([1, 1, 0]) / 2**0.5 + shift
    ways = np.column_stack([np.cos(angles), np.sin(angles), 0 * angles])
    lines = (middle + (bend + o) * ways + (0, 0, u) for o, u in zip(out, up, strict=True))
    return tw.Tractogram.from_streamlines(lines)


def misplaced():
    return bundle(bend=85, shift=(5, 4, 4), turn=5)


def scores(tracts):
    """The share of points inside, the length over the true one, and the cross-section reached."""
    angle, out, up = along(tracts.points)
    cells = np.moveaxis(np.indices((27, 27)), 0, -1).reshape(-1, 2) - 13
    cells = cells[np.linalg.norm(cells, axis=1) <= RADIUS]
    reached = []
    for at in np.radians([20, 45, 70]):
        cut = np.c_[out, up][np.abs(angle - at) < 0.015]
        gaps = np.linalg.norm(cells[:, None] - cut, axis=2).min(axis=1, initial=99)
        reached.append((gaps < 1.7).mean())
    return within(tracts.points).mean(), tracts.lengths.mean() / (BEND * np.pi / 2), min(reached)
