import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import tractwise
from faults import as_user, file_limit, read_only

KERNEL = """
from tractwise._runtime.jit import kernel
from tractwise.core._part import factor

@kernel
def scaled(x):
    return factor() * x
"""
PART = """
from tractwise._runtime.jit import inline

@inline
def factor():
    return {}
"""
PROGRAM = """
import logging, os, sys
exec(os.environ.get("CHANGE", ""))
logging.basicConfig(level="INFO")
from tractwise.io._kernel import scaled
if "die" in sys.argv:
    sys.addaudithook(lambda event, _: event == "os.rename" and os._exit(0))
print(scaled(2), scaled(0.25))
"""


@pytest.fixture(autouse=True)
def _install():
    """A copy of the package, with one small kernel whose part is in another file."""
    left_out = shutil.ignore_patterns("__py*", "data", "static")
    shutil.copytree(Path(tractwise.__file__).parent, "site/tractwise", ignore=left_out)
    Path("site/tractwise/io/_kernel.py").write_text(KERNEL)
    set_factor(3)


def set_factor(factor):
    Path("site/tractwise/core/_part.py").write_text(PART.format(factor))


def start(*words, limit=None, **variables):
    own = {k: v for k, v in os.environ.items() if k not in ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME")}
    return subprocess.Popen(
        as_user([sys.executable, "-B", "-c", PROGRAM, *words]),
        env={**own, "PYTHONPATH": "site", "HOME": str(Path("home").absolute()), **variables},
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=limit and file_limit(limit),
    )


def ended(child):
    out, err = child.communicate()
    assert child.returncode == 0, err
    return out.strip(), "not kept" if "be kept" in err else "compiled" if err else "loaded"


def test_two_first_runs_at_once_leave_a_sound_cache_that_a_read_only_install_uses():
    assert [ended(child)[0] for child in [start(), start()]] == ["6 0.75"] * 2
    with read_only("."):
        assert ended(start()) == ("6 0.75", "loaded")
    for stored in Path("site").rglob("*.nbc"):
        stored.write_bytes(stored.read_bytes().replace(b"\x7fELF", b"\0ELF")[:-1])
    assert ended(start()) == ("6 0.75", "compiled")


def test_a_read_only_install_keeps_kernels_at_home_for_each_processor_and_runs_without_one():
    with read_only("."):
        assert ended(start()) == ("6 0.75", "not kept")
    with read_only("site"):
        assert ended(start()) == ("6 0.75", "compiled")
        assert ended(start(NUMBA_CPU_NAME="generic")) == ("6 0.75", "compiled")
        assert ended(start()) == ("6 0.75", "loaded")


def test_a_kill_or_a_full_disk_after_an_upgrade_does_not_bring_back_the_old_code():
    assert ended(start(NUMBA_CACHE_DIR="cache")) == ("6 0.75", "compiled")
    set_factor(5)
    assert ended(start("die", NUMBA_CACHE_DIR="cache"))[0] == ""
    assert ended(start(limit=3000, NUMBA_CACHE_DIR="cache")) == ("10 1.25", "not kept")
    assert ended(start(NUMBA_CACHE_DIR="cache")) == ("10 1.25", "compiled")


@pytest.mark.parametrize("folder", ["core/parts", "io/parts", "_numerics/parts"])
def test_a_part_in_a_subfolder_or_a_shared_folder_does_not_run_stale(folder):
    package = Path("site/tractwise", folder)
    package.mkdir()
    module = f"tractwise.{folder.replace('/', '.')}._part"
    Path("site/tractwise/io/_kernel.py").write_text(KERNEL.replace("tractwise.core._part", module))
    for factor, printed in (3, "6 0.75"), (5, "10 1.25"):
        (package / "_part.py").write_text(PART.format(factor))
        assert ended(start()) == (printed, "compiled")


@pytest.mark.parametrize(
    "change",
    [
        "import numba.misc.appdirs as module; del module.user_cache_dir",
        "from numba.core.compiler import CompileResult; del CompileResult._reduce",
        "from numba.core.compiler import CompileResult; del CompileResult._rebuild",
    ],
)
def test_kernels_still_run_when_numbas_internals_change(change):
    assert [ended(start(CHANGE=change))[0] for _ in range(2)] == ["6 0.75"] * 2
