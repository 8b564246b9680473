import json
import re
import struct
import zipfile
from dataclasses import replace
from pathlib import Path

import nibabel
import numpy as np
import pytest
from hypothesis import given

import by_hand
import tractwise as tw
from by_hand import DATA, LAS, nifti
from helpers import field_along, mrtrix, prolate, random_affine, random_tracts, sample, seeds
from tractwise.core import FileError

ENDINGS = ["tck", "trk", "trk.gz", "trx", "vtk", "vtp", "dat"]


def in_image(rng, count=9):
    """Streamlines within an image on a random affine, with every kind of data."""
    grid = tw.Grid((20, 30, 40), random_affine(rng))
    lines = [grid.to_world(rng.uniform(0, 19, (rng.integers(2, 9), 3))) for _ in range(count)]
    points = sum(map(len, lines))
    return tw.Tractogram.from_streamlines(
        lines,
        grid=grid,
        point_data={
            "my fa": rng.random(points, "f4"),
            "t1": rng.random((points, 9), "f4"),
            "t2": rng.random((points, 9), "f4"),
        },
        streamline_data={"color": rng.integers(256, size=(count, 3), dtype="u1")},
        groups={"left arc": np.arange(count)[::-2]},
        group_data={"left arc": {"color": np.array([1, 2, 3], "u1")}},
    )


def assert_lines(found, tracts):
    assert [len(line) for line in found] == [len(line) for line in tracts]
    np.testing.assert_allclose(np.vstack([np.zeros((0, 3)), *found]), tracts.points, atol=2e-4)


@pytest.mark.parametrize("ending", ENDINGS)
@given(seeds)
def test_round_trip(ending, seed):
    tracts = in_image(np.random.default_rng(seed), seed % 7)
    parts = [tracts[:2], tracts[2:2], tracts[2:]]
    tw.save(parts if seed % 2 else tracts, f"a b.{ending.upper()}", force=True)
    back = tw.load_tractogram(
        f"a b.{ending.upper()}", reference=tracts.grid if ending == "dat" else None
    )
    assert_lines(back, tracts)
    if ending not in ("vtk", "vtp"):
        assert back.grid.matches(tracts.grid)
    if len(tracts) and ending != "tck":
        np.testing.assert_equal(back.streamline_data, tracts.streamline_data)
    if len(tracts) and ending not in ("tck", "dat"):
        np.testing.assert_equal(back.point_data, tracts.point_data)
    if ending == "trx":
        assert sorted(back.groups["left arc"]) == sorted(tracts.groups["left arc"])
        np.testing.assert_equal(back.group_data, tracts.group_data)


def test_what_a_format_cannot_hold_is_told(rng, caplog):
    tw.save(in_image(rng), "a.trk")
    assert "cannot hold left arc" in caplog.text


@pytest.mark.parametrize("ending", ["tck", "trk", "trk.gz"])
@given(seeds)
def test_nibabel_reads_ours_and_we_read_nibabels(ending, seed):
    tracts = in_image(np.random.default_rng(seed))
    tw.save(tracts, f"a.{ending}", force=True)
    theirs = nibabel.streamlines.load(f"a.{ending}")
    assert_lines(theirs.streamlines, tracts)
    if ending != "tck":
        np.testing.assert_array_equal(
            theirs.tractogram.data_per_point["t1"].get_data(), tracts.point_data["t1"]
        )
        theirs.header["voxel_order"] = ["LPS", "RAS", "SLA"][seed % 3]
    theirs.save(f"b.{ending[:3]}")
    assert_lines(tw.load_tractogram(f"b.{ending[:3]}"), tracts)


@pytest.mark.parametrize("ending", ["trk", "trx"])
def test_dipy_reads_ours_and_we_read_dipys(ending, rng):
    from dipy.io.streamline import load_tractogram, save_tractogram

    tw.save(tracts := in_image(rng), f"a.{ending}")
    theirs = load_tractogram(f"a.{ending}", "same")
    assert_lines(theirs.streamlines, tracts)
    save_tractogram(theirs, f"b.{ending}")
    assert_lines(back := tw.load_tractogram(f"b.{ending}"), tracts)
    np.testing.assert_array_equal(back.point_data["my fa"], tracts.point_data["my fa"])


def test_trx_python_reads_our_groups(rng):
    from trx import trx_file_memmap

    tw.save(tracts := in_image(rng), "a.trx")
    theirs = trx_file_memmap.load("a.trx")
    assert theirs.groups["left arc"].tolist() == tracts.groups["left arc"].tolist()
    assert theirs.data_per_group["left arc"]["color"].ravel().tolist() == [1, 2, 3]
    theirs.close()


@pytest.mark.parametrize("ending", ["tck", "vtk"])
def test_mrtrix_reads_ours(ending, rng):
    tracts = replace(in_image(rng), point_data={}, streamline_data={})
    tw.save(tracts, f"a.{ending}")
    mrtrix("tckconvert", f"a.{ending}", "b.tck")
    assert_lines(nibabel.streamlines.load("b.tck").streamlines, tracts)


@pytest.mark.parametrize("ending", ["vtk", "vtp"])
def test_vtk_itself_reads_ours_and_we_read_all_its_forms(ending, rng):
    vtk = pytest.importorskip("vtk")
    from vtk.util.numpy_support import vtk_to_numpy

    tw.save(tracts := in_image(rng, 3000), f"a.{ending}")
    reader = vtk.vtkPolyDataReader() if ending == "vtk" else vtk.vtkXMLPolyDataReader()
    reader.SetFileName(f"a.{ending}")
    reader.Update()
    theirs = reader.GetOutput()
    np.testing.assert_array_equal(vtk_to_numpy(theirs.GetPoints().GetData()), tracts.points)
    np.testing.assert_array_equal(vtk_to_numpy(theirs.GetLines().GetOffsetsArray()), tracts.offsets)
    np.testing.assert_array_equal(
        vtk_to_numpy(theirs.GetPointData().GetTensors()), tracts.point_data["t1"]
    )
    space = vtk.vtkStringArray(name="SPACE")
    space.InsertNextValue("LPS")
    theirs.GetFieldData().AddArray(space)
    forms = [
        {"file_type": kind, "file_version": version} for kind in (1, 2) for version in (42, 51)
    ]
    if ending == "vtp":
        forms = [
            {
                "data_mode": mode,
                "encode_appended_data": encode,
                "compressor_type": packer,
                "header_type": bits,
                "byte_order": bits // 64,
            }
            for mode, encode in ((0, True), (1, True), (2, True), (2, False))
            for packer, bits in ((0, 32), (0, 64), (1, 32), (1, 64), (3, 64))
        ]
    for form in forms:
        writer = (vtk.vtkPolyDataWriter if ending == "vtk" else vtk.vtkXMLPolyDataWriter)(
            file_name=f"b.{ending}"
        )
        for name, value in form.items():
            getattr(writer, "Set" + name.title().replace("_", ""))(value)
        writer.SetInputData(theirs)
        writer.Write()
        back = tw.load_tractogram(f"b.{ending}")
        np.testing.assert_allclose(back.points, tracts.points * (-1, -1, 1), atol=1e-3)
        np.testing.assert_allclose(back.point_data["my fa"], tracts.point_data["my fa"], atol=1e-5)
        np.testing.assert_array_equal(
            back.streamline_data["color"], tracts.streamline_data["color"]
        )


@pytest.mark.parametrize("version", [3, 5])
@pytest.mark.parametrize(
    ("title", "given", "sign"),
    [
        ("3D Slicer output. SPACE=RAS", None, 1),
        ("SPACE=LPS", None, -1),
        ("x", "lps", -1),
        ("x", None, 1),
    ],
)
def test_vtk_by_hand_in_either_space(version, title, given, sign, caplog):
    tracts = tw.load_tractogram(by_hand.vtk(title, version), vtk_space=given)
    assert [(line * (sign, sign, 1)).tolist() for line in tracts] == [
        [[7, 8, 9], [1, 2, 3]],
        [[4, 5, 6]],
    ]
    assert tracts.streamline_data["my id"].tolist() == [5, 6]
    assert tracts.point_data["tensors"][0, [0, 1, 2, 5]].tolist() == [9, 1, 2 * sign, 3 * sign]
    assert bool(re.search("taken as RAS.*`vtk_space=", caplog.text)) == (title == "x" and not given)


def test_slicer_gets_each_points_tensor(cli):
    tw.save(field_along(np.tile([1.0, 2, 3], (9, 9, 9, 1)), LAS), "tensor.nii")
    cli("track", "tensor.nii", "-o", "a.vtp")
    cli("track", "tensor.nii", "-o", "b.tck")
    cli("convert", "b.tck", "b.vtk", "--tensors", "tensor.nii")
    for name in ("a.vtp", "b.vtk"):
        assert (
            np.abs(
                tw.load_tractogram(name).point_data["tensors"] - prolate((1, 2, 3)).ravel()
            ).max()
            < 1e-8
        )


def test_dtistudio_fibers_count_voxels_from_the_corner(cli):
    nifti("image.nii", DATA[..., 0], None)
    path = by_hand.fiber_dat([[(0.5, 0.5, 0.5), (4, 1.5, 0.5)]], b"Fiberdat", count=-1)
    assert "--reference" in cli("convert", path, "a.trx", code=2).err
    cli("convert", path, "a.trx", "--reference", "image.nii")
    assert tw.load_tractogram("a.trx")[0].tolist() == [[10, -20, 5], [3, -17.5, 5]]
    cli("convert", "a.trx", "b.dat")
    ours = Path("b.dat").read_bytes()
    assert struct.unpack("<8s2if3i3f2b", ours[:46]) == (
        b"FiberDat",
        1,
        2,
        2,
        4,
        3,
        2,
        2,
        2.5,
        3,
        1,
        0,
    )
    assert ours[128:] == path.read_bytes()[128:]
    with pytest.raises(FileError, match=r"\(4, 3, 2\).*\(9, 9, 9\)"):
        tw.load_tractogram(path, reference=tw.Grid((9, 9, 9), LAS))


def test_trk_stores_mm_from_the_corner_and_needs_a_reference_without_an_affine(cli):
    nifti("image.nii", DATA[..., 0], None)
    tw.save(tw.Tractogram.from_streamlines([[(10, -20, 5), (8, -20, 5)]]), "a.tck")
    assert "--reference" in cli("convert", "a.tck", "a.trk", code=2).err
    cli("convert", "a.tck", "a.trk", "--reference", "image.nii")
    content = Path("a.trk").read_bytes()
    assert struct.unpack("<i6f", content[1000:]) == (2, 1, 1.25, 1.5, 3, 1.25, 1.5)
    Path("old.trk").write_bytes(content[:440] + bytes(64) + content[504:])
    assert "--reference" in cli("info", "old.trk", code=2).err
    assert_lines(tw.load_tractogram("old.trk", reference="image.nii"), tw.load_tractogram("a.tck"))


def test_tck_with_other_nans_and_big_endian_doubles():
    nan = bytes.fromhex("fff8000000000123") * 3
    body = (
        struct.pack(">6d", 1, 2, 3, 4, 5, 6)
        + nan
        + struct.pack(">3d", 7, 8, 9)
        + nan
        + struct.pack(">3d", *[np.inf] * 3)
    )
    Path("a.tck").write_bytes(
        b"mrtrix tracks\ndatatype: Float64BE\nfile: . 71\ncount: 2\nEND\n".ljust(71) + body
    )
    assert [line.tolist() for line in tw.load_tractogram("a.tck")] == [
        [[1, 2, 3], [4, 5, 6]],
        [[7, 8, 9]],
    ]


def test_trx_repacked_or_unpacked(rng):
    tw.save(tracts := in_image(rng), "a.trx")
    with zipfile.ZipFile("a.trx") as ours, zipfile.ZipFile("b.trx", "w") as other:
        ours.extractall("folder.trx")
        for n, name in enumerate(reversed(ours.namelist())):
            entry = zipfile.ZipInfo(f"a/{name}")
            entry.extra = b"UT\x05\x00\x01abcd"
            other.writestr(entry, ours.read(name), zipfile.ZIP_DEFLATED * (n % 2))
    for name in ("b.trx", "folder.trx"):
        assert_lines(tw.load_tractogram(name), tracts)


@pytest.mark.parametrize("ending", ["tck", "trk", "dat"])
def test_a_cut_file_is_called_truncated_with_both_counts(ending, rng):
    tracts = in_image(rng)
    tw.save(tracts, f"a.{ending}")
    Path(f"a.{ending}").write_bytes(Path(f"a.{ending}").read_bytes()[:-30])
    with pytest.raises(FileError, match=r"truncated.* 9 streamlines.* after 8"):
        tw.load_tractogram(f"a.{ending}", reference=tracts.grid)


def test_a_cut_trx_is_called_truncated_with_both_counts(rng):
    tw.save(in_image(rng), "a.trx")
    Path("a.trx").write_bytes(Path("a.trx").read_bytes()[:-300])
    with pytest.raises(FileError, match=r"truncated.* 9 streamlines.* 0 "):
        tw.load_tractogram("a.trx")


@pytest.mark.parametrize("ending", ["trk.gz", "vtk", "vtp"])
def test_other_cut_files_are_called_truncated(ending, rng):
    tw.save(in_image(rng), f"a.{ending}")
    Path(f"a.{ending}").write_bytes(Path(f"a.{ending}").read_bytes()[:-300])
    with pytest.raises(FileError, match="truncated"):
        tw.load_tractogram(f"a.{ending}")


def test_a_few_streamlines_may_leave_the_image_but_not_most(cli):
    nifti("image.nii", np.ones((9, 9, 9)), None, affine=np.eye(4))
    inside, leaving = [(1, 1, 1), (2, 2, 2)], [(8, 8, 8), (30, 8, 8), (40, 8, 8)]
    tw.save(tw.Tractogram.from_streamlines([inside, inside, leaving]), "few.tck")
    assert "1 of the 3" in cli("convert", "few.tck", "few.trk", "--reference", "image.nii").err
    assert "1 of the 3" in cli("convert", "few.trk", "few.trx").err
    assert len(tw.load_tractogram("few.trx")) == 3
    tw.save(tw.Tractogram.from_streamlines([inside, leaving, leaving]), "most.tck")
    error = cli("convert", "most.tck", "most.trk", "--reference", "image.nii", code=2).err
    assert re.search("67%.*x 1 to 40.*x 0 to 8.*another space", error)


@pytest.mark.parametrize("ending", ENDINGS)
def test_a_selection_of_nothing_is_a_valid_file_with_missing_statistics(cli, rng, ending):
    nifti("fa.nii", np.ones((99, 99, 9), "u1"), None, affine=np.eye(4))
    tw.save(random_tracts(rng, grid=tw.load_image("fa.nii").grid), "all.trx")
    cli("select", "all.trx", f"none.{ending}", "--and", "sphere:90,90,5,1")
    row = json.loads(
        cli("measure", f"none.{ending}", "fa.nii", "--json", "--reference", "fa.nii").out
    )[0]
    assert (row["count"], row["mean"]) == (0, None)


def test_sample_tractograms_agree_with_their_twins_and_with_nibabel():
    folder = sample("formats/tractograms")
    for name in ("tracks.tck", "wm2gm.trk", "tract.IFOF_R.trk"):
        assert_lines(
            nibabel.streamlines.load(folder / name).streamlines, tw.load_tractogram(folder / name)
        )
    for name in ("tracks-ascii.vtk", "tracks-binary.vtk"):
        assert_lines(tw.load_tractogram(folder / name), tw.load_tractogram(folder / "tracks.tck"))
    legacy, xml = (tw.load_tractogram(folder / f"tractography.{end}") for end in ("vtk", "vtp"))
    assert_lines(legacy, xml)
    np.testing.assert_equal(legacy.point_data, xml.point_data)
    early = tw.load_tractogram(
        folder / "dpsv.trx"
    )  # 460 offsets without the end; its header says 459
    assert (len(early), len(early.points), list(early.streamline_data)) == (
        460,
        95865,
        ["DataSetID"],
    )
    assert set(tw.load_tractogram(sample("bundles/afq_arcuate/arcuate.trx")).groups) == {
        "ARC_L",
        "ARC_R",
    }
