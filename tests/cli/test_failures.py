"""Full disks, read-only folders, Ctrl-C and kills. benchmarks/failures.py tries every command."""

import errno
import fcntl
import itertools
import os
import platform
import signal
import subprocess
import sys
import time
from contextlib import nullcontext
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import tractwise as tw
from commands import LEAVES, private
from failures import COMMANDS, DISK, Fault, Trial, attempt, contents, leftovers
from helpers import files_under, prolate, sample, scan_of
from tractwise.io.atomic import scratch
from tractwise.io.atomic.output import staged
from tractwise.io.save import save_together

CONVERT = "convert in/dwi.nii.gz disk/dwi.nii.gz"
FIT = "fit in/dwi.nii.gz -o disk/out --mask sphere:3,3,3,9"


@pytest.fixture
def scan():
    made = scan_of(prolate(np.ones((6, 6, 6, 3))))
    tw.save(made, "in/dwi.nii.gz")
    return made


def test_no_writing_command_is_missing_from_the_matrix():
    names = {name.removeprefix("tractwise ") for name in LEAVES}
    # tests/viewer has the viewer's own store.
    assert names - {"info", "check", "view", "compile"} == set(COMMANDS)


@pytest.mark.parametrize("line", [CONVERT, FIT])
def test_files_and_a_folder_stay_whole_under_each_fault(scan, line):
    trial = Trial(line)
    for fault, earlier in itertools.chain(*trial.faults().values()):
        if not fault.seconds:
            trial.suffer(fault, earlier)


@pytest.mark.parametrize("stop", [signal.SIGKILL, signal.SIGTERM])
def test_a_scan_keeps_its_own_gradients_whichever_rename_is_the_last(scan, stop):
    trial = Trial(CONVERT)
    assert trial.renames > 2 * len(trial.new) == 6
    for rename in range(len(trial.new), trial.renames + 1):
        trial.suffer(Fault(signal=stop, rename=rename), earlier=True)


def test_a_kill_after_a_new_folder_moved_in_leaves_nothing_for_good(scan):
    trial = Trial(FIT)
    for rename in 1, 2:
        trial.suffer(Fault(signal=signal.SIGKILL, rename=rename), earlier=False)


def test_outputs_in_two_folders_are_both_kept_whichever_rename_fails(scan, monkeypatch):
    outputs = [Path("disk/a/dwi.nii"), Path("disk/b/dwi.nii")]
    save_together([(scan, path) for path in outputs], force=False)
    before, names, rename = contents(DISK), files_under(DISK), os.rename
    for failing in itertools.count():
        calls = itertools.count()

        def flaky(source, target, calls=calls, failing=failing):
            if next(calls) == failing:
                raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
            rename(source, target)

        monkeypatch.setattr(os, "rename", flaky)
        try:
            save_together([(scan.take(slice(9)), path) for path in outputs], force=True)
            break
        except tw.TractwiseError as error:
            assert "No space left" in str(error)
        assert (contents(DISK), files_under(DISK)) == (before, names)
    assert failing > 18
    assert [tw.load_scan(path).shape[3] for path in outputs] == [9, 9]


def test_work_in_hand_is_left_alone_here_and_on_another_machine(scan):
    with staged(Path("in"), force=False) as stage:
        (stage / "mine.txt").write_text("mine")
        tw.save(scan.b0, "in/b0.nii")
    assert Path("in/mine.txt").exists()
    theirs = Path("in/.tractwise-0123456789ab")
    theirs.mkdir()
    theirs.with_suffix(".lock").write_text("another machine")
    tw.save(scan.b0, "in/b1.nii")
    assert theirs.exists()
    for part in theirs, theirs.with_suffix(".lock"):
        os.utime(part, (0, 0))
    with theirs.with_suffix(".lock").open() as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        tw.save(scan.b0, "in/b2.nii")
        assert theirs.exists()
    tw.save(scan.b0, "in/b3.nii")
    assert not list(Path("in").glob(".*"))


def test_an_output_does_not_replace_an_input_or_its_gradients(scan, cli):
    assert "is an input" in cli("convert", *["in/dwi.nii.gz"] * 2, "--force", code=2).err
    Path("doubled.bval").write_text("0" + " 2000" * 20)
    Path("in/dwi.bvec").write_text(Path("in/dwi.bvec").read_text() + "\n")
    before = contents("in")
    line = "convert in/dwi.nii.gz in/dwi.nii --bval doubled.bval --force"
    assert "dwi.bvec is an input" in cli(*line.split(), code=2).err
    assert contents("in") == before


def test_a_converted_dicom_series_does_not_outlive_the_next_command():
    folder = sample("vendors/philips/classic/dicom")
    Path("temporary").mkdir()
    environment = {**os.environ, "TMPDIR": str(Path("temporary").absolute())}
    program = (
        "import os, sys, tractwise as tw\n"
        "sys.addaudithook(lambda e, a: e == 'open' and str(a[0])[-4:] == '.nii' and os._exit(0))\n"
        "tw.load_scan(sys.argv[1])"
    )
    subprocess.run([sys.executable, "-c", program, folder], env=environment, check=True)
    (left,) = {file.parent for file in Path("temporary").rglob("*.nii")}
    assert left.stat().st_mode & 0o777 == 0o700
    assert attempt(f"info {folder}").code == 0
    assert not leftovers()


def test_a_full_standard_output_is_a_plain_error():
    with Path("/dev/full").open("w") as full:
        line = [sys.executable, "-m", "tractwise", "--version"]
        done = subprocess.run(line, stdout=full, stderr=subprocess.PIPE, text=True)
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    assert "No space left" in done.stderr


def test_ctrl_c_ends_a_call_that_never_returns_to_python():
    program = """
import ctypes, pathlib, tractwise.cli._main as cli
from tractwise.io.atomic.output import staged

def stuck(arguments):
    with staged(pathlib.Path("out"), False) as stage:
        libc, mutex = ctypes.CDLL(None), ctypes.create_string_buffer(128)
        libc.pthread_mutex_lock(mutex)
        (stage / "half").touch()
        libc.pthread_mutex_lock(mutex)

cli.execute = stuck
cli.main()
"""
    with subprocess.Popen([sys.executable, "-c", program], stderr=subprocess.PIPE) as child:
        try:
            while child.poll() is None and not list(Path().glob(".*/half")):
                time.sleep(0.05)
            child.send_signal(signal.SIGINT)
            assert child.communicate(timeout=60)[1] == b"Stopped.\n"
        finally:
            child.kill()
    assert (child.returncode, files_under()) == (130, [])


def test_every_file_is_flushed_before_it_moves_and_its_folder_after(scan, monkeypatch):
    flushed = []

    def fsync(descriptor):
        flushed.append((Path(f"/proc/self/fd/{descriptor}").readlink().name, Path("out").exists()))

    monkeypatch.setattr(os, "fsync", fsync)
    tw.workflows.fit(scan, "out", mask=tw.Sphere((3, 3, 3), 9))
    assert {name for name, is_there in flushed if not is_there} == set(files_under("out"))
    assert {name for name, is_there in flushed if is_there} == {"out", Path.cwd().name}


@pytest.mark.parametrize("number", [errno.EIO, errno.EINVAL])
def test_a_failed_flush_keeps_the_old_file_unless_the_disk_has_no_flush(scan, monkeypatch, number):
    def fsync(_):
        raise OSError(number, os.strerror(number))

    monkeypatch.setattr(os, "fsync", fsync)
    with pytest.raises(tw.TractwiseError) if number == errno.EIO else nullcontext():
        tw.save(scan.take(slice(9)), "in/dwi.nii.gz", force=True)
    assert tw.load_scan("in/dwi.nii.gz").shape[3] == (21 if number == errno.EIO else 9)


@pytest.mark.parametrize("name", ["large.tck", "large.trx", "large.vtk"])
def test_an_error_that_only_an_early_flush_meets_is_not_lost(scan, monkeypatch, name):
    def fail(_):
        raise OSError(errno.EIO, os.strerror(errno.EIO))

    monkeypatch.setattr("tractwise.io.atomic.flush.flush", fail)  # the last flush stays as it is
    large = tw.Tractogram.from_streamlines(np.ones((1000, 1000, 3)), grid=scan.grid)
    with pytest.raises(tw.TractwiseError, match=os.strerror(errno.EIO)):
        tw.save(large, name)
    assert not Path(name).exists()


def test_with_windows_locks_a_dead_folder_is_cleared_and_a_live_one_is_not(scan, monkeypatch):
    def locking(descriptor, mode, _):
        fcntl.flock(descriptor, fcntl.LOCK_EX | mode)

    stand_in = SimpleNamespace(locking=locking, LK_LOCK=0, LK_NBLCK=fcntl.LOCK_NB)
    monkeypatch.setattr(scratch, "import_module", {"msvcrt": stand_in}.get)
    monkeypatch.setattr(scratch, "sys", SimpleNamespace(platform="win32"))
    with staged(Path("in"), force=False) as live:
        dead = Path("in/.tractwise-0123456789ab")
        dead.mkdir()
        dead.with_suffix(".lock").write_text(platform.node())
        tw.save(scan.b0, "in/b0.nii")
        assert live.exists() and not dead.exists()


@pytest.mark.parametrize("code", [-11, 0xC0000005])
def test_a_crash_of_dcm2niix_is_told_on_either_system(monkeypatch, code):
    ended = subprocess.CompletedProcess([], code, "", "")
    monkeypatch.setattr(subprocess, "run", lambda *_, **__: ended)
    with pytest.raises(tw.TractwiseError, match="dcm2niix crashed"):
        private("io.images._dcm2niix:convert")(Path(), Path())
