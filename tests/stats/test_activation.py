import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter
from scipy.stats import gamma

import tractwise as tw

EVENTS = [(onset, 10) for onset in range(10, 130, 30)]


def curve(peak):
    return gamma.pdf(np.arange(26), peak + 1)


def session(rng, peak, is_active, noise=0.5, lasting=0.0):
    """140 volumes, with a response of 1% and a drift."""
    time = np.arange(140)
    wave = np.convolve((time >= 10) & ((time - 10) % 30 < 10) & (time < 120), curve(peak))[:140]
    wander = lfilter([1], [1, -lasting], rng.normal(0, noise, (*is_active.shape, 140)))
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
