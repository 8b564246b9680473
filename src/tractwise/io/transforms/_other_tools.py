"""Other programs' transforms, which ITK would misread: NiftyReg's fields are read, others named."""

import re
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np

from tractwise._runtime.errors import FileError
from tractwise.core.image import Image

_FNIRT_INTENTS = range(2006, 2010)
_DEFORMATION, _DISPLACEMENT = 0, 1  # NiftyReg's intent_p1; the others are splines and velocities
_CURE = "Convert it to ITK's format, or register the two images with `tractwise align`."


def refuse_matrix(path: Path) -> None:
    """Refuse a bare matrix or a MATLAB file, neither of which says what its numbers mean."""
    with path.open("rb") as stream:
        start = stream.read(4096)
    if start.startswith(b"MATLAB"):
        raise FileError(f"{path} is a MATLAB file such as SPM's, not a transform of ITK's. {_CURE}")
    if re.fullmatch(rb"[\s\d.,eE+-]+", bare := re.sub(rb"#.*", b"", start)) and bare.strip():
        raise FileError(
            f"{path} is a bare matrix, not a transform of ITK's. FSL's, MRtrix3's and NiftyReg's "
            f"look alike and mean different things, so they are not read. {_CURE}"
        )


def foreign_field(path: Path, field: Image) -> Image | None:
    """Return the displacements of a NiftyReg field, None for one that may be ITK's, or refuse."""
    header: Any = nib.load(path).header
    name, description = (header[key].item().decode("latin1") for key in ("intent_name", "descrip"))
    if name.startswith("NREG"):
        if name != "NREG_TRANS" or header["intent_p1"] not in (_DEFORMATION, _DISPLACEMENT):
            raise FileError(
                f"{path} holds NiftyReg's control points or velocities, which are not read. Make "
                "a deformation field of it with NiftyReg's reg_transform -def, and give that."
            )
        origins = field.grid.centers() if header["intent_p1"] == _DEFORMATION else 0
        return Image(field.data - origins, field.affine)
    if header["intent_code"] in _FNIRT_INTENTS:
        kind = "a warp of FSL's"
    elif name == "Mapping" or description.endswith("Deformation") or _holds_positions(field):
        kind = "a field of positions, as SPM's and MRtrix3's are"
    else:
        return None
    raise FileError(f"{path} is {kind}, and not a displacement field of ITK's. {_CURE}")


def _holds_positions(field: Image) -> bool:
    """Tell whether the vectors keep volumes as RAS positions, and crush them as displacements."""
    steps = [max(count // 16, 1) for count in field.grid.shape]
    vectors = field.data[:: steps[0], :: steps[1], :: steps[2]]
    known = np.isfinite(vectors).all(axis=3) & vectors.any(axis=3)
    if known.sum() < 4:
        return False
    points = field.grid.to_world(np.argwhere(known) * steps)
    jacobian = np.linalg.lstsq(points - points.mean(axis=0), vectors[known])[0].T
    as_itk = np.eye(3) + np.diag([-1, -1, 1]) @ jacobian
    return bool(np.linalg.det(jacobian) > max(0.1, 2 * abs(np.linalg.det(as_itk))))
