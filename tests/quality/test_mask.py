from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage

import tractwise as tw
from helpers import ORDERS, sample, stored_as
from tractwise._numerics.morphology import dilate
from tractwise.simulate import Ellipsoid, Tube, build_phantom
from tractwise.simulate.phantoms._layout import centered_grid


def test_a_head_loses_its_scalp_and_keeps_its_bundles(head):
    mask = tw.brain_mask(head.scan).data
    points = head.scan.grid.to_world(np.argwhere(mask))
    assert np.linalg.norm((points - (0, 0, -3)) / (71, 89, 69), axis=1).max() < 1.01
    for bundle in head.bundles.values():
        assert mask[bundle.data].mean() > 0.99


@pytest.mark.parametrize("snr", [None, 30, 10])
@pytest.mark.parametrize(
    "shapes",
    [
        {"tubes": [Tube([(-40, 0, 0), (40, 0, 0)], 3), Tube([(0, -40, 12), (9, 40, 12)], 2.5)]},
        {"tubes": [Tube([(-40, -40, 0), (40, 40, 0)], 9), Tube([(-40, 40, 0), (40, -40, 0)], 9)]},
        {"tubes": [Tube([(-30, -9, 0), (30, -9, 0)], 20), Tube([(-45, 35, 0), (45, 35, 0)], 2.5)]},
        {
            "tubes": [
                Tube([(x, 0, -40), (x, 0, 40)], r, radial=1.3e-3) for x, r in ((-24, 20), (26, 16))
            ]
        },
        {
            "tubes": [Tube([(-30, 0, 0), (30, 0, 0)], 5)],
            "tissue": [Ellipsoid((0, 0, 0), 44, diffusivity=3e-3)],
        },
        {"tubes": [Tube([(-30, 0, 0), (30, 0, 0)], 5)], "tissue": [Ellipsoid((0, 0, 0), 44)]},
        {"tubes": [Tube([(-60, 0, 0), (60, 0, 0)], 5)], "tissue": [Ellipsoid((0, 0, 0), 999)]},
        {
            "tubes": [Tube([(-60, 0, 0), (60, 0, 0)], 5)],
            "tissue": [Ellipsoid((0, 0, 0), 999, diffusivity=3e-3)],
        },
    ],
    ids=[
        "thin",
        "cross",
        "thick and thin",
        "limbs",
        "in water",
        "in tissue",
        "all tissue",
        "all water",
    ],
)
def test_an_object_without_a_skull_is_kept_whole(shapes, snr):
    options = {"grid": centered_grid((48, 48, 24)), "gradients": tw.simulate.gradient_scheme(12)}
    truth = build_phantom(**shapes, **options).scan.b0.data
    mask = tw.brain_mask(build_phantom(**shapes, **options, snr=snr).scan).data
    assert mask[truth > 700].mean() > 0.97
    assert (mask & (truth == 0)).sum() < 0.05 * mask.sum()


def test_real_mask_is_one_brain_of_normal_size_well_inside_the_scalp(brain, brain_tensors):
    mask = brain_tensors.mask.data
    assert 1200 < mask.sum() * brain.grid.voxel_volume / 1000 < 1600
    assert ndimage.label(mask)[1] == 1
    for z in range(35, 55):  # skull and scalp are some 10 mm thick
        head = ndimage.binary_fill_holes(ndimage.gaussian_filter(brain.b0.data[..., z], 1) > 2e4)
        assert ndimage.distance_transform_edt(head, 1.75)[mask[..., z]].min() > 5


def test_real_mask_agrees_with_the_one_published_with_a_scan():
    folder = sample("hardi/two_shell_slices")
    ours = tw.brain_mask(tw.load_scan(folder)).data
    theirs = tw.load_region(folder / "mask.nii.gz").data
    assert 2 * (ours & theirs).sum() / (ours.sum() + theirs.sum()) > 0.94


def test_fibercup_keeps_its_bundles():
    mask = tw.brain_mask(tw.load_scan(sample("phantoms/fibercup/acq-averaged_b-1500.nii.gz")))
    assert mask.data[tw.load_region(sample("phantoms/fibercup/wm.nii.gz")).data].mean() > 0.95


def test_mask_does_not_depend_on_storage_order_or_scale(head):
    mask = tw.brain_mask(head.scan)
    other = stored_as(replace(head.scan, data=head.scan.data / 1024), ORDERS[29])
    np.testing.assert_array_equal(tw.brain_mask(other), stored_as(mask, ORDERS[29]))


def test_dilation_is_by_distance(rng):
    mask, size = rng.random((12, 9, 3)) < 0.02, np.array([1, 1.5, 0.9])
    expected = ndimage.distance_transform_edt(~mask, size) <= 3.3
    np.testing.assert_array_equal(dilate(mask, 3.3, size), expected)
