import numpy as np
import pytest
from hypothesis import given

import tractwise as tw
from helpers import seeds


def ramp(axis):
    return tw.Image(np.indices((40, 40, 40))[axis] / 40, np.eye(4), "ramp")


@given(seeds)
def test_a_ramp_comes_back_whichever_way_streamlines_are_stored(seed):
    rng = np.random.default_rng(seed)
    axis = rng.integers(3)
    lines = []
    for _ in range(9):
        line = np.tile(rng.uniform(15, 25, 3), (7, 1))
        line[:, axis] = np.sort([4, 36, *rng.uniform(4, 36, 5)])
        lines.append(line[:: rng.choice([1, -1])])
    table = tw.profile(tw.Tractogram.from_streamlines(lines), ramp(axis), nodes=17, sd=True)
    assert table["ramp"].tolist() == pytest.approx(np.linspace(0.1, 0.9, 17), abs=1e-6)
    assert table["ramp_sd"].max() < 1e-6
    assert table.attrs["direction"].startswith(("left", "posterior", "inferior")[axis])


def test_it_agrees_with_dipy(rng):
    from dipy.stats.analysis import afq_profile

    turn = np.linspace(0.2, 2.9, 30)
    arch = np.column_stack([20 - 14 * np.cos(turn), 20 + 0 * turn, 10 + 14 * np.sin(turn)])
    lines = [arch + rng.normal(0, 1, 3) for _ in range(20)]
    image = tw.Image(rng.random((40, 40, 40)), np.eye(4), "noise")
    mixed = tw.Tractogram.from_streamlines(line[:: (-1) ** n] for n, line in enumerate(lines, 1))
    expected = afq_profile(image.data, lines, np.eye(4))
    assert tw.profile(mixed, image)["noise"].tolist() == pytest.approx(expected, abs=1e-4)


def test_no_streamlines_have_no_profile():
    with pytest.raises(tw.TractwiseError, match="no streamlines"):
        tw.profile(tw.Tractogram.from_streamlines([]), ramp(0))
