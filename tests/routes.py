"""Phantoms and regions for routes, shared by the tests and the benchmarks."""

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

import tractwise as tw
from tractwise.simulate import Ellipsoid, Tube, add_noise, build_phantom, gradient_scheme, phantom

ALONG = np.linspace(0, 1, 25)
TURN = np.eye(4)
TURN[:3, :3] = Rotation.from_euler("xyz", (25, -20, 35), degrees=True).as_matrix()

# In the sample brain: two end regions, where the tract must pass, and a band to lay across it.
TRACTS = {
    "corticospinal": ([((10, -17, -22), 7), ((22, -28, 55), 10)], ((24, -13, 12), 7), (2, 10)),
    "arcuate": ([((-42, 5, 24), 9), ((-46, -42, -2), 9)], ((-35, -24, 29), 9), (1, -15)),
    "forceps major": ([((-17, -72, 10), 9), ((19, -70, 10), 9)], ((0, -33, 14), 8), (0, 0)),
}


def arc(y, z=0):
    return np.column_stack([80 * ALONG - 40, y * np.sin(np.pi * ALONG), z * np.sin(np.pi * ALONG)])


def tubes(lines, shape=(50, 40, 11), turn=None, lesions=()):
    affine = np.diag([2.0, 2, 2, 1])
    affine[:3, 3] = 1 - np.array(shape)
    shapes = [
        Tube(line, 4, name=str(n), axial=1.554e-3, radial=0.273e-3) for n, line in enumerate(lines)
    ]
    grid = tw.Grid(shape, affine if turn is None else turn @ affine)
    tissue = [Ellipsoid((0, 0, 0), 999, diffusivity=0.7e-3)]
    return build_phantom(
        shapes, grid, tissue=tissue, lesions=lesions, gradients=gradient_scheme(32)
    )


def end_regions(lines):
    ends = []
    for end in np.vstack([line[[0, -1]] for line in lines]):
        ends += [end] * all(np.linalg.norm(end - other) > 1 for other in ends)
    return [tw.Sphere(end, 5) for end in ends]


def _joined(made, count=None):
    lines = list(made.centerlines)[:count]
    return made, end_regions(lines), lines


def _apart(made, a, b):
    return made, [tw.Sphere(a, 5), tw.Sphere(b, 5)], []


def _crossing():
    return tubes([[(-40, 0, 0), (40, 0, 0)], [(0, -34, 0), (0, 34, 0)]])


BAND = [Ellipsoid((0, 22, 0), (4, 12, 99), diffusivity=0.7e-3)]
# Each gives a phantom, regions, and the center lines of what joins those.
CASES = {
    **{
        name: lambda name=name: _joined(phantom(name))
        for name in ("sinusoid", "two-routes", "three-routes", "three-regions", "four-regions")
    },
    "kissing": lambda: _joined(phantom("kissing"), 1),
    "crossing": lambda: _joined(_crossing(), 1),
    "oblique grid": lambda: _joined(tubes([arc(22), arc(-16)], (46, 46, 40), TURN)),
    "out of plane": lambda: _joined(tubes([arc(18, 10), arc(-6, -18)], (50, 30, 28))),
    "band across one route": lambda: _joined(tubes([arc(22), arc(-16)], lesions=BAND)),
    "unconnected: no fibers": lambda: _apart(phantom("sinusoid"), (-30, -28, 0), (30, 28, 0)),
    "unconnected: parallel": lambda: _apart(
        tubes([[(-40, y, 0), (40, y, 0)] for y in (-8, 8)]), (-40, -8, 0), (40, 8, 0)
    ),
    "unconnected: crossing": lambda: _apart(_crossing(), (-40, 0, 0), (0, 34, 0)),
    "unconnected: 26 mm gap": lambda: _apart(
        tubes([[(13 * s, 0, 0), (40 * s, 0, 0)] for s in (-1, 1)]), (-40, 0, 0), (40, 0, 0)
    ),
}


def noisy_field(made, seed=0):
    return tw.fit_tensors(add_noise(made.scan, 50, seed=seed), mask=made.mask, reject_slices=False)


def offset(tracts, line):
    """The mean distance of a bundle's mean curve from a center line, in mm."""
    mean = tw.resample(tracts, points=40).points.reshape(-1, 40, 3).mean(axis=0)
    return KDTree(line).query(mean)[0].mean()


def is_right(routes, lines):
    """The right number of bundles, and one within a voxel of each center line."""
    return len(routes) == len(lines) and all(
        min(offset(r.tracts, line) for r in routes) < 2 for line in lines
    )


def with_band(field, axis, at):
    """Make 8 mm of isotropic voxels, right across the brain."""
    band = (
        np.abs(
            field.grid.to_world(np.moveaxis(np.indices(field.grid.shape), 0, -1))[..., axis] - at
        )
        < 4
    )
    return tw.TensorField(
        np.where(band[..., None], field.md.data[..., None] * (1, 1, 1, 0, 0, 0), field.data),
        field.affine,
    )
