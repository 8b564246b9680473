"""Each writing command under a full disk, a read-only folder, Ctrl-C and a kill."""

import ctypes
import multiprocessing
import os
import re
import resource
import shutil
import signal
import subprocess
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from harness import BRAIN, apart, table

# The inputs are in in/, and all outputs go to disk/.
COMMANDS = {
    "demo": "-o disk/out",
    "run": "in/dwi.nii.gz -o disk/out",
    "convert": "in/dwi.nii.gz disk/dwi.nii.gz",
    "denoise": "in/dwi.nii.gz disk/dwi.nii.gz --method mppca --noise-map disk/noise.nii",
    "degibbs": "in/dwi.nii.gz disk/dwi.nii.gz",
    "correct": "in/dwi.nii.gz disk/dwi.nii.gz",
    "fit": "in/dwi.nii.gz -o disk/out --mask in/truth/mask.nii.gz",
    "track": "in/fit -o disk/tracts.tck",
    "sift2": "in/tracts.tck in/fods -o disk/weights.txt",
    "select": "in/tracts.tck disk/kept.trx --min-length 5",
    "connect": "in/fit in/truth/ends_first.nii.gz:1 in/truth/ends_first.nii.gz:2 -o disk/out",
    "cluster": "in/tracts.tck -o disk/out",
    "segment": "in/fit -o disk/bundle.nii.gz --fiber in/bundles/first.tck",
    "measure": "in/tracts.tck in/fa.nii.gz -o disk/fa.csv",
    "profile": "in/bundles/first.tck in/fa.nii.gz -o disk/fa.csv --plot disk/fa.png",
    "density": "in/tracts.tck -o disk/density.nrrd --reference in/fa.nii.gz",
    "connectome": "in/tracts.tck in/truth/ends_first.nii.gz -o disk/matrix.csv",
    "cohort": "in/bids disk/out participant --count 200 --atlas in/atlas",
    "align": "in/t1.nii.gz in/moved.nii.gz -o disk/to.tfm --inverse-output disk/back.h5",
    "warp": "in/tracts.tck disk/moved.trk.gz -t in/shift.tfm --reference in/fa.nii.gz",
    "template": "in/t1.nii.gz in/moved.nii.gz -o disk/out --model rigid --iterations 1",
    "tissues": "in/t1.nii.gz -o disk/out --mask in/head.nii.gz",
    "variability": "in/fit in/refit -o disk/out",
    "render": "in/fit -o disk/color.png",
    "atlas fit": "in/fit -o disk/out --bundle in/bundles/first.tck --steps 200",
    "bundles": "in/fit -o disk/out --atlas in/atlas",
    "atlas build": "in/bundles --reference in/fit -o disk/out",
    "classify train": "in/bundles -o disk/bundles.npz",
    "classify apply": "in/bundles.npz in/tracts.tck -o disk/out --no-align",
    "study compare": "in/profiles.csv in/people.csv -o disk/out",
    "study twins": "in/profiles.csv in/people.csv -o disk/out",
    "study response": "in/patients.csv -o disk/out",
    "study activation": "in/bold.nii -o disk/out --events in/events.csv --tr 1",
    "study protocol": "in/dwi.nii.gz -o disk/out --counts 6,12",
    "simulate phantom": "straight -o disk/out",
    "simulate spins": "in/disk.toml -o disk/out",
    "simulate pore": "in/pore.toml -o disk/out",
    "simulate scheme": "12 -o disk/scheme.bvec",
    "simulate score": "in/tracts.tck in/truth -o disk/score.csv",
}
# Writers that the commands above do not reach.
FURTHER = (
    *(f"convert in/dwi.nii.gz disk/dwi.{ending}" for ending in ("nii", "mif", "mih", "nhdr")),
    *(f"convert in/tracts.tck disk/tracts.{ending}" for ending in ("vtk", "vtp", "tcs")),
    "convert in/tracts.tck disk/tracts.dat --reference in/fa.nii.gz",
    *(f"align in/t1.nii.gz in/moved.nii.gz -o disk/to.{end}" for end in ("mat", "nii", "nii.gz")),
    "render in/fit -o disk/out --tiles --size 600",
)
# Work that is long enough to be interrupted well within its kernels and its calls into ITK.
LONG = (
    "run {} -o disk/out --seeds-per-voxel 500 --min-length 200",
    "fit {} -o disk/out --model csd",
    "denoise {} disk/dwi.nii --method nlm",
    "denoise {} disk/dwi.nii --method mppca",
    "correct {} disk/dwi.nii",
    "tissues in/b0.nii -o disk/out",
    "template in/b0.nii in/b0_again.nii -o disk/out",
    "simulate spins in/long.toml -o disk/out",
)
PORE = 'diffusivity = "2 um2/ms"\ngeometry = { kind = "disk", radius = "5 um" }\n'
PULSES = 'sequence = { duration = "1 ms", separation = "5 ms", b = [1000], directions = [1, 0, 0] }'
DISK, TEMPORARY = Path("disk"), Path("temporary")
MARK = b"\n" * 5  # ends each earlier output, to tell it from a new one
_DISK_BYTES = 2**27
_DATED = (".json", ".html", ".trx", ".npz", ".h5")
_OF_A_COHORT = re.compile(r"dataset_description.json|\.bidsignore|\.sub-a\.lock|sub-a_error.txt")
_LIBRARIES = ["matplotlib.figure", "nibabel", "numba", "pandas", "scipy.ndimage", "SimpleITK"]


class Fault(NamedTuple):
    room: int | None = None  # bytes that a file, or on a disk of our own all files, may take
    read_only: bool = False
    signal: int = 0
    rename: int = 0  # the signal comes just before this one, counting from 1,
    seconds: float = 0  # or after this time


class Ending(NamedTuple):
    code: int
    said: str
    renames: int
    seconds: float  # since the start, or since a timed signal


def make_inputs():
    import numpy as np
    import pandas as pd

    import tractwise as tw
    from tractwise.cli._main import execute

    def do(line):
        assert execute([*line.split(), "--quiet"]) == 0

    do("simulate phantom crossing -o in/truth --snr 40 --directions 15")
    do("convert in/truth/dwi.nii.gz in/dwi.nii.gz")
    do("convert in/dwi.nii.gz in/bids/sub-a/dwi/sub-a_dwi.nii.gz")
    for folder in "fit", "refit":
        do(f"fit in/dwi.nii.gz -o in/{folder} --mask in/truth/mask.nii.gz")
    do("fit in/dwi.nii.gz -o in/fods --mask in/truth/mask.nii.gz --model csd")
    shutil.copy("in/fit/fa.nii.gz", "in")
    do("track in/fit -o in/tracts.tck --count 300")
    for name in "first", "second":
        do(f"select in/tracts.tck in/bundles/{name}.tck --and in/truth/ends_{name}.nii.gz")
    tw.save(tw.Tractogram.from_streamlines([[(28, 28, 0), (30, 30, 0)]]), "in/idle.tck")
    do("atlas build in/idle.tck --reference in/fit -o in/atlas")
    do("classify train in/bundles -o in/bundles.npz")
    rng, affine, shift = np.random.default_rng(0), np.diag([4.0, 4, 4, 1]), np.eye(4)
    shift[0, 3] = 2
    tw.save(tw.Transform(shift), "in/shift.tfm")
    depth = np.linalg.norm((np.indices((24, 24, 24)).T - 11.5) / (10, 8, 7), axis=-1)
    t1 = 100 * np.digitize(-depth, (-1, -0.8, -0.5)) + rng.uniform(0, 10, depth.shape)
    tw.save(tw.Image(t1, affine), "in/t1.nii.gz")
    tw.save(tw.Image(t1, shift @ affine), "in/moved.nii.gz")
    tw.save(tw.Image(depth < 1, affine), "in/head.nii.gz")
    tw.save(tw.Image(rng.normal(500, 5, (4, 4, 2, 100)), affine), "in/bold.nii")
    tw.save(pd.DataFrame({"onset": [10, 40, 70], "duration": 10}), "in/events.csv")
    people, profiles = [], []
    for n in range(16):
        person = {"subject": f"s{n}", "group": ("control", "ill")[n % 2], "pair": n // 2}
        person |= {"zygosity": "MZ" if n < 8 else "DZ", "response": ("yes", "no")[n % 2]}
        for when in "before", "after":
            tw.save(tw.Image(rng.normal(1e-3, 1e-4, (6, 6, 6)), affine), f"in/{when}{n}.nii")
            person[when] = f"{when}{n}.nii"
        people.append({**person, "mask": "sphere:10,10,10,9"})
        profiles += [{"subject": f"s{n}", "node": k, "fa": rng.uniform()} for k in range(5)]
    tw.save(pd.DataFrame(people), "in/people.csv")
    tw.save(pd.DataFrame(people[:8]), "in/patients.csv")
    tw.save(pd.DataFrame(profiles), "in/profiles.csv")
    Path("in/pore.toml").write_text(f"{PORE}walkers = 500")
    Path("in/disk.toml").write_text(f"{PORE}walkers = 500\n{PULSES}")
    Path("in/long.toml").write_text(f"{PORE}walkers = 5_000_000\n{PULSES}")


def attempt(line, fault=Fault()):  # noqa: B008
    """Run a command as a process of its own, and wait for it and for all that it started."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # as the command does before its imports
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload([*_LIBRARIES, "tractwise.cli._main"])
    TEMPORARY.mkdir(exist_ok=True)
    heard, told = context.Pipe(duplex=False)
    child = context.Process(target=_command, args=(line, fault, told))
    child.start()
    told.close()
    heard.recv()
    start = time.perf_counter() + fault.seconds
    timer = threading.Timer(fault.seconds, _send, (child, fault.signal))
    if fault.seconds:
        timer.start()
    with heard, open(heard.fileno(), "rb", closefd=False) as stream:
        said = stream.read().decode()
    timer.cancel()
    child.join()
    seconds = time.perf_counter() - start
    return Ending(child.exitcode, said.replace("\0", ""), said.count("\0"), seconds)


def _send(child, number):
    with suppress(ProcessLookupError):
        if child.is_alive():
            os.kill(child.pid, number)


def _command(line, fault, told):
    import tempfile

    from tractwise.cli._main import main

    renames = 0

    def count(event, arguments):
        nonlocal renames
        if event == "os.rename" and Path(arguments[1]).absolute().is_relative_to(DISK.absolute()):
            renames += 1
            os.write(2, b"\0")
            if renames == fault.rename:
                signal.raise_signal(fault.signal)

    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
    os.dup2(told.fileno(), 2)
    sys.stdout, sys.stderr = (os.fdopen(n, "w", buffering=1, closefd=False) for n in (1, 2))
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
    os.environ["TMPDIR"] = tempfile.tempdir = str(TEMPORARY.absolute())
    if fault.room is not None:
        resource.setrlimit(resource.RLIMIT_FSIZE, (fault.room, fault.room))
    if fault.read_only and not os.geteuid():  # without its capabilities, root is bound too
        header, none = (ctypes.c_uint32 * 2)(0x20080522, 0), (ctypes.c_uint32 * 6)()
        assert ctypes.CDLL(None).capset(header, none) == 0
    sys.addaudithook(count)
    sys.argv[1:] = line.split()
    told.send("ready")
    main()


def contents(folder):
    files = (file for file in sorted(Path(folder).rglob("*")) if file.is_file())
    return {file: file.read_bytes() for file in files if not _OF_A_COHORT.fullmatch(file.name)}


def clear_disk():
    DISK.mkdir(exist_ok=True)
    for left in DISK.iterdir():
        shutil.rmtree(left) if left.is_dir() else left.unlink()


def leftovers():
    hidden = [file for file in DISK.rglob(".*") if not _OF_A_COHORT.fullmatch(file.name)]
    return [*hidden, *TEMPORARY.iterdir()]


def is_visible(file):
    return not any(part.startswith(".") for part in file.parts)


class Trial:
    """One command line, with what it writes when nothing is in its way."""

    def __init__(self, line, has_own_disk=False):
        self.line, self.has_own_disk = line, has_own_disk
        self.inputs, self.new = contents("in"), {}
        self.lay_out(earlier=False)
        clean = attempt(line)
        assert clean.code == 0, clean.said
        self.new = contents(DISK)
        self.old = {file: content + MARK for file, content in self.new.items()}
        self.lay_out(earlier=True)
        forced = attempt(f"{line} --force")
        assert self.state() == "new", forced.said
        self.renames, self.seconds = forced.renames, forced.seconds

    def lay_out(self, earlier):
        clear_disk()
        for file, content in self.old.items() if earlier else ():
            file.parent.mkdir(parents=True, exist_ok=True)
            file.write_bytes(content)

    def state(self):
        """Tell what a user finds: none, old, new, some old, some new, or damaged."""
        found = {file: own for file, own in contents(DISK).items() if is_visible(file)}
        if not found:
            return "none"
        some = "some " * (found.keys() != self.new.keys())
        if found.items() <= self.old.items():
            return some + "old"
        return some + "new" if all(self._is_new(*item) for item in found.items()) else "damaged"

    def _is_new(self, file, content):
        if file not in self.new or content.endswith(MARK):
            return False
        slack = 40 * (file.suffix in (".json", ".html"))  # for a time taken, and for --force
        is_like = file.suffix in _DATED and abs(len(content) - len(self.new[file])) <= slack
        return is_like or content == self.new[file]

    def suffer(self, fault, earlier):
        """Run the command under a fault, and check all that is promised."""
        self.lay_out(earlier)
        ending = self._attempt(self.line + " --force" * earlier, fault)
        before, state = "old" if earlier else "none", self.state()
        told = f"{fault}, {earlier=}: {state}, exit {ending.code}: {ending.said[-600:]}"
        assert contents("in") == self.inputs, f"an input has changed. {told}"
        assert "Traceback" not in ending.said, told
        if ending.code == 0:  # the room sufficed, or the signal came too late
            assert state == "new" and not (fault.read_only or fault.rename or fault.room == 0), told
        elif fault.signal == signal.SIGKILL:
            assert state != "damaged", told
            assert attempt(f"info {next(iter(self.new))}").code in (0, 2)  # any look mends them
            assert self.state() in (before, "new"), f"then {self.state()}. {told}"
            again = attempt(self.line + " --force" * (self.state() != "none"))
            assert (again.code, self.state()) == (0, "new"), f"then {again.said}. {told}"
        elif fault.signal:
            assert ending.code == 130 and state in (before, "new"), told
        else:
            assert ending.code == 2 or self.line.startswith("cohort"), told
            assert state == before and "Cannot write" in ending.said, told
        assert not leftovers(), f"{leftovers()} is left. {told}"
        return ending

    def _attempt(self, line, fault):
        if fault.room is not None and self.has_own_disk:
            ballast = DISK / "ballast"
            ballast.write_bytes(bytes(shutil.disk_usage(DISK).free - fault.room))
            ending = attempt(line)
            ballast.unlink()
            return ending
        folders = [DISK, *filter(Path.is_dir, DISK.rglob("*"))] * fault.read_only
        for folder in folders:
            folder.chmod(0o555)
        ending = attempt(line, fault)
        for folder in folders:
            folder.chmod(0o755)
        return ending

    def faults(self):
        """Give the cases of each kind of fault, and for each whether there are earlier outputs."""
        sizes = [len(content) for content in self.new.values()]
        needed = sum(-(-n // 4096) * 4096 for n in sizes) if self.has_own_disk else max(sizes)
        halfway = max(self.seconds / 2, 0.05)
        leaving, coming = (max(round(self.renames * part), 1) for part in (0.4, 0.75))
        return {
            "Full disk": [(Fault(room=n), n > 0) for n in (0, needed // 2, needed - 1)],
            "Read-only": [(Fault(read_only=True), earlier) for earlier in (False, True)],
            "Ctrl-C": [
                (Fault(signal=signal.SIGINT, seconds=halfway), False),
                (Fault(signal=signal.SIGINT, rename=coming), True),
            ],
            "Kill": [
                (Fault(signal=signal.SIGKILL, seconds=halfway), False),
                *((Fault(signal=signal.SIGKILL, rename=n), True) for n in {leaving, coming}),
            ],
        }


def row(name, line, has_own_disk, problems):
    trial, shares, wait = Trial(line, has_own_disk), [], ""
    for kind, cases in trial.faults().items():
        if line in FURTHER and kind != "Full disk":  # the others do not depend on the writer
            shares.append("")
            continue
        known = len(problems)
        for fault, earlier in cases:
            try:
                ending = trial.suffer(fault, earlier)
                if fault.seconds and ending.code == 130:
                    wait = f"{ending.seconds:.2f} s"
            except AssertionError as error:
                problems.append(f"{name}: {error}")
                print(problems[-1], file=sys.stderr)
                shutil.rmtree(TEMPORARY)
        shares.append(f"{len(cases) + known - len(problems)}/{len(cases)}")
    return f"`{name}`", len(trial.new), *shares, wait


def wait_row(line):
    endings = []
    for seconds in (0.5, 1.5, 2.5):
        clear_disk()  # a job that ends in time needs all the room
        endings.append(attempt(line.format(BRAIN), Fault(signal=signal.SIGINT, seconds=seconds)))
    stopped = [ending.seconds for ending in endings if ending.code == 130]
    assert all(end.code in (0, 130) for end in endings) and not leftovers(), endings
    return f"`{line.format('SCAN')}`", len(stopped), f"{max(stopped, default=0):.2f} s"


def matrix(has_own_disk, chosen=()):
    apart(make_inputs)
    lines = {name: f"{name} {words}" for name, words in COMMANDS.items()}
    lines |= {re.sub(r" .* disk/(\S+).*", r" to \1", line): line for line in FURTHER}
    problems = []
    print(f"\nThe full disk is {'a tmpfs' if has_own_disk else 'a limit on the size of a file'}.")
    table(
        ("Command", "Files", "Full disk", "Read-only", "Ctrl-C", "Kill", "Wait after Ctrl-C"),
        (row(name, lines[name], has_own_disk, problems) for name in chosen or lines),
    )
    if not chosen:
        apart(_first_volume)
        table(("Long work", "Times interrupted", "Longest wait"), map(wait_row, LONG))
    return bool(problems)


def _first_volume():
    import tractwise as tw

    for name in ("b0", "b0_again"):
        tw.save(tw.load_scan(BRAIN).b0, f"in/{name}.nii")


def main():
    """Fill a small disk that only this suite sees, or else limit the size of files."""
    DISK.mkdir()
    mount = ["unshare", "--map-root-user", "--mount", "sh", "-c"]
    mount += [f'mount -t tmpfs -o size={_DISK_BYTES} none {DISK} && exec "$@"', "sh"]
    may_mount = shutil.which("unshare") and not subprocess.run([*mount, "true"]).returncode
    subprocess.run([*mount * bool(may_mount), sys.executable, __file__], check=True)


if __name__ == "__main__":
    is_small = DISK.is_mount() and shutil.disk_usage(DISK).total <= _DISK_BYTES
    sys.exit(matrix(is_small, sys.argv[1:]))
