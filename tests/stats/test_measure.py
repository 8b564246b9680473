import numpy as np
import pytest

import tractwise as tw
from helpers import ORDERS, mrtrix, random_affine, stored_as
from tractwise.core import DataError

RAMP = tw.Image(np.indices((11, 3, 3))[0] * 1.0, np.diag([2.0, 2, 2, 1]), "ramp")
LINES = tw.Tractogram.from_streamlines([[(0, 2, 2), (2, 2, 2), (20, 2, 2)], [(0, 2, 2), (4, 2, 2)]])


@pytest.mark.parametrize(
    ("weighting", "values"),
    [("point", [0, 1, 10, 0, 2]), ("streamline", [5, 1]), ("voxel", range(11))],
)
def test_each_weighting_by_hand(weighting, values):
    row = tw.measure(LINES, RAMP, weighting=weighting).iloc[0]
    assert (row["map"], row.weighting, row["count"], row.samples) == (
        "ramp",
        weighting,
        2,
        len(values),
    )
    assert (row.volume_mm3, row.length_mm) == pytest.approx((88, 12))
    expected = np.mean(values), np.std(values, ddof=1), np.median(values), np.quantile(values, 0.95)
    assert (row["mean"], row.sd, row["median"], row.p95) == pytest.approx(expected)


def test_a_region_is_matched_in_the_world():
    region = stored_as(tw.Image(RAMP.data >= 8, RAMP.affine), ORDERS[29])
    row = tw.measure(region, {"x": RAMP}).iloc[0]
    assert (row["count"], row.volume_mm3, row["mean"], row["min"]) == pytest.approx((27, 216, 9, 8))
    assert tw.measure(tw.Sphere((10, 2, 2), 2.1), RAMP)["count"][0] == 7


def test_no_streamlines_give_missing_statistics():
    row = tw.measure(LINES[:0], RAMP).iloc[0]
    assert (row["count"], row.volume_mm3) == (0, 0)
    assert np.isnan([row["mean"], row.length_mm]).all()


def test_streamlines_in_another_space_are_refused():
    with pytest.raises(DataError, match=r"100%.*x 100 to 120.*x -1 to 21.*another space"):
        tw.measure(tw.Tractogram(LINES.points + 100, LINES.offsets), RAMP)


def test_streamline_means_are_tcksamples(rng):
    image = tw.Image(rng.random((8, 8, 8)).astype(np.float32), random_affine(rng))
    tracts = tw.Tractogram.from_streamlines(image.grid.to_world(rng.uniform(0, 7, (30, 9, 3))))
    tw.save(image, "map.nii")
    tw.save(tracts, "t.tck")
    mrtrix("tcksample", "t.tck", "map.nii", "means.txt", "-stat_tck", "mean")
    row, theirs = tw.measure(tracts, image, weighting="streamline").iloc[0], np.loadtxt("means.txt")
    assert (row["mean"], row["max"]) == pytest.approx((theirs.mean(), theirs.max()), abs=1e-4)


def test_each_quantile_of_an_even_ramp_is_its_name():
    image = tw.Image(np.arange(101.0)[:, None, None], np.eye(4))
    row = tw.measure(tw.Sphere((50, 0, 0), 60), image).iloc[0]
    wanted = {"min": 0, "p05": 5, "p25": 25, "median": 50, "p75": 75, "p95": 95, "max": 100}
    assert row[list(wanted)].to_dict() == pytest.approx(wanted)
