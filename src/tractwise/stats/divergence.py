"""How much neighboring ODFs differ."""

import numpy as np
from scipy import ndimage, special

from tractwise._numerics.geometry.sphere import hemisphere
from tractwise._numerics.harmonics.basis import sh_basis
from tractwise._runtime import papers
from tractwise._runtime.threads import blocks, in_order
from tractwise._runtime.types import Array
from tractwise.core.image import Image
from tractwise.core.odf_field import OdfField
from tractwise.core.regions import bounding_box


@papers.cites(papers.CHIANG_2008)
def odf_divergence(field: OdfField) -> Image:
    """Map the Jensen-Shannon divergence of the 27 ODFs in and around each voxel [1]_.

    Parameters
    ----------
    field : OdfField
        Negative values count as 0, and voxels beyond its mask do not count.

    Returns
    -------
    Image
        In nats: 0 where all are alike, and at most ln 27.
    """
    box = bounding_box(field.mask.data)
    jsd = np.zeros(field.grid.shape, np.float32)
    inside = field.mask.data[box] & (field.data[box][..., 0] > 0)
    sh_coefficients = field.data[box][inside]
    basis = sh_basis(hemisphere(200), field.order)
    parts = blocks(len(basis), 10)

    def local_mean(rows: Array) -> Array:
        whole = np.zeros((*inside.shape, rows.shape[1]))
        whole[inside] = rows
        return ndimage.uniform_filter(whole, 3, mode="constant", axes=(0, 1, 2))[inside].clip(0)

    def entropy_gaps(block: slice) -> Array:
        density = (sh_coefficients @ basis[block].T).clip(0) / masses
        return (
            special.entr(local_mean(density) / present)
            - local_mean(special.entr(density)) / present
        ).sum(1)

    masses = sum(
        (sh_coefficients @ basis[block].T).clip(0).sum(axis=1, keepdims=True) for block in parts
    )
    present = local_mean(np.ones((len(sh_coefficients), 1)))
    jsd[box][inside] = np.maximum(sum(in_order(entropy_gaps, parts)), 0)
    return Image(jsd, field.affine, "jsd")
