import numpy as np
import pytest

import tractwise as tw
from helpers import mrtrix, random_affine, random_tracts


def test_density_counts_each_streamline_once_in_every_voxel_that_it_crosses(cli):
    lines = [[(0, 1, 1), (4, 1, 1), (0, 1, 1)], [(2, 0, 1), (2, 2, 1)]]
    tw.save(tw.Tractogram.from_streamlines(lines), "t.tck")
    tw.save(tw.Image(np.zeros((5, 3, 3)), np.eye(4)), "grid.nii")
    assert "--reference" in cli("density", "t.tck", "-o", "d.nii", code=2).err
    cli("density", "t.tck", "-o", "d.nii", "--reference", "grid.nii")
    wanted = np.zeros((5, 3, 3))
    wanted[:, 1, 1] += 1
    wanted[2, :, 1] += 1
    assert np.array_equal(tw.load_image("d.nii").data, wanted)


@pytest.mark.parametrize("radius", [0, 4])
def test_connections_are_those_of_tck2connectome(radius, rng, cli):
    affine = random_affine(rng)
    affine[:3, 3] = -affine[:3, :3] @ (19.5, 19.5, 19.5)
    blocks = rng.integers(1, 6, (10, 10, 10)) * (rng.random((10, 10, 10)) < 0.4)
    tw.save(tw.Image(np.kron(blocks, np.ones((4, 4, 4), int)), affine), "labels.nii")
    tracts = random_tracts(rng, 400, step=1.5)
    tw.save(tracts[tracts.point_counts > 1], "t.tck")
    rule = ["-assignment_radial_search", radius] if radius else ["-assignment_end_voxels"]
    mrtrix("tck2connectome", "t.tck", "labels.nii", "theirs.csv", "-symmetric", *rule)
    cli("connectome", "t.tck", "labels.nii", "-o", "ours.csv", "--radius", radius)
    ours, theirs = tw.load_table("ours.csv"), np.loadtxt("theirs.csv", delimiter=",")
    assert list(ours) == ["region", *"12345"]
    assert theirs.sum() > 50
    assert np.abs(ours.to_numpy()[:, 1:] - theirs).sum() <= 0.02 * theirs.sum()
