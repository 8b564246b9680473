"""Pictures in 3D, against the geometry of an orthographic view."""

import itertools

import numpy as np
import PIL.Image
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib import colormaps
from scipy import ndimage

import tractwise as tw
from helpers import files_under, orders, stored_as
from tractwise.figures.three_d._buffers import empty_buffers
from tractwise.figures.three_d._tubes import Tubes
from tractwise.figures.views import VIEWS, Frame
from viewing import where

GRID = tw.Grid((41, 41, 41), [[2, 0, 0, -40], [0, 2, 0, -40], [0, 0, 2, -40], [0, 0, 0, 1]])
BARE = {"labels": False, "size": 270}


def ball(center, radius):
    return tw.Image(np.linalg.norm(GRID.centers() - center, axis=3) <= radius, GRID.affine)


BRAIN = tw.Image(ball((0, 0, 0), 36).data * (1 + GRID.centers()[..., 0] / 400), GRID.affine)


def line(start, stop, color=None):
    tracts = tw.Tractogram.from_streamlines([np.linspace(start, stop, 21)])
    return tracts.named("line", color=color) if color else tracts


def drawn(*contents, **options):
    return np.asarray(tw.render(*contents, **BARE | options)).astype(int)


def tinted(pixels, channel):
    return pixels[..., channel] > np.delete(pixels[..., :3], channel, axis=2).max(axis=2) + 50


@settings(max_examples=25)
@given(st.lists(st.floats(-8, 8), min_size=6, max_size=6), st.floats(1, 4))
def test_a_tubes_visible_surface_lies_at_its_radius_from_its_axis(ends, radius):
    start, stop = np.float32(ends).reshape(2, 3)
    frame, buffers = Frame(VIEWS["axial"], np.zeros(3), (100, 100), 0.25), empty_buffers((100, 100))
    tracts = tw.Tractogram.from_streamlines([[start, stop]])
    Tubes(tracts, np.ones((2, 3), np.float32), radius).draw(frame, buffers)
    # The nearest of many balls along the axis.
    centers = np.linspace(start, stop, 400)
    squares = radius**2 - ((frame.points[..., None, :2] - centers[:, :2]) ** 2).sum(axis=3)
    expected = np.where(squares > 0, centers[:, 2] + np.sqrt(squares.clip(0)), -np.inf).max(axis=2)
    well_inside, outside = squares.max(axis=2) > 0.3, squares.max(axis=2) < -0.01
    assert 0.25 * buffers.depths[well_inside] == pytest.approx(expected[well_inside], abs=0.05)
    assert np.isinf(buffers.depths[outside]).all()


@pytest.mark.parametrize(
    ("view", "right", "up"),
    [
        ("left", -10, 5),
        ("right", 10, 5),
        ("front", 20, 5),
        ("posterior", -20, 5),
        ("top", -20, 10),
        ("bottom", 20, 10),
        ((45, 0), 30 / 2**0.5, 5),
        ((0, 30), 20, 5 * 0.75**0.5 - 5),
    ],
)
def test_a_mark_at_the_left_front_and_top_is_where_each_view_sees_it(view, right, up):
    pixels = drawn(BRAIN, line((-20, 10, 4.9), (-20, 10, 5.1), (255, 0, 0)), view=view, radius=3)
    brain = (pixels < 255).any(axis=2)
    pixel = 72 / np.sqrt(4 * brain.sum() / np.pi)
    offset = (where(tinted(pixels, 0)) - where(brain)) * pixel
    assert offset == pytest.approx([right, -up], abs=0.8)


@pytest.mark.parametrize(("view", "channel"), [("top", 0), ("bottom", 2)])
@pytest.mark.parametrize("order", [1, -1])
def test_the_nearer_tube_hides_the_farther(view, channel, order):
    pair = line((-20, 0, 5), (20, 0, 5), (255, 0, 0)), line((0, -20, 0), (0, 20, 0), (0, 0, 255))
    assert tinted(drawn(*pair[::order], view=view, radius=2), channel)[135, 135]


def test_a_tube_is_lit_from_above_and_shades_what_lies_under_it():
    floor = [[(x, -20, 0), (x, 20, 0)] for x in np.arange(-20, 20.1, 0.1)]
    floor = tw.Tractogram.from_streamlines(floor).named("floor", color=(0, 200, 0))
    bar = line((-20, 0, 8), (20, 0, 8), (200, 0, 0))
    with_bar, alone = (drawn(*x, view="top", radius=2)[:, 100:170] for x in ((floor, bar), [floor]))
    assert with_bar[129, :, 0].mean() > 1.2 * with_bar[143, :, 0].mean()
    assert with_bar[163, :, 1].mean() < 0.8 * alone[163, :, 1].mean()
    assert with_bar[40, :, 1].mean() > 0.85 * alone[40, :, 1].mean()


@pytest.mark.parametrize(("axis", "view"), [(0, "top"), (1, "top"), (2, "left")])
def test_direction_gives_the_color(axis, view):
    pixels = drawn(line(-20 * np.eye(3)[axis], 20 * np.eye(3)[axis]), view=view, radius=2)
    assert [tinted(pixels, n).sum() > 100 for n in range(3)] == [n == axis for n in range(3)]


def test_a_maps_values_take_the_colors_of_the_bar():
    ramp = tw.Image(GRID.centers()[..., 0], GRID.affine)
    options = {"view": "top", "radius": 3, "color": ramp, "color_range": (-30, 30)}
    pixels = drawn(line((-20, 0, 0), (20, 0, 0)), **options, colormap="cool")
    mm = (np.arange(270) - 134.5) * (40 * 1.08 + 6) / 270
    for column in 40, 135, 230:
        red, green, blue = pixels[len(pixels) // 2 + 8, column]  # under the highlight
        expected = colormaps["cool"]((mm[column] + 30) / 60)
        assert (red / blue, green / blue) == pytest.approx(expected[:2], abs=0.03)
    keyed = drawn(line((-20, 0, 0), (20, 0, 0)), **options, colormap="cool", labels=True)
    bar = keyed[len(pixels) + 22]
    bar = bar[(bar < 255).any(axis=1)]
    assert (bar[0].tolist(), bar[-1].tolist()) == ([0, 255, 255], [255, 0, 255])


@settings(max_examples=6)
@given(orders)
def test_masks_are_solid_and_each_has_its_own_color(order):
    masks = [stored_as(ball((x, 0, 0), 10), order) for x in (-24, 0, 24)]
    pixels = drawn(*masks, view="top", background="clear")
    regions, count = ndimage.label(pixels[..., 3] > 127)
    areas = np.bincount(regions.ravel())[1:] * (68 * 1.08 / 270) ** 2
    assert count == 3 and areas == pytest.approx(np.pi * 100, rel=0.12)
    colors = [pixels[regions == n, :3].mean(axis=0) for n in (1, 2, 3)]
    assert min(np.abs(a - b).max() for a, b in itertools.combinations(colors, 2)) > 80


def test_masks_and_labels_get_their_own_colors_on_slices():
    left, right = ball((-16, 0, 0), 8), ball((16, 0, 0), 8)
    labels = tw.Image(3 * left.data + 70 * right.data, GRID.affine)
    for overlays in (left, right), (labels,):
        pixels = np.asarray(tw.render(BRAIN, *overlays, plane="axial", size=200, opacity=1))
        a, b, between = pixels[100, [59, 141, 100]].astype(int)
        assert np.abs(a - b).max() > 100 and min(np.ptp(a), np.ptp(b)) > 100 and not np.ptp(between)


def test_the_background_is_white_black_or_clear_and_the_glass_lets_it_through():
    contents = BRAIN, line((-20, 0, 0), (20, 0, 0))
    white, black, clear = (
        drawn(*contents, view="top", radius=2, background=x) for x in ("white", "black", "clear")
    )
    assert (white[0, 0].tolist(), black[0, 0].tolist()) == ([255] * 3, [0] * 3)
    assert (clear[0, 0, 3], clear[135, 135, 3]) == (0, 255) and 0 < clear[70, 135, 3] < 100
    alpha = clear[..., 3:] / 255
    assert np.abs(alpha * clear[..., :3] + (1 - alpha) * 255 - white).max() < 2
    assert not drawn(*contents, view="top", background="clear", glass=0)[:3, :, 3].any()


def test_a_count_thins_each_bundle():
    lines = tw.Tractogram.from_streamlines([[(x, -20, 0), (x, 20, 0)] for x in range(-20, 20, 2)])
    counts = (ndimage.label(tinted(drawn(lines, view="top", count=n), 1))[1] for n in (7, 99))
    assert list(counts) == [7, 20]


def test_a_slice_hides_what_lies_behind_it():
    contents = BRAIN, line((-20, 0, -10), (20, 0, -10), (255, 0, 0))
    above, below = (drawn(*contents, view=v, plane="axial", radius=2) for v in ("top", "bottom"))
    assert not tinted(above, 0).any() and tinted(below, 0).sum() > 1000


def test_the_parts_of_a_large_picture_join_on_any_number_of_threads():
    bar = line((-20, 0, 0), (20, 0, 0))
    pixels = drawn(bar, view="top", radius=5, size=1400)
    assert pixels.shape[1] == 1400 and np.abs(np.diff(pixels[:, 400:1100], axis=1)).max() <= 1
    tw.set_threads(1)
    np.testing.assert_array_equal(drawn(bar, view="top", radius=5, size=1400), pixels)


def test_a_folder_gives_its_tracts_its_glass_and_its_maps(cli, ring_file):
    cli("run", ring_file, "-o", "out", "--no-report")
    words = "render", "out", "--size", 200, "--view", "top", "--view", "-30,40", "-o"
    cli(*words, "plain.png")
    cli(*words, "fa.tif", "--color", "fa", "--color-range", "0,1", "--colormap", "Blues")
    cli(*words, "fa.pdf", "--color", "out/fa.nii.gz")
    plain, by_fa = (np.asarray(PIL.Image.open(x)).astype(int) for x in ("plain.png", "fa.tif"))
    assert tinted(plain, 0).sum() > 200 and tinted(plain, 1).sum() > 200
    assert not tinted(by_fa, 0).any() and len(by_fa) > len(plain)


@pytest.mark.parametrize(
    ("words", "reason"),
    [
        ("--view sideways", "oblique"),
        ("--view 10,100", "elevation"),
        ("--view 10", "AZ,EL"),
        ("--view top --color fa", "direction, bundle, length"),
        ("--view top --color length --colormap jett", "viridis"),
        ("--view top --color length --color-range 2,1", "lower to a higher"),
        ("--view top --color-range 0,1", "by a map"),
        ("--view top --background whit", "clear"),
        ("--view top --radius 0", "above 0"),
        ("--view top --glass 2", "at most 1"),
        ("--view top --mosaic 3", "for slices"),
        ("--view top --plane axial", "needs a map"),
        ("--view top --background clear -o a.jpg", ".png"),
        ("--view top,left,right --size 16000", "Lower --size"),
        ("--view top --tiles -o a", "of slices"),
        ("--background black", "give a --view"),
    ],
)
def test_bad_options_are_named_and_nothing_is_written(cli, words, reason):
    tw.save(line((0, 0, 0), (9, 9, 9)), "a.tck")
    assert reason in cli("render", "a.tck", "-o", "a.png", *words.split(), code=2).err
    assert files_under() == ["a.tck"]
