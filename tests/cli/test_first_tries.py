"""What a new user types first either works, or is answered in the words of the command line."""

import json

import nibabel
import numpy as np
import pytest

import tractwise as tw
from helpers import field_along
from tractwise.figures.bundles import bundles_picture

LINE = tw.Tractogram.from_streamlines([np.linspace((0, 2, 2), (5, 2, 2), 6)])


@pytest.fixture
def out():
    """A folder as run writes it."""
    tensors = field_along(np.broadcast_to([1.0, 0, 0], (6, 5, 4, 3)))
    for name, content in {"tensor.nii.gz": tensors, "fa.nii.gz": tensors.fa}.items():
        tw.save(content, f"out/{name}")
    tw.save(LINE, "out/tracts.tck")
    return tensors


@pytest.mark.parametrize(
    ("line", "answer"),
    [
        ("track out -o a.tck --max-angle 400", "Error: --max-angle must be"),
        ("track out -o a.tck --cone 10", "no option --cone. Its own options are: --step, --int"),
        ("measure out/tracts.tck out", "such as out/fa.nii.gz"),
        ("cluster out -o a", "such as out/tracts.tck"),
        ("select out/tracts.tck a.tck --and 0,2,2,3", "Write sphere:x,y,z,r"),
        ("segment out -o a.nii", "--fiber of the bundle, or a --positive"),
    ],
)
def test_a_mistake_is_answered_with_what_to_type(cli, out, line, answer):
    assert answer in cli(*line.split(), code=2).err


def test_a_folder_from_fit_serves_as_a_reference(cli, out):
    cli("convert", "out/tracts.tck", "a.trk", "--reference", "out")
    assert tuple(nibabel.streamlines.load("a.trk").header["dimensions"]) == (6, 5, 4)


def test_info_takes_what_the_other_commands_write(cli, out):
    def info(path):
        assert cli("info", path).out.startswith("kind ")
        return json.loads(cli("info", path, "--json").out)

    tw.save(tw.Transform(nibabel.affines.from_matvec(np.eye(3), (3, 4, 0))), "a.tfm")
    assert info("a.tfm")["shift_mm"] == pytest.approx(5)
    tw.save(LINE, "cst.tck")
    cli("atlas", "build", "cst.tck", "--reference", "out", "-o", "mine")
    assert info("mine")["bundles"] == {"cst": 1}
    tree = [0], [[-1, 0, 0]], [0], LINE.points[None], [0]
    tw.save(tw.core.Classifier(("cst",), *tree, 20.0), "a.npz")
    assert info("a.npz")["bundles"] == ["cst"]
    assert info("out")["kind"] == "tensors"
    tw.save(tw.OdfField(np.ones((6, 5, 4, 15)), out.affine), "out/odf.nii.gz")
    tw.save(tw.Peaks(np.ones((6, 5, 4, 3)), out.affine), "out/peaks.nii.gz")
    assert info("out")["kind"] == "odfs"


def test_an_atlas_made_in_python_is_saved_over_another(out):
    for name in "old", "new":
        tw.workflows.save_atlas(tw.atlas.build_atlas({name: LINE}, out.fa), "mine", force=True)
    (name, bundle), *others = tw.load_atlas("mine").bundles.items()
    assert (name, others) == ("new", [])
    assert bundle.lengths == pytest.approx([5])


def test_a_legend_shows_every_name_whole():
    names = [f"superior_longitudinal_{n}" for n in range(14)]
    plain = bundles_picture([LINE] * 14, names=names)
    assert plain != bundles_picture([LINE] * 14, names=[*names[:-1], "in" + names[-1][2:]])
