"""Arrays that arrive in parts, and wait in files until a format has room for them."""

import tempfile
from contextlib import ExitStack
from pathlib import Path
from typing import IO, Any, Self

from tractwise._runtime.types import Array


class Spool(ExitStack):
    """Temporary files beside an output, so that memory stays flat and the disk is the same."""

    def __init__(self, beside: Path) -> None:
        super().__init__()
        self._folder = beside.parent
        self.files: dict[str, IO[bytes]] = {}

    def __enter__(self) -> Self:
        return self

    def append(self, name: str, values: Array, order: Any = "<") -> None:
        """Add values, in a byte order, to the array of that name."""
        if name not in self.files:
            self.files[name] = self.enter_context(tempfile.TemporaryFile(dir=self._folder))  # noqa: SIM115
        self.files[name].write(
            values.astype(values.dtype.newbyteorder(order), copy=False).tobytes()
        )

    def size(self, name: str) -> int:
        """Return an array's bytes so far."""
        return self.files[name].seek(0, 2)

    def rewound(self, name: str) -> IO[bytes]:
        """Return an array's file, ready to be read."""
        self.files[name].seek(0)
        return self.files[name]
