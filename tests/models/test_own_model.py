"""A model written against the public names alone."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy.special import eval_legendre

import tractwise as tw
from tractwise.core import DataError, OptionError
from tractwise.models import FitResult, Solver, register_model
from tractwise.models.methods import MODELS


@pytest.fixture(autouse=True)
def _forget_it(monkeypatch):
    monkeypatch.setattr(MODELS, "_methods", dict(MODELS._methods))


def funk_radon(masked, *, lmax=4):
    volumes = masked.weighted
    orders = np.concatenate([[n] * (2 * n + 1) for n in range(0, lmax + 1, 2)])
    matrix = np.linalg.pinv(masked.sh_basis(volumes, lmax)).T * eval_legendre(orders, 0)
    return Solver(lambda rows: FitResult(masked.attenuation(rows, volumes) @ matrix))


def mean_b0(masked):
    return Solver(lambda rows: FitResult(maps={"level": masked.s0(rows)}), files={"a.txt": "text"})


def test_a_model_of_odfs_is_fitted_tracked_and_cited(ring):
    register_model("mine", funk_radon, paper="Tuch (2004), Magn Reson Med 52(6), 1358-1372")
    options = {"seeds": [(25, 0, 0)], "max_length": 100, "model_options": {"lmax": 2}}
    tw.run(ring.scan, "out", model="mine", **options)
    assert tw.load_field("out").order == 2
    (line,) = tw.load_tractogram("out/tracts.tck")
    assert len(line) > 90
    assert np.linalg.norm(line, axis=1) == pytest.approx(25, abs=1.5)
    assert "“mine” model (Tuch, 2004)" in Path("out/report.html").read_text()
    record = json.loads(Path("out/provenance.json").read_text())
    assert record["parameters"]["tracking"]["method"] == "odf"
    with pytest.raises(OptionError, match="own options are: lmax"):
        tw.fit_odfs(ring.scan, model="mine", order=2)


def test_a_model_of_maps_alone_adds_them_to_the_tensors(ring):
    register_model("level", mean_b0, has_odfs=False)
    result = tw.run(ring.scan, "out", model="level", report=False)
    inside = result.tensors.mask.data
    assert tw.load_image("out/level.nii.gz").data[inside] == pytest.approx(
        ring.scan.data[inside, 0]
    )
    assert Path("out/a.txt").read_text() == "text"
    assert isinstance(tw.load_field("out"), tw.TensorField)
    with pytest.raises(OptionError, match="Unknown crossing-fiber model"):
        tw.fit_odfs(ring.scan, model="level")


def test_a_taken_name_and_a_missing_odf_are_refused(ring):
    for name in "csd", "../up":
        with pytest.raises(OptionError, match="new name"):
            register_model(name, mean_b0)
    register_model("level", mean_b0)
    with pytest.raises(DataError, match="has_odfs=False"):
        tw.fit_odfs(ring.scan, model="level")
