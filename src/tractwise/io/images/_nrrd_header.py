"""The text header of NRRD, and the frames that it describes."""

import re
from pathlib import Path

import numpy as np

from tractwise._runtime.errors import FileError
from tractwise._runtime.findings import notice
from tractwise._runtime.types import Array
from tractwise.core.grid import Grid
from tractwise.io._header_text import Fields, header_lines
from tractwise.io.images.volume import caution_orientation, centered_grid

_TYPES = {
    "i1": "signed char|int8|int8_t",
    "u1": "uchar|unsigned char|uint8|uint8_t",
    "i2": "short|short int|signed short|signed short int|int16|int16_t",
    "u2": "ushort|unsigned short|unsigned short int|uint16|uint16_t",
    "i4": "int|signed int|int32|int32_t",
    "u4": "uint|unsigned int|uint32|uint32_t",
    "i8": "longlong|long long|long long int|signed long long|signed long long int|int64|int64_t",
    "u8": "ulonglong|unsigned long long|unsigned long long int|uint64|uint64_t",
    "f4": "float",
    "f8": "double",
}
_SPACES = {"ras": (1, 1, 1), "las": (-1, 1, 1), "lps": (-1, -1, 1)}
_MM_PER_UNIT = {"": 1, "mm": 1, "cm": 10, "m": 1000, "um": 1e-3, "microns": 1e-3}


class Header(Fields):
    """The fields, under their names without spaces; the key pairs; and any list of files."""

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self.pairs: dict[str, str] = {}
        self.listed: list[str] = []
        with path.open("rb") as stream:
            lines = header_lines(stream, path)
            if not next(lines, "").startswith("NRRD000"):
                raise FileError(f"{path} is not a NRRD file: it does not start with NRRD000.")
            for line in lines:
                if not line and "datafile" not in self:
                    break
                self._take(line)
            self.end = stream.tell()

    def _take(self, line: str) -> None:
        key, _, value = line.partition(":")
        if not line.strip() or line.startswith("#"):
            return
        if self.text("datafile", "").split()[:1] == ["LIST"] and not value.startswith("="):
            self.listed.append(line.strip())
        elif value.startswith("="):
            self.pairs[key.strip()] = value[1:].strip()
        else:
            self.add(key.replace(" ", ""), value)

    @property
    def dtype(self) -> np.dtype:
        """The type of the stored values."""
        name = self.text("type").lower()
        for code, names in _TYPES.items():
            if name in names.split("|"):
                return np.dtype((">" if self.text("endian", "").lower() == "big" else "<") + code)
        raise FileError(f"{self.path} has the type {name!r}; only real numbers are read.")

    @property
    def kinds(self) -> list[str]:
        """The kind of each axis, in lower case."""
        kinds = self.text("kinds", "").lower().split()
        return kinds or ["???"] * len(self.text("sizes").split())

    @property
    def to_ras(self) -> Array:
        """The matrix from the named space to RAS."""
        name = self.text("space", "").lower().removesuffix("-time")
        letters = "".join(word[:1] for word in name.split("-")) if "-" in name else name[:3]
        if letters not in _SPACES:
            caution_orientation(self.path, "LPS, as ITK does")
        return np.diag(_SPACES.get(letters, _SPACES["lps"])).astype(np.float64)

    def vectors(self, key: str) -> list[list[float] | None]:
        """Parse a line of vectors in parentheses, some of which may be ``none``."""
        words = re.findall(r"\([^()]*\)|none", self.text(key).lower())
        rows = [None if w == "none" else [float(x) for x in w[1:-1].split(",")] for w in words]
        return [None if row is None or np.isnan(row).all() else row for row in rows]

    def geometry(self, shape: tuple[int, ...]) -> tuple[list[int], Grid]:
        """Return which three axes are spatial, and their grid."""
        if len(self.kinds) != len(shape):
            raise FileError(f"{self.path} is damaged: its kinds do not fit its sizes {shape}.")
        if "complex" in self.kinds:
            raise FileError(f"{self.path} holds complex numbers. Save their magnitude.")
        if "spacedirections" in self:
            directions = self.vectors("spacedirections")
            axes = [axis for axis, direction in enumerate(directions) if direction is not None]
            is_complete = len(directions) == len(shape)
        else:
            axes = [n for n, kind in enumerate(self.kinds) if kind in ("domain", "space", "???")][
                :3
            ]
            is_complete = True
        if len(axes) != 3 or not is_complete:
            raise FileError(f"{self.path} needs three spatial axes, but it names {len(axes)}.")
        spatial = tuple(shape[axis] for axis in axes)
        if "spacedirections" not in self:
            caution_orientation(self.path, "LPS, as ITK does")
            sizes = np.array(self.text("spacings", "1 " * len(shape)).split(), dtype=float)
            return axes, centered_grid(spatial, sizes[axes] * self._mm("units", axes[0]), "LPS")
        origin = self.vectors("spaceorigin")[0] if "spaceorigin" in self else None
        columns = np.array([*(directions[axis] for axis in axes), origin or [0, 0, 0]]).T
        columns = self.to_ras @ columns * self._mm("spaceunits", 0)
        return axes, Grid(spatial, np.vstack([columns, (0, 0, 0, 1)]))

    def _mm(self, key: str, axis: int) -> float:
        units = re.findall(r'"([^"]*)"', self.text(key, ""))
        unit = units[axis] if axis < len(units) else ""
        if unit not in _MM_PER_UNIT:
            raise FileError(f"{self.path} measures space in {unit!r}, which is not a known unit.")
        return _MM_PER_UNIT[unit]

    def frame(self, grid: Grid) -> Array:
        """Return the matrix that takes a gradient or a tensor's axis to the world."""
        if "measurementframe" not in self:
            return self.to_ras
        frame = self.to_ras @ np.array(self.vectors("measurementframe"), dtype=float).T
        if np.abs(frame.T @ frame - np.eye(3)).max() < 2e-3:
            return frame
        cosines = (frame * grid.axes).sum(axis=0) / np.linalg.norm(frame, axis=0)
        if not (np.abs(cosines) > 0.7).all():
            raise FileError(
                f"{self.path}: its measurement frame is not orthonormal, so the directions are "
                "unknown. Convert it again, or give `bval` and `bvec`."
            )
        notice(
            "Orientation",
            f"{self.path}: its measurement frame is not orthonormal, as dcm2niix writes it for "
            "oblique, thick slices. The image's own axes are used in its place.",
        )
        return grid.axes * np.sign(cosines)
