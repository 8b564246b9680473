import numpy as np
from hypothesis import given, strategies
from scipy import ndimage

from helpers import seeds
from tractwise._numerics.morphology import holes, large_components
from tractwise.quality.mask import _blurred

shapes = strategies.tuples(*[strategies.integers(1, 12)] * 3)
densities = strategies.sampled_from([0, 0.2, 0.4, 0.7, 0.9, 1])


@given(seeds, shapes, densities, strategies.sampled_from("CF"))
def test_parts_and_holes_are_scipys(seed, shape, density, order):
    mask = np.asarray(np.random.default_rng(seed).random(shape) < density, order=order)
    labels = ndimage.label(mask)[0]
    sizes = np.bincount(labels[mask], minlength=1)
    np.testing.assert_array_equal(
        large_components(mask, 0.3), mask & (sizes >= 0.3 * sizes.max())[labels]
    )
    np.testing.assert_array_equal(holes(mask), ndimage.binary_fill_holes(mask) & ~mask)
    filled = np.dstack([ndimage.binary_fill_holes(mask[..., k]) for k in range(shape[2])])
    np.testing.assert_array_equal(holes(mask, in_plane=True), filled & ~mask)


@given(seeds, shapes)
def test_the_blur_is_scipys(seed, shape):
    rng = np.random.default_rng(seed)
    image, sigmas = rng.random(shape), rng.uniform(0.05, 4, 3)
    expected = ndimage.gaussian_filter(image, sigmas, mode="constant")
    np.testing.assert_allclose(_blurred(image, sigmas), expected)
