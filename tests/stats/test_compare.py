import gzip
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from hypothesis import given, strategies
from scipy import stats
from statsmodels.stats.multitest import multipletests

import tractwise as tw
from helpers import ORDERS, files_under, sample, stored_as

IDS = [f"sub-{n:02}" for n in range(1, 21)]
PEOPLE = pd.DataFrame(
    {
        "participant_id": IDS,
        "group": ["Kontrolle", "Gelähmt"] * 10,
        "age": np.arange(20) * 1.5 + 30.25 + np.arange(20) % 2 * 9,
        "sex": list("FFM" * 7)[:20],
    }
)


def tidy(values):
    rows, nodes = np.indices(values.shape).reshape(2, -1)
    return pd.DataFrame({"subject": np.take(IDS, rows), "node": nodes, "fa": values.ravel()})


def test_the_als_patients_have_a_lower_corticospinal_fa_as_statsmodels_finds(cli):
    folder = sample("bundles/profiles_als")
    files = folder / "nodes.csv.gz", folder / "subjects.csv"
    printed = cli("study", "compare", *files, "-o", "out", "--covariates", "age", "gender").out
    assert "Right Corticospinal" in printed.splitlines()[1]
    assert "lower in ALS" in printed.splitlines()[1]
    ours = pd.read_csv("out/results.csv").set_index(["bundle", "node"])
    for side in "Left", "Right":
        assert ours.loc[f"{side} Corticospinal"].query("significant and effect < 0").shape[0] > 5
    both = pd.read_csv(files[0]).merge(pd.read_csv(files[1]))
    places = both.groupby(["tractID", "nodeID"])
    for place in [*ours.index[::150], *ours.nsmallest(3, "n").index]:
        rule = "fa ~ I(1.0 * (kind == 'ALS')) + age + gender"
        fit = smf.ols(rule, places.get_group(place).rename(columns={"class": "kind"})).fit()
        theirs = [x.iloc[2] for x in (fit.params, fit.bse, fit.pvalues)]
        assert ours.loc[place, ["effect", "se", "p_value", "n"]].tolist() == pytest.approx(
            [*theirs, fit.nobs], 1e-6
        )
    corrected = multipletests(ours["p_value"], method="fdr_bh")[1]
    assert ours["p_corrected"].to_numpy() == pytest.approx(corrected, 1e-6)
    assert Path("out/fa.png").exists()


def test_null_data_are_rejected_at_the_nominal_rate_despite_a_confound_and_empty_cells(rng):
    values = rng.normal(size=(20, 6000)) + 0.3 * PEOPLE["age"].to_numpy()[:, None]
    values[rng.random(values.shape) < 0.05] = np.nan
    found = tw.stats.compare(tidy(values), PEOPLE, covariates=["age", "sex"]).table
    assert (found["p_value"] < 0.05).mean() == pytest.approx(0.05, abs=0.009)
    # Each measure is a family of its own: 400 studies of 15 nodes.
    studies = pd.DataFrame(values.reshape(300, 400)).add_prefix("m")
    studies[["subject", "node"]] = tidy(values[:, :15])[["subject", "node"]]
    for permutations in 0, 199:
        options = {"covariates": ["age"], "permutations": permutations}
        found = tw.stats.compare(studies, PEOPLE, **options).table
        assert found.groupby("measure")["significant"].any().mean() == pytest.approx(0.05, abs=0.03)


@pytest.mark.parametrize("permutations", [0, 5000])
def test_a_planted_cluster_is_found_where_it_is_in_any_storage_order(permutations, rng, cli):
    planted = np.zeros((9, 8, 7), bool)
    planted[1:4, 2:5, 3:5] = True
    for n, name in enumerate(IDS):
        image = tw.Image(rng.normal(1, 0.05, planted.shape) - 0.3 * planted * (n % 2), np.eye(4))
        tw.save(stored_as(image, ORDERS[2 * n]), f"maps/{name.upper()}_md.nii")
    tw.save(PEOPLE, "people.csv")
    words = ["study", "compare", "maps/{subject}_md.nii", "people.csv", "-o", "out", "--force"]
    words += ["--levels", "gelähmt,kontrolle", "--permutations", permutations, "--alpha", 0.002]
    assert "18 voxels" in cli(*words).out
    assert np.array_equal(tw.load_image("out/significant.nii.gz").data, planted)
    assert tw.load_image("out/effect.nii.gz").data[planted].mean() == pytest.approx(-0.3, abs=0.02)
    tw.save(tw.Image(1 + planted * 6, np.eye(4)), "labels.nii")
    cli(*words, "--labels", "labels.nii")
    assert pd.read_csv("out/findings.csv")[["measure", "region"]].values.tolist() == [["md", 7]]
    assert not Path("out/effect.nii.gz").exists()
    tw.save(tw.Image(image.data, np.diag([2, 2, 2, 1])), "maps/SUB-20_md.nii", force=True)
    assert "one space" in cli(*words, code=2).err


def test_a_score_gives_a_slope_and_sessions_count_once(rng):
    values = rng.normal(size=(20, 3)) + np.outer(PEOPLE["age"], (0, 2, 0))
    twice = pd.concat([tidy(values + k).assign(session=f"s{k}") for k in (-1, 1)])
    found = tw.stats.compare(twice, PEOPLE, group="AGE").table
    assert found["effect"].tolist() == pytest.approx(np.polyfit(PEOPLE["age"], values, 1)[0])
    assert found["df"].tolist() == [18] * 3
    with pytest.raises(tw.TractwiseError, match="several rows for sub-01"):
        tw.stats.compare(twice.drop(columns="session"), PEOPLE)


SAVED = {
    "semicolons": lambda t: t.to_csv(sep=";", decimal=",", index=False).encode("cp1252"),
    "quoted commas": lambda t: t.to_csv(decimal=",").encode("utf-8-sig"),
    "unicode text": lambda t: t.to_csv(sep="\t", index=False, lineterminator="\r\n").encode(
        "utf-16"
    ),
    "titles": lambda t: f"Study 7, by site\n,,,\n{t.to_csv(index=False)},,,\nMean,,n=20\n".encode(),
    "sep line": lambda t: f"sep=;\n{t[::-1].to_csv(sep=';', index=False)}".encode(),
    "upper case": lambda t: t.to_csv(index=False).upper().replace(",", " , ").encode(),
    "loose accents": lambda t: t.to_csv(index=False).replace("ä", "a\u0308", 1).encode(),
    "bare numbers": lambda t: t.assign(participant_id=range(1, 21)).to_csv(index=False).encode(),
    "other heading": lambda t: t.rename(columns={"participant_id": "Code"}).to_csv().encode(),
}


@pytest.mark.parametrize("way", SAVED)
def test_a_table_gives_the_same_answer_however_it_was_saved(way, rng):
    data = tidy(rng.normal(size=(20, 4)))
    wanted = tw.stats.compare(data, PEOPLE, covariates=["age", "sex"]).table
    Path("people.csv").write_bytes(SAVED[way](PEOPLE))
    Path("data.csv.gz").write_bytes(gzip.compress(SAVED["semicolons"](data)))
    tables = map(tw.load_table, ("data.csv.gz", "people.csv"))
    pd.testing.assert_frame_equal(
        tw.stats.compare(*tables, covariates=["age", "sex"]).table, wanted
    )


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("30.25", "about 30", "sub-01 has 'about 30'"),
        ("30.25", "30,25", "line 2: more cells"),
        ("sub-02,", "SUB-01,", "sub-01 twice"),
        ("Kontrolle,30.25", "Kontrole,30.25", "Kontrole, Kontrolle"),
        ("sub-", "x", "spelled alike"),
        (",sex", ",age", "two columns are named"),
    ],
)
def test_a_table_that_is_wrong_is_named_and_nothing_is_written(old, new, said, rng, cli):
    tw.save(tidy(rng.normal(size=(20, 2))), "data.csv")
    Path("people.csv").write_text(PEOPLE.to_csv(index=False).replace(old, new), encoding="utf-8")
    words = ["data.csv", "people.csv", "-o", "out", "--covariates", "age"]
    assert said in cli("study", "compare", *words, code=2).err
    assert files_under() == ["data.csv", "people.csv"]


def test_unmatched_subjects_are_listed_and_names_stay_text(rng, cli):
    data = tidy(rng.normal(size=(20, 2))).assign(bundle=r"=cmd($\x$)")
    data[2:].to_csv("data.csv", index=False)
    PEOPLE[:-1].assign(age=PEOPLE["age"].mask(PEOPLE.index == 4)).to_csv("people.csv")
    words = ["data.csv", "people.csv", "-o", "out", "--covariates", "age", "--json", "--quiet"]
    printed = cli("study", "compare", *words)
    wanted = {"without data": ["sub-01"], "not in the table": ["sub-20"], "without age": ["sub-05"]}
    assert json.loads(printed.out)["left_out"] == wanted
    assert all(ids[0] in printed.err for ids in wanted.values())
    assert set(pd.read_csv("out/results.csv")["bundle"]) == {r"'=cmd($\x$)"}


def test_commas_are_read_as_the_file_shows_and_never_guessed():
    for other, wanted in ("0,5", 1.234), ("0.5", 1234), ("5", "1,234"):
        Path("t.csv").write_text(f"id;volume;score\na;1,234;{other}\nb;987;1\n")
        assert tw.load_table("t.csv")["volume"].tolist() == [wanted, 987]


@given(
    strategies.lists(strategies.floats(-1e6, 1e6), min_size=3, max_size=9),
    strategies.sampled_from(["\t", ";", ","]),
    strategies.sampled_from(".,"),
)
def test_numbers_come_back_with_any_separator_and_decimal_mark(numbers, separator, mark):
    table = pd.DataFrame({"id": "007", "x": [*numbers, 0.5]})
    table.to_csv("t.csv", sep=separator, decimal=mark, index=False)
    found = tw.load_table("t.csv")
    assert found["x"].tolist() == pytest.approx(table["x"].tolist(), 1e-12)
    assert set(found["id"]) == {"007"}


def test_two_groups_have_the_means_errors_and_t_test_of_scipy(rng):
    values = rng.normal(size=(20, 3))
    found = tw.stats.compare(tidy(values), PEOPLE, levels=["Gelähmt", "Kontrolle"]).table
    for prefix, own in ("", values[1::2]), ("reference_", values[::2]):
        assert found[f"{prefix}mean"].tolist() == pytest.approx(own.mean(axis=0))
        assert found[f"{prefix}sem"].tolist() == pytest.approx(stats.sem(own))
    theirs = stats.ttest_ind(values[1::2], values[::2])
    assert found[["t", "p_value"]].to_numpy() == pytest.approx(np.transpose(theirs))
