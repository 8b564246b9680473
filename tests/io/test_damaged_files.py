"""Whatever a file holds, the result is its content or a TractwiseError."""

import gzip
import os
import re
import struct
import tracemalloc
import zipfile
from contextlib import suppress
from pathlib import Path

import nibabel
import numpy as np
import pytest

import by_hand
import tractwise as tw
from by_hand import BVALS, BVECS, DATA, LAS, WORLD, lines, nifti
from helpers import random_tracts
from tractwise.core import FileError

MUTATIONS = int(os.environ.get("TRACTWISE_MUTATIONS", "150"))
NUMBERS = [
    b"0",
    b"-1",
    b"",
    b"nan",
    b"inf",
    b"1e308",
    b"2147483647",
    b"99999999999999999999",
    b"0.5",
    b"x",
    b"3",
]
WORDS = [
    bytes(4),
    b"\xff" * 4,
    b"\xff\xff\xff\x7f",
    b"\x7f\xff\xff\xff",
    b"\x00\x00\x80\x7f",
    b"\x01\x00\x00\x00",
]


def mutated(content, rng):
    for _ in range(rng.integers(1, 3)):
        at = int(len(content) * rng.random() ** rng.choice([1, 2]))
        numbers = list(re.finditer(rb"-?\d+(\.\d+)?", content))
        rows = content.split(b"\n")
        row = rng.integers(len(rows))
        kind = rng.integers(7)
        if kind < 2 and numbers:
            found = numbers[rng.integers(len(numbers))]
            content = (
                content[: found.start()]
                + NUMBERS[rng.integers(len(NUMBERS))]
                + content[found.end() :]
            )
        elif kind == 2:
            content = b"\n".join(
                rows[:row] + rows[row : row + 1] * rng.choice([0, 2]) + rows[row + 1 :]
            )
        elif kind == 3:
            content = content[:at] + content[at + rng.choice([1, 9, len(content)]) :]
        elif kind == 4:
            content = (
                content[: at // 4 * 4]
                + WORDS[rng.integers(len(WORDS))]
                + content[at // 4 * 4 + 4 :]
            )
        else:
            content = content[:at] + rng.bytes(1) + content[at + 1 :]
    return content


def saved(name):
    def make(rng):
        if name.startswith("scan"):
            tw.save(tw.load_scan(nifti("source.nii")), name)
        elif name.startswith("tensor"):
            tw.save(tw.TensorField(DATA[..., :6] * 1e-6, LAS), name)
        else:
            points = random_tracts(rng, 4, grid=tw.Grid((4, 3, 2), LAS))
            data = {
                "point_data": {"t": np.ones((len(points.points), 9), "f4")},
                "streamline_data": {"n": np.arange(4)},
            }
            tw.save(tw.Tractogram(points.points, points.offsets, grid=points.grid, **data), name)
        return Path(name), name

    return make


def sidecar(name, text):
    def make(rng):
        nifti(bvals=BVALS if name.endswith(("bval", "bvec", "json", "csv")) else None)
        Path(name).write_text(text)
        return Path(name), "dwi.nii"

    return make


def itself(write):
    return lambda rng: (path := write(rng), path)


SAMPLES = {
    **{
        f"scan.{end}": saved(f"scan.{end}")
        for end in ("nii", "nii.gz", "mif", "mif.gz", "mih", "nrrd", "nhdr")
    },
    **{
        f"lines.{end}": saved(f"lines.{end}")
        for end in ("tck", "trk", "trk.gz", "trx", "vtk", "vtp", "dat", "tcs")
    },
    "tensor.nrrd": saved("tensor.nrrd"),
    "analyze": itself(lambda rng: nifti("a.hdr", kind=nibabel.AnalyzeImage)),
    "nifti 2": itself(lambda rng: nifti(kind=nibabel.Nifti2Image)),
    "mif by hand": itself(lambda rng: by_hand.mif()[0]),
    "text nrrd": itself(lambda rng: by_hand.nrrd(encoding="ascii")),
    "dpf": itself(lambda rng: by_hand.dpf()),
    "par": itself(by_hand.parrec),
    "text vtk": itself(lambda rng: by_hand.vtk()),
    "vtk 5": itself(lambda rng: by_hand.vtk(version=5)),
    "bval": sidecar("dwi.bval", lines(BVALS)),
    "bvec": sidecar("dwi.bvec", lines(BVECS)),
    "json": sidecar("dwi.json", '{"SliceEncodingDirection": "k",\n"EchoTime": 0.1}'),
    "rejected": sidecar("dwi.rejected.csv", "volume,slice\n1,1\n2,0\n"),
    "mrtrix table": sidecar("dwi.b", lines(np.c_[WORLD, BVALS])),
    "camino": sidecar(
        "dwi.scheme", "VERSION: 1\n" + lines(np.c_[BVECS, BVALS / 4e4, np.full((7, 3), 0.03)])
    ),
    "dtistudio table": sidecar("dwi.b", by_hand.dtistudio_table()),
}


@pytest.mark.parametrize("name", SAMPLES)
def test_mutations_give_a_result_or_a_named_error(name, rng):
    file, opened = SAMPLES[name](rng)
    options = {"b_value": 1000} if name == "dtistudio table" else {}
    if name == "lines.dat":
        options = {"reference": tw.Grid((4, 3, 2), LAS)}
        by_hand.fiber_dat([[(1, 1, 1), (2, 2, 1)]] * 3).replace(file)
    original = file.read_bytes()
    assert tw.workflows.describe(opened, **options)["kind"]
    for n in range(MUTATIONS):
        if name.endswith(".gz") and n % 2:
            file.write_bytes(gzip.compress(mutated(gzip.decompress(original), rng)))
        elif name.endswith(".trx") and n % 2:
            file.write_bytes(original)
            with zipfile.ZipFile(file) as archive:
                members = {member: archive.read(member) for member in archive.namelist()}
            chosen = rng.choice([*members, "header.json"])
            with zipfile.ZipFile(file, "w") as archive:
                for member, content in members.items():
                    archive.writestr(member, mutated(content, rng) if member == chosen else content)
        else:
            file.write_bytes(mutated(original, rng))
        with suppress(tw.TractwiseError):
            tw.workflows.describe(opened, **options)


def boastful_nifti(name, shape):
    header = nibabel.Nifti1Header()
    header.set_data_shape(shape)
    content = header.binaryblock + np.random.default_rng(0).bytes(1_000_000)
    Path(name).write_bytes(gzip.compress(content) if name.endswith("gz") else content)
    return name


def boastful(name, old, new):
    path, _ = saved(name)(np.random.default_rng(0))
    assert old in path.read_bytes()
    path.write_bytes(path.read_bytes().replace(old, new))
    return path


def boastful_trx(count):
    with zipfile.ZipFile("a.trx", "w", zipfile.ZIP_DEFLATED) as archive:
        header = {
            "DIMENSIONS": [1, 1, 1],
            "VOXEL_TO_RASMM": np.eye(4).tolist(),
            "NB_VERTICES": 9,
            "NB_STREAMLINES": count,
        }
        archive.writestr("header.json", str(header).replace("'", '"'))
        archive.writestr("positions.3.float32", bytes(60_000_000))
    return "a.trx"


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: boastful_nifti("a.nii", (145, 174, 145, 288)), "truncated"),
        (lambda: boastful_nifti("a.nii.gz", (145, 174, 145, 288)), "truncated"),
        (lambda: boastful_nifti("a.nii.gz", (500, 500, 500)), "truncated"),
        (lambda: boastful_nifti("a.nii", (30000, 30000, 30000)), "over the limit"),
        (lambda: by_hand.mif(dim="400,300,200,7")[0], "truncated"),
        (lambda: by_hand.nrrd(sizes="400 300 200 7"), "truncated"),
        (lambda: by_hand.nrrd(sizes="40000 30000 2000 7", encoding="gzip"), "over the limit"),
        (lambda: by_hand.nrrd("a.nhdr", data_file="v%d 0 999999999 1"), "over the limit"),
        (lambda: boastful("a.tck", b"000000000004", b"000020000000"), "truncated"),
        (lambda: boastful("a.tck", b"000000000004", b"999999999999"), "over the limit"),
        (
            lambda: boastful(
                "a.trk", struct.pack("<3i", 4, 2, 1000), struct.pack("<3i", 20_000_000, 2, 1000)
            ),
            "truncated",
        ),
        (lambda: boastful("a.vtk", b"POINTS ", b"POINTS 9999999"), "truncated"),
        (lambda: boastful("a.vtp", b'Points="', b'Points="9999999'), "truncated"),
        (
            lambda: boastful("a.vtp", b"<VTKFile", b'<!DOCTYPE a [<!ENTITY b "c">]><VTKFile'),
            "DOCTYPE",
        ),
        (lambda: boastful_trx(20_000_000), "truncated"),
        (lambda: boastful_trx(10**12), "over the limit"),
    ],
)
def test_a_header_that_claims_too_much_is_refused_before_allocation(make, words):
    path = make()
    with pytest.raises(FileError, match=words):
        tw.workflows.describe(path)  # imports what the format needs
    tracemalloc.start()
    try:
        with suppress(FileError):
            tw.workflows.describe(path)
        assert tracemalloc.get_traced_memory()[1] < 5e6
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("way", ["up", "absolute", "link"])
@pytest.mark.parametrize("kind", ["nhdr", "mih", "dpf"])
def test_a_header_reads_outside_its_folder_only_when_asked(cli, kind, way):
    Path("secret").write_bytes(bytes(DATA.nbytes))
    Path("inner").mkdir()
    Path("inner/link").symlink_to("../secret")
    name = {"up": "../secret", "absolute": Path("secret").resolve(), "link": "link"}[way]
    write = {
        "nhdr": lambda: by_hand.nrrd("dwi.nhdr", data_file=name),
        "mih": lambda: by_hand.mif("dwi.mih", name)[0],
        "dpf": lambda: by_hand.dpf([name]),
    }[kind]
    header = write().rename(f"inner/dwi.{kind}")
    assert re.search("outside its own folder.*--allow-outside", cli("info", header, code=2).err)
    assert "4 3 2 7" in cli("info", header, "--allow-outside").out


def test_a_pipe_is_refused_and_not_waited_on():
    os.mkfifo("pipe.nii")
    for path in ("pipe.nii", by_hand.nrrd("a.nhdr", data_file="pipe.nii")):
        with pytest.raises(FileError, match=r"pipe\.nii"):
            tw.load_scan(path)
