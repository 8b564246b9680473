"""Timing, peak memory and tables, the same way for us and for the rivals."""

import csv
import multiprocessing
import os
import resource
import shlex
import shutil
import statistics
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import NamedTuple

import tractwise as tw

DATA = Path(os.environ.get("TRACTWISE_DATA", Path(__file__).parents[2] / "shared/data")).resolve()
BRAIN = DATA / "brain/dwi.nii.gz"
RESULTS = Path(__file__).resolve().parents[1] / "docs/results"
REPEATS = 3
HEAD = ("Work", "Tractwise", "Rival", "Its time", "Ratio", "Peak MB, ours / theirs")


class Cost(NamedTuple):
    seconds: float
    megabytes: float


def require_ants():
    if not shutil.which("antsRegistration"):
        sys.exit("ANTs is missing. It is the package ants of conda-forge.")


def words(line, *paths):
    """Split a command line, with a path in place of each {}."""
    split = shlex.split(line.format(*(shlex.quote(str(path)) for path in paths)))
    return [sys.executable, "-m", *split] if split[0] == "tractwise" else split


def once(*commands):
    """Run commands one after another, each as a whole process."""
    start, peak = time.perf_counter(), 0
    for command in commands:
        child = subprocess.Popen(command, stdout=subprocess.DEVNULL)
        _, status, usage = os.wait4(child.pid, 0)
        child.returncode = os.waitstatus_to_exitcode(status)
        if child.returncode:
            raise subprocess.CalledProcessError(child.returncode, command)
        peak = max(peak, usage.ru_maxrss)
    return Cost(time.perf_counter() - start, peak / 1024)


def processes(*commands, repeats=REPEATS):
    """Give the median cost of commands."""
    costs = [once(*commands) for _ in range(repeats)]
    return Cost(*map(statistics.median, zip(*costs, strict=True)))


def timed(work, repeats=REPEATS, warm=True):
    """Give the median seconds of a call, after one to warm up."""
    seconds = []
    for _ in range(repeats + warm):
        start = time.perf_counter()
        work()
        seconds.append(time.perf_counter() - start)
    return statistics.median(seconds[warm:])


def apart(function, *arguments):
    """Call a function in a new process. That keeps this one small, which its children inherit."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def in_process(prepare, *arguments, repeats=REPEATS, warm=True):
    """Give the cost of the call that `prepare` returns; the memory is its whole process's."""
    return apart(_measure, prepare, arguments, repeats, warm)


def _measure(prepare, arguments, repeats, warm):
    seconds = timed(prepare(*arguments), repeats, warm)
    return Cost(seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024)


def versus(work, ours, rival, theirs, ratio=None):
    """Make a row of the speed table."""
    ratio = ratio or theirs.seconds / ours.seconds
    memory = f"{ours.megabytes:.0f} / {theirs.megabytes:.0f}"
    return work, _time(ours), rival, _time(theirs), f"{ratio:.1f}x", memory


def paces(method, ours, pace, rival, theirs, other):
    """Make a row that compares millimeters of streamline per second."""
    work = f"{method}: {pace / 1000:.0f} against {other / 1000:.0f} m/s"
    return versus(work, ours, rival, theirs, pace / other)


def length(path):
    """Give the millimeters of all the streamlines in a file."""
    return tw.load_tractogram(path).lengths.sum()


def alone(work, ours):
    """Make a row that has no rival."""
    return work, _time(ours), "", "", "", f"{ours.megabytes:.0f}" * (ours.megabytes > 0)


def _time(cost):
    return f"{cost.seconds * 1000:.0f} ms" if cost.seconds < 0.1 else f"{cost.seconds:.2f} s"


def table(head, rows, file=None):
    """Print rows as Markdown, as they come. A long table is kept as a `file` of the manual."""
    print("\n| " + " | ".join(head) + " |\n" + "|---" * len(head) + "|")
    kept = [head]
    for row in rows:
        kept.append([str(cell).replace("`", "") for cell in row])
        print("| " + " | ".join(map(str, row)) + " |", flush=True)
    if file:
        with (RESULTS / file).open("w", encoding="utf-8", newline="") as stream:
            csv.writer(stream, lineterminator="\n").writerows(kept)
