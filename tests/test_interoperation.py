"""Paths, nibabel's and DIPY's objects, and wrong arguments, at the boundary of the library."""

import inspect
import operator
import pickle
import subprocess
import sys
from pathlib import Path

import nibabel
import numpy as np
import pytest
from dipy.core.gradients import gradient_table
from dipy.io.gradients import read_bvals_bvecs
from dipy.io.stateful_tractogram import Space, StatefulTractogram
from dipy.reconst.dti import TensorModel
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.transform import Rotation

import tractwise as tw
from helpers import ORDERS, angles, everywhere, orders, prolate, scan_of, seeds, stored_as
from test_surface import public_names

FIBER = np.array([1, 2, 2]) / 3
AFFINE = np.eye(4)
AFFINE[:3] = np.c_[2 * Rotation.from_euler("xz", (0.2, 0.3)).as_matrix(), (-9, -8, -7)]
FUNCTIONS = {name: found for name, found in public_names() if inspect.isfunction(found)}


def block(order=ORDERS[0]):
    """Fibers of one direction, stored in some order, as files and as a scan."""
    grid = stored_as(tw.Image(np.zeros((8, 9, 10)), AFFINE), order).grid
    scan = scan_of(prolate(np.broadcast_to(FIBER, (*grid.shape, 3))), grid.affine)
    tw.save(scan, "dwi.nii.gz")
    return scan


@pytest.mark.parametrize("order", ORDERS[:2], ids=["right-handed", "left-handed"])
def test_every_way_to_give_a_scan_gives_the_same_fibers(order):
    scan, image = block(order), nibabel.load("dwi.nii.gz")
    bvals, bvecs = read_bvals_bvecs("dwi.bval", "dwi.bvec")
    table = gradient_table(bvals, bvecs=bvecs)
    in_memory = nibabel.Nifti1Image(image.get_fdata(), image.affine)
    mask = nibabel.Nifti1Image(np.ones(scan.grid.shape, np.uint8), image.affine)
    for given_scan in (
        ["dwi.nii.gz"],
        [Path("dwi.nii.gz")],
        [image],
        [in_memory, table],
        [(in_memory, table)],
        [in_memory, scan.gradients],
        [tw.Scan(image.get_fdata(), image.affine, table)],
        [tw.load_scan(in_memory, table)],
        [tw.load_scan(in_memory, grad=table)],
        [tw.load_scan(in_memory, bval=bvals, bvec=bvecs)],
        [tw.load_scan(in_memory, bval="dwi.bval", bvec="dwi.bvec")],
    ):
        assert angles(tw.fit_tensors(*given_scan, mask=mask).v1.data[4, 4, 4], FIBER) < 0.05
    with pytest.raises(tw.TractwiseError, match=r"Give \(image, table\)"):
        tw.fit_tensors(in_memory)
    assert_allclose(scan.bvecs, bvecs, atol=1e-6)
    theirs = TensorModel(gradient_table(scan.gradients.bvals, bvecs=scan.bvecs))
    assert theirs.fit(scan.to_nibabel().get_fdata()).fa == pytest.approx(0.799, abs=1e-3)


def test_paths_and_nibabels_images_serve_as_fields_regions_and_maps():
    scan = block()
    tensors = tw.workflows.fit(scan, "out", mask=everywhere(scan))
    seeds_image = tw.Image(np.indices(scan.grid.shape)[0] == 4, AFFINE)
    tw.save(seeds_image.to_nibabel(), "seeds.nii")
    expected = tw.track(tensors, seeds=seeds_image)
    for field in (
        "out",
        "out/tensor.nii.gz",
        nibabel.load("out/tensor.nii.gz"),
        tensors.to_nibabel(),
    ):
        for seeds_given in "seeds.nii", seeds_image.to_nibabel():
            assert_allclose(tw.track(field, seeds=seeds_given).points, expected.points, atol=1e-3)
    tw.save(expected, "all.tck")
    assert len(tw.select("all.tck", include=["seeds.nii"], exclude="sphere:99,0,0,1")) == len(
        expected
    )
    for maps in "out/fa.nii.gz", Path("out").glob("fa.*"), {"fa": nibabel.load("out/fa.nii.gz")}:
        table = tw.measure("all.tck", maps)
        assert (table["map"][0], table["mean"][0]) == ("fa", pytest.approx(0.799, abs=1e-3))
    assert tw.render("out", "all.tck", nibabel.load("seeds.nii"), view="top", size=64).mode == "RGB"


@pytest.mark.parametrize("ending", ["trk", "tck"])
def test_streamlines_of_nibabel_and_dipy_are_in_world_mm_in_any_of_their_spaces(ending):
    lines = [np.float32([(0, 0, 0), (1, 2, 2), (2, 3, 4)]), np.float32([(1, 1, 1), (3, 3, 3)])]
    data = {"point_data": {"fa": np.arange(5.0)}, "streamline_data": {"weights": np.r_[2.0, 3]}}
    image = tw.Image(np.zeros((12, 12, 12)), AFFINE)
    ours = tw.Tractogram.from_streamlines(lines, grid=image.grid, **data)
    tw.save(ours, f"a.{ending}")
    stateful = StatefulTractogram(lines, image.to_nibabel(), Space.RASMM)
    stateful.to_vox()
    stateful.to_corner()
    in_voxels = ours.to_nibabel().apply_affine(np.linalg.inv(AFFINE))
    files = [nibabel.streamlines.load(f"a.{ending}", lazy_load=lazy) for lazy in (False, True)]
    for theirs in *files, files[0].streamlines, stateful, in_voxels:
        assert_allclose(tw.select(theirs).points, np.concatenate(lines), atol=1e-4)
    assert stateful.space == Space.VOX and tw.select(stateful).grid.matches(image.grid)
    back = tw.select(in_voxels)
    assert (back.point_data["fa"].tolist(), back.weights.tolist()) == ([0, 1, 2, 3, 4], [2, 3])
    with pytest.raises(tw.TractwiseError, match="space is unknown"):
        tw.select(nibabel.streamlines.Tractogram(lines))


def test_an_image_in_microns_is_taken_in_mm():
    image = nibabel.Nifti1Image(np.ones((3, 3, 3, 1)), np.diag([500.0, 500, 500, 1]))
    image.header.set_xyzt_units("micron")
    for ours in tw.load_image(image), tw.warp(image, reference=image):
        assert (ours.shape, ours.voxel_size.tolist()) == ((3, 3, 3), [0.5] * 3)


OPERATORS = "add sub mul truediv pow lt le gt ge".split()  # noqa: SIM905


@given(seeds, orders, st.sampled_from(OPERATORS))
def test_operators_match_voxels_by_their_place(seed, order, name):
    a, b = np.random.default_rng(seed).uniform(0.5, 2, (2, 4, 5, 6))
    operate, first = getattr(operator, name), tw.Image(a, AFFINE)
    for result, expected in (
        (operate(first, stored_as(tw.Image(b, AFFINE), order)), operate(a, b)),
        (operate(first, b), operate(a, b)),
        (operate(1.5, first), operate(1.5, a)),
    ):
        assert result.grid.matches(first.grid)
        assert_allclose(np.asarray(result) * 1.0, expected * 1.0)


def test_masks_combine_and_index_and_images_keep_their_identity():
    values = np.arange(24).reshape(2, 3, 4)
    image, moved = tw.Image(values, AFFINE), tw.Image(values, np.eye(4))
    assert image[(image > 20) | ~(image != 3) & (image < 9)].tolist() == [3, 21, 22, 23]
    assert_array_equal((tw.Image(np.ones((2, 3, 4, 3)), AFFINE) * image)[..., 2], values)
    assert type(np.sqrt(image)) is np.ndarray and image not in [moved, None, False] and {image}
    for wrong in lambda: image + moved, lambda: image + "a", lambda: image * np.ones(5):
        with pytest.raises(tw.core.DataError):
            wrong()


def test_a_chained_comparison_is_refused_and_nibabels_image_is_an_operand():
    values = np.arange(24.0).reshape(2, 3, 4)
    image = tw.Image(values, AFFINE)
    for ambiguous in lambda: 3 < image < 9, lambda: (image > 3) and (image < 9):
        with pytest.raises(tw.core.DataError, match="Join two by &"):
            ambiguous()
    assert (tw.Image(values > 3, AFFINE) or None) is not None
    assert_array_equal(image * stored_as(image, ((2, 0, 1), (1, -1, 1))).to_nibabel(), values**2)


def test_an_attribute_of_numpys_or_nibabels_says_where_it_is():
    image, tracts = tw.Image(np.ones((2, 3, 4)), AFFINE), tw.Tractogram.from_streamlines([])
    for owner, name, hint in (
        (image, "mean", "use .data.mean"),
        (image, "header", "to_nibabel"),
        (image, "afine", "Did you mean affine"),
        (block(), "get_fdata", "to_nibabel"),
        (tracts, "streamlines", "to_nibabel"),
    ):
        with pytest.raises(tw.TractwiseError, match=hint):
            getattr(owner, name)
        assert not hasattr(owner, name)
    assert np.mean(image) == 1


def test_options_are_in_signatures_and_a_misspelled_one_is_corrected():
    for function in tw.track, tw.run, tw.Tracker:
        parameters = inspect.signature(function).parameters
        assert parameters["max_angle"].default == 45 and "integrator" in parameters
    scan = block()
    tensors = tw.fit_tensors(scan, mask=everywhere(scan))
    for call, right in (
        (lambda: tw.track(tensors, max_angel=30), "max_angle"),
        (lambda: tw.run(scan, "out", minfa=0.1), "min_fa"),
        (lambda: tw.fit_tensors(scan, maks=None), "mask"),
        (lambda: tw.fit_odfs(scan, ordr=4), "order"),
        (lambda: tw.render(tensors, view="top", colour="fa"), "color"),
        (lambda: tw.correct(scan, edy=False), "eddy"),
    ):
        with pytest.raises(tw.core.OptionError, match=f"Did you mean {right}") as raised:
            call()
        assert isinstance(raised.value, TypeError)
    with pytest.raises(tw.core.OptionError, match="'fact' has no option 'step'"):
        tw.track(tensors, method="fact", step=1)


@pytest.mark.parametrize(
    "wrong", [np.ones((4, 4, 4)), 3.5, None, tw.Sphere((0, 0, 0), 1)], ids=type
)
def test_a_wrong_first_argument_raises_our_error_in_every_function(wrong):
    tried = 0
    for name, function in FUNCTIONS.items():
        parameters = list(inspect.signature(function).parameters.values())
        kind = str(parameters[0].annotation) if parameters else ""
        if "tractwise" in kind and "view" not in name and "Callable" not in kind:
            needed = [p for p in parameters[1:] if p.default is p.empty and p.kind in (1, 3)]
            with pytest.raises(tw.TractwiseError):
                function(
                    wrong, **{p.name: "out" if "PathLike" in str(p) else wrong for p in needed}
                )
            tried += 1
    assert tried > 45


def test_public_functions_pickle_and_dipy_is_never_imported():
    assert all(pickle.loads(pickle.dumps(x)) is x for x in FUNCTIONS.values())
    block()
    code = (
        "tw.fit_tensors(nibabel.load('dwi.nii.gz')).fa.to_nibabel(); print('dipy' in sys.modules)"
    )
    command = [sys.executable, "-c", f"import sys, nibabel, tractwise as tw; {code}"]
    assert subprocess.run(command, capture_output=True, text=True).stdout == "False\n"
