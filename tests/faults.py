"""Full disks and read-only folders, for a child process."""

import os
import resource
import shutil
from contextlib import contextmanager
from pathlib import Path

import pytest


def as_user(command):
    """Make permissions count for a command, as they do not for root."""
    if os.geteuid():
        return command
    if not shutil.which("setpriv"):
        pytest.skip("root needs setpriv to be bound by permissions")
    return ["setpriv", "--bounding-set=-dac_override", "--inh-caps=-all", *command]


def file_limit(size):
    return lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (size, size))


@contextmanager
def read_only(folder):
    folders = [Path(folder), *filter(Path.is_dir, Path(folder).rglob("*"))]
    for own in folders:
        own.chmod(0o555)
    try:
        yield
    finally:
        for own in folders:
            own.chmod(0o755)
