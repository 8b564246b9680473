"""Break the numerical code on purpose, one way at a time, and see that a test fails.

    python tools/mutate.py [WORD ...]

The changes are listed in ``tools/mutations/``. With words, only those are tried whose list or
description has one. Each is made in a copy of the source, so the checkout is never touched.
"""

import os
import shutil
import subprocess
import sys
import tempfile
import time
import tomllib
from pathlib import Path

ROOT = Path(__file__).parents[1]


def mutations():
    """Yield each listed change, with the name of its list."""
    for file in sorted((ROOT / "tools" / "mutations").glob("*.toml")):
        for description, change in tomllib.loads(file.read_text()).items():
            yield f"{file.stem}: {description}", change


def outcome(file, old, new, tests):
    """Make one change, run its tests, and return whether one failed and what to print."""
    with tempfile.TemporaryDirectory() as scratch:
        package = Path(scratch, "tractwise")
        shutil.copytree(ROOT / "src" / "tractwise", package)  # with the compiled kernels
        source = (package / file).read_text()
        if source.count(old) != 1:
            return False, f"OUTDATED: its text is {source.count(old)} times in {file}"
        (package / file).write_text(source.replace(old, new))
        run = subprocess.run(
            [sys.executable, "-m", "pytest", "-xq", "-rf", "-pno:cacheprovider", *tests],
            cwd=ROOT,
            env={**os.environ, "PYTHONPATH": scratch, "OPENBLAS_NUM_THREADS": "1"},
            capture_output=True,
            text=True,
        )
    failed = [line for line in run.stdout.splitlines() if line.startswith("FAILED")]
    if "NameError" in run.stdout:  # the change has broken the code, and not its result
        return False, "OUTDATED: it uses a name that is gone"
    if failed:
        return True, "caught by " + failed[0].removeprefix("FAILED ").partition(" - ")[0]
    return False, "SURVIVED" if run.returncode == 0 else f"NOT RUN: {run.stdout[-300:]}"


def main(words):
    """Try the changes, and return 1 unless all were caught."""
    caught = []
    for name, change in mutations():
        if not words or any(word in name for word in words):
            start = time.monotonic()
            was_caught, said = outcome(**change)
            caught.append(was_caught)
            print(f"{name}: {said} ({time.monotonic() - start:.0f} s)", flush=True)
    print(f"{sum(caught)} of {len(caught)} caught")
    return int(not all(caught))


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
