"""Stand-ins for the files that the manual's examples name. No sample scan is needed."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy import ndimage

import tractwise as tw
from dicoms import write_dicom
from helpers import prolate, scan_of


def write_stand_ins(folder):
    """Write a head as DICOM, its `out` from `run`, its regions, and a small `dwi.nii.gz`."""
    folder, scan = Path(folder), atlas_head()
    write_dicom(scan, folder / "dicom")
    (folder / "exam").symlink_to("dicom")
    tw.run(scan, folder / "out", report=False)
    x, y, z = np.moveaxis(scan.grid.centers(), -1, 0)
    images = {
        "peduncle": (x - 12) ** 2 + (y + 20) ** 2 + (z + 16) ** 2 < 8**2,
        "midline": np.abs(x) < 3,
        "capsules": (np.abs(np.abs(x) - 24) < 4) & (np.abs(y + 16) < 8) & (np.abs(z - 10) < 8),
        "aparc": np.where(z > 45, np.where(x < 0, 1024, 2024), 16 * (z < -20)),
    }
    for name, data in images.items():
        tw.save(tw.Image(data.astype(np.int16), scan.affine), folder / f"{name}.nii.gz")
    tw.save(scan.b0, folder / "T1w.nii.gz")
    tw.save(tw.load_atlas().bundles["corticospinal_right"], folder / "cst.tck")
    whole = tw.simulate.phantom("crossing", snr=20).scan.take(range(31))
    tw.save(replace(whole, data=whole.data[10:31, 10:31, 1:10]), folder / "dwi.nii.gz")


def atlas_head(size=4.0):
    """A scan in the atlas's space, with its FA and the directions of its streamlines."""
    atlas = tw.load_atlas()
    affine = np.diag([-size, -size, size, 1])
    affine[:3, 3] = 78, 82, -66
    grid = tw.Grid(tuple(int(mm / size) for mm in (160, 200, 152)), affine)
    tracts = tw.resample(tw.Tractogram.concatenate(atlas.bundles.values()), spacing=2)
    steps = np.diff(tracts.points, axis=0, append=0)
    steps[tracts.offsets[1:] - 1] = 0
    voxels = np.rint((tracts.points - affine[:3, 3]) / np.diag(affine)[:3]).astype(int)
    sums = np.zeros((*grid.shape, 3, 3))
    np.add.at(
        sums, tuple(voxels.clip(0, np.subtract(grid.shape, 1)).T), steps[:, None] * steps[..., None]
    )
    spread = sum(
        w * ndimage.gaussian_filter(sums, s, axes=(0, 1, 2)) for w, s in ((1, 0.5), (0.1, 4))
    )
    fa = np.nan_to_num(atlas.reference.sample(grid.centers())).reshape(*grid.shape, 1, 1)
    stretch = fa / np.sqrt(3 - 2 * fa**2)
    tensors = 0.8e-3 * prolate(np.linalg.eigh(spread)[1][..., 2], 1 + 2 * stretch, 1 - stretch)
    brain = ndimage.gaussian_filter(1.0 * (fa[..., 0] > 0.02), 0.5)
    scan = scan_of(tensors, affine, tw.simulate.gradient_scheme(12), 1000 * brain)
    return tw.simulate.add_noise(scan, 15)
