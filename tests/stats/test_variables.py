"""Ages with units, and codes that look like numbers."""

import numpy as np
import pandas as pd
import pytest

import tractwise as tw
from tractwise._runtime.errors import DataError, OptionError
from tractwise._runtime.findings import collect_findings

IDS = [f"sub-{n:02}" for n in range(24)]
AGES = [40, 40.1, 40, 89, *range(21, 61, 2)]
PEOPLE = pd.DataFrame({"id": IDS, "group": ["a", "b"] * 12, "age": AGES, "site": [1, 2, 7] * 8})
DATA = pd.DataFrame({"subject": IDS, "fa": np.random.default_rng(0).random(24)})


def compared(covariates, categorical=(), **columns):
    with collect_findings() as findings:
        analysis = tw.stats.compare(
            DATA, PEOPLE.assign(**columns), covariates=covariates, categorical=categorical
        )
    return pytest.approx(analysis.table["t"][0], 1e-9), findings


def test_ages_with_units_are_read():
    ages = ["040Y", "40.1 y", "480M", "89+", *(f"{age:03}Y" for age in AGES[4:])]
    t, findings = compared(["age"], age=ages)
    assert t == compared(["age"])[0].expected != compared([])[0].expected
    assert findings.verdict == "good"
    assert "89+ as 89" in findings.notices[0]
    assert "Taken as numbers: age." in findings.notices[1]
    with pytest.raises(DataError, match="'age', sub-23 has 'forty'"):
        compared(["site", "age"], age=[*ages[:-1], "forty"])
    with pytest.raises(DataError, match="'weight', sub-00 has '50 kg'"):
        compared(["weight", "age"], weight=[f"{50 + n} kg" for n in range(24)])


def test_codes_draw_a_caution_until_they_are_named_as_categorical():
    t, findings = compared(["site"], site=[1, 1, 2, 7, 7, 2, 1, 7] * 3)
    assert "1, 2, 7" in findings.warnings[0].text
    by_name = compared(["site"], site=list("xxyzzyxz") * 3)[0].expected
    overruled, findings = compared(["site"], ["Site"], site=[1, 1, 2, 7, 7, 2, 1, 7] * 3)
    assert (overruled, findings.verdict) == (by_name, "good")
    assert t != by_name
    with pytest.raises(OptionError, match="`covariates`"):
        compared(["age"], ["site"])


def test_a_mark_of_a_missing_value_draws_a_caution():
    assert "sub-00" in compared(["age"], age=[-999, *AGES[1:]])[1].warnings[0].text


def test_twins_say_which_columns_are_numbers():
    twins = PEOPLE.assign(pair=np.arange(24) // 2, zygosity=["MZ"] * 12 + ["DZ"] * 12)
    summary = tw.stats.twins(DATA, twins, covariates=["age", "site"], categorical=["site"]).summary
    assert (summary["numeric"], summary["categorical"]) == (["age"], ["site"])
