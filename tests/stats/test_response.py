import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import tractwise as tw


def test_the_features_by_hand():
    found = tw.stats.response_features([1, 2, 3, 4, 10, np.nan], [2, 4, 6, 8, 20])
    assert len(found) == 17
    changes = {"mean": 4, "sd": 12.5**0.5, "median": 3, "p25": 2, "p75": 4, "iqr": 2}
    for name, change in (changes | {"skewness": 0, "kurtosis": 0}).items():
        assert found[f"{name}_change"] == pytest.approx(change)
        assert found[f"{name}_rate"] == pytest.approx(float(change > 0))
    assert found["emd"] == pytest.approx(4)


def test_a_patients_own_outcome_plays_no_part_in_judging_them(rng):
    """So labels that mean nothing give chance, which the benchmark measures."""
    features = pd.DataFrame(rng.normal(size=(10, 17))).add_prefix("f").to_dict("index")
    first, second = (
        tw.stats.response(features, dict(enumerate([own, *"ynynynyny"]))).table.drop(
            columns="responded"
        )
        for own in "yn"
    )
    assert first.iloc[0].equals(second.iloc[0])
    assert (first["forest"] != second["forest"])[1:].mean() > 0.5


def test_a_shift_is_found_in_trace_scans_three_directions_and_maps_with_a_mask_on_another_grid(
    rng, cli
):
    thick, rows = np.diag([2, 2, 5, 1]), []
    tumor = np.zeros((40, 40, 30), bool)
    tumor[9:29, 9:29, 8:22] = True
    tw.save(tw.Image(tumor, np.eye(4)), "data/t1_mask.nii")
    for n in range(13):
        for when, shift in ("pre", 0), ("post", 0.3e-3 * (n % 2)):
            adc = np.full((20, 20, 6, 1), 3e-3)
            adc[5:15, 5:15, 2:5] = rng.normal(1e-3 + shift, 1e-4, (10, 10, 3, 1))
            rates = [adc * (0, 1), adc * (0, 1.5, 0.8, 0.7), None][n % 3]
            data = adc[..., 0] * 1e6 if rates is None else 500 * np.exp(-1000 * rates)
            tw.save(tw.Image(data, thick), f"data/{n}{when}.nii")
            if rates is not None:
                Path(f"data/{n}{when}.bval").write_text("0" + " 1000" * (data.shape[3] - 1))
        told = ["Non-responder", "yes"][n % 2] * (n != 1)
        rows.append(f"P{n};{told};{n}pre.nii;{n}post.nii;t1_mask.nii\n")
    Path("data/p.csv").write_text("Patient;Response;Before;After;Mask\n" + "".join(rows))
    found = json.loads(cli("study", "response", "data/p.csv", "-o", "out", "--json").out)
    assert all(row["accuracy"] > 0.9 for row in found["performance"])
    table = pd.read_csv("out/results.csv").set_index("subject")
    wanted = [0.3e-3 * (int(who[1:]) % 2) for who in table.index]
    assert table["mean_change"].tolist() == pytest.approx(wanted, abs=2.5e-5)
    assert table.loc["P1", ["lda", "adaboost", "forest"]].min() > 0.5
    Path("data/3pre.bval").unlink()
    assert "Patient P3" in cli("study", "response", "data/p.csv", "-o", "other", code=2).err
