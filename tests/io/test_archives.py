"""Scans in archives, and gzipped DICOM files."""

import gzip
import shutil
import struct
import tarfile
import tempfile
import zipfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import tractwise as tw
from dicoms import write_dicom
from tractwise._runtime.errors import FileError, GradientError
from tractwise.io import archives
from tractwise.io.images.reversed_b0 import load_reversed
from tractwise.io.provenance import recording

DATA = np.random.default_rng(0).integers(1, 999, (12, 12, 3, 7))
SCAN = tw.Scan(DATA, np.diag([-2, -2, 3, 1]), tw.simulate.gradient_scheme(6))


@pytest.fixture(autouse=True)
def nothing_is_left(tmp_path_factory, monkeypatch):
    folder = tmp_path_factory.mktemp("temporary")
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    yield
    assert not list(folder.iterdir())


def gzip_all(folder):
    for file in list(Path(folder).iterdir()):
        Path(f"{file}.gz").write_bytes(gzip.compress(file.read_bytes()))
        file.unlink()


@pytest.mark.parametrize("kind", ["zip", "tar", "gztar", "bztar", "xztar", "gz"])
def test_packed_dicom_is_read_as_its_folder(kind):
    write_dicom(SCAN, "dicom")
    plain = tw.load_scan("dicom")
    if kind in ("gz", "tar"):
        gzip_all("dicom")
    path = Path("dicom" if kind == "gz" else shutil.make_archive("a", kind, ".", "dicom"))
    with recording() as job:
        scan = tw.load_scan(path)
    np.testing.assert_array_equal(scan.data, plain.data)
    np.testing.assert_array_equal(scan.gradients.directions, plain.gradients.directions)
    assert (scan.name, [file for file in job.inputs if file.exists()]) == (str(path), [path])


def test_a_single_gzipped_file_and_a_damaged_one():
    write_dicom(SCAN, "dicom")
    gzip_all("dicom")
    assert tw.workflows.describe("dicom/0001.dcm.gz")["shape"][:3] == [12, 12, 1]
    Path("dicom/0005.dcm.gz").write_bytes(Path("dicom/0005.dcm.gz").read_bytes()[:-30])
    with pytest.raises(FileError, match=r" dicom/0005\.dcm is cut short"):
        tw.load_scan("dicom")


def test_a_nifti_in_an_archive_is_named_by_the_archive(caplog):
    tw.save(replace(SCAN, affine=SCAN.affine + np.eye(4, k=1)), "all/sub/dwi.nii.gz")
    for litter in "all/sub/._dwi.nii.gz", "all/sub/._dwi.bval", "all/.DS_Store":
        Path(litter).write_bytes(b"\0\5\x16\7")
    shutil.copytree("all/sub", "all/__MACOSX")
    shutil.make_archive("a", "zip", "all")
    scan = tw.load_scan("a.zip")
    np.testing.assert_array_equal(scan.data, DATA)
    for text in caplog.text, str(scan.metadata):
        assert "The axes of a.zip/sub/dwi.nii.gz are" in text
    assert load_reversed(Path("a.zip")).shape == tw.load_scan("all/sub").shape == DATA.shape
    Path("all/sub/dwi.bvec").unlink()
    shutil.make_archive("a", "zip", "all")
    with pytest.raises(GradientError, match=r"^a\.zip/sub/dwi\.nii\.gz needs"):
        tw.load_scan("a.zip")


@pytest.mark.parametrize(
    ("name", "kind", "words"),
    [
        ("../../x", tarfile.REGTYPE, "outside"),
        ("{here}/x", tarfile.REGTYPE, "outside"),
        ("a\\..\\..\\x", tarfile.REGTYPE, "outside"),
        ("x", tarfile.SYMTYPE, "link"),
        ("x", tarfile.LNKTYPE, "link"),
        ("x", tarfile.CHRTYPE, "device"),
    ],
)
def test_no_member_leaves_the_folder(name, kind, words):
    member = tarfile.TarInfo(name.format(here=Path.cwd()))
    member.type, member.linkname = kind, "y"
    with tarfile.open("a.tar", "w") as tar, zipfile.ZipFile("a.zip", "w") as packed:
        tar.addfile(member)
        entry = zipfile.ZipInfo(member.name)
        entry.external_attr = (0o100644 if member.isreg() else 0o120777) << 16
        packed.writestr(entry, "y")
    for archive in "a.tar", "a.zip":
        with pytest.raises(FileError, match=words):
            tw.load_scan(archive)
    assert not Path("x").exists()


def test_limits_hold_whatever_the_header_says(monkeypatch):
    with zipfile.ZipFile("a.zip", "w", zipfile.ZIP_DEFLATED) as packed:
        packed.writestr("a", bytes(100_000))
    honest = Path("a.zip").read_bytes()
    for claim, words in (2**31, "over 250,000,000 bytes"), (10, "damaged"):
        Path("a.zip").write_bytes(honest.replace(*(struct.pack("<I", n) for n in (100_000, claim))))
        with pytest.raises(FileError, match=words):
            tw.load_scan("a.zip")
    member = tarfile.TarInfo("a")
    member.size = 2**32
    Path("a.tgz").write_bytes(gzip.compress(member.tobuf()))
    with pytest.raises(FileError, match="unpacks to over"):
        tw.load_scan("a.tgz")
    write_dicom(SCAN, "dicom")
    monkeypatch.setattr(archives, "MAX_MEMBERS", 20)
    for kind in "zip", "tar":
        with pytest.raises(FileError, match="over the limit of 20"):
            tw.load_scan(shutil.make_archive("b", kind, "dicom"))


def test_gzipped_files_have_a_limit_too(monkeypatch):
    monkeypatch.setattr(archives, "unpacked_limit", lambda size: 1000)
    Path("a.dcm.gz").write_bytes(gzip.compress(bytes(2000)))
    with pytest.raises(FileError, match="unpacks to over 1,000 bytes"):
        tw.load_scan("a.dcm.gz")


def test_a_tar_that_is_cut_between_members_is_refused():
    write_dicom(SCAN, "dicom")
    with tarfile.open(shutil.make_archive("a", "tar", "dicom")) as tar:
        cut = tar.getmembers()[-3].offset
    Path("a.tar").write_bytes(Path("a.tar").read_bytes()[:cut])
    with pytest.raises(FileError, match="truncated"):
        tw.load_scan("a.tar")
