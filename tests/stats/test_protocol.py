import json

import numpy as np
import pandas as pd
import pytest

import tractwise as tw
from helpers import everywhere, random_tensors, scan_of


def energy(axes):
    first, second = (axes[k] for k in np.triu_indices(len(axes), 1))
    return sum((1 / np.linalg.norm(first + sign * second, axis=1)).sum() for sign in (1, -1))


def test_subsets_are_better_spread_than_random_ones_and_the_error_falls(rng, cli):
    cli("simulate", "scheme", 60, "-o", "scheme.b", "--b0-volumes", 4)
    rows = np.loadtxt("scheme.b")
    scan = scan_of(
        random_tensors(rng, (12, 12, 4)), gradients=tw.Gradients(rows[:, 3], rows[:, :3])
    )
    tw.save(tw.simulate.add_noise(scan, 50), "dwi.nii")
    tw.save(everywhere(scan), "mask.nii")
    words = ["dwi.nii", "-o", "out", "--mask", "mask.nii", "--counts", 6, 12, 20, 40, "--entropy"]
    enough = json.loads(cli("study", "protocol", *words, "--json").out)["enough"]
    subsets, table = (pd.read_csv(f"out/{name}.csv") for name in ("subsets", "results"))
    for count, own, volumes in subsets[:-1].to_numpy():
        assert own == pytest.approx(energy(rows[np.int_(volumes.split()), :3]), 1e-5)
        others = [energy(rng.permutation(rows[4:, :3])[:count]) for _ in range(300)]
        assert own < np.quantile(others, 0.01)
    for name, own in table.groupby("map"):
        assert (np.diff(own["error"]) < 0).all()
        assert own["error"].iloc[-1] == 0
        assert len(own) == (3 if name == "entropy" else 5)
        assert (own["snr_share"][own["directions"] >= enough.get(name, 60)] >= 0.9).all()
    fa = tw.fit_tensors(tw.load_scan("dwi.nii"), mask=everywhere(scan)).fa.data
    assert table.query("map == 'fa'")["snr"].iloc[-1] == pytest.approx(fa.mean() / fa.std(), 1e-4)


def test_six_directions_are_the_icosahedrons(cli):
    cli("simulate", "scheme", 6, "-o", "six.bvec", "--b", 700)
    axes = np.loadtxt("six.bvec").T[1:]
    assert np.abs(axes @ axes.T)[np.triu_indices(6, 1)] == pytest.approx(5**-0.5, abs=1e-4)
    assert np.loadtxt("six.bval").tolist() == [0, *[700] * 6]
