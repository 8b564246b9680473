"""A scan as a folder of classic DICOM files, with the few tags that dcm2niix needs."""

import struct
from pathlib import Path

import numpy as np

LPS = np.array([-1, -1, 1])


def element(group, number, kind, value):
    """Encode one element, in explicit little-endian form."""
    if kind in ("US", "FD"):
        value = np.asarray(value, {"US": "<u2", "FD": "<f8"}[kind]).tobytes()
    elif kind != "OW":
        words = value if isinstance(value, str) else "\\".join(f"{x:g}" for x in np.ravel(value))
        value = words.encode() + (b"\0" if kind == "UI" else b" ") * (len(words) % 2)
    size = struct.pack("<2xI" if kind == "OW" else "<H", len(value))
    return struct.pack("<HH", group, number) + kind.encode() + size + value


def write_dicom(scan, folder):
    """Write an axial scan as a Siemens scanner would: a file per slice and volume."""
    Path(folder).mkdir()
    axes, size = scan.affine[:3, :3].T * LPS, scan.voxel_size
    for volume, index in np.ndindex(scan.shape[3], scan.shape[2]):
        number = volume * scan.shape[2] + index + 1
        tags = [
            (0x02, 0x0010, "UI", "1.2.840.10008.1.2.1"),
            (0x08, 0x0008, "CS", "ORIGINAL\\PRIMARY\\DIFFUSION\\NONE"),
            (0x08, 0x0018, "UI", f"2.25.1.{number}"),
            (0x08, 0x0060, "CS", "MR"),
            (0x08, 0x0070, "LO", "SIEMENS"),
            (0x18, 0x0020, "CS", "EP"),
            (0x18, 0x0050, "DS", size[2]),
            (0x18, 0x0080, "DS", 8000),
            (0x18, 0x0081, "DS", 80),
            (0x18, 0x1030, "LO", "dwi"),
            (0x18, 0x1312, "CS", "COL"),
            (0x18, 0x5100, "CS", "HFS"),
            (0x19, 0x0010, "LO", "SIEMENS MR HEADER"),
            (0x19, 0x100C, "IS", scan.gradients.bvals[volume]),
            (0x19, 0x100E, "FD", scan.gradients.directions[volume] * LPS),
            (0x20, 0x000D, "UI", "2.25.2"),
            (0x20, 0x000E, "UI", "2.25.3"),
            (0x20, 0x0011, "IS", 1),
            (0x20, 0x0012, "IS", volume + 1),
            (0x20, 0x0013, "IS", number),
            (0x20, 0x0032, "DS", scan.affine[:3, 3] * LPS + index * axes[2]),
            (0x20, 0x0037, "DS", [axes[0] / size[0], axes[1] / size[1]]),
            (0x28, 0x0002, "US", 1),
            (0x28, 0x0010, "US", scan.shape[1]),
            (0x28, 0x0011, "US", scan.shape[0]),
            (0x28, 0x0030, "DS", [size[1], size[0]]),
            (0x28, 0x0100, "US", 16),
            (0x28, 0x0101, "US", 16),
            (0x28, 0x0103, "US", 0),
            (0x7FE0, 0x0010, "OW", scan.data[:, :, index, volume].T.astype("<u2").tobytes()),
        ]
        content = bytes(128) + b"DICM" + b"".join(element(*tag) for tag in tags)
        Path(folder, f"{number:04}.dcm").write_bytes(content)
