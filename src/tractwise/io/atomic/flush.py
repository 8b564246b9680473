"""Getting what was written onto the disk, so that a power cut cannot empty it."""

import errno
import io
import os
import sys
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import Any

_BACKLOG = 8 << 20  # bytes


def flush(path: Path) -> None:
    """Wait until a file, or a folder's list, is on the disk."""
    descriptor = os.open(path, os.O_RDWR if sys.platform == "win32" else os.O_RDONLY)
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):  # some file systems cannot
            raise
    finally:
        os.close(descriptor)


class FlushingFile(io.FileIO):
    """A new file that goes to the disk while it is written, so that a last `flush` is short."""

    def __init__(self, path: Path) -> None:
        self._path, self._backlog = path, 0
        self._flusher, self._flushing = ThreadPoolExecutor(1), Future[None]()
        self._flushing.set_result(None)
        super().__init__(path, "w")

    def write(self, data: Any) -> int:
        """Write some bytes, without waiting for the disk."""
        count = super().write(data)
        self._backlog += count
        if self._backlog > _BACKLOG and self._flushing.done():
            self._flushing.result()
            self._flushing, self._backlog = self._flusher.submit(flush, self._path), 0
        return count

    def close(self) -> None:
        """Close the file, and raise what a flush met: the system tells of it only once."""
        if not self.closed:
            super().close()
            self._flusher.shutdown()
            self._flushing.result()
