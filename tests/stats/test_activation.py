import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.signal import lfilter

import tractwise as tw

EVENTS = [(onset, 10) for onset in range(10, 130, 30)]


def curve(peak):
    return stats.gamma.pdf(np.arange(26), peak + 1)


TIME = np.arange(140)
STIMULUS = (TIME >= 10) & ((TIME - 10) % 30 < 10) & (TIME < 120)


def session(rng, peak, is_active, noise=0.5, lasting=0.0, shared=0.0):
    """140 volumes, with a response of 1% times `is_active`, and a drift."""
    time, wave = TIME, np.convolve(STIMULUS, curve(peak))[:140]
    shocks = rng.normal(0, noise, (*is_active.shape, 140))
    wander = lfilter([1], [1, -lasting], shocks + (rng.normal(0, shared, 140) if shared else 0))
    drift = rng.normal(size=(*is_active.shape, 2)) @ [time / 140, (time / 140) ** 2]
    return tw.Image(5 * (100 + is_active[..., None] * wave + wander + drift), np.eye(4), "series")


@pytest.mark.parametrize("lasting", [0, 0.4])
def test_noise_is_active_no_more_often_than_the_nominal_rate(lasting, rng):
    series = [session(rng, 5, np.zeros((20, 20, 4)), lasting=lasting) for _ in range(10)]
    found = tw.stats.activation(series, [EVENTS] * 10, 1.0).table
    assert (found["p_value"] < 0.05).mean() <= 0.05
    assert not found["significant"].any()


def test_the_curve_comes_back_and_a_lead_of_one_second_is_found_from_bids_files(rng, cli):
    is_active = np.zeros((8, 8, 2), bool)
    is_active[2:6, 1:5] = True
    for name, peak in ("b1800", 4), ("bold", 5):
        for run in range(10):
            tw.save(
                session(rng, peak, is_active),
                f"sub-1/func/sub-1_task-a_acq-{name}_run-{run}_bold.nii",
            )
    files = sorted(Path("sub-1/func").iterdir())
    assert "_events.tsv" in cli("study", "activation", *files, "-o", "out", code=2).err
    table = pd.DataFrame(EVENTS, columns=["onset", "duration"]).assign(trial_type="flicker")
    table.to_csv("task-a_events.tsv", sep="\t", index=False)
    Path("task-a_bold.json").write_text('{"RepetitionTime": 1}')
    printed = cli("study", "activation", *files, "-o", "out", "--json")
    for name, peak in ("b1800", 4), ("bold", 5):
        assert np.array_equal(tw.load_image(f"out/{name}_significant.nii.gz").data, is_active)
        curves = tw.load_image(f"out/{name}_response.nii.gz").data[is_active]
        assert np.corrcoef(curve(peak), curves)[0, 1:].mean() > 0.95
        assert curves.sum(axis=1).mean() == pytest.approx(1, abs=0.1)
        assert not curves[:, [0, -1]].any()
    early, late, *halves = json.loads(printed.out)["timing"]
    assert (early["mean"], late["mean"]) == pytest.approx((4, 5), abs=0.6)
    assert late["mean"] - early["mean"] == pytest.approx(1, abs=0.2)
    assert max(early["p_value"], halves[0]["p_value"]) < 0.001


def test_like_sequences_differ_in_timing_at_the_nominal_rate(rng):
    def p_value():
        series = [session(rng, 5, np.ones((12, 1, 1)), 0.2) for _ in range(2)]
        found = tw.stats.activation(series, [EVENTS] * 2, 1.0, sequences="ab")
        return found.details["timing"]["p_value"][0]

    p_values = np.array([p_value() for _ in range(100)])
    assert (p_values < 0.05).mean() <= 0.11
    assert np.median(p_values) == pytest.approx(0.5, abs=0.15)


def joined(a, b):
    return tw.Image(np.concatenate([a.data, b.data]), a.affine)


def timing_of(bold, diffusion, tr=1):
    """The paper's design: 2 sessions of one sequence and 10 of the other."""
    series = [bold() for _ in range(2)] + [diffusion() for _ in range(10)]
    series[2:] = [tw.Image(image.data[..., ::tr], image.affine) for image in series[2:]]
    found = tw.stats.activation(
        series, [EVENTS] * 12, [1] * 2 + [tr] * 10, sequences="aa" + "b" * 10
    )
    return found.details["timing"].set_index(["measure", "sequence"]).unstack()


VOXELS = np.ones((20, 1, 1))


@pytest.mark.parametrize(
    "options",
    [{"noise": 0.05}, {"noise": 1.2}, {"noise": 0.3, "lasting": 0.4, "shared": 0.2}],
    ids=["the diffusion clearer", "the BOLD clearer", "noise that voxels share"],
)
def test_equal_responses_of_unlike_snr_are_not_called_different(options, rng):
    found = [
        timing_of(
            lambda: session(rng, 5, 2.2 * VOXELS), lambda: session(rng, 5, 0.5 * VOXELS, **options)
        )
        for _ in range(100)
    ]
    assert (np.mean([own["p_value", "a"] < 0.05 for own in found], axis=0) <= 0.1).all()
    leads = np.median([own["mean", "a"] - own["mean", "b"] for own in found], axis=0)
    assert np.abs(leads).max() < 0.1


def test_a_lead_of_600_ms_is_found_in_the_weak_sequence(rng):
    voxels = np.ones((100, 1, 1))
    for _ in range(5):
        found = timing_of(
            lambda: session(rng, 5, 2.2 * voxels), lambda: session(rng, 4.4, voxels / 2)
        )
        assert (found["p_value", "a"] < 0.05).all()
        lead = found["mean", "a"] - found["mean", "b"]
        assert lead["time_to_peak"] == pytest.approx(0.6, abs=0.3)


def test_neither_another_tr_nor_another_map_of_amplitudes_makes_a_lead(rng):
    """Late voxels are the strong ones in BOLD alone, as veins are, but each voxel's are equal."""

    def scan(late):
        return joined(session(rng, 4, VOXELS, 0.05), session(rng, 7, late * VOXELS, 0.05))

    found = timing_of(lambda: scan(4), lambda: scan(1), tr=2)
    assert np.abs(found["mean", "a"] - found["mean", "b"]).max() < 0.15
    assert (found["p_value", "a"] > 0.01).all()


def test_a_sequence_with_no_response_is_not_timed(rng):
    found = timing_of(lambda: session(rng, 5, VOXELS), lambda: session(rng, 5, 0 * VOXELS))
    assert found["mean", "a"].notna().all()
    assert found["mean", "b"].isna().all()
    assert found["p_value"].isna().all(axis=None)


@pytest.mark.parametrize("noise", [1.2, 1.5])
def test_no_fewer_weak_responses_are_found_than_by_a_plain_f_test(noise, rng):
    is_active = np.arange(1000).reshape(10, 10, 10) < 100
    series = [session(rng, 5, 0.5 * is_active, noise) for _ in range(10)]
    ours = tw.stats.activation(series, [EVENTS] * 10, 1.0).maps["significant"].data > 0

    y = np.concatenate([image.data.reshape(1000, 140) for image in series], axis=1).T
    drift = np.kron(np.eye(10), np.vander(TIME / 140, 3))
    lags = np.tile(np.transpose([np.r_[[0] * k, STIMULUS[:-k]] for k in range(1, 25)]), (10, 1))
    without, full = (np.linalg.lstsq(x, y)[1] for x in (drift, np.c_[drift, lags]))
    p_values = stats.f.sf((without - full) / 24 / (full / 1346), 24, 1346)
    plain = stats.false_discovery_control(p_values).reshape(is_active.shape) < 0.05
    assert ours[is_active].sum() >= plain[is_active].sum() > 10
    assert ours[~is_active].sum() <= 0.1 * ours.sum()


def test_voxels_whose_noise_lasts_longer_than_the_others_are_not_called_active(rng):
    rest = np.zeros((10, 10, 4))
    series = [joined(session(rng, 5, rest), session(rng, 5, rest, lasting=0.5)) for _ in range(6)]
    found = tw.stats.activation(series, [EVENTS] * 6, 1.0).table
    assert (found["p_value"][400:] < 0.05).mean() <= 0.07
    assert not found["significant"].any()
