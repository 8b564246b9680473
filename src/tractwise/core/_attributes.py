"""What to tell someone who asks one of our objects for an attribute of NumPy's or nibabel's."""

from difflib import get_close_matches
from typing import TYPE_CHECKING, NoReturn

import numpy as np

from tractwise._runtime.errors import TractwiseError

_OF_NIBABEL = (
    *("header", "dataobj", "get_data", "get_fdata", "get_data_dtype", "slicer"),
    *("to_filename", "get_filename", "get_sform", "get_qform"),
    *("streamlines", "tractogram", "affine_to_rasmm", "data_per_point", "data_per_streamline"),
)


class NoAttributeError(TractwiseError, AttributeError):
    """An object has no attribute of that name. `hasattr` takes it for an answer."""


class Explained:
    """Raises an error of ours for a missing attribute, which says where to find it."""

    if not TYPE_CHECKING:  # or the checker would let any attribute pass

        def __getattr__(self, name: str) -> NoReturn:
            text = f"{type(self).__name__} has no {name!r}."
            raise NoAttributeError(text if name.startswith("_") else text + _hint(self, name))


def _hint(owner: object, name: str) -> str:
    if name in _OF_NIBABEL:
        return " Its to_nibabel() gives nibabel's object."
    known = [other for other in dir(owner) if not other.startswith("_")]
    if hasattr(np.ndarray, name) and "data" in known:
        return f" Its array has: use .data.{name}"
    return "".join(f" Did you mean {near}?" for near in get_close_matches(name, known, 1))
