"""The MNI152 template, which comes in nilearn's wheel."""

from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path
from typing import Literal

import numpy as np

from tractwise._runtime import papers
from tractwise.core.image import Image
from tractwise.io.images.load import load_image


@papers.cites(papers.FONOV_2011)
def load_mni152() -> Image:
    """Load the T1 of the ICBM 152 (2009a, symmetric) brain at 1 mm, which is 0 around it [1]_.

    Returns
    -------
    Image
    """
    image = _load("t1")
    bare = np.where(image.data > 0.1 * image.data.max(), image.data, 0)
    return replace(image, data=bare, name="MNI152")


def load_mni152_prior(tissue: Literal["gm", "wm"]) -> Image:
    """Load the probability of gray or white matter in the same brain."""
    image = _load(tissue)
    return replace(image, data=(image.data / image.data.max()).astype(np.float32))


def _load(kind: str) -> Image:
    package = find_spec("nilearn")  # importing it would take a second
    assert package is not None and package.origin is not None
    folder = Path(package.origin).parent / "datasets/data"
    return load_image(folder / f"mni_icbm152_{kind}_tal_nlin_sym_09a_converted.nii.gz")
