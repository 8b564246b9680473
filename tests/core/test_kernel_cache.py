import os
import shutil
import subprocess
import sys
from pathlib import Path

import tractwise

PROGRAM = """
import logging, numpy
logging.basicConfig(level="INFO")
from tractwise.core._eigen import decompose
print(round(decompose(numpy.array([[3.0, 1, 1, 0, 0, 0]]))[1][0, 0, 0]))
"""


def test_kernels_compile_once_and_again_when_a_part_or_the_cache_changes():
    shutil.copytree(
        Path(tractwise.__file__).parent, "tractwise", ignore=shutil.ignore_patterns("__py*")
    )
    environment = {**os.environ, "PYTHONPATH": ".", "NUMBA_CACHE_DIR": "cache"}

    def run():
        command = [sys.executable, "-B", "-c", PROGRAM]
        done = subprocess.run(command, env=environment, capture_output=True, text=True, check=True)
        return int(done.stdout), "Compiling" in done.stderr

    assert run() == (1, True)
    assert run() == (1, False)
    part = Path("tractwise/core/_vectors.py")
    part.write_text(part.read_text().replace("copysign(1.0, dot(", "copysign(1.0, -dot("))
    assert run() == (-1, True)
    for stored in Path("cache").rglob("*.nb?"):
        stored.write_bytes(stored.read_bytes()[:30])
    assert run() == (-1, True)
