"""Interpolation, tissues and axon radius on real scans, against what is known of them."""

import logging
from functools import cache

import nibabel
import numpy as np
from scipy import ndimage

import tractwise as tw
from harness import BRAIN, DATA, table

CORD = DATA / "cat_cord"
HISTOLOGY = {"radius": "diameter_volume_weighted", "axon_fraction": "restricted_fraction"}


def main():
    logging.disable()
    table(("Withheld voxels", "Median error of v1", "Mean FA"), withheld())
    table(("`tissues`", "Dice of gray", "Dice of white", "Deep nuclei called gray"), tissues())
    head = "Radius, μm", "In histology", "Their correlation", "That of the axons' fraction"
    table(("Cord scan", "Voxels", *head), cord())


def withheld():
    """Keep every second voxel along each axis, and predict the white matter between."""
    field = tw.fit_tensors(tw.load_scan(BRAIN))
    coarse = tw.TensorField(field.data[::2, ::2, ::2], field.affine @ np.diag([2, 2, 2, 1]))
    voxels = np.argwhere(field.fa.data[:-1, :-1, :-1] > 0.4)
    within = tw.Image(1.0 * coarse.mask.data, coarse.affine).sample(field.grid.to_world(voxels))
    voxels = voxels[(voxels % 2).any(axis=1) & (within > 0.999)]
    points = field.grid.to_world(voxels)
    predicted = {
        **{f"`{k}`": coarse.sample(points, interpolation=k) for k in ("linear", "clear")},
        "`subdivision`": tw.subdivide(coarse).data[*voxels.T],
        "As measured": field.data[*voxels.T],
    }
    for name, rows in predicted.items():
        found = tw.TensorField(rows[:, None, None], np.eye(4))
        cosines = np.abs(np.vecdot(found.v1.data[:, 0, 0], field.v1.data[*voxels.T])).clip(0, 1)
        yield (
            name,
            f"{np.degrees(np.median(np.arccos(cosines))):.1f}°",
            f"{found.fa.data.mean():.2f}",
        )


def tissues():
    folder = DATA / "t1_tissues"
    t1 = tw.load_image(folder / "T1w.nii.gz")
    five = tw.load_image(folder / "5TT.nii.gz").sample(t1.grid.centers(), outside=0)
    cortex, nuclei, white = np.moveaxis(five[..., :3], -1, 0)
    for name, mask in ("By default", None), ("In its own mask", folder / "brainmask.nii.gz"):
        classes = tw.prepare.find_tissues(t1, mask=mask and tw.load_region(mask)).classes.data
        pairs = (classes == 2, cortex + nuclei > 0.5), (classes == 3, white > 0.5)
        dice = (f"{2 * (a & b).sum() / (a.sum() + b.sum()):.2f}" for a, b in pairs)
        yield name, *dice, f"{(classes[nuclei > 0.9] == 2).mean():.0%}"


@cache
def cord_maps(design, stride=1):
    """Give our maps and the histology's by name, each NaN where it was not fitted."""
    scan = tw.load_scan(CORD / f"dwi_{design}.nii.gz")
    truth = {k: nibabel.load(CORD / f"{v}.nii").get_fdata().squeeze() for k, v in HISTOLOGY.items()}
    truth["radius"] /= 2
    inside = (truth["radius"] > 0) & (np.indices(scan.shape[:2]) % stride == 0).all(axis=0)
    mask = tw.Image(inside[..., None], scan.affine)
    ours = tw.fit_odfs(scan, model="axon-radius", mask=mask, samples=200).maps
    return {k: np.where(inside, (ours[k].data[..., 0], truth[k]), np.nan) for k in HISTOLOGY}


def cord():
    """Give the interior too, since the histology fades to zero at the white matter's border."""
    white = nibabel.load(CORD / "diameter.nii").get_fdata().squeeze() > 0
    parts = {"all": white, "interior": ndimage.binary_erosion(white, np.ones((3, 3)), 2)}
    for design, stride in ("2D", 1), ("3D", 2):
        for name, part in parts.items():
            maps = cord_maps(design, stride).values()
            radii, fractions = (both[:, part & np.isfinite(both[0])] for both in maps)
            medians = (f"{median:.1f}" for median in np.median(radii, axis=1))
            correlations = (f"{np.corrcoef(both)[0, 1]:.2f}" for both in (radii, fractions))
            yield f"`dwi_{design}`, {name}", radii.shape[1], *medians, *correlations
