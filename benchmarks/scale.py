"""At scale."""

from pathlib import Path

import numpy as np

import tractwise as tw
from harness import BRAIN, apart, once, table, words
from tractwise.models.tensor.fit import design_matrix

SHAPE, VOXEL = np.array((145, 174, 145)), 1.25  # the Human Connectome Project's


def main():
    once(words("tractwise run {} -o out --quiet", BRAIN))
    head = ("Scan", "As float32", "Streamlines", "Time", "Per GB", "Peak memory", "Of its size")
    table(head, map(scan, (1 / 8, 1 / 4, 1 / 2, 1)))
    table(("Streamlines", "Format", "On disk", "Time", "Per million", "Peak MB"), streamlines())


def scan(share):
    shape, size = apart(write_scan, share ** (1 / 3))
    cost = once(words("tractwise run large.nii.gz -o large --step 0.625 --force --quiet"))
    peak = cost.megabytes * 2**20
    return (
        "x".join(map(str, shape)),
        f"{size / 1e9:.2f} GB",
        f"{apart(count, 'large/tracts.tck'):,}",
        f"{cost.seconds:.1f} s",
        f"{cost.seconds / size * 1e9:.1f} s",
        f"{peak / 1e9:.2f} GB",
        f"{peak / size:.2f}x",
    )


def write_scan(zoom):
    """Put the sample's tensors on finer voxels, and scan them with 18 b0s and 3 shells of 90."""
    field, shape = tw.load_tensors("out"), np.rint(SHAPE * zoom).astype(int)
    affine = np.diag([*[VOXEL / zoom] * 3, 1])
    middle = field.grid.to_world(np.argwhere(field.mask.data)).mean(axis=0)
    affine[:3, 3] = middle - SHAPE * VOXEL / 2
    grid = tw.Grid(tuple(shape.tolist()), affine)
    tensors = field.sample(grid.centers()).astype(np.float32)
    s0 = field.s0.sample(grid.centers(), outside=0).astype(np.float32)
    gradients = tw.simulate.gradient_scheme(90, b=(1000, 2000, 3000), b0_volumes=18)
    data = np.empty((*shape, len(gradients)), np.float32, order="F")
    for volume, row in enumerate(design_matrix(gradients)[:, :6].astype(np.float32)):
        data[..., volume] = s0 * np.exp(tensors @ row)
    noisy = tw.simulate.add_noise(tw.Scan(data, affine, gradients), np.median(s0[s0 > 0]) / 30)
    tw.save(noisy, "large.nii.gz", force=True)
    return data.shape, data.nbytes


def count(path):
    return len(tw.load_tractogram(path))


def streamlines():
    for millions, ending in ((1, "tck"), (3, "tck"), (10, "tck"), (10, "trk"), (10, "trx")):
        file = Path(f"many.{ending}")
        cost = once(words(f"tractwise track out -o {file} --count {millions}000000 --quiet"))
        size = file.stat().st_size
        file.unlink()
        yield (
            f"{millions} million",
            f"`.{ending}`",
            f"{size / 1e9:.1f} GB",
            f"{cost.seconds:.0f} s",
            f"{cost.seconds / millions:.1f} s",
            f"{cost.megabytes:.0f}",
        )
