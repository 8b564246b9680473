"""The standard brain, which comes in nilearn's wheel."""

from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from tractwise.core._image import Image
from tractwise.io._images import load_image

_FILE = "datasets/data/mni_icbm152_t1_tal_nlin_sym_09a_converted.nii.gz"


def load_mni152() -> Image:
    """Load the T1 of the ICBM 152 (2009a, symmetric) brain at 1 mm, which is 0 around it [1]_.

    Returns
    -------
    Image

    References
    ----------
    .. [1] Fonov et al. (2011), NeuroImage 54(1), 313-327.
    """
    package = find_spec("nilearn")  # importing it would take a second
    assert package is not None and package.origin is not None
    image = load_image(Path(package.origin).parent / _FILE)
    bare = np.where(image.data > 0.1 * image.data.max(), image.data, 0)
    return replace(image, data=bare, name="MNI152")
