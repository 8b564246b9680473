"""Cleaning bundles, and how they look, in Chromium by mouse and pixels."""

import json
import shlex
import zipfile
from pathlib import Path

import numpy as np
import PIL.Image
import pytest
from matplotlib import colormaps
from playwright.sync_api import expect
from scipy import ndimage

import tractwise as tw
from viewing import mostly, where

AFFINE = np.array([[2.0, 0, 0, -39], [0, 2, 0, -39], [0, 0, 2, -39], [0, 0, 0, 1]])
GRID = tw.Grid((40, 40, 40), AFFINE)
X, Y, Z = np.moveaxis(GRID.centers(), 3, 0)
# Lines along y at z = 1, each from y = -30 to this end.
ENDS = {-21: 30, -11: 30, 1: 30, 11: 10, 21: -10}


@pytest.fixture
def comb(view):
    """Five green lines in a gray ball of 36 mm, seen from above in 3D."""
    tw.save(tw.Image((X**2 + Y**2 + Z**2 < 36**2) * (0.5 + Y / 200), AFFINE), "ball.nii")
    lines = [[(x, y, 1) for y in range(-30, end + 1)] for x, end in ENDS.items()]
    tw.save(tw.Tractogram.from_streamlines(lines), "comb.tck")

    def show(*more):
        screen = view("ball.nii", "comb.tck", *more)
        screen.count()
        screen.press("3D")
        screen.press("View from superior")
        screen.tab("Look")
        for plane in "Axial", "Coronal", "Sagittal":
            screen.page.get_by_role("slider", name=plane).fill("0")
        screen.tab("Dissect")
        screen.mm = screen.size.min() / (1.1 * 72)
        screen.at = lambda x, y: screen.size / 2 + screen.mm * np.array([x, -y])
        return screen

    return show


def teeth(screen):
    """Where each green line is, as its x and its two ends in y."""
    marked = screen.pixels()
    blobs = ndimage.label(marked[..., 1] > marked[..., 0] + 60)[0]
    found = []
    for rows, columns in ndimage.find_objects(blobs):
        x = ((columns.start + columns.stop) / 2 - screen.size[0] / 2) / screen.mm
        ends = (screen.size[1] / 2 - np.array([rows.stop, rows.start])) / screen.mm
        found.append((round(x), *np.rint(ends).astype(int).tolist()))
    return sorted(found)


def trace(screen, *points):
    screen.hover(screen.at(*points[0]))
    screen.page.mouse.down()
    for point in points[1:]:
        screen.page.mouse.move(*screen.corner + screen.at(*point), steps=2)
    screen.page.mouse.up()


def repeated(screen, cli):
    """What the exported command selects, which must be what the page exports."""
    screen.press("Export…")
    exported = tw.load_tractogram(screen.download(".tck"))
    zipfile.ZipFile(screen.download("Regions and command (.zip)")).extractall()
    command = shlex.split(screen.page.inner_text("#command"))
    screen.press("Close")
    cli(*command[1:], "--force")
    np.testing.assert_array_equal(tw.load_tractogram(command[3]).points, exported.points)
    return [(line[0, 0], line[0, 1], line[-1, 1]) for line in exported]


def test_strokes_select_delete_and_cut_what_they_cross(comb, cli):
    screen = comb()
    assert teeth(screen) == [(x, -30, end) for x, end in ENDS.items()]
    screen.press("Select")
    trace(screen, (-30, 0), (30, 0))
    assert screen.count() == 4
    screen.press("Delete")
    trace(screen, (-14, 25), (-8, 20))
    assert screen.count() == 3
    screen.press("Cut")
    trace(screen, (-30, 15.5), (-15, 15.5))
    trace(screen, (-4, -20.5), (4, -20.5))
    assert screen.count() == 3
    assert teeth(screen) == repeated(screen, cli) == [(-21, -30, 15), (1, -20, 30), (11, -30, 10)]
    screen.press("Delete")
    trace(screen, (-30, 25), (-15, 25))  # where the first was cut off
    assert screen.count() == 3
    for _ in range(4):
        screen.press("Undo")
    assert screen.count() == 4
    assert teeth(screen) == [(x, -30, end) for x, end in ENDS.items() if end > 0]


def test_a_loop_takes_what_lies_within_it_and_the_right_button_still_turns(comb):
    screen = comb()
    screen.press("Delete")
    trace(screen, (16, -34), (16, -5), (26, -5), (26, -34), (17, -34))
    assert screen.count() == 4
    screen.drag(screen.at(0, 0), screen.at(0, 0) + np.array([180, 0]), "right")  # a quarter turn
    assert screen.count() == 4
    rows, columns = np.nonzero(mostly(screen.pixels(), 1))
    assert (np.ptp(columns) / screen.mm, np.ptp(rows) / screen.mm) == pytest.approx((60, 32), abs=1)


def test_a_sphere_is_placed_on_a_streamline_dragged_in_3d_and_named(comb, cli):
    screen = comb()
    screen.press("Sphere")
    screen.click(screen.at(-21, 20))
    assert screen.count() == 1
    screen.drag(screen.at(-21, 20), screen.at(1, 20))
    assert screen.count() == 1
    screen.page.get_by_label("Call region 1").fill("hand knob")
    screen.page.keyboard.press("Enter")
    screen.count()
    assert np.abs(screen.labels("hand knob")[0] - screen.at(1, 25)).max() < 15
    assert repeated(screen, cli) == [(1, -30, 30)]
    assert Path("comb_region_1_hand_knob.nii.gz").exists()
    for _ in range(2):
        screen.press("Undo")
    screen.count()
    assert repeated(screen, cli) == [(-21, -30, 30)]


def test_filters_by_end_point_and_by_length(comb, cli):
    screen = comb()
    screen.page.get_by_label("Maximum length").fill("50")
    screen.page.keyboard.press("Enter")
    assert screen.count() == 2
    screen.page.get_by_label("Minimum length").fill("30")
    screen.page.keyboard.press("Enter")
    assert screen.count() == 1
    assert teeth(screen) == repeated(screen, cli) == [(11, -30, 10)]
    screen.page.get_by_label("Minimum length").fill("70")
    screen.page.keyboard.press("Enter")
    screen.shows("cannot be under the shortest")
    for _ in range(2):
        screen.press("Undo")
    assert screen.count() == 5
    screen.press("ENDS")
    screen.press("Sphere")
    trace(screen, (6, 10), (6, 18))  # two lines pass through it, and one ends in it
    assert screen.count() == 1
    assert repeated(screen, cli) == [(11, -30, 10)]
    screen.page.get_by_label("Operation of region 1").select_option("and")
    assert screen.count() == 2


def on_axial_slice(screen, z=1):
    screen.press("Axial")
    screen.page.get_by_label("z in mm").fill(str(z))
    screen.page.keyboard.press("Enter")
    screen.mm = screen.size.min() / (1.12 * 72)


def test_the_brush_paints_one_region_over_slices_and_erases(comb, cli):
    screen = comb()
    on_axial_slice(screen, z=9)
    screen.press("Brush")
    trace(screen, (-21, -21), (1, -21))
    assert screen.count() == 0
    on_axial_slice(screen)
    trace(screen, (-21, -21), (1, -21))
    assert screen.count() == 3
    screen.page.keyboard.down("Control")
    trace(screen, (-11, -27), (-11, -15))
    screen.page.keyboard.up("Control")
    assert screen.count() == 2
    assert repeated(screen, cli) == [(-21, -30, 30), (1, -30, 30)]
    painted = tw.load_image("comb_region_1.nii.gz").data > 0
    assert set(Z[painted]) == {1, 9} and np.abs(Y[painted] + 21).max() <= 2
    outline = screen.until(lambda p: (p == (0x6E, 0xE7, 0xA0)).all(axis=2).any())
    rows, columns = np.nonzero((outline == (0x6E, 0xE7, 0xA0)).all(axis=2))
    assert abs(rows.mean() - screen.at(0, -21)[1]) < 2 * screen.mm
    assert np.ptp(columns) / screen.mm == pytest.approx(26, abs=2.5)
    screen.press("Undo")
    assert screen.count() == 3


def test_labels_have_colors_and_names_and_a_click_makes_one_a_region(comb):
    labels = ((Y > 20) & (Y < 28)) * np.select([X < -4, X < 4], [17, 53], 0)
    tw.save(tw.Image(labels.astype(np.int16), AFFINE), "parts.nii")
    Path("parts.txt").write_text("17 Left-Hippocampus\n53 <b>Middle\n")
    screen = comb("parts.nii")
    on_axial_slice(screen)
    pixels = screen.pixels()
    a, b, bare = (pixels[*screen.at(x, 23)[::-1].astype(int)] for x in (-16, -2, 14))
    assert np.abs(a - b).max() > 50 and min(np.ptp(a), np.ptp(b)) > 50 and not np.ptp(bare)
    screen.hover(screen.at(-2, 23))
    screen.shows("<b>Middle (53)")
    screen.press("Label")
    screen.click(screen.at(14, 23))
    screen.shows("There is no label here")
    screen.click(screen.at(-16, 23))
    assert screen.page.locator(".step button.grow").inner_text() == "Left-Hippocampus"
    assert screen.count() == 2


def test_one_click_shows_only_one_bundle(comb):
    for name, y in ("a", -20), ("b", 20):
        line = tw.Tractogram.from_streamlines([[(-30, y, 9), (30, y, 9)]])
        tw.save(line.named(name, color=(255, 0, 0) if y < 0 else (0, 0, 255)), f"{name}.trx")
    screen = comb("a.trx", "b.trx")
    screen.press("Only b")
    pixels = screen.until(lambda p: not mostly(p, 0).any())
    assert np.abs(where(mostly(pixels, 2)) - screen.at(0, 20)).max() < 3
    assert (np.ptp(pixels, axis=2) > 100).sum() < 2 * mostly(pixels, 2).sum()
    screen.press("Only b")
    screen.until(lambda p: mostly(p, 0).any() and mostly(p, 2).any())


def test_tubes_are_round_and_take_a_maps_colors_with_a_bar(comb):
    screen = comb()
    screen.tab("Look")
    screen.page.get_by_role("slider", name="Thickness").fill("1.5")

    def across(y=0):
        x, row = screen.at(-21, y).astype(int)
        return screen.pixels()[row, x - 30 : x + 30]

    green = across()[:, 1]
    assert (green > 20).sum() == pytest.approx(3 * screen.mm, abs=1.5)
    assert green.max() > 1.5 * green[green > 20][-1]
    screen.page.get_by_label("Draw as").select_option("none")
    assert (across()[:, 1] > 20).sum() <= 2
    screen.page.get_by_label("Color by").select_option("ball")
    for end, value in ("Start", "0.3"), ("End", "0.7"):
        screen.page.get_by_label(f"{end} of the color bar").fill(value)
        screen.page.keyboard.press("Enter")
    screen.until(lambda _: screen.labels("0.7") and screen.labels("0.3"))
    for y in -20, 20:
        expected = 255 * np.array(colormaps["viridis"](0.5 + y / 80)[:3])
        assert across(y).max(axis=0) == pytest.approx(expected, abs=5)
    (left, low), (right, _) = screen.labels("0.3")[0], screen.labels("0.7")[0]
    bar = screen.pixels()[int(low) - 15, [int(left) + 1, int(right) - 1]]
    assert bar == pytest.approx(255 * colormaps["viridis"]([0.0, 1.0])[:, :3], abs=6)


def test_the_surface_hides_the_streamlines_until_it_is_cut_away(comb):
    screen = comb()
    screen.tab("Look")
    screen.page.get_by_role("slider", name="Surface").fill("1")
    pixels = screen.until(lambda p: (p[..., 0] > 60).mean() > 0.2)
    assert np.sqrt((pixels[..., 0] > 40).sum() / np.pi) / screen.mm == pytest.approx(36, abs=1.5)
    assert [x for x, low, high in teeth(screen) if low < -15 < high] == []
    screen.page.get_by_label("Cut away").select_option("left")
    screen.page.get_by_role("slider", name="Clip plane").fill("17")  # x = -5
    assert [x for x, low, high in teeth(screen) if low < -15 < high] == [-21, -11]
    screen.page.get_by_role("slider", name="Surface").fill("0.2")
    assert len(teeth(screen)) == 5


def test_typed_coordinates_and_sliders_move_the_slices(comb):
    screen = comb()
    on_axial_slice(screen, z=29)

    def radius():
        return np.sqrt((screen.pixels()[..., 0] > 90).sum() / np.pi) / screen.mm

    assert radius() == pytest.approx(np.sqrt(36**2 - 29**2), abs=1)
    screen.page.get_by_label("Slice along z").fill("12")
    assert screen.page.get_by_label("z in mm").input_value() == "-15.0"
    assert radius() == pytest.approx(np.sqrt(36**2 - 15**2), abs=1)


def test_a_finer_overlay_keeps_its_resolution_and_maps_have_readable_names(view, bars):
    stripes = np.zeros((120, 60, 24), np.float32)
    stripes[::2] = np.linspace(1, 1.1, 24)
    affine = np.diag([0.5, 1, 1, 1])
    affine[:3, 3] = -29.75, -29.5, -11.5
    tw.save(tw.Image(stripes, affine), "T1.nii")
    screen = view(bars, "T1.nii")
    screen.press("Axial")
    row = screen.pixels()[int(screen.size[1] / 2) + 40, 30:-30, 0]
    assert ndimage.label(row > 80)[1] == 60
    screen.tab("Look")
    screen.page.get_by_label("Map", exact=True).select_option(label="Mean diffusivity")
    screen.page.get_by_label("Color bars").check()
    screen.until(lambda _: screen.labels("MD (mm²/s)"))


def test_a_picture_has_any_size_and_background_and_no_labels(comb):
    screen = comb()

    def saved(background):
        screen.page.get_by_label("Background").select_option(label=background)
        return np.asarray(PIL.Image.open(screen.download("Picture (.png)")).convert("RGBA")) * 1.0

    screen.press("Export…")
    for side, value in ("Width", "3000"), ("Height", "1500"):
        screen.page.get_by_label(f"{side} in pixels").fill(value)
        screen.page.keyboard.press("Enter")
    clear, white = saved("clear"), saved("white")
    assert clear.shape == (1500, 3000, 4) and (white[0, 0] == 255).all()
    rows, columns = np.nonzero(clear[..., 3])
    mm = 1500 / (1.1 * 72)
    assert (np.ptp(columns) / mm, np.ptp(rows) / mm) == pytest.approx((42.7, 60), abs=0.3)
    assert np.array_equal(clear[..., 3] > 0, (white < 255).any(axis=2))
    screen.page.get_by_label("With labels").check()
    assert np.ptp(np.nonzero(saved("clear")[..., 3])[1]) > 2900
    screen.press("Close")
    assert len(teeth(screen)) == 5


def test_a_workspace_keeps_every_kind_of_edit(comb, view):
    screen = comb()
    screen.press("Cut")
    trace(screen, (-30, 15.5), (-15, 15.5))
    screen.page.get_by_label("Minimum length").fill("42")
    screen.page.keyboard.press("Enter")
    screen.count()
    file = screen.download("Save workspace")
    assert json.loads(zipfile.ZipFile(file).read("workspace.json"))["look"]["elevation"] == 90
    again = view(file)
    again.count()
    again.mm = screen.mm
    assert teeth(again) == [(-21, -30, 15), (-11, -30, 30), (1, -30, 30)]


def test_the_viewer_can_be_framed_only_once_a_notebook_has_shown_it(serve, context):
    lines = tw.Tractogram.from_streamlines([[(0, -30, 1), (0, 30, 1)]] * 3)
    viewer, page = serve(tw.Image(X, AFFINE, "ramp"), lines.to_nibabel()), context.new_page()
    Path("other.html").write_text(f'<iframe src="{viewer.address}"></iframe>')
    with page.expect_console_message(lambda message: "frame-ancestors" in message.text):
        page.goto(Path("other.html").resolve().as_uri())
    Path("notebook.html").write_text(viewer._repr_html_())
    page.goto(Path("notebook.html").resolve().as_uri())
    expect(page.frame_locator("iframe").locator("#count")).to_have_text("3", timeout=30_000)
    expect(page.frame_locator("iframe").locator("#values")).to_contain_text("ramp")
    page.close()
