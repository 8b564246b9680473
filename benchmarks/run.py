"""Run Tractwise beside MRtrix3 and DIPY, on the same data with the same threads."""

import argparse
import contextlib
import importlib
import os
import shutil
import subprocess
import sys
import tempfile
from importlib.metadata import version

from harness import BRAIN, apart

SUITES = (
    "main_job",
    "limits",
    "scale",
    "failures",
    "formats",
    "toolset",
    "accuracy",
    "connect",
    "real_routes",
    "real_tissue",
    "viewer",
    "corrections",
    "motion",
    "distortion",
    "exam",
    "large_exam",
    "named_bundles",
    "crossing_fibers",
    "multi_shell",
    "connectome",
    "studies",
    "simulation",
)


THREAD_VARIABLES = (
    "NUMBA_NUM_THREADS",
    "OMP_NUM_THREADS",
    "MRTRIX_NTHREADS",
    "ITK_GLOBAL_DEFAULT_NUMBER_OF_THREADS",
)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("suites", nargs="*", help=f"some of: {', '.join(SUITES)} (default: all)")
    parser.add_argument("--threads", type=int, default=len(os.sched_getaffinity(0)))
    options = parser.parse_args()
    if unknown := set(options.suites) - set(SUITES):
        parser.error(f"unknown suite: {', '.join(unknown)}")
    if not BRAIN.exists():
        sys.exit(f"{BRAIN} is missing. Set TRACTWISE_DATA to the folder of sample scans.")
    if not shutil.which("tckgen"):
        sys.exit("MRtrix3 is missing. On Debian: apt-get install mrtrix3")
    for name in THREAD_VARIABLES:
        os.environ[name] = str(options.threads)
    os.environ["MRTRIX_QUIET"] = "1"
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package has its bytecode
    mrtrix = subprocess.check_output(["tckgen", "-version"], text=True).split()[2]
    print(f"{options.threads} threads; MRtrix3 {mrtrix}; DIPY {version('dipy')}", flush=True)
    for name in options.suites or SUITES:
        apart(run_suite, name)  # or one's peak memory would count for all that later ones start


def run_suite(name):
    suite = importlib.import_module(name)
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        print(f"\n## {suite.__doc__}", flush=True)
        suite.main()


if __name__ == "__main__":
    main()
