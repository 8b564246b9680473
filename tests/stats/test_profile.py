from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given

import tractwise as tw
from helpers import field_along, seeds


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
    from dipy.stats.analysis import afq_profile, gaussian_weights
    from nibabel.streamlines import ArraySequence

    turn = np.linspace(0.2, 2.9, 30)
    arch = np.column_stack([20 - 14 * np.cos(turn), 20 + 0 * turn, 10 + 14 * np.sin(turn)])
    lines = [arch + rng.normal(0, 1, 3) for _ in range(20)]
    image = tw.Image(rng.random((40, 40, 40)), np.eye(4), "noise")
    mixed = tw.Tractogram.from_streamlines(line[:: (-1) ** n] for n, line in enumerate(lines, 1))
    expected = afq_profile(image.data, lines, np.eye(4))
    assert tw.profile(mixed, image)["noise"].tolist() == pytest.approx(expected, abs=1e-4)
    weighted = afq_profile(image.data, ArraySequence(lines), np.eye(4), weights=gaussian_weights)
    assert np.abs(weighted - expected).max() > 0.02
    ours = tw.profile(mixed, image, weighting="gaussian")["noise"]
    assert ours.tolist() == pytest.approx(weighted, abs=1e-4)


@pytest.mark.parametrize("weighting", ["equal", "gaussian"])
def test_streamlines_of_no_length_are_left_out_and_counted(weighting, caplog):
    image = tw.Image(np.broadcast_to(np.arange(12.0)[:, None, None], (12, 4, 4)), np.eye(4), "x")
    points = [[(11, 1, 1)], [(11, 2, 2)] * 3]
    lines = [*points, *(np.linspace((1, y, 1), (10, y, 1), 5) for y in (1, 2))]
    table = tw.profile(tw.Tractogram.from_streamlines(lines), image, nodes=10, weighting=weighting)
    assert table["x"].tolist() == pytest.approx(range(1, 11), abs=1e-4)
    assert table.attrs["left_out"] == 2
    assert "2 of the 4 streamlines" in caplog.text
    with pytest.raises(tw.TractwiseError, match="no streamlines of any length"):
        tw.profile(tw.Tractogram.from_streamlines(points), image)


def test_no_streamlines_have_no_profile():
    with pytest.raises(tw.TractwiseError, match="no streamlines"):
        tw.profile(tw.Tractogram.from_streamlines([]), ramp(0))


@pytest.mark.parametrize(
    ("groups", "called"),
    [({}, "the bundle"), ({"part": [0]}, "the bundle"), ({"part": [0], "cst": [0, 1]}, "cst")],
)
def test_the_notice_of_leaving_a_map_names_the_bundle(caplog, groups, called):
    lines = tw.Tractogram.from_streamlines(np.linspace((5, 5, 5), (x, 5, 5), 9) for x in (30, 42))
    groups = {name: np.array(members) for name, members in groups.items()}
    tw.profile(tw.Tractogram(lines.points, lines.offsets, groups=groups), ramp(0))
    assert caplog.messages == [f"1 of the 2 streamlines of {called} leave ramp."]


def test_a_model_sets_the_direction_and_the_command_names_columns_after_files(cli):
    ramp = tw.Image(np.broadcast_to(np.arange(12.0)[:, None, None], (12, 4, 4)), np.eye(4))
    line = np.linspace((1, 1, 1), (10, 2, 2), 4)
    tw.save(ramp, "=ramp.nii")
    tw.save(tw.Tractogram.from_streamlines([line, line[::-1]]), "t.tck")
    tw.save(tw.Tractogram.from_streamlines([line[::-1] + 1]), "model.tck")
    words = ["profile", "t.tck", "=ramp.nii", "--nodes", 10, "-o", "p.csv", "--force"]
    assert "left to right" in cli(*words, "--plot", "p.png").out
    assert Path("p.csv").read_text().startswith("node,'=ramp\n")
    assert tw.load_table("p.csv")["=ramp"].tolist() == pytest.approx(range(1, 11))
    assert "right to left" in cli(*words, "--like", "model.tck").out
    assert tw.load_table("p.csv")["=ramp"].tolist() == pytest.approx(range(10, 0, -1))


def test_a_turn_at_constant_fa_is_found_by_directed_diffusion_and_not_by_fa(rng):
    fibers = tw.Tractogram.from_streamlines([np.linspace((0, 1, 1), (29, 1, 1), 30)])
    tables, is_turned = [], (np.arange(30) >= 10) & (np.arange(30) < 20)
    for n in range(24):
        turn = np.broadcast_to(np.radians(25) * is_turned[:, None, None] * (n < 12), (30, 3, 3))
        field = field_along(np.stack([np.cos(turn), np.sin(turn), 0 * turn], axis=3))
        exact = tw.profile(fibers, tensors=field, nodes=30)["fdd"]
        assert exact.to_numpy() == pytest.approx(
            (0.3 + 1.4 * np.cos(turn[:, 0, 0]) ** 2) / 2.3, 1e-5
        )
        noisy = tw.TensorField(field.data + rng.normal(0, 3e-5, field.shape), field.affine)
        own = tw.profile(fibers, {"fa": noisy.fa}, tensors=noisy, nodes=30)
        tables.append(own.assign(subject=n))
    subjects = pd.DataFrame({"id": range(24), "group": ["turned"] * 12 + ["control"] * 12})
    found = tw.stats.compare(pd.concat(tables), subjects, measures=["fdd", "fa"], alpha=0.01).table
    assert found["significant"].tolist() == [*is_turned, *[False] * 30]
    assert (found["effect"][10:20] < -0.09).all()


def test_the_sd_is_the_sample_sd_over_the_streamlines():
    heights = np.array([10, 13, 21])
    tracts = tw.Tractogram.from_streamlines([(4, y, 5), (36, y, 5)] for y in heights)
    found = tw.profile(tracts, ramp(1), nodes=3, sd=True)["ramp_sd"]
    assert found.tolist() == pytest.approx([np.std(heights / 40, ddof=1)] * 3, 1e-5)
