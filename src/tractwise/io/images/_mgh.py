"""FreeSurfer's MGH, and MGZ, which is the same through gzip."""

import struct
from pathlib import Path

import numpy as np

from tractwise._runtime.errors import FileError
from tractwise.core.grid import Grid
from tractwise.io.files import compression, open_input
from tractwise.io.images._voxels import Place, check_shape, read_values
from tractwise.io.images.volume import Reading, Volume, caution_orientation

_HEADER = struct.Struct(">7ih15f194x")
_TYPES = {0: ">u1", 1: ">i4", 3: ">f4", 4: ">i2", 10: ">u2"}
_CORONAL = (1, 1, 1, -1, 0, 0, 0, 0, -1, 0, 1, 0, 0, 0, 0)  # voxel size, axes and center


def read(path: Path, options: Reading) -> Volume:
    """Read an image, in the scanner's RAS and not the surfaces' (tkregister) RAS."""
    with open_input(path) as stream:
        block = stream.read(_HEADER.size)
    if block[:4] != b"\0\0\0\1":
        raise FileError(f"{path} is not an MGH image." if block else f"{path} is empty.")
    if len(block) < _HEADER.size:
        raise EOFError
    fields = _HEADER.unpack(block)
    shape, kind, has_geometry = fields[1:5], fields[5], fields[7] > 0
    check_shape(path, shape)
    if kind not in _TYPES:
        raise FileError(f"{path} has the MGH type {kind}; only real numbers are read.")
    if not has_geometry:
        caution_orientation(path, "LIA with 1 mm voxels, as FreeSurfer does")
    geometry = np.reshape(fields[8:] if has_geometry else _CORONAL, (5, 3))
    affine = np.eye(4)
    affine[:3, :3] = geometry[1:4].T * geometry[0]
    affine[:3, 3] = geometry[4] - affine[:3, :3] @ shape[:3] / 2
    place = Place(path, _HEADER.size, compression(path))
    data = read_values([place], shape, _TYPES[kind], as_float=options.as_float)
    return Volume(data, Grid(shape[:3], affine))
