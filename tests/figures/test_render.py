from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import PIL.Image
import pytest
from hypothesis import given
from scipy import ndimage
from scipy.spatial.transform import Rotation

import tractwise as tw
from helpers import angles, files_under, orders, prolate, six, stored_as
from tractwise._numerics.geometry.sphere import icosphere
from viewing import mostly, where


def pixels(picture):
    return np.asarray(picture).astype(int)


def marked():
    """A blue cube of 40 mm about the origin, red at the left, front and top."""
    colors = np.zeros((20, 20, 20, 3), dtype=np.float32)
    colors[..., 2] = 0.3
    colors[2:6, 12:16, 14:18] = 1, 0, 0
    return tw.Image(
        colors, np.array([[2.0, 0, 0, -19], [0, 2, 0, -19], [0, 0, 2, -19], [0, 0, 0, 1]])
    )


@given(orders)
def test_a_marker_is_drawn_in_its_place_for_every_storage_order(order):
    for plane, (right, up) in {
        "axial": (-12, 8),
        "coronal": (-12, 12),
        "sagittal": (-8, 12),
    }.items():
        drawn = tw.render(stored_as(marked(), order), plane=plane, at=(-11, 7, 11), size=212)
        assert where(mostly(pixels(drawn), 0)) == pytest.approx(
            [106 + 5 * right, 106 - 5 * up], abs=0.6
        )


def test_a_mosaic_has_the_marker_in_the_slices_that_cut_it():
    drawn = tw.render(marked(), mosaic=10, size=100)
    assert drawn.size == (400, 300)
    red = mostly(pixels(drawn), 0).reshape(3, 100, 4, 100).any(axis=(1, 3))
    assert np.flatnonzero(red).tolist() == [7, 8]


def test_streamlines_take_their_direction_or_their_bundles_color():
    along_x = tw.Tractogram.from_streamlines(
        [[(-15, y, 0), (15, y, 0)] for y in np.arange(9, 11, 0.05)]
    )
    along_y = tw.Tractogram.from_streamlines(
        [[(x, -15, 9), (x, 0, 9)] for x in np.arange(4, 6, 0.05)]
    )
    blank = tw.Image(np.zeros((20, 20, 20)), marked().affine)
    both = pixels(
        tw.render(blank, tw.Tractogram.concatenate([along_x, along_y]), plane="axial", size=212)
    )
    assert where(mostly(both, 0)) == pytest.approx([106, 56], abs=1)
    assert where(mostly(both, 1)) == pytest.approx([131, 143.5], abs=1)
    named = along_x.named("a", color=(0, 0, 255)), along_y.named("b", color=(255, 0, 0))
    slab = pixels(tw.render(blank, *named, plane="axial", size=212, slab=6))
    assert where(mostly(slab, 2)) == pytest.approx([106, 56], abs=1)
    assert not mostly(slab, 0).any()


def tilted(degrees, axis, shape=(40, 40, 40)):
    affine = np.eye(4)
    affine[:3, :3] = 2 * Rotation.from_euler(axis, degrees, degrees=True).as_matrix()
    affine[:3, 3] = affine[:3, :3] @ (0.5 - np.array(shape) / 2)
    return tw.Image(np.ones(shape), affine)


@pytest.mark.parametrize("degrees", [-30, 30])
@pytest.mark.parametrize("slope", [-1, 1])
def test_a_tract_is_whole_on_an_oblique_scan(degrees, slope):
    ends = np.array([(0, -15 * slope, -25), (0, 15 * slope, 25)])
    bar = tw.Tractogram.from_streamlines(np.add(ends, (x, 0, 0)) for x in np.arange(-2, 2, 0.05))
    image = tilted(degrees, "x")
    drawn = pixels(tw.render(image, bar.named("a", color=(255, 0, 0)), plane="coronal", size=300))
    pixel = 1.06 * np.ptp(image.grid.bounds, axis=0).max() / 300
    height = (ends[1] - ends[0]) @ image.grid.axes[:, 2]
    is_red = drawn[..., 0] > 3 * drawn[..., 1]  # however dim, far from the eye
    assert is_red.any(axis=1).sum() == pytest.approx(height / pixel, abs=2)


@pytest.mark.parametrize("degrees", [-30, 30])
def test_a_mosaic_of_an_oblique_slab_has_each_of_its_slices(degrees):
    slab = tilted(degrees, "x", (40, 40, 4))
    slab.data[...] = np.arange(1, 5) / 4
    drawn = pixels(tw.render(slab, mosaic=4, size=100, window=(0, 1)))
    assert drawn[len(drawn) // 2, 50::100, 0].tolist() == [64, 128, 191, 255]


def test_an_overlay_is_blended_by_its_opacity():
    gray = tw.Image(np.full((20, 20, 20), 1.0), marked().affine)
    drawn = pixels(tw.render(gray, marked(), plane="axial", at=(0, 0, 11), size=212, opacity=0.25))
    assert drawn[66, 46].tolist() == pytest.approx([255, 191, 191], abs=1)


@pytest.mark.parametrize("order", [((0, 1, 2), (1, 1, 1)), ((2, 0, 1), (-1, 1, -1))])
@pytest.mark.parametrize(("glyphs", "thickness"), [("ellipsoids", 0.4), ("lines", 0.12)])
def test_a_glyph_has_its_tensors_direction_and_shape(order, glyphs, thickness):
    way = np.array([np.cos(0.5), np.sin(0.5), 0])
    field = tw.TensorField(
        six(prolate(way, 1e-3, 0.4e-3)).reshape(1, 1, 1, 6), np.diag([2.0, 2, 2, 1])
    )
    field = tw.TensorField(field.data, stored_as(field.fa, order).affine)
    blank = tw.Image(np.zeros((1, 1, 1)), field.affine)
    drawn = pixels(tw.render(blank, field, glyphs=glyphs, plane="axial", size=400, detail=4))
    rows, columns = np.nonzero(drawn[..., 0] > 2 * drawn[..., 2] + 20)
    variances, axes = np.linalg.eigh(np.cov(columns, -rows))
    assert angles([*axes[:, 1], 0], way) < 0.5
    assert np.sqrt(variances[0] / variances[1]) == pytest.approx(thickness, abs=0.01)


@pytest.mark.parametrize("splits", range(4))
def test_the_sphere_is_closed_and_faces_outward(splits):
    vertices, faces = icosphere(splits)
    assert (len(vertices), len(faces)) == (10 * 4**splits + 2, 20 * 4**splits)
    assert np.linalg.det(vertices[faces]).min() > 0
    assert np.linalg.det(vertices[faces]).sum() / 6 == pytest.approx(
        4 * np.pi / 3, rel=0.6 / 4**splits
    )


def test_tiles_join_to_the_plain_picture_and_each_level_halves_it(cli):
    tw.save(marked(), "color.nii")
    words = "render", "color.nii", "--plane", "axial", "--at", "0,0,11", "--size", 1060, "-o"
    cli(*words, "plain.png")
    cli(*words, "tiles", "--tiles")
    assert len(list(Path("tiles").glob("*.jpg"))) == 9 + 4 + 1
    rows = [
        [pixels(PIL.Image.open(f"tiles/tile_0_0_{x}_{y}.jpg")) for x in range(3)] for y in range(3)
    ]
    joined = np.vstack([np.hstack(row) for row in rows])[30:1030, 30:1030]
    # JPEG rings at the marker's edge, where a tile out of place by one pixel would also show.
    plain = pixels(PIL.Image.open("plain.png"))
    errors = [np.abs(joined - plain[30:1030, at : at + 1000])[30:].sum() for at in (29, 30, 31)]
    assert np.argmin(errors) == 1
    assert errors[1] < joined.size
    top = mostly(pixels(PIL.Image.open("tiles/tile_0_2_0_0.jpg")), 0)
    assert 4 * where(top) == pytest.approx([530 - 25 * 12, 530 - 25 * 8], abs=2)
    cli(*words, "tiles", "--tiles", "--size", 400, "--force")
    assert len(list(Path("tiles").glob("*.jpg"))) == 1


def test_a_folder_gives_color_fa_and_a_scan_its_volumes(cli, ring_file):
    cli("fit", ring_file, "-o", "out")
    tw.save(tw.load_scan(ring_file), "out/corrected.nii.gz")  # which is not what was asked for
    cli("render", "out", "--plane", "axial", "-o", "ring.png")
    drawn = pixels(PIL.Image.open("ring.png"))
    red, green = (np.argwhere(ndimage.binary_opening(mostly(drawn, n))).std(axis=0) for n in (0, 1))
    assert red[0] > 2 * red[1]  # a ring runs along x at its top and bottom
    assert green[1] > 2 * green[0]
    means = []
    for volume in (0, 1):
        cli("render", ring_file, "--volume", volume, "--window", "0,2000", "-o", f"{volume}.png")
        means.append(pixels(PIL.Image.open(f"{volume}.png")).mean())
    assert means[1] < 0.7 * means[0]


@pytest.mark.parametrize(
    ("words", "reason"),
    [
        ("-o a.gif", ".png"),
        ("-o a.png --tiles", "folder"),
        ("-o a.png --glyphs lines", "need tensors"),
        ("-o a.png --at 0,0,500", "within x -20 to 20"),
        ("-o a.png --at 0,0", "X,Y,Z"),
        ("-o a.png --window 1,0", "lower to a higher"),
        ("-o a.png --plane top", "axial"),
        ("-o a.png --volume 3", "0 to 2"),
        ("-o a.png --maps md", "color"),
        ("-o a.png --size 16000", "--tiles"),
        ("-o a --tiles --size 17000", "16384"),
    ],
)
def test_bad_options_are_named_and_nothing_is_written(cli, words, reason):
    tw.save(marked(), "color.nii")
    assert reason in cli("render", "color.nii", *words.split(), code=2).err
    assert files_under() == ["color.nii"]


def test_a_plot_is_drawn_in_lines_and_text_with_its_unit(cli):
    tw.save(tw.Image(np.full((20, 20, 20), 7e-4), marked().affine), "md.nii")
    tw.save(tw.Tractogram.from_streamlines([[(-9, 0, 0), (9, 0, 0)]] * 2), "a.tck")
    for ending in "svg", "pdf":
        cli("profile", "a.tck", "md.nii", "-o", f"{ending}.csv", "--plot", f"a.{ending}")
    texts = {node.text for node in ElementTree.parse("a.svg").iterfind(".//{*}text")}
    assert {"MD (mm²/s)", "Node, left to right"} <= texts
    pdf = Path("a.pdf").read_bytes()
    assert pdf.startswith(b"%PDF") and b"/FontFile2" in pdf and b"/Subtype /Image" not in pdf
    assert ".svg" in cli("profile", "a.tck", "md.nii", "-o", "b.csv", "--plot", "b.gif", code=2).err
    assert not Path("b.csv").exists()
