"""The page in Chromium, by mouse, keys and pixels."""

import json
import re
import shlex
import subprocess
import sys
import zipfile
from pathlib import Path

import nibabel
import numpy as np
import pandas as pd
import PIL.Image
import pytest
from scipy import ndimage
from scipy.spatial.transform import Rotation

import tractwise as tw
from helpers import ORDERS, sample, stored_as
from viewing import Screen, mostly, where

BAR = 864


def find_bars(screen):
    """Show the axial slice, and return the middles of the left and right bar, and a mm."""
    screen.count()
    screen.press("Axial")
    green = mostly(screen.until(lambda p: ndimage.label(mostly(p, 1))[1] <= 4), 1)
    half = np.arange(green.shape[1]) < green.shape[1] / 2
    left, right = where(green & half), where(green & ~half)
    return left, right, (right[0] - left[0]) / 32


def around(middle, mm, x=8, y=4):
    return middle - (x * mm, y * mm), middle + np.array([x * mm, y * mm])


def test_dissecting_a_real_brain_gives_what_select_gives(view, cli):
    tw.run(sample("brain/dwi.nii.gz"), "out", report=False)
    screen = view("out")
    whole = screen.count()
    assert whole == len(nibabel.streamlines.load("out/tracts.tck").streamlines)
    axial = screen.size * (0.25, 0.75)
    screen.press("Oval")
    screen.drag(axial - (40, 22), axial + np.array([-4, 18]))  # the left internal capsule
    capsule = screen.count()
    screen.hover(axial)
    for _ in range(12):
        screen.page.mouse.wheel(0, 100)
    screen.press("Polygon")
    screen.click(*axial + np.array([(-28, -10), (0, -10), (0, 35), (-28, 35), (-28, -10)]))
    both = screen.count()
    assert 100 < both < capsule < whole / 10

    screen.press("Export…")
    exported = nibabel.streamlines.load(screen.download(".tck")).streamlines
    zipfile.ZipFile(screen.download("Regions and command (.zip)")).extractall()
    command = shlex.split(screen.page.inner_text("#command"))
    assert json.loads(cli(*command[1:], "--json").out)["count"] == both == len(exported)
    assert np.array_equal(exported.get_data(), tw.load_tractogram(command[3]).points)
    assert np.median(exported.get_data()[:, 0]) < -5

    screen.page.reload()
    screen.wait()
    assert screen.count() == both
    assert screen.page.locator(".step button.grow").all_inner_texts() == [
        "Oval, axial",
        "Polygon, axial",
    ]


def test_each_shape_and_operation_selects_the_bar_under_it(view, bars):
    screen = view(bars)
    left, right, mm = find_bars(screen)
    assert screen.count() == 2 * BAR
    screen.press("Rectangle")
    screen.drag(*around(left, mm))
    assert screen.count() == BAR / 6  # one of its six layers
    screen.press("OR")
    screen.press("Sphere")
    screen.drag(right, right + np.array([10.5 * mm, 0]))
    assert screen.count() == BAR / 6 + BAR
    screen.page.keyboard.press("f")
    screen.page.keyboard.press("p")
    a, b = around(right, mm)
    screen.click(a, (b[0], a[1]), b, (a[0], b[1]))
    screen.page.keyboard.press("Enter")
    assert screen.count() == BAR
    screen.page.keyboard.press("Control+z")
    assert screen.count() == BAR / 6 + BAR
    screen.press("Redo")
    assert screen.count() == BAR
    assert float(screen.page.inner_text("#length").split()[0]) == pytest.approx(48, abs=2)
    # A little less than the bar's own, because of its ends.
    assert float(screen.page.inner_text("#fa")) == pytest.approx(0.799, abs=0.03)

    screen.press("Measure…")
    screen.page.get_by_role("img", name="Profile of fa, from posterior to anterior").wait_for()
    screen.page.keyboard.press("Escape")
    screen.press("Export…")
    table = pd.read_csv(screen.download("Statistics (.csv)")).query("map == 'fa'")
    assert table["count"].tolist()[:2] == [BAR, 8 * 4]
    assert table["max"].tolist() == pytest.approx([0.799] * 4, abs=1e-3)


def test_an_image_named_beside_a_folder_is_shown_at_once(view, bars):
    fa = tw.load_image(bars / "fa.nii.gz")
    tw.save(tw.Image(np.full(fa.shape, 1234.0), fa.affine), "anatomy.nii")
    screen = view(bars, "anatomy.nii")
    screen.hover(screen.size * (0.25, 0.75))
    screen.shows("anatomy 1234")


def test_a_region_is_moved_and_reshaped_and_one_undo_takes_a_drag_back(view, bars):
    screen = view(bars)
    left, right, mm = find_bars(screen)
    screen.press("Rectangle")
    screen.drag(*around(left, mm))
    screen.press("Move")
    screen.drag(around(left, mm)[1], around(right, mm)[1])
    assert screen.count() == BAR / 3
    screen.press("Undo")
    assert screen.count() == BAR / 6
    screen.drag(left, (left + right) / 2)
    assert screen.count() == 0
    screen.shows("None meets all these regions")
    screen.page.keyboard.press("Delete")
    assert screen.count() == 2 * BAR


def test_a_kept_bundle_is_drawn_in_its_color_until_it_is_hidden(view, bars):
    screen = view(bars)
    left, _, mm = find_bars(screen)
    screen.press("Sphere")
    screen.drag(left, left + np.array([10.5 * mm, 0]))
    screen.count()
    screen.press("Keep, and start another")
    screen.page.get_by_label("Color of Bundle 1").fill("#ff0000")
    red = mostly(screen.until(lambda pixels: mostly(pixels, 0).sum() > 500), 0)
    assert np.abs(where(red) - left).max() < 2 * mm
    screen.press("3D")
    screen.until(lambda pixels: mostly(pixels, 0).sum() > 500)
    screen.page.get_by_label("Show Bundle 1").uncheck()
    screen.until(lambda pixels: not mostly(pixels, 0).any())


def test_each_plane_in_3d_has_its_own_opacity(view):
    tw.save(tw.Image(np.ones((20, 20, 20), dtype=np.float32), np.eye(4)), "cube.nii")
    screen = view("cube.nii")
    screen.press("3D")
    for plane, opacity in {"Axial": "0.4", "Coronal": "0", "Sagittal": "0"}.items():
        screen.page.get_by_role("slider", name=plane).fill(opacity)

    def levels(pixels):
        values, counts = np.unique(pixels[..., 0] // 8, return_counts=True)
        return values[counts > 4000].tolist()

    screen.until(lambda pixels: levels(pixels) == [0, 102 // 8])
    screen.page.get_by_role("slider", name="Sagittal").fill("1")
    screen.until(lambda pixels: levels(pixels) == [0, 102 // 8, 31])


@pytest.mark.parametrize("order", ORDERS[::7], ids=str)
def test_a_marker_on_the_left_shows_on_the_side_labeled_l(view, order):
    colors = np.zeros((21, 25, 17, 3), dtype=np.float32)
    colors[..., 2] = 0.2
    colors[1:5, 10:15, 6:11] = 1, 0, 0
    affine = np.diag([2.0, 2, 3, 1])
    affine[:3, :3] = Rotation.from_euler("xz", (12, 9), degrees=True).as_matrix() @ affine[:3, :3]
    affine[:3, 3] = -affine[:3, :3] @ (10, 12, 8)
    tw.save(stored_as(tw.Image(colors, affine), order), "color.nii")
    screen = view("color.nii")
    screen.page.get_by_role("slider", name="Axial").fill("1")

    def check(*layouts):
        for layout in layouts:
            screen.press(layout)
            marker = where(mostly(screen.pixels(), 0))
            to_left, to_right = (np.linalg.norm(screen.labels(s)[0] - marker) for s in "LR")
            assert to_left < 0.7 * to_right, layout
        return marker

    check("3D", "Coronal")
    screen.page.get_by_label("radiological").check()
    screen.hover(check("Axial"))
    screen.shows("color 1 0 0")
    assert float(screen.page.inner_text("#values").split(",")[0]) < -12


def test_an_overlay_on_another_grid_lies_in_its_place(view, bars):
    spot = np.zeros((60, 60, 24), dtype=np.float32)
    spot[10:18, 26:34] = 7  # x = 16, y = 0
    affine = np.diag([-1.0, 1, 1, 1])
    affine[:3, 3] = 29.5, -29.5, -11.5
    tw.save(tw.Image(spot, affine), "T1.nii.gz")
    screen = view(bars)
    _, right, mm = find_bars(screen)
    screen.tab("Look")
    screen.upload("From a file…", "T1.nii.gz")
    screen.page.get_by_label("Colors").select_option("red")
    screen.page.get_by_role("slider", name="Opacity").fill("1")
    red = mostly(screen.until(lambda pixels: mostly(pixels, 0).any()), 0)
    assert np.abs(where(red) - right).max() < 0.5 * mm
    screen.hover(right)
    screen.shows("T1 7")

    screen.page.get_by_label("Overlay 1", exact=True).select_option("fa")
    screen.page.get_by_label("Map", exact=True).select_option("T1")
    screen.press("Add an overlay")
    # Three layers: the last, color FA, is blended over the other two.
    screen.until(lambda p: (p[..., 1] > p[..., 0] + 20).sum() > 400 * mm * mm)


def test_contrast_zoom_mosaic_and_the_saved_picture(view, bars):
    screen = view(bars)
    left, _, mm = find_bars(screen)
    before = mostly(screen.pixels(), 1).sum()
    screen.page.keyboard.press("-")
    assert mostly(screen.pixels(), 1).sum() == pytest.approx(0.64 * before, rel=0.05)
    screen.page.keyboard.press("0")
    screen.drag(left, left + np.array([0, 150]), "right")  # doubles the window
    x, y = (left + np.array([0, 5 * mm])).astype(int)
    screen.until(lambda pixels: abs(pixels[y, x, 1] - 128) < 3)
    screen.page.keyboard.press("0")
    screen.press("Mosaic")

    def blobs(pixels):
        return ndimage.label(ndimage.binary_closing(mostly(pixels, 1), iterations=2))[1]

    screen.until(lambda pixels: blobs(pixels) == 2 * 6)
    shown = screen.pixels()
    screen.press("Export…")
    saved = np.asarray(PIL.Image.open(screen.download("Picture (.png)")).convert("RGB"))
    assert mostly(saved.astype(int), 1).sum() == pytest.approx(mostly(shown, 1).sum(), rel=0.02)


def test_glyphs_lie_in_their_voxels_along_the_fibers(view, bars):
    screen = view(bars)
    left, _, mm = find_bars(screen)
    screen.tab("Look")
    screen.page.get_by_label("Crosshair").uncheck()
    screen.page.get_by_label("Shape").select_option("ellipsoids")
    green = mostly(
        screen.until(lambda p: mostly(p, 1).sum() < 300 * mm * mm and mostly(p, 1).any()), 1
    )
    green[:, green.shape[1] // 2 :] = False
    assert np.abs(where(green) - left).max() < 0.3 * mm
    assert ndimage.label(green.any(axis=0))[1] == 6  # columns of upright needles


def test_a_flagged_slice_is_marked_and_a_rejection_changes_the_refit(view, bars):
    scan = tw.load_scan(bars.parent / "dwi.nii.gz")
    scan.data[:, :, 5, 3] *= 0.2
    tw.save(scan.with_rejected([(3, 5)]), "spoiled.nii.gz")
    screen = view(bars, "spoiled.nii.gz")
    left, *_ = find_bars(screen)
    screen.tab("Scan")
    screen.press("Volume 3, slice 5")
    screen.until(lambda _: screen.labels("Rejected"))
    screen.page.keyboard.press("ArrowRight")
    screen.shows("Volume 4 (0 to")
    assert not screen.labels("Rejected")

    def refitted_fa():
        screen.press("Refit tensors")
        screen.page.get_by_role("status").filter(has_text="Fitted without").wait_for()
        screen.press("Export…")
        fa = tw.load_field(screen.download("Fitted tensors (.nii.gz)")).fa.data[6, 15, 5]
        screen.press("Close")
        screen.page.get_by_label("Remove message").last.click()
        return fa

    assert refitted_fa() == pytest.approx(0.799, abs=1e-3)
    screen.press("Restore")
    assert abs(refitted_fa() - 0.799) > 0.02
    screen.press("Show the raw volumes")
    screen.click(left)
    screen.page.keyboard.press("x")
    screen.shows("Volume 0, slice 5by you")


def test_from_a_scan_alone_to_streamlines(view, ring_file):
    screen = view(ring_file)
    screen.press("Fit tensors")
    screen.shows("Fitted without")
    screen.tab("Compute")
    screen.press("Track")
    screen.shows("Tracked ")
    screen.tab("Dissect")
    assert screen.count() == len(tw.track(tw.fit_tensors(tw.load_scan(ring_file))))


def test_connecting_two_drawn_regions(view, bars):
    screen = view(bars)
    left, _, mm = find_bars(screen)
    screen.press("Sphere")
    screen.click(left - (0, 17 * mm), left + np.array([0, 17 * mm]))
    screen.tab("Compute")
    screen.press("Connect")
    screen.shows("Found 1 route")
    screen.press("Export…")
    screen.shows("The bundle “Route 1”")
    route = nibabel.streamlines.load(screen.download(".tck")).streamlines.get_data()
    assert np.abs(route[:, 0] + 16).max() < 7
    assert np.ptp(route[:, 1]) > 23


def test_a_mask_file_is_a_region_and_a_bad_one_is_explained(view, bars):
    labels = np.zeros((30, 30, 12), dtype=np.int16)
    labels[:15, 10], labels[20:23, 10] = 17, 53
    tw.save(tw.Image(labels, tw.load_image(bars / "fa.nii.gz").affine), "labels.nii.gz")
    Path("broken.nii").write_text("no image")
    screen = view(bars)
    screen.press("Use a mask…")
    screen.upload("Choose a file…", "broken.nii")
    screen.shows("broken.nii is not a NIfTI")
    screen.page.get_by_label("Labels").fill("53")
    screen.upload("Choose a file…", "labels.nii.gz")
    screen.shows("labels:53")
    assert screen.count() == BAR / 2


def test_names_stay_text(view, bars):
    name = "<script>window.hit=1</script><img src=x onerror=window.hit=1>"
    lines = tw.load_tractogram(bars / "tracts.tck")
    tw.save(lines, "<img src=x onerror=window.hit=1>.tck")
    screen = view(bars, "<img src=x onerror=window.hit=1>.tck")
    screen.page.get_by_label("Name").fill(name)
    screen.page.keyboard.press("Enter")
    screen.count()
    screen.page.reload()
    screen.wait()
    assert screen.page.locator(".bundle button.grow").first.inner_text() == name
    screen.press("Export…")
    screen.shows(f"The bundle “{name}”")
    assert (
        screen.download(".tck") == "script_window_hit_1_script_img_src_x_onerror_window_hit_1.tck"
    )
    assert screen.page.evaluate("window.hit") is None
    assert screen.page.locator("body script, body img[src=x]").count() == 0


def test_a_killed_viewer_loses_no_region_and_its_page_says_so(visit, view, bars):
    command = [sys.executable, "-m", "tractwise", "view", bars, "--no-browser"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        try:
            screen = Screen(visit(server.stdout.readline().strip()))
            left, right, mm = find_bars(screen)
            screen.press("Rectangle")
            screen.drag(*around(left, mm))
            assert screen.count() == BAR / 6
        finally:
            server.kill()
    screen.drag(*around(right, mm))
    screen.shows("The viewer is not answering")
    assert screen.page.locator(".step").count() == 1
    again = view(bars)
    again.shows("restored")
    assert again.count() == BAR / 6


def test_an_empty_viewer_explains_itself_and_takes_files(serve, visit, bars):
    page = visit(serve().address)
    page.get_by_text("Nothing is open yet").wait_for()
    with page.expect_file_chooser() as chooser:
        page.locator("#curtain button").click()
    chooser.value.set_files([bars / "color_fa.nii.gz", bars / "tracts.tck"])
    screen = Screen(page)
    screen.shows("Opened tracts.tck")
    screen.tab("Dissect")
    assert screen.count() == 2 * BAR
    assert mostly(screen.pixels(), 1).sum() > 5000


def test_an_atlas_bundle_is_placed_dragged_off_and_fitted_back(view):
    tw.workflows.fit(sample("brain_rescan/ortho.nii.gz"), "out")
    screen = view("out")

    def exported():
        screen.press("Export…")
        points = tw.load_tractogram(screen.download(".tck")).points
        screen.page.keyboard.press("Escape")
        return points

    screen.tab("Compute")
    screen.press("Place")
    screen.shows("It is placed")
    placed = exported()
    assert np.median(placed[:, 0]) < -10
    screen.press("Drag")
    axial = screen.size * (0.25, 0.75)
    screen.drag(axial, axial + np.array([7, 0]))
    screen.tab("Dissect")
    screen.count()
    shift = exported() - placed
    assert shift == pytest.approx(np.broadcast_to((shift[0, 0], 0, 0), shift.shape), abs=0.01)
    assert 3 < shift[0, 0] < 8
    screen.tab("Compute")
    screen.press("Fit")
    screen.shows("red marks what is a guess")
    assert abs((exported() - placed)[:, 0].mean()) < 2
    screen.tab("Dissect")
    screen.shows("corticospinal_left, a guess")


def test_odf_glyphs_are_offered_where_there_are_odfs_and_follow_the_order(view):
    tw.workflows.fit(tw.simulate.phantom("crossing", snr=40).scan, "out", model="csd")
    screen = view("out")
    screen.press("Axial")
    screen.tab("Look")
    plain = screen.pixels()
    screen.page.get_by_label("Shape").select_option(label="odfs")
    screen.until(lambda pixels: (pixels != plain).any(axis=2).mean() > 0.02)
    screen.page.wait_for_timeout(1000)
    sharp = screen.pixels()
    screen.page.get_by_label(re.compile("^Order")).select_option(label="2")
    screen.until(lambda pixels: (pixels != sharp).any(axis=2).mean() > 0.02)
